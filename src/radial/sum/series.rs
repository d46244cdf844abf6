//! Chebyshev series on a square, and the linear maps between them.
//!
//! The terms Tᵢ(x)·Tⱼ(y) are ordered by i² + j², the order in which a smooth function's
//! coefficients fall off. So a shorter series is a prefix of a longer one.

use super::direct::Terms;
use super::lattice::Frame;
use crate::radial::simd::{LANES, Lanes, Line, vectorised};
use std::ops::Range;
use std::sync::LazyLock;

/// Degrees in each axis. Between squares one side apart the coefficients fall by a factor of 4 or more
/// per degree, so these reach about 1e-13.
pub const DEGREES: usize = 20;
/// The longest series, in blocks: a quarter circle of radius [`DEGREES`].
pub const BLOCKS: usize = 40;

/// Eight coefficients for the x axis, and eight for the y axis.
pub type Block = [Line; 2];

/// The degrees (i, j) of each term, by block.
pub static TERMS: LazyLock<[[(usize, usize); LANES]; BLOCKS]> = LazyLock::new(|| {
    let mut all: Vec<_> = (0..DEGREES * DEGREES).map(|index| (index / DEGREES, index % DEGREES)).collect();
    all.sort_by_key(|&(i, j)| i * i + j * j);
    std::array::from_fn(|block| std::array::from_fn(|lane| all[block * LANES + lane]))
});

/// The factor on each term when the square is mirrored in x (bit 0 of the index) and in y (bit 1).
static MIRRORS: LazyLock<[[Line; BLOCKS]; 4]> = LazyLock::new(|| {
    let sign = |mirror: usize, (i, j): (usize, usize)| [1.0, -1.0][(i * (mirror & 1) + j * (mirror >> 1)) % 2];
    std::array::from_fn(|mirror| TERMS.map(|terms| Line(terms.map(|term| sign(mirror, term)))))
});

/// The part of a matrix that takes one block to another.
pub struct Tile {
    pub from: usize,
    pub to: usize,
    /// One for each term of `from`.
    pub columns: [Line; LANES],
}

vectorised! {
    /// Adds `factor` × `tiles` × `input` to `output`, with both series mirrored. `scratch` is as long as `input`.
    pub fn add_product<L>(
        tiles: &[Tile],
        factor: f64,
        mirror: usize,
        input: &[Block],
        scratch: &mut [Block],
        output: &mut [Block],
    ) {
        let signs = &MIRRORS[mirror];
        for ((scaled, block), sign) in scratch.iter_mut().zip(input).zip(signs) {
            let factors = L::load(sign) * L::splat(factor);
            *scaled = [(L::load(&block[0]) * factors).line(), (L::load(&block[1]) * factors).line()];
        }
        for tile in tiles {
            let (from, to, sign) = (&scratch[tile.from], &mut output[tile.to], L::load(&signs[tile.to]));
            for axis in 0..2 {
                let mut products = [sign; LANES];
                for ((product, column), &value) in products.iter_mut().zip(&tile.columns).zip(&from[axis].0) {
                    *product = L::load(column) * L::splat(value);
                }
                let [a, b, c, d, e, f, g, h] = products;
                to[axis] = (L::load(&to[axis]) + sign * (((a + b) + (c + d)) + ((e + f) + (g + h)))).line();
            }
        }
    }
}

/// Drops the last blocks, as long as that changes the series by at most `allowance`. Returns the change.
pub fn trim(series: &mut &[Block], allowance: f64) -> f64 {
    let mut dropped = 0.0;
    while let Some((last, rest)) = series.split_last() {
        let [x, y] = last.map(|line| line.0.iter().map(|value| value.abs()).sum::<f64>());
        if dropped + x.max(y) > allowance {
            break;
        }
        dropped += x.max(y);
        *series = rest;
    }
    dropped
}

vectorised! {
    /// Adds Σ weight · Tᵢ(x)·Tⱼ(y) over the terms of `run`. A moment's bits do not depend on how many are asked for.
    pub fn add_moments<L>(terms: &Terms, run: Range<usize>, frame: Frame, moments: &mut [Block]) {
        let mut start = run.start;
        while start < run.end {
            start += match (run.end - start).div_ceil(LANES) {
                1 => add_packets::<L, 1>(terms, start..run.end, frame, moments),
                2 => add_packets::<L, 2>(terms, start..run.end, frame, moments),
                3 => add_packets::<L, 3>(terms, start..run.end, frame, moments),
                _ => add_packets::<L, 4>(terms, start..run.end, frame, moments),
            };
        }
    }
}

/// Takes `PACKETS` packets at once, to share the cost of totalling lanes. Returns how many terms that is.
#[inline(always)]
fn add_packets<L: Lanes, const PACKETS: usize>(
    terms: &Terms,
    run: Range<usize>,
    frame: Frame,
    moments: &mut [Block],
) -> usize {
    // By degree and packet: weight_x · T(x), weight_y · T(x) and T(y).
    let mut factors = [[[L::splat(0.0); 3]; PACKETS]; DEGREES];
    for packet in 0..PACKETS {
        let [x, y, weight_x, weight_y] = terms.load::<L>(run.start + packet * LANES, run.end);
        let (x, y) = (local(x, frame.middle.x, frame.scale), local(y, frame.middle.y, frame.scale));
        let (mut now, mut before) = ([L::splat(1.0); 2], [x, y]);
        for of_degree in &mut factors {
            of_degree[packet] = [weight_x * now[0], weight_y * now[0], now[1]];
            (now, before) = ([(x + x) * now[0] - before[0], (y + y) * now[1] - before[1]], now);
        }
    }
    for (block, degrees) in moments.iter_mut().zip(&*TERMS) {
        for (lane, &(i, j)) in degrees.iter().enumerate() {
            let (across, up) = (&factors[i], &factors[j]);
            let mut sums = [across[0][0] * up[0][2], across[0][1] * up[0][2]];
            for (across, up) in across.iter().zip(up).skip(1) {
                sums = [sums[0] + across[0] * up[2], sums[1] + across[1] * up[2]];
            }
            let [x, y] = sums[0].totals(sums[1]);
            block[0].0[lane] += x;
            block[1].0[lane] += y;
        }
    }
    PACKETS * LANES
}

/// The clamp keeps lanes without weight from overflowing.
#[inline(always)]
fn local<L: Lanes>(coordinate: L, middle: f64, scale: f64) -> L {
    ((coordinate - L::splat(middle)) * L::splat(scale)).lesser(L::splat(2.0)).greater(L::splat(-2.0))
}
