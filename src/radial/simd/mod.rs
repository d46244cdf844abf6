//! Arithmetic on eight numbers at once, on the widest instructions that the processor has.
//!
//! Every path has eight lanes, rounds after each operation (no fused multiply-add) and adds lanes
//! in the same order. So all give the same bits.

mod elementary;
mod portable;
#[cfg(target_arch = "x86_64")]
pub(super) mod x86;

pub(super) use elementary::{exp2, exp2_minus_one, log2};
pub(super) use portable::Portable;
use std::cell::Cell;
use std::ops::{Add, Div, Mul, Sub};

pub(super) const LANES: usize = 8;

/// Eight numbers in memory, on one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Line(pub [f64; LANES]);

/// One number, or one in each lane.
pub(super) trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn splat(value: f64) -> Self;
    fn sqrt(self) -> Self;
    /// `other` unless `self` is less.
    fn lesser(self, other: Self) -> Self;
    /// `other` unless `self` is greater.
    fn greater(self, other: Self) -> Self;
    /// The wrapping sum of the bit patterns.
    fn add_bits(self, bits: u64) -> Self;
    fn and_bits(self, bits: u64) -> Self;
    /// Shifts the bits left by the width of the mantissa.
    fn shift_to_exponent(self) -> Self;
    /// Shifts the bits right by the width of the mantissa.
    fn shift_from_exponent(self) -> Self;
}

pub(super) trait Lanes: Number {
    fn from_array(values: &[f64; LANES]) -> Self;
    fn to_array(self) -> [f64; LANES];
    /// The sums of adjacent lanes: `self`'s in the even lanes and `other`'s in the odd ones.
    fn add_pairs(self, other: Self) -> Self;
    /// The sum of the lower four lanes and the upper four.
    fn add_halves(self) -> [f64; LANES / 2];

    #[inline(always)]
    fn load(line: &Line) -> Self {
        Self::from_array(&line.0)
    }

    #[inline(always)]
    fn line(self) -> Line {
        Line(self.to_array())
    }

    /// The sum of the lanes of `self`, and that of `other`.
    #[inline(always)]
    fn totals(self, other: Self) -> [f64; 2] {
        let [a, b, c, d] = self.add_pairs(other).add_halves();
        [a + c, b + d]
    }
}

/// The instructions that the kernels run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// Whatever every processor of the architecture has.
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

thread_local! {
    /// Only ever a path that [`Path::available`] lists; calling the kernels safely rests on that.
    static CHOSEN: Cell<Option<Path>> = const { Cell::new(None) };
}

impl Path {
    /// Those that this processor can run, the fastest last.
    pub fn available() -> Vec<Self> {
        let paths = [
            (Self::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx512, is_x86_feature_detected!("avx512f")),
        ];
        paths.into_iter().filter_map(|(path, present)| present.then_some(path)).collect()
    }

    #[inline]
    pub fn current() -> Self {
        CHOSEN.get().unwrap_or_else(Self::choose_fastest)
    }

    /// Makes this thread use the path, if it is available, so that tests can compare them.
    pub fn force(self) {
        CHOSEN.set(Self::available().contains(&self).then_some(self));
    }

    #[cold]
    fn choose_fastest() -> Self {
        let fastest = Self::available().pop().unwrap_or(Self::Portable);
        fastest.force();
        fastest
    }
}

/// Turns a function that is generic over [`Lanes`] into a plain one that runs on the current [`Path`].
///
/// Whatever the body calls with lanes must be `#[inline(always)]`, which rules out closures: code that
/// is not inlined is compiled without the path's instructions, and is very slow.
macro_rules! vectorised {
    ($(#[$meta:meta])* $vis:vis fn $name:ident<$lanes:ident>($($arg:ident: $type:ty),* $(,)?) $(-> $output:ty)? $body:block) => {
        $(#[$meta])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $type),*) $(-> $output)? {
            use $crate::radial::simd;
            #[inline(always)]
            fn generic<$lanes: simd::Lanes>($($arg: $type),*) $(-> $output)? $body
            #[inline(never)]
            fn portable($($arg: $type),*) $(-> $output)? {
                generic::<simd::Portable>($($arg),*)
            }
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2")]
            fn avx2($($arg: $type),*) $(-> $output)? {
                generic::<simd::x86::Avx2>($($arg),*)
            }
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx512f")]
            fn avx512($($arg: $type),*) $(-> $output)? {
                generic::<simd::x86::Avx512>($($arg),*)
            }
            // SAFETY: the current path is one whose instructions the processor has.
            match simd::Path::current() {
                simd::Path::Portable => portable($($arg),*),
                #[cfg(target_arch = "x86_64")]
                simd::Path::Avx2 => unsafe { avx2($($arg),*) },
                #[cfg(target_arch = "x86_64")]
                simd::Path::Avx512 => unsafe { avx512($($arg),*) },
            }
        }
    };
}
pub(super) use vectorised;
