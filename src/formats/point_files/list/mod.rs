//! `warp.read_coordinates`: a surveyor's list, with one position in each row.

mod layout;

use super::columns::ColumnChoices;
use super::fields::is_missing;
use super::fields::{BLANKS, Fields};
use super::number::{self, is_number};
use super::rows::{BYTES_PER_TEXT, Cells, NumberCensus, cell};
use super::table::{self, Content};
use super::{at_line, crs, gdal, open, srid};
use crate::error::{Code, Error, Result, quoted};
use crate::geometry::Point;
use crate::host;
use crate::options::Options;
use layout::{ListLayout, Order, ROLES};
use std::collections::HashSet;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub struct Coordinates {
    /// The file's own, or else the number of the row, from 1.
    pub id: Option<String>,
    pub at: Point,
    pub z: Option<f64>,
    pub code: Option<String>,
}

#[derive(Debug, PartialEq)]
pub struct List {
    pub srid: i32,
    pub rows: Vec<Coordinates>,
}

pub fn read_list(bytes: &[u8], options: &Options) -> Result<List> {
    options.allow("read_coordinates", &["format", "srid", "encoding", "decimal", "columns"])?;
    let srid = srid(options, "srid")?;
    let decimal = options.choice("decimal", &number::MARKS)?;
    let (order, chosen) = (Order::from_options(options)?, ColumnChoices::from_options(options, ROLES, 2)?);
    let text = open(bytes, options)?;
    if host::quietly(|| gdal::read(&text))?.is_some() {
        return Err(Error::new(Code::File, "the file holds GDAL's control pairs, not a list with one side")
            .with_hint("Read it with warp.read_points."));
    }
    let layout = layout::find(&text.content, order, &chosen)?;
    let (mut survey, slips) = (NumberCensus::default(), Slips::new(&layout));
    layout.table.for_each_row(|line, fields| {
        layout.check_width(line, fields)?;
        slips.check(line, fields)?;
        survey.add(line, fields, [layout.x, layout.y].into_iter().chain(layout.z));
        Ok(())
    })?;
    let mark = decimal.map_or_else(|| survey.decimal_mark(layout.table.delimiter), Ok)?;
    // An id, a code, and a place in the set that finds repeats.
    let mut rows = survey.reserve(size_of::<Coordinates>() + 4 * BYTES_PER_TEXT)?;
    layout.table.for_each_row(|line, fields| {
        let cells = Cells { line, fields, mark };
        cells.refuse_totals(layout.id, rows.len())?;
        let id = cells.id(layout.id, rows.len(), text.is_guessed)?;
        let at = Point::new(cells.number(layout.x, "x")?, cells.number(layout.y, "y")?);
        let (z, code) = layout.height_and_code(fields);
        rows.push(Coordinates { id, at, z: z.map(|z| cells.number(z, "z")).transpose()?, code });
        Ok(())
    })?;
    note_doubts(&rows, text.is_guessed);
    Ok(List { srid: srid.or_else(|| crs::srid(layout.crs?, "srid")).unwrap_or(0), rows })
}

/// Where the rows of a list start, if the text is one.
pub(super) fn first_line(text: &str) -> Option<usize> {
    let (_, table) = table::find(text, Content::List, |header, _| {
        Ok(layout::position(header).map(|position| position.columns.to_vec()))
    })
    .ok()?;
    table.map(|table| table.header.map_or(table.start.line, |header| header.line))
}

fn note_doubts(rows: &[Coordinates], is_guessed_encoding: bool) {
    let mut seen = HashSet::with_capacity(rows.len());
    let ids = rows.iter().inspect(|_| host::checkpoint()).filter_map(|row| row.id.as_deref());
    if let Some(id) = ids.into_iter().find(|id| !seen.insert(*id)) {
        host::notice(&format!("the id {} stands in more than one row, so a join by id repeats rows", quoted(id)));
    }
    let mut codes = rows.iter().filter_map(|row| row.code.as_deref()).filter(|_| is_guessed_encoding);
    if let Some(code) = codes.find(|code| !code.is_ascii()) {
        host::warning(&format!(
            "the file is not UTF-8, so the code {} is read as windows-1252; see the option \"encoding\"",
            quoted(code)
        ));
    }
}

/// Rows may lack a height, and a code may have any number of words, so their widths do not show a missing value or a
/// blank within an id. A row with more or fewer numbers than most is judged by its values instead.
struct Slips {
    first: usize,
    usual_run: usize,
    /// The column of a coordinate, and values that only another column would hold.
    strays: Vec<(usize, Range<f64>)>,
}

impl Slips {
    /// Columns whose values are nearer than this cannot be told apart, even if a few rows suggest so.
    const LEAST_GAP: f64 = 1000.0;

    fn new(&ListLayout { ref sample, x, y, z, .. }: &ListLayout) -> Self {
        // An id, or the year in a title, is nearer to 0 than to a coordinate.
        let medians = [x, y].into_iter().chain(z).map(|column| sample.median(column)).chain([0.0]);
        let stray = |(column, other): (usize, f64)| {
            let gap = (sample.median(column) - other).abs();
            let is_apart = gap > Self::LEAST_GAP.max(20.0 * sample.deviation(column));
            is_apart.then_some((column, other - 0.1 * gap..other + 0.1 * gap))
        };
        let strays = medians.flat_map(|other| [(x, other), (y, other)]).filter_map(stray).collect();
        Self { first: x.min(y), usual_run: sample.usual_run(x.min(y)), strays }
    }

    fn check(&self, line: usize, fields: &Fields) -> Result<()> {
        if fields.iter().skip(self.first).take_while(|field| is_number(field)).count() == self.usual_run {
            return Ok(());
        }
        let is_stray = |(column, values): &&(usize, Range<f64>)| {
            number::value(cell(fields, *column)).is_some_and(|value| values.contains(&value))
        };
        let Some((column, _)) = self.strays.iter().find(is_stray) else { return Ok(()) };
        let value = quoted(cell(fields, *column));
        Err(at_line(
            line,
            format!(
                "{value} is unlike the rest of column {}, so the row's values may be in the wrong columns",
                column + 1
            ),
        )
        .with_hint("Look for a missing value, or a delimiter within one. Put # before a line that is no point."))
    }
}

impl ListLayout<'_> {
    /// Only the words of a code may run past the header.
    fn check_width(&self, line: usize, fields: &Fields) -> Result<()> {
        let Some(width) = self.table.header.as_ref().map(|header| header.names.len()) else { return Ok(()) };
        let has_words = |code: usize| fields.iter().take(width + 1).skip(code).any(|field| !is_number(field));
        if fields.len() > width && !(self.table.delimiter == BLANKS && self.code.is_some_and(has_words)) {
            return Err(table::uneven_row(line, fields.len(), "header", width));
        }
        Ok(())
    }

    /// The column of the row's height if it has one, and its code.
    fn height_and_code(&self, fields: &Fields) -> (Option<usize>, Option<String>) {
        let delimiter = self.table.delimiter;
        let mut z = self.z.filter(|&z| !is_missing(cell(fields, z)) && cell(fields, z) != "-");
        let mut code = self.code;
        // Between blanks a missing height leaves no gap. What starts like a number is a mistyped height.
        if let Some(column) = z.filter(|&z| delimiter == BLANKS && code == z.checked_add(1))
            && !cell(fields, column).starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c))
        {
            (z, code) = (None, Some(column));
        }
        let words = code.and_then(|code| fields.get(code..)).unwrap_or_default();
        let count = if self.has_open_end { words.len() } else { words.len().min(1) };
        let code = words[..count].join(delimiter.encode_utf8(&mut [0; 4]));
        (z, (!code.is_empty()).then_some(code))
    }
}
