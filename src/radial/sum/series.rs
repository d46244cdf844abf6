//! Chebyshev series on a square.
//!
//! The terms Tᵢ(x)·Tⱼ(y) come in patches of 2 × 2 degrees, ordered by i² + j², the order in which a
//! smooth function's coefficients fall off. So a shorter series is a prefix of a longer one.
//!
//! Bit 0 of a term's place in its patch says that it is odd in x, and bit 1 that it is odd in y.
//! Mirrors are numbered alike, so a mirror negates a term if they share exactly one bit.

use crate::simd::{LANES, Line, QUAD};
use std::sync::LazyLock;

/// Degrees in each axis. Between squares one side apart the coefficients fall by a factor of 4 or more
/// per degree, so these reach about 1e-13.
pub const DEGREES: usize = 20;
/// The longest series, in blocks: a quarter circle of radius [`DEGREES`].
pub const BLOCKS: usize = 40;

/// Two patches of coefficients for the x axis, and the same for the y axis.
pub type Block = [Line; 2];

/// The degrees (i, j) of each term, by block.
pub static TERMS: LazyLock<[[(usize, usize); LANES]; BLOCKS]> = LazyLock::new(|| {
    let even = || (0..DEGREES).step_by(2);
    let mut patches: Vec<_> = even().flat_map(|i| even().map(move |j| (i, j))).collect();
    patches.sort_by_key(|&(i, j)| i * (i + 1) + j * (j + 1));
    let term = |index: usize| (patches[index / QUAD].0 + index % 2, patches[index / QUAD].1 + index / 2 % 2);
    std::array::from_fn(|block| std::array::from_fn(|lane| term(block * LANES + lane)))
});

/// Drops the last blocks, as long as that changes the series by at most `allowance`. Returns the change.
pub fn trim(series: &mut &[Block], allowance: f64) -> f64 {
    let mut dropped = 0.0;
    while let Some(([x, y], rest)) = series.split_last() {
        let [x, y] = [x, y].map(|line| line.0.iter().map(|value| value.abs()).sum::<f64>());
        let change = dropped + (x * x + y * y).sqrt();
        if change > allowance || change.is_nan() {
            break;
        }
        (dropped, *series) = (change, rest);
    }
    dropped
}
