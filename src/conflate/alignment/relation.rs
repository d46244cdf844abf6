//! Whether two maps of polygons lie on each other or side by side, which decides what lines can be the same.

use super::maps::{Maps, REFERENCE, SUBJECT};
use super::settings::Settings;
use crate::geometry::{Bounds, Point};
use crate::index::BoxIndex;
use crate::topology::{FeaturePath, Sides, are_parallel, unit, winding_step};

/// A sample of this many outlines settles the vote.
const VOTERS: usize = 20_000;

/// Empirical. An outline with its polygon on the same side is taken for the far side of a neighbour only if it is this
/// many times further off than one that faces.
const FAR_SIDE: f64 = 5.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    /// Two maps of the same polygons. Outlines that face each other are neighbours across a lane.
    Overlaid,
    /// Neighbours. Only outlines that face each other are the same line.
    Abutting,
    Mixed,
}

impl Relation {
    /// Each outline within the buffer of the other map votes with its length.
    pub fn of(maps: &Maps, settings: &Settings, detail: f64) -> Self {
        let (mut overlaid, mut abutting) = (0.0, 0.0);
        for side in [SUBJECT, REFERENCE] {
            let (map, other) = (&maps[side], &maps[1 - side]);
            let index = other.index(other.live_edges().filter(|&edge| !other.edges[edge].sides.is_line()));
            let outlines: Vec<usize> = map.live_edges().filter(|&edge| map.edges[edge].sides.is_outline()).collect();
            for &edge in outlines.iter().step_by(outlines.len() / VOTERS + 1) {
                let [a, b] = map.segment(edge);
                let (middle, tangent) = (a.lerp(b, 0.5), unit(b - a));
                let (mut alike, mut facing, mut inner) = (f64::INFINITY, f64::INFINITY, f64::INFINITY);
                index.for_each_near(middle, settings.max_distance, |candidate| {
                    let [c, d] = other.segment(candidate);
                    let distance = middle.distance_to_segment(c, d);
                    let is_abreast = (middle - c).dot(d - c) >= 0.0 && (middle - d).dot(c - d) >= 0.0;
                    if is_abreast && are_parallel(tangent, unit(d - c)) && distance <= settings.max_distance {
                        let sides = other.edges[candidate].sides.reversed_if(tangent.dot(d - c) < 0.0);
                        let nearest = match sides.is_outline() {
                            true if sides == map.edges[edge].sides => &mut alike,
                            true => &mut facing,
                            false => &mut inner,
                        };
                        *nearest = distance.min(*nearest);
                    }
                    alike.min(FAR_SIDE * facing)
                });
                // A buffer that is wider than the features holds lines that have nothing to do with each other.
                let closeness = (detail / alike.min(facing).min(inner)).min(1.0);
                let weight = a.distance(b) * closeness * (outlines.len() / VOTERS + 1) as f64;
                if FAR_SIDE * facing < alike {
                    abutting += weight;
                } else if alike.min(inner).is_finite() {
                    overlaid += weight;
                }
            }
        }
        // The minority is chance up to these empirical shares: missing features, and the ends of a seam.
        if abutting > 2.0 * overlaid {
            Self::Abutting
        } else if overlaid > 3.0 * abutting {
            Self::Overlaid
        } else {
            Self::Mixed
        }
    }

    /// Whether two edges that run the same way can be one line.
    pub fn allows(self, own: Sides, other: Sides) -> bool {
        let facing = own.is_outline() && other.is_outline() && own != other;
        own.is_line() || other.is_line() || self == Self::Mixed || facing == (self == Self::Abutting)
    }

    /// Whether an edge can be matched at all.
    pub fn admits(self, sides: Sides) -> bool {
        self != Self::Abutting || !(sides.left && sides.right)
    }
}

/// An outline within another polygon of its map, such as a house in a parcel, is no part of a seam.
/// Marks those near the other map as having a polygon on both sides.
pub fn mark_enclosed(maps: &mut Maps, settings: &Settings) {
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
            if !indexes[1 - side].any_near(p, settings.widest_gap() + a.distance(b)) {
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
        let outlines = map.live_edges().filter(|&edge| map.edges[edge].sides.is_outline());
        for edge in outlines.filter(is_enclosed).collect::<Vec<_>>() {
            map.edges[edge].sides = Sides { left: true, right: true };
        }
    }
}
