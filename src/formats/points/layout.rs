//! Finds where a file's rows start, how they are split, and what their columns hold.

use super::columns::{self, COLUMNS_HINT, Chosen, Columns};
use super::fields::{BLANKS, Cursor, DELIMITERS, Fields};
use super::number::{Mark, is_number};
use super::{Format, at_line};
use crate::error::{Code, Error, Result, quoted};
use crate::host;

/// Titles and comments before the first row. Past this many lines, the file is something else.
const MAX_PREAMBLE: usize = 1000;

const FORMAT_HINT: &str = "Set the option \"format\": arcgis is [id] source target, grass is source target status, \
    and qgis is target source. Or set the option \"columns\".";

pub struct Layout<'a> {
    /// At the first row.
    start: Cursor<'a>,
    pub delimiter: char,
    header: Option<Fields<'a>>,
    /// The fields of the header, or else of the first row.
    width: usize,
    pub columns: Columns,
    /// In GRASS a negative status marks a deleted point.
    pub is_grass: bool,
    /// Whether every row starts like `#7`, which is then an id and no comment.
    ids_have_hashes: bool,
    /// The text after `#CRS:`.
    pub crs: Option<&'a str>,
}

impl<'a> Layout<'a> {
    /// Visits each row with its line. Blank rows, comments, units and repeats of the header are passed over.
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, &Fields<'a>) -> Result<()>) -> Result<()> {
        let mut cursor = self.start;
        while let Some(text) = cursor.peek()? {
            let line = cursor.line;
            if is_comment(text) && !(self.ids_have_hashes && self.is_row_with_hash(cursor)) {
                cursor.skip_line();
                continue;
            }
            let fields = cursor.record(self.delimiter)?;
            if fields.is_empty() || self.header.as_ref() == Some(&fields) || self.holds_units(&fields) {
                continue;
            }
            // Only named and delimited columns may be left empty at the end. Elsewhere the rest could have slipped.
            let may_be_short = self.header.is_some() && self.delimiter != BLANKS;
            if fields.len() > self.width || (fields.len() < self.width && !may_be_short) {
                let model = if self.header.is_some() { "header" } else { "first row" };
                let message = format!("the row has {} fields, but the {model} has {}", fields.len(), self.width);
                return Err(at_line(line, message).with_hint("Look for a missing value, or a delimiter within one."));
            }
            visit(line, &fields)?;
        }
        Ok(())
    }

    fn holds_units(&self, fields: &Fields) -> bool {
        let is_unit = |&column: &usize| fields.get(column).is_some_and(|field| columns::is_unit(field));
        self.header.is_some() && self.columns.coordinates.iter().all(is_unit)
    }

    /// Among ordinary rows, one that starts with `#` has been commented out, most likely as a blunder.
    fn settle_hashes(mut self) -> Result<Self> {
        let (mut cursor, mut first_hashed, mut has_plain_row) = (self.start, None, false);
        while let Some(text) = cursor.peek()? {
            if !is_comment(text) {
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
        Ok(self)
    }

    fn is_row_with_hash(&self, mut cursor: Cursor) -> bool {
        let coordinates = self.columns.coordinates;
        let is_row = |fields: Fields| {
            coordinates.iter().all(|&column| fields.get(column).is_some_and(|field| is_number(field)))
                && !fields[0].starts_with("# ")
        };
        self.header.is_some() && !self.is_grass && cursor.record(self.delimiter).is_ok_and(is_row)
    }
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

/// What the lines above the rows have said.
#[derive(Default)]
struct Preamble<'a> {
    crs: Option<&'a str>,
    is_grass: bool,
    /// The last line that is not a comment.
    title: Option<Cursor<'a>>,
}

impl<'a> Preamble<'a> {
    fn note(&mut self, cursor: Cursor<'a>, text: &'a str) {
        let Some(comment) = text.trim_start_matches('"').strip_prefix('#') else {
            if text.contains(char::is_alphanumeric) {
                self.title = Some(cursor);
            }
            return;
        };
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
}

pub fn find<'a>(text: &'a str, format: Option<Format>, chosen: &Chosen) -> Result<Layout<'a>> {
    let (mut cursor, mut preamble) = (Cursor::new(text), Preamble::default());
    // Taken for the first row only if no header follows it.
    let mut damaged_row = None;
    for _ in 0..MAX_PREAMBLE {
        let Some(text) = cursor.peek()? else { break };
        let splits = DELIMITERS.map(|delimiter| {
            let mut after = cursor;
            (delimiter, after.record(delimiter).unwrap_or_default(), after)
        });
        let numbers = |fields: &Fields| fields.iter().filter(|field| is_number(field)).count();
        // Of equals, blanks go before commas, which they show to be decimal marks.
        let most_numbers = splits.iter().rev().max_by_key(|split| (numbers(&split.1), split.0 != ','));
        if let Some((delimiter, fields, _)) = most_numbers.filter(|_| !is_comment(text)) {
            let row = (damaged_row.map_or(cursor, |(first, _)| first), *delimiter);
            match numbers(fields) {
                4.. if is_row_like(fields) => return headerless(row, &preamble, format, chosen),
                count @ 2.. if count + 2 >= fields.len() && is_row_like(fields) => damaged_row = Some(row),
                _ => {}
            }
        }
        if chosen.by_position().is_none() {
            for (delimiter, mut header, start) in splits {
                if header.first().is_some_and(|first| first == "#") && delimiter == BLANKS {
                    header.remove(0);
                }
                if let Some(columns) = chosen.in_header(&header, cursor.line)? {
                    let is_grass = format == Some(Format::Grass) || preamble.is_grass;
                    let (width, crs) = (header.len(), preamble.crs);
                    return Layout {
                        start,
                        delimiter,
                        header: Some(header),
                        width,
                        columns,
                        is_grass,
                        crs,
                        ids_have_hashes: false,
                    }
                    .settle_hashes();
                }
            }
        }
        if damaged_row.is_none() {
            preamble.note(cursor, text);
        }
        cursor.skip_line();
    }
    if let Some(row) = damaged_row {
        return headerless(row, &preamble, format, chosen);
    }
    if cursor.peek()?.is_none() && preamble.title.is_none() && (preamble.is_grass || format == Some(Format::Grass)) {
        return headerless((cursor, BLANKS), &preamble, Some(Format::Grass), chosen);
    }
    let lack = "has neither a header that names the coordinates nor a row of four numbers";
    Err(Error::new(Code::File, format!("the file {}", if text.trim().is_empty() { "is empty" } else { lack }))
        .with_hint("Point files are QGIS .points, ArcGIS link files, GRASS POINTS, and CSV or TSV with a header."))
}

/// A title such as "Sheet 12 of 1987" has numbers too, but they are not side by side.
fn is_row_like(fields: &Fields) -> bool {
    fields.windows(2).any(|pair| pair.iter().all(|field| is_number(field)))
}

/// Names such as `mapE mapN locE locN` come in pairs that differ in one letter. The words of a title do not.
fn has_two_pairs(fields: &Fields) -> bool {
    let is_pair = |a: &str, b: &str| {
        a.len() == b.len() && !is_number(a) && a.bytes().zip(b.bytes()).filter(|(a, b)| a != b).count() == 1
    };
    fields.windows(2).filter(|pair| is_pair(&pair[0], &pair[1])).count() >= 2
}

fn headerless<'a>(
    (start, delimiter): (Cursor<'a>, char),
    preamble: &Preamble<'a>,
    format: Option<Format>,
    chosen: &Chosen,
) -> Result<Layout<'a>> {
    let is_plain = delimiter == '\t' || delimiter == BLANKS;
    // ArcGIS files mix tabs and spaces. Under `columns` a tab may enclose an empty field.
    let delimiter = if is_plain && chosen.is_empty() { BLANKS } else { delimiter };
    let first = { start }.record(delimiter)?;
    let unread_header = preamble.title.and_then(|mut title| {
        let (line, fields) = (title.line, title.record(delimiter).ok()?);
        let axes = fields.iter().filter(|field| columns::names_an_axis(field)).count();
        let is_tabbed = { preamble.title? }.record('\t').is_ok_and(|cells| cells.len() >= 4);
        (fields.len() >= 4 && (delimiter != BLANKS || is_tabbed || axes >= 4 || has_two_pairs(&fields)))
            .then_some((line, fields))
    });
    let (width, crs) = (first.len(), preamble.crs);
    let columns = Columns::at([0, 1, 2, 3]);
    let mut layout =
        Layout { start, delimiter, header: None, width, columns, is_grass: false, ids_have_hashes: false, crs };
    if let Some(columns) = chosen.by_position() {
        let header = unread_header.map(|header| header.1).filter(|header| header.len() >= width);
        let (width, is_grass) = (header.as_ref().map_or(width, Vec::len), format == Some(Format::Grass));
        return Ok(Layout { columns, header, width, is_grass, ..layout });
    }
    if !chosen.is_empty() {
        let names: Vec<String> = chosen.names().map(quoted).collect();
        let with = if names.is_empty() { String::new() } else { format!(" with {}", names.join(", ")) };
        let message = format!("no header{with} above this row gives all four coordinates");
        return Err(at_line(start.line, message).with_hint(COLUMNS_HINT));
    }
    let format = match (format, unread_header) {
        (Some(format @ (Format::Qgis | Format::Arcgis | Format::Grass)), _) => format,
        (_, Some((line, header))) => {
            let names = quoted(&header.join(", "));
            let message = format!("the header {names} does not say which columns are the source and which the target");
            return Err(at_line(line, message).with_hint(COLUMNS_HINT));
        }
        (None, None) if crs.is_some() => Format::Qgis,
        (None, None) if preamble.is_grass => Format::Grass,
        (None, None) if is_plain && width == 5 => of_five_fields(&layout)?,
        (None, None) if is_plain => Format::Arcgis,
        (_, None) => {
            let message = "the file has no header, so it does not say which side is the source";
            return Err(at_line(start.line, message).with_hint(FORMAT_HINT));
        }
    };
    layout.is_grass = format == Format::Grass;
    layout.columns = match (format, width) {
        (Format::Qgis, 4 | 5 | 8) => Columns { enabled: Some(4), ..Columns::at([2, 3, 0, 1]) },
        (Format::Grass, 0 | 5) => Columns { enabled: Some(4), ..columns },
        (Format::Arcgis, 4) => columns,
        (Format::Arcgis, 5) => Columns { id: Some(0), ..Columns::at([1, 2, 3, 4]) },
        _ => {
            let expected = match format {
                Format::Qgis => "QGIS rows have 4, 5 or 8",
                Format::Grass => "GRASS rows have 5",
                _ => "ArcGIS rows have 4 or 5",
            };
            return Err(
                at_line(start.line, format!("the row has {width} fields, but {expected}")).with_hint(FORMAT_HINT)
            );
        }
    };
    Ok(layout)
}

/// ArcGIS rows start with an id, and GRASS rows end with a status. The file is read as one only if it cannot be the other.
fn of_five_fields(layout: &Layout) -> Result<Format> {
    let whole = |field: &str| Mark::Point.parse(field).filter(|_| !field.contains(['.', ',']));
    let (mut has_text_id, mut starts_whole, mut ends_in_status, mut has_live_status) = (false, true, true, false);
    layout.for_each_row(|_, fields| {
        has_text_id |= !is_number(&fields[0]);
        starts_whole &= whole(&fields[0]).is_some();
        ends_in_status &= whole(&fields[4]).is_some_and(|status| status <= 1.0);
        has_live_status |= whole(&fields[4]).is_some_and(|status| status >= 0.0);
        Ok(())
    })?;
    let could_be_grass = ends_in_status && has_live_status;
    match (could_be_grass, starts_whole || has_text_id) {
        (true, false) => Ok(Format::Grass),
        (false, true) => Ok(Format::Arcgis),
        _ => {
            let message =
                "five fields are ambiguous: an ArcGIS row starts with an id, and a GRASS row ends with a status";
            Err(at_line(layout.start.line, message).with_hint(FORMAT_HINT))
        }
    }
}
