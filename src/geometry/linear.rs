//! Geometries without curves, read by `wkb` into `geo-types`, for work that needs neither Z nor M.

use super::ewkb::{self, HAS_SRID, TREE_BYTES_PER_BYTE, malformed};
use super::{Geometry, Kind, Point, signed_area};
use crate::error::{Error, Result};
use crate::host;
use geo::CoordsIter;
use geo_traits::to_geo::{ToGeoGeometry, ToGeoPoint};
use geo_traits::{GeometryCollectionTrait, GeometryTrait, GeometryType, MultiPointTrait};
use geo_types::{Coord, Geometry as Linear};
use wkb::reader::{Wkb, read_wkb};

/// A geometry as PostGIS sends it.
pub struct Ewkb {
    pub bytes: Vec<u8>,
    /// The one flag that the bytes lack.
    pub is_solid: bool,
}

impl Ewkb {
    fn word(&self, offset: usize) -> u32 {
        let word = self.bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        if self.bytes.first() == Some(&0) { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
    }

    /// `wkb` skips it.
    pub fn srid(&self) -> i32 {
        if self.word(1) & HAS_SRID == 0 { 0 } else { self.word(5).cast_signed() }
    }

    /// With its Z and M, which `geo-types` cannot hold.
    pub fn whole(&self) -> Result<Geometry> {
        Ok(Geometry { is_solid: self.is_solid, ..ewkb::read(&self.bytes)? })
    }

    /// Refuses curves, surfaces and coordinates out of range. `role` names the argument in the error.
    pub fn linear(&self, role: &str) -> Result<Linear> {
        // `wkb` masks the type code with 7, and would take a curve for something else, in a collection too.
        let may_curve = self.word(1) & 0xFF >= Kind::Collection as u32;
        if may_curve && self.whole()?.shape.has_kind(&|kind| kind as u32 > Kind::Collection as u32) {
            let message = format!("{role} must be made of points, lines and polygons, not curves or surfaces");
            return Err(
                Error::invalid(message).with_hint("Convert curves with ST_CurveToLine, and surfaces with ST_ForceSFS.")
            );
        }
        host::admit(self.bytes.len() as f64 * TREE_BYTES_PER_BYTE, "reading this geometry")?;
        let linear = convert(&read_wkb(&self.bytes).map_err(|error| malformed(&error.to_string()))?);
        linear.coords_iter().try_for_each(|coord| Point::from(coord).checked(role).map(drop))?;
        Ok(linear)
    }
}

impl From<&Geometry> for Ewkb {
    fn from(geometry: &Geometry) -> Self {
        Self { bytes: ewkb::write(geometry), is_solid: geometry.is_solid }
    }
}

/// `geo-types` has no empty point, so points become multipoints. It closes any ring that is open.
fn convert(parsed: &Wkb) -> Linear {
    host::checkpoint();
    // PostGIS takes a point for empty whatever its Z and M.
    let is_there = |p: &geo::Point| !(p.x().is_nan() && p.y().is_nan());
    match parsed.as_type() {
        GeometryType::Point(point) => Linear::MultiPoint(point.try_to_point().into_iter().filter(is_there).collect()),
        GeometryType::MultiPoint(all) => {
            Linear::MultiPoint(all.points().flat_map(|p| p.try_to_point()).filter(is_there).collect())
        }
        GeometryType::GeometryCollection(all) => Linear::GeometryCollection(all.geometries().map(convert).collect()),
        _ => parsed.to_geometry(),
    }
}

/// The features of a layer, with an empty one for each NULL.
pub fn read_layer(features: &[Option<Ewkb>], role: &str) -> Result<Vec<Linear>> {
    let empty = || Ok(Linear::GeometryCollection(Default::default()));
    features.iter().map(|feature| feature.as_ref().map_or_else(empty, |feature| feature.linear(role))).collect()
}

/// A point, a line or a ring.
pub struct Polyline {
    /// `Point`, `LineString` or `Polygon`.
    pub kind: Kind,
    pub is_hole: bool,
    pub points: Vec<Point>,
}

impl Polyline {
    /// For a ring: whether its polygon lies to the left. `geo`'s winding order is fooled by a spike.
    pub fn inside_left(&self) -> Option<bool> {
        (self.kind == Kind::Polygon).then(|| (signed_area(&self.points) > 0.0) != self.is_hole)
    }
}

/// In the order in which they are stored.
pub fn polylines(feature: &Linear) -> Vec<Polyline> {
    host::checkpoint();
    let of = |kind, is_hole, coords: &[Coord]| Polyline {
        kind,
        is_hole,
        points: coords.iter().map(|&c| c.into()).collect(),
    };
    let rings = |polygon: &geo_types::Polygon| {
        let holes = polygon.interiors().iter().map(|hole| of(Kind::Polygon, true, &hole.0));
        [of(Kind::Polygon, false, &polygon.exterior().0)].into_iter().chain(holes).collect()
    };
    match feature {
        Linear::LineString(line) => vec![of(Kind::LineString, false, &line.0)],
        Linear::MultiLineString(lines) => lines.iter().map(|line| of(Kind::LineString, false, &line.0)).collect(),
        Linear::Polygon(polygon) => rings(polygon),
        Linear::MultiPolygon(polygons) => polygons.iter().flat_map(rings).collect(),
        Linear::GeometryCollection(parts) => parts.iter().flat_map(polylines).collect(),
        points => points.coords_iter().map(|coord| of(Kind::Point, false, &[coord])).collect(),
    }
}

impl From<Coord> for Point {
    fn from(coord: Coord) -> Self {
        Self::new(coord.x, coord.y)
    }
}

impl From<Point> for Coord {
    fn from(Point { x, y }: Point) -> Self {
        Self { x, y }
    }
}
