//! Sparse least squares with conditions, by the method of correlates: v = −Q·Bᵀ·(B·Q·Bᵀ + R)⁻¹·w, iterated.
//!
//! Q holds the variances of the unknowns and R those of the conditions, so an exact condition or a fixed point needs no
//! huge weight. B and the misclosures w are taken anew at each step.
//!
//! A [`Network`] has the same unknowns and conditions, and can also have an elastic map, statistics and a test of each row.

mod kinds;
mod network;
mod normals;
mod screening;

pub use kinds::{Measure, Observation};
pub use network::{ElasticMap, FoldTest, Network, PATHS};
pub use screening::{Adjusted, Failure, Verdict, adjust};

use crate::error::Result;
use crate::geometry::Point;
use crate::host::{self, Budget};
use crate::index::sort;
use crate::linalg::sparse::{Ldl, Triplet};

/// A point. A single number, such as the orientation of a set of directions, is the x of one.
#[derive(Clone, Copy)]
pub struct Unknown {
    pub value: Point,
    /// Per axis; 0 holds it fixed.
    pub variance: f64,
    /// The value is only a start. The variance then damps each step, and has no say in the result.
    pub is_free: bool,
}

pub trait Condition {
    /// Linearised at the estimates.
    fn equation(&self, at: &Estimates) -> Equation;
}

/// A row of B, w and R.
pub struct Equation {
    /// 0 where the condition holds.
    pub misclosure: f64,
    /// Of the misclosure; 0 makes the condition exact.
    pub variance: f64,
    /// An unknown, and the misclosure's gradient by it as a direction times a factor. An unknown may come again.
    pub terms: Vec<(usize, Point, f64)>,
}

pub struct Estimates<'a> {
    unknowns: &'a [Unknown],
    corrections: Vec<Point>,
}

impl<'a> Estimates<'a> {
    /// Without any correction.
    pub fn new(unknowns: &'a [Unknown]) -> Self {
        Self { unknowns, corrections: vec![Point::ZERO; unknowns.len()] }
    }

    pub fn correction(&self, unknown: usize) -> Point {
        self.corrections[unknown]
    }

    pub fn value(&self, unknown: usize) -> Point {
        self.unknowns[unknown].value + self.corrections[unknown]
    }

    /// The vector between two points, with the digits that large coordinates would cost their values.
    pub fn vector(&self, from: usize, to: usize) -> Point {
        (self.unknowns[to].value - self.unknowns[from].value) + (self.corrections[to] - self.corrections[from])
    }
}

/// Takes up to `steps` steps, until one moves nothing further than `tolerance`. An exact condition that depends on
/// others is left out, and may or may not be met: its misclosure at the result tells.
pub fn solve<'a>(
    unknowns: &'a [Unknown],
    conditions: &[impl Condition],
    steps: usize,
    tolerance: f64,
) -> Result<Estimates<'a>> {
    // An equation of a few terms, and its entries in B.
    const BYTES_PER_CONDITION: usize = 400;
    let mut budget = Budget::new(format!("solving {} equations", conditions.len()));
    budget.add(unknowns.len(), 2 * size_of::<Point>())?;
    budget.add(conditions.len(), BYTES_PER_CONDITION)?;
    let mut at = Estimates::new(unknowns);
    for _ in 0..steps {
        let rows: Vec<_> = conditions.iter().inspect(|_| host::checkpoint()).map(|each| each.equation(&at)).collect();
        // The step starts from the observed values, and from the last estimates of the free ones.
        let start = |(unknown, &made): (&Unknown, _)| if unknown.is_free { made } else { Point::ZERO };
        let mut next: Vec<Point> = unknowns.iter().zip(&at.corrections).map(start).collect();
        let misclosure_at_start = |row: &Equation| {
            let made = |&(unknown, _, factor): &(usize, _, f64)| (at.corrections[unknown] - next[unknown]) * factor;
            let alike = row.terms.chunk_by(|a, b| a.1 == b.1);
            [alike.fold(row.misclosure, |rest, terms| rest - terms[0].1.dot(terms.iter().map(made).sum()))]
        };
        let misclosures: Vec<_> = rows.iter().map(misclosure_at_start).collect();
        let correlates = Ldl::new(rows.len(), &normal_equations(unknowns, &rows, &mut budget)?)?.solve(&misclosures);
        for (row, [correlate]) in rows.iter().zip(correlates) {
            for &(unknown, direction, factor) in &row.terms {
                next[unknown] -= direction * (unknowns[unknown].variance * factor * correlate);
            }
        }
        let has_converged = next.iter().zip(&at.corrections).all(|(new, old)| new.distance(*old) <= tolerance);
        at.corrections = next;
        if has_converged {
            break;
        }
    }
    Ok(at)
}

/// B·Q·Bᵀ + R. Two rows meet only in an unknown that both hold.
fn normal_equations(unknowns: &[Unknown], rows: &[Equation], budget: &mut Budget) -> Result<Vec<Triplet>> {
    let (mut entries, mut triplets) = (Vec::new(), Vec::new());
    for (position, row) in (0..).zip(rows) {
        for &(unknown, direction, factor) in row.terms.iter().filter(|term| term.2 * unknowns[term.0].variance != 0.0) {
            entries.push(((unknown, entries.len()), position, direction * factor));
        }
        triplets.extend((row.variance > 0.0).then_some((position, position, row.variance)));
    }
    sort(&mut entries, |a, b| a.0.cmp(&b.0));
    for sharing in entries.chunk_by(|a, b| a.0.0 == b.0.0) {
        budget.check(triplets.len() + sharing.len().pow(2), 2 * size_of::<Triplet>())?;
        for (first, &((unknown, _), row, own)) in sharing.iter().enumerate() {
            host::checkpoint();
            // Two terms of one row meet on the diagonal, where a triplet has no mirror image.
            let products = sharing[first..].iter().zip(0..).map(|(&(_, column, other), later)| {
                (
                    row,
                    column,
                    own.dot(other) * unknowns[unknown].variance * if later > 0 && row == column { 2.0 } else { 1.0 },
                )
            });
            triplets.extend(products.filter(|product| product.2 != 0.0));
        }
    }
    Ok(triplets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn angles_distances_and_directions_are_adjusted_together() {
        let right = std::f64::consts::FRAC_PI_2;
        // Two fixed points, two new ones, and the orientation of the directions at the first new one.
        let unknowns = [(0.0, 0.0, 0.0), (0.0, 40.0, 0.0), (31.0, -1.0, 1.0), (29.0, 41.0, 1.0), (0.0, 0.0, 1.0)]
            .map(|(x, y, variance)| Unknown { value: Point::new(x, y), variance, is_free: true });
        let angle = || Observation::new(Measure::Angle, &[1, 0, 2], right, 0.0);
        let distance = |ends: [usize; 2], value, variance| Observation::new(Measure::Distance, &ends, value, variance);
        let direction = |to, value| Observation::new(Measure::Direction, &[2, to], value, 1e-6).with_zero(4);
        let tapes = [distance([0, 2], 30.0, 1e-4), distance([0, 2], 30.05, 4e-4), distance([2, 3], 40.0, 0.0)];
        let all: Vec<_> =
            [angle(), angle(), direction(0, -0.2 - right), direction(3, -0.2)].into_iter().chain(tapes).collect();
        let at = solve(&unknowns, &all, 20, 1e-12).unwrap();
        // The tapes give their weighted mean, and the repeated angle does no harm.
        for (unknown, x, y) in [(2, 30.01, 0.0), (3, 30.01, 40.0), (4, 0.2, 0.0)] {
            assert!(at.value(unknown).distance(Point::new(x, y)) < 1e-9, "{}", at.value(unknown));
        }
    }
}
