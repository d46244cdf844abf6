//! Moves the unassigned vertices with the assigned ones, and mends whatever that would break.

use super::context::Context;
use super::maps::{Linework, Maps, REFERENCE, SUBJECT, unassign};
use super::shepard::{Displacement, Shepard};
use crate::geometry::Point;
use crate::host;
use crate::index::distinct;
use crate::topology::{Conflict, Entangled, Inspector, needle, unit};
use std::collections::{HashMap, HashSet};

/// Empirical. Until this round a conflict costs one assignment at a time; after it, all that it involves.
const GENTLE_ROUNDS: usize = 24;

/// From this round on a conflict takes its surroundings with it, twice as many nodes every other round. Empirical,
/// for conflicts that move from vertex to vertex.
const WIDENING_ROUND: usize = 40;

/// After this many doublings a conflict has taken in all that is connected to it.
const MAX_DOUBLINGS: usize = 28;

/// An edge is bent round an obstacle in the first rounds only, which bounds the vertices that it gains.
const BENDING_ROUNDS: usize = 4;

pub struct Dropped {
    /// The side and node of an assignment's vertex and of its mate, or of the vertex twice if it has none.
    pub ends: [(usize, usize); 2],
    /// The lines at the first, in its map.
    pub chains: Vec<usize>,
}

struct Guard<'a> {
    maps: &'a mut Maps,
    context: &'a Context,
    fields: [Shepard; 2],
    /// The nodes to look at again.
    changed: [Vec<usize>; 2],
    /// Nodes that move as one, and so cannot come into conflict with each other.
    bodies: Vec<Vec<usize>>,
    body_of: HashMap<(usize, usize), usize>,
    dropped: Vec<Dropped>,
}

/// Sets `ahead` of every node to a place that keeps the topology. Returns the assignments dropped.
///
/// The rounds come to an end because no remedy is ever undone: after the bending rounds, each one drops an
/// assignment, joins bodies, stops a body or removes a new vertex. What is left then is as it was before.
pub fn make_safe(maps: &mut Maps, entangled: &[Option<Entangled>; 2], context: &Context) -> Vec<Dropped> {
    let fields = [SUBJECT, REFERENCE].map(|side| field_of(&maps[side], context.settings.moves(side), context));
    let changed = [Vec::new(), Vec::new()];
    let mut guard =
        Guard { maps, context, fields, changed, bodies: Vec::new(), body_of: HashMap::new(), dropped: Vec::new() };
    for side in [SUBJECT, REFERENCE] {
        for node in 0..guard.maps[side].nodes.len() {
            guard.follow(side, node);
        }
        let map = &guard.maps[side];
        guard.changed[side] = map.live_nodes().filter(|&node| map.is_changing(node)).collect();
    }
    let inspector = |side: usize| Some(Inspector::new(&guard.maps[side], entangled[side].as_ref()?, context.limits()));
    let mut inspectors = [SUBJECT, REFERENCE].map(inspector);
    for round in 0.. {
        let conflicts = [SUBJECT, REFERENCE].map(|side| {
            let changed = std::mem::take(&mut guard.changed[side]);
            let (map, other) = (&guard.maps[side], &guard.maps[1 - side]);
            let origin = |node: usize| Some(other.nodes[map.nodes[node].label.mate?].origin);
            // A seam or a line must follow the other map into its needles. A parcel is better left a little off.
            let is_theirs = |nodes: [usize; 3]| {
                let needs_it = |&edge: &usize| map.is_in_seam(edge) || map.edges[edge].sides.is_line();
                let theirs = nodes.map(origin);
                map.edges_at(nodes[1]).iter().any(needs_it)
                    && matches!(theirs, [Some(a), Some(b), Some(c)] if needle([a, b, c]).is_some())
            };
            inspectors[side].as_mut().map_or(Vec::new(), |inspector| inspector.inspect(map, &changed, is_theirs))
        });
        let mut mended = false;
        for (side, conflicts) in conflicts.into_iter().enumerate() {
            mended |= guard.mend_all(side, conflicts, round);
        }
        if !mended {
            break;
        }
    }
    guard.dropped
}

fn field_of(map: &Linework, moves: bool, context: &Context) -> Shepard {
    let mut sources = Vec::new();
    if moves {
        sources.extend(map.live_edges().filter(|&edge| map.is_matched(edge)).map(|edge| {
            let [a, b] = map.ends(edge);
            Displacement { ends: [a.at, b.at], moves: [a.step(), b.step()], length: a.at.distance(b.at) }
        }));
        let is_alone = |&node: &usize| !map.has_matched_edge(node);
        for node in map.live_nodes().filter(is_alone).map(|node| &map.nodes[node]) {
            if node.label.pinned || !node.is_free() {
                let step = if node.label.pinned { Point::ZERO } else { node.step() };
                sources.push(Displacement::point(node.at, step, context.detail));
            }
        }
    }
    Shepard::new(sources, context.settings.fade, context.rounding)
}

impl Guard<'_> {
    fn follow(&mut self, side: usize, node: usize) {
        if !self.maps[side].has_node(node) || self.body_of.contains_key(&(side, node)) {
            return;
        }
        let node = &mut self.maps[side].nodes[node];
        if node.is_held() {
            node.ahead = node.at;
        } else if node.is_free() {
            node.ahead = node.at + self.fields[side].move_at(node.at);
            // The steps of several iterations could add up to more than the buffer.
            let reach = self.context.settings.reach() - self.context.contact();
            if node.ahead != node.at && node.ahead.distance(node.origin) > reach {
                node.ahead = node.origin + unit(node.ahead - node.origin) * reach.max(0.0);
            }
        }
    }

    /// Returns whether anything was changed.
    fn mend_all(&mut self, side: usize, conflicts: Vec<Conflict>, round: usize) -> bool {
        let nodes_of =
            |conflict: &Conflict| distinct(conflict.iter().flat_map(|&edge| self.maps[side].edges[edge].ends));
        let conflicts: Vec<(Vec<usize>, Conflict)> =
            conflicts.into_iter().map(|edges| (nodes_of(&edges), edges)).collect();
        let mut touched: HashSet<usize> = self.changed[side].iter().copied().collect();
        let mut to_recheck = Vec::new();
        for (nodes, edges) in conflicts {
            host::checkpoint();
            // Mending one conflict often mends the next, so that waits for another look.
            if !nodes.iter().any(|node| touched.contains(node) || !self.maps[side].has_node(*node)) {
                let known = self.changed[side].len();
                self.mend(side, &nodes, &edges, round);
                touched.extend(&self.changed[side][known..]);
            }
            to_recheck.extend(nodes);
        }
        self.changed[side].extend(to_recheck);
        !touched.is_empty()
    }

    fn mend(&mut self, side: usize, nodes: &[usize], edges: &[usize], round: usize) {
        if round < BENDING_ROUNDS && self.bend(side, edges) {
            return;
        }
        let map = &self.maps[side];
        if nodes.iter().map(|&node| &map.nodes[node]).all(|node| !node.is_assigned() && node.ahead == node.at) {
            return self.straighten(side, nodes);
        }
        if round >= WIDENING_ROUND {
            return self.mend_widely(side, nodes, 8 << ((round - WIDENING_ROUND) / 2).min(MAX_DOUBLINGS));
        }
        let mean = nodes.iter().map(|&node| map.nodes[node].step()).sum::<Point>() / nodes.len() as f64;
        let mut assigned: Vec<usize> = nodes.iter().copied().filter(|&node| map.nodes[node].is_assigned()).collect();
        let oddity = |node: usize| map.nodes[node].step().distance(mean);
        assigned.sort_by(|&a, &b| oddity(b).total_cmp(&oddity(a)));
        if let Some(&oddest) = assigned.first().filter(|_| round < GENTLE_ROUNDS) {
            // The rest of its line would leave a ring as wrong as before.
            let chain = |node: usize| map.onward(node, usize::MAX).map(|edge| map.edges[edge].chain);
            assigned.retain(|&node| {
                node == oddest || (edges.len() > 3 && chain(node).is_some() && chain(node) == chain(oddest))
            });
        }
        if assigned.is_empty() {
            self.stiffen(side, nodes);
        }
        for node in assigned {
            self.drop_assignment(side, node);
        }
    }

    /// Makes one body of about `count` nodes round a conflict that keeps moving on to the next vertex.
    fn mend_widely(&mut self, side: usize, nodes: &[usize], count: usize) {
        let mut around = nodes.to_vec();
        let mut seen: HashSet<usize> = nodes.iter().copied().collect();
        let map = &self.maps[side];
        for next in 0..count {
            host::checkpoint();
            let Some(&node) = around.get(next) else { break };
            let neighbours = map.edges_at(node).iter().map(|&edge| map.other_end(edge, node));
            around.extend(neighbours.filter(|&neighbour| seen.insert(neighbour)));
        }
        for &node in &around {
            if self.maps[side].nodes[node].is_assigned() {
                self.drop_assignment(side, node);
            }
        }
        around.retain(|&node| self.maps[side].has_node(node));
        self.stiffen(side, &around);
    }

    /// A straight unmatched edge cannot follow a line that bends beside it. Gives it a vertex opposite the end of
    /// the other edge that would run into it.
    fn bend(&mut self, side: usize, edges: &[usize]) -> bool {
        let map = &self.maps[side];
        let pairs = edges.iter().flat_map(|&edge| edges.iter().take(3).map(move |&other| (edge, other)));
        let obstacles = pairs.flat_map(|(edge, other)| map.edges[other].ends.map(|end| (edge, end)));
        let cut = obstacles.filter(|_| edges.len() <= 3).find_map(|(edge, end)| {
            let ([a, b], obstacle) = (map.ends(edge), &map.nodes[end]);
            let t = obstacle.at.along(a.at, b.at);
            let foot = a.at.lerp(b.at, t);
            let is_passed =
                (b.at - a.at).cross(obstacle.at - a.at) * (b.ahead - a.ahead).cross(obstacle.ahead - a.ahead) < 0.0;
            let is_inside = foot.distance(a.at).min(foot.distance(b.at)) > self.context.noise();
            (!map.is_matched(edge) && is_passed && is_inside).then_some((edge, t))
        });
        let Some((edge, t)) = cut else { return false };
        let ends = map.edges[edge].ends;
        let node = self.maps[side].split(edge, t);
        self.follow(side, node);
        self.changed[side].extend([ends[0], node, ends[1]]);
        true
    }

    /// Takes back the bends in edges that stay put. A new vertex is off its edge by a rounding error, which is enough
    /// to cross a line that all but coincides with it.
    fn straighten(&mut self, side: usize, nodes: &[usize]) {
        for &node in nodes {
            if self.maps[side].is_changing(node) {
                self.changed[side].extend(self.maps[side].release(node));
            }
        }
    }

    fn drop_assignment(&mut self, side: usize, node: usize) {
        let own = self.maps[side].nodes[node];
        let ends = [(side, node), own.label.mate.map_or((side, node), |mate| (1 - side, mate))];
        let chains = self.maps[side].edges_at(node).iter().map(|&edge| self.maps[side].edges[edge].chain).collect();
        self.dropped.push(Dropped { ends, chains });
        self.fields[side].forget(own.at);
        if let Some(mate) = own.label.mate {
            self.fields[1 - side].forget(self.maps[1 - side].nodes[mate].at);
        }
        for (side, changed) in unassign(self.maps, side, node).into_iter().enumerate() {
            changed.iter().for_each(|&node| self.follow(side, node));
            self.changed[side].extend(changed);
        }
    }

    /// Makes the nodes one body. It stays put if a part of it must, or if rounding breaks it even as a body.
    fn stiffen(&mut self, side: usize, nodes: &[usize]) {
        let body_of = |node: &usize| self.body_of.get(&(side, *node)).copied();
        let was_one = nodes.iter().all(|node| body_of(node).is_some() && body_of(node) == body_of(&nodes[0]));
        let old_bodies = distinct(nodes.iter().filter_map(body_of));
        let members = old_bodies.into_iter().flat_map(|body| std::mem::take(&mut self.bodies[body]));
        let members = distinct(members.chain(nodes.iter().copied()));

        let map = &mut self.maps[side];
        let mean = members.iter().map(|&node| map.nodes[node].step()).sum::<Point>() / members.len() as f64;
        let can_move = members
            .iter()
            .map(|&node| &map.nodes[node])
            .all(|node| !node.is_held() && (node.at + mean).distance(node.origin) <= self.context.settings.reach());
        let step = if can_move && !was_one { mean } else { Point::ZERO };
        for &member in &members {
            self.body_of.insert((side, member), self.bodies.len());
            let node = &mut map.nodes[member];
            if std::mem::replace(&mut node.ahead, node.at + step) != node.ahead || step != Point::ZERO {
                self.changed[side].push(member);
            }
        }
        self.bodies.push(members);
    }
}
