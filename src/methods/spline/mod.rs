//! `spline`: Brovelli and Zamboni's multiresolution bilinear splines, on the residuals of an affine fit.

mod grid;
mod normal_equations;

use super::global::{Formula, Global};
use super::{Exactness, Field, Fitted, Method, Report, Space, Tag};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Affine, Point};
use crate::host;
use crate::options::Options;
use grid::{Grids, MAX_LEVELS};
use normal_equations::{Design, NormalEquations};
use serde_json::{Value, json};
use std::rc::Rc;

pub const SPLINE: Method = Method {
    name: "spline",
    options: &["min_points", "alpha", "levels"],
    space: Space::Any,
    exactness: |_| Ok(Exactness::Never),
    fit,
};

/// A spline spans four cells, so this asks for more than one control in each.
const DEFAULT_MIN_POINTS: usize = 6;
const DEFAULT_ALPHA: f64 = 0.05;
/// A level can be insignificant while the next is not, so stop only after two in a row; and not even
/// then while neighbours' residuals agree, since a small cluster's deformation shows only at fine levels.
const LOOK_AHEAD: usize = 2;
/// Beyond this many splines a solve takes most of a second. Levels that add less than one in `FEW` to them
/// are first tested on the residuals alone, which is cheap and can only understate what they would gain.
const LARGE: usize = 10_000;
const FEW: usize = 10;

struct Spline {
    controls: Rc<Controls>,
    trend: Affine,
    grids: Grids,
    coefficients: Vec<Point>,
    /// Each level that was tried, as `describe` shows it.
    tests: Value,
}

/// The adjustment with some number of levels.
struct LevelFit {
    levels: usize,
    rank: usize,
    sum_of_squares: f64,
    /// Weighted.
    residuals: Vec<Point>,
    coefficients: Vec<Point>,
}

fn fit(controls: &Rc<Controls>, options: &Options) -> Fitted {
    let min_points = options.integer("min_points", 1..=crate::controls::MAX_CONTROLS)?.unwrap_or(DEFAULT_MIN_POINTS);
    let alpha = options
        .number("alpha", "a number between 0 and 1", |alpha| alpha > 0.0 && alpha < 1.0)?
        .unwrap_or(DEFAULT_ALPHA);
    let fixed = options.integer("levels", 1..=MAX_LEVELS)?;
    controls.require_area("spline")?;
    let trend = Global::fit(Formula::Affine, controls, false)?.affine.unwrap_or_else(|| controls.trend());
    let weights = weights(controls);
    let values: Vec<Point> =
        controls.pairs().zip(&weights).map(|(pair, &weight)| pair.residual(&trend) * weight).collect();
    // What is left at this size is the rounding of the coordinates, not a signal to test.
    let rounding = controls.targets.iter().map(|target| (f64::EPSILON * target.norm()).powi(2)).sum::<f64>();

    let (mut grids, mut design) = (Grids::new(controls.bounds()), Design::new(0, controls.count()));
    grids.refine(&controls.sources, min_points);
    let mut kept = adjust(&mut design, &grids, controls, &weights, &values)?;
    let mut tests = vec![level_report(&grids, &kept, controls.count(), None)];
    let mut rejected: Option<LevelFit> = None;
    while grids.level_count() < fixed.unwrap_or(MAX_LEVELS) {
        if fixed.is_none() && grids.level_count() >= kept.levels + LOOK_AHEAD && !are_correlated(&kept.residuals) {
            break;
        }
        grids.refine(&controls.sources, min_points);
        if fixed.is_none() && (grids.splines_at(grids.level_count() - 1) == 0 || kept.sum_of_squares <= rounding) {
            break;
        }
        let last = rejected.as_ref().unwrap_or(&kept);
        let added = grids.spline_count() - last.coefficients.len();
        if fixed.is_none() && last.rank > LARGE && added * FEW < last.rank {
            let mut finer = Design::new(last.levels, controls.count());
            let alone = adjust(&mut finer, &grids, controls, &weights, &last.residuals)?;
            let trial = LevelFit { rank: last.rank + alone.rank, ..alone };
            let test = f_test(&kept, &trial, controls.count());
            if test.is_none_or(|(_, p_value)| p_value >= alpha) {
                tests.push(level_report(&grids, &trial, controls.count(), test));
                continue;
            }
        }
        let trial = adjust(&mut design, &grids, controls, &weights, &values)?;
        let test = f_test(&kept, &trial, controls.count());
        tests.push(level_report(&grids, &trial, controls.count(), test));
        if fixed.is_some() || test.is_some_and(|(_, p_value)| p_value < alpha) {
            (kept, rejected) = (trial, None);
        } else {
            rejected = Some(trial);
        }
    }
    grids.truncate(kept.levels);
    tests.iter_mut().enumerate().for_each(|(level, test)| test["kept"] = (level < kept.levels).into());
    Ok(Box::new(Spline {
        controls: Rc::clone(controls),
        trend,
        grids,
        coefficients: kept.coefficients,
        tests: tests.into(),
    }))
}

/// 1/sigma, with a median of 1, so that the damping means the same in any units.
fn weights(controls: &Controls) -> Vec<f64> {
    // More would square the condition of the normal equations past the solver's rank test.
    const EXACT_WEIGHT: f64 = 100.0;
    let weights: Vec<f64> = controls.weights(EXACT_WEIGHT).collect();
    let median = crate::statistics::median(weights.iter().copied());
    weights.into_iter().map(|weight| weight / median).collect()
}

/// Fits the splines of a design to weighted values.
fn adjust(
    design: &mut Design,
    grids: &Grids,
    controls: &Controls,
    weights: &[f64],
    values: &[Point],
) -> Result<LevelFit> {
    let adjustment = NormalEquations::new(design, grids, &controls.sources, weights)?;
    let solved = adjustment.solve(values.iter().map(|value| value.to_array()).enumerate());
    let fitted =
        |control: usize| Point::new(adjustment.fitted(&solved, control, 0), adjustment.fitted(&solved, control, 1));
    let residuals: Vec<Point> = (0..).zip(values).map(|(control, &value)| value - fitted(control)).collect();
    Ok(LevelFit {
        levels: grids.level_count(),
        rank: adjustment.rank(),
        sum_of_squares: residuals.iter().map(|residual| residual.norm_squared()).sum(),
        coefficients: solved.iter().map(|&[x, y]| Point::new(x, y)).collect(),
        residuals,
    })
}

/// Whether residuals that follow each other on the Hilbert curve agree more than chance allows.
fn are_correlated(residuals: &[Point]) -> bool {
    // Standard deviations. Noise passes it once in 700 times.
    const EVIDENCE: f64 = 3.0;
    let products = residuals.windows(2).map(|pair| pair[0].dot(pair[1]));
    products.clone().sum::<f64>() > EVIDENCE * products.map(|product| product * product).sum::<f64>().sqrt()
}

/// The F statistic and p-value for the added splines being 0, both axes together. `None` without redundancy.
fn f_test(coarse: &LevelFit, fine: &LevelFit, count: usize) -> Option<(f64, f64)> {
    let added = fine.rank.checked_sub(coarse.rank).filter(|&added| added > 0)?;
    let freedom = count.checked_sub(fine.rank).filter(|&freedom| freedom > 0)?;
    let gain = (coarse.sum_of_squares - fine.sum_of_squares).max(0.0);
    let statistic = (gain / added as f64) / (fine.sum_of_squares / freedom as f64).max(gain * f64::EPSILON);
    statistic.is_finite().then(|| (statistic, crate::statistics::f_tail(statistic, added, freedom)))
}

fn level_report(grids: &Grids, trial: &LevelFit, count: usize, test: Option<(f64, f64)>) -> Value {
    json!({
        "level": trial.levels,
        "spacing": grids.spacing(trial.levels - 1).to_array(),
        "splines": grids.splines_at(trial.levels - 1),
        "rmse": (trial.sum_of_squares / count as f64).sqrt(),
        "f": test.map(|test| test.0),
        "p_value": test.map(|test| test.1),
    })
}

pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let (trend, grids) = (Affine::read(input)?, Grids::read(input, controls.bounds())?);
    let (coefficients, tests) = (input.points()?, input.json()?);
    ensure(coefficients.len() == grids.spline_count(), "its splines are malformed")?;
    Ok(Box::new(Spline { controls: Rc::clone(controls), trend, grids, coefficients, tests }))
}

impl Field for Spline {
    fn at(&self, p: Point) -> Result<Point> {
        let mut correction = Point::ZERO;
        self.grids.for_each_spline(p, 0, |spline, value| correction += self.coefficients[spline] * value);
        Ok(p * self.trend.carry + (self.trend.displacement(p) + correction))
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        // Controls this far apart along the Hilbert curve share few splines.
        const PROBES: usize = 512;
        // An estimate can stray past 1, where the quotient would mean nothing.
        const MAX_LEVERAGE: f64 = 0.99;
        if sample.len() > PROBES {
            host::notice("the spline's leave-one-out errors use estimated leverages");
        }
        let mut design = Design::new(0, self.controls.count());
        let adjustment =
            NormalEquations::new(&mut design, &self.grids, &self.controls.sources, &weights(&self.controls))?;
        let miss = |(&control, leverage): (&usize, f64)| {
            let pair = self.controls.pair(control);
            Ok(Some((pair.target - self.at(pair.source)?) / (1.0 - leverage.clamp(0.0, MAX_LEVERAGE))))
        };
        sample.iter().zip(adjustment.leverages(sample, PROBES)).map(miss).collect()
    }

    fn has_exact_leave_one_out(&self) -> bool {
        false
    }

    fn settled_options(&self, given: Options) -> Options {
        given.with("levels", self.grids.level_count())
    }

    fn describe(&self, report: &mut Report) {
        report.insert("levels".into(), self.grids.level_count().into());
        report.insert("splines".into(), self.grids.spline_count().into());
        report.insert("level_tests".into(), self.tests.clone());
    }

    fn memory(&self) -> usize {
        // A level's test is a JSON object, which takes a node of a B-tree and its keys.
        const BYTES_PER_TEST: usize = 1200;
        2 * size_of_val(self.coefficients.as_slice()) + BYTES_PER_TEST * self.tests.as_array().map_or(0, Vec::len)
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Spline as u8);
        self.trend.write(out);
        self.grids.write(out);
        out.points(&self.coefficients);
        out.json(&self.tests);
    }
}
