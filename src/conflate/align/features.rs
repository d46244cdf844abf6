//! From geometries to a network, and back.

use super::budget::Budget;
use super::network::Network;
use crate::error::Result;
use crate::geometry::{Bounds, Geometry, Kind, Point, Shape, Vertex, orientation, signed_area};
use crate::host;
use crate::index::sort;

/// A point, line or ring of a feature, as nodes.
pub struct Path {
    /// The feature's position in its array.
    pub feature: usize,
    pub stops: Vec<Stop>,
    /// For a ring: whether its polygon lies to the left.
    pub inside_left: Option<bool>,
}

#[derive(Clone, Copy)]
pub struct Stop {
    pub node: usize,
    /// False for a node that only touches the path between two of its vertices.
    pub is_vertex: bool,
}

impl Path {
    /// Each pair of neighbours, less the repeats.
    pub fn steps(&self) -> impl Iterator<Item = [usize; 2]> {
        self.stops.windows(2).map(|pair| [pair[0].node, pair[1].node]).filter(|[a, b]| a != b)
    }
}

pub fn read(features: &[Option<Geometry>], budget: &mut Budget) -> Result<Network> {
    let mut points = Vec::new();
    let mut paths = Vec::new();
    for (feature, geometry) in features.iter().enumerate() {
        geometry.iter().for_each(|geometry| read_shape(&geometry.shape, feature, &mut points, &mut paths));
    }
    let bounds = Bounds::of(points.iter().copied());
    let key = |(position, &point)| {
        host::checkpoint();
        (bounds.hilbert_key(point), position)
    };
    let mut order: Vec<(u64, usize)> = points.iter().enumerate().map(key).collect();
    sort(&mut order, |a, b| a.0.cmp(&b.0).then_with(|| points[a.1].order(&points[b.1])).then(a.1.cmp(&b.1)));

    let mut places = Vec::new();
    let mut node_of = vec![0; points.len()];
    for (_, position) in order {
        if places.last() != Some(&points[position]) {
            places.push(points[position]);
        }
        node_of[position] = places.len() - 1;
    }
    paths.iter_mut().flat_map(|path| &mut path.stops).for_each(|stop| stop.node = node_of[stop.node]);
    budget.add_nodes(places.len())?;
    Ok(Network::new(&places, paths))
}

/// Each stop gets the position of its vertex in `points`.
fn read_shape(shape: &Shape, feature: usize, points: &mut Vec<Point>, paths: &mut Vec<Path>) {
    for (ring, vertices) in shape.paths.iter().enumerate() {
        host::checkpoint();
        let first = points.len();
        points.extend(vertices.iter().map(|vertex| vertex.at));
        let stops = (first..points.len()).map(|node| Stop { node, is_vertex: true }).collect();
        let inside_left = (shape.kind == Kind::Polygon).then(|| (signed_area(&points[first..]) > 0.0) == (ring == 0));
        paths.push(Path { feature, stops, inside_left });
    }
    shape.parts.iter().for_each(|part| read_shape(part, feature, points, paths));
}

/// The features where the network now has them. `admit` is told how many vertices each path gains.
pub fn write(
    features: &[Option<Geometry>],
    map: &Network,
    rounding: f64,
    admit: &mut impl FnMut(usize) -> Result<()>,
) -> Result<Vec<Option<Geometry>>> {
    let mut features = features.to_vec();
    let mut paths = map.paths.iter();
    for geometry in features.iter_mut().flatten() {
        geometry.shape.edit_paths(&mut |_, vertices| {
            if let Some(path) = paths.next() {
                let moved = write_path(vertices, path, map, rounding);
                admit(moved.len() - vertices.len())?;
                *vertices = moved;
            }
            Ok(())
        })?;
    }
    Ok(features)
}

fn write_path(vertices: &[Vertex], path: &Path, map: &Network, rounding: f64) -> Vec<Vertex> {
    let has_moved = |&node: &usize| map.nodes[node].at != map.nodes[node].origin;
    let mut written = Vec::with_capacity(vertices.len());
    let mut between = Vec::new();
    let mut stops = path.stops.iter();
    let mut previous: Option<(Vertex, usize)> = None;
    let mut last_node = None;
    for &vertex in vertices {
        host::checkpoint();
        between.clear();
        for stop in stops.by_ref() {
            if let Some(last) = last_node.replace(stop.node) {
                let first = between.len();
                map.nodes_between(last, stop.node, &mut between);
                // An edge that has stayed needs no new vertices.
                if !between[first..].iter().chain([&last, &stop.node]).any(has_moved) {
                    between.truncate(first);
                }
            }
            if stop.is_vertex {
                break;
            }
            between.push(stop.node);
        }
        let Some(node) = last_node else { break };
        if let Some((start, start_node)) = previous.replace((vertex, node))
            && !between.iter().all(|&inner| still_touches(map, inner, [start_node, node], rounding))
        {
            written.extend(between.iter().map(|&inner| {
                let inner = &map.nodes[inner];
                start.towards(vertex, inner.origin.along(start.at, vertex.at), inner.at)
            }));
        }
        // A vertex that has stayed keeps its own bits, even the sign of a zero.
        written.push(if has_moved(&node) { Vertex { at: map.nodes[node].at, ..vertex } } else { vertex });
    }
    written
}

/// Whether the stem of a T-junction meets the bar as well as it did, so that the bar needs no vertex there.
fn still_touches(map: &Network, stem: usize, bar: [usize; 2], rounding: f64) -> bool {
    let [p, a, b] = [stem, bar[0], bar[1]].map(|node| &map.nodes[node]);
    let gap = p.origin.distance_to_segment(a.origin, b.origin);
    let as_near = (p.at.distance_to_segment(a.at, b.at) - gap).abs() <= rounding;
    let exact_kept = orientation(a.origin, b.origin, p.origin) != 0.0 || orientation(a.at, b.at, p.at) == 0.0;
    !map.is_new(stem) && as_near && exact_kept
}
