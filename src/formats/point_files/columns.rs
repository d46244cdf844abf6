//! Which column holds what, from a header's names or from the option `columns`.

use super::at_line;
use super::fields::BLANKS;
use super::header::{Header, MAX_HEADER_BYTES};
use super::names::{self, AxisNames, IDS, Position, SideName, simplified};
use crate::error::{Error, Result, quoted};
use crate::host;
use crate::options::Options;
use serde_json::Value;
use std::borrow::Cow;

/// The first four are the coordinates.
pub const ROLES: [&str; 7] = ["source_x", "source_y", "target_x", "target_y", "id", "enabled", "sigma"];

pub const COLUMNS_HINT: &str = "Name the columns source_x, source_y, target_x and target_y, or set the option \
    \"columns\" to their names or numbers, for example \
    {\"columns\": {\"source_x\": 1, \"source_y\": 2, \"target_x\": 3, \"target_y\": 4}}.";

/// Words that say which way a pair runs. "Measured", "local" and "1" do not.
const SIDES: [&[&str]; 2] = [
    &["source", "src", "from", "old", "original", "orig"],
    &["target", "tgt", "destination", "dest", "dst", "to", "new", "reference", "ref"],
];

/// These count only if no column has one of [`SIDES`] for the same coordinate.
const WEAK_SIDES: [&[&str]; 2] = [&["pixel", "image", "s"], &["map", "t"]];

const AXES: [&[&str]; 2] = [
    &["x", "e", "east", "easting", "lon", "long", "lng", "longitude"],
    &["y", "n", "north", "northing", "lat", "latitude"],
];

/// The names of the id, enabled and sigma columns, best first.
const OPTIONAL: [&str; 3] = [
    "id pointid gcpid linkid name pointname point gcp link label number no nr fid",
    "enabled enable active on use status",
    "sigma stddev stdev std sd",
];

/// Positions from 0.
#[derive(Clone, Copy)]
pub struct PairColumns {
    /// In the order of [`ROLES`].
    pub coordinates: [usize; 4],
    pub id: Option<usize>,
    pub enabled: Option<usize>,
    pub sigma: Option<usize>,
}

impl PairColumns {
    pub const fn at(coordinates: [usize; 4]) -> Self {
        Self { coordinates, id: None, enabled: None, sigma: None }
    }

    fn of(found: [Option<usize>; 7]) -> Option<Self> {
        let [a, b, c, d, id, enabled, sigma] = found;
        Some(Self { coordinates: [a?, b?, c?, d?], id, enabled, sigma })
    }
}

enum Choice {
    Open,
    Absent,
    Position(usize),
    Name(String),
}

/// The option `columns`, with a choice for each role.
pub struct ColumnChoices<const ROLES: usize>([Choice; ROLES]);

impl<const N: usize> ColumnChoices<N> {
    /// The first `required` roles cannot be null.
    pub fn from_options(options: &Options, roles: [&str; N], required: usize) -> Result<Self> {
        let mut chosen = Self::none();
        for (key, value) in options.read("columns", "an object", Value::as_object)?.into_iter().flatten() {
            let role = roles.iter().position(|role| role == key).ok_or_else(|| {
                Error::invalid(format!("unknown key {} in option \"columns\"", quoted(key)))
                    .with_hint(format!("Valid keys are: {}.", roles.join(", ")))
            })?;
            chosen.0[role] = match (value, value.as_u64()) {
                (Value::Null, _) if role >= required => Choice::Absent,
                (Value::String(name), _) => Choice::Name(name.clone()),
                (_, Some(number @ 1..)) => Choice::Position(number as usize - 1),
                _ => {
                    let message = format!("\"{key}\" in option \"columns\" must be a name, or a number from 1");
                    return Err(Error::invalid(message));
                }
            };
        }
        Ok(chosen)
    }

    pub fn none() -> Self {
        Self([const { Choice::Open }; N])
    }

    pub fn is_open(&self, role: usize) -> bool {
        matches!(self.0[role], Choice::Open)
    }

    pub fn is_empty(&self) -> bool {
        (0..N).all(|role| self.is_open(role))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|choice| if let Choice::Name(name) = choice { Some(name.as_str()) } else { None })
    }

    /// The chosen columns, unless `header` lacks one of their names.
    pub fn among(&self, header: &[Cow<str>]) -> Option<[Option<usize>; N]> {
        let mut found = [None; N];
        for (choice, found) in self.0.iter().zip(&mut found) {
            *found = match choice {
                Choice::Open | Choice::Absent => continue,
                Choice::Position(position) => Some(*position),
                // "X (old)" and "X (new)" may differ only in what `simplified` drops.
                Choice::Name(name) => {
                    let simple = simplified(name);
                    let exact = header.iter().position(|other| other.to_lowercase() == name.trim().to_lowercase());
                    Some(exact.or_else(|| header.iter().position(|other| simplified(other) == simple))?)
                }
            };
        }
        Some(found)
    }

    /// The error for rows at `line` that have no header with the chosen names.
    pub fn lacking(&self, line: usize, coordinates: &str) -> Error {
        let names: Vec<String> = self.names().map(quoted).collect();
        let with = if names.is_empty() { String::new() } else { format!(" with {}", names.join(", ")) };
        at_line(line, format!("no header{with} above this row gives {coordinates}"))
    }
}

impl ColumnChoices<7> {
    /// The columns, if numbers alone give them.
    pub fn by_position(&self) -> Option<PairColumns> {
        PairColumns::of(self.among(&[])?)
    }

    /// The columns, if `header` has them all. With `may_infer`, a name need not spell out its side.
    pub fn in_header(&self, header: &Header, may_infer: bool) -> Result<Option<PairColumns>> {
        let Some(chosen) = self.among(&header.names) else { return Ok(None) };
        if let Some(columns) = self.completed(header, chosen)? {
            return Ok(Some(columns));
        }
        let Some([source, target]) = inferred(header).filter(|_| may_infer) else { return Ok(None) };
        let mut found = chosen;
        for (found, column) in found.iter_mut().zip(source.columns.into_iter().chain(target.columns)) {
            // An option that disagrees with the inference overturns it.
            if *found.get_or_insert(column) != column {
                return Ok(None);
            }
        }
        if self.is_open(4) {
            found[4] = best_named(header, &found, |name| names::rank(&IDS, name));
        }
        self.completed(header, found)
    }

    /// Fills the open roles by the names that spell them out.
    fn completed(&self, header: &Header, mut found: [Option<usize>; 7]) -> Result<Option<PairColumns>> {
        let names: Vec<String> = header.names.iter().map(|name| simplified(name)).collect();
        let mut clash = None;
        for role in (0..ROLES.len()).filter(|&role| self.is_open(role)) {
            if found[role].is_some() {
                continue;
            }
            let free = names.iter().enumerate().filter(|(position, _)| !found.contains(&Some(*position)));
            let mut ranked: Vec<_> = free.filter_map(|(position, name)| Some((rank(role, name)?, position))).collect();
            ranked.sort_unstable();
            found[role] = ranked.first().map(|best| best.1);
            if let [best, second, ..] = ranked[..]
                && best.0 == second.0
            {
                clash = clash.or(Some((role, [best.1, second.1])));
            }
        }
        match (PairColumns::of(found), clash) {
            (Some(_), Some((role, both))) => {
                let [a, b] = both.map(|position| quoted(&header.names[position]));
                let message = format!("both {a} and {b} could be {}", ROLES[role]);
                Err(at_line(header.line, message).with_hint(COLUMNS_HINT))
            }
            (columns, _) => Ok(columns),
        }
    }
}

/// The best of the columns that are not `taken`. A lower `rank` is better.
pub fn best_named(header: &Header, taken: &[Option<usize>], rank: impl Fn(&str) -> Option<usize>) -> Option<usize> {
    let free = header.names.iter().enumerate().filter(|(column, _)| !taken.contains(&Some(*column)));
    free.filter_map(|(column, name)| Some((rank(name)?, column))).min().map(|best| best.1)
}

/// The positions of a header. A sentence about x and y has none.
pub fn positions(header: &Header) -> Vec<Position> {
    let is_short = header.names.iter().map(|name| name.len() + 1).sum::<usize>() <= MAX_HEADER_BYTES;
    let is_header = is_short && (header.delimiter != BLANKS || header.has_known_names());
    if is_header { names::positions(&header.names) } else { Vec::new() }
}

/// The source and the target, if a header has two positions and one is nearer to the ground than the other.
fn inferred(header: &Header) -> Option<[Position; 2]> {
    let groundedness = |position: &Position| match (&position.side, position.family) {
        (SideName::Source, _) => Some(0),
        (SideName::Image, _) => Some(1),
        (SideName::Unmarked, AxisNames::Letters) => Some(2),
        (SideName::Unmarked | SideName::Map, _) => Some(3),
        (SideName::Target, _) => Some(4),
        (SideName::Error | SideName::Other(_), _) => None,
    };
    let mut positions = positions(header);
    positions.retain(|position| groundedness(position).is_some());
    positions.sort_by_key(groundedness);
    <[Position; 2]>::try_from(positions).ok().filter(|[source, target]| groundedness(source) < groundedness(target))
}

/// Says what the names leave to a guess, once `coordinates` have been found in `header` without an option.
pub fn state_guesses(header: &Header, coordinates: &[usize]) {
    let mut positions = positions(header);
    positions.retain(|position| coordinates.chunks(2).any(|columns| columns == position.columns));
    let name = |column: usize| quoted(&header.names[column]);
    let is_reversed = |position: &&Position| {
        position.family == AxisNames::Letters
            && position.side != SideName::Image
            && position.columns[1] < position.columns[0]
    };
    if let Some(Position { columns: [x, y], .. }) = positions.iter().find(is_reversed) {
        host::notice(&format!(
            "line {}: {} is read as x, the easting, though it follows {}; if it is the northing, set the option \
             \"columns\"",
            header.line,
            name(*x),
            name(*y)
        ));
    }
    let is_bare = |position: &Position| position.side == SideName::Unmarked && position.family != AxisNames::Geographic;
    if let [source_x, source_y, target_x, target_y] = *coordinates
        && positions.iter().filter(|position| is_bare(position)).count() == 2
    {
        let [a, b, c, d] = [source_x, source_y, target_x, target_y].map(name);
        host::notice(&format!(
            "line {}: {a} and {b} are taken as the source, and {c} and {d} as the target; see the option \"columns\"",
            header.line
        ));
    }
}

/// How well a simplified name suits a role; lower is better.
fn rank(role: usize, name: &str) -> Option<usize> {
    host::checkpoint();
    if role >= 4 {
        return OPTIONAL[role - 4].split(' ').position(|known| known == name);
    }
    let has = |sides: &[&str]| {
        let axes = sides.iter().flat_map(|side| [name.strip_prefix(side), name.strip_suffix(side)]);
        axes.flatten().any(|axis| AXES[role % 2].contains(&axis))
    };
    [SIDES[role / 2], WEAK_SIDES[role / 2]].into_iter().position(has)
}
