//! The least-squares adjustment with conditions (section 3.2): v = −Q·Bᵀ·(B·Q·Bᵀ)⁻¹·w, iterated.

use super::Context;
use super::network::{Maps, REFERENCE, SUBJECT, State, unassign};
use super::settings::unit;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::linalg::sparse::{Ldl, Triplet};
use std::collections::HashMap;

/// The conditions are nearly linear over a move as short as the buffer, so three steps are usual.
const MAX_STEPS: usize = 10;

/// Vertices that share no condition are independent, and are solved this many at a time to bound the memory.
const BATCH: usize = 4096;

/// A vertex that must come onto the line through two vertices of the other map.
pub struct OnLine {
    pub side: usize,
    pub node: usize,
    /// Where the vertex would go without the condition.
    pub expected: Point,
    pub line: [usize; 2],
}

/// A side and a node.
type Id = (usize, usize);

/// The position of `vertex` against the segment `line`, as positions among the unknowns.
enum Condition {
    /// d = 0.
    Across { vertex: usize, line: [usize; 2] },
    /// The vertex is on both segments that meet at `corner`. The two conditions are taken at right angles, which
    /// leaves their solution the same and keeps a sharp or straight angle from making them dependent.
    AtCorner { vertex: usize, corner: usize },
}

/// A row of B and its gap in w.
struct Row {
    normal: Point,
    weights: [(usize, f64); 3],
    gap: f64,
}

#[derive(Default)]
struct System {
    ids: Vec<Id>,
    positions: HashMap<Id, usize>,
    observed: Vec<Point>,
    cofactors: Vec<f64>,
    conditions: Vec<Condition>,
}

/// Sets `ahead` of each assigned node, and takes back the assignments that cannot be met.
pub fn adjust(maps: &mut Maps, extensions: &[OnLine], context: &Context) -> Result<()> {
    let mut unmet = Vec::new();
    let mut system = System::default();
    for condition in extensions {
        let vertex = system.unknown(maps, (condition.side, condition.node), context);
        if system.cofactors[vertex] > 0.0 {
            system.observed[vertex] = condition.expected;
        }
        let line = condition.line.map(|node| system.unknown(maps, (1 - condition.side, node), context));
        system.conditions.push(Condition::Across { vertex, line });
    }
    // The pairs that those conditions lean on must be solved with them.
    let is_due = |node: &usize| maps[SUBJECT].nodes[*node].state == State::Assigned;
    let (coupled, alone): (Vec<[usize; 2]>, Vec<[usize; 2]>) = (maps[SUBJECT].live_nodes().filter(is_due))
        .filter_map(|node| Some([node, maps[SUBJECT].nodes[node].mate?]))
        .partition(|pair| [SUBJECT, REFERENCE].iter().any(|&side| system.positions.contains_key(&(side, pair[side]))));
    for pairs in [&coupled[..]].into_iter().chain(alone.chunks(BATCH)) {
        let mut system = std::mem::take(&mut system);
        for pair in pairs {
            let [vertex, corner] = [SUBJECT, REFERENCE].map(|side| system.unknown(maps, (side, pair[side]), context));
            system.conditions.push(Condition::AtCorner { vertex, corner });
        }
        system.apply(maps, &mut unmet, context)?;
    }
    for &(side, node) in &unmet {
        unassign(maps, side, node);
    }
    Ok(())
}

impl System {
    fn unknown(&mut self, maps: &Maps, id: Id, context: &Context) -> usize {
        *self.positions.entry(id).or_insert_with(|| {
            let node = &maps[id.0].nodes[id.1];
            self.ids.push(id);
            self.observed.push(if node.is_held() { node.at } else { node.origin });
            self.cofactors.push(if node.is_held() { 0.0 } else { context.settings.shares[id.0] });
            self.ids.len() - 1
        })
    }

    fn apply(&self, maps: &mut Maps, unmet: &mut Vec<Id>, context: &Context) -> Result<()> {
        let rounding = context.tolerances.rounding;
        let corrections = self.solve(rounding)?;
        let mut adjusted: Vec<Point> = self.observed.iter().zip(&corrections).map(|(&at, &by)| at + by).collect();
        let in_reach = |unknown: usize, at: Point| {
            let (side, node) = self.ids[unknown];
            at.distance(maps[side].nodes[node].origin) <= context.settings.reach()
        };
        for condition in &self.conditions {
            let is_met = self.rows(condition, &corrections).all(|row| row.gap.abs() <= 4.0 * rounding);
            let (vertex, allowed) = match *condition {
                Condition::Across { vertex, .. } => (vertex, in_reach(vertex, adjusted[vertex])),
                Condition::AtCorner { vertex, corner } => {
                    // The two take the same bits: those of the one that is surer of its place.
                    let at = adjusted[if self.cofactors[vertex] < self.cofactors[corner] { vertex } else { corner }];
                    for unknown in [vertex, corner].into_iter().filter(|&unknown| self.cofactors[unknown] > 0.0) {
                        adjusted[unknown] = at;
                    }
                    (vertex, in_reach(vertex, at) && in_reach(corner, at))
                }
            };
            if !(is_met && allowed) {
                unmet.push(self.ids[vertex]);
            }
        }
        for (&(side, node), at) in self.ids.iter().zip(adjusted) {
            maps[side].nodes[node].ahead = at;
        }
        Ok(())
    }

    /// The corrections v. A dependent row is left out, and may or may not be met by the others.
    fn solve(&self, rounding: f64) -> Result<Vec<Point>> {
        let mut corrections = vec![Point::ZERO; self.ids.len()];
        let is_linear = self.conditions.iter().all(|condition| matches!(condition, Condition::AtCorner { .. }));
        for _ in 0..if is_linear { 1 } else { MAX_STEPS } {
            let rows: Vec<Row> = self.conditions.iter().flat_map(|each| self.rows(each, &corrections)).collect();
            // The gap at the observed positions, by the linearisation at the corrected ones.
            let gap = |row: &Row| {
                let made: Point = row.weights.iter().map(|&(unknown, weight)| corrections[unknown] * weight).sum();
                [row.gap - row.normal.dot(made)]
            };
            let gaps: Vec<[f64; 1]> = rows.iter().map(gap).collect();
            let correlates = Ldl::new(rows.len(), &self.normal_equations(&rows))?.solve(&gaps);
            let mut next = vec![Point::ZERO; corrections.len()];
            for (row, [correlate]) in rows.iter().zip(correlates) {
                for (unknown, weight) in row.weights {
                    next[unknown] -= row.normal * (self.cofactors[unknown] * weight * correlate);
                }
            }
            let has_converged = next.iter().zip(&corrections).all(|(new, old)| new.distance(*old) <= rounding);
            corrections = next;
            if has_converged {
                break;
            }
        }
        Ok(corrections)
    }

    /// Equation 4, at the corrected positions.
    fn rows(&self, condition: &Condition, corrections: &[Point]) -> impl Iterator<Item = Row> + use<> {
        host::checkpoint();
        let offset =
            |from: usize, to: usize| (self.observed[to] - self.observed[from]) + (corrections[to] - corrections[from]);
        let row = |vertex: usize, [a, b]: [usize; 2], t: f64, normal: Point| {
            Some(Row { normal, weights: [(vertex, 1.0), (a, t - 1.0), (b, -t)], gap: normal.dot(offset(a, vertex)) })
        };
        let rows = match *condition {
            Condition::Across { vertex, line: [a, b] } => {
                let tangent = unit(offset(a, b));
                let t = tangent.dot(offset(a, vertex)) / offset(a, b).norm();
                [row(vertex, [a, b], if t.is_finite() { t } else { 0.0 }, tangent.perpendicular()), None]
            }
            Condition::AtCorner { vertex, corner } => {
                [Point::new(1.0, 0.0), Point::new(0.0, 1.0)].map(|normal| row(vertex, [corner; 2], 0.0, normal))
            }
        };
        rows.into_iter().flatten()
    }

    /// B·Q·Bᵀ. Two rows meet only in an unknown that both hold.
    fn normal_equations(&self, rows: &[Row]) -> Vec<Triplet> {
        let mut entries = Vec::new();
        for (position, row) in (0..).zip(rows) {
            let live = row.weights.iter().filter(|&&(unknown, weight)| weight * self.cofactors[unknown] != 0.0);
            entries.extend(live.map(|&(unknown, weight)| (unknown, position, row.normal * weight)));
        }
        entries.sort_by_key(|entry| entry.0);
        let mut triplets = Vec::new();
        for sharing in entries.chunk_by(|a, b| a.0 == b.0) {
            host::checkpoint();
            for (first, &(unknown, row, own)) in sharing.iter().enumerate() {
                let products = sharing[first..].iter().map(|other| (row, other.1, own.dot(other.2)));
                let products = products.filter(|product| product.2 != 0.0);
                triplets.extend(products.map(|(row, column, value)| (row, column, value * self.cofactors[unknown])));
            }
        }
        triplets
    }
}
