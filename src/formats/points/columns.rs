//! Which column holds what, from a header's names or from the option `columns`.

use super::at_line;
use super::fields::Fields;
use crate::error::{Error, Result, quoted};
use crate::host;
use crate::options::Options;
use serde_json::Value;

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
const OPTIONAL: [&[&str]; 3] = [
    &[
        "id",
        "pointid",
        "gcpid",
        "linkid",
        "name",
        "pointname",
        "point",
        "gcp",
        "link",
        "label",
        "number",
        "no",
        "nr",
        "fid",
    ],
    &["enabled", "enable", "active", "on", "use", "status"],
    &["sigma", "stddev", "stdev", "std", "sd"],
];

/// Positions from 0.
#[derive(Clone, Copy)]
pub struct Columns {
    /// In the order of [`ROLES`].
    pub coordinates: [usize; 4],
    pub id: Option<usize>,
    pub enabled: Option<usize>,
    pub sigma: Option<usize>,
}

impl Columns {
    pub const fn at(coordinates: [usize; 4]) -> Self {
        Self { coordinates, id: None, enabled: None, sigma: None }
    }

    fn of(found: [Option<usize>; 7]) -> Option<Self> {
        let [a, b, c, d, id, enabled, sigma] = found;
        Some(Self { coordinates: [a?, b?, c?, d?], id, enabled, sigma })
    }
}

#[derive(Default)]
enum Choice {
    #[default]
    Open,
    Absent,
    Position(usize),
    Name(String),
}

/// The option `columns`, in the order of [`ROLES`].
#[derive(Default)]
pub struct Chosen([Choice; 7]);

impl Chosen {
    pub fn from_options(options: &Options) -> Result<Self> {
        let mut chosen = Self::default();
        for (key, value) in options.read("columns", "an object", Value::as_object)?.into_iter().flatten() {
            let role = ROLES.iter().position(|role| role == key).ok_or_else(|| {
                Error::invalid(format!("unknown key {} in option \"columns\"", quoted(key)))
                    .with_hint(format!("Valid keys are: {}.", ROLES.join(", ")))
            })?;
            chosen.0[role] = match (value, value.as_u64()) {
                (Value::Null, _) if role >= 4 => Choice::Absent,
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

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|choice| matches!(choice, Choice::Open))
    }

    /// The columns, if numbers alone give them.
    pub fn by_position(&self) -> Option<Columns> {
        let position = |choice: &Choice| if let Choice::Position(position) = choice { Some(*position) } else { None };
        Columns::of(self.0.each_ref().map(position)).filter(|_| self.names().next().is_none())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|choice| if let Choice::Name(name) = choice { Some(name.as_str()) } else { None })
    }

    /// The columns, if `header` is a header that has them all.
    pub fn in_header(&self, header: &Fields, line: usize) -> Result<Option<Columns>> {
        let names: Vec<String> = header.iter().map(|name| simplified(name)).collect();
        let mut found = [None; 7];
        for (choice, found) in self.0.iter().zip(&mut found) {
            *found = match choice {
                Choice::Open | Choice::Absent => continue,
                Choice::Position(position) => Some(*position),
                // "X (old)" and "X (new)" may differ only in what `simplified` drops.
                Choice::Name(name) => {
                    let simple = simplified(name);
                    let exact = header.iter().position(|other| other.to_lowercase() == name.trim().to_lowercase());
                    exact.or_else(|| names.iter().position(|other| *other == simple))
                }
            };
            if found.is_none() {
                return Ok(None);
            }
        }
        let mut clash = None;
        for role in (0..ROLES.len()).filter(|&role| matches!(self.0[role], Choice::Open)) {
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
        match (Columns::of(found), clash) {
            (Some(_), Some((role, both))) => {
                let [a, b] = both.map(|position| quoted(&header[position]));
                Err(at_line(line, format!("both {a} and {b} could be {}", ROLES[role])).with_hint(COLUMNS_HINT))
            }
            (columns, _) => Ok(columns),
        }
    }
}

/// Letters and digits in lower case, without a unit in brackets.
fn simplified(name: &str) -> String {
    host::checkpoint();
    let name = name.rsplit_once(['(', '[']).filter(|split| is_unit(split.1)).map_or(name, |split| split.0);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn is_unit(text: &str) -> bool {
    const UNITS: [&str; 13] =
        ["m", "metre", "metres", "meter", "meters", "ft", "feet", "px", "pixels", "°", "deg", "degrees", "map units"];
    let text = text.trim_matches(['(', ')', '[', ']', ' ']);
    UNITS.iter().any(|unit| unit.eq_ignore_ascii_case(text))
}

/// How well a simplified name suits a role; lower is better.
fn rank(role: usize, name: &str) -> Option<usize> {
    host::checkpoint();
    if role >= 4 {
        return OPTIONAL[role - 4].iter().position(|&known| known == name);
    }
    let has = |sides: &[&str]| {
        let axes = sides.iter().flat_map(|side| [name.strip_prefix(side), name.strip_suffix(side)]);
        axes.flatten().any(|axis| AXES[role % 2].contains(&axis))
    };
    [SIDES[role / 2], WEAK_SIDES[role / 2]].into_iter().position(has)
}

/// Whether a word looks like the name of a coordinate, such as `x1` or `Y_local`, rather than part of a title.
pub fn names_an_axis(word: &str) -> bool {
    let word = word.to_lowercase();
    let is_axis = |part: &str| AXES.iter().any(|axis| axis.contains(&part));
    word.starts_with(['x', 'y']) || word.ends_with(['x', 'y']) || word.split(|c: char| !c.is_alphabetic()).any(is_axis)
}
