//! Models from given meshes, and meshes from models.

use super::aggregate::{Aggregate, add_row};
use super::argument::JsonText;
use super::cache::Cached;
use super::call::{Call, Datum};
use super::systems::geographic;
use super::value::Value;
use super::varlena::Bytes;
use crate::error::Result;
use crate::formats::tinshift;
use crate::model::given_mesh;
use crate::options::Options;

entry_points! {
    "warp_from_tinshift" => from_tinshift,
    "warp_from_tinshift_file" => from_tinshift_file,
    "warp_to_tinshift" => to_tinshift,
    "warp_from_triangles_step" => from_triangles_step,
    "warp_from_triangles_final" => from_triangles_final,
}

fn from_tinshift(call: &Call) -> Result<Datum> {
    let JsonText(text) = call.required(0, "file")?;
    call.give(tinshift::from_tinshift(&text, &call.optional(1)?.unwrap_or_default())?.in_systems(geographic))
}

fn from_tinshift_file(call: &Call) -> Result<Datum> {
    let bytes: Bytes = call.required(0, "file")?;
    call.give(tinshift::from_tinshift_file(&bytes, &call.optional(1)?.unwrap_or_default())?.in_systems(geographic))
}

fn to_tinshift(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give(Value::JsonText(tinshift::to_tinshift(&model, &call.optional(1)?.unwrap_or_default())?))
}

fn from_triangles_step(call: &Call) -> Result<Datum> {
    let settle = || {
        let options: Options = call.optional(3)?.unwrap_or_default();
        options.allow("warp.from_triangles", &["outside", "snap"]).map(|()| options)
    };
    Aggregate::<Options>::step(call, &[3], settle, |collector| {
        let before = collector.pairs.len();
        add_row(call, collector, None)?;
        given_mesh::check_rings(&collector.pairs[before..])
    })
}

fn from_triangles_final(call: &Call) -> Result<Datum> {
    let state = Aggregate::<Options>::finished(call)?;
    call.give(state.collector.finish(|rings| given_mesh::from_rings(rings, &state.settings))?.in_systems(geographic))
}
