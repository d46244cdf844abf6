//! GDAL's ground control points, as `-gcp` arguments and as `gdalinfo` prints them.

use super::columns::ROLES;
use super::fields::Fields;
use super::number::{DecimalMark, is_number};
use super::rows::{BYTES_PER_TEXT, Cells};
use super::table::{MAX_PREAMBLE, check_rows};
use super::text::Text;
use super::{PairRow, at_line, crs, xml};
use crate::error::{Result, quoted};
use crate::geometry::Point;
use crate::host;

/// The points of a file that is no table.
pub struct Gcps<'a> {
    text: &'a Text,
    pub rows: Vec<PairRow>,
    /// The targets'.
    pub crs: Option<String>,
}

impl<'a> Gcps<'a> {
    pub fn new(text: &'a Text) -> Self {
        Self { text, rows: Vec::new(), crs: None }
    }

    /// `coordinates` are the pixel, the line, x and y. GDAL leaves the id empty unless it is given one.
    pub fn push(&mut self, line: usize, id: &str, coordinates: [&str; 4]) -> Result<()> {
        let index = self.rows.len();
        check_rows(index + 1)?;
        if index == self.rows.capacity() {
            // The rows double, beside the file, its text and the ids taken from it.
            let bytes = 3 * index * (size_of::<PairRow>() + BYTES_PER_TEXT) + 3 * self.text.content.len();
            host::admit(bytes as f64, "reading this file")?;
        }
        let fields: Fields = coordinates.into_iter().chain([id]).map(|field| field.trim().into()).collect();
        let cells = Cells { line, fields: &fields, mark: DecimalMark::Point };
        if let Some(field) = fields[..4].iter().find(|field| field.contains(',')) {
            return Err(at_line(line, format!("{} has a comma", quoted(field)))
                .with_hint("GDAL's numbers have a decimal point."));
        }
        let [sx, sy, tx, ty] = [0, 1, 2, 3].map(|role| cells.number(role, ROLES[role]));
        let id = cells.id((!fields[4].is_empty()).then_some(4), index, self.text.is_guessed)?;
        let (source, target) = (Point::new(sx?, sy?), Point::new(tx?, ty?));
        self.rows.push(PairRow { id, source, target, enabled: true, sigma: None });
        Ok(())
    }

    /// GDAL's X is the latitude if the system's axes start with it, and `mapping` keeps their order.
    pub fn put_east_first(&mut self, mapping: &str) {
        if mapping.trim().starts_with("1,2") && self.crs.as_deref().is_some_and(crs::is_north_first) {
            self.rows.iter_mut().for_each(|row| row.target = Point::new(row.target.y, row.target.x));
        }
    }
}

/// `None` for a file in none of GDAL's own forms.
pub fn read(text: &Text) -> Result<Option<Gcps<'_>>> {
    let has_line = |test: fn(&str) -> bool| lines(&text.content).take(MAX_PREAMBLE).any(|line| test(line.1));
    if xml::is_xml(&text.content) {
        xml::read(text).map(Some)
    } else if has_line(|line| line.starts_with("GCP[") && line.contains("Id=")) {
        report(text).map(Some)
    } else if has_line(has_gcp) {
        arguments(text).map(Some)
    } else {
        Ok(None)
    }
}

/// Trimmed and numbered, without the comments of shell scripts and batch files.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_comment = |line: &str| ["#", "::", "rem ", "REM "].iter().any(|mark| line.starts_with(mark));
    (1..).zip(text.lines().map(str::trim)).inspect(|_| host::checkpoint()).filter(move |line| !is_comment(line.1))
}

/// Without quotes and the marks that continue a command. Map Warper puts commas between the numbers.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let words = line.split_whitespace().inspect(|_| host::checkpoint());
    words.map(|word| word.trim_matches(['"', '\'', ',', ';', '\\', '^', '`', '[', ']'])).filter(|word| !word.is_empty())
}

fn has_gcp(line: &str) -> bool {
    words(line).skip_while(|&word| word != "-gcp").nth(1).is_some_and(is_number)
}

/// `-gcp pixel line easting northing [height]`, alone or in a command.
fn arguments(text: &Text) -> Result<Gcps<'_>> {
    let (mut gcps, mut is_new_command, mut has_warned) = (Gcps::new(text), false, false);
    let mut words = lines(&text.content).flat_map(|(line, text)| words(text).map(move |word| (line, word))).peekable();
    while let Some((line, word)) = words.next() {
        match word {
            "-gcp" => {
                gcps.push(line, "", [(); 4].map(|()| words.next().map_or("", |word| word.1)))?;
                words.next_if(|word| is_number(word.1));
                if let Some((line, word)) = words.next_if(|word| is_number(word.1)) {
                    return Err(at_line(line, format!("{} is a sixth number after -gcp", quoted(word)))
                        .with_hint("Each -gcp takes a pixel, a line, an easting, a northing and perhaps a height."));
                }
                if is_new_command && !std::mem::replace(&mut has_warned, true) {
                    host::warning(&format!(
                        "line {line}: the file has the points of several commands, and one warp fits only one image"
                    ));
                }
            }
            "-a_srs" => gcps.crs = words.next().map(|word| word.1.to_owned()),
            _ => {
                let is_command =
                    ["gdal_translate", "gdal_edit", "ogr2ogr"].iter().any(|program| word.contains(program));
                is_new_command |= is_command && !gcps.rows.is_empty();
            }
        }
    }
    Ok(gcps)
}

/// `GCP[  0]: Id=1, Info=`, and on the next line `(pixel,line) -> (x,y,z)`.
fn report(text: &Text) -> Result<Gcps<'_>> {
    let mut gcps = Gcps::new(text);
    let mut lines = lines(&text.content);
    while let Some((line, entry)) = lines.next() {
        let Some((_, id)) = entry.strip_prefix("GCP[").and_then(|entry| entry.split_once("Id=")) else { continue };
        let (line, pair) = if entry.contains(") -> (") { (line, entry) } else { lines.next().unwrap_or((line, "")) };
        let Some((source, target)) = pair.split_once(") -> (") else {
            return Err(at_line(line, format!("{} is not of the form (pixel,line) -> (x,y,z)", quoted(pair))));
        };
        let mut source = source.rsplit('(').next().unwrap_or_default().splitn(2, ',');
        let mut target = target.trim_end_matches(')').split(',');
        let coordinates = [source.next(), source.next(), target.next(), target.next()].map(Option::unwrap_or_default);
        gcps.push(line, id.split(", Info=").next().unwrap_or_default(), coordinates)?;
    }
    if let Some((_, rest)) = text.content.split_once("GCP Projection =") {
        let system = rest.split("GCP[").next().unwrap_or_default();
        let (wkt, mapping) = system.split_once("Data axis to CRS axis mapping:").unwrap_or((system, ""));
        gcps.crs = Some(wkt.to_owned());
        gcps.put_east_first(mapping);
    }
    Ok(gcps)
}
