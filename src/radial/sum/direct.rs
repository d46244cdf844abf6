//! Term-by-term summation, eight centres at a time.

use crate::geometry::Point;
use crate::host;
use crate::radial::Kernel;
use crate::radial::simd::{LANES, Lanes, Line, vectorised};
use std::ops::Range;

/// Centres and their weights, one array per coordinate. Each array is padded, so that eight
/// numbers can be read from any position.
pub struct Terms {
    columns: [Vec<f64>; 4],
}

/// Eight terms: x, y, and the weights for x and y. Lanes without a term have no weight.
pub type Packet = [Line; 4];

/// Eight numbers read from here at `LANES - count` are `count` ones, then zeros.
const MASKS: [f64; 2 * LANES] = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

impl Terms {
    pub const BYTES_PER_TERM: usize = 4 * size_of::<f64>();

    /// The weights start at zero.
    pub fn new(centres: impl ExactSizeIterator<Item = Point>) -> Self {
        let mut columns: [Vec<f64>; 4] = std::array::from_fn(|_| vec![0.0; centres.len() + LANES]);
        for (index, centre) in centres.enumerate() {
            host::checkpoint();
            (columns[0][index], columns[1][index]) = (centre.x, centre.y);
        }
        Self { columns }
    }

    pub fn weigh(&mut self, weights: impl Iterator<Item = Point>) {
        for (index, weight) in weights.take(self.count()).enumerate() {
            (self.columns[2][index], self.columns[3][index]) = (weight.x, weight.y);
        }
    }

    pub fn count(&self) -> usize {
        self.columns[0].len() - LANES
    }

    pub fn centre(&self, index: usize) -> Point {
        Point::new(self.columns[0][index], self.columns[1][index])
    }

    /// The sum of the weights' magnitudes, in the axis where it is greater.
    pub fn total_weight(&self, run: Range<usize>) -> f64 {
        let total = |column: &[f64]| column[run.clone()].iter().map(|weight| weight.abs()).sum::<f64>();
        total(&self.columns[2]).max(total(&self.columns[3]))
    }

    /// The packet that starts at `start`, without the terms from `end` on.
    #[inline(always)]
    pub fn load<L: Lanes>(&self, start: usize, end: usize) -> [L; 4] {
        let mask = read::<L>(&MASKS, LANES - (end - start).min(LANES));
        let [x, y, weight_x, weight_y] = &self.columns;
        [read(x, start), read(y, start), read::<L>(weight_x, start) * mask, read::<L>(weight_y, start) * mask]
    }

    /// Fills `packets` with the terms of `runs`, without gaps.
    pub fn pack(&self, runs: impl Iterator<Item = Range<usize>>, packets: &mut [Packet]) {
        for (slot, index) in runs.flatten().enumerate() {
            for (line, column) in packets[slot / LANES].iter_mut().zip(&self.columns) {
                line.0[slot % LANES] = column[index];
            }
        }
    }

    /// Adds the terms of `run` at `p` to `sums`, whose lanes are totalled later.
    #[inline(always)]
    pub fn add_run<L: Lanes>(&self, kernel: Kernel, p: Point, run: Range<usize>, sums: &mut [L; 2]) {
        let mut start = run.start;
        while start < run.end {
            add_packet(kernel, p, self.load(start, run.end), sums);
            start += LANES;
        }
    }
}

#[inline(always)]
fn read<L: Lanes>(column: &[f64], start: usize) -> L {
    L::from_array(column[start..start + LANES].first_chunk().unwrap_or(&[0.0; LANES]))
}

#[inline(always)]
pub fn add_packet<L: Lanes>(kernel: Kernel, p: Point, [x, y, weight_x, weight_y]: [L; 4], sums: &mut [L; 2]) {
    let (dx, dy) = (L::splat(p.x) - x, L::splat(p.y) - y);
    let values = kernel.of(dx * dx + dy * dy);
    *sums = [sums[0] + weight_x * values, sums[1] + weight_y * values];
}

vectorised! {
    /// Replaces each point by the sum of all the terms there.
    pub fn sum_all<L>(kernel: Kernel, terms: &Terms, points: &mut [Point]) {
        for point in points {
            let mut sums = [L::splat(0.0); 2];
            terms.add_run(kernel, *point, 0..terms.count(), &mut sums);
            let [x, y] = sums[0].totals(sums[1]);
            *point = Point::new(x, y);
        }
    }
}
