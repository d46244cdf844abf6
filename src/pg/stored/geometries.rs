//! Reads and writes many geometries, looking the type up once.

use super::array::contents;
use super::catalog::{self, Function};
use crate::error::Result;
use crate::geometry::serialized::{Layout, is_solid, single_path};
use crate::geometry::{Geometry, Point, ewkb};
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
        Ok(Geometry { is_solid: is_solid(&bytes), ..geometry })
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
