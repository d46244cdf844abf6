//! Nearest-neighbour search among fixed points, in an implicit k-d tree.
//!
//! Unlike an R-tree's bulk load, building it can be cancelled, and ties go
//! to the lower index, so an answer depends on the points alone.

use crate::geometry::{Bounds, Point};
use crate::host;

/// Scanning this many points costs no more than descending further.
const LEAF: usize = 12;

#[derive(Clone, Copy)]
struct KdNode {
    at: Point,
    index: u32,
    /// At the middle of a range: whether the range is split in x.
    splits_x: bool,
}

/// The points must be finite, and fewer than 2³².
pub struct PointIndex {
    entries: Vec<KdNode>,
}

impl PointIndex {
    pub const BYTES_PER_POINT: usize = size_of::<KdNode>();

    pub fn new(points: &[Point]) -> Self {
        Self::of(points.iter().copied())
    }

    pub fn of(points: impl IntoIterator<Item = Point>) -> Self {
        let mut entries: Vec<_> = (0..).zip(points).map(|(index, at)| KdNode { at, index, splits_x: true }).collect();
        arrange(&mut entries);
        Self { entries }
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.entries.as_slice())
    }

    /// The nearest point no further than `radius`.
    pub fn nearest_within(&self, p: Point, radius: f64) -> Option<usize> {
        let mut best = (radius * radius, u32::MAX);
        search(&self.entries, p, best.0, &mut |distance_squared, index| {
            if (distance_squared, index) < best {
                best = (distance_squared, index);
            }
            best.0
        });
        (best.1 != u32::MAX).then_some(best.1 as usize)
    }

    pub fn nearest(&self, p: Point) -> Option<usize> {
        self.nearest_within(p, f64::INFINITY)
    }

    /// The `count` nearest points, nearest first.
    pub fn neighbours(&self, p: Point, count: usize) -> Vec<usize> {
        self.neighbours_within(p, f64::INFINITY, count)
    }

    /// The same, no further than `radius`.
    pub fn neighbours_within(&self, p: Point, radius: f64, count: usize) -> Vec<usize> {
        let mut found: Vec<(f64, u32)> = Vec::with_capacity(count.min(self.entries.len()) + 1);
        search(&self.entries, p, radius * radius, &mut |distance_squared, index| {
            let candidate = (distance_squared, index);
            found.insert(found.partition_point(|&other| other < candidate), candidate);
            found.truncate(count);
            found.last().filter(|_| found.len() == count).map_or(radius * radius, |last| last.0)
        });
        found.into_iter().map(|(_, index)| index as usize).collect()
    }

    /// Visits the points no further than `radius`, in no particular order.
    pub fn for_each_within(&self, p: Point, radius: f64, mut visit: impl FnMut(usize)) {
        search(&self.entries, p, radius * radius, &mut |_, index| {
            visit(index as usize);
            radius * radius
        });
    }
}

fn arrange(entries: &mut [KdNode]) {
    if entries.len() <= LEAF {
        return;
    }
    host::checkpoint();
    let size = Bounds::of(entries.iter().map(|entry| entry.at)).size();
    let splits_x = size.x >= size.y;
    let along = |entry: &KdNode| if splits_x { entry.at.x } else { entry.at.y };
    let (low, middle, high) = entries.select_nth_unstable_by(entries.len() / 2, |a, b| along(a).total_cmp(&along(b)));
    middle.splits_x = splits_x;
    arrange(low);
    arrange(high);
}

/// Offers each point within the squared distance `reach` to `visit`, which returns the new reach.
fn search(entries: &[KdNode], p: Point, mut reach: f64, visit: &mut impl FnMut(f64, u32) -> f64) -> f64 {
    let offer = |entry: &KdNode, reach: f64, visit: &mut dyn FnMut(f64, u32) -> f64| {
        let distance_squared = (entry.at - p).norm_squared();
        if distance_squared <= reach { visit(distance_squared, entry.index) } else { reach }
    };
    if entries.len() <= LEAF {
        return entries.iter().fold(reach, |reach, entry| offer(entry, reach, visit));
    }
    let half = entries.len() / 2;
    let (low, middle, high) = (&entries[..half], &entries[half], &entries[half + 1..]);
    let gap = if middle.splits_x { p.x - middle.at.x } else { p.y - middle.at.y };
    let (near, far) = if gap < 0.0 { (low, high) } else { (high, low) };
    reach = search(near, p, reach, visit);
    if gap * gap <= reach {
        reach = offer(middle, reach, visit);
        reach = search(far, p, reach, visit);
    }
    reach
}
