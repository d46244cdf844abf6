//! Error bars for any method: locally weighted leave-one-out errors.
//!
//! The mean square error at a place is `scale` · gapᵝ + noise. The gap is the place's kriging variance under a
//! linear variogram, so it depends on the positions alone. The scale makes that formula give the misses of the nearest
//! controls when each is left out. β is chosen for the whole net, and is low where the controls are mostly noise.

use super::Fit;
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::methods::{Exactness, Plane, Space};
use crate::options::canonical_name;
use crate::statistics::quantile;
use nalgebra::{SMatrix, SVector};

/// The misses that give a scale. On the national nets, 8 to 24 predict held-out misses about equally well.
const NEIGHBOURS: usize = 12;
/// Enough to surround a place, and to fix a local affine map with some to spare.
const PREDICTORS: usize = 10;
/// From nearly pure noise to a smooth field. Above 0, so that the error falls to nothing at an exact control.
const EXPONENTS: [f64; 5] = [0.25, 0.5, 1.0, 1.5, 2.0];
/// With fewer misses the best exponent is mostly chance, and it is left half way between noise and a random walk.
const MIN_EVIDENCE: usize = 30;
/// So many misses tell those exponents apart.
const MAX_EVIDENCE: usize = 4000;
/// The neighbours' misses say nothing of a gap this many times theirs. Beyond, the error grows as a random walk does.
const TESTED_GAPS: f64 = 4.0;
/// A miss is taken at no smaller gap than this share of its neighbourhood, or one repeated source would set the scale.
const LEAST_GAP: f64 = 1e-3;

/// How the controls surround a place.
#[derive(Clone, Copy)]
struct Exposure {
    gap: f64,
    /// The variance of a least-squares formula there, over that of a control.
    leverage: f64,
    /// The mean square error that the controls' sigmas account for.
    noise: f64,
}

impl Exposure {
    /// What the scale is multiplied by.
    fn shape(&self, exponent: f64, tested: f64) -> f64 {
        (1.0 + self.leverage) * libm::pow(self.gap.min(tested), exponent) * (self.gap / tested).max(1.0)
    }
}

/// A place's nearest controls, with weights that fall to 0 at the next one.
type Weighted = Vec<(usize, f64)>;

pub(super) struct Roughness {
    plane: Plane,
    /// The controls that the fit rests on, and their index.
    members: Vec<usize>,
    index: PointIndex,
    extent: f64,
    least_sigma: f64,
    misses: Vec<Option<Point>>,
    /// Of each control when it is left out, with its own noise.
    exposures: Vec<Exposure>,
    exponent: f64,
    /// Whether the sigmas explain the misses of the net as a whole.
    is_all_noise: bool,
}

impl Roughness {
    pub const BYTES_PER_CONTROL: usize = 160;

    fn new(fit: &Fit) -> Result<Self> {
        let (controls, count) = (&fit.controls, fit.controls.count());
        host::admit((count * Self::BYTES_PER_CONTROL) as f64, "the uncertainty")?;
        let plane = host::quietly(|| Plane::new(controls, Space::Conformal, fit.systems, false))?;
        let members: Vec<usize> = (0..count).filter(|&control| !fit.field.ignores(control)).collect();
        let mut own = Self {
            index: PointIndex::of(members.iter().map(|&control| plane.controls.sources[control])),
            extent: Some(plane.controls.bounds().extent()).filter(|extent| extent.is_normal()).unwrap_or(1.0),
            least_sigma: controls.sigmas.iter().copied().filter(|&sigma| sigma > 0.0).reduce(f64::min).unwrap_or(0.0),
            misses: host::quietly(|| fit.leave_one_out(&controls.sample(count)))?,
            exposures: Vec::with_capacity(count),
            exponent: if fit.exactness == Exactness::Never { 0.0 } else { 0.5 },
            is_all_noise: false,
            plane,
            members,
        };
        for (control, weight) in controls.weights(1.0).enumerate() {
            host::checkpoint();
            let (at, sigma) = (own.plane.controls.sources[control], controls.sigmas[control]);
            let near = own.neighbours(at, Some(control));
            let weight = if fit.field.ignores(control) { 0.0 } else { weight };
            let exposure = own.exposure(fit, controls.sources[control], at, &near, weight)?;
            let reach = near.last().map_or(0.0, |last| at.distance(own.plane.controls.sources[last.0]));
            let gap = exposure.gap.max(LEAST_GAP * reach).max(f64::EPSILON * own.extent);
            own.exposures.push(Exposure { gap, noise: exposure.noise + 2.0 * sigma * sigma, ..exposure });
        }
        let ratios = own.members.iter().filter_map(|&at| Some(own.square(fit, at)? / own.exposures[at].noise));
        let (tested, sum) = ratios.fold((0.0, 0.0), |(tested, sum), ratio| (tested + 1.0, sum + ratio));
        // The global test of an adjustment, at two standard deviations.
        own.is_all_noise = sum < tested + 2.0 * f64::sqrt(tested);
        if own.exponent > 0.0 && own.misses.iter().flatten().count() >= MIN_EVIDENCE {
            own.exponent = own.likeliest_exponent(fit);
        }
        Ok(own)
    }

    /// Under Student's t with four degrees of freedom, so that a few blunders do not decide.
    fn likeliest_exponent(&self, fit: &Fit) -> f64 {
        let mut losses = [0.0; EXPONENTS.len()];
        for control in fit.controls.sample(MAX_EVIDENCE) {
            host::checkpoint();
            let near = self.neighbours(self.plane.controls.sources[control], Some(control));
            let expected = EXPONENTS.map(|exponent| self.mean_square(fit, &self.exposures[control], &near, exponent));
            let Some(square) = self.square(fit, control) else { continue };
            for (loss, expected) in losses.iter_mut().zip(expected) {
                let expected = expected.filter(|&expected| expected > 0.0);
                *loss += expected.map_or(0.0, |expected| libm::log(expected) + 3.0 * libm::log1p(square / expected));
            }
        }
        EXPONENTS.into_iter().zip(losses).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1.0, |best| best.0)
    }

    /// Of a control's miss. Longitude counts in degrees of latitude.
    fn square(&self, fit: &Fit, control: usize) -> Option<f64> {
        let [east, north] = fit.systems[1].map_or([1.0; 2], |system| system.metres(fit.controls.targets[control].y));
        let miss = self.misses[control]?;
        Some(Point::new(miss.x * east / north, miss.y).norm_squared()).filter(|square| square.is_finite())
    }

    fn neighbours(&self, at: Point, left_out: Option<usize>) -> Weighted {
        let nearest = self.index.neighbours(at, NEIGHBOURS + 2).into_iter().map(|member| self.members[member]);
        let distance = |control: usize| (control, at.distance(self.plane.controls.sources[control]));
        let mut near: Weighted = nearest.filter(|&control| Some(control) != left_out).map(distance).collect();
        let reach = near.get(NEIGHBOURS).map_or_else(|| near.last().map_or(0.0, |last| 2.0 * last.1), |next| next.1);
        near.truncate(NEIGHBOURS);
        // Tukey's biweight. The floor serves where all are equally far.
        let weight = |distance: f64| (1.0 - (distance / reach).powi(2)).powi(2).max(1e-9);
        near.into_iter().map(|(control, distance)| (control, weight(distance))).collect()
    }

    /// `p` is `at` in the plane. `own_weight` is that of a control there which is left out, or else 0.
    fn exposure(&self, fit: &Fit, p: Point, at: Point, near: &Weighted, own_weight: f64) -> Result<Exposure> {
        // Beyond this share of the fit, a control is all that holds it.
        const DOMINANT: f64 = 1.0 - 1e-6;
        let (gap, mut noise) = self.krige(fit, at, &near[..near.len().min(PREDICTORS)]);
        let leverage = fit.field.leverage(p).map(|full| full / (1.0 - (full * own_weight * own_weight).min(DOMINANT)));
        // A fit that weighs its controls averages their noise away.
        if self.least_sigma > 0.0 && fit.exactness != Exactness::Always {
            if let Some(leverage) = leverage {
                noise = 2.0 * self.least_sigma * self.least_sigma * leverage;
            } else if let Some(own) = fit.field.uncertainty(p) {
                noise = noise.min(own?.powi(2));
            }
        }
        Ok(Exposure { gap, leverage: leverage.unwrap_or(0.0), noise })
    }

    /// The gap, and the noise that interpolating the sigmas brings. The variogram is d + d² / extent, whose second
    /// term is a tilt: it counts far outside the net, or beside controls that lie in a line.
    fn krige(&self, fit: &Fit, at: Point, near: &[(usize, f64)]) -> (f64, f64) {
        // Lets sources repeat.
        const JITTER: f64 = 1e-9;
        let variogram = |arm: Point| arm.norm() + arm.norm_squared() / self.extent;
        let arms: Vec<Point> = near.iter().map(|&(control, _)| self.plane.controls.sources[control] - at).collect();
        let alone: Vec<f64> = arms.iter().map(|&arm| variogram(arm)).collect();
        let jitter = JITTER * alone.last().unwrap_or(&0.0);
        let mut covariance = SMatrix::<f64, PREDICTORS, PREDICTORS>::identity();
        for (row, column) in (0..arms.len()).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let between = if row == column { -jitter } else { variogram(arms[row] - arms[column]) };
            covariance[(row, column)] = alone[row] + alone[column] - between;
        }
        let ones = SVector::<f64, PREDICTORS>::from_fn(|row, _| f64::from(row < arms.len()));
        let solved = covariance.cholesky().map(|factor| factor.solve(&ones)).filter(|weights| weights.sum() > 0.0);
        let sigma = |rank: usize| near.get(rank).map_or(0.0, |&(control, _)| fit.controls.sigmas[control]);
        solved.map_or((2.0 * alone.first().unwrap_or(&0.0), 2.0 * sigma(0).powi(2)), |weights| {
            let noise = (0..arms.len()).map(|rank| 2.0 * (sigma(rank) * weights[rank] / weights.sum()).powi(2));
            (1.0 / weights.sum(), noise.sum())
        })
    }

    /// `None` if none of the controls nearby can be left out.
    fn mean_square(&self, fit: &Fit, here: &Exposure, near: &Weighted, exponent: f64) -> Option<f64> {
        // What is left of the scale where the sigmas explain the misses, so that the error still grows outside the net.
        const LEAST_SHARE: f64 = 0.01;
        let known = near.iter().filter_map(|&(at, weight)| Some((weight, self.square(fit, at)?, self.exposures[at])));
        let known: Vec<(f64, f64, Exposure)> = known.collect();
        let total = known.iter().map(|entry| entry.0).reduce(|a, b| a + b)?;
        let mean = |value: &dyn Fn(f64, &Exposure) -> f64| {
            known.iter().map(|(weight, square, exposure)| weight / total * value(*square, exposure)).sum::<f64>()
        };
        // A trend takes two controls' worth from a small net.
        let spare = (self.members.len() as f64 - 2.0).max(1.0);
        let count = known.iter().map(|entry| (entry.0 / total).powi(2)).sum::<f64>().recip().min(spare);
        let shape = |exposure: &Exposure| exposure.shape(exponent, exposure.gap);
        let mut scale = mean(&|square, exposure| square / shape(exposure));
        if self.is_all_noise {
            scale *= LEAST_SHARE;
        } else if self.least_sigma > 0.0 && scale > 0.0 {
            // Only what the sigmas leave unexplained, by more than a standard deviation of so few misses.
            let (allowance, mut least) = (1.0 + count.sqrt().recip(), LEAST_SHARE * scale);
            for _ in 0..12 {
                let trial = least.sqrt() * scale.sqrt();
                let ratio = mean(&|square, exposure| square / (trial * shape(exposure) + allowance * exposure.noise));
                if ratio > 1.0 { least = trial } else { scale = trial }
            }
        }
        // With an estimated scale, a squared miss follows Fisher's F(2, 2·count). This gives its 95% point to a normal one.
        let widening = count * (libm::pow(20.0, count.recip()) - 1.0) / libm::log(20.0);
        Some(widening * scale * here.shape(exponent, TESTED_GAPS * mean(&|_, exposure| exposure.gap)) + here.noise)
    }

    /// A blunder also spoils the misses of the six or so around it, so this takes the median of a wider ring.
    fn standardized(&self, fit: &Fit, control: usize) -> Option<f64> {
        // Among pins the median is 0, and this share of the mean must speak for the rest.
        const LEAST_SHARE: f64 = 0.1;
        host::checkpoint();
        let shape = |at: usize| self.exposures[at].shape(self.exponent, self.exposures[at].gap);
        let near = self.index.neighbours(self.plane.controls.sources[control], 3 * NEIGHBOURS + 1);
        let others = near.into_iter().map(|member| self.members[member]).filter(|&other| other != control);
        let mut scales: Vec<f64> = others.filter_map(|other| Some(self.square(fit, other)? / shape(other))).collect();
        let mean = scales.iter().sum::<f64>() / scales.len() as f64;
        // The square of a normal miss is exponential, so its median is ln 2 of its mean.
        let scale = (quantile(&mut scales, 0.5)? / std::f64::consts::LN_2).max(LEAST_SHARE * mean);
        // On a field without error, one rounding is not to be held against another.
        let rounding = (64.0 * f64::EPSILON * fit.controls.targets[control].norm()).powi(2);
        let expected = (scale * shape(control)).max(self.exposures[control].noise).max(rounding);
        Some((self.square(fit, control)? / expected).sqrt()).filter(|ratio| ratio.is_finite())
    }
}

impl Fit {
    fn roughness(&self) -> Result<&Roughness> {
        if let Some(known) = self.roughness.get() {
            return Ok(known);
        }
        let roughness = Roughness::new(self)?;
        Ok(self.roughness.get_or_init(|| roughness))
    }

    /// The root mean square position error at `p`, both axes together.
    pub fn uncertainty(&self, p: Point) -> Result<f64> {
        let has_scale = ["scale", "sill", "relative_accuracy"].iter().any(|key| self.options.get(key).is_some());
        // Stations are not measured positions, so leaving them out tests nothing. A quadratic variogram has no local part.
        let is_textbook = has_scale
            || self.method == "baselines"
            || self.options.text("variogram").ok().flatten().is_some_and(|name| canonical_name(name) == "quadratic");
        if let Some(own) = is_textbook.then(|| self.field.uncertainty(p)).flatten() {
            return own;
        }
        self.field.at(p)?;
        let roughness = self.roughness()?;
        let at = roughness.plane.position(p)?;
        let near = roughness.neighbours(at, None);
        let here = roughness.exposure(self, p, at, &near, 0.0)?;
        match roughness.mean_square(self, &here, &near, roughness.exponent) {
            Some(square) => {
                let held = self.control_at(p).filter(|&control| self.holds(control));
                Ok(held.map_or(square, |control| 2.0 * self.controls.sigmas[control].powi(2)).sqrt())
            }
            None => self.field.uncertainty(p).unwrap_or_else(|| {
                (roughness.least_sigma > 0.0).then(|| here.noise.sqrt()).ok_or_else(|| {
                    Error::data("the model has too few controls to estimate its uncertainty")
                        .with_hint("Add control points, or give them a sigma.")
                })
            }),
        }
    }

    /// Each control's miss when it is left out, and that over the root mean square miss that is usual around it.
    pub fn standardized_misses(&self) -> Result<Vec<(Option<Point>, Option<f64>)>> {
        let roughness = self.roughness()?;
        let entry = |control: usize| (roughness.misses[control], roughness.standardized(self, control));
        Ok((0..self.controls.count()).map(entry).collect())
    }
}
