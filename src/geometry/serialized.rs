//! PostGIS's on-disk form, version 2, whose coordinates can be rewritten where they lie.
//!
//! Going through EWKB would cost more than most warps do. The layout is fixed, since PostGIS
//! itself must go on reading it from users' tables; any other version is left to EWKB.
//!
//! After the length word: three bytes of SRID, a byte of flags, 8 bytes of extended flags and a box
//! of floats (each if flagged), then the shape. A shape is a type and a count, followed by vertices,
//! by padded ring lengths and then vertices, or by shapes. Numbers are in the machine's byte order.

use super::{Bounds, Kind, MAX_NESTING, Point, Shape};
use crate::error::{Error, Result};

const HAS_Z: u8 = 0x01;
const HAS_M: u8 = 0x02;
const HAS_BOX: u8 = 0x04;
const HAS_EXTENDED_FLAGS: u8 = 0x10;
const VERSION_2: u8 = 0x40;
/// Among the extended flags. A surface that has it encloses a volume.
const SOLID: u64 = 1;

/// Of the bytes that follow the length word. Every version keeps the flag in one place.
pub fn has_z(bytes: &[u8]) -> bool {
    bytes.get(3).is_some_and(|flags| flags & HAS_Z != 0)
}

/// EWKB has no bit for it, so it is read from the stored form.
pub fn is_solid(bytes: &[u8]) -> bool {
    // Where version 1, which PostGIS 2 wrote, has it.
    const OLD_SOLID: u8 = 0x20;
    match bytes.get(3) {
        Some(flags) if flags & VERSION_2 == 0 => flags & OLD_SOLID != 0,
        Some(flags) if flags & HAS_EXTENDED_FLAGS != 0 => {
            bytes[4..].first_chunk().is_some_and(|&extended| u64::from_ne_bytes(extended) & SOLID != 0)
        }
        _ => false,
    }
}

/// A geometry that came from EWKB, as a solid.
pub fn to_solid(bytes: &[u8]) -> Result<Vec<u8>> {
    match bytes.split_first_chunk() {
        Some((&[high, middle, low, flags], rest)) if flags & !(HAS_Z | HAS_M | HAS_BOX) == VERSION_2 => {
            Ok([&[high, middle, low, flags | HAS_EXTENDED_FLAGS][..], &SOLID.to_ne_bytes(), rest].concat())
        }
        _ => Err(Error::invalid("this PostGIS stores solids in a form that is not known here")),
    }
}

/// Consecutive vertices.
struct Run {
    offset: usize,
    count: usize,
    /// PostGIS leaves holes out of the box.
    is_hole: bool,
}

/// Where a geometry's coordinates are. One value serves many geometries, to spare allocations.
#[derive(Default)]
pub struct Layout {
    pub srid: i32,
    /// Their box reaches beyond their vertices, and is left to PostGIS.
    pub has_arcs: bool,
    box_offset: Option<usize>,
    stride: usize,
    runs: Vec<Run>,
}

impl Layout {
    /// Surveys the bytes that follow the length word. `None` if they are not in the known form.
    pub fn scan(&mut self, bytes: &[u8]) -> Option<()> {
        let &[high, middle, low, flags] = bytes.first_chunk()?;
        if flags & !(HAS_Z | HAS_M | HAS_BOX | HAS_EXTENDED_FLAGS) != VERSION_2 {
            return None;
        }
        self.srid = i32::from_be_bytes([0, high, middle, low]);
        self.stride = 8 * (2 + (flags & (HAS_Z | HAS_M)).count_ones() as usize);
        let mut offset = if flags & HAS_EXTENDED_FLAGS != 0 { 12 } else { 4 };
        self.box_offset = (flags & HAS_BOX != 0).then_some(offset);
        if self.box_offset.is_some() {
            offset += self.stride;
        }
        self.has_arcs = false;
        self.runs.clear();
        (self.scan_shape(bytes, offset, 0)? == bytes.len()).then_some(())
    }

    /// Returns the offset of the shape's end.
    fn scan_shape(&mut self, bytes: &[u8], start: usize, depth: usize) -> Option<usize> {
        let word = |offset: usize| Some(u32::from_ne_bytes(*bytes.get(offset..)?.first_chunk()?) as usize);
        let (kind, count, body) = (word(start)?, word(start + 4)?, start + 8);
        match kind {
            // Point, line, circular string, triangle.
            1 | 2 | 8 | 14 => {
                self.has_arcs |= kind == 8;
                Some(self.add_run(body, count, false))
            }
            // Polygon.
            3 => (0..count).try_fold(body + 4 * count.next_multiple_of(2), |offset, ring| {
                Some(self.add_run(offset, word(body + 4 * ring)?, ring > 0)).filter(|&end| end <= bytes.len())
            }),
            4..=15 if depth < MAX_NESTING => {
                (0..count).try_fold(body, |offset, _| self.scan_shape(bytes, offset, depth + 1))
            }
            _ => None,
        }
    }

    fn add_run(&mut self, offset: usize, count: usize, is_hole: bool) -> usize {
        self.runs.push(Run { offset, count, is_hole });
        offset + count * self.stride
    }

    /// Replaces `points` by the vertices of the bytes last scanned.
    pub fn read(&self, bytes: &[u8], points: &mut Vec<Point>) {
        points.clear();
        for run in &self.runs {
            let own = &bytes[run.offset..][..run.count * self.stride];
            match self.stride {
                16 => points.extend(own.as_chunks::<16>().0.iter().map(get)),
                24 => points.extend(own.as_chunks::<24>().0.iter().map(get)),
                _ => points.extend(own.as_chunks::<32>().0.iter().map(get)),
            }
        }
    }

    /// Puts new vertices, their box and an SRID into a copy of the bytes last scanned.
    pub fn write(&self, bytes: &mut [u8], mut points: &[Point], srid: i32) {
        bytes[..3].copy_from_slice(&srid.to_be_bytes()[1..]);
        let mut bounds = Bounds::EMPTY;
        for run in &self.runs {
            let (own, rest) = points.split_at(run.count);
            points = rest;
            let around = match self.stride {
                16 => put::<16>(&mut bytes[run.offset..], own, bounds),
                24 => put::<24>(&mut bytes[run.offset..], own, bounds),
                _ => put::<32>(&mut bytes[run.offset..], own, bounds),
            };
            if !run.is_hole {
                bounds = around;
            }
        }
        if let Some(offset) = self.box_offset.filter(|_| !bounds.is_empty()) {
            let sides = [below(bounds.min.x), -below(-bounds.max.x), below(bounds.min.y), -below(-bounds.max.y)];
            bytes[offset..offset + 16].copy_from_slice(sides.map(f32::to_ne_bytes).as_flattened());
        }
    }
}

/// Most rows are one point, line or ring in two dimensions, perhaps as the only part of a multi-geometry.
/// Their trees are made from `points` at a fifth of the cost of EWKB. `bytes` have passed [`Layout::scan`].
pub fn single_path(bytes: &[u8], points: &[Point]) -> Option<Shape> {
    let body = match *bytes.get(3)? {
        VERSION_2 => bytes.get(4..)?,
        flags if flags == VERSION_2 | HAS_BOX => bytes.get(20..)?,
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

#[inline]
fn get<const STRIDE: usize>(vertex: &[u8; STRIDE]) -> Point {
    let numbers = vertex.as_chunks().0;
    Point::new(f64::from_ne_bytes(numbers[0]), f64::from_ne_bytes(numbers[1]))
}

/// Writes the points, and returns `bounds` widened to hold them.
#[inline]
fn put<const STRIDE: usize>(bytes: &mut [u8], points: &[Point], mut bounds: Bounds) -> Bounds {
    for (vertex, &point) in bytes.as_chunks_mut::<STRIDE>().0.iter_mut().zip(points) {
        vertex[..8].copy_from_slice(&point.x.to_ne_bytes());
        vertex[8..16].copy_from_slice(&point.y.to_ne_bytes());
        bounds = bounds.including(point);
    }
    bounds
}

/// The largest float that is not above `value`, which is in range.
#[inline]
fn below(value: f64) -> f32 {
    let nearest = value as f32;
    std::hint::select_unpredictable(f64::from(nearest) <= value, nearest, nearest.next_down())
}
