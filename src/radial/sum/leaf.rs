//! A square in which the sum is a polynomial and a few terms.

use super::direct::{Sums, Terms};
use super::lattice::{Square, UnitSquare};
use super::series::{Block, DEGREES, TERMS};
use crate::geometry::{Bounds, Point};
use crate::radial::Kernel;
use crate::simd::{LANE_BITS, LANES, Lanes, Line, vectorised};
use std::ops::Range;

/// A band holds eight consecutive powers of y.
const BANDS: usize = DEGREES.div_ceil(LANES);

/// Up to this many near terms are copied into full packets. More would take too much memory, and gain little.
const COPIED: usize = 512;

pub struct Leaf {
    /// In steps of the lattice.
    bounds: Bounds,
    frame: UnitSquare,
    /// For each band, how many powers of x it has.
    rows: [u8; BANDS],
    /// In one allocation, for the cache: the blocks of each band from the highest power of x down, then packets.
    lines: Box<[Line]>,
    /// The near terms, if they were not copied.
    runs: Box<[Range<usize>]>,
}

impl Leaf {
    /// `powers` holds the coefficients of xⁱ·yʲ in `frame`.
    pub fn new(
        square: Square,
        frame: UnitSquare,
        powers: &[Block],
        terms: &Terms,
        near: impl Iterator<Item = Range<usize>> + Clone,
    ) -> Self {
        let degrees = &TERMS[..powers.len()];
        let mut rows = [0; BANDS];
        for &(i, j) in degrees.as_flattened() {
            rows[j / LANES] = rows[j / LANES].max(i + 1);
        }
        let ends: [usize; BANDS] = std::array::from_fn(|band| rows[..=band].iter().sum());
        let count: usize = near.clone().map(|run| run.len()).sum();
        let packets = if count <= COPIED { count.div_ceil(LANES) } else { 0 };
        let mut lines = vec![Line::default(); 2 * ends[BANDS - 1] + 4 * packets];
        let (polynomial, packets) = lines.split_at_mut(2 * ends[BANDS - 1]);
        for (block, degrees) in powers.iter().zip(degrees) {
            for (lane, &(i, j)) in degrees.iter().enumerate() {
                let row = &mut polynomial[2 * (ends[j / LANES] - 1 - i)..][..2];
                (row[0].0[j % LANES], row[1].0[j % LANES]) = (block[0].0[lane], block[1].0[lane]);
            }
        }
        let runs = if count <= COPIED {
            terms.pack(near, packets.as_chunks_mut().0);
            Box::default()
        } else {
            near.collect()
        };
        Self { bounds: square.bounds(), frame, rows: rows.map(|count| count as u8), lines: lines.into(), runs }
    }

    #[inline]
    pub fn holds(&self, steps: Point) -> bool {
        let Bounds { min, max } = self.bounds;
        steps.x >= min.x && steps.x < max.x && steps.y >= min.y && steps.y < max.y
    }

    pub fn memory(&self) -> usize {
        // The factor allows for the spare room in a vector of leaves, and for alignment.
        2 * size_of::<Self>() + size_of_val(&*self.lines) + size_of_val(&*self.runs)
    }
}

vectorised! {
    /// Replaces each point, which lies in the leaf, by the sum there.
    pub fn evaluate<L>(leaf: &Leaf, kernel: Kernel, terms: &Terms, points: &mut [Point]) {
        // A power is a long chain of steps that wait for each other. Only the widest registers hold four of them.
        let takes_quads = L::PER_REGISTER == LANES && matches!(kernel, Kernel::Power { .. });
        let (quads, rest) = if takes_quads { points.as_chunks_mut::<4>() } else { (&mut [][..], points) };
        for quad in quads {
            *quad = sum_at::<L, 4>(leaf, kernel, terms, *quad);
        }
        let (pairs, last) = rest.as_chunks_mut::<2>();
        for pair in pairs {
            *pair = sum_at::<L, 2>(leaf, kernel, terms, *pair);
        }
        for point in last {
            [*point] = sum_at::<L, 1>(leaf, kernel, terms, [*point]);
        }
    }
}

#[inline(always)]
fn sum_at<L: Lanes, const POINTS: usize>(
    leaf: &Leaf,
    kernel: Kernel,
    terms: &Terms,
    points: [Point; POINTS],
) -> [Point; POINTS] {
    let rows: usize = leaf.rows.iter().map(|&count| usize::from(count)).sum();
    let (polynomial, packets) = leaf.lines.split_at(2 * rows);
    let mut sums = Sums::<L, POINTS>::new(points);
    for [x, y, weight_x, weight_y] in packets.as_chunks().0 {
        sums.add_packet(kernel, [L::load(x), L::load(y), L::load(weight_x), L::load(weight_y)]);
    }
    for run in &leaf.runs {
        sums.add_run(kernel, terms, run.clone());
    }
    add_polynomial(leaf, polynomial.as_chunks().0, &mut sums);
    sums.totals()
}

/// Horner's scheme in x, with a power of y in each lane.
#[inline(always)]
fn add_polynomial<L: Lanes, const POINTS: usize>(leaf: &Leaf, mut blocks: &[Block], sums: &mut Sums<L, POINTS>) {
    // The powers of y in the current band, and the step to the next band.
    let (mut x, mut powers, mut steps) = ([L::splat(1.0); POINTS], [L::splat(1.0); POINTS], [0.0; POINTS]);
    for point in 0..POINTS {
        let local = (sums.points[point] - leaf.frame.middle) * leaf.frame.scale;
        (x[point], steps[point]) = (L::splat(local.x), local.y);
        for mask in &LANE_BITS {
            powers[point] = powers[point] * L::choose(mask, steps[point], 1.0);
            steps[point] *= steps[point];
        }
    }
    for count in leaf.rows {
        let band;
        (band, blocks) = blocks.split_at(count.into());
        let Some((highest, lower)) = band.split_first() else { break };
        let mut values = [[L::load(&highest[0]), L::load(&highest[1])]; POINTS];
        for block in lower {
            for (values, x) in values.iter_mut().zip(x) {
                *values = [values[0] * x + L::load(&block[0]), values[1] * x + L::load(&block[1])];
            }
        }
        for (point, lanes) in sums.lanes.iter_mut().enumerate() {
            *lanes = [lanes[0] + values[point][0] * powers[point], lanes[1] + values[point][1] * powers[point]];
            powers[point] = powers[point] * L::splat(steps[point]);
        }
    }
}
