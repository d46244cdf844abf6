//! Where edges cross each other, or a ray.

use super::graph::{Label, MapNode, Topology};
use super::noding::Contact;
use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation};
use crate::host::Budget;
use geo::{Intersects, Line};
use std::collections::HashSet;

/// Two edges that cross, and how far along each.
pub struct Intersection {
    pub edges: [usize; 2],
    fractions: [f64; 2],
    pub at: Point,
}

impl<L: Label> Topology<L> {
    /// Whether two edges have a point in common, other than a node of both.
    pub(super) fn meet(&self, edge: usize, other: usize) -> bool {
        if let Some(&shared) = self.edges[edge].ends.iter().find(|end| self.edges[other].ends.contains(end)) {
            let [own, others] = [edge, other].map(|edge| self.nodes[self.other_end(edge, shared)].ahead);
            let at = self.nodes[shared].ahead;
            return (own - at).dot(others - at) > 0.0 && orientation(at, own, others) == 0.0;
        }
        let ([a, b], [c, d]) = (self.segment(edge), self.segment(other));
        Line::new(a, b).intersects(&Line::new(c, d))
    }

    /// Whether `test` holds for an end of either edge that the other has not, with the ends of that other.
    pub(super) fn any_end(
        &self,
        edge: usize,
        other: usize,
        test: impl Fn(&MapNode<L>, [&MapNode<L>; 2]) -> bool,
    ) -> bool {
        [(edge, other), (other, edge)].into_iter().any(|(edge, other)| {
            let mut ends = self.edges[edge].ends.into_iter().filter(|end| !self.edges[other].ends.contains(end));
            ends.any(|end| test(&self.nodes[end], self.ends(other)))
        })
    }

    /// `None` unless the edges cross further than `margin` from their ends. `geo` would not give the fractions.
    pub fn intersection(&self, edges: [usize; 2], margin: f64) -> Option<Intersection> {
        let [[a, b], [c, d]] = edges.map(|edge| self.segment(edge));
        let fractions = [d - c, b - a].map(|line| (c - a).cross(line) / (b - a).cross(d - c));
        let at = a.lerp(b, fractions[0]);
        let is_clear = [a, b, c, d].iter().all(|end| end.distance(at) > margin);
        (is_clear && fractions.iter().all(|&t| t > 0.0 && t < 1.0)).then_some(Intersection { edges, fractions, at })
    }

    /// Gives each intersection a node, on both of its edges. No edge may have been split.
    pub fn with_intersections(self, all: &[Intersection], budget: &mut Budget) -> Result<Self> {
        let places: Vec<Point> = all.iter().map(|each| each.at).collect();
        let contacts = all.iter().zip(self.nodes.len()..).flat_map(|(each, node)| {
            [0, 1].map(|line| Contact { edge: each.edges[line], t: each.fractions[line], node })
        });
        self.with_contacts(&places, contacts.collect(), budget)
    }

    fn chains(&self, edge: usize, other: usize) -> [usize; 2] {
        let (first, second) = (self.edges[edge].chain, self.edges[other].chain);
        [first.min(second), first.max(second)]
    }
}

/// The pairs of chains that cross in the input, or that different features have drawn within noise of each other.
/// Nothing is lost if they cross elsewhere.
pub struct Entangled(HashSet<[usize; 2]>);

impl Entangled {
    pub fn new(map: &Topology<impl Label>, noise: f64, budget: &mut Budget) -> Result<Self> {
        let index = map.index(map.live_edges());
        let mut pairs = HashSet::new();
        for edge in map.live_edges() {
            let known = pairs.len();
            for other in index.overlapping(Bounds::of(map.segment(edge)).grown(noise)) {
                let key = map.chains(edge, other);
                let is_sliver = || {
                    map.any_end(edge, other, |end, [a, b]| end.ahead.distance_to_segment(a.ahead, b.ahead) <= noise)
                        && !map.bound_one_feature(edge, other)
                };
                if other > edge && (map.meet(edge, other) || key[0] != key[1] && is_sliver()) {
                    pairs.insert(key);
                }
            }
            // A table that has just doubled holds the old one too.
            budget.add(pairs.len() - known, 64)?;
        }
        Ok(Self(pairs))
    }

    pub(super) fn contains(&self, map: &Topology<impl Label>, edge: usize, other: usize) -> bool {
        self.0.contains(&map.chains(edge, other))
    }
}

/// 1 if the segment from `a` to `b` crosses the ray east of `p` upwards, −1 if downwards, and otherwise 0. An end on
/// the ray counts as below it. `geo` sums these over a whole ring, where an index can pick the few that count.
pub fn winding_step(p: Point, a: Point, b: Point) -> i32 {
    match (a.y <= p.y, b.y <= p.y) {
        (true, false) if orientation(a, b, p) > 0.0 => 1,
        (false, true) if orientation(a, b, p) < 0.0 => -1,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_layers_are_joined_where_they_touch_and_cross() {
        let parcels = [geo::wkt!(POLYGON((0. 0., 8. 0., 8. 8., 0. 8., 0. 0.))).into()];
        let paths = [geo::wkt!(LINESTRING(4. 0.001, 4. 9.)).into()];
        let stones = [geo::wkt!(MULTIPOINT(8. 8., 0. 3.)).into()];
        let budget = &mut Budget::new("this test");
        let map = Topology::<()>::new(&[&parcels, &paths, &stones], budget).unwrap().noded(0.01, budget).unwrap();
        let pairs = map.live_edges().flat_map(|edge| (0..edge).map(move |other| [edge, other]));
        let crossings: Vec<_> = pairs.filter_map(|edges| map.intersection(edges, 0.01)).collect();
        let map = map.with_intersections(&crossings, budget).unwrap();
        let degrees = map.paths[0].stops.iter().map(|stop| map.edges_at(stop.node).len());
        assert_eq!(degrees.collect::<Vec<_>>(), [2, 3, 2, 2, 4, 2, 2, 2]);
        assert_eq!((map.nodes.len(), map.edges.len()), (8, 9));
    }
}
