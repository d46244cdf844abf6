//! Dense Cholesky factorisation, in blocks.
//!
//! Library kernels fuse multiplications where the processor can, which would make a model's bytes
//! depend on the machine. Here every sum has one order and no fusing, whatever the vector width.

use crate::host;
use crate::simd::{LANES, vectorised};

/// Rows are stored and worked on [`LANES`] at a time. This is one column of them.
pub type Column = [f64; LANES];

/// This many strips share each pass over the finished ones, and stay in the level 2 cache meanwhile.
const STRIPS_PER_PASS: usize = 6;

/// `L` of a positive semidefinite `A = L·Lᵀ`. Rows that depend on earlier ones are left out.
pub struct Cholesky {
    /// Each holds [`LANES`] rows, up to the end of their diagonal tile.
    strips: Vec<Vec<Column>>,
    /// One over each diagonal element; 0 for a row that is left out, and for padding.
    reciprocals: Vec<Column>,
    size: usize,
}

impl Cholesky {
    pub fn bytes(size: usize) -> f64 {
        4.0 * (size + 2 * LANES) as f64 * (size + 2 * LANES) as f64
    }

    /// `fill(i, row)` is called for each row in turn, and writes `A[i][..=i]`. A row is left out if its
    /// pivot is lost in rounding or is no more than `floor`, the uncertainty of the elements themselves.
    pub fn new(size: usize, floor: f64, mut fill: impl FnMut(usize, &mut [f64])) -> Self {
        let count = size.div_ceil(LANES);
        let mut factor = Self { strips: Vec::with_capacity(count), reciprocals: Vec::with_capacity(count), size };
        let mut row = vec![0.0; size];
        for first in (0..count).step_by(STRIPS_PER_PASS) {
            let mut load = |index: usize| {
                host::checkpoint();
                let mut strip = vec![[0.0; LANES]; (index + 1) * LANES];
                for (lane, i) in (index * LANES..size).take(LANES).enumerate() {
                    fill(i, &mut row[..=i]);
                    strip.iter_mut().zip(&row[..=i]).for_each(|(column, &value)| column[lane] = value);
                }
                strip
            };
            let mut pass: Vec<_> = (first..count.min(first + STRIPS_PER_PASS)).map(&mut load).collect();
            for finished in 0..first {
                host::checkpoint();
                pass.iter_mut().for_each(|strip| factor.eliminate(strip, 0, finished));
            }
            for mut strip in pass {
                (first..factor.strips.len()).for_each(|finished| factor.eliminate(&mut strip, 0, finished));
                factor.reciprocals.push(factor_diagonal_tile(&mut strip, floor));
                factor.strips.push(strip);
            }
        }
        factor
    }

    pub fn is_left_out(&self, row: usize) -> bool {
        self.reciprocals[row / LANES][row % LANES] == 0.0
    }

    /// The element of `L`, unless the row is left out.
    pub fn diagonal(&self, row: usize) -> Option<f64> {
        (!self.is_left_out(row)).then(|| 1.0 / self.reciprocals[row / LANES][row % LANES])
    }

    /// Replaces `N` right-hand sides by `L⁻¹` times them.
    pub fn forward<const N: usize>(&self, values: &mut [[f64; N]]) {
        for (index, (strip, reciprocals)) in self.strips.iter().zip(&self.reciprocals).enumerate() {
            host::checkpoint();
            let start = index * LANES;
            let mut sums = [[0.0; LANES]; N];
            for (column, value) in strip.iter().zip(&values[..start]) {
                (0..N).for_each(|side| add_multiple(&mut sums[side], column, value[side]));
            }
            for (lane, value) in values[start..].iter_mut().take(LANES).enumerate() {
                for side in 0..N {
                    value[side] = (value[side] - sums[side][lane]) * reciprocals[lane];
                    add_multiple(&mut sums[side], &strip[start + lane], value[side]);
                }
            }
        }
    }

    /// Replaces `N` right-hand sides by `L⁻ᵀ` times them.
    pub fn backward<const N: usize>(&self, values: &mut [[f64; N]]) {
        for (index, (strip, reciprocals)) in self.strips.iter().zip(&self.reciprocals).enumerate().rev() {
            host::checkpoint();
            let start = index * LANES;
            let mut solved = [[0.0; LANES]; N];
            for (lane, value) in values[start..].iter_mut().take(LANES).enumerate().rev() {
                for side in 0..N {
                    value[side] = (value[side] - dot(&strip[start + lane], &solved[side])) * reciprocals[lane];
                    solved[side][lane] = value[side];
                }
            }
            for (column, value) in strip.iter().zip(&mut values[..start]) {
                (0..N).for_each(|side| value[side] -= dot(column, &solved[side]));
            }
        }
    }

    /// [`Self::forward`] at the speed of the factorisation, which also skips leading zeros.
    pub fn forward_lanes(&self, values: &mut Vec<Column>) {
        let first = values.iter().position(|value| *value != [0.0; LANES]).unwrap_or(self.size) / LANES;
        values.resize(self.strips.len() * LANES, [0.0; LANES]);
        for finished in first..self.strips.len() {
            host::checkpoint();
            self.eliminate(values, first * LANES, finished);
        }
        values.truncate(self.size);
    }

    /// Solves the tile of `strip` that lies under the diagonal tile of a finished strip.
    /// The columns of `strip` before `from` are zero.
    fn eliminate(&self, strip: &mut [Column], from: usize, finished: usize) {
        let (other, start) = (&self.strips[finished], finished * LANES);
        let mut sums = products(&strip[from..start], &other[from..start]);
        for column in 0..LANES {
            let reciprocal = self.reciprocals[finished][column];
            let solved: Column =
                std::array::from_fn(|lane| (strip[start + column][lane] - sums[column][lane]) * reciprocal);
            strip[start + column] = solved;
            (column + 1..LANES).for_each(|later| add_multiple(&mut sums[later], &solved, other[start + column][later]));
        }
    }
}

/// Finishes a strip whose other tiles are solved, and gives its reciprocals.
fn factor_diagonal_tile(strip: &mut [Column], floor: f64) -> Column {
    let start = strip.len() - LANES;
    let (solved, tile) = strip.split_at_mut(start);
    let mut sums = products(solved, solved);
    // A sum of k terms is typically wrong by √k roundings.
    let rounding = 4.0 * f64::EPSILON * ((start + LANES) as f64).sqrt();
    let mut reciprocals = [0.0; LANES];
    for column in 0..LANES {
        let pivot = tile[column][column] - sums[column][column];
        if pivot > floor && pivot > rounding * tile[column][column] {
            reciprocals[column] = 1.0 / pivot.sqrt();
        }
        let below = |lane: usize| (tile[column][lane] - sums[column][lane]) * reciprocals[column];
        let solved: Column = std::array::from_fn(|lane| if lane > column { below(lane) } else { 0.0 });
        tile[column] = solved;
        (column + 1..LANES).for_each(|later| add_multiple(&mut sums[later], &solved, solved[later]));
    }
    reciprocals
}

#[inline(always)]
pub(super) fn add_multiple(sum: &mut Column, column: &Column, factor: f64) {
    for lane in 0..LANES {
        sum[lane] += column[lane] * factor;
    }
}

#[inline(always)]
fn dot(a: &Column, b: &Column) -> f64 {
    let halves: [f64; 4] = std::array::from_fn(|lane| a[lane] * b[lane] + a[lane + 4] * b[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3])
}

vectorised! {
    /// `result[j][i] = Σ left[k][i] · right[k][j]`, where nearly all the time goes.
    pub(super) fn products<L>(left: &[Column], right: &[Column]) -> [Column; LANES] {
        match L::PER_REGISTER {
            8 => products_by::<8>(left, right),
            4 => products_by::<4>(left, right),
            _ => products_by::<2>(left, right),
        }
    }
}

/// `WIDTH` is how many columns of sums fit in the registers.
#[inline(always)]
fn products_by<const WIDTH: usize>(left: &[Column], right: &[Column]) -> [Column; LANES] {
    let mut result = [[0.0; LANES]; LANES];
    for first in (0..LANES).step_by(WIDTH) {
        let mut sums = [[0.0; LANES]; WIDTH];
        for (column, factors) in left.iter().zip(right) {
            for offset in 0..WIDTH {
                add_multiple(&mut sums[offset], column, factors[first + offset]);
            }
        }
        result[first..first + WIDTH].copy_from_slice(&sums);
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_vector_width_gives_the_same_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        let columns: Vec<Column> = (0..200).map(|_| std::array::from_fn(|_| random.f64() - 0.5)).collect();
        let (left, right) = columns.split_at(100);
        assert_eq!(products(left, right), products_by::<2>(left, right));
        assert_eq!(products(left, right), products_by::<4>(left, right));
    }
}
