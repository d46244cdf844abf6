//! The trigger of `warp.attach`. Its arguments are the model, the column, and the column to read from.
//! A fourth says that it follows the updates of that column.

mod column;
mod moves;

use super::array::contents;
use super::geometries::Geometries;
use super::named::Memo;
use crate::error::{Error, Result};
use crate::geometry::serialized::Layout;
use crate::model::Model;
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::value::varlena;
use crate::warping::{Treatment, warp_geometry};
use column::{Column, Row};
use pgrx::pg_sys;
use std::cell::OnceCell;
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
        if event & timing != pg_sys::TRIGGER_EVENT_ROW | pg_sys::TRIGGER_EVENT_BEFORE
            || !(3..=4).contains(&trigger.tgnargs)
        {
            return Err(misuse());
        }
        let (operation, memory) = (event & pg_sys::TRIGGER_EVENT_OPMASK, (*(*call.0).flinfo).fn_mcxt);
        let fired_for = Row(data.tg_trigtuple, data.tg_trigslot);
        let (row, old) = match operation {
            pg_sys::TRIGGER_EVENT_UPDATE => (Row(data.tg_newtuple, data.tg_newslot), Some(fired_for)),
            _ => (fired_for, None),
        };
        let is_wanted = operation == pg_sys::TRIGGER_EVENT_INSERT || (old.is_some() && trigger.tgnargs == 4);
        if moves::is_arriving(data, operation, memory) || !is_wanted {
            return Ok(row.0.into());
        }

        let [name, target, source] = [0, 1, 2].map(|position| CStr::from_ptr(*trigger.tgargs.add(position)));
        let site: &Site = super::site_state(call);
        let [target, source] = match site.columns.get() {
            Some(columns) => columns,
            None => {
                let geometry = column::geometry_type(trigger.tgfoid)?;
                let find = |name| Column::find(data.tg_relation, name, geometry, memory);
                let written = find(target)?;
                let read = if source == target { written } else { find(source)? };
                site.columns.get_or_init(|| [written, read])
            }
        };
        let given = source.read(row);
        if let Some(old) = old {
            if is_same(given, source.read(old))? {
                return Ok(row.0.into());
            }
            // What came from the source goes with it, unless the statement gives something else.
            if given.is_none() && is_same(target.read(row), target.read(old))? {
                return Ok(target.write(row, None, false).into());
            }
        }
        let Some(given) = given else { return Ok(row.0.into()) };
        let model = site.model.newest(name.to_bytes())?;
        let is_in_place = source.number == target.number;
        let stamp = target.srid().filter(|&srid| is_in_place && srid == model.target_srid);
        let warped = warp(given, &model, stamp)?;
        Ok(target.write(row, Some(warped), is_in_place && stamp == target.srid()).into())
    }
}

/// Whether two geometries have the same bytes, or are both NULL.
unsafe fn is_same(one: Option<Datum>, other: Option<Datum>) -> Result<bool> {
    // SAFETY: a geometry is of variable length.
    let bytes = |value: Option<Datum>| value.map(|value| unsafe { contents(value) }).transpose();
    Ok(one == other || bytes(one)?.as_deref() == bytes(other)?.as_deref())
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
