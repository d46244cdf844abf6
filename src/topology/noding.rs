//! Snap noding: joins T-junctions, and the corners that neighbours store a little apart.

use super::graph::{BYTES_PER_VERTEX, Label, Stop, Topology};
use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation};
use crate::host::{self, Budget};
use crate::index::{PointIndex, sort};

/// Empirical. More polygons hardly meet in a corner. Such a crowd is a cluster of vertices, and is left alone.
const MAX_COPIES: usize = 8;

/// A node that lies on an edge, a fraction `t` along it.
pub(super) struct Contact {
    pub edge: usize,
    pub t: f64,
    pub node: usize,
}

/// The nodes that lie on edges, and what may not be bent to meet them.
struct Proximity {
    contacts: Vec<Contact>,
    /// The edges and nodes that are within a contact of their own polygon. Shifting one could make it touch itself.
    delicate_edges: Vec<bool>,
    delicate_nodes: Vec<bool>,
}

impl<L: Label> Topology<L> {
    /// Joins what is within `tolerance`, unless that could make a polygon touch itself. No edge may have been split.
    pub fn noded(self, tolerance: f64, budget: &mut Budget) -> Result<Self> {
        self.noded_except(tolerance, |_, _| false, budget)
    }

    /// The same, but a node that `stays_apart` is joined to nothing.
    pub fn noded_except(
        mut self,
        tolerance: f64,
        stays_apart: impl Fn(&Self, usize) -> bool,
        budget: &mut Budget,
    ) -> Result<Self> {
        let mut near = Proximity::new(&self, tolerance, budget)?;
        if let Some((places, node_of)) = merge_copies(&self, &near, tolerance, |node| stays_apart(&self, node)) {
            self.paths.iter_mut().flat_map(|path| &mut path.stops).for_each(|stop| stop.node = node_of[stop.node]);
            self = self.rebuilt(&places);
            near = Proximity::new(&self, tolerance, budget)?;
        }
        near.contacts.retain(|contact| {
            let [a, b] = self.segment(contact.edge);
            (orientation(a, b, self.nodes[contact.node].at) == 0.0 || !near.delicate_edges[contact.edge])
                && !stays_apart(&self, contact.node)
        });
        self.with_contacts(&[], near.contacts, budget)
    }

    /// The same, with nodes at `more_places` and with its paths led through the contacts.
    pub(super) fn with_contacts(
        mut self,
        more_places: &[Point],
        mut all: Vec<Contact>,
        budget: &mut Budget,
    ) -> Result<Self> {
        if all.is_empty() {
            return Ok(self);
        }
        sort(&mut all, |a, b| a.edge.cmp(&b.edge).then(a.t.total_cmp(&b.t)).then(a.node.cmp(&b.node)));
        for path in 0..self.paths.len() {
            let mut stops = vec![self.paths[path].stops[0]];
            for pair in self.paths[path].stops.windows(2) {
                host::checkpoint();
                let (a, b, start) = (pair[0].node, pair[1].node, stops.len());
                let edge = (a != b).then(|| self.whole_edge(a, b));
                let first = all.partition_point(|contact| Some(contact.edge) < edge);
                let on_edge = all[first..].iter().take_while(|contact| Some(contact.edge) == edge);
                stops.extend(on_edge.map(|contact| Stop { node: contact.node, is_vertex: false }));
                budget.add(stops.len() - start, BYTES_PER_VERTEX)?;
                if a > b {
                    stops[start..].reverse();
                }
                stops.push(pair[1]);
            }
            self.paths[path].stops = stops;
        }
        let places: Vec<Point> = self.nodes.iter().map(|node| node.at).chain(more_places.iter().copied()).collect();
        Ok(self.rebuilt(&places))
    }

    fn rebuilt(mut self, places: &[Point]) -> Self {
        let paths = std::mem::take(&mut self.paths);
        drop(self);
        Self::from_paths(places, paths)
    }
}

impl Proximity {
    fn new(map: &Topology<impl Label>, tolerance: f64, budget: &mut Budget) -> Result<Self> {
        let index = map.index(map.live_edges());
        let (delicate_edges, delicate_nodes) = (vec![false; map.edges.len()], vec![false; map.nodes.len()]);
        let mut found = Self { contacts: Vec::new(), delicate_edges, delicate_nodes };
        let mut near = Vec::new();
        for (node, p) in map.nodes.iter().map(|node| node.at).enumerate() {
            near.clear();
            // Both the node and the edge may be shifted by the tolerance.
            for edge in index.overlapping(Bounds::of([p]).grown(2.0 * tolerance)) {
                let [a, b] = map.segment(edge);
                if map.edges[edge].ends.contains(&node) || p.distance_to_segment(a, b) > 2.0 * tolerance {
                    continue;
                }
                if map.edges_at(node).iter().any(|&own| map.bound_one_feature(own, edge)) {
                    (found.delicate_edges[edge], found.delicate_nodes[node]) = (true, true);
                }
                let t = p.along(a, b);
                let is_near = p.distance_to_segment(a, b) <= tolerance && p.distance(a).min(p.distance(b)) > tolerance;
                if t > 0.0 && t < 1.0 && (is_near || orientation(a, b, p) == 0.0) {
                    near.push(Contact { edge, t, node });
                }
            }
            for contact in &near {
                host::checkpoint();
                let pinches =
                    |other: &Contact| other.edge != contact.edge && map.bound_one_feature(other.edge, contact.edge);
                found.delicate_edges[contact.edge] |= near.iter().any(pinches);
            }
            budget.add(near.len(), BYTES_PER_VERTEX)?;
            found.contacts.append(&mut near);
        }
        Ok(found)
    }
}

/// If any polygons store one corner as several: the places without the copies, and the place of each node.
fn merge_copies(
    map: &Topology<impl Label>,
    found: &Proximity,
    tolerance: f64,
    stays_apart: impl Fn(usize) -> bool,
) -> Option<(Vec<Point>, Vec<usize>)> {
    let points: Vec<Point> = map.nodes.iter().map(|node| node.at).collect();
    let index = PointIndex::new(&points);
    let can_shift = |node: usize| {
        let edges = map.edges_at(node);
        let is_sturdy = |&edge: &usize| !map.edges[edge].sides.is_line() && !found.delicate_edges[edge];
        !edges.is_empty() && !found.delicate_nodes[node] && edges.iter().all(is_sturdy)
    };
    let mut places = Vec::new();
    let mut node_of = vec![None; points.len()];
    let mut copies = Vec::new();
    for node in 0..points.len() {
        host::checkpoint();
        if node_of[node].is_some() {
            continue;
        }
        node_of[node] = Some(places.len());
        copies.clear();
        if can_shift(node) {
            index.for_each_within(points[node], tolerance, |other| copies.push(other));
        }
        // Two vertices of one polygon that are this close are delicate, so the copies are of different polygons.
        if (2..=MAX_COPIES).contains(&copies.len()) && copies.iter().all(|&copy| can_shift(copy) && !stays_apart(copy))
        {
            copies.iter().for_each(|&copy| _ = node_of[copy].get_or_insert(places.len()));
        }
        places.push(points[node]);
    }
    (places.len() < points.len()).then(|| (places, node_of.into_iter().flatten().collect()))
}
