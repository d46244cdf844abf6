//! `warp.match`.

use super::call::{Call, Datum};
use crate::conflate::matching::{self, Map};
use crate::error::Result;
use crate::geometry::{Ewkb, Geometry};

entry_points! {
    "warp_match" => find,
}

fn find(call: &Call) -> Result<Datum> {
    // `array_agg` gives NULL for no rows, so a NULL array is an empty map.
    let subject: Vec<Option<Ewkb>> = call.optional(0)?.unwrap_or_default();
    let reference: Vec<Option<Ewkb>> = call.optional(1)?.unwrap_or_default();
    let subject_class: Option<Vec<Option<String>>> = call.optional(4)?;
    let reference_class: Option<Vec<Option<String>>> = call.optional(5)?;
    let found = matching::find(
        Map { features: &subject, classes: subject_class.as_deref() },
        Map { features: &reference, classes: reference_class.as_deref() },
        call.required(2, "max_distance")?,
        &call.optional(3)?.unwrap_or_default(),
    )?;
    call.give_rows(found.pairs.iter().map(|pair| {
        [
            Geometry::point(found.srid, pair.source).into(),
            Geometry::point(found.srid, pair.target).into(),
            pair.score.into(),
            (pair.subject_index as i32 + 1).into(),
            (pair.reference_index as i32 + 1).into(),
        ]
    }))
}
