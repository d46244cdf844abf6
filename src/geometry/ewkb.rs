//! PostGIS's extended WKB, for every geometry type.

use super::shape::check_nesting;
use super::{Geometry, Kind, Point, Shape, Vertex};
use crate::error::{Code, Error, Result};
use crate::host;

const HAS_Z: u32 = 0x8000_0000;
const HAS_M: u32 = 0x4000_0000;
pub(super) const HAS_SRID: u32 = 0x2000_0000;

/// A collection of points is the worst case: 21 bytes become a shape and two allocations.
pub(super) const TREE_BYTES_PER_BYTE: f64 = 8.0;

pub fn read(bytes: &[u8]) -> Result<Geometry> {
    host::admit(bytes.len() as f64 * TREE_BYTES_PER_BYTE, "reading this geometry")?;
    let mut input = Input { rest: bytes, big_endian: false };
    let geometry = input.geometry(0)?;
    if input.rest.is_empty() { Ok(geometry) } else { Err(malformed("bytes follow its end")) }
}

/// Little-endian EWKB.
pub fn write(geometry: &Geometry) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_shape(&mut bytes, geometry, &geometry.shape, geometry.srid);
    bytes
}

pub(super) fn malformed(why: &str) -> Error {
    Error::new(Code::Damaged, format!("malformed geometry: {why}"))
}

struct Input<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl Input<'_> {
    fn little_endian<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (head, rest) = self.rest.split_first_chunk::<N>().ok_or_else(|| malformed("it ends early"))?;
        self.rest = rest;
        let mut bytes = *head;
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn u32(&mut self) -> Result<u32> {
        self.little_endian().map(u32::from_le_bytes)
    }

    fn f64_if(&mut self, present: bool) -> Result<f64> {
        if present { self.little_endian().map(f64::from_le_bytes) } else { Ok(0.0) }
    }

    fn list<T>(&mut self, item_bytes: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.u32()? as usize;
        if count > self.rest.len() / item_bytes {
            return Err(malformed("it ends early"));
        }
        host::checkpoint();
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(read(self)?);
        }
        Ok(items)
    }

    fn geometry(&mut self, depth: usize) -> Result<Geometry> {
        check_nesting(depth)?;
        self.big_endian = match self.little_endian()? {
            [0] => true,
            [1] => false,
            _ => return Err(malformed("its byte order is unknown")),
        };
        let code = self.u32()?;
        let (has_z, has_m) = (code & HAS_Z != 0, code & HAS_M != 0);
        let srid = if code & HAS_SRID != 0 { self.u32()?.cast_signed() } else { 0 };
        let kind = kind_of(code & !(HAS_Z | HAS_M | HAS_SRID))?;
        let vertex = |input: &mut Self| {
            let at = Point::new(input.f64_if(true)?, input.f64_if(true)?);
            Ok(Vertex { at, z: input.f64_if(has_z)?, m: input.f64_if(has_m)? })
        };
        let mut shape = Shape::collection(kind, Vec::new());
        match kind {
            Kind::Point => {
                let only = vertex(self)?;
                let is_empty = only.at.x.is_nan() && only.at.y.is_nan();
                shape.paths = vec![if is_empty { Vec::new() } else { vec![only] }];
            }
            Kind::LineString | Kind::CircularString => shape.paths = vec![self.list(16, vertex)?],
            Kind::Polygon | Kind::Triangle => shape.paths = self.list(4, |input| input.list(16, vertex))?,
            _ => {
                shape.parts = self.list(9, |input| {
                    let part = input.geometry(depth + 1)?;
                    let agrees = (part.has_z, part.has_m) == (has_z, has_m);
                    if agrees { Ok(part.shape) } else { Err(malformed("its parts differ in dimension")) }
                })?;
            }
        }
        Ok(Geometry { srid, has_z, has_m, is_solid: false, shape })
    }
}

fn kind_of(code: u32) -> Result<Kind> {
    // PostGIS 3.7 has it.
    const NURBS_CURVE: u32 = 21;
    if code == NURBS_CURVE {
        return Err(Error::invalid("cannot warp a NURBS curve, whose control points do not lie on it")
            .with_hint("Convert it with ST_CurveToLine first."));
    }
    Kind::try_from(code).map_err(|_| malformed(&format!("type {code} is unknown")))
}

fn write_shape(bytes: &mut Vec<u8>, geometry: &Geometry, shape: &Shape, srid: i32) {
    let flag = |present: bool, bit: u32| if present { bit } else { 0 };
    let code =
        shape.kind as u32 | flag(geometry.has_z, HAS_Z) | flag(geometry.has_m, HAS_M) | flag(srid != 0, HAS_SRID);
    bytes.push(1);
    bytes.extend(code.to_le_bytes());
    if srid != 0 {
        bytes.extend(srid.to_le_bytes());
    }
    let count = |bytes: &mut Vec<u8>, count: usize| bytes.extend((count as u32).to_le_bytes());
    let vertex = |bytes: &mut Vec<u8>, vertex: &Vertex| {
        let extra = [(geometry.has_z, vertex.z), (geometry.has_m, vertex.m)];
        for (present, value) in [(true, vertex.at.x), (true, vertex.at.y)].into_iter().chain(extra) {
            if present {
                bytes.extend(value.to_le_bytes());
            }
        }
    };
    let path = |bytes: &mut Vec<u8>, path: &[Vertex]| {
        count(bytes, path.len());
        path.iter().for_each(|each| vertex(bytes, each));
    };
    let first_path = shape.paths.first().map_or(&[][..], Vec::as_slice);
    match shape.kind {
        Kind::Point => {
            let empty = Vertex { at: Point::new(f64::NAN, f64::NAN), z: f64::NAN, m: f64::NAN };
            vertex(bytes, first_path.first().unwrap_or(&empty));
        }
        Kind::LineString | Kind::CircularString => path(bytes, first_path),
        Kind::Polygon | Kind::Triangle => {
            count(bytes, shape.paths.len());
            shape.paths.iter().for_each(|ring| path(bytes, ring));
        }
        _ => {
            count(bytes, shape.parts.len());
            shape.parts.iter().for_each(|part| write_shape(bytes, geometry, part, 0));
        }
    }
}
