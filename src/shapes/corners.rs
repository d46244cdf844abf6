//! How two sides, or a side and an arc, meet at a node: square, or without a kink.

use super::sketch::{Aim, Findings, Sketch, turn};
use crate::adjustment::Measure;
use crate::error::Result;
use crate::geometry::Point;
use crate::index::distinct;
use std::f64::consts::FRAC_PI_2;

pub fn right_angles(sketch: &Sketch, found: &mut Findings) -> Result<()> {
    let sine = libm::cos(FRAC_PI_2 - sketch.tolerances.angle);
    for node in 0..sketch.places.len() {
        let mut ends = sketch.side_ends(node);
        while let Some(back) = ends.next() {
            for to in ends.clone() {
                let (one, other) = (sketch.vector(node, back), sketch.vector(node, to));
                if one.dot(other).abs() <= sine * one.norm() * other.norm() {
                    found.angle(sketch, [back, node, to], Aim::Ideal)?;
                }
            }
        }
    }
    Ok(())
}

pub fn tangents(sketch: &Sketch, found: &mut Findings) -> Result<()> {
    // More arcs than this at one node are a fan.
    const MOST_ARCS: usize = 32;
    let is_long = |&&[a, _, b]: &&[usize; 3]| sketch.vector(a, b).norm() >= sketch.tolerances.side;
    let leaving = distinct(sketch.arcs.iter().filter(is_long).flat_map(|&[a, m, b]| [[a, m, b], [b, m, a]]));
    let tangent = |[a, m, b]: [usize; 3]| sketch.vector(a, m).times(sketch.vector(a, b)).over(sketch.vector(m, b));
    let joins = |arriving: Point, arc: [usize; 3]| turn(arriving, tangent(arc)).abs() <= sketch.tolerances.angle;
    for arcs in leaving.chunk_by(|a, b| a[0] == b[0]).filter(|arcs| arcs.len() <= MOST_ARCS) {
        for (position, &arc @ [node, middle, end]) in arcs.iter().enumerate() {
            for start in sketch.side_ends(node).filter(|&start| joins(sketch.vector(start, node), arc)) {
                found.add(Measure::Tangent, &[start, node, middle, end], Aim::Ideal)?;
            }
            for other in arcs[..position].iter().filter(|&&other| joins(-tangent(other), arc)) {
                found.add(Measure::Tangent, &[other[2], other[1], node, middle, end], Aim::Ideal)?;
            }
        }
    }
    Ok(())
}
