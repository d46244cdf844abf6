//! The vertices that give a path its shape, by Visvalingam and Whyatt's elimination with offsets in place of areas.
//!
//! `geo`'s version goes by area, and like its Douglas and Peucker it depends on where a ring starts.

use super::arms::unit;
use crate::geometry::Point;
use crate::host;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// cos 40°, empirical. A curve is drawn with gentler turns than this.
const GENTLE: f64 = 0.766;

/// Empirical. Along a curve, a turn is at most this many times the next.
const MAX_TURN_RATIO: f64 = 3.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bend {
    /// The path has the same shape without the vertex.
    Straight,
    /// One of several gentle turns to the same side, or the end beside one. Another drawing would have it elsewhere.
    OnCurve,
    Corner,
}

/// Visits every vertex, and the closing one of a ring once, with the vectors to the shaping vertices before and after
/// it, and its kind. A vector is zero where the path ends, or goes no further than the tolerance.
pub fn for_each_bend(path: &[Point], tolerance: f64, mut visit: impl FnMut(Point, [Point; 2], Bend)) {
    let is_ring = path.len() > 3 && path[0] == path[path.len() - 1];
    let path = &path[..path.len() - usize::from(is_ring)];
    let shaping = shaping_vertices(path, is_ring, tolerance);
    let count = shaping.len();
    let beside = |rank: usize| [(rank + count - 1) % count, (rank + 1) % count];
    let is_end = |rank: usize| !is_ring && (rank == 0 || rank == count - 1);
    // The sine of a gentle turn.
    let turn = |rank: usize| {
        let [back, on] = beside(rank).map(|other| unit(path[shaping[other]] - path[shaping[rank]]));
        (!is_end(rank) && -back.dot(on) > GENTLE).then(|| back.cross(on))
    };
    let curves = |rank: usize| {
        turn(rank)
            .is_some_and(|own| beside(rank).into_iter().filter_map(turn).any(|next| next / own * MAX_TURN_RATIO > 1.0))
    };
    for (index, &at) in path.iter().enumerate() {
        host::checkpoint();
        let (before, after) = (shaping.partition_point(|&i| i < index), shaping.partition_point(|&i| i <= index));
        let ends = [
            shaping[..before].last().or(shaping.last().filter(|_| is_ring)),
            shaping.get(after).or(shaping.first().filter(|_| is_ring)),
        ];
        let arm = |end: Option<&usize>| end.map(|&end| path[end] - at).filter(|arm| arm.norm() > tolerance);
        let bend = match after > before {
            false => Bend::Straight,
            true if curves(if is_end(before) { beside(before)[usize::from(before == 0)] } else { before }) => {
                Bend::OnCurve
            }
            true => Bend::Corner,
        };
        visit(at, ends.map(|end| arm(end).unwrap_or_default()), bend);
    }
}

/// Drops the vertex nearest to the chord of its neighbours, until none is within `tolerance`.
fn shaping_vertices(path: &[Point], is_ring: bool, tolerance: f64) -> Vec<usize> {
    let count = path.len();
    let mut neighbours: Vec<[usize; 2]> = (0..count).map(|i| [(i + count - 1) % count, (i + 1) % count]).collect();
    // Non-negative floats order as their bits do. The position settles ties.
    let entry = |index: usize, [before, after]: [usize; 2]| {
        host::checkpoint();
        let offset = path[index].distance_to_segment(path[before], path[after]);
        let is_end = !is_ring && (index == 0 || index == count - 1);
        (offset <= tolerance && !is_end).then(|| Reverse((offset.to_bits(), path[index].key(), index)))
    };
    let mut queue: BinaryHeap<_> = (0..count).filter_map(|index| entry(index, neighbours[index])).collect();
    let mut is_kept = vec![true; count];
    while let Some(queued @ Reverse((_, _, index))) = queue.pop() {
        let [before, after] = neighbours[index];
        if entry(index, [before, after]) != Some(queued) || !is_kept[index] {
            continue;
        }
        is_kept[index] = false;
        neighbours[before][1] = after;
        neighbours[after][0] = before;
        queue.extend([before, after].into_iter().filter_map(|index| entry(index, neighbours[index])));
    }
    (0..count).filter(|&index| is_kept[index]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_loses_the_vertex_on_its_side_even_if_it_starts_there() {
        let ring = [(5.0, 0.01), (9.0, 0.0), (9.0, 4.0), (0.0, 0.0)].map(|(x, y)| Point::new(x, y));
        assert_eq!(shaping_vertices(&ring, true, 0.1), [1, 2, 3]);
        assert_eq!(shaping_vertices(&ring, false, 0.1), [0, 1, 2, 3]);
    }
}
