//! A path as its edges.

use crate::geometry::{Curve, Kind, Vertex};

/// The edges of a path that can take more vertices, each with its own two or three.
pub fn edges_of(kind: Kind, path: &[Vertex]) -> impl Iterator<Item = (Curve, &[Vertex])> {
    let step = if kind == Kind::CircularString { 2 } else { 1 };
    let path = if kind == Kind::Triangle { &[] } else { path };
    path.windows(step + 1).step_by(step).map(move |vertices| {
        (Curve::new(vertices[0].at, (step == 2).then(|| vertices[1].at), vertices[step].at), vertices)
    })
}
