//! Leave-one-out misses and prediction variances, without refitting.

use super::{Factor, sum_of_squares};
use crate::geometry::Point;
use crate::simd::LANES;

/// How the other centres predict one.
#[derive(Clone, Copy, Debug)]
pub struct LeftOut {
    /// Its value less the prediction.
    pub miss: Point,
    /// What the system expects the square of that miss to be on each axis, in the kernel's unit scale.
    pub variance: f64,
}

impl Factor {
    /// For each centre in `sample`, given the solution's `weights`; `None` if the others do not fix the trend.
    ///
    /// With `B` the matrix that takes values to weights, the miss is `weights[i] / B[i][i]`.
    pub fn leave_one_out(&self, weights: &[Point], sample: &[usize]) -> Vec<Option<LeftOut>> {
        // Where the trend needs the centre, the slopes explain its column but for rounding, near 1e-16 of its length.
        const NEEDED: f64 = 1e-22;
        let increments = &self.increments;
        let mut repeated = vec![false; weights.len()];
        for (k, &parent) in increments.parents.iter().enumerate().filter(|&(k, _)| self.cholesky.is_left_out(k)) {
            (repeated[k + 1], repeated[parent]) = (true, true);
        }
        let mut results = Vec::with_capacity(sample.len());
        for batch in sample.chunks(LANES) {
            let mut columns = vec![[0.0; LANES]; increments.parents.len()];
            for (lane, &index) in batch.iter().enumerate() {
                let rank = increments.ranks[index];
                for (k, (column, &parent)) in columns.iter_mut().zip(&increments.parents).enumerate() {
                    column[lane] = f64::from(k + 1 == rank) - f64::from(parent == rank);
                }
            }
            self.cholesky.forward_lanes(&mut columns);
            results.extend(batch.iter().enumerate().map(|(lane, &index)| {
                if repeated[increments.ranks[index]] {
                    return Some(LeftOut { miss: Point::ZERO, variance: 0.0 });
                }
                let mut column: Vec<Point> = columns.iter().map(|column| Point::new(column[lane], 0.0)).collect();
                let whole = sum_of_squares(&column);
                self.remove_slopes(&mut column);
                let diagonal = sum_of_squares(&column);
                (diagonal > NEEDED * whole).then(|| {
                    let miss = weights[index] / diagonal;
                    LeftOut { miss: miss + self.shared_noise(index, miss, weights, column), variance: 1.0 / diagonal }
                })
            }));
        }
        results
    }

    /// The part of a centre's noise that correlated centres predict. The closed form counts it in
    /// the prediction, but it is no part of the field.
    fn shared_noise(&self, index: usize, miss: Point, weights: &[Point], column: Vec<Point>) -> Point {
        let mut correlated = self.increments.correlated(self.increments.ranks[index]).peekable();
        if correlated.peek().is_none() {
            return Point::ZERO;
        }
        let response = self.weights(column);
        let share = |(rank, covariance): (usize, f64)| {
            let other = self.increments.indexes[rank];
            (weights[other] - response[other].times(miss)) * covariance
        };
        correlated.map(share).sum()
    }

    /// The variance of the field's error at `p` on each axis, in the kernel's unit scale.
    pub fn variance(&self, p: Point) -> f64 {
        // Starting from the best single predictor leaves the least to cancel.
        let from = self.increments.best_predictor(p);
        let (prior, covariances) = self.increments.reaching(from, p);
        let mut whitened: Vec<[f64; 1]> = covariances.into_iter().map(|value| [value]).collect();
        self.cholesky.forward(&mut whitened);
        let step = p - self.increments.centres[from];
        let mut variance = prior - whitened.iter().map(|[value]| value * value).sum::<f64>();
        for slope in &self.slopes {
            let predicted: Point = slope.whitened.iter().zip(&whitened).map(|(&own, &[value])| own * value).sum();
            variance += (slope.by_x * step.x + slope.by_y * step.y - predicted).norm_squared();
        }
        if variance < 0.0 { 0.0 } else { variance }
    }
}
