//! The models that this connection has ready, by digest.
//!
//! A model arrives with every row and may be tens of megabytes, so only its header is read.
//! Neither its address nor the call site says which model it is: both stay the same when a
//! PL/pgSQL variable changes.

use super::argument::Argument;
use super::catalog::SqlType;
use super::lru::{Lru, Weighed};
use super::varlena::{Bytes, is_plain};
use crate::error::Result;
use crate::model::Model;
use crate::model::format::{self, Digest, HEADER_BYTES};
use pgrx::pg_sys::{self, Datum};
use std::cell::RefCell;
use std::rc::Rc;

/// What a model holds beside its lists: its options, and the cells of its tables.
const BYTES_PER_MODEL: usize = 2048;

/// A `warp.model` argument.
#[derive(Clone)]
pub struct Cached(Rc<(Digest, Model)>);

impl Cached {
    pub fn digest(&self) -> &Digest {
        &self.0.0
    }
}

impl std::ops::Deref for Cached {
    type Target = Model;

    fn deref(&self) -> &Model {
        &self.0.1
    }
}

impl Weighed for Cached {
    fn bytes(&self) -> usize {
        BYTES_PER_MODEL + self.memory()
    }
}

/// A value's place in a TOAST table. After the statement that saw it there, the place may be reused.
type ToastPointer = [u8; size_of::<pg_sys::varatt_external>()];

/// When the statement and its transaction began.
type StatementTimes = [pg_sys::TimestampTz; 2];

// Neither is borrowed across a call into the server.
thread_local! {
    static MODELS: RefCell<Lru<Digest, Cached>> = const { RefCell::new(Lru::new()) };
    /// Spares fetching the header for every row.
    static DIGESTS: RefCell<(StatementTimes, Lru<ToastPointer, Digest>)> = const { RefCell::new(([0; 2], Lru::new())) };
}

impl Argument for Cached {
    const TYPE: SqlType = SqlType::Model;

    #[inline]
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the datum is a model.
        let digest = unsafe { digest_of(datum) }?;
        let known = MODELS.with_borrow_mut(|models| models.get(&digest));
        // SAFETY: the same.
        known.map_or_else(|| load(digest, &unsafe { Bytes::of(datum) }), Ok)
    }
}

/// # Safety
/// `datum` is a model.
#[inline]
pub unsafe fn digest_of(datum: Datum) -> Result<Digest> {
    // SAFETY: a model has variable length.
    let fetch = || unsafe {
        let value = datum.cast_mut_ptr::<pg_sys::varlena>();
        let head = if is_plain(value) { value } else { pg_sys::pg_detoast_datum_slice(value, 0, HEADER_BYTES as i32) };
        format::claimed_digest(pgrx::varlena_to_byte_slice(head))
    };
    // SAFETY: the same.
    let Some(place) = (unsafe { toast_pointer(datum) }) else { return fetch() };
    let now = statement();
    let known = DIGESTS.with_borrow_mut(|digests| {
        if digests.0 != now {
            *digests = (now, Lru::new());
        }
        digests.1.get(&place)
    });
    known.map_or_else(
        || fetch().inspect(|&digest| DIGESTS.with_borrow_mut(|digests| digests.1.insert(place, digest))),
        Ok,
    )
}

/// # Safety
/// `datum` is a value of variable length.
#[inline]
pub unsafe fn toast_pointer(datum: Datum) -> Option<ToastPointer> {
    let value = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: an on-disk pointer is followed by a `varatt_external`.
    unsafe {
        let is_on_disk = pgrx::varatt_is_1b_e(value)
            && u32::from(pgrx::vartag_external(value)) == pg_sys::vartag_external::VARTAG_ONDISK;
        is_on_disk.then(|| pgrx::vardata_1b_e(value).cast::<ToastPointer>().read())
    }
}

#[inline]
pub fn statement() -> StatementTimes {
    // SAFETY: these only read globals.
    unsafe { [pg_sys::GetCurrentStatementStartTimestamp(), pg_sys::GetCurrentTransactionStartTimestamp()] }
}

#[cold]
fn load(digest: Digest, bytes: &[u8]) -> Result<Cached> {
    let model = Cached(Rc::new((digest, format::from_bytes(bytes)?)));
    MODELS.with_borrow_mut(|models| models.insert(digest, model.clone()));
    Ok(model)
}
