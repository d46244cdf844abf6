//! Assigns the vertices just past the end of the other map's line to the extension of its last segment (equation 6).

use super::context::Context;
use super::maps::{Maps, REFERENCE, SUBJECT, Status};
use crate::geometry::Point;
use crate::host;
use crate::topology::{are_parallel, unit};

/// They all lean on one segment, and make a dense block of the equations.
const MAX_PER_END: usize = 8;

/// A vertex that is to come from where it is expected onto the line through two vertices of the other map.
pub struct Extension {
    pub side: usize,
    pub vertex: usize,
    pub expected: Point,
    pub line: [usize; 2],
}

pub fn assign_extensions(maps: &mut Maps, context: &Context) -> Vec<Extension> {
    let mut all = Vec::new();
    for side in [SUBJECT, REFERENCE].into_iter().filter(|&side| context.settings.moves(side)) {
        for node in 0..maps[side].nodes.len() {
            host::checkpoint();
            for extension in past_end(maps, side, node, context).unwrap_or_default() {
                maps[side].nodes[extension.vertex].label.status = Status::Assigned;
                all.push(extension);
            }
        }
    }
    all
}

/// The vertices past `node`, if it is newly paired with the end of a line.
fn past_end(maps: &Maps, side: usize, node: usize, context: &Context) -> Option<Vec<Extension>> {
    let (map, other, settings) = (&maps[side], &maps[1 - side], &context.settings);
    let end = map.nodes[node].label.mate.filter(|_| map.nodes[node].is_assigned())?;
    let &[last] = other.edges_at(end) else { return None };
    let line = [other.other_end(last, end), end];
    let [a, b] = line.map(|node| other.nodes[node].origin);
    let start = &map.nodes[node];
    let step = start.origin.lerp(b, settings.shares[side]) - start.at;

    let mut vertices = Vec::new();
    let mut edge = map.open_edges(node).next()?;
    let mut vertex = node;
    while other.is_matched(last) && vertices.len() < MAX_PER_END {
        let from = map.nodes[vertex].at;
        vertex = map.other_end(edge, vertex);
        let next = &map.nodes[vertex];
        let goes_on = are_parallel(unit(next.at - from), unit(b - a)) && (next.at - from).dot(b - a) > 0.0;
        // Further out than the segment is long, the vertex would swing the segment instead of coming to it.
        let is_close = next.at.distance(start.at) <= a.distance(b) && settings.in_buffer(next.origin, [a, b]);
        if !(next.is_free() && goes_on && is_close) {
            break;
        }
        vertices.push(Extension { side, vertex, expected: next.at + step, line });
        let Some(onward) = map.onward(vertex, edge) else { break };
        edge = onward;
    }
    Some(vertices)
}
