//! The rings that are left when the polygons of a map are dissolved: outlines, holes, and slivers of overlap.
//!
//! `geo`'s union rounds its vertices, and has no tolerance for neighbours that were rounded separately.

use super::arms::{MAX_ARMS, unit};
use super::graph::{Label, Topology};
use crate::host;

impl<L: Label> Topology<L> {
    /// Each as its nodes, closed, with the polygons on its left.
    pub fn outlines(&self) -> Vec<Vec<usize>> {
        let mut next = vec![None; self.edges.len()];
        let mut turns = Vec::new();
        for node in self.live_nodes() {
            host::checkpoint();
            let edges = self.edges_at(node).iter().map(|&edge| self.leaving(node, edge));
            let edges = edges.filter(|edge| edge.sides.is_outline()).take(MAX_ARMS);
            let way = |edge: usize| unit(self.nodes[self.other_end(edge, node)].origin - self.nodes[node].origin);
            for from in edges.clone().filter(|edge| edge.sides.right).map(|edge| edge.index) {
                let leaving = edges.clone().filter(|edge| edge.sides.left);
                turns.extend(leaving.map(|to| (way(from).dot(way(to.index)), from, to.index)));
            }
            // The sharpest turn first, so that a sliver closes on itself where it touches another ring.
            turns.sort_by(|a, b| a.0.total_cmp(&b.0));
            while let Some((_, from, to)) = turns.pop() {
                next[from] = Some((node, to));
                turns.retain(|turn| turn.1 != from && turn.2 != to);
            }
        }
        let mut rings = Vec::new();
        for first in 0..next.len() {
            let (mut nodes, mut edge) = (Vec::new(), first);
            while let Some((node, onward)) = next[edge].take() {
                nodes.push(node);
                edge = onward;
            }
            if edge == first && !nodes.is_empty() {
                nodes.push(nodes[0]);
                rings.push(nodes);
            }
        }
        rings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::signed_area;

    #[test]
    fn two_neighbours_leave_one_outline_and_the_overlap_between_them() {
        let north = geo::wkt!(POLYGON((0. 0., 3. -1., 10. 0., 10. 4., 0. 4., 0. 0.))).into();
        let south = geo::wkt!(POLYGON((0. 0., 10. 0., 10. -4., 0. -4., 0. 0.))).into();
        let map = Topology::<()>::new(&[&[north, south]], &mut host::Budget::new("this test")).unwrap();
        let area = |ring: &Vec<usize>| signed_area(&ring.iter().map(|&node| map.nodes[node].at).collect::<Vec<_>>());
        assert_eq!(crate::index::distinct(map.outlines().iter().map(|ring| area(ring) as i32)), [5, 80]);
    }
}
