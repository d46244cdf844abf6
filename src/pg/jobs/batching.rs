//! Reads the rows of a job, and gives them back in batches. Nothing is written to the database.

use super::array::ArrayBuilder;
use super::temporary_file::TemporaryFile;
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::jobs::batching::{self, Planner, Spool};
use crate::pg::argument::Argument;
use crate::pg::call::{Call, Datum};
use crate::pg::catalog::SqlType;
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;
use crate::pg::varlena::{Bytes, to_server};
use pgrx::{PgMemoryContexts, pg_sys};
use std::ops::Range;
use std::ptr::null_mut;

entry_points! {
    "warp_place" => place,
    "warp_cut_batches" => cut_batches,
    "warp_can_commit" => can_commit,
}

/// Rows fetched at a time. Large values stay in their TOAST table until they are read.
const FETCH: i64 = 256;
/// The query's columns are the place, whether the job covers the row, the geometry to read, the
/// one to replace, and then the key.
const KEY_START: usize = 4;

/// Where a batch's arrays are in the spool: its keys, the geometries to read, and those to replace.
type Arrays = [Range<usize>; 3];

fn place(call: &Call) -> Result<Datum> {
    let [x, y, reach, usual]: [Result<f64>; 4] = [1, 2, 3, 4].map(|position| call.required(position, "frame"));
    let bounds = Bounds::of(call.required::<StoredGeometry>(0, "geom")?.vertices()?.1);
    call.give(batching::place(bounds, Bounds::of([Point::new(x?, y?)]).grown(reach?), usual?))
}

fn cut_batches(call: &Call) -> Result<Datum> {
    let mut file = TemporaryFile::new();
    let mut planner = Planner::new(call.required(1, "batch_rows")?, call.required(2, "tolerance")?, &mut file);
    // SAFETY: the query is run and its rows are read within this connection.
    unsafe { pg_sys::SPI_connect() };
    read_rows(&call.required::<String>(0, "query")?, &mut planner)?;
    // SAFETY: it ends that connection, of which the planner keeps nothing.
    unsafe { pg_sys::SPI_finish() };
    let fetch = |spool: &mut dyn Spool, [keys, sources, replaced]: Arrays| {
        let mut array = |sql_type, extent| spool.read(extent).map(|bytes| Value::Bytes(sql_type, bytes));
        Ok([array(SqlType::TEXTS, keys)?, array(SqlType::Geometries, sources)?, array(SqlType::Geometries, replaced)?])
    };
    let mut failure = Ok(());
    let batches = planner.finish(fetch).map_while(|batch| batch.map_err(|error| failure = Err(error)).ok());
    let result =
        call.give_rows((1_i32..).zip(batches).map(|(number, (rows, [keys, sources, replaced], junctions))| {
            [number.into(), rows.into(), keys, sources, replaced, junctions.to_bytes().into()]
        }));
    file.close();
    failure.and(result)
}

fn read_rows(query: &str, planner: &mut Planner<Arrays>) -> Result<()> {
    let (geometry, query) = (SqlType::Geometry.oid()?, to_server(query)?);
    // SAFETY: the query takes no arguments, and its row type has `natts` columns.
    let (cursor, types) = unsafe {
        let cursor =
            pg_sys::SPI_cursor_open_with_args(null_mut(), query, 0, null_mut(), null_mut(), null_mut(), true, 0);
        let columns = 1..=(*cursor).tupDesc.as_ref().map_or(0, |row_type| row_type.natts);
        (cursor, columns.map(|column| pg_sys::SPI_gettypeid((*cursor).tupDesc, column)).collect::<Vec<_>>())
    };
    let key_types = types.strip_prefix(&[pg_sys::INT8OID, pg_sys::BOOLOID, geometry, geometry]).unwrap_or_default();
    if key_types.is_empty() || key_types.iter().any(|&oid| oid != pg_sys::TEXTOID) {
        return Err(Error::invalid("the query must give a place, a flag, two geometries and a key"));
    }
    let new_arrays = || [pg_sys::TEXTOID, geometry, geometry].map(ArrayBuilder::new);
    let close = |planner: &mut Planner<Arrays>, [keys, sources, replaced]: [ArrayBuilder; 3]| {
        let arrays = [keys.finish(Some(key_types.len())), sources.finish(None), replaced.finish(None)];
        // SAFETY: an array is of variable length.
        let extents = arrays.map(|array| planner.spool.write(&unsafe { Bytes::of(array) }));
        planner.close_batch(extents)
    };
    let (mut arrays, mut scratch) = (new_arrays(), PgMemoryContexts::new("pg_rubbersheet rows"));
    // SAFETY: the cursor is open, and has that many columns.
    let fetch = || unsafe { fetch(cursor, types.len()) };
    for (table, rows) in std::iter::repeat_with(fetch).take_while(|fetched| !fetched.1.is_empty()) {
        for row in rows.chunks(types.len()) {
            host::checkpoint();
            let place = row[0].map_or(0, |place| place.value() as i64);
            let full = planner.is_due(Some(place)).then(|| std::mem::replace(&mut arrays, new_arrays()));
            // SAFETY: the types have been checked, and what is kept of a row is copied.
            unsafe {
                scratch.switch_to(|_| full.map_or(Ok(()), |full| close(planner, full)))?;
                scratch.switch_to(|_| add(planner, &mut arrays, place, row))?;
                scratch.reset();
            }
        }
        // SAFETY: its rows are no longer in use.
        unsafe { pg_sys::SPI_freetuptable(table) };
    }
    // SAFETY: it is open.
    unsafe { pg_sys::SPI_cursor_close(cursor) };
    if planner.is_due(None) { close(planner, arrays) } else { Ok(()) }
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

/// The row has the types that [`read_rows`] checks.
unsafe fn add(
    planner: &mut Planner<Arrays>,
    arrays: &mut [ArrayBuilder; 3],
    place: i64,
    row: &[Option<Datum>],
) -> Result<()> {
    let (is_covered, key) = (row[1].is_some_and(|flag| flag.value() != 0), &row[KEY_START..]);
    // SAFETY: all but the first two are of variable length.
    let size = row[2..].iter().flatten().map(|&value| unsafe { pg_sys::toast_raw_datum_size(value) }).sum();
    planner.add_row(place, size, is_covered)?;
    for (array, values) in arrays.iter_mut().zip([key, &row[2..3], &row[3..4]]).filter(|_| is_covered) {
        // SAFETY: each is of its array's type.
        values.iter().for_each(|&value| unsafe { array.push(value) });
    }
    let Some(source) = row[2] else { return Ok(()) };
    // SAFETY: it is a geometry, and the parts of the key are texts.
    unsafe {
        let added = planner.add_shape(|| Ok(StoredGeometry::of(source).read_checked()?.shape));
        added.map_err(|error| {
            super::in_row(&error, &key.iter().map(|&part| String::read(part?).ok()).collect::<Vec<_>>())
        })
    }
}

/// Whether the procedure that asks may COMMIT. Trying would raise an error that it cannot catch.
fn can_commit(call: &Call) -> Result<Datum> {
    // SAFETY: these only read globals.
    call.give(unsafe { pg_sys::SPI_inside_nonatomic_context() && !pg_sys::IsSubTransaction() })
}
