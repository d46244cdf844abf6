//! The trigger of `warp.attach`. Its arguments are the model, the column, and the column to read from.

use super::array::contents;
use super::catalog;
use super::geometries::Geometries;
use super::named::Memo;
use crate::error::{Error, Result, quoted};
use crate::geometry::serialized::Layout;
use crate::model::Model;
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::value::varlena;
use crate::warping::{Treatment, warp_geometry};
use pgrx::pg_sys::{self, Oid};
use std::cell::{Cell, OnceCell, RefCell};
use std::ffi::CStr;

entry_points! {
    "warp_attached" => attached,
}

/// Lasts for one statement on one table or partition.
#[derive(Default)]
struct Site {
    columns: OnceCell<[Column; 2]>,
    model: Memo<Cached>,
}

fn attached(call: &Call) -> Result<Datum> {
    let misuse = || Error::invalid("this function serves only the triggers that warp.attach makes");
    // SAFETY: the context says what it is. A trigger's rows, relation and arguments last as long as its call.
    unsafe {
        if !pgrx::called_as_trigger(call.0) {
            return Err(misuse());
        }
        let data = &*(*call.0).context.cast::<pg_sys::TriggerData>();
        let (trigger, event) = (&*data.tg_trigger, data.tg_event);
        let timing = pg_sys::TRIGGER_EVENT_ROW | pg_sys::TRIGGER_EVENT_TIMINGMASK;
        if event & timing != pg_sys::TRIGGER_EVENT_ROW | pg_sys::TRIGGER_EVENT_BEFORE || trigger.tgnargs != 3 {
            return Err(misuse());
        }
        let operation = event & pg_sys::TRIGGER_EVENT_OPMASK;
        let watches_moves = trigger.tgtype & pg_sys::TRIGGER_TYPE_UPDATE as i16 != 0;
        let is_moving = watches_moves && follow_move(data, operation);
        if operation != pg_sys::TRIGGER_EVENT_INSERT || is_moving {
            return Ok(
                if operation == pg_sys::TRIGGER_EVENT_UPDATE { data.tg_newtuple } else { data.tg_trigtuple }.into()
            );
        }

        let [name, target, source] = [0, 1, 2].map(|position| CStr::from_ptr(*trigger.tgargs.add(position)));
        let (row, row_type) = (data.tg_trigtuple, (*data.tg_relation).rd_att);
        let site: &Site = super::site_state(call);
        let &[mut target, source] = match site.columns.get() {
            Some(columns) => columns,
            None => {
                let geometry = geometry_type(trigger.tgfoid)?;
                let written = Column::find(row_type, target, geometry)?;
                let read = if source == target { written } else { Column::find(row_type, source, geometry)? };
                site.columns.get_or_init(|| [written, read])
            }
        };
        let mut is_null = false;
        let given = pg_sys::SPI_getbinval(row, row_type, source.number, &raw mut is_null);
        if is_null {
            return Ok(row.into());
        }
        let model = site.model.newest(name.to_bytes())?;
        let is_in_place = source.number == target.number;
        let stamp = target.srid().filter(|&srid| is_in_place && srid == model.target_srid);
        let mut warped = warp(given, &model, stamp)?;
        // The server checks a column's type before the triggers run, and not again.
        if target.modifier >= 0 && !(is_in_place && stamp == target.srid()) {
            let mut cast = pg_sys::InvalidOid;
            pg_sys::find_typmod_coercion_function(target.base_type, &raw mut cast);
            warped =
                pg_sys::OidFunctionCall3Coll(cast, pg_sys::InvalidOid, warped, target.modifier.into(), false.into());
        }
        if target.sql_type != target.base_type {
            pg_sys::domain_check(warped, false, target.sql_type, std::ptr::null_mut(), std::ptr::null_mut());
        }
        Ok(pg_sys::heap_modify_tuple_by_cols(
            row,
            row_type,
            1,
            &raw mut target.number,
            &raw mut warped,
            &raw mut is_null,
        )
        .into())
    }
}

thread_local! {
    /// The trigger's function, and the type geometry, which cannot be dropped without it.
    static GEOMETRY: Cell<(Oid, Oid)> = const { Cell::new((pg_sys::InvalidOid, pg_sys::InvalidOid)) };
}

fn geometry_type(function: Oid) -> Result<Oid> {
    if GEOMETRY.get().0 != function {
        GEOMETRY.set((function, catalog::geometry_type()?));
    }
    Ok(GEOMETRY.get().1)
}

#[derive(Clone, Copy)]
struct Column {
    number: i32,
    sql_type: Oid,
    /// Geometry, which `sql_type` may be a domain over.
    base_type: Oid,
    modifier: i32,
}

impl Column {
    unsafe fn find(row_type: pg_sys::TupleDesc, name: &CStr, geometry: Oid) -> Result<Self> {
        // SAFETY: the descriptor is the table's, and the number is checked.
        let column = unsafe {
            let number = pg_sys::SPI_fnumber(row_type, name.as_ptr());
            let attributes = pgrx::PgTupleDesc::from_pg_unchecked(row_type);
            let attribute = usize::try_from(number - 1).ok().and_then(|position| attributes.get(position));
            let types = attribute.map(|attribute| (attribute.atttypid, attribute.atttypmod));
            // It would release a descriptor that is not ours.
            std::mem::forget(attributes);
            types.map(|(sql_type, mut modifier)| {
                let base_type = pg_sys::getBaseTypeAndTypmod(sql_type, &raw mut modifier);
                Self { number, sql_type, base_type, modifier }
            })
        };
        column.filter(|column| column.base_type == geometry).ok_or_else(|| {
            Error::invalid(format!("the table no longer has the geometry column {}", quoted(&name.to_string_lossy())))
                .with_hint("Call warp.detach with the name that warp.attachments shows, and attach the column again.")
        })
    }

    /// The SRID that the column's type gives to rows that have none. It takes 21 bits, above 8 for the kind.
    fn srid(self) -> Option<i32> {
        Some(self.modifier << 3 >> 11).filter(|&srid| self.modifier >= 0 && srid > 0)
    }
}

/// Like `warp.apply`, but a geometry whose SRID is `stamp` is taken to be in source coordinates.
unsafe fn warp(given: Datum, model: &Model, stamp: Option<i32>) -> Result<Datum> {
    let unstamped = |srid: i32| if Some(srid) == stamp { model.source_srid } else { srid };
    // SAFETY: the datum is a geometry.
    let bytes = unsafe { contents(given) }?;
    crate::host::admit(5.0 * bytes.len() as f64, "warping this geometry")?;
    let (mut layout, mut points) = (Layout::default(), Vec::new());
    if layout.scan(&bytes).is_some() && !layout.has_arcs {
        model.check_srid(unstamped(layout.srid))?;
        layout.read(&bytes, &mut points);
        model.warp(&mut points)?;
        let (warped, copy) = varlena(&bytes)?;
        layout.write(copy, &points, model.target_srid);
        return Ok(warped);
    }
    let mut geometries = Geometries::new()?;
    // SAFETY: the datum is a geometry.
    let mut geometry = unsafe { geometries.read(given) }?;
    geometry.srid = unstamped(geometry.srid);
    geometries.write(warp_geometry(&geometry, model, Treatment::default())?)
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

/// Whether this INSERT only moves a stored row, which must not be warped again. The server does
/// not say so, but within one statement it fires UPDATE and DELETE for the old row just before.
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
