//! Finds where the coming moves would change the topology of a map.
//!
//! A valid polygon stays valid if no edges newly meet, the edges round each junction keep their order, and no ring
//! passes over another. The same tests keep neighbours from overlapping and lines from collapsing.

use super::crossings::{Entangled, winding_step};
use super::distortion::{Conflict, Limits, Shapes};
use super::graph::{Label, MapNode, Topology};
use crate::geometry::{Bounds, Point, orientation};
use crate::host;
use crate::index::{BoxIndex, distinct, sort};
use std::cmp::Ordering;

/// At a junction of more edges than this, any change of order is a conflict, which spares trying every three.
const MAX_SORTED_OUT: usize = 12;

/// Whether an end of one edge comes within a `hair` of the other, from further off. They have then collapsed in all
/// but rounding, as on a line that the other map has twice.
fn pinch(map: &Topology<impl Label>, edge: usize, other: usize, hair: f64) -> bool {
    map.any_end(edge, other, |end, [a, b]| {
        end.ahead.distance_to_segment(a.ahead, b.ahead) <= hair
            && end.origin.distance_to_segment(a.origin, b.origin) > 8.0 * hair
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
    shapes: Shapes,
    rounding: f64,
}

impl<'a> Inspector<'a> {
    pub fn new(map: &Topology<impl Label>, entangled: &'a Entangled, limits: Limits) -> Self {
        let (shapes, rounding) = (Shapes::new(map, limits), limits.rounding);
        let (planned, revised) = (map.index(map.live_edges()), (Vec::new(), map.index([])));
        Self { entangled, planned, revised, is_first_look: true, longest_step: 0.0, shapes, rounding }
    }

    /// `is_wanted` says whether the line through three nodes may become a needle.
    pub fn inspect(
        &mut self,
        map: &Topology<impl Label>,
        changed: &[usize],
        is_wanted: impl Fn([usize; 3]) -> bool,
    ) -> Vec<Conflict> {
        let edges = distinct(changed.iter().flat_map(|&node| map.edges_at(node)).copied());
        self.longest_step = changed.iter().map(|&node| map.nodes[node].step().norm()).fold(self.longest_step, f64::max);
        if !std::mem::take(&mut self.is_first_look) {
            let revised = distinct(self.revised.0.iter().chain(&edges).copied().filter(|&edge| map.has_edge(edge)));
            self.revised = (revised.clone(), map.index(revised));
        }
        let mut conflicts = Vec::new();
        conflicts.extend(edges.iter().filter_map(|&edge| self.crossing(map, edge)));
        for node in distinct(edges.iter().flat_map(|&edge| map.edges[edge].ends)) {
            conflicts.extend((map.edges_at(node).len() > 2).then(|| self.reordered(map, node)).flatten());
            conflicts.extend(self.shapes.new_needle(map, node, &is_wanted));
        }
        conflicts.extend(self.shapes.widened_slivers(map, &edges));
        for feature in
            distinct(edges.iter().flat_map(|&edge| map.rings_along(edge)).map(|ring| map.paths[ring].feature))
        {
            let first = map.paths.partition_point(|path| path.feature < feature);
            let end = map.paths.partition_point(|path| path.feature <= feature);
            conflicts.extend(self.shapes.changed_area(map, first..end));
            conflicts.extend((first..end).filter(|_| end > first + 1).filter_map(|ring| self.passed_over(map, ring)));
        }
        conflicts.iter_mut().for_each(|conflict| conflict.sort_unstable());
        distinct(conflicts)
    }

    fn edges_in(&self, map: &Topology<impl Label>, area: Bounds) -> impl Iterator<Item = usize> {
        let is_as_planned = |edge: &usize| map.has_edge(*edge) && self.revised.0.binary_search(edge).is_err();
        self.planned.overlapping(area).filter(is_as_planned).chain(self.revised.1.overlapping(area))
    }

    /// The first edge that `edge` newly meets. One is enough, since mending it has `edge` looked at again.
    fn crossing(&self, map: &Topology<impl Label>, edge: usize) -> Option<Conflict> {
        let [a, b] = map.segment(edge);
        if a == b && map.ends(edge)[0].at != map.ends(edge)[1].at {
            return Some(vec![edge]);
        }
        let stays = |edge: usize| !map.edges[edge].ends.iter().any(|&end| map.is_changing(end));
        let collides =
            |&other: &usize| other != edge && (map.meet(edge, other) || pinch(map, edge, other, self.rounding));
        let is_new = |&other: &usize| !(self.entangled.contains(map, edge, other) || stays(edge) && stays(other));
        let other = self.edges_in(map, Bounds::of([a, b]).grown(self.rounding)).filter(collides).find(is_new)?;
        Some(vec![edge, other])
    }

    fn reordered<L: Label>(&self, map: &Topology<L>, node: usize) -> Option<Conflict> {
        host::checkpoint();
        let [before, mut after] = [|node: &MapNode<L>| node.at, |node: &MapNode<L>| node.ahead].map(|position| {
            let centre = position(&map.nodes[node]);
            let tip = |edge: usize| position(&map.nodes[map.other_end(edge, node)]);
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
    fn passed_over(&self, map: &Topology<impl Label>, ring: usize) -> Option<Conflict> {
        let path = &map.paths[ring];
        let node = path.stops.first().filter(|_| path.inside_left.is_some())?.node;
        let probe = &map.nodes[node];
        let mut sweeps = Vec::new();
        for edge in self.edges_in(map, Bounds::of([probe.ahead]).grown(2.0 * self.longest_step)) {
            let [a, b] = map.ends(edge);
            let swept = [a.at - probe.at, b.at - probe.at, b.ahead - probe.ahead, a.ahead - probe.ahead];
            let winding: i32 = (0..4).map(|side| winding_step(Point::ZERO, swept[side], swept[(side + 1) % 4])).sum();
            if winding % 2 != 0 {
                let of_feature = map.rings_along(edge).filter(|&other| map.paths[other].feature == path.feature);
                sweeps.extend(of_feature.map(|other| (other, edge)));
            }
        }
        let touches = |other: usize| map.edges_at(node).iter().any(|&edge| map.rings_along(edge).any(|at| at == other));
        sweeps.sort_unstable();
        let odd =
            sweeps.chunk_by(|a, b| a.0 == b.0).find(|by_ring| by_ring.len() % 2 == 1 && !touches(by_ring[0].0))?;
        Some(odd.iter().map(|sweep| sweep.1).chain(map.edges_at(node).iter().copied()).collect())
    }
}

/// Anticlockwise round `centre`. A tip at the centre has no angle, and comes first.
fn by_angle(centre: Point, a: Point, b: Point) -> Ordering {
    let half = |tip: Point| (tip != centre, tip.y < centre.y || (tip.y == centre.y && tip.x < centre.x));
    half(a).cmp(&half(b)).then_with(|| 0.0.partial_cmp(&orientation(centre, a, b)).unwrap_or(Ordering::Equal))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_may_come_near_its_hole_but_neither_cross_it_nor_pass_over_it() {
        let layer =
            [geo::wkt!(POLYGON((0. 0., 20. 0., 20. 20., 0. 20., 0. 0.), (9. 1., 10. 3., 11. 1., 9. 1.))).into()];
        for (rise, is_sound) in [(0.9, true), (2.0, false), (4.0, false)] {
            let budget = &mut host::Budget::new("this test");
            let mut map = Topology::<()>::new(&[&layer], budget).unwrap();
            let entangled = Entangled::new(&map, 0.01, budget).unwrap();
            let moved: Vec<usize> = map.live_nodes().filter(|&node| map.nodes[node].at.y == 0.0).collect();
            moved.iter().for_each(|&node| map.nodes[node].ahead.y = rise);
            let limits = Limits { area_change: 0.5, sliver_width: 0.1, noise: 0.01, contact: 0.001, rounding: 1e-9 };
            assert_eq!(Inspector::new(&map, &entangled, limits).inspect(&map, &moved, |_| false).is_empty(), is_sound);
        }
    }
}
