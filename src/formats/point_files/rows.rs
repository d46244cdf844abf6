//! The values in a file's rows.

use super::columns::ROLES;
use super::fields::{Fields, is_missing, is_one_of};
use super::layout::PairLayout;
use super::number::DecimalMark;
use super::text::ENCODING_HINT;
use super::{PairRow, at_line};
use crate::error::{Code, Error, Result, quoted};
use crate::geometry::{MAX_COORDINATE, Point};
use crate::host;

/// What the allocator spends on a short string.
pub const BYTES_PER_TEXT: usize = 32;

const DECIMAL_HINT: &str = r#"Set the option "decimal" to "point" or "comma"."#;

/// As spreadsheets write true and false in English, German, French, Spanish, Italian and Dutch.
const ON: [&str; 12] = ["true", "t", "yes", "y", "on", "enabled", "wahr", "ja", "vrai", "verdadero", "vero", "waar"];
const OFF: [&str; 12] =
    ["false", "f", "no", "n", "off", "disabled", "falsch", "nein", "faux", "falso", "nee", "onwaar"];

/// What spreadsheets call a row of totals, which would make a wild control point.
const TOTALS: [&str; 11] =
    ["total", "totals", "grand total", "subtotal", "sum", "mean", "average", "summe", "gesamt", "totale", "totaal"];

pub fn read(layout: &PairLayout, decimal: Option<DecimalMark>, is_guessed_encoding: bool) -> Result<Vec<PairRow>> {
    let PairLayout { table, columns, .. } = layout;
    let mut survey = NumberCensus::default();
    layout.for_each_row(|line, fields| {
        survey.add(line, fields, columns.coordinates.into_iter().chain(columns.sigma));
        Ok(())
    })?;
    let mark = decimal.map_or_else(|| survey.decimal_mark(table.delimiter), Ok)?;
    let mut rows = survey.reserve(size_of::<PairRow>() + BYTES_PER_TEXT)?;
    layout.for_each_row(|line, fields| {
        let cells = Cells { line, fields, mark };
        cells.refuse_totals(columns.id, rows.len())?;
        let Some(enabled) = cells.enabled(layout)? else { return Ok(()) };
        let id = cells.id(columns.id, rows.len(), is_guessed_encoding)?;
        let [sx, sy, tx, ty] = [0, 1, 2, 3].map(|role| cells.number(columns.coordinates[role], ROLES[role]));
        let (source, target) = (Point::new(sx?, sy?), Point::new(tx?, ty?));
        rows.push(PairRow { id, source, target, enabled, sigma: cells.sigma(layout)? });
        Ok(())
    })?;
    Ok(rows)
}

pub fn cell<'a>(fields: &'a Fields, column: usize) -> &'a str {
    fields.get(column).map_or("", |field| field)
}

pub struct Cells<'a> {
    pub line: usize,
    pub fields: &'a Fields<'a>,
    pub mark: DecimalMark,
}

impl Cells<'_> {
    /// `index` counts the rows from 0.
    pub fn refuse_totals(&self, id: Option<usize>, index: usize) -> Result<()> {
        let label = cell(self.fields, id.unwrap_or(0));
        if index > 0 && is_one_of(&TOTALS, label.trim_end_matches(':')) {
            return Err(at_line(self.line, format!("the row {} looks like a summary, not a point", quoted(label)))
                .with_hint("Delete the row, or rename the point."));
        }
        Ok(())
    }

    pub fn id(&self, column: Option<usize>, index: usize, is_guessed_encoding: bool) -> Result<Option<String>> {
        match column.map(|column| cell(self.fields, column)) {
            None => Ok(Some((index + 1).to_string())),
            Some(id) if is_guessed_encoding && !id.is_ascii() => {
                let message = format!("the file is not UTF-8, and the id {} depends on its code page", quoted(id));
                Err(at_line(self.line, message).with_hint(ENCODING_HINT))
            }
            Some(id) => Ok((!id.is_empty()).then(|| id.to_owned())),
        }
    }

    pub fn number(&self, column: usize, role: &str) -> Result<f64> {
        let text = cell(self.fields, column);
        match self.mark.parse(text) {
            Some(number) if number.abs() <= MAX_COORDINATE => Ok(number),
            Some(_) => {
                Err(Error::new(Code::Range, format!("line {}: {role} {} is out of range", self.line, quoted(text)))
                    .with_hint(format!("Numbers must be at most {MAX_COORDINATE:e} in magnitude.")))
            }
            None if text.is_empty() => Err(at_line(self.line, format!("{role} is missing"))),
            None if super::number::is_number(text) => {
                let message = format!("{role} {} is not a number with a decimal {}", quoted(text), self.mark.name());
                Err(at_line(self.line, message).with_hint(DECIMAL_HINT))
            }
            None => Err(at_line(self.line, format!("{role} {} is not a number", quoted(text)))),
        }
    }

    fn sigma(&self, layout: &PairLayout) -> Result<Option<f64>> {
        let column = layout.columns.sigma.filter(|&column| !is_missing(cell(self.fields, column)));
        match column.map(|column| self.number(column, "sigma")).transpose()? {
            Some(sigma) if sigma < 0.0 => Err(at_line(self.line, format!("sigma {sigma:?} is negative"))),
            sigma => Ok(sigma),
        }
    }

    /// `None` for a deleted point.
    fn enabled(&self, layout: &PairLayout) -> Result<Option<bool>> {
        let text = layout.columns.enabled.map_or("", |column| cell(self.fields, column));
        match DecimalMark::Point.parse(text).or_else(|| self.mark.parse(text)) {
            Some(1.0) => Ok(Some(true)),
            Some(0.0) => Ok(Some(false)),
            Some(status) if status < 0.0 && layout.is_grass => Ok(None),
            _ if is_one_of(&ON, text) || is_missing(text) => Ok(Some(true)),
            _ if is_one_of(&OFF, text) => Ok(Some(false)),
            _ => Err(at_line(self.line, format!("enabled {} is neither on nor off", quoted(text)))
                .with_hint(r#"Write 1 or 0, or ignore the column with the option {"columns": {"enabled": null}}."#)),
        }
    }
}

/// A first pass: the size of the file, and the first number of each kind with its line.
#[derive(Default)]
pub struct NumberCensus {
    rows: usize,
    bytes: usize,
    only_point: Option<(usize, String)>,
    only_comma: Option<(usize, String)>,
    /// Such as 1,234, which has another value under each mark.
    either: Option<(usize, String)>,
}

impl NumberCensus {
    /// `numbers` are the columns that will be read as such.
    pub fn add(&mut self, line: usize, fields: &Fields, numbers: impl Iterator<Item = usize>) {
        self.rows += 1;
        self.bytes += fields.iter().map(|field| field.len() + 1).sum::<usize>();
        for text in numbers.map(|column| cell(fields, column)) {
            let kind = match (DecimalMark::Point.parse(text), DecimalMark::Comma.parse(text)) {
                (Some(_), None) => &mut self.only_point,
                (None, Some(_)) => &mut self.only_comma,
                (Some(a), Some(b)) if a != b => &mut self.either,
                _ => continue,
            };
            kind.get_or_insert_with(|| (line, text.to_owned()));
        }
    }

    /// Room for the rows. The file and its text are still held.
    pub fn reserve<T>(&self, bytes_per_row: usize) -> Result<Vec<T>> {
        host::admit((self.rows * bytes_per_row + 3 * self.bytes) as f64, "reading this file")?;
        Ok(Vec::with_capacity(self.rows))
    }

    pub fn decimal_mark(&self, delimiter: char) -> Result<DecimalMark> {
        match (&self.only_point, &self.only_comma, &self.either) {
            (Some(point), Some(comma), _) => {
                let [(a, first), (b, second)] = if point.0 <= comma.0 { [point, comma] } else { [comma, point] };
                let message = format!("{} has another decimal mark than {} on line {a}", quoted(second), quoted(first));
                Err(at_line(*b, message).with_hint("Use one decimal mark throughout the file."))
            }
            (None, Some(_), _) => Ok(DecimalMark::Comma),
            (None, None, Some((line, text))) => {
                // Semicolons are there because commas are taken, and the programs that split otherwise write points.
                let mark = if text.contains(',') { DecimalMark::Comma } else { DecimalMark::Point };
                let shown = quoted(text);
                if (mark == DecimalMark::Comma) != (delimiter == ';') {
                    let message = format!("{shown} is ambiguous: its {} may mark decimals or thousands", mark.name());
                    return Err(at_line(*line, message).with_hint(DECIMAL_HINT));
                }
                // Spreadsheets that group thousands can write these two delimiters.
                if delimiter == ';' || delimiter == '\t' {
                    let name = mark.name();
                    host::notice(&format!(
                        "line {line}: {shown} is read with a decimal {name}; see the option \"decimal\""
                    ));
                }
                Ok(mark)
            }
            _ => Ok(DecimalMark::Point),
        }
    }
}
