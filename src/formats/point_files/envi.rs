//! What ENVI's `.pts` files say in their `;` comments, beside the names of their columns.

use super::columns::PairColumns;
use super::layout::PairLayout;
use super::names::simplified;
use super::table::Preamble;
use crate::error::{Result, quoted};
use crate::host;

fn comments<'a>(preamble: &Preamble<'a>) -> impl Iterator<Item = &'a str> {
    preamble.lines.iter().filter_map(|line| line.1.strip_prefix(';')).map(str::trim)
}

pub fn is_envi(preamble: &Preamble) -> bool {
    comments(preamble).any(|comment| comment.starts_with("ENVI ") || comment.starts_with("ImageFile#"))
}

/// ENVI's layouts differ in width, so a file can be read without the comment that names its columns.
pub fn columns(width: usize) -> Option<(PairColumns, &'static str)> {
    let (coordinates, order) = match width {
        4 => ([2, 3, 0, 1], "ENVI's: target (the map or the base image), source"),
        5 => ([3, 4, 0, 1], "ENVI's: target, height, source"),
        6 => ([4, 5, 1, 2], "ENVI's: image number, target, height, source"),
        7 => ([0, 1, 4, 5], "ENVI's: source (the left image), right image, target, height"),
        _ => return None,
    };
    Some((PairColumns::at(coordinates), order))
}

/// The `projection info`, as an EPSG code where it is on WGS 84.
pub fn crs(preamble: &Preamble) -> Option<String> {
    let info = comments(preamble).find_map(|comment| comment.strip_prefix("projection info"))?;
    let info = info.trim_matches([' ', '=', '{', '}']);
    let mut words: Vec<String> = info.split(',').take(8).map(simplified).collect();
    words.retain(|word| word != "unitsmeters" && word != "unitsdegrees");
    let code = match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["arbitrary" | "pixelbased", ..] => return None,
        ["geographiclatlon", "wgs84"] => Some(4326),
        ["utm", zone, half @ ("north" | "south"), "wgs84"] => {
            let zone = zone.parse::<i32>().ok().filter(|zone| (1..=60).contains(zone));
            zone.map(|zone| zone + if half == "north" { 32600 } else { 32700 })
        }
        _ => None,
    };
    Some(code.map_or_else(|| info.to_owned(), |code| format!("EPSG:{code}")))
}

/// A file for rigorous orthorectification starts each row with the number of its image.
pub fn warn_of_several_images(layout: &PairLayout) -> Result<()> {
    if layout.columns.coordinates != [4, 5, 1, 2] || layout.columns.id == Some(0) {
        return Ok(());
    }
    let (mut first, mut other) = (None, None);
    layout.for_each_row(|line, fields| {
        if *first.get_or_insert_with(|| fields[0].clone()) != fields[0] {
            other.get_or_insert_with(|| (line, quoted(&fields[0])));
        }
        Ok(())
    })?;
    if let Some((line, image)) = other {
        host::warning(&format!(
            "line {line}: the file has points of several images, such as {image}, and one warp fits only one; the \
             option {{\"columns\": {{\"id\": 1}}}} gives each row's image as its id"
        ));
    }
    Ok(())
}
