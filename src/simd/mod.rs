//! Arithmetic on eight numbers at once, on the widest instructions that the processor has.
//!
//! Every path has eight lanes, rounds after each operation (no fused multiply-add) and adds lanes
//! in the same order. So all give the same bits.

mod elementary;
mod portable;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;

pub(crate) use elementary::{exp2, exp2_minus_one, log2};
pub(crate) use portable::{Each, Portable};
use std::cell::Cell;
use std::ops::{Add, Div, Mul, Sub};

pub(crate) const LANES: usize = 8;
/// Half the lanes.
pub(crate) const QUAD: usize = 4;

/// Eight numbers in memory, on one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Line(pub [f64; LANES]);

/// Eight numbers in single precision.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(crate) struct RoughLine(pub [f32; LANES]);

/// For each bit of a lane's number, 1 in the lanes where it is set.
pub(crate) const LANE_BITS: [Line; 3] = [
    Line([0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0]),
    Line([0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0]),
    Line([0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0]),
];

/// One number, or one in each lane.
pub(crate) trait Number:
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

pub(crate) trait Lanes: Number {
    /// The numbers in one of the processor's registers.
    const PER_REGISTER: usize;

    fn from_array(values: &[f64; LANES]) -> Self;
    fn to_array(self) -> [f64; LANES];
    /// The lower (0) or upper (1) quad of `line`, twice.
    fn repeat_quad(line: &Line, quad: usize) -> Self;
    /// The lower quads of both, and the upper quads of both.
    fn regroup_quads(self, other: Self) -> [Self; 2];
    /// Lane l takes lane l ^ 1.
    fn swap_singles(self) -> Self;
    /// Lane l takes lane l ^ 2.
    fn swap_pairs(self) -> Self;
    /// Adds to `sums` each of `columns` times a repeated quad: the lower ones of `quads` for the first four
    /// columns, then the upper ones. The products are added as by [`add_eight`].
    fn add_rough_products(columns: &[RoughLine; LANES], quads: &[RoughLine; QUAD], sums: &mut RoughLine);

    #[inline(always)]
    fn load(line: &Line) -> Self {
        Self::from_array(&line.0)
    }

    #[inline(always)]
    fn load_rough(line: &RoughLine) -> Self {
        let mut values = [0.0; LANES];
        for (value, rough) in values.iter_mut().zip(line.0) {
            *value = f64::from(rough);
        }
        Self::from_array(&values)
    }

    #[inline(always)]
    fn rough_line(self) -> RoughLine {
        let mut line = RoughLine::default();
        for (rough, value) in line.0.iter_mut().zip(self.to_array()) {
            *rough = value as f32;
        }
        line
    }

    #[inline(always)]
    fn line(self) -> Line {
        Line(self.to_array())
    }

    /// `set` in the lanes where `mask` is 1, and `clear` where it is 0. Both must be finite.
    #[inline(always)]
    fn choose(mask: &Line, set: f64, clear: f64) -> Self {
        Self::load(mask) * Self::splat(set) + (Self::splat(1.0) - Self::load(mask)) * Self::splat(clear)
    }

    /// The sum of the lanes of `self`, and that of `other`.
    #[inline(always)]
    fn totals(self, other: Self) -> [f64; 2] {
        let [lower, upper] = self.regroup_quads(other);
        let quads = lower + upper;
        let pairs = quads + quads.swap_pairs();
        let totals = (pairs + pairs.swap_singles()).to_array();
        [totals[0], totals[QUAD]]
    }
}

/// Adds in pairs, so that few additions wait for each other.
#[inline(always)]
pub(crate) fn add_eight<N: Add<Output = N>>([a, b, c, d, e, f, g, h]: [N; LANES]) -> N {
    ((a + b) + (c + d)) + ((e + f) + (g + h))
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
            use $crate::simd;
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
pub(crate) use vectorised;
