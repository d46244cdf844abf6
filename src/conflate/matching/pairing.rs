//! The corners of both maps, and how alike two of them are, as a likelihood ratio. Every constant here is empirical.

use super::scale::Scale;
use crate::geometry::Point;
use crate::topology::{Arm, Corner, Corners, Form};

/// The usual disagreement between two drawings of a long side, in radians: 5°.
const ANGLE_SIGMA: f64 = 0.09;

/// Arms differ when they are this many standard deviations apart, or 60° however short they are.
const MAX_DEVIATIONS: f64 = 4.0;
const MIN_COSINE: f64 = 0.5;

/// The usual disagreement between two drawings of a side, as a share of its length.
const LENGTH_SIGMA: f64 = 0.1;

/// The odds that a line which meets a node in one map is absent from the other.
const MISSING_ARM: f64 = 0.3;

/// The two maps in the direction of the search. Links may be longer than `max_distance` until the
/// end: where the shift is past it, the true partner must still keep a nearer corner from matching.
#[derive(Clone, Copy)]
pub struct Pairing<'a> {
    pub from: &'a Corners,
    pub to: &'a Corners,
    pub scale: Scale,
}

impl Pairing<'_> {
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }

    pub fn shift(self, from: usize, to: usize) -> Point {
        self.to.all[to].at - self.from.all[from].at
    }

    /// How much likelier the arms and classes are if the corners are homologous than if they merely
    /// lie close; `None` if they cannot be. `noise` is the standard deviation of a position. Two vertices of
    /// a curve are homologous only if their neighbours are too, so their arms must be as long to within `slack`.
    pub fn likeness(self, from: usize, to: usize, noise: f64, slack: f64) -> Option<f64> {
        let (a, b) = (&self.from.all[from], &self.to.all[to]);
        let by_class = match (a.class, b.class) {
            (Some(ours), Some(theirs)) if ours != theirs => return None,
            (Some(class), Some(_)) => 1.0 / self.to.class_shares[class as usize],
            _ => 1.0,
        };
        let (ours, theirs) = (self.from.arms(a), self.to.arms(b));
        let has_equal = |arm: &Arm| {
            theirs.iter().any(|other| arm.runs_along(other.direction) && (arm.length - other.length).abs() <= slack)
        };
        if a.is_on_curve && b.is_on_curve && !ours.iter().all(has_equal) {
            return None;
        }
        let by_arms = match (a.form, b.form) {
            (Form::Point, _) | (_, Form::Point) => 1.0,
            (Form::Wedge, Form::Wedge) => of_arms(ours[0], theirs[0], noise)? * of_arms(ours[1], theirs[1], noise)?,
            _ => of_nodes((a, ours), (b, theirs), noise)?,
        };
        Some(by_class * by_arms)
    }
}

fn of_arms(a: Arm, b: Arm, noise: f64) -> Option<f64> {
    let cosine = a.direction.dot(b.direction);
    if cosine < MIN_COSINE {
        return None;
    }
    let variance = ANGLE_SIGMA.powi(2) + (noise / a.length).powi(2) + (noise / b.length).powi(2);
    let deviations_squared = 2.0 * (1.0 - cosine) / variance;
    if deviations_squared > MAX_DEVIATIONS.powi(2) {
        return None;
    }
    // Neighbours share their axes, so even a perfect direction only doubles the odds.
    let by_direction = (2.0 * ANGLE_SIGMA / variance.sqrt()).max(1.0) / (1.0 + deviations_squared / 5.0).powi(3);
    // Equal lengths mean that the next corner agrees too. Unequal ones say little: a map may have more detail.
    let length_variance = 2.0 * noise * noise + (LENGTH_SIGMA * a.length.min(b.length)).powi(2);
    let by_length = 0.5 + 2.0 / (1.0 + (a.length - b.length).powi(2) / length_variance).powi(2);
    Some(by_direction * by_length)
}

/// At least one corner is a node, so the arms pair off in any order.
fn of_nodes((a, ours): (&Corner, &[Arm]), (b, theirs): (&Corner, &[Arm]), noise: f64) -> Option<f64> {
    let (mut likeness, mut taken, mut shared) = (1.0, 0u8, 0);
    for (our_bit, &arm) in ours.iter().enumerate() {
        let free = theirs.iter().enumerate().filter(|(bit, _)| taken >> bit & 1 == 0);
        let alike = free.filter_map(|(bit, &other)| Some((bit, of_arms(arm, other, noise)?)));
        if let Some((their_bit, ratio)) = alike.max_by(|x, y| x.1.total_cmp(&y.1)) {
            likeness *= ratio;
            taken |= 1 << their_bit;
            shared += (a.own_arms >> our_bit) & (b.own_arms >> their_bit) & 1;
        }
    }
    let paired = taken.count_ones() as usize;
    let (fewer, more) = (ours.len().min(theirs.len()), ours.len().max(theirs.len()));
    // A line that passes straight through gives two arms, and fixes no position along it.
    let is_fixed = paired >= 3 || paired == more || (paired == 2 && fewer == 2 && a.is_sharp && b.is_sharp);
    // A wedge is only one polygon's view of a node.
    let missing = if a.form == b.form { fewer + more - 2 * paired } else { 0 };
    (is_fixed && shared > 0).then(|| likeness * MISSING_ARM.powi(missing as i32) * f64::from(shared).sqrt())
}
