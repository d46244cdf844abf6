//! Making models.

use super::aggregate::{Aggregate, add_row, borrowed, ends, vertices};
use super::call::{Call, Datum};
use super::catalog::SqlType;
use super::memo::give_once;
use super::systems::geographic;
use super::varlena::Bytes;
use crate::error::Result;
use crate::geometry::{Ewkb, Point};
use crate::methods;
use crate::model::{Model, Recipe, baselines, format};
use crate::options::Options;

entry_points! {
    "warp_fit_step" => fit_step,
    "warp_fit_links_step" => fit_links_step,
    "warp_fit_final" => fit_final,
    "warp_fit_baselines_step" => fit_baselines_step,
    "warp_fit_baselines_final" => fit_baselines_final,
    "warp_inverse" => inverse,
    "warp_confine" => confine,
    "warp_pin" => pin,
}

/// From the method at `position` and the options after it.
fn recipe(call: &Call, position: usize) -> Result<Recipe> {
    let method = call.optional::<String>(position)?;
    Recipe::new(method.as_deref().unwrap_or(methods::DEFAULT), call.optional(position + 1)?.unwrap_or_default())
}

fn fit_step(call: &Call) -> Result<Datum> {
    Aggregate::<Recipe>::step(
        call,
        &[3, 4],
        || recipe(call, 3),
        |collector| add_row(call, collector, call.optional(5)?),
    )
}

fn fit_links_step(call: &Call) -> Result<Datum> {
    Aggregate::<Recipe>::step(
        call,
        &[2, 3],
        || recipe(call, 2),
        |collector| collector.add_link(call.optional(1)?.as_ref(), call.optional(4)?),
    )
}

fn fit_final(call: &Call) -> Result<Datum> {
    let state = Aggregate::<Recipe>::finished(call)?;
    call.give(state.collector.fit(&state.settings, geographic)?)
}

fn fit_baselines_step(call: &Call) -> Result<Datum> {
    let settle = || baselines::check_options(call.optional(5)?.unwrap_or_default());
    Aggregate::<Options>::step(call, &[5], settle, |collector| {
        let vector = call.optional(3)?.zip(call.optional(4)?).map(|(dx, dy)| Point::new(dx, dy));
        let [from, to] = ends(call, collector)?;
        collector.add_baseline(borrowed(&from), borrowed(&to), vector, call.optional(6)?)
    })
}

fn fit_baselines_final(call: &Call) -> Result<Datum> {
    let state = Aggregate::<Options>::finished(call)?;
    call.give(state.collector.fit_baselines(&state.settings)?.in_systems(geographic))
}

/// A copy of the model at position 0, for a new model to own.
fn own_model(call: &Call) -> Result<Model> {
    format::from_bytes(&call.required::<Bytes>(0, "model")?)
}

fn inverse(call: &Call) -> Result<Datum> {
    give_once(call, &[SqlType::Model], || own_model(call)?.inverse())
}

fn confine(call: &Call) -> Result<Datum> {
    give_once(call, &[SqlType::Model, SqlType::Geometry, SqlType::FLOAT], || {
        own_model(call)?.confine(call.required::<Ewkb>(1, "area")?, call.optional(2)?)
    })
}

fn pin(call: &Call) -> Result<Datum> {
    give_once(call, &[SqlType::Model, SqlType::Geometry], || {
        // `ST_Collect` of no rows is NULL.
        let (srid, points) = vertices(call, 1)?.unwrap_or_default();
        own_model(call)?.pin(srid, points)
    })
}
