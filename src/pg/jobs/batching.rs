//! Reads the rows of a job, and gives them back area by area, in a batch for each layer.
//! Nothing is written to the database.

use super::array::ArrayBuilder;
use super::temporary_file::TemporaryFile;
use crate::error::{Code, Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::jobs::batching::{self, Planner, Spool};
use crate::pg::argument::{Argument, JsonText};
use crate::pg::call::{Call, Datum};
use crate::pg::catalog::SqlType;
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;
use crate::pg::varlena::{Bytes, to_server};
use pgrx::{PgMemoryContexts, pg_sys};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr::null_mut;

entry_points! {
    "warp_place" => place,
    "warp_cut_areas" => cut_areas,
    "warp_cut_batches" => cut_batches,
    "warp_can_commit" => can_commit,
}

/// Rows fetched at a time. Large values stay in their TOAST table until they are read.
const FETCH: i64 = 256;
/// The query's columns are the place, whether the job covers the row, the geometry to read, the one to replace,
/// the longest key, the angle, and the number of the layer. Release 0.1.0 has one layer, and ends with the key.
const KEY_START: usize = 4;

/// What `warp._plan` gives.
#[derive(Deserialize)]
struct Plan {
    query: String,
    rows: i32,
    tolerance: f64,
    /// If corners are to keep their sides: the step of the grid in the sources' units, or 0.
    step: Option<f64>,
    /// The number of columns in each layer's key.
    key_widths: Vec<usize>,
    /// The caller's search path, if the query has a filter of the caller's.
    path: Option<String>,
}

/// The rows of one layer in one area: their keys, the geometries to read, those to replace, and their angles.
struct Batch<Array> {
    rows: i32,
    key_width: usize,
    arrays: [Array; 4],
}

/// By the number of the layer.
type Batches<Array> = BTreeMap<i32, Batch<Array>>;

/// A row of the query.
struct JobRow<'a> {
    place: i64,
    /// `None` if it only lends its corners.
    layer: Option<i32>,
    key: &'a [Option<Datum>],
    geometries: &'a [Option<Datum>],
    angle: Option<Datum>,
}

fn place(call: &Call) -> Result<Datum> {
    let [x, y, reach, usual]: [Result<f64>; 4] = [1, 2, 3, 4].map(|position| call.required(position, "frame"));
    let bounds = Bounds::of(call.required::<StoredGeometry>(0, "geom")?.vertices()?.1);
    call.give(batching::place(bounds, Bounds::of([Point::new(x?, y?)]).grown(reach?), usual?))
}

fn cut_areas(call: &Call) -> Result<Datum> {
    let plan = serde_json::from_str(&call.required::<JsonText>(0, "plan")?.0);
    cut(call, &plan.map_err(|error| Error::invalid(format!("cannot read the plan: {error}")))?, |row| row)
}

/// For the script of release 0.1.0.
fn cut_batches(call: &Call) -> Result<Datum> {
    let (query, rows, tolerance) =
        (call.required(0, "query")?, call.required(1, "batch_rows")?, call.required(2, "tolerance")?);
    let plan = Plan { query, rows, tolerance, step: None, key_widths: Vec::new(), path: None };
    cut(call, &plan, |[_, number, rows, keys, sources, replaced, junctions, _]| {
        [number, rows, keys, sources, replaced, junctions]
    })
}

fn cut<const COLUMNS: usize>(call: &Call, plan: &Plan, select: fn([Value; 8]) -> [Value; COLUMNS]) -> Result<Datum> {
    let mut file = TemporaryFile::new();
    let mut planner = Planner::new(plan.rows, plan.tolerance, plan.step, &mut file);
    if let Some(path) = &plan.path {
        let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
        let (name, path, action) = (c"search_path".as_ptr(), to_server(path)?, pg_sys::GucAction::GUC_ACTION_LOCAL);
        // SAFETY: both are strings. The function's own SET clause takes this back when it returns.
        unsafe { pg_sys::set_config_option(name, path, context, source, action, true, 0, false) };
    }
    // SAFETY: the query is run and its rows are read within this connection.
    unsafe { pg_sys::SPI_connect() };
    read_rows(plan, &mut planner)?;
    // SAFETY: it ends that connection, of which the planner keeps nothing.
    unsafe { pg_sys::SPI_finish() };
    let fetch = |spool: &mut dyn Spool, batches: Batches<Range<usize>>| -> Result<Vec<_>> {
        let read = |(layer, Batch { rows, arrays, .. }): (i32, Batch<Range<usize>>)| {
            let [keys, sources, replaced, angles] = arrays.map(|extent| spool.read(extent));
            let [keys, angles] = [keys?, angles?].map(|bytes| Value::Bytes(SqlType::TEXTS, bytes));
            let [sources, replaced] = [sources?, replaced?].map(|bytes| Value::Bytes(SqlType::Geometries, bytes));
            Ok((layer, rows, [keys, sources, replaced, angles]))
        };
        batches.into_iter().map(read).collect()
    };
    let mut failure = Ok(());
    let areas = planner.finish(fetch).map_while(|area| area.map_err(|error| failure = Err(error)).ok());
    let result = call.give_rows((1_i32..).zip(areas).flat_map(|(number, (_, batches, junctions))| {
        batches.into_iter().map(move |(layer, rows, [keys, sources, replaced, angles])| {
            let junctions = junctions.to_bytes().into();
            select([layer.into(), number.into(), rows.into(), keys, sources, replaced, junctions, angles])
        })
    }));
    file.close();
    failure.and(result)
}

fn read_rows(plan: &Plan, planner: &mut Planner<Batches<Range<usize>>>) -> Result<()> {
    let (geometry, query) = (SqlType::Geometry.oid()?, to_server(&plan.query)?);
    // SAFETY: the query takes no arguments, and its row type has `natts` columns.
    let (cursor, types) = unsafe {
        let cursor =
            pg_sys::SPI_cursor_open_with_args(null_mut(), query, 0, null_mut(), null_mut(), null_mut(), true, 0);
        let columns = 1..=(*cursor).tupDesc.as_ref().map_or(0, |row_type| row_type.natts);
        (cursor, columns.map(|column| pg_sys::SPI_gettypeid((*cursor).tupDesc, column)).collect::<Vec<_>>())
    };
    let rest = types.strip_prefix(&[pg_sys::INT8OID, pg_sys::BOOLOID, geometry, geometry]).unwrap_or_default();
    let key_types = rest.strip_suffix(&[pg_sys::TEXTOID, pg_sys::INT4OID]).unwrap_or(rest);
    if key_types.is_empty() || key_types.iter().any(|&oid| oid != pg_sys::TEXTOID) {
        return Err(Error::invalid("the query must give a place, a flag, two geometries and a key"));
    }
    let close = |planner: &mut Planner<_>, batches: Batches<ArrayBuilder>| {
        let spooled = batches.into_iter().map(|(layer, Batch { rows, key_width, arrays })| {
            let [keys, sources, replaced, angles] = arrays;
            let arrays =
                [keys.finish(Some(key_width)), sources.finish(None), replaced.finish(None), angles.finish(None)];
            // SAFETY: an array is of variable length.
            let arrays = arrays.map(|array| planner.spool.write(&unsafe { Bytes::of(array) }));
            (layer, Batch { rows, key_width, arrays })
        });
        let spooled = spooled.collect();
        planner.close_batch(spooled)
    };
    let (mut batches, mut scratch) = (Batches::new(), PgMemoryContexts::new("pg_rubbersheet rows"));
    // SAFETY: the cursor is open, and has that many columns.
    let fetch = || unsafe { fetch(cursor, types.len()) };
    for (table, rows) in std::iter::repeat_with(fetch).take_while(|fetched| !fetched.1.is_empty()) {
        for row in rows.chunks(types.len()).map(|columns| JobRow::new(columns, key_types.len(), &plan.key_widths)) {
            host::checkpoint();
            if planner.is_due(Some(row.place)) {
                let full = std::mem::take(&mut batches);
                // SAFETY: what is kept of the arrays is in the spool.
                unsafe { scratch.switch_to(|_| close(planner, full)) }?;
            }
            let arrays = || [pg_sys::TEXTOID, geometry, geometry, pg_sys::TEXTOID].map(ArrayBuilder::new);
            let open = || Batch { rows: 0, key_width: row.key.len(), arrays: arrays() };
            let batch = row.layer.map(|layer| batches.entry(layer).or_insert_with(open));
            // SAFETY: the types have been checked, and what is kept of a row is copied.
            unsafe { scratch.switch_to(|_| row.add_to(planner, batch)).map(|()| scratch.reset()) }?;
        }
        // SAFETY: its rows are no longer in use.
        unsafe { pg_sys::SPI_freetuptable(table) };
    }
    // SAFETY: it is open.
    unsafe { pg_sys::SPI_cursor_close(cursor) };
    if planner.is_due(None) { close(planner, batches) } else { Ok(()) }
}

/// The next rows of a cursor that has `width` columns, one after another, and the table that holds them.
unsafe fn fetch(cursor: pg_sys::Portal, width: usize) -> (*mut pg_sys::SPITupleTable, Vec<Option<Datum>>) {
    // SAFETY: the fetch leaves `SPI_processed` rows in `SPI_tuptable`.
    unsafe {
        pg_sys::SPI_cursor_fetch(cursor, true, FETCH);
        let (table, mut is_null) = (pg_sys::SPI_tuptable, false);
        let value = |index: usize| {
            let (row, column) = (*(*table).vals.add(index / width), (index % width) as i32 + 1);
            let value = pg_sys::SPI_getbinval(row, (*table).tupdesc, column, &raw mut is_null);
            (!is_null).then_some(value)
        };
        (table, (0..pg_sys::SPI_processed as usize * width).map(value).collect())
    }
}

impl<'a> JobRow<'a> {
    fn new(columns: &'a [Option<Datum>], longest_key: usize, key_widths: &[usize]) -> Self {
        let (key, rest) = columns[KEY_START..].split_at(longest_key);
        let (angle, layer) = if let &[angle, layer] = rest { (angle, layer) } else { (None, None) };
        let layer = layer.map_or(1, |layer| layer.value() as i32);
        let width = key_widths.get((layer as usize).wrapping_sub(1)).map_or(longest_key, |&width| width);
        Self {
            place: columns[0].map_or(0, |place| place.value() as i64),
            layer: columns[1].is_some_and(|is_covered| is_covered.value() != 0).then_some(layer),
            key: &key[..width.clamp(1, longest_key)],
            geometries: &columns[2..KEY_START],
            angle,
        }
    }

    /// The row has the types that [`read_rows`] checks.
    unsafe fn add_to<Contents>(
        &self,
        planner: &mut Planner<Contents>,
        batch: Option<&mut Batch<ArrayBuilder>>,
    ) -> Result<()> {
        let values = self.key.iter().chain(self.geometries).chain([&self.angle]).flatten();
        // SAFETY: all are of variable length.
        let size = values.map(|&value| unsafe { pg_sys::toast_raw_datum_size(value) }).sum();
        planner.add_row(self.place, size, batch.is_some())?;
        if let Some(Batch { rows, arrays: [keys, sources, replaced, angles], .. }) = batch {
            if self.key.contains(&None) {
                return Err(Error::new(Code::Null, "a row has NULL in its key, so it could not be found again")
                    .with_hint("Fill in the key, or leave such rows out with the option \"where\"."));
            }
            *rows += 1;
            // SAFETY: each is of its array's type.
            unsafe {
                self.key.iter().for_each(|&part| keys.push(part));
                sources.push(self.geometries[0]);
                replaced.push(self.geometries[1]);
                angles.push(self.angle);
            }
        }
        let Some(source) = self.geometries[0] else { return Ok(()) };
        // SAFETY: it is a geometry, and the parts of the key are texts.
        unsafe {
            let added = planner.add_shape(|| Ok(StoredGeometry::of(source).read_checked()?.shape));
            added.map_err(|error| {
                super::in_row(&error, &self.key.iter().map(|&part| String::read(part?).ok()).collect::<Vec<_>>())
            })
        }
    }
}

/// Whether the procedure that asks may COMMIT. Trying would raise an error that it cannot catch.
fn can_commit(call: &Call) -> Result<Datum> {
    // SAFETY: these only read globals.
    call.give(unsafe { pg_sys::SPI_inside_nonatomic_context() && !pg_sys::IsSubTransaction() })
}
