//! The quadratic variogram's observations, reduced to a handful.
//!
//! Its field is affine, so independent observations matter only through their weighted moments.
//! Four made-up observations with the same moments give the same field and the same variances.

use super::observations::Observations;
use crate::geometry::Point;

/// The most precise controls stay as they are. They may all but fix the field, and then what
/// becomes of it without them cannot be had from their residuals.
const KEPT: usize = 64;

/// The smaller set, and the indexes of the original observations with which it starts.
pub fn condense(all: &Observations) -> (Observations, Vec<usize>) {
    let mut variances = all.variances.clone();
    let last_kept = (KEPT - 1).min(all.count() - 1);
    let threshold = *variances.select_nth_unstable_by(last_kept, f64::total_cmp).1;
    let mut stays: Vec<bool> = all.variances.iter().map(|&variance| variance < threshold || variance == 0.0).collect();
    (0..all.count())
        .filter(|&index| all.variances[index] == threshold)
        .take(KEPT)
        .for_each(|index| stays[index] = true);
    all.covariances.iter().for_each(|&(a, b, _)| (stays[a], stays[b]) = (true, true));
    let (kept, merged): (Vec<usize>, Vec<usize>) = (0..all.count()).partition(|&index| stays[index]);
    let mut few = all.subset(&kept);
    let Some(least) = merged.iter().map(|&index| all.variances[index]).min_by(f64::total_cmp) else {
        return (few, kept);
    };

    let total: f64 = merged.iter().map(|&index| least / all.variances[index]).sum();
    let mean = |term: &dyn Fn(usize) -> Point| {
        merged.iter().map(|&index| term(index) * (least / all.variances[index])).sum::<Point>() / total
    };
    let (centroid, level) = (mean(&|index| all.centres[index]), mean(&|index| all.values[index]));
    let offset = |index: usize| all.centres[index] - centroid;
    let square = |p: Point| Point::new(p.x * p.x - p.y * p.y, 2.0 * p.x * p.y);
    let doubled = mean(&|index| square(offset(index)));
    let (sine, cosine) = libm::sincos(libm::atan2(doubled.y, doubled.x) / 2.0);
    for axis in [Point::new(cosine, sine), Point::new(-sine, cosine)] {
        // Centres are within about 1 of the origin, so a spread below this is their rounding.
        const FLAT: f64 = 1e-28;
        let spread = mean(&|index| offset(index) * axis.dot(offset(index))).dot(axis);
        let response = mean(&|index| (all.values[index] - level) * axis.dot(offset(index)));
        let (reach, slope) =
            if spread > FLAT { ((2.0 * spread).sqrt(), response / spread) } else { (0.0, Point::ZERO) };
        for position in [-reach, reach] {
            few.centres.push(centroid + axis * position);
            few.values.push(level + slope * position);
            few.variances.push(4.0 * least / total);
        }
    }
    (few, kept)
}
