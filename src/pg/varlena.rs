//! Values of variable length, and strings.

use crate::error::{Error, Result};
use crate::host;
use pgrx::pg_sys::{self, Datum};
use std::ffi::{CStr, c_char};

/// The most that PostgreSQL allocates at once, less a length word and a NUL.
const MAX_VALUE_BYTES: usize = (1 << 30) - 6;

/// What follows a value's length word. Not to be kept past the call.
#[derive(Clone, Copy)]
pub struct Bytes(*const [u8]);

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: an argument, and a detoasted copy of it, last as long as the call.
        unsafe { &*self.0 }
    }
}

impl Bytes {
    /// # Safety
    /// `datum` is a value of variable length.
    #[inline]
    pub unsafe fn of(datum: Datum) -> Self {
        let value = datum.cast_mut_ptr::<pg_sys::varlena>();
        // SAFETY: as above.
        Self(unsafe {
            pgrx::varlena_to_byte_slice(if is_plain(value) { value } else { pg_sys::pg_detoast_datum_packed(value) })
        })
    }
}

/// Whether a value is here in memory and not compressed. Asking first spares a guarded call per row.
#[inline]
pub unsafe fn is_plain(value: *const pg_sys::varlena) -> bool {
    // SAFETY: the caller passes a varlena.
    unsafe { !pgrx::varatt_is_1b_e(value) && (pgrx::varatt_is_1b(value) || !pgrx::varlena::varatt_is_4b_c(value)) }
}

pub fn check_size(bytes: usize) -> Result<()> {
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

/// From the database's encoding.
///
/// # Safety
/// `text` ends in NUL.
pub unsafe fn from_server(text: *const c_char) -> Result<String> {
    // SAFETY: so does the converted string.
    unsafe {
        let length = CStr::from_ptr(text).count_bytes();
        host::admit(2.0 * length as f64, "reading this text")?;
        let converted = pg_sys::pg_server_to_any(text, length as i32, pg_sys::pg_enc::PG_UTF8 as i32);
        Ok(CStr::from_ptr(converted).to_string_lossy().into_owned())
    }
}

/// A copy in the database's encoding, ending in NUL.
pub fn to_server(text: &str) -> Result<*mut c_char> {
    check_size(text.len())?;
    // SAFETY: the allocation holds the text and its NUL. The conversion refuses a NUL within.
    unsafe {
        let copy = pg_sys::palloc(text.len() + 1).cast::<u8>();
        copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
        copy.add(text.len()).write(0);
        Ok(pg_sys::pg_any_to_server(copy.cast(), text.len() as i32, pg_sys::pg_enc::PG_UTF8 as i32))
    }
}
