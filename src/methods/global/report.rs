//! A global fit's parameters, in forms that can be used elsewhere.

use super::formula::TERMS;
use super::{Formula, Global};
use crate::geometry::{Affine, Point};
use crate::methods::{Field, Report};
use serde_json::{Value, json};

/// Keeps a report readable; `warp.residuals` lists every control.
const MAX_BLUNDERS_LISTED: usize = 1000;

pub(super) fn parameters(global: &Global) -> Report {
    let (formula, mut report) = (global.transformation.formula, Report::new());
    match &global.affine {
        Some(affine) => describe_affine(affine, formula, &mut report),
        None if formula == Formula::Projective => drop(report.insert("projective".into(), projective(global))),
        None => drop(report.insert("polynomial".into(), polynomial(global))),
    }
    report
}

pub(super) fn describe(global: &Global, report: &mut Report) {
    report.extend(parameters(global));
    if let Some(blunders) = &global.blunders {
        let entry = |&control: &u32| {
            let pair = global.controls.pair(control as usize);
            let residual = global.at(pair.source).ok().map(|image| image.distance(pair.target));
            let unit = global.controls.given.as_ref().map_or(1.0, |given| given.1);
            let (pair, residual) = (global.controls.given().pair(control as usize), residual.map(|miss| miss / unit));
            json!({"source": pair.source.to_array(), "target": pair.target.to_array(), "residual": residual})
        };
        report.insert("blunder_count".into(), blunders.len().into());
        report.insert("blunders".into(), blunders.iter().take(MAX_BLUNDERS_LISTED).map(entry).collect());
    }
}

fn describe_affine(affine: &Affine, formula: Formula, report: &mut Report) {
    let [x, y] = affine.axes();
    let mut put = |key: &str, value: Value| report.insert(key.to_owned(), value);
    put("st_affine", affine.st_affine().into());
    put("rotation_degrees", libm::atan2(x.y, x.x).to_degrees().into());
    if formula == Formula::Affine {
        put("scale_x", x.norm().into());
        put("scale_y", y.norm().into());
        put("shear_degrees", libm::atan2(x.dot(y), x.cross(y).abs()).to_degrees().into());
    } else {
        put("scale", x.norm().into());
    }
}

/// Coefficients of the target itself, in centred and scaled positions: raw powers of national
/// coordinates would cancel every digit.
fn polynomial(global: &Global) -> Value {
    let Global { frame, transformation, .. } = global;
    let mut coefficients: Vec<Point> =
        (0..transformation.parameters.len() / 2).map(|term| transformation.pair(term)).collect();
    coefficients[0] += frame.shift + frame.origin * frame.carry;
    coefficients[1].x += frame.carry * transformation.scale;
    coefficients[2].y += frame.carry * transformation.scale;
    let (x, y): (Vec<f64>, Vec<f64>) = coefficients.iter().map(|pair| (pair.x, pair.y)).unzip();
    json!({"origin": frame.origin.to_array(), "unit": transformation.scale, "terms": TERMS[..x.len()], "x": x, "y": y})
}

/// The rows of a matrix that takes (u, v, 1) to the target's homogeneous coordinates.
fn projective(global: &Global) -> Value {
    let Global { frame, transformation, .. } = global;
    let tilt = transformation.pair(3);
    let [u, v, one] = [(1, tilt.x), (2, tilt.y), (0, 1.0)].map(|(term, w)| transformation.pair(term) + frame.shift * w);
    let matrix = [[u.x, v.x, one.x], [u.y, v.y, one.y], [tilt.x, tilt.y, 1.0]];
    json!({"origin": frame.origin.to_array(), "unit": transformation.scale, "matrix": matrix})
}
