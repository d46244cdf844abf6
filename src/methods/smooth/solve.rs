//! From the parameters to a verified surface, by the solver that suits the number of controls.

use super::accuracy::Accuracy;
use super::condensed::condense;
use super::frame::Frame;
use super::observations::Observations;
use super::parameters::Parameters;
use super::surface::{Quality, Surface};
use super::variogram::Variogram;
use crate::controls::Controls;
use crate::error::{Code, Result};
use crate::geometry::Point;
use crate::host;
use crate::radial::dense::Factor;
use crate::radial::sum::Sum;
use crate::radial::{Kernel, Solution, System, iterative};

/// Where iteration fails, up to this many controls get the sturdier dense solve: 400 MB and some ten seconds.
const MAX_DENSE: usize = 10_000;

/// A solution, and by how much it misses each equation.
type Solved = (Solution, Vec<Point>);

pub fn solve(controls: &Controls, parameters: &Parameters) -> Result<Surface> {
    let variogram = &parameters.variogram;
    let mut observations = Observations::new(controls, parameters, Frame::around(controls.bounds()))?;
    let accuracy = Accuracy::new(controls.target_bounds(), &observations.values);
    if variogram.kernel == Kernel::Quadratic {
        observations = condense(&observations).0;
    }
    let Observations { frame, base, ref centres, ref values, .. } = observations;
    let mut quality = Quality { is_iterative: false, tolerance: accuracy.for_summing(values.len()), residual: 0.0 };
    if values.iter().all(|&value| value == Point::ZERO) {
        return Surface::new(frame, variogram, centres, base, Solution::default(), quality);
    }
    let (solution, residuals) = observations.with_system(variogram, |system| {
        if iterative::beats_dense(system) {
            match iterate(&observations, variogram, system, accuracy.tolerance) {
                Ok(solved) => {
                    quality.is_iterative = true;
                    return Ok(solved);
                }
                Err(error) if error.code != Code::Data => return Err(error),
                Err(error) if values.len() > MAX_DENSE => return Err(error.with_hint(parameters.remedy())),
                Err(_) => {}
            }
        }
        let factor = Factor::new(system)?;
        let solution = factor.solve(values);
        let residuals = factor.residuals(&solution, values);
        Ok((solution, residuals))
    })?;
    let place = |index: usize| match variogram.kernel {
        Kernel::Quadratic => "a control".to_owned(),
        _ => controls.given().sources[index].to_string(),
    };
    quality.residual = accuracy.verify(&residuals, place, parameters.remedy())?;
    Surface::new(frame, variogram, centres, base, solution, quality)
}

/// Like the dense solver, gives no weight to a control that rounding cannot tell from its neighbour.
/// Its residual then shows whether their targets agree.
fn iterate(all: &Observations, variogram: &Variogram, system: &System, tolerance: f64) -> Result<Solved> {
    let rounding = 4.0 * f64::EPSILON * system.kernel.at(Frame::DIAGONAL_SQUARED).abs();
    let mut members: Vec<usize> = (0..all.count()).collect();
    members.dedup_by(|&mut later, &mut kept| {
        host::checkpoint();
        let distance_squared = (all.centres[later] - all.centres[kept]).norm_squared();
        let variance = system.noise[later] + system.noise[kept] + 2.0 * system.kernel.at(distance_squared).abs();
        // The thin plate has a second zero, at distance 1.
        variance <= rounding && distance_squared < 0.25
    });
    if members.len() == all.count() {
        drop(members);
        return iterative::solve(system, &all.values, tolerance);
    }
    let distinct = all.subset(&members);
    let (solution, of_members) =
        distinct.with_system(variogram, |system| iterative::solve(system, &distinct.values, tolerance))?;
    let sum = Sum::new(system.kernel, &distinct.centres, &solution.weights, tolerance)?;
    let entry = |index: usize| match members.binary_search(&index) {
        Ok(member) => (solution.weights[member], of_members[member]),
        Err(_) => {
            let centre = all.centres[index];
            let trend = solution.shift + solution.by_x * centre.x + solution.by_y * centre.y;
            (Point::ZERO, all.values[index] - trend - sum.at(centre))
        }
    };
    let (weights, residuals) = (0..all.count()).map(entry).unzip();
    Ok((Solution { weights, ..solution }, residuals))
}
