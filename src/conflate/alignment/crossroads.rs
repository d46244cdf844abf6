//! Gives crossing lines a node where the other map has a crossroads.

use super::context::Context;
use super::maps::Maps;
use crate::geometry::Point;
use crate::index::{PointIndex, sort};
use crate::topology::{Intersection, are_parallel, unit};

/// The places where two lines cross, without a node, at what is a crossroads in the other map.
pub fn find(maps: &Maps, side: usize, context: &Context) -> Vec<Intersection> {
    let (map, other) = (&maps[side], &maps[1 - side]);
    let is_line = |&edge: &usize| map.edges[edge].sides.is_line();
    let index = map.index(map.live_edges().filter(is_line));
    if index.items.is_empty() {
        return Vec::new();
    }
    let junctions = map.live_nodes().filter(|&node| map.edges_at(node).len() > 2);
    let junctions = PointIndex::of(junctions.map(|node| map.nodes[node].at));
    let crossing_for = |node: usize| {
        let p = other.nodes[node].at;
        let arms = context.arms(other, node);
        // Section 3.5: of the lines that the vertex could be on, the nearest and the nearest at a good angle to it.
        let nearest = |unlike: Point| {
            let mut best: Option<(f64, usize)> = None;
            index.for_each_near(p, context.settings.max_distance, |edge| {
                let [a, b] = map.segment(edge);
                let has_arm = |direction: Point| arms.iter().any(|arm| arm.runs_along(direction));
                let (tangent, found) = (unit(b - a), (p.distance_to_segment(a, b), edge));
                let fits = has_arm(tangent) && has_arm(-tangent) && !are_parallel(tangent, unlike);
                if fits && best.is_none_or(|best| found < best) {
                    best = Some(found);
                }
                best.map_or(f64::INFINITY, |best| best.0)
            });
            best.map(|best| best.1)
        };
        let first = nearest(Point::ZERO)?;
        let [a, b] = map.segment(first);
        let crossing = map.intersection([first, nearest(unit(b - a))?], context.rounding)?;
        let gap = crossing.at.distance(p);
        (gap <= context.settings.reach() && junctions.nearest_within(p, gap + context.noise()).is_none())
            .then_some(crossing)
    };
    let mut crossings: Vec<Intersection> =
        other.live_nodes().filter(|&node| other.edges_at(node).len() > 3).filter_map(crossing_for).collect();
    let key = |&Intersection { edges: [a, b], .. }: &_| (a.min(b), a.max(b));
    sort(&mut crossings, |a, b| key(a).cmp(&key(b)).then(a.edges.cmp(&b.edges)));
    crossings.dedup_by_key(|crossing| key(crossing));
    crossings
}
