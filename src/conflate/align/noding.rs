//! Makes what touches within a map move as one: T-junctions, and corners that neighbours store a little apart.

use super::budget::Budget;
use super::features::Stop;
use super::network::Network;
use super::settings::Tolerances;
use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation};
use crate::host;
use crate::index::PointIndex;
use crate::index::sort;

/// More polygons than this hardly meet in a corner. Such a crowd is a cluster of vertices, and is left alone.
const MAX_COPIES: usize = 8;

/// A node that lies on an edge, a fraction `t` along it.
pub struct Contact {
    pub edge: usize,
    pub t: f64,
    pub node: usize,
}

/// The nodes that lie on edges, and what may not be bent to meet them.
struct Survey {
    contacts: Vec<Contact>,
    /// The edges and nodes that are within a contact of their own polygon. Shifting one could make it touch itself.
    delicate_edges: Vec<bool>,
    delicate_nodes: Vec<bool>,
}

pub fn join(mut map: Network, tolerances: Tolerances, budget: &mut Budget) -> Result<Network> {
    let tolerance = tolerances.contact();
    let mut survey = Survey::new(&map, tolerance, budget)?;
    if let Some((places, node_of)) = merge_copies(&map, &survey, tolerance) {
        let mut paths = std::mem::take(&mut map.paths);
        drop(map);
        paths.iter_mut().flat_map(|path| &mut path.stops).for_each(|stop| stop.node = node_of[stop.node]);
        map = Network::new(&places, paths);
        survey = Survey::new(&map, tolerance, budget)?;
    }
    survey.contacts.retain(|contact| {
        let ([a, b], p) = (map.segment(contact.edge), map.nodes[contact.node].at);

        orientation(a, b, p) == 0.0 || !survey.delicate_edges[contact.edge]
    });
    with_contacts(map, &[], survey.contacts, budget)
}

impl Survey {
    fn new(map: &Network, tolerance: f64, budget: &mut Budget) -> Result<Self> {
        let index = map.index(map.live_edges());
        let (delicate_edges, delicate_nodes) = (vec![false; map.edges.len()], vec![false; map.nodes.len()]);
        let mut survey = Self { contacts: Vec::new(), delicate_edges, delicate_nodes };
        let mut near = Vec::new();
        for (node, p) in map.nodes.iter().map(|node| node.at).enumerate() {
            near.clear();
            // Both the node and the edge may be shifted by the tolerance.
            index.for_each_overlapping(Bounds::of([p]).grown(2.0 * tolerance), |edge| {
                let [a, b] = map.segment(edge);
                if map.edges[edge].ends.contains(&node) || p.distance_to_segment(a, b) > 2.0 * tolerance {
                    return;
                }
                if map.edges_at(node).iter().any(|&own| map.bound_one_feature(own, edge)) {
                    (survey.delicate_edges[edge], survey.delicate_nodes[node]) = (true, true);
                }
                let t = p.along(a, b);
                let is_near = p.distance_to_segment(a, b) <= tolerance && p.distance(a).min(p.distance(b)) > tolerance;
                if t > 0.0 && t < 1.0 && (is_near || orientation(a, b, p) == 0.0) {
                    near.push(Contact { edge, t, node });
                }
            });
            for contact in &near {
                host::checkpoint();
                let pinches =
                    |other: &Contact| other.edge != contact.edge && map.bound_one_feature(other.edge, contact.edge);
                survey.delicate_edges[contact.edge] |= near.iter().any(pinches);
            }
            budget.add_vertices(near.len())?;
            survey.contacts.append(&mut near);
        }
        Ok(survey)
    }
}

/// If any polygons store one corner as several: the places without the copies, and the place of each node.
fn merge_copies(map: &Network, survey: &Survey, tolerance: f64) -> Option<(Vec<Point>, Vec<usize>)> {
    let points: Vec<Point> = map.nodes.iter().map(|node| node.at).collect();
    let index = PointIndex::new(&points);
    let can_shift = |node: usize| {
        let edges = map.edges_at(node);
        let is_sturdy = |&edge: &usize| !map.edges[edge].sides.is_line() && !survey.delicate_edges[edge];
        !edges.is_empty() && !survey.delicate_nodes[node] && edges.iter().all(is_sturdy)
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
        if copies.len() <= MAX_COPIES && copies.iter().all(|&copy| can_shift(copy)) {
            copies.iter().for_each(|&copy| _ = node_of[copy].get_or_insert(places.len()));
        }
        places.push(points[node]);
    }
    (places.len() < points.len()).then(|| (places, node_of.into_iter().flatten().collect()))
}

/// The network again, with nodes at `more_places` and with its paths led through the contacts.
pub fn with_contacts(
    mut map: Network,
    more_places: &[Point],
    mut contacts: Vec<Contact>,
    budget: &mut Budget,
) -> Result<Network> {
    if contacts.is_empty() {
        return Ok(map);
    }
    sort(&mut contacts, |a, b| a.edge.cmp(&b.edge).then(a.t.total_cmp(&b.t)).then(a.node.cmp(&b.node)));
    let mut paths = std::mem::take(&mut map.paths);
    for path in &mut paths {
        let mut stops: Vec<Stop> = path.stops.first().into_iter().copied().collect();
        for pair in path.stops.windows(2) {
            host::checkpoint();
            let (a, b) = (pair[0].node, pair[1].node);
            let first = contacts.partition_point(|contact| map.edges[contact.edge].ends < [a.min(b), a.max(b)]);
            let on_edge = contacts[first..].iter().take_while(|on| map.edges[on.edge].ends == [a.min(b), a.max(b)]);
            let start = stops.len();
            stops.extend(on_edge.map(|contact| Stop { node: contact.node, is_vertex: false }));
            budget.add_vertices(stops.len() - start)?;
            if a > b {
                stops[start..].reverse();
            }
            stops.push(pair[1]);
        }
        path.stops = stops;
    }
    let places: Vec<Point> = map.nodes.iter().map(|node| node.at).chain(more_places.iter().copied()).collect();
    drop(map);
    Ok(Network::new(&places, paths))
}
