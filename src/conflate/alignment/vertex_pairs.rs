//! Assigns vertices to vertices: the junctions and corners of section 3.5, where two conditions meet in one point.

use super::context::{AMBIGUOUS, Context};
use super::maps::{Linework, Maps, REFERENCE, SUBJECT, pair};
use crate::host;
use crate::index::{PointIndex, sort};
use crate::topology::{EdgeArm, MAX_ARMS, are_parallel, make_corner};

/// Only this many of the nearest vertices are candidates, which bounds the work however wide the buffer is.
const CANDIDATES: usize = 8;

/// Empirical. Copies of one segment differ by less than this part of its length, even when turned by two degrees.
const CONGRUENT: f64 = 0.05;

/// A node and its arms.
type FreeCorner = (usize, Vec<EdgeArm>);

pub struct Agreement {
    /// The share of all arms that have a counterpart.
    share: f64,
    /// The second longest run that both vertices have. Further apart than that, their lines no longer overlap.
    run: f64,
}

/// Each free corner or junction of the subject, with those that it could be among the `count` nearest in the reference.
pub fn corner_candidates<'a>(
    maps: &'a Maps,
    count: usize,
    context: &'a Context,
) -> impl Iterator<Item = (usize, Vec<(usize, Agreement)>)> {
    let [subject, reference] = maps.each_ref().map(|map| corners_of(map, context));
    let index = PointIndex::of(reference.iter().map(|corner| maps[REFERENCE].nodes[corner.0].ahead));
    subject.into_iter().map(move |(node, arms)| {
        host::checkpoint();
        let candidate = |position: usize| {
            let (other, other_arms) = &reference[position];
            let agreed = agreement(maps, &arms, other_arms)?;
            in_buffer(maps, [node, *other], context).then_some((*other, agreed))
        };
        let near = index.neighbours_within(maps[SUBJECT].nodes[node].ahead, context.settings.reach(), count);
        (node, near.into_iter().filter_map(candidate).collect())
    })
}

fn corners_of(map: &Linework, context: &Context) -> Vec<FreeCorner> {
    let mut is_corner = vec![false; map.nodes.len()];
    let mut corners = Vec::new();
    for node in map.available_nodes() {
        host::checkpoint();
        let arms = context.arms(map, node);
        is_corner[node] = make_corner(&arms);
        // Of a cluster of vertices, one is the corner: the junction if there is one.
        let stands_in = |arm: &EdgeArm| {
            let other = map.other_end(arm.edge.index, node);
            (is_corner[other] || map.edges_at(other).len() > 2)
                && map.nodes[other].at.distance(map.nodes[node].at) <= context.noise()
        };
        if is_corner[node] && (arms.len() > 2 || !arms.iter().any(stands_in)) {
            corners.push((node, arms));
        }
    }
    corners
}

/// `None` unless the common arms fix a point (equation 9): two that are not parallel, or any three.
fn agreement([subject, reference]: &Maps, own: &[EdgeArm], others: &[EdgeArm]) -> Option<Agreement> {
    let mut taken = [false; MAX_ARMS];
    let (mut common, mut first, mut crosswise) = (0, None, false);
    let mut runs = [0.0; 2];
    for arm in own {
        let fits = |&other: &usize| {
            !taken[other]
                && arm.runs_along(others[other].direction)
                && subject.may_be(arm.edge, reference, others[other].edge)
        };
        let closeness = |other: usize| arm.direction.dot(others[other].direction);
        let Some(other) = (0..others.len()).filter(fits).max_by(|&a, &b| closeness(a).total_cmp(&closeness(b))) else {
            continue;
        };
        taken[other] = true;
        common += 1;
        crosswise |= !are_parallel(*first.get_or_insert(arm.direction), arm.direction);
        let run = arm.length.min(others[other].length);
        runs = [run.max(runs[0]), run.min(runs[0]).max(runs[1])];
    }
    let share = f64::from(2 * common) / (own.len() + others.len()) as f64;
    (crosswise || common > 2).then_some(Agreement { share, run: runs[1] })
}

/// Whether, in the input, the subject's node is in the buffer of a segment at the reference's.
fn in_buffer(maps: &Maps, [node, other]: [usize; 2], context: &Context) -> bool {
    let (p, map, settings) = (maps[SUBJECT].nodes[node].origin, &maps[REFERENCE], &context.settings);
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
    let others: Vec<usize> = maps[REFERENCE].available_nodes().collect();
    let index = PointIndex::of(others.iter().map(|&other| maps[REFERENCE].nodes[other].ahead));
    let mut candidates = Vec::new();
    for node in maps[SUBJECT].available_nodes() {
        host::checkpoint();
        let near = index.neighbours_within(maps[SUBJECT].nodes[node].ahead, context.settings.reach(), CANDIDATES);
        let near = near.into_iter().map(|position| [node, others[position]]);
        let twins = near.filter(|&nodes| are_twins(maps.each_ref(), nodes, context) && in_buffer(maps, nodes, context));
        // The third nearest could be neither chosen nor the closest rival.
        candidates.extend(twins.take(2).map(|nodes| (gap(maps, nodes), nodes)));
    }
    // A vertex of a line has its line to settle a doubt. A point has not.
    pair_best(maps, candidates, |maps, node| context.cautious || !maps[SUBJECT].edges_at(node).is_empty());
}

pub fn are_twins(maps: [&Linework; 2], nodes: [usize; 2], context: &Context) -> bool {
    let spokes = |side: usize| {
        let (map, node) = (maps[side], nodes[side]);
        let spoke = move |edge| map.nodes[map.other_end(edge, node)].at - map.nodes[node].at;
        map.edges_at(node).iter().map(move |&edge| (spoke(edge), map.leaving(node, edge)))
    };
    // A short segment at a junction may point any way through noise, and junctions are too few to be mixed up.
    let slack = if spokes(SUBJECT).len() > 2 { context.noise() } else { 0.0 };
    let all_found = |side: usize| {
        spokes(side).all(|(own, edge)| {
            host::checkpoint();
            spokes(1 - side).any(|(other, theirs)| {
                own.distance(other) <= CONGRUENT * own.norm() + slack && maps[side].may_be(edge, maps[1 - side], theirs)
            })
        })
    };
    spokes(SUBJECT).len() == spokes(REFERENCE).len() && all_found(SUBJECT) && all_found(REFERENCE)
}

pub fn pair_corners(maps: &mut Maps, context: &Context) {
    let mut candidates = Vec::new();
    for (node, others) in corner_candidates(maps, CANDIDATES, context) {
        let first = candidates.len();
        for (other, agreed) in others {
            let gap = gap(maps, [node, other]);
            if gap <= agreed.run / 2.0 {
                candidates.push((gap / (agreed.share * agreed.share), [node, other]));
            }
        }
        candidates[first..].sort_by(|a, b| a.0.total_cmp(&b.0));
        candidates.truncate(first + 2);
    }
    // A line that ran through a doubtful corner would fix it, before the line across could have its say.
    for nodes in pair_best(maps, candidates, |_, _| context.cautious) {
        maps.iter_mut().zip(nodes).for_each(|(map, node)| map.nodes[node].label.waits = true);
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
