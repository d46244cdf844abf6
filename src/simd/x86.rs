//! Lanes in AVX2 and AVX-512 registers.
//!
//! SAFETY: only `vectorised!` names these types, and only on a processor that has their instructions.
//! No pointers are involved; the transmutes are between plain numbers of one size.
#![allow(unsafe_code)]

use super::{LANES, Lanes, Line, Number, QUAD, RoughLine, add_eight};
use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Avx2([__m256d; 2]);

#[derive(Clone, Copy)]
pub struct Avx512([__m512d; 1]);

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Rough(__m256);

impl Add for Rough {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { _mm256_add_ps(self.0, other.0) })
    }
}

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
    const PER_REGISTER: usize = 4;

    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self(unsafe { transmute::<[f64; LANES], [__m256d; 2]>(*values) })
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        unsafe { transmute(self.0) }
    }

    #[inline(always)]
    fn repeat_quad(line: &Line, quad: usize) -> Self {
        Self([read_quad(line, quad); 2])
    }

    #[inline(always)]
    fn regroup_quads(self, other: Self) -> [Self; 2] {
        [Self([self.0[0], other.0[0]]), Self([self.0[1], other.0[1]])]
    }

    method!(swap_singles(a) = _mm256_permute_pd::<0b0101>(a));
    method!(swap_pairs(a) = _mm256_permute4x64_pd::<0b0100_1110>(a));

    #[inline(always)]
    fn add_rough_products(columns: &[RoughLine; LANES], quads: &[RoughLine; QUAD], sums: &mut RoughLine) {
        unsafe {
            let mut products = [Rough(_mm256_setzero_ps()); LANES];
            for (column, product) in products.iter_mut().enumerate() {
                let quad = transmute::<[f32; QUAD], __m128>(quads[column % QUAD].0.as_chunks().0[column / QUAD]);
                product.0 = _mm256_mul_ps(transmute::<RoughLine, __m256>(columns[column]), _mm256_set_m128(quad, quad));
            }
            *sums = transmute::<Rough, RoughLine>(transmute::<RoughLine, Rough>(*sums) + add_eight(products));
        }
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
    const PER_REGISTER: usize = 8;

    #[inline(always)]
    fn from_array(values: &[f64; LANES]) -> Self {
        Self([unsafe { transmute::<[f64; LANES], __m512d>(*values) }])
    }

    #[inline(always)]
    fn to_array(self) -> [f64; LANES] {
        unsafe { transmute(self.0) }
    }

    #[inline(always)]
    fn repeat_quad(line: &Line, quad: usize) -> Self {
        Self([unsafe { _mm512_broadcast_f64x4(read_quad(line, quad)) }])
    }

    #[inline(always)]
    fn regroup_quads(self, other: Self) -> [Self; 2] {
        let ([a], [b]) = (self.0, other.0);
        unsafe {
            [Self([_mm512_shuffle_f64x2::<0b0100_0100>(a, b)]), Self([_mm512_shuffle_f64x2::<0b1110_1110>(a, b)])]
        }
    }

    method!(swap_singles(a) = _mm512_permute_pd::<0b0101_0101>(a));
    method!(swap_pairs(a) = _mm512_permutex_pd::<0b0100_1110>(a));

    #[inline(always)]
    fn add_rough_products(columns: &[RoughLine; LANES], quads: &[RoughLine; QUAD], sums: &mut RoughLine) {
        Avx2::add_rough_products(columns, quads, sums);
    }
}

#[inline(always)]
fn read_quad(line: &Line, quad: usize) -> __m256d {
    unsafe { transmute(line.0.as_chunks::<QUAD>().0[quad]) }
}
