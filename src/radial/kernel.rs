//! The radial kernels, as generalised covariances of unit scale.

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
    /// −d², which can only give an affine map.
    Quadratic,
    /// d² ln d, which needs an affine trend.
    ThinPlate,
}

impl Kernel {
    /// The value at a squared distance.
    pub fn at(self, distance_squared: f64) -> f64 {
        let distance = distance_squared.sqrt();
        match self {
            Self::Linear => -distance,
            Self::Power { exponent } => -libm::pow(distance, exponent),
            Self::Exponential { range } => libm::expm1(-3.0 * distance / range),
            Self::Spherical { range } => {
                let h = (distance / range).min(1.0);
                h * (0.5 * h * h - 1.5)
            }
            Self::Gaussian { range } => libm::expm1(-3.0 * distance_squared / (range * range)),
            Self::Quadratic => -distance_squared,
            Self::ThinPlate if distance_squared > 0.0 => 0.5 * distance_squared * libm::log(distance_squared),
            Self::ThinPlate => 0.0,
        }
    }

    /// The values between `p` and each of `centres`, as [`Self::at`] gives them.
    pub fn row(self, p: crate::geometry::Point, centres: &[crate::geometry::Point], values: &mut [f64]) {
        for (value, &centre) in values.iter_mut().zip(centres) {
            *value = self.at((p - centre).norm_squared());
        }
    }
}
