//! How closely a solution must satisfy its equations.

use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;

/// In the targets' units.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The aim of iteration and of fast summation.
    pub tolerance: f64,
    /// The largest value that the kernels have to carry.
    pub signal: f64,
}

impl Accuracy {
    /// No tolerance is smaller, so that its square is a normal number.
    pub const FINEST: f64 = 1e-100;

    pub fn new(targets: Bounds, values: &[Point]) -> Self {
        // A micrometre on a metre grid, and on the ground if the coordinates could be degrees.
        const IN_METRES: f64 = 1e-6;
        const IN_DEGREES: f64 = 1e-11;
        // A small net gets ten digits of its extent, whatever its units. No sum of many terms keeps
        // much more than ten digits of its values.
        const DIGITS: f64 = 1e-10;
        let magnitude = targets.corners().iter().flat_map(|corner| corner.to_array()).fold(0.0, |a, b| b.abs().max(a));
        let signal = values.iter().map(|value| value.norm()).fold(0.0, f64::max);
        let wanted = (DIGITS * targets.extent()).min(if magnitude <= 360.0 { IN_DEGREES } else { IN_METRES });
        let attainable = (DIGITS * signal).max(2.0 * f64::EPSILON * magnitude).max(Self::FINEST);
        Self { tolerance: wanted.max(attainable), signal }
    }

    /// On a very large net, four times the tolerance saves a fifth of the time to warp a table. The
    /// solution's error and the sum's together then still stay under 0.01 mm on a metre grid.
    pub fn for_summing(&self, controls: usize) -> f64 {
        const VERY_LARGE: usize = 30_000;
        if controls > VERY_LARGE { 4.0 * self.tolerance } else { self.tolerance }
    }

    /// A residual up to this, 0.01 mm on a metre grid, passes without remark.
    pub fn unremarkable(&self) -> f64 {
        10.0 * self.tolerance
    }

    /// With three digits of the corrections left, a solution is blurred by less than any survey can see.
    pub fn usable(&self) -> f64 {
        self.unremarkable().max(1e-3 * self.signal)
    }

    /// The largest residual, if the solution is usable. One that rounding has visibly blurred gets a
    /// warning. `place` describes an equation, and `hint` says what makes the system better.
    pub fn verify(&self, residuals: &[Point], place: impl Fn(usize) -> String, hint: &str) -> Result<f64> {
        let size = |residual: &Point| if residual.is_in_range() { residual.norm() } else { f64::INFINITY };
        let worst = residuals.iter().map(size).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((index, residual)) = worst else { return Ok(0.0) };
        if residual <= self.unremarkable() {
            return Ok(residual);
        }
        let miss = format!("the solution is off by {residual:.1e} at {}", place(index));
        if residual > self.usable() {
            return Err(
                Error::data(format!("the equations are singular or too ill-conditioned: {miss}")).with_hint(hint)
            );
        }
        host::warning(&format!("the equations are ill-conditioned: {miss}"));
        Ok(residual)
    }
}
