//! The arguments of an alignment.

use super::maps::{REFERENCE, Relation, SUBJECT};
use crate::error::{Error, Result};
use crate::geometry::{MAX_COORDINATE, Point};
use crate::options::Options;
use crate::topology::unit;
use serde_json::Value;

const OPTIONS: [&str; 9] = [
    "subject_sigma",
    "reference_sigma",
    "max_extension",
    "iterations",
    "pins",
    "fade",
    "max_area_change",
    "relation",
    "tolerance",
];

/// Empirical. Most maps are done in three or four; the rest only lengthen stretches that part slowly.
const DEFAULT_ITERATIONS: usize = 10;

/// In units of `max_distance`. A move that fades over five times its length stretches the map by 30% at most.
const DEFAULT_FADE: f64 = 10.0;

const DEFAULT_AREA_CHANGE: f64 = 0.25;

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
    pub max_area_change: f64,
    /// `None` decides it place by place.
    pub relation: Option<Relation>,
    pub tolerance: Option<f64>,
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
        let relations =
            [("auto", None), ("overlaid", Some(Relation::Overlaid)), ("adjacent", Some(Relation::Adjacent))];
        let is_tolerance = |tolerance: f64| (0.0..=max_distance / 2.0).contains(&tolerance);
        Ok(Self {
            max_area_change: options.non_negative("max_area_change")?.unwrap_or(DEFAULT_AREA_CHANGE),
            relation: options.choice("relation", &relations)?.flatten(),
            tolerance: options
                .number("tolerance", "a number from 0 to half of max_distance", is_tolerance)?
                .map(capped),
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
