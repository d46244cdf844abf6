//! Spreads the moves of some lines and points smoothly over the plane, by Shepard's inverse distance weighting.
//!
//! The move at a place is the mean of theirs, weighted by the inverse cube of distance integrated along the lines.
//! So it tends to a line's own move beside that line, however the line is cut into segments.

use crate::geometry::{Bounds, Point};
use crate::index::{BoxIndex, FAN};

/// A segment, or a point as a segment whose ends are the same.
#[derive(Clone, Copy)]
pub struct Displacement {
    pub ends: [Point; 2],
    pub moves: [Point; 2],
    /// A point is given some length, to weigh it against lines.
    pub length: f64,
}

impl Displacement {
    pub fn point(at: Point, moved: Point, length: f64) -> Self {
        Self { ends: [at; 2], moves: [moved; 2], length }
    }
}

/// Far sources taken as one, after Barnes and Hut.
#[derive(Clone, Copy)]
struct Cluster {
    centre: Point,
    moved: Point,
    length: f64,
}

pub struct Shepard {
    sources: Vec<Displacement>,
    index: BoxIndex,
    /// By level and position in the index.
    clusters: Vec<Vec<Cluster>>,
    /// The sources that move at all.
    movers: BoxIndex,
    fade: f64,
    rounding: f64,
}

impl Shepard {
    /// The field is whole within half of `fade` from a source that moves, and zero beyond `fade`.
    pub fn new(sources: Vec<Displacement>, fade: f64, rounding: f64) -> Self {
        let bounds = |source: usize| Bounds::of(sources[source].ends);
        let index = BoxIndex::new(0..sources.len(), bounds);
        let movers = (0..sources.len()).filter(|&source| sources[source].moves != [Point::ZERO; 2]);
        let movers = BoxIndex::new(movers, bounds);
        let alone = |&source: &usize| {
            let Displacement { ends, moves, length } = sources[source];
            let length = length.max(rounding);
            Cluster { centre: ends[0].lerp(ends[1], 0.5), moved: moves[0].lerp(moves[1], 0.5), length }
        };
        let merge = |parts: &[Cluster]| {
            let length: f64 = parts.iter().map(|part| part.length).sum();
            let mean = |of: fn(&Cluster) -> Point| parts.iter().map(|part| of(part) * (part.length / length)).sum();
            Cluster { centre: mean(|part| part.centre), moved: mean(|part| part.moved), length }
        };
        let mut clusters = vec![index.items.iter().map(alone).collect::<Vec<_>>()];
        while let Some(level) = clusters.last().filter(|level| level.len() > 1) {
            clusters.push(level.chunks(FAN).map(merge).collect());
        }
        clusters[0] = Vec::new();
        Self { sources, index, clusters, movers, fade, rounding }
    }

    /// Leaves out the sources that end at `p`. They still count within far clusters.
    pub fn forget(&mut self, p: Point) {
        for source in self.index.overlapping(Bounds::of([p])) {
            if self.sources[source].ends.contains(&p) {
                self.sources[source].length = 0.0;
            }
        }
    }

    pub fn move_at(&self, p: Point) -> Point {
        let strength = self.strength(p);
        if strength == 0.0 {
            return Point::ZERO;
        }
        let (mut total, mut sum) = (0.0, Point::ZERO);
        let mut add = |weight: f64, moved: Point| {
            total += weight;
            sum += moved * weight;
        };
        let weigh = |level: usize, position: usize, bounds: &Bounds| {
            if level == 0 {
                let Displacement { ends: [a, b], moves, length } = self.sources[self.index.items[position]];
                let t = p.along(a, b);
                let distance = (p - a).distance((b - a) * t).max(self.rounding);
                // The integral is length / r³ from afar and 2 / r² from close by.
                add(length / (distance * distance * (distance + length / 2.0)), moves[0].lerp(moves[1], t));
                return false;
            }
            // A cell that is further off than it is wide bears a small part of the weight, and is taken as one.
            let is_near = bounds.distance_squared(p) <= bounds.size().norm_squared();
            if !is_near {
                let cluster = self.clusters[level][position];
                let distance = cluster.centre.distance(p).max(self.rounding);
                add(cluster.length / (distance * distance * distance), cluster.moved);
            }
            is_near
        };
        self.index.walk(weigh).for_each(drop);
        if total > 0.0 { sum / total * strength } else { Point::ZERO }
    }

    fn strength(&self, p: Point) -> f64 {
        let mut nearest = self.fade;
        self.movers.for_each_near(p, self.fade, |source| {
            let Displacement { ends: [a, b], length, .. } = self.sources[source];
            if length > 0.0 {
                nearest = nearest.min(p.distance_to_segment(a, b));
            }
            if nearest <= self.fade / 2.0 { 0.0 } else { nearest }
        });
        let t = (2.0 - 2.0 * nearest / self.fade).min(1.0);
        t * t * (3.0 - 2.0 * t)
    }
}
