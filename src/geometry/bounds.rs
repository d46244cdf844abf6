//! Axis-parallel boxes.

use super::Point;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub min: Point,
    pub max: Point,
}

impl Bounds {
    pub const EMPTY: Self =
        Self { min: Point::new(f64::INFINITY, f64::INFINITY), max: Point::new(f64::NEG_INFINITY, f64::NEG_INFINITY) };

    pub fn of(points: impl IntoIterator<Item = Point>) -> Self {
        points.into_iter().fold(Self::EMPTY, Self::including)
    }

    #[must_use]
    #[inline]
    pub fn including(self, p: Point) -> Self {
        // Plain comparisons are single instructions; `f64::min` also looks for NaN.
        let low = |a: f64, b: f64| if b < a { b } else { a };
        let high = |a: f64, b: f64| if b > a { b } else { a };
        Self {
            min: Point::new(low(self.min.x, p.x), low(self.min.y, p.y)),
            max: Point::new(high(self.max.x, p.x), high(self.max.y, p.y)),
        }
    }

    #[must_use]
    pub fn grown(self, margin: f64) -> Self {
        let margin = Point::new(margin, margin);
        Self { min: self.min - margin, max: self.max + margin }
    }

    pub fn is_empty(&self) -> bool {
        self.min.x > self.max.x
    }

    pub fn size(&self) -> Point {
        self.max - self.min
    }

    /// The longer side.
    pub fn extent(&self) -> f64 {
        self.size().x.max(self.size().y)
    }

    pub fn centre(&self) -> Point {
        (self.min + self.max) * 0.5
    }

    pub fn contains(&self, p: Point) -> bool {
        p.x >= self.min.x && p.x <= self.max.x && p.y >= self.min.y && p.y <= self.max.y
    }

    /// Anticlockwise from the lower left.
    pub fn corners(&self) -> [Point; 4] {
        [self.min, Point::new(self.max.x, self.min.y), self.max, Point::new(self.min.x, self.max.y)]
    }

    pub fn envelope(&self) -> rstar::AABB<[f64; 2]> {
        rstar::AABB::from_corners(self.min.to_array(), self.max.to_array())
    }

    /// The position of `p` along a Hilbert curve through the box. Sorting by it keeps neighbours close in memory.
    pub fn hilbert_key(&self, p: Point) -> u64 {
        let cell = |offset: f64| (offset / self.extent() * f64::from(u32::MAX)) as u32;
        let (mut x, mut y) = (cell(p.x - self.min.x), cell(p.y - self.min.y));
        let mut key = 0;
        for bit in (0..32).rev() {
            let (right, up) = ((x >> bit) & 1, (y >> bit) & 1);
            key = key << 2 | u64::from((3 * right) ^ up);
            // In the lower quadrants the curve is transposed, and in the lower right also reversed.
            let lower = up.wrapping_sub(1);
            let reversed = lower & right.wrapping_neg();
            let swap = (x ^ y) & lower;
            (x, y) = (x ^ swap ^ reversed, y ^ swap ^ reversed);
        }
        key
    }
}
