//! The shift between the maps that neighbouring corners agree on, by least median of squares and a median filter.
//!
//! It settles ambiguous candidates: where the shift is more than the spacing of the lines, the nearest is wrong.

use super::context::Context;
use super::maps::{Maps, REFERENCE, SUBJECT};
use super::shepard::{Displacement, Shepard};
use super::vertex_pairs::corner_candidates;
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::statistics::median;

/// Empirical. Before the drift is known, the right corner may be anywhere in the buffer.
const CANDIDATES: usize = 32;

/// Empirical: the corners of a few parcels.
const NEIGHBOURS: usize = 12;

/// Empirical. Two shifts are the same if they differ by less than this part of their length.
const SAME_SHIFT: f64 = 0.3;

/// In a regular pattern several shifts fit equally well. This empirical cost on length makes the shortest win.
const PREFER_SHORT: f64 = 0.1;

/// Sets where each node of the subject is expected in the reference.
pub fn predict(maps: &mut Maps, context: &Context) {
    let (places, candidates) = candidate_shifts(maps, context);
    let index = PointIndex::new(&places);
    let neighbours = |corner: usize| {
        host::checkpoint();
        index.neighbours(places[corner], NEIGHBOURS + 1)
    };
    let shared: Vec<Point> =
        (0..places.len()).map(|corner| shared_shift(corner, &neighbours(corner), &candidates)).collect();
    let source = |corner: usize| {
        let near = neighbours(corner);
        let [x, y] = [0, 1].map(|axis| median(near.iter().map(|&other| shared[other].to_array()[axis])));
        let typical = Point::new(x, y);
        let own_fits = shared[corner].distance(typical) <= SAME_SHIFT * typical.norm();
        Displacement::point(places[corner], if own_fits { shared[corner] } else { typical }, context.detail)
    };
    let field = Shepard::new((0..places.len()).map(source).collect(), context.settings.fade, context.rounding);
    for node in &mut maps[SUBJECT].nodes {
        node.ahead = node.at + field.move_at(node.at);
    }
}

/// The subject's corners that have candidates, and the shift to each candidate.
fn candidate_shifts(maps: &Maps, context: &Context) -> (Vec<Point>, Vec<Vec<Point>>) {
    let with_shifts = corner_candidates(maps, CANDIDATES, context).map(|(node, others)| {
        let at = maps[SUBJECT].nodes[node].at;
        (at, others.iter().map(|other| maps[REFERENCE].nodes[other.0].at - at).collect::<Vec<_>>())
    });
    with_shifts.filter(|corner| !corner.1.is_empty()).unzip()
}

/// The corner's shift that most of its neighbours also have, or zero if none is shared.
fn shared_shift(corner: usize, neighbours: &[usize], candidates: &[Vec<Point>]) -> Point {
    let mut misses = Vec::with_capacity(neighbours.len());
    let mut best = (f64::INFINITY, Point::ZERO);
    for &shift in &candidates[corner] {
        let miss = |&other: &usize| {
            candidates[other].iter().map(|&theirs| (theirs - shift).norm_squared()).fold(f64::INFINITY, f64::min)
        };
        misses.clear();
        misses.extend(neighbours.iter().filter(|&&other| other != corner).map(miss));
        if misses.len() < 2 {
            break;
        }
        let middle = (misses.len() - 1) / 2;
        let spread = misses.select_nth_unstable_by(middle, f64::total_cmp).1.sqrt();
        // The mean miss tells apart shifts that both suit half of the neighbours.
        let mean = misses.iter().map(|miss| miss.sqrt()).sum::<f64>() / misses.len() as f64;
        let cost = spread + mean + PREFER_SHORT * shift.norm();
        if cost < best.0 {
            // Among many candidates, some fit any shift about as closely as they lie to each other.
            let rivals = candidates[corner].iter().filter(|&&rival| rival != shift);
            let spacing = rivals.map(|rival| rival.distance(shift)).fold(shift.norm(), f64::min);
            best = (cost, if spread <= SAME_SHIFT * spacing { shift } else { Point::ZERO });
        }
    }
    best.1
}
