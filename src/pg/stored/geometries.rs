//! Reads and writes many geometries, looking the type up once.

use super::array::contents;
use super::catalog::{self, Function};
use crate::error::Result;
use crate::geometry::serialized::Layout;
use crate::geometry::{Geometry, Kind, Point, Shape, ewkb};
use crate::host;
use crate::pg::call::Datum;
use crate::pg::value::{Value, varlena};
use pgrx::pg_sys::{self, Oid};

pub struct Geometries {
    pub sql_type: Oid,
    send: Function,
    layout: Layout,
    points: Vec<Point>,
}

impl Geometries {
    pub fn new() -> Result<Self> {
        let sql_type = catalog::geometry_type()?;
        let (mut send, mut is_varlena) = (pg_sys::InvalidOid, false);
        // SAFETY: it only reads the catalog.
        unsafe { pg_sys::getTypeBinaryOutputInfo(sql_type, &raw mut send, &raw mut is_varlena) };
        Ok(Self { sql_type, send: Function::new(send), layout: Layout::default(), points: Vec::new() })
    }

    /// Refuses vertices that are out of range.
    ///
    /// # Safety
    /// `datum` is a geometry.
    pub unsafe fn read(&mut self, datum: Datum) -> Result<Geometry> {
        let check = |points: &[Point]| points.iter().try_for_each(|p| p.checked("vertex").map(drop));
        // SAFETY: as above.
        let bytes = unsafe { contents(datum) }?;
        host::admit(5.0 * bytes.len() as f64, "reading this geometry")?;
        let is_known = self.layout.scan(&bytes).is_some();
        if is_known {
            // EWKB would pass a point at NaN as an empty one.
            self.layout.read(&bytes, &mut self.points);
            check(&self.points)?;
            if let Some(shape) = single_path(&bytes, &self.points) {
                return Ok(Geometry::planar(self.layout.srid, shape));
            }
        }
        // SAFETY: the send function gives EWKB.
        let geometry = ewkb::read(unsafe { pgrx::varlena_to_byte_slice(self.send.call(datum).cast_mut_ptr()) })?;
        if !is_known {
            check(&geometry.shape.points())?;
        }
        Ok(geometry)
    }

    pub fn write(&self, geometry: Geometry) -> Result<Datum> {
        // SAFETY: the type is geometry, whose input is never NULL.
        Ok(unsafe { Value::Geometry(geometry).into_datum(|| self.sql_type) }?.unwrap_or(Datum::null()))
    }

    /// `source` with the vertices and SRID of `after`, byte for byte as `warp.apply` gives it.
    ///
    /// # Safety
    /// `source` is a geometry.
    pub unsafe fn rewrite(&mut self, source: Datum, after: &Geometry) -> Result<Datum> {
        // SAFETY: as above.
        let bytes = unsafe { contents(source) }?;
        if self.layout.scan(&bytes).is_none() || self.layout.has_arcs {
            return self.write(after.clone());
        }
        self.points.clear();
        after.shape.for_each_path(&mut |_, path| self.points.extend(path.iter().map(|vertex| vertex.at)));
        let (warped, copy) = varlena(&bytes)?;
        self.layout.write(copy, &self.points, after.srid);
        Ok(warped)
    }
}

/// Most rows are one point, line or ring in two dimensions, perhaps as the only part of a multi-geometry.
/// Their trees are made from `points` at a fifth of the cost of EWKB. `bytes` have passed [`Layout::scan`].
fn single_path(bytes: &[u8], points: &[Point]) -> Option<Shape> {
    // Version 2 with no other flag, or with that of a box of four floats.
    let body = match bytes.get(3)? {
        0x40 => bytes.get(4..)?,
        0x44 => bytes.get(20..)?,
        _ => return None,
    };
    let word = |position: usize| body.as_chunks().0.get(position).copied().map(u32::from_ne_bytes);
    let path = |start: usize| {
        let kind = match (word(start)?, word(start + 1)?) {
            (1, 1) => Kind::Point,
            (2, 1..) => Kind::LineString,
            (3, 1) => Kind::Polygon,
            _ => return None,
        };
        Some(Shape { kind, ..Shape::line(points.iter().copied()) })
    };
    let kind = match (word(0)?, word(1)?) {
        (4, 1) => Kind::MultiPoint,
        (5, 1) => Kind::MultiLineString,
        (6, 1) => Kind::MultiPolygon,
        _ => return path(0),
    };
    Some(Shape::collection(kind, vec![path(2)?]))
}
