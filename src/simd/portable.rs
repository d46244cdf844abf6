//! Plain arithmetic, which defines the bits that the other paths must give.

use super::{LANES, Lanes, Line, Number, QUAD, RoughLine, add_eight};
use std::ops::{Add, Div, Mul, Sub};

impl Number for f64 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        if self < other { self } else { other }
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if self > other { self } else { other }
    }

    #[inline(always)]
    fn add_bits(self, bits: u64) -> Self {
        f64::from_bits(self.to_bits().wrapping_add(bits))
    }

    #[inline(always)]
    fn and_bits(self, bits: u64) -> Self {
        f64::from_bits(self.to_bits() & bits)
    }

    #[inline(always)]
    fn shift_to_exponent(self) -> Self {
        f64::from_bits(self.to_bits() << 52)
    }

    #[inline(always)]
    fn shift_from_exponent(self) -> Self {
        f64::from_bits(self.to_bits() >> 52)
    }
}

/// Several computations in step. Two sets of lanes keep the processor busy through a chain of dependent operations.
#[derive(Clone, Copy)]
pub struct Each<N, const COUNT: usize>(pub [N; COUNT]);

/// Lanes as an array, which the compiler maps to SSE2 or NEON.
pub type Portable = Each<f64, LANES>;

macro_rules! in_each_lane {
    ($($name:ident($($other:ident)? $(; $bits:ident)?)),*) => {$(
        #[inline(always)]
        fn $name(mut self $(, $other: Self)? $(, $bits: u64)?) -> Self {
            for lane in 0..COUNT {
                self.0[lane] = self.0[lane].$name($($other.0[lane])? $($bits)?);
            }
            self
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $name:ident),*) => {$(
        impl<N: Number, const COUNT: usize> $operator for Each<N, COUNT> {
            type Output = Self;
            in_each_lane!($name(other));
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl<N: Number, const COUNT: usize> Number for Each<N, COUNT> {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([N::splat(value); COUNT])
    }

    in_each_lane!(sqrt(), lesser(other), greater(other));
    in_each_lane!(add_bits(; bits), and_bits(; bits), shift_to_exponent(), shift_from_exponent());
}

impl Lanes for Portable {
    const PER_REGISTER: usize = 2;

    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        self.0
    }

    #[inline(always)]
    fn repeat_quad(line: &Line, quad: usize) -> Self {
        let [a, b, c, d] = line.0.as_chunks::<QUAD>().0[quad];
        Self([a, b, c, d, a, b, c, d])
    }

    #[inline(always)]
    fn regroup_quads(self, other: Self) -> [Self; 2] {
        let (a, b) = (self.0, other.0);
        [Self([a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]]), Self([a[4], a[5], a[6], a[7], b[4], b[5], b[6], b[7]])]
    }

    #[inline(always)]
    fn swap_singles(self) -> Self {
        let [a, b, c, d, e, f, g, h] = self.0;
        Self([b, a, d, c, f, e, h, g])
    }

    #[inline(always)]
    fn swap_pairs(self) -> Self {
        let [a, b, c, d, e, f, g, h] = self.0;
        Self([c, d, a, b, g, h, e, f])
    }

    #[inline(always)]
    fn add_rough_products(columns: &[RoughLine; LANES], quads: &[RoughLine; QUAD], sums: &mut RoughLine) {
        for (lane, sum) in sums.0.iter_mut().enumerate() {
            let product =
                |column: usize| columns[column].0[lane] * quads[column % QUAD].0[column / QUAD * QUAD + lane % QUAD];
            *sum += add_eight(std::array::from_fn(product));
        }
    }
}
