//! Lanes in AVX2 and AVX-512 registers.
//!
//! SAFETY: only `vectorised!` names these types, and only on a processor that has their instructions.
//! No pointers are involved; the transmutes are between plain numbers of one size.
#![allow(unsafe_code)]

use super::{LANES, Lanes, Number};
use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Avx2([__m256d; 2]);

#[derive(Clone, Copy)]
pub struct Avx512([__m512d; 1]);

/// A method that computes each register from the same register of its operands.
macro_rules! method {
    ($name:ident($a:ident $(, $b:ident)? $(; $bits:ident)?) = $value:expr) => {
        #[inline(always)]
        fn $name(mut self $(, $b: Self)? $(, $bits: u64)?) -> Self {
            for register in 0..self.0.len() {
                let $a = self.0[register];
                $(let $b = $b.0[register];)?
                self.0[register] = unsafe { $value };
            }
            self
        }
    };
}

macro_rules! operators {
    ($lanes:ident: $($operator:ident $name:ident $intrinsic:ident),*) => {$(
        impl $operator for $lanes {
            type Output = Self;
            method!($name(a, b) = $intrinsic(a, b));
        }
    )*};
}

operators!(Avx2: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
operators!(Avx512: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

impl Number for Avx2 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([unsafe { _mm256_set1_pd(value) }; 2])
    }

    method!(sqrt(a) = _mm256_sqrt_pd(a));
    method!(lesser(a, b) = _mm256_min_pd(a, b));
    method!(greater(a, b) = _mm256_max_pd(a, b));
    method!(add_bits(a; bits) =
        _mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(a), _mm256_set1_epi64x(bits as i64))));
    method!(and_bits(a; bits) = _mm256_and_pd(a, _mm256_set1_pd(f64::from_bits(bits))));
    method!(shift_to_exponent(a) = _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(a))));
    method!(shift_from_exponent(a) = _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(a))));
}

impl Lanes for Avx2 {
    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self(unsafe { transmute::<[f64; LANES], [__m256d; 2]>(*values) })
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        unsafe { transmute(self.0) }
    }

    method!(add_pairs(a, b) = _mm256_add_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b)));

    #[inline(always)]
    fn add_halves(self) -> [f64; LANES / 2] {
        unsafe { transmute(_mm256_add_pd(self.0[0], self.0[1])) }
    }
}

impl Number for Avx512 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([unsafe { _mm512_set1_pd(value) }])
    }

    method!(sqrt(a) = _mm512_sqrt_pd(a));
    method!(lesser(a, b) = _mm512_min_pd(a, b));
    method!(greater(a, b) = _mm512_max_pd(a, b));
    method!(add_bits(a; bits) =
        _mm512_castsi512_pd(_mm512_add_epi64(_mm512_castpd_si512(a), _mm512_set1_epi64(bits as i64))));
    method!(and_bits(a; bits) =
        _mm512_castsi512_pd(_mm512_and_si512(_mm512_castpd_si512(a), _mm512_set1_epi64(bits as i64))));
    method!(shift_to_exponent(a) = _mm512_castsi512_pd(_mm512_slli_epi64::<52>(_mm512_castpd_si512(a))));
    method!(shift_from_exponent(a) = _mm512_castsi512_pd(_mm512_srli_epi64::<52>(_mm512_castpd_si512(a))));
}

impl Lanes for Avx512 {
    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self([unsafe { transmute::<[f64; LANES], __m512d>(*values) }])
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        unsafe { transmute(self.0) }
    }

    method!(add_pairs(a, b) = _mm512_add_pd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b)));

    #[inline(always)]
    fn add_halves(self) -> [f64; LANES / 2] {
        let [whole] = self.0;
        unsafe { transmute(_mm256_add_pd(_mm512_castpd512_pd256(whole), _mm512_extractf64x4_pd::<1>(whole))) }
    }
}
