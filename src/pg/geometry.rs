//! Geometries as PostgreSQL has them, and the one warp that rewrites them where they lie.

use super::catalog::SqlType;
use super::varlena::{Bytes, check_size, varlena};
use crate::apply::{Treatment, warp_geometry};
use crate::error::Result;
use crate::geometry::serialized::{self, Layout};
use crate::geometry::{Ewkb, Geometry, Point, ewkb};
use crate::host;
use crate::model::Model;
use pgrx::pg_sys::{self, Datum, InvalidOid};
use std::cell::Cell;

/// Past this size a geometry is worth a check of the memory limit, and its buffers are not kept.
const LARGE_BYTES: usize = 1 << 16;

/// Where a geometry's vertices are, and the vertices.
type Buffers = (Layout, Vec<Point>);

thread_local! {
    /// They serve row after row.
    static BUFFERS: Cell<Option<Box<Buffers>>> = const { Cell::new(None) };
}

/// Not to be kept past the call.
#[derive(Clone, Copy)]
pub struct StoredGeometry {
    pub datum: Datum,
    pub bytes: Bytes,
}

impl StoredGeometry {
    /// # Safety
    /// `datum` is a geometry.
    #[inline]
    pub unsafe fn of(datum: Datum) -> Self {
        // SAFETY: that is of variable length.
        Self { datum, bytes: unsafe { Bytes::of(datum) } }
    }

    pub fn new(geometry: &Geometry) -> Result<Self> {
        geometry.shape.check_well_formed()?;
        let mut bytes = ewkb::write(geometry);
        check_size(bytes.len())?;
        let length = bytes.len() as i32;
        // A receive function may look at the byte after its message.
        bytes.push(0);
        let mut message =
            pg_sys::StringInfoData { data: bytes.as_mut_ptr().cast(), len: length, maxlen: length + 1, cursor: 0 };
        let (sql_type, mut receive, mut parameter) = (SqlType::Geometry.oid()?, InvalidOid, InvalidOid);
        // SAFETY: the type's own receive function reads EWKB.
        let stored = unsafe {
            pg_sys::getTypeBinaryInputInfo(sql_type, &raw mut receive, &raw mut parameter);
            Self::of(pg_sys::OidReceiveFunctionCall(receive, &raw mut message, parameter, -1))
        };
        if geometry.is_solid { Self::copy_of(&serialized::to_solid(&stored.bytes)?, |_| ()) } else { Ok(stored) }
    }

    /// `bytes` are those of a geometry, and `edit` leaves them so.
    #[inline]
    fn copy_of(bytes: &[u8], edit: impl FnOnce(&mut [u8])) -> Result<Self> {
        let (datum, copy) = varlena(bytes)?;
        edit(copy);
        // SAFETY: as above.
        Ok(unsafe { Self::of(datum) })
    }

    /// Runs `work` on the vertices, if the bytes are in the known form.
    #[inline]
    fn in_place<T>(
        &self,
        purpose: &str,
        work: impl FnOnce(&Layout, &mut Vec<Point>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let is_large = self.bytes.len() > LARGE_BYTES;
        if is_large {
            host::admit(5.0 * self.bytes.len() as f64, purpose)?;
        }
        let mut buffers = BUFFERS.take().unwrap_or_default();
        let (layout, points) = &mut *buffers;
        let result = layout.scan(&self.bytes).map_or(Ok(None), |()| {
            layout.read(&self.bytes, points);
            work(layout, points)
        });
        BUFFERS.set((!is_large).then_some(buffers));
        result
    }

    /// EWKB passes a point at NaN as an empty one.
    pub fn sent(&self) -> Result<Ewkb> {
        let (sql_type, mut send, mut is_varlena) = (SqlType::Geometry.oid()?, InvalidOid, false);
        // SAFETY: the type's own send function gives EWKB.
        let bytes = unsafe {
            pg_sys::getTypeBinaryOutputInfo(sql_type, &raw mut send, &raw mut is_varlena);
            Bytes::of(pg_sys::OidSendFunctionCall(send, self.datum).into())
        };
        host::admit(bytes.len() as f64, "reading this geometry")?;
        Ok(Ewkb { bytes: bytes.to_vec(), is_solid: serialized::is_solid(&self.bytes) })
    }

    pub fn read(&self) -> Result<Geometry> {
        self.sent()?.whole()
    }

    /// Refuses vertices that are out of range.
    pub fn read_checked(&self) -> Result<Geometry> {
        let check = |points: &[Point]| points.iter().try_for_each(|p| p.checked("vertex").map(drop));
        let simple = self.in_place("reading this geometry", |layout, points| {
            check(points)?;
            Ok(Some(serialized::single_path(&self.bytes, points).map(|shape| Geometry::planar(layout.srid, shape))))
        })?;
        match simple {
            Some(simple) => simple.map_or_else(|| self.read(), Ok),
            None => self.read().and_then(|geometry| check(&geometry.shape.points()).map(|()| geometry)),
        }
    }

    /// The SRID and the vertices, which may be out of range.
    pub fn vertices(&self) -> Result<(i32, Vec<Point>)> {
        let known = self.in_place("reading this geometry", |layout, points| Ok(Some((layout.srid, points.clone()))))?;
        known.map_or_else(|| self.read().map(|geometry| (geometry.srid, geometry.shape.points())), Ok)
    }

    /// A copy with the SRID `srid`, and the vertices as `edit` leaves them. `None` unless that can be done in place.
    #[inline]
    fn rewritten(&self, srid: i32, edit: impl FnOnce(i32, &mut Vec<Point>) -> Result<()>) -> Result<Option<Self>> {
        self.in_place("warping this geometry", |layout, points| {
            if layout.has_arcs {
                return Ok(None);
            }
            edit(layout.srid, points)?;
            Self::copy_of(&self.bytes, |copy| layout.write(copy, points, srid)).map(Some)
        })
    }

    /// `warp.apply`. A geometry whose SRID is `stamp` is taken to be in source coordinates.
    #[inline]
    pub fn warped(&self, model: &Model, treatment: Treatment, stamp: Option<i32>) -> Result<Self> {
        let unstamped = |srid: i32| if Some(srid) == stamp { model.source_srid } else { srid };
        let warp = |srid: i32, points: &mut Vec<Point>| {
            model.check_srid(unstamped(srid)).and_then(|()| treatment.warp(model, points))
        };
        if treatment.is_plain()
            && let Some(warped) = self.rewritten(model.target_srid, warp)?
        {
            return Ok(warped);
        }
        let mut before = self.read_checked()?;
        let srid = before.srid;
        before.srid = unstamped(srid);
        let after = warp_geometry(&before, model, treatment)?;
        if after.srid == srid && after.shape == before.shape {
            Self::copy_of(&self.bytes, |_| ())
        } else {
            Self::new(&after)
        }
    }

    /// With the vertices and SRID of `after`, byte for byte as [`Self::warped`] gives it.
    pub fn moved_to(&self, after: &Geometry) -> Result<Self> {
        let moved = self.rewritten(after.srid, |_, points| {
            points.clear();
            after.shape.for_each_path(&mut |_, path| points.extend(path.iter().map(|vertex| vertex.at)));
            Ok(())
        })?;
        moved.map_or_else(|| Self::new(after), Ok)
    }
}
