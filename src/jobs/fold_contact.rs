//! Finds the folds that a row touches. Unlike an intersection in GEOS, this is defined for invalid polygons.

use crate::error::Result;
use crate::geometry::{Bounds, Kind, Shape};
use crate::host;
use crate::index::BoxIndex;
use crate::topology::Boundary;
use std::cell::LazyCell;
use std::collections::BTreeSet;

pub struct FoldIndex {
    folds: Vec<Boundary>,
    boxes: BoxIndex,
}

fn boundary(polygon: &Shape) -> Boundary {
    Boundary::new(polygon.paths.iter().map(|ring| ring.iter().map(|vertex| vertex.at)))
}

impl FoldIndex {
    pub fn new(polygons: &[Shape]) -> Result<Self> {
        let edges: usize = polygons.iter().flat_map(|polygon| &polygon.paths).map(Vec::len).sum();
        host::admit((edges * Boundary::BYTES_PER_EDGE) as f64, "listing these folds")?;
        let folds: Vec<Boundary> = polygons.iter().map(boundary).collect();
        Ok(Self { boxes: BoxIndex::new(0..folds.len(), |fold| folds[fold].bounds), folds })
    }

    /// Adds the position of each fold that has a point in common with a shape without arcs.
    pub fn add_touched(&self, shape: &Shape, touched: &mut BTreeSet<usize>) {
        shape.parts.iter().for_each(|part| self.add_touched(part, touched));
        let bounds = Bounds::of(shape.paths.iter().flatten().map(|vertex| vertex.at));
        if self.boxes.overlapping(bounds).next().is_none() {
            return;
        }
        for path in shape.paths.iter().filter(|path| !path.is_empty()) {
            let start = path[0].at;
            touched
                .extend(self.boxes.overlapping(Bounds::of([start])).filter(|&fold| self.folds[fold].encloses(start)));
            for edge in path.windows(2).map(|ends| [ends[0].at, ends[1].at]).chain([[start; 2]]) {
                for fold in self.boxes.overlapping(Bounds::of(edge)) {
                    if !touched.contains(&fold) && self.folds[fold].met_by(edge).next().is_some() {
                        touched.insert(fold);
                    }
                }
            }
        }
        if shape.kind == Kind::Polygon {
            let own = LazyCell::new(|| boundary(shape));
            let is_inside = |fold: &usize| {
                self.folds[*fold].edges.first().is_some_and(|edge| bounds.contains(edge[0]) && own.encloses(edge[0]))
            };
            touched.extend(self.boxes.overlapping(bounds).filter(is_inside));
        }
    }
}
