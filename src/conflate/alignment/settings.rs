//! The arguments of an alignment, and the tolerances that follow from them and from the data.

use super::maps::{Graph, Maps, REFERENCE, SUBJECT};
use crate::error::{Error, Result};
use crate::geometry::{MAX_COORDINATE, Point};
use crate::options::Options;
use crate::topology::{EdgeArm, MAX_ARMS, unit};
use serde_json::Value;

const OPTIONS: [&str; 6] = ["subject_sigma", "reference_sigma", "max_extension", "iterations", "pins", "fade"];

/// Empirical. Most maps are done in three or four; the rest only lengthen stretches that part slowly.
const DEFAULT_ITERATIONS: usize = 10;

/// In units of `max_distance`. A move that fades over five times its length stretches the map by 30% at most.
const DEFAULT_FADE: f64 = 10.0;

pub struct Settings {
    /// The half-width of the buffer round a segment.
    pub max_distance: f64,
    /// How far the buffer reaches past a segment's ends. Without it the ends are round.
    pub max_extension: Option<f64>,
    /// Each map's part of a gap: its variance over the sum of both.
    pub shares: [f64; 2],
    pub iterations: usize,
    pub pins: Vec<Point>,
    /// Nothing further than this from an adjusted line moves.
    pub fade: f64,
}

impl Settings {
    pub fn new(max_distance: f64, options: &Options) -> Result<Self> {
        options.allow("warp.align", &OPTIONS)?;
        if !(max_distance.is_finite() && max_distance > 0.0) {
            return Err(Error::invalid(format!("max_distance must be a finite number above 0, not {max_distance}")));
        }
        let sigmas = [
            options.non_negative("subject_sigma")?.unwrap_or(1.0),
            options.non_negative("reference_sigma")?.unwrap_or(0.0),
        ];
        let larger = sigmas[SUBJECT].max(sigmas[REFERENCE]);
        if larger == 0.0 {
            return Err(Error::invalid("subject_sigma and reference_sigma are both 0, so neither map can move")
                .with_hint("Give a sigma above 0 to the map that should move."));
        }
        let variances = sigmas.map(|sigma| (sigma / larger) * (sigma / larger));
        // No two points are further apart than this, and its square is finite.
        let capped = |distance: f64| distance.min(4.0 * MAX_COORDINATE);
        let pins = options.read("pins", "a list of [x, y], or a GeoJSON Point or MultiPoint", read_pins)?;
        Ok(Self {
            max_distance: capped(max_distance),
            max_extension: options.non_negative("max_extension")?.map(capped),
            shares: variances.map(|variance| variance / (variances[SUBJECT] + variances[REFERENCE])),
            iterations: options.integer("iterations", 1..=100)?.unwrap_or(DEFAULT_ITERATIONS),
            pins: pins.unwrap_or_default().into_iter().map(|pin| pin.checked("pin")).collect::<Result<_>>()?,
            fade: capped(options.positive("fade")?.unwrap_or(DEFAULT_FADE * max_distance)),
        })
    }

    pub fn moves(&self, side: usize) -> bool {
        self.shares[side] > 0.0
    }

    /// The furthest that any vertex moves: to a corner of the buffer.
    pub fn reach(&self) -> f64 {
        Point::new(self.max_distance, self.max_extension.unwrap_or(0.0)).norm()
    }

    /// The widest gap that the maps can close between them.
    pub fn widest_gap(&self) -> f64 {
        self.reach() / self.shares[SUBJECT].max(self.shares[REFERENCE])
    }

    /// Equation 6: whether `p` is in the buffer of the segment from `a` to `b`.
    pub fn in_buffer(&self, p: Point, [a, b]: [Point; 2]) -> bool {
        let Some(extension) = self.max_extension else { return p.distance_to_segment(a, b) <= self.max_distance };
        let tangent = unit(b - a);
        let along = tangent.dot(p - a);
        tangent.cross(p - a).abs() <= self.max_distance && along >= -extension && along <= a.distance(b) + extension
    }
}

fn read_pins(value: &Value) -> Option<Vec<Point>> {
    let position = |value: &Value| match value.as_array()?.as_slice() {
        [x, y] | [x, y, _] => Some(Point::new(x.as_f64()?, y.as_f64()?)),
        _ => None,
    };
    let geojson = |value: &Value| {
        let coordinates = value.get("coordinates")?;
        match value.get("type")?.as_str()? {
            "Point" if coordinates.as_array()?.is_empty() => Some(Vec::new()),
            "Point" => Some(vec![position(coordinates)?]),
            "MultiPoint" => coordinates.as_array()?.iter().map(position).collect(),
            _ => None,
        }
    };
    let Some(list) = value.as_array() else { return geojson(value) };
    let lists = list.iter().map(|item| position(item).map(|pin| vec![pin]).or_else(|| geojson(item)));
    Some(lists.collect::<Option<Vec<_>>>()?.concat())
}

/// Lengths in the maps' own units, so that metres and degrees behave alike. Their ratios are empirical.
#[derive(Clone, Copy)]
pub struct Tolerances {
    /// The size of the detail that is compared: `max_distance`, or the coarser map's mean segment if that is less.
    pub detail: f64,
    /// A few dozen steps of the largest coordinate's last digit.
    pub rounding: f64,
    max_extension: Option<f64>,
}

impl Tolerances {
    pub fn new(maps: &Maps, settings: &Settings) -> Self {
        let nodes = maps.iter().flat_map(|map| &map.nodes);
        let largest = nodes.fold(0.0, |largest: f64, node| largest.max(node.at.x.abs()).max(node.at.y.abs()));
        // The floor keeps the inverse cube of a distance finite.
        let rounding = (32.0 * f64::EPSILON * largest).max(1e-60);
        let mean_segment = |map: &Graph| {
            let total: f64 = map.live_edges().map(|edge| map.segment(edge)).map(|[a, b]| a.distance(b)).sum();
            (total > 0.0).then(|| total / map.edges.len() as f64)
        };
        let segment = maps.iter().filter_map(mean_segment).reduce(f64::max);
        let detail = segment.unwrap_or(f64::INFINITY).min(settings.max_distance).max(rounding);
        Self { detail, rounding, max_extension: settings.max_extension }
    }

    /// A vertex this near a line of its own map is on it: millimetres in a cadastre, as stored coordinates are rounded.
    pub fn contact(&self) -> f64 {
        (self.detail / 1000.0).max(self.rounding)
    }

    /// Anything smaller is digitising noise: a cluster of vertices, or a sliver between neighbours.
    pub fn noise(&self) -> f64 {
        (self.detail / 50.0).max(self.rounding)
    }

    /// The arms along a node's unmatched edges.
    pub fn arms(&self, map: &Graph, node: usize) -> Vec<EdgeArm> {
        let arm = |edge| map.arm(node, edge, self.noise(), 8.0 * self.detail);
        map.open_edges(node).take(MAX_ARMS).map(arm).collect()
    }

    /// Equation 7: no new vertex is made this near an old one, which is used instead. Sliding there must be a small
    /// part of the move, judged by the `gap` that is left after the drift and by the `whole_gap`.
    pub fn clearance(&self, gap: f64, whole_gap: f64) -> f64 {
        let natural = (gap / 2.0).max((self.detail / 20.0).min(4.0 * whole_gap));
        self.max_extension.map_or(natural, |extension| natural.min(extension)).max(self.rounding)
    }
}
