//! The radial kernels, as generalised covariances of unit scale.

use crate::geometry::Point;
use crate::simd::{LANES, Number, exp2, exp2_minus_one, log2, vectorised};
use std::f64::consts::{LN_2, LOG2_E};

/// Chosen on the Swiss, Norwegian and German nets: a steeper start predicts no better, and bends a wall at a
/// control more. Stored models depend on it.
const NESTED_SLOPE: f64 = 13.0;

/// Each is 0 at distance 0, and positive definite on weights that annihilate the trend.
/// For a variogram γ the kernel is −γ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    /// −d
    Linear,
    /// −d^exponent, with the exponent between 0 and 2.
    Power { exponent: f64 },
    /// exp(−3d/range) − 1
    Exponential { range: f64 },
    /// −(1.5h − 0.5h³), with h = min(d/range, 1).
    Spherical { range: f64 },
    /// exp(−3d²/range²) − 1
    Gaussian { range: f64 },
    /// −(d + 4·range·(1 − exp(−3d/range))): a line, and an exponential that makes it [`NESTED_SLOPE`] times as steep at 0.
    Nested { range: f64 },
    /// −d², which can only give an affine map.
    Quadratic,
    /// d² ln d, which needs an affine trend.
    ThinPlate,
}

impl Kernel {
    /// The value at a squared distance.
    #[inline]
    pub fn at(self, distance_squared: f64) -> f64 {
        self.of(distance_squared)
    }

    /// The values between `p` and each of `centres`, as [`Self::at`] gives them.
    pub fn row(self, p: Point, centres: &[Point], values: &mut [f64]) {
        let count = centres.len().min(values.len());
        fill_row(self, p, &centres[..count], &mut values[..count]);
    }

    /// [`Self::at`] in each lane.
    #[inline(always)]
    pub(super) fn of<N: Number>(self, distance_squared: N) -> N {
        // The caps keep a tiny range from making 0 · ∞ at distance 0.
        match self {
            Self::Linear => distance_squared.sqrt() * N::splat(-1.0),
            Self::Power { exponent } => {
                let power = exp2((log2(distance_squared) * N::splat(0.5 * exponent)).greater(N::splat(-1022.0)));
                // The second operand is the lesser only at distance 0, where the logarithm is a stand-in.
                power.lesser(distance_squared * N::splat(f64::MAX)) * N::splat(-1.0)
            }
            Self::Exponential { range } => {
                exp2_minus_one(distance_squared.sqrt() * N::splat((-3.0 * LOG2_E / range).greater(f64::MIN)))
            }
            Self::Spherical { range } => {
                let h = (distance_squared.sqrt() * N::splat((1.0 / range).lesser(f64::MAX))).lesser(N::splat(1.0));
                h * (N::splat(0.5) * h * h - N::splat(1.5))
            }
            Self::Gaussian { range } => {
                exp2_minus_one(distance_squared * N::splat((-3.0 * LOG2_E / (range * range)).greater(f64::MIN)))
            }
            Self::Nested { range } => {
                let distance = distance_squared.sqrt();
                let short = exp2_minus_one(distance * N::splat((-3.0 * LOG2_E / range).greater(f64::MIN)));
                short * N::splat((NESTED_SLOPE - 1.0) / 3.0 * range) - distance
            }
            Self::Quadratic => distance_squared * N::splat(-1.0),
            Self::ThinPlate => distance_squared * N::splat(0.5 * LN_2) * log2(distance_squared),
        }
    }
}

vectorised! {
    fn fill_row<L>(kernel: Kernel, p: Point, centres: &[Point], values: &mut [f64]) {
        let (whole_centres, last_centres) = centres.as_chunks::<LANES>();
        let (whole_values, last_values) = values.as_chunks_mut::<LANES>();
        for (values, centres) in whole_values.iter_mut().zip(whole_centres) {
            let (mut x, mut y) = ([0.0; LANES], [0.0; LANES]);
            for lane in 0..LANES {
                (x[lane], y[lane]) = (centres[lane].x, centres[lane].y);
            }
            let (dx, dy) = (L::splat(p.x) - L::from_array(&x), L::splat(p.y) - L::from_array(&y));
            *values = kernel.of(dx * dx + dy * dy).to_array();
        }
        for (value, &centre) in last_values.iter_mut().zip(last_centres) {
            *value = kernel.at((p - centre).norm_squared());
        }
    }
}
