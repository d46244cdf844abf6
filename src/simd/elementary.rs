//! Logarithms and exponentials without branches or tables, good to a few units in the last place.

use super::Number;
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

const MANTISSA: u64 = (1 << 52) - 1;
const EXPONENT_BIAS: f64 = 1023.0;
/// From here on the last place of a number is 1, so its low bits spell an integer.
const WHOLE: f64 = (1u64 << 52) as f64;

/// log₂((1 + s)/(1 − s))/s as a polynomial in s², interpolated at Chebyshev points for |s| ≤ 0.1716.
const LOG2: [f64; 8] = [
    2.0 * LOG2_E,
    0.9617966939259898,
    0.5770780163455145,
    0.41219858584220176,
    0.32059853477492645,
    0.26233436006605315,
    0.22091288172815926,
    0.2136610745920276,
];

/// (2ʳ − 1)/r, interpolated at Chebyshev points for |r| ≤ ½.
const EXP2: [f64; 11] = [
    LN_2,
    0.24022650695910097,
    0.0555041086648216,
    0.009618129107606888,
    0.0013333558146416936,
    0.0001540353044173605,
    1.525273382983612e-05,
    1.321544258792169e-06,
    1.0178062445845774e-07,
    7.072585949269223e-09,
    4.4549605981865175e-10,
];

/// For `x` ≥ 0. Zero and subnormal numbers give about −1023, so the result is always finite.
#[inline(always)]
pub fn log2<N: Number>(x: N) -> N {
    // Moving √½ to 1 makes the exponent field split x into 2ᵉ·m with m between √½ and √2.
    let moved = x.add_bits(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = moved.shift_from_exponent().add_bits(WHOLE.to_bits()) - N::splat(WHOLE + EXPONENT_BIAS);
    let mantissa = moved.and_bits(MANTISSA).add_bits(FRAC_1_SQRT_2.to_bits());
    let s = (mantissa - N::splat(1.0)) / (mantissa + N::splat(1.0));
    let s2 = s * s;
    let s4 = s2 * s2;
    exponent + s * (cubic(&LOG2[..4], s2, s4) + s4 * s4 * cubic(&LOG2[4..], s2, s4))
}

/// For |`y`| ≤ 1022.
#[inline(always)]
pub fn exp2<N: Number>(y: N) -> N {
    let (power, excess) = split_exp2(y);
    power * excess + power
}

/// 2ʸ − 1 for `y` ≤ 0, accurate near 0 as well.
#[inline(always)]
pub fn exp2_minus_one<N: Number>(y: N) -> N {
    // Below this the result rounds to −1.
    let (power, excess) = split_exp2(y.greater(N::splat(-64.0)));
    power * excess + (power - N::splat(1.0))
}

/// 2ᵏ and 2ʳ − 1, where k is the integer nearest to y = k + r.
#[inline(always)]
fn split_exp2<N: Number>(y: N) -> (N, N) {
    let rounder = N::splat(WHOLE + EXPONENT_BIAS);
    let biased = y + rounder;
    let r = y - (biased - rounder);
    let r2 = r * r;
    let r4 = r2 * r2;
    let last = N::splat(EXP2[8]) + r * N::splat(EXP2[9]) + r2 * N::splat(EXP2[10]);
    (biased.shift_to_exponent(), r * (cubic(&EXP2[..4], r, r2) + r4 * (cubic(&EXP2[4..8], r, r2) + r4 * last)))
}

/// Estrin's scheme, whose chain of dependent operations is shorter than Horner's.
#[inline(always)]
fn cubic<N: Number>(c: &[f64], x: N, x_squared: N) -> N {
    (N::splat(c[0]) + x * N::splat(c[1])) + x_squared * (N::splat(c[2]) + x * N::splat(c[3]))
}
