//! One call from SQL: its arguments, its result and its errors.

use super::argument::Argument;
use super::value::Value;
use crate::error::{Code, Error, Result};
use crate::host;
use pgrx::{PgMemoryContexts, pg_sys};

/// Exports `fn(&Call) -> Result<Datum>` functions, each under the symbol that `sql/` names.
macro_rules! entry_points {
    ($($symbol:literal => $function:path),+ $(,)?) => {$(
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

/// Valid for the length of the call. The types asked of it must be those declared in `sql/`.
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

    /// `None` if the argument is NULL, or if this overload does not have it.
    #[inline]
    pub fn datum(&self, position: usize) -> Option<Datum> {
        // SAFETY: the call has `nargs` arguments.
        let arguments = unsafe { (*self.0).args.as_slice((*self.0).nargs as usize) };
        arguments.get(position).filter(|argument| !argument.isnull).map(|argument| argument.value)
    }

    #[inline]
    pub fn optional<T: Argument>(&self, position: usize) -> Result<Option<T>> {
        // SAFETY: the datum is not NULL, and has the declared type.
        self.datum(position).map(|datum| unsafe { T::read(datum, || self.argument_type(position)) }).transpose()
    }

    /// An argument that must not be NULL. `name` is its name in SQL.
    #[inline]
    pub fn required<T: Argument>(&self, position: usize, name: &str) -> Result<T> {
        self.optional(position)?.ok_or_else(|| Error::new(Code::Null, format!("{name} must not be NULL")))
    }

    fn function(&self) -> pg_sys::Oid {
        // SAFETY: a call from SQL has its function's record.
        unsafe { (*(*self.0).flinfo).fn_oid }
    }

    /// PostGIS may be in any schema, so its type is found through our own signature.
    fn argument_type(&self, position: usize) -> pg_sys::Oid {
        let (mut types, mut count) = (std::ptr::null_mut(), 0);
        // SAFETY: the function exists, and was given an argument at `position`.
        unsafe {
            pg_sys::get_func_signature(self.function(), &raw mut types, &raw mut count);
            *types.add(position)
        }
    }

    /// The function's result.
    pub fn give(&self, value: impl Into<Value>) -> Result<Datum> {
        // SAFETY: the value is of the declared result type.
        unsafe {
            let datum = value.into().into_datum(|| pg_sys::get_func_rettype(self.function()))?;
            (*self.0).isnull = datum.is_none();
            Ok(datum.unwrap_or(Datum::null()))
        }
    }

    /// The result of a function that returns a table of two or more columns. Past `work_mem` the rows go to disk.
    pub fn give_rows<const COLUMNS: usize>(&self, rows: impl IntoIterator<Item = [Value; COLUMNS]>) -> Result<Datum> {
        // SAFETY: this is the executor's protocol for a materialised set. The store and its row type
        // live in the query's context, and each row is copied into the store.
        unsafe {
            let result = (*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            let allows = |mode: u32| !result.is_null() && (*result).allowedModes.cast_unsigned() & mode != 0;
            if !allows(pg_sys::SetFunctionReturnMode::SFRM_Materialize) {
                return Err(Error::invalid(
                    "this function returns rows, and must be called in FROM or in a select list",
                ));
            }
            let mut row_type = std::ptr::null_mut();
            let store = PgMemoryContexts::For((*(*result).econtext).ecxt_per_query_memory).switch_to(|_| {
                pg_sys::get_call_result_type(self.0, std::ptr::null_mut(), &raw mut row_type);
                let can_rewind = allows(pg_sys::SetFunctionReturnMode::SFRM_Materialize_Random);
                pg_sys::tuplestore_begin_heap(can_rewind, false, pg_sys::work_mem)
            });
            if row_type.is_null() || (*row_type).natts as usize != COLUMNS {
                return Err(Error::invalid("this function's columns are not those of the installed library")
                    .with_hint("Run ALTER EXTENSION pg_rubbersheet UPDATE."));
            }
            (*result).returnMode = pg_sys::SetFunctionReturnMode::SFRM_Materialize;
            (*result).setResult = store;
            (*result).setDesc = row_type;
            let mut scratch = PgMemoryContexts::new("pg_rubbersheet row");
            for row in rows {
                host::checkpoint();
                scratch.switch_to(|_| {
                    let (mut datums, mut nulls) = ([Datum::null(); COLUMNS], [true; COLUMNS]);
                    for (column, value) in row.into_iter().enumerate() {
                        if let Some(datum) = value.into_datum(|| pg_sys::SPI_gettypeid(row_type, column as i32 + 1))? {
                            (datums[column], nulls[column]) = (datum, false);
                        }
                    }
                    pg_sys::tuplestore_putvalues(store, row_type, datums.as_mut_ptr(), nulls.as_mut_ptr());
                    Ok(())
                })?;
                scratch.reset();
            }
            Ok(Datum::null())
        }
    }
}
