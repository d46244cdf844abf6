//! Cuts a table into batches of neighbouring rows, and finds the junctions of each.
//!
//! The rows come in sorted by place, and each batch goes to a temporary file. Then each batch is
//! offered the corners of those that it touches. So memory holds a few batches at a time, the table
//! needs no spatial index, and nothing is written to the database.

use super::array::{ArrayBuilder, contents};
use super::geometries::Geometries;
use super::spool::{Extent, Spool};
use crate::error::{Error, Result};
use crate::geometry::junction::{Corners, Finder, Outline};
use crate::geometry::serialized::Layout;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::pg::argument::{Argument, Bytes};
use crate::pg::call::{Call, Datum};
use crate::pg::value::Value;
use pgrx::{PgMemoryContexts, pg_sys};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use std::cell::RefCell;
use std::ops::Range;

entry_points! {
    "warp_place" => place,
    "warp_cut_batches" => cut_batches,
    "warp_can_commit" => can_commit,
}

/// A batch ends at this size, however few rows it has.
const BATCH_BYTES: usize = 4 << 20;
/// Corners are spooled in blocks of this many, so that a batch reads only the near parts of its neighbours.
const BLOCK_CORNERS: usize = 2048;
/// Rows fetched at a time. Large values stay in their TOAST table until they are read.
const FETCH: i64 = 256;
/// The query's columns are the place, whether the job covers the row, the geometry to read, the
/// one to replace, and then the key.
const KEY_START: usize = 4;
/// A place is a class of size above this many bits of position.
const POSITION_BITS: u32 = 60;

/// A sort key that brings neighbours together. Geometries far larger than the usual come last, by
/// themselves: one long road in each batch would make every batch touch all the others.
fn place(call: &Call) -> Result<Datum> {
    // A batch is some 45 usual geometries wide.
    const LARGE: f64 = 32.0;
    const CLASS_RATIO: f64 = 16.0;
    const CLASSES: i32 = 7;
    let [x, y, reach, usual]: [Result<f64>; 4] = [1, 2, 3, 4].map(|position| call.required(position, "frame"));
    let (frame, usual) = (Bounds::of([Point::new(x?, y?)]).grown(reach?), usual?);
    let bytes: Bytes = call.required(0, "geom")?;
    host::admit(3.0 * bytes.len() as f64, "reading this geometry")?;
    let (layout, points) = &mut *super::site_state::<RefCell<(Layout, Vec<Point>)>>(call).borrow_mut();
    match layout.scan(&bytes) {
        Some(()) => layout.read(&bytes, points),
        None => *points = call.required::<crate::geometry::Geometry>(0, "geom")?.shape.points(),
    }
    let bounds = Bounds::of(points.iter().copied());
    let class = (0..CLASSES).take_while(|&class| bounds.extent() > usual * LARGE * CLASS_RATIO.powi(class)).count();
    let position = frame.hilbert_key(bounds.centre()) >> (u64::BITS - POSITION_BITS);
    call.give((class as i64) << POSITION_BITS | position.cast_signed())
}

/// A batch in the spool.
struct Batch {
    rows: i32,
    /// The arrays of keys, of geometries to read and of those to replace.
    arrays: [Extent; 3],
    /// Its part of the blocks of corners.
    blocks: Range<usize>,
    joins: Extent,
}

/// The batch that is being filled.
struct Draft {
    class: i64,
    rows: i32,
    bytes: usize,
    arrays: [ArrayBuilder; 3],
    outline: Outline,
}

struct Planner {
    batch_rows: i32,
    tolerance: f64,
    geometries: Geometries,
    spool: Spool,
    batches: Vec<Batch>,
    blocks: Vec<(Bounds, Extent)>,
}

fn cut_batches(call: &Call) -> Result<Datum> {
    let query = call.datum(0).ok_or_else(|| Error::invalid("query must not be NULL"))?;
    let mut planner = Planner {
        batch_rows: call.required(1, "batch_rows")?,
        tolerance: call.required(2, "tolerance")?,
        geometries: Geometries::new()?,
        spool: Spool::new(),
        batches: Vec::new(),
        blocks: Vec::new(),
    };
    // SAFETY: the query is a text.
    unsafe { planner.read(query) }?;
    let place = |(index, (bounds, _)): (usize, &(Bounds, Extent))| {
        GeomWithData::new(Rectangle::from_aabb(bounds.envelope()), index)
    };
    let places = RTree::bulk_load(planner.blocks.iter().enumerate().map(place).collect());

    let own: Vec<usize> = (0..planner.batches.len()).filter(|&index| planner.batches[index].rows > 0).collect();
    let mut failure = Ok(());
    let rows = own
        .into_iter()
        .zip(1_i32..)
        .map_while(|(index, number)| planner.row(index, number, &places).map_err(|error| failure = Err(error)).ok());
    let result = call.give_rows(rows);
    planner.spool.close();
    failure.and(result)
}

impl Planner {
    /// Spools the rows of a query. A row that the job does not cover only lends its corners.
    unsafe fn read(&mut self, query: Datum) -> Result<()> {
        let null = std::ptr::null_mut::<()>();
        // SAFETY: the columns' types are checked before any is read, and what is kept of a row is copied.
        unsafe {
            pg_sys::SPI_connect();
            let text = pg_sys::text_to_cstring(query.cast_mut_ptr());
            let cursor =
                pg_sys::SPI_cursor_open_with_args(null.cast(), text, 0, null.cast(), null.cast(), null.cast(), true, 0);
            let width = self.check_columns((*cursor).tupDesc)?;
            let mut scratch = PgMemoryContexts::new("pg_rubbersheet rows");
            let (mut draft, mut row): (Option<Draft>, _) = (None, Vec::new());
            loop {
                pg_sys::SPI_cursor_fetch(cursor, true, FETCH);
                let (table, count) = (pg_sys::SPI_tuptable, pg_sys::SPI_processed as usize);
                for index in 0..count {
                    host::checkpoint();
                    row.clear();
                    row.extend((1..=width as i32).map(|column| {
                        let mut is_null = false;
                        let value = pg_sys::SPI_getbinval(
                            *(*table).vals.add(index),
                            (*table).tupdesc,
                            column,
                            &raw mut is_null,
                        );
                        (!is_null).then_some(value)
                    }));
                    let class = row[0].map_or(0, |place| place.value() as i64 >> POSITION_BITS);
                    let is_over = |draft: &mut Draft| {
                        draft.class != class || draft.rows >= self.batch_rows || draft.bytes >= BATCH_BYTES
                    };
                    if let Some(full) = draft.take_if(is_over) {
                        scratch.switch_to(|_| self.store(full, width))?;
                    }
                    let draft = draft.get_or_insert_with(|| self.draft(class));
                    scratch.switch_to(|_| self.add(draft, &row))?;
                    scratch.reset();
                }
                pg_sys::SPI_freetuptable(table);
                if count == 0 {
                    break;
                }
            }
            draft.map_or(Ok(()), |last| self.store(last, width))?;
            drop(scratch);
            pg_sys::SPI_cursor_close(cursor);
            pg_sys::SPI_finish();
        }
        Ok(())
    }

    /// Returns how many there are.
    unsafe fn check_columns(&self, row_type: pg_sys::TupleDesc) -> Result<usize> {
        let geometry = self.geometries.sql_type;
        let expected = [pg_sys::INT8OID, pg_sys::BOOLOID, geometry, geometry]
            .into_iter()
            .chain(std::iter::repeat(pg_sys::TEXTOID));
        // SAFETY: the descriptor has `natts` columns.
        unsafe {
            let width = row_type.as_ref().map_or(0, |row_type| row_type.natts);
            let mut columns = (1..=width).zip(expected);
            if width as usize > KEY_START && columns.all(|(column, oid)| pg_sys::SPI_gettypeid(row_type, column) == oid)
            {
                return Ok(width as usize);
            }
        }
        Err(Error::invalid("the query must give a place, a flag, two geometries and a key"))
    }

    fn draft(&self, class: i64) -> Draft {
        let arrays = [pg_sys::TEXTOID, self.geometries.sql_type, self.geometries.sql_type].map(ArrayBuilder::new);
        Draft { class, rows: 0, bytes: 0, arrays, outline: Outline::default() }
    }

    unsafe fn add(&mut self, draft: &mut Draft, row: &[Option<Datum>]) -> Result<()> {
        let (source, replaced, key) = (row[2], row[3], &row[KEY_START..]);
        // SAFETY: the types have been checked.
        unsafe {
            let size: usize = row[2..].iter().flatten().map(|&value| pg_sys::toast_raw_datum_size(value)).sum();
            draft.bytes += size;
            host::admit(4.0 * draft.bytes as f64, "reading these rows")?;
            if row[1].is_some_and(|is_covered| is_covered.value() != 0) {
                draft.rows += 1;
                key.iter().for_each(|&part| draft.arrays[0].push(part));
                draft.arrays[1].push(source);
                draft.arrays[2].push(replaced);
            }
            let Some(source) = source.filter(|_| self.tolerance > 0.0) else { return Ok(()) };
            let added = self.geometries.read(source).and_then(|geometry| draft.outline.add(&geometry.shape));
            added.map_err(|error| in_row(&error, key))
        }
    }

    fn store(&mut self, draft: Draft, width: usize) -> Result<()> {
        const BYTES_PER_ENTRY: usize = 4 * size_of::<Batch>();
        host::admit(((self.batches.len() + self.blocks.len()) * BYTES_PER_ENTRY) as f64, "listing this many batches")?;
        let [keys, sources, replaced] = draft.arrays;
        let arrays = [keys.finish(Some(width - KEY_START)), sources.finish(None), replaced.finish(None)];
        // SAFETY: an array is of variable length.
        let [keys, sources, replaced] = arrays.map(|array| unsafe { contents(array) });
        let first = self.blocks.len();
        let blocks = draft.outline.corners.blocks(BLOCK_CORNERS);
        self.blocks.extend(blocks.map(|block| (block.bounds(), self.spool.write(&block.to_bytes()))));
        self.batches.push(Batch {
            rows: draft.rows,
            arrays: [keys?, sources?, replaced?].map(|bytes| self.spool.write(&bytes)),
            blocks: first..self.blocks.len(),
            joins: self.spool.write(&draft.outline.joins),
        });
        Ok(())
    }

    /// A row of the result: the batch's number, its size, its three arrays and its junctions.
    fn row(
        &mut self,
        index: usize,
        number: i32,
        places: &RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
    ) -> Result<[Value; 6]> {
        let (batch, spool) = (&self.batches[index], &mut self.spool);
        let mut outline = Outline { corners: Corners::default(), joins: spool.read(batch.joins)? };
        let mut block = |index: usize| Corners::from_bytes(&spool.read(self.blocks[index].1)?);
        for own in batch.blocks.clone() {
            outline.corners.append(&block(own)?);
        }
        let mut finder = Finder::new(outline, self.tolerance)?;
        if !finder.reach().is_empty() {
            let near = places.locate_in_envelope_intersecting(&finder.reach().envelope()).map(|place| place.data);
            for other in near.filter(|other| !batch.blocks.contains(other)) {
                finder.offer(&block(other)?)?;
            }
        }
        let [keys, sources, replaced] = batch.arrays.map(|array| spool.read(array).map(Value::Bytes));
        Ok([number.into(), batch.rows.into(), keys?, sources?, replaced?, Value::Bytes(finder.finish().to_bytes())])
    }
}

/// The error, with the key of the row that caused it.
///
/// # Safety
/// The parts of `key` are texts.
#[cold]
pub unsafe fn in_row(error: &Error, key: &[Option<Datum>]) -> Error {
    // SAFETY: as above.
    let parts = key.iter().flatten().filter_map(|&part| unsafe { String::read(part, || pg_sys::TEXTOID) }.ok());
    let key = parts.collect::<Vec<_>>().join(", ");
    let located = Error::new(error.code, format!("{}, in the row with key ({key})", error.message));
    error.hint.iter().fold(located, Error::with_hint)
}

/// Whether the procedure that asks may COMMIT. Trying would raise an error that it cannot catch.
fn can_commit(call: &Call) -> Result<Datum> {
    // SAFETY: these only read globals.
    call.give(unsafe { pg_sys::SPI_inside_nonatomic_context() && !pg_sys::IsSubTransaction() })
}
