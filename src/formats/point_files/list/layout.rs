//! Which columns of a list hold the id, the position, the height and the code.

use crate::error::{Code, Error, Result, quoted};
use crate::formats::point_files::columns::{self, ColumnChoices, best_named};
use crate::formats::point_files::fields::BLANKS;
use crate::formats::point_files::header::Header;
use crate::formats::point_files::names::{self, AxisNames, CODES, IDS, Position, SideName};
use crate::formats::point_files::number::has_decimals;
use crate::formats::point_files::sample::ColumnSample;
use crate::formats::point_files::table::{self, Content, Preamble, Table};
use crate::formats::point_files::{at_line, envi};
use crate::host;
use crate::options::Options;

pub const ROLES: [&str; 5] = ["x", "y", "id", "z", "code"];
/// The roles as survey programs abbreviate them, in names such as PNEZD.
const LETTERS: &str = "enpzd";

const COLUMNS_HINT: &str = "Set the option \"format\" to the order of the columns, such as penzd or pnezd: point, \
    easting, northing, z, description. Or set the option \"columns\" to their names or numbers, for example \
    {\"columns\": {\"id\": 1, \"x\": 3, \"y\": 2}}.";

/// The option `format`: a column for each of [`ROLES`].
#[derive(Clone, Copy)]
pub struct Order([Option<usize>; 5]);

impl Order {
    pub fn from_options(options: &Options) -> Result<Option<Self>> {
        let expected = "an order of the letters p, e, n, z and d that has e and n, such as penzd or pnezd";
        options.read("format", expected, |value| {
            let letters = value.as_str()?.trim().to_lowercase();
            let mut order = [None; 5];
            for (column, letter) in letters.chars().enumerate() {
                order[LETTERS.find(letter)?].replace(column).is_none().then_some(())?;
            }
            (order[0].is_some() && order[1].is_some()).then_some(Self(order))
        })
    }
}

pub struct ListLayout<'a> {
    pub table: Table<'a>,
    pub sample: ColumnSample,

    pub x: usize,
    pub y: usize,
    pub id: Option<usize>,
    pub z: Option<usize>,
    pub code: Option<usize>,
    /// Whether the code takes the rest of its row.
    pub has_open_end: bool,
    pub crs: Option<&'a str>,
}

/// The one position of a header. Names with a word that is not known count only if there are no others.
pub fn position(header: &Header) -> Option<Position> {
    let mut positions = columns::positions(header);
    if positions.iter().any(|position| !matches!(position.side, SideName::Other(_))) {
        positions.retain(|position| !matches!(position.side, SideName::Other(_)));
    }
    positions.pop().filter(|_| positions.is_empty() && !names_pairs(header))
}

fn names_pairs(header: &Header) -> bool {
    !matches!(ColumnChoices::none().in_header(header, true), Ok(None))
}

pub fn find<'a>(text: &'a str, order: Option<Order>, chosen: &ColumnChoices<5>) -> Result<ListLayout<'a>> {
    let (preamble, table) = table::find(text, Content::List, |header, _| {
        let Some([x, y, ..]) = chosen.among(&header.names) else { return Ok(None) };
        let named = match (x, y) {
            (Some(x), Some(y)) => chosen.names().next().map(|_| [x, y]),
            // X is east in some countries and north in others, so the option outranks these letters.
            (None, None) => position(header)
                .filter(|position| order.is_none() || position.family != AxisNames::Letters)
                .map(|position| position.columns),
            _ => None,
        };
        Ok(named.map(Vec::from))
    })?;
    let mut table = table.ok_or_else(|| {
        let lack = "has neither a header that names the coordinates nor a row with two numbers side by side";
        Error::new(Code::File, format!("the file {}", if text.trim().is_empty() { "is empty" } else { lack }))
            .with_hint("A list has an id, an easting and a northing in each row, and perhaps a height and a code.")
    })?;
    if table.header.is_none() {
        take_damaged_first_row(&mut table, &preamble)?;
    }
    if !table.coordinates.is_empty() {
        table.settle_hashes()?;
    }
    let sample = ColumnSample::of(&table)?;
    let is_told = order.is_some() || !chosen.is_open(0);
    if !is_told {
        refuse_pairs(&table, &sample, &preamble)?;
    }
    add_missing_id_name(&mut table, &sample);
    let names = table.header.as_ref().map_or(&[][..], |header| &header.names);
    let lacking = || chosen.lacking(table.start.line, "x and y").with_hint(COLUMNS_HINT);
    let mut found = chosen.among(names).filter(|found| found[0].is_some() == found[1].is_some()).ok_or_else(lacking)?;
    let order = order.filter(|_| table.coordinates.is_empty());
    let [x, y] = match (found, &table.header, order) {
        ([Some(x), Some(y), ..], ..) | (_, _, Some(Order([Some(x), Some(y), ..]))) => [x, y],
        (_, Some(header), _) => named_position(&table, header, &sample)?,
        (_, None, _) => guess_position(&sample, table.delimiter).map(|x| [x, x + 1]).ok_or_else(|| {
            at_line(table.start.line, "the file has no header, and its rows do not show which columns are the position")
                .with_hint(COLUMNS_HINT)
        })?,
    };
    if x == y {
        return Err(Error::invalid(format!("x and y in option \"columns\" are both column {}", x + 1)));
    }
    (found[0], found[1]) = (Some(x), Some(y));
    for role in (2..ROLES.len()).filter(|&role| chosen.is_open(role)) {
        let column = match (order, &table.header) {
            (Some(order), _) => order.0[role],
            (None, Some(header)) if !table.coordinates.is_empty() || header.has_known_names() => {
                by_name(role, header, &sample, &found)
            }
            (None, _) => by_place(role, &sample, &found),
        };
        found[role] = column.filter(|&column| !found.contains(&Some(column)));
    }
    let [_, _, id, z, code] = found;
    if table.header.is_none() && !is_told {
        state_guess(found);
    }

    let last = table.header.as_ref().map_or(sample.usual_width(), |header| header.names.len()).saturating_sub(1);
    let is_last = |code: usize| code >= last || (table.delimiter == BLANKS && table.header.is_none());
    let has_open_end = code.is_some_and(|code| is_last(code) && found.iter().all(|&other| other <= Some(code)));
    Ok(ListLayout { table, sample, x, y, id, z, code, has_open_end, crs: preamble.crs })
}

/// A first row with a mistyped coordinate has no two numbers side by side, and would pass for a title.
fn take_damaged_first_row<'a>(table: &mut Table<'a>, preamble: &Preamble<'a>) -> Result<()> {
    let first = table.first_row()?;
    if let Some((cursor, _)) = preamble.title()
        && let Ok(title) = { cursor }.record(table.delimiter)
        && title.len() == first.len()
        && title.iter().zip(&first).any(|(a, b)| has_decimals(a) && has_decimals(b))
    {
        table.start = cursor;
    }
    Ok(())
}

fn refuse_pairs(table: &Table, sample: &ColumnSample, preamble: &Preamble) -> Result<()> {
    let has_pairs = match &table.header {
        Some(header) => table.coordinates.is_empty() && names_pairs(header),
        None => preamble.is_grass || envi::is_envi(preamble) || sample.holds_pairs(),
    };
    if has_pairs {
        let line = table.header.as_ref().map_or(table.start.line, |header| header.line);
        return Err(at_line(line, "the file holds pairs, not a list with one side")
            .with_hint("Read it with warp.read_points, or set the option \"columns\" to the x and y of one side."));
    }
    Ok(())
}

/// R, and people who write `# E N H`, give the column of ids no name.
fn add_missing_id_name(table: &mut Table, sample: &ColumnSample) {
    if let Some(header) = &mut table.header
        && table.coordinates.contains(&0)
        && sample.width() > header.names.len()
        && (sample.is_text(0) || (sample.is_whole(0) && guess_position(sample, table.delimiter) == Some(1)))
    {
        header.names.insert(0, "".into());
        table.coordinates.iter_mut().for_each(|column| *column = column.saturating_add(1));
    }
}

fn named_position(table: &Table, header: &Header, sample: &ColumnSample) -> Result<[usize; 2]> {
    let refuse = |fault: &str| {
        let message = format!("the header {} {fault}", header.quoted());
        Err(at_line(header.line, message).with_hint(COLUMNS_HINT))
    };
    let [x, y] = table.coordinates[..] else {
        return match &columns::positions(header)[..] {
            [first, second, ..] => {
                let [a, b] = [first, second].map(|position| quoted(&header.names[position.columns[0]]));
                refuse(&format!("names more than one position, with {a} and {b}"))
            }
            _ => refuse("does not say which columns are the easting and the northing"),
        };
    };
    // Between blanks a word that is not known may be half of a name, and would shift those after it.
    let is_doubtful = header.delimiter == BLANKS
        && !header.names[..x.max(y)].iter().all(|name| name.is_empty() || names::is_known(name));
    if is_doubtful && guess_position(sample, table.delimiter).is_some_and(|first| first != x.min(y)) {
        return refuse("does not line up with the rows");
    }
    columns::state_guesses(header, &table.coordinates);
    Ok([x, y])
}

/// The first of the two columns that look most like a position.
fn guess_position(sample: &ColumnSample, delimiter: char) -> Option<usize> {
    let first = (0..sample.width()).find(|&column| sample.is_numeric(column) && sample.is_numeric(column + 1))?;
    // A point's number or a code, if a position follows it.
    let is_label = |column: usize| {
        let (next, third) = (column + 1, column + 2);
        let precedes_grid =
            !sample.could_be_heights(third) && (sample.is_whole(column) || sample.could_be_heights(column));
        let is_number = if column == 0 {
            !(sample.is_grid_with_height(0) && sample.is_whole(next))
        } else {
            [next, third, third + 1].iter().all(|&column| sample.is_decimal(column))
        };
        let is_count = column == 0 && sample.len() >= 3 && sample.counts_up(0);
        sample.is_numeric(third) && (precedes_grid || is_count || (sample.is_whole(column) && is_number))
    };
    let x = (first..sample.width()).find(|&column| !is_label(column))?;
    // Degrees, minutes and seconds, or decimal commas between commas.
    let is_in_pieces =
        sample.is_whole(x) && sample.is_whole(x + 1) && sample.numeric_columns() > if delimiter == ',' { 4 } else { 5 };
    let has_another = (first..x).filter(|&column| !sample.is_whole(column)).count() >= 2
        || (sample.is_decimal(x + 2) && !sample.could_be_heights(x + 2));
    (!is_in_pieces && !has_another).then_some(x)
}

fn by_name(role: usize, header: &Header, sample: &ColumnSample, found: &[Option<usize>; 5]) -> Option<usize> {
    match ROLES[role] {
        // Whatever it is called, the column in front of the position names the point.
        "id" => best_named(header, found, |name| names::rank(&IDS, name)).or(Some(0).filter(|_| {
            names::rank(&CODES, &header.names[0]).is_none() && found[..2].iter().all(|&column| column > Some(0))
        })),
        "z" => best_named(header, found, names::height_rank),
        _ => best_named(header, found, |name| names::rank(&CODES, name))
            .or(Some(header.names.len()).filter(|&after| sample.is_text(after))),
    }
}

/// `[id] [code] x y [z] [code]`.
fn by_place(role: usize, sample: &ColumnSample, found: &[Option<usize>; 5]) -> Option<usize> {
    let [Some(x), Some(y), id, z, _] = *found else { return None };
    let (first, after) = (x.min(y), x.max(y).saturating_add(1));
    let text_after = (after..sample.width()).find(|&column| sample.is_text(column));
    match ROLES[role] {
        // A record type may stand before the id.
        "id" if first > 1 && sample.len() > 1 && sample.is_numeric(0) && sample.spread(0) == 0.0 => Some(1),
        "id" => (first > 0).then_some(0),
        "z" => Some(after).filter(|&column| {
            sample.could_be_heights(column)
                || (column < sample.width() && !sample.is_numeric(column) && !sample.has_text(column))
        }),
        _ => {
            let next = z.map_or(after, |z| z.saturating_add(1));
            let is_last_number = sample.is_whole(next) && next + 1 == sample.width();
            let before = first.checked_sub(1).filter(|&column| Some(column) > id);
            let is_text_in_heights = sample.has_text(after) && z.is_some();
            text_after.or((is_last_number || is_text_in_heights).then_some(next)).or(before)
        }
    }
}

fn state_guess(found: [Option<usize>; 5]) {
    let words = ["easting (x)", "northing (y)", "id", "height", "code"];
    let mut columns: Vec<_> = found.into_iter().zip(words).filter_map(|(column, word)| Some((column?, word))).collect();
    columns.sort_unstable();
    let columns: Vec<String> = columns.iter().map(|(column, word)| format!("{} {word}", column + 1)).collect();
    host::notice(&format!(
        "the file has no header, so its columns are read as {}; if the northing comes first, set the option \
         \"format\", for example to pnezd, or \"columns\"",
        columns.join(", ")
    ));
}
