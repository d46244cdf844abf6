//! The `tolerance` option: adds vertices until each warped edge is close to its true image.
//!
//! Every edge is treated from its lesser end, so neighbours that run along it in opposite
//! directions get the same vertices.

use super::trace::{MAX_ADDED, SAMPLING_SHARE, SHORTEST, Sample, Tracer, too_many};
use crate::error::{Error, Result};
use crate::geometry::arc::Arc;
use crate::geometry::{Kind, Point, Vertex};
use crate::host;
use crate::model::Model;
use smallvec::{SmallVec, smallvec};

/// An arc is also checked at this many even steps, since the trend itself may make an ellipse of it.
const ARC_STEPS: usize = 16;

pub struct Densifier<'a> {
    model: &'a Model,
    tolerance: f64,
    added: usize,
    /// Those of the current edge.
    samples: Vec<Sample>,
}

impl<'a> Densifier<'a> {
    pub fn new(model: &'a Model, tolerance: f64) -> Self {
        Self { model, tolerance, added: 0, samples: Vec::with_capacity(24) }
    }

    /// The warped path with its new vertices. `images` are those of its old ones.
    pub fn path(&mut self, kind: Kind, path: &[Vertex], images: &[Point]) -> Result<Vec<Vertex>> {
        if let Some(image) =
            images.iter().find(|image| self.tolerance < f64::EPSILON * image.x.abs().max(image.y.abs()))
        {
            return Err(Error::limit(format!(
                "tolerance {:?} is finer than the coordinates at {image} can hold",
                self.tolerance
            ))
            .with_hint("Use a larger tolerance."));
        }
        let warped = |index: usize| Vertex { at: images[index], ..path[index] };
        let span = if kind == Kind::CircularString { 2 } else { 1 };
        let (mut dense, is_planar) = (Vec::with_capacity(2 * path.len()), self.model.fit().is_planar());
        dense.extend((0..path.len().min(1)).map(warped));
        for first in (0..path.len().saturating_sub(span)).step_by(span) {
            let last = first + span;
            let is_reversed = path[first].at.order(&path[last].at).is_gt();
            let (start, end) = if is_reversed { (last, first) } else { (first, last) };
            // An edge across 180° is followed the short way round.
            let model = self.model;
            let end_of = |index: usize| -> Result<(Vertex, Point)> {
                let at = model.unwrapped(path[index].at);
                Ok((Vertex { at, ..path[index] }, if is_planar { images[index] } else { model.at_unwrapped(at)? }))
            };
            let (ends, before) = ([end_of(start)?, end_of(end)?], dense.len());
            let middle = if span == 2 { end_of(first + 1)? } else { ends[usize::from(is_reversed)] };
            if span == 2 {
                dense.extend(self.arc([ends[0], middle, ends[1]])?);
            } else {
                self.line(ends, &mut dense)?;
            }
            let between = &mut dense[before..];
            for vertex in &mut *between {
                vertex.at = if vertex.at == middle.1 {
                    images[first + span - 1]
                } else {
                    self.model.rewrapped(vertex.at, path[start].at)
                };
            }
            if is_reversed {
                between.reverse();
            }
            self.added += between.len() + 1 - span;
            if self.added > MAX_ADDED {
                return Err(too_many(self.tolerance));
            }
            dense.push(warped(last));
        }
        Ok(dense)
    }

    /// What the samples may stray from the result. The rest of the tolerance is theirs from the true image.
    fn allowance(&self) -> f64 {
        self.tolerance * (1.0 - 2.0 * SAMPLING_SHARE)
    }

    /// Adds the warped vertices between the ends: Douglas and Peucker's choice among the samples.
    fn line(&mut self, ends: [(Vertex, Point); 2], dense: &mut Vec<Vertex>) -> Result<()> {
        let [(start, start_image), (end, end_image)] = ends;
        if start.at == end.at {
            return Ok(());
        }
        let edge = |t: f64| start.at.lerp(end.at, t);
        let tracer = Tracer { model: self.model, tolerance: self.tolerance, edge, is_straight: true };
        let mut seeds: SmallVec<[Sample; 4]> = smallvec![Sample { t: 0.0, source: start.at, image: start_image }];
        for t in self.model.creases(start.at, end.at)? {
            seeds.push(tracer.sample(t)?);
        }
        seeds.push(Sample { t: 1.0, source: end.at, image: end_image });
        tracer.trace(&seeds, &mut self.samples)?;
        let (samples, mut from) = (&self.samples, 0);
        let mut ahead: SmallVec<[usize; 16]> = smallvec![samples.len() - 1];
        while let Some(&to) = ahead.last() {
            host::checkpoint();
            let stray = |index: usize| {
                (samples[index].image.distance_to_segment(samples[from].image, samples[to].image), index)
            };
            match (from + 1..to).map(stray).max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((worst, index)) if worst > self.allowance() => ahead.push(index),
                _ => {
                    ahead.pop();
                    if !ahead.is_empty() {
                        dense.push(start.towards(end, samples[to].t, samples[to].image));
                    }
                    from = to;
                }
            }
        }
        Ok(())
    }

    /// The warped vertices between the ends, the old middle among them. An arc that strays is halved into arcs.
    fn arc(&mut self, given: [(Vertex, Point); 3]) -> Result<Vec<Vertex>> {
        let [start, middle, end] = given.map(|(vertex, _)| vertex);
        let arc = Arc::through(start.at, middle.at, end.at);
        let edge = |t: f64| arc.map_or_else(|| start.at.lerp(end.at, t), |arc| arc.at(t));
        let middle_t = arc.map_or_else(|| middle.at.along(start.at, end.at), |arc| arc.along(middle.at));
        if !(middle_t > 0.0 && middle_t < 1.0) {
            return Ok(vec![Vertex { at: given[1].1, ..middle }]);
        }
        let tracer = Tracer { model: self.model, tolerance: self.tolerance, edge, is_straight: false };
        let seeds = [(0, 0.0), (1, middle_t), (2, 1.0)].map(|(index, t)| Sample {
            t,
            source: given[index].0.at,
            image: given[index].1,
        });
        tracer.trace(&seeds, &mut self.samples)?;
        let (samples, mut kept, mut open) = (&self.samples, vec![seeds[1]], vec![seeds]);
        while let Some([from, via, to]) = open.pop() {
            let warped = Arc::through(from.image, via.image, to.image);
            let strays = |sample: &Sample| {
                warped.map_or_else(
                    || sample.image.distance_to_segment(from.image, to.image),
                    |arc| arc.distance(sample.image),
                ) > self.allowance()
            };
            let even =
                (1..ARC_STEPS).map(|step| tracer.sample(from.t + (to.t - from.t) * step as f64 / ARC_STEPS as f64));
            let traced = &samples[samples.partition_point(|sample| sample.t <= from.t)
                ..samples.partition_point(|sample| sample.t <= to.t)];
            if to.t - from.t > SHORTEST
                && (traced.iter().any(strays) || even.collect::<Result<Vec<_>>>()?.iter().any(strays))
            {
                let halves = [tracer.sample(from.t.midpoint(via.t))?, tracer.sample(via.t.midpoint(to.t))?];
                kept.extend(halves);
                open.extend([[from, halves[0], via], [via, halves[1], to]]);
            }
            if kept.len() > MAX_ADDED {
                return Err(too_many(self.tolerance));
            }
        }
        kept.sort_unstable_by(|a, b| a.t.total_cmp(&b.t));
        let vertex = |Sample { t, image, .. }: Sample| match t.total_cmp(&middle_t) {
            std::cmp::Ordering::Less => start.towards(middle, t / middle_t, image),
            std::cmp::Ordering::Equal => Vertex { at: image, ..middle },
            std::cmp::Ordering::Greater => middle.towards(end, (t - middle_t) / (1.0 - middle_t), image),
        };
        Ok(kept.into_iter().map(vertex).collect())
    }
}
