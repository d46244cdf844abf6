//! What an adjustment says of itself: its warnings, and its keys in `describe`.

use super::Stage;
use super::map_sigma::BASE_LENGTH;
use crate::adjustment::{Estimates, Observation, Verdict};
use crate::geometry::Point;
use crate::host;
use crate::methods::Report;
use crate::model::checks::Check;
use crate::statistics::{chi_squared_tail, figure};
use serde_json::json;

/// The variance factor passes its test if it is in the middle 95% of its distribution.
const TAIL: f64 = 0.025;
/// Normal errors pass this many sigmas once in 1.7 million, so a large table of sound rows raises no warning.
const SURELY_WRONG: f64 = 5.0;

/// `observed` are the rows and the controls that have a sigma.
pub fn report(
    stage: &Stage,
    checks: &[Check],
    (observed, verdicts): (&[Observation], &[Verdict]),
    at: &Estimates,
    points: usize,
) -> Report {
    let measured = observed.iter().zip(verdicts).filter(|(row, verdict)| row.variance > 0.0 && !verdict.is_dropped);
    let (squares, freedom) = measured.fold((0.0, 0.0), |(squares, freedom), (row, verdict)| {
        (squares + verdict.residual * verdict.residual / row.variance, freedom + verdict.redundancy)
    });
    // Without a map they add up to a whole number, but for the give of exact rows.
    let freedom: f64 = if stage.is_elastic { freedom } else { f64::round(freedom) };
    let tail = (freedom > 0.0).then(|| chi_squared_tail(squares, freedom));
    let report = json!({
        "adjusted_rows": checks.len(),
        "dropped_rows": checks.iter().filter(|check| check.verdict.is_dropped).count(),
        "adjusted_points": points,
        "max_correction": (0..points).map(|point| at.correction(point).norm()).fold(0.0, f64::max),
        "elastic": stage.is_elastic,
        "map_sigma": (stage.variance_per_length * BASE_LENGTH * stage.metre).sqrt(),
        "degrees_of_freedom": freedom,
        "variance_factor": tail.map(|_| squares / freedom),
        "variance_p_value": tail,
        "variance_test": tail.map(|tail| if (TAIL..=1.0 - TAIL).contains(&tail) { "passed" } else if tail < TAIL { "too large" } else { "too small" }),
    });
    report.as_object().cloned().unwrap_or_default()
}

pub fn warn(checks: &[Check], points: &[Point], is_robust: bool) {
    let named = |check: &Check| format!("the {} at {}", check.kind(), points[check.points.start]);
    let dropped = || checks.iter().filter(|check| check.verdict.is_dropped);
    if let Some(first) = dropped().next() {
        let (count, all) = (dropped().count(), checks.len());
        host::warning(&format!(
            "dropped {count} of {all} rows that cannot hold, such as {}; see warp.checks",
            named(first)
        ));
        return;
    }
    let tested = checks.iter().filter_map(|check| Some((check.verdict.standardized?.abs(), check)));
    if let Some((size, check)) = tested.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|worst| worst.0 > SURELY_WRONG) {
        let remedy = if is_robust { "" } else { ", and the option \"robust\"" };
        host::warning(&format!(
            "{} is off by {} standard deviations; see warp.checks{remedy}",
            named(check),
            figure(size)
        ));
    }
}
