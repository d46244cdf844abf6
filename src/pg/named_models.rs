//! Models by name.
//!
//! A name is looked up with the snapshot of the running statement, which its parallel workers
//! share, so a statement sees one version throughout. The index is read directly: a query would
//! cost more than the single-row INSERT that asks.

use super::apply::apply_model;
use super::argument::Argument;
use super::cache::Cached;
use super::call::{Call, Datum};
use super::catalog::{self, Function, SqlType};
use super::lru::{Lru, Weighed};
use super::server::snapshot;
use super::value::Value;
use super::varlena::{Bytes, varlena};
use crate::error::{Code, Error, Result};
use crate::model::format;
use pgrx::pg_sys;
use std::cell::RefCell;
use std::rc::Rc;

entry_points! {
    "warp_load" => load,
    "warp_apply_named" => apply,
}

/// Every role may read a model, unless its name begins with this.
const GUARDED: &[u8] = b"survey:";
/// The most characters in a name. The text of any model is longer.
const MAX_NAME_BYTES: usize = 200;
/// The position of `model` in `warp._versions`.
const MODEL_COLUMN: i32 = 3;

/// A row of `warp._versions`.
#[derive(PartialEq)]
struct Stored {
    /// The transaction that wrote it. A place in a TOAST table may be used again, but not by the same one.
    writer: pg_sys::TransactionId,
    /// The model, or the TOAST pointer to it, with its length word.
    value: Vec<u8>,
}

impl Weighed for Rc<Stored> {
    fn bytes(&self) -> usize {
        self.value.len()
    }
}

impl Stored {
    fn find(name: &[u8], version: Option<i32>) -> Result<Self> {
        // PostgreSQL reads an untyped literal as text, so a model's text form arrives as a name.
        if name.len() > MAX_NAME_BYTES && name.is_ascii() && format::is_text_form(name) {
            let bytes = format::from_text(name)?;
            format::from_bytes(&bytes)?;
            let whole = varlena(&bytes)?.0;
            // SAFETY: it is a value of variable length.
            return Ok(Self { writer: pg_sys::InvalidTransactionId, value: unsafe { whole_value(whole) } });
        }
        let text = varlena(name)?.0;
        // SAFETY: the function takes a text. It raises the error for a name that is unknown or may not be read.
        let check = || unsafe { Function::named(c"_require_model", pg_sys::TEXTOID).call(text) };
        if name.starts_with(GUARDED) {
            check();
        }
        if let Some(stored) = Self::scan(text, version)? {
            return Ok(stored);
        }
        check();
        let (name, version) = (crate::error::quoted(&String::from_utf8_lossy(name)), version.unwrap_or(1));
        Err(Error::invalid(format!("model {name} has no version {version}")).with_hint("See warp.models."))
    }

    fn scan(name: Datum, version: Option<i32>) -> Result<Option<Self>> {
        const LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;
        const EQUALS: u16 = pg_sys::BTEqualStrategyNumber as u16;
        let (table, index) = (catalog::relation(c"_versions")?, catalog::relation(c"_versions_pkey")?);
        let mut keys = [pg_sys::ScanKeyData::default(); 2];
        // SAFETY: the keys are the first two columns of the table and of its index. The row is copied
        // before the scan ends.
        unsafe {
            pg_sys::ScanKeyInit(&raw mut keys[0], 1, EQUALS, pg_sys::F_TEXTEQ.into(), name);
            pg_sys::ScanKeyInit(&raw mut keys[1], 2, EQUALS, pg_sys::F_INT4EQ.into(), version.unwrap_or(0).into());
            let (table, index) = (pg_sys::table_open(table, LOCK), pg_sys::index_open(index, LOCK));
            let count = 1 + i32::from(version.is_some());
            let scan = pg_sys::systable_beginscan_ordered(table, index, snapshot(), count, keys.as_mut_ptr());
            let row = pg_sys::systable_getnext_ordered(scan, pg_sys::ScanDirection::BackwardScanDirection);
            let stored = (!row.is_null()).then(|| {
                let mut is_null = false;
                let value = pg_sys::SPI_getbinval(row, (*table).rd_att, MODEL_COLUMN, &raw mut is_null);
                (!is_null).then(|| Self { writer: (*(*row).t_data).t_choice.t_heap.t_xmin, value: whole_value(value) })
            });
            pg_sys::systable_endscan_ordered(scan);
            pg_sys::index_close(index, LOCK);
            // The lock stays, so that the TOAST pointer holds.
            pg_sys::table_close(table, pg_sys::NoLock as pg_sys::LOCKMODE);
            Ok(stored.flatten())
        }
    }

    /// A copy that lasts as long as the call.
    fn datum(&self) -> Datum {
        // SAFETY: the allocation holds the value.
        unsafe {
            let copy = pg_sys::palloc(self.value.len()).cast::<u8>();
            copy.copy_from_nonoverlapping(self.value.as_ptr(), self.value.len());
            copy.into()
        }
    }
}

/// With its length word.
unsafe fn whole_value(value: Datum) -> Vec<u8> {
    // SAFETY: the caller passes a value of variable length.
    unsafe { std::slice::from_raw_parts(value.cast_mut_ptr(), pgrx::varsize_any(value.cast_mut_ptr())) }.to_vec()
}

/// Equal only if the same rows are visible to the same role. Below one `xmax`, the running transactions only get fewer.
#[derive(Clone, Copy, PartialEq)]
struct View {
    span: [pg_sys::TransactionId; 2],
    running: (u32, i32),
    command: pg_sys::CommandId,
    subtransaction: pg_sys::SubTransactionId,
    role: pg_sys::Oid,
}

impl View {
    fn current() -> Self {
        // SAFETY: the snapshot is valid, and the rest only read globals.
        unsafe {
            let snapshot = &*snapshot();
            Self {
                span: [snapshot.xmin, snapshot.xmax],
                running: (snapshot.xcnt, snapshot.subxcnt),
                command: snapshot.curcid,
                subtransaction: pg_sys::GetCurrentSubTransactionId(),
                role: pg_sys::GetUserId(),
            }
        }
    }
}

/// What a call site has found. A site never outlives its transaction, but in PL/pgSQL it serves many statements.
pub struct Memo<T>(RefCell<Option<Lookup<T>>>);

/// The last name that was asked for, and what was made of its row.
struct Lookup<T> {
    view: View,
    name: Vec<u8>,
    version: Option<i32>,
    found: T,
    /// All the rows found in that view, by name and version.
    rows: Lru<Vec<u8>, Rc<Stored>>,
}

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(RefCell::new(None))
    }
}

impl<T> Memo<T> {
    fn get<R>(
        &self,
        name: &[u8],
        version: Option<i32>,
        keep: impl FnOnce(Rc<Stored>) -> Result<T>,
        give: impl FnOnce(&T) -> R,
    ) -> Result<R> {
        let view = View::current();
        if let Some(last) = &*self.0.borrow()
            && (last.view, &last.name[..], last.version) == (view, name, version)
        {
            return Ok(give(&last.found));
        }
        // Taken out, since the server is called meanwhile.
        let mut rows = self.0.take().filter(|last| last.view == view).map(|last| last.rows).unwrap_or_default();
        let key = [name, &version.map_or(i64::MIN, i64::from).to_ne_bytes()].concat();
        let stored = match rows.get(&key) {
            Some(stored) => stored,
            None => Stored::find(name, version).map(Rc::new).inspect(|stored| rows.insert(key, Rc::clone(stored)))?,
        };
        let found = keep(stored)?;
        let result = give(&found);
        self.0.replace(Some(Lookup { view, name: name.to_vec(), version, found, rows }));
        Ok(result)
    }
}

impl Memo<Cached> {
    /// The newest version of a model. `name` is in the database's encoding.
    pub fn newest(&self, name: &[u8]) -> Result<Cached> {
        self.get(name, None, ready, Cached::clone)
    }
}

thread_local! {
    /// Spares a run of short statements from fetching the same model's header for each.
    static LAST: RefCell<Option<(Rc<Stored>, Cached)>> = const { RefCell::new(None) };
}

fn ready(stored: Rc<Stored>) -> Result<Cached> {
    let model = match LAST.take().filter(|last| last.0 == stored) {
        Some((_, model)) => model,
        // SAFETY: the datum is a model.
        None => unsafe { Cached::read(stored.datum()) }?,
    };
    LAST.set(Some((stored, model.clone())));
    Ok(model)
}

fn load(call: &Call) -> Result<Datum> {
    let name: Bytes = call.required(0, "name")?;
    call.give(Value::Ready(
        SqlType::Model,
        call.state::<Memo<Rc<Stored>>>()?.get(&name, call.optional(1)?, Ok, |stored| stored.datum())?,
    ))
}

fn apply(call: &Call) -> Result<Datum> {
    if call.bits(0).is_none() {
        return call.give(Value::Null);
    }
    let name = call
        .optional::<Bytes>(1)?
        .ok_or_else(|| Error::new(Code::Null, "cannot warp a geometry with a NULL model name"))?;
    apply_model(call, &*call.state::<Memo<Cached>>()?.newest(&name)?)
}
