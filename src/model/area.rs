//! The area that a model is confined to.

use crate::codec::{Reader, Writer, ensure};
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Geometry, Point, Segment, Segments, linear, orientation, signed_area};
use crate::host;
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
    pub fn new(geometry: &Geometry) -> Result<Self> {
        let refuse = || Error::invalid("area must be a polygon or multipolygon that is not empty");
        let polygons = linear::to_geo(geometry, "area")?.and_then(polygons).ok_or_else(refuse)?;
        let mut rings = Vec::new();
        for polygon in polygons {
            let (shell, holes) = polygon.into_inner();
            for (ring, is_hole) in [(shell, false)].into_iter().chain(holes.into_iter().map(|hole| (hole, true))) {
                let mut ring: Vec<Point> = ring.into_iter().map(Point::from).collect();
                if (signed_area(&ring) < 0.0) != is_hole {
                    ring.reverse();
                }
                rings.push(ring);
            }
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

    /// How far inside `p` is; 0 outside and on the boundary.
    pub fn depth(&self, p: Point) -> f64 {
        if !self.bounds.contains(p) {
            return 0.0;
        }
        let mut winding = 0;
        for side in self.sides.near(Bounds::of([p, Point::new(self.bounds.max.x, p.y)])) {
            let turn = orientation(side.from, side.to, p);
            if turn == 0.0 && Bounds::of([side.from, side.to]).contains(p) {
                return 0.0;
            }
            match (side.from.y <= p.y, side.to.y <= p.y) {
                (true, false) if turn > 0.0 => winding += 1,
                (false, true) if turn < 0.0 => winding -= 1,
                _ => {}
            }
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

/// `None` if there is anything but polygons.
fn polygons(geometry: geo_types::Geometry) -> Option<Vec<geo_types::Polygon>> {
    match geometry {
        geo_types::Geometry::Polygon(polygon) => Some(vec![polygon]),
        geo_types::Geometry::MultiPolygon(parts) => Some(parts.0),
        geo_types::Geometry::GeometryCollection(parts) => {
            Some(parts.into_iter().map(polygons).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => None,
    }
}
