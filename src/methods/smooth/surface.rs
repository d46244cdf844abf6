//! A solved field: an affine map plus a sum of kernels.

use super::accuracy::Accuracy;
use super::frame::Frame;
use super::variogram::Variogram;
use crate::codec::{Reader, Writer, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Affine, Point};
use crate::methods::Report;
use crate::radial::sum::Sum;
use crate::radial::{Kernel, Solution};

pub struct Surface {
    pub frame: Frame,
    affine: Affine,
    /// One for each control, or none if the field is affine.
    weights: Vec<Point>,
    sum: Option<Sum>,
    quality: Quality,
}

/// How a solution was found and how good it is, in the targets' units.
#[derive(Clone, Copy)]
pub struct Quality {
    pub is_iterative: bool,
    /// What fast summation may add.
    pub tolerance: f64,
    /// The most by which the solution misses its equations.
    pub residual: f64,
}

impl Surface {
    /// `base` plus a `solution` on `centres`.
    pub fn new(
        frame: Frame,
        variogram: &Variogram,
        centres: &[Point],
        base: Affine,
        mut solution: Solution,
        quality: Quality,
    ) -> Result<Self> {
        if variogram.kernel == Kernel::Quadratic {
            // The weights add up to 0, so of −|p − centre|² only the affine part is left.
            for (centre, weight) in centres.iter().zip(std::mem::take(&mut solution.weights)) {
                solution.shift -= weight * centre.norm_squared();
                solution.by_x += weight * (2.0 * centre.x);
                solution.by_y += weight * (2.0 * centre.y);
            }
        }
        if solution.weights.iter().all(|&weight| weight == Point::ZERO) {
            solution.weights = Vec::new();
        }
        let origin = frame.local(base.origin);
        let affine = Affine {
            shift: base.shift + (solution.shift + solution.by_x * origin.x + solution.by_y * origin.y),
            by_x: base.by_x + solution.by_x / frame.unit,
            by_y: base.by_y + solution.by_y / frame.unit,
            ..base
        };
        Self { frame, affine, weights: solution.weights, sum: None, quality }.with_sum(variogram, centres)
    }

    fn with_sum(mut self, variogram: &Variogram, centres: &[Point]) -> Result<Self> {
        if !self.weights.is_empty() {
            let kernel = variogram.kernel_in(&self.frame);
            self.sum = Some(Sum::new(kernel, centres, &self.weights, self.quality.tolerance)?);
        }
        Ok(self)
    }

    pub fn weight(&self, control: usize) -> Point {
        self.weights.get(control).copied().unwrap_or(Point::ZERO)
    }

    #[inline]
    pub fn at(&self, p: Point) -> Point {
        self.sum.as_ref().map_or_else(|| self.affine.apply(p), |sum| self.image(p, sum.at(self.frame.local(p))))
    }

    pub fn at_each(&self, points: &mut [Point]) {
        // Most rings fit, and clearing the buffer costs next to nothing.
        const BATCH: usize = 32;
        let Some(sum) = &self.sum else {
            return points.iter_mut().for_each(|point| *point = self.affine.apply(*point));
        };
        let mut buffer = [Point::ZERO; BATCH];
        for batch in points.chunks_mut(BATCH) {
            let bends = &mut buffer[..batch.len()];
            bends.iter_mut().zip(&*batch).for_each(|(local, &point)| *local = self.frame.local(point));
            sum.at_each(bends);
            batch.iter_mut().zip(&*bends).for_each(|(point, &bend)| *point = self.image(*point, bend));
        }
    }

    /// The small terms are added first, so that the result is rounded once at its full size.
    #[inline]
    fn image(&self, p: Point, bend: Point) -> Point {
        p * self.affine.carry + (self.affine.displacement(p) + bend)
    }

    pub fn describe(&self, report: &mut Report) {
        let Quality { is_iterative, tolerance, residual } = self.quality;
        let of_solution = if is_iterative { residual.max(tolerance) } else { residual };
        let error_bound = of_solution + self.sum.as_ref().map_or(0.0, Sum::error_bound);
        report.insert("solver".into(), if is_iterative { "iterative" } else { "dense" }.into());
        report.insert("error_bound".into(), error_bound.into());
        report.insert("trend_affine".into(), self.affine.st_affine().to_vec().into());
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.weights.as_slice()) + self.sum.as_ref().map_or(0, Sum::memory)
    }

    pub fn write(&self, out: &mut Writer) {
        self.frame.write(out);
        self.affine.write(out);
        out.flag(self.quality.is_iterative);
        out.f64(self.quality.tolerance);
        out.f64(self.quality.residual);
        out.points(&self.weights);
    }

    pub fn read(input: &mut Reader, variogram: &Variogram, controls: &Controls) -> Result<Self> {
        let (frame, affine) = (Frame::read(input, controls.bounds())?, Affine::read(input)?);
        let quality = Quality { is_iterative: input.flag()?, tolerance: input.f64()?, residual: input.f64()? };
        ensure(quality.tolerance >= Accuracy::FINEST && quality.residual >= 0.0, "its error bound is malformed")?;
        let weights = input.points()?;
        let is_whole = weights.len() == controls.count() && variogram.kernel != Kernel::Quadratic;
        ensure(weights.is_empty() || is_whole, "its weights do not match its controls")?;
        Self { frame, affine, weights, sum: None, quality }.with_sum(variogram, &frame.centres(&controls.sources))
    }
}
