//! Writes control pairs, with the fewest digits that read back as the same bits.

use super::columns::ROLES;
use super::{FORMATS, Format, crs};
use crate::controls::Pair;
use crate::error::{Error, Result, quoted};
use crate::host;
use crate::options::canonical_name;
use crate::statistics::shortest;

/// GRASS reads a line into 100 bytes, which also hold its end and a NUL.
const GRASS_LINE: usize = 98;

/// A row of the longest numbers, in the text and in its two copies on the way to SQL.
const BYTES_PER_ROW: f64 = 3.0 * 140.0;

pub fn write(pairs: impl Iterator<Item = Pair> + Clone, target_srid: i32, format: &str) -> Result<String> {
    let name = canonical_name(format);
    let mut written = FORMATS.into_iter().filter(|known| !matches!(known.1, Format::Gdal | Format::Envi));
    let names = written.clone().map(|known| known.0).collect::<Vec<_>>().join(", ");
    let Some((_, format)) = written.find(|known| known.0 == name) else {
        let message = format!("unknown format {}", quoted(format));
        return Err(Error::invalid(message).with_hint(format!("Valid formats are: {names}.")));
    };
    host::admit(pairs.clone().count() as f64 * BYTES_PER_ROW, "writing this file")?;
    let has_sigmas = pairs.clone().any(|pair| pair.sigma > 0.0);
    if has_sigmas && format != Format::Table {
        host::notice(&format!("the {name} format has no place for the controls' sigmas; csv and tsv keep them"));
    }
    let delimiter = if name == "csv" { "," } else { "\t" };
    let mut text = match format {
        Format::Qgis => {
            let crs = crs::name(target_srid).map(|crs| format!("#CRS: {crs}\n"));
            crs.unwrap_or_default() + "mapX,mapY,sourceX,sourceY,enable\n"
        }
        Format::Arcgis => String::new(),
        Format::Grass => "# Ground Control Points File\n# source east, north; target east, north; status\n".into(),
        _ => {
            let sigma = has_sigmas.then_some("sigma");
            ["id"].iter().chain(&ROLES[..4]).chain(&sigma).copied().collect::<Vec<_>>().join(delimiter) + "\n"
        }
    };
    for (id, pair) in (1..).zip(pairs) {
        host::checkpoint();
        let [sx, sy, tx, ty] = [pair.source.x, pair.source.y, pair.target.x, pair.target.y].map(shortest);
        let row = match format {
            Format::Qgis => format!("{tx},{ty},{sx},{sy},1"),
            // With an id, a row could be taken for one of GRASS's.
            Format::Arcgis => format!("{sx}\t{sy}\t{tx}\t{ty}"),
            Format::Grass => format!("{sx} {sy} {tx} {ty} 1"),
            _ => {
                let sigma = has_sigmas.then(|| shortest(pair.sigma));
                [id.to_string(), sx, sy, tx, ty].into_iter().chain(sigma).collect::<Vec<_>>().join(delimiter)
            }
        };
        if format == Format::Grass && row.len() > GRASS_LINE {
            return Err(Error::data(format!("the control at {} needs a longer line than GRASS reads", pair.source))
                .with_hint("Round the controls, or use another format."));
        }
        text.extend([&row, "\n"]);
    }
    Ok(text)
}
