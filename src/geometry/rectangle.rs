//! The rectangle nearest to four corners.

use super::{Geographic, Geometry, Ground, Kind, Point};
use crate::error::{Error, Result};
use crate::host;

/// A vertex is on a straight side if it is off by no more than this share of the shortest side. For a shed of 4 m
/// that is 2 cm, which covers rounding and what a warp does to a junction. In a square it is a bend of about 1°.
const STRAIGHT: f64 = 0.005;

/// Replaces the corners of a four-cornered polygon, keeping their order, Z and M. Other vertices keep their share of
/// the way along their side. In a geographic `system` it is square on the ground.
pub fn rectangle(mut geometry: Geometry, system: Option<Geographic>) -> Result<Geometry> {
    let refuse = |what: String| {
        Error::invalid(format!("rectangle needs a polygon with four corners and no holes, not {what}"))
            .with_hint("Take single polygons with ST_Dump, and drop small corners with ST_Simplify.")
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
    let count = distinct.len().saturating_sub(1);
    if count < 4 {
        return Err(refuse(format!("one with {count} corners")));
    }
    let ground = Ground::new(system, distinct.iter().copied());
    let mut points = distinct[..count].iter().map(|&p| ground.forward(p)).collect::<Result<Vec<_>>>()?;
    let places = corners(&points);
    let given = places.map(|place| points[place]);
    let squared =
        nearest_rectangle(given).ok_or_else(|| refuse(format!("the flat or crossed one at {}", distinct[0])))?;
    let shortest = (0..4).map(|side| given[side].distance(given[(side + 1) % 4])).fold(f64::INFINITY, f64::min);
    for (from, to) in [(0, 1), (1, 2), (2, 3), (3, 0)] {
        for place in between(places[from], places[to], count) {
            if points[place].distance_to_segment(given[from], given[to]) > STRAIGHT * shortest {
                return Err(refuse(format!("one with a further corner at {}", distinct[place])));
            }
            points[place] = squared[from].lerp(squared[to], points[place].along(given[from], given[to]));
        }
        points[places[from]] = squared[from];
    }
    let mut place = 0;
    for vertex in ring {
        place += usize::from(vertex.at != distinct[place]);
        vertex.at = ground.back(points[place % count], distinct[place % count]);
    }
    Ok(geometry)
}

/// The places in a ring of `count` that come after `from` and before `to`.
fn between(from: usize, to: usize, count: usize) -> impl Iterator<Item = usize> {
    (1..=(to + count - from - 1) % count).map(move |step| (from + step) % count)
}

/// The places of the four vertices that shape a ring, in order, by Douglas and Peucker's method.
fn corners(ring: &[Point]) -> [usize; 4] {
    let furthest = |from: usize, to: usize| {
        host::checkpoint();
        let offsets = between(from, to, ring.len()).map(|at| (ring[at].distance_to_segment(ring[from], ring[to]), at));
        offsets.max_by(|a, b| a.0.total_cmp(&b.0))
    };
    let mut places = vec![furthest(0, 0).map_or(0, |found| found.1)];
    for count in 1..4 {
        let sides = (0..count).filter_map(|side| furthest(places[side], places[(side + 1) % count]));
        places.extend(sides.max_by(|a, b| a.0.total_cmp(&b.0)).map(|found| found.1));
        places.sort_unstable();
    }
    // Any vertex of a side may be the furthest from the side opposite, but only a corner is from a diagonal.
    for corner in (0..4).cycle().take(8) {
        places[corner] = furthest(places[(corner + 3) % 4], places[(corner + 1) % 4]).map_or(0, |found| found.1);
    }
    places.sort_unstable();
    std::array::from_fn(|corner| places[corner])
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
