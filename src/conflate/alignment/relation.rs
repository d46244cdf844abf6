//! Decides, place by place, whether two maps of polygons lie on each other or side by side.
//!
//! Each outline near the other map votes with its length, and is outvoted by the outlines around it.

use super::context::Context;
use super::maps::{Maps, REFERENCE, Relation, SUBJECT};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::{BoxIndex, PointIndex, hilbert_order};
use crate::topology::{FeaturePath, Sides, are_parallel, unit, winding_step};

/// Empirical. This many votes to either side along a Hilbert curve decide a place, and the whole map counts as much.
const NEIGHBOURS: usize = 32;

/// Empirical. An outline with its polygon on the same side is taken for the far side of a neighbour only if it is this
/// many times further off than one that faces.
const FAR_SIDE: f64 = 5.0;

struct OutlineVote {
    at: Point,
    /// For overlaid in x, and for adjacent in y.
    weight: Point,
    /// It is too far inside the other map to be a part of a seam.
    is_inside: bool,
}

pub fn classify(maps: &mut Maps, context: &Context) {
    let votes = if context.settings.relation.is_none() { votes(maps, context) } else { Vec::new() };
    let order: Vec<&OutlineVote> =
        hilbert_order(0..votes.len(), |vote| votes[vote].at).iter().map(|entry| &votes[entry.1]).collect();
    let whole = votes.iter().map(|vote| vote.weight).sum::<Point>() * (NEIGHBOURS as f64 / votes.len() as f64);
    let decide = |rank: usize| {
        let around = &order[rank.saturating_sub(NEIGHBOURS)..order.len().min(rank + NEIGHBOURS)];
        let Point { x: overlaid, y: adjacent } = whole + around.iter().map(|vote| vote.weight).sum();
        // The minority is chance up to these empirical shares: missing features, and the ends of a seam.
        match adjacent > 2.0 * overlaid && !order[rank].is_inside {
            true => Relation::Adjacent,
            false if overlaid > 3.0 * adjacent => Relation::Overlaid,
            false => Relation::Mixed,
        }
    };
    let relations: Vec<Relation> = (0..order.len()).inspect(|_| host::checkpoint()).map(decide).collect();
    let usual = context.settings.relation.or(relations.first().copied()).unwrap_or_default();
    let varies = relations.iter().any(|&relation| relation != usual);
    let index = PointIndex::of(order.iter().filter(|_| varies).map(|vote| vote.at));
    for map in maps.iter_mut() {
        for edge in 0..map.edges.len() {
            host::checkpoint();
            let [a, b] = map.segment(edge).map(|end| index.nearest(end).map_or(usual, |rank| relations[rank]));
            map.edges[edge].label.relation = a.with(b);
        }
    }
    if varies || usual == Relation::Adjacent {
        mark_enclosed(maps, context);
    }
}

fn votes(maps: &Maps, context: &Context) -> Vec<OutlineVote> {
    let (mut votes, max_distance) = (Vec::new(), context.settings.max_distance);
    for side in [SUBJECT, REFERENCE] {
        let (map, other) = (&maps[side], &maps[1 - side]);
        let index = other.index(other.live_edges().filter(|&edge| !other.edges[edge].sides.is_line()));
        let outlines = other.index(other.live_edges().filter(|&edge| other.edges[edge].sides.is_outline()));
        for edge in map.live_edges().filter(|&edge| map.edges[edge].sides.is_outline()) {
            let [a, b] = map.segment(edge);
            let (at, tangent) = (a.lerp(b, 0.5), unit(b - a));
            let (mut alike, mut facing, mut inner) = (f64::INFINITY, f64::INFINITY, f64::INFINITY);
            index.for_each_near(at, max_distance, |candidate| {
                let [c, d] = other.segment(candidate);
                let distance = at.distance_to_segment(c, d);
                let is_abreast = (at - c).dot(d - c) >= 0.0 && (at - d).dot(c - d) >= 0.0;
                if is_abreast && are_parallel(tangent, unit(d - c)) && distance <= max_distance {
                    let sides = other.edges[candidate].sides.reversed_if(tangent.dot(d - c) < 0.0);
                    let nearest = match sides.is_outline() {
                        true if sides == map.edges[edge].sides => &mut alike,
                        true => &mut facing,
                        false => &mut inner,
                    };
                    *nearest = distance.min(*nearest);
                }
                alike.min(FAR_SIDE * facing).min(FAR_SIDE * (inner + context.detail))
            });
            // A buffer that is wider than the features holds lines that have nothing to do with each other.
            let weight = a.distance(b) * (context.detail / alike.min(facing).min(inner)).min(1.0);
            let is_inside = inner.is_finite() && !outlines.any_near(at, context.settings.widest_gap());
            let choice = if FAR_SIDE * facing < alike { Point::new(0.0, 1.0) } else { Point::new(1.0, 0.0) };
            votes.extend((weight > 0.0).then_some(OutlineVote { at, weight: choice * weight, is_inside }));
        }
    }
    votes
}

/// An outline within another polygon of its map, such as a house in a parcel, is no part of a seam.
/// Marks those near the other map as having a polygon on both sides.
fn mark_enclosed(maps: &mut Maps, context: &Context) {
    let indexes =
        maps.each_ref().map(|map| map.index(map.live_edges().filter(|&edge| !map.edges[edge].sides.is_line())));
    for (side, map) in maps.iter_mut().enumerate() {
        let ring_bounds = |path: &FeaturePath| Bounds::of(path.stops.iter().map(|stop| map.nodes[stop.node].at));
        let bounds: Vec<Bounds> = map.paths.iter().map(ring_bounds).collect();
        let is_ring = |&path: &usize| map.paths[path].inside_left.is_some();
        let rings = BoxIndex::new((0..bounds.len()).filter(is_ring), |ring| bounds[ring]);
        let is_enclosed = |&edge: &usize| {
            let [a, b] = map.segment(edge);
            let p = a.lerp(b, 0.5);
            if !indexes[1 - side].any_near(p, context.settings.widest_gap() + a.distance(b)) {
                return false;
            }
            let is_foreign =
                |ring: usize| map.rings_along(edge).all(|own| map.paths[own].feature != map.paths[ring].feature);
            let around: Vec<usize> = rings.overlapping(Bounds::of([p])).filter(|&ring| is_foreign(ring)).collect();
            let east = Point::new(around.iter().map(|&ring| bounds[ring].max.x).fold(p.x, f64::max), p.y);
            // A ray to the east leaves a feature that it starts in an odd number of times.
            let sides = indexes[side].overlapping(Bounds::of([p, east])).filter(|&other| {
                let [c, d] = map.segment(other);
                winding_step(Point::ZERO, c - p, d - p) != 0
            });
            let crossed = sides.flat_map(|other| map.rings_along(other)).filter(|ring| around.contains(ring));
            let mut crossed: Vec<usize> = crossed.map(|ring| map.paths[ring].feature).collect();
            crossed.sort_unstable();
            crossed.chunk_by(usize::eq).any(|crossings| crossings.len() % 2 == 1)
        };
        let outlines = map.live_edges().filter(|&edge| map.edges[edge].sides.is_outline() && map.is_in_seam(edge));
        for edge in outlines.filter(is_enclosed).collect::<Vec<_>>() {
            map.edges[edge].sides = Sides { left: true, right: true };
        }
    }
}
