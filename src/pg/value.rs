//! From Rust to SQL values.

use super::call::Datum;
use crate::error::{Error, Result};
use crate::geometry::{Geometry, ewkb, serialized};
use crate::model::{Model, format};
use pgrx::{IntoDatum, pg_sys};

/// The most that PostgreSQL allocates at once, less a length word and a NUL.
const MAX_VALUE_BYTES: usize = (1 << 30) - 6;

pub enum Value {
    Null,
    Plain(Datum),
    Text(String),
    JsonText(String),
    Geometry(Geometry),
    /// A `bytea` or a `warp.model`.
    Bytes(Vec<u8>),
}

impl Value {
    /// # Safety
    /// `sql_type` gives the SQL type that goes with the variant.
    pub unsafe fn into_datum(self, sql_type: impl FnOnce() -> pg_sys::Oid) -> Result<Option<Datum>> {
        // SAFETY: each input function gets the form that it reads.
        Ok(Some(unsafe {
            match self {
                Self::Null => return Ok(None),
                Self::Plain(datum) => datum,
                Self::Text(text) => pg_sys::cstring_to_text(server_string(&text)?).into(),
                Self::JsonText(json) => pg_sys::OidInputFunctionCall(
                    pg_sys::F_JSONB_IN.into(),
                    server_string(&json)?,
                    pg_sys::InvalidOid,
                    -1,
                ),
                Self::Bytes(bytes) => varlena(&bytes)?.0,
                Self::Geometry(geometry) => {
                    geometry.shape.check_well_formed()?;
                    let mut bytes = ewkb::write(&geometry);
                    check_size(bytes.len())?;
                    let length = bytes.len() as i32;
                    // A receive function may look at the byte after its message.
                    bytes.push(0);
                    let mut message = pg_sys::StringInfoData {
                        data: bytes.as_mut_ptr().cast(),
                        len: length,
                        maxlen: length + 1,
                        cursor: 0,
                    };
                    let (mut receive, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
                    pg_sys::getTypeBinaryInputInfo(sql_type(), &raw mut receive, &raw mut parameter);
                    let datum = pg_sys::OidReceiveFunctionCall(receive, &raw mut message, parameter, -1);
                    if geometry.is_solid {
                        varlena(&serialized::to_solid(pgrx::varlena_to_byte_slice(datum.cast_mut_ptr()))?)?.0
                    } else {
                        datum
                    }
                }
            }
        }))
    }
}

fn check_size(bytes: usize) -> Result<()> {
    if bytes <= MAX_VALUE_BYTES {
        Ok(())
    } else {
        Err(Error::limit(format!("the result has {bytes} bytes, but a value holds 1 GB")))
    }
}

/// A copy as a value of variable length, and its contents, which last as long as the call.
#[inline]
pub fn varlena<'call>(bytes: &[u8]) -> Result<(Datum, &'call mut [u8])> {
    check_size(bytes.len())?;
    let size = pg_sys::VARHDRSZ + bytes.len();
    // SAFETY: the allocation holds the length word and the bytes.
    unsafe {
        let value = pg_sys::palloc(size).cast::<u8>();
        pgrx::set_varsize_4b(value.cast(), size as i32);
        let contents = value.add(pg_sys::VARHDRSZ);
        contents.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        Ok((value.into(), std::slice::from_raw_parts_mut(contents, bytes.len())))
    }
}

/// A copy in the database's encoding, ending in NUL.
pub fn server_string(text: &str) -> Result<*mut std::ffi::c_char> {
    check_size(text.len())?;
    // SAFETY: the allocation holds the text and its NUL. The conversion refuses a NUL within.
    unsafe {
        let copy = pg_sys::palloc(text.len() + 1).cast::<u8>();
        copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
        copy.add(text.len()).write(0);
        Ok(pg_sys::pg_any_to_server(copy.cast(), text.len() as i32, pg_sys::pg_enc::PG_UTF8 as i32))
    }
}

macro_rules! values {
    ($($source:ty => $convert:expr),+ $(,)?) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                $convert(source)
            }
        }
    )+};
}

fn plain(value: impl IntoDatum) -> Value {
    value.into_datum().map_or(Value::Null, Value::Plain)
}

values! {
    bool => plain,
    i32 => plain,
    i64 => plain,
    f64 => plain,
    String => Self::Text,
    &str => |text: &str| Self::Text(text.to_owned()),
    serde_json::Value => |json: serde_json::Value| Self::JsonText(json.to_string()),
    Geometry => Self::Geometry,
    Model => |model| Self::Bytes(format::to_bytes(&model)),
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
