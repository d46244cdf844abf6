//! Keeps the extension's own statements out of the CONTEXT of an error.
//!
//! A routine `warp.NAME` that is declared with this entry point passes its call on to `warp._do_NAME`, which has
//! the same signature. A handler in PL/pgSQL could not do this: it cannot enclose a COMMIT, and it would cost
//! each call a subtransaction.
//!
//! pgrx keeps only some fields of an error that passes through it, and only the SQLSTATEs that it knows. Users'
//! constraints and triggers need them all, so the error is copied as it is raised, and thrown again past pgrx.

use super::catalog;
use crate::error::Result;
use crate::pg::call::{Call, Datum};
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::panic::CaughtError;
use pgrx::pg_sys::{self, ErrorData};
use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null_mut;

unsafe extern "C-unwind" {
    /// Without the guard that pgrx puts around it.
    fn ThrowErrorData(error: *mut ErrorData);
}

#[unsafe(no_mangle)]
extern "C" fn pg_finfo_warp_tersely() -> &'static pg_sys::Pg_finfo_record {
    &pg_sys::Pg_finfo_record { api_version: 1 }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn warp_tersely(info: pg_sys::FunctionCallInfo) -> Datum {
    let mut failure = null_mut();
    // SAFETY: only the function manager calls this. The jump leaves a frame that has nothing to drop.
    unsafe {
        let result = Call::run(info, |call| pass_on(call, &mut failure));
        if !failure.is_null() {
            ThrowErrorData(failure);
        }
        result
    }
}

/// A copy of the last error that was raised below the call, and the memory that holds it.
struct LastError(Cell<*mut ErrorData>, pg_sys::MemoryContext);

fn pass_on(call: &Call, failure: &mut *mut ErrorData) -> Result<Datum> {
    // SAFETY: the body has this routine's signature, so it can take the same call. The two pointers into
    // this frame are taken back before it ends.
    unsafe {
        let own = (*call.0).flinfo;
        let mut body = pg_sys::FmgrInfo::default();
        pg_sys::fmgr_info(catalog::body_of((*own).fn_oid)?, &raw mut body);
        body.fn_expr = (*own).fn_expr;
        let run = body.fn_addr;
        let last = LastError(Cell::new(null_mut()), pg_sys::CurrentMemoryContext);
        let previous = pg_sys::error_context_stack;
        let arg = (&raw const last).cast_mut().cast();
        let mut frame = pg_sys::ErrorContextCallback { previous, callback: Some(copy_error), arg };
        (pg_sys::error_context_stack, (*call.0).flinfo) = (&raw mut frame, &raw mut body);
        let guarded = || pg_sys::ffi::pg_guard_ffi_boundary(|| run.map_or(Datum::null(), |run| run(call.0)));
        let outcome = catch_unwind(AssertUnwindSafe(guarded));
        (pg_sys::error_context_stack, (*call.0).flinfo) = (previous, own);
        if outcome.is_err() {
            // As in `Function::call`.
            crate::host::checkpoint();
        }
        outcome.or_else(|caught| match (last.0.get().as_mut(), caught.downcast_ref()) {
            (Some(error), Some(CaughtError::PostgresError(report)))
                if !error.message.is_null() && CStr::from_ptr(error.message).to_string_lossy() == report.message() =>
            {
                shorten(error);
                *failure = error;
                Ok(Datum::null())
            }
            _ => resume_unwind(caught),
        })
    }
}

/// The server calls this for every message, when the frames below ours have added their context.
unsafe extern "C-unwind" fn copy_error(last: *mut c_void) {
    // SAFETY: `pass_on` gave the pointer, and a message is being reported.
    unsafe {
        let LastError(last, memory) = &*last.cast();
        if pg_sys::CritSectionCount > 0 || pg_sys::geterrcode() == 0 {
            return;
        }
        let copy = PgMemoryContexts::For(*memory).switch_to(|_| pg_sys::CopyErrorData());
        let spare = if (*copy).elevel == pg_sys::PGERROR as i32 { last.replace(copy) } else { copy };
        if !spare.is_null() {
            pg_sys::FreeErrorData(spare);
        }
    }
}

/// Leaves the frames of any user's function that failed under our statements; all of them for one who is debugging.
unsafe fn shorten(error: &mut ErrorData) {
    // SAFETY: the context is a string of our own copy, and is cut within its length.
    unsafe {
        if error.context.is_null() || pg_sys::client_min_messages <= pg_sys::DEBUG1 as i32 {
            return;
        }
        match users_frames(CStr::from_ptr(error.context).to_bytes()) {
            0 => (error.context, error.internalquery, error.internalpos) = (null_mut(), null_mut(), 0),
            length => error.context.add(length).write(0),
        }
    }
}

/// The length of the lines up to the last function before the first of ours.
fn users_frames(context: &[u8]) -> usize {
    let has = |line: &[u8], part: &[u8]| line.windows(part.len()).any(|window| window == part);
    let (mut start, mut kept) = (0, 0);
    for line in context.split(|&byte| byte == b'\n').take_while(|line| !has(line, b"warp._") && !has(line, b" _do_")) {
        if has(line, b"PL/") || (line.starts_with(b"SQL function \"") && !has(line, b"\"_")) {
            kept = start + line.len();
        }
        start += line.len() + 1;
    }
    kept
}
