//! Finds where a file's rows start, how they are split, and the header above them.

use super::at_line;
use super::fields::{BLANKS, Cursor, DELIMITERS, Fields};
use super::header::{self, Header, MAX_HEADER_BYTES};
use super::names::is_unit;
use super::number::{has_decimals, is_number};
use crate::controls::MAX_CONTROLS;
use crate::error::{Error, Result};
use crate::host;

/// Titles and comments before the first row. Past this many lines, the file is something else.
pub const MAX_PREAMBLE: usize = 1000;

/// What the rows are expected to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Pairs,
    List,
}

#[derive(Clone)]
pub struct Table<'a> {
    /// At the first row.
    pub start: Cursor<'a>,
    pub delimiter: char,
    pub header: Option<Header<'a>>,
    /// The columns of the coordinates, if the header gives them.
    pub coordinates: Vec<usize>,
    /// Whether every row starts like `#7`, which is then an id and no comment.
    ids_have_hashes: bool,
}

/// What the lines above the rows have said.
#[derive(Default)]
pub struct Preamble<'a> {
    /// The text after `#CRS:`.
    pub crs: Option<&'a str>,
    pub is_grass: bool,
    /// Each with the cursor at it.
    pub lines: Vec<(Cursor<'a>, &'a str)>,
}

impl<'a> Table<'a> {
    pub fn headerless(start: Cursor<'a>, delimiter: char) -> Self {
        Self { start, delimiter, header: None, coordinates: Vec::new(), ids_have_hashes: false }
    }

    /// Visits each row with its line.
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, &Fields<'a>) -> Result<()>) -> Result<()> {
        let (mut cursor, mut count) = (self.start, 0);
        while let Some((line, fields)) = self.next_row(&mut cursor)? {
            count += 1;
            check_rows(count)?;
            visit(line, &fields)?;
        }
        Ok(())
    }

    pub fn first_row(&self) -> Result<Fields<'a>> {
        Ok(self.next_row(&mut { self.start })?.map(|row| row.1).unwrap_or_default())
    }

    /// Blank rows, comments, rules, units and repeats of the header are passed over.
    fn next_row(&self, cursor: &mut Cursor<'a>) -> Result<Option<(usize, Fields<'a>)>> {
        while let Some(text) = cursor.peek()? {
            let line = cursor.line;
            if is_rule(text) || (self.is_comment(text) && !(self.ids_have_hashes && self.is_row_with_hash(*cursor))) {
                cursor.skip_line();
                continue;
            }
            let fields = cursor.record(self.delimiter)?;
            let is_header = |header: &Header| header.names == fields || self.holds_units(&fields);
            if !fields.is_empty() && !self.header.as_ref().is_some_and(is_header) {
                return Ok(Some((line, fields)));
            }
        }
        Ok(None)
    }

    fn is_comment(&self, text: &str) -> bool {
        is_comment(text) || (text.starts_with(';') && self.delimiter != ';')
    }

    fn holds_units(&self, fields: &Fields) -> bool {
        let has_unit = |&column: &usize| fields.get(column).is_some_and(|field| is_unit(field));
        (!self.coordinates.is_empty() && self.coordinates.iter().all(has_unit)) || are_units(fields)
    }

    /// Among ordinary rows, one that starts with `#` has been commented out, most likely as a blunder.
    pub fn settle_hashes(&mut self) -> Result<()> {
        let (mut cursor, mut first_hashed, mut has_plain_row) = (self.start, None, false);
        while let Some(text) = cursor.peek()? {
            if !self.is_comment(text) {
                has_plain_row |= text.contains(|c: char| c.is_ascii_digit());
            } else if first_hashed.is_none() && self.is_row_with_hash(cursor) {
                first_hashed = Some(cursor.line);
            }
            cursor.skip_line();
        }
        if let Some(line) = first_hashed.filter(|_| has_plain_row) {
            host::notice(&format!("line {line}: rows that start with # are taken as comments, and left out"));
        }
        self.ids_have_hashes = !has_plain_row;
        Ok(())
    }

    fn is_row_with_hash(&self, mut cursor: Cursor) -> bool {
        let is_row = |fields: Fields| {
            self.has_coordinates(&fields) && fields[0].starts_with('#') && !fields[0].starts_with("# ")
        };
        !self.coordinates.is_empty() && cursor.record(self.delimiter).is_ok_and(is_row)
    }

    fn has_coordinates(&self, fields: &Fields) -> bool {
        self.coordinates.iter().all(|&column| fields.get(column).is_some_and(|field| is_number(field)))
    }

    /// Whether the header's names line up with the first row.
    fn lines_up(&self, content: Content) -> bool {
        let (Some(header), Ok(row)) = (&self.header, self.first_row()) else { return false };
        let width = header.names.len();
        let has_room = match row.len().cmp(&width) {
            std::cmp::Ordering::Equal => true,
            std::cmp::Ordering::Less => self.delimiter != BLANKS && self.delimiter == header.delimiter,
            // A list ends with a description of any number of words.
            std::cmp::Ordering::Greater => content == Content::List && !is_number(&row[width]),
        };
        has_room && self.has_coordinates(&row)
    }
}

/// `model` is what has `width` fields.
pub fn uneven_row(line: usize, fields: usize, model: &str, width: usize) -> Error {
    at_line(line, format!("the row has {fields} fields, but the {model} has {width}"))
        .with_hint("Look for a missing value, or a delimiter within one.")
}

pub fn check_rows(count: usize) -> Result<()> {
    if count > MAX_CONTROLS {
        return Err(Error::limit(format!("the file has more than {MAX_CONTROLS} rows")));
    }
    Ok(())
}

/// A spreadsheet's error, such as `#DIV/0!`, starts like a comment but stands in a row.
fn is_comment(line: &str) -> bool {
    let Some(text) = line.trim_start_matches('"').strip_prefix('#') else { return false };
    let (word, rest) = text.split_once(DELIMITERS).unwrap_or((text, ""));
    let word = word.trim_end_matches('"');
    let is_overflow = word.len() >= 3 && word.chars().all(|c| c == '#');
    let is_error = word.ends_with(['!', '?']) || ["N/A", "NV", "N/D", "N/B"].contains(&word) || is_overflow;
    !(is_error && rest.split(DELIMITERS).filter(|field| is_number(field.trim_matches('"'))).count() >= 3)
}

/// Before the delimiter is known: a row that starts with a semicolon has others too, and numbers between them.
fn is_remark(line: &str) -> bool {
    is_comment(line)
        || (line.starts_with(';') && !line.split(';').any(|field| is_number(field.trim_matches([' ', '"']))))
}

fn is_rule(line: &str) -> bool {
    !line.contains(char::is_alphanumeric) && ["---", "===", "___", "```"].iter().any(|rule| line.contains(rule))
}

fn are_units(fields: &Fields) -> bool {
    fields.iter().all(|field| field.is_empty() || field == "-" || is_unit(field))
}

/// A title such as "Sheet 12 of 1987" has numbers too, but they are not side by side.
fn is_row_like(fields: &Fields) -> bool {
    fields.windows(2).any(|pair| pair.iter().all(|field| is_number(field)))
}

fn numbers(fields: &Fields) -> usize {
    fields.iter().filter(|field| is_number(field)).count()
}

/// The line at `cursor`, split where it looks most like a row.
fn best_split<'a>(cursor: Cursor<'a>, content: Content) -> (char, Fields<'a>) {
    let splits = DELIMITERS.map(|delimiter| (delimiter, { cursor }.record(delimiter).unwrap_or_default()));
    let merit = |(delimiter, fields): &(char, Fields)| {
        // Blanks within a description or a grouped number must not outvote a delimiter that is plainly one.
        let is_plain = is_row_like(fields)
            && match delimiter {
                ';' | '|' => true,
                ',' => fields.iter().any(|field| field.contains('.') && is_number(field)),
                '\t' => content == Content::List && (is_number(&fields[0]) || !fields[0].split(' ').any(has_decimals)),
                _ => false,
            };
        // Of equals, blanks go before commas, which they show to be decimal marks.
        (is_plain, numbers(fields), is_row_like(fields), *delimiter != ',')
    };
    splits.into_iter().rev().max_by_key(merit).unwrap_or_default()
}

impl<'a> Preamble<'a> {
    fn note(&mut self, cursor: Cursor<'a>, text: &'a str) {
        self.lines.push((cursor, text));
        let Some(comment) = text.trim_start_matches('"').strip_prefix('#') else { return };
        if let Some((key, crs)) = comment.split_once(':')
            && key.trim().eq_ignore_ascii_case("crs")
        {
            self.crs = Some(crs);
        }
        let comment = comment.to_lowercase();
        let has = |phrase: &str| comment.contains(phrase);
        self.is_grass |=
            has("ground control points file") || has("(1=ok)") || (has("east") && has("north") && has("status"));
    }

    /// The last line that is neither a comment, a rule nor a row of units.
    pub fn title(&self) -> Option<(Cursor<'a>, &'a str)> {
        let is_title = |text: &str| {
            let has_words =
                || text.split(DELIMITERS).any(|word| word.contains(char::is_alphanumeric) && !is_unit(word));
            !is_remark(text) && has_words()
        };
        self.lines.iter().rev().find(|line| is_title(line.1)).copied()
    }

    /// A header above rows of `width` fields, though its names do not give the coordinates.
    fn unread_header(&self, delimiter: char, width: usize) -> Option<Header<'a>> {
        let title = self.title().map(|title| title.0.line);
        self.lines.iter().rev().find_map(|&(cursor, text)| {
            let mut readings = header::readings(cursor, text);
            readings.retain(|header| {
                (title == Some(cursor.line) && header.stands_over(delimiter, width))
                    || (!self.is_grass && text.len() <= MAX_HEADER_BYTES && header.has_known_names())
            });
            readings.into_iter().min_by_key(|header| (header.names.len() != width, header.delimiter != delimiter))
        })
    }
}

/// The table, unless the file has neither rows nor a header.
///
/// `coordinates` gives their columns if it understands a header. A table without them may still have a header.
pub fn find<'a>(
    text: &'a str,
    content: Content,
    coordinates: impl Fn(&Header, &Preamble) -> Result<Option<Vec<usize>>>,
) -> Result<(Preamble<'a>, Option<Table<'a>>)> {
    let (mut cursor, mut preamble) = (Cursor::new(text), Preamble::default());
    // The readings of the last header, and whether that is a comment.
    let (mut headed, mut is_commented) = (Vec::new(), false);
    // A line that is a row only if no header follows it.
    let (mut first_row, mut follows_row) = (None::<(Cursor, char)>, false);
    let mut rows_delimiter = BLANKS;
    for _ in 0..MAX_PREAMBLE {
        let Some(text) = cursor.peek()? else { break };
        let is_remark = is_remark(text);
        if !is_remark {
            let (delimiter, fields) = best_split(cursor, content);
            let count = numbers(&fields);
            let (is_row, is_sure) = match content {
                Content::Pairs => (is_row_like(&fields) && (count >= 4 || count + 2 >= fields.len()), count >= 4),
                Content::List => (is_row_like(&fields), follows_row),
            };
            (rows_delimiter, follows_row) = (delimiter, is_row);
            if is_row {
                first_row = Some((first_row.map_or(cursor, |first| first.0), delimiter));
            }
            if (is_row && is_sure) || (!headed.is_empty() && count > 0) {
                break;
            }
        }
        let mut understood = Vec::new();
        if headed.is_empty() || is_commented || !is_remark {
            for header in header::readings(cursor, text) {
                if let Some(coordinates) = coordinates(&header, &preamble)? {
                    let table = Table::headerless(header.after, header.delimiter);
                    understood.push(Table { header: Some(header), coordinates, ..table });
                }
            }
        }
        if first_row.is_none() && (headed.is_empty() || is_commented) {
            preamble.note(cursor, text);
        }
        if !understood.is_empty() {
            (headed, is_commented) = (understood, is_remark);
        }
        cursor.skip_line();
    }
    // The rows need not be split as their header is.
    let resplit = headed.iter().map(|table| Table { delimiter: rows_delimiter, ..table.clone() });
    let table = headed.iter().cloned().chain(resplit).find(|table| table.lines_up(content));
    // A comment may name only some of the columns. Otherwise the fault is in a row, and is reported there.
    let is_partial = is_commented && content == Content::Pairs && first_row.is_some();
    let table = match (table.or_else(|| headed.first().filter(|_| !is_partial).cloned()), first_row) {
        (None, Some((start, delimiter))) => {
            let table = Table::headerless(start, delimiter);
            Some(Table { header: preamble.unread_header(delimiter, table.first_row()?.len()), ..table })
        }
        (table, _) => table,
    };
    Ok((preamble, table))
}
