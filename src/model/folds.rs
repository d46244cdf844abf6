//! Where a model turns the plane over.
//!
//! A linear mesh is judged triangle by triangle. Any other field is sampled on a quadtree, as fine
//! as the controls are dense, and finer where the cells' images shrink.
//! Its shares and counts are empirical, and held to the folds of generated nets with crossed links.

use super::{Amended, Body, Model};
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::sort;
use crate::mesh::corners;

/// The search covers the controls' box and this share of its extent around it.
const MARGIN: f64 = 0.1;
/// Even a net of three controls is sampled this many times across.
const MIN_CELLS_ACROSS: f64 = 32.0;
/// A doubtful cell is halved this many more times, which traces a fold to 3% of the controls' spacing.
const REFINEMENTS: usize = 5;
/// A cell is in doubt if a corner keeps less than this share of the area that the trend, or its best corner, gives.
const DOUBT: f64 = 0.5;
/// A triangle narrower than this share of its length could hide a fold from the quadtree.
const SLIVER: f64 = 0.2;
/// But not if its corners follow the trend to this share of their distances. It takes a strain of 1 to fold.
const CALM: f64 = 0.1;
/// A polygon of the result, and what is made of it.
const BYTES_PER_FOLD: usize = 600;

/// A small convex polygon of the source that is turned over.
pub struct Fold {
    pub source: Vec<Point>,
    /// A convex polygon that covers its image: exactly for a linear mesh, and otherwise with room to spare.
    pub image: Vec<Point>,
    /// False for a piece that is mostly upright: a cell on the rim of a fold, or the box around a cusp's lobe.
    pub is_mostly_turned: bool,
}

impl Model {
    /// Convex polygons that together make the folds, in the model's source coordinates.
    pub fn folds(&self) -> Result<Vec<Vec<Point>>> {
        if let Body::Inverse(inverse) = &self.body {
            return Ok(inverse.overlaps[..inverse.turned].iter().map(|triangle| triangle.to_vec()).collect());
        }
        let turned = self.find_folds()?.into_iter().filter(|fold| fold.is_mostly_turned).map(|fold| fold.source);
        let bounds = |piece: &Vec<Point>| Bounds::of(piece.iter().copied());
        let (cells, others): (Vec<_>, Vec<_>) = turned.partition(|piece| *piece == bounds(piece).corners());
        let strips = joined(cells.iter().map(bounds).collect());
        Ok(others.into_iter().chain(strips.into_iter().map(|strip| strip.corners().to_vec())).collect())
    }

    pub(super) fn find_folds(&self) -> Result<Vec<Fold>> {
        let net = Bounds::of(self.ends().0.iter().copied());
        let margin = MARGIN * net.extent();
        let (region, area_ratio) =
            self.confined_to().map_or((net.grown(margin), self.trend().determinant()), |area| (area, 1.0));
        let mut search = FoldSearch { model: self, region, area_ratio, found: Vec::new() };
        if self.is_plain() && self.fit().field.is_global() {
            // A formula need not follow the controls' trend: a translation of a mirrored net is upright.
            let step = net.extent() / MIN_CELLS_ACROSS;
            search.area_ratio = search.square_area(self.trend().origin, step) / (step * step);
        }
        let mesh = self.fit().field.mesh();
        if let Some(mesh) = mesh.filter(|_| self.is_plain()) {
            // The strip that each side of a mesh's border casts outwards is affine too.
            mesh.flipped_strips(margin, search.area_ratio).iter().try_for_each(|strip| search.keep_flat(strip))?;
            if mesh.is_linear() {
                mesh.flipped()
                    .into_iter()
                    .try_for_each(|triangle| search.keep_flat(&corners(self.ends().0, triangle)))?;
                return Ok(search.found);
            }
        }
        for &triangle in mesh.map_or(&[][..], |mesh| mesh.solid()) {
            host::checkpoint();
            search.sliver(corners(self.ends().0, triangle), corners(self.ends().1, triangle))?;
        }
        for Amended { base, correction, .. } in
            self.amendments().filter(|own| own.base.is_inverted() == self.is_inverted())
        {
            correction
                .steep_triangles(base)
                .try_for_each(|triangle| search.parts(corners(&correction.nodes, triangle)))?;
        }
        if mesh.is_none() && !self.fit().field.is_global() {
            self.ends().0.iter().try_for_each(|&control| search.cusp(control))?;
        }
        let root = Bounds { min: region.min, max: region.min + Point::new(1.0, 1.0) * region.extent() };
        if region.extent() > 0.0 {
            search.visit(root, self.images(root.corners()), REFINEMENTS)?;
        }
        Ok(search.found)
    }
}

struct FoldSearch<'a> {
    model: &'a Model,
    region: Bounds,
    /// What the trend does to an area, with its sign.
    area_ratio: f64,
    found: Vec<Fold>,
}

impl FoldSearch<'_> {
    /// The signed area of the image of a small square.
    fn square_area(&self, corner: Point, side: f64) -> f64 {
        let [here, east, north] =
            self.model.images([corner, corner + Point::new(side, 0.0), corner + Point::new(0.0, side)]);
        (east - here).cross(north - here)
    }

    fn sliver(&mut self, triangle: [Point; 3], targets: [Point; 3]) -> Result<()> {
        let ((length, width), axes) = (length_and_width(triangle), self.model.trend().axes());
        let sides = [1, 2].map(|corner| triangle[corner] - triangle[0]);
        let strays = [1, 2].map(|corner| (targets[corner] - targets[0]).in_axes(axes) - sides[corner - 1]);
        let strain = |step: Point| strays[0] * step.in_axes(sides).x + strays[1] * step.in_axes(sides).y;
        let is_calm = strain(Point::new(1.0, 0.0)).norm() + strain(Point::new(0.0, 1.0)).norm() < CALM;
        if width > SLIVER * length || is_calm { Ok(()) } else { self.parts(triangle) }
    }

    /// Tests the slope in each of the small triangles that one divides into.
    fn parts(&mut self, [a, b, c]: [Point; 3]) -> Result<()> {
        const PARTS: u32 = 6;
        let step = length_and_width([a, b, c]).1 / f64::from(10 * PARTS);
        if is_lost_in_rounding(step, a) {
            return Ok(());
        }
        let node = |(i, j): (u32, u32)| a + ((b - a) * f64::from(i) + (c - a) * f64::from(j)) / f64::from(PARTS);
        for (i, j) in (0..PARTS).flat_map(|i| (0..PARTS - i).map(move |j| (i, j))) {
            for apex in [(i, j), (i + 1, j + 1)].into_iter().filter(|apex| apex.0 + apex.1 <= PARTS) {
                let part = [apex, (i + 1, j), (i, j + 1)].map(node);
                let centre = (part[0] + part[1] + part[2]) / 3.0;
                if self.square_area(centre, step) * self.area_ratio < 0.0 {
                    // The fold may reach into the parts around it, whose centres are upright.
                    let wider = self.model.images(part.map(|corner| centre.lerp(corner, 3.0)));
                    let cover = Bounds::of(wider.into_iter().chain(self.model.images(part)));
                    self.keep(&part, &cover.corners(), true)?;
                }
            }
        }
        Ok(())
    }

    /// A variogram with an exponent below 1 rises from each control with an infinite slope, and so folds
    /// a tiny lobe on one side of it. The quadtree would need dozens of levels to see that.
    fn cusp(&mut self, control: Point) -> Result<()> {
        let axes = self.model.trend().axes();
        let smallest = 256.0 * f64::EPSILON * control.norm().max(self.region.extent());
        let step = Point::new(smallest, 0.0);
        let [tip, east, west] = self.model.images([control, control + step, control - step]);
        let rise = ((east - tip) + (west - tip)).in_axes(axes) / 2.0;
        if !(smallest..f64::INFINITY).contains(&rise.norm()) {
            return Ok(());
        }
        // On the side away from the rise, the image first runs backwards, and then turns round.
        let (ahead, limit) = (rise / rise.norm(), self.model.feature_size(control).size);
        let lead = |distance: f64| (self.model.images([control - ahead * distance])[0] - tip).in_axes(axes).dot(ahead);
        let (mut length, mut farthest) = (smallest, lead(smallest));
        while length < limit {
            length *= 2.0;
            let next = lead(length);
            if next.partial_cmp(&farthest).is_none_or(std::cmp::Ordering::is_le) {
                break;
            }
            farthest = next;
        }
        // The lobe is shorter than `length`, and narrower than it is long.
        let strip = |from: f64, to: f64| {
            [(from, -0.5), (to, -0.5), (to, 0.5), (from, 0.5)]
                .map(|(along, across)| ahead * along + ahead.perpendicular() * (across * length))
        };
        let image = strip(0.0, 1.1 * farthest + length).map(|offset| tip + axes[0] * offset.x + axes[1] * offset.y);
        self.keep(&strip(-length, 0.0).map(|offset| control + offset), &image, false)
    }

    fn visit(&mut self, cell: Bounds, images: [Point; 4], refinements: usize) -> Result<()> {
        // A cell that is turned over whole is still halved this often, so that its cover is tight.
        const TIGHTENINGS: usize = 2;
        if cell.min.x > self.region.max.x || cell.min.y > self.region.max.y {
            return Ok(());
        }
        let (side, centre) = (cell.extent(), cell.centre());
        let is_coarse = side * MIN_CELLS_ACROSS > self.region.extent()
            || (refinements == REFINEMENTS && side > self.model.feature_size(centre).size);
        let is_finest = refinements == 0 || is_lost_in_rounding(side, centre);
        if !is_coarse || is_finest {
            let turn = |corner: usize| {
                (images[(corner + 1) % 4] - images[corner]).cross(images[(corner + 3) % 4] - images[corner])
            };
            let ratios = [0, 1, 2, 3].map(|corner| turn(corner) / (side * side * self.area_ratio));
            let (least, most) =
                (ratios.into_iter().fold(f64::MAX, f64::min), ratios.into_iter().fold(f64::MIN, f64::max));
            if ratios.iter().any(|ratio| !ratio.is_finite())
                || least > DOUBT * most.max(DOUBT)
                || (is_finest && least > 0.0)
            {
                return Ok(());
            }
            if is_finest || (most < 0.0 && refinements + TIGHTENINGS <= REFINEMENTS) {
                // The crest of a fold lies between the corners or at a control, and its image beyond theirs.
                let kink = self.model.feature_size(centre).kink.filter(|kink| kink.distance(centre) < 3.0 * side);
                let cover = Bounds::of(images.into_iter().chain(kink.map(|kink| self.model.images([kink])[0])));
                let room = if is_finest { cover.extent() } else { 0.25 * cover.extent() };
                return self.keep(&cell.corners(), &cover.grown(room).corners(), least + most < 0.0);
            }
        }
        let corners = cell.corners();
        let between = |corner: usize| (corners[corner] + corners[(corner + 1) % 4]) * 0.5;
        let [south, east, north, west, middle] =
            self.model.images([between(0), between(1), between(2), between(3), centre]);
        let quarters = [
            [images[0], south, middle, west],
            [south, images[1], east, middle],
            [middle, east, images[2], north],
            [west, middle, north, images[3]],
        ];
        let left = refinements - usize::from(!is_coarse);
        corners
            .into_iter()
            .zip(quarters)
            .try_for_each(|(corner, images)| self.visit(Bounds::of([corner, centre]), images, left))
    }

    /// Keeps a polygon in which the model is affine.
    fn keep_flat<const N: usize>(&mut self, source: &[Point; N]) -> Result<()> {
        self.keep(source, &self.model.images(*source), true)
    }

    fn keep(&mut self, source: &[Point], image: &[Point], is_mostly_turned: bool) -> Result<()> {
        if self.found.len().is_power_of_two() {
            host::admit((2 * self.found.len() * BYTES_PER_FOLD) as f64, "listing these folds")?;
        }
        let image = image.iter().copied().filter(|corner| corner.is_in_range()).collect();
        self.found.push(Fold { source: source.to_vec(), image, is_mostly_turned });
        Ok(())
    }
}

/// Joins the boxes that share a whole side, along rows and then along columns. Uniting the pieces costs more than
/// finding them, and costs by the piece.
fn joined(mut boxes: Vec<Bounds>) -> Vec<Bounds> {
    for (along, across) in [(0, 1), (1, 0)] {
        let span = |cell: &Bounds, axis: usize| Point::new(cell.min.to_array()[axis], cell.max.to_array()[axis]);
        sort(&mut boxes, |a, b| span(a, across).order(&span(b, across)).then(span(a, along).order(&span(b, along))));
        boxes.dedup_by(|next, kept| {
            let continues = span(next, across) == span(kept, across) && span(next, along).x == span(kept, along).y;
            if continues {
                kept.max = next.max;
            }
            continues
        });
    }
    boxes
}

fn length_and_width([a, b, c]: [Point; 3]) -> (f64, f64) {
    let length = a.distance(b).max(b.distance(c)).max(c.distance(a));
    (length, (b - a).cross(c - a).abs() / length)
}

/// Whether a slope measured over that distance would have fewer than three sure digits.
fn is_lost_in_rounding(distance: f64, at: Point) -> bool {
    distance <= 1e4 * f64::EPSILON * at.norm()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_boxes_that_share_a_whole_side_are_joined() {
        let cell = |[x, y, width, height]: [i32; 4]| {
            Bounds::of([(x, y), (x + width, y + height)].map(|(x, y)| Point::new(f64::from(x), f64::from(y))))
        };
        let square = [[1, 1, 1, 1], [0, 0, 1, 1], [0, 1, 1, 1], [1, 0, 1, 1]];
        let apart = [[2, 0, 2, 3], [5, 0, 1, 1], [6, 1, 1, 1]];
        let found = joined(square.into_iter().chain(apart).map(cell).collect());
        assert!(found.into_iter().eq([[0, 0, 2, 2]].into_iter().chain(apart).map(cell)));
    }
}
