//! Everything besides the controls that determines a smooth field.

use super::covariances::{Covariance, ROUNDING};
use super::estimation::Estimate;
use super::variogram::{Variogram, is_variance};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::methods::Report;
use crate::radial::{Kernel, Trend};

/// The order is that of the stored codes.
pub const TRENDS: [(&str, Trend); 3] =
    [("translation", Trend::Translation), ("similarity", Trend::Similarity), ("affine", Trend::Affine)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Sigmas are ignored.
    RubberSheet = 0,
    ThinPlate = 1,
    Kriging = 2,
}

#[derive(Clone)]
pub struct Parameters {
    pub purpose: Purpose,
    pub variogram: Variogram,
    pub estimate: Estimate,
    pub trend: Trend,
    /// Added to the diagonal of the kernel matrix in the users' units, whatever the variogram's scale.
    pub smoothing: f64,
    pub covariances: Vec<Covariance>,
}

impl Parameters {
    pub fn new(purpose: Purpose, variogram: Variogram, trend: Trend) -> Self {
        Self { purpose, variogram, estimate: Estimate::Given, trend, smoothing: 0.0, covariances: Vec::new() }
    }

    fn trend_code(&self) -> usize {
        TRENDS.iter().position(|entry| entry.1 == self.trend).unwrap_or(0)
    }

    /// The parameters that matter, as the options give them.
    pub fn options(&self, controls: &Controls) -> Report {
        let mut options = Report::new();
        match self.purpose {
            Purpose::RubberSheet => {}
            Purpose::ThinPlate => {
                options.insert("smoothing".into(), self.smoothing.into());
                if controls.has_sigmas() {
                    options.extend(self.estimate.options(&self.variogram));
                }
            }
            Purpose::Kriging => {
                options.extend(self.estimate.options(&self.variogram));
                options.insert("trend".into(), TRENDS[self.trend_code()].0.into());
            }
        }
        options
    }

    pub fn describe(&self, controls: &Controls, report: &mut Report) {
        report.extend(self.options(controls));
        report.insert("trend".into(), TRENDS[self.trend_code()].0.into());
        self.estimate.describe(report);
        if !self.covariances.is_empty() {
            report.insert("correlated_pairs".into(), self.covariances.len().into());
        }
    }

    /// What to do when the equations cannot be solved.
    pub fn remedy(&self) -> &'static str {
        match (self.purpose, self.variogram.kernel) {
            (Purpose::RubberSheet, _) => "Controls that nearly coincide must move alike. Remove one, or use tin.",
            (Purpose::ThinPlate, _) => {
                "Controls that are close together bend the plate too sharply. Set smoothing, give them a sigma, or use \
                 rubber_sheet."
            }
            (_, Kernel::Gaussian { .. }) => {
                "Set a nugget, shorten the range, or use the exponential or power variogram."
            }
            (_, Kernel::Quadratic) => {
                "The quadratic variogram can only give an affine warp. Give every control a realistic sigma, or use \
                 the linear or power variogram."
            }
            _ => "Give controls that are close together a larger sigma, or set a nugget or a lower exponent.",
        }
    }

    pub fn write(&self, out: &mut Writer) {
        out.u8(self.purpose as u8);
        self.variogram.write(out);
        self.estimate.write(out);
        out.u8(self.trend_code() as u8);
        out.f64(self.smoothing);
        out.list(&self.covariances, |out, &(a, b, covariance)| {
            out.u32(a as u32);
            out.u32(b as u32);
            out.f64(covariance);
        });
    }

    pub fn read(input: &mut Reader, controls: &Controls) -> Result<Self> {
        const MALFORMED: &str = "its parameters are malformed";
        let purposes = [Purpose::RubberSheet, Purpose::ThinPlate, Purpose::Kriging];
        let purpose = *purposes.get(usize::from(input.u8()?)).ok_or_else(|| damaged(MALFORMED))?;
        let (variogram, estimate) = (Variogram::read(input)?, Estimate::read(input)?);
        let trend = TRENDS.get(usize::from(input.u8()?)).ok_or_else(|| damaged(MALFORMED))?.1;
        let smoothing = input.f64()?;
        let suits_purpose = match purpose {
            Purpose::RubberSheet => variogram == Variogram::unit(Kernel::Linear) && smoothing == 0.0,
            Purpose::ThinPlate => variogram.kernel == Kernel::ThinPlate && trend == Trend::Affine,
            Purpose::Kriging => variogram.kernel != Kernel::ThinPlate && smoothing == 0.0,
        };
        ensure(suits_purpose && is_variance(smoothing), MALFORMED)?;
        let covariances = input.list(16, |input| Ok((input.u32()? as usize, input.u32()? as usize, input.f64()?)))?;
        let is_possible = |&(a, b, covariance): &Covariance| {
            a < b
                && b < controls.count()
                && covariance.abs() <= controls.sigmas[a] * controls.sigmas[b] * (1.0 + ROUNDING)
        };
        let is_sorted = covariances.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1));
        ensure(is_sorted && covariances.iter().all(is_possible), "its covariances are malformed")?;
        Ok(Self { purpose, variogram, estimate, trend, smoothing, covariances })
    }
}
