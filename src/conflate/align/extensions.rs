//! Assigns the vertices just past the end of the other map's line to the extension of its last segment (equation 6).

use super::Context;
use super::adjustment::OnLine;
use super::arms::Arm;
use super::network::{Maps, REFERENCE, SUBJECT, State};
use super::settings::unit;
use crate::host;

/// They all lean on one segment, and make a dense block of the equations.
const MAX_PER_END: usize = 8;

pub fn assign_extensions(maps: &mut Maps, context: &Context) -> Vec<OnLine> {
    let mut conditions = Vec::new();
    for side in [SUBJECT, REFERENCE].into_iter().filter(|&side| context.settings.moves(side)) {
        for node in 0..maps[side].nodes.len() {
            host::checkpoint();
            for condition in past_end(maps, side, node, context).unwrap_or_default() {
                maps[side].nodes[condition.node].state = State::Assigned;
                conditions.push(condition);
            }
        }
    }
    conditions
}

/// The conditions past `node`, if it is newly paired with the end of a line.
fn past_end(maps: &Maps, side: usize, node: usize, context: &Context) -> Option<Vec<OnLine>> {
    let (map, other, settings) = (&maps[side], &maps[1 - side], context.settings);
    let end = map.nodes[node].mate.filter(|_| map.nodes[node].state == State::Assigned)?;
    let &[last] = other.edges_at(end) else { return None };
    let line = [other.edges[last].other_end(end), end];
    let [a, b] = line.map(|node| other.nodes[node].origin);
    let start = &map.nodes[node];
    let step = start.origin.lerp(b, settings.shares[side]) - start.at;

    let mut conditions = Vec::new();
    let mut edge = *map.edges_at(node).iter().find(|&&edge| !map.edges[edge].matched)?;
    let mut vertex = node;
    while other.edges[last].matched && conditions.len() < MAX_PER_END {
        let from = map.nodes[vertex].at;
        vertex = map.edges[edge].other_end(vertex);
        let next = &map.nodes[vertex];
        let goes_on = Arm::are_parallel(unit(next.at - from), unit(b - a)) && (next.at - from).dot(b - a) > 0.0;
        // Further out than the segment is long, the vertex would swing the segment instead of coming to it.
        let is_close = next.at.distance(start.at) <= a.distance(b) && settings.in_buffer(next.origin, [a, b]);
        if !(next.is_free() && goes_on && is_close) {
            break;
        }
        conditions.push(OnLine { side, node: vertex, expected: next.at + step, line });
        let Some(onward) = map.onward(vertex, edge) else { break };
        edge = onward;
    }
    Some(conditions)
}
