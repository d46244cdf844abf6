//! The two maps as topologies, with what an alignment knows of each node and edge.
//!
//! A node is `ahead` where it is expected to go, and after the adjustment where it will.

use crate::topology::{HalfEdge, Label, MapNode, Topology};

pub const SUBJECT: usize = 0;
pub const REFERENCE: usize = 1;

pub type Linework = Topology<Assignment>;

/// Indexed by side: [`SUBJECT`] or [`REFERENCE`].
pub type Maps = [Linework; 2];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Status {
    /// Follows its neighbours.
    #[default]
    Free,
    /// Has a condition in this iteration.
    Assigned,
    /// Met its condition in an earlier iteration, and stays there.
    Settled,
}

#[derive(Clone, Copy, Default)]
pub struct Assignment {
    /// The node of the other map that it meets.
    pub mate: Option<usize>,
    pub status: Status,
    pub pinned: bool,
    /// Is left out of this iteration's search: it is in doubt, or nothing near it has changed since the last.
    pub waits: bool,
}

impl MapNode<Assignment> {
    pub fn is_free(&self) -> bool {
        self.label.status == Status::Free
    }

    pub fn is_assigned(&self) -> bool {
        self.label.status == Status::Assigned
    }

    pub fn is_held(&self) -> bool {
        self.label.pinned || self.label.status == Status::Settled
    }
}

/// How the polygons of the two maps lie at a place.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Relation {
    /// Two maps of the same polygons. Outlines that face each other are neighbours across a lane.
    Overlaid,
    /// Neighbours. Only outlines that face each other are the same line.
    Adjacent,
    #[default]
    Mixed,
}

impl Relation {
    pub fn with(self, other: Self) -> Self {
        if self == other { self } else { Self::Mixed }
    }
}

#[derive(Clone, Copy, Default)]
pub struct EdgeState {
    /// It coincides with an edge of the other map.
    is_matched: bool,
    pub relation: Relation,
}

impl Label for Assignment {
    type OfEdge = EdgeState;
    /// With its candidates, and the node and edge that it causes in the other map. Measured on lines that share no
    /// vertex, which cost the most.
    const BYTES: usize = 900;
}

impl Linework {
    pub fn is_matched(&self, edge: usize) -> bool {
        self.edges[edge].label.is_matched
    }

    pub fn set_matched(&mut self, edge: usize, is_matched: bool) {
        self.edges[edge].label.is_matched = is_matched;
    }

    pub fn is_in_seam(&self, edge: usize) -> bool {
        self.edges[edge].label.relation == Relation::Adjacent
    }

    /// Whether an edge can still be matched.
    pub fn is_wanted(&self, edge: usize) -> bool {
        let sides = self.edges[edge].sides;
        !(self.is_matched(edge) || (self.is_in_seam(edge) && sides.left && sides.right))
    }

    /// Whether an edge can be one line with an edge of the `other` map that runs the same way.
    pub fn may_be(&self, own: HalfEdge, other: &Self, theirs: HalfEdge) -> bool {
        let relation = self.edges[own.index].label.relation.with(other.edges[theirs.index].label.relation);
        let (own, theirs) = (own.sides, theirs.sides);
        let facing = own.is_outline() && theirs.is_outline() && own != theirs;
        own.is_line() || theirs.is_line() || relation == Relation::Mixed || facing == (relation == Relation::Adjacent)
    }

    /// The unmatched edges at a node.
    pub fn open_edges(&self, node: usize) -> impl Iterator<Item = usize> {
        self.edges_at(node).iter().copied().filter(|&edge| !self.is_matched(edge))
    }

    pub fn has_matched_edge(&self, node: usize) -> bool {
        self.edges_at(node).iter().any(|&edge| self.is_matched(edge))
    }

    pub fn available_nodes(&self) -> impl Iterator<Item = usize> {
        self.live_nodes().filter(|&node| self.nodes[node].is_free() && !self.nodes[node].label.waits)
    }

    /// The nodes that got a mate in this iteration, each with it.
    pub fn assigned_pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        let assigned = self.live_nodes().filter(|&node| self.nodes[node].is_assigned());
        assigned.filter_map(|node| Some([node, self.nodes[node].label.mate?]))
    }

    /// Frees a node, and removes it if it is not permanent. Returns the nodes whose edges have changed.
    pub fn release(&mut self, node: usize) -> Vec<usize> {
        (self.nodes[node].label.mate, self.nodes[node].label.status) = (None, Status::Free);
        (0..self.edges_at(node).len()).for_each(|slot| self.set_matched(self.edges_at(node)[slot], false));
        self.heal(node).map_or(vec![node], |edge| self.edges[edge].ends.to_vec())
    }
}

/// Assigns a node of the subject and a node of the reference to each other, if both are free.
pub fn pair(maps: &mut Maps, nodes: [usize; 2]) {
    if maps.iter().zip(nodes).all(|(map, node)| map.nodes[node].is_free()) {
        for side in [SUBJECT, REFERENCE] {
            let node = &mut maps[side].nodes[nodes[side]];
            (node.label.mate, node.label.status) = (Some(nodes[1 - side]), Status::Assigned);
        }
    }
}

/// Takes back a node's assignment. Returns the nodes of each map whose edges have changed.
pub fn unassign(maps: &mut Maps, side: usize, node: usize) -> [Vec<usize>; 2] {
    let others = maps[side].nodes[node].label.mate.map_or(Vec::new(), |mate| maps[1 - side].release(mate));
    by_side(side, maps[side].release(node), others)
}

/// `own` at `side` and `other` at the other side.
pub fn by_side<T>(side: usize, own: T, other: T) -> [T; 2] {
    if side == SUBJECT { [own, other] } else { [other, own] }
}
