//! A grid that gives a triangle near any point, to start a walk from.

use super::NONE;
use crate::geometry::{Bounds, Point};
use crate::host;

/// Fewer would not shorten the walk, and the grid would fall out of the processor's cache.
const TRIANGLES_PER_CELL: f64 = 3.0;
/// A cell with more triangles gets a grid of its own, which keeps walks short in clusters.
const CROWDED: u32 = 48;
const MAX_DEPTH: usize = 6;
/// Marks a cell that holds the number of a finer grid.
const NESTED: u32 = 1 << 31;

pub struct Starts {
    origin: Point,
    cells_per_unit: f64,
    columns: usize,
    rows: usize,
    cells: Vec<u32>,
    nested: Vec<Starts>,
}

impl Starts {
    /// `centres` has at least one triangle's number and centre.
    pub fn new(centres: &[(u32, Point)]) -> Self {
        Self::at_depth(centres, 0)
    }

    fn at_depth(centres: &[(u32, Point)], depth: usize) -> Self {
        host::checkpoint();
        let bounds = Bounds::of(centres.iter().map(|centre| centre.1));
        let (size, wanted) = (bounds.size(), centres.len() as f64 / TRIANGLES_PER_CELL);
        let side = (size.x * size.y / wanted).sqrt().max(bounds.extent() / wanted).max(f64::MIN_POSITIVE);
        let (columns, rows) = ((size.x / side) as usize + 1, (size.y / side) as usize + 1);
        let cells = vec![NONE; columns * rows];
        let mut grid =
            Self { origin: bounds.min, cells_per_unit: 1.0 / side, columns, rows, cells, nested: Vec::new() };
        let mut counts = vec![0u32; grid.cells.len()];
        for &(triangle, centre) in centres {
            let cell = grid.cell(centre);
            grid.cells[cell] = triangle;
            counts[cell] += 1;
        }
        grid.fill_gaps();
        if depth < MAX_DEPTH {
            let mut crowded: Vec<(u32, Point)> =
                centres.iter().copied().filter(|centre| counts[grid.cell(centre.1)] > CROWDED).collect();
            crowded.sort_by_cached_key(|centre| grid.cell(centre.1));
            let groups: Vec<_> = crowded.chunk_by(|a, b| grid.cell(a.1) == grid.cell(b.1)).collect();
            for group in groups {
                let cell = grid.cell(group[0].1);
                grid.cells[cell] = NESTED | grid.nested.len() as u32;
                grid.nested.push(Self::at_depth(group, depth + 1));
            }
        }
        grid
    }

    /// Floods the empty cells from their filled neighbours.
    fn fill_gaps(&mut self) {
        let mut queue: std::collections::VecDeque<usize> =
            (0..self.cells.len()).filter(|&cell| self.cells[cell] != NONE).collect();
        while let Some(cell) = queue.pop_front() {
            let column = cell % self.columns;
            let left = (column > 0).then(|| cell - 1);
            let right = (column + 1 < self.columns).then_some(cell + 1);
            for beside in [left, right, cell.checked_sub(self.columns), Some(cell + self.columns)].into_iter().flatten()
            {
                if self.cells.get(beside) == Some(&NONE) {
                    self.cells[beside] = self.cells[cell];
                    queue.push_back(beside);
                }
            }
        }
    }

    #[inline]
    fn cell(&self, p: Point) -> usize {
        let scaled = (p - self.origin) * self.cells_per_unit;
        (scaled.y as u32 as usize).min(self.rows - 1) * self.columns + (scaled.x as u32 as usize).min(self.columns - 1)
    }

    #[inline]
    pub fn near(&self, p: Point) -> u32 {
        let mut grid = self;
        loop {
            let entry = grid.cells[grid.cell(p)];
            if entry & NESTED == 0 {
                return entry;
            }
            grid = &grid.nested[(entry & !NESTED) as usize];
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(self.cells.as_slice()) + self.nested.iter().map(Self::memory).sum::<usize>()
    }
}
