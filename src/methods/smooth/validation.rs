//! A fitted field's leave-one-out misses and uncertainty. Applying it needs none of this.

use super::condensed::condense;
use super::neighbourhoods::{BLOCK, Neighbourhoods};
use super::observations::Observations;
use super::variogram::Variogram;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::radial::Kernel;
use crate::radial::dense::Factor;

/// Up to this many controls, factorising again takes a fraction of a second, and a variance a millisecond.
pub const MAX_WHOLE: usize = 2_500;

pub struct CrossValidation {
    observations: Observations,
    variogram: Variogram,
    means: Means,
}

enum Means {
    /// The whole system, which starts with the controls in `kept` and may have condensed the others.
    Whole {
        factor: Box<Factor>,
        weights: Vec<Point>,
        kept: Vec<usize>,
    },
    Local(Neighbourhoods),
}

impl CrossValidation {
    pub fn is_local(count: usize, variogram: &Variogram) -> bool {
        count > MAX_WHOLE && variogram.kernel != Kernel::Quadratic
    }

    pub fn new(observations: Observations, variogram: Variogram) -> Result<Self> {
        let whole = |system: &Observations, kept: Vec<usize>| -> Result<Means> {
            let factor = Box::new(system.factorise(&variogram)?);
            Ok(Means::Whole { weights: factor.solve(&system.values).weights, factor, kept })
        };
        let means = if Self::is_local(observations.count(), &variogram) {
            Means::Local(Neighbourhoods::new(&observations.centres)?)
        } else if variogram.kernel == Kernel::Quadratic {
            let (few, kept) = condense(&observations);
            whole(&few, kept)?
        } else {
            whole(&observations, (0..observations.count()).collect())?
        };
        Ok(Self { observations, variogram, means })
    }

    /// `weight` gives a control's weight in the field, and `residual` its target less the field there.
    pub fn leave_one_out(
        &self,
        sample: &[usize],
        weight: impl Fn(usize) -> Point,
        residual: impl Fn(usize) -> Point,
    ) -> Result<Vec<Option<Point>>> {
        let all = &self.observations;
        match &self.means {
            Means::Whole { factor, weights, kept } => {
                let rows: Vec<usize> = sample.iter().filter_map(|index| kept.binary_search(index).ok()).collect();
                let mut of_kept = factor.leave_one_out(weights, &rows).into_iter();
                let per_variance = self.variogram.per_variance(&all.frame);
                let miss = |&index: &usize| {
                    if kept.binary_search(&index).is_ok() {
                        return of_kept.next().flatten().map(|left_out| left_out.miss);
                    }
                    // Closer to 1 than this, a leverage is 1 but for rounding: the others allow no fit.
                    const NEEDED: f64 = 1e-9;
                    let leverage = factor.variance(all.centres[index]) / (all.variances[index] * per_variance);
                    (1.0 - leverage > NEEDED).then(|| residual(index) / (1.0 - leverage))
                };
                Ok(sample.iter().map(miss).collect())
            }
            Means::Local(neighbourhoods) => {
                host::notice(&format!(
                    "with more than {MAX_WHOLE} controls, each leave-one-out error comes from a neighbourhood"
                ));
                let mut order: Vec<usize> = (0..sample.len()).collect();
                order.sort_by_key(|&position| sample[position] / BLOCK);
                let mut misses = vec![None; sample.len()];
                for positions in order.chunk_by(|&a, &b| sample[a] / BLOCK == sample[b] / BLOCK) {
                    let patch = neighbourhoods.patch(all, sample[positions[0]] / BLOCK);
                    // A miss is a weight times a variance. Only the variance, which distant controls
                    // hardly change, comes from the neighbourhood.
                    let weights: Vec<Point> = patch.members.iter().map(|&index| weight(index)).collect();
                    let left_out =
                        patch.observations.factorise(&self.variogram)?.leave_one_out(&weights, &patch.tested);
                    for &position in positions {
                        misses[position] = left_out[sample[position] % BLOCK].map(|left_out| left_out.miss);
                    }
                }
                Ok(misses)
            }
        }
    }

    /// The variance of the error at `p` on each axis, in the users' units. `is_held` says whether a
    /// control is exact and at `p`.
    pub fn variance(&self, p: Point, is_held: impl Fn(usize) -> bool) -> Result<f64> {
        // Enough to come within a few percent, unless the noise outweighs the field.
        const NEAREST: usize = 32;
        let local = self.observations.frame.local(p);
        let variance = match &self.means {
            Means::Whole { kept, .. } if kept.iter().any(|&index| is_held(index)) => return Ok(0.0),
            Means::Whole { factor, .. } => factor.variance(local),
            Means::Local(neighbourhoods) => {
                let members = neighbourhoods.around(&[local], NEAREST);
                if members.iter().any(|&index| is_held(index)) {
                    return Ok(0.0);
                }
                self.observations.subset(&members).factorise(&self.variogram)?.variance(local)
            }
        };
        Ok(variance * self.variogram.amplitude(&self.observations.frame) + self.variogram.nugget)
    }

    pub fn memory(&self) -> usize {
        let count = self.observations.count();
        count * Observations::BYTES_PER_CONTROL
            + match &self.means {
                Means::Whole { factor, .. } => factor.memory(),
                Means::Local(_) => count * Neighbourhoods::BYTES_PER_CONTROL,
            }
    }
}
