//! Kriges a centre from its neighbours, for eight centres at once.

use crate::radial::Kernel;
use crate::simd::{LANES, Lanes, Line, vectorised};

/// Added to each variance, as a share of the numbers it was computed from, so that rounding cannot
/// make it negative. It only blunts the preconditioner, where neighbours all but coincide.
const JITTER: f64 = 1e-13;

/// One neighbourhood in each lane. The anchors come first and the centre to predict last.
///
/// The kernel is a covariance only for combinations that annihilate a trend. So each member stands for
/// itself less the trend through the anchors: one anchor for a constant, three for a plane.
pub struct ConditioningSets {
    pub anchors: usize,
    pub members: Vec<Member>,
    /// The lower triangle by rows. The caller puts the noise here.
    pub matrix: Vec<Line>,
}

#[derive(Clone, Copy, Default)]
pub struct Member {
    pub x: Line,
    pub y: Line,
    /// The barycentric coordinates in the anchors.
    pub shares: [Line; 3],
    /// The result: its coefficient in the prediction error, scaled to unit variance.
    pub coefficient: Line,
    /// The covariance with each anchor, less half of that of its trend.
    cross: [Line; 3],
    jitter: Line,
    inverse_pivot: Line,
}

/// Where a row of the lower triangle starts.
pub fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl ConditioningSets {
    pub fn reset(&mut self, size: usize) {
        self.members.resize(size, Member::default());
        self.matrix.clear();
        self.matrix.resize(row_start(size), Line([0.0; LANES]));
    }
}

vectorised! {
    /// Sets the coefficients. No prediction is taken to be better than `least_variance`.
    pub fn krige<L>(kernel: Kernel, least_variance: f64, batch: &mut ConditioningSets) {
        add_kernel::<L>(kernel, batch);
        if batch.anchors == 1 { remove_trend::<L, 1>(batch) } else { remove_trend::<L, 3>(batch) }
        factorise::<L>(least_variance, batch);
        substitute::<L>(batch);
    }
}

#[inline(always)]
fn add_kernel<L: Lanes>(kernel: Kernel, ConditioningSets { members, matrix, .. }: &mut ConditioningSets) {
    for (row, member) in members.iter().enumerate() {
        for (entry, other) in matrix[row_start(row)..].iter_mut().zip(&members[..row]) {
            let (dx, dy) = (L::load(&member.x) - L::load(&other.x), L::load(&member.y) - L::load(&other.y));
            *entry = (L::load(entry) + kernel.of(dx * dx + dy * dy)).line();
        }
    }
}

#[inline(always)]
fn remove_trend<L: Lanes, const ANCHORS: usize>(ConditioningSets { members, matrix, .. }: &mut ConditioningSets) {
    for row in ANCHORS..members.len() {
        let (member, mut size) = (&mut members[row], L::splat(0.0));
        for anchor in 0..ANCHORS {
            let mut cross = L::load(&matrix[row_start(row) + anchor]);
            for other in 0..ANCHORS {
                let between = L::load(&matrix[row_start(anchor.max(other)) + anchor.min(other)]);
                cross = cross - L::splat(0.5) * between * L::load(&member.shares[other]);
            }
            member.cross[anchor] = cross.line();
            let term = cross * L::load(&member.shares[anchor]);
            size = size + term.greater(L::splat(0.0) - term);
        }
        member.jitter = (size * L::splat(JITTER)).line();
        let member = &members[row];
        for (entry, other) in matrix[row_start(row)..].iter_mut().zip(&members[..=row]).skip(ANCHORS) {
            let mut value = L::load(entry);
            for anchor in 0..ANCHORS {
                let ours = L::load(&member.shares[anchor]) * L::load(&other.cross[anchor]);
                value = value - (ours + L::load(&other.shares[anchor]) * L::load(&member.cross[anchor]));
            }
            *entry = value.line();
        }
    }
}

/// Cholesky's method by columns, on all but the anchors.
#[inline(always)]
fn factorise<L: Lanes>(least_variance: f64, ConditioningSets { anchors, members, matrix }: &mut ConditioningSets) {
    let (anchors, size) = (*anchors, members.len());
    for (column, member) in members.iter_mut().enumerate().skip(anchors) {
        let (upper, mut lower) = matrix.split_at_mut(row_start(column + 1));
        let own = &upper[row_start(column)..][anchors..column];
        let floor = L::load(&member.jitter) + L::splat(least_variance);
        let variance = L::load(&upper[row_start(column) + column]) - dot::<L>(own, own);
        let inverse = L::splat(1.0) / (variance.greater(L::splat(0.0)) + floor).sqrt();
        member.inverse_pivot = inverse.line();
        for row in column + 1..size {
            let entries;
            (entries, lower) = lower.split_at_mut(row + 1);
            entries[column] = ((L::load(&entries[column]) - dot::<L>(&entries[anchors..column], own)) * inverse).line();
        }
    }
}

/// The last row of the inverse factor is the scaled prediction error.
#[inline(always)]
fn substitute<L: Lanes>(ConditioningSets { anchors, members, matrix }: &mut ConditioningSets) {
    let (anchors, last) = (*anchors, members.len() - 1);
    members.iter_mut().for_each(|member| member.coefficient = Line::default());
    members[last].coefficient = Line([1.0; LANES]);
    for row in (anchors..=last).rev() {
        let (earlier, [member, ..]) = members.split_at_mut(row) else { break };
        let coefficient = L::load(&member.coefficient) * L::load(&member.inverse_pivot);
        member.coefficient = coefficient.line();
        let factors = member.shares[..anchors].iter().chain(&matrix[row_start(row) + anchors..]);
        for (other, factor) in earlier.iter_mut().zip(factors) {
            other.coefficient = (L::load(&other.coefficient) - coefficient * L::load(factor)).line();
        }
    }
}

#[inline(always)]
fn dot<L: Lanes>(a: &[Line], b: &[Line]) -> L {
    let mut sum = L::splat(0.0);
    for (a, b) in a.iter().zip(b) {
        sum = sum + L::load(a) * L::load(b);
    }
    sum
}
