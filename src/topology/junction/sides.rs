//! Keeps corners that only come near an edge on their side of it.
//!
//! An edge stays straight while the map bends, so it can sweep over a house that stands a centimetre from it. Such an
//! edge gets the foot of that corner as a vertex.

use super::edges::edges_of;
use super::necks::ON_EDGE;
use crate::error::Result;
use crate::geometry::{Affine, Curve, Point, Shape, Vertex};
use crate::host;
use crate::index::QuantileGrid;

/// An edge is taken to stray from its true image by at most this share of the distance to its nearer end.
/// Empirical: links of 0.3 m that are 70 m apart and unrelated bend edges by up to about half of it.
pub(super) const SLOPE: f64 = 0.02;

/// Calls `meet` with the position of each corner that a warp or a rounding by `margin` could bring across the edge.
pub(super) fn near(corners: &QuantileGrid, edge: &Curve, margin: f64, mut meet: impl FnMut(usize)) {
    corners.within(edge, margin + SLOPE * edge.from.distance(edge.to) / 2.0, |position| {
        let p = corners.points[position];
        if edge.distance(p) <= margin + SLOPE * p.distance(edge.from).min(p.distance(edge.to)) {
            meet(position);
        }
    });
}

/// What the warp will do.
pub struct Sidedness<'a> {
    /// Where a point will be stored; `None` if it cannot be warped.
    pub image: &'a dyn Fn(Point) -> Option<Point>,
    pub trend: &'a Affine,
    /// The step of the grid in the sources' units, or 0.
    pub step: f64,
}

impl Sidedness<'_> {
    /// The foot, moved away from its corner until rounding no longer brings that, or one beside it, onto or past it.
    pub(super) fn cleared(&self, corner: Point, foot: Point, corners: &QuantileGrid) -> Point {
        // In steps of the grid. Rounding moves each point by less than one, so beyond two the fault is a fold's.
        const STRIDE: f64 = 0.25;
        const STRIDES: u32 = 8;
        const CLEARANCE: f64 = 0.1;
        const BESIDE: f64 = 3.0;
        if self.step == 0.0 {
            return foot;
        }
        let (outward, [x, y]) = ((foot - corner) / foot.distance(corner), self.trend.axes());
        let mut images = Vec::new();
        corners.around(corner, BESIDE * self.step, |p| {
            images.extend(((p - foot).dot(outward) <= STRIDE * self.step).then(|| (self.image)(p)).flatten());
        });
        let warped = x * outward.x + y * outward.y;
        let least = CLEARANCE * self.step * warped.norm_squared();
        let is_clear =
            |p: &Point| (self.image)(*p).is_some_and(|p| images.iter().all(|&q| (p - q).dot(warped) >= least));
        (0..=STRIDES).map(|n| foot + outward * (f64::from(n) * STRIDE * self.step)).find(is_clear).unwrap_or(foot)
    }

    /// Adds the feet that the shape's straight edges need, and says whether there were any.
    pub(super) fn add_feet(&self, shape: &mut Shape, corners: &QuantileGrid, tolerance: f64) -> Result<bool> {
        let mut is_changed = false;
        shape.edit_paths(&mut |kind, path| {
            let mut added: Vec<(usize, Vertex)> = Vec::new();
            for (number, (edge, ends)) in edges_of(kind, path).enumerate().filter(|(_, edge)| edge.0.middle.is_none()) {
                let feet = self.feet(&edge, corners, tolerance);
                let (first, along) = (added.len(), |foot: Point| foot.along(ends[0].at, ends[1].at));
                added.extend(feet.into_iter().map(|foot| (number, ends[0].towards(ends[1], along(foot), foot))));
                added[first..].sort_unstable_by(|a, b| along(a.1.at).total_cmp(&along(b.1.at)));
            }
            if !added.is_empty() {
                host::admit(
                    (4 * (path.len() + added.len()) * size_of::<Vertex>()) as f64,
                    "inserting these junctions",
                )?;
                let mut added = added.into_iter().peekable();
                for (number, vertex) in std::mem::take(path).into_iter().enumerate() {
                    path.push(vertex);
                    path.extend(std::iter::from_fn(|| added.next_if(|foot| foot.0 == number).map(|foot| foot.1)));
                }
                is_changed = true;
            }
            Ok(())
        })?;
        Ok(is_changed)
    }

    /// As in Douglas and Peucker's method, the edge is divided at the corner that fares worst, until each corner
    /// keeps half of its distance. That depends on the edge and the corners alone, so both its sides agree.
    fn feet(&self, edge: &Curve, corners: &QuantileGrid, tolerance: f64) -> Vec<Point> {
        host::checkpoint();
        let mut found = Vec::new();
        near(corners, edge, 2.0 * self.step + tolerance, |position| found.push(corners.points[position]));
        let with_image = |p: Point| (self.image)(p).map(|image| [p, image]);
        let mut found: Vec<[Point; 2]> = found.into_iter().filter_map(with_image).collect();
        found.sort_unstable_by(|a, b| edge.along(a[0]).total_cmp(&edge.along(b[0])).then(a[0].order(&b[0])));
        let (mut feet, mut open) = (Vec::new(), Vec::new());
        if !found.is_empty() {
            open.extend(with_image(edge.from).zip(with_image(edge.to)).map(|(from, to)| (from, to, &found[..])));
        }
        let area_scale = self.trend.determinant();
        while let Some((from, to, found)) = open.pop() {
            host::checkpoint();
            let (run, warped_run) = (to[0] - from[0], to[1] - from[1]);
            let foot_of = |p: Point| from[0].lerp(to[0], p.along(from[0], to[0]));
            let shortfall = |(index, &[p, image]): (usize, &[Point; 2])| {
                // Twice the areas of the triangle with the edge, which are as the distances from it.
                let (before, after) = (run.cross(p - from[0]), warped_run.cross(image - from[1]) / area_scale);
                let is_inside = [from[0], to[0]].iter().all(|end| end.distance(foot_of(p)) > tolerance);
                let is_off = before.abs() > ON_EDGE * tolerance * run.norm();
                let shortfall = before.abs() / 2.0 - after * before.signum();
                (is_inside && is_off && shortfall > 0.0).then_some((shortfall, index))
            };
            let worst = found.iter().enumerate().filter_map(shortfall).max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, index)) = worst else { continue };
            let Some(foot) = with_image(self.cleared(found[index][0], foot_of(found[index][0]), corners)) else {
                continue;
            };
            feet.push(foot[0]);
            open.extend([(from, foot, &found[..index]), (foot, to, &found[index + 1..])]);
        }
        feet
    }
}
