//! From SQL values to Rust.

use super::call::Datum;
use crate::codec::JSON_BYTES_PER_CHARACTER;
use crate::error::{Error, Result};
use crate::geometry::{Ewkb, Geometry, serialized};
use crate::host;
use crate::options::Options;
use pgrx::{FromDatum, PgMemoryContexts, pg_sys};
use std::ffi::{CStr, c_char};

pub trait Argument: Sized {
    /// # Safety
    /// `datum` is not NULL, and is of the SQL type that goes with `Self`. `sql_type` looks that type up.
    unsafe fn read(datum: Datum, sql_type: impl FnOnce() -> pg_sys::Oid) -> Result<Self>;
}

macro_rules! plain_arguments {
    ($($plain:ty),+) => {$(
        impl Argument for $plain {
            unsafe fn read(datum: Datum, _: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
                // SAFETY: as the trait requires.
                Ok(unsafe { Self::from_datum(datum, false) }.unwrap_or_default())
            }
        }
    )+};
}
plain_arguments!(bool, i32, i64, f64);

/// The contents of a `bytea`, or of any other value of variable length. Not to be kept past the call.
#[derive(Clone, Copy)]
pub struct Bytes(*const [u8]);

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: an argument, and a detoasted copy of it, last as long as the call.
        unsafe { &*self.0 }
    }
}

impl Argument for Bytes {
    #[inline]
    unsafe fn read(datum: Datum, _: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // SAFETY: the datum is a varlena.
        unsafe {
            let mut value = datum.cast_mut_ptr::<pg_sys::varlena>();
            if !is_plain(value) {
                value = pg_sys::pg_detoast_datum_packed(value);
            }
            Ok(Self(pgrx::varlena_to_byte_slice(value)))
        }
    }
}

/// Whether a value is here in memory and not compressed. Asking first spares a guarded call per row.
#[inline]
pub unsafe fn is_plain(value: *const pg_sys::varlena) -> bool {
    // SAFETY: the caller passes a varlena.
    unsafe { !pgrx::varatt_is_1b_e(value) && (pgrx::varatt_is_1b(value) || !pgrx::varlena::varatt_is_4b_c(value)) }
}

/// From the database's encoding.
unsafe fn to_string(text: *const c_char) -> Result<String> {
    // SAFETY: both strings end in NUL.
    unsafe {
        let length = CStr::from_ptr(text).count_bytes();
        host::admit(2.0 * length as f64, "reading this text")?;
        let converted = pg_sys::pg_server_to_any(text, length as i32, pg_sys::pg_enc::PG_UTF8 as i32);
        Ok(CStr::from_ptr(converted).to_string_lossy().into_owned())
    }
}

/// `text`.
impl Argument for String {
    unsafe fn read(datum: Datum, _: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // SAFETY: the datum is a text.
        unsafe { to_string(pg_sys::text_to_cstring(datum.cast_mut_ptr())) }
    }
}

/// A `jsonb` as text, for a parser that knows what to expect.
pub struct JsonText(pub String);

impl Argument for JsonText {
    unsafe fn read(datum: Datum, _: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // SAFETY: the datum is a jsonb.
        unsafe {
            let jsonb = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::Jsonb>();
            to_string(pg_sys::JsonbToCString(std::ptr::null_mut(), &raw mut (*jsonb).root, 0)).map(Self)
        }
    }
}

/// `jsonb`.
impl Argument for Options {
    unsafe fn read(datum: Datum, sql_type: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // SAFETY: the datum is a jsonb.
        let JsonText(text) = unsafe { JsonText::read(datum, sql_type) }?;
        host::admit(text.len() as f64 * JSON_BYTES_PER_CHARACTER, "reading these options")?;
        Self::new(
            serde_json::from_str(&text).map_err(|error| Error::invalid(format!("cannot read the options: {error}")))?,
        )
    }
}

impl Argument for Ewkb {
    unsafe fn read(datum: Datum, sql_type: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        let (mut send, mut is_varlena) = (pg_sys::InvalidOid, false);
        // SAFETY: the type's own send function gives its EWKB.
        unsafe {
            pg_sys::getTypeBinaryOutputInfo(sql_type(), &raw mut send, &raw mut is_varlena);
            let sent = pgrx::varlena_to_byte_slice(pg_sys::OidSendFunctionCall(send, datum));
            host::admit(sent.len() as f64, "reading this geometry")?;
            let ewkb = Self { bytes: sent.to_vec(), is_solid: false };
            let is_solid = ewkb.has_z() && serialized::is_solid(&Bytes::read(datum, || pg_sys::InvalidOid)?);
            Ok(Self { is_solid, ..ewkb })
        }
    }
}

impl Argument for Geometry {
    unsafe fn read(datum: Datum, sql_type: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // SAFETY: both are read from a geometry.
        unsafe { Ewkb::read(datum, sql_type) }?.whole()
    }
}

/// An array's element type, and its elements in storage order, which last as long as the call.
///
/// `work` is admitted first, at `growth` times the array's size plus `bytes_per_element`.
///
/// # Safety
/// `datum` is an array.
pub unsafe fn elements(
    datum: Datum,
    growth: f64,
    bytes_per_element: f64,
    work: &str,
) -> Result<(pg_sys::Oid, Vec<Option<Datum>>)> {
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    let (mut datums, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: as above. The server gives `count` datums and as many flags.
    unsafe {
        let size = pg_sys::toast_raw_datum_size(datum) as f64 * growth;
        host::admit(size, work)?;
        let array = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
        let element = (*array).elemtype;
        pg_sys::get_typlenbyvalalign(element, &raw mut length, &raw mut by_value, &raw mut alignment);
        pg_sys::deconstruct_array(
            array,
            element,
            length.into(),
            by_value,
            alignment,
            &raw mut datums,
            &raw mut nulls,
            &raw mut count,
        );
        host::admit(size + f64::from(count) * bytes_per_element, work)?;
        Ok((element, (0..count as usize).map(|index| (!*nulls.add(index)).then(|| *datums.add(index))).collect()))
    }
}

/// An array, in storage order.
impl<T: Argument> Argument for Vec<Option<T>> {
    unsafe fn read(datum: Datum, _: impl FnOnce() -> pg_sys::Oid) -> Result<Self> {
        // Geometries grow the most as they are read: a point of 32 bytes becomes about 200.
        const GROWTH: f64 = 4.0;
        const BYTES_PER_ELEMENT: f64 = 200.0;
        // SAFETY: the datum is an array of `T`'s SQL type, and what `T` keeps of an element it copies.
        unsafe {
            let (element, datums) = elements(datum, GROWTH, BYTES_PER_ELEMENT, "reading this array")?;
            let mut scratch = PgMemoryContexts::new("pg_rubbersheet element");
            let read = |datum: Option<Datum>| {
                host::checkpoint();
                scratch.reset();
                scratch.switch_to(|_| datum.map(|datum| T::read(datum, || element)).transpose())
            };
            datums.into_iter().map(read).collect()
        }
    }
}
