//! Two computations in step, which keeps the processor busy through a long chain of dependent operations.

use super::Number;
use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Twin<N>(pub N, pub N);

macro_rules! in_both {
    ($($name:ident($($other:ident)? $(; $bits:ident)?)),*) => {$(
        #[inline(always)]
        fn $name(self $(, $other: Self)? $(, $bits: u64)?) -> Self {
            Self(self.0.$name($($other.0)? $($bits)?), self.1.$name($($other.1)? $($bits)?))
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $name:ident),*) => {$(
        impl<N: Number> $operator for Twin<N> {
            type Output = Self;
            in_both!($name(other));
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl<N: Number> Number for Twin<N> {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(N::splat(value), N::splat(value))
    }

    in_both!(sqrt(), lesser(other), greater(other));
    in_both!(add_bits(; bits), and_bits(; bits), shift_to_exponent(), shift_from_exponent());
}
