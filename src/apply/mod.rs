//! Warps a whole geometry, with the options of `warp.apply`.

mod body;
mod densify;
mod trace;

use crate::error::Result;
use crate::geometry::{Geometry, Kind, Point, Shape};
use crate::host;
use crate::model::Model;
use crate::options::Options;
use body::Freedom;
use densify::Densifier;

#[derive(Clone, Copy, Default)]
pub struct Treatment {
    tolerance: Option<f64>,
    shape: Option<Freedom>,
}

impl Treatment {
    pub fn new(options: &Options) -> Result<Self> {
        options.allow("warp.apply", &["tolerance", "shape"])?;
        Ok(Self {
            tolerance: options.positive("tolerance")?,
            shape: options.choice("shape", &[("rigid", Freedom::Rigid), ("similar", Freedom::Similar)])?,
        })
    }

    /// Whether vertices are only moved, one by one.
    pub fn is_plain(self) -> bool {
        self.tolerance.is_none() && self.shape.is_none()
    }
}

pub fn warp_geometry(geometry: &Geometry, model: &Model, treatment: Treatment) -> Result<Geometry> {
    model.check_srid(geometry.srid)?;
    let mut warped = Geometry { srid: model.target_srid, ..geometry.clone() };
    let mut densifier = treatment.tolerance.map(|tolerance| Densifier::new(model, tolerance));
    warp_shape(&mut warped.shape, model, treatment.shape, &mut densifier)?;
    Ok(warped)
}

fn warp_shape(
    shape: &mut Shape,
    model: &Model,
    freedom: Option<Freedom>,
    densifier: &mut Option<Densifier>,
) -> Result<()> {
    // The faces of a surface share their edges, so it is one body.
    let is_body =
        matches!(shape.kind, Kind::Polygon | Kind::CurvePolygon | Kind::Triangle | Kind::PolyhedralSurface | Kind::Tin);
    if let Some(freedom) = freedom.filter(|_| is_body) {
        return body::warp(shape, model, freedom);
    }
    for path in &mut shape.paths {
        let mut images: Vec<Point> = path.iter().map(|vertex| vertex.at).collect();
        model.warp(&mut images)?;
        match densifier.as_mut().map(|densifier| densifier.path(shape.kind, path, &images)).transpose()? {
            Some(dense) if shape.kind != Kind::Triangle => *path = dense,
            dense => {
                if dense.is_some_and(|dense| dense.len() > path.len()) {
                    host::warning(&format!(
                        "the triangle at {} cannot take vertices, and is not within the tolerance",
                        path[0].at
                    ));
                }
                path.iter_mut().zip(images).for_each(|(vertex, image)| vertex.at = image);
            }
        }
    }
    shape.parts.iter_mut().try_for_each(|part| warp_shape(part, model, freedom, densifier))
}
