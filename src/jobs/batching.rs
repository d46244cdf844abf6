//! Cuts a table into batches of neighbouring rows, and finds the junctions of each.
//!
//! The rows come in sorted by place, and each batch goes to a spool. Then each batch is offered the corners
//! of those that it touches. So memory holds a few batches at a time, and the table needs no spatial index.

use crate::error::Result;
use crate::geometry::{Bounds, Shape};
use crate::host;
use crate::index::BoxIndex;
use crate::topology::junction::{Candidates, Finder, Outline};
use std::ops::Range;

/// A batch ends at this size, however few rows it has.
const BATCH_BYTES: usize = 4 << 20;
/// Corners are spooled in blocks of this many, so that a batch reads only the near parts of its neighbours.
const BLOCK_CORNERS: usize = 2048;
/// A place is a class of size above this many bits of position.
const POSITION_BITS: u32 = 60;

/// A sort key that brings neighbours together. Geometries far larger than the `usual` come last, by
/// themselves: one long road in each batch would make every batch touch all the others.
pub fn place(bounds: Bounds, frame: Bounds, usual: f64) -> i64 {
    // A batch is some 45 usual geometries wide.
    const LARGE: f64 = 32.0;
    const CLASS_RATIO: f64 = 16.0;
    const CLASSES: i32 = 7;
    let class = (0..CLASSES).take_while(|&class| bounds.extent() > usual * LARGE * CLASS_RATIO.powi(class)).count();
    (class as i64) << POSITION_BITS | (frame.hilbert_key(bounds.centre()) >> (u64::BITS - POSITION_BITS)).cast_signed()
}

/// Keeps byte strings out of memory. Everything is written before anything is read.
pub trait Spool {
    fn write(&mut self, bytes: &[u8]) -> Range<usize>;
    fn read(&mut self, extent: Range<usize>) -> Result<Vec<u8>>;
}

/// A batch in the spool, with the caller's own note of its `contents`.
struct Spooled<Contents> {
    rows: i32,
    contents: Contents,
    /// Its part of the blocks of corners.
    blocks: Range<usize>,
    joins: Range<usize>,
}

/// The batch that is being filled.
#[derive(Default)]
struct OpenBatch {
    class: Option<i64>,
    rows: i32,
    bytes: usize,
    outline: Outline,
}

pub struct Planner<'a, Contents> {
    batch_rows: i32,
    tolerance: f64,
    step: Option<f64>,
    pub spool: &'a mut dyn Spool,
    open: OpenBatch,
    batches: Vec<Spooled<Contents>>,
    blocks: Vec<(Bounds, Range<usize>)>,
}

impl<'a, Contents> Planner<'a, Contents> {
    /// With a `tolerance` of 0 it finds no junctions. `step` is that of [`Finder::new`].
    pub fn new(batch_rows: i32, tolerance: f64, step: Option<f64>, spool: &'a mut dyn Spool) -> Self {
        Self { batch_rows, tolerance, step, spool, open: OpenBatch::default(), batches: Vec::new(), blocks: Vec::new() }
    }

    /// Whether the open batch must be closed before a row at that place, or before the end.
    pub fn is_due(&self, next: Option<i64>) -> bool {
        let OpenBatch { class, rows, bytes, .. } = self.open;
        class.is_some()
            && (class != next.map(|place| place >> POSITION_BITS) || rows >= self.batch_rows || bytes >= BATCH_BYTES)
    }

    /// Counts a row. One that the job does not cover only lends its corners.
    pub fn add_row(&mut self, place: i64, bytes: usize, is_covered: bool) -> Result<()> {
        self.open.class = Some(place >> POSITION_BITS);
        self.open.rows += i32::from(is_covered);
        self.open.bytes += bytes;
        host::admit(4.0 * self.open.bytes as f64, "reading these rows")
    }

    /// Takes the corners and edges of that row, if junctions are wanted.
    pub fn add_shape(&mut self, read: impl FnOnce() -> Result<Shape>) -> Result<()> {
        match self.step {
            _ if self.tolerance == 0.0 => Ok(()),
            Some(_) => self.open.outline.add_with_necks(&read()?, self.tolerance),
            None => self.open.outline.add(&read()?),
        }
    }

    pub fn close_batch(&mut self, contents: Contents) -> Result<()> {
        let entries = self.batches.len() + self.blocks.len();
        host::admit((4 * entries * size_of::<Spooled<Contents>>()) as f64, "listing this many batches")?;
        let (OpenBatch { rows, outline, .. }, first) = (std::mem::take(&mut self.open), self.blocks.len());
        let blocks = outline.corners.blocks(BLOCK_CORNERS);
        self.blocks.extend(blocks.map(|block| (block.bounds(), self.spool.write(&block.to_bytes()))));
        let joins = self.spool.write(&outline.joins);
        self.batches.push(Spooled { rows, contents, blocks: first..self.blocks.len(), joins });
        Ok(())
    }

    /// For each batch that has rows: their number, what `fetch` makes of its contents, and the corners on its edges.
    pub fn finish<T>(
        self,
        fetch: impl Fn(&mut dyn Spool, Contents) -> Result<T>,
    ) -> impl Iterator<Item = Result<(i32, T, Candidates)>> {
        let Self { tolerance, step, spool, batches, blocks, .. } = self;
        let places = BoxIndex::new(0..blocks.len(), |block| blocks[block].0);
        batches.into_iter().filter(|batch| batch.rows > 0).map(move |batch| {
            let mut outline = Outline { corners: Candidates::default(), joins: spool.read(batch.joins)? };
            let mut block = |index: usize| Candidates::from_bytes(&spool.read(blocks[index].1.clone())?);
            for own in batch.blocks.clone() {
                outline.corners.append(&block(own)?);
            }
            let mut finder = Finder::new(outline, tolerance, step)?;
            let near: Vec<usize> = places.walk(|_, _, &area| !finder.reach(area).is_empty()).collect();
            for other in near.into_iter().filter(|other| !batch.blocks.contains(other)) {
                finder.offer(&block(other)?)?;
            }
            Ok((batch.rows, fetch(spool, batch.contents)?, finder.finish()))
        })
    }
}
