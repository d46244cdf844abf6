//! Follows the true image of an edge, closely enough that nothing between two samples is missed.

use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use crate::model::{FeatureSize, Model};
use smallvec::SmallVec;

/// The most vertices that `tolerance` may add to one geometry.
pub const MAX_ADDED: usize = 1_000_000;
/// An added vertex takes about a dozen samples.
const MAX_SAMPLES: usize = 16 * MAX_ADDED;
/// The share of the tolerance that may lie between the samples and the true image.
pub const SAMPLING_SHARE: f64 = 0.125;
/// Probes at the quarters show three quarters of any one bend. If they stray by less than this share of the tolerance,
/// no further sample could stray enough to become a vertex.
const PLAIN_SHARE: f64 = 0.5;
/// Halving stops here, which it reaches only at a jump, such as the rim of a snapping disc.
pub const SHORTEST: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Sample {
    /// From 0 at the edge's start to 1 at its end.
    pub t: f64,
    pub source: Point,
    pub image: Point,
}

pub fn too_many(tolerance: f64) -> Error {
    Error::limit(format!("tolerance {tolerance:?} would add more than {MAX_ADDED} vertices to a geometry"))
        .with_hint("Use a larger tolerance.")
}

/// What lies between two samples. The probes are at its quarters.
enum Judgement {
    Flat,
    Close([Sample; 3]),
    /// It is to be halved.
    Curved([Sample; 3]),
    /// It is too long to be judged by probes, or passes a kink.
    Divided(Sample),
}

pub struct Tracer<'a, Edge> {
    pub model: &'a Model,
    pub tolerance: f64,
    /// The source at each `t`.
    pub edge: Edge,
    pub is_straight: bool,
}

impl<Edge: Fn(f64) -> Point + Copy> Tracer<'_, Edge> {
    pub fn sample(&self, t: f64) -> Result<Sample> {
        let source = (self.edge)(t);
        Ok(Sample { t, source, image: self.model.at_unwrapped(source)? })
    }

    fn samples<const N: usize>(&self, places: [f64; N]) -> Result<[Sample; N]> {
        let sources = places.map(self.edge);
        let mut images = sources;
        self.model.warp_unwrapped(&mut images)?;
        Ok(std::array::from_fn(|at| Sample { t: places[at], source: sources[at], image: images[at] }))
    }

    /// Fills `done` with the `seeds`, which are in order, and as many samples between them as it takes. A straight edge
    /// that is plainly within the tolerance gets none.
    pub fn trace(&self, seeds: &[Sample], done: &mut Vec<Sample>) -> Result<()> {
        done.clear();
        done.push(seeds[0]);
        // The end of each stretch to come, and its middle if that has been probed.
        let mut ahead = SmallVec::<[(Sample, Option<Sample>); 8]>::new();
        for &seed in &seeds[1..] {
            ahead.push((seed, None));
            while let (Some(&from), Some((to, middle))) = (done.last(), ahead.pop()) {
                if done.len() + 4 >= done.capacity() {
                    host::admit((3 * done.len() * size_of::<Sample>()) as f64, "this tolerance")?;
                }
                if done.len() > MAX_SAMPLES {
                    return Err(too_many(self.tolerance));
                }
                match self.judge(from, to, middle, self.is_straight && (from.t, to.t) == (0.0, 1.0))? {
                    Judgement::Flat => done.push(to),
                    Judgement::Close([a, b, c]) => done.extend([a, b, c, to]),
                    Judgement::Curved([a, b, c]) => ahead.extend([(to, Some(c)), (b, Some(a))]),
                    Judgement::Divided(between) => ahead.extend([(to, None), (between, None)]),
                }
            }
        }
        Ok(())
    }

    fn judge(&self, from: Sample, to: Sample, probed: Option<Sample>, is_whole_line: bool) -> Result<Judgement> {
        let at = |share: f64| from.t + (to.t - from.t) * share;
        let middle = (self.edge)(at(0.5));
        if to.t - from.t < SHORTEST || (self.is_straight && self.model.is_flat_at(middle)?) {
            return Ok(Judgement::Flat);
        }
        let length = from.source.distance(middle) + middle.distance(to.source);
        let mut is_clear = self.model.is_clear(middle, length);
        if !is_clear {
            let FeatureSize { size, kink } = self.model.feature_size(middle);
            if length > size {
                return self.sample(at(0.5)).map(Judgement::Divided);
            }
            let foot =
                kink.filter(|kink| kink.distance(middle) < length).map(|kink| kink.along(from.source, to.source));
            // Nearer to an end, the foot has been sampled already.
            if let Some(share) = foot.filter(|share| (0.001..0.999).contains(share)) {
                return self.sample(at(share)).map(Judgement::Divided);
            }
            is_clear = foot.is_none();
        }
        let probes = match probed.filter(|probed| probed.t == at(0.5)) {
            Some(probed) => self.samples([0.25, 0.75].map(at)).map(|[before, after]| [before, probed, after])?,
            None => self.samples([0.25, 0.5, 0.75].map(at))?,
        };
        // Less the trend, so that an arc's own curve does not count.
        let trend = self.model.trend();
        let bend = |sample: &Sample| sample.image - trend.apply(sample.source);
        let (first, last) = (bend(&from), bend(&to));
        let stray = |at: usize| (bend(&probes[at]) - first.lerp(last, 0.25 * (at + 1) as f64)).norm_squared();
        let worst = stray(0).max(stray(1)).max(stray(2)).sqrt();
        let rounding = 4.0 * f64::EPSILON * (from.image.norm() + from.source.norm() * self.model.scale());
        if is_whole_line && is_clear && worst + rounding <= PLAIN_SHARE * self.tolerance {
            return Ok(Judgement::Flat);
        }
        if worst <= (SAMPLING_SHARE * self.tolerance).max(rounding) {
            return Ok(Judgement::Close(probes));
        }
        // Chords close in on a curve with the square of their number.
        if worst / self.tolerance > (MAX_ADDED as f64).powi(2) {
            Err(too_many(self.tolerance))
        } else {
            Ok(Judgement::Curved(probes))
        }
    }
}
