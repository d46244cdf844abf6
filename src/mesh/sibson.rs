//! Sibson's natural-neighbour coordinates: the areas that a new point's Voronoi cell would take from the others.

use super::{Face, corners};
use crate::geometry::Point;
use crate::host;
use std::collections::BTreeSet;

/// The coordinates must give `p` back to this share of the distance to its neighbours.
const LINEAR_PRECISION: f64 = 1e-10;

/// The natural neighbours of `p`, which lies in face `home` of a Delaunay mesh, with their weights.
///
/// A neighbour past the end of `faces` counts as outside. `None` on the border, where the cells have no bound. The coordinates tend to
/// the triangle's own weights there.
pub fn sibson(points: &[Point], faces: &[Face], home: u32, p: Point) -> Option<Vec<(u32, f64)>> {
    let cavity = cavity(points, faces, home, p);
    let mut areas: Vec<(u32, f64)> = Vec::with_capacity(3 * cavity.len());
    // Everything is relative to `p`. Each stolen polygon is summed piece by piece with the shoelace formula.
    for &number in &cavity {
        let face = &faces[number as usize];
        let local = corners(points, face.corners).map(|corner| corner - p);
        let centre = local[0] + circumcentre(local[1] - local[0], local[2] - local[0]);
        let mut taken = [0.0; 3];
        for corner in 0..3 {
            let (from, to) = ((corner + 1) % 3, (corner + 2) % 3);
            let is_rim = !cavity.contains(&face.neighbours[corner]);
            // Any point of the side's bisector will do inside; on the rim it is a corner of the new cell.
            let gate = if is_rim { circumcentre(local[from], local[to]) } else { (local[from] + local[to]) * 0.5 };
            taken[from] += gate.cross(centre);
            taken[to] -= gate.cross(centre);
            if is_rim {
                taken[from] += (local[from] * 0.5).cross(gate);
                taken[to] -= (local[to] * 0.5).cross(gate);
            }
        }
        areas.extend(face.corners.into_iter().zip(taken));
    }
    areas.sort_by_key(|area| area.0);
    let total: f64 = areas.iter().map(|area| area.1).sum();
    let share = |parts: &[(u32, f64)]| (parts[0].0, parts.iter().map(|part| part.1).sum::<f64>() / total);
    let weights: Vec<(u32, f64)> = areas.chunk_by(|a, b| a.0 == b.0).map(share).collect();
    let arms = weights.iter().map(|&(point, weight)| (points[point as usize] - p) * weight);
    let reach: f64 = arms.clone().map(Point::norm).sum();
    (arms.sum::<Point>().norm() <= LINEAR_PRECISION * reach && reach.is_finite()).then_some(weights)
}

/// The faces whose circumcircles hold `p`, in order, so that sums do not depend on `home`.
fn cavity(points: &[Point], faces: &[Face], home: u32, p: Point) -> BTreeSet<u32> {
    let coord = |p: Point| robust::Coord { x: p.x, y: p.y };
    let (mut found, mut open) = (BTreeSet::from([home]), vec![home]);
    while let Some(number) = open.pop() {
        host::checkpoint();
        for next in faces[number as usize].neighbours {
            if (next as usize) < faces.len() && !found.contains(&next) {
                let [a, b, c] = corners(points, faces[next as usize].corners).map(coord);
                if robust::incircle(a, b, c, coord(p)) > 0.0 {
                    found.insert(next);
                    open.push(next);
                }
            }
        }
    }
    found
}

/// Of the triangle with a corner at the origin.
fn circumcentre(a: Point, b: Point) -> Point {
    (a * b.norm_squared() - b * a.norm_squared()).perpendicular() / (2.0 * a.cross(b))
}
