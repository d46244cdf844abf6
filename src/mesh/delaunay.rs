//! The Delaunay triangulation.

use super::Triangle;
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use spade::{DelaunayTriangulation, HasPosition, Point2, Triangulation};

/// Spade's half-edges and sort buffer, our triangles, and the locator that follows.
const BYTES_PER_POINT: f64 = 330.0;

struct DelaunaySite {
    at: Point2<f64>,
    index: u32,
}

impl HasPosition for DelaunaySite {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        // The only place where a bulk load can be cancelled. Some sites are enough.
        if self.index.is_multiple_of(64) {
            host::checkpoint();
        }
        self.at
    }
}

/// Anticlockwise triangles on distinct points; none if they are collinear.
/// Cocircular points are settled by the order of the list.
pub fn delaunay(points: &[Point]) -> Result<Vec<Triangle>> {
    host::admit(points.len() as f64 * BYTES_PER_POINT, "this triangulation")?;
    let site = |(index, p): (u32, &Point)| DelaunaySite { at: spade::mitigate_underflow(Point2::new(p.x, p.y)), index };
    let sites = (0..).zip(points).map(site).collect();
    let mesh = DelaunayTriangulation::<DelaunaySite>::bulk_load(sites)
        .map_err(|error| Error::data(format!("cannot triangulate the control points: {error}")))?;
    if mesh.num_vertices() < points.len() {
        // Spade drops a point silently if flushing tiny coordinates to 0 made it a repeat.
        let mut kept = vec![false; points.len()];
        mesh.vertices().for_each(|vertex| kept[vertex.data().index as usize] = true);
        let lost = points[kept.iter().position(|&kept| !kept).unwrap_or(0)];
        return Err(Error::data(format!("control source {lost} is too close to another to be triangulated"))
            .with_hint("Round the sources with ST_SnapToGrid."));
    }
    host::checkpoint();
    let mut triangles: Vec<Triangle> =
        mesh.inner_faces().map(|face| face.vertices().map(|vertex| vertex.data().index)).collect();
    drop(mesh);
    super::sort(&mut triangles);
    Ok(triangles)
}
