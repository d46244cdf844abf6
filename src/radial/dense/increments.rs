//! A system's equations, each less that of the nearest earlier centre.
//!
//! Centres that are close together have nearly equal rows. Subtracting them before the
//! factorisation keeps the small difference, which the elimination would drown in rounding.

use crate::geometry::{Bounds, Point};
use crate::host;
use crate::linalg::cholesky::Cholesky;
use crate::radial::{Kernel, Solution, System};

/// Centres are held by rank: in order of noise, so that no equation inherits more than its own.
/// Increment `k` runs from `parents[k]` to the centre of rank `k + 1`.
pub struct Increments {
    kernel: Kernel,
    pub centres: Vec<Point>,
    pub parents: Vec<usize>,
    /// The system's index for each rank.
    pub indexes: Vec<usize>,
    /// The rank for each of the system's indexes.
    pub ranks: Vec<usize>,
    noise: Vec<f64>,
    /// Both halves of the noise's off-diagonal, by rank and sorted.
    covariances: Vec<(usize, usize, f64)>,
    /// The variance of a random slope, added to make the thin plate's increments positive definite.
    /// The affine trend absorbs it, so no result changes.
    tilt: f64,
    /// The rounding error of a kernel value.
    pub rounding: f64,
}

impl Increments {
    pub fn new(system: &System) -> Self {
        let mut indexes: Vec<usize> = (0..system.centres.len()).collect();
        indexes.sort_by(|&a, &b| system.noise[a].total_cmp(&system.noise[b]));
        let mut ranks = vec![0; indexes.len()];
        indexes.iter().enumerate().for_each(|(rank, &index)| ranks[index] = rank);
        let centres: Vec<Point> = indexes.iter().map(|&index| system.centres[index]).collect();
        let both_ways =
            |&(a, b, value): &(usize, usize, f64)| [(ranks[a], ranks[b], value), (ranks[b], ranks[a], value)];
        let mut covariances: Vec<_> = system.covariances.iter().flat_map(both_ways).collect();
        covariances.sort_by_key(|&(a, b, _)| (a, b));
        let span = Bounds::of(centres.iter().copied()).size().norm_squared();
        let (tilt, largest) = match system.kernel {
            // d²·ln(d/R) is a variogram, less its sign, on any net much smaller than R; here R is e² diameters.
            Kernel::ThinPlate if span > 0.0 => (libm::log(span) + 4.0, span * (libm::log(span).abs() / 2.0).max(0.2)),
            kernel => (0.0, kernel.at(span).abs()),
        };
        Self {
            kernel: system.kernel,
            parents: (1..centres.len()).map(|rank| nearest(&centres[..rank], centres[rank])).collect(),
            noise: indexes.iter().map(|&index| system.noise[index]).collect(),
            centres,
            indexes,
            ranks,
            covariances,
            tilt,
            rounding: f64::EPSILON * largest,
        }
    }

    pub fn factorise(&self) -> Cholesky {
        let count = self.centres.len();
        let steps: Vec<Point> = self.steps().collect();
        let (mut own, mut parents) = (vec![0.0; count], vec![0.0; count]);
        // An element is the sum of four kernel values.
        Cholesky::new(count - 1, 4.0 * self.rounding, |k, row| {
            let (rank, parent) = (k + 1, self.parents[k]);
            if k > 0 && parent == k {
                std::mem::swap(&mut own, &mut parents);
            } else {
                self.equation(parent, &mut parents[..=rank]);
            }
            // One element more, in case this centre is the next one's parent.
            self.equation(rank, &mut own[..count.min(rank + 2)]);
            self.covariances_with(&own, &parents, steps[k], steps.iter().copied(), row);
        })
    }

    /// The covariances of the increments with another that spans `step`, from those of its two ends.
    fn covariances_with(
        &self,
        to: &[f64],
        from: &[f64],
        step: Point,
        steps: impl Iterator<Item = Point>,
        row: &mut [f64],
    ) {
        for (k, ((value, &parent), other)) in row.iter_mut().zip(&self.parents).zip(steps).enumerate() {
            *value = (to[k + 1] - from[k + 1]) - (to[parent] - from[parent]) + self.tilt * step.dot(other);
        }
    }

    /// For the increment from the centre of rank `from` to the noiseless field at `p`: its variance,
    /// and its covariances with the others.
    pub fn reaching(&self, from: usize, p: Point) -> (f64, Vec<f64>) {
        let count = self.centres.len();
        let (mut start, mut end, mut row) = (vec![0.0; count], vec![0.0; count], vec![0.0; count - 1]);
        self.equation(from, &mut start);
        self.kernel.row(p, &self.centres, &mut end);
        let step = p - self.centres[from];
        self.covariances_with(&end, &start, step, self.steps(), &mut row);
        (self.noise[from] - 2.0 * end[from] + self.tilt * step.norm_squared(), row)
    }

    /// The rank of the centre whose value alone is likely to be nearest the field at `p`.
    pub fn best_predictor(&self, p: Point) -> usize {
        let mut row = vec![0.0; self.centres.len()];
        self.kernel.row(p, &self.centres, &mut row);
        let variance =
            |rank: usize| self.noise[rank] - 2.0 * row[rank] + self.tilt * (p - self.centres[rank]).norm_squared();
        (0..row.len()).min_by(|&a, &b| variance(a).total_cmp(&variance(b))).unwrap_or(0)
    }

    /// The start of one row of `K + N`.
    fn equation(&self, rank: usize, row: &mut [f64]) {
        self.kernel.row(self.centres[rank], &self.centres[..row.len()], row);
        row[rank] += self.noise[rank];
        for (other, covariance) in self.correlated(rank) {
            if let Some(value) = row.get_mut(other) {
                *value += covariance;
            }
        }
    }

    /// The ranks whose noise is correlated with this one's, and the covariances.
    pub fn correlated(&self, rank: usize) -> impl Iterator<Item = (usize, f64)> {
        let start = self.covariances.partition_point(|entry| entry.0 < rank);
        self.covariances[start..].iter().take_while(move |entry| entry.0 == rank).map(|entry| (entry.1, entry.2))
    }

    pub fn steps(&self) -> impl Iterator<Item = Point> {
        self.centres[1..].iter().zip(&self.parents).map(|(&centre, &parent)| centre - self.centres[parent])
    }

    /// The increments of values in the system's order.
    pub fn of(&self, values: &[Point]) -> Vec<Point> {
        let increment = |(&index, &parent): (&usize, &usize)| values[index] - values[self.indexes[parent]];
        self.indexes[1..].iter().zip(&self.parents).map(increment).collect()
    }

    /// From the weights of the increments to those of the centres, in the system's order.
    pub fn weights(&self, of_increments: impl Iterator<Item = Point>) -> Vec<Point> {
        let mut weights = vec![Point::ZERO; self.centres.len()];
        for ((weight, &index), &parent) in of_increments.zip(&self.indexes[1..]).zip(&self.parents) {
            weights[index] += weight;
            weights[self.indexes[parent]] -= weight;
        }
        weights
    }

    /// The shift that satisfies the first equation.
    pub fn first_residual(&self, weights: &[Point], values: &[Point], by_x: Point, by_y: Point) -> Point {
        let mut row = vec![0.0; self.centres.len()];
        self.equation(0, &mut row);
        let sum: Point = row.iter().zip(&self.indexes).map(|(&value, &index)| weights[index] * value).sum();
        values[self.indexes[0]] - sum - (by_x * self.centres[0].x + by_y * self.centres[0].y)
    }

    pub fn residuals(&self, solution: &Solution, values: &[Point]) -> Vec<Point> {
        let weights: Vec<Point> = self.indexes.iter().map(|&index| solution.weights[index]).collect();
        let mut sums = vec![Point::ZERO; weights.len()];
        let mut row = vec![0.0; weights.len()];
        for (rank, &weight) in weights.iter().enumerate() {
            host::checkpoint();
            self.equation(rank, &mut row[..=rank]);
            let mut own = Point::ZERO;
            for ((sum, &other), &value) in sums[..rank].iter_mut().zip(&weights).zip(&row) {
                *sum += weight * value;
                own += other * value;
            }
            sums[rank] = own + weight * row[rank];
        }
        let residual = |(&value, &rank): (&Point, &usize)| {
            let centre = self.centres[rank];
            value - sums[rank] - (solution.shift + solution.by_x * centre.x + solution.by_y * centre.y)
        };
        values.iter().zip(&self.ranks).map(residual).collect()
    }
}

/// The last of the nearest points.
fn nearest(points: &[Point], p: Point) -> usize {
    host::checkpoint();
    // Non-negative floats order as their bits do.
    (0..points.len()).rev().min_by_key(|&index| (points[index] - p).norm_squared().to_bits()).unwrap_or(0)
}
