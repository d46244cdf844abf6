//! Leave-one-out for a mesh. Removing a point changes only the hole that it leaves, so each
//! prediction needs just its neighbours.

use super::{Outside, Style, Tin};
use crate::error::Result;
use crate::geometry::{Affine, Point};
use crate::host;
use crate::index::distinct;
use crate::mesh::delaunay;
use crate::methods::{Field, Mesh};
use std::rc::Rc;

/// Past this leverage the other controls are collinear, to within rounding.
const FULL_LEVERAGE: f64 = 1.0 - 1e-9;
/// Only the hub of a fan has more. Taking all of its neighbours for each of them would be quadratic.
const MAX_NEIGHBOURS: usize = 32;

pub(super) fn misses(tin: &Tin, sample: &[usize]) -> Result<Vec<Option<Point>>> {
    let count = tin.controls.count();
    host::admit(count as f64 * 120.0, "leave-one-out")?;
    let mut rings: Vec<Vec<u32>> = vec![Vec::new(); count];
    let mut is_on_border = vec![false; count];
    for (face, triangle) in tin.triangles.iter().enumerate() {
        host::checkpoint();
        for corner in 0..3 {
            rings[triangle[corner] as usize].extend([triangle[(corner + 1) % 3], triangle[(corner + 2) % 3]]);
            is_on_border[triangle[corner] as usize] |= face >= tin.solid;
        }
    }
    // Downdating suits only the plain affine trend.
    let scatter = (tin.trend == tin.controls.trend()).then(|| scatter(tin));
    let miss = |&control: &usize| {
        host::checkpoint();
        let mut ring = distinct(rings[control].iter().copied());
        // Which slivers a new stretch of the hull has depends on the next ring too.
        let has_pockets = tin.style != Style::Given && (is_on_border[control] || 2 * ring.len() > rings[control].len());
        if has_pockets {
            let next = ring.iter().map(|&near| &rings[near as usize]).filter(|next| next.len() <= 2 * MAX_NEIGHBOURS);
            ring = distinct(next.flatten().chain(&ring).copied().filter(|&near| near as usize != control));
        }
        let Some(trend) = scatter.map_or(Some(tin.trend), |scatter| trend_without(tin, control, scatter)) else {
            return Ok(None);
        };
        Ok(predict(tin, &ring, trend, has_pockets, tin.controls.sources[control])?
            .map(|image| tin.controls.targets[control] - image))
    };
    sample.iter().map(miss).collect()
}

/// The columns of the sources' scatter matrix.
fn scatter(tin: &Tin) -> [Point; 2] {
    let centred = tin.controls.sources.iter().map(|&source| source - tin.trend.origin);
    [centred.clone().map(|p| p * p.x).sum(), centred.map(|p| p * p.y).sum()]
}

/// The trend's gradient without one control, by downdating. Its shift plays no part outside the hull.
fn trend_without(tin: &Tin, control: usize, scatter: [Point; 2]) -> Option<Affine> {
    let pair = tin.controls.pair(control);
    let centred = pair.source - tin.trend.origin;
    let pull = centred.in_axes(scatter);
    let leverage = 1.0 / tin.controls.count() as f64 + pull.dot(centred);
    let miss = (tin.displacement(control) - tin.trend.displacement(pair.source)) / (1.0 - leverage);
    (leverage < FULL_LEVERAGE).then(|| Affine {
        by_x: tin.trend.by_x - miss * pull.x,
        by_y: tin.trend.by_y - miss * pull.y,
        ..tin.trend
    })
}

fn predict(tin: &Tin, ring: &[u32], trend: Affine, has_pockets: bool, p: Point) -> Result<Option<Point>> {
    let mut ring: Vec<usize> = ring.iter().map(|&control| control as usize).collect();
    ring.dedup_by_key(|control| tin.controls.sources[*control]);
    if ring.len() < 2 {
        return Ok(None);
    }
    let around = Rc::new(tin.controls.subset(ring));
    let triangles = delaunay(&around.sources)?;
    let style = if tin.is_linear() { Style::Delaunay } else { tin.style };
    if !triangles.is_empty() {
        let mesh = Tin::with_trend(&around, triangles, style, Outside::Extend, trend);
        return if has_pockets { mesh.with_pockets() } else { mesh }.at(p).map(Some);
    }
    // The neighbours of a corner of the hull may lie on one line, which becomes the new hull.
    let mut line: Vec<_> = around.pairs().collect();
    line.sort_by(|a, b| a.source.order(&b.source));
    let gap = |side: &&[crate::controls::Pair]| p.distance_to_segment(side[0].source, side[1].source);
    Ok(line.windows(2).min_by(|a, b| gap(a).total_cmp(&gap(b))).map(|side| {
        let residual = |end: usize| side[end].target - trend.apply(side[end].source);
        trend.apply(p) + residual(0).lerp(residual(1), p.along(side[0].source, side[1].source))
    }))
}
