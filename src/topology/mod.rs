//! How the features of a map meet.

pub mod junction;

use crate::geometry::{Point, orientation};

/// 1 if the segment from `a` to `b` crosses the ray east of `p` upwards, −1 if downwards, and otherwise 0.
/// An end on the ray counts as below it.
pub fn winding_step(p: Point, a: Point, b: Point) -> i32 {
    match (a.y <= p.y, b.y <= p.y) {
        (true, false) if orientation(a, b, p) > 0.0 => 1,
        (false, true) if orientation(a, b, p) < 0.0 => -1,
        _ => 0,
    }
}
