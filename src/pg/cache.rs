//! The models that this connection has ready, by digest.
//!
//! A model arrives with every row and may be tens of megabytes, so only its header is read.
//! Neither its address nor the call site says which model it is: both stay the same when a
//! PL/pgSQL variable changes.

use super::argument::Argument;
use super::catalog::SqlType;
use super::varlena::{Bytes, is_plain};
use crate::error::Result;
use crate::model::Model;
use crate::model::format::{self, Digest, HEADER_BYTES};
use pgrx::pg_sys::{self, Datum};
use std::cell::RefCell;
use std::rc::Rc;

/// Keeps the search short, and many small models from filling `warp.cache_size`.
const MAX_MODELS: usize = 32;
/// Kept whatever their size, so that a statement using two large models does not reload one per row.
const MIN_MODELS: usize = 2;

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

/// A value's place in a TOAST table, with the statement that saw it there. Later the place may be reused.
type Sighting = (pg_sys::TimestampTz, pg_sys::TimestampTz, [u8; size_of::<pg_sys::varatt_external>()]);

struct CacheEntry {
    model: Cached,
    /// Spares fetching the header for every row.
    sighting: Option<Sighting>,
}

thread_local! {
    /// Most recently used first. It is never borrowed across a call into the server.
    static ENTRIES: RefCell<Vec<CacheEntry>> = const { RefCell::new(Vec::new()) };
}

impl Argument for Cached {
    const TYPE: SqlType = SqlType::Model;

    #[inline]
    unsafe fn read(datum: Datum) -> Result<Self> {
        let value = datum.cast_mut_ptr::<pg_sys::varlena>();
        // SAFETY: the datum is a varlena.
        let sighting = unsafe { sighting(value) };
        if let Some(model) = sighting.and_then(|_| recall(|entry| entry.sighting == sighting, sighting)) {
            return Ok(model);
        }
        // SAFETY: the same.
        let digest = format::claimed_digest(unsafe {
            let head =
                if is_plain(value) { value } else { pg_sys::pg_detoast_datum_slice(value, 0, HEADER_BYTES as i32) };
            pgrx::varlena_to_byte_slice(head)
        })?;
        let known = recall(|entry| *entry.model.digest() == digest, sighting);
        // SAFETY: the same.
        known.map_or_else(|| load(digest, &unsafe { Bytes::of(datum) }, sighting), Ok)
    }
}

#[inline]
unsafe fn sighting(value: *const pg_sys::varlena) -> Option<Sighting> {
    // SAFETY: an on-disk pointer is followed by a `varatt_external`.
    unsafe {
        let is_on_disk = pgrx::varatt_is_1b_e(value)
            && u32::from(pgrx::vartag_external(value)) == pg_sys::vartag_external::VARTAG_ONDISK;
        is_on_disk.then(|| {
            let place = pgrx::vardata_1b_e(value).cast::<[u8; size_of::<pg_sys::varatt_external>()]>().read();
            (pg_sys::GetCurrentStatementStartTimestamp(), pg_sys::GetCurrentTransactionStartTimestamp(), place)
        })
    }
}

#[inline]
fn recall(is_wanted: impl Fn(&CacheEntry) -> bool, sighting: Option<Sighting>) -> Option<Cached> {
    ENTRIES.with_borrow_mut(|entries| {
        let position = entries.iter().position(is_wanted)?;
        if position > 0 {
            entries[..=position].rotate_right(1);
        }
        entries[0].sighting = sighting.or(entries[0].sighting);
        Some(entries[0].model.clone())
    })
}

#[cold]
fn load(digest: Digest, bytes: &[u8], sighting: Option<Sighting>) -> Result<Cached> {
    let model = Cached(Rc::new((digest, format::from_bytes(bytes)?)));
    let budget = super::server::cache_size();
    ENTRIES.with_borrow_mut(|entries| {
        entries.insert(0, CacheEntry { model: model.clone(), sighting });
        // Models grow as they are used, so they are measured now.
        let mut total = 0;
        let fitting = entries.iter().take_while(|entry| {
            total += entry.model.memory();
            total <= budget
        });
        let kept = fitting.count().clamp(MIN_MODELS, MAX_MODELS);
        entries.truncate(kept);
    });
    Ok(model)
}
