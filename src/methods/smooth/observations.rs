//! The controls as the solvers take them: centred, scaled, and less their least-squares trend.

use super::covariances::Covariance;
use super::frame::Frame;
use super::parameters::{Parameters, Purpose};
use super::variogram::Variogram;
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Affine, Point};
use crate::host;
use crate::radial::dense::Factor;
use crate::radial::{System, Trend};

pub struct Observations {
    pub frame: Frame,
    pub trend: Trend,
    /// What was taken out of the targets. The full trend absorbs it, so it changes nothing but rounding.
    pub base: Affine,
    pub centres: Vec<Point>,
    pub values: Vec<Point>,
    /// Of each value on each axis, in the users' units, with the nugget.
    pub variances: Vec<f64>,
    pub covariances: Vec<Covariance>,
    smoothing: f64,
}

impl Observations {
    /// Three vectors, and the noise that a system makes of them.
    pub const BYTES_PER_CONTROL: usize = 48;

    pub fn new(controls: &Controls, parameters: &Parameters, frame: Frame) -> Result<Self> {
        host::admit((controls.count() * Self::BYTES_PER_CONTROL) as f64, "preparing the control points")?;
        let base = least_squares(controls, parameters.trend);
        let variance = |sigma: &f64| match parameters.purpose {
            Purpose::RubberSheet => 0.0,
            _ => sigma * sigma + parameters.variogram.nugget,
        };
        host::checkpoint();
        Ok(Self {
            frame,
            trend: parameters.trend,
            base,
            centres: frame.centres(&controls.sources),
            values: controls.pairs().map(|pair| pair.residual(&base)).collect(),
            variances: controls.sigmas.iter().map(variance).collect(),
            covariances: parameters.covariances.clone(),
            smoothing: parameters.smoothing,
        })
    }

    pub fn count(&self) -> usize {
        self.centres.len()
    }

    pub fn is_noisy(&self) -> bool {
        self.variances.iter().any(|&variance| variance > 0.0)
    }

    /// `members` must be in ascending order.
    pub fn subset(&self, members: &[usize]) -> Self {
        let mut covariances = Vec::new();
        for (first, &member) in members.iter().enumerate() {
            let start = self.covariances.partition_point(|entry| entry.0 < member);
            let own = self.covariances[start..].iter().take_while(|entry| entry.0 == member);
            covariances.extend(own.filter_map(|entry| Some((first, members.binary_search(&entry.1).ok()?, entry.2))));
        }
        Self {
            centres: members.iter().map(|&index| self.centres[index]).collect(),
            values: members.iter().map(|&index| self.values[index]).collect(),
            variances: members.iter().map(|&index| self.variances[index]).collect(),
            covariances,
            ..*self
        }
    }

    pub fn with_system<T>(&self, variogram: &Variogram, work: impl FnOnce(&System) -> T) -> T {
        let per_variance = variogram.per_variance(&self.frame);
        let smoothing = self.smoothing / variogram.growth(self.frame.unit);
        let noise: Vec<f64> = self.variances.iter().map(|variance| variance * per_variance + smoothing).collect();
        let covariances: Vec<_> = self.covariances.iter().map(|&(a, b, value)| (a, b, value * per_variance)).collect();
        let kernel = variogram.kernel_in(&self.frame);
        work(&System { kernel, trend: self.trend, centres: &self.centres, noise: &noise, covariances: &covariances })
    }

    pub fn factorise(&self, variogram: &Variogram) -> Result<Factor> {
        self.with_system(variogram, Factor::new)
    }
}

/// The unweighted fit of a trend. Among pins it is the identity to the last bit.
fn least_squares(controls: &Controls, trend: Trend) -> Affine {
    if trend == Trend::Affine {
        return controls.trend();
    }
    // A translation cannot take the place of the source itself.
    let mean = controls.mean_shift(if trend == Trend::Translation { 1.0 } else { controls.carry() });
    let (mut response, mut spread) = (Point::ZERO, 0.0);
    for pair in controls.pairs() {
        let (position, value) = (pair.source - mean.origin, pair.target - pair.source * mean.carry - mean.shift);
        response += Point::new(position.dot(value), position.cross(value));
        spread += position.norm_squared();
    }
    let by_x = if trend == Trend::Similarity && spread > 0.0 { response / spread } else { Point::ZERO };
    Affine { by_x, by_y: by_x.perpendicular(), ..mean }
}
