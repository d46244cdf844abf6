//! The lengths that matching works with, taken from the maps so that any unit will do. Their ratios are empirical.

use crate::error::Result;
use crate::geometry::{Bounds, Kind, Point, linear};
use crate::host;
use crate::index::{PointIndex, sort};
use crate::statistics::quantile;
use geo::{CoordsIter, Geometry};

/// Detail below this share of a typical feature is digitising noise: 5 cm on a house.
const DETAIL: f64 = 1.0 / 300.0;

/// The square of the tolerance, and its reciprocal, must stay finite.
const MIN_TOLERANCE: f64 = 1e-60;

/// The input, which the caller holds, and the queue that simplifies a path.
const BYTES_PER_VERTEX: f64 = 128.0;

#[derive(Clone, Copy)]
pub struct Scale {
    pub max_distance: f64,
    /// Vertices this close are one place, and a vertex this close to a straight line is no corner.
    pub tolerance: f64,
}

impl Scale {
    pub fn of(layers: &[Vec<Geometry>; 2], max_distance: f64, tolerance: Option<f64>) -> Result<Self> {
        let features = layers.iter().flatten().inspect(|_| host::checkpoint());
        let bounds = Bounds::of(features.clone().flat_map(CoordsIter::coords_iter).map(Point::from));
        let vertices: usize = features.map(CoordsIter::coords_count).sum();
        host::admit(vertices as f64 * BYTES_PER_VERTEX, "matching")?;
        // No shift is longer than the diagonal of both maps.
        let max_distance = max_distance.min(2.0 * bounds.extent()).max(MIN_TOLERANCE);
        // Whatever the features' size, the search must be able to tell shifts apart.
        let coarsest = max_distance / 10.0;
        let sizes = layers.iter().flat_map(|layer| feature_sizes(layer)).flatten();
        let tolerance = tolerance.map_or_else(
            || sizes.map(|size| size * DETAIL).fold(coarsest, f64::min),
            |tolerance| tolerance.min(2.0 * bounds.extent()),
        );
        Ok(Self { max_distance, tolerance: tolerance.max(MIN_TOLERANCE) })
    }
}

/// Measures of a typical feature. Each is too large for some map, so the least is the one to use.
fn feature_sizes(layer: &[Geometry]) -> [Option<f64>; 3] {
    // A long winding line is measured by a stretch of this many segments.
    const STRETCH: f64 = 20.0;
    let (mut extents, mut segments, mut points) = (Vec::new(), Vec::new(), Vec::new());
    for line in layer.iter().flat_map(linear::polylines) {
        points.extend(line.points.first().filter(|_| line.kind == Kind::Point));
        segments.extend(line.points.windows(2).map(|ends| ends[0].distance(ends[1])));
        extents.extend(Some(Bounds::of(line.points).extent()).filter(|&size| size > 0.0));
    }
    [quantile(&mut extents, 0.5), typical_segment(segments).map(|length| length * STRETCH), point_spacing(points)]
}

/// The median by length, which clusters of tiny segments do not move.
fn typical_segment(mut lengths: Vec<f64>) -> Option<f64> {
    sort(&mut lengths, f64::total_cmp);
    let mut remaining = lengths.iter().sum::<f64>() / 2.0;
    lengths.into_iter().find(|length| {
        remaining -= length;
        remaining < 0.0
    })
}

fn point_spacing(mut points: Vec<Point>) -> Option<f64> {
    // Enough to see past a point that was recorded several times.
    const NEIGHBOURS: usize = 9;
    const SAMPLE: usize = 1000;
    sort(&mut points, Point::order);
    points.dedup();
    let index = PointIndex::new(&points);
    let reach = |&p: &Point| {
        host::checkpoint();
        Some(points[*index.neighbours(p, NEIGHBOURS).last()?].distance(p)).filter(|&reach| reach > 0.0)
    };
    quantile(&mut points.iter().step_by(points.len() / SAMPLE + 1).filter_map(reach).collect::<Vec<_>>(), 0.5)
}
