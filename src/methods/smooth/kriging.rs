//! Kriging's choice of a trend and a variogram, by leaving controls out.

use super::accuracy::Accuracy;
use super::estimation::{Estimate, VariogramSearch, mean_square};
use super::frame::Frame;
use super::neighbourhoods::{BLOCK, Neighbourhoods, Patch};
use super::observations::Observations;
use super::parameters::{Parameters, Purpose, TRENDS};
use super::request::{Request, quadratic_needs_sigma};
use super::validation::MAX_WHOLE;
use super::variogram::{Family, Variogram, clamped};
use super::{covariances, radial};
use crate::controls::Controls;
use crate::error::{Code, Result};
use crate::index::extremes;
use crate::methods::Fitted;
use crate::options::Options;
use crate::radial::dense::LeftOut;
use crate::radial::{Kernel, Trend};
use crate::statistics::median;
use std::rc::Rc;

pub fn fit(controls: &Rc<Controls>, options: &Options) -> Fitted {
    let mut request = Request::read(options)?;
    let trend = options.choice("trend", &TRENDS)?;
    let covariances = covariances::read(options, controls)?;
    let trend = match trend {
        Some(trend) => trend,
        None if request.is_quadratic() => Trend::Translation,
        None => richest_trend(controls)?,
    };
    match trend {
        Trend::Translation => {}
        Trend::Similarity => {
            controls.require(2, "kriging with a similarity trend")?;
            controls.require_unmirrored("kriging with a similarity trend")?;
        }
        Trend::Affine => controls.require_area("kriging with an affine trend")?,
    }
    let parameters = Parameters { covariances, ..Parameters::new(Purpose::Kriging, request.variogram(), trend) };
    if request.is_quadratic() {
        return fit_quadratic(controls, &request, parameters);
    }
    // The powers span much the same fields, and on a large net they are faster to fit and to apply.
    if controls.count() > MAX_WHOLE && request.families.contains(&Family::Power) {
        request.families.retain(|family| matches!(family, Family::Linear | Family::Power | Family::Nested));
    }
    fit_best(controls, &request, parameters)
}

fn fit_quadratic(controls: &Rc<Controls>, request: &Request, mut parameters: Parameters) -> Fitted {
    if request.nugget == 0.0 && controls.sigmas.iter().all(|&sigma| sigma == 0.0) {
        return Err(quadratic_needs_sigma());
    }
    if request.scale.is_none() {
        // The field is an affine map whose four gradients each have the variance K², twice the scale.
        let [x, y] = controls.trend().axes();
        let gradients = [x.x - 1.0, x.y, y.x, y.y - 1.0];
        parameters.variogram.scale = clamped(gradients.iter().map(|value| value * value).sum::<f64>() / 8.0);
        let is_known = controls.bounds().extent() > 0.0;
        parameters.estimate = if is_known { Estimate::Whole(controls.count()) } else { Estimate::Unknown };
    }
    radial::fit(controls, parameters)
}

/// Fits `parameters` with the variogram that suits `request` and predicts the controls best.
pub fn fit_best(controls: &Rc<Controls>, request: &Request, parameters: Parameters) -> Fitted {
    if request.is_complete() {
        return radial::fit(controls, parameters);
    }
    // A trend that needs every control leaves no misses. Those of a simpler one err on the large side.
    let is_allowed = |&trend: &Trend| trend == parameters.trend || parameters.purpose == Purpose::Kriging;
    let trends =
        TRENDS.iter().rev().map(|entry| entry.1).skip_while(|&trend| trend != parameters.trend).filter(is_allowed);
    // An exponent of 1 is always well conditioned, so where the exponent is free no blur need be accepted.
    let is_free = request.families.contains(&Family::Power) && request.shape.is_none();
    let max_blur = if is_free { Accuracy::unremarkable } else { Accuracy::usable };
    let mut trials = Trials::default();
    for trend in trends {
        trials = Trials::new(controls, &Parameters { trend, ..parameters.clone() }, max_blur)?;
        if trials.tested > 0 {
            break;
        }
    }
    let extent = Some(controls.bounds().extent()).filter(|&extent| extent > 0.0).unwrap_or(1.0);
    let gaps = controls.sources.windows(2).map(|pair| pair[0].distance(pair[1])).filter(|&gap| gap > 0.0);
    let search = VariogramSearch {
        request,
        trial: &|variogram| trials.misses(variogram),
        spacing: Some(median(gaps)).filter(|&gap| gap > 0.0).unwrap_or(extent),
        extent,
        evidence: if trials.has_signal { trials.tested } else { 0 },
        noisy_start: trials.noisy_start,
    };
    let estimate = if trials.patches.len() > 1 { Estimate::Local } else { Estimate::Whole }(trials.tested);
    search.best(estimate, |variogram, estimate| {
        radial::fit(controls, Parameters { variogram, estimate, ..parameters.clone() })
    })
}

/// An affine trend, unless the net is so narrow that its gradient across would be mostly noise.
fn richest_trend(controls: &Controls) -> Result<Trend> {
    // Across a net this narrow, an error in the controls is amplified fiftyfold at a distance of its length.
    const NARROW: f64 = 0.02;
    // There an affine trend has to cut the mean square miss to this share. Empirical, and held to generated roads.
    const CLEARLY_BETTER: f64 = 0.8;
    let [a, b, c] = extremes(&controls.sources).map(|index| controls.sources[index]);
    if a == b {
        return Ok(Trend::Translation);
    }
    if controls.is_collinear() {
        return Ok(Trend::Similarity);
    }
    if (b - a).cross(c - a).abs() > NARROW * (b - a).norm_squared() || controls.is_mirrored() {
        return Ok(Trend::Affine);
    }
    let variogram = Variogram::unit(Kernel::Linear);
    let score = |trend: Trend| -> Result<f64> {
        let trials = Trials::new(controls, &Parameters::new(Purpose::RubberSheet, variogram, trend), Accuracy::usable)?;
        Ok(trials.misses(&variogram)?.map_or(f64::INFINITY, |misses| mean_square(&misses)))
    };
    let is_better = score(Trend::Affine)? < CLEARLY_BETTER * score(Trend::Similarity)?;
    Ok(if is_better { Trend::Affine } else { Trend::Similarity })
}

/// The controls on which variograms are tried.
#[derive(Default)]
struct Trials {
    patches: Vec<Patch>,
    /// How many controls a trial predicts.
    tested: usize,
    /// A solution that rounding puts further off than this is no candidate.
    max_blur: f64,
    has_signal: bool,
    noisy_start: Option<f64>,
}

impl Trials {
    /// Up to this many controls, one trial on all of them takes some milliseconds.
    const MAX_WHOLE: usize = 600;
    /// Some 4,000 misses tell two shapes apart to about a percent.
    const BLOCKS: usize = 128;
    /// With noise each shape takes several trials.
    const NOISY_BLOCKS: usize = 40;

    fn new(controls: &Controls, parameters: &Parameters, max_blur: fn(&Accuracy) -> f64) -> Result<Self> {
        let all = Observations::new(controls, parameters, Frame::around(controls.bounds()))?;
        let accuracy = Accuracy::new(controls.target_bounds(), &all.values);
        let noisy_start = all.is_noisy().then(|| {
            let steps = all.values.windows(2).map(|pair| (pair[1] - pair[0]).norm_squared() / 4.0);
            let noise = median(all.variances.iter().copied().filter(|&variance| variance > 0.0));
            median(steps).max(noise)
        });
        let count = all.count();
        let (tested, patches) = if count <= Self::MAX_WHOLE {
            let needed = [(Trend::Similarity, 2), (Trend::Affine, 3)].iter().find(|entry| entry.0 == parameters.trend);
            let distinct = controls.sources.chunk_by(|a, b| a == b).count();
            let has_spare = distinct > needed.map_or(1, |entry| entry.1);
            let whole = Patch { observations: all, members: (0..count).collect(), tested: (0..count).collect() };
            (if has_spare { count } else { 0 }, vec![whole])
        } else {
            let neighbourhoods = Neighbourhoods::new(&all.centres)?;
            let blocks = count.div_ceil(BLOCK);
            let wanted = blocks.min(if all.is_noisy() { Self::NOISY_BLOCKS } else { Self::BLOCKS });
            let patches: Vec<Patch> =
                (0..wanted).map(|step| neighbourhoods.patch(&all, (2 * step + 1) * blocks / (2 * wanted))).collect();
            (patches.iter().map(|patch| patch.tested.len()).sum(), patches)
        };
        let has_signal = accuracy.signal > accuracy.unremarkable();
        Ok(Self { patches, tested, max_blur: max_blur(&accuracy), has_signal, noisy_start })
    }

    fn misses(&self, variogram: &Variogram) -> Result<Option<Vec<LeftOut>>> {
        let mut misses = Vec::with_capacity(self.tested);
        for Patch { observations, tested, .. } in self.patches.iter().filter(|_| self.tested > 0) {
            let factor = match observations.factorise(variogram) {
                Err(error) if error.code == Code::Data => return Ok(None),
                outcome => outcome?,
            };
            let solution = factor.solve_unrefined(&observations.values);
            if factor.blur(&solution, &observations.values) > self.max_blur {
                return Ok(None);
            }
            let amplitude = variogram.amplitude(&observations.frame);
            let in_units = |left_out: LeftOut| LeftOut { variance: left_out.variance * amplitude, ..left_out };
            misses.extend(factor.leave_one_out(&solution.weights, tested).into_iter().flatten().map(in_units));
        }
        misses.retain(|left_out| left_out.variance > 0.0);
        Ok(Some(misses).filter(|misses| mean_square(misses).is_finite()))
    }
}
