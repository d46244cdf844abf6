//! Assigns vertices to lines, making a new vertex at the foot of each perpendicular (section 3.4).

use super::candidates::{Foot, Lines};
use super::context::{AMBIGUOUS, Context};
use super::maps::{Linework, Maps, REFERENCE, SUBJECT, by_side, pair};
use crate::geometry::Point;
use crate::host;
use crate::index::{PointIndex, sort};
use crate::topology::{EdgeArm, HalfEdge, are_parallel, make_corner, unit};
use std::collections::HashMap;

/// A vertex, and the place on the other map's line where it belongs.
struct Proposal {
    side: usize,
    node: usize,
    foot: Foot,
    /// The end of the segment that is used instead of a new vertex.
    end: Option<usize>,
    gap: f64,
    /// Junctions, corners and ends go first, because stretches end at them.
    is_plain: bool,
}

pub fn assign_to_lines(maps: &mut Maps, context: &Context) {
    let mut proposals = propose(maps, context);
    sort(&mut proposals, |a, b| {
        a.is_plain.cmp(&b.is_plain).then(a.gap.total_cmp(&b.gap)).then((a.side, a.node).cmp(&(b.side, b.node)))
    });
    let proposals = thin(maps, proposals, context);
    for side in [SUBJECT, REFERENCE] {
        let (on_ends, on_edges): (Vec<&Proposal>, Vec<&Proposal>) =
            proposals.iter().filter(|proposal| proposal.side == side).partition(|proposal| proposal.end.is_some());
        let cuts: Vec<(usize, f64)> = on_edges.iter().map(|proposal| (proposal.foot.edge, proposal.foot.t)).collect();
        let made = maps[1 - side].split_all(&cuts);
        let mates = made.into_iter().chain(on_ends.iter().filter_map(|proposal| proposal.end));
        for (proposal, mate) in on_edges.iter().chain(&on_ends).zip(mates) {
            pair(maps, by_side(side, proposal.node, mate));
        }
    }
}

fn propose(maps: &Maps, context: &Context) -> Vec<Proposal> {
    let lines = Lines::new(maps, context);
    // Between parallel lines the choice is made for whole chains, so that it cannot flip from vertex to vertex. This is
    // the distance from a chain to one line, summed along all that it has the other beside it too.
    let mut distances = HashMap::new();
    let rails = |side: usize, a: &Foot, b: &Foot| {
        let [first, second] = [a, b].map(|foot| maps[1 - side].edges[foot.edge].chain);
        Some([side, a.from_chain?, first, second]).filter(|_| first != second && a.from_chain == b.from_chain)
    };
    let back_from = |side: usize, foot: &Foot| {
        let edge = HalfEdge { index: foot.edge, sides: maps[1 - side].edges[foot.edge].sides };
        let arm = EdgeArm { direction: foot.tangent, length: 0.0, edge };
        lines.feet(1 - side, foot.at, context.settings.reach(), &[arm])
    };
    let mut choices = Vec::new();
    for (side, map) in maps.iter().enumerate() {
        // Among lines, a point is a label or a house. In a map of points alone, it is a point of a line.
        let takes_part = |node: usize| map.edges.is_empty() || !map.edges_at(node).is_empty();
        for node in map.available_nodes().filter(|&node| takes_part(node)) {
            let (p, reach) = (map.nodes[node].ahead, context.settings.reach());
            if !lines.indexes[1 - side].any_near(p, reach) {
                continue;
            }
            let arms = context.arms(map, node);
            let mut feet = lines.feet(side, p, reach, &headings(map, node, &arms, context));
            feet.retain(|foot| in_buffer(maps, side, node, foot, context));
            let length: f64 = arms.iter().map(|arm| map.segment(arm.edge.index)).map(|[a, b]| a.distance(b)).sum();
            let Some(back) = feet.first().map(|nearest| back_from(side, nearest)) else { continue };
            for (side, feet) in [(side, &feet), (1 - side, &back)] {
                for (a, key) in feet.iter().flat_map(|a| feet.iter().filter_map(move |b| Some((a, rails(side, a, b)?))))
                {
                    *distances.entry(key).or_insert(0.0) += length * a.distance;
                }
            }
            choices.push((side, node, arms.len() == 2 && !make_corner(&arms), feet.into_boxed_slice()));
        }
    }
    let choose = |side: usize, feet: &[Foot]| {
        let cost = |a: &Foot, b: &Foot, margin: f64| {
            let distance = rails(side, a, b).and_then(|key| distances.get(&key).copied()).unwrap_or(a.distance);
            (margin * distance, maps[1 - side].edges[a.edge].chain, a.edge)
        };
        let margin = if context.cautious { AMBIGUOUS } else { 1.0 };
        feet.iter().find(|a| feet.iter().all(|b| a.edge == b.edge || cost(a, b, margin) < cost(b, a, 1.0))).copied()
    };
    let proposal = |(side, node, is_plain, feet): (usize, usize, bool, Box<[Foot]>)| {
        let foot = choose(side, &feet)?;
        // The line must choose this vertex's line in return, or two parallel lines would collapse onto it.
        let back = back_from(side, &foot);
        let is_other_line = |back: Foot| back.is_beside(maps[side].nodes[node].ahead, context.rounding);
        if !back.is_empty() && choose(1 - side, &back).is_none_or(is_other_line) {
            return None;
        }
        let foot = foot_of_seam(maps, &lines, side, node, foot, context).unwrap_or(foot);
        place(maps, Proposal { side, node, foot, end: None, gap: foot.distance, is_plain }, context)
    };
    choices.into_iter().filter_map(proposal).collect()
}

/// Where a corner's other line has a counterpart that stops short of the foot's edge, the place at which that would
/// meet the edge. Left at the foot, the corner would become a spike in the sliver between the two.
fn foot_of_seam(maps: &Maps, lines: &Lines, side: usize, node: usize, foot: Foot, context: &Context) -> Option<Foot> {
    if !maps[1 - side].is_in_seam(foot.edge) {
        return None;
    }
    let (host, p, reach) = (&maps[1 - side], maps[side].nodes[node].ahead, context.settings.reach());
    let [a, b] = host.segment(foot.edge);
    let meeting = |arm: EdgeArm| {
        let seam = *lines.feet(side, p + arm.direction * reach.min(arm.length / 2.0), reach, &[arm]).first()?;
        let is_across = !are_parallel(seam.tangent, foot.tangent);
        let t = is_across.then(|| (seam.at - a).cross(seam.tangent) / (b - a).cross(seam.tangent))?;
        let moved = Foot { t, at: a.lerp(b, t), ..foot };
        let [c, d] = host.segment(seam.edge);
        let stops_short =
            (c - moved.at).dot(d - moved.at) > 0.0 && host.edges[seam.edge].chain != host.edges[foot.edge].chain;
        let is_near = moved.at.distance(p) <= reach && in_buffer(maps, side, node, &moved, context);
        (t > 0.0 && t < 1.0 && stops_short && is_near).then_some(moved)
    };
    context.arms(&maps[side], node).into_iter().find_map(meeting)
}

/// The directions in which a line of the other map may run to be this vertex's line. None means any.
fn headings(map: &Linework, node: usize, arms: &[EdgeArm], context: &Context) -> Vec<EdgeArm> {
    match *arms {
        // In a zigzag no wider than the buffer, neither arm shows the way that the line goes.
        [back, on] => {
            let [from, to] = [back, on].map(|arm| arm.direction * arm.length);
            let is_jitter = Point::ZERO.distance_to_segment(from, to) <= 2.0 * context.settings.max_distance;
            [back, on].into_iter().chain(is_jitter.then(|| EdgeArm { direction: unit(to - from), ..on })).collect()
        }
        // The last vertex of a line that is matched up to it needs no more evidence.
        [arm] if arm.edge.sides.is_line() && map.edges_at(node).len() == 1 => {
            let before = map.onward(map.other_end(arm.edge.index, node), arm.edge.index);
            if before.is_some_and(|edge| map.is_matched(edge)) { Vec::new() } else { vec![arm] }
        }
        _ => arms.to_vec(),
    }
}

/// Where a vertex and its foot were in the input.
fn origins(maps: &Maps, side: usize, node: usize, foot: &Foot) -> (Point, [Point; 2]) {
    (maps[side].nodes[node].origin, maps[1 - side].ends(foot.edge).map(|end| end.origin))
}

fn in_buffer(maps: &Maps, side: usize, node: usize, foot: &Foot, context: &Context) -> bool {
    let (p, [a, b]) = origins(maps, side, node, foot);
    context.settings.in_buffer(p, [a, b]) && p.distance(a.lerp(b, foot.t)) <= context.settings.widest_gap()
}

/// Decides between a new vertex and an end of the segment.
fn place(maps: &Maps, proposal: Proposal, context: &Context) -> Option<Proposal> {
    let Proposal { side, node, foot, .. } = proposal;
    let (p, [a, b]) = origins(maps, side, node, &foot);
    let host = &maps[1 - side];
    let end = host.edges[foot.edge].ends[usize::from(foot.t > 0.5)];
    let slide = host.nodes[end].ahead.distance(foot.at);
    // A point has no line to show where along the other it belongs. A new vertex beside a corner would make a hook.
    let takes_corner = || {
        let arms = context.arms(host, end);
        (arms.len() == 1 || make_corner(&arms))
            && slide <= context.settings.max_extension.unwrap_or(context.settings.max_distance)
    };
    let is_close = slide <= context.clearance(foot.distance, p.distance(a.lerp(b, foot.t)))
        || (maps[side].edges_at(node).is_empty() && context.settings.moves(1 - side) && takes_corner());
    if is_close && host.nodes[end].is_free() && host.nodes[end].label.waits {
        return None;
    }
    if is_close && host.nodes[end].is_free() && p.distance(host.nodes[end].origin) <= context.settings.reach() {
        let gap = maps[side].nodes[node].ahead.distance(host.nodes[end].ahead);
        return Some(Proposal { end: Some(end), gap, ..proposal });
    }
    (slide > context.rounding).then_some(proposal)
}

/// Perpendiculars that are closer together than they are long may cross. Keeps the first of each such group.
fn thin(maps: &Maps, proposals: Vec<Proposal>, context: &Context) -> Vec<Proposal> {
    // A settled pair has no gap left to cross. It may be on another line, and begin no stretch along this one.
    let pending = maps[SUBJECT].assigned_pairs().filter(|pair| maps[SUBJECT].open_edges(pair[0]).next().is_some());
    let mut links: Vec<_> =
        pending.map(|pair| [SUBJECT, REFERENCE].map(|side| maps[side].nodes[pair[side]].ahead)).collect();
    let made_before = links.len();
    links.extend(proposals.iter().map(|proposal| {
        let target = proposal.end.map_or(proposal.foot.at, |end| maps[1 - proposal.side].nodes[end].ahead);
        [maps[proposal.side].nodes[proposal.node].ahead, target]
    }));
    let middles: Vec<Point> = links.iter().map(|[a, b]| a.lerp(*b, 0.5)).collect();
    let index = PointIndex::new(&middles);
    let mut kept = vec![false; links.len()];
    let mut crowded = vec![false; links.len()];
    for (link, [a, b]) in links.iter().enumerate() {
        host::checkpoint();
        let radius = a.distance(*b) + context.rounding;
        if link >= made_before && !crowded[link] {
            index.for_each_within(middles[link], radius, |other| crowded[link] |= kept[other]);
        }
        if link < made_before || !crowded[link] {
            kept[link] = true;
            index.for_each_within(middles[link], radius, |other| crowded[other] = true);
        }
    }
    proposals.into_iter().zip(&kept[made_before..]).filter(|proposal| *proposal.1).map(|proposal| proposal.0).collect()
}
