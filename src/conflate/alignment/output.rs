//! From an aligned topology back to geometries.

use super::maps::Linework;
use crate::error::Result;
use crate::geometry::{Ewkb, Geometry, Vertex, orientation};
use crate::host::{self, Budget};
use crate::topology::FeaturePath;

/// The features where the map now has them.
pub fn write(
    features: &[Option<Ewkb>],
    map: &Linework,
    rounding: f64,
    budget: &mut Budget,
) -> Result<Vec<Option<Geometry>>> {
    let mut paths = map.paths.iter();
    let mut write = |feature: &Ewkb| {
        let mut geometry = feature.whole()?;
        geometry.shape.edit_paths(&mut |_, vertices| {
            let Some(path) = vertices.first().and_then(|_| paths.next()) else { return Ok(()) };
            let count = vertices.len();
            *vertices = write_path(vertices, path, map, rounding);
            // The input's share of the budget covers one copy of a new vertex, but many features may have its edge.
            budget.add(vertices.len() - count, 2 * size_of::<Vertex>())
        })?;
        Ok(geometry)
    };
    features.iter().map(|feature| feature.as_ref().map(&mut write).transpose()).collect()
}

fn write_path(vertices: &[Vertex], path: &FeaturePath, map: &Linework, rounding: f64) -> Vec<Vertex> {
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
fn still_touches(map: &Linework, stem: usize, bar: [usize; 2], rounding: f64) -> bool {
    let [p, a, b] = [stem, bar[0], bar[1]].map(|node| &map.nodes[node]);
    let gap = p.origin.distance_to_segment(a.origin, b.origin);
    let as_near = (p.at.distance_to_segment(a.at, b.at) - gap).abs() <= rounding;
    let exact_kept = orientation(a.origin, b.origin, p.origin) != 0.0 || orientation(a.at, b.at, p.at) == 0.0;
    !map.is_new(stem) && as_near && exact_kept
}
