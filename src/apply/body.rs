//! The `shape` option: moves a polygon as one body.

use crate::error::{Error, Result};
use crate::geometry::{Affine, Bounds, Geographic, Ground, Point, Shape};
use crate::host;
use crate::model::{Model, SAME_UNITS};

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
    let systems = model.systems();
    let (before, after) =
        (Ground::new(systems[0], sources.iter().copied()), Ground::new(systems[1], images.iter().copied()));
    let on_ground = |pairs: &[(Point, Point)]| -> Result<Vec<(Point, Point)>> {
        pairs.iter().map(|pair| Ok((before.forward(pair.0)?, after.forward(pair.1)?))).collect()
    };
    let all: Vec<(Point, Point)> = sources.into_iter().zip(images).collect();
    let held: Vec<(Point, Point)> = all.iter().copied().filter(|pair| model.is_held(pair.0)).collect();
    let is_fixed = |pair: &(Point, Point)| pair.0 == pair.1 && (model.confined_to().is_some() || model.is_held(pair.0));
    let fixed: Vec<(Point, Point)> = all.iter().copied().filter(is_fixed).collect();
    let (all_on_ground, held_on_ground) = (on_ground(&all)?, on_ground(&held)?);
    let span = |pairs: &[(Point, Point)]| Bounds::of(pairs.iter().map(|pair| pair.1)).extent();
    let has_base = held.len() > 1 && span(&held_on_ground) > MIN_BASE * span(&all_on_ground);
    let base = if has_base { &held_on_ground } else { &all_on_ground };
    let mut motion = fit_motion(base, freedom, model.trend().determinant() < 0.0);
    let pivot = fixed.first().or(held.first().filter(|_| !has_base));
    if let Some(&(source, target)) = pivot {
        (motion.origin, motion.shift) = (before.forward(source)?, after.forward(target)?);
    }
    let moved = |&(source, image): &(Point, Point)| -> Result<Point> {
        Ok(if fixed.len() > 1 { source } else { after.back(motion.displacement(before.forward(source)?), image) })
    };
    let mut results = all.iter().map(moved).collect::<Result<Vec<_>>>()?;
    let position = |source: Point| all.partition_point(|pair| pair.0.order(&source).is_lt());
    let mut missed = None;
    for &(source, target) in &held {
        // A projection rounds at the size of a right angle, however small the coordinates.
        let size = systems[1].map_or(target.norm(), |system| system.turn / 2.0);
        match results[position(source)].distance(target) {
            miss if miss <= 16.0 * f64::EPSILON * size => results[position(source)] = target,
            miss => missed = missed.or(Some((source, miss))),
        }
    }
    if let Some((source, miss)) = missed {
        host::warning(&format!("keeping a polygon's shape leaves the control at {source} {miss:.3e} off its target"));
    }
    if fixed.len() > 1 {
        return Ok(());
    }
    shape.edit_paths(&mut |_, path| {
        for vertex in path {
            vertex.at = results[position(vertex.at)].checked("warped vertex")?;
        }
        Ok(())
    })
}

/// A rigid body keeps its numbers, which is wrong where the units change.
fn check_units(model: &Model, freedom: Freedom) -> Result<()> {
    if freedom == Freedom::Similar || model.source_srid == model.target_srid {
        return Ok(());
    }
    let (trend, [source, target]) = (model.trend(), model.systems());
    let square_metres =
        |system: Option<Geographic>, at: Point| system.map_or(1.0, |system| system.metres(at.y).iter().product());
    let scale =
        model.scale() * (square_metres(target, trend.apply(trend.origin)) / square_metres(source, trend.origin)).sqrt();
    if SAME_UNITS.contains(&scale) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "a rigid shape keeps its lengths, but the model changes their units by a factor of {scale:.4e}"
    ))
    .with_hint("Use {\"shape\": \"similar\"}, or bring the sources into the targets' system first."))
}

/// It carries nothing, so its displacement is the whole image.
fn fit_motion(pairs: &[(Point, Point)], freedom: Freedom, is_mirrored: bool) -> Affine {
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
    Affine { carry: 0.0, origin: from, shift: to, by_x: x, by_y: x.perpendicular() * hand }
}
