//! What jobs ask about geometries and models: how far they move, whether they are the same, and how large they are.

use crate::error::Result;
use crate::geometry::{Bounds, Geometry, Point, Shape};
use crate::host;
use crate::jobs::agreement::agree;
use crate::jobs::origin::change_of_origin;
use crate::jobs::shift::longest_shift;
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::catalog::SqlType;
use crate::pg::geometry::StoredGeometry;
use crate::pg::systems::geographic;
use crate::pg::varlena::Bytes;
use serde_json::json;

entry_points! {
    "warp_shifts" => shifts,
    "warp_longest_shifts" => longest_shifts,
    "warp_square_metres" => square_metres,
    "warp_origin_shift" => origin_shift,
    "warp_scale" => |call| call.give(call.required::<Cached>(0, "model")?.scale()),
    "warp_fingerprint" => fingerprint,
    "warp_models_agree" => models_agree,
    "warp_array_bytes" => array_bytes,
}

/// The number of vertices in an array of geometries, and the sum and the largest of their shifts,
/// less any change of origin.
fn shifts(call: &Call) -> Result<Datum> {
    let sources: Vec<Option<StoredGeometry>> = call.required(0, "sources")?;
    let model: Cached = call.required(1, "model")?;
    let origin = change_of_origin(&model);
    let restated = |p: Point| origin.map_or(p, |origin| origin.apply(p));
    let (mut count, mut sum, mut largest) = (0_i64, 0.0, 0.0_f64);
    for source in sources.into_iter().flatten() {
        host::checkpoint();
        let before: Vec<Point> = source.vertices()?.1.into_iter().map(|p| model.unwrapped(p)).collect();
        let mut after = before.clone();
        model.warp_unwrapped(&mut after)?;
        for shift in before.iter().zip(after).map(|(&p, image)| restated(p).distance(image)) {
            (count, sum, largest) = (count + 1, sum + shift, largest.max(shift));
        }
    }
    call.give_rows([[count.into(), sum.into(), largest.into()]])
}

fn longest_shifts(call: &Call) -> Result<Datum> {
    let sources: Vec<Option<StoredGeometry>> = call.required(0, "sources")?;
    let results: Vec<Option<StoredGeometry>> = call.required(1, "results")?;
    let model: Cached = call.required(2, "model")?;
    let shift = |(source, result): (Option<StoredGeometry>, Option<StoredGeometry>)| {
        host::checkpoint();
        let Some((source, result)) = source.zip(result) else { return Ok(None) };
        longest_shift(&model, &source.vertices()?.1, &result.vertices()?.1)
    };
    let shifts = sources.into_iter().zip(results).map(shift).collect::<Result<Vec<_>>>()?;
    call.give_rows(shifts.into_iter().map(|ends| {
        let line = ends.map(|ends| Geometry::planar(model.target_srid, Shape::line(ends)));
        [ends.map(|[from, to]| from.distance(to)).into(), line.into()]
    }))
}

/// The square metres in a square unit of the sources or the targets, at the centre of a source geometry. NULL in a plane.
fn square_metres(call: &Call) -> Result<Datum> {
    let (model, is_target): (Cached, bool) = (call.required(0, "model")?, call.required(2, "is_target")?);
    // The SRID is asked, since a model of release 0.1.0 does not know its systems.
    let Some(system) = geographic(if is_target { model.target_srid } else { model.source_srid }) else {
        return call.give(None::<f64>);
    };
    let vertices = call.required::<StoredGeometry>(1, "source")?.vertices()?.1;
    let centre = Bounds::of(vertices.into_iter().map(|p| model.unwrapped(p))).centre();
    let [east, north] = system.metres(if is_target { model.trend().apply(centre) } else { centre }.y);
    call.give(east * north)
}

/// 64 bits of the BLAKE3 of some EWKB; 0 for NULL. Undo data keeps these, so they must never change.
fn fingerprint(call: &Call) -> Result<Datum> {
    let digest = call.optional::<Bytes>(0)?.map(|bytes| blake3::hash(&bytes));
    call.give(digest.and_then(|digest| digest.as_bytes().first_chunk().copied()).map_or(0, i64::from_le_bytes))
}

/// What `shifts` leaves out at the centre of the controls, as JSON; NULL within one SRID.
fn origin_shift(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give(change_of_origin(&model).map(|origin| json!((origin.apply(origin.origin) - origin.origin).to_array())))
}

fn models_agree(call: &Call) -> Result<Datum> {
    let (one, other): (Cached, Cached) = (call.required(0, "one")?, call.required(1, "other")?);
    call.give(agree([&one, &other], call.required(2, "tolerance")?)?)
}

/// The size of an array before any compression; 0 for NULL.
fn array_bytes(call: &Call) -> Result<Datum> {
    // SAFETY: an array is of variable length.
    call.give(
        call.datum(0, SqlType::Varlena)?.map_or(0, |array| unsafe { pgrx::pg_sys::toast_raw_datum_size(array) } as i64),
    )
}
