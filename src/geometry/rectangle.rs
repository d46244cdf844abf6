//! The rectangle nearest to four corners.

use super::{Geographic, Geometry, Ground, Kind, Point};
use crate::error::{Error, Result};

/// Replaces the corners of a four-cornered polygon, keeping their order, Z and M. In a geographic `system`
/// it is square on the ground.
pub fn rectangle(mut geometry: Geometry, system: Option<Geographic>) -> Result<Geometry> {
    let refuse = |what: String| {
        Error::invalid(format!("rectangle needs a polygon with four corners and no holes, not {what}"))
            .with_hint("Take single polygons with ST_Dump, and drop collinear vertices with ST_Simplify.")
    };
    let shape = match &mut geometry.shape {
        shape if shape.kind == Kind::MultiPolygon && shape.parts.len() == 1 => &mut shape.parts[0],
        shape => shape,
    };
    let ring = match (shape.kind, &mut shape.paths[..]) {
        (Kind::Polygon, []) => return Ok(geometry),
        (Kind::Polygon, [ring]) => ring,
        (Kind::Polygon, rings) => return Err(refuse(format!("one with {} rings", rings.len()))),
        (kind, _) => return Err(refuse(format!("a {kind:?}"))),
    };
    let mut distinct = ring.iter().map(|vertex| vertex.at.checked("vertex")).collect::<Result<Vec<_>>>()?;
    distinct.dedup();
    let [a, b, c, d, _] = distinct[..] else {
        return Err(refuse(format!("one with {} corners", distinct.len().saturating_sub(1))));
    };
    let ground = Ground::new(system, distinct.iter().copied());
    let corners = [ground.forward(a)?, ground.forward(b)?, ground.forward(c)?, ground.forward(d)?];
    let squared = nearest_rectangle(corners).ok_or_else(|| refuse(format!("the flat or crossed one at {a}")))?;
    let mut corner = 0;
    for vertex in ring {
        corner += usize::from(vertex.at != distinct[corner]);
        vertex.at = ground.back(squared[corner % 4], distinct[corner % 4]);
    }
    Ok(geometry)
}

/// Minimises the sum of squared moves. With half-sides `p` and `q` of the best parallelogram, the
/// direction `u` maximises (p·u)² + (q·u⊥)², which is an eigenvector in closed form.
fn nearest_rectangle([a, b, c, d]: [Point; 4]) -> Option<[Point; 4]> {
    let centre = a + ((b - a) + (c - a) + (d - a)) / 4.0;
    let (p, q) = (((b - a) + (c - d)) / 4.0, ((d - a) + (c - b)) / 4.0);
    let doubled = |v: Point| Point::new(v.x * v.x - v.y * v.y, 2.0 * v.x * v.y);
    let sum = doubled(p) - doubled(q);
    let (sine, cosine) = libm::sincos(libm::atan2(sum.y, sum.x) / 2.0);
    let along = Point::new(cosine, sine);
    let (p, q) = (along * p.dot(along), along.perpendicular() * q.dot(along.perpendicular()));
    // Thinner than this, the width is the rounding of the length.
    let has_area = p.cross(q).abs() > 1e-14 * (p.norm_squared() + q.norm_squared());
    has_area.then(|| [centre - (p + q), centre + (p - q), centre + (p + q), centre - (p - q)])
}
