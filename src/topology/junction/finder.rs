//! Finds the corners that touch a batch of geometries.

use super::arcs::{self, ArcIndex};
use super::edges::edges_of;
use super::necks::{self, Neck};
use super::sides;
use crate::error::{Code, Error, Result};
use crate::geometry::{Bounds, Curve, Kind, Point, Shape, all_in_range};
use crate::host::{self, Budget};
use crate::index::{BoxIndex, QuantileGrid, sort};

/// The vertices that may lie on an edge, and the arcs that may lend a middle to another.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Candidates {
    pub(super) points: Vec<Point>,
    pub(super) arcs: Vec<[Point; 3]>,
    pub(super) necks: Vec<Neck>,
}

impl Candidates {
    /// In pieces of at most `size` points or arcs. Each is from one place, even within a large geometry.
    pub fn blocks(&self, size: usize) -> impl Iterator<Item = Self> {
        let points = self.points.chunks(size).map(|points| Self { points: points.to_vec(), ..Self::default() });
        let arcs = self.arcs.chunks(size).map(|arcs| Self { arcs: arcs.to_vec(), ..Self::default() });
        points.chain(arcs).chain(self.necks.chunks(size).map(|necks| Self { necks: necks.to_vec(), ..Self::default() }))
    }

    /// Puts the next block back.
    pub fn append(&mut self, block: &Self) {
        self.points.extend_from_slice(&block.points);
        self.arcs.extend_from_slice(&block.arcs);
        self.necks.extend_from_slice(&block.necks);
    }

    pub fn bounds(&self) -> Bounds {
        let arcs = self.arcs.iter().map(|&arc| Curve::through(arc).bounds());
        let points = self.points.iter().chain(self.necks.as_flattened()).copied();
        points.fold(Bounds::around(arcs), Bounds::including)
    }

    /// The numbers of points and of necks, each a `u32`, then x and y of the points, the necks and the arcs,
    /// all little-endian. Unfinished jobs keep these bytes, so later releases must go on reading them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let counts = [self.points.len(), self.necks.len()].map(|count| (count as u32).to_le_bytes());
        let points = self.points.iter().chain(self.necks.as_flattened()).chain(self.arcs.as_flattened());
        let pairs: Vec<_> = points.map(|p| p.to_array().map(f64::to_le_bytes)).collect();
        [counts.as_flattened(), pairs.as_flattened().as_flattened()].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        host::admit(3.0 * bytes.len() as f64, "reading these junctions")?;
        let read = || {
            let (count, rest) = bytes.split_first_chunk()?;
            let (neck_count, numbers) = rest.split_first_chunk()?;
            let (numbers, []) = numbers.as_chunks() else { return None };
            let (pairs, []) = numbers.as_chunks() else { return None };
            let mut points: Vec<Point> =
                pairs.iter().map(|&[x, y]| Point::new(f64::from_le_bytes(x), f64::from_le_bytes(y))).collect();
            let is_sound = all_in_range(&points);
            let [count, neck_count] = [count, neck_count].map(|count| u32::from_le_bytes(*count) as usize);
            let (necks, arcs) = points.get(count..)?.split_at_checked(3 * neck_count)?;
            let (arcs, []) = arcs.as_chunks() else { return None };
            let (necks, arcs) = (necks.as_chunks().0.to_vec(), arcs.to_vec());
            points.truncate(count);
            is_sound.then_some(Self { points, arcs, necks })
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

    /// The same, with the shape's necks.
    pub fn add_with_necks(&mut self, shape: &Shape, tolerance: f64) -> Result<()> {
        let first = self.corners.points.len();
        self.add(shape)?;
        self.corners.necks.extend(necks::find(shape, &self.corners.points[first..], tolerance));
        Ok(())
    }
}

/// Collects, from any number of other batches, the corners and arcs that touch one batch.
pub struct Finder {
    outline: Outline,
    tolerance: f64,
    margin: Option<f64>,
    /// Boxes around stretches of the outline. Corners outside them all are of no interest.
    stretches: Vec<Bounds>,
    index: BoxIndex,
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
/// The edges in a stretch: a few blocks of houses.
const STRETCH: usize = 512;

impl Finder {
    /// It starts with the batch's own corners. Given the `step` of the grid, or 0, it also finds what [`Sidedness`] needs.
    ///
    /// [`Sidedness`]: super::Sidedness
    pub fn new(outline: Outline, tolerance: f64, step: Option<f64>) -> Result<Self> {
        // Twice what `Sidedness` asks for, since junctions bend an edge by up to that much before it looks.
        let margin = step.map(|step| 4.0 * step + 2.0 * tolerance);
        let own = &outline.corners;
        let mut budget = Budget::new("finding the junctions of these geometries");
        budget.add(own.arcs.len(), ArcIndex::BYTES_PER_ARC)?;
        budget.check(own.points.len(), BYTES_PER_CORNER)?;
        let has_edges = !own.arcs.is_empty() || outline.joins.contains(&1);
        let stray = margin.map_or(0.0, |margin| margin + sides::SLOPE * own.bounds().extent());
        let stretch = |first: usize| Bounds::of(own.points[first..].iter().copied().take(STRETCH + 1));
        let straight = (0..if has_edges { own.points.len() } else { 0 }).step_by(STRETCH).map(stretch);
        let round =
            own.arcs.chunks(STRETCH).map(|arcs| Bounds::around(arcs.iter().map(|&arc| Curve::through(arc).bounds())));
        let stretches: Vec<Bounds> =
            straight.chain(round).map(|bounds| bounds.grown(2.0 * tolerance + stray)).collect();
        let index = BoxIndex::new(0..stretches.len(), |stretch| stretches[stretch]);
        let (mut waiting, mut recent) = (Vec::new(), Box::new([Point::new(f64::NAN, f64::NAN); RECENT]));
        enlist(&own.points, Bounds::around(stretches.iter().copied()), &mut recent, &mut waiting);
        let arcs = ArcIndex::new(&own.arcs, tolerance);
        let found = Candidates { points: Vec::new(), arcs: own.arcs.clone(), necks: own.necks.clone() };
        Ok(Self { outline, tolerance, margin, stretches, index, arcs, waiting, recent, found, budget })
    }

    /// A box that holds all that is of interest within `area`. It is empty if nothing is.
    pub fn reach(&self, area: Bounds) -> Bounds {
        Bounds::around(self.index.overlapping(area).map(|stretch| self.stretches[stretch]))
    }

    /// Takes what touches the batch.
    pub fn offer(&mut self, other: &Candidates) -> Result<()> {
        host::checkpoint();
        // 4 MB, or several times the usual batch.
        const MOST_WAITING: usize = 1 << 18;
        let count = self.waiting.len()
            + other.points.len()
            + self.found.points.len()
            + 3 * self.found.arcs.len()
            + 3 * self.found.necks.len();
        self.budget.check(count, BYTES_PER_CORNER)?;
        let reach = self.reach(other.bounds());
        enlist(&other.points, reach, &mut self.recent, &mut self.waiting);
        self.found.arcs.extend(other.arcs.iter().filter(|&&arc| self.arcs.is_near(arc)));
        self.found.necks.extend(other.necks.iter().filter(|neck| reach.intersects(&Bounds::of(**neck))));
        // Each search walks all the edges, so a huge geometry waits for more.
        if self.waiting.len() > MOST_WAITING.max(self.outline.corners.points.len()) {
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
            std::mem::replace(&mut recent[(edge.from + edge.to).slot(RECENT)], ends) != ends
        });
        let round = corners.arcs.iter().map(|&arc| Curve::through(arc));
        straight.chain(round).for_each(|edge| {
            host::checkpoint();
            match self.margin.filter(|_| edge.middle.is_none()) {
                Some(margin) => sides::near(&grid, &edge, margin, |position| is_met[position] = true),
                None => grid.on(&edge, |position| is_met[position] = true),
            }
        });
        self.found.points.extend(grid.points.into_iter().zip(is_met).filter_map(|(p, is_met)| is_met.then_some(p)));
    }

    pub fn finish(mut self) -> Candidates {
        self.search();
        let Candidates { mut points, mut arcs, mut necks } = self.found;
        // Adding 0 turns −0 into 0, so that it does not matter which of the two was met first.
        points
            .iter_mut()
            .chain(arcs.as_flattened_mut())
            .chain(necks.as_flattened_mut())
            .for_each(|p| *p += Point::ZERO);
        sort(&mut points, Point::order);
        points.dedup();
        sort(&mut arcs, arcs::order);
        arcs.dedup();
        sort(&mut necks, arcs::order);
        necks.dedup();
        Candidates { points, arcs, necks }
    }
}

/// Adds the points within reach to `list`, less most repeats. It has no branch to mispredict.
fn enlist(points: &[Point], reach: Bounds, recent: &mut [Point; RECENT], list: &mut Vec<Point>) {
    let mut length = list.len();
    list.extend_from_slice(points);
    for &p in points {
        let last = std::mem::replace(&mut recent[p.slot(RECENT)], p);
        list[length] = p;
        length += usize::from(reach.contains(p) & ((last.x != p.x) | (last.y != p.y)));
    }
    list.truncate(length);
}
