//! Reads and writes a geometry column of the row that a trigger is given.

use crate::error::{Error, Result, quoted};
use crate::pg::call::Datum;
use crate::pg::catalog::SqlType;
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Oid};
use std::ffi::CStr;

/// One row, in the two forms that the server gives it in.
#[derive(Clone, Copy)]
pub struct TriggerRow(pub pg_sys::HeapTuple, pub *mut pg_sys::TupleTableSlot);

#[derive(Clone, Copy)]
pub struct GeometryColumn {
    pub number: i32,
    row_type: pg_sys::TupleDesc,
    sql_type: Oid,
    /// Geometry, which `sql_type` may be a domain over.
    base_type: Oid,
    modifier: i32,
    /// The expression of a generated column, which the server evaluates only after the triggers.
    generation: Option<(*mut pg_sys::ExprState, *mut pg_sys::ExprContext)>,
}

impl GeometryColumn {
    /// It may be used while the table is open and `memory` lasts.
    pub unsafe fn find(table: pg_sys::Relation, name: &CStr, memory: pg_sys::MemoryContext) -> Result<Self> {
        let geometry = SqlType::Geometry.oid()?;
        // SAFETY: the descriptor is the table's, and the number is checked.
        let column = unsafe {
            let row_type = (*table).rd_att;
            let number = pg_sys::SPI_fnumber(row_type, name.as_ptr());
            let attributes = pgrx::PgTupleDesc::from_pg_unchecked(row_type);
            let attribute = usize::try_from(number - 1).ok().and_then(|position| attributes.get(position));
            let facts = attribute.map(|attribute| (attribute.atttypid, attribute.atttypmod, attribute.attgenerated));
            // It would release a descriptor that is not ours.
            std::mem::forget(attributes);
            facts.map(|(sql_type, mut modifier, generated)| {
                let base_type = pg_sys::getBaseTypeAndTypmod(sql_type, &raw mut modifier);
                let prepare = |_: &mut _| {
                    let expression = pg_sys::expression_planner(pg_sys::build_column_default(table, number).cast());
                    (pg_sys::ExecInitExpr(expression, std::ptr::null_mut()), pg_sys::CreateStandaloneExprContext())
                };
                let generation = (generated != 0).then(|| PgMemoryContexts::For(memory).switch_to(prepare));
                Self { number, row_type, sql_type, base_type, modifier, generation }
            })
        };
        column.filter(|column| column.base_type == geometry).ok_or_else(|| {
            Error::invalid(format!("the table no longer has the geometry column {}", quoted(&name.to_string_lossy())))
                .with_hint("Call warp.detach with the name that warp.attachments shows, and attach the column again.")
        })
    }

    /// The SRID that the column's type gives to rows that have none. It takes 21 bits, above 8 for the kind.
    pub fn srid(&self) -> Option<i32> {
        Some(self.modifier << 3 >> 11).filter(|&srid| self.modifier >= 0 && srid > 0)
    }

    /// # Safety
    /// The row is one of the column's table.
    pub unsafe fn read(&self, TriggerRow(tuple, slot): TriggerRow) -> Option<Datum> {
        let mut is_null = true;
        // SAFETY: as above. The expression reads only the slot, and allocates in the current context.
        let value = unsafe {
            match self.generation {
                None => pg_sys::SPI_getbinval(tuple, self.row_type, self.number, &raw mut is_null),
                Some((expression, context)) => {
                    (*context).ecxt_scantuple = slot;
                    let evaluate = (*expression).evalfunc?;
                    pg_sys::ffi::pg_guard_ffi_boundary(|| evaluate(expression, context, &raw mut is_null))
                }
            }
        };
        (!is_null).then_some(value)
    }

    /// A copy of the row with this geometry. The server checks a column's type before the triggers run, and not
    /// again, so that is done here; `suits_modifier` says that its kind and SRID are known to be right.
    ///
    /// # Safety
    /// The row is one of the column's table, and the value is a geometry.
    pub unsafe fn write(
        &self,
        TriggerRow(tuple, _): TriggerRow,
        value: Option<Datum>,
        suits_modifier: bool,
    ) -> pg_sys::HeapTuple {
        let (mut number, mut is_null, mut value) = (self.number, value.is_none(), value.unwrap_or(Datum::null()));
        // SAFETY: as above.
        unsafe {
            if self.modifier >= 0 && !suits_modifier && !is_null {
                let mut cast = pg_sys::InvalidOid;
                pg_sys::find_typmod_coercion_function(self.base_type, &raw mut cast);
                value =
                    pg_sys::OidFunctionCall3Coll(cast, pg_sys::InvalidOid, value, self.modifier.into(), false.into());
            }
            if self.sql_type != self.base_type {
                pg_sys::domain_check(value, is_null, self.sql_type, std::ptr::null_mut(), std::ptr::null_mut());
            }
            pg_sys::heap_modify_tuple_by_cols(
                tuple,
                self.row_type,
                1,
                &raw mut number,
                &raw mut value,
                &raw mut is_null,
            )
        }
    }
}
