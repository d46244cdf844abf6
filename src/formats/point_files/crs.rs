//! The coordinate systems that files name: by a code, or in WKT.

use crate::error::quoted;
use crate::host;
use crate::model::MAX_SRID;

/// PostGIS numbers the systems of these authorities by their own codes.
const AUTHORITIES: [&str; 2] = ["EPSG", "ESRI"];

/// The SRID of `EPSG:n`, or of WKT that has an identifier of its own. Otherwise it says to set `option`.
pub fn srid(crs: &str, option: &str) -> Option<i32> {
    // A spreadsheet quotes the line, or pads it with delimiters.
    let crs = crs.trim_matches(|c: char| c.is_whitespace() || ",;|\"".contains(c));
    if crs.is_empty() {
        return None;
    }
    let identifier = if crs.contains('[') { parts(crs, &["ID", "AUTHORITY"]).next() } else { Some(crs) };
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
        let points = if option == "target_srid" { "targets" } else { "points" };
        host::notice(&format!(
            "the file's CRS {} has no EPSG code, so the {points} have SRID 0; set the option \"{option}\"",
            quoted(crs)
        ));
    }
    srid
}

/// Whether WKT puts the northing or the latitude before the easting. Both axes of a polar system point north or south.
pub fn is_north_first(wkt: &str) -> bool {
    let direction = |axis: &str| Some(axis.split('"').nth(2)?.split([',', ']']).nth(1)?.trim().to_lowercase());
    parts(wkt, &["AXIS"]).take(2).filter_map(direction).eq(["north", "east"])
}

/// What follows each of these keywords in the whole system. Its datum and units have their own.
fn parts<'a>(wkt: &'a str, keywords: &[&str]) -> impl Iterator<Item = &'a str> {
    let mut depth = 0;
    wkt.match_indices(['[', ']']).filter_map(move |(position, bracket)| {
        host::checkpoint();
        depth += if bracket == "[" { 1 } else { -1 };
        let keyword = wkt[..position].trim_end().rsplit(|c: char| !c.is_alphabetic()).next()?;
        (bracket == "[" && depth == 2 && keywords.contains(&keyword)).then(|| &wkt[position..])
    })
}

/// How QGIS names an SRID, unless it is the database's own.
pub fn name(srid: i32) -> Option<String> {
    match srid {
        1024..=32767 => Some(format!("EPSG:{srid}")),
        37001..=199_999 => Some(format!("ESRI:{srid}")),
        _ => None,
    }
}
