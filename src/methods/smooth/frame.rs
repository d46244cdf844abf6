//! The centred and scaled coordinates in which systems are solved.

use crate::codec::{Reader, Writer, ensure};
use crate::error::Result;
use crate::geometry::{Bounds, MAX_COORDINATE, Point};

/// Half the least extent that controls may have, rounded down to a power of two.
const MIN_UNIT: f64 = 1.0 / (1u64 << 51) as f64;

/// The unit is a power of two and the origin a round multiple of it, so that going to the frame
/// seldom rounds, and controls a hair apart stay apart.
#[derive(Clone, Copy)]
pub struct Frame {
    pub origin: Point,
    pub unit: f64,
    per_unit: f64,
}

impl Frame {
    /// About the largest squared distance between two centres.
    pub const DIAGONAL_SQUARED: f64 = 8.0;

    pub fn around(bounds: Bounds) -> Self {
        let unit = if bounds.extent() > 0.0 { libm::ldexp(0.5, libm::frexp(bounds.extent()).1) } else { 1.0 };
        let unit = unit.max(MIN_UNIT);
        let grid = unit / 64.0;
        let [x, y] = bounds.centre().to_array().map(|value| (value / grid).round() * grid);
        Self { origin: Point::new(x, y), unit, per_unit: 1.0 / unit }
    }

    #[inline]
    pub fn local(&self, p: Point) -> Point {
        (p - self.origin) * self.per_unit
    }

    pub fn centres(&self, sources: &[Point]) -> Vec<Point> {
        sources.iter().map(|&source| self.local(source)).collect()
    }

    pub fn write(&self, out: &mut Writer) {
        out.point(self.origin);
        out.f64(self.unit);
    }

    /// `bounds` are those of the sources, which the frame must suit.
    pub fn read(input: &mut Reader, bounds: Bounds) -> Result<Self> {
        let (origin, unit) = (input.point()?, input.f64()?);
        let frame = Self { origin, unit, per_unit: 1.0 / unit };
        let is_near = |corner: &Point| frame.local(*corner).norm() <= 2.0;
        let sound = (MIN_UNIT..=4.0 * MAX_COORDINATE).contains(&unit) && bounds.corners().iter().all(is_near);
        ensure(sound, "its frame does not hold its controls")?;
        Ok(frame)
    }
}
