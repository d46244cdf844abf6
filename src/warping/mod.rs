//! Warps a whole geometry, with the options of `warp.apply`.

use crate::error::Result;
use crate::geometry::{Geometry, Point};
use crate::model::Model;
use crate::options::Options;

#[derive(Clone, Copy, Default)]
pub struct Treatment {}

impl Treatment {
    pub fn new(options: &Options) -> Result<Self> {
        options.allow("warp.apply", &[])?;
        Ok(Self {})
    }

    /// Whether vertices are only moved, one by one.
    pub fn is_plain(self) -> bool {
        true
    }
}

pub fn warp_geometry(geometry: &Geometry, model: &Model, _treatment: Treatment) -> Result<Geometry> {
    model.check_srid(geometry.srid)?;
    let mut warped = Geometry { srid: model.target_srid, ..geometry.clone() };
    warped.shape.edit_paths(&mut |_, path| {
        let mut points: Vec<Point> = path.iter().map(|vertex| vertex.at).collect();
        model.warp(&mut points)?;
        path.iter_mut().zip(points).for_each(|(vertex, image)| vertex.at = image);
        Ok(())
    })?;
    Ok(warped)
}
