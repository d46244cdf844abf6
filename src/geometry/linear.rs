//! Geometries without curves, as `geo-types`, for work that needs neither Z nor M.

use super::ewkb::{self, malformed};
use super::{Geometry, Kind, Point};
use crate::error::{Error, Result};
use geo_traits::to_geo::ToGeoGeometry;

/// Refuses curves, surfaces and coordinates out of range. `role` names the argument in the error.
pub fn check(geometry: &Geometry, role: &str) -> Result<()> {
    if geometry.shape.has_kind(&|kind| kind as u32 > Kind::Collection as u32) {
        return Err(Error::invalid(format!(
            "{role} must be made of points, lines and polygons, not curves or surfaces"
        ))
        .with_hint("Convert curves with ST_CurveToLine, and surfaces with ST_ForceSFS."));
    }
    geometry.shape.points().into_iter().try_for_each(|point| point.checked(role).map(drop))
}

/// `None` if the geometry holds an empty point, which `geo-types` cannot.
pub fn to_geo(geometry: &Geometry, role: &str) -> Result<Option<geo_types::Geometry>> {
    // `wkb` masks the type code with 7, and would take a curve for something else.
    check(geometry, role)?;
    let bytes = ewkb::write(geometry);
    let parsed = wkb::reader::read_wkb(&bytes).map_err(|error| malformed(&error.to_string()))?;
    Ok(parsed.try_to_geometry())
}

impl From<geo_types::Coord> for Point {
    fn from(coord: geo_types::Coord) -> Self {
        Self::new(coord.x, coord.y)
    }
}
