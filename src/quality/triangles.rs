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
    let mut sources = model.ends().0.to_vec();
    let triangles = match model.fit().field.mesh() {
        Some(tin) => tin.solid().to_vec(),
        None => {
            sources.dedup();
            if model.is_inverted() {
                sources.sort_unstable_by(Point::order);
                sources.dedup();
            }
            delaunay(&sources)?
        }
    };
    let mut targets = sources.clone();
    model.warp_unwrapped(&mut targets)?;
    let turn = |[a, b, c]: [Point; 3]| orientation(a, b, c);
    let agreement = move |source: [Point; 3], target: [Point; 3]| turn(source).signum() * turn(target);
    let whole = triangles.iter().map(|&triangle| agreement(corners(&sources, triangle), corners(&targets, triangle)));
    let handedness = whole.sum::<f64>().signum();
    Ok(triangles.into_iter().map(move |triangle| {
        let (source, target) = (corners(&sources, triangle), corners(&targets, triangle));
        WarpedTriangle { source, target, flipped: agreement(source, target) * handedness <= 0.0 }
    }))
}
