//! The text and binary forms of `warp.model`. Every way in verifies the whole value, so that no
//! role can plant a model under another's digest.

use super::argument::Bytes;
use super::call::{Call, Datum};
use super::value::{server_string, varlena};
use crate::error::Result;
use crate::model::format;
use pgrx::pg_sys;

entry_points! {
    "warp_model_in" => input,
    "warp_model_out" => output,
    "warp_model_receive" => receive,
    "warp_model_send" => send,
    "warp_model_from_bytea" => from_bytea,
}

fn verified(bytes: &[u8]) -> Result<Datum> {
    format::from_bytes(bytes)?;
    Ok(varlena(bytes)?.0)
}

fn input(call: &Call) -> Result<Datum> {
    // SAFETY: the function is strict, and takes a cstring.
    let text = call.datum(0).map_or(c"", |text| unsafe { std::ffi::CStr::from_ptr(text.cast_mut_ptr()) });
    verified(&format::from_text(text.to_bytes())?)
}

fn output(call: &Call) -> Result<Datum> {
    Ok(server_string(&format::to_text(&call.required::<Bytes>(0, "model")?)?)?.into())
}

fn receive(call: &Call) -> Result<Datum> {
    // SAFETY: the argument is a message, of which the model is all that remains.
    verified(call.datum(0).map_or(&[], |message| unsafe {
        let message = message.cast_mut_ptr::<pg_sys::StringInfoData>();
        let length = (*message).len - (*message).cursor;
        std::slice::from_raw_parts(pg_sys::pq_getmsgbytes(message, length).cast(), length as usize)
    }))
}

fn send(call: &Call) -> Result<Datum> {
    Ok(varlena(&call.required::<Bytes>(0, "model")?)?.0)
}

fn from_bytea(call: &Call) -> Result<Datum> {
    verified(&call.required::<Bytes>(0, "bytes")?)
}
