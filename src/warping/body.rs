//! The `shape` option: moves a polygon as one body.

use crate::error::Result;
use crate::geometry::{Point, Shape};
use crate::host;
use crate::model::Model;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freedom {
    Rigid,
    Similar,
}

/// Applies the motion that comes nearest to the warp at the polygon's vertices. Controls among
/// them come first: one fixes the position, and more fix the whole motion.
pub fn warp(shape: &mut Shape, model: &Model, freedom: Freedom) -> Result<()> {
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
    let is_mirrored = model.trend().determinant() < 0.0;
    let mut motion = Motion::fit(if held.len() > 1 { &held } else { &all }, freedom, is_mirrored);
    if let [(source, target)] = held[..] {
        (motion.from, motion.to) = (source, target);
    }
    let is_reached = |&(source, target): &(Point, Point)| {
        motion.apply(source).distance(target) <= 16.0 * f64::EPSILON * target.norm()
    };
    let (reached, missed): (Vec<_>, Vec<_>) = held.into_iter().partition(is_reached);
    if let Some((source, target)) = missed.first() {
        let miss = motion.apply(*source).distance(*target);
        host::warning(&format!("keeping a polygon's shape leaves the control at {source} {miss:.3e} off its target"));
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
