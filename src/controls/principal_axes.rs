//! Second moments of the sources and their displacements, which give a net's trend and shape.
//!
//! They are taken in the sources' principal axes, where a long thin net loses no digits.

use super::Controls;
use crate::geometry::{Affine, Point};

pub struct PrincipalAxes {
    mean: Affine,
    /// The unit vector along the net.
    axis: Point,
    /// Sums of squares along and across the net.
    spread: [f64; 2],
    /// Sums of the displacement times the position along and across the net.
    response: [Point; 2],
    /// What rounding alone would put in `spread`.
    noise: f64,
    /// The sum of squares that the affine map leaves.
    misfit: f64,
    count: f64,
}

impl PrincipalAxes {
    pub fn of(controls: &Controls) -> Self {
        let (mean, count) = (controls.mean_shift(controls.carry()), controls.count() as f64);
        let Affine { carry, origin, shift, .. } = mean;
        let centred = controls.pairs().map(|pair| (pair.source - origin, pair.target - pair.source * carry - shift));
        let doubled: Point = centred.clone().map(|(p, _)| Point::new(p.x * p.x - p.y * p.y, 2.0 * p.x * p.y)).sum();
        let (sine, cosine) = libm::sincos(libm::atan2(doubled.y, doubled.x) / 2.0);
        let axis = Point::new(cosine, sine);
        let (mut spread, mut response) = ([0.0; 2], [Point::ZERO; 2]);
        for (p, moved) in centred.clone() {
            for (side, position) in [axis.dot(p), axis.cross(p)].into_iter().enumerate() {
                spread[side] += position * position;
                response[side] += moved * position;
            }
        }
        // A net narrower than 1e-9 of its length, or than a few units in the last place, is a line.
        let rounding = 8.0 * f64::EPSILON * origin.norm();
        let noise = (spread[0] * 1e-18).max(count * rounding * rounding);
        let mut moments = Self { mean, axis, spread, response, noise, misfit: 0.0, count };
        if !moments.is_collinear() {
            let [by_x, by_y] = moments.affine();
            moments.misfit = centred.map(|(p, moved)| (moved - by_x * p.x - by_y * p.y).norm_squared()).sum();
        }
        moments
    }

    pub fn is_collinear(&self) -> bool {
        self.spread[1] <= self.noise
    }

    /// The net's width over its length.
    pub fn width(&self) -> f64 {
        if self.is_collinear() { 0.0 } else { (self.spread[1] / self.spread[0]).sqrt() }
    }

    /// The least-squares affine map, or the similarity where the net cannot tell one.
    pub fn trend(&self) -> Affine {
        self.with_slopes(if self.is_collinear() { self.similarity() } else { self.affine() })
    }

    /// The same, but a similarity too where the slope across a thin net may be noise.
    pub fn cautious_trend(&self) -> Affine {
        // A net a fiftieth as wide as it is long.
        const THIN: f64 = 4e-4;
        // The affine map must then explain this many times the variance that it leaves. Empirical: generated roads.
        const EVIDENCE: f64 = 200.0;
        let [along, across] = self.axes();
        let gain = (along.perpendicular() - across).norm_squared() * self.spread[1];
        let is_sure = self.spread[1] > THIN * self.spread[0]
            || self.is_mirrored()
            || (self.count > 3.0 && gain > EVIDENCE * self.variance());
        if is_sure { self.trend() } else { self.with_slopes(self.similarity()) }
    }

    fn with_slopes(&self, [by_x, by_y]: [Point; 2]) -> Affine {
        Affine { by_x, by_y, ..self.mean }
    }

    /// The affine images of the unit steps along and across the net.
    fn axes(&self) -> [Point; 2] {
        [
            self.response[0] / self.spread[0] + self.axis * self.mean.carry,
            self.response[1] / self.spread[1] + self.axis.perpendicular() * self.mean.carry,
        ]
    }

    /// Per axis, about the affine map. It takes more than three controls.
    fn variance(&self) -> f64 {
        self.misfit / (2.0 * (self.count - 3.0))
    }

    /// From gradients along and across the net to gradients in x and y.
    fn in_xy(&self, along: Point, across: Point) -> [Point; 2] {
        [along * self.axis.x - across * self.axis.y, along * self.axis.y + across * self.axis.x]
    }

    fn affine(&self) -> [Point; 2] {
        self.in_xy(self.response[0] / self.spread[0], self.response[1] / self.spread[1])
    }

    fn similarity(&self) -> [Point; 2] {
        let total = self.spread[0] + self.spread[1];
        let along =
            if total > 0.0 { (self.response[0] - self.response[1].perpendicular()) / total } else { Point::ZERO };
        self.in_xy(along, along.perpendicular())
    }

    /// By the affine map, and only if the evidence is clear: noise across a thin net can flip that map by chance.
    pub fn is_mirrored(&self) -> bool {
        // The mirror must explain this many times the variance that is left. Empirical: generated thin nets.
        const EVIDENCE: f64 = 25.0;
        // With no redundancy to judge by, the net must be at least a hundredth as wide as it is long;
        // or a thousandth, if a reflection fits it ten times better than a turn.
        const MIN_WIDTH_SQUARED: f64 = 1e-4;
        if self.is_collinear() {
            return false;
        }
        let [along, across] = self.axes();
        if along.cross(across) >= 0.0 {
            return false;
        }
        let is_thin = self.spread[1] <= MIN_WIDTH_SQUARED * self.spread[0];
        let is_reflection = self.spread[1] > 0.01 * MIN_WIDTH_SQUARED * self.spread[0]
            && 10.0 * (along.perpendicular() + across).norm() < (along.perpendicular() - across).norm();
        if self.count <= 3.0 {
            return !is_thin || is_reflection;
        }
        // Across a road, noise can also stretch a chance mirror until it seems to explain much.
        let explained = along.cross(across).powi(2) / along.norm_squared() * self.spread[1];
        explained > EVIDENCE * self.variance() * if is_thin && !is_reflection { 100.0 } else { 1.0 }
    }
}
