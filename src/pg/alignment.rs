//! Aligning two maps.

use super::call::{Call, Datum};
use crate::conflate::alignment::align;
use crate::error::Result;
use crate::geometry::Ewkb;

entry_points! {
    "warp_align" => align_maps,
}

fn align_maps(call: &Call) -> Result<Datum> {
    // An aggregate of no rows is NULL, and stands for an empty map.
    let subject: Vec<Option<Ewkb>> = call.optional(0)?.unwrap_or_default();
    let reference: Vec<Option<Ewkb>> = call.optional(1)?.unwrap_or_default();
    let max_distance = call.required(2, "max_distance")?;
    let aligned = align(&subject, &reference, max_distance, &call.optional(3)?.unwrap_or_default())?;
    let layers = [("subject", aligned.subject), ("reference", aligned.reference)];
    call.give_rows(layers.into_iter().flat_map(|(layer, features)| {
        (1_i32..).zip(features).map(move |(ordinal, geometry)| [layer.into(), ordinal.into(), geometry.into()])
    }))
}
