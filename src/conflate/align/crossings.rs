//! Gives crossing lines a node where the other map has a crossroads.

use super::arms::{Arm, arms};
use super::budget::Budget;
use super::network::{Maps, Network};
use super::noding::{Contact, with_contacts};
use super::settings::{Settings, Tolerances, unit};
use crate::error::Result;
use crate::geometry::Point;
use crate::index::PointIndex;
use crate::index::sort;

/// The places where two lines cross, without a node, at what is a crossroads in the other map.
pub fn find_crossings(maps: &Maps, side: usize, settings: &Settings, tolerances: Tolerances) -> Vec<Crossing> {
    let (map, other) = (&maps[side], &maps[1 - side]);
    let is_line = |&edge: &usize| map.edges[edge].sides.is_line();
    let index = map.index(map.live_edges().filter(is_line));
    if index.items.is_empty() {
        return Vec::new();
    }
    let junctions: Vec<Point> =
        map.live_nodes().filter(|&node| map.edges_at(node).len() > 2).map(|node| map.nodes[node].at).collect();
    let junctions = PointIndex::new(&junctions);
    let crossing_for = |node: usize| {
        let p = other.nodes[node].at;
        let arms = arms(other, node, tolerances);
        // Section 3.5: of the lines that the vertex could be on, the nearest and the nearest at a good angle to it.
        let nearest = |unlike: Point| {
            let mut best: Option<(f64, usize)> = None;
            index.for_each_near(p, settings.max_distance, |edge| {
                let [a, b] = map.segment(edge);
                let has_arm = |direction: Point| arms.iter().any(|arm: &Arm| arm.runs_along(direction));
                let (tangent, found) = (unit(b - a), (p.distance_to_segment(a, b), edge));
                let fits = has_arm(tangent) && has_arm(-tangent) && !Arm::are_parallel(tangent, unlike);
                if fits && best.is_none_or(|best| found < best) {
                    best = Some(found);
                }
                best.map_or(f64::INFINITY, |best| best.0)
            });
            best.map(|best| best.1)
        };
        let first = nearest(Point::ZERO)?;
        let [a, b] = map.segment(first);
        let second = nearest(unit(b - a))?;
        let [c, d] = map.segment(second);
        let fractions = [d - c, b - a].map(|line| (c - a).cross(line) / (b - a).cross(d - c));
        let at = a.lerp(b, fractions[0]);
        let inside = fractions.iter().all(|&t| t > 0.0 && t < 1.0)
            && [a, b, c, d].iter().all(|end| end.distance(at) > tolerances.rounding);
        let usable = inside && at.distance(p) <= settings.reach();
        (usable && junctions.nearest_within(p, at.distance(p) + tolerances.noise()).is_none()).then_some(Crossing {
            edges: [first, second],
            fractions,
            at,
        })
    };
    let mut crossings: Vec<Crossing> =
        other.live_nodes().filter(|&node| other.edges_at(node).len() > 3).filter_map(crossing_for).collect();
    let key =
        |crossing: &Crossing| (crossing.edges[0].min(crossing.edges[1]), crossing.edges[0].max(crossing.edges[1]));
    sort(&mut crossings, |a, b| key(a).cmp(&key(b)).then(a.edges.cmp(&b.edges)));
    crossings.dedup_by_key(|crossing| key(crossing));
    crossings
}

pub struct Crossing {
    edges: [usize; 2],
    fractions: [f64; 2],
    at: Point,
}

pub fn with_crossings(map: Network, crossings: &[Crossing], budget: &mut Budget) -> Result<Network> {
    let places: Vec<Point> = crossings.iter().map(|crossing| crossing.at).collect();
    let contacts = crossings.iter().zip(map.nodes.len()..).flat_map(|(crossing, node)| {
        [0, 1].map(|line| Contact { edge: crossing.edges[line], t: crossing.fractions[line], node })
    });
    with_contacts(map, &places, contacts.collect(), budget)
}
