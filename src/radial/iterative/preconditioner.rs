//! A sparse approximate inverse of the system's matrix.
//!
//! In any order of the centres, the errors of predicting each from all its predecessors are uncorrelated, so they
//! factorise the inverse. From coarse to fine, the nearest few predecessors predict almost as well as all do.

use super::local::{ConditioningSets, krige, row_start};
use super::ordering::Ordering;
use crate::geometry::Point;
use crate::host;
use crate::index::sort;
use crate::radial::{Kernel, System};
use crate::simd::LANES;

/// `Σ row · rowᵀ`. The rows annihilate constants, and planes as well for the thin plate.
pub struct Preconditioner {
    width: usize,
    /// A row for each centre, padded with zeros.
    columns: Vec<u32>,
    coefficients: Vec<f64>,
}

/// Collects neighbourhoods until all lanes are full.
struct Builder<'a> {
    system: &'a System<'a>,
    /// Each covariance in both directions, sorted.
    covariances: Vec<(u32, u32, f64)>,
    least_variance: f64,
    batch: ConditioningSets,
    waiting: Vec<u32>,
    result: Preconditioner,
}

impl Preconditioner {
    /// The peak memory, which is while it is built.
    pub fn bytes(system: &System) -> f64 {
        let per_centre = width(system.kernel) * (size_of::<u32>() + size_of::<f64>()) + Ordering::BYTES_PER_CENTRE;
        let per_covariance = 2 * size_of::<(u32, u32, f64)>();
        system.centres.len() as f64 * per_centre as f64 + system.covariances.len() as f64 * per_covariance as f64
    }

    /// Differences whose variance is below `least_variance` are taken to be lost in rounding.
    pub fn new(system: &System, least_variance: f64) -> Self {
        let (centres, width) = (system.centres, width(system.kernel));
        let anchors = if system.kernel == Kernel::ThinPlate { 3 } else { 1 };
        let both_ways =
            |&(a, b, value): &(usize, usize, f64)| [(a as u32, b as u32, value), (b as u32, a as u32, value)];
        let mut covariances: Vec<_> = system.covariances.iter().flat_map(both_ways).collect();
        sort(&mut covariances, |a, b| (a.0, a.1).cmp(&(b.0, b.1)));
        let ordering = Ordering::new(centres);
        let mut builder = Builder {
            system,
            covariances,
            least_variance,
            batch: ConditioningSets { anchors, members: Vec::new(), matrix: Vec::new() },
            waiting: Vec::new(),
            result: Self {
                width,
                columns: vec![0; centres.len() * width],
                coefficients: vec![0.0; centres.len() * width],
            },
        };
        ordering.for_each_neighbourhood(centres, width - 1, |centre, neighbours| {
            if neighbours.len() >= anchors {
                builder.push(centre, neighbours, &ordering.sequence[..anchors]);
            }
        });
        builder.flush();
        builder.result
    }

    /// The energy of residuals of size 1 with random signs.
    pub fn trace(&self) -> f64 {
        let of_row = |row: &[f64]| {
            host::checkpoint();
            row.iter().map(|coefficient| coefficient * coefficient).sum::<f64>()
        };
        self.coefficients.chunks(self.width).map(of_row).sum()
    }

    pub fn apply(&self, values: &[Point], weights: &mut [Point]) {
        weights.fill(Point::ZERO);
        for (columns, coefficients) in self.columns.chunks(self.width).zip(self.coefficients.chunks(self.width)) {
            host::checkpoint();
            let row = columns.iter().zip(coefficients);
            let error: Point = row.clone().map(|(&column, &coefficient)| values[column as usize] * coefficient).sum();
            row.for_each(|(&column, &coefficient)| weights[column as usize] += error * coefficient);
        }
    }
}

/// A centre and its neighbours. More of them save iterations, but cost memory and cubic time.
fn width(kernel: Kernel) -> usize {
    match kernel {
        Kernel::ThinPlate => 48,
        _ => 32,
    }
}

impl Builder<'_> {
    fn push(&mut self, centre: u32, neighbours: &[u32], corners: &[u32]) {
        let (centres, size) = (self.system.centres, neighbours.len() + 1);
        if self.waiting.len() == LANES || self.batch.members.len() != size {
            self.flush();
            self.batch.reset(size);
        }
        let row = &mut self.result.columns[centre as usize * self.result.width..][..size];
        row[..size - 1].copy_from_slice(neighbours);
        row[size - 1] = centre;
        if self.batch.anchors == 3 {
            choose_anchors(centres, &mut row[..size - 1], corners);
        }

        let lane = self.waiting.len();
        let at = |position: usize| centres[row[position] as usize];
        for (position, member) in self.batch.members.iter_mut().enumerate() {
            let p = at(position);
            (member.x.0[lane], member.y.0[lane]) = (p.x, p.y);
            member.shares[0].0[lane] = 1.0;
            if self.batch.anchors == 3 {
                let (offset, base, side) = (p - at(0), at(1) - at(0), at(2) - at(0));
                let (second, third) = (offset.cross(side) / base.cross(side), base.cross(offset) / base.cross(side));
                for (share, value) in member.shares.iter_mut().zip([1.0 - second - third, second, third]) {
                    share.0[lane] = value;
                }
            }
            let entries = &mut self.batch.matrix[row_start(position)..];
            entries[position].0[lane] = self.system.noise[row[position] as usize];
            let first = self.covariances.partition_point(|&(own, ..)| own < row[position]);
            let count = self.covariances[first..].partition_point(|&(own, ..)| own == row[position]);
            let correlated = &self.covariances[first..first + count];
            for (entry, other) in entries.iter_mut().zip(&row[..position]).filter(|_| count > 0) {
                if let Ok(found) = correlated.binary_search_by_key(other, |&(_, other, _)| other) {
                    entry.0[lane] = correlated[found].2;
                }
            }
        }
        self.waiting.push(centre);
    }

    fn flush(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        krige(self.system.kernel, self.least_variance, &mut self.batch);
        for (lane, centre) in self.waiting.drain(..).enumerate() {
            let row = &mut self.result.coefficients[centre as usize * self.result.width..];
            row.iter_mut().zip(&self.batch.members).for_each(|(value, member)| *value = member.coefficient.0[lane]);
        }
    }
}

/// Puts two neighbours that span a wide triangle with the nearest one after it. Where the neighbours lie
/// on a line or on a spot, the net's `corners` stand in.
fn choose_anchors(centres: &[Point], neighbours: &mut [u32], corners: &[u32]) {
    // A flatter triangle would magnify the rounding in the covariances by more than a million.
    const FLATTEST: f64 = 1e-3;
    let origin = centres[neighbours[0] as usize];
    let offset = |centre: u32| centres[centre as usize] - origin;
    let mut promote = |position: usize, least: f64, merit: &dyn Fn(Point) -> f64| {
        let best = |among: &[u32]| {
            let merits = among.iter().map(|&centre| (merit(offset(centre)), centre));
            merits.max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let local = best(&neighbours[position..]).filter(|&(merit, _)| merit > least);
        let chosen = local.or_else(|| best(corners)).map_or(neighbours[position], |(_, centre)| centre);
        match neighbours[position..].iter().position(|&centre| centre == chosen) {
            Some(found) => neighbours.swap(position, position + found),
            None => neighbours[position] = chosen,
        }
        offset(chosen)
    };
    let base = promote(1, 0.0, &|offset| offset.norm_squared());
    promote(2, FLATTEST * base.norm_squared(), &|offset| base.cross(offset).abs());
}
