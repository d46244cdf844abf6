//! Term-by-term summation, eight centres at a time.

use crate::geometry::Point;
use crate::host;
use crate::radial::Kernel;
use crate::simd::{Each, LANES, Lanes, Line, vectorised};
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

    pub fn weight(&self, index: usize) -> Point {
        Point::new(self.columns[2][index], self.columns[3][index])
    }

    /// The sum of the weights' lengths.
    pub fn total_weight(&self, run: Range<usize>) -> f64 {
        run.map(|index| self.weight(index).norm()).sum()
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
}

#[inline(always)]
fn read<L: Lanes>(column: &[f64], start: usize) -> L {
    L::from_array(column[start..start + LANES].first_chunk().unwrap_or(&[0.0; LANES]))
}

/// Sums for one or two points. They are in `lanes`, apart from what has been moved to `settled`.
pub struct Sums<L, const POINTS: usize> {
    pub points: [Point; POINTS],
    pub lanes: [[L; 2]; POINTS],
    settled: [Point; POINTS],
}

impl<L: Lanes, const POINTS: usize> Sums<L, POINTS> {
    #[inline(always)]
    pub fn new(points: [Point; POINTS]) -> Self {
        Self { points, lanes: [[L::splat(0.0); 2]; POINTS], settled: [Point::ZERO; POINTS] }
    }

    #[inline(always)]
    pub fn add_packet(&mut self, kernel: Kernel, [x, y, weight_x, weight_y]: [L; 4]) {
        let mut values = [x; POINTS];
        for (value, p) in values.iter_mut().zip(self.points) {
            let (dx, dy) = (L::splat(p.x) - x, L::splat(p.y) - y);
            *value = dx * dx + dy * dy;
        }
        for (sums, value) in self.lanes.iter_mut().zip(kernel.of(Each(values)).0) {
            *sums = [sums[0] + weight_x * value, sums[1] + weight_y * value];
        }
    }

    #[inline(always)]
    pub fn add_run(&mut self, kernel: Kernel, terms: &Terms, run: Range<usize>) {
        // The large, opposite weights of a close pair fall in different lanes. Until the lanes are totalled
        // they do not cancel, and every addition rounds at their size.
        const STRETCH: usize = 16 * LANES;
        let mut start = run.start;
        while start < run.end {
            self.add_packet(kernel, terms.load(start, run.end));
            start += LANES;
            if (start - run.start).is_multiple_of(STRETCH) {
                (self.settled, self.lanes) = (self.totals(), [[L::splat(0.0); 2]; POINTS]);
            }
        }
    }

    #[inline(always)]
    pub fn totals(&self) -> [Point; POINTS] {
        let mut totals = self.settled;
        for (total, [x, y]) in totals.iter_mut().zip(self.lanes) {
            let [x, y] = x.totals(y);
            *total += Point::new(x, y);
        }
        totals
    }
}

vectorised! {
    /// Replaces each point by the sum of all the terms there.
    pub fn sum_all<L>(kernel: Kernel, terms: &Terms, points: &mut [Point]) {
        let (pairs, last) = points.as_chunks_mut::<2>();
        for pair in pairs {
            *pair = sum_at::<L, 2>(kernel, terms, *pair);
        }
        for point in last {
            [*point] = sum_at::<L, 1>(kernel, terms, [*point]);
        }
    }
}

#[inline(always)]
fn sum_at<L: Lanes, const POINTS: usize>(kernel: Kernel, terms: &Terms, points: [Point; POINTS]) -> [Point; POINTS] {
    let mut sums = Sums::<L, POINTS>::new(points);
    sums.add_run(kernel, terms, 0..terms.count());
    sums.totals()
}
