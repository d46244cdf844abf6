//! The equations that `rubber_sheet`, `kriging` and `tps` share.

use super::Kernel;
use crate::error::Error;
use crate::geometry::Point;

/// The maps that the field reproduces without bending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trend {
    Translation,
    /// a + b·z in complex numbers, which couples the two axes.
    Similarity,
    Affine,
}

impl Trend {
    /// What is left of a slope that the others explain is rounding, a hundred times below this.
    pub(super) const INDEPENDENT: f64 = 1e-13;

    /// The `by_x` and `by_y` of each function `by_x · p.x + by_y · p.y` in it.
    pub(super) fn slopes(self) -> &'static [(Point, Point)] {
        const ONE: Point = Point::new(1.0, 0.0);
        const I: Point = Point::new(0.0, 1.0);
        match self {
            Self::Translation => &[],
            Self::Similarity => &[(ONE, I)],
            Self::Affine => &[(ONE, Point::ZERO), (Point::ZERO, ONE)],
        }
    }

    pub(super) fn undetermined() -> Error {
        Error::data("the control points do not determine the trend")
            .with_hint("Add control points that span an area, or use a simpler trend.")
    }
}

/// `(K + N) w + trend = values`, with the weights `w` orthogonal to the trend.
///
/// `K` is the kernel between centres and `N` the covariance of the noise. The centres are scaled
/// to lie within about 1 of the origin; the values keep the targets' units.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub kernel: Kernel,
    pub trend: Trend,
    /// In Hilbert order. One may repeat only if the noise keeps the system regular.
    pub centres: &'a [Point],
    /// The diagonal of `N`, one per centre, in the kernel's unit scale.
    pub noise: &'a [f64],
    /// The rest of `N`, each pair of centres once.
    pub covariances: &'a [(usize, usize, f64)],
}

/// The field `shift + by_x · p.x + by_y · p.y + Σ weights[j] · kernel(|p − centres[j]|)`.
#[derive(Clone, Debug, Default)]
pub struct Solution {
    pub weights: Vec<Point>,
    pub shift: Point,
    pub by_x: Point,
    pub by_y: Point,
}
