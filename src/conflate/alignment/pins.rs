//! The points that the user holds in place.

use super::context::Context;
use super::maps::Maps;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::PointIndex;

/// Pins the vertices at the pins, making one where a pin is on an edge.
pub fn mark_pins(maps: &mut Maps, context: &Context) {
    if context.settings.pins.is_empty() {
        return;
    }
    // GeoJSON is written with nine decimals, which in degrees can be more than a contact.
    let tolerance = context.contact().max(1e-9_f64.min(context.noise()));
    let mut used = vec![false; context.settings.pins.len()];
    for map in maps {
        let places = PointIndex::of(map.nodes.iter().map(|node| node.at));
        let index = map.index(map.live_edges());
        let mut cuts = Vec::new();
        for (&pin, used) in context.settings.pins.iter().zip(&mut used) {
            let mut on_vertex = false;
            places.for_each_within(pin, tolerance, |node| (map.nodes[node].label.pinned, on_vertex) = (true, true));
            let near = index.overlapping(Bounds::of([pin]).grown(tolerance)).map(|edge| (edge, map.segment(edge)));
            let (on_edges, known) =
                (near.filter(|&(_, [a, b])| pin.distance_to_segment(a, b) <= tolerance), cuts.len());
            cuts.extend(on_edges.filter(|_| !on_vertex).map(|(edge, [a, b])| (edge, pin.along(a, b))));
            *used |= on_vertex || cuts.len() > known;
        }
        for node in map.split_all(&cuts) {
            map.nodes[node].label.pinned = true;
        }
    }
    let strays: Vec<&Point> = context.settings.pins.iter().zip(used).filter(|pin| !pin.1).map(|pin| pin.0).collect();
    if let Some(first) = strays.first() {
        let (count, all) = (strays.len(), context.settings.pins.len());
        host::warning(&format!("{count} of {all} pins are on neither map and hold nothing, such as {first}"));
    }
}
