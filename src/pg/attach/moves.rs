//! An UPDATE that moves a row to another partition fires that partition's INSERT triggers. The row must not
//! be warped again, but the server does not say that it is an old one.

use crate::host;
use pgrx::pg_sys::{self, Oid};
use std::cell::{Cell, RefCell};
use std::ffi::CStr;

/// Whether this event is the INSERT of a move. It must be told of every event. `site` is the memory of the call site.
pub unsafe fn is_arriving(data: &pg_sys::TriggerData, operation: u32, site: pg_sys::MemoryContext) -> bool {
    // SAFETY: a trigger's relation and description last as long as its call.
    unsafe {
        if !(*(*data.tg_relation).rd_rel).relispartition {
            return false;
        }
        let sees_updates = (*data.tg_trigger).tgtype & pg_sys::TRIGGER_TYPE_UPDATE as i16 != 0;
        let is_followed = sees_updates && follow_move(data, operation);
        let is_arriving = operation == pg_sys::TRIGGER_EVENT_INSERT && (is_followed || is_clients_update(site));
        if !sees_updates && !is_arriving && !HAS_WARNED.replace(true) {
            host::warning(
                "this table became a partition after release 0.1.0 attached it, so a row that a function or \
                 a MERGE moves here is warped again; call warp.attach on it once more",
            );
        }
        is_arriving
    }
}

thread_local! {
    static HAS_WARNED: Cell<bool> = const { Cell::new(false) };
}

/// Whether the statement that fired the trigger is the client's own, and a plain UPDATE, which inserts nothing.
/// This needs no trigger on the partition that the row leaves. Statements in functions run in other memory.
unsafe fn is_clients_update(site: pg_sys::MemoryContext) -> bool {
    // SAFETY: the active portal and its plans last as long as the statement.
    unsafe {
        pg_sys::ActivePortal.as_ref().is_some_and(|portal| {
            let is_update = |plan: *mut pg_sys::PlannedStmt| {
                (*plan).commandType == pg_sys::CmdType::CMD_UPDATE && !(*plan).hasModifyingCTE
            };
            (*site).parent == portal.portalContext && crate::pg::catalog::pointers(portal.stmts).all(is_update)
        })
    }
}

/// How far an UPDATE has got with moving a row to another partition.
struct Move {
    trigger: Vec<u8>,
    depth: usize,
    statement: (pg_sys::TransactionId, pg_sys::CommandId),
    row: (Oid, [u16; 3]),
    is_deleted: bool,
}

thread_local! {
    /// At most one for each trigger and level of nesting, and all of the current transaction.
    static MOVES: RefCell<Vec<Move>> = const { RefCell::new(Vec::new()) };
}

/// Within one statement, a move fires UPDATE and DELETE for the old row just before the INSERT.
unsafe fn follow_move(data: &pg_sys::TriggerData, operation: u32) -> bool {
    // SAFETY: a trigger runs under its statement's snapshot, and the depth takes no arguments.
    let now = unsafe {
        let place = (*data.tg_trigtuple).t_self;
        Move {
            trigger: CStr::from_ptr((*data.tg_trigger).tgname).to_bytes().to_vec(),
            depth: pg_sys::pg_trigger_depth(std::ptr::null_mut()).value(),
            statement: (pg_sys::GetTopTransactionId(), (*pg_sys::GetActiveSnapshot()).curcid),
            row: ((*data.tg_relation).rd_id, [place.ip_blkid.bi_hi, place.ip_blkid.bi_lo, place.ip_posid]),
            is_deleted: operation == pg_sys::TRIGGER_EVENT_DELETE,
        }
    };
    MOVES.with_borrow_mut(|moves| {
        moves.retain(|other| other.statement.0 == now.statement.0);
        let position = moves.iter().position(|other| other.depth == now.depth && other.trigger == now.trigger);
        let last = position.map(|position| moves.swap_remove(position)).filter(|last| last.statement == now.statement);
        if operation == pg_sys::TRIGGER_EVENT_INSERT {
            return last.is_some_and(|last| last.is_deleted);
        }
        if !now.is_deleted || last.is_some_and(|last| last.row == now.row) {
            moves.push(now);
        }
        false
    })
}
