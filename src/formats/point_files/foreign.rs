//! Files that people take for point files, recognised by their signatures.

use super::number::is_number;
use crate::error::{Code, Error};

/// Enough of a file's start for any signature.
const HEAD_BYTES: usize = 4096;

const SAVE_SHEET: &str = "Save the sheet as CSV.";
const UNPACK: &str = "Unpack the archive, or save the sheet as CSV.";
const LOAD_LAYER: &str =
    "Load it into a table with ogr2ogr, or convert its points with ogr2ogr -f CSV -lco GEOMETRY=AS_XY.";
const EXPORT_LIST: &str = "Export its points as CSV, and read that with warp.read_coordinates.";
const EXTRACT_GCPS: &str = "If it has control points, write them to a VRT with gdal_translate -of VRT, and read that.";
const NO_POINTS: &str = "It holds no control points. Look for the file that was saved with them.";

#[derive(Clone, Copy)]
pub struct Foreign {
    /// It follows "the file is".
    pub name: &'static str,
    remedy: &'static str,
}

impl Foreign {
    pub fn refusal(self) -> Error {
        Error::new(Code::File, format!("the file is {}, which is not read as a point file", self.name))
            .with_hint(self.remedy)
    }
}

pub fn binary(bytes: &[u8]) -> Option<Foreign> {
    let head = &bytes[..bytes.len().min(HEAD_BYTES)];
    let has = |part: &[u8]| head.windows(part.len()).any(|window| window == part);
    let (name, remedy) = match head {
        [b'P', b'K', 3, 4, ..] if has(b"xl/") => ("an Excel workbook (.xlsx)", SAVE_SHEET),
        [b'P', b'K', 3, 4, ..] if has(b"opendocument.spreadsheet") => ("an OpenDocument workbook (.ods)", SAVE_SHEET),
        [b'P', b'K', 3, 4, ..] if has(b".shp") || has(b".dbf") => ("a zip archive with a shapefile", LOAD_LAYER),
        [b'P', b'K', 3, 4, ..] if has(b".kml") => ("a zip archive with KML (.kmz)", LOAD_LAYER),
        [b'P', b'K', 3, 4, ..] => ("a zip archive or a workbook", UNPACK),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => ("an Excel workbook (.xls) or another Office document", SAVE_SHEET),
        [0x1F, 0x8B, ..] => ("a gzip archive", UNPACK),
        [b'7', b'z', 0xBC, 0xAF, ..] | [b'R', b'a', b'r', b'!', 0x1A, ..] => ("a 7z or RAR archive", UNPACK),
        [0, 0, 0x27, 0x0A, ..] => ("a shapefile", LOAD_LAYER),
        // A version, a date, and a count of records whose high byte is zero.
        [0x03 | 0x30 | 0x83, _, 1..=12, 1..=31, _, _, _, 0, ..] => ("a shapefile's dBASE table (.dbf)", LOAD_LAYER),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => ("a TIFF image", EXTRACT_GCPS),
        [0x89, b'P', b'N', b'G', ..] | [0xFF, 0xD8, 0xFF, ..] => ("a PNG or JPEG image", EXTRACT_GCPS),
        _ if head.starts_with(b"EHFA_HEADER_TAG") => ("an ERDAS file (.img, .aux or .gcc)", EXTRACT_GCPS),
        _ if head.starts_with(b"SQLite format 3\0") => ("a GeoPackage or another SQLite database", LOAD_LAYER),
        _ if head.starts_with(b"%PDF-") => ("a PDF document", "Copy its table into a spreadsheet, and save it as CSV."),
        _ if head.starts_with(b"AC10") && head.get(6) == Some(&0) => ("an AutoCAD drawing (.dwg)", EXPORT_LIST),
        _ if head.starts_with(b"NUM_OREC") => ("an NTv2 grid", "Apply it with PROJ, through ST_Transform."),
        _ => return None,
    };
    Some(Foreign { name, remedy })
}

pub fn textual(text: &str) -> Option<Foreign> {
    let text = text.trim_start();
    let head = text[..text.floor_char_boundary(HEAD_BYTES)].to_lowercase();
    let lines: Vec<&str> = head.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let starts = |starts: &[&str]| starts.iter().any(|start| head.starts_with(start));
    let (name, remedy) = match lines[..] {
        ["!table", ..] if head.contains("\"raster\"") => (
            "a MapInfo raster registration (.tab)",
            "Copy the four numbers before each Label into a CSV file with the header map_x,map_y,pixel_x,pixel_y.",
        ),
        ["!table", ..] => ("a MapInfo table (.tab)", LOAD_LAYER),
        [version, ..] if version.starts_with("version ") && head.contains("\ncolumns ") => {
            ("a MapInfo interchange file (.mif)", LOAD_LAYER)
        }
        _ if starts(&["oziexplorer map"]) => (
            "an OziExplorer calibration (.map)",
            "Copy its Point lines into a CSV file with the header pixel_x,pixel_y,lon,lat, in decimal degrees.",
        ),
        _ if starts(&["oziexplorer"]) => ("an OziExplorer waypoint or track file", "Convert it to CSV with GPSBabel."),
        [_, _, _, _, _, _] if lines.iter().all(|line| is_number(line)) => (
            "a world file",
            "It holds an affine map, and no control points. If its lines are A, D, B, E, C and F, apply it with \
             ST_Affine(geom, A, B, D, E, C, F).",
        ),
        _ if starts(&["projcs[", "geogcs[", "projcrs[", "geogcrs["]) && !lines.iter().any(|line| has_numbers(line)) => {
            ("a coordinate system (.prj)", NO_POINTS)
        }
        ["envi", ..] if head.contains("samples") => ("an ENVI image header (.hdr)", EXTRACT_GCPS),
        _ if starts(&["ncols "]) => ("an Esri ASCII grid", NO_POINTS),
        ["0", "section", ..] | ["999", _, "0", "section", ..] => ("a DXF drawing", LOAD_LAYER),
        ["scnt", ..] => ("an INTERLIS transfer (.itf)", LOAD_LAYER),
        [first, ..] if is_gsi(first) => ("a Leica GSI file", EXPORT_LIST),
        _ if starts(&["00nmsdr"]) => ("a Sokkia SDR file", EXPORT_LIST),
        _ if starts(&["jb,nm"]) => ("an RW5 field book", EXPORT_LIST),
        [_, row, ..] if starts(&["+proj=", "epsg:", "wgs84 utm"]) && row.contains(".jpg") => (
            "an OpenDroneMap list of several photos",
            "Keep the rows of one photo, under the header map_x map_y z pixel_x pixel_y photo.",
        ),
        _ if is_json(text) && (head.contains("triangulation_file") || head.contains("\"vertices")) => {
            ("a PROJ tinshift file", "Read it with warp.from_tinshift_file.")
        }
        _ if is_json(text) && head.contains("\"feature") => ("GeoJSON or a georeference annotation", LOAD_LAYER),
        _ if is_json(text) => ("JSON", "Cast it to jsonb and take its points with jsonb_to_recordset."),
        _ => return None,
    };
    Some(Foreign { name, remedy })
}

/// XML without control points, by its root element.
pub fn xml(root: &str) -> Foreign {
    let (name, remedy) = match root {
        "VRTDataset" => ("a GDAL VRT without control points", NO_POINTS),
        "PAMDataset" | "GeodataXform" => ("an .aux.xml without control points", NO_POINTS),
        "kml" => ("KML", LOAD_LAYER),
        "gpx" => ("GPX", LOAD_LAYER),
        "FeatureCollection" => ("GML", LOAD_LAYER),
        "TRANSFER" | "transfer" => ("an INTERLIS transfer (.xtf)", LOAD_LAYER),
        "LandXML" => ("LandXML", EXPORT_LIST),
        "Workbook" => ("an Excel workbook in XML", SAVE_SHEET),
        _ => ("XML without a GCPList", "Save its points as CSV."),
    };
    Foreign { name, remedy }
}

/// A row below a line of WKT makes that line a title.
fn has_numbers(line: &str) -> bool {
    !line.contains(['[', ']']) && line.contains(|c: char| c.is_ascii_digit())
}

fn is_json(text: &str) -> bool {
    let opens = text.strip_prefix(['{', '[']).is_some_and(|rest| rest.trim_start().starts_with(['"', '{', '[']));
    opens && text.trim_end().ends_with(['}', ']'])
}

/// Each word is an index of six characters, a sign, and 8 or 16 characters of data.
fn is_gsi(line: &str) -> bool {
    let is_word = |word: &str| match word.as_bytes() {
        [b'0'..=b'9', b'0'..=b'9', _, _, _, _, b'+' | b'-', data @ ..] => [8, 16].contains(&data.len()),
        _ => false,
    };
    line.contains(' ') && line.trim_start_matches('*').split_whitespace().all(is_word)
}
