//! The rings around an area, for exact questions about points and segments.

use super::winding_step;
use crate::geometry::{Bounds, Point, orientation};
use crate::index::BoxIndex;
use std::cell::OnceCell;
use std::ops::Range;

/// The edges in a run. It bears only on speed.
const RUN: usize = 8;

/// What two segments have in common.
#[derive(Clone, Copy, PartialEq)]
pub enum Meeting {
    Apart,
    /// One point, which is an end of one of them.
    Touch(Point),
    CrossOrOverlap,
}

/// Either segment may have no length.
pub fn meeting([a, b]: [Point; 2], [c, d]: [Point; 2]) -> Meeting {
    let sides = [orientation(a, b, c), orientation(a, b, d), orientation(c, d, a), orientation(c, d, b)];
    let is_one_side = |ends: &[f64]| ends.iter().all(|&side| side > 0.0) || ends.iter().all(|&side| side < 0.0);
    if sides.chunks(2).any(is_one_side) {
        return Meeting::Apart;
    }
    if sides != [0.0; 4] {
        return sides
            .iter()
            .position(|&side| side == 0.0)
            .map_or(Meeting::CrossOrOverlap, |end| Meeting::Touch([c, d, a, b][end]));
    }
    let sorted = |p: Point, q: Point| if p.order(&q).is_le() { [p, q] } else { [q, p] };
    let ([a, b], [c, d]) = (sorted(a, b), sorted(c, d));
    let (start, end) = (sorted(a, c)[1], sorted(b, d)[0]);
    match start.order(&end) {
        std::cmp::Ordering::Less => Meeting::CrossOrOverlap,
        std::cmp::Ordering::Equal => Meeting::Touch(start),
        std::cmp::Ordering::Greater => Meeting::Apart,
    }
}

pub struct Boundary {
    pub edges: Vec<[Point; 2]>,
    pub bounds: Bounds,
    index: OnceCell<BoxIndex>,
}

impl Boundary {
    /// An edge, its box in an index, and its key while that is sorted.
    pub const BYTES_PER_EDGE: usize = 112;

    /// Leaves out repeated vertices, and closes a ring that is open.
    pub fn new<R: Iterator<Item = Point> + Clone>(rings: impl IntoIterator<Item = R>) -> Self {
        let around = |ring: R| ring.clone().zip(ring.cycle().skip(1)).map(<[Point; 2]>::from);
        let edges: Vec<[Point; 2]> = rings.into_iter().flat_map(around).filter(|edge| edge[0] != edge[1]).collect();
        Self { bounds: Bounds::of(edges.iter().map(|edge| edge[0])), edges, index: OnceCell::new() }
    }

    /// The edges in runs, each with its box. Edges that follow each other lie together, so an index needs only the runs.
    pub fn runs(&self) -> impl Iterator<Item = (Range<usize>, Bounds)> {
        (0..self.edges.len().div_ceil(RUN)).map(|run| (self.run(run), self.bounds_of(run)))
    }

    fn run(&self, number: usize) -> Range<usize> {
        number * RUN..self.edges.len().min((number + 1) * RUN)
    }

    fn bounds_of(&self, run: usize) -> Bounds {
        Bounds::of(self.edges[self.run(run)].as_flattened().iter().copied())
    }

    fn near(&self, area: Bounds) -> impl Iterator<Item = usize> {
        let index = || BoxIndex::new(0..self.edges.len().div_ceil(RUN), |run| self.bounds_of(run));
        let edges = self.index.get_or_init(index).overlapping(area).flat_map(|run| self.run(run));
        edges.filter(move |&edge| Bounds::of(self.edges[edge]).intersects(&area))
    }

    /// The edges that have a point in common with a segment.
    pub fn met_by(&self, segment: [Point; 2]) -> impl Iterator<Item = usize> {
        self.near(Bounds::of(segment)).filter(move |&edge| meeting(self.edges[edge], segment) != Meeting::Apart)
    }

    /// By the even-odd rule. A point on an edge may count either way.
    pub fn encloses(&self, p: Point) -> bool {
        let ray = || self.near(Bounds::of([p, Point::new(self.bounds.max.x, p.y)])).map(|edge| self.edges[edge]);
        self.bounds.contains(p) && ray().filter(|&[from, to]| winding_step(p, from, to) != 0).count() % 2 == 1
    }
}
