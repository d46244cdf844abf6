//! Dense least squares with few unknowns and any number of rows.
//!
//! Each row is rotated into a triangular factor as it arrives. That is a QR factorisation which
//! stores no rows, and stays accurate when weights differ by many orders.

use nalgebra::{DMatrix, DVector};

pub struct LeastSquares {
    unknowns: usize,
    /// The rows of R, each followed by its right-hand side.
    factor: Vec<f64>,
    row: Vec<f64>,
}

impl LeastSquares {
    pub fn new(unknowns: usize) -> Self {
        Self { unknowns, factor: vec![0.0; unknowns * (unknowns + 1)], row: Vec::new() }
    }

    /// Adds `coefficients · x = value`, multiplied by `weight`.
    pub fn add(&mut self, coefficients: impl Iterator<Item = f64>, value: f64, weight: f64) {
        self.row.clear();
        self.row.extend(coefficients.chain([value]).map(|entry| entry * weight));
        for (column, kept) in self.factor.chunks_exact_mut(self.unknowns + 1).enumerate() {
            if self.row[column] == 0.0 {
                continue;
            }
            let length = (kept[column] * kept[column] + self.row[column] * self.row[column]).sqrt();
            if length == 0.0 {
                continue;
            }
            let (cosine, sine) = (kept[column] / length, self.row[column] / length);
            for (kept, new) in kept[column..].iter_mut().zip(&mut self.row[column..]) {
                (*kept, *new) = (cosine * *kept + sine * *new, cosine * *new - sine * *kept);
            }
        }
    }

    fn triangle(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.unknowns, self.unknowns, |row, column| self.factor[row * (self.unknowns + 1) + column])
    }

    /// `None` if the rows do not settle every unknown.
    pub fn solve(&self) -> Option<Vec<f64>> {
        let sides = DVector::from_iterator(
            self.unknowns,
            self.factor.iter().skip(self.unknowns).step_by(self.unknowns + 1).copied(),
        );
        let solution = self.triangle().solve_upper_triangular(&sides)?;
        solution.iter().all(|value| value.is_finite()).then(|| solution.data.into())
    }

    /// R⁻ᵀ times `coefficients`. The dot product of two such vectors is a cofactor of the fitted values.
    pub fn whiten(&self, coefficients: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut rest: Vec<f64> = coefficients.collect();
        for (column, kept) in self.factor.chunks_exact(self.unknowns + 1).enumerate() {
            rest[column] /= kept[column];
            let solved = rest[column];
            rest[column + 1..].iter_mut().zip(&kept[column + 1..]).for_each(|(rest, kept)| *rest -= kept * solved);
        }
        rest
    }

    /// The least singular value over the greatest, with the columns divided by `units`.
    pub fn inverse_condition(&self, units: impl Fn(usize) -> f64) -> f64 {
        const MAX_SWEEPS: usize = 1000;
        let mut triangle = self.triangle();
        triangle.column_iter_mut().enumerate().for_each(|(unknown, mut column)| column /= units(unknown));
        if triangle.iter().any(|entry| !entry.is_finite()) {
            return 0.0;
        }
        let values = triangle.try_svd(false, false, f64::EPSILON, MAX_SWEEPS).map(|svd| svd.singular_values);
        values.map_or(0.0, |values| values.min() / values.max().max(f64::MIN_POSITIVE))
    }
}
