//! Which triangle lies across each side.

use super::Triangle;
use crate::host;

/// No triangle: the side is on the border.
pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Face {
    pub corners: Triangle,
    /// Across the side opposite each corner.
    pub neighbours: [u32; 3],
}

impl Face {
    /// The ends of the side opposite a corner, in the triangle's direction.
    pub fn side(&self, corner: usize) -> [u32; 2] {
        [self.corners[(corner + 1) % 3], self.corners[(corner + 2) % 3]]
    }
}

/// Joins the triangles along each side that exactly two of them share.
pub fn faces(triangles: &[Triangle], point_count: usize) -> Vec<Face> {
    let mut faces: Vec<Face> = triangles.iter().map(|&corners| Face { corners, neighbours: [NONE; 3] }).collect();
    let sides = || {
        (0..3 * triangles.len()).map(|id| {
            let triangle = triangles[id / 3];
            let (a, b) = (triangle[(id + 1) % 3], triangle[(id + 2) % 3]);
            (a.min(b) as usize, a.max(b), id as u32)
        })
    };
    // A counting sort by the lower end.
    let mut next = vec![0u32; point_count + 1];
    sides().for_each(|(low, ..)| next[low + 1] += 1);
    (0..point_count).for_each(|point| next[point + 1] += next[point]);
    host::checkpoint();
    let mut sorted = vec![(0, 0); 3 * triangles.len()];
    for (low, high, id) in sides() {
        sorted[next[low] as usize] = (high, id);
        next[low] += 1;
    }
    let mut start = 0;
    for &end in &next[..point_count] {
        host::checkpoint();
        let bucket = &mut sorted[start..end as usize];
        bucket.sort_unstable();
        for shared in bucket.chunk_by(|a, b| a.0 == b.0) {
            if let &[(_, one), (_, other)] = shared {
                faces[one as usize / 3].neighbours[one as usize % 3] = other / 3;
                faces[other as usize / 3].neighbours[other as usize % 3] = one / 3;
            }
        }
        start = end as usize;
    }
    faces
}
