//! `warp.vectors`: the correction on a grid.

use crate::error::{Code, Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::model::Model;

/// A grid of 2,000 by 2,000.
const MAX_NODES: f64 = 4e6;
/// By default the grid has at least this many steps along its longer side.
const DEFAULT_STEPS: f64 = 20.0;

/// The nodes at multiples of the spacing within the controls' box, each with its image less itself.
/// Nodes that the model has no image for are left out.
pub fn vectors(model: &Model, spacing: Option<f64>) -> Result<Vec<(Point, Point)>> {
    let bounds = Bounds::of(model.ends().0.iter().copied());
    let default = || if bounds.extent() > 0.0 { super::round_below(bounds.extent() / DEFAULT_STEPS) } else { 1.0 };
    let spacing = spacing.unwrap_or_else(default);
    if !(spacing.is_finite() && spacing > 0.0) {
        return Err(Error::invalid(format!("spacing must be a distance above 0, not {spacing:?}")));
    }
    let nodes = (bounds.size().x / spacing + 1.0) * (bounds.size().y / spacing + 1.0);
    if nodes.floor() > MAX_NODES {
        return Err(Error::limit(format!(
            "spacing {spacing:?} gives a grid of {nodes:.1e} nodes, but the limit is {MAX_NODES}"
        ))
        .with_hint("Use a larger spacing."));
    }
    host::admit(nodes * size_of::<(Point, Point)>() as f64 * 2.0, "this grid")?;
    let steps = |min: f64, max: f64| {
        let first = (min / spacing).ceil();
        let count = ((max / spacing).floor() - first + 1.0).min((max - min) / spacing + 2.0);
        let steps: Vec<f64> =
            (0..count as usize).map(|step| (first + step as f64) * spacing).filter(|at| at.is_finite()).collect();
        if steps.is_empty() { vec![min.midpoint(max)] } else { steps }
    };
    let (columns, mut found) = (steps(bounds.min.x, bounds.max.x), Vec::new());
    for y in steps(bounds.min.y, bounds.max.y) {
        for node in columns.iter().map(|&x| Point::new(x, y)) {
            match model.at_unwrapped(node) {
                Ok(image) => found.push((node, image - node)),
                Err(error) if error.code == Code::Data => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(found)
}
