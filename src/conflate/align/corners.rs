//! Assigns vertices to vertices: the junctions and corners of section 3.5, where two conditions meet in one point.

use super::Context;
use super::arms::{Agreement, Arm, agreement, arms, make_corner};
use super::network::{Maps, Network, REFERENCE, SUBJECT, pair};
use crate::geometry::Bounds;
use crate::host;
use crate::index::{BoxIndex, sort};

/// Only this many of the nearest vertices are candidates, which bounds the work however wide the buffer is.
const CANDIDATES: usize = 8;

/// Before the drift is known, the right corner may be anywhere in the buffer.
const CANDIDATES_FOR_DRIFT: usize = 32;

/// A candidate is ambiguous if another is less than this many times as far off.
pub const AMBIGUOUS: f64 = 2.0;

/// Copies of one segment differ by less than this part of its length, even when turned by two degrees.
const CONGRUENT: f64 = 0.05;

pub struct Corner {
    pub node: usize,
    arms: Vec<Arm>,
}

/// The free corners and junctions of both maps.
pub struct Corners {
    pub subject: Vec<Corner>,
    reference: Vec<Corner>,
    index: BoxIndex,
    count: usize,
}

impl Corners {
    pub fn for_drift(maps: &Maps, context: &Context) -> Self {
        Self { count: CANDIDATES_FOR_DRIFT, ..Self::new(maps, context) }
    }

    fn new(maps: &Maps, context: &Context) -> Self {
        let [subject, reference] = maps.each_ref().map(|map| corners_of(map, context));
        let index = BoxIndex::new(0..reference.len(), |corner| place(maps, reference[corner].node));
        Self { subject, reference, index, count: CANDIDATES }
    }

    /// The reference's nodes that a corner of the subject could be.
    pub fn candidates(&self, maps: &Maps, corner: &Corner, context: &Context) -> Vec<(usize, Agreement)> {
        let candidate = |position: usize| {
            let other = &self.reference[position];
            let agreed = agreement(&corner.arms, &other.arms, context.relation)?;
            in_buffer(maps, [corner.node, other.node], context).then_some((other.node, agreed))
        };
        let near = nearest(&self.index, |corner| self.reference[corner].node, maps, corner.node, self.count, context);
        near.into_iter().filter_map(candidate).collect()
    }
}

fn corners_of(map: &Network, context: &Context) -> Vec<Corner> {
    let mut is_corner = vec![false; map.nodes.len()];
    let mut corners = Vec::new();
    for node in map.available_nodes() {
        host::checkpoint();
        let arms = arms(map, node, context.tolerances);
        is_corner[node] = make_corner(&arms);
        // Of a cluster of vertices, one is the corner: the junction if there is one.
        let stands_in = |arm: &Arm| {
            let other = map.edges[arm.edge].other_end(node);
            (is_corner[other] || map.edges_at(other).len() > 2)
                && map.nodes[other].at.distance(map.nodes[node].at) <= context.tolerances.noise()
        };
        if is_corner[node] && (arms.len() > 2 || !arms.iter().any(stands_in)) {
            corners.push(Corner { node, arms });
        }
    }
    corners
}

fn place(maps: &Maps, reference_node: usize) -> Bounds {
    Bounds::of([maps[REFERENCE].nodes[reference_node].ahead])
}

/// The items of the index that are nearest to where a node of the subject is expected.
fn nearest(
    index: &BoxIndex,
    node_of: impl Fn(usize) -> usize,
    maps: &Maps,
    node: usize,
    count: usize,
    context: &Context,
) -> Vec<usize> {
    host::checkpoint();
    let node = &maps[SUBJECT].nodes[node];
    let mut reach = context.settings.reach();
    let mut found: Vec<(f64, usize)> = Vec::new();
    index.for_each_near(node.ahead, reach, |item| {
        let entry = (maps[REFERENCE].nodes[node_of(item)].ahead.distance(node.ahead), item);
        found.insert(found.partition_point(|&other| other < entry), entry);
        found.truncate(count);
        reach = found.get(count - 1).map_or(reach, |last| last.0);
        reach
    });
    found.into_iter().map(|entry| entry.1).collect()
}

/// Whether, in the input, the subject's node is in the buffer of a segment at the reference's.
fn in_buffer(maps: &Maps, [node, other]: [usize; 2], context: &Context) -> bool {
    let (p, map, settings) = (maps[SUBJECT].nodes[node].origin, &maps[REFERENCE], context.settings);
    let distance = p.distance(map.nodes[other].origin);
    match map.edges_at(other) {
        [] => distance <= settings.max_distance,
        edges => {
            let holds = |&edge: &usize| settings.in_buffer(p, map.ends(edge).map(|end| end.origin));
            distance <= settings.reach() && edges.iter().any(holds)
        }
    }
}

/// Pairs vertices whose segments are copies of each other, and points with points.
pub fn pair_twins(maps: &mut Maps, context: &Context) {
    let index = BoxIndex::new(maps[REFERENCE].available_nodes(), |node| place(maps, node));
    let mut candidates = Vec::new();
    for node in maps[SUBJECT].available_nodes() {
        let near =
            nearest(&index, |other| other, maps, node, CANDIDATES, context).into_iter().map(|other| [node, other]);
        let twins = near.filter(|&nodes| are_twins(maps, nodes, context) && in_buffer(maps, nodes, context));
        // The third nearest could be neither chosen nor the closest rival.
        candidates.extend(twins.take(2).map(|nodes| (gap(maps, nodes), nodes)));
    }
    // A vertex of a line has its line to settle a doubt. A point has not.
    pair_best(maps, candidates, |maps, node| context.cautious || !maps[SUBJECT].edges_at(node).is_empty());
}

fn are_twins(maps: &Maps, nodes: [usize; 2], context: &Context) -> bool {
    let spokes = |side: usize| {
        let (map, node) = (&maps[side], nodes[side]);
        map.edges_at(node).iter().map(move |&edge| {
            let edge = &map.edges[edge];
            (map.nodes[edge.other_end(node)].at - map.nodes[node].at, edge.sides.reversed_if(edge.ends[0] != node))
        })
    };
    // A short segment at a junction may point any way through noise, and junctions are too few to be mixed up.
    let slack = if spokes(SUBJECT).len() > 2 { context.tolerances.noise() } else { 0.0 };
    let all_found = |side: usize| {
        spokes(side).all(|(own, sides)| {
            host::checkpoint();
            spokes(1 - side).any(|(other, other_sides)| {
                own.distance(other) <= CONGRUENT * own.norm() + slack && context.relation.allows(sides, other_sides)
            })
        })
    };
    spokes(SUBJECT).len() == spokes(REFERENCE).len() && all_found(SUBJECT) && all_found(REFERENCE)
}

pub fn pair_corners(maps: &mut Maps, context: &Context) {
    let corners = Corners::new(maps, context);
    let mut candidates = Vec::new();
    for corner in &corners.subject {
        let first = candidates.len();
        for (other, agreed) in corners.candidates(maps, corner, context) {
            let gap = gap(maps, [corner.node, other]);
            if gap <= agreed.run / 2.0 {
                candidates.push((gap / (agreed.share * agreed.share), [corner.node, other]));
            }
        }
        candidates[first..].sort_by(|a, b| a.0.total_cmp(&b.0));
        candidates.truncate(first + 2);
    }
    // A line that ran through a doubtful corner would fix it, before the line across could have its say.
    for nodes in pair_best(maps, candidates, |_, _| context.cautious) {
        maps.iter_mut().zip(nodes).for_each(|(map, node)| map.nodes[node].waits = true);
    }
}

fn gap(maps: &Maps, [node, other]: [usize; 2]) -> f64 {
    maps[SUBJECT].nodes[node].ahead.distance(maps[REFERENCE].nodes[other].ahead)
}

/// Pairs the nodes that are each other's cheapest. Where `needs_margin`, no rival may come close.
/// Returns the pairs that failed only for that.
fn pair_best(
    maps: &mut Maps,
    mut candidates: Vec<(f64, [usize; 2])>,
    needs_margin: impl Fn(&Maps, usize) -> bool,
) -> Vec<[usize; 2]> {
    sort(&mut candidates, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut best = maps.each_ref().map(|map| vec![usize::MAX; map.nodes.len()]);
    let mut rival_costs = vec![f64::INFINITY; candidates.len()];
    for (position, &(cost, nodes)) in candidates.iter().enumerate() {
        for side in [SUBJECT, REFERENCE] {
            match rival_costs.get_mut(best[side][nodes[side]]) {
                Some(rival_cost) => *rival_cost = cost.min(*rival_cost),
                None => best[side][nodes[side]] = position,
            }
        }
    }
    let mut doubtful = Vec::new();
    for (position, (cost, nodes)) in candidates.into_iter().enumerate() {
        let mutual = best[SUBJECT][nodes[SUBJECT]] == position && best[REFERENCE][nodes[REFERENCE]] == position;
        if mutual && (rival_costs[position] > AMBIGUOUS * cost || !needs_margin(maps, nodes[SUBJECT])) {
            pair(maps, nodes);
        } else if mutual {
            doubtful.push(nodes);
        }
    }
    doubtful
}
