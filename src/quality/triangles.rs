//! `warp.triangles`.

use crate::error::Result;
use crate::geometry::{Point, orientation};
use crate::mesh::{corners, delaunay};
use crate::model::Model;

pub struct WarpedTriangle {
    pub source: [Point; 3],
    pub target: [Point; 3],
    pub flipped: bool,
}

/// The model's own mesh, or else the Delaunay triangles of its controls.
pub fn triangles(model: &Model) -> Result<impl Iterator<Item = WarpedTriangle>> {
    let mut sources = model.fit().controls.sources.clone();
    let triangles = match model.fit().field.mesh() {
        Some(tin) => tin.triangles.clone(),
        None => {
            sources.dedup();
            delaunay(&sources)?
        }
    };
    let mut targets = sources.clone();
    model.warp(&mut targets)?;
    let handedness = model.fit().controls.trend().determinant().signum();
    let turn = |[a, b, c]: [Point; 3]| orientation(a, b, c);
    Ok(triangles.into_iter().map(move |triangle| {
        let (source, target) = (corners(&sources, triangle), corners(&targets, triangle));
        WarpedTriangle { source, target, flipped: turn(source).signum() * turn(target) * handedness <= 0.0 }
    }))
}
