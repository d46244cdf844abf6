//! Control-point files: QGIS `.points`, ArcGIS link files, GRASS `POINTS`, and tables with a header.
//!
//! A file is decoded (`text`), its `layout` is found from its header or its rows, and its `fields`
//! are read under one decimal mark (`number`). Whatever the file leaves open is an error that
//! names the option to set.

mod columns;
mod crs;
mod fields;
mod layout;
mod number;
mod rows;
mod text;
mod write;

pub use write::write;

use crate::error::{Code, Error, Result};
use crate::geometry::Point;
use crate::model::MAX_SRID;
use crate::options::Options;

/// Some three million pairs with every digit.
pub const MAX_FILE_BYTES: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Qgis,
    Arcgis,
    Grass,
    Csv,
    Tsv,
}

const FORMATS: [(&str, Format); 5] = [
    ("qgis", Format::Qgis),
    ("arcgis", Format::Arcgis),
    ("grass", Format::Grass),
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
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
    pub rows: Vec<Row>,
}

pub fn read(bytes: &[u8], options: &Options) -> Result<PointFile> {
    options.allow("read_points", &["format", "source_srid", "target_srid", "encoding", "decimal", "columns"])?;
    let srid = |key| Ok(options.integer(key, 0..=MAX_SRID as usize)?.map(|srid| srid as i32));
    let (source_srid, target_srid) = (srid("source_srid")?, srid("target_srid")?);
    let format = options.choice("format", &FORMATS)?;
    let decimal = options.choice("decimal", &number::MARKS)?;
    let chosen = columns::Chosen::from_options(options)?;
    if bytes.len() > MAX_FILE_BYTES {
        let (size, limit) = (bytes.len(), MAX_FILE_BYTES >> 20);
        return Err(Error::limit(format!("the file has {size} bytes, but a point file may have at most {limit} MB"))
            .with_hint("Split the file, or load it with COPY."));
    }
    let text = text::decode(bytes, options.text("encoding")?)?;
    let layout = layout::find(&text.content, format, &chosen)?;
    let rows = rows::read(&layout, decimal, text.is_guessed)?;
    let target_srid = target_srid.or_else(|| crs::srid(layout.crs?)).unwrap_or(0);
    Ok(PointFile { source_srid: source_srid.unwrap_or(0), target_srid, rows })
}

/// An error in the file. Lines count from 1.
fn at_line(line: usize, message: impl std::fmt::Display) -> Error {
    Error::new(Code::File, format!("line {line}: {message}"))
}
