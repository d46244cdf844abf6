//! Evaluates a weighted sum of kernels.

use super::Kernel;
use crate::error::Result;
use crate::geometry::Point;

/// `Σ weights[j] · kernel(|p − centres[j]|)`, as a pure function of its inputs and `p`.
pub struct Sum {
    kernel: Kernel,
    centres: Vec<Point>,
    weights: Vec<Point>,
}

impl Sum {
    /// The result may differ from the direct sum by `tolerance`, in the units of the values.
    pub fn new(kernel: Kernel, centres: &[Point], weights: &[Point], _tolerance: f64) -> Result<Self> {
        Ok(Self { kernel, centres: centres.to_vec(), weights: weights.to_vec() })
    }

    pub fn at(&self, p: Point) -> Point {
        let term = |(&centre, &weight): (&Point, &Point)| weight * self.kernel.at((p - centre).norm_squared());
        self.centres.iter().zip(&self.weights).map(term).sum()
    }

    /// Replaces each point by the sum there, with the same bits as [`Self::at`].
    pub fn at_each(&self, points: &mut [Point]) {
        points.iter_mut().for_each(|point| *point = self.at(*point));
    }

    /// How far the result may be from the direct sum; 0 if it is the direct sum.
    pub fn error_bound(&self) -> f64 {
        0.0
    }

    /// Bytes held now.
    pub fn memory(&self) -> usize {
        2 * size_of_val(self.centres.as_slice())
    }
}
