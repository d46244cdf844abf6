//! From Rust to SQL values.

use super::catalog::SqlType;
use super::geometry::StoredGeometry;
use super::varlena::{to_server, varlena};
use crate::error::Result;
use crate::geometry::Geometry;
use crate::model::{Model, format};
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum};

pub enum Value {
    Null,
    Ready(SqlType, Datum),
    Text(String),
    JsonText(String),
    Geometry(Geometry),
    /// What follows the length word.
    Bytes(SqlType, Vec<u8>),
}

impl Value {
    /// `None` for NULL.
    #[inline]
    pub fn into_datum(self) -> Result<Option<(SqlType, Datum)>> {
        Ok(Some(match self {
            Self::Null => return Ok(None),
            Self::Ready(sql_type, datum) => (sql_type, datum),
            // SAFETY: the string ends in NUL.
            Self::Text(text) => (SqlType::TEXT, unsafe { pg_sys::cstring_to_text(to_server(&text)?) }.into()),
            Self::JsonText(json) => {
                // SAFETY: the same.
                let datum = unsafe {
                    pg_sys::OidInputFunctionCall(pg_sys::F_JSONB_IN.into(), to_server(&json)?, pg_sys::InvalidOid, -1)
                };
                (SqlType::JSONB, datum)
            }
            Self::Bytes(sql_type, bytes) => (sql_type, varlena(&bytes)?.0),
            Self::Geometry(geometry) => (SqlType::Geometry, StoredGeometry::new(&geometry)?.datum),
        }))
    }
}

macro_rules! values {
    ($($source:ty => $convert:expr),+ $(,)?) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(source: $source) -> Self {
                $convert(source)
            }
        }
    )+};
}

fn plain<T: IntoDatum>(value: T) -> Value {
    value.into_datum().map_or(Value::Null, |datum| Value::Ready(SqlType::Builtin(T::type_oid()), datum))
}

values! {
    bool => plain,
    i32 => plain,
    i64 => plain,
    f64 => plain,
    Vec<i32> => plain,
    String => Self::Text,
    &str => |text: &str| Self::Text(text.to_owned()),
    Vec<u8> => |bytes| Self::Bytes(SqlType::Builtin(pg_sys::BYTEAOID), bytes),
    serde_json::Value => |json: serde_json::Value| Self::JsonText(json.to_string()),
    Geometry => Self::Geometry,
    StoredGeometry => |stored: StoredGeometry| Self::Ready(SqlType::Geometry, stored.datum),
    Model => |model| Self::Bytes(SqlType::Model, format::to_bytes(&model)),
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
