//! What every step of an alignment needs to know: its settings, and the tolerances that follow from them and the data.

use super::maps::{Linework, Maps};
use super::settings::Settings;
use crate::topology::{EdgeArm, Limits, MAX_ARMS};

/// Empirical. A candidate is ambiguous if another is less than this many times as far off.
pub const AMBIGUOUS: f64 = 2.0;

/// Lengths are in the maps' own units, so that metres and degrees behave alike. Their ratios are empirical.
pub struct Context {
    pub settings: Settings,
    /// The size of the detail that is compared: `max_distance`, or the coarser map's mean segment if that is less.
    pub detail: f64,
    /// A few dozen steps of the largest coordinate's last digit.
    pub rounding: f64,
    /// Ambiguous candidates wait for a later iteration, when their neighbours have moved them.
    pub cautious: bool,
}

impl Context {
    pub fn new(maps: &Maps, settings: Settings) -> Self {
        let nodes = maps.iter().flat_map(|map| &map.nodes);
        let largest = nodes.fold(0.0, |largest: f64, node| largest.max(node.at.x.abs()).max(node.at.y.abs()));
        // The floor keeps the inverse cube of a distance finite.
        let rounding = (32.0 * f64::EPSILON * largest).max(1e-60);
        let mean_segment = |map: &Linework| {
            let total: f64 = map.live_edges().map(|edge| map.segment(edge)).map(|[a, b]| a.distance(b)).sum();
            (total > 0.0).then(|| total / map.edges.len() as f64)
        };
        let segment = maps.iter().filter_map(mean_segment).reduce(f64::max);
        let detail = segment.unwrap_or(f64::INFINITY).min(settings.max_distance).max(rounding);
        Self { settings, detail, rounding, cautious: true }
    }

    /// A vertex this near a line of its own map is on it: millimetres in a cadastre, as stored coordinates are rounded.
    pub fn contact(&self) -> f64 {
        (self.detail / 1000.0).min(self.tolerance()).max(self.rounding)
    }

    /// Anything smaller is digitising noise: a cluster of vertices, or a sliver between neighbours.
    pub fn noise(&self) -> f64 {
        (self.detail / 50.0).max(self.rounding)
    }

    /// Two vertices or edges of one map that are this near are one.
    pub fn tolerance(&self) -> f64 {
        self.settings.tolerance.map_or(self.noise(), |tolerance| tolerance.max(self.rounding))
    }

    pub fn limits(&self) -> Limits {
        let (noise, contact, rounding) = (self.noise(), self.contact(), self.rounding);
        Limits { area_change: self.settings.max_area_change, sliver_width: self.detail / 5.0, noise, contact, rounding }
    }

    /// The arms along a node's unmatched edges.
    pub fn arms(&self, map: &Linework, node: usize) -> Vec<EdgeArm> {
        let arm = |edge| map.arm(node, edge, self.noise(), 8.0 * self.detail);
        map.open_edges(node).take(MAX_ARMS).map(arm).collect()
    }

    /// Equation 7: no new vertex is made this near an old one, which is used instead. Sliding there must be a small
    /// part of the move, judged by the `gap` that is left after the drift and by the `whole_gap`.
    pub fn clearance(&self, gap: f64, whole_gap: f64) -> f64 {
        let natural = (gap / 2.0).max((self.detail / 20.0).min(4.0 * whole_gap));
        self.settings.max_extension.map_or(natural, |extension| natural.min(extension)).max(self.rounding)
    }
}
