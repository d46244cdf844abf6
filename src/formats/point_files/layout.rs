//! Which columns of a table hold the sources, and which the targets.

use super::columns::{self, COLUMNS_HINT, ColumnChoices, PairColumns};
use super::fields::{BLANKS, Cursor, Fields};
use super::header::Header;
use super::names::{self, CODES, IDS};
use super::number::{DecimalMark, is_number};
use super::sample::ColumnSample;
use super::table::{self, Content, Preamble, Table};
use super::{Format, at_line, envi, list};
use crate::error::{Code, Error, Result};
use crate::host;

const FORMAT_HINT: &str = "Set the option \"format\": arcgis is [id] source target, grass is source target status, \
    gdal is source target [height], and qgis is target source. Or set the option \"columns\".";

const LIST_HINT: &str = "A list with one side only is read by warp.read_coordinates.";

pub struct PairLayout<'a> {
    pub table: Table<'a>,
    /// The fields of the header, or else of the first row.
    width: usize,
    pub columns: PairColumns,
    /// In GRASS a negative status marks a deleted point.
    pub is_grass: bool,
    /// The targets'.
    pub crs: Option<String>,
}

impl<'a> PairLayout<'a> {
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, &Fields<'a>) -> Result<()>) -> Result<()> {
        let has_header = self.table.header.is_some();
        // Only named and delimited columns may be left empty at the end. Elsewhere the rest could have slipped.
        let may_be_short = has_header && self.table.delimiter != BLANKS;
        self.table.for_each_row(|line, fields| {
            if fields.len() > self.width || (fields.len() < self.width && !may_be_short) {
                let model = if has_header { "header" } else { "first row" };
                return Err(table::uneven_row(line, fields.len(), model, self.width));
            }
            visit(line, fields)
        })
    }
}

pub fn find<'a>(text: &'a str, format: Option<Format>, chosen: &ColumnChoices<7>) -> Result<PairLayout<'a>> {
    // These formats state an order, which outranks an inference but not names that spell out their sides.
    let may_infer = |preamble: &Preamble| {
        !preamble.is_grass && !matches!(format, Some(Format::Qgis | Format::Arcgis | Format::Grass))
    };
    let (preamble, table) = table::find(text, Content::Pairs, |header, preamble| {
        let columns =
            if chosen.by_position().is_some() { None } else { chosen.in_header(header, may_infer(preamble))? };
        Ok(columns.map(|columns| columns.coordinates.to_vec()))
    })?;
    let is_grass = format == Some(Format::Grass) || preamble.is_grass;
    let mut table = match table {
        Some(table) => table,
        None if is_grass && preamble.title().is_none() && preamble.lines.len() < table::MAX_PREAMBLE => {
            return headerless(Table::headerless(Cursor::new(""), BLANKS), &preamble, Some(Format::Grass), chosen);
        }
        None => return Err(no_table(text)),
    };
    let understood = table.header.as_ref().filter(|_| !table.coordinates.is_empty());
    let layout = match (understood, understood.map(|header| chosen.in_header(header, true)).transpose()?.flatten()) {
        (Some(header), Some(columns)) => {
            if (0..4).all(|role| chosen.is_open(role)) {
                columns::state_guesses(header, &table.coordinates);
            }
            let width = header.names.len();
            if !is_grass {
                table.settle_hashes()?;
            }
            PairLayout { table, width, columns, is_grass, crs: crs(&preamble) }
        }
        _ => headerless(table, &preamble, format, chosen)?,
    };
    if envi::is_envi(&preamble) || format == Some(Format::Envi) {
        envi::warn_of_several_images(&layout)?;
    }
    Ok(layout)
}

fn crs(preamble: &Preamble) -> Option<String> {
    preamble.crs.map(str::to_owned).or_else(|| envi::crs(preamble))
}

fn no_table(text: &str) -> Error {
    if let Some(line) = list::first_line(text) {
        return one_side(line, "its rows have fewer than four numbers");
    }
    let lack = "has neither a header that names the coordinates nor a row of four numbers";
    Error::new(Code::File, format!("the file {}", if text.trim().is_empty() { "is empty" } else { lack })).with_hint(
        "Point files are QGIS .points, ArcGIS link files, GRASS POINTS, GDAL's GCP lists, ENVI .pts, and CSV or TSV \
         with a header.",
    )
}

fn one_side(line: usize, reason: &str) -> Error {
    at_line(line, format!("the file has one side only, not pairs: {reason}")).with_hint(
        "Read such a list with warp.read_coordinates, and join two of them by id. If the file does hold pairs, set \
         the option \"columns\" to the numbers of source_x, source_y, target_x and target_y.",
    )
}

/// Refuses a header that names one position, and leaves no two columns of numbers side by side for another.
fn refuse_one_position(header: &Header, sample: &ColumnSample) -> Result<()> {
    let [position] = &columns::positions(header)[..] else { return Ok(()) };
    let is_free = |column: usize| {
        let name = header.names.get(column).map_or("", |name| name);
        let is_known = [&IDS, &CODES].iter().any(|words| names::rank(words, name).is_some())
            || names::height_rank(name).is_some()
            || names::axis(name).is_some_and(|axis| axis.side == names::SideName::Error);
        sample.is_numeric(column) && !is_known && !position.columns.contains(&column)
    };
    if sample.holds_pairs() || (1..sample.width()).any(|column| is_free(column - 1) && is_free(column)) {
        return Ok(());
    }
    Err(one_side(header.line, &format!("its header {} names one position", header.quoted())))
}

fn unknown_sides(header: &Header) -> Error {
    let message =
        format!("the header {} does not say which columns are the source and which the target", header.quoted());
    let has_heights = header.names.iter().any(|name| names::height_rank(name).is_some());
    let hint = if has_heights { format!("{COLUMNS_HINT} {LIST_HINT}") } else { COLUMNS_HINT.to_owned() };
    at_line(header.line, message).with_hint(hint)
}

/// For a table whose header, if it has one, does not give the coordinates.
fn headerless<'a>(
    mut table: Table<'a>,
    preamble: &Preamble<'a>,
    format: Option<Format>,
    chosen: &ColumnChoices<7>,
) -> Result<PairLayout<'a>> {
    let is_plain = table.delimiter == '\t' || table.delimiter == BLANKS;
    // ArcGIS files mix tabs and spaces. Under `columns` a tab may enclose an empty field.
    if is_plain && chosen.is_empty() {
        table.delimiter = BLANKS;
    }
    let (header, line, width) = (table.header.take(), table.start.line, table.first_row()?.len());
    let mut layout =
        PairLayout { table, width, columns: PairColumns::at([0, 1, 2, 3]), is_grass: false, crs: crs(preamble) };
    if let Some(columns) = chosen.by_position() {
        let delimiter = layout.table.delimiter;
        let may_be_wider = |header: &Header| header.delimiter == delimiter && delimiter != BLANKS;
        let header =
            header.filter(|header| header.names.len() == width || (header.names.len() > width && may_be_wider(header)));
        let width = header.as_ref().map_or(width, |header| header.names.len());
        layout.table.header = header;
        return Ok(PairLayout { columns, width, is_grass: format == Some(Format::Grass), ..layout });
    }
    if !chosen.is_empty() {
        return Err(chosen.lacking(line, "all four coordinates").with_hint(COLUMNS_HINT));
    }
    let sample = ColumnSample::of(&layout.table)?;
    let marked = if preamble.is_grass { Some(Format::Grass) } else { envi::is_envi(preamble).then_some(Format::Envi) };
    let stated = format.filter(|&format| format != Format::Table);
    if let Some(header) = &header {
        refuse_one_position(header, &sample)?;
        // Names that leave out the id or the height still say that the source comes first.
        let names_source_first = chosen.in_header(header, true)?.is_some_and(|named| named.coordinates == [0, 1, 2, 3]);
        let is_source_first = is_plain && preamble.crs.is_none() && marked != Some(Format::Envi);
        if stated.is_none() && !(names_source_first && is_source_first) {
            refuse_list(&sample, line, usize::from(width == 5 && !starts_with_pairs(&sample)))?;
            return Err(unknown_sides(header));
        }
    }
    let told = stated.or(marked.filter(|_| format.is_none() && preamble.crs.is_none()));
    let format = match told {
        Some(format) => format,
        None => {
            let guess = guess(&layout, &sample, preamble)?;
            if format.is_some() || !(is_plain || preamble.crs.is_some()) {
                let message = "the file has no header, so it does not say which side is the source";
                return Err(at_line(line, message).with_hint(FORMAT_HINT));
            }
            guess.ok_or_else(|| {
                let message = "five fields are ambiguous: an ArcGIS row starts with an id, a GRASS row ends with a \
                               status, and a GDAL row with a height";
                at_line(line, message).with_hint(FORMAT_HINT)
            })?
        }
    };
    if stated.is_some() && marked.is_none() && format != Format::Envi && width > 0 {
        refuse_list(&sample, line, usize::from(format == Format::Arcgis && width == 5))?;
    }
    let order;
    (layout.columns, order) = columns_of(format, width, line)?;
    layout.is_grass = format == Format::Grass;
    if told.is_none() || (format == Format::Envi && stated.is_none()) {
        host::notice(&format!(
            "the file has no header, so its rows are read as {order}; the option \"format\" or \"columns\" sets \
             another order, and warp.read_coordinates reads a list with one side"
        ));
    }
    Ok(layout)
}

/// Refuses rows that are no pairs in the four columns from `first`.
fn refuse_list(sample: &ColumnSample, line: usize, first: usize) -> Result<()> {
    let is_list = || if sample.is_text(first + 3) { !sample.shows_pairs(0) } else { sample.shows_one_side(first) };
    if sample.numeric_columns() < 4 {
        Err(one_side(line, "its rows have fewer than four numbers"))
    } else if is_list() {
        Err(one_side(line, "its rows look like a position with a number, a height or a code"))
    } else {
        Ok(())
    }
}

/// The format of rows that have no mark of one. `None` if they could be of several.
fn guess(layout: &PairLayout, sample: &ColumnSample, preamble: &Preamble) -> Result<Option<Format>> {
    let line = layout.table.start.line;
    let format = match layout.width {
        _ if preamble.crs.is_some() => Some(Format::Qgis),
        5 if sample.numeric_columns() >= 4 && !sample.is_text(4) => of_five_fields(layout, sample)?,
        _ => Some(Format::Arcgis),
    };
    let has_id = format == Some(Format::Arcgis) && (sample.is_text(0) || layout.width == 5);
    refuse_list(sample, line, usize::from(has_id))?;
    if format.is_none() {
        refuse_list(sample, line, 1)?;
    }
    Ok(format)
}

/// Whether the first four of five columns are the pairs, by the figure they show or by the size of their numbers.
fn starts_with_pairs(sample: &ColumnSample) -> bool {
    let is_pixel_and_map = sample.len() >= 2
        && [0, 1].iter().all(|&column| sample.is_whole(column) && !sample.counts_up(column))
        && [2, 3].iter().all(|&column| sample.is_decimal(column));
    sample.is_numeric(0)
        && !sample.shows_pairs(1)
        && ((sample.len() >= 3 && sample.shows_pairs(0)) || sample.is_grid_with_height(2) || is_pixel_and_map)
}

/// ArcGIS rows start with an id, GRASS rows end with a status, and GDAL's with a height.
fn of_five_fields(layout: &PairLayout, sample: &ColumnSample) -> Result<Option<Format>> {
    let whole = |field: &str| DecimalMark::Point.parse(field).filter(|_| !field.contains(['.', ',']));
    let (mut has_text_id, mut starts_whole, mut ends_in_status, mut is_any_on, mut is_any_off) =
        (false, true, true, false, false);
    layout.table.for_each_row(|_, fields| {
        // A row of another width is reported once the format is known.
        let [first, _, _, _, last] = &fields[..] else { return Ok(()) };
        let status = whole(last);
        has_text_id |= !is_number(first);
        starts_whole &= whole(first).is_some();
        ends_in_status &= status.is_some_and(|status| status <= 1.0);
        is_any_on |= status == Some(1.0);
        is_any_off |= status == Some(0.0);
        Ok(())
    })?;
    let could_be_grass = ends_in_status && (is_any_on || is_any_off);
    let could_be_arcgis = has_text_id || (starts_whole && !starts_with_pairs(sample));
    Ok(match (could_be_grass, could_be_arcgis) {
        (true, true) => None,
        (false, true) => Some(Format::Arcgis),
        (true, false) if is_any_on => Some(Format::Grass),
        // GDAL writes 0 for an unknown height, and nobody switches every point off.
        (true, false) => Some(Format::Gdal),
        (false, false) => (starts_with_pairs(sample)
            || (sample.len() >= 2 && !sample.shows_pairs(1) && sample.could_be_heights(4)))
        .then_some(Format::Gdal),
    })
}

/// A format's columns, and their order in words.
fn columns_of(format: Format, width: usize, line: usize) -> Result<(PairColumns, &'static str)> {
    let plain = PairColumns::at([0, 1, 2, 3]);
    let expected = match (format, width) {
        (Format::Qgis, 4 | 5 | 8) => {
            return Ok((PairColumns { enabled: Some(4), ..PairColumns::at([2, 3, 0, 1]) }, "QGIS's: target, source"));
        }
        (Format::Grass, 0 | 5) => {
            return Ok((PairColumns { enabled: Some(4), ..plain }, "GRASS's: source, target, status"));
        }
        (Format::Arcgis, 4) => return Ok((plain, "ArcGIS's and GDAL's: source, target")),
        (Format::Arcgis, 5) => {
            return Ok((PairColumns { id: Some(0), ..PairColumns::at([1, 2, 3, 4]) }, "ArcGIS's: id, source, target"));
        }
        (Format::Gdal, 4 | 5) => return Ok((plain, "GDAL's: source (pixel and line), target, height")),
        (Format::Envi, _) => match envi::columns(width) {
            Some(columns) => return Ok(columns),
            None => "ENVI rows have 4 to 7",
        },
        (Format::Qgis, _) => "QGIS rows have 4, 5 or 8",
        (Format::Grass, _) => "GRASS rows have 5",
        (Format::Gdal, _) => "GDAL rows have 4 or 5",
        (Format::Arcgis | Format::Table, _) => "ArcGIS rows have 4 or 5",
    };
    Err(at_line(line, format!("the row has {width} fields, but {expected}"))
        .with_hint(format!("{FORMAT_HINT} {LIST_HINT}")))
}
