//! A mesh that follows a model to a tolerance, made by adding a vertex wherever it strays.

use crate::controls::Pair;
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point, orientation};
use crate::host;
use crate::mesh::{Triangle, corners, delaunay};
use crate::model::Model;
use std::collections::HashSet;

/// About what fits in the largest file that PROJ reads.
const MAX_VERTICES: usize = 750_000;
/// Each round halves the triangles that stray, so by then they are below the rounding of their corners.
const MAX_ROUNDS: usize = 100;
/// In sixths: the middles of the sides, the centre, and a point near each corner.
const PROBES: [[f64; 3]; 7] =
    [[3., 3., 0.], [0., 3., 3.], [3., 0., 3.], [2., 2., 2.], [4., 1., 1.], [1., 4., 1.], [1., 1., 4.]];
/// Between the probes a crease strays up to twice as far as at them, and a smooth field by a third more.
const PROBED_SHARE: f64 = 0.5;

/// The mesh covers `region`, or else the hull of the controls.
pub fn approximate(
    model: &Model,
    region: Option<Bounds>,
    tolerance: Option<f64>,
) -> Result<(Vec<Pair>, Vec<Triangle>)> {
    let is_global = model.fit().field.is_global();
    let controls = model
        .ends()
        .0
        .iter()
        .copied()
        .filter(|&control| !is_global && region.is_none_or(|region| region.contains(control)));
    let is_covered = |&node: &Point| match region {
        Some(region) => region.contains(node),
        None => model.fit().field.mesh().is_some_and(|mesh| mesh.covers(node).unwrap_or(false)),
    };
    let nodes = model.correction_nodes().filter(is_covered);
    let mut new: Vec<Point> = region.iter().flat_map(Bounds::corners).chain(controls).chain(nodes).collect();
    let (mut sources, mut targets, mut known, mut sound) = (Vec::new(), Vec::new(), HashSet::new(), HashSet::new());
    for _ in 0..MAX_ROUNDS {
        new.retain(|point| known.insert(point.key()));
        if new.is_empty() || sources.len() + new.len() > MAX_VERTICES {
            break;
        }
        sources.extend_from_slice(&new);
        model.warp_unwrapped(&mut new)?;
        targets.append(&mut new);
        let mut triangles = delaunay(&sources)?;
        triangles.retain(|&triangle| !is_flat(corners(&sources, triangle)));
        let mut still_sound = HashSet::with_capacity(triangles.len());
        for &triangle in &triangles {
            host::checkpoint();
            let stray = if sound.contains(&triangle) {
                None
            } else {
                stray(model, corners(&sources, triangle), corners(&targets, triangle), tolerance)?
            };
            match stray {
                Some(point) => new.push(point),
                None => drop(still_sound.insert(triangle)),
            }
        }
        if new.is_empty() && !triangles.is_empty() {
            return Ok((
                sources.into_iter().zip(targets).map(|(source, target)| Pair::exact(source, target)).collect(),
                triangles,
            ));
        }
        sound = still_sound;
    }
    Err(Error::limit(format!("no mesh of up to {MAX_VERTICES} vertices follows this model to the tolerance"))
        .with_hint("Use a larger tolerance or a smaller extent. A model with snap or a nugget jumps at its controls, which no mesh can do."))
}

/// The middle of a side of the hull may be rounded inwards. That leaves the side in a triangle which no vertex can split.
/// A triangle that is tiny all round is another matter: it marks a jump.
fn is_flat([a, b, c]: [Point; 3]) -> bool {
    let (size, rounding) = (Bounds::of([a, b, c]).extent(), 16.0 * f64::EPSILON * a.norm().max(b.norm()));
    size > 1e6 * rounding && orientation(a, b, c) <= rounding * size
}

/// Where the triangle needs a vertex, if it does.
fn stray(model: &Model, sources: [Point; 3], targets: [Point; 3], tolerance: Option<f64>) -> Result<Option<Point>> {
    // Taken from the lesser end, a side's middle is the same point for both of its triangles.
    let mean = |points: [Point; 3], sixths: [f64; 3]| match sixths.iter().position(|&weight| weight == 0.0) {
        Some(corner) => (points[(corner + 1) % 3] + points[(corner + 2) % 3]) * 0.5,
        None => points[0] + ((points[1] - points[0]) * sixths[1] + (points[2] - points[0]) * sixths[2]) / 6.0,
    };
    let probes = PROBES.map(|weights| mean(sources, weights));
    let mut images = probes;
    model.warp_unwrapped(&mut images)?;
    let misses: [f64; PROBES.len()] = std::array::from_fn(|probe| images[probe].distance(mean(targets, PROBES[probe])));
    let worst = misses.into_iter().fold(0.0, f64::max);
    let rounding = 8.0 * f64::EPSILON * (targets[0].norm() + sources[0].norm() * model.scale());
    let side = |probe: usize| sources[probe].distance(sources[(probe + 1) % 3]);
    let longest = (0..3).max_by(|&a, &b| side(a).total_cmp(&side(b))).unwrap_or(0);
    // A confined warp could hide between the probes.
    if model.confined_to().is_some() && side(longest) > 4.0 * model.fade_size(probes[3]) {
        return Ok(Some(probes[longest]));
    }
    if worst <= rounding {
        return Ok(None);
    }
    let Some(tolerance) = tolerance else {
        return Err(Error::invalid(format!("a {} model can be exported only to a tolerance", model.fit().method))
            .with_hint("Give one in the targets' units, such as {\"tolerance\": 0.001}."));
    };
    // The miss falls with a triangle's area, so this one alone would need more vertices than allowed.
    if worst / tolerance > 10.0 * MAX_VERTICES as f64 {
        return Err(Error::limit(format!("tolerance {tolerance:?} would need more than {MAX_VERTICES} vertices"))
            .with_hint("Use a larger tolerance or a smaller extent."));
    }
    // Splitting any other side could make thinner and thinner slivers without end.
    Ok((worst > PROBED_SHARE * tolerance).then_some(probes[longest]))
}
