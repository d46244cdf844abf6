//! Follows the true image of an edge, closely enough that nothing between two samples is missed.

use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use crate::model::Model;

/// The most vertices that `tolerance` may add to one geometry.
pub const MAX_ADDED: usize = 1_000_000;
/// An added vertex takes about a dozen samples.
const MAX_SAMPLES: usize = 16 * MAX_ADDED;
/// The share of the tolerance that may lie between the samples and the true image.
pub const SAMPLING_SHARE: f64 = 0.125;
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

pub struct Tracer<'a> {
    pub model: &'a Model,
    pub tolerance: f64,
    /// The source at each `t`.
    pub edge: &'a dyn Fn(f64) -> Point,
    pub is_straight: bool,
}

impl Tracer<'_> {
    pub fn sample(&self, t: f64) -> Result<Sample> {
        let source = (self.edge)(t);
        Ok(Sample { t, source, image: self.model.at_unwrapped(source)? })
    }

    /// The `seeds`, which are in order, with as many samples between them as it takes.
    pub fn trace(&self, seeds: &[Sample]) -> Result<Vec<Sample>> {
        let mut done = vec![seeds[0]];
        let mut ahead: Vec<Sample> = seeds[1..].iter().rev().copied().collect();
        while let (Some(&from), Some(&to)) = (done.last(), ahead.last()) {
            if done.len() + 4 >= done.capacity() {
                host::admit((3 * done.len() * size_of::<Sample>()) as f64, "this tolerance")?;
            }
            if done.len() > MAX_SAMPLES {
                return Err(too_many(self.tolerance));
            }
            match self.split(from, to, &mut done)? {
                Some(between) => ahead.push(between),
                None => done.extend(ahead.pop()),
            }
        }
        Ok(done)
    }

    /// A sample at which to divide the stretch. If it needs none, its probes are added to `done`.
    fn split(&self, from: Sample, to: Sample, done: &mut Vec<Sample>) -> Result<Option<Sample>> {
        let at = |share: f64| from.t + (to.t - from.t) * share;
        let middle = (self.edge)(at(0.5));
        if to.t - from.t < SHORTEST || (self.is_straight && self.model.is_flat_at(middle)?) {
            return Ok(None);
        }
        let (feature_size, length) =
            (self.model.feature_size(middle), from.source.distance(middle) + middle.distance(to.source));
        if length > feature_size.size {
            return self.sample(at(0.5)).map(Some);
        }
        let foot = feature_size
            .kink
            .filter(|kink| kink.distance(middle) < length)
            .map(|kink| kink.along(from.source, to.source));
        // Nearer to an end, the foot has been sampled already.
        if let Some(share) = foot.filter(|share| (0.001..0.999).contains(share)) {
            return self.sample(at(share)).map(Some);
        }
        // Less the trend, so that an arc's own curve does not count.
        let bend = |sample: &Sample| sample.image - self.model.trend().apply(sample.source);
        let probes = [self.sample(at(0.25))?, self.sample(at(0.5))?, self.sample(at(0.75))?];
        let stray = |(probe, share): (&Sample, f64)| bend(probe).distance(bend(&from).lerp(bend(&to), share));
        let worst = probes.iter().zip([0.25, 0.5, 0.75]).map(stray).fold(0.0, f64::max);
        let rounding = 4.0 * f64::EPSILON * (from.image.norm() + from.source.norm() * self.model.scale());
        if worst <= (SAMPLING_SHARE * self.tolerance).max(rounding) {
            done.extend(probes);
            return Ok(None);
        }
        // Chords close in on a curve with the square of their number.
        if worst / self.tolerance > (MAX_ADDED as f64).powi(2) {
            Err(too_many(self.tolerance))
        } else {
            Ok(Some(probes[1]))
        }
    }
}
