//! Gathers the rows of `warp.fit_baselines`.

use super::collect::{Collector, Vertices};
use super::{Fit, Model};
use crate::controls::Pair;
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::methods::Exactness;
use crate::methods::smooth::{self, BASELINE_OPTIONS, Baseline};
use crate::options::Options;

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
        if from.0 != to.0 {
            return Err(Error::invalid(format!("a baseline's ends have mixed SRIDs, {} and {}", from.0, to.0)));
        }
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
            let (controls, field) =
                smooth::fit_baselines(&pairs.as_chunks().0.iter().map(baseline).collect::<Vec<_>>(), options)?;
            Fit::new("baselines", options.clone(), controls, Exactness::WhereSigmaIsZero, field)
        })
    }
}
