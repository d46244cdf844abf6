//! Exact changes of basis: between a square and its children, and from Chebyshev terms to powers.

use super::series::{BLOCKS, Block, DEGREES, TERMS, Tile, add_product};
use crate::radial::simd::Line;
use std::sync::LazyLock;

/// Row k holds Tₖ in another basis.
type Expansions = [[f64; DEGREES]; DEGREES];

/// A map that acts on x and on y alike. Its tiles are in the order of the blocks they read.
pub struct Rebase(Vec<Tile>);

/// From a series on a square to the same polynomial on its upper right child.
pub static TO_CHILD: LazyLock<Rebase> = LazyLock::new(|| {
    let expansions = on_upper_half();
    Rebase::new(|from, to| expansions[from][to])
});

/// From the moments of the upper right child to its share of the parent's.
pub static TO_PARENT: LazyLock<Rebase> = LazyLock::new(|| {
    let expansions = on_upper_half();
    Rebase::new(|from, to| expansions[to][from])
});

/// From coefficients of Tᵢ(x)·Tⱼ(y) to those of xⁱ·yʲ. That is stable because they fall off by more than 1 + √2 per degree.
pub static TO_POWERS: LazyLock<Rebase> = LazyLock::new(|| {
    let expansions = expand(|powers, k| if k > 0 { powers[k - 1] } else { 0.0 });
    Rebase::new(|from, to| expansions[from][to])
});

/// The mirror that turns the upper right child into that of `quadrant`.
pub fn mirror_of(quadrant: usize) -> usize {
    quadrant ^ 3
}

impl Rebase {
    fn new(entry: impl Fn(usize, usize) -> f64) -> Self {
        let tile = |(from, to): (usize, usize)| {
            let column = |(i, j)| Line(TERMS[to].map(|(k, l)| entry(i, k) * entry(j, l)));
            Tile { from, to, columns: TERMS[from].map(column) }
        };
        let tiles = (0..BLOCKS * BLOCKS).map(|index| tile((index / BLOCKS, index % BLOCKS)));
        Self(tiles.filter(|tile| tile.columns.iter().flat_map(|line| line.0).any(|value| value != 0.0)).collect())
    }

    /// Adds the image of `input` to `output`.
    pub fn add(&self, mirror: usize, input: &[Block], scratch: &mut [Block], output: &mut [Block]) {
        let tiles = &self.0[..self.0.partition_point(|tile| tile.from < input.len())];
        add_product(tiles, 1.0, mirror, input, scratch, output);
    }
}

/// Tₖ((1 + t)/2) in the Tⱼ(t).
fn on_upper_half() -> Expansions {
    expand(|series, k| {
        // t·T₀ = T₁, and t·Tⱼ = (Tⱼ₋₁ + Tⱼ₊₁)/2 after that.
        let from_below = match k {
            0 => 0.0,
            1 => series[0],
            _ => 0.5 * series[k - 1],
        };
        0.5 * (series[k] + from_below + 0.5 * series.get(k + 1).unwrap_or(&0.0))
    })
}

/// Runs Chebyshev's recurrence in a basis that starts with 1. `times_x` gives one coefficient of
/// x times a polynomial. All the numbers are short binary fractions, so nothing is rounded.
fn expand(times_x: impl Fn(&[f64; DEGREES], usize) -> f64) -> Expansions {
    let mut rows = [[0.0; DEGREES]; DEGREES];
    rows[0][0] = 1.0;
    rows[1] = std::array::from_fn(|k| times_x(&rows[0], k));
    for degree in 2..DEGREES {
        rows[degree] = std::array::from_fn(|k| 2.0 * times_x(&rows[degree - 1], k) - rows[degree - 2][k]);
    }
    rows
}
