//! How well a model gives a distance, judged by leaving its controls out.
//!
//! The errors of a map are taken to be Brownian: the variance of a distance grows in step with its length.

use crate::error::{Code, Result};
use crate::geometry::{Ground, Point};
use crate::host;
use crate::index::PointIndex;
use crate::model::Model;
use crate::statistics::median;

/// In metres. `map_sigma` is the standard deviation of a distance this long.
pub const BASE_LENGTH: f64 = 100.0;
/// So many misses give a sigma to a few percent.
const SAMPLE: usize = 400;
/// In a Brownian field, several neighbours predict a control with about this share of the variance that the nearest
/// alone would have.
const PREDICTED: f64 = 0.7;
/// A miss counts as no more than this many times the median variance, so that one blunder does not decide.
const CLIPPED: f64 = 25.0;

/// The variance on each axis for each unit of distance, in the plane where `targets` are those of the model. `None` if
/// the controls are too few to tell, or have no errors.
pub fn variance_per_length(model: &Model, plane: &Ground) -> Result<Option<f64>> {
    let fit = model.fit();
    let sample = fit.controls.sample(SAMPLE);
    let misses = match host::quietly(|| fit.leave_one_out(&sample)) {
        Err(error) if error.code != Code::Limit => return Ok(None),
        misses => misses?,
    };
    let (own, index) = (&fit.controls.targets, PointIndex::new(&fit.controls.targets));
    let (ground, resolution) = (Ground::new(fit.systems[1], own.iter().copied()), fit.controls.resolution());
    let length = |plane: &Ground, a: Point, b: Point| Some(plane.forward(a).ok()?.distance(plane.forward(b).ok()?));
    let rate = |(&control, miss): (&usize, Option<Point>)| {
        let near = index.neighbours(own[control], 8).into_iter().find(|&other| own[other] != own[control])?;
        let miss = if miss?.norm() > resolution { miss? } else { Point::ZERO };
        // As a share of the distance it is the same on either side of the fit.
        let share = length(&ground, own[control], own[control] - miss)? / length(&ground, own[control], own[near])?;
        let distance = length(plane, model.ends().1[control], model.ends().1[near])?;
        Some(share * share * distance / (2.0 * PREDICTED)).filter(|rate| rate.is_finite())
    };
    let rates: Vec<f64> = sample.iter().zip(misses).filter_map(rate).collect();
    // Pins among pins miss by nothing, and say nothing of the map.
    let rates: Vec<f64> = rates.into_iter().filter(|&rate| rate > 0.0).collect();
    let most = CLIPPED * median(rates.iter().copied());
    Ok((!rates.is_empty()).then(|| rates.iter().map(|rate| rate.min(most)).sum::<f64>() / rates.len() as f64))
}
