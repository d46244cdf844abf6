//! The extension's own objects, and PostGIS's, found without the search path.

use crate::error::{Error, Result};
use crate::pg::call::Datum;
use pgrx::pg_sys::{self, Oid};
use std::ffi::{CStr, CString};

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

/// The routine `_do_NAME` that does the work of the routine `NAME` or `_NAME`, with the same arguments and result.
pub fn body_of(routine: Oid) -> Result<Oid> {
    let (mut types, mut count) = (std::ptr::null_mut(), 0);
    // SAFETY: these only read the catalog, which has the routine. A name is padded to its full length for the search.
    unsafe {
        let own = CStr::from_ptr(pg_sys::get_func_name(routine)).to_bytes();
        let name = CString::new([b"_do_", own.strip_prefix(b"_").unwrap_or(own)].concat()).unwrap_or_default();
        let mut padded = pg_sys::NameData::default();
        pg_sys::namestrcpy(&raw mut padded, name.as_ptr());
        let result = pg_sys::get_func_signature(routine, &raw mut types, &raw mut count);
        let body = pg_sys::GetSysCacheOid(
            pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as i32,
            pg_sys::Anum_pg_proc_oid as i16,
            (&raw const padded).into(),
            pg_sys::buildoidvector(types, count).into(),
            pg_sys::get_func_namespace(routine).into(),
            Datum::null(),
        );
        (body != pg_sys::InvalidOid && pg_sys::get_func_rettype(body) == result).then_some(body).ok_or(missing(&name))
    }
}

/// PostGIS may be in any schema, so its type is taken from a column of ours.
pub fn geometry_type() -> Result<Oid> {
    let table = relation(c"_batches")?;
    // SAFETY: these only read the catalog.
    Ok(unsafe { pg_sys::get_element_type(pg_sys::get_atttype(table, pg_sys::get_attnum(table, c"sources".as_ptr()))) })
}
