//! The area that a model is confined to.

use crate::codec::{Reader, Writer, ensure};
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Ewkb, Point, linear, signed_area};
use crate::host;
use crate::index::{Segment, Segments};
use crate::topology::winding_step;
use geo::{Geometry, Intersects, Line};
use std::collections::HashSet;

/// The ring, its index, and the copies made while loading that.
const BYTES_PER_VERTEX: usize = 280;

pub struct Area {
    /// Closed, with the inside on their left.
    rings: Vec<Vec<Point>>,
    sides: Segments<()>,
    pub bounds: Bounds,
    /// Area over perimeter: half the radius of a disc, or half the width of a strip.
    pub breadth: f64,
}

impl Area {
    pub fn new(geometry: &Ewkb) -> Result<Self> {
        let refuse = || Error::invalid("area must be a polygon or multipolygon that is not empty");
        let polygons = Some(geometry.linear("area")?).filter(has_only_polygons).ok_or_else(refuse)?;
        let mut rings = Vec::new();
        for mut ring in linear::polylines(&polygons) {
            if (signed_area(&ring.points) < 0.0) != ring.is_hole {
                ring.points.reverse();
            }
            rings.push(ring.points);
        }
        let area = Self::from_rings(rings)?;
        if area.breadth > 0.0 { Ok(area) } else { Err(refuse()) }
    }

    fn from_rings(rings: Vec<Vec<Point>>) -> Result<Self> {
        host::admit((rings.iter().map(Vec::len).sum::<usize>() * BYTES_PER_VERTEX) as f64, "this area")?;
        // A side that two polygons share, one each way, is no boundary.
        let all = || rings.iter().flat_map(|ring| ring.windows(2)).inspect(|_| host::checkpoint());
        let known: HashSet<_> = all().map(|ends| (ends[0].key(), ends[1].key())).collect();
        let outer = all().filter(|ends| !known.contains(&(ends[1].key(), ends[0].key())));
        let sides: Vec<_> = outer.map(|ends| Segment { from: ends[0], to: ends[1], label: () }).collect();
        let perimeter: f64 = sides.iter().map(|side| side.from.distance(side.to)).sum();
        let breadth = rings.iter().map(|ring| signed_area(ring)).sum::<f64>() / perimeter;
        Ok(Self { sides: Segments::new(sides), bounds: Bounds::of(rings.iter().flatten().copied()), breadth, rings })
    }

    pub fn distance_to_boundary(&self, p: Point) -> f64 {
        self.sides.nearest(p).map_or(0.0, |side| p.distance_to_segment(side.from, side.to))
    }

    /// How far inside `p` is; 0 outside and on the boundary. `geo` would find the winding number from every side.
    pub fn depth(&self, p: Point) -> f64 {
        if !self.bounds.contains(p) {
            return 0.0;
        }
        let mut winding = 0;
        for side in self.sides.near(Bounds::of([p, Point::new(self.bounds.max.x, p.y)])) {
            if Line::new(side.from, side.to).intersects(&geo::Coord::from(p)) {
                return 0.0;
            }
            winding += winding_step(p, side.from, side.to);
        }
        if winding > 0 { self.distance_to_boundary(p) } else { 0.0 }
    }

    pub fn memory(&self) -> usize {
        2 * self.sides.memory()
    }

    pub fn write(&self, out: &mut Writer) {
        out.list(&self.rings, |out, ring| out.points(ring));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let rings = input.list(4, Reader::points)?;
        let is_sound = rings.iter().flatten().all(|p| p.is_in_range()) && rings.iter().any(|ring| ring.len() > 3);
        ensure(is_sound, "its area is malformed")?;
        Self::from_rings(rings)
    }
}

fn has_only_polygons(geometry: &Geometry) -> bool {
    match geometry {
        Geometry::GeometryCollection(parts) => parts.iter().all(has_only_polygons),
        _ => matches!(geometry, Geometry::Polygon(_) | Geometry::MultiPolygon(_)),
    }
}
