//! A map as a graph: each place is one node and each segment one edge, however many features share it.

use super::features::Path;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::{BoxIndex, sort};

pub const SUBJECT: usize = 0;
pub const REFERENCE: usize = 1;

/// Indexed by side: [`SUBJECT`] or [`REFERENCE`].
pub type Maps = [Network; 2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Follows its neighbours.
    Free,
    /// Has a condition in this iteration.
    Assigned,
    /// Met its condition in an earlier iteration, and stays there.
    Settled,
}

#[derive(Clone, Copy)]
pub struct Node {
    /// Where the input has it.
    pub origin: Point,
    /// Where the last iteration left it.
    pub at: Point,
    /// Where it is expected to go, and after the adjustment where it will.
    pub ahead: Point,
    /// The node of the other map that it meets.
    pub mate: Option<usize>,
    pub state: State,
    pub pinned: bool,
    /// Is left out of this iteration's search: it is in doubt, or nothing near it has changed since the last.
    pub waits: bool,
    /// Its edges are `degree` slots from `first_slot` on.
    first_slot: usize,
    degree: u32,
}

impl Node {
    pub fn is_free(&self) -> bool {
        self.state == State::Free
    }

    pub fn is_available(&self) -> bool {
        self.is_free() && !self.waits
    }

    pub fn is_held(&self) -> bool {
        self.pinned || self.state == State::Settled
    }

    pub fn step(&self) -> Point {
        self.ahead - self.at
    }
}

/// Which sides of an edge are inside a polygon of its map.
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
pub struct Edge {
    pub ends: [usize; 2],
    /// The run of edges between junctions that it belongs to.
    pub chain: usize,
    pub sides: Sides,
    /// Coincides with an edge of the other map.
    pub matched: bool,
    removed: bool,
}

impl Edge {
    pub fn other_end(&self, node: usize) -> usize {
        self.ends[usize::from(self.ends[0] == node)]
    }
}

pub struct Network {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub paths: Vec<Path>,
    /// Nodes from this one on were made by [`Self::split`].
    first_new_node: usize,
    /// Nodes from this one on are still on the edges that they were made on, and can be removed again.
    first_fresh_node: usize,
    /// The ends of each edge before any split, in order. The edge keeps the piece at its first end.
    whole_edges: Vec<[usize; 2]>,
    /// Where the whole edges whose first end is each node begin, and at last their number.
    whole_edge_starts: Vec<usize>,
    slots: Vec<usize>,
    /// Each chain with each ring that runs along it, in order.
    chain_rings: Vec<(usize, usize)>,
    chain_ring_starts: Vec<usize>,
}

impl Network {
    /// The numbering depends on the places alone, so the order of the features cannot change a result.
    pub fn new(places: &[Point], paths: Vec<Path>) -> Self {
        let steps = paths.iter().flat_map(Path::steps);
        let mut whole_edges: Vec<[usize; 2]> = steps.map(|[a, b]| [a.min(b), a.max(b)]).collect();
        sort(&mut whole_edges, Ord::cmp);
        whole_edges.dedup();
        whole_edges.shrink_to_fit();

        let mut nodes: Vec<Node> = places.iter().map(|&at| new_node(at, at, at)).collect();
        whole_edges.iter().flatten().for_each(|&node| nodes[node].degree += 1);
        let mut total = 0;
        for node in &mut nodes {
            node.first_slot = total;
            total += std::mem::take(&mut node.degree) as usize;
        }
        let mut slots = vec![0; total];
        for (edge, ends) in whole_edges.iter().enumerate() {
            for &end in ends {
                slots[nodes[end].first_slot + nodes[end].degree as usize] = edge;
                nodes[end].degree += 1;
            }
        }
        let edge = |&ends| Edge { ends, chain: usize::MAX, sides: Sides::default(), matched: false, removed: false };
        let edges = whole_edges.iter().map(edge).collect();
        let first_new_node = nodes.len();
        let whole_edge_starts = starts(whole_edges.iter().map(|ends| ends[0]), nodes.len());
        let mut network = Self {
            nodes,
            edges,
            paths,
            first_new_node,
            first_fresh_node: first_new_node,
            whole_edge_starts,
            whole_edges,
            slots,
            chain_rings: Vec::new(),
            chain_ring_starts: Vec::new(),
        };
        network.number_chains();
        network.trace_rings();
        network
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
                    (node, edge) = (self.edges[next].other_end(node), next);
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
                if self.chain_rings.last() != Some(&(edge.chain, ring)) {
                    self.chain_rings.push((edge.chain, ring));
                }
            }
        }
        sort(&mut self.chain_rings, Ord::cmp);
        self.chain_rings.dedup();
        self.chain_ring_starts = starts(self.chain_rings.iter().map(|entry| entry.0), self.edges.len());
    }

    /// The edge that joined two neighbours of a path before any split.
    fn whole_edge(&self, a: usize, b: usize) -> usize {
        let (first, end) = (self.whole_edge_starts[a.min(b)], self.whole_edge_starts[a.min(b) + 1]);
        first + self.whole_edges[first..end].partition_point(|ends| ends[1] < a.max(b))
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

    /// Whether a node moves in this iteration, or was made in it: even that bends its edge by a rounding error.
    pub fn is_changing(&self, node: usize) -> bool {
        node >= self.first_fresh_node || self.nodes[node].ahead != self.nodes[node].at
    }

    pub fn edges_at(&self, node: usize) -> &[usize] {
        let node = &self.nodes[node];
        &self.slots[node.first_slot..][..node.degree as usize]
    }

    /// The edge after `edge`, unless `node` is a junction or an end.
    pub fn onward(&self, node: usize, edge: usize) -> Option<usize> {
        let &[first, second] = self.edges_at(node) else { return None };
        Some(if first == edge { second } else { first })
    }

    pub fn live_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.has_node(node))
    }

    pub fn available_nodes(&self) -> impl Iterator<Item = usize> {
        self.live_nodes().filter(|&node| self.nodes[node].is_available())
    }

    pub fn has_node(&self, node: usize) -> bool {
        !self.is_new(node) || self.nodes[node].degree > 0
    }

    pub fn live_edges(&self) -> impl Iterator<Item = usize> {
        (0..self.edges.len()).filter(|&edge| self.has_edge(edge))
    }

    pub fn has_edge(&self, edge: usize) -> bool {
        !self.edges[edge].removed
    }

    pub fn ends(&self, edge: usize) -> [&Node; 2] {
        self.edges[edge].ends.map(|node| &self.nodes[node])
    }

    pub fn segment(&self, edge: usize) -> [Point; 2] {
        self.ends(edge).map(|node| node.ahead)
    }

    pub fn index(&self, edges: impl IntoIterator<Item = usize>) -> BoxIndex {
        BoxIndex::new(edges, |edge| Bounds::of(self.segment(edge)))
    }

    pub fn mean_segment(&self) -> Option<f64> {
        let total: f64 = self.live_edges().map(|edge| self.segment(edge)).map(|[a, b]| a.distance(b)).sum();
        (total > 0.0).then(|| total / self.edges.len() as f64)
    }

    /// The rings that run along an edge, as positions in `paths`, in order.
    pub fn rings_along(&self, edge: usize) -> impl Iterator<Item = usize> {
        let chain = self.edges[edge].chain;
        self.chain_rings[self.chain_ring_starts[chain]..self.chain_ring_starts[chain + 1]].iter().map(|entry| entry.1)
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
        let (node, piece) = (self.nodes.len(), self.edges.len());
        let [a, b] = self.ends(edge);
        let made = new_node(a.origin.lerp(b.origin, t), a.at.lerp(b.at, t), a.ahead.lerp(b.ahead, t));
        self.nodes.push(Node { first_slot: self.slots.len(), degree: 2, ..made });
        self.slots.extend([edge, piece]);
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

    /// Frees a node, and removes it if it is not permanent. Returns the nodes whose edges have changed.
    pub fn release(&mut self, node: usize) -> Vec<usize> {
        (self.nodes[node].mate, self.nodes[node].state) = (None, State::Free);
        let edges = self.edges_at(node).to_vec();
        edges.iter().for_each(|&edge| self.edges[edge].matched = false);
        match edges[..] {
            [edge, piece] if node >= self.first_fresh_node => {
                let far = self.edges[piece].ends[1];
                self.edges[edge].ends[1] = far;
                self.edges[piece].removed = true;
                self.nodes[node].degree = 0;
                self.replace_edge(far, piece, edge);
                self.edges[edge].ends.to_vec()
            }
            _ => vec![node],
        }
    }

    fn replace_edge(&mut self, node: usize, old: usize, new: usize) {
        let slots = &mut self.slots[self.nodes[node].first_slot..][..self.nodes[node].degree as usize];
        slots.iter_mut().filter(|slot| **slot == old).for_each(|slot| *slot = new);
    }
}

/// Where each of `count` keys begins in a list sorted by key, and the length of the list.
fn starts(keys: impl Iterator<Item = usize>, count: usize) -> Vec<usize> {
    let mut starts = vec![0; count + 1];
    keys.for_each(|key| starts[key + 1] += 1);
    (0..count).for_each(|key| starts[key + 1] += starts[key]);
    starts
}

fn new_node(origin: Point, at: Point, ahead: Point) -> Node {
    Node { origin, at, ahead, mate: None, state: State::Free, pinned: false, waits: false, first_slot: 0, degree: 0 }
}

/// Assigns a node of the subject and a node of the reference to each other.
pub fn pair(maps: &mut Maps, nodes: [usize; 2]) {
    for side in [SUBJECT, REFERENCE] {
        let node = &mut maps[side].nodes[nodes[side]];
        (node.mate, node.state) = (Some(nodes[1 - side]), State::Assigned);
    }
}

/// Takes back a node's assignment. Returns the nodes of each map whose edges have changed.
pub fn unassign(maps: &mut Maps, side: usize, node: usize) -> [Vec<usize>; 2] {
    let mut changed = [Vec::new(), Vec::new()];
    if let Some(mate) = maps[side].nodes[node].mate {
        changed[1 - side] = maps[1 - side].release(mate);
    }
    changed[side] = maps[side].release(node);
    changed
}

/// `own` at `side` and `other` at the other side.
pub fn by_side<T>(side: usize, own: T, other: T) -> [T; 2] {
    if side == SUBJECT { [own, other] } else { [other, own] }
}
