//! The `shape` option: moves a polygon as one body.

use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point, Shape};
use crate::host;
use crate::model::Model;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freedom {
    Rigid,
    Similar,
}

/// Applies the motion that comes nearest to the warp at the polygon's vertices, as far as the
/// vertices that must not move, and then the controls, allow.
pub fn warp(shape: &mut Shape, model: &Model, freedom: Freedom) -> Result<()> {
    // Controls closer together than this share of the polygon would turn and scale it by their noise.
    const MIN_BASE: f64 = 0.25;
    check_units(model, freedom)?;
    // Sorted, so that neither the ring's direction nor its start has a say.
    let mut sources = shape.points();
    sources.sort_unstable_by(Point::order);
    sources.dedup();
    let mut images = sources.clone();
    model.warp(&mut images)?;
    if sources == images {
        return Ok(());
    }
    let all: Vec<(Point, Point)> = sources.into_iter().zip(images).collect();
    let held: Vec<(Point, Point)> = all.iter().copied().filter(|pair| model.is_held(pair.0)).collect();
    let is_fixed = |pair: &(Point, Point)| pair.0 == pair.1 && (model.confined_to().is_some() || model.is_held(pair.0));
    let fixed: Vec<(Point, Point)> = all.iter().copied().filter(is_fixed).collect();
    let span = |pairs: &[(Point, Point)]| Bounds::of(pairs.iter().map(|pair| pair.1)).extent();
    let has_base = held.len() > 1 && span(&held) > MIN_BASE * span(&all);
    let mut motion = Motion::fit(if has_base { &held } else { &all }, freedom, model.trend().determinant() < 0.0);
    if let Some(&anchor) = fixed.first().or(held.first().filter(|_| !has_base)) {
        (motion.from, motion.to) = anchor;
    }
    if fixed.len() > 1 {
        motion.axes = [Point::new(1.0, 0.0), Point::new(0.0, 1.0)];
    }
    let is_reached = |&(source, target): &(Point, Point)| {
        motion.apply(source).distance(target) <= 16.0 * f64::EPSILON * target.norm()
    };
    let (reached, missed): (Vec<_>, Vec<_>) = held.into_iter().partition(is_reached);
    if let Some((source, target)) = missed.first() {
        let miss = motion.apply(*source).distance(*target);
        host::warning(&format!("keeping a polygon's shape leaves the control at {source} {miss:.3e} off its target"));
    }
    if fixed.len() > 1 {
        return Ok(());
    }
    shape.edit_paths(&mut |_, path| {
        for vertex in path {
            let control = reached.binary_search_by(|pair| pair.0.order(&vertex.at));
            vertex.at =
                control.map_or_else(|_| motion.apply(vertex.at), |found| reached[found].1).checked("warped vertex")?;
        }
        Ok(())
    })
}

/// A rigid body keeps its numbers, which is wrong where the units change.
fn check_units(model: &Model, freedom: Freedom) -> Result<()> {
    // Map projections differ in scale by less, and feet and metres by more.
    const SAME_UNITS: std::ops::Range<f64> = 0.5..2.0;
    if freedom == Freedom::Similar || model.source_srid == model.target_srid || SAME_UNITS.contains(&model.scale()) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "a rigid shape keeps its lengths, but the model changes their units by a factor of {:.4e}",
        model.scale()
    ))
    .with_hint("Use {\"shape\": \"similar\"}, or bring the sources into the targets' system first."))
}

struct Motion {
    from: Point,
    to: Point,
    /// The images of the unit steps in x and in y.
    axes: [Point; 2],
}

impl Motion {
    fn fit(pairs: &[(Point, Point)], freedom: Freedom, is_mirrored: bool) -> Self {
        let mean = |end: fn(&(Point, Point)) -> Point| {
            end(&pairs[0]) + pairs.iter().map(|pair| end(pair) - end(&pairs[0])).sum::<Point>() / pairs.len() as f64
        };
        let (from, to) = (mean(|pair| pair.0), mean(|pair| pair.1));
        let hand = if is_mirrored { -1.0 } else { 1.0 };
        let (mut turn, mut spread) = (Point::ZERO, 0.0);
        for &(source, target) in pairs {
            let (before, after) = (Point::new(source.x - from.x, hand * (source.y - from.y)), target - to);
            turn += Point::new(before.dot(after), before.cross(after));
            spread += before.norm_squared();
        }
        let divisor = if freedom == Freedom::Rigid { turn.norm() } else { spread };
        let x = if divisor > 0.0 { turn / divisor } else { Point::new(1.0, 0.0) };
        Self { from, to, axes: [x, x.perpendicular() * hand] }
    }

    fn apply(&self, p: Point) -> Point {
        self.to + (self.axes[0] * (p.x - self.from.x) + self.axes[1] * (p.y - self.from.y))
    }
}
