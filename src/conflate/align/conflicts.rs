//! Finds where the coming moves would change the topology of a map.
//!
//! A valid polygon stays valid if no edges newly meet, the edges round each junction keep their order, and no ring
//! passes over another. The same tests keep neighbours from overlapping and lines from collapsing.

use super::budget::Budget;
use super::network::{Network, Node};
use super::settings::Tolerances;
use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation, signed_area};
use crate::host;
use crate::index::{BoxIndex, sort};
use std::cmp::Ordering;
use std::collections::HashSet;

/// At a junction of more edges than this, any change of order is a conflict, which spares trying every three.
const MAX_SORTED_OUT: usize = 12;

/// A ring that keeps less than this part of its area has been matched to something else.
const LEAST_AREA: f64 = 0.25;

/// Edges that cannot all move as planned.
pub type Conflict = Vec<usize>;

/// The pairs of chains that cross in the input, or that different features have drawn within noise of each other.
/// Nothing is lost if they cross elsewhere.
pub struct Entangled(HashSet<[usize; 2]>);

impl Entangled {
    pub fn new(map: &Network, tolerances: Tolerances, budget: &mut Budget) -> Result<Self> {
        let index = map.index(map.live_edges());
        let mut pairs = HashSet::new();
        for edge in map.live_edges() {
            let known = pairs.len();
            index.for_each_overlapping(Bounds::of(map.segment(edge)).grown(tolerances.noise()), |other| {
                let grazes = |edge: usize, other: usize| {
                    let [a, b] = map.segment(other);
                    let mut own_ends =
                        map.edges[edge].ends.into_iter().filter(|end| !map.edges[other].ends.contains(end));
                    own_ends.any(|end| map.nodes[end].at.distance_to_segment(a, b) <= tolerances.noise())
                };
                let key = chains(map, edge, other);
                let is_sliver = || {
                    key[0] != key[1]
                        && (grazes(edge, other) || grazes(other, edge))
                        && !map.bound_one_feature(edge, other)
                };
                if other > edge && (meet(map, edge, other) || is_sliver()) {
                    pairs.insert(key);
                }
            });
            // A table that has just doubled holds the old one too.
            budget.add_bytes(64.0 * (pairs.len() - known) as f64)?;
        }
        Ok(Self(pairs))
    }

    fn contains(&self, map: &Network, edge: usize, other: usize) -> bool {
        self.0.contains(&chains(map, edge, other))
    }
}

fn chains(map: &Network, edge: usize, other: usize) -> [usize; 2] {
    let (first, second) = (map.edges[edge].chain, map.edges[other].chain);
    [first.min(second), first.max(second)]
}

/// Whether two edges have a point in common, other than a node of both.
fn meet(map: &Network, edge: usize, other: usize) -> bool {
    let ([a, b], [c, d]) = (map.segment(edge), map.segment(other));
    if let Some(&shared) = map.edges[edge].ends.iter().find(|end| map.edges[other].ends.contains(end)) {
        let [own, others] = [edge, other].map(|edge| map.nodes[map.edges[edge].other_end(shared)].ahead);
        let at = map.nodes[shared].ahead;
        return (own - at).dot(others - at) > 0.0 && orientation(at, own, others) == 0.0;
    }
    let (own, others) = (Bounds::of([a, b]), Bounds::of([c, d]));
    let apart =
        own.max.x < others.min.x || others.max.x < own.min.x || own.max.y < others.min.y || others.max.y < own.min.y;
    let straddle = |first: f64, second: f64| !(first > 0.0 && second > 0.0 || first < 0.0 && second < 0.0);
    !apart
        && straddle(orientation(a, b, c), orientation(a, b, d))
        && straddle(orientation(c, d, a), orientation(c, d, b))
}

/// Whether an end of one edge comes within a `hair` of the other, from further off. They have then collapsed in all
/// but rounding, as on a line that the other map has twice.
fn pinch(map: &Network, edge: usize, other: usize, hair: f64) -> bool {
    [(edge, other), (other, edge)].into_iter().any(|(edge, other)| {
        let [a, b] = map.ends(other);
        let own_ends = map.edges[edge].ends.into_iter().filter(|end| !map.edges[other].ends.contains(end));
        own_ends.map(|end| &map.nodes[end]).any(|end| {
            end.ahead.distance_to_segment(a.ahead, b.ahead) <= hair
                && end.origin.distance_to_segment(a.origin, b.origin) > 8.0 * hair
        })
    })
}

/// Checks one map again and again, each time only round the nodes that have changed.
pub struct Inspector<'a> {
    entangled: &'a Entangled,
    /// The edges as first planned.
    planned: BoxIndex,
    /// The edges that have changed since, in order, and their index.
    revised: (Vec<usize>, BoxIndex),
    is_first_look: bool,
    longest_step: f64,
    tolerances: Tolerances,
}

impl<'a> Inspector<'a> {
    pub fn new(map: &Network, entangled: &'a Entangled, tolerances: Tolerances) -> Self {
        let revised = (Vec::new(), map.index([]));
        Self {
            entangled,
            planned: map.index(map.live_edges()),
            revised,
            is_first_look: true,
            longest_step: 0.0,
            tolerances,
        }
    }

    pub fn inspect(&mut self, map: &Network, changed: &[usize]) -> Vec<Conflict> {
        let edges = distinct(changed.iter().flat_map(|&node| map.edges_at(node)).copied());
        self.longest_step = changed.iter().map(|&node| map.nodes[node].step().norm()).fold(self.longest_step, f64::max);
        if !std::mem::take(&mut self.is_first_look) {
            let revised = distinct(self.revised.0.iter().chain(&edges).copied().filter(|&edge| map.has_edge(edge)));
            self.revised = (revised.clone(), map.index(revised));
        }
        let mut conflicts = Vec::new();
        conflicts.extend(edges.iter().filter_map(|&edge| self.crossing(map, edge)));
        let ends = edges.iter().flat_map(|&edge| map.edges[edge].ends);
        let junctions = distinct(ends.filter(|&node| map.edges_at(node).len() > 2));
        conflicts.extend(junctions.into_iter().filter_map(|node| self.reordered(map, node)));

        let rings = distinct(edges.iter().flat_map(|&edge| map.rings_along(edge)));
        conflicts.extend(rings.iter().filter_map(|&ring| crushed(map, ring, self.tolerances.noise())));
        for feature in distinct(rings.iter().map(|&ring| map.paths[ring].feature)) {
            let first = map.paths.partition_point(|path| path.feature < feature);
            let end = map.paths.partition_point(|path| path.feature <= feature);
            conflicts.extend((first..end).filter(|_| end > first + 1).filter_map(|ring| self.passed_over(map, ring)));
        }
        conflicts.iter_mut().for_each(|conflict| conflict.sort_unstable());
        sort(&mut conflicts, Ord::cmp);
        conflicts.dedup();
        conflicts
    }

    fn for_each_edge(&self, map: &Network, area: Bounds, mut visit: impl FnMut(usize)) {
        let is_revised = |edge: usize| self.revised.0.binary_search(&edge).is_ok();
        self.planned.for_each_overlapping(area, |edge| {
            if map.has_edge(edge) && !is_revised(edge) {
                visit(edge);
            }
        });
        self.revised.1.for_each_overlapping(area, visit);
    }

    /// The first edge that `edge` newly meets. One is enough, since mending it has `edge` looked at again.
    fn crossing(&self, map: &Network, edge: usize) -> Option<Conflict> {
        let [a, b] = map.segment(edge);
        if a == b && map.ends(edge)[0].at != map.ends(edge)[1].at {
            return Some(vec![edge]);
        }
        let stays = |edge: usize| !map.edges[edge].ends.iter().any(|&end| map.is_changing(end));
        let hair = self.tolerances.rounding;
        let mut first = None;
        self.for_each_edge(map, Bounds::of([a, b]).grown(hair), |other| {
            let is_new = || !(self.entangled.contains(map, edge, other) || stays(edge) && stays(other));
            if first.is_none() && other != edge && (meet(map, edge, other) || pinch(map, edge, other, hair)) && is_new()
            {
                first = Some(vec![edge, other]);
            }
        });
        first
    }

    fn reordered(&self, map: &Network, node: usize) -> Option<Conflict> {
        host::checkpoint();
        let [before, mut after] = [|node: &Node| node.at, |node: &Node| node.ahead].map(|position| {
            let centre = position(&map.nodes[node]);
            let tip = |edge: usize| position(&map.nodes[map.edges[edge].other_end(node)]);
            let mut edges = map.edges_at(node).to_vec();
            sort(&mut edges, |&a, &b| by_angle(centre, tip(a), tip(b)).then(a.cmp(&b)));
            edges
        });
        let start = after.iter().position(|&edge| edge == before[0])?;
        after.rotate_left(start);
        if before == after {
            return None;
        }
        if before.len() > MAX_SORTED_OUT {
            return Some(before.iter().zip(&after).filter(|(a, b)| a != b).map(|edges| *edges.0).collect());
        }
        let rank = |edge: usize| after.iter().position(|&other| other == edge);
        let count = before.len();
        let triples = (0..count).flat_map(|i| (i + 1..count).flat_map(move |j| (j + 1..count).map(move |k| [i, j, k])));
        triples.map(|triple| triple.map(|position| before[position])).map(Vec::from).find(|edges| {
            let sides = [(edges[0], edges[1]), (edges[1], edges[2]), (edges[2], edges[0])];
            sides.iter().filter(|&&(a, b)| rank(a) < rank(b)).count() == 1
                && !sides.iter().any(|&(a, b)| self.entangled.contains(map, a, b))
        })
    }

    /// Whether another ring of the feature sweeps over the first vertex of `ring` an odd number of times.
    fn passed_over(&self, map: &Network, ring: usize) -> Option<Conflict> {
        let path = &map.paths[ring];
        let node = path.stops.first().filter(|_| path.inside_left.is_some())?.node;
        let probe = &map.nodes[node];
        let mut sweeps = Vec::new();
        self.for_each_edge(map, Bounds::of([probe.ahead]).grown(2.0 * self.longest_step), |edge| {
            let [a, b] = map.ends(edge);
            let swept = [a.at - probe.at, b.at - probe.at, b.ahead - probe.ahead, a.ahead - probe.ahead];
            if (0..4).filter(|&side| passes_east_of_zero(swept[side], swept[(side + 1) % 4])).count() % 2 == 1 {
                let of_feature = map.rings_along(edge).filter(|&other| map.paths[other].feature == path.feature);
                sweeps.extend(of_feature.map(|other| (other, edge)));
            }
        });
        let touches = |other: usize| map.edges_at(node).iter().any(|&edge| map.rings_along(edge).any(|at| at == other));
        sweeps.sort_unstable();
        let odd =
            sweeps.chunk_by(|a, b| a.0 == b.0).find(|by_ring| by_ring.len() % 2 == 1 && !touches(by_ring[0].0))?;
        Some(odd.iter().map(|sweep| sweep.1).chain(map.edges_at(node).iter().copied()).collect())
    }
}

/// Whether a segment crosses the positive x axis. An end on the axis counts as below it.
pub fn passes_east_of_zero(a: Point, b: Point) -> bool {
    let (low, high) = if a.y <= b.y { (a, b) } else { (b, a) };
    low.y <= 0.0 && high.y > 0.0 && orientation(low, high, Point::ZERO) > 0.0
}

/// Anticlockwise round `centre`. A tip at the centre has no angle, and comes first.
fn by_angle(centre: Point, a: Point, b: Point) -> Ordering {
    let half = |tip: Point| (tip != centre, tip.y < centre.y || (tip.y == centre.y && tip.x < centre.x));
    half(a).cmp(&half(b)).then_with(|| 0.0.partial_cmp(&orientation(centre, a, b)).unwrap_or(Ordering::Equal))
}

/// A ring that would be crushed, or run the other way round, as a thin triangle can without crossing anything.
fn crushed(map: &Network, ring: usize, noise: f64) -> Option<Conflict> {
    host::checkpoint();
    let mut nodes = vec![map.paths[ring].stops.first()?.node];
    for [a, b] in map.paths[ring].steps() {
        map.nodes_between(a, b, &mut nodes);
        nodes.push(b);
    }
    let [first, before, after] = [|node: &Node| node.origin, |node: &Node| node.at, |node: &Node| node.ahead]
        .map(|position| signed_area(&nodes.iter().map(|&node| position(&map.nodes[node])).collect::<Vec<_>>()));
    let joining = |pair: &[usize]| {
        map.edges_at(pair[0]).iter().copied().find(|&edge| map.edges[edge].other_end(pair[0]) == pair[1])
    };
    let is_sliver = || first.abs() <= noise * Bounds::of(nodes.iter().map(|&node| map.nodes[node].at)).extent();
    let shrinks = after.abs() < before.abs().min(LEAST_AREA * first.abs()) && !is_sliver();
    (before * after < 0.0 || shrinks).then(|| nodes.windows(2).filter_map(joining).collect())
}

pub fn distinct(items: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut items: Vec<usize> = items.collect();
    sort(&mut items, Ord::cmp);
    items.dedup();
    items
}
