//! Questions about a model.

use super::aggregate::vertices;
use super::cache::Cached;
use super::call::{Call, Datum};
use super::catalog::{Function, SqlType};
use super::memo::give_once;
use super::value::Value;
use crate::error::{Error, Result};
use crate::geometry::{Ewkb, Geometry, Kind, Shape};
use crate::options::Options;
use crate::quality::{self, shading};

entry_points! {
    "warp_describe" => describe,
    "warp_uncertainty" => uncertainty,
    "warp_residuals" => residuals,
    "warp_control_errors" => control_errors,
    "warp_compare" => compare,
    "warp_fold_pieces" => fold_pieces,
    "warp_folds" => folds,
    "warp_triangles" => triangles,
    "warp_vectors" => vectors,
    "warp_plot" => plot,
    "warp_uncertainty_map" => uncertainty_map,
    "warp_area_map" => area_map,
}

fn describe(call: &Call) -> Result<Datum> {
    give_once(call, &[SqlType::Model], || {
        let model: Cached = call.required(0, "model")?;
        let mut report = model.describe()?;
        report.insert("digest".into(), blake3::Hash::from(*model.digest()).to_string().into());
        Ok(serde_json::Value::from(report))
    })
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

fn residuals(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give_rows(quality::residuals(&model)?.map(|row| {
        [
            Geometry::point(model.source_srid, row.pair.source).into(),
            Geometry::point(model.target_srid, row.pair.target).into(),
            row.residual.into(),
            row.loo_error.into(),
            row.suspect.into(),
        ]
    }))
}

fn control_errors(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give_rows(quality::control_errors(&model)?.map(|row| {
        [
            Geometry::point(model.source_srid, row.pair.source).into(),
            Geometry::point(model.target_srid, row.pair.target).into(),
            row.pair.sigma.into(),
            row.pair.is_pin().into(),
            row.residual.map(|residual| residual.x).into(),
            row.residual.map(|residual| residual.y).into(),
            row.miss.map(|miss| miss.x).into(),
            row.miss.map(|miss| miss.y).into(),
            row.standardized.into(),
            row.suspect.into(),
        ]
    }))
}

fn compare(call: &Call) -> Result<Datum> {
    let rows = quality::compare(&*call.required::<Cached>(0, "model")?)?;
    call.give_rows(
        rows.into_iter().map(|row| [row.method.into(), row.rmse.x.into(), row.rmse.y.into(), row.cv_rmse.into()]),
    )
}

fn fold_pieces(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    let pieces = model.folds()?.iter().map(|fold| Shape::polygon(fold)).collect();
    call.give(Geometry::planar(model.source_srid, Shape::collection(Kind::MultiPolygon, pieces)))
}

fn folds(call: &Call) -> Result<Datum> {
    give_once(call, &[SqlType::Model], || {
        let Some(model) = call.datum(0, SqlType::Model)? else { return Ok(Value::Null) };
        let mut unite = Function::named(c"_united_folds", SqlType::Model.oid()?);
        // SAFETY: the function takes a model, and gives a geometry.
        Ok(Value::Ready(SqlType::Geometry, unsafe { unite.call(model) }))
    })
}

fn vectors(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    let nodes = quality::vectors(&model, call.optional(1)?)?;
    call.give_rows(
        nodes
            .into_iter()
            .map(|(node, shift)| [Geometry::point(model.source_srid, node).into(), shift.x.into(), shift.y.into()]),
    )
}

fn plot(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give(quality::plot(&model, call.optional(1)?.as_ref(), &call.optional(2)?.unwrap_or_default())?)
}

fn uncertainty_map(call: &Call) -> Result<Datum> {
    call.give(shading::uncertainty_map(&*call.required::<Cached>(0, "model")?, call.optional(1)?.as_ref())?)
}

fn area_map(call: &Call) -> Result<Datum> {
    let (geometries, options): (Vec<Option<Ewkb>>, Options) =
        (call.required(1, "geoms")?, call.required(2, "changes")?);
    let figures: Option<Vec<(f64, bool)>> =
        options.read("changes", "a list of [share, flag]", |list| serde::Deserialize::deserialize(list).ok())?;
    let change = |(geometry, (share, is_excessive)): (Option<Ewkb>, _)| {
        Some(geometry?.whole().map(|geometry| shading::AreaChange { geometry, share, is_excessive }))
    };
    let changes = geometries.into_iter().zip(figures.unwrap_or_default()).filter_map(change);
    call.give(shading::area_map(&*call.required::<Cached>(0, "model")?, &changes.collect::<Result<Vec<_>>>()?))
}
