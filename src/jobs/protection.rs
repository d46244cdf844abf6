//! Finds the rows that a job would pull off protected points.

use crate::apply::Treatment;
use crate::error::Result;
use crate::geometry::{Point, Shape};
use crate::host;
use crate::index::{PointIndex, QuantileGrid};
use crate::model::Model;
use crate::topology::junction::edges_of;

/// A point that the model refuses to warp is not kept in place by it either.
pub fn is_displaced(p: Point, model: &Model, treatment: Treatment) -> bool {
    model.source_srid != model.target_srid || !treatment.at(model, p).is_ok_and(|image| image == p)
}

/// Protected points that the model does not keep in place.
pub struct Displaced {
    by_edge: QuantileGrid,
    by_vertex: PointIndex,
    tolerance: f64,
}

impl Displaced {
    pub fn new(points: &[Point], tolerance: f64) -> Result<Self> {
        let bytes = points.len() * (QuantileGrid::BYTES_PER_POINT + PointIndex::BYTES_PER_POINT);
        host::admit(bytes as f64, "checking these protected points")?;
        let by_edge = QuantileGrid::new(points, tolerance);
        Ok(Self { by_vertex: PointIndex::new(&by_edge.points), by_edge, tolerance })
    }

    /// One of them that has a vertex of the shape on it which `moves`, or that would become one as a junction.
    pub fn touched_by(&self, shape: &Shape, moves: impl Fn(Point) -> bool) -> Option<Point> {
        let mut touched = None;
        shape.for_each_path(&mut |kind, path| {
            host::checkpoint();
            let under = |p: Point| self.by_vertex.nearest_within(p, self.tolerance).filter(|_| moves(p));
            touched = touched.or_else(|| path.iter().find_map(|vertex| under(vertex.at)));
            if touched.is_none() && self.tolerance > 0.0 {
                edges_of(kind, path).for_each(|(edge, _)| self.by_edge.on(&edge, |point| touched = Some(point)));
            }
        });
        touched.map(|point| self.by_edge.points[point])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vertices_and_edges_count_within_the_tolerance() {
        let line = Shape::line([Point::ZERO, Point::new(10.0, 0.0)]);
        let touches = |x: f64, y: f64, tolerance: f64, moves: bool| {
            Displaced::new(&[Point::new(x, y)], tolerance).unwrap().touched_by(&line, |_| moves).is_some()
        };
        assert!(touches(10.0, 0.0009, 0.001, true) && !touches(10.0, 0.0011, 0.001, true));
        assert!(touches(5.0, 0.0009, 0.001, true) && !touches(5.0, 0.0011, 0.001, true));
        assert!(touches(10.0, 0.0, 0.0, true) && !touches(5.0, 0.0, 0.0, true));
        assert!(!touches(10.0, 0.0009, 0.001, false));
    }
}
