//! Warps a whole geometry, with the options of `warp.apply`.

mod body;
mod densify;
mod grid;
mod trace;

use crate::error::Result;
use crate::geometry::{Geometry, Kind, Point, Shape, Vertex};
use crate::host;
use crate::model::Model;
use crate::options::Options;
use body::Freedom;
use densify::Densifier;
pub use grid::Grid;

#[derive(Clone, Copy, Default)]
pub struct Treatment {
    pub tolerance: Option<f64>,
    pub shape: Option<Freedom>,
    pub grid: Option<Grid>,
}

impl Treatment {
    pub fn new(options: &Options) -> Result<Self> {
        options.allow("warp.apply", &["tolerance", "shape", "grid"])?;
        Self::of(options)
    }

    /// From options that may have other keys too.
    pub fn of(options: &Options) -> Result<Self> {
        Ok(Self {
            tolerance: options.positive("tolerance")?,
            shape: options.choice("shape", &[("rigid", Freedom::Rigid), ("similar", Freedom::Similar)])?,
            grid: options.positive("grid")?.map(Grid::new),
        })
    }

    /// Whether vertices are only moved, one by one.
    pub fn is_plain(self) -> bool {
        self.tolerance.is_none() && self.shape.is_none()
    }

    /// Replaces each point by its image, on the grid if there is one.
    #[inline]
    pub fn warp(self, model: &Model, points: &mut [Point]) -> Result<()> {
        let Some(grid) = self.grid else { return model.warp(points) };
        let sources = points.to_vec();
        model.warp(points)?;
        points.iter_mut().zip(sources).for_each(|(image, source)| *image = grid.settle(model, source, *image));
        Ok(())
    }

    pub fn at(self, model: &Model, p: Point) -> Result<Point> {
        model.at(p).map(|image| self.grid.map_or(image, |grid| grid.settle(model, p, image)))
    }
}

pub fn warp_geometry(geometry: &Geometry, model: &Model, treatment: Treatment) -> Result<Geometry> {
    model.check_srid(geometry.srid)?;
    let mut warped = Geometry { srid: model.target_srid, ..geometry.clone() };
    let mut densifier = treatment.tolerance.map(|tolerance| Densifier::new(model, tolerance));
    warp_shape(&mut warped.shape, model, treatment, &mut densifier)?;
    Ok(warped)
}

fn warp_shape(shape: &mut Shape, model: &Model, treatment: Treatment, densifier: &mut Option<Densifier>) -> Result<()> {
    // The faces of a surface share their edges, so it is one body.
    let is_body =
        matches!(shape.kind, Kind::Polygon | Kind::CurvePolygon | Kind::Triangle | Kind::PolyhedralSurface | Kind::Tin);
    if let Some(freedom) = treatment.shape.filter(|_| is_body) {
        let mut sources = shape.points().into_iter();
        body::warp(shape, model, freedom)?;
        let Some(grid) = treatment.grid else { return Ok(()) };
        return shape.edit_paths(&mut |_, path| {
            path.iter_mut().zip(&mut sources).for_each(|(vertex, p)| vertex.at = grid.settle(model, p, vertex.at));
            Ok(())
        });
    }
    for path in &mut shape.paths {
        if let Some(densifier) = densifier {
            let dense = densified(shape.kind, path, model, densifier, treatment.grid)?;
            if shape.kind != Kind::Triangle || dense.len() == path.len() {
                *path = dense;
                continue;
            }
            host::warning(&format!(
                "the triangle at {} cannot take vertices, and is not within the tolerance",
                path[0].at
            ));
        }
        let mut images: Vec<Point> = path.iter().map(|vertex| vertex.at).collect();
        treatment.warp(model, &mut images)?;
        path.iter_mut().zip(images).for_each(|(vertex, image)| vertex.at = image);
    }
    shape.parts.iter_mut().try_for_each(|part| warp_shape(part, model, treatment, densifier))
}

fn densified(
    kind: Kind,
    path: &[Vertex],
    model: &Model,
    densifier: &mut Densifier,
    grid: Option<Grid>,
) -> Result<Vec<Vertex>> {
    let mut images: Vec<Point> = path.iter().map(|vertex| vertex.at).collect();
    model.warp(&mut images)?;
    let mut dense = densifier.path(kind, path, &images)?;
    if let Some(grid) = grid {
        let mut old = path.iter().zip(images).peekable();
        for Vertex { at, .. } in &mut dense {
            let source = old.next_if(|(_, image)| image == at).map(|(source, _)| source.at);
            *at = source.map_or_else(|| grid.nearest(*at), |source| grid.settle(model, source, *at));
        }
    }
    Ok(dense)
}
