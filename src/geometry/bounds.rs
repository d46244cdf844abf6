//! Axis-parallel boxes. `geo`'s `Rect` cannot be empty, so it cannot be grown point by point.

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

    /// None of the boxes may be empty.
    pub fn around(boxes: impl IntoIterator<Item = Self>) -> Self {
        boxes.into_iter().fold(Self::EMPTY, |all, one| all.including(one.min).including(one.max))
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

    #[inline]
    pub fn contains(&self, p: Point) -> bool {
        self.intersects(&Self { min: p, max: p })
    }

    /// Touching counts. Unlike `geo`'s test it has no branches, each of which a search would mispredict.
    #[inline]
    pub fn intersects(&self, other: &Self) -> bool {
        let (low, high) = (other.min, other.max);
        (self.min.x <= high.x) & (low.x <= self.max.x) & (self.min.y <= high.y) & (low.y <= self.max.y)
    }

    #[inline]
    pub fn distance_squared(&self, p: Point) -> f64 {
        let outside = |low: f64, value: f64, high: f64| (low - value).max(value - high).max(0.0);
        Point::new(outside(self.min.x, p.x, self.max.x), outside(self.min.y, p.y, self.max.y)).norm_squared()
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
        fast_hilbert::xy2h(cell(p.x - self.min.x), cell(p.y - self.min.y), 32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hilbert_curve_steps_from_each_cell_to_a_neighbour() {
        let bounds = Bounds { min: Point::ZERO, max: Point::new(64.0, 64.0) };
        let mut cells: Vec<Point> =
            (0..4096).map(|cell| Point::new(f64::from(cell % 64) + 0.5, f64::from(cell / 64) + 0.5)).collect();
        cells.sort_by_key(|&cell| bounds.hilbert_key(cell));
        assert!(cells.windows(2).all(|step| step[0].distance(step[1]) == 1.0));
        assert_eq!([cells[0], cells[4095]], [Point::new(0.5, 0.5), Point::new(63.5, 0.5)]);
    }
}
