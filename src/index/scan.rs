//! Searches that look at every point, for a question that is asked too seldom to pay for a tree.

use super::sort::distinct;
use crate::geometry::Point;
use crate::host;
use std::ops::Range;

/// The `count` nearest of the `members` of `points`, nearest first. Ties go to the lower index.
pub fn nearest_among(points: &[Point], members: Range<usize>, p: Point, count: usize) -> Vec<usize> {
    // Non-negative floats order as their bits do.
    let mut keyed: Vec<(u64, usize)> = members.map(|member| (points[member].distance(p).to_bits(), member)).collect();
    if count < keyed.len() {
        keyed.select_nth_unstable(count);
        keyed.truncate(count);
    }
    distinct(keyed).into_iter().map(|entry| entry.1).collect()
}

/// Two points nearly as far apart as any, and the one furthest from their line.
pub fn extremes(points: &[Point]) -> [usize; 3] {
    let furthest = |distance: &dyn Fn(Point) -> f64| {
        host::checkpoint();
        let distances = points.iter().map(|&point| distance(point)).enumerate();
        distances.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    };
    let first = furthest(&|point| (point - points[0]).norm_squared());
    let second = furthest(&|point| (point - points[first]).norm_squared());
    [first, second, furthest(&|point| (points[second] - points[first]).cross(point - points[first]).abs())]
}
