//! `warp.from_tinshift` and `warp.from_tinshift_file`.

use super::{FILE_TYPE, MAX_FILE_BYTES, TRIANGLE_COLUMNS, VERTEX_COLUMNS};
use crate::controls::Pair;
use crate::error::{Code, Error, Result, quoted};
use crate::formats::point_files::{self, foreign, text};
use crate::geometry::Point;
use crate::host;
use crate::methods::Outside;
use crate::model::{MAX_SRID, Model, given_mesh};
use crate::options::Options;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

/// The worst case is a row of one digit: `[0], ` becomes a vector and its smallest allocation.
const MEMORY_PER_BYTE: f64 = 13.0;
/// The same without the space, beside the file and its text.
const MEMORY_PER_SAVED_BYTE: f64 = 19.0;

const OPTIONS: [&str; 4] = ["source_srid", "target_srid", "outside", "snap"];

const JSON_HINT: &str = "Give PROJ's triangulation JSON, unpacked. Control points are read by warp.read_points.";

#[derive(Deserialize)]
struct File {
    file_type: String,
    format_version: String,
    transformed_components: Vec<String>,
    vertices_columns: Vec<String>,
    triangles_columns: Vec<String>,
    vertices: Vec<JsonRow>,
    triangles: Vec<JsonRow>,
    input_crs: Option<String>,
    output_crs: Option<String>,
    fallback_strategy: Option<String>,
}

/// Parsing a row is the only place where reading can be cancelled.
struct JsonRow(Vec<JsonCell>);

impl<'de> Deserialize<'de> for JsonRow {
    fn deserialize<D: Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
        host::checkpoint();
        Vec::deserialize(input).map(Self)
    }
}

/// Further columns may hold values of any type. Those that are no numbers become NaN, which JSON does not have.
struct JsonCell(f64);

impl<'de> Deserialize<'de> for JsonCell {
    fn deserialize<D: Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
        <&RawValue>::deserialize(input).map(|raw| Self(raw.get().parse().unwrap_or(f64::NAN)))
    }
}

fn unreadable(why: impl std::fmt::Display) -> Error {
    Error::new(Code::File, format!("cannot read the tinshift file: {why}"))
}

fn admit(bytes: usize, limit: usize, memory_per_byte: f64) -> Result<()> {
    if bytes > limit {
        return Err(Error::limit(format!("the tinshift file is larger than {} MB", MAX_FILE_BYTES >> 20)));
    }
    host::admit(bytes as f64 * memory_per_byte, "reading this tinshift file")
}

/// The parser's complaint, which may quote any amount of the file, without its position.
fn complaint(error: &serde_json::Error) -> String {
    error.to_string().split(" at line ").next().unwrap_or_default().chars().take(200).collect()
}

/// From a `jsonb` as PostgreSQL prints it.
pub fn from_tinshift(text: &str, options: &Options) -> Result<Model> {
    options.allow("warp.from_tinshift", &OPTIONS)?;
    // PostgreSQL prints a space after each comma, which adds at most a half.
    admit(text.len(), MAX_FILE_BYTES + MAX_FILE_BYTES / 2, MEMORY_PER_BYTE)?;
    // Positions in the error would be those of PostgreSQL's rendering, not of the user's file.
    model(&serde_json::from_str(text).map_err(|error| unreadable(complaint(&error)))?, options)
}

/// From a file as it was saved.
pub fn from_tinshift_file(bytes: &[u8], options: &Options) -> Result<Model> {
    options.allow("warp.from_tinshift_file", &OPTIONS)?;
    admit(bytes.len(), MAX_FILE_BYTES, MEMORY_PER_SAVED_BYTE)?;
    if let Some(kind) = foreign::binary(bytes) {
        return Err(unreadable(format!("it is {}, not JSON", kind.name)).with_hint(JSON_HINT));
    }
    // Only ASCII matters in the file, so a guess at its code page does no harm.
    let text = text::decode(bytes, None)?.content;
    if !text.trim_start().starts_with('{') {
        let fault = if text.trim().is_empty() { "it is empty" } else { "it is no JSON object" };
        return Err(unreadable(fault).with_hint(JSON_HINT));
    }
    let file = serde_json::from_str(&text).map_err(|error| {
        unreadable(format!("line {}, column {}: {}", error.line(), error.column(), complaint(&error)))
    })?;
    model(&file, options)
}

fn model(file: &File, options: &Options) -> Result<Model> {
    file.check()?;
    let srid = |key: &str, crs: &Option<String>| {
        point_files::srid(options, key).map(|given| given.unwrap_or_else(|| srid_of(crs.as_deref(), key)))
    };
    let srids = [srid("source_srid", &file.input_crs)?, srid("target_srid", &file.output_crs)?];
    let pair = |[sx, sy, tx, ty]: [f64; 4]| Pair::exact(Point::new(sx, sy), Point::new(tx, ty));
    let pairs: Vec<Pair> =
        columns(&file.vertices, &file.vertices_columns, VERTEX_COLUMNS, "vertices")?.map(pair).collect();
    let corner = |index: f64| {
        let is_vertex = index.fract() == 0.0 && index >= 0.0 && index < pairs.len() as f64;
        if is_vertex {
            Ok(index as u32)
        } else {
            Err(unreadable(format!("a triangle names vertex {index:?}, but there are {}, counted from 0", pairs.len())))
        }
    };
    let rows = columns(&file.triangles, &file.triangles_columns, TRIANGLE_COLUMNS, "triangles")?;
    let triangles = rows.map(|[a, b, c]| Ok([corner(a)?, corner(b)?, corner(c)?])).collect::<Result<Vec<_>>>()?;
    Ok(Model::new(given_mesh::fit(&pairs, triangles, options, file.fallback()?)?, srids[0], srids[1]))
}

impl File {
    fn check(&self) -> Result<()> {
        if self.file_type != FILE_TYPE {
            return Err(unreadable(format!("its file_type is {}, not \"{FILE_TYPE}\"", quoted(&self.file_type))));
        }
        if !["1.0", "1.1"].contains(&self.format_version.as_str()) {
            return Err(unreadable(format!(
                "its format_version is {}, not \"1.0\" or \"1.1\"",
                quoted(&self.format_version)
            )));
        }
        if let Some(other) =
            self.transformed_components.iter().find(|name| !["horizontal", "vertical"].contains(&name.as_str()))
        {
            return Err(unreadable(format!("it transforms the unknown component {}", quoted(other))));
        }
        let transforms = |component: &str| self.transformed_components.iter().any(|name| name == component);
        if !transforms("horizontal") {
            let what = if transforms("vertical") { "it is vertical only" } else { "it transforms nothing" };
            return Err(unreadable(what).with_hint("A warp changes x and y. Use PROJ for heights."));
        }
        if transforms("vertical") {
            host::warning("the tinshift file's vertical shifts are left out: a warp keeps Z");
        }
        Ok(())
    }

    fn fallback(&self) -> Result<Outside> {
        match self.fallback_strategy.as_deref() {
            Some(_) if self.format_version == "1.0" => Err(unreadable("fallback_strategy needs format_version 1.1")),
            None | Some("none") => Ok(Outside::Error),
            Some("nearest_side") => Ok(Outside::NearestSide),
            Some("nearest_centroid") => Ok(Outside::NearestCentroid),
            Some(other) => Err(unreadable(format!("its fallback_strategy {} is unknown", quoted(other)))
                .with_hint("Valid strategies are: none, nearest_side, nearest_centroid.")),
        }
    }
}

/// The `wanted` columns of each row of a table.
fn columns<const N: usize>(
    rows: &[JsonRow],
    names: &[String],
    wanted: [&str; N],
    table: &str,
) -> Result<impl Iterator<Item = [f64; N]>> {
    let mut positions = [0; N];
    for (position, column) in positions.iter_mut().zip(wanted) {
        *position = names
            .iter()
            .position(|name| name == column)
            .ok_or_else(|| unreadable(format!("{table}_columns lacks {column}")))?;
    }
    if let Some(row) = rows.iter().position(|row| row.0.len() != names.len()) {
        return Err(unreadable(format!(
            "row {row} of {table} has {} values for {} columns",
            rows[row].0.len(),
            names.len()
        )));
    }
    for (position, column) in positions.into_iter().zip(wanted) {
        if let Some(row) = rows.iter().position(|row| row.0[position].0.is_nan()) {
            return Err(unreadable(format!("{column} in row {row} of {table} is not a number")));
        }
    }
    Ok(rows.iter().map(move |row| positions.map(|position| row.0[position].0)))
}

/// From `EPSG:2393`, or the horizontal part of `EPSG:2393+5717`.
fn srid_of(crs: Option<&str>, option: &str) -> i32 {
    let Some(crs) = crs else { return 0 };
    let code =
        crs.trim().to_ascii_uppercase().strip_prefix("EPSG:").and_then(|codes| codes.split('+').next()?.parse().ok());
    code.filter(|code| (0..=MAX_SRID).contains(code)).unwrap_or_else(|| {
        host::notice(&format!("{} is not an EPSG code, so the SRID is 0; the option {option} sets it", quoted(crs)));
        0
    })
}
