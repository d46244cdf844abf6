//! The extension's own objects, and PostGIS's, found without the search path.

use crate::error::{Error, Result};
use crate::pg::call::Datum;
use pgrx::pg_sys::{self, Oid};
use std::ffi::CStr;

fn missing(name: &CStr) -> Error {
    Error::invalid(format!("warp.{} is missing", name.to_string_lossy()))
        .with_hint("Run ALTER EXTENSION pg_rubbersheet UPDATE.")
}

/// A table or index in the schema `warp`.
pub fn relation(name: &CStr) -> Result<Oid> {
    // SAFETY: these only read the catalog.
    let oid = unsafe { pg_sys::get_relname_relid(name.as_ptr(), pg_sys::get_namespace_oid(c"warp".as_ptr(), false)) };
    if oid == pg_sys::InvalidOid { Err(missing(name)) } else { Ok(oid) }
}

/// A function of one argument, ready to be called until the current memory context is reset.
pub struct Function(pg_sys::FmgrInfo);

impl Function {
    pub fn new(oid: Oid) -> Self {
        let mut record = pg_sys::FmgrInfo::default();
        // SAFETY: it fills in the record, or raises an error.
        unsafe { pg_sys::fmgr_info(oid, &raw mut record) };
        Self(record)
    }

    /// A function in the schema `warp`.
    pub fn named(name: &CStr, argument: Oid) -> Self {
        // SAFETY: the name is a list of two strings, which the lookup only reads.
        Self::new(unsafe {
            let names = [c"warp", name].into_iter().fold(std::ptr::null_mut(), |names, part| {
                pg_sys::lappend(names, pg_sys::makeString(part.as_ptr().cast_mut()).cast())
            });
            pg_sys::LookupFuncName(names, 1, &raw const argument, false)
        })
    }

    /// # Safety
    /// `argument` is of the function's type. It is an error for the result to be NULL.
    pub unsafe fn call(&mut self, argument: Datum) -> Datum {
        // SAFETY: as above.
        unsafe { pg_sys::FunctionCall1Coll(&raw mut self.0, pg_sys::DEFAULT_COLLATION_OID, argument) }
    }
}

/// PostGIS may be in any schema, so its type is taken from a column of ours.
pub fn geometry_type() -> Result<Oid> {
    let table = relation(c"_batches")?;
    // SAFETY: these only read the catalog.
    Ok(unsafe { pg_sys::get_element_type(pg_sys::get_atttype(table, pg_sys::get_attnum(table, c"sources".as_ptr()))) })
}
