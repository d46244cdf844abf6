//! `warp.apply` and `warp.rectangle`.

use super::cache::Cached;
use super::call::{Call, Datum};
use super::geometry::StoredGeometry;
use super::value::Value;
use super::varlena::Bytes;
use crate::apply::Treatment;
use crate::error::{Code, Error, Result};
use crate::geometry::Geometry;
use crate::model::Model;
use std::cell::RefCell;

entry_points! {
    "warp_apply" => apply,
    "warp_rectangle" => rectangle,
    "warp_replace_vertices" => replace_vertices,
}

thread_local! {
    /// The last options, as given and as read.
    static OPTIONS: RefCell<Option<(Vec<u8>, Treatment)>> = const { RefCell::new(None) };
}

fn apply(call: &Call) -> Result<Datum> {
    if call.bits(0).is_none() {
        return call.give(Value::Null);
    }
    let model = call.optional::<Cached>(1)?.ok_or_else(|| {
        Error::new(Code::Null, "cannot warp a geometry with a NULL model")
            .with_hint("Check the query that gives the model. Nothing has been changed.")
    })?;
    apply_model(call, &model)
}

fn rectangle(call: &Call) -> Result<Datum> {
    let geometry: Geometry = call.required(0, "geom")?;
    let system = super::systems::geographic(geometry.srid);
    call.give(crate::geometry::rectangle::rectangle(geometry, system)?)
}

fn replace_vertices(call: &Call) -> Result<Datum> {
    let Some(mut geometry) = call.optional::<Geometry>(0)? else { return call.give(Value::Null) };
    if let (Some(olds), Some(news)) = (call.optional::<Geometry>(1)?, call.optional::<Geometry>(2)?) {
        geometry.shape.replace_vertices(&olds.shape.points(), &news.shape.points())?;
    }
    call.give(geometry)
}

/// Warps the geometry at position 0, with the options at position 2.
pub fn apply_model(call: &Call, model: &Model) -> Result<Datum> {
    call.give(call.required::<StoredGeometry>(0, "geom")?.warped(model, treatment(call)?, None)?)
}

fn treatment(call: &Call) -> Result<Treatment> {
    let Some(given) = call.optional::<Bytes>(2)? else { return Ok(Treatment::default()) };
    if let Some(known) = OPTIONS.with_borrow(|last| last.as_ref().filter(|last| *last.0 == *given).map(|last| last.1)) {
        return Ok(known);
    }
    let treatment = Treatment::new(&call.required(2, "options")?)?;
    OPTIONS.set(Some((given.to_vec(), treatment)));
    Ok(treatment)
}
