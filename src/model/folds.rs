//! Where a model turns the plane over.
//!
//! A linear mesh is judged triangle by triangle. Any other field is sampled on a quadtree, as fine
//! as the controls are dense, and finer where the cells' images shrink.

use super::{Body, Landing, Model};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::mesh::corners;
use crate::methods::tin::{Outside, Tin};

/// The search covers the controls' box and this share of its extent around it.
const MARGIN: f64 = 0.1;
/// Even a net of three controls is sampled this many times across.
const MIN_CELLS_ACROSS: f64 = 32.0;
/// A doubtful cell is halved this many more times, which traces a fold to 3% of the controls' spacing.
const REFINEMENTS: usize = 5;
/// A cell is in doubt if a corner keeps less than this share of the area that the trend, or its best corner, gives.
const DOUBT: f64 = 0.5;
/// A polygon of the result, and what is made of it.
const BYTES_PER_FOLD: usize = 600;

/// A convex polygon, in the model's source coordinates.
pub type Fold = Vec<Point>;

impl Model {
    pub fn folds(&self) -> Result<Vec<Fold>> {
        let surroundings = |bounds: Bounds| bounds.grown(MARGIN * bounds.extent());
        let (region, area_ratio) = match &self.body {
            Body::Inverse(inverse) => return Ok(inverse.overlaps.iter().map(|triangle| triangle.to_vec()).collect()),
            Body::Confined(confined) => (confined.area.bounds, 1.0),
            Body::Fitted(fit) => match fit.field.mesh().filter(|mesh| mesh.is_linear()) {
                Some(mesh) => return mesh_folds(mesh, &fit.controls, MARGIN * fit.controls.bounds().extent()),
                None => (surroundings(fit.controls.bounds()), self.trend().determinant()),
            },
        };
        let mut search = Search { model: self, region, area_ratio, found: Vec::new() };
        let root = Bounds { min: region.min, max: region.min + Point::new(1.0, 1.0) * region.extent() };
        if region.extent() > 0.0 {
            search.visit(root, search.images(root.corners()), REFINEMENTS)?;
        }
        Ok(search.found)
    }
}

fn mesh_folds(mesh: &Tin, controls: &Controls, margin: f64) -> Result<Vec<Fold>> {
    let Controls { sources, targets, .. } = controls;
    host::admit((mesh.flipped().count() * BYTES_PER_FOLD) as f64, "listing these folds")?;
    let mut folds: Vec<Fold> = mesh.flipped().map(|triangle| corners(sources, triangle).to_vec()).collect();
    if mesh.outside != Outside::Extend {
        return Ok(folds);
    }
    // The strip that a side of the border casts outwards is affine too.
    for ([from, to], _) in mesh.locator().border() {
        let (a, b) = (sources[from as usize], sources[to as usize]);
        let outwards = (a - b).perpendicular() * (margin / a.distance(b));
        let [x, y] = mesh.trend.axes();
        let along = targets[to as usize] - targets[from as usize];
        if (x * outwards.x + y * outwards.y).cross(along) * mesh.trend.determinant() <= 0.0 {
            folds.push(vec![b, a, a + outwards, b + outwards]);
        }
    }
    Ok(folds)
}

struct Search<'a> {
    model: &'a Model,
    region: Bounds,
    /// What the trend does to an area, with its sign.
    area_ratio: f64,
    found: Vec<Fold>,
}

impl Search<'_> {
    /// NaN where the model is not defined: beyond a horizon, or outside a mesh that refuses.
    fn images<const N: usize>(&self, points: [Point; N]) -> [Point; N] {
        let mut images = points;
        if self.model.map(&mut images, Landing::Free).is_ok() {
            return images;
        }
        points.map(|p| self.model.image(p, Landing::Free).unwrap_or(Point::new(f64::NAN, f64::NAN)))
    }

    /// Returns whether the whole cell is folded.
    fn visit(&mut self, cell: Bounds, images: [Point; 4], refinements: usize) -> Result<bool> {
        if cell.min.x > self.region.max.x || cell.min.y > self.region.max.y {
            return Ok(false);
        }
        let (side, centre) = (cell.extent(), cell.centre());
        let is_coarse = side * MIN_CELLS_ACROSS > self.region.extent()
            || (refinements == REFINEMENTS && side > self.model.grain(centre).size);
        // Below this a cell's area is lost in the rounding of its corners.
        let is_tiny = side < 1e5 * f64::EPSILON * centre.norm();
        if !is_coarse || is_tiny {
            let turn = |corner: usize| {
                (images[(corner + 1) % 4] - images[corner]).cross(images[(corner + 3) % 4] - images[corner])
            };
            let ratios = [0, 1, 2, 3].map(|corner| turn(corner) / (side * side * self.area_ratio));
            let (least, most) =
                (ratios.into_iter().fold(f64::MAX, f64::min), ratios.into_iter().fold(f64::MIN, f64::max));
            if ratios.iter().any(|ratio| !ratio.is_finite()) || least > DOUBT * most.max(DOUBT) {
                return Ok(false);
            }
            if most < 0.0 || refinements == 0 || is_tiny {
                return if least + most < 0.0 { self.keep(cell) } else { Ok(false) };
            }
        }
        let corners = cell.corners();
        let between = |corner: usize| (corners[corner] + corners[(corner + 1) % 4]) * 0.5;
        let [south, east, north, west, middle] = self.images([between(0), between(1), between(2), between(3), centre]);
        let quarters = [
            [images[0], south, middle, west],
            [south, images[1], east, middle],
            [middle, east, images[2], north],
            [west, middle, north, images[3]],
        ];
        let (before, mut is_whole) = (self.found.len(), true);
        for (corner, images) in corners.into_iter().zip(quarters) {
            is_whole &= self.visit(Bounds::of([corner, centre]), images, refinements - usize::from(!is_coarse))?;
        }
        if is_whole && !is_coarse {
            self.found.truncate(before);
            return self.keep(cell);
        }
        Ok(false)
    }

    fn keep(&mut self, cell: Bounds) -> Result<bool> {
        if self.found.len().is_power_of_two() {
            host::admit((2 * self.found.len() * BYTES_PER_FOLD) as f64, "listing these folds")?;
        }
        self.found.push(cell.corners().to_vec());
        Ok(true)
    }
}
