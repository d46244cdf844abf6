//! Warps one row of a job: junctions first, then the warp and its rounding, then the check that it did no harm.

use crate::apply::{Treatment, warp_geometry};
use crate::error::Result;
use crate::geometry::{Bounds, Geometry, Kind, Point, Shape};
use crate::model::Model;
use crate::options::Options;
use crate::topology::junction::{Junctions, Placement, Sidedness};
use crate::topology::validity::Validity;

/// A geometry after the warp.
pub enum Warped {
    Unchanged,
    /// It has the same vertices, in new places.
    Moved(Geometry),
    /// It may have other vertices too.
    Noded(Geometry),
}

impl Warped {
    /// Its box, which a PostGIS topology keeps for each face.
    #[must_use]
    pub fn envelope(self) -> Self {
        let (Self::Moved(after) | Self::Noded(after)) = self else { return self };
        let Bounds { min, max } = Bounds::of(after.shape.points());
        let corners = [min, Point::new(min.x, max.y), max, Point::new(max.x, min.y)];
        Self::Noded(Geometry::planar(after.srid, Shape::polygon(&corners)))
    }
}

/// What becomes of one row.
pub struct Outcome {
    pub warped: Warped,
    /// At its junctions.
    pub added_vertices: usize,
    pub is_invalidated: bool,
    /// It has junctions, but is valid only without them.
    pub is_left_open: bool,
}

pub struct Transform<'a> {
    model: &'a Model,
    junctions: Junctions,
    treatment: Treatment,
    keeps_sides: bool,
    /// These same rows have been found to stay valid.
    is_checked: bool,
    validity: Validity,
}

impl<'a> Transform<'a> {
    pub fn new(model: &'a Model, junctions: Junctions, settings: &Options, is_checked: bool) -> Result<Self> {
        let (treatment, keeps_sides) = (Treatment::of(settings)?, settings.flag("keep_sides")?);
        Ok(Self { model, junctions, treatment, keeps_sides, is_checked, validity: Validity::default() })
    }

    /// Takes the first way of placing the junctions that keeps a valid geometry valid.
    /// `judge` tells whether a curve or a surface is valid.
    pub fn apply(&mut self, before: &Geometry, judge: impl FnMut(&Warped) -> Result<bool>) -> Result<Outcome> {
        self.attempt(before, self.treatment, judge)
    }

    /// The option that would keep an invalidated row valid, if there is one. `millimetre` is in the targets' units.
    pub fn remedy(
        &mut self,
        before: &Geometry,
        millimetre: f64,
        mut judge: impl FnMut(&Warped) -> Result<bool>,
    ) -> Option<&'static str> {
        let unrounded = Treatment { grid: None, ..self.treatment };
        let bent = |tolerance: f64| Treatment { tolerance: Some(tolerance), ..unrounded };
        // The finer one is for slivers.
        [("grid", unrounded), ("tolerance", bent(millimetre)), ("tolerance", bent(millimetre / 100.0))]
            .into_iter()
            .find(|trial| self.attempt(before, trial.1, &mut judge).is_ok_and(|outcome| !outcome.is_invalidated))
            .map(|trial| trial.0)
    }

    fn attempt(
        &mut self,
        before: &Geometry,
        treatment: Treatment,
        mut judge: impl FnMut(&Warped) -> Result<bool>,
    ) -> Result<Outcome> {
        let Self { model, junctions, keeps_sides, is_checked, validity, .. } = self;
        model.check_srid(before.srid)?;
        let mut is_valid = |version: &Warped| {
            let shape =
                if let Warped::Moved(after) | Warped::Noded(after) = version { &after.shape } else { &before.shape };
            match validity.of(shape)? {
                Some(is_valid) => Ok(is_valid),
                // The faces of a solid may stand upright, so those always pass.
                None => Ok(shape.has_kind(&|kind| kind == Kind::PolyhedralSurface) || judge(version)?),
            }
        };
        let mut was_valid = None;
        let mut invalidates = |warped: &Warped| -> Result<bool> {
            Ok(!is_valid(warped)? && *was_valid.insert(was_valid.map_or_else(|| is_valid(&Warped::Unchanged), Ok)?))
        };
        let image = |p: Point| treatment.at(model, p).ok();
        let step = || treatment.grid.map_or(0.0, |grid| grid.step() / model.scale());
        let sides = keeps_sides.then(|| Sidedness { image: &image, trend: model.trend(), step: step() });
        let mut has_junctions = false;
        for placement in [Placement::Corners, Placement::Mixed, Placement::Feet] {
            let joined = junctions
                .insert(&before.shape, placement, sides.as_ref(), &mut |p| Ok(treatment.at(model, p)? != p))?;
            let Some(shape) = joined.filter(|shape| shape.check_well_formed().is_ok()) else { break };
            has_junctions = true;
            let added_vertices = shape.points().len() - before.shape.points().len();
            let warped = Warped::Noded(warp_geometry(&Geometry { shape, ..*before }, model, treatment)?);
            if !invalidates(&warped)? {
                return Ok(Outcome { warped, added_vertices, is_invalidated: false, is_left_open: false });
            }
        }
        let after = warp_geometry(before, model, treatment)?;
        let warped = if after == *before {
            Warped::Unchanged
        } else if treatment.is_plain() || after.shape.points().len() == before.shape.points().len() {
            Warped::Moved(after)
        } else {
            Warped::Noded(after)
        };
        let is_invalidated = !*is_checked && !matches!(warped, Warped::Unchanged) && invalidates(&warped)?;
        Ok(Outcome { warped, added_vertices: 0, is_invalidated, is_left_open: has_junctions && !is_invalidated })
    }
}
