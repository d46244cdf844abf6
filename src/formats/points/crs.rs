//! The `#CRS:` line of a QGIS file.

use crate::error::quoted;
use crate::host;
use crate::model::MAX_SRID;

/// PostGIS numbers the systems of these authorities by their own codes.
const AUTHORITIES: [&str; 2] = ["EPSG", "ESRI"];

/// The SRID of `EPSG:n`, or of WKT that has an identifier of its own. Otherwise it says that there is none.
pub fn srid(crs: &str) -> Option<i32> {
    // A spreadsheet quotes the line, or pads it with delimiters.
    let crs = crs.trim_matches(|c: char| c.is_whitespace() || ",;|\"".contains(c));
    if crs.is_empty() {
        return None;
    }
    let identifier = if crs.contains('[') { outer_identifier(crs) } else { Some(crs) };
    let srid = identifier.and_then(|identifier| {
        let mut words = identifier.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        match (words.next()?.to_uppercase().as_str(), words.next()?) {
            ("OGC", "CRS84") => Some(4326),
            (authority, code) if AUTHORITIES.contains(&authority) => code.parse().ok(),
            _ => None,
        }
    });
    let srid = srid.filter(|srid| (1..=MAX_SRID).contains(srid));
    if srid.is_none() {
        host::notice(&format!(
            "the file's CRS {} has no EPSG code, so the targets have SRID 0; set the option \"target_srid\"",
            quoted(crs)
        ));
    }
    srid
}

/// What follows the `ID[` or `AUTHORITY[` of the whole system. Its datum and units have their own.
fn outer_identifier(wkt: &str) -> Option<&str> {
    let mut depth = 0;
    for (position, character) in wkt.char_indices() {
        match character {
            '[' => {
                let keyword = wkt[..position].trim_end().rsplit(|c: char| !c.is_alphabetic()).next()?;
                if depth == 1 && ["ID", "AUTHORITY"].contains(&keyword) {
                    return Some(&wkt[position..]);
                }
                depth += 1;
            }
            ']' => depth -= 1,
            _ => {}
        }
    }
    None
}

/// How QGIS names an SRID, unless it is the database's own.
pub fn name(srid: i32) -> Option<String> {
    match srid {
        1024..=32767 => Some(format!("EPSG:{srid}")),
        37001..=199_999 => Some(format!("ESRI:{srid}")),
        _ => None,
    }
}
