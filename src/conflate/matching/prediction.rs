//! The shift that the neighbouring links predict: a local affine fit, by iteratively reweighted least squares.

use super::corner_links::CornerLink;
use super::pairing::Pairing;
use crate::geometry::Point;
use crate::index::PointIndex;
use crate::statistics::quantile;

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
        let samples: Vec<Neighbour> =
            near.map(|link| Neighbour { offset: self.sources[link] - at, shift: self.shifts[link] }).collect();
        // Three parameters per axis absorb part of the scatter.
        let count = samples.len() as f64;
        let inflation = (count / (count - 3.0).max(1.0)).sqrt() / MEDIAN_MISS;
        let mut scratch = Vec::with_capacity(samples.len());
        let mut median_of = |value: &dyn Fn(&Neighbour) -> f64| {
            scratch.clear();
            scratch.extend(samples.iter().map(value));
            quantile(&mut scratch, 0.5)
        };
        let shift = Point::new(median_of(&|sample| sample.shift.x)?, median_of(&|sample| sample.shift.y)?);
        let mut fit = LocalAffine { shift, by_x: Point::ZERO, by_y: Point::ZERO, leverage: 0.0 };
        let mut noise_about = |fit: &LocalAffine| {
            Some((median_of(&|sample| fit.miss_squared(sample))?.sqrt() * inflation).max(self.min_noise))
        };
        let mut noise = noise_about(&fit)?;
        for _ in 0..REWEIGHTINGS {
            fit = fit.refitted(&samples, noise);
            noise = noise_about(&fit)?;
        }
        // Away from the links, the gradient itself may have changed by a good part of its size.
        let gap = samples.first()?.offset.norm_squared();
        let drift = gap * (fit.by_x.norm_squared() + fit.by_y.norm_squared()) / 16.0;
        let sigma = (noise * noise * (1.0 + fit.leverage) + drift).sqrt();
        sigma.is_finite().then_some(Prediction { shift: fit.shift, noise, sigma })
    }
}

struct Neighbour {
    offset: Point,
    shift: Point,
}

struct LocalAffine {
    shift: Point,
    by_x: Point,
    by_y: Point,
    /// The variance of `shift`, in units of the noise's.
    leverage: f64,
}

impl LocalAffine {
    fn miss_squared(&self, sample: &Neighbour) -> f64 {
        (sample.shift - self.shift - self.by_x * sample.offset.x - self.by_y * sample.offset.y).norm_squared()
    }

    /// One step of least squares, with weights that fade for samples beyond three standard deviations.
    fn refitted(&self, samples: &[Neighbour], noise: f64) -> Self {
        let mut weights = [0.0; NEIGHBOURS + 1];
        for (weight, sample) in weights.iter_mut().zip(samples) {
            *weight = 1.0 / (1.0 + (self.miss_squared(sample) / (9.0 * noise * noise)).powi(2));
        }
        let weighted = || samples.iter().zip(weights);
        let total: f64 = weights.iter().sum();
        let centre = weighted().map(|(sample, weight)| sample.offset * weight).sum::<Point>() / total;
        let mean = weighted().map(|(sample, weight)| sample.shift * weight).sum::<Point>() / total;
        let ridge = (noise / GRADIENT_SIGMA).powi(2);
        let mut normal = [Point::new(ridge, 0.0), Point::new(0.0, ridge)];
        let (mut of_dx, mut of_dy) = (Point::ZERO, Point::ZERO);
        for (sample, weight) in weighted() {
            let (offset, shift) = (sample.offset - centre, (sample.shift - mean) * weight);
            normal[0] += offset * (offset.x * weight);
            normal[1] += offset * (offset.y * weight);
            of_dx += offset * shift.x;
            of_dy += offset * shift.y;
        }
        let (dx, dy) = (of_dx.in_axes(normal), of_dy.in_axes(normal));
        Self {
            shift: mean - Point::new(dx.dot(centre), dy.dot(centre)),
            by_x: Point::new(dx.x, dy.x),
            by_y: Point::new(dx.y, dy.y),
            leverage: 1.0 / total + centre.dot(centre.in_axes(normal)),
        }
    }
}
