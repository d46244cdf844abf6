//! Coordinate systems of longitude and latitude.

use super::Point;
use crate::codec::{Reader, Writer, ensure};
use crate::error::Result;
use std::f64::consts::TAU;

/// An ellipsoid, and the unit of the angles on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geographic {
    /// In metres.
    pub semi_major: f64,
    pub flattening: f64,
    /// A full circle: 360 for degrees, 400 for grads.
    pub turn: f64,
}

/// The systems of a fit's sources and targets. `None` is a plane.
pub type Systems = [Option<Geographic>; 2];

impl Geographic {
    pub const WGS84: Self = Self { semi_major: 6_378_137.0, flattening: 1.0 / 298.257_223_563, turn: 360.0 };

    /// From a row of `spatial_ref_sys`. `None` unless it defines a geographic system.
    pub fn from_definition(wkt: &str, proj: &str) -> Option<Self> {
        let wkt = without_names(wkt);
        let find = |keywords: &[&str]| keywords.iter().filter_map(|keyword| wkt.find(keyword)).min();
        // A projected system holds its geographic one, and so does a compound system.
        let Some(start) = find(&["GEOGCS[", "GEOGCRS[", "GEOGRAPHICCRS[", "CS[ELLIPSOIDAL"]) else {
            let is_angular = |word: &str| ["longlat", "latlong", "lonlat", "latlon"].contains(&word);
            return proj.split([' ', '=']).any(is_angular).then_some(Self::WGS84);
        };
        if find(&["PROJCS[", "PROJCRS[", "PROJECTEDCRS["]).is_some_and(|projected| projected < start) {
            return None;
        }
        let number =
            |keywords: &[&str], place: usize| wkt[find(keywords)?..].split([',', ']']).nth(place)?.parse::<f64>().ok();
        let ellipsoid = |place: usize| number(&["SPHEROID[", "ELLIPSOID["], place);
        // The unit is printed to some 15 digits, and a circle is a whole number of any but radians.
        let turn = number(&[",UNIT[", "ANGLEUNIT["], 1 + usize::from(find(&["ANGLEUNIT["]).is_none()));
        let turn = turn.map_or(360.0, |radians| if radians < 0.5 { (TAU / radians).round() } else { TAU / radians });
        let system = Self {
            semi_major: ellipsoid(1).unwrap_or(Self::WGS84.semi_major),
            flattening: ellipsoid(2)
                .map_or(Self::WGS84.flattening, |inverse| if inverse > 0.0 { 1.0 / inverse } else { 0.0 }),
            turn,
        };
        system.is_sound().then_some(system)
    }

    /// The bounds are wide enough for any body that has been mapped.
    fn is_sound(&self) -> bool {
        (1.0..=1e10).contains(&self.semi_major)
            && (0.0..=0.5).contains(&self.flattening)
            && (1.0..=1e10).contains(&self.turn)
    }

    /// Whether a point could be a longitude and a latitude.
    pub fn admits(&self, p: Point) -> bool {
        p.x.abs() <= 2.0 * self.turn && p.y.abs() <= self.turn / 4.0
    }

    /// The radians in one unit.
    pub fn radians(&self) -> f64 {
        TAU / self.turn
    }

    pub fn eccentricity_squared(&self) -> f64 {
        self.flattening * (2.0 - self.flattening)
    }

    /// The metres in one unit of longitude, and in one of latitude, at a latitude.
    pub fn metres(&self, latitude: f64) -> [f64; 2] {
        let ((sine, cosine), e2) = (libm::sincos(latitude * self.radians()), self.eccentricity_squared());
        let prime_vertical = self.semi_major / (1.0 - e2 * sine * sine).sqrt();
        [cosine, (1.0 - e2) / (1.0 - e2 * sine * sine)].map(|factor| factor * prime_vertical * self.radians())
    }

    /// The same meridian as `longitude`, within half a turn of `near`. One that is so already keeps its bits.
    #[inline]
    pub fn unwrap(&self, longitude: f64, near: f64) -> f64 {
        let gap = longitude - near;
        if gap.abs() <= 0.5 * self.turn { longitude } else { longitude - (gap / self.turn).round() * self.turn }
    }

    pub fn write(system: Option<Self>, out: &mut Writer) {
        out.flag(system.is_some());
        system.iter().flat_map(|own| [own.semi_major, own.flattening, own.turn]).for_each(|value| out.f64(value));
    }

    pub fn read(input: &mut Reader) -> Result<Option<Self>> {
        if !input.flag()? {
            return Ok(None);
        }
        let system = Self { semi_major: input.f64()?, flattening: input.f64()?, turn: input.f64()? };
        ensure(system.is_sound(), "its ellipsoid is malformed")?;
        Ok(Some(system))
    }
}

/// Well-known text in capitals and square brackets, without spaces or quoted names, which could hold anything.
fn without_names(wkt: &str) -> String {
    let bare = wkt.split('"').step_by(2).flat_map(str::chars).filter(|c| !c.is_whitespace());
    bare.collect::<String>().to_ascii_uppercase().replace('(', "[").replace(')', "]")
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARIS: &str = r#"GEOGCS["NTF (Paris)",DATUM["NTF",SPHEROID["Clarke 1880, IGN",6378249.2,293.4660212936269]],
        PRIMEM["Paris",2.33722917],UNIT["grad",0.01570796326794897,AUTHORITY["EPSG","9105"]]]"#;

    #[test]
    fn definitions_give_their_ellipsoid_and_unit() {
        let read = |wkt: &str| Geographic::from_definition(wkt, "");
        let paris = Geographic { semi_major: 6_378_249.2, flattening: 1.0 / 293.466_021_293_626_9, turn: 400.0 };
        assert_eq!(read(PARIS), Some(paris));
        assert_eq!(read(&format!(r#"COMPD_CS["with heights",{PARIS},VERT_CS["NGF",UNIT["metre",1]]]"#)), Some(paris));
        assert_eq!(read(&format!(r#"PROJCS["Lambert",{PARIS},UNIT["metre",1]]"#)), None);
        let sphere = r#"GEOGCRS["Moon",DATUM["Moon",ELLIPSOID["Moon",1737400,0,LENGTHUNIT["metre",1]]],
            CS[ellipsoidal,2],ANGLEUNIT["degree",0.0174532925199433]]"#;
        assert_eq!(read(sphere), Some(Geographic { semi_major: 1_737_400.0, flattening: 0.0, turn: 360.0 }));
        assert_eq!(Geographic::from_definition("", "+proj=longlat +datum=WGS84"), Some(Geographic::WGS84));
        assert_eq!(Geographic::from_definition(r#"LOCAL_CS["GEOGCS["]"#, "+proj=utm +zone=32"), None);
    }
}
