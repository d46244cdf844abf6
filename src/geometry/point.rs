//! A position or a shift in the plane.

use crate::codec::{Reader, Writer, ensure};
use crate::error::{Code, Error, Result};
use crate::statistics::shortest;
use derive_more::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};
use std::fmt;

/// The largest coordinate accepted. The Earth in micrometres fits, and so does the fourth power
/// of any distance, which the Delaunay predicates need.
pub const MAX_COORDINATE: f64 = 1e15;

#[derive(Clone, Copy, Debug, Default, PartialEq, Add, AddAssign, Sub, SubAssign, Neg, Mul, Div)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub const ZERO: Self = Self::new(0.0, 0.0);

    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    pub fn dot(self, other: Self) -> f64 {
        self.x * other.x + self.y * other.y
    }

    pub fn cross(self, other: Self) -> f64 {
        self.x * other.y - self.y * other.x
    }

    /// Turned a quarter to the left.
    pub fn perpendicular(self) -> Self {
        Self::new(-self.y, self.x)
    }

    /// The product as complex numbers.
    #[inline]
    pub fn times(self, other: Self) -> Self {
        other * self.x + other.perpendicular() * self.y
    }

    /// The same, with the conjugate of `self`.
    #[inline]
    pub fn conjugate_times(self, other: Self) -> Self {
        Self::new(self.dot(other), self.cross(other))
    }

    /// The quotient as complex numbers.
    #[inline]
    pub fn over(self, divisor: Self) -> Self {
        divisor.conjugate_times(self) / divisor.norm_squared()
    }

    pub fn norm_squared(self) -> f64 {
        self.dot(self)
    }

    pub fn norm(self) -> f64 {
        self.norm_squared().sqrt()
    }

    pub fn distance(self, other: Self) -> f64 {
        (self - other).norm()
    }

    pub fn lerp(self, other: Self, t: f64) -> Self {
        self + (other - self) * t
    }

    /// Where on the segment from `a` (0) to `b` (1) the nearest point lies.
    pub fn along(self, a: Self, b: Self) -> f64 {
        let length_squared = (b - a).norm_squared();
        if length_squared > 0.0 { ((self - a).dot(b - a) / length_squared).clamp(0.0, 1.0) } else { 0.0 }
    }

    pub fn distance_to_segment(self, a: Self, b: Self) -> f64 {
        (self - a).distance((b - a) * self.along(a, b))
    }

    /// Equal for equal points: −0 and 0 are one place.
    pub fn key(self) -> (u64, u64) {
        ((self.x + 0.0).to_bits(), (self.y + 0.0).to_bits())
    }

    /// A hash of its bits, below `slots`. That is a power of two above 1.
    #[inline]
    pub fn slot(self, slots: usize) -> usize {
        const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (self.x.to_bits() ^ self.y.to_bits().rotate_right(32)).wrapping_mul(GOLDEN);
        (mixed >> (u64::BITS - slots.ilog2())) as usize
    }

    /// Orders by x, then y.
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        (self.x + 0.0).total_cmp(&(other.x + 0.0)).then((self.y + 0.0).total_cmp(&(other.y + 0.0)))
    }

    pub fn is_in_range(self) -> bool {
        (self.x.abs() <= MAX_COORDINATE) & (self.y.abs() <= MAX_COORDINATE)
    }

    /// The point, unless it is NaN, infinite or past [`MAX_COORDINATE`]. `role` names it in the error.
    #[inline]
    pub fn checked(self, role: &str) -> Result<Self> {
        if self.is_in_range() { Ok(self) } else { Err(self.out_of_range(role)) }
    }

    #[cold]
    fn out_of_range(self, role: &str) -> Error {
        Error::new(Code::Range, format!("{role} {self} is out of range"))
            .with_hint(format!("Coordinates must be finite, and at most {MAX_COORDINATE:e} in magnitude."))
    }

    /// To nine digits, for a message about a place that is no vertex.
    #[must_use]
    pub fn rounded(self) -> Self {
        let [x, y] = self.to_array().map(|value| format!("{value:.8e}").parse().unwrap_or(value));
        Self::new(x, y)
    }

    pub fn to_array(self) -> [f64; 2] {
        [self.x, self.y]
    }
}

/// Without an early exit, so that it vectorises.
#[inline]
pub fn all_in_range(points: &[Point]) -> bool {
    points.iter().fold(true, |all, p| all & p.is_in_range())
}

/// Twice the signed area of a triangle, positive if anticlockwise. The sign is exact.
#[inline]
pub fn orientation(a: Point, b: Point, c: Point) -> f64 {
    let coord = |p: Point| robust::Coord { x: p.x, y: p.y };
    robust::orient2d(coord(a), coord(b), coord(c))
}

/// The area of a ring, closed or not; positive if anticlockwise.
pub fn signed_area(ring: &[Point]) -> f64 {
    ring.windows(2).map(|ends| (ends[0] - ring[0]).cross(ends[1] - ring[0])).sum::<f64>() / 2.0
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", shortest(self.x), shortest(self.y))
    }
}

/// From +0, where that of `f64` starts from −0.
impl std::iter::Sum for Point {
    fn sum<I: Iterator<Item = Self>>(points: I) -> Self {
        points.fold(Self::ZERO, std::ops::Add::add)
    }
}

impl Writer {
    pub fn point(&mut self, point: Point) {
        self.f64(point.x);
        self.f64(point.y);
    }

    pub fn points(&mut self, points: &[Point]) {
        self.list(points, |out, &point| out.point(point));
    }
}

impl Reader<'_> {
    pub fn point(&mut self) -> Result<Point> {
        Ok(Point::new(self.f64()?, self.f64()?))
    }

    pub fn points(&mut self) -> Result<Vec<Point>> {
        let point = |bytes: &[u8; 16]| {
            let numbers = bytes.as_chunks().0;
            Point::new(f64::from_le_bytes(numbers[0]), f64::from_le_bytes(numbers[1]))
        };
        let points: Vec<Point> = self.records()?.iter().map(point).collect();
        ensure(points.iter().fold(true, |all, p| all & p.x.is_finite() & p.y.is_finite()), "a number is not finite")?;
        Ok(points)
    }
}
