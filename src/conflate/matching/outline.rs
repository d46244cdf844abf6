//! The vertices that give a path its shape.

use crate::geometry::{Point, Vertex};
use crate::host;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A vertex, with the vectors to the shaping vertices before and after it.
pub struct Bend {
    pub at: Point,
    /// Zero where the path ends, or goes no further than the tolerance.
    pub arms: [Point; 2],
    pub is_shaping: bool,
}

/// Visits every vertex of a path, and the closing vertex of a ring once.
pub fn for_each_bend(path: &[Vertex], tolerance: f64, mut visit: impl FnMut(Bend)) {
    let is_ring = path.len() > 3 && path[0].at == path[path.len() - 1].at;
    let path = &path[..path.len() - usize::from(is_ring)];
    let shaping = shaping_vertices(path, is_ring, tolerance);
    for (index, vertex) in path.iter().enumerate() {
        host::checkpoint();
        let (before, after) = (shaping.partition_point(|&i| i < index), shaping.partition_point(|&i| i <= index));
        let ends = [
            shaping[..before].last().or(shaping.last().filter(|_| is_ring)),
            shaping.get(after).or(shaping.first().filter(|_| is_ring)),
        ];
        let arm = |end: Option<&usize>| end.map(|&end| path[end].at - vertex.at).filter(|arm| arm.norm() > tolerance);
        visit(Bend { at: vertex.at, arms: ends.map(|end| arm(end).unwrap_or_default()), is_shaping: after > before });
    }
}

/// Drops the vertex nearest to the chord of its neighbours, until none is within `tolerance`.
/// Unlike Douglas and Peucker's method, this does not depend on where a ring starts.
fn shaping_vertices(path: &[Vertex], is_ring: bool, tolerance: f64) -> Vec<usize> {
    let count = path.len();
    let mut neighbours: Vec<[usize; 2]> = (0..count).map(|i| [(i + count - 1) % count, (i + 1) % count]).collect();
    // Non-negative floats order as their bits do. The position settles ties.
    let entry = |index: usize, [before, after]: [usize; 2]| {
        host::checkpoint();
        let offset = path[index].at.distance_to_segment(path[before].at, path[after].at);
        let is_end = !is_ring && (index == 0 || index == count - 1);
        (offset <= tolerance && !is_end).then(|| Reverse((offset.to_bits(), path[index].at.key(), index)))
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

pub fn is_anticlockwise(ring: &[Vertex]) -> bool {
    ring.windows(2).map(|ends| (ends[0].at - ring[0].at).cross(ends[1].at - ring[0].at)).sum::<f64>() > 0.0
}
