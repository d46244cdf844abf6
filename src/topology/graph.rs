//! An arc-node graph: each place is one node and each segment one edge, however many features share it.
//!
//! `geo`'s graph holds one geometry for its `relate`, and has no tolerance and no way to split an edge afterwards.

use crate::error::Result;
use crate::geometry::{Bounds, Point, linear, signed_area};
use crate::host::{self, Budget};
use crate::index::{BoxIndex, distinct, hilbert_order, sort};
use geo::CoordsIter;
use smallvec::{SmallVec, smallvec};

/// A vertex in the geometries in and out, as a stop, and while the places are sorted or the edges numbered.
pub(super) const BYTES_PER_VERTEX: usize = 130;

/// A geometry and its path, in and out.
const BYTES_PER_PATH: usize = 200;

/// What a caller keeps on each node.
pub trait Label: Copy + Default {
    /// What it keeps on each edge. The pieces of a split edge inherit it.
    type OfEdge: Copy + Default;
    /// A node with its edges and their index, and all that the caller's work needs for each.
    const BYTES: usize;
}

impl Label for () {
    type OfEdge = ();
    const BYTES: usize = 300;
}

/// Its three places are one until the map is moved.
#[derive(Clone, Copy)]
pub struct MapNode<L> {
    /// Where the input has it.
    pub origin: Point,
    /// Where it is.
    pub at: Point,
    /// Where the coming move takes it.
    pub ahead: Point,
    pub label: L,
}

impl<L> MapNode<L> {
    pub fn step(&self) -> Point {
        self.ahead - self.at
    }
}

/// A point, line or ring of a feature, as nodes. It has at least one.
pub struct FeaturePath {
    /// The feature's position, counted on through the layers.
    pub feature: usize,
    pub stops: Vec<Stop>,
    /// For a ring: whether its polygon lies to the left.
    pub inside_left: Option<bool>,
    /// Signed, as the input has it, before any noding.
    pub area: f64,
}

#[derive(Clone, Copy)]
pub struct Stop {
    pub node: usize,
    /// False for a node that only touches the path between two of its vertices.
    pub is_vertex: bool,
}

impl FeaturePath {
    /// Each pair of neighbours, less the repeats.
    pub fn steps(&self) -> impl Iterator<Item = [usize; 2]> {
        self.stops.windows(2).map(|pair| [pair[0].node, pair[1].node]).filter(|[a, b]| a != b)
    }
}

/// Which sides of an edge are inside a polygon.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Sides {
    pub left: bool,
    pub right: bool,
}

impl Sides {
    pub fn reversed_if(self, reversed: bool) -> Self {
        if reversed { Self { left: self.right, right: self.left } } else { self }
    }

    pub fn is_outline(self) -> bool {
        self.left != self.right
    }

    pub fn is_line(self) -> bool {
        !self.left && !self.right
    }
}

#[derive(Clone, Copy)]
pub struct Edge<L> {
    pub ends: [usize; 2],
    /// The run of edges between junctions that it belongs to.
    pub chain: usize,
    pub sides: Sides,
    pub label: L,
    removed: bool,
}

/// An edge as seen when leaving one of its ends.
#[derive(Clone, Copy)]
pub struct HalfEdge {
    pub index: usize,
    pub sides: Sides,
}

/// The numbering depends on the places alone, so the order of the features cannot change a result.
pub struct Topology<L: Label> {
    pub nodes: Vec<MapNode<L>>,
    pub edges: Vec<Edge<L::OfEdge>>,
    pub paths: Vec<FeaturePath>,
    /// Nodes from this one on were made by [`Self::split`].
    first_new_node: usize,
    /// Nodes from this one on are still on the edges that they were made on, and can be removed again.
    first_fresh_node: usize,
    /// The second end of each edge before any split. The edge keeps the piece at its first end.
    far_ends: Vec<usize>,
    node_edges: Vec<SmallVec<[usize; 4]>>,
    chain_rings: Vec<SmallVec<[usize; 2]>>,
}

impl<L: Label> Topology<L> {
    /// Only equal coordinates are one node; [`Self::noded`] joins what merely touches.
    pub fn new(layers: &[&[geo::Geometry]], budget: &mut Budget) -> Result<Self> {
        let features = layers.iter().copied().flatten();
        budget.add(features.clone().map(CoordsIter::coords_count).sum(), BYTES_PER_VERTEX)?;
        let (mut points, mut paths) = (Vec::new(), Vec::new());
        for (feature, geometry) in features.enumerate() {
            let lines = linear::polylines(geometry);
            budget.add(1 + lines.len(), BYTES_PER_PATH)?;
            for line in lines.into_iter().filter(|line| !line.points.is_empty()) {
                let stops = (points.len()..).take(line.points.len()).map(|node| Stop { node, is_vertex: true });
                let (inside_left, area) = (line.inside_left(), signed_area(&line.points));
                paths.push(FeaturePath { feature, stops: stops.collect(), inside_left, area });
                points.extend(line.points);
            }
        }
        let (mut places, mut node_of) = (Vec::new(), vec![0; points.len()]);
        for cell in hilbert_order(0..points.len(), |vertex| points[vertex]).chunk_by_mut(|a, b| a.0 == b.0) {
            sort(cell, |a, b| points[a.1].order(&points[b.1]).then(a.1.cmp(&b.1)));
            for &mut (_, vertex) in cell {
                if places.last() != Some(&points[vertex]) {
                    places.push(points[vertex]);
                }
                node_of[vertex] = places.len() - 1;
            }
        }
        paths.iter_mut().flat_map(|path| &mut path.stops).for_each(|stop| stop.node = node_of[stop.node]);
        budget.add(places.len(), L::BYTES)?;
        Ok(Self::from_paths(&places, paths))
    }

    pub(super) fn from_paths(places: &[Point], paths: Vec<FeaturePath>) -> Self {
        let ends = distinct(paths.iter().flat_map(FeaturePath::steps).map(|[a, b]| [a.min(b), a.max(b)]));
        let (sides, label) = Default::default();
        let mut topology = Self {
            nodes: places.iter().map(|&at| MapNode { origin: at, at, ahead: at, label: L::default() }).collect(),
            edges: ends.iter().map(|&ends| Edge { ends, chain: usize::MAX, sides, label, removed: false }).collect(),
            paths,
            first_new_node: places.len(),
            first_fresh_node: places.len(),
            far_ends: ends.iter().map(|ends| ends[1]).collect(),
            node_edges: vec![SmallVec::new(); places.len()],
            chain_rings: vec![SmallVec::new(); ends.len()],
        };
        for (edge, ends) in ends.into_iter().enumerate() {
            host::checkpoint();
            ends.into_iter().for_each(|end| topology.node_edges[end].push(edge));
        }
        topology.number_chains();
        topology.trace_rings();
        topology
    }

    fn number_chains(&mut self) {
        for chain in 0..self.edges.len() {
            if self.edges[chain].chain != usize::MAX {
                continue;
            }
            host::checkpoint();
            self.edges[chain].chain = chain;
            for mut node in self.edges[chain].ends {
                let mut edge = chain;
                while let Some(next) = self.onward(node, edge).filter(|&next| self.edges[next].chain != chain) {
                    self.edges[next].chain = chain;
                    (node, edge) = (self.other_end(next, node), next);
                }
            }
        }
    }

    fn trace_rings(&mut self) {
        for (ring, path) in self.paths.iter().enumerate() {
            let Some(inside_left) = path.inside_left else { continue };
            host::checkpoint();
            for [a, b] in path.steps() {
                let edge = self.whole_edge(a, b);
                let edge = &mut self.edges[edge];
                *(if inside_left == (a < b) { &mut edge.sides.left } else { &mut edge.sides.right }) = true;
                if self.chain_rings[edge.chain].last() != Some(&ring) {
                    self.chain_rings[edge.chain].push(ring);
                }
            }
        }
    }

    /// The edge that joined two neighbours of a path before any split. A node's edges are in the order of their ends.
    pub(super) fn whole_edge(&self, a: usize, b: usize) -> usize {
        let (first, edges) = (a.min(b), self.edges_at(a.min(b)));
        edges[edges.partition_point(|&edge| self.edges[edge].ends[0] != first || self.far_ends[edge] < a.max(b))]
    }

    /// Appends the new nodes between two neighbours of a path, in order from `a` to `b`.
    pub fn nodes_between(&self, a: usize, b: usize, nodes: &mut Vec<usize>) {
        if a == b {
            return;
        }
        let first = nodes.len();
        let mut node = self.edges[self.whole_edge(a, b)].ends[1];
        while self.is_new(node) {
            nodes.push(node);
            node = self.edges[self.edges_at(node)[1]].ends[1];
        }
        if a > b {
            nodes[first..].reverse();
        }
    }

    pub fn is_new(&self, node: usize) -> bool {
        node >= self.first_new_node
    }

    /// Whether a node is about to move, or is not yet permanent: even that bends its edge by a rounding error.
    pub fn is_changing(&self, node: usize) -> bool {
        node >= self.first_fresh_node || self.nodes[node].ahead != self.nodes[node].at
    }

    pub fn edges_at(&self, node: usize) -> &[usize] {
        &self.node_edges[node]
    }

    pub fn other_end(&self, edge: usize, node: usize) -> usize {
        self.edges[edge].ends[usize::from(self.edges[edge].ends[0] == node)]
    }

    pub fn leaving(&self, node: usize, edge: usize) -> HalfEdge {
        HalfEdge { index: edge, sides: self.edges[edge].sides.reversed_if(self.edges[edge].ends[0] != node) }
    }

    pub fn edge_between(&self, a: usize, b: usize) -> Option<usize> {
        self.edges_at(a).iter().copied().find(|&edge| self.other_end(edge, a) == b)
    }

    /// The edge after `edge`, unless `node` is a junction or an end.
    pub fn onward(&self, node: usize, edge: usize) -> Option<usize> {
        let &[first, second] = self.edges_at(node) else { return None };
        Some(if first == edge { second } else { first })
    }

    pub fn live_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.has_node(node))
    }

    pub fn has_node(&self, node: usize) -> bool {
        !self.is_new(node) || !self.edges_at(node).is_empty()
    }

    pub fn live_edges(&self) -> impl Iterator<Item = usize> {
        (0..self.edges.len()).filter(|&edge| self.has_edge(edge))
    }

    pub fn has_edge(&self, edge: usize) -> bool {
        !self.edges[edge].removed
    }

    pub fn ends(&self, edge: usize) -> [&MapNode<L>; 2] {
        self.edges[edge].ends.map(|node| &self.nodes[node])
    }

    /// After the coming move.
    pub fn segment(&self, edge: usize) -> [Point; 2] {
        self.ends(edge).map(|node| node.ahead)
    }

    pub fn index(&self, edges: impl IntoIterator<Item = usize>) -> BoxIndex {
        BoxIndex::new(edges, |edge| Bounds::of(self.segment(edge)))
    }

    /// The rings that run along an edge, as positions in `paths`, in order.
    pub fn rings_along(&self, edge: usize) -> impl Iterator<Item = usize> {
        self.chain_rings[self.edges[edge].chain].iter().copied()
    }

    /// The features that run along any of these chains, which are in order.
    pub fn features_along(&self, chains: &[usize]) -> Vec<usize> {
        let is_listed = |[a, b]: [usize; 2]| chains.binary_search(&self.edges[self.whole_edge(a, b)].chain).is_ok();
        let paths = self.paths.iter().inspect(|_| host::checkpoint());
        distinct(paths.filter(|path| path.steps().any(is_listed)).map(|path| path.feature))
    }

    /// Whether one feature has both edges in its rings.
    pub fn bound_one_feature(&self, first: usize, second: usize) -> bool {
        let features = |edge| self.rings_along(edge).map(|ring| self.paths[ring].feature);
        let mut others = features(second).peekable();
        features(first).any(|feature| {
            while others.next_if(|&other| other < feature).is_some() {}
            others.peek() == Some(&feature)
        })
    }

    /// Makes a node a fraction `t` along an edge. The edge keeps the first piece.
    pub fn split(&mut self, edge: usize, t: f64) -> usize {
        let (node, piece, [a, b]) = (self.nodes.len(), self.edges.len(), self.ends(edge));
        let (origin, at, ahead) = (a.origin.lerp(b.origin, t), a.at.lerp(b.at, t), a.ahead.lerp(b.ahead, t));
        self.nodes.push(MapNode { origin, at, ahead, label: L::default() });
        self.node_edges.push(smallvec![edge, piece]);
        let far = std::mem::replace(&mut self.edges[edge].ends[1], node);
        self.edges.push(Edge { ends: [node, far], ..self.edges[edge] });
        self.replace_edge(far, edge, piece);
        node
    }

    /// Splits edges at fractions of their present lengths, and returns the node of each cut.
    pub fn split_all(&mut self, cuts: &[(usize, f64)]) -> Vec<usize> {
        // From the far end back, since an edge keeps its first piece.
        let mut order: Vec<usize> = (0..cuts.len()).collect();
        sort(&mut order, |&a, &b| cuts[a].0.cmp(&cuts[b].0).then(cuts[b].1.total_cmp(&cuts[a].1)).then(a.cmp(&b)));
        let mut nodes = vec![0; cuts.len()];
        for on_edge in order.chunk_by(|&a, &b| cuts[a].0 == cuts[b].0) {
            let mut left = 1.0;
            for &cut in on_edge {
                let (edge, t) = cuts[cut];
                nodes[cut] = if t < left { self.split(edge, t / left) } else { self.edges[edge].ends[1] };
                left = t;
            }
        }
        nodes
    }

    /// Makes the nodes so far permanent.
    pub fn keep_nodes(&mut self) {
        self.first_fresh_node = self.nodes.len();
    }

    /// Takes back the split that made a node, unless it is permanent. Returns the edge that is whole again.
    pub fn heal(&mut self, node: usize) -> Option<usize> {
        let [edge, piece] = self.edges_at(node).try_into().ok().filter(|_| node >= self.first_fresh_node)?;
        let far = self.edges[piece].ends[1];
        self.edges[edge].ends[1] = far;
        self.edges[piece].removed = true;
        self.node_edges[node].clear();
        self.replace_edge(far, piece, edge);
        Some(edge)
    }

    fn replace_edge(&mut self, node: usize, old: usize, new: usize) {
        self.node_edges[node].iter_mut().filter(|edge| **edge == old).for_each(|edge| *edge = new);
    }
}
