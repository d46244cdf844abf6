//! Control-point files: pairs from QGIS, ArcGIS, GRASS, GDAL, ENVI and spreadsheets, and surveyors' lists.
//!
//! A file is decoded (`text`), and refused if it is of a `foreign` kind. GDAL's own forms are read by `gdal` and `xml`.
//! Anything else is a `table`, whose columns are found from the `names` in its `header`, or else from a `sample` of
//! its rows: by `layout` for pairs, and by `list` for one side. Its `fields` are read under one decimal mark
//! (`number`). Whatever the file leaves open is an error that names the option to set, or a notice of the guess.

mod columns;
mod crs;
mod envi;
mod fields;
pub(super) mod foreign;
mod gdal;
mod header;
mod layout;
mod list;
mod names;
mod number;
mod rows;
mod sample;
mod table;
pub(super) mod text;
mod write;
mod xml;

pub use list::{Coordinates, List, read_list};
pub use write::write;

use crate::error::{Code, Error, Result};
use crate::geometry::Point;
use crate::model::MAX_SRID;
use crate::options::Options;

/// Some three million pairs with every digit.
pub const MAX_FILE_BYTES: usize = 256 << 20;

/// The order of the columns, where no header gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Qgis,
    Arcgis,
    Grass,
    Gdal,
    Envi,
    /// It has no order of its own.
    Table,
}

const FORMATS: [(&str, Format); 7] = [
    ("qgis", Format::Qgis),
    ("arcgis", Format::Arcgis),
    ("grass", Format::Grass),
    ("gdal", Format::Gdal),
    ("envi", Format::Envi),
    ("csv", Format::Table),
    ("tsv", Format::Table),
];

#[derive(Clone, Debug, PartialEq)]
pub struct PairRow {
    /// The file's own, or else the number of the row, from 1.
    pub id: Option<String>,
    pub source: Point,
    pub target: Point,
    pub enabled: bool,
    pub sigma: Option<f64>,
}

#[derive(Debug, PartialEq)]
pub struct PointFile {
    pub source_srid: i32,
    pub target_srid: i32,
    pub rows: Vec<PairRow>,
}

pub fn read(bytes: &[u8], options: &Options) -> Result<PointFile> {
    options.allow("read_points", &["format", "source_srid", "target_srid", "encoding", "decimal", "columns"])?;
    let (source_srid, target_srid) = (srid(options, "source_srid")?, srid(options, "target_srid")?);
    let format = options.choice("format", &FORMATS)?;
    let decimal = options.choice("decimal", &number::MARKS)?;
    let chosen = columns::ColumnChoices::from_options(options, columns::ROLES, 4)?;
    let text = open(bytes, options)?;
    let (rows, crs) = match gdal::read(&text)? {
        Some(gcps) => (gcps.rows, gcps.crs),
        None => {
            let layout = layout::find(&text.content, format, &chosen)?;
            (rows::read(&layout, decimal, text.is_guessed)?, layout.crs)
        }
    };
    let target_srid = target_srid.or_else(|| crs::srid(&crs?, "target_srid")).unwrap_or(0);
    Ok(PointFile { source_srid: source_srid.unwrap_or(0), target_srid, rows })
}

pub(super) fn srid(options: &Options, key: &str) -> Result<Option<i32>> {
    Ok(options.integer(key, 0..=MAX_SRID as usize)?.map(|srid| srid as i32))
}

/// The file's text, unless it is too large or of a kind that is not read.
fn open(bytes: &[u8], options: &Options) -> Result<text::Text> {
    if bytes.len() > MAX_FILE_BYTES {
        let (size, limit) = (bytes.len(), MAX_FILE_BYTES >> 20);
        return Err(Error::limit(format!("the file has {size} bytes, but a point file may have at most {limit} MB"))
            .with_hint("Split the file, or load it with COPY."));
    }
    foreign::binary(bytes).map_or(Ok(()), |kind| Err(kind.refusal()))?;
    let text = text::decode(bytes, options.text("encoding")?)?;
    foreign::textual(&text.content).map_or(Ok(text), |kind| Err(kind.refusal()))
}

/// An error in the file. Lines count from 1.
fn at_line(line: usize, message: impl std::fmt::Display) -> Error {
    Error::new(Code::File, format!("line {line}: {message}"))
}
