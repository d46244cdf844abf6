//! From the rows as users write them to observations in the plane of the adjustment, and back.

use crate::adjustment::{Estimates, Measure, Observation, Unknown};
use crate::error::Result;
use crate::geometry::{Ground, Point};
use crate::host;
use crate::model::checks::Check;
use crate::model::{Model, SAME_UNITS};
use std::collections::BTreeMap;

/// The observations of the rows that have a measure, and what each row's unit is in the plane.
///
/// `nodes` has the unknown of each of the rows' points. The zeros of the sets of directions are added to `unknowns`.
pub fn observations(
    (checks, sets, nodes): (&[Check], &[Option<&str>], &[usize]),
    unknowns: &mut Vec<Unknown>,
    plane: &Ground,
) -> (Vec<Observation>, Vec<f64>) {
    let mut zeros = BTreeMap::new();
    let observe = |(check, &set): (&Check, &Option<&'_ str>)| {
        host::checkpoint();
        let (measure, points) = (check.measure?, &nodes[check.points.clone()]);
        let [from, to] = [0, 1].map(|end| unknowns[points[end]].value);
        let unit = if measure.is_angular() { 1.0_f64.to_radians() } else { plane.scale(from.lerp(to, 0.5)) };
        let north = if measure == Measure::Bearing { plane.north(from) } else { 0.0 };
        let (value, sigma) = (check.value? * unit + north, check.sigma.unwrap_or(0.0) * unit);
        let mut observation = Observation::new(measure, points, value, sigma * sigma);
        if measure == Measure::Direction {
            observation =
                observation.with_zero(*zeros.entry((points[0], set.map(str::to_owned))).or_insert_with(|| {
                    let start = libm::atan2(to.x - from.x, to.y - from.y) - value;
                    unknowns.push(Unknown { value: Point::new(start, 0.0), variance: 1.0, is_free: true });
                    unknowns.len() - 1
                }));
        }
        Some((observation, unit))
    };
    checks.iter().zip(sets).filter_map(observe).unzip()
}

/// The sources as fixed points, in true proportions.
pub fn on_the_ground(base: &Model, sources: &[Point]) -> Result<Vec<Unknown>> {
    let ground = Ground::new(base.systems()[0], sources.iter().copied());
    let fixed = |&p: &Point| Ok(Unknown { value: ground.forward(p)?, variance: 0.0, is_free: false });
    sources.iter().inspect(|_| host::checkpoint()).map(fixed).collect()
}

/// Whether the rows are mainly there to square what the sources have askew, as those of `restore` are.
pub fn restores(sources: &[Unknown], rows: &[Observation]) -> bool {
    // In radians: a millimetre in ten metres.
    const ASKEW: f64 = 1e-4;
    let at = Estimates::new(sources);
    let is_askew = |row: &&Observation| {
        host::checkpoint();
        row.measure == Measure::Angle && row.is_shape() && row.misclosure(&at, |_, _, _| ()).abs() > ASKEW
    };
    // Straight runs and lengths may make up the rest.
    4 * rows.iter().filter(is_askew).count() > rows.len()
}

/// `warp.conditions` describes the sources. If the base mirrors them or changes their unit, the rows that do so are
/// turned into what they say of the targets.
pub fn carry_over(base: &Model, sources: &[Unknown], images: &[Unknown], rows: &mut [Observation], units: &mut [f64]) {
    // A length is the sources' own if it is this near, which allows for the scale of a projection.
    const OWN_LENGTH: f64 = 1e-4;
    let is_mirrored = base.trend().determinant() < 0.0;
    if !is_mirrored && base.systems() == [None; 2] && SAME_UNITS.contains(&base.scale()) {
        return;
    }
    let (before, after) = (Estimates::new(sources), Estimates::new(images));
    let length =
        |at: &Estimates| rows.iter().flat_map(Observation::legs).map(|leg| at.vector(leg.0, leg.1).norm()).sum::<f64>();
    let scale = Some(length(&after) / length(&before)).filter(|scale| scale.is_normal() && !SAME_UNITS.contains(scale));
    let mut count = 0;
    for (row, unit) in rows.iter_mut().zip(units).filter(|(row, _)| row.measure != Measure::Direction) {
        host::checkpoint();
        let miss = |value: f64| {
            let mut row = *row;
            row.value = value;
            row.misclosure(&before, |_, _, _| ()).abs()
        };
        let is_turned =
            is_mirrored && row.measure.is_handed() && row.variance == 0.0 && miss(row.value) < miss(-row.value);
        let scale = scale.filter(|_| !row.measure.is_angular() && miss(row.value) <= OWN_LENGTH * row.value.abs());
        let factor = scale.unwrap_or(1.0) * if is_turned { -1.0 } else { 1.0 };
        (row.value, row.variance, *unit) = (row.value * factor, row.variance * factor * factor, *unit * factor);
        count += usize::from(factor != 1.0);
    }
    if count > 0 {
        host::notice(&format!(
            "{count} rows describe the sources, so they are mirrored or scaled as the model does that"
        ));
    }
}
