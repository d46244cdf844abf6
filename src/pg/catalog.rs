//! The extension's own objects, and PostGIS's, found without the search path.

use crate::error::{Error, Result};
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use std::cell::Cell;
use std::ffi::{CStr, CString};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

fn missing(name: &CStr) -> Error {
    Error::invalid(format!("warp.{} is missing", name.to_string_lossy()))
        .with_hint("Run ALTER EXTENSION pg_rubbersheet UPDATE.")
}

/// A table or index in the schema `warp`.
pub fn relation(name: &CStr) -> Result<Oid> {
    // SAFETY: these only read the catalog.
    let oid = unsafe { pg_sys::get_relname_relid(name.as_ptr(), schema()) };
    if oid == pg_sys::InvalidOid { Err(missing(name)) } else { Ok(oid) }
}

fn qualified(name: &CStr) -> *mut pg_sys::List {
    // SAFETY: lookups only read the strings.
    let append =
        |names, part: &CStr| unsafe { pg_sys::lappend(names, pg_sys::makeString(part.as_ptr().cast_mut()).cast()) };
    [c"warp", name].into_iter().fold(std::ptr::null_mut(), append)
}

/// The members of a list of pointers.
///
/// # Safety
/// `list` is NULL, which is the empty list, or holds pointers to `T` and outlasts the iterator.
pub unsafe fn pointers<T>(list: *mut pg_sys::List) -> impl Iterator<Item = *mut T> {
    // SAFETY: as above.
    unsafe {
        let length = list.as_ref().map_or(0, |list| list.length as usize);
        (0..length).map(move |position| (*(*list).elements.add(position)).ptr_value.cast())
    }
}

/// A function of one argument, ready to be called until the current memory context is reset.
pub struct Function(pg_sys::FmgrInfo);

impl Function {
    /// A function in the schema `warp`.
    pub fn named(name: &CStr, argument: Oid) -> Self {
        let mut record = pg_sys::FmgrInfo::default();
        // SAFETY: these read the catalog and fill in the record, or raise an error.
        unsafe {
            pg_sys::fmgr_info(pg_sys::LookupFuncName(qualified(name), 1, &raw const argument, false), &raw mut record)
        };
        Self(record)
    }

    /// # Safety
    /// `argument` is of the function's type. It is an error for the result to be NULL.
    pub unsafe fn call(&mut self, argument: Datum) -> Datum {
        // SAFETY: as above.
        let call = || unsafe { pg_sys::FunctionCall1Coll(&raw mut self.0, pg_sys::DEFAULT_COLLATION_OID, argument) };
        catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|caught| {
            // PostGIS may report a cancel inside GEOS as an internal error, and leaves it pending.
            crate::host::checkpoint();
            resume_unwind(caught)
        })
    }
}

/// What a cache of the catalog holds under a name and further keys. `column` is that of the catalog's OID.
///
/// # Safety
/// The keys are of that cache's kinds.
unsafe fn cached(cache: SysCacheIdentifier::Type, column: u32, name: &CStr, [second, third]: [Datum; 2]) -> Oid {
    let mut padded = pg_sys::NameData::default();
    // SAFETY: it only reads the catalog. A name is padded to its full length for the search.
    unsafe {
        pg_sys::namestrcpy(&raw mut padded, name.as_ptr());
        pg_sys::GetSysCacheOid(cache as i32, column as i16, (&raw const padded).into(), second, third, Datum::null())
    }
}

/// The routine `_do_NAME` that does the work of the routine `NAME` or `_NAME`, with the same arguments and result.
pub fn body_of(routine: Oid) -> Result<Oid> {
    let (mut types, mut count) = (std::ptr::null_mut(), 0);
    // SAFETY: these only read the catalog, which has the routine.
    unsafe {
        let own = CStr::from_ptr(pg_sys::get_func_name(routine)).to_bytes();
        let name = CString::new([b"_do_", own.strip_prefix(b"_").unwrap_or(own)].concat()).unwrap_or_default();
        let result = pg_sys::get_func_signature(routine, &raw mut types, &raw mut count);
        let keys = [pg_sys::buildoidvector(types, count).into(), pg_sys::get_func_namespace(routine).into()];
        let body = cached(SysCacheIdentifier::PROCNAMEARGSNSP, pg_sys::Anum_pg_proc_oid, &name, keys);
        (body != pg_sys::InvalidOid && pg_sys::get_func_rettype(body) == result).then_some(body).ok_or(missing(&name))
    }
}

/// What Rust takes a value to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SqlType {
    Builtin(Oid),
    Geometry,
    Geometries,
    Model,
    /// Any type of variable length.
    Varlena,
}

impl SqlType {
    pub const FLOAT: Self = Self::Builtin(pg_sys::FLOAT8OID);
    pub const TEXT: Self = Self::Builtin(pg_sys::TEXTOID);
    pub const TEXTS: Self = Self::Builtin(pg_sys::TEXTARRAYOID);
    pub const JSONB: Self = Self::Builtin(pg_sys::JSONBOID);
    pub const CSTRING: Self = Self::Builtin(pg_sys::CSTRINGOID);
    pub const INTERNAL: Self = Self::Builtin(pg_sys::INTERNALOID);

    pub fn oid(self) -> Result<Oid> {
        // SAFETY: these only read the catalog.
        let oid = unsafe {
            match self {
                Self::Builtin(oid) => oid,
                Self::Varlena => pg_sys::BYTEAOID,
                Self::Geometry => geometry_type(),
                Self::Geometries => pg_sys::get_array_type(geometry_type()),
                Self::Model => model_type(),
            }
        };
        if oid == pg_sys::InvalidOid { Err(missing(c"model")) } else { Ok(oid) }
    }

    /// Refuses a value that `sql/` declares as something else. `place` says which.
    pub fn require(self, declared: Oid, place: impl FnOnce() -> String) -> Result<()> {
        // SAFETY: it only reads the catalog.
        if if self == Self::Varlena { unsafe { pg_sys::get_typlen(declared) == -1 } } else { self.oid()? == declared } {
            return Ok(());
        }
        Err(mismatch(&place()))
    }
}

#[cold]
pub fn mismatch(place: &str) -> Error {
    Error::invalid(format!("this function's {place} is not that of the installed library"))
        .with_hint("Run ALTER EXTENSION pg_rubbersheet UPDATE.")
}

/// PostGIS may be in any schema, so its type is taken from a function of ours.
fn geometry_type() -> Oid {
    thread_local!(static KNOWN: Cell<Oid> = const { Cell::new(pg_sys::InvalidOid) });
    // SAFETY: these only read the catalog. A type that has been dropped has no length.
    unsafe {
        if pg_sys::get_typlen(KNOWN.get()) == 0 {
            let keys = [pg_sys::buildoidvector(&model_type(), 1).into(), schema().into()];
            let function = cached(SysCacheIdentifier::PROCNAMEARGSNSP, pg_sys::Anum_pg_proc_oid, c"folds", keys);
            KNOWN.set(pg_sys::get_func_rettype(function));
        }
    }
    KNOWN.get()
}

fn model_type() -> Oid {
    let keys = [schema().into(), Datum::null()];
    // SAFETY: a type is found by its name and schema.
    unsafe { cached(SysCacheIdentifier::TYPENAMENSP, pg_sys::Anum_pg_type_oid, c"model", keys) }
}

/// No right on it is needed, since a trigger runs for any role that may write its table.
fn schema() -> Oid {
    // SAFETY: it only reads the catalog.
    unsafe { pg_sys::get_namespace_oid(c"warp".as_ptr(), true) }
}
