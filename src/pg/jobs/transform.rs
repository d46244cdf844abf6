//! Warps one batch of a job.

use super::array::ArrayBuilder;
use crate::error::Result;
use crate::jobs::transform::{Transform, Warped};
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::catalog::{Function, SqlType};
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;
use crate::pg::varlena::Bytes;
use crate::topology::junction::{Candidates, Junctions};
use pgrx::PgMemoryContexts;

entry_points! {
    "warp_warp_batch" => warp_batch,
}

fn warp_batch(call: &Call) -> Result<Datum> {
    let sources: Vec<Option<StoredGeometry>> = call.required(1, "sources")?;
    let olds: Vec<Option<StoredGeometry>> = call.required(2, "olds")?;
    let corners = Candidates::from_bytes(&call.required::<Bytes>(3, "junctions")?)?;
    let (model, junctions) =
        (call.required::<Cached>(4, "model")?, Junctions::new(corners, call.required(5, "tolerance")?)?);
    let mut transform = Transform::new(&model, junctions, call.required(6, "is_checked")?);
    let blame = |index: usize, error| match call.required::<Vec<Option<String>>>(0, "keys") {
        Ok(keys) => {
            super::in_row(&error, keys.chunks((keys.len() / sources.len()).max(1)).nth(index).unwrap_or_default())
        }
        Err(_) => error,
    };
    let geometry = SqlType::Geometry.oid()?;
    let (mut results, mut is_valid) = (ArrayBuilder::new(geometry), Function::named(c"_is_valid", geometry));
    let (mut changed, mut added, mut invalidated, mut left_open) = (0_i32, 0, Vec::new(), Vec::new());
    let mut warp = |index: usize, source: StoredGeometry| -> Result<Option<Datum>> {
        let store = |warped: &Warped| match warped {
            Warped::Unchanged => Ok(source),
            Warped::Moved(after) => source.moved_to(after),
            Warped::Noded(after) => StoredGeometry::new(after),
        };
        // SAFETY: the function takes a geometry, and gives a boolean.
        let judge = |version: &Warped| Ok(unsafe { is_valid.call(store(version)?.datum) }.value() != 0);
        let outcome = transform.apply(&source.read_checked()?, judge)?;
        added += outcome.added_vertices as i64;
        invalidated.extend(outcome.is_invalidated.then_some(index as i32 + 1));
        left_open.extend(outcome.is_left_open.then_some(index as i32 + 1));
        let (warped, old) = (store(&outcome.warped)?, olds.get(index).copied().flatten());
        Ok(old.is_none_or(|old| *old.bytes != *warped.bytes).then_some(warped.datum))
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
    call.give_rows([[results, changed.into(), invalidated.into(), left_open.into(), added.into()]])
}
