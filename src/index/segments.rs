//! An R*-tree of line segments: the border of a mesh or of an area.
//!
//! Stored models depend on which of two equally near segments `rstar` finds, so no other tree can stand in.

use crate::geometry::{Bounds, Point};
use crate::host;
use rstar::{AABB, PointDistance, RTree, RTreeObject};

#[derive(Clone, Copy)]
pub struct Segment<T> {
    pub from: Point,
    pub to: Point,
    pub label: T,
}

impl<T> RTreeObject for Segment<T> {
    type Envelope = AABB<[f64; 2]>;

    fn envelope(&self) -> Self::Envelope {
        // The only place where a bulk load can be cancelled.
        host::checkpoint();
        Bounds::of([self.from, self.to]).envelope()
    }
}

impl<T> PointDistance for Segment<T> {
    fn distance_2(&self, &[x, y]: &[f64; 2]) -> f64 {
        Point::new(x, y).distance_to_segment(self.from, self.to).powi(2)
    }
}

pub struct Segments<T>(RTree<Segment<T>>);

impl<T> Segments<T> {
    pub fn new(segments: Vec<Segment<T>>) -> Self {
        Self(RTree::bulk_load(segments))
    }

    /// Among equally near segments the choice depends on the list and `p` alone.
    pub fn nearest(&self, p: Point) -> Option<&Segment<T>> {
        self.0.nearest_neighbor_iter(&p.to_array()).next()
    }

    /// The segments whose boxes meet `bounds`.
    pub fn near(&self, bounds: Bounds) -> impl Iterator<Item = &Segment<T>> {
        self.0.locate_in_envelope_intersecting(&bounds.envelope())
    }

    pub fn memory(&self) -> usize {
        2 * self.0.size() * size_of::<Segment<T>>()
    }
}
