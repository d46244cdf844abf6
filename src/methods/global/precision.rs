//! The standard error of unit weight, and the standard deviations of a global fit's parameters.
//!
//! The covariance of the fit's own parameters is σ₀²·R⁻¹·R⁻ᵀ. It is carried over to the reported ones by central
//! differences along each column of R⁻¹.

use super::formula::Transformation;
use super::{Global, report};
use crate::methods::Report;
use serde_json::Value;

/// A share of the net. Its square, and the rounding of national coordinates over it, are both below 10⁻⁶.
const STEP: f64 = 1e-4;

pub(super) fn describe(global: &Global, report: &mut Report) {
    let Global { controls, transformation, .. } = global;
    let redundancy = (2 * global.sound().count()).saturating_sub(transformation.parameters.len());
    let squares: f64 = global.sound().map(|observation| transformation.miss(&observation).powi(2)).sum();
    let error = Some((squares / redundancy as f64).sqrt()).filter(|error| error.is_finite());
    // Weights are relative to the least sigma. Without any, the error is a length.
    let least_sigma = controls.sigmas.iter().copied().filter(|&sigma| sigma > 0.0).reduce(f64::min);
    let unit = least_sigma.or(controls.given.as_ref().map(|given| given.1)).unwrap_or(1.0);
    report.insert("redundancy".into(), redundancy.into());
    report.insert("unit_weight_error".into(), error.map(|error| error / unit).into());
    report.insert("standard_deviations".into(), error.map(|error| deviations(global, error)).into());
}

fn deviations(global: &Global, error: f64) -> Value {
    let Transformation { ref parameters, .. } = global.transformation;
    let unit_vector = |one: usize| (0..parameters.len()).map(move |other| f64::from(other == one));
    let inverse: Vec<Vec<f64>> = (0..parameters.len()).map(|row| global.equations().whiten(unit_vector(row))).collect();
    let step = STEP * Some(global.controls.target_bounds().extent()).filter(|&extent| extent > 0.0).unwrap_or(1.0);
    let reported = |column: usize, step: f64| {
        let moved = global.transformation.stepped(&inverse.iter().map(|row| row[column]).collect::<Vec<_>>(), step);
        Value::from(report::parameters(&Global::new(&global.controls, global.frame, moved, None)))
    };
    let pairs: Vec<[Value; 2]> =
        (0..parameters.len()).map(|column| [reported(column, step), reported(column, -step)]).collect();
    spread(&pairs.iter().map(|pair| pair.each_ref()).collect::<Vec<_>>(), "", error / (2.0 * step))
}

/// For each number under `key`, the root of the sum of its squared changes within the pairs, times `gain`.
fn spread(pairs: &[[&Value; 2]], key: &str, gain: f64) -> Value {
    let within = |part: &dyn Fn(&Value) -> &Value, key: &str| {
        spread(&pairs.iter().map(|pair| pair.map(part)).collect::<Vec<_>>(), key, gain)
    };
    match pairs[0][0] {
        Value::Object(parts) => {
            let estimated = parts.keys().filter(|key| !["origin", "unit", "terms"].contains(&key.as_str()));
            estimated.map(|key| (key, within(&|whole| &whole[key], key))).collect()
        }
        Value::Array(parts) => (0..parts.len()).map(|place| within(&|whole| &whole[place], key)).collect(),
        _ => {
            let change = |[ahead, behind]: &[&Value; 2]| {
                let change = ahead.as_f64()? - behind.as_f64()?;
                Some(if key == "rotation_degrees" { libm::remainder(change, 360.0) } else { change }.powi(2))
            };
            pairs.iter().map(change).sum::<Option<f64>>().map(|sum| sum.sqrt() * gain).into()
        }
    }
}
