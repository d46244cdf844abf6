//! The solution of a large system in near-linear time, by preconditioned conjugate gradients.
//!
//! `docs/internals/large-nets.md` explains the method.

mod local;
mod ordering;
mod preconditioner;
mod trend;

use super::sum::{Product, rounding};
use super::{Kernel, Solution, System, Trend};
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use preconditioner::Preconditioner;
use trend::{Basis, Constraints, inner};

/// Interpolation takes about 10 iterations. Noise that swamps the signal between neighbours takes hundreds.
const MAX_ITERATIONS: usize = 1000;

/// The iteration has stalled if it takes this long to halve the error.
const PATIENCE: usize = 100;

/// Restarts in a row that may fail to halve the residuals. Rounding then decides them, and the best is kept.
const MAX_SETBACKS: usize = 2;

/// The share of the tolerance that bounds a product's error. The actual errors are a hundredth of that, which
/// leaves room for them to add up over the iterations and for extrapolation to magnify them.
const PRODUCT_SHARE: f64 = 0.5;

/// Whether [`solve`] is expected to be faster than the dense solution.
pub fn beats_dense(system: &System) -> bool {
    let count = system.centres.len();
    match system.kernel {
        Kernel::Linear | Kernel::Power { .. } | Kernel::Nested { .. } | Kernel::ThinPlate => count > 2000,
        // Their translations take longer to set up.
        Kernel::Exponential { .. } | Kernel::Spherical { .. } => count > 2500,
        // These take several times the iterations.
        Kernel::Gaussian { .. } | Kernel::Quadratic => count > 4000,
    }
}

/// The solution whose field is within `tolerance` of the exact one, in the units of `values`, and the values less the
/// left-hand sides of their equations. These exceed `tolerance` only if the weights are so large that rounding allows
/// no better, which would blur a dense solution too. Any other failure to converge is an error.
pub fn solve(system: &System, values: &[Point], tolerance: f64) -> Result<(Solution, Vec<Point>)> {
    check(system, values, tolerance)?;
    Solver::new(system)?.solve(values, tolerance)
}

struct Solver<'a> {
    system: &'a System<'a>,
    product: Product,
    preconditioner: Preconditioner,
    basis: Basis<'a>,
    constraints: Constraints,
    /// About the variance of the field at the far side of the net, given one centre.
    prior_variance: f64,
    iterations: usize,
}

impl<'a> Solver<'a> {
    fn new(system: &'a System<'a>) -> Result<Self> {
        // Four for the iteration, two for its best result, and two for each slope.
        const VECTORS: usize = 10;
        let count = system.centres.len();
        let per_centre = Product::BYTES_PER_CENTRE + VECTORS * size_of::<Point>();
        let bytes = Preconditioner::bytes(system) + count as f64 * per_centre as f64;
        let work = format!("solving for {count} control points");
        host::admit(bytes, &work)?;
        let product = Product::new(system.kernel, system.centres);
        host::admit(bytes + product.working_memory() as f64, &work)?;

        let basis = Basis::new(system.trend, system.centres)?;
        let diagonal_squared = Bounds::of(system.centres.iter().copied()).size().norm_squared();
        let is_plate = system.kernel == Kernel::ThinPlate;
        let prior_variance = if is_plate { diagonal_squared } else { -system.kernel.at(diagonal_squared) };
        let preconditioner = Preconditioner::new(system, (f64::EPSILON * prior_variance).max(f64::MIN_POSITIVE));
        let mut constraints = Constraints::default();
        for slope in basis.slopes().filter(|_| !is_plate) {
            let mut image = vec![Point::ZERO; count];
            preconditioner.apply(&slope, &mut image);
            constraints.impose(&mut image);
            constraints.add(slope, image);
        }
        Ok(Self { system, product, preconditioner, basis, constraints, prior_variance, iterations: 0 })
    }

    /// Iterates, then takes the residuals afresh, since those that the iteration carries along can drift.
    fn solve(&mut self, values: &[Point], tolerance: f64) -> Result<(Solution, Vec<Point>)> {
        let mut weights = vec![Point::ZERO; values.len()];
        let mut residuals = values.to_vec();
        self.basis.remove(&mut residuals);
        let signal = largest(&residuals);
        let mut best: Option<(Solution, Vec<Point>)> = None;
        let (mut least, mut setbacks) = (f64::INFINITY, 0);
        while least > tolerance && setbacks < MAX_SETBACKS {
            self.iterate(&mut weights, &mut residuals, tolerance, signal)?;
            self.multiply(&weights, PRODUCT_SHARE * tolerance, &mut residuals);
            residuals.iter_mut().zip(values).for_each(|(residual, &value)| *residual = value - *residual);
            let (trend, rest) = (self.basis.remove(&mut residuals), self.basis.remove(&mut residuals));
            let miss = largest(&residuals);
            setbacks = if miss < 0.5 * least { 0 } else { setbacks + 1 };
            if miss < least {
                let (shift, by_x, by_y) = (trend.shift + rest.shift, trend.by_x + rest.by_x, trend.by_y + rest.by_y);
                (least, best) =
                    (miss, Some((Solution { weights: weights.clone(), shift, by_x, by_y }, residuals.clone())));
            }
        }
        best.filter(|(solution, _)| {
            least <= tolerance + rounding(self.system.kernel, self.system.centres, &solution.weights)
        })
        .ok_or_else(|| no_convergence(values.len(), least, tolerance))
    }

    /// Gives up if the weights grow until their rounding is as large as `signal`.
    fn iterate(&mut self, weights: &mut [Point], residuals: &mut [Point], tolerance: f64, signal: f64) -> Result<()> {
        let mut direction = vec![Point::ZERO; weights.len()];
        let mut image = direction.clone();
        let (mut previous_energy, trace) = (f64::INFINITY, self.preconditioner.trace());
        let mut milestone = (f64::INFINITY, self.iterations);
        loop {
            self.preconditioner.apply(residuals, &mut image);
            self.constraints.impose(&mut image);
            let (energy, miss) = (inner(residuals, &image).x, largest(residuals));
            // Rounding leaves residuals of a few thousandths of its bound, so there is no use in aiming lower.
            let floor = 1e-3 * rounding(self.system.kernel, self.system.centres, weights);
            let tolerance = tolerance.max(floor);
            // The field errs by at most the energy norm of the error times the kriging error at that place.
            if energy * self.prior_variance <= tolerance * tolerance && miss <= 0.1 * tolerance {
                return Ok(());
            }
            if energy < 0.25 * milestone.0 {
                milestone = (energy, self.iterations);
            }
            if self.iterations == MAX_ITERATIONS.min(milestone.1 + PATIENCE) || !energy.is_finite() || floor > signal {
                return Err(no_convergence(weights.len(), miss, tolerance));
            }
            self.iterations += 1;
            let momentum = energy / previous_energy;
            direction.iter_mut().zip(&image).for_each(|(old, &new)| *old = new + *old * momentum);
            // The second limit keeps the steps conjugate: the product's errors must have less energy than the residuals.
            self.multiply(&direction, (PRODUCT_SHARE * tolerance).min((energy / trace).sqrt()), &mut image);
            let curvature = inner(&direction, &image).x;
            if curvature <= 0.0 {
                return Err(no_convergence(weights.len(), miss, tolerance));
            }
            let step = energy / curvature;
            weights.iter_mut().zip(&direction).for_each(|(weight, &change)| *weight += change * step);
            residuals.iter_mut().zip(&image).for_each(|(residual, &change)| *residual -= change * step);
            self.basis.remove(residuals);
            previous_energy = energy;
        }
    }

    /// `(K + N) · weights`
    fn multiply(&mut self, weights: &[Point], tolerance: f64, values: &mut [Point]) {
        self.product.multiply(weights, tolerance, values);
        for ((value, &weight), &noise) in values.iter_mut().zip(weights).zip(self.system.noise) {
            *value += weight * noise;
        }
        for &(a, b, covariance) in self.system.covariances {
            host::checkpoint();
            values[a] += weights[b] * covariance;
            values[b] += weights[a] * covariance;
        }
    }
}

fn no_convergence(count: usize, miss: f64, tolerance: f64) -> Error {
    Error::data(format!(
        "the fit of {count} control points does not converge: it misses by {miss:.1e}, and the tolerance is {tolerance:.1e}"
    ))
    .with_hint("Remove control points that nearly coincide, give them a sigma, or use rubber_sheet or tin.")
}

fn largest(values: &[Point]) -> f64 {
    // Unlike `f64::max`, this keeps a NaN.
    values.iter().map(|value| value.norm_squared().abs()).max_by(f64::total_cmp).unwrap_or(0.0).sqrt()
}

fn check(system: &System, values: &[Point], tolerance: f64) -> Result<()> {
    let count = system.centres.len();
    let is_whole = count > 0
        && u32::try_from(count).is_ok()
        && values.len() == count
        && system.noise.len() == count
        && system.covariances.iter().all(|&(a, b, _)| a.max(b) < count)
        && system.centres.iter().all(|centre| centre.is_in_range())
        && values.iter().all(|value| value.x.is_finite() && value.y.is_finite())
        && tolerance >= 0.0;
    if !is_whole {
        return Err(Error::data(format!("the equations for {count} control points are incomplete or not finite")));
    }
    if system.kernel == Kernel::ThinPlate && system.trend != Trend::Affine {
        return Err(Error::invalid("a thin plate spline needs an affine trend"));
    }
    Ok(())
}
