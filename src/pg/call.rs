//! One call from SQL: its arguments, its result and its errors.

use super::argument::Argument;
use super::catalog::{SqlType, mismatch};
use super::value::Value;
use crate::error::{Code, Error, Result};
use crate::host;
use pgrx::{PgMemoryContexts, pg_sys};
use std::any::Any;
use std::cell::{Cell, OnceCell};

/// Exports `fn(&Call) -> Result<Datum>` functions, each under the symbol that `sql/` names.
macro_rules! entry_points {
    ($($symbol:literal => $function:expr),+ $(,)?) => {$(
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", $symbol))]
            extern "C" fn convention() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = $symbol)]
            unsafe extern "C-unwind" fn entry(info: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
                // SAFETY: only the function manager calls this.
                unsafe { $crate::pg::call::Call::run(info, $function) }
            }
        };
    )+};
}

pub type Datum = pg_sys::Datum;

/// What lasts as long as the plan that a call is in.
struct CallSite {
    /// The types that `sql/` declares for the arguments, then for the result, each with what it was last found to be.
    types: Vec<(pg_sys::Oid, Cell<Option<SqlType>>)>,
    state: OnceCell<Box<dyn Any>>,
}

/// Valid for the length of the call. Asking it for another type than `sql/` declares is an error.
pub struct Call(pub(super) pg_sys::FunctionCallInfo);

impl Call {
    /// # Safety
    /// `info` is what the function manager passed, and no Rust frame lies above the caller.
    #[inline]
    pub unsafe fn run(info: pg_sys::FunctionCallInfo, function: impl FnOnce(&Self) -> Result<Datum>) -> Datum {
        // SAFETY: the guard turns unwinding into PostgreSQL's error, once Rust has freed what it owns.
        unsafe {
            pg_sys::panic::pgrx_extern_c_guard(|| {
                function(&Self(info)).unwrap_or_else(|error| super::server::raise(&error))
            })
        }
    }

    #[inline]
    fn site(&self) -> &CallSite {
        // SAFETY: a call from SQL has its function's record, whose `fn_extra` is ours.
        unsafe { (*(*self.0).flinfo).fn_extra.cast::<CallSite>().as_ref() }.unwrap_or_else(|| self.new_site())
    }

    #[cold]
    fn new_site(&self) -> &CallSite {
        let (mut arguments, mut count) = (std::ptr::null_mut(), 0);
        // SAFETY: the function has `count` arguments. The site is dropped with the context that owns the record.
        unsafe {
            let record = &mut *(*self.0).flinfo;
            let result = pg_sys::get_func_signature(record.fn_oid, &raw mut arguments, &raw mut count);
            let types = (0..count as usize).map(|position| *arguments.add(position)).chain([result]);
            let site = CallSite { types: types.map(|oid| (oid, Cell::new(None))).collect(), state: OnceCell::new() };
            record.fn_extra = PgMemoryContexts::For(record.fn_mcxt).leak_and_drop_on_delete(site).cast();
            &*record.fn_extra.cast()
        }
    }

    /// State that lasts as long as the call site. One function always asks for one type.
    #[inline]
    pub fn state<T: Default + 'static>(&self) -> Result<&T> {
        self.site().state.get_or_init(|| Box::new(T::default())).downcast_ref().ok_or_else(|| mismatch("state"))
    }

    /// Refuses `sql_type` unless it is that of the argument at `position`, or of the result.
    #[inline]
    fn check(&self, position: Option<usize>, sql_type: SqlType) -> Result<()> {
        let place = || position.map_or("result".to_owned(), |position| format!("argument {}", position + 1));
        let (result, arguments) = self.site().types.split_last().ok_or_else(|| mismatch("result"))?;
        let (declared, known) =
            position.map_or(Some(result), |position| arguments.get(position)).ok_or_else(|| mismatch(&place()))?;
        if known.get() != Some(sql_type) {
            sql_type.require(*declared, place)?;
            known.set(Some(sql_type));
        }
        Ok(())
    }

    /// The bits of an argument. `None` if it is NULL, or if this overload does not have it.
    #[inline]
    pub fn bits(&self, position: usize) -> Option<usize> {
        // SAFETY: the call has `nargs` arguments.
        let arguments = unsafe { (*self.0).args.as_slice((*self.0).nargs as usize) };
        arguments.get(position).filter(|argument| !argument.isnull).map(|argument| argument.value.value())
    }

    /// The same, as a datum of that type.
    #[inline]
    pub fn datum(&self, position: usize, sql_type: SqlType) -> Result<Option<Datum>> {
        self.bits(position).map(|bits| self.check(Some(position), sql_type).map(|()| bits.into())).transpose()
    }

    #[inline]
    pub fn optional<T: Argument>(&self, position: usize) -> Result<Option<T>> {
        // SAFETY: the datum is not NULL, and has that type.
        self.datum(position, T::TYPE)?.map(|datum| unsafe { T::read(datum) }).transpose()
    }

    /// An argument that must not be NULL. `name` is its name in SQL.
    #[inline]
    pub fn required<T: Argument>(&self, position: usize, name: &str) -> Result<T> {
        self.optional(position)?.ok_or_else(|| Error::new(Code::Null, format!("{name} must not be NULL")))
    }

    /// The function's result.
    #[inline]
    pub fn give(&self, value: impl Into<Value>) -> Result<Datum> {
        let given = value.into().into_datum()?;
        // SAFETY: the record is this call's.
        unsafe { (*self.0).isnull = given.is_none() };
        given.map_or(Ok(Datum::null()), |(sql_type, datum)| self.check(None, sql_type).map(|()| datum))
    }

    /// The result of a function that returns a table of two or more columns. Past `work_mem` the rows go to disk.
    pub fn give_rows<const COLUMNS: usize>(&self, rows: impl IntoIterator<Item = [Value; COLUMNS]>) -> Result<Datum> {
        let (store, row_type) = self.row_store(COLUMNS)?;
        let (mut scratch, mut known) = (PgMemoryContexts::new("pg_rubbersheet row"), [None; COLUMNS]);
        let mut add = |row: [Value; COLUMNS]| {
            let (mut datums, mut nulls) = ([Datum::null(); COLUMNS], [true; COLUMNS]);
            for (column, value) in row.into_iter().enumerate() {
                let Some((sql_type, datum)) = value.into_datum()? else { continue };
                if known[column].replace(sql_type) != Some(sql_type) {
                    // SAFETY: the row type has that many columns.
                    let declared = unsafe { pg_sys::SPI_gettypeid(row_type, column as i32 + 1) };
                    sql_type.require(declared, || format!("column {}", column + 1))?;
                }
                (datums[column], nulls[column]) = (datum, false);
            }
            // SAFETY: the datums have the row's types, and are copied into the store.
            unsafe { pg_sys::tuplestore_putvalues(store, row_type, datums.as_mut_ptr(), nulls.as_mut_ptr()) };
            Ok(())
        };
        for row in rows {
            host::checkpoint();
            // SAFETY: nothing of a row is used once it is stored.
            unsafe { scratch.switch_to(|_| add(row)).map(|()| scratch.reset()) }?;
        }
        Ok(Datum::null())
    }

    /// The executor's protocol for a materialised set.
    fn row_store(&self, columns: usize) -> Result<(*mut pg_sys::Tuplestorestate, pg_sys::TupleDesc)> {
        use pg_sys::SetFunctionReturnMode::{SFRM_Materialize, SFRM_Materialize_Random};
        // SAFETY: a function that returns rows is given this record, or none.
        let result = unsafe { (*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut() };
        let result = result.filter(|result| result.allowedModes.cast_unsigned() & SFRM_Materialize != 0);
        let result = result.ok_or_else(|| {
            Error::invalid("this function returns rows, and must be called in FROM or in a select list")
        })?;
        let (mut row_type, can_rewind) =
            (std::ptr::null_mut(), result.allowedModes.cast_unsigned() & SFRM_Materialize_Random != 0);
        // SAFETY: the store and its row type live in the query's context.
        let store = unsafe {
            PgMemoryContexts::For((*result.econtext).ecxt_per_query_memory).switch_to(|_| {
                pg_sys::get_call_result_type(self.0, std::ptr::null_mut(), &raw mut row_type);
                pg_sys::tuplestore_begin_heap(can_rewind, false, pg_sys::work_mem)
            })
        };
        // SAFETY: it is a descriptor, or NULL.
        if unsafe { row_type.as_ref() }.is_none_or(|row_type| row_type.natts as usize != columns) {
            return Err(mismatch("list of columns"));
        }
        (result.returnMode, result.setResult, result.setDesc) = (SFRM_Materialize, store, row_type);
        Ok((store, row_type))
    }
}
