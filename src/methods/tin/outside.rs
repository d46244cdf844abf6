//! What a mesh does with a point that no triangle covers.

use super::{Outside, Side, Tin};
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::index::{PointIndex, Segment, Segments};
use crate::mesh::{Blend, border, corners};

/// A point this share of a side's length off the border counts as on it. PROJ allows the same.
const BORDER_SLACK: f64 = 1e-10;

/// The border of the mesh, each side with its ends and its triangle.
pub(super) struct Rim {
    sides: Segments<([u32; 2], usize)>,
    centroids: Option<PointIndex>,
}

impl Rim {
    pub fn memory(&self) -> usize {
        self.sides.memory() + self.centroids.as_ref().map_or(0, PointIndex::memory)
    }
}

/// How a point beyond the border relates to the mesh.
enum Beyond {
    /// Its weights in a triangle whose plane is extended to it.
    Plane(Blend),
    /// The nearest point of the border.
    Foot(Blend),
}

impl Tin {
    fn rim(&self, side: Side) -> &Rim {
        self.rims[side as usize].get_or_init(|| {
            let points = self.points(side);
            let segment = |label: ([u32; 2], usize)| Segment {
                from: points[label.0[0] as usize],
                to: points[label.0[1] as usize],
                label,
            };
            let centroid = |&triangle| corners(points, triangle).into_iter().sum::<Point>() / 3.0;
            let centroids =
                (self.outside == Outside::NearestCentroid).then(|| PointIndex::of(self.triangles.iter().map(centroid)));
            Rim { sides: Segments::new(border(&self.locator().faces).map(segment).collect()), centroids }
        })
    }

    fn beyond(&self, side: Side, p: Point) -> Result<Beyond> {
        let refuse = || {
            Error::data(format!("point {p} is outside the triangulation"))
                .with_hint("Add controls around it, or build the model with {\"outside\": \"extend\"}.")
        };
        let (points, rim) = (self.points(side), self.rim(side));
        let nearest = rim.sides.nearest(p).ok_or_else(refuse)?;
        let pocket = self.pockets.behind(nearest.label.0);
        let foot = Beyond::Foot(
            pocket.map_or_else(|| Blend::on_side(points, nearest.label.0, p), |pocket| pocket.foot(points, p)),
        );
        let plane = |face: usize| Beyond::Plane(Blend::in_triangle(points, self.triangles[face], p));
        // A point on a slanting side is rounded to one side of it or the other.
        let slack = BORDER_SLACK * nearest.from.distance(nearest.to) + 4.0 * f64::EPSILON * p.norm();
        match self.outside {
            Outside::Extend => Ok(foot),
            _ if p.distance_to_segment(nearest.from, nearest.to) <= slack => Ok(foot),
            Outside::Error => Err(refuse()),
            Outside::NearestSide => Ok(plane(self.first_triangle_as_near(side, p, nearest))),
            Outside::NearestCentroid => {
                rim.centroids.as_ref().and_then(|index| index.nearest(p)).map(plane).ok_or_else(refuse)
            }
        }
    }

    /// Off a corner, every triangle at that corner is equally near. PROJ takes the first in the file.
    fn first_triangle_as_near(&self, side: Side, p: Point, nearest: &Segment<([u32; 2], usize)>) -> usize {
        let corner = match p.along(nearest.from, nearest.to) {
            0.0 => nearest.from,
            1.0 => nearest.to,
            _ => return nearest.label.1,
        };
        self.index(side).ok().and_then(|index| index.covering(corner)).unwrap_or(nearest.label.1)
    }

    pub(super) fn image_outside(&self, p: Point) -> Result<Point> {
        Ok(match self.beyond(Side::Source, p)? {
            Beyond::Plane(blend) => self.image(&blend, p),
            Beyond::Foot(foot) => self.extended(&foot, p),
        })
    }

    /// The image of a point of the border, carried on to `p` by the trend.
    pub(super) fn extended(&self, foot: &Blend, p: Point) -> Point {
        let onward = -foot.mean(|control| self.controls.sources[control] - p);
        let slope = self.trend.by_x * onward.x + self.trend.by_y * onward.y;
        p * self.trend.carry + (foot.mean(|control| self.displacement(control)) + slope)
    }

    /// The links of controls that the outside follows, each with the unit step outwards from it.
    pub(super) fn border_links(&self) -> impl Iterator<Item = ([u32; 2], Point)> {
        border(&self.locator().faces).flat_map(|(side, _)| {
            let [a, b] = side.map(|end| self.controls.sources[end as usize]);
            let chain = self.pockets.behind(side).map_or_else(|| side.to_vec(), |pocket| pocket.chain.clone());
            (1..chain.len()).map(move |link| ([chain[link - 1], chain[link]], (a - b).perpendicular() / a.distance(b)))
        })
    }

    /// `None` where the extension has no closed inverse.
    pub(super) fn origin_outside(&self, q: Point) -> Result<Option<Point>> {
        if self.outside == Outside::Extend {
            return Ok(None);
        }
        let (Beyond::Plane(blend) | Beyond::Foot(blend)) = self.beyond(Side::Target, q)?;
        Ok(Some(self.origin(&blend, q)))
    }
}
