//! Warps one batch of a job.

use super::array::ArrayBuilder;
use crate::error::Result;
use crate::geometry::Bounds;
use crate::jobs::angle::Convention;
use crate::jobs::transform::{Transform, Warped};
use crate::options::Options;
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::catalog::{Function, SqlType};
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;
use crate::pg::varlena::Bytes;
use crate::topology::junction::{Candidates, Junctions};
use pgrx::{PgMemoryContexts, pg_sys};

entry_points! {
    "warp_transform_batch" => |call| call.give_rows([transform_batch(call)?]),
    // The script of release 0.1.0 has neither settings nor angles.
    "warp_warp_batch" => |call| {
        let [results, changed, invalidated, left_open, added, ..] = transform_batch(call)?;
        call.give_rows([[results, changed, invalidated, left_open, added]])
    },
}

/// Each search for a remedy warps the row up to three more times.
const MOST_REMEDIES_SOUGHT: usize = 20;

fn transform_batch(call: &Call) -> Result<[Value; 7]> {
    let sources: Vec<Option<StoredGeometry>> = call.required(1, "sources")?;
    let olds: Vec<Option<StoredGeometry>> = call.required(2, "olds")?;
    let corners = Candidates::from_bytes(&call.required::<Bytes>(3, "junctions")?)?;
    let (model, junctions) =
        (call.required::<Cached>(4, "model")?, Junctions::new(corners, call.required(5, "tolerance")?)?);
    let settings: Options = call.optional(7)?.unwrap_or_default();
    let mut angles: Option<Vec<Option<String>>> = call.optional(8)?;
    let (convention, millimetre) = (Convention::new(&settings)?, settings.positive("millimetre")?.unwrap_or(0.001));
    let is_face = settings.text("topology")? == Some("face");
    let mut transform = Transform::new(&model, junctions, &settings, call.required(6, "is_checked")?)?;
    let blame = |index: usize, error| match call.required::<Vec<Option<String>>>(0, "keys") {
        Ok(keys) => {
            super::in_row(&error, keys.chunks((keys.len() / sources.len()).max(1)).nth(index).unwrap_or_default())
        }
        Err(_) => error,
    };
    let geometry = SqlType::Geometry.oid()?;
    let (mut results, mut is_valid) = (ArrayBuilder::new(geometry), Function::named(c"_is_valid", geometry));
    let (mut changed, mut added, mut invalidated, mut left_open, mut remedy) = (0_i32, 0, Vec::new(), Vec::new(), None);
    let mut warp = |index: usize, source: StoredGeometry| -> Result<Option<Datum>> {
        let store = |warped: &Warped| match warped {
            Warped::Unchanged => Ok(source),
            Warped::Moved(after) => source.moved_to(after),
            Warped::Noded(after) => StoredGeometry::new(after),
        };
        // SAFETY: the function takes a geometry, and gives a boolean.
        let mut judge = |version: &Warped| Ok(unsafe { is_valid.call(store(version)?.datum) }.value() != 0);
        let before = source.read_checked()?;
        let outcome = transform.apply(&before, &mut judge)?;
        if outcome.is_invalidated && remedy.is_none() && invalidated.len() < MOST_REMEDIES_SOUGHT {
            remedy = transform.remedy(&before, millimetre * model.scale(), judge);
        }
        invalidated.extend(outcome.is_invalidated.then_some(index as i32 + 1));
        left_open.extend(outcome.is_left_open.then_some(index as i32 + 1));
        let warped = match outcome.warped {
            Warped::Unchanged if is_face => return Ok(None),
            edges if is_face => store(&edges.envelope())?,
            warped => {
                added += outcome.added_vertices as i64;
                store(&warped)?
            }
        };
        let mut is_changed = olds.get(index).copied().flatten().is_none_or(|old| *old.bytes != *warped.bytes);
        if let Some(Some(angle)) = angles.as_mut().and_then(|angles| angles.get_mut(index))
            && let bounds = Bounds::of(before.shape.points().into_iter().map(|p| model.unwrapped(p)))
            && !bounds.is_empty()
            && let Some(turned) = convention.turn(angle, &model, bounds.centre(), millimetre)?
        {
            (*angle, is_changed) = (turned, true);
        }
        Ok(is_changed.then_some(warped.datum))
    };
    let mut scratch = PgMemoryContexts::new("pg_rubbersheet geometry");
    for (index, &source) in sources.iter().enumerate() {
        // SAFETY: the result is a geometry, and is copied before the context is reset.
        unsafe {
            let result = scratch.switch_to(|_| source.map_or(Ok(None), |source| warp(index, source)));
            let result = result.map_err(|error| blame(index, error))?;
            changed += i32::from(result.is_some());
            results.push(result);
            scratch.reset();
        }
    }
    let results = Value::Ready(SqlType::Geometries, results.finish(None));
    let angles = angles.map(texts).transpose()?.into();
    Ok([results, changed.into(), invalidated.into(), left_open.into(), added.into(), angles, remedy.into()])
}

fn texts(texts: Vec<Option<String>>) -> Result<Value> {
    let mut array = ArrayBuilder::new(pg_sys::TEXTOID);
    for text in texts {
        // SAFETY: it is a text.
        unsafe { array.push(Value::from(text).into_datum()?.map(|(_, datum)| datum)) };
    }
    Ok(Value::Ready(SqlType::TEXTS, array.finish(None)))
}
