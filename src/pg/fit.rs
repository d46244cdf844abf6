//! Making models.

use super::aggregate::{State, add_row};
use super::call::{Call, Datum};
use crate::error::Result;
use crate::methods;
use crate::model::Recipe;

entry_points! {
    "warp_fit_step" => fit_step,
    "warp_fit_links_step" => fit_links_step,
    "warp_fit_final" => fit_final,
}

/// From the method at `position` and the options after it.
fn recipe(call: &Call, position: usize) -> Result<Recipe> {
    let method = call.optional::<String>(position)?;
    Recipe::new(method.as_deref().unwrap_or(methods::DEFAULT), call.optional(position + 1)?.unwrap_or_default())
}

fn fit_step(call: &Call) -> Result<Datum> {
    State::step(call, &[3, 4], || recipe(call, 3), |collector| add_row(call, collector, call.optional(5)?))
}

fn fit_links_step(call: &Call) -> Result<Datum> {
    State::step(
        call,
        &[2, 3],
        || recipe(call, 2),
        |collector| collector.add_link(call.optional(1)?.as_ref(), call.optional(4)?),
    )
}

fn fit_final(call: &Call) -> Result<Datum> {
    let state = State::<Recipe>::finished(call)?;
    call.give(state.collector.fit(&state.settings)?)
}
