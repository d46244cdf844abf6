//! `warp.residuals`.

use crate::controls::Pair;
use crate::error::Result;
use crate::geometry::Point;
use crate::model::Model;

pub struct Residual {
    pub pair: Pair,
    /// `None` where the model gives the source no image.
    pub residual: Option<f64>,
    /// `None` where the other controls allow no fit.
    pub loo_error: Option<f64>,
    pub suspect: bool,
}

pub fn residuals(model: &Model) -> Result<impl Iterator<Item = Residual>> {
    let fit = model.fit();
    let suspects = super::suspects(&*fit.ground_controls()?)?;
    let misses = fit.leave_one_out(&(0..fit.controls.count()).collect::<Vec<_>>())?;
    // An inverse misses by what the forward fit does, in the other side's units.
    let scale = if model.is_inverted() { model.scale() } else { 1.0 };
    let columns = model.written_pairs().zip(model.residuals()).zip(misses.into_iter().zip(suspects));
    Ok(columns.map(move |((pair, residual), (miss, suspect))| Residual {
        pair,
        residual: residual.map(Point::norm),
        loo_error: miss.map(|miss| miss.norm() * scale).filter(|size| size.is_finite()),
        suspect,
    }))
}
