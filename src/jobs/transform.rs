//! Warps one row of a job: junctions first, then the warp, then the check that it did no harm.

use crate::apply::{Treatment, warp_geometry};
use crate::error::Result;
use crate::geometry::validity::Validity;
use crate::geometry::{Geometry, Kind};
use crate::model::Model;
use crate::topology::junction::{Junctions, Placement};

/// A geometry after the warp.
pub enum Warped {
    Unchanged,
    /// It has the same vertices, in new places.
    Moved(Geometry),
    /// It has gained vertices at its junctions too.
    Noded(Geometry),
}

/// What becomes of one row.
pub struct Outcome {
    pub warped: Warped,
    pub added_vertices: usize,
    pub is_invalidated: bool,
    /// It has junctions, but is valid only without them.
    pub is_left_open: bool,
}

pub struct Transform<'a> {
    model: &'a Model,
    junctions: Junctions,
    /// These same rows have been found to stay valid.
    is_checked: bool,
    validity: Validity,
}

impl<'a> Transform<'a> {
    pub fn new(model: &'a Model, junctions: Junctions, is_checked: bool) -> Self {
        Self { model, junctions, is_checked, validity: Validity::default() }
    }

    /// Takes the first way of placing the junctions that keeps a valid geometry valid.
    /// `judge` is `ST_IsValid`, which is asked only where that is not evident.
    pub fn apply(&mut self, before: &Geometry, mut judge: impl FnMut(&Warped) -> Result<bool>) -> Result<Outcome> {
        let Self { model, junctions, is_checked, validity } = self;
        model.check_srid(before.srid)?;
        let mut is_valid = |version: &Warped| {
            let shape =
                if let Warped::Moved(after) | Warped::Noded(after) = version { &after.shape } else { &before.shape };
            // GEOS cannot judge a polyhedral surface, so those always pass.
            Ok(validity.is_evident(shape) || shape.has_kind(&|kind| kind == Kind::PolyhedralSurface) || judge(version)?)
        };
        let mut was_valid = None;
        let mut invalidates = |warped: &Warped| -> Result<bool> {
            Ok(!is_valid(warped)? && *was_valid.insert(was_valid.map_or_else(|| is_valid(&Warped::Unchanged), Ok)?))
        };
        let mut has_junctions = false;
        for placement in [Placement::Corners, Placement::Mixed, Placement::Feet] {
            let joined = junctions.insert(&before.shape, placement, &mut |p| Ok(model.at(p)? != p))?;
            let Some(shape) = joined.filter(|shape| shape.check_well_formed().is_ok()) else { break };
            has_junctions = true;
            let added_vertices = shape.points().len() - before.shape.points().len();
            let warped = Warped::Noded(warp_geometry(&Geometry { shape, ..*before }, model, Treatment::default())?);
            if !invalidates(&warped)? {
                return Ok(Outcome { warped, added_vertices, is_invalidated: false, is_left_open: false });
            }
        }
        let after = warp_geometry(before, model, Treatment::default())?;
        let warped = if after == *before { Warped::Unchanged } else { Warped::Moved(after) };
        let is_invalidated = !*is_checked && matches!(warped, Warped::Moved(_)) && invalidates(&warped)?;
        Ok(Outcome { warped, added_vertices: 0, is_invalidated, is_left_open: has_junctions && !is_invalidated })
    }
}
