//! Gathers the rows of `warp.fit_baselines`.

use super::collect::{Collector, Vertices};
use super::{Fit, Model};
use crate::controls::Pair;
use crate::error::{Error, Result};
use crate::geometry::{Point, common_srid};
use crate::host;
use crate::methods::Exactness;
use crate::methods::smooth::{self, BASELINE_OPTIONS, Baseline};
use crate::options::Options;
use crate::statistics::root_mean_square;

pub fn check_options(options: Options) -> Result<Options> {
    options.allow("warp.fit_baselines", &[BASELINE_OPTIONS, &["snap"]].concat())?;
    Ok(options)
}

impl Collector {
    /// A baseline is kept as two pairs: its start with its end, then the same start with its vector.
    pub fn add_baseline(
        &mut self,
        from: Option<Vertices>,
        to: Option<Vertices>,
        vector: Option<Point>,
        sigma: Option<f64>,
    ) -> Result<()> {
        let present = |side: &Vertices| !side.1.is_empty();
        let (Some(from), Some(to), Some(vector)) = (from.filter(present), to.filter(present), vector) else {
            return self.add(None, None, None);
        };
        if let Some((_, points)) = [from, to].into_iter().find(|end| end.1.len() > 1) {
            return Err(Error::invalid(format!(
                "a baseline's end must be a point, but the one at {} has {} vertices",
                points[0],
                points.len()
            )));
        }
        common_srid([from, to], |[from, to]| format!("a baseline's ends have mixed SRIDs, {} and {}", from.0, to.0))?;
        self.add(Some(from), Some(to), sigma)?;
        self.add(Some(from), Some((to.0, &[vector.checked("baseline vector")?])), sigma)
    }

    pub fn fit_baselines(&self, options: &Options) -> Result<Model> {
        self.finish(|pairs| {
            let baseline = |[ends, measured]: &[Pair; 2]| Baseline {
                from: ends.source,
                to: ends.target,
                vector: measured.target,
                sigma: ends.sigma,
            };
            let baselines: Vec<Baseline> = pairs.as_chunks().0.iter().map(baseline).collect();
            let (controls, field) = smooth::fit_baselines(&baselines, options)?;
            let mut fit = Fit::new("baselines", options.clone(), controls, Exactness::WhereSigmaIsZero, field)?;
            report_misclosures(&baselines, &mut fit)?;
            Ok(fit)
        })
    }
}

/// The model's controls are the adjusted stations, whose residuals are 0. What did not close shows only here.
fn report_misclosures(baselines: &[Baseline], fit: &mut Fit) -> Result<()> {
    // Normal errors pass this many sigmas once in 270,000.
    const SIGMAS: f64 = 5.0;
    let miss = |baseline: &Baseline| {
        host::checkpoint();
        Ok((baseline.vector.distance(fit.field.at(baseline.to)? - fit.field.at(baseline.from)?), *baseline))
    };
    let mut misses = baselines.iter().map(miss).collect::<Result<Vec<_>>>()?;
    // Sorted, so that the order of the rows has no say in the sum.
    misses.sort_by(|a, b| b.0.total_cmp(&a.0));
    if let Some((miss, Baseline { from, to, sigma, .. })) =
        misses.iter().find(|(miss, baseline)| baseline.sigma > 0.0 && *miss > SIGMAS * baseline.sigma)
    {
        host::warning(&format!(
            "the model misses the baseline from {from} to {to} by {miss:.3e}, but its sigma is {sigma}"
        ));
    }
    fit.notes.insert("baseline_rmse".into(), root_mean_square(misses.iter().map(|miss| miss.0)).into());
    fit.notes.insert("max_baseline_residual".into(), misses.first().map(|miss| miss.0).into());
    Ok(())
}
