//! Which triangle lies across each side.

use super::Triangle;
use crate::host;
use std::collections::HashMap;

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

/// Joins the triangles that share a side.
///
/// A side waits for its twin in a list at its lower end. The lists are threaded through the slots
/// of the neighbours that are still unknown, since fresh memory would cost more than the search.
pub fn faces(triangles: &[Triangle], point_count: usize) -> Vec<Face> {
    // Only the hub of a fan has more. Its further sides wait in a map, which keeps the work linear.
    const LONGEST_LIST: usize = 16;
    // Side 4f + c is the one opposite corner c of face f.
    let place = |side: u32| (side as usize / 4, side as usize % 4);
    let mut faces: Vec<Face> = Vec::with_capacity(triangles.len());
    let (mut heads, mut overflow) = (vec![NONE; point_count], HashMap::new());
    for (number, &corners) in (0..).zip(triangles) {
        host::checkpoint();
        faces.push(Face { corners, neighbours: [NONE; 3] });
        for corner in 0..3 {
            let [a, b] = faces[number as usize].side(corner);
            let (low, high) = (a.min(b), a.max(b));
            let (mut before, mut twin, mut length) = (NONE, heads[low as usize], 0);
            while twin != NONE {
                let (face, corner) = place(twin);
                let Face { corners: [a, b, c], neighbours } = faces[face];
                if a ^ b ^ c ^ [a, b, c][corner] ^ low == high {
                    let link = if before == NONE {
                        &mut heads[low as usize]
                    } else {
                        &mut faces[place(before).0].neighbours[place(before).1]
                    };
                    *link = neighbours[corner];
                    break;
                }
                (before, twin, length) = (twin, neighbours[corner], length + 1);
            }
            if twin == NONE && !overflow.is_empty() {
                twin = overflow.remove(&(low, high)).unwrap_or(NONE);
            }
            let side = 4 * number + corner as u32;
            if twin != NONE {
                faces[place(twin).0].neighbours[place(twin).1] = number;
                faces[number as usize].neighbours[corner] = twin / 4;
            } else if length < LONGEST_LIST {
                faces[number as usize].neighbours[corner] = std::mem::replace(&mut heads[low as usize], side);
            } else {
                overflow.insert((low, high), side);
            }
        }
    }
    // What still waits is the border.
    for mut side in heads {
        while side != NONE {
            side = std::mem::replace(&mut faces[place(side).0].neighbours[place(side).1], NONE);
        }
    }
    faces
}

/// The sides that have a triangle on their left only, each with that triangle.
pub fn border(faces: &[Face]) -> impl Iterator<Item = ([u32; 2], usize)> {
    faces.iter().enumerate().flat_map(|(number, face)| {
        (0..3).filter(|&corner| face.neighbours[corner] == NONE).map(move |corner| (face.side(corner), number))
    })
}
