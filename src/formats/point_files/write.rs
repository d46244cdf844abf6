//! Writes control pairs, with the fewest digits that read back as the same bits.

use super::columns::ROLES;
use super::crs;
use crate::controls::Pair;
use crate::error::{Error, Result, quoted};
use crate::host;
use crate::options::canonical_name;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Export {
    Qgis,
    Arcgis,
    Grass,
    Csv,
    Tsv,
}

const FORMATS: [(&str, Export); 5] = [
    ("qgis", Export::Qgis),
    ("arcgis", Export::Arcgis),
    ("grass", Export::Grass),
    ("csv", Export::Csv),
    ("tsv", Export::Tsv),
];

/// GRASS reads a line into 100 bytes, which also hold its end and a NUL.
const GRASS_LINE: usize = 98;

/// A row of the longest numbers, in the text and in its two copies on the way to SQL.
const BYTES_PER_ROW: f64 = 3.0 * 140.0;

pub fn write(pairs: impl Iterator<Item = Pair> + Clone, target_srid: i32, format: &str) -> Result<String> {
    let name = canonical_name(format);
    let Some(&(_, format)) = FORMATS.iter().find(|known| known.0 == name) else {
        let names = FORMATS.map(|known| known.0).join(", ");
        let message = format!("unknown format {}", quoted(format));
        return Err(Error::invalid(message).with_hint(format!("Valid formats are: {names}.")));
    };
    host::admit(pairs.clone().count() as f64 * BYTES_PER_ROW, "writing this file")?;
    let has_sigmas = pairs.clone().any(|pair| pair.sigma > 0.0);
    if has_sigmas && !matches!(format, Export::Csv | Export::Tsv) {
        host::notice(&format!("the {name} format has no place for the controls' sigmas; csv and tsv keep them"));
    }
    let delimiter = if format == Export::Csv { "," } else { "\t" };
    let mut text = match format {
        Export::Qgis => {
            let crs = crs::name(target_srid).map(|crs| format!("#CRS: {crs}\n"));
            crs.unwrap_or_default() + "mapX,mapY,sourceX,sourceY,enable\n"
        }
        Export::Arcgis => String::new(),
        Export::Grass => "# Ground Control Points File\n# source east, north; target east, north; status\n".into(),
        Export::Csv | Export::Tsv => {
            let sigma = has_sigmas.then_some("sigma");
            ["id"].iter().chain(&ROLES[..4]).chain(&sigma).copied().collect::<Vec<_>>().join(delimiter) + "\n"
        }
    };
    for (id, pair) in (1..).zip(pairs) {
        host::checkpoint();
        let [sx, sy, tx, ty] = [pair.source.x, pair.source.y, pair.target.x, pair.target.y].map(number);
        let row = match format {
            Export::Qgis => format!("{tx},{ty},{sx},{sy},1"),
            // With an id, a row could be taken for one of GRASS's.
            Export::Arcgis => format!("{sx}\t{sy}\t{tx}\t{ty}"),
            Export::Grass => format!("{sx} {sy} {tx} {ty} 1"),
            Export::Csv | Export::Tsv => {
                let sigma = has_sigmas.then(|| number(pair.sigma));
                [id.to_string(), sx, sy, tx, ty].into_iter().chain(sigma).collect::<Vec<_>>().join(delimiter)
            }
        };
        if format == Export::Grass && row.len() > GRASS_LINE {
            return Err(Error::data(format!("the control at {} needs a longer line than GRASS reads", pair.source))
                .with_hint("Round the controls, or use another format."));
        }
        text.extend([&row, "\n"]);
    }
    Ok(text)
}

fn number(value: f64) -> String {
    // `Debug` switches to exponents for extreme values, but adds ".0" to whole ones.
    let text = format!("{value:?}");
    text.strip_suffix(".0").map_or_else(|| text.clone(), str::to_owned)
}
