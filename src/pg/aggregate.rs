//! The state that the aggregates share.

use super::call::{Call, Datum};
use super::catalog::SqlType;
use super::geometry::StoredGeometry;
use super::varlena::Bytes;
use crate::controls::Pair;
use crate::error::{Error, Result};
use crate::geometry::{Point, serialized};
use crate::host;
use crate::model::collect::{Collector, Vertices};
use pgrx::{PgMemoryContexts, pg_sys};
use std::cell::Cell;

thread_local! {
    /// The bytes in all live states. A hashed GROUP BY keeps one per group, unseen by the executor.
    static HELD: Cell<usize> = const { Cell::new(0) };
}

/// What an aggregate keeps of its rows.
pub trait Gathered: Default {
    /// As [`host::admit`] takes it.
    const WORK: &str;
    /// The error for settings that change from row to row.
    const UNEVEN: &str;

    fn bytes(&self) -> usize;

    /// The error for no rows.
    fn none() -> Error;
}

impl Gathered for Collector {
    const WORK: &str = "collecting these controls";
    const UNEVEN: &str = "the method and options must be the same in every control row";

    fn bytes(&self) -> usize {
        self.pairs.capacity() * size_of::<Pair>()
    }

    fn none() -> Error {
        crate::controls::none_given()
    }
}

/// The rows so far, and the `Settings` that the first row gave.
pub struct Aggregate<Settings, Rows = Collector> {
    pub collector: Rows,
    pub settings: Settings,
    /// The setting arguments as the first row had them.
    given: Vec<Option<Vec<u8>>>,
    bytes: usize,
}

impl<Settings, Rows> Drop for Aggregate<Settings, Rows> {
    fn drop(&mut self) {
        HELD.set(HELD.get() - self.bytes);
    }
}

impl<Settings, Rows: Gathered> Aggregate<Settings, Rows> {
    /// A transition: `add` takes the row. `settle` reads the arguments at `positions`, which every row must repeat.
    pub fn step(
        call: &Call,
        positions: &[usize],
        settle: impl FnOnce() -> Result<Settings>,
        add: impl FnOnce(&mut Rows) -> Result<()>,
    ) -> Result<Datum> {
        let mut context = aggregate_context(call)?;
        let given = || positions.iter().map(|&position| call.optional::<Bytes>(position));
        let pointer = match call.datum(0, SqlType::INTERNAL)? {
            Some(state) => state.cast_mut_ptr(),
            None => {
                let given = given().map(|bytes| Ok(bytes?.map(|bytes| bytes.to_vec()))).collect::<Result<_>>()?;
                context.leak_and_drop_on_delete(Self {
                    collector: Rows::default(),
                    settings: settle()?,
                    given,
                    bytes: 0,
                })
            }
        };
        // SAFETY: the executor hands back the pointer that the last step returned.
        let state: &mut Self = unsafe { &mut *pointer };
        for (now, first) in given().zip(&state.given) {
            if now?.as_deref() != first.as_deref() {
                return Err(Error::invalid(Rows::UNEVEN).with_hint("Pass constants, or GROUP BY them."));
            }
        }
        add(&mut state.collector)?;
        let bytes = size_of::<Self>() + state.collector.bytes();
        if bytes > state.bytes {
            HELD.set(HELD.get() + bytes - std::mem::replace(&mut state.bytes, bytes));
            host::admit(HELD.get() as f64, Rows::WORK)?;
        }
        call.give(super::value::Value::Ready(SqlType::INTERNAL, pointer.into()))
    }

    /// The state for a final function. Without rows it is an error, since a NULL model could erase a table.
    pub fn finished(call: &Call) -> Result<&Self> {
        aggregate_context(call)?;
        // SAFETY: the argument is what the last step returned.
        call.datum(0, SqlType::INTERNAL)?.map(|state| unsafe { &*state.cast_mut_ptr() }).ok_or_else(Rows::none)
    }
}

fn aggregate_context(call: &Call) -> Result<PgMemoryContexts> {
    let mut context = std::ptr::null_mut();
    // SAFETY: it only inspects the call.
    if unsafe { pg_sys::AggCheckCallContext(call.0, &raw mut context) } == 0 {
        return Err(Error::invalid("this function is part of an aggregate, and cannot be called by itself"));
    }
    Ok(PgMemoryContexts::For(context))
}

/// The SRID and vertices of a geometry argument.
type RowSide = Option<(i32, Vec<Point>)>;

/// Unlike EWKB, it tells a point at NaN from an empty one.
pub fn vertices(call: &Call, position: usize) -> Result<RowSide> {
    call.optional::<StoredGeometry>(position)?.map(|geometry| geometry.vertices()).transpose()
}

/// Adds the geometries at positions 1 and 2 as source and target.
pub fn add_row(call: &Call, collector: &mut Collector, sigma: Option<f64>) -> Result<()> {
    let [source, target] = ends(call, collector)?;
    collector.add(borrowed(&source), borrowed(&target), sigma)
}

/// The [`vertices`] at positions 1 and 2. The collector notes whether either has a Z.
pub fn ends(call: &Call, collector: &mut Collector) -> Result<[RowSide; 2]> {
    let mut end = |position: usize| {
        let geometry = call.optional::<StoredGeometry>(position)?;
        collector.has_heights |= geometry.is_some_and(|geometry| serialized::has_z(&geometry.bytes));
        geometry.map(|geometry| geometry.vertices()).transpose()
    };
    Ok([end(1)?, end(2)?])
}

pub fn borrowed(side: &RowSide) -> Option<Vertices<'_>> {
    side.as_ref().map(|(srid, points)| (*srid, points.as_slice()))
}
