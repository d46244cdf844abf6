//! Estimates what the options leave open, from how well each candidate predicts the observations.
//!
//! The shape with the least mean square miss wins. Its scale makes the misses it expects match those it has.
//! The ladders and handicaps are empirical, and held to hold-out errors on the real and generated nets of the tests.

use super::request::Request;
use super::variogram::{Family, Variogram, clamped};
use crate::codec::{Reader, Writer, damaged};
use crate::error::{Code, Error, Result};
use crate::geometry::Point;
use crate::methods::{Report, checked_uncertainty};
use crate::radial::Kernel;
use crate::radial::dense::LeftOut;
use crate::statistics::median;

/// Where a variogram's parameters came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimate {
    Given,
    /// The observations give no scale, being too few to predict one another.
    Unknown,
    /// From this many observations.
    Whole(usize),
    /// The same, each predicted from its neighbourhood alone.
    Local(usize),
}

impl Estimate {
    /// The variogram's options, less a scale that means nothing.
    pub fn options(self, variogram: &Variogram) -> Report {
        let mut options = variogram.options();
        options
            .retain(|key, _| self != Self::Unknown || !["scale", "sill", "relative_accuracy"].contains(&key.as_str()));
        options
    }

    pub fn describe(self, report: &mut Report) {
        let text = match self {
            Self::Given | Self::Unknown => return,
            Self::Whole(count) => format!("{count} observations"),
            Self::Local(count) => format!("{count} observations, each in its neighbourhood"),
        };
        report.insert("estimated_from".into(), text.into());
    }

    /// The position error at `p` that goes with a variance on each axis.
    pub fn uncertainty(self, p: Point, variance: impl FnOnce() -> Result<f64>) -> Result<f64> {
        if self == Self::Unknown {
            return Err(Error::data("the model has too few controls to estimate its uncertainty")
                .with_hint("Add control points, or give the variogram and its parameters as options."));
        }
        checked_uncertainty((2.0 * variance()?).sqrt(), p)
    }

    pub fn write(self, out: &mut Writer) {
        let (code, count) = match self {
            Self::Given => (0, 0),
            Self::Unknown => (1, 0),
            Self::Whole(count) => (2, count),
            Self::Local(count) => (3, count),
        };
        out.u8(code);
        out.u32(count as u32);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        match (input.u8()?, input.u32()? as usize) {
            (0, 0) => Ok(Self::Given),
            (1, 0) => Ok(Self::Unknown),
            (2, count) => Ok(Self::Whole(count)),
            (3, count) => Ok(Self::Local(count)),
            _ => Err(damaged("its variogram is malformed")),
        }
    }
}

/// The misses under a variogram, with variances in the users' units; `None` if it cannot be solved well.
pub type VariogramTrial<'a> = &'a dyn Fn(&Variogram) -> Result<Option<Vec<LeftOut>>>;

pub struct VariogramSearch<'a> {
    pub request: &'a Request,
    pub trial: VariogramTrial<'a>,
    /// A typical distance between neighbours, and the size of the net. Both are above 0.
    pub spacing: f64,
    pub extent: f64,
    /// The number of observations that a trial predicts, or 0 if they hold nothing but rounding.
    pub evidence: usize,
    /// If observations have noise, a variance to start from: about that of the field between neighbours, or more.
    pub noisy_start: Option<f64>,
}

/// Shapes are tried on a ladder: every third rung, and then the two beside the best.
const RUNGS: usize = 19;

/// With fewer observations, the best shape is mostly chance.
const MIN_EVIDENCE: usize = 6;

/// A few rough districts rule the mean square. To please them, short-range variation may raise the
/// median miss of the whole net by a tenth, whose square this is.
const USUAL_LOSS: f64 = 1.21;

struct Candidate {
    family: Family,
    rung: usize,
    variogram: Variogram,
    score: f64,
    /// The median of the squared misses.
    usual: f64,
}

impl VariogramSearch<'_> {
    /// What `fit` makes of the best variogram that it accepts. `estimate` describes the trials.
    pub fn best<T>(&self, estimate: Estimate, mut fit: impl FnMut(Variogram, Estimate) -> Result<T>) -> Result<T> {
        let mut candidates = self.candidates()?;
        if candidates.is_empty() {
            return fit(self.plain(), if self.request.scale.is_some() { Estimate::Given } else { Estimate::Unknown });
        }
        loop {
            let best = candidates.remove(0);
            // A whole net can be worse conditioned than its parts. Lower rungs are better conditioned.
            candidates.retain(|other| other.family != best.family || other.rung + 1 < best.rung);
            match fit(best.variogram, estimate) {
                Err(error) if error.code == Code::Data && !candidates.is_empty() => {}
                outcome => return outcome,
            }
        }
    }

    /// The variogram to use when nothing speaks for another.
    fn plain(&self) -> Variogram {
        let mut variogram = self.variogram(self.request.families[0], plainest(self.request.families[0]));
        if let (None, Some(level)) = (self.request.scale, self.noisy_start) {
            variogram.scale = self.scale_for(&variogram, level);
        }
        variogram
    }

    fn variogram(&self, family: Family, rung: usize) -> Variogram {
        let shape = self.request.shape.unwrap_or_else(|| match family {
            // Below 1 the field has a cusp at every control, which tears what is built on it.
            Family::Power => (20 + rung) as f64 / 20.0,
            // Variation at short range goes here instead. The range keeps its slope at a control bounded.
            Family::Nested => clamped(self.spacing * 0.04 * libm::pow(60.0, rung as f64 / (RUNGS - 1) as f64)),
            // Below the spacing a range shows in no miss; well past the extent it acts as a longer one.
            _ => clamped(self.spacing * libm::pow(4.0 * self.extent / self.spacing, rung as f64 / (RUNGS - 1) as f64)),
        });
        Variogram { kernel: family.kernel(shape), ..self.request.variogram() }
    }

    /// The best first.
    fn candidates(&self) -> Result<Vec<Candidate>> {
        let is_open = self.evidence >= MIN_EVIDENCE;
        let mut level = self.noisy_start;
        let mut candidates: Vec<Candidate> = Vec::new();
        for &family in self.request.families.iter().take(if is_open { usize::MAX } else { 1 }) {
            let start = candidates.len();
            let leader = candidates.iter().min_by(|a, b| a.score.total_cmp(&b.score));
            // A field that is smoother than the linear variogram has no variation at short range.
            if family == Family::Nested
                && leader.is_some_and(|leader| leader.rung >= 3 && leader.family == Family::Power)
            {
                continue;
            }
            let mut try_rung = |rung: usize, candidates: &mut Vec<Candidate>| -> Result<()> {
                if let Some((variogram, misses)) = self.scaled(self.variogram(family, rung), &mut level)? {
                    let score = mean_square(&misses) * self.handicap(family);
                    let usual = median(misses.iter().map(|left_out| left_out.miss.norm_squared()));
                    let linear = candidates.first().filter(|first| first.family == Family::Linear);
                    if family != Family::Nested || linear.is_none_or(|linear| usual <= USUAL_LOSS * linear.usual) {
                        candidates.push(Candidate { family, rung, variogram, score, usual });
                    }
                }
                Ok(())
            };
            try_rung(plainest(family), &mut candidates)?;
            if !family.has_shape() || self.request.shape.is_some() || (!is_open && candidates.len() > start) {
                continue;
            }
            for rung in (0..RUNGS).step_by(3).filter(|&rung| rung != plainest(family)) {
                try_rung(rung, &mut candidates)?;
                // The misses fall with the exponent up to the best one, and rise from there.
                if family == Family::Power
                    && matches!(&candidates[start..], [.., lower, higher] if higher.score > lower.score)
                {
                    break;
                }
            }
            let best = candidates[start..].iter().min_by(|a, b| a.score.total_cmp(&b.score)).map(|best| best.rung);
            for rung in (0..RUNGS).filter(|rung| best.is_some_and(|best| rung.abs_diff(best) == 1)) {
                try_rung(rung, &mut candidates)?;
            }
        }
        candidates.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ok(candidates)
    }

    /// A shape is one more parameter, which lowers the misses a little by chance. The best range also
    /// depends on the controls' spacing, so a bounded variogram has to do clearly better than a power.
    fn handicap(&self, family: Family) -> f64 {
        let chance = 2.0 / self.evidence.max(1) as f64;
        match family {
            Family::Linear => 1.0,
            Family::Power | Family::Nested => 1.0 + chance,
            _ => 1.04 + 2.0 * chance,
        }
    }

    /// The scale at which the variogram reaches `level` between neighbours.
    fn scale_for(&self, variogram: &Variogram, level: f64) -> f64 {
        let unit_level = match variogram.kernel {
            Kernel::ThinPlate => variogram.growth(self.spacing),
            kernel => -kernel.at(self.spacing * self.spacing),
        };
        clamped(level / unit_level)
    }

    /// The variogram with its scale settled, and its misses. `level` carries a good start from shape to shape.
    fn scaled(&self, variogram: Variogram, level: &mut Option<f64>) -> Result<Option<(Variogram, Vec<LeftOut>)>> {
        if let (None, Some(level)) = (self.request.scale, level) {
            return self.scaled_against_noise(variogram, level);
        }
        let Some(misses) = (self.trial)(&variogram)? else { return Ok(None) };
        let scale = self.request.scale.unwrap_or_else(|| observed_over_expected(&misses));
        Ok(Some((Variogram { scale, ..variogram }, misses)))
    }

    /// With noise the scale changes the misses too, so it walks to where they are likeliest.
    fn scaled_against_noise(&self, shape: Variogram, level: &mut f64) -> Result<Option<(Variogram, Vec<LeftOut>)>> {
        const STEP: f64 = 4.0;
        const MAX_STEPS: usize = 30;
        // A gain in log likelihood that no test could notice. It ends the walk where noise explains everything.
        const NEGLIGIBLE: f64 = 0.02;
        let at = |level: f64| Variogram { scale: self.scale_for(&shape, level), ..shape };
        let Some(mut misses) = (self.trial)(&at(*level))? else { return Ok(None) };
        // Keeps one close pair of exact controls from deciding the scale.
        let floor = median(misses.iter().map(|left_out| left_out.miss.norm_squared() / 8.0));
        let cost = |misses: &[LeftOut]| -> f64 {
            let term = |left_out: &LeftOut| {
                let expected = left_out.variance + floor;
                libm::log(expected) + (left_out.miss.norm_squared() / 2.0 + floor) / expected
            };
            misses.iter().map(term).sum()
        };
        let mut least = cost(&misses);
        let mut beside = [f64::INFINITY; 2];
        for (side, step) in [STEP, 1.0 / STEP].into_iter().enumerate() {
            // After a walk upwards, the cost below is known.
            for _ in 0..if beside[side].is_finite() { 0 } else { MAX_STEPS } {
                let next = (self.trial)(&at(*level * step))?;
                beside[side] = next.as_deref().map_or(f64::INFINITY, cost);
                let Some(next) = next.filter(|_| beside[side] < least - NEGLIGIBLE) else { break };
                (beside[1 - side], least, misses) = (least, beside[side], next);
                *level *= step;
            }
        }
        // The lowest point of the parabola through the three.
        let [above, below] = beside;
        let offset = (below - above) / (2.0 * (above + below - 2.0 * least));
        if offset.abs() < 1.0 {
            let refined = *level * libm::pow(STEP, offset);
            if let Some(next) = (self.trial)(&at(refined))?.filter(|next| cost(next) < least) {
                (*level, misses) = (refined, next);
            }
        }
        Ok(Some((at(*level), misses)))
    }
}

/// The rung to take when nothing speaks for another.
fn plainest(family: Family) -> usize {
    if family == Family::Power { 0 } else { RUNGS / 2 }
}

pub fn mean_square(misses: &[LeftOut]) -> f64 {
    misses.iter().map(|left_out| left_out.miss.norm_squared()).sum::<f64>() / misses.len() as f64
}

/// A mean of the ratios would be at the mercy of one close pair, and a ratio of the means of one
/// remote control. So each counts by its ratio, but no more than a control of median variance does.
fn observed_over_expected(misses: &[LeftOut]) -> f64 {
    let typical = median(misses.iter().map(|left_out| left_out.variance));
    let (mut observed, mut expected) = (0.0, 0.0);
    for left_out in misses {
        let weight = 1.0 / left_out.variance.max(typical);
        observed += weight * left_out.miss.norm_squared();
        expected += weight * 2.0 * left_out.variance;
    }
    if observed > 0.0 { clamped(observed / expected) } else { 0.0 }
}
