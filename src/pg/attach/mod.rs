//! The trigger of `warp.attach`. Its arguments are the model, the column, and the column to read from.
//! A fourth says whether it follows the updates of that column, and a fifth is the step of a grid.

mod column;
mod moves;

use super::cache::Cached;
use super::call::{Call, Datum};
use super::geometry::StoredGeometry;
use super::named_models::Memo;
use super::varlena::Bytes;
use crate::apply::{Grid, Treatment};
use crate::error::{Error, Result};
use column::{GeometryColumn, TriggerRow};
use pgrx::pg_sys;
use std::cell::OnceCell;
use std::ffi::CStr;

entry_points! {
    "warp_attached" => attached,
}

/// Lasts for one statement on one table or partition.
#[derive(Default)]
struct Attachment {
    columns: OnceCell<[GeometryColumn; 2]>,
    model: Memo<Cached>,
}

fn attached(call: &Call) -> Result<Datum> {
    let misuse = || Error::invalid("this function serves only the triggers that warp.attach makes");
    // SAFETY: the context says what it is.
    let data = unsafe { pgrx::called_as_trigger(call.0).then(|| &*(*call.0).context.cast::<pg_sys::TriggerData>()) };
    let data = data.ok_or_else(misuse)?;
    // SAFETY: a trigger's description lasts as long as its call, and so does its function's record.
    let (trigger, memory) = unsafe { (&*data.tg_trigger, (*(*call.0).flinfo).fn_mcxt) };
    let timing = data.tg_event & (pg_sys::TRIGGER_EVENT_ROW | pg_sys::TRIGGER_EVENT_TIMINGMASK);
    if timing != pg_sys::TRIGGER_EVENT_ROW | pg_sys::TRIGGER_EVENT_BEFORE || !(3..=5).contains(&trigger.tgnargs) {
        return Err(misuse());
    }
    let (operation, fired_for) =
        (data.tg_event & pg_sys::TRIGGER_EVENT_OPMASK, TriggerRow(data.tg_trigtuple, data.tg_trigslot));
    let (row, old) = match operation {
        pg_sys::TRIGGER_EVENT_UPDATE => (TriggerRow(data.tg_newtuple, data.tg_newslot), Some(fired_for)),
        _ => (fired_for, None),
    };
    // SAFETY: it has `tgnargs` arguments.
    let argument = |position: usize| unsafe {
        if position < trigger.tgnargs as usize { CStr::from_ptr(*trigger.tgargs.add(position)) } else { c"" }
    };
    let is_wanted = operation == pg_sys::TRIGGER_EVENT_INSERT || (old.is_some() && !argument(3).is_empty());
    // SAFETY: the data is this trigger's.
    if unsafe { moves::is_arriving(data, operation, memory) } || !is_wanted {
        return Ok(row.0.into());
    }

    let [name, target, source, step] = [0, 1, 2, 4].map(argument);
    let site: &Attachment = call.state()?;
    let [target, source] = match site.columns.get() {
        Some(columns) => columns,
        None => {
            // SAFETY: the table stays open for the statement.
            let find = |name| unsafe { GeometryColumn::find(data.tg_relation, name, memory) };
            let written = find(target)?;
            let read = if source == target { written } else { find(source)? };
            site.columns.get_or_init(|| [written, read])
        }
    };
    // SAFETY: the rows are of the columns' table, and the columns hold geometries.
    let read =
        |column: &GeometryColumn, row: TriggerRow| unsafe { column.read(row).map(|datum| StoredGeometry::of(datum)) };
    // SAFETY: the same.
    let write = |value: Option<StoredGeometry>, suits| {
        unsafe { target.write(row, value.map(|value| value.datum), suits) }.into()
    };
    let is_kept = |column: &GeometryColumn, old: TriggerRow| {
        let [before, after]: [Option<Bytes>; 2] = [old, row].map(|row| read(column, row).map(|value| value.bytes));
        before.as_deref() == after.as_deref()
    };
    if old.is_some_and(|old| is_kept(source, old)) {
        return Ok(row.0.into());
    }
    let Some(given) = read(source, row) else {
        // What came from the source goes with it, unless the statement gives something else.
        return Ok(if old.is_some_and(|old| is_kept(target, old)) { write(None, false) } else { row.0.into() });
    };
    let model = site.model.newest(name.to_bytes())?;
    let is_in_place = source.number == target.number;
    let stamp = target.srid().filter(|&srid| is_in_place && srid == model.target_srid);
    let step = step.to_str().ok().and_then(|step| step.parse::<f64>().ok()).filter(|step| step.is_normal());
    let treatment = Treatment { grid: step.map(Grid::new), ..Treatment::default() };
    Ok(write(Some(given.warped(&model, treatment, stamp)?), is_in_place && stamp == target.srid()))
}
