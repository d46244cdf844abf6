//! A square in which the sum is a polynomial and a few terms.

use super::direct::{Terms, add_packet};
use super::lattice::{Frame, Square};
use super::series::{Block, DEGREES, TERMS};
use crate::geometry::Point;
use crate::radial::Kernel;
use crate::radial::simd::{LANES, Lanes, Line, vectorised};
use std::ops::Range;

/// A band holds eight consecutive powers of y.
const BANDS: usize = DEGREES.div_ceil(LANES);

/// Up to this many near terms are copied into full packets. More would take too much memory, and gain little.
const COPIED: usize = 512;

pub struct Leaf {
    pub square: Square,
    frame: Frame,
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
        frame: Frame,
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
        Self { square, frame, rows: rows.map(|count| count as u8), lines: lines.into(), runs }
    }

    pub fn memory(&self) -> usize {
        // The factor allows for the spare room in a vector of leaves, and for alignment.
        2 * size_of::<Self>() + size_of_val(&*self.lines) + size_of_val(&*self.runs)
    }
}

vectorised! {
    /// Replaces each point, which lies in the leaf, by the sum there.
    pub fn evaluate<L>(leaf: &Leaf, kernel: Kernel, terms: &Terms, points: &mut [Point]) {
        let rows: usize = leaf.rows.iter().map(|&count| usize::from(count)).sum();
        let (polynomial, packets) = leaf.lines.split_at(2 * rows);
        for point in points {
            let mut sums = [L::splat(0.0); 2];
            for [x, y, weight_x, weight_y] in packets.as_chunks().0 {
                add_packet(kernel, *point, [L::load(x), L::load(y), L::load(weight_x), L::load(weight_y)], &mut sums);
            }
            for run in &leaf.runs {
                terms.add_run(kernel, *point, run.clone(), &mut sums);
            }
            let local = (*point - leaf.frame.middle) * leaf.frame.scale;
            add_polynomial(leaf.rows, polynomial.as_chunks().0, local, &mut sums);
            let [x, y] = sums[0].totals(sums[1]);
            *point = Point::new(x, y);
        }
    }
}

#[inline(always)]
fn add_polynomial<L: Lanes>(rows: [u8; BANDS], mut blocks: &[Block], local: Point, sums: &mut [L; 2]) {
    /// For each bit of a lane's number, 1 in the lanes where it is set.
    const BITS: [[f64; LANES]; 3] = [
        [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0],
        [0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0],
        [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0],
    ];
    let (x, one) = (L::splat(local.x), L::splat(1.0));
    // Afterwards these are y⁰ to y⁷, and y⁸.
    let (mut powers, mut square) = (one, L::splat(local.y));
    for bit in &BITS {
        let set = L::from_array(bit);
        powers = powers * (set * square + (one - set));
        square = square * square;
    }
    for count in rows {
        let band;
        (band, blocks) = blocks.split_at(count.into());
        let Some((highest, lower)) = band.split_first() else { break };
        let mut values = [L::load(&highest[0]), L::load(&highest[1])];
        for block in lower {
            values = [values[0] * x + L::load(&block[0]), values[1] * x + L::load(&block[1])];
        }
        *sums = [sums[0] + values[0] * powers, sums[1] + values[1] * powers];
        powers = powers * square;
    }
}
