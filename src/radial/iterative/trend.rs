//! Keeps the trend out of residuals and weights. Values are complex numbers, so a similarity is one slope.

use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::radial::{Solution, Trend};

/// The function `by_x · p.x + by_y · p.y` of the offset from the centres' mean.
#[derive(Clone, Copy)]
struct BasisFunction {
    by_x: Point,
    by_y: Point,
}

/// An orthonormal basis of the trend at the centres.
pub struct Basis<'a> {
    centres: &'a [Point],
    mean: Point,
    slopes: Vec<BasisFunction>,
}

impl<'a> Basis<'a> {
    pub fn new(trend: Trend, centres: &'a [Point]) -> Result<Self> {
        let mean = centres[0] + centres.iter().map(|&p| p - centres[0]).sum::<Point>() / centres.len() as f64;
        let mut basis = Self { centres, mean, slopes: Vec::new() };
        let spread = centres.iter().map(|&p| (p - mean).norm_squared()).sum::<f64>().sqrt();
        for &(by_x, by_y) in trend.slopes() {
            let mut values: Vec<Point> = basis.values(BasisFunction { by_x, by_y }).collect();
            let (first, second) = (basis.remove(&mut values), basis.remove(&mut values));
            let rest = inner(&values, &values).x.sqrt();
            if rest <= Trend::INDEPENDENT * spread {
                return Err(Trend::undetermined());
            }
            let (by_x, by_y) = (by_x - first.by_x - second.by_x, by_y - first.by_y - second.by_y);
            basis.slopes.push(BasisFunction { by_x: by_x / rest, by_y: by_y / rest });
        }
        Ok(basis)
    }

    /// Subtracts the least-squares trend from `values`, and returns it as a solution without weights.
    pub fn remove(&self, values: &mut [Point]) -> Solution {
        let shift = values.iter().copied().sum::<Point>() / values.len() as f64;
        values.iter_mut().for_each(|value| *value -= shift);
        let (mut by_x, mut by_y) = (Point::ZERO, Point::ZERO);
        for &slope in &self.slopes {
            host::checkpoint();
            let amount: Point = self.values(slope).zip(&*values).map(|(own, &value)| own.conjugate_times(value)).sum();
            let part = BasisFunction { by_x: amount.times(slope.by_x), by_y: amount.times(slope.by_y) };
            values.iter_mut().zip(self.values(part)).for_each(|(value, own)| *value -= own);
            (by_x, by_y) = (by_x + part.by_x, by_y + part.by_y);
        }
        Solution { weights: Vec::new(), shift: shift - by_x * self.mean.x - by_y * self.mean.y, by_x, by_y }
    }

    /// The values of each slope at the centres.
    pub fn slopes(&self) -> impl Iterator<Item = Vec<Point>> {
        self.slopes.iter().map(|&slope| self.values(slope).collect())
    }

    fn values(&self, slope: BasisFunction) -> impl Iterator<Item = Point> {
        self.centres.iter().map(move |p| slope.by_x * (p.x - self.mean.x) + slope.by_y * (p.y - self.mean.y))
    }
}

/// Confines a preconditioner `M` to weights that annihilate further slopes `C`: `M − M·C·(Cᴴ·M·C)⁻¹·Cᴴ·M`.
#[derive(Default)]
pub struct Constraints {
    /// Each slope and its image, scaled so that their inner product is 1.
    slopes: Vec<(Vec<Point>, Vec<Point>)>,
}

impl Constraints {
    /// `image` is the preconditioner, as confined so far, times `slope`.
    pub fn add(&mut self, slope: Vec<Point>, mut image: Vec<Point>) {
        let scale = inner(&slope, &image).x;
        image.iter_mut().for_each(|value| *value = *value / scale);
        self.slopes.push((slope, image));
    }

    pub fn impose(&self, weights: &mut [Point]) {
        for (slope, image) in &self.slopes {
            let amount = inner(slope, weights);
            weights.iter_mut().zip(image).for_each(|(weight, &own)| *weight -= amount.times(own));
        }
    }
}

/// `aᴴ·b`.
pub fn inner(a: &[Point], b: &[Point]) -> Point {
    host::checkpoint();
    a.iter().zip(b).map(|(&a, &b)| a.conjugate_times(b)).sum()
}
