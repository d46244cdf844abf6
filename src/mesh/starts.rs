//! A grid that gives a triangle near any point, to start a walk from.

use super::NONE;
use crate::geometry::{Bounds, Point};
use crate::host;
use std::cell::Cell;

/// Fewer would shorten the walks less than they would cost in the processor's cache.
const TRIANGLES_PER_CELL: f64 = 2.0;
/// Even a small mesh gets this many cells, which are cheap and mostly lie inside one triangle.
const MIN_CELLS: f64 = 4096.0;
/// A cell with more triangles gets a grid of its own, which keeps walks short in clusters.
const CROWDED: u8 = 48;
const MAX_DEPTH: usize = 6;
/// Marks a cell that holds the number of a finer grid.
const NESTED: u32 = 1 << 31;

pub struct Starts {
    origin: Point,
    cells_per_unit: f64,
    columns: usize,
    /// The last column and row.
    last: Point,
    cells: Vec<Cell<u32>>,
    nested: Vec<Starts>,
}

impl Starts {
    /// For at least one triangle, whose centres lie in `bounds`.
    pub fn new(bounds: Bounds, count: u32, centre: impl Fn(u32) -> Point) -> Self {
        let wanted = (f64::from(count) / TRIANGLES_PER_CELL).max(MIN_CELLS.min(16.0 * f64::from(count)));
        Self::build(bounds, wanted, 0..count, &centre, 0)
    }

    fn build(
        bounds: Bounds,
        wanted: f64,
        triangles: impl Iterator<Item = u32> + Clone,
        centre: &impl Fn(u32) -> Point,
        depth: usize,
    ) -> Self {
        host::checkpoint();
        let size = bounds.size();
        let side = (size.x * size.y / wanted).sqrt().max(bounds.extent() / wanted).max(f64::MIN_POSITIVE);
        let last = Point::new((size.x / side).floor(), (size.y / side).floor());
        let columns = last.x as usize + 1;
        let cells = vec![Cell::new(NONE); columns * (last.y as usize + 1)];
        let mut grid =
            Self { origin: bounds.min, cells_per_unit: 1.0 / side, columns, last, cells, nested: Vec::new() };
        let mut counts = vec![0u8; grid.cells.len()];
        for triangle in triangles.clone() {
            let cell = grid.cell(centre(triangle));
            grid.cells[cell].set(triangle);
            counts[cell] = counts[cell].saturating_add(1);
        }
        grid.fill_gaps();
        if depth < MAX_DEPTH && counts.iter().any(|&count| count > CROWDED) {
            let placed = triangles.map(|triangle| (grid.cell(centre(triangle)), triangle));
            let mut crowded: Vec<(usize, u32)> = placed.filter(|&(cell, _)| counts[cell] > CROWDED).collect();
            crowded.sort_unstable();
            for group in crowded.chunk_by(|a, b| a.0 == b.0) {
                let members: Vec<u32> = group.iter().map(|member| member.1).collect();
                let bounds = Bounds::of(members.iter().map(|&member| centre(member)));
                let wanted = members.len() as f64 / TRIANGLES_PER_CELL;
                grid.cells[group[0].0].set(NESTED | grid.nested.len() as u32);
                grid.nested.push(Self::build(bounds, wanted, members.iter().copied(), centre, depth + 1));
            }
        }
        grid
    }

    /// Floods the empty cells from their filled neighbours, nearest first.
    fn fill_gaps(&self) {
        let beside =
            |cell: usize| [cell.wrapping_sub(1), cell + 1, cell.wrapping_sub(self.columns), cell + self.columns];
        let mut front: Vec<(usize, u32)> = Vec::new();
        for cell in (0..self.cells.len()).filter(|&cell| self.cells[cell].get() == NONE) {
            let mut starts = beside(cell).into_iter().filter_map(|other| self.cells.get(other)).map(Cell::get);
            front.extend(starts.find(|&start| start != NONE).map(|start| (cell, start)));
        }
        front.iter().for_each(|&(cell, start)| self.cells[cell].set(start));
        let mut next = 0;
        while let Some(&(cell, start)) = front.get(next) {
            for other in
                beside(cell).into_iter().filter(|&other| self.cells.get(other).is_some_and(|cell| cell.get() == NONE))
            {
                self.cells[other].set(start);
                front.push((other, start));
            }
            next += 1;
        }
    }

    #[inline]
    fn cell(&self, p: Point) -> usize {
        let scaled = (p - self.origin) * self.cells_per_unit;
        let step = |at: f64, last: f64| (if at < last { at } else { last }) as u32 as usize;
        step(scaled.y, self.last.y) * self.columns + step(scaled.x, self.last.x)
    }

    /// The start for `p`. A caller may put a better one in its place.
    #[inline]
    pub fn near(&self, p: Point) -> &Cell<u32> {
        let mut grid = self;
        loop {
            let entry = &grid.cells[grid.cell(p)];
            if entry.get() & NESTED == 0 {
                return entry;
            }
            grid = &grid.nested[(entry.get() & !NESTED) as usize];
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(self.cells.as_slice()) + self.nested.iter().map(Self::memory).sum::<usize>()
    }
}
