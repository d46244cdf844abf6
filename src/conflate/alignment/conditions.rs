//! The assignments as conditions of a least-squares adjustment (section 3.2).

use super::context::Context;
use super::maps::{Maps, REFERENCE, SUBJECT, unassign};
use crate::adjustment::{self, Condition, Equation, Estimates, Unknown};
use crate::error::Result;
use crate::geometry::Point;
use crate::topology::unit;
use std::collections::HashMap;

/// The conditions are nearly linear over a move as short as the buffer, so three steps are usual.
const MAX_STEPS: usize = 10;

/// Vertices that share no condition are independent, and are solved this many at a time to bound the memory.
const BATCH: usize = 4096;

/// A side and a node.
type Id = (usize, usize);

/// Equation 4, on positions among the unknowns.
enum Incidence {
    /// d = 0.
    Across { vertex: usize, line: [usize; 2] },
    /// The vertex is on both segments that meet at `corner`. The two conditions are taken along the axes, which
    /// leaves their solution the same and keeps a sharp or straight angle from making them dependent.
    AtCorner { vertex: usize, corner: usize, axis: Point },
}

impl Condition for Incidence {
    fn equation(&self, at: &Estimates) -> Equation {
        let (misclosure, terms) = match *self {
            Self::Across { vertex, line: [a, b] } => {
                let (tangent, offset) = (unit(at.vector(a, b)), at.vector(a, vertex));
                let t = Some(tangent.dot(offset) / at.vector(a, b).norm()).filter(|t| t.is_finite()).unwrap_or(0.0);
                let normal = tangent.perpendicular();
                (normal.dot(offset), vec![(vertex, normal, 1.0), (a, normal, t - 1.0), (b, normal, -t)])
            }
            Self::AtCorner { vertex, corner, axis } => {
                (axis.dot(at.vector(corner, vertex)), vec![(vertex, axis, 1.0), (corner, axis, -1.0)])
            }
        };
        Equation { misclosure, variance: 0.0, terms }
    }
}

/// Incidences that are solved together.
#[derive(Default)]
pub struct Incidences {
    ids: Vec<Id>,
    positions: HashMap<Id, usize>,
    unknowns: Vec<Unknown>,
    conditions: Vec<Incidence>,
}

/// Sets `ahead` of each assigned node, and takes back those that cannot be met. `system` has the extensions.
pub fn adjust(maps: &mut Maps, mut system: Incidences, context: &Context) -> Result<()> {
    let mut unmet = Vec::new();
    // The pairs that those conditions lean on must be solved with them.
    let (coupled, alone): (Vec<[usize; 2]>, Vec<[usize; 2]>) = (maps[SUBJECT].assigned_pairs())
        .partition(|pair| [SUBJECT, REFERENCE].iter().any(|&side| system.positions.contains_key(&(side, pair[side]))));
    for pairs in [&coupled[..]].into_iter().chain(alone.chunks(BATCH)) {
        let mut system = std::mem::take(&mut system);
        let steps = if system.conditions.is_empty() { 1 } else { MAX_STEPS };
        for pair in pairs {
            let [vertex, corner] = [SUBJECT, REFERENCE].map(|side| system.unknown(maps, (side, pair[side]), context));
            let axes = [Point::new(1.0, 0.0), Point::new(0.0, 1.0)];
            system.conditions.extend(axes.map(|axis| Incidence::AtCorner { vertex, corner, axis }));
        }
        system.apply(maps, steps, &mut unmet, context)?;
    }
    unmet.dedup();
    for (side, node) in unmet {
        unassign(maps, side, node);
    }
    Ok(())
}

impl Incidences {
    /// Brings a vertex from where it is `expected` onto the line through two vertices of the other map.
    pub fn put_on_line(&mut self, maps: &Maps, id: Id, expected: Point, line: [usize; 2], context: &Context) {
        let vertex = self.unknown(maps, id, context);
        if self.unknowns[vertex].variance > 0.0 {
            self.unknowns[vertex].value = expected;
        }
        let line = line.map(|node| self.unknown(maps, (1 - id.0, node), context));
        self.conditions.push(Incidence::Across { vertex, line });
    }

    fn unknown(&mut self, maps: &Maps, id: Id, context: &Context) -> usize {
        *self.positions.entry(id).or_insert_with(|| {
            let node = &maps[id.0].nodes[id.1];
            let (value, variance) =
                if node.is_held() { (node.at, 0.0) } else { (node.origin, context.settings.shares[id.0]) };
            self.unknowns.push(Unknown { value, variance, is_free: false });
            self.ids.push(id);
            self.ids.len() - 1
        })
    }

    fn apply(&self, maps: &mut Maps, steps: usize, unmet: &mut Vec<Id>, context: &Context) -> Result<()> {
        let rounding = context.tolerances.rounding;
        let estimates = adjustment::solve(&self.unknowns, &self.conditions, steps, rounding)?;
        let mut adjusted: Vec<Point> = (0..self.ids.len()).map(|unknown| estimates.value(unknown)).collect();
        let variance = |unknown: usize| self.unknowns[unknown].variance;
        let in_reach = |unknown: usize, at: Point| {
            let (side, node) = self.ids[unknown];
            at.distance(maps[side].nodes[node].origin) <= context.settings.reach()
        };
        for condition in &self.conditions {
            let (vertex, allowed) = match *condition {
                Incidence::Across { vertex, .. } => (vertex, in_reach(vertex, adjusted[vertex])),
                Incidence::AtCorner { vertex, corner, .. } => {
                    // The two take the same bits: those of the one that is surer of its place.
                    let at = adjusted[if variance(vertex) < variance(corner) { vertex } else { corner }];
                    for unknown in [vertex, corner].into_iter().filter(|&unknown| variance(unknown) > 0.0) {
                        adjusted[unknown] = at;
                    }
                    (vertex, in_reach(vertex, at) && in_reach(corner, at))
                }
            };
            if !(allowed && condition.equation(&estimates).misclosure.abs() <= 4.0 * rounding) {
                unmet.push(self.ids[vertex]);
            }
        }
        for (&(side, node), at) in self.ids.iter().zip(adjusted) {
            maps[side].nodes[node].ahead = at;
        }
        Ok(())
    }
}
