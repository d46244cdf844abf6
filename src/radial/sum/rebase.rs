//! Exact changes of basis: between a square and its children, and from Chebyshev terms to powers.

use super::series::{BLOCKS, Block, DEGREES, TERMS};
use super::tiles::{Matrix, Route, Scratch, Tile, add_products, tile};
use std::sync::LazyLock;

/// Row k holds Tₖ in another basis.
type Expansions = [[f64; DEGREES]; DEGREES];

/// A map that acts on x and on y alike. Its tiles are in the order of the blocks they read.
pub struct Rebase {
    routes: Vec<Route>,
    tiles: Vec<Tile>,
}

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

impl Rebase {
    fn new(entry: impl Fn(usize, usize) -> f64) -> Self {
        let entry = |(i, j), (k, l)| entry(i, k) * entry(j, l);
        let pairs = (0..BLOCKS).flat_map(|from| (0..BLOCKS).map(move |to| (from, to)));
        let is_needed = |&(from, to): &(usize, usize)| {
            TERMS[from].iter().any(|&input| TERMS[to].iter().any(|&output| entry(input, output) != 0.0))
        };
        let routed = |(from, to): (usize, usize)| {
            (Route { from: from as u8, to: to as u8 }, tile(|a, b| entry(TERMS[from][a], TERMS[to][b])))
        };
        let (routes, tiles) = pairs.filter(is_needed).map(routed).unzip();
        Self { routes, tiles }
    }

    /// Adds the images of `inputs`, which are by quadrant, to `output`.
    pub fn add(&self, mut inputs: [&[Block]; 4], scratch: &mut Scratch, output: &mut [Block]) {
        let reads = inputs.iter().map(|input| input.len()).max().unwrap_or(0);
        let count = self.routes.partition_point(|route| usize::from(route.from) < reads);
        let (routes, tiles) = (&self.routes[..count], &self.tiles[..count]);
        // The upper right quadrant, which needs no mirror, is the last.
        inputs.reverse();
        add_products(&Matrix { factor: 1.0, routes, tiles, reads, ..Matrix::default() }, inputs, scratch, output);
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
