//! The sparse least-squares adjustment of the splines' coefficients.

use super::grid::Grids;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::linalg::sparse::{Ldl, Triplet};

/// The activation rule does not ensure full rank, and a spline that its points barely touch would
/// swing wildly between them. So each one beyond the first level is also observed to be 0, with
/// this share of one control's weight: too little to bias a spline that has points under it. Empirical, and
/// held to the tests on generated clusters.
const DAMPING: f64 = 0.02;

/// The design matrix by rows and by columns, the normal matrix, and their growth.
const BYTES_PER_ENTRY: f64 = 40.0;

/// Packed, since a large fit waits mostly for memory.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry {
    spline: u32,
    value: f64,
}

/// The weighted design matrix, and its normal matrix. Both are kept from one trial to the next, and gain its levels.
pub struct Design {
    /// The first level that it lacks.
    next_level: usize,
    /// Row `i` is `entries[starts[i]..starts[i + 1]]`.
    starts: Vec<usize>,
    entries: Vec<Entry>,
    normal: Vec<Triplet>,
    /// The newest entries, and where those of each row start. They are kept for their memory.
    added: (Vec<usize>, Vec<Entry>),
}

impl Design {
    /// For the splines from level `coarsest` on.
    pub fn new(coarsest: usize, controls: usize) -> Self {
        let (entries, normal, added) = Default::default();
        Self { next_level: coarsest, starts: vec![0; controls + 1], entries, normal, added }
    }

    fn extend(&mut self, grids: &Grids, points: &[Point], weights: &[f64]) -> Result<()> {
        let Self { next_level, starts, entries, normal, added: (added_starts, added) } = self;
        let most = entries.len() + points.len() * (3 * (grids.level_count() - *next_level) + 1);
        host::admit(most as f64 * BYTES_PER_ENTRY, "this spline fit")?;
        added_starts.splice(.., [0]);
        added.clear();
        for (&p, weight) in points.iter().zip(weights) {
            host::checkpoint();
            grids.for_each_spline(p, *next_level, |spline, value| {
                added.push(Entry { spline: spline as u32, value: value * weight })
            });
            added_starts.push(added.len());
        }
        // The rows move apart where they lie, since fresh memory would cost more than the sums.
        entries.reserve_exact(added.len());
        entries.extend_from_slice(added);
        for (row, ends) in added_starts.windows(2).enumerate().rev() {
            host::checkpoint();
            let old = starts[row]..starts[row + 1];
            entries[old.end + ends[0]..old.end + ends[1]].copy_from_slice(&added[ends[0]..ends[1]]);
            entries.copy_within(old.clone(), old.start + ends[0]);
            starts[row + 1] += ends[1];
        }
        *next_level = grids.level_count();
        extend_normal_matrix(normal, grids, starts, entries);
        Ok(())
    }
}

pub struct NormalEquations<'a> {
    design: &'a Design,
    factor: Ldl,
}

impl<'a> NormalEquations<'a> {
    /// It brings `design` up to the levels of `grids`. `weights` are 1/sigma, with a median of 1.
    pub fn new(design: &'a mut Design, grids: &Grids, points: &[Point], weights: &[f64]) -> Result<Self> {
        design.extend(grids, points, weights)?;
        Ok(Self { factor: Ldl::with_order(grids.dissection(), &design.normal)?, design })
    }

    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    fn row(&self, control: usize) -> &[Entry] {
        &self.design.entries[self.design.starts[control]..self.design.starts[control + 1]]
    }

    /// The coefficients that best give these weighted values, 0 being meant at the other controls.
    pub fn solve<const N: usize>(&self, values: impl Iterator<Item = (usize, [f64; N])>) -> Vec<[f64; N]> {
        let mut sides = vec![[0.0; N]; self.factor.size()];
        for (control, value) in values {
            for &Entry { spline, value: entry } in self.row(control) {
                sides[spline as usize].iter_mut().zip(value).for_each(|(side, value)| *side += entry * value);
            }
        }
        self.factor.solve(&sides)
    }

    /// The weighted value that one column of the coefficients gives at a control.
    pub fn fitted<const N: usize>(&self, coefficients: &[[f64; N]], control: usize, column: usize) -> f64 {
        self.row(control).iter().map(|entry| coefficients[entry.spline as usize][column] * entry.value).sum()
    }

    /// How much each control of the sample weighs in its own fitted value.
    ///
    /// That takes a solve per control. Beyond `probes` of them, controls that lie far apart share
    /// a solve, with mixed signs: their pull on each other is slight, and mostly cancels.
    pub fn leverages(&self, sample: &[usize], probes: usize) -> Vec<f64> {
        const WIDTH: usize = 8;
        let mut random = fastrand::Rng::with_seed(0);
        let signs: Vec<f64> = sample.iter().map(|_| if random.bool() { 1.0 } else { -1.0 }).collect();
        let mut leverages = vec![0.0; sample.len()];
        for first in (0..probes.min(sample.len())).step_by(WIDTH) {
            host::checkpoint();
            let members = || {
                (0..WIDTH).flat_map(move |column| {
                    (first + column..sample.len()).step_by(probes).map(move |member| (member, column))
                })
            };
            let probe = |(member, column): (usize, usize)| {
                (sample[member], std::array::from_fn(|other| if other == column { signs[member] } else { 0.0 }))
            };
            let responses = self.solve::<WIDTH>(members().map(probe));
            for (member, column) in members() {
                leverages[member] = signs[member] * self.fitted(&responses, sample[member], column);
            }
        }
        leverages
    }
}

/// Adds the rows that the lower triangle of AᵀA lacks, with their damping.
fn extend_normal_matrix(triplets: &mut Vec<Triplet>, grids: &Grids, starts: &[usize], entries: &[Entry]) {
    let first = triplets.last().map_or(0, |last| last.0 + 1);
    let mut under: Vec<Vec<u32>> = vec![Vec::new(); grids.spline_count()];
    for (control, row) in (0..).zip(starts.windows(2)) {
        host::checkpoint();
        entries[row[0]..row[1]]
            .iter()
            .rev()
            .take_while(|entry| entry.spline >= first)
            .for_each(|entry| under[entry.spline as usize].push(control));
    }
    let (mut sums, mut touched) = (vec![0.0; under.len()], Vec::new());
    for (spline, controls) in (0..).zip(&under) {
        host::checkpoint();
        for &control in controls {
            let row = &entries[starts[control as usize]..starts[control as usize + 1]];
            let row = &row[..row.len() - row.iter().rev().take_while(|entry| entry.spline > spline).count()];
            let own = row.last().map_or(0.0, |entry| entry.value);
            for &Entry { spline: other, value } in row {
                if sums[other as usize] == 0.0 {
                    touched.push(other);
                }
                sums[other as usize] += own * value;
            }
        }
        triplets.extend(touched.drain(..).map(|other| (spline, other, std::mem::take(&mut sums[other as usize]))));
        if spline as usize >= grids.splines_at(0) && !controls.is_empty() {
            triplets.push((spline, spline, DAMPING));
        }
    }
}
