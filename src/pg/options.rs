//! Checks the options of the functions that are written in SQL, so that all get the same messages.

use super::call::{Call, Datum};
use crate::error::Result;
use crate::options::Options;

entry_points! {
    "warp_checked_options" => checked_options,
}

fn checked_options(call: &Call) -> Result<Datum> {
    let options: Options = call.optional(0)?.unwrap_or_default();
    call.give(options.checked(&call.required::<String>(1, "owner")?, &call.required(2, "types")?)?)
}
