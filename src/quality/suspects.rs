//! Finds the controls that disagree with their neighbours.
//!
//! The test does not depend on the model's method: a stiff method would hide a blunder among its
//! own misfits, and a supple one would pass it on. Each control is predicted from its nearest
//! neighbours by kriging. The worst of each neighbourhood are set aside, the rest are predicted
//! again without them, and only then is each one's miss held against the median miss around it.

use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::statistics::quantile;
use nalgebra::{SMatrix, SVector};

/// Enough to surround a control and to fix a local affine map with some to spare.
const PREDICTORS: usize = 10;
/// The local level of error is the median over this many neighbours.
const NEIGHBOURS: usize = 24;
/// A control is set aside for a closer look at this many times the local median.
const DOUBTFUL: f64 = 2.0;
/// And is suspect at this many. Real nets have far heavier tails than normal errors, of which one in 10⁵ passes 4.
/// This and the test's other shares are empirical, and held to the Finnish net with planted blunders.
const SUSPECT: f64 = 9.0;
/// Each round can uncover blunders that worse ones masked.
const ROUNDS: usize = 4;
/// With fewer controls, those that remain cannot check each other.
const MIN_CONTROLS: usize = 5;

struct Net<'a> {
    controls: &'a Controls,
    /// Each target less the trend.
    values: Vec<Point>,
    /// `width` nearest controls for each.
    neighbours: Vec<u32>,
    width: usize,
    is_aside: Vec<bool>,
    /// Each control's miss over what kriging expects at that distance from its predictors.
    scores: Vec<f64>,
    misses: Vec<f64>,
}

pub fn suspects(controls: &Controls) -> Result<Vec<bool>> {
    let count = controls.count();
    if count < MIN_CONTROLS {
        return Ok(vec![false; count]);
    }
    host::admit((count * (4 * NEIGHBOURS + 100)) as f64, "the test for suspects")?;
    let mut net = Net::new(controls);
    (0..count).for_each(|control| net.predict(control));
    // Among pins, or on a noiseless field, the local median is rounding, against which anything would be suspect.
    let rounding = controls.resolution();
    let mut is_cleared = vec![false; count];
    for _ in 0..ROUNDS {
        let floor = net.floor();
        // In a small net one blunder raises every miss, the median too, so the worst is always tried.
        let doubt = if count <= NEIGHBOURS { 0.0 } else { DOUBTFUL };
        let is_candidate = |&control: &usize| {
            host::checkpoint();
            let is_worst = || {
                net.sound_neighbours(control)
                    .take(PREDICTORS)
                    .all(|other| is_cleared[other] || net.scores[other] <= net.scores[control])
            };
            !net.is_aside[control]
                && !is_cleared[control]
                && net.misses[control] > rounding
                && is_worst()
                && net.ratio(control, floor) > doubt
        };
        let candidates: Vec<usize> = (0..count).filter(is_candidate).collect();
        if candidates.is_empty() {
            break;
        }
        net.set_aside(&candidates, true);
        let floor = net.floor();
        let is_sound = |&control: &usize| {
            net.is_aside[control] && !(net.is_suspect(control, floor) && net.misses[control] > rounding)
        };
        let cleared: Vec<usize> = (0..count).filter(is_sound).collect();
        // If a round finds a blunder, those cleared beside it deserve another look.
        if cleared.len() >= candidates.len() {
            cleared.iter().for_each(|&control| is_cleared[control] = true);
        }
        net.set_aside(&cleared, false);
        if cleared.len() >= candidates.len() && count > NEIGHBOURS {
            break;
        }
    }
    Ok(net.is_aside)
}

impl<'a> Net<'a> {
    fn new(controls: &'a Controls) -> Self {
        let (count, trend) = (controls.count(), controls.trend());
        let (index, width) = (PointIndex::new(&controls.sources), NEIGHBOURS.min(count - 1));
        let mut neighbours = Vec::with_capacity(count * width);
        for (control, &source) in controls.sources.iter().enumerate() {
            host::checkpoint();
            let others = index.neighbours(source, width + 1).into_iter().filter(|&other| other != control);
            neighbours.extend(others.take(width).map(|other| other as u32));
        }
        let values = controls.pairs().map(|pair| pair.residual(&trend)).collect();
        Self {
            controls,
            values,
            neighbours,
            width,
            is_aside: vec![false; count],
            scores: vec![0.0; count],
            misses: vec![0.0; count],
        }
    }

    fn sound_neighbours(&self, control: usize) -> impl Iterator<Item = usize> {
        self.neighbours[control * self.width..][..self.width]
            .iter()
            .map(|&other| other as usize)
            .filter(|&other| !self.is_aside[other])
    }

    /// Changes the state of some controls, and predicts again those that it affects.
    fn set_aside(&mut self, chosen: &[usize], is_aside: bool) {
        let mut has_changed = vec![false; self.controls.count()];
        for &control in chosen {
            (has_changed[control], self.is_aside[control]) = (true, false);
        }
        let is_affected =
            |&control: &usize| self.sound_neighbours(control).take(PREDICTORS).any(|other| has_changed[other]);
        let affected: Vec<usize> =
            (0..self.controls.count()).inspect(|_| host::checkpoint()).filter(is_affected).collect();
        chosen.iter().for_each(|&control| self.is_aside[control] = is_aside);
        affected.into_iter().for_each(|control| self.predict(control));
    }

    /// Simple kriging of the differences from the control, with the variogram `nugget + d + slope · d²`.
    fn predict(&mut self, control: usize) {
        // In units of the farthest predictor. The nugget stands for noise, so that close pairs may differ a little.
        const NUGGET: f64 = 0.1;
        // The d² term is a random affine map. This much leaves it free, yet copes with collinear predictors.
        const SLOPE: f64 = 100.0;
        host::checkpoint();
        let predictors: Vec<usize> = self.sound_neighbours(control).take(PREDICTORS).collect();
        let arm = |other: usize| self.controls.sources[other] - self.controls.sources[control];
        let reach = predictors.last().map_or(0.0, |&last| arm(last).norm()).max(f64::MIN_POSITIVE);
        let arms: Vec<Point> = predictors.iter().map(|&other| arm(other) / reach).collect();
        let variogram = |arm: Point| NUGGET + arm.norm() + SLOPE * arm.norm_squared();
        let alone: Vec<f64> = arms.iter().map(|&arm| variogram(arm)).collect();
        let mut covariance = SMatrix::<f64, PREDICTORS, PREDICTORS>::identity();
        for (row, &arm) in arms.iter().enumerate() {
            covariance[(row, row)] = 2.0 * alone[row];
            (0..row).for_each(|column| {
                covariance[(row, column)] = alone[row] + alone[column] - variogram(arm - arms[column])
            });
        }
        let ones = SVector::<f64, PREDICTORS>::from_fn(|row, _| if row < arms.len() { 1.0 } else { 0.0 });
        let weights = covariance.cholesky().map(|factor| factor.solve(&ones)).filter(|weights| weights.sum() > 0.0);
        (self.misses[control], self.scores[control]) = weights.map_or((0.0, 0.0), |weights| {
            let gaps = predictors
                .iter()
                .zip(&weights)
                .map(|(&other, &weight)| (self.values[other] - self.values[control]) * weight);
            let miss = gaps.sum::<Point>().norm() / weights.sum();
            (miss, miss * weights.sum().sqrt())
        });
    }

    /// Even the quietest neighbourhood is not held to much less than the whole net.
    fn floor(&self) -> f64 {
        const SHARE: f64 = 0.1;
        SHARE * level(self.scores.iter().zip(&self.is_aside).filter(|pair| !pair.1).map(|pair| *pair.0))
    }

    fn ratio(&self, control: usize, floor: f64) -> f64 {
        let around = self.sound_neighbours(control).map(|other| self.scores[other]);
        self.scores[control] / level(around).max(floor).max(f64::MIN_POSITIVE)
    }

    fn is_suspect(&self, control: usize, floor: f64) -> bool {
        // A pair may miss by this many of its own sigmas, however quiet its neighbours are.
        const SIGMAS: f64 = 4.0;
        // Three neighbours go to the local affine map. The median of the few that are left is unsure.
        let spare = self.sound_neighbours(control).count().saturating_sub(3) as f64;
        self.ratio(control, floor) > SUSPECT * (1.0 + 2.0 / (spare * spare))
            && self.misses[control] > SIGMAS * self.controls.sigmas[control]
    }
}

/// The median score. Where most controls are pins that is 0, and the upper tail must speak for the rest.
fn level(scores: impl Iterator<Item = f64>) -> f64 {
    // For normal errors the median is 0.6 of the 85th percentile, so there this has no effect.
    const TAIL_SHARE: f64 = 0.4;
    let mut scores: Vec<f64> = scores.collect();
    let mut at = |share: f64| quantile(&mut scores, share).unwrap_or(0.0);
    at(0.5).max(TAIL_SHARE * at(0.85))
}
