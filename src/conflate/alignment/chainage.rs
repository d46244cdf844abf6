//! Pairs the vertices of a stretch with places on the other map's version by chainage, dividing as Douglas and
//! Peucker do: the most prominent vertex goes to the nearest place, and the two halves are done likewise.

use super::context::Context;
use super::maps::{Assignment, Linework, Maps, REFERENCE, SUBJECT, by_side};
use crate::geometry::Point;
use crate::host;
use crate::topology::MapNode;
use std::ops::Range;

/// Empirical. No part of a stretch shrinks to less than this part of its fair share, so no segment collapses.
const LEAST_SHARE: f64 = 0.2;

/// A way through a map.
#[derive(Clone)]
pub struct Traverse {
    pub nodes: Vec<usize>,
    pub edges: Vec<usize>,
    /// The distance from the start to each node.
    chainage: Vec<f64>,
}

impl Traverse {
    pub fn at(start: usize) -> Self {
        Self { nodes: vec![start], edges: Vec::new(), chainage: vec![0.0] }
    }

    /// Each edge counts as at least `rounding` long, so that the chainage rises.
    pub fn push(&mut self, map: &Linework, edge: usize, rounding: f64) {
        let [a, b] = map.segment(edge);
        self.chainage.push(self.length() + a.distance(b).max(rounding).max(4.0 * f64::EPSILON * self.length()));
        self.nodes.push(map.other_end(edge, self.end()));
        self.edges.push(edge);
    }

    pub fn end(&self) -> usize {
        self.nodes[self.edges.len()]
    }

    pub fn length(&self) -> f64 {
        self.chainage[self.edges.len()]
    }
}

/// A place on a route: a node, or a fraction of the way from one to the next.
#[derive(Clone, Copy)]
pub enum Station {
    Vertex(usize),
    Between(usize, f64),
}

/// A route in its map, measured from 0 to 1.
#[derive(Clone, Copy)]
struct Measured<'a> {
    map: &'a Linework,
    route: &'a Traverse,
}

impl Measured<'_> {
    fn node(&self, step: usize) -> &MapNode<Assignment> {
        &self.map.nodes[self.route.nodes[step]]
    }

    fn measure(&self, station: Station) -> f64 {
        let chainage = &self.route.chainage;
        let distance = match station {
            Station::Vertex(step) => chainage[step],
            Station::Between(step, t) => chainage[step] + t * (chainage[step + 1] - chainage[step]),
        };
        distance / self.route.length()
    }

    fn point(&self, station: Station, position: fn(&MapNode<Assignment>) -> Point) -> Point {
        match station {
            Station::Vertex(step) => position(self.node(step)),
            Station::Between(step, t) => position(self.node(step)).lerp(position(self.node(step + 1)), t),
        }
    }

    fn ahead(&self, station: Station) -> Point {
        self.point(station, |node| node.ahead)
    }

    /// The step and fraction at a measure, on the segments round the vertices `inner`.
    fn locate(&self, measure: f64, inner: &Range<usize>) -> (usize, f64) {
        let (chainage, distance) = (&self.route.chainage, measure * self.route.length());
        let step = inner.start - 1 + chainage[inner.clone()].partition_point(|&vertex| vertex <= distance);
        (step, ((distance - chainage[step]) / (chainage[step + 1] - chainage[step])).clamp(0.0, 1.0))
    }
}

/// The part of a stretch between two pairs of stations.
struct Section {
    from: [Station; 2],
    to: [Station; 2],
    /// Each route's vertices that have no place yet.
    inner: [Range<usize>; 2],
}

/// The pairs of stations and their mean gap, or `None` if the routes part by more than the maps can close.
pub fn pair_stations(maps: &Maps, routes: [&Traverse; 2], context: &Context) -> Option<(Vec<[Station; 2]>, f64)> {
    let lines = [SUBJECT, REFERENCE].map(|side| Measured { map: &maps[side], route: routes[side] });
    let gap = |stations: [Station; 2], position: fn(&MapNode<Assignment>) -> Point| {
        let [own, other] = [SUBJECT, REFERENCE].map(|side| lines[side].point(stations[side], position));
        own.distance(other)
    };
    let mut parts = vec![Section {
        from: [Station::Vertex(0); 2],
        to: routes.map(|route| Station::Vertex(route.edges.len())),
        inner: routes.map(|route| 1..route.edges.len()),
    }];
    let (mut pairs, mut mean_gap) = (Vec::new(), 0.0);
    while let Some(part) = parts.pop() {
        host::checkpoint();
        let Some((side, vertex)) = most_prominent(&lines, &part, context.rounding) else {
            let share = lines[SUBJECT].measure(part.to[SUBJECT]) - lines[SUBJECT].measure(part.from[SUBJECT]);
            mean_gap += share * (gap(part.from, |node| node.ahead) + gap(part.to, |node| node.ahead)) / 2.0;
            continue;
        };
        let stations = by_side(side, Station::Vertex(vertex), counterpart(&lines, &part, side, vertex, context));
        if gap(stations, |node| node.origin) > context.settings.widest_gap() {
            return None;
        }
        pairs.push(stations);
        let [before, after] = [0, 1].map(|half| {
            [SUBJECT, REFERENCE].map(|side| match (stations[side], half) {
                (Station::Vertex(step), 0) => part.inner[side].start..step,
                (Station::Between(step, _), 0) => part.inner[side].start..step + 1,
                (Station::Vertex(step) | Station::Between(step, _), _) => step + 1..part.inner[side].end,
            })
        });
        parts.push(Section { from: part.from, to: stations, inner: before });
        parts.push(Section { from: stations, to: part.to, inner: after });
    }
    Some((pairs, mean_gap))
}

/// The side and step of the vertex that stands furthest from its chord. Those near the middle count for more, which
/// keeps the halves even.
fn most_prominent(lines: &[Measured; 2], part: &Section, rounding: f64) -> Option<(usize, usize)> {
    let vertices = [SUBJECT, REFERENCE].into_iter().flat_map(|side| {
        let (line, inner) = (lines[side], part.inner[side].clone());
        let (from, to) = (line.ahead(part.from[side]), line.ahead(part.to[side]));
        inner.clone().map(move |step| {
            let centrality = (step + 1 - inner.start).min(inner.end - step) as f64 / (inner.len() + 1) as f64;
            let prominence = line.node(step).ahead.distance_to_segment(from, to) + rounding;
            (prominence * (0.25 + centrality), side, step)
        })
    });
    vertices.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, side, step)| (side, step))
}

fn counterpart(lines: &[Measured; 2], part: &Section, side: usize, vertex: usize, context: &Context) -> Station {
    let (own, host, inner) = (lines[side], lines[1 - side], &part.inner[1 - side]);
    let node = own.node(vertex);
    let measure = own.measure(Station::Vertex(vertex));
    let (before, after) = (measure - own.measure(part.from[side]), own.measure(part.to[side]) - measure);
    let (start, end) = (host.measure(part.from[1 - side]), host.measure(part.to[1 - side]));
    let low = (start + before * LEAST_SHARE).max(end - after / LEAST_SHARE);
    let high = (end - after * LEAST_SHARE).min(start + before / LEAST_SHARE);
    let (low, high) = if low <= high { (low, high) } else { ((low + high) / 2.0, (low + high) / 2.0) };

    let (first, last) = (host.locate(low, inner), host.locate(high, inner));
    let mut nearest = (f64::INFINITY, first);
    for step in first.0..=last.0 {
        let [a, b] = [step, step + 1].map(|step| host.node(step).ahead);
        let least = if step == first.0 { first.1 } else { 0.0 };
        let t = node.ahead.along(a, b).max(least).min(if step == last.0 { last.1 } else { 1.0 });
        let distance = node.ahead.distance(a.lerp(b, t));
        if distance < nearest.0 {
            nearest = (distance, (step, t));
        }
    }
    let (gap, (step, t)) = nearest;
    let foot = Station::Between(step, t);

    // An old vertex serves if it is close, and no neighbour of this vertex has a better claim to it.
    let old = step + usize::from(t > 0.5);
    let slide = host.node(old).ahead.distance(host.ahead(foot));
    let claim = |step: usize| own.node(step).ahead.distance(host.node(old).ahead);
    let rival =
        [vertex - 1, vertex + 1].iter().any(|step| part.inner[side].contains(step) && claim(*step) < claim(vertex));
    let clearance = context.clearance(gap, node.origin.distance(host.point(foot, |node| node.origin)));
    let in_reach = node.origin.distance(host.node(old).origin) <= context.settings.widest_gap();
    let fits = (low..=high).contains(&host.measure(Station::Vertex(old))) && slide <= clearance && !rival && in_reach;
    if inner.contains(&old) && (fits || slide <= context.rounding) { Station::Vertex(old) } else { foot }
}
