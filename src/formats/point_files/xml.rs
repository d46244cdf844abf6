//! Control points in a VRT or an `.aux.xml`: GDAL's `GCPList`, and the `SourceGCPs` and `TargetGCPs` of ArcGIS.

use super::gdal::Gcps;
use super::text::Text;
use super::{at_line, foreign};
use crate::error::{Code, Error, Result};
use crate::host;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

/// The worst cases are `<a>`, for which the parser keeps a name and its place, and `<Double>0</Double>`.
const MEMORY_PER_BYTE: f64 = 8.0;

pub fn is_xml(text: &str) -> bool {
    let text = text.trim();
    text.starts_with('<')
        && (text.ends_with('>') || ["<?xml", "<VRT", "<PAM", "<GCP"].iter().any(|start| text.starts_with(start)))
}

/// What ArcGIS writes: the x and y of all sources, and then of all targets.
#[derive(Default)]
struct GcpList<'a> {
    /// Each number with its line.
    sides: [Vec<(usize, &'a str)>; 2],
    wkid: Option<&'a str>,
}

pub fn read(text: &Text) -> Result<Gcps<'_>> {
    let content = text.content.as_str();
    host::admit(content.len() as f64 * MEMORY_PER_BYTE, "reading this file")?;
    let (mut reader, mut gcps, mut links) = (Reader::from_str(content), Gcps::new(text), GcpList::default());
    let (mut root, mut mapping, mut side, mut depth) = (None, String::new(), None, 0);
    let (mut line, mut counted) = (1, 0);
    loop {
        host::checkpoint();
        let event = reader.read_event();
        let end = (reader.buffer_position() as usize).clamp(counted, content.len());
        line += content.as_bytes()[counted..end].iter().filter(|&&byte| byte == b'\n').count();
        counted = end;
        let element = match event.map_err(|error| malformed(line, error))? {
            Event::Start(element) => {
                depth += 1;
                element
            }
            Event::Empty(element) => element,
            Event::End(end) => {
                depth -= 1;
                side = side.filter(|_| !end.local_name().into_inner().ends_with("GCPs"));
                continue;
            }
            Event::Eof if depth > 0 => return Err(malformed(line, "it ends within an element")),
            Event::Eof => break,
            _ => continue,
        };
        let name = element.local_name().into_inner();
        let value = || content.get(end..).and_then(|rest| rest.split('<').next()).unwrap_or_default();
        root.get_or_insert_with(|| name.to_owned());
        match name {
            "GCPList" if !gcps.rows.is_empty() => return Err(second_list(line)),
            "SourceGCPs" if !links.sides[0].is_empty() => return Err(second_list(line)),
            "GCPList" => {
                let [projection, axes] = attributes(&element, ["Projection", "dataAxisToSRSAxisMapping"], line)?;
                (gcps.crs, mapping) = (Some(projection), axes);
            }
            "GCP" => {
                let [id, coordinates @ ..] = &attributes(&element, ["Id", "Pixel", "Line", "X", "Y"], line)?;
                gcps.push(line, id, coordinates.each_ref().map(String::as_str))?;
            }
            "SourceGCPs" | "TargetGCPs" => side = Some(usize::from(name == "TargetGCPs")),
            "Double" => side.into_iter().for_each(|side: usize| links.sides[side].push((line, value()))),
            // The second is the EPSG code, where the first is an older one of Esri's.
            "WKID" | "LatestWKID" => links.wkid = Some(value()),
            _ => {}
        }
    }
    gcps.put_east_first(&mapping);
    if gcps.rows.is_empty() {
        links.add_to(&mut gcps)?;
    }
    if gcps.rows.is_empty() { Err(foreign::xml(&root.unwrap_or_default()).refusal()) } else { Ok(gcps) }
}

impl GcpList<'_> {
    fn add_to(&self, gcps: &mut Gcps) -> Result<()> {
        let [sources, targets] = &self.sides;
        if sources.len() != targets.len() || sources.len() % 2 == 1 {
            let message = format!("SourceGCPs has {} numbers, and TargetGCPs has {}", sources.len(), targets.len());
            return Err(Error::new(Code::File, message).with_hint("Both must have an x and a y for each point."));
        }
        gcps.crs = self.wkid.map(|wkid| format!("ESRI:{wkid}"));
        sources.chunks(2).zip(targets.chunks(2)).try_for_each(|(source, target)| {
            host::checkpoint();
            gcps.push(source[0].0, "", [source[0].1, source[1].1, target[0].1, target[1].1])
        })
    }
}

/// The values of these attributes, empty where one is absent. GDAL ignores the case of their names.
fn attributes<const N: usize>(element: &BytesStart, names: [&str; N], line: usize) -> Result<[String; N]> {
    let mut values = [const { String::new() }; N];
    for attribute in element.attributes().with_checks(false) {
        host::checkpoint();
        let attribute = attribute.map_err(|error| malformed(line, error))?;
        if let Some(index) = names.iter().position(|name| name.eq_ignore_ascii_case(attribute.key.into_inner())) {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| malformed(line, error))?;
            values[index] = value.into_owned();
        }
    }
    Ok(values)
}

fn malformed(line: usize, why: impl std::fmt::Display) -> Error {
    at_line(line, format!("the XML is not well formed: {:.200}", why.to_string()))
}

fn second_list(line: usize) -> Error {
    at_line(line, "the file has a second list of control points").with_hint("Keep the list of one image only.")
}
