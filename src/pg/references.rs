//! References to a table, a column or a role, as the extension's tables hold them.
//!
//! Like `regclass`, each is stored as a number and travels as a name, so it follows a change of name and
//! means the same on a subscriber. Unlike `regclass`, a name that the reader lacks is no error, which would
//! stop replication for good. It gives 0, which refers to nothing.

use super::catalog::{SqlType, pointers};
use super::value::Value;
use crate::error::Result;
use crate::pg::call::{Call, Datum};
use pgrx::pg_sys::{self, InvalidOid, Oid};
use std::ffi::{CStr, c_char};

entry_points! {
    "warp_table_ref_in" => input::<TableRef>,
    "warp_table_ref_out" => output::<TableRef>,
    "warp_table_ref_receive" => receive::<TableRef>,
    "warp_table_ref_send" => send::<TableRef>,
    "warp_column_ref_in" => input::<ColumnRef>,
    "warp_column_ref_out" => output::<ColumnRef>,
    "warp_column_ref_receive" => receive::<ColumnRef>,
    "warp_column_ref_send" => send::<ColumnRef>,
    "warp_role_ref_in" => input::<RoleRef>,
    "warp_role_ref_out" => output::<RoleRef>,
    "warp_role_ref_receive" => receive::<RoleRef>,
    "warp_role_ref_send" => send::<RoleRef>,
}

/// The parts of a qualified name, unquoted. They last as long as the call.
type QualifiedName = Vec<*const c_char>;

/// Only the catalog's caches are read, which also works while the log is being decoded.
trait Reference {
    /// `None` once it is dropped.
    fn name(number: u64) -> Option<QualifiedName>;

    /// # Safety
    /// The parts end in NUL.
    unsafe fn find(name: &[*const c_char]) -> Option<u64>;
}

fn oid(number: u64) -> Oid {
    Oid::from(number as u32)
}

fn number(oid: Oid) -> Option<u64> {
    (oid != InvalidOid).then(|| oid.to_u32().into())
}

fn whole(name: QualifiedName) -> Option<QualifiedName> {
    name.iter().all(|part| !part.is_null()).then_some(name)
}

struct TableRef;

impl Reference for TableRef {
    fn name(number: u64) -> Option<QualifiedName> {
        // SAFETY: these only read the catalog, and give NULL for what is not there.
        let (schema, table) = unsafe {
            (pg_sys::get_namespace_name(pg_sys::get_rel_namespace(oid(number))), pg_sys::get_rel_name(oid(number)))
        };
        whole(vec![schema, table])
    }

    unsafe fn find(name: &[*const c_char]) -> Option<u64> {
        let &[schema, table] = name else { return None };
        // SAFETY: these only read the catalog.
        unsafe {
            let schema = pg_sys::get_namespace_oid(schema, true);
            // A temporary table of the same name would be some other session's.
            number(pg_sys::get_relname_relid(table, schema)).filter(|_| !pg_sys::isAnyTempNamespace(schema))
        }
    }
}

/// The table's number times 65,536, plus the column's.
struct ColumnRef;

impl Reference for ColumnRef {
    fn name(number: u64) -> Option<QualifiedName> {
        let (table, column) = (number >> 16, number as i16);
        let mut name = TableRef::name(table)?;
        // SAFETY: these only read the catalog. A dropped column keeps a name, but has no type.
        unsafe {
            self::number(pg_sys::get_atttype(oid(table), column))?;
            name.push(pg_sys::get_attname(oid(table), column, true));
        }
        whole(name)
    }

    unsafe fn find(name: &[*const c_char]) -> Option<u64> {
        let (&column, table) = name.split_last()?;
        // SAFETY: as the trait requires.
        let table = unsafe { TableRef::find(table) }?;
        // SAFETY: it only reads the catalog.
        let column = unsafe { pg_sys::get_attnum(oid(table), column) };
        (column > 0).then_some(table << 16 | column as u64)
    }
}

struct RoleRef;

impl Reference for RoleRef {
    fn name(number: u64) -> Option<QualifiedName> {
        // SAFETY: it only reads the catalog.
        whole(vec![unsafe { pg_sys::GetUserNameFromId(oid(number), true) }])
    }

    unsafe fn find(name: &[*const c_char]) -> Option<u64> {
        let &[role] = name else { return None };
        // SAFETY: it only reads the catalog.
        number(unsafe { pg_sys::get_role_oid(role, true) })
    }
}

/// The quoted name; empty for a reference to nothing.
fn spell<R: Reference>(call: &Call) -> *mut c_char {
    let name = call.bits(0).and_then(|bits| R::name(bits as u64)).unwrap_or_default();
    // SAFETY: the parts end in NUL, and so does the copy.
    unsafe {
        let parts: Vec<_> = name.into_iter().map(|part| CStr::from_ptr(pg_sys::quote_identifier(part))).collect();
        let mut text = parts.into_iter().map(CStr::to_bytes).collect::<Vec<_>>().join(&b'.');
        text.push(0);
        pg_sys::pstrdup(text.as_ptr().cast())
    }
}

/// # Safety
/// `text` ends in NUL.
unsafe fn resolve<R: Reference>(text: *const c_char) -> Datum {
    let mut list = std::ptr::null_mut();
    // SAFETY: the copy is cut up in place, and the list points into it.
    let found = unsafe {
        let is_name = pg_sys::SplitIdentifierString(pg_sys::pstrdup(text), b'.' as c_char, &raw mut list);
        let name: QualifiedName = pointers(list).map(<*mut c_char>::cast_const).collect();
        R::find(&name).filter(|_| is_name)
    };
    found.unwrap_or(0).into()
}

fn input<R: Reference>(call: &Call) -> Result<Datum> {
    // SAFETY: the argument is a cstring.
    Ok(unsafe { resolve::<R>(call.datum(0, SqlType::CSTRING)?.map_or(c"".as_ptr(), |text| text.cast_mut_ptr())) })
}

fn output<R: Reference>(call: &Call) -> Result<Datum> {
    call.give(Value::Ready(SqlType::CSTRING, spell::<R>(call).into()))
}

fn receive<R: Reference>(call: &Call) -> Result<Datum> {
    let Some(message) = call.datum(0, SqlType::INTERNAL)? else { return Ok(0.into()) };
    // SAFETY: the argument is a message, which is read as a text.
    unsafe {
        let text = pg_sys::OidFunctionCall1Coll(pg_sys::F_TEXTRECV.into(), InvalidOid, message);
        Ok(resolve::<R>(pg_sys::text_to_cstring(text.cast_mut_ptr())))
    }
}

fn send<R: Reference>(call: &Call) -> Result<Datum> {
    // SAFETY: the name ends in NUL, and is sent as a text.
    unsafe {
        let text = pg_sys::cstring_to_text(spell::<R>(call));
        call.give(Value::Ready(
            SqlType::Varlena,
            pg_sys::OidFunctionCall1Coll(pg_sys::F_TEXTSEND.into(), InvalidOid, text.into()),
        ))
    }
}
