//! The longest shift of a feature, between its vertices as they were and as a job writes them.

use super::origin::change_of_origin;
use crate::error::{Result, tried};
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::model::Model;

/// An added vertex is traced back to this share of its distance from the last one: 0.1 mm on a side of 100 m.
const CLOSE: f64 = 1e-6;

/// Its two ends in the targets' system, less any change of origin. `None` if there are no vertices.
pub fn longest_shift(model: &Model, before: &[Point], after: &[Point]) -> Result<Option<[Point; 2]>> {
    let origin = change_of_origin(model);
    let shift = |source: Point, written: Point| {
        let from = origin.map_or(source, |origin| origin.apply(source));
        let across = model.systems()[1].map_or(0.0, |system| written.x - system.unwrap(written.x, from.x));
        [from + Point::new(across, 0.0), written]
    };
    let sources: Vec<Point> = before.iter().map(|&p| model.unwrapped(p)).collect();
    let mut shifts: Vec<[Point; 2]> = Vec::with_capacity(after.len());
    if before.len() == after.len() {
        shifts.extend(sources.iter().zip(after).map(|(&source, &written)| shift(source, written)));
    } else {
        // A grid may have rounded the old vertices' images. What is left over has been added, on an old edge.
        let (mut images, index) = (before.to_vec(), PointIndex::new(after));
        model.warp(&mut images)?;
        let mut origins = vec![None; after.len()];
        for (&source, image) in sources.iter().zip(images) {
            host::checkpoint();
            index.for_each_within(after[index.nearest(image).unwrap_or(0)], 0.0, |at| origins[at] = Some(source));
        }
        let mut last = sources.first().copied();
        for (known, &written) in origins.into_iter().zip(after) {
            let source = match (known, last) {
                (None, Some(start)) => tried(preimage(model, start, written))?.flatten(),
                _ => known,
            };
            shifts.extend(source.map(|source| shift(source, written)));
            last = source.or(last);
        }
    }
    Ok(shifts.into_iter().max_by(|a, b| a[0].distance(a[1]).total_cmp(&b[0].distance(b[1]))))
}

/// From a `start` nearby. `None` unless the search converges.
fn preimage(model: &Model, start: Point, image: Point) -> Result<Option<Point>> {
    let reached = model.at_unwrapped(start)?;
    let image = Point::new(model.systems()[1].map_or(image.x, |system| system.unwrap(image.x, reached.x)), image.y);
    Ok(model.origin_from(start, image, CLOSE * image.distance(reached)))
}
