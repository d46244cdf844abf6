//! Finds the corners that touch a batch of geometries.

use super::arcs::{self, ArcIndex};
use crate::error::{Code, Error, Result};
use crate::geometry::{Bounds, Curve, Kind, Point, Shape, Vertex, all_in_range};
use crate::host::{self, Budget};
use crate::index::{QuantileGrid, sort};

/// The vertices that may lie on an edge, and the arcs that may lend a middle to another.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Candidates {
    pub(super) points: Vec<Point>,
    pub(super) arcs: Vec<[Point; 3]>,
}

impl Candidates {
    /// In pieces of at most `size` points or arcs. Each is from one place, even within a large geometry.
    pub fn blocks(&self, size: usize) -> impl Iterator<Item = Self> {
        let points = self.points.chunks(size).map(|points| Self { points: points.to_vec(), arcs: Vec::new() });
        points.chain(self.arcs.chunks(size).map(|arcs| Self { points: Vec::new(), arcs: arcs.to_vec() }))
    }

    /// Puts the next block back.
    pub fn append(&mut self, block: &Self) {
        self.points.extend_from_slice(&block.points);
        self.arcs.extend_from_slice(&block.arcs);
    }

    pub fn bounds(&self) -> Bounds {
        let arcs = self.arcs.iter().map(|&arc| Curve::through(arc).bounds());
        Bounds::of(self.points.iter().copied().chain(arcs.flat_map(|bounds| [bounds.min, bounds.max])))
    }

    /// The number of points as a `u64`, then x and y of each point and of each arc's three vertices,
    /// all little-endian. Unfinished jobs keep these bytes, so later releases must go on reading them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let pairs = self.points.iter().chain(self.arcs.as_flattened()).map(|p| p.to_array().map(f64::to_le_bytes));
        [&(self.points.len() as u64).to_le_bytes(), pairs.collect::<Vec<_>>().as_flattened().as_flattened()].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        host::admit(3.0 * bytes.len() as f64, "reading these junctions")?;
        let read = || {
            let (count, numbers) = bytes.split_first_chunk()?;
            let (numbers, []) = numbers.as_chunks() else { return None };
            let (pairs, []) = numbers.as_chunks() else { return None };
            let mut points: Vec<Point> =
                pairs.iter().map(|&[x, y]| Point::new(f64::from_le_bytes(x), f64::from_le_bytes(y))).collect();
            let is_sound = all_in_range(&points);
            let count = usize::try_from(u64::from_le_bytes(*count)).ok()?;
            let (arcs, []) = points.get(count..)?.as_chunks() else { return None };
            let arcs = arcs.to_vec();
            points.truncate(count);
            is_sound.then_some(Self { points, arcs })
        };
        read().ok_or_else(|| Error::new(Code::Damaged, "the junctions of this job are damaged"))
    }
}

/// The corners of some geometries, and which of them are joined by straight edges.
#[derive(Default)]
pub struct Outline {
    pub corners: Candidates,
    /// For each corner, 1 if a straight edge leads to the next.
    pub joins: Vec<u8>,
}

impl Outline {
    pub fn add(&mut self, shape: &Shape) -> Result<()> {
        let mut result = Ok(());
        shape.for_each_path(&mut |kind, path| {
            host::checkpoint();
            if let Some(stray) = path.iter().find(|vertex| !vertex.at.is_in_range()) {
                result = stray.at.checked("vertex").map(drop);
                return;
            }
            let is_round = kind == Kind::CircularString;
            self.corners.points.extend(path.iter().step_by(if is_round { 2 } else { 1 }).map(|vertex| vertex.at));
            self.joins.resize(self.corners.points.len(), u8::from(!is_round));
            if let Some(last) = self.joins.last_mut() {
                *last = 0;
            }
            if is_round {
                let edges = edges_of(kind, path).map(|(edge, _)| edge);
                self.corners.arcs.extend(edges.filter_map(|edge| Some([edge.from, edge.middle?, edge.to])));
            }
        });
        result
    }
}

/// The edges of a path that can take more vertices, each with its own two or three.
pub(super) fn edges_of(kind: Kind, path: &[Vertex]) -> impl Iterator<Item = (Curve, &[Vertex])> {
    let step = if kind == Kind::CircularString { 2 } else { 1 };
    let path = if kind == Kind::Triangle { &[] } else { path };
    path.windows(step + 1).step_by(step).map(move |vertices| {
        (Curve::new(vertices[0].at, (step == 2).then(|| vertices[1].at), vertices[step].at), vertices)
    })
}

/// Collects, from any number of other batches, the corners and arcs that touch one batch.
pub struct Finder {
    outline: Outline,
    tolerance: f64,
    reach: Bounds,
    arcs: ArcIndex,
    /// Corners within reach, which wait to be searched together.
    waiting: Vec<Point>,
    /// Corners seen lately, by hash. Most come several times, and close together.
    recent: Box<[Point; RECENT]>,
    found: Candidates,
    budget: Budget,
}

/// In an outline, in a list that doubles, and in the grid.
const BYTES_PER_CORNER: usize = 3 * size_of::<Point>() + QuantileGrid::BYTES_PER_POINT;
const RECENT: usize = 1 << 11;

impl Finder {
    /// It starts with the batch's own corners.
    pub fn new(outline: Outline, tolerance: f64) -> Result<Self> {
        let own = &outline.corners;
        let mut budget = Budget::new("finding the junctions of these geometries");
        budget.add(own.arcs.len(), ArcIndex::BYTES_PER_ARC)?;
        budget.check(own.points.len(), BYTES_PER_CORNER)?;
        let has_edges = !own.arcs.is_empty() || outline.joins.contains(&1);
        let reach = if has_edges { own.bounds().grown(2.0 * tolerance) } else { Bounds::EMPTY };
        let (mut waiting, mut recent) = (Vec::new(), Box::new([Point::new(f64::NAN, f64::NAN); RECENT]));
        enlist(&own.points, reach, &mut recent, &mut waiting);
        let (arcs, found) =
            (ArcIndex::new(&own.arcs, tolerance), Candidates { points: Vec::new(), arcs: own.arcs.clone() });
        Ok(Self { outline, tolerance, reach, arcs, waiting, recent, found, budget })
    }

    /// Corners and arcs outside this box are of no interest. It is empty if there are no edges.
    pub fn reach(&self) -> Bounds {
        self.reach
    }

    /// Takes what touches the batch.
    pub fn offer(&mut self, other: &Candidates) -> Result<()> {
        host::checkpoint();
        // 4 MB, or several times the usual batch.
        const MOST_WAITING: usize = 1 << 18;
        let count = self.waiting.len() + other.points.len() + self.found.points.len() + 3 * self.found.arcs.len();
        self.budget.check(count, BYTES_PER_CORNER)?;
        enlist(&other.points, self.reach, &mut self.recent, &mut self.waiting);
        self.found.arcs.extend(other.arcs.iter().filter(|&&arc| self.arcs.is_near(arc)));
        if self.waiting.len() > MOST_WAITING {
            self.search();
        }
        Ok(())
    }

    fn search(&mut self) {
        let grid = QuantileGrid::new(&self.waiting, self.tolerance);
        self.waiting.clear();
        let mut is_met = vec![false; grid.points.len()];
        let Outline { corners, joins } = &self.outline;
        let joined = corners.points.windows(2).zip(joins).filter(|&(_, &join)| join == 1);
        // In a coverage each edge comes twice.
        let mut recent = vec![[Point::new(f64::NAN, f64::NAN); 2]; RECENT];
        let straight = joined.map(|(ends, _)| Curve::new(ends[0], None, ends[1])).filter(|edge| {
            let ends = [edge.from, edge.to];
            std::mem::replace(&mut recent[slot(edge.from + edge.to)], ends) != ends
        });
        let round = corners.arcs.iter().map(|&arc| Curve::through(arc));
        straight.chain(round).for_each(|edge| {
            host::checkpoint();
            grid.on(&edge, |position| is_met[position] = true);
        });
        self.found.points.extend(grid.points.into_iter().zip(is_met).filter_map(|(p, is_met)| is_met.then_some(p)));
    }

    pub fn finish(mut self) -> Candidates {
        self.search();
        let Candidates { mut points, mut arcs } = self.found;
        // Adding 0 turns −0 into 0, so that it does not matter which of the two was met first.
        points.iter_mut().chain(arcs.as_flattened_mut()).for_each(|p| *p += Point::ZERO);
        sort(&mut points, Point::order);
        points.dedup();
        sort(&mut arcs, arcs::order);
        arcs.dedup();
        Candidates { points, arcs }
    }
}

/// Adds the points within reach to `list`, less most repeats. It has no branch to mispredict.
fn enlist(points: &[Point], reach: Bounds, recent: &mut [Point; RECENT], list: &mut Vec<Point>) {
    let mut length = list.len();
    list.extend_from_slice(points);
    for &p in points {
        let last = std::mem::replace(&mut recent[slot(p)], p);
        list[length] = p;
        length += usize::from(reach.contains(p) & ((last.x != p.x) | (last.y != p.y)));
    }
    list.truncate(length);
}

/// A hash below [`RECENT`].
#[inline]
fn slot(p: Point) -> usize {
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    ((p.x.to_bits() ^ p.y.to_bits().rotate_right(32)).wrapping_mul(GOLDEN) >> (u64::BITS - RECENT.ilog2())) as usize
}
