//! Plain arithmetic, which defines the bits that the other paths must give.

use super::{LANES, Lanes, Number};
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

/// Lanes as an array, which the compiler maps to SSE2 or NEON.
#[derive(Clone, Copy)]
pub struct Portable([f64; LANES]);

macro_rules! in_each_lane {
    ($($name:ident($($other:ident)? $(; $bits:ident)?)),*) => {$(
        #[inline(always)]
        fn $name(mut self $(, $other: Self)? $(, $bits: u64)?) -> Self {
            for lane in 0..LANES {
                self.0[lane] = self.0[lane].$name($($other.0[lane])? $($bits)?);
            }
            self
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $name:ident),*) => {$(
        impl $operator for Portable {
            type Output = Self;
            in_each_lane!($name(other));
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Number for Portable {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    in_each_lane!(sqrt(), lesser(other), greater(other));
    in_each_lane!(add_bits(; bits), and_bits(; bits), shift_to_exponent(), shift_from_exponent());
}

impl Lanes for Portable {
    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        self.0
    }

    #[inline(always)]
    fn add_pairs(self, other: Self) -> Self {
        let (a, b) = (self.0, other.0);
        Self([a[0], b[0], a[2], b[2], a[4], b[4], a[6], b[6]]) + Self([a[1], b[1], a[3], b[3], a[5], b[5], a[7], b[7]])
    }

    #[inline(always)]
    fn add_halves(self) -> [f64; LANES / 2] {
        let a = self.0;
        [a[0] + a[4], a[1] + a[5], a[2] + a[6], a[3] + a[7]]
    }
}
