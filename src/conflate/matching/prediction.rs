//! The shift that the neighbouring links predict: a local affine fit, by iteratively reweighted least squares.

use super::corner_links::CornerLink;
use super::pairing::Pairing;
use crate::geometry::Point;
use crate::index::PointIndex;
use crate::statistics::median;
use nalgebra::{Matrix3, Matrix3x2, RowVector2, Vector3};

/// Empirical: enough for an affine fit to outvote a few wrong links, and few enough to follow a field that bends.
const NEIGHBOURS: usize = 16;

/// Empirical. The gradient expected before any is seen: a turn of 3°. It steadies links that lie along one line.
const GRADIENT_SIGMA: f64 = 0.05;

/// The median length of a normal error in the plane, in standard deviations per axis.
const MEDIAN_MISS: f64 = 1.177;

pub struct Predictor {
    sources: Vec<Point>,
    shifts: Vec<Point>,
    places: Vec<usize>,
    /// Of the links, in their order.
    pub index: PointIndex,
    min_noise: f64,
}

pub struct Prediction {
    pub shift: Point,
    /// The scatter of the neighbours about their fit, per axis.
    pub noise: f64,
    /// The noise and the error of the prediction together.
    pub sigma: f64,
}

impl Predictor {
    pub fn through(maps: Pairing, links: &[CornerLink]) -> Self {
        let sources: Vec<Point> = links.iter().map(|link| maps.from.all[link.from].at).collect();
        Self {
            index: PointIndex::new(&sources),
            sources,
            shifts: links.iter().map(|link| maps.shift(link.from, link.to)).collect(),
            places: links.iter().map(|link| maps.from.all[link.from].place).collect(),
            // Even between exact copies, either map may stand for a cluster by any of its vertices.
            min_noise: maps.scale.tolerance / 4.0,
        }
    }

    /// A robust affine fit to the links around a place. Its own link has no say.
    pub fn predict(&self, place: usize, at: Point) -> Option<Prediction> {
        const REWEIGHTINGS: usize = 3;
        let near = self.index.neighbours(at, NEIGHBOURS + 1).into_iter().filter(|&link| self.places[link] != place);
        let sample = |link: usize| {
            let (offset, shift) = (self.sources[link] - at, self.shifts[link]);
            (Vector3::new(1.0, offset.x, offset.y), RowVector2::new(shift.x, shift.y))
        };
        let samples: Vec<_> = near.map(sample).collect();
        let gap = samples.first()?.0.yz().norm_squared();
        // Three parameters per axis absorb part of the scatter.
        let count = samples.len() as f64;
        let inflation = (count / (count - 3.0).max(1.0)).sqrt() / MEDIAN_MISS;
        // The shift at the place, then its gradients in x and in y.
        let mut fit = Matrix3x2::zeros();
        (0..2).for_each(|axis| fit[(0, axis)] = median(samples.iter().map(|sample| sample.1[axis])));
        let misses =
            |fit: Matrix3x2<f64>| samples.iter().map(move |(row, shift)| (shift - row.tr_mul(&fit)).norm_squared());
        let noise_about = |fit| (median(misses(fit)).sqrt() * inflation).max(self.min_noise);
        let (mut noise, mut leverage) = (noise_about(fit), 0.0);
        for _ in 0..REWEIGHTINGS {
            let ridge = (noise / GRADIENT_SIGMA).powi(2);
            let (mut normal, mut sides) =
                (Matrix3::from_diagonal(&Vector3::new(0.0, ridge, ridge)), Matrix3x2::zeros());
            for ((row, shift), miss) in samples.iter().zip(misses(fit)) {
                // The weight fades beyond three standard deviations.
                let weighted = row / (1.0 + (miss / (9.0 * noise * noise)).powi(2));
                (normal, sides) = (normal + weighted * row.transpose(), sides + weighted * shift);
            }
            let cofactors = normal.try_inverse()?;
            (fit, leverage) = (cofactors * sides, cofactors[(0, 0)]);
            noise = noise_about(fit);
        }
        // Away from the links, the gradient itself may have changed by a good part of its size.
        let drift = gap * fit.fixed_rows::<2>(1).norm_squared() / 16.0;
        let sigma = (noise * noise * (1.0 + leverage) + drift).sqrt();
        sigma.is_finite().then_some(Prediction { shift: Point::new(fit[(0, 0)], fit[(0, 1)]), noise, sigma })
    }
}
