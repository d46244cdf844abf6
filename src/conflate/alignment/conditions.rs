//! The assignments as conditions of a least-squares adjustment (section 3.2).
//!
//! Two vertices that must meet are one unknown, their weighted mean. Only the extensions leave equations to solve.

use super::context::Context;
use super::extensions::Extension;
use super::maps::{Maps, REFERENCE, SUBJECT, by_side, unassign};
use crate::adjustment::{self, Condition, Equation, Estimates, Unknown};
use crate::error::Result;
use crate::index::distinct;
use crate::topology::unit;

/// The conditions are nearly linear over a move as short as the buffer, so three steps are usual.
const MAX_STEPS: usize = 10;

/// Equation 4: the first of three unknowns is on the line through the others.
struct OnLine([usize; 3]);

impl Condition for OnLine {
    fn equation(&self, at: &Estimates) -> Equation {
        let [vertex, a, b] = self.0;
        let (tangent, offset) = (unit(at.vector(a, b)), at.vector(a, vertex));
        let t = Some(tangent.dot(offset) / at.vector(a, b).norm()).filter(|t| t.is_finite()).unwrap_or(0.0);
        let normal = tangent.perpendicular();
        let terms = vec![(vertex, normal, 1.0), (a, normal, t - 1.0), (b, normal, -t)];
        Equation { misclosure: normal.dot(offset), variance: 0.0, terms }
    }
}

/// Sets `ahead` of each assigned node, and takes back those that cannot be met.
pub fn adjust(maps: &mut Maps, extensions: &[Extension], context: &Context) -> Result<()> {
    let pairs: Vec<[usize; 2]> = maps[SUBJECT].assigned_pairs().collect();
    // A pair goes by its node in the subject.
    let id = |side: usize, node: usize| match maps[side].nodes[node].label.mate {
        Some(mate) if side == REFERENCE => (SUBJECT, mate),
        _ => (side, node),
    };
    let ids_of = |&Extension { side, vertex, line: [a, b], .. }: &_| [(side, vertex), id(1 - side, a), id(1 - side, b)];
    let ids = distinct(extensions.iter().flat_map(ids_of).chain(pairs.iter().map(|pair| (SUBJECT, pair[SUBJECT]))));
    let position = |id: (usize, usize)| ids.partition_point(|&other| other < id);
    let conditions: Vec<OnLine> = extensions.iter().map(|each| OnLine(ids_of(each).map(position))).collect();
    let mut unknowns: Vec<Unknown> = ids.iter().map(|&(side, node)| unknown(maps, side, node, context)).collect();
    for (extension, OnLine([vertex, ..])) in extensions.iter().zip(&conditions) {
        if unknowns[*vertex].variance > 0.0 {
            unknowns[*vertex].value = extension.expected;
        }
    }
    let estimates = adjustment::solve(&unknowns, &conditions, MAX_STEPS, context.rounding)?;
    let is_met = |misclosure: f64| misclosure.abs() <= 4.0 * context.rounding;
    let missed = conditions.iter().filter(|each| !is_met(each.equation(&estimates).misclosure));
    let mut unmet: Vec<_> = missed.map(|each| ids[each.0[0]]).collect();
    for (position, &id) in ids.iter().enumerate() {
        // Adding a correction of 0 would lose the sign of a zero.
        let at = if unknowns[position].variance > 0.0 { estimates.value(position) } else { unknowns[position].value };
        let mate = maps[id.0].nodes[id.1].label.mate.map(|mate| (1 - id.0, mate));
        for (side, node) in mate.into_iter().chain([id]) {
            let own = observed(maps, side, node, context);
            let node = &mut maps[side].nodes[node];
            node.ahead = if own.variance > 0.0 { at } else { own.value };
            let is_allowed = is_met(node.ahead.distance(at)) && at.distance(node.origin) <= context.settings.reach();
            unmet.extend((node.is_assigned() && !is_allowed).then_some(id));
        }
    }
    distinct(unmet).into_iter().for_each(|(side, node)| drop(unassign(maps, side, node)));
    Ok(())
}

fn observed(maps: &Maps, side: usize, node: usize, context: &Context) -> Unknown {
    let node = &maps[side].nodes[node];
    let (value, variance) = if node.is_held() { (node.at, 0.0) } else { (node.origin, context.settings.shares[side]) };
    Unknown { value, variance, is_free: false }
}

/// A node, taken together with its mate.
fn unknown(maps: &Maps, side: usize, node: usize, context: &Context) -> Unknown {
    let own = observed(maps, side, node, context);
    let Some(mate) = maps[side].nodes[node].label.mate else { return own };
    let [a, b] = by_side(side, own, observed(maps, 1 - side, mate, context));
    let [surer, other] = if a.variance < b.variance { [a, b] } else { [b, a] };
    let share = surer.variance / (surer.variance + other.variance);
    let mean = Unknown { value: surer.value.lerp(other.value, share), variance: other.variance * share, ..own };
    if surer.variance > 0.0 { mean } else { surer }
}
