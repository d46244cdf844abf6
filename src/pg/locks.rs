//! The locks by which jobs and surveys take turns. Any role could take an advisory lock, and so hold up
//! another's work. These can be had only by a role that may do the work itself.

use super::catalog::{Function, SqlType};
use crate::error::Result;
use crate::pg::call::{Call, Datum};
use pgrx::pg_sys;
use std::ffi::CStr;

entry_points! {
    "warp_lock_jobs" => lock_jobs,
    "warp_lock_points" => lock_points,
}

/// Beyond the number of any column.
const POINTS: u16 = u16::MAX;

/// The arguments are the table, the number of a column or 0, and whether the lock is shared.
fn lock_jobs(call: &Call) -> Result<Datum> {
    let column = call.required::<i32>(1, "the column")?.clamp(0, (POINTS - 1).into()) as u16;
    lock(call, c"_root_if_owned", column, call.required(2, "is_shared")?)
}

fn lock_points(call: &Call) -> Result<Datum> {
    lock(call, c"_root_if_insertable", POINTS, false)
}

/// `guard` names the SQL function that checks the rights on a table, and gives the table that stands for it.
fn lock(call: &Call, guard: &CStr, part: u16, is_shared: bool) -> Result<Datum> {
    let mode = if is_shared { pg_sys::ShareLock } else { pg_sys::ExclusiveLock } as pg_sys::LOCKMODE;
    let table = call.datum(0, SqlType::Builtin(pg_sys::REGCLASSOID))?.unwrap_or(0.into());
    // SAFETY: the guard takes a regclass and gives one. The server itself locks no table as an object.
    unsafe {
        let root = Function::named(guard, pg_sys::REGCLASSOID).call(table);
        pg_sys::LockDatabaseObject(pg_sys::RelationRelationId, (root.value() as u32).into(), part, mode);
    }
    Ok(Datum::null())
}
