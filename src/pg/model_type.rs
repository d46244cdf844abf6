//! The text and binary forms of `warp.model`. Every way in verifies the whole value, so that no
//! role can plant a model under another's digest.

use super::call::{Call, Datum};
use super::catalog::SqlType;
use super::value::Value;
use super::varlena::{Bytes, to_server, varlena};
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

fn verified(call: &Call, bytes: &[u8]) -> Result<Datum> {
    format::from_bytes(bytes)?;
    call.give(Value::Ready(SqlType::Model, varlena(bytes)?.0))
}

fn input(call: &Call) -> Result<Datum> {
    // SAFETY: it is a cstring.
    let text =
        call.datum(0, SqlType::CSTRING)?.map_or(c"", |text| unsafe { std::ffi::CStr::from_ptr(text.cast_mut_ptr()) });
    verified(call, &format::from_text(text.to_bytes())?)
}

fn output(call: &Call) -> Result<Datum> {
    call.give(Value::Ready(
        SqlType::CSTRING,
        to_server(&format::to_text(&call.required::<Bytes>(0, "model")?)?)?.into(),
    ))
}

fn receive(call: &Call) -> Result<Datum> {
    // SAFETY: the argument is a message, of which the model is all that remains.
    let rest = |message: Datum| unsafe {
        let message = message.cast_mut_ptr::<pg_sys::StringInfoData>();
        let length = (*message).len - (*message).cursor;
        std::slice::from_raw_parts(pg_sys::pq_getmsgbytes(message, length).cast(), length as usize)
    };
    verified(call, call.datum(0, SqlType::INTERNAL)?.map_or(&[], rest))
}

fn send(call: &Call) -> Result<Datum> {
    call.give(Value::Ready(SqlType::Varlena, varlena(&call.required::<Bytes>(0, "model")?)?.0))
}

fn from_bytea(call: &Call) -> Result<Datum> {
    verified(call, &call.required::<Bytes>(0, "bytes")?)
}
