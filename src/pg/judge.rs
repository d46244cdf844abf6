//! Questions about a model.

use super::aggregate::vertices;
use super::cache::Cached;
use super::call::{Call, Datum};
use super::value::Value;
use crate::error::{Error, Result};
use crate::geometry::{Geometry, Shape};
use crate::quality;

entry_points! {
    "warp_describe" => describe,
    "warp_uncertainty" => uncertainty,
    "warp_triangles" => triangles,
}

fn describe(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    let mut report = model.describe()?;
    report.insert("digest".into(), blake3::Hash::from(*model.digest()).to_string().into());
    call.give(Value::Json(report.into()))
}

fn uncertainty(call: &Call) -> Result<Datum> {
    let Some((srid, points)) = vertices(call, 0)? else { return call.give(Value::Null) };
    let model: Cached = call.required(1, "model")?;
    model.check_srid(srid)?;
    match points[..] {
        [] => call.give(Value::Null),
        [point] => call.give(model.uncertainty(point)?),
        _ => Err(Error::invalid(format!("uncertainty needs one point, not {} vertices", points.len()))
            .with_hint("Use ST_DumpPoints or ST_Centroid.")),
    }
}

fn triangles(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give_rows(quality::triangles(&model)?.map(|triangle| {
        [
            Geometry::planar(model.source_srid, Shape::polygon(&triangle.source)).into(),
            Geometry::planar(model.target_srid, Shape::polygon(&triangle.target)).into(),
            triangle.flipped.into(),
        ]
    }))
}
