//! Assigns vertices to lines, making a new vertex at the foot of each perpendicular (section 3.4).

use super::Context;
use super::arms::{Arm, arms, make_corner};
use super::candidates::{Foot, Lines};
use super::network::{Maps, Network, REFERENCE, SUBJECT, State, by_side, pair};
use super::relation::Relation;
use super::settings::unit;
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::index::sort;
use std::collections::HashMap;

/// A vertex, and the place on the other map's line where it belongs.
struct Anchor {
    side: usize,
    node: usize,
    foot: Foot,
    /// The end of the segment that is used instead of a new vertex.
    end: Option<usize>,
    gap: f64,
    /// Junctions, corners and ends go first, because stretches end at them.
    is_plain: bool,
}

/// How much of two chains runs side by side, and how closely. Keyed by the subject's chain, then the reference's.
type Support = HashMap<[Option<usize>; 2], f64>;

pub fn anchor_on_lines(maps: &mut Maps, context: &Context) {
    let mut anchors = propose(maps, context);
    sort(&mut anchors, |a, b| {
        a.is_plain.cmp(&b.is_plain).then(a.gap.total_cmp(&b.gap)).then((a.side, a.node).cmp(&(b.side, b.node)))
    });
    let anchors = thin(maps, anchors, context);
    for side in [SUBJECT, REFERENCE] {
        let (on_ends, on_edges): (Vec<&Anchor>, Vec<&Anchor>) =
            anchors.iter().filter(|anchor| anchor.side == side).partition(|anchor| anchor.end.is_some());
        let cuts: Vec<(usize, f64)> = on_edges.iter().map(|anchor| (anchor.foot.edge, anchor.foot.t)).collect();
        let made = maps[1 - side].split_all(&cuts);
        let mates = made.into_iter().chain(on_ends.iter().filter_map(|anchor| anchor.end));
        for (anchor, mate) in on_edges.iter().chain(&on_ends).zip(mates) {
            if maps[side].nodes[anchor.node].is_free() && maps[1 - side].nodes[mate].is_free() {
                pair(maps, by_side(side, anchor.node, mate));
            }
        }
    }
}

fn propose(maps: &Maps, context: &Context) -> Vec<Anchor> {
    let lines = Lines::new(maps, context);
    let chains = |side: usize, foot: &Foot| by_side(side, foot.from_chain, Some(maps[1 - side].edges[foot.edge].chain));
    let mut support = Support::new();
    let mut choices = Vec::new();
    for (side, map) in maps.iter().enumerate() {
        // Among lines, a point is a label or a house. In a map of points alone, it is a point of a line.
        let takes_part = |node: usize| map.edges.is_empty() || !map.edges_at(node).is_empty();
        for node in map.available_nodes().filter(|&node| takes_part(node)) {
            let (p, reach) = (map.nodes[node].ahead, context.settings.reach());
            if !lines.any_near(side, p, reach) {
                continue;
            }
            let arms = arms(map, node, context.tolerances);
            let mut feet = lines.feet(side, p, reach, &headings(map, node, &arms, context));
            feet.retain(|foot| in_buffer(maps, side, node, foot, context));
            let length: f64 = arms.iter().map(|arm| map.segment(arm.edge)).map(|[a, b]| a.distance(b)).sum();
            for foot in &feet {
                *support.entry(chains(side, foot)).or_default() +=
                    length / (foot.distance + context.tolerances.noise());
            }
            if !feet.is_empty() {
                feet.shrink_to_fit();
                choices.push((side, node, arms.len() == 2 && !make_corner(&arms), feet));
            }
        }
    }
    // Between parallel lines the choice is made for whole chains, so that it cannot flip from vertex to vertex.
    let choose = |side: usize, feet: &[Foot]| {
        let backing = |foot: &Foot| support.get(&chains(side, foot)).copied().unwrap_or(0.0);
        let better =
            |a: &&Foot, b: &&Foot| backing(b).total_cmp(&backing(a)).then(chains(side, a).cmp(&chains(side, b)));
        feet.iter().min_by(better).copied().filter(|_| feet.len() == 1 || !context.cautious)
    };
    let anchor = |(side, node, is_plain, feet): (usize, usize, bool, Vec<Foot>)| {
        let foot = choose(side, &feet)?;
        // The line must choose this vertex's line in return, or two parallel lines would collapse onto it.
        let sides = maps[1 - side].edges[foot.edge].sides;
        let arm = Arm { edge: foot.edge, direction: foot.tangent, run: 0.0, sides };
        let back = lines.feet(1 - side, foot.at, context.settings.reach(), &[arm]);
        let is_other_line = |back: Foot| back.is_beside(maps[side].nodes[node].ahead, context.tolerances.rounding);
        if !back.is_empty() && choose(1 - side, &back).is_none_or(is_other_line) {
            return None;
        }
        let foot = foot_of_seam(maps, &lines, side, node, foot, context).unwrap_or(foot);
        place(maps, Anchor { side, node, foot, end: None, gap: foot.distance, is_plain }, context)
    };
    choices.into_iter().filter_map(anchor).collect()
}

/// Where a corner's other line has a counterpart that stops short of the foot's edge, the place at which that would
/// meet the edge. Left at the foot, the corner would become a spike in the sliver between the two.
fn foot_of_seam(maps: &Maps, lines: &Lines, side: usize, node: usize, foot: Foot, context: &Context) -> Option<Foot> {
    if context.relation != Relation::Abutting {
        return None;
    }
    let (host, p, reach) = (&maps[1 - side], maps[side].nodes[node].ahead, context.settings.reach());
    let [a, b] = host.segment(foot.edge);
    let meeting = |arm: Arm| {
        let seam = *lines.feet(side, p + arm.direction * reach.min(arm.run / 2.0), reach, &[arm]).first()?;
        let is_across = !Arm::are_parallel(seam.tangent, foot.tangent);
        let t = is_across.then(|| (seam.at - a).cross(seam.tangent) / (b - a).cross(seam.tangent))?;
        let moved = Foot { t, at: a.lerp(b, t), ..foot };
        let [c, d] = host.segment(seam.edge);
        let stops_short =
            (c - moved.at).dot(d - moved.at) > 0.0 && host.edges[seam.edge].chain != host.edges[foot.edge].chain;
        let is_near = moved.at.distance(p) <= reach && in_buffer(maps, side, node, &moved, context);
        (t > 0.0 && t < 1.0 && stops_short && is_near).then_some(moved)
    };
    arms(&maps[side], node, context.tolerances).into_iter().find_map(meeting)
}

/// The directions in which a line of the other map may run to be this vertex's line. None means any.
fn headings(map: &Network, node: usize, arms: &[Arm], context: &Context) -> Vec<Arm> {
    match *arms {
        // In a zigzag no wider than the buffer, neither arm shows the way that the line goes.
        [back, on] => {
            let [from, to] = [back, on].map(|arm| arm.direction * arm.run);
            let is_jitter = Point::ZERO.distance_to_segment(from, to) <= 2.0 * context.settings.max_distance;
            [back, on].into_iter().chain(is_jitter.then(|| Arm { direction: unit(to - from), ..on })).collect()
        }
        // The last vertex of a line that is matched up to it needs no more evidence.
        [arm] if arm.sides.is_line() && map.edges_at(node).len() == 1 => {
            let before = map.onward(map.edges[arm.edge].other_end(node), arm.edge);
            if before.is_some_and(|edge| map.edges[edge].matched) { Vec::new() } else { vec![arm] }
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
fn place(maps: &Maps, anchor: Anchor, context: &Context) -> Option<Anchor> {
    let Anchor { side, node, foot, .. } = anchor;
    let (p, [a, b]) = origins(maps, side, node, &foot);
    let host = &maps[1 - side];
    let end = host.edges[foot.edge].ends[usize::from(foot.t > 0.5)];
    let slide = host.nodes[end].ahead.distance(foot.at);
    // A point has no line to show where along the other it belongs. A new vertex beside a corner would make a hook.
    let takes_corner = || {
        let arms = arms(host, end, context.tolerances);
        (arms.len() == 1 || make_corner(&arms))
            && slide <= context.settings.max_extension.unwrap_or(context.settings.max_distance)
    };
    let is_close = slide <= context.tolerances.clearance(foot.distance, p.distance(a.lerp(b, foot.t)))
        || (maps[side].edges_at(node).is_empty() && context.settings.moves(1 - side) && takes_corner());
    if is_close && host.nodes[end].is_free() && host.nodes[end].waits {
        return None;
    }
    if is_close && host.nodes[end].is_free() && p.distance(host.nodes[end].origin) <= context.settings.reach() {
        let gap = maps[side].nodes[node].ahead.distance(host.nodes[end].ahead);
        return Some(Anchor { end: Some(end), gap, ..anchor });
    }
    (slide > context.tolerances.rounding).then_some(anchor)
}

/// Perpendiculars that are closer together than they are long may cross. Keeps the first of each such group.
fn thin(maps: &Maps, anchors: Vec<Anchor>, context: &Context) -> Vec<Anchor> {
    let subject = &maps[SUBJECT];
    let has_open_edge = |&node: &usize| subject.edges_at(node).iter().any(|&edge| !subject.edges[edge].matched);
    // A settled pair has no gap left to cross. It may be on another line, and begin no stretch along this one.
    let is_pending = |&node: &usize| subject.nodes[node].state == State::Assigned;
    let mut links: Vec<[Point; 2]> = (subject.live_nodes().filter(is_pending).filter(has_open_edge))
        .filter_map(|node| Some([subject.nodes[node].ahead, maps[REFERENCE].nodes[subject.nodes[node].mate?].ahead]))
        .collect();
    let made_before = links.len();
    links.extend(anchors.iter().map(|anchor| {
        let target = anchor.end.map_or(anchor.foot.at, |end| maps[1 - anchor.side].nodes[end].ahead);
        [maps[anchor.side].nodes[anchor.node].ahead, target]
    }));
    let middles: Vec<Point> = links.iter().map(|[a, b]| a.lerp(*b, 0.5)).collect();
    let index = PointIndex::new(&middles);
    let mut kept = vec![false; links.len()];
    let mut crowded = vec![false; links.len()];
    for (link, [a, b]) in links.iter().enumerate() {
        host::checkpoint();
        let radius = a.distance(*b) + context.tolerances.rounding;
        if link >= made_before && !crowded[link] {
            index.for_each_within(middles[link], radius, |other| crowded[link] |= kept[other]);
        }
        if link < made_before || !crowded[link] {
            kept[link] = true;
            index.for_each_within(middles[link], radius, |other| crowded[other] = true);
        }
    }
    anchors.into_iter().zip(&kept[made_before..]).filter(|anchor| *anchor.1).map(|anchor| anchor.0).collect()
}
