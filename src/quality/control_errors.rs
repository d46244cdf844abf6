//! `warp.control_errors`.

use crate::controls::Pair;
use crate::error::Result;
use crate::geometry::Point;
use crate::model::Model;

pub struct ControlError {
    pub pair: Pair,
    /// The target less the source's image; `None` where the model gives none.
    pub residual: Option<Point>,
    /// The same under a fit to the other controls; `None` where they allow none.
    pub miss: Option<Point>,
    pub standardized: Option<f64>,
    pub suspect: bool,
}

pub fn control_errors(model: &Model) -> Result<impl Iterator<Item = ControlError>> {
    let suspects = super::suspects(&*model.fit().ground_controls()?)?;
    let misses = model.fit().standardized_misses()?;
    // An inverse misses by what the forward fit does, the other way and along the other side's axes.
    let axes = model.is_inverted().then(|| model.trend().axes());
    let as_given = move |miss: Point| axes.map_or(miss, |[x, y]| -(x * miss.x + y * miss.y));
    let columns = model.written_pairs().zip(model.residuals()).zip(misses.into_iter().zip(suspects));
    Ok(columns.map(move |((pair, residual), ((miss, standardized), suspect))| ControlError {
        pair,
        residual,
        miss: miss.map(as_given).filter(|miss| miss.norm().is_finite()),
        standardized,
        suspect,
    }))
}
