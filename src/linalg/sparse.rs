//! Sparse LDLᵀ factorisation, up-looking, that copes with dependent rows.
//!
//! A = L·D·Lᵀ in approximate minimum degree order, computed a row of L at a time along the elimination tree.

use crate::error::{Error, Result};
use crate::host;
use crate::index::distinct;

/// Row, column and value. The matrix is symmetric, so `(i, j)` and `(j, i)` name the same entry: give one
/// triangle only. Repeats are summed.
pub type Triplet = (u32, u32, f64);

/// A pivot this small against its row's diagonal is rounding error. The ratio is the squared sine of the angle
/// between the row and those before it, and long chains of elimination lose about five of the sixteen digits.
const NEGLIGIBLE_PIVOT: f64 = 1e-10;

const NO_PARENT: u32 = u32::MAX;

/// The factors of a symmetric positive semi-definite matrix, less its dependent rows.
pub struct Ldl {
    /// The row of the matrix at each step of the elimination.
    order: Vec<u32>,
    /// L below its unit diagonal.
    lower: CompressedColumns,
    /// 1 / D, and 0 for a dropped row.
    inverse_pivots: Vec<f64>,
}

/// Column `j` is `starts[j]..ends[j]`, and may have room to grow.
struct CompressedColumns {
    starts: Vec<usize>,
    ends: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl Ldl {
    /// Factors the `size` × `size` matrix, dropping the rows that depend on others.
    pub fn new(size: usize, triplets: &[Triplet]) -> Result<Self> {
        Self::factor(size, triplets, None)
    }

    /// Eliminates the rows in the given order, which lists each once. It spares the search for an
    /// order, the one step that cannot be cancelled.
    pub fn with_order(order: Vec<u32>, triplets: &[Triplet]) -> Result<Self> {
        Self::factor(order.len(), triplets, Some(order))
    }

    fn factor(size: usize, triplets: &[Triplet], order: Option<Vec<u32>>) -> Result<Self> {
        let work = format!("solving {size} equations");
        // The matrix twice over, and the ordering's words: about four for an entry and twelve for a row.
        let matrix_bytes = 56.0 * triplets.len() as f64 + 160.0 * size as f64;
        host::admit(matrix_bytes, &work)?;
        if size >= NO_PARENT as usize || triplets.iter().any(|&(row, column, _)| row.max(column) as usize >= size) {
            return Err(Error::limit(format!("a sparse system of {size} equations cannot hold its entries")));
        }
        if let Some((_, _, value)) = triplets.iter().find(|triplet| !triplet.2.is_finite()) {
            return Err(Error::data(format!("the equations have a coefficient of {value}")));
        }

        let order =
            order.map_or_else(|| minimum_degree_order(&CompressedColumns::upper(size, triplets, |row| row)), Ok)?;
        let mut steps = vec![0; size];
        (0..).zip(&order).for_each(|(step, &row)| steps[row as usize] = step);
        let upper = CompressedColumns::upper(size, triplets, |row| steps[row as usize]);
        let (parents, counts) = elimination_tree(&upper);
        let fill: f64 = counts.iter().map(|&count| count as f64).sum();
        host::admit(12.0 * (fill + triplets.len() as f64) + 80.0 * size as f64, &work)?;

        let mut factor =
            Self { order, lower: CompressedColumns::with_room(&counts), inverse_pivots: Vec::with_capacity(size) };
        factor.eliminate(&upper, &parents);
        Ok(factor)
    }

    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn rank(&self) -> usize {
        self.inverse_pivots.iter().filter(|&&inverse| inverse != 0.0).count()
    }

    /// The rows that were dropped, in rising order.
    pub fn dropped(&self) -> Vec<usize> {
        let steps = self.order.iter().zip(&self.inverse_pivots);
        distinct(steps.filter(|step| *step.1 == 0.0).map(|step| *step.0 as usize))
    }

    /// Solves for `N` right-hand sides at once, given as one array per row. Dropped unknowns are 0.
    ///
    /// # Panics
    /// If there are fewer than [`Self::size`] rows.
    pub fn solve<const N: usize>(&self, sides: &[[f64; N]]) -> Vec<[f64; N]> {
        let mut work: Vec<[f64; N]> = self.order.iter().map(|&row| sides[row as usize]).collect();
        for step in 0..work.len() {
            host::checkpoint();
            let known = work[step];
            for (row, factor) in self.lower.column(step) {
                work[row].iter_mut().zip(known).for_each(|(value, known)| *value -= factor * known);
            }
        }
        let mut solution = vec![[0.0; N]; work.len()];
        for step in (0..work.len()).rev() {
            host::checkpoint();
            let inverse = self.inverse_pivots[step];
            let mut unknown = if inverse == 0.0 { [0.0; N] } else { work[step].map(|value| value * inverse) };
            for (row, factor) in self.lower.column(step) {
                unknown.iter_mut().zip(work[row]).for_each(|(value, known)| *value -= factor * known);
            }
            work[step] = unknown;
            solution[self.order[step] as usize] = unknown;
        }
        solution
    }

    /// Row `step` of L solves a triangular system, whose pattern is the union of paths up the tree.
    fn eliminate(&mut self, upper: &CompressedColumns, parents: &[u32]) {
        let size = parents.len();
        let mut dense = vec![0.0; size];
        let mut visited = vec![usize::MAX; size];
        let mut pattern = Vec::new();
        for step in 0..size {
            host::checkpoint();
            visited[step] = step;
            for (row, value) in upper.column(step) {
                dense[row] = value;
                let path = pattern.len();
                let mut node = row;
                while visited[node] != step {
                    visited[node] = step;
                    pattern.push(node);
                    node = parents[node] as usize;
                }
                // Popping then yields every node before its ancestors.
                pattern[path..].reverse();
            }
            let diagonal = std::mem::take(&mut dense[step]);
            let mut pivot = diagonal;
            while let Some(node) = pattern.pop() {
                let value = std::mem::take(&mut dense[node]);
                if self.inverse_pivots[node] == 0.0 {
                    continue;
                }
                for (row, factor) in self.lower.column(node) {
                    dense[row] -= factor * value;
                }
                let factor = value * self.inverse_pivots[node];
                pivot -= factor * value;
                self.lower.push(node, step as u32, factor);
            }
            let independent = pivot.is_normal() && pivot > NEGLIGIBLE_PIVOT * diagonal.abs();
            self.inverse_pivots.push(if independent { 1.0 / pivot } else { 0.0 });
        }
    }
}

impl CompressedColumns {
    fn with_room(counts: &[usize]) -> Self {
        let mut total = 0;
        let mut starts = Vec::with_capacity(counts.len());
        for count in counts {
            starts.push(total);
            total += count;
        }
        Self { ends: starts.clone(), starts, rows: vec![0; total], values: vec![0.0; total] }
    }

    /// The upper triangle after renumbering, with each column sorted and its repeats summed in the order given.
    fn upper(size: usize, triplets: &[Triplet], renumber: impl Fn(u32) -> u32) -> Self {
        let place = |&(row, column, value): &Triplet| {
            host::checkpoint();
            let (row, column) = (renumber(row), renumber(column));
            (row.min(column), row.max(column) as usize, value)
        };
        let mut counts = vec![0; size];
        triplets.iter().map(place).for_each(|(_, column, _)| counts[column] += 1);
        let mut matrix = Self::with_room(&counts);
        triplets.iter().map(place).for_each(|(row, column, value)| matrix.push(column, row, value));

        let mut entries = Vec::new();
        for column in 0..size {
            host::checkpoint();
            entries.clear();
            entries.extend(matrix.column(column));
            entries.sort_by_key(|entry| entry.0);
            matrix.ends[column] = matrix.starts[column];
            for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
                matrix.push(column, repeats[0].0 as u32, repeats.iter().map(|entry| entry.1).sum());
            }
        }
        matrix
    }

    fn push(&mut self, column: usize, row: u32, value: f64) {
        let end = &mut self.ends[column];
        (self.rows[*end], self.values[*end]) = (row, value);
        *end += 1;
    }

    #[inline]
    fn column(&self, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.starts[column]..self.ends[column];
        self.rows[range.clone()].iter().zip(&self.values[range]).map(|(&row, &value)| (row as usize, value))
    }
}

/// The row to eliminate at each step.
fn minimum_degree_order(upper: &CompressedColumns) -> Result<Vec<u32>> {
    let size = upper.starts.len();
    let mut starts = vec![0];
    let mut rows = Vec::new();
    for column in 0..size {
        // The ordering wants every diagonal entry, even of an empty row.
        rows.extend(upper.column(column).map(|entry| entry.0).filter(|&row| row != column));
        rows.push(column);
        starts.push(rows.len());
    }
    host::checkpoint();
    let (order, ..) = amd::order(size, &starts, &rows, &amd::Control::default())
        .map_err(|status| Error::limit(format!("cannot order {size} equations: {status:?}")))?;
    Ok(order.into_iter().map(|row| row as u32).collect())
}

/// Each step's parent in the tree, and the number of entries in its column of L.
fn elimination_tree(upper: &CompressedColumns) -> (Vec<u32>, Vec<usize>) {
    let size = upper.starts.len();
    let mut parents = vec![NO_PARENT; size];
    let mut counts = vec![0; size];
    let mut visited = vec![usize::MAX; size];
    for step in 0..size {
        host::checkpoint();
        visited[step] = step;
        for (mut node, _) in upper.column(step) {
            while visited[node] != step {
                visited[node] = step;
                counts[node] += 1;
                if parents[node] == NO_PARENT {
                    parents[node] = step as u32;
                }
                node = parents[node] as usize;
            }
        }
    }
    (parents, counts)
}
