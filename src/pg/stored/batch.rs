//! Warps one batch of a job: junctions first, then the warp, then the check that it did no harm.

use super::array::{ArrayBuilder, Elements, contents, integers};
use super::catalog::Function;
use super::geometries::Geometries;
use super::plan::in_row;
use crate::error::Result;
use crate::geometry::junction::{Corners, Junctions, Placement};
use crate::geometry::validity::{Validity, is_well_formed};
use crate::geometry::{Geometry, Kind, Shape};
use crate::model::Model;
use crate::pg::argument::Bytes;
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::value::Value;
use crate::warping::{Treatment, warp_geometry};
use pgrx::PgMemoryContexts;

entry_points! {
    "warp_warp_batch" => warp_batch,
}

/// What becomes of one geometry.
struct Outcome {
    warped: Datum,
    added_vertices: usize,
    is_spoilt: bool,
    /// It has junctions, but is valid only without them.
    is_left_open: bool,
}

struct Worker<'a> {
    model: &'a Model,
    junctions: Junctions,
    geometries: Geometries,
    ask_geos: Function,
    validity: Validity,
    /// These same geometries have been found to stay valid.
    is_checked: bool,
}

fn warp_batch(call: &Call) -> Result<Datum> {
    let (Elements(sources), Elements(olds)) = (call.required(1, "sources")?, call.required(2, "olds")?);
    let corners = Corners::from_bytes(&call.required::<Bytes>(3, "junctions")?)?;
    let model: Cached = call.required(4, "model")?;
    let blame = |index: usize, error| match call.required(0, "keys") {
        // SAFETY: the keys are texts.
        Ok(Elements(keys)) => unsafe {
            in_row(&error, keys.chunks((keys.len() / sources.len()).max(1)).nth(index).unwrap_or_default())
        },
        Err(_) => error,
    };
    let geometries = Geometries::new()?;
    let mut results = ArrayBuilder::new(geometries.sql_type);
    let mut worker = Worker {
        model: &model,
        junctions: Junctions::new(corners, call.required(5, "tolerance")?)?,
        ask_geos: Function::named(c"_is_valid", geometries.sql_type),
        geometries,
        validity: Validity::default(),
        is_checked: call.required(6, "is_checked")?,
    };
    let mut scratch = PgMemoryContexts::new("pg_rubbersheet geometry");

    let (mut changed, mut added, mut spoilt, mut left_open) = (0_i32, 0, Vec::new(), Vec::new());
    for (index, &source) in sources.iter().enumerate() {
        let mut result = None;
        // SAFETY: the elements and the results are geometries.
        unsafe {
            if let Some(source) = source {
                let outcome = scratch.switch_to(|_| worker.warp(source));
                let outcome = outcome.map_err(|error| blame(index, error))?;
                added += outcome.added_vertices as i64;
                spoilt.extend(outcome.is_spoilt.then_some(index as i32 + 1));
                left_open.extend(outcome.is_left_open.then_some(index as i32 + 1));
                let old = olds.get(index).copied().flatten().map(|old| contents(old)).transpose()?;
                result = (old.as_deref() != Some(&*contents(outcome.warped)?)).then_some(outcome.warped);
            }
            changed += i32::from(result.is_some());
            results.push(result);
            scratch.reset();
        }
    }
    let [results, spoilt, left_open] =
        [results.finish(None), integers(&spoilt), integers(&left_open)].map(Value::Plain);
    call.give_rows([[results, changed.into(), spoilt, left_open, added.into()]])
}

/// Every `Datum` here is a geometry.
impl Worker<'_> {
    /// Takes the first way of placing the junctions that keeps a valid geometry valid.
    unsafe fn warp(&mut self, source: Datum) -> Result<Outcome> {
        // SAFETY: it is a geometry.
        let before = &unsafe { self.geometries.read(source) }?;
        let model = self.model;
        model.check_srid(before.srid)?;
        let (mut has_junctions, mut was_valid) = (false, None);
        // SAFETY: all are geometries.
        unsafe {
            let mut spoils = |worker: &mut Self, warped: Datum, after: &Geometry| {
                !worker.is_valid(warped, &after.shape)
                    && *was_valid.get_or_insert_with(|| worker.is_valid(source, &before.shape))
            };
            for placement in [Placement::Corners, Placement::Mixed, Placement::Feet] {
                let joined = self.junctions.insert(&before.shape, placement, &mut |p| Ok(model.at(p)? != p))?;
                let Some(shape) = joined.filter(is_well_formed) else { break };
                has_junctions = true;
                let added_vertices = count_vertices(&shape) - count_vertices(&before.shape);
                let after = warp_geometry(&Geometry { shape, ..*before }, model, Treatment::default())?;
                let warped = self.geometries.write(after.clone())?;
                if !spoils(self, warped, &after) {
                    return Ok(Outcome { warped, added_vertices, is_spoilt: false, is_left_open: false });
                }
            }
            let after = warp_geometry(before, model, Treatment::default())?;
            let is_unchanged = after == *before;
            let warped = if is_unchanged { source } else { self.geometries.rewrite(source, &after)? };
            let is_spoilt = !is_unchanged && !self.is_checked && spoils(self, warped, &after);
            Ok(Outcome { warped, added_vertices: 0, is_spoilt, is_left_open: has_junctions && !is_spoilt })
        }
    }

    /// As `ST_IsValid` has it. That cannot judge a polyhedral surface, so those always pass.
    unsafe fn is_valid(&mut self, datum: Datum, shape: &Shape) -> bool {
        self.validity.is_evident(shape)
            || shape.has_kind(&|kind| kind == Kind::PolyhedralSurface)
            // SAFETY: the function takes a geometry, and gives a boolean.
            || unsafe { self.ask_geos.call(datum) }.value() != 0
    }
}

fn count_vertices(shape: &Shape) -> usize {
    let mut count = 0;
    shape.for_each_path(&mut |_, path| count += path.len());
    count
}
