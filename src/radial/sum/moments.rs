//! The moments Σ weight · Tᵢ(x)·Tⱼ(y), which are all that a distant square sees of a source.

use super::direct::Terms;
use super::lattice::UnitSquare;
use super::series::{Block, DEGREES, TERMS};
use crate::simd::{LANE_BITS, Lanes, Line, QUAD, vectorised};
use std::ops::Range;

vectorised! {
    /// Adds the terms of `run` to the blocks from `first` on. A block's bits do not depend on which others are asked for.
    pub fn add_moments<L>(terms: &Terms, run: Range<usize>, frame: UnitSquare, first: usize, moments: &mut [Block]) {
        let mut start = run.start;
        while start < run.end {
            start += match run.end - start {
                1 => add_group::<L, 1>(terms, start, frame, first, moments),
                2 | 3 => add_group::<L, 2>(terms, start, frame, first, moments),
                4..8 => add_group::<L, 4>(terms, start, frame, first, moments),
                _ => add_group::<L, 8>(terms, start, frame, first, moments),
            };
        }
    }
}

/// Adds `COUNT` terms, and returns that count. The lanes hold one patch for both axes.
#[inline(always)]
fn add_group<L: Lanes, const COUNT: usize>(
    terms: &Terms,
    start: usize,
    frame: UnitSquare,
    first: usize,
    moments: &mut [Block],
) -> usize {
    let [odd_in_x, odd_in_y, y_axis] = &LANE_BITS;
    // By the patch's place along that axis, then by term. The weights go with x.
    let (mut across, mut up) = ([[Line::default(); COUNT]; DEGREES / 2], [[Line::default(); COUNT]; DEGREES / 2]);
    for term in 0..COUNT {
        let (local, weight) = ((terms.centre(start + term) - frame.middle) * frame.scale, terms.weight(start + term));
        let weights = L::choose(y_axis, weight.y, weight.x);
        recur(local.x, odd_in_x, weights, term, &mut across);
        recur(local.y, odd_in_y, L::splat(1.0), term, &mut up);
    }
    for (block, degrees) in moments.iter_mut().zip(&TERMS[first..]) {
        let mut patches = [L::splat(0.0); 2];
        for (sum, &(i, j)) in patches.iter_mut().zip([&degrees[0], &degrees[QUAD]]) {
            for (across, up) in across[i / 2].iter().zip(&up[j / 2]) {
                *sum = *sum + L::load(across) * L::repeat_quad(up, 0);
            }
        }
        let [x, y] = patches[0].regroup_quads(patches[1]);
        *block = [(L::load(&block[0]) + x).line(), (L::load(&block[1]) + y).line()];
    }
    COUNT
}

/// Fills in `factor` × T₂ₖ(t), and T₂ₖ₊₁(t) in the `odd` lanes, by Tₙ₊₂ = 2·T₂·Tₙ − Tₙ₋₂.
#[inline(always)]
fn recur<L: Lanes, const COUNT: usize>(t: f64, odd: &Line, factor: L, term: usize, rows: &mut [[Line; COUNT]]) {
    let second = 2.0 * t * t - 1.0;
    let (mut now, mut before) = (factor * L::choose(odd, t, 1.0), factor * L::choose(odd, t, second));
    for row in rows {
        row[term] = now.line();
        (now, before) = (L::splat(2.0 * second) * now - before, now);
    }
}
