//! The direct solution of a system, with its closed-form errors.
//!
//! The equations are written as [`Increments`], whose covariance is positive definite and is free
//! of the constant trend. The linear trend is then a generalised least-squares fit. Values are taken
//! as complex numbers, so a similarity is one more coefficient and the matrix stays real and n × n.

mod errors;
mod increments;

pub use errors::LeftOut;

use super::{Solution, System, Trend};
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::linalg::cholesky::Cholesky;
use increments::Increments;

/// A factorised system, ready for any values.
///
/// An equation that rounding cannot tell from the others is left out, so that a centre a hair from
/// another does no harm if their values agree. Whether they do shows in [`Factor::residuals`].
pub struct Factor {
    increments: Increments,
    cholesky: Cholesky,
    slopes: Vec<Slope>,
}

/// One function `by_x · p.x + by_y · p.y` of the linear trend.
struct Slope {
    by_x: Point,
    by_y: Point,
    /// Its whitened increments. Those of all the slopes are orthonormal.
    whitened: Vec<Point>,
}

impl Factor {
    /// The peak memory for this many centres.
    pub fn bytes(count: usize) -> f64 {
        const VECTORS: f64 = 256.0;
        Cholesky::bytes(count) + VECTORS * count as f64
    }

    /// The centres may have any order and any scale. It is an error if they do not fix the trend.
    pub fn new(system: &System) -> Result<Self> {
        let count = system.centres.len();
        if count == 0 {
            return Err(Trend::undetermined());
        }
        host::admit(Self::bytes(count), &format!("solving for {count} control points at once"))?;
        let increments = Increments::new(system);
        let mut factor = Self { cholesky: increments.factorise(), increments, slopes: Vec::new() };
        for &(by_x, by_y) in system.trend.slopes() {
            factor.add_slope(by_x, by_y)?;
        }
        Ok(factor)
    }

    pub fn memory(&self) -> usize {
        Self::bytes(self.increments.centres.len()) as usize
    }

    /// The solution for one value per centre, refined once against its residuals.
    pub fn solve(&self, values: &[Point]) -> Solution {
        let mut solution = self.solve_unrefined(values);
        let correction = self.solve_unrefined(&self.residuals(&solution, values));
        solution.weights.iter_mut().zip(correction.weights).for_each(|(weight, change)| *weight += change);
        solution.shift += correction.shift;
        solution.by_x += correction.by_x;
        solution.by_y += correction.by_y;
        solution
    }

    /// Two triangular solves and one row of kernels: enough for a preconditioner.
    pub fn solve_unrefined(&self, values: &[Point]) -> Solution {
        let mut whitened = self.whiten(self.increments.of(values));
        let (by_x, by_y) = self.remove_slopes(&mut whitened);
        let weights = self.weights(whitened);
        let shift = self.increments.first_residual(&weights, values, by_x, by_y);
        Solution { weights, shift, by_x, by_y }
    }

    /// The values less the left-hand sides of their equations.
    pub fn residuals(&self, solution: &Solution, values: &[Point]) -> Vec<Point> {
        self.increments.residuals(solution, values)
    }

    /// About the largest residual, at little cost unless equations were left out.
    pub fn blur(&self, solution: &Solution, values: &[Point]) -> f64 {
        let rounding = self.increments.rounding * solution.weights.iter().map(|weight| weight.norm()).sum::<f64>();
        if (0..self.increments.parents.len()).all(|row| !self.cholesky.is_left_out(row)) {
            return rounding;
        }
        rounding + self.residuals(solution, values).iter().map(|residual| residual.norm()).fold(0.0, f64::max)
    }

    fn whiten(&self, increments: Vec<Point>) -> Vec<Point> {
        let mut sides: Vec<[f64; 2]> = increments.into_iter().map(Point::to_array).collect();
        self.cholesky.forward(&mut sides);
        sides.into_iter().map(|[x, y]| Point::new(x, y)).collect()
    }

    /// The weights that go with whitened values free of the trend.
    fn weights(&self, whitened: Vec<Point>) -> Vec<Point> {
        let mut sides: Vec<[f64; 2]> = whitened.into_iter().map(Point::to_array).collect();
        self.cholesky.backward(&mut sides);
        self.increments.weights(sides.into_iter().map(|[x, y]| Point::new(x, y)))
    }

    /// Takes the linear trend out of whitened values, and gives its gradients in x and y.
    fn remove_slopes(&self, whitened: &mut [Point]) -> (Point, Point) {
        let (mut by_x, mut by_y) = (Point::ZERO, Point::ZERO);
        // The second pass removes what rounding leaves of a trend that dwarfs the rest.
        for slope in self.slopes.iter().chain(&self.slopes) {
            let amount: Point =
                slope.whitened.iter().zip(&*whitened).map(|(&own, &value)| own.conjugate_times(value)).sum();
            whitened.iter_mut().zip(&slope.whitened).for_each(|(value, &own)| *value -= amount.times(own));
            by_x += amount.times(slope.by_x);
            by_y += amount.times(slope.by_y);
        }
        (by_x, by_y)
    }

    fn add_slope(&mut self, by_x: Point, by_y: Point) -> Result<()> {
        let mut whitened = self.whiten(self.increments.steps().map(|step| by_x * step.x + by_y * step.y).collect());
        let whole = sum_of_squares(&whitened).sqrt();
        let (explained_x, explained_y) = self.remove_slopes(&mut whitened);
        let rest = sum_of_squares(&whitened).sqrt();
        if !(rest > Trend::INDEPENDENT * whole && rest.is_finite()) {
            return Err(Trend::undetermined());
        }
        whitened.iter_mut().for_each(|value| *value = *value / rest);
        self.slopes.push(Slope { by_x: (by_x - explained_x) / rest, by_y: (by_y - explained_y) / rest, whitened });
        Ok(())
    }
}

fn sum_of_squares(values: &[Point]) -> f64 {
    values.iter().map(|value| value.norm_squared()).sum()
}
