//! Sparse LDLᵀ factorisation, supernodal and right-looking, that copes with dependent rows.
//!
//! Neighbouring columns of L that have the same rows are stored as one dense panel. Each panel is factored in place,
//! and its outer product is taken from the panels above it in the elimination tree.

use super::cholesky::{Column, add_multiple, products};
use super::ordering::{Graph, minimum_degree};
use crate::error::{Error, Result};
use crate::host::{self, Budget};
use crate::index::distinct;
use crate::simd::{LANES, vectorised};

/// Row, column and value. The matrix is symmetric, so `(i, j)` and `(j, i)` name the same entry: give one
/// triangle only. Repeats are summed.
pub type Triplet = (u32, u32, f64);

/// A pivot this small against its row's diagonal is rounding error. The ratio is the squared sine of the angle
/// between the row and those before it, and long chains of elimination lose about five of the sixteen digits.
pub const NEGLIGIBLE_PIVOT: f64 = 1e-10;

/// Wider panels would spend more in their own scalar elimination than they save in scattering.
const MAX_WIDTH: usize = 48;

const NO_PARENT: u32 = u32::MAX;

/// A symmetric positive semi-definite matrix, which becomes its factors, and may then become part of its inverse.
pub struct Ldl {
    /// The row of the matrix at each step of the elimination, and the step of each row.
    order: Vec<u32>,
    steps: Vec<u32>,
    panels: Vec<Panel>,
    /// Of each step.
    panel_of: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<f64>,
    /// 1 / D, and 0 for a dropped row.
    inverse_pivots: Vec<f64>,
}

/// The columns `first..first + width` of L. Its rows are those columns, and then the ones below.
#[derive(Clone, Copy)]
struct Panel {
    first: usize,
    width: usize,
    height: usize,
    /// Where its rows start, and its values, column by column.
    rows: usize,
    values: usize,
}

impl Ldl {
    /// Factors the `size` × `size` matrix, dropping the rows that depend on others.
    pub fn new(size: usize, triplets: &[Triplet]) -> Result<Self> {
        Self::of_triplets(size, triplets, None)
    }

    /// Eliminates the rows in the given order, which lists each once. It spares the search for an
    /// order, the one step that cannot be cancelled.
    pub fn with_order(order: Vec<u32>, triplets: &[Triplet]) -> Result<Self> {
        Self::of_triplets(order.len(), triplets, Some(order))
    }

    fn of_triplets(size: usize, triplets: &[Triplet], order: Option<Vec<u32>>) -> Result<Self> {
        let mut budget = Budget::new(format!("solving {size} equations"));
        budget.add(triplets.len(), size_of::<Triplet>())?;
        if size >= NO_PARENT as usize || triplets.iter().any(|&(row, column, _)| row.max(column) as usize >= size) {
            return Err(Error::limit(format!("a sparse system of {size} equations cannot hold its entries")));
        }
        if let Some((_, _, value)) = triplets.iter().find(|triplet| !triplet.2.is_finite()) {
            return Err(Error::data(format!("the equations have a coefficient of {value}")));
        }
        let graph = Graph::new(size, || triplets.iter().map(|&(row, column, _)| [row, column]), &mut budget)?;
        let order = order.map_or_else(|| minimum_degree(&graph, &mut budget), Ok)?;
        let mut matrix = Self::zeros(&graph, &order, 1, &mut budget)?;
        for &(row, column, value) in triplets {
            host::checkpoint();
            matrix.add(row as usize, column as usize, value);
        }
        matrix.factor(NEGLIGIBLE_PIVOT);
        Ok(matrix)
    }

    /// A matrix of zeros, with room for its factor. Vertex v of the graph stands for `block` rows from `block · v` on,
    /// and entries may be added within a vertex and between neighbours.
    pub fn zeros(graph: &Graph, order: &[u32], block: usize, budget: &mut Budget) -> Result<Self> {
        const BYTES_PER_ROW: usize = 100;
        budget.check(block * order.len(), BYTES_PER_ROW)?;
        let mut steps = vec![0; order.len()];
        (0..).zip(order).for_each(|(step, &vertex)| steps[vertex as usize] = step);
        let earlier = |step: usize| {
            let neighbours = graph.neighbours(order[step] as usize).iter();
            neighbours.map(|&other| steps[other as usize] as usize).filter(move |&other| other < step)
        };
        let (parents, counts) = elimination_tree(order.len(), earlier);
        let (mut panels, mut panel_of) = (Vec::<Panel>::new(), Vec::with_capacity(block * order.len()));
        for step in 0..order.len() {
            let continues = step > 0 && parents[step - 1] == step as u32 && counts[step - 1] == counts[step] + 1;
            match panels.last_mut() {
                Some(last) if continues && last.width < MAX_WIDTH => last.width += block,
                last => {
                    let (rows, values) =
                        last.map_or((0, 0), |last| (last.rows + last.height, last.values + last.height * last.width));
                    let height = block * (counts[step] + 1);
                    panels.push(Panel { first: block * step, width: block, height, rows, values });
                }
            }
            panel_of.extend(std::iter::repeat_n(panels.len() as u32 - 1, block));
        }
        let (row_count, value_count) =
            panels.last().map_or((0, 0), |last| (last.rows + last.height, last.values + last.height * last.width));
        budget.check(8 * value_count + 4 * row_count + BYTES_PER_ROW * panel_of.len(), 1)?;

        // A row has entries in the panels on the paths up the tree from its own entries.
        let (mut rows, mut ends) = (vec![0; row_count], panels.iter().map(|panel| panel.rows).collect::<Vec<_>>());
        let mut visited = vec![usize::MAX; panels.len()];
        for step in 0..order.len() {
            host::checkpoint();
            for mut node in [step].into_iter().chain(earlier(step)) {
                while visited[panel_of[block * node] as usize] != step {
                    let own = panel_of[block * node] as usize;
                    visited[own] = step;
                    (0..block).for_each(|within| rows[ends[own] + within] = (block * step + within) as u32);
                    ends[own] += block;
                    if node != step {
                        node = parents[(panels[own].first + panels[own].width) / block - 1] as usize;
                    }
                }
            }
        }
        let widened = |list: &[u32]| list.iter().flat_map(|&v| v * block as u32..(v + 1) * block as u32).collect();
        let (inverse_pivots, values) = (vec![0.0; panel_of.len()], vec![0.0; value_count]);
        Ok(Self { order: widened(order), steps: widened(&steps), panels, panel_of, rows, values, inverse_pivots })
    }

    /// Makes it a matrix of zeros again.
    pub fn clear(&mut self) {
        for values in self.values.chunks_mut(1 << 20) {
            host::checkpoint();
            values.fill(0.0);
        }
    }

    #[inline]
    fn position(&self, row: usize, column: usize) -> usize {
        let (a, b) = (self.steps[row], self.steps[column]);
        let (panel, column) = self.column(a.min(b) as usize);
        column + self.rows[panel.rows..][..panel.height].partition_point(|&other| other < a.max(b))
    }

    /// A step's panel, and where its values start.
    #[inline]
    fn column(&self, step: usize) -> (Panel, usize) {
        let panel = self.panels[self.panel_of[step] as usize];
        (panel, panel.values + (step - panel.first) * panel.height)
    }

    /// Adds to an entry and its mirror image, before [`Self::factor`].
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        let position = self.position(row, column);
        self.values[position] += value;
    }

    /// After [`Self::invert`]: the inverse, at any place where an entry could be added.
    #[inline]
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        self.values[self.position(row, column)]
    }

    /// Drops each row whose pivot is no more than the share `negligible` of its diagonal.
    pub fn factor(&mut self, negligible: f64) {
        for step in 0..self.size() {
            let (panel, column) = self.column(step);
            self.inverse_pivots[step] = self.values[column + step - panel.first].abs();
        }
        let mut scratch = PanelScratch::default();
        for panel in 0..self.panels.len() {
            host::checkpoint();
            let Panel { first, width, height, values, .. } = self.panels[panel];
            let values = &mut self.values[values..][..width * height];
            factor_panel(values, height, &mut self.inverse_pivots[first..first + width], negligible);
            self.update_ancestors(self.panels[panel], &mut scratch);
        }
    }

    /// Takes L·D·Lᵀ of a panel's lower rows from the rest of the matrix.
    fn update_ancestors(&mut self, panel: Panel, scratch: &mut PanelScratch) {
        let Panel { width, height, .. } = panel;
        let (below, strips) = (height - width, (height - width).div_ceil(LANES));
        let PanelScratch { packed, scaled, lines, places } = scratch;
        packed.clear();
        packed.resize(strips * width, [0.0; LANES]);
        for (k, column) in self.values[panel.values..][..width * height].chunks(height).enumerate() {
            for (strip, part) in column[width..].chunks(LANES).enumerate() {
                packed[strip * width + k].iter_mut().zip(part).for_each(|(lane, &value)| *lane = value);
            }
        }
        lines.resize(LANES * strips, [0.0; LANES]);
        for strip in 0..strips {
            host::checkpoint();
            let pivot = |k: usize| self.values[panel.values + k * height + k];
            scaled.clear();
            scaled.extend((0..width).map(|k| packed[strip * width + k].map(|value| value * pivot(k))));
            for lower in strip..strips {
                let tile = products(&packed[lower * width..][..width], scaled);
                (0..LANES).for_each(|lane| lines[lane * strips + lower] = tile[lane]);
            }
            for j in strip * LANES..below.min((strip + 1) * LANES) {
                let start = self.find_places(panel, j, places);
                let line = &lines[j % LANES * strips..].as_flattened()[j..below];
                let target = &mut self.values[start..];
                places[j..].iter().zip(line).for_each(|(&place, value)| target[place as usize] -= value);
            }
        }
    }

    /// Where the column of the panel's lower row `j` starts. `places[j..]` then say where the rows from `j` on lie in
    /// it. Call it for each `j` in turn.
    #[inline]
    fn find_places(&self, panel: Panel, j: usize, places: &mut Vec<u32>) -> usize {
        let below = &self.rows[panel.rows + panel.width..panel.rows + panel.height];
        let (target, start) = self.column(below[j] as usize);
        if j == 0 || (below[j - 1] as usize) < target.first {
            places.resize(below.len(), 0);
            let (rows, mut place) = (&self.rows[target.rows..][..target.height], below[j] as usize - target.first);
            for (found, &row) in places[j..].iter_mut().zip(&below[j..]) {
                if rows[place] != row {
                    place += rows[place..].partition_point(|&other| other < row);
                }
                (*found, place) = (place as u32, place + 1);
            }
        }
        start
    }

    /// Replaces the factors by the inverse, wherever they have entries: Takahashi's recurrence. Dropped rows get 0.
    pub fn invert(&mut self) {
        let (mut scratch, mut old) = (PanelScratch::default(), Vec::new());
        for panel in (0..self.panels.len()).rev() {
            let panel @ Panel { width, height, .. } = self.panels[panel];
            self.multiply_by_ancestors(panel, &mut scratch);
            let (values, padded) = (&mut self.values[panel.values..][..width * height], scratch.scaled.len());
            for k in (0..width).rev() {
                let (own, later) = values[k * height..].split_at_mut(height);
                old.clear();
                old.extend_from_slice(own);
                let sums = &scratch.lines[k / LANES * padded..];
                own[width..].iter_mut().zip(sums).for_each(|(value, sum)| *value = -sum[k % LANES]);
                own[k..width].fill(0.0);
                for (column, j) in later.chunks(height).zip(k + 1..) {
                    own[j] -= dot(&column[j..], &old[j..]);
                    own[j + 1..].iter_mut().zip(&column[j + 1..]).for_each(|(value, known)| *value -= known * old[j]);
                }
                own[k] = self.inverse_pivots[panel.first + k] - dot(&own[k + 1..], &old[k + 1..]);
            }
        }
    }

    /// Leaves in `lines` the inverse among a panel's lower rows times those rows of L: for each [`LANES`] of its
    /// columns, as many rows as `scaled` is long.
    fn multiply_by_ancestors(&self, panel: Panel, scratch: &mut PanelScratch) {
        let Panel { width, height, .. } = panel;
        let (below, padded) = (height - width, (height - width).next_multiple_of(LANES));
        let PanelScratch { packed, scaled: gathered, lines, places } = scratch;
        for (list, length) in [(&mut *packed, width.div_ceil(LANES)), (lines, width.div_ceil(LANES)), (gathered, 1)] {
            list.clear();
            list.resize(length * padded, [0.0; LANES]);
        }
        for (k, column) in self.values[panel.values..][..width * height].chunks(height).enumerate() {
            let rows = &mut packed[k / LANES * padded..];
            rows.iter_mut().zip(&column[width..]).for_each(|(row, &value)| row[k % LANES] = value);
        }
        for first in (0..below).step_by(LANES) {
            host::checkpoint();
            gathered[first..first + LANES].fill([0.0; LANES]);
            for j in first..below.min(first + LANES) {
                let source = &self.values[self.find_places(panel, j, places)..];
                let rows = gathered[j..].iter_mut().zip(&places[j..]);
                rows.for_each(|(row, &place)| row[j % LANES] = source[place as usize]);
                // The triangle is used twice, once mirrored.
                gathered[j][j % LANES] *= 0.5;
            }
            for (factors, sums) in packed.chunks(padded).zip(lines.chunks_mut(padded)) {
                let tile = products(&factors[first..], &gathered[first..]);
                sums[first..].iter_mut().zip(&tile).for_each(|(sum, part)| add_multiple(sum, part, 1.0));
                add_combinations(&mut sums[first..], &gathered[first..], &factors[first..first + LANES]);
            }
        }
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
        let below = |step: usize| {
            let (panel, column) = self.column(step);
            let (from, to) = (step - panel.first + 1, panel.height);
            self.rows[panel.rows..][from..to].iter().map(|&row| row as usize).zip(&self.values[column..][from..to])
        };
        let mut work: Vec<[f64; N]> = self.order.iter().map(|&row| sides[row as usize]).collect();
        for step in 0..work.len() {
            host::checkpoint();
            let known = work[step];
            for (row, factor) in below(step) {
                work[row].iter_mut().zip(known).for_each(|(value, known)| *value -= factor * known);
            }
        }
        let mut solution = vec![[0.0; N]; work.len()];
        for step in (0..work.len()).rev() {
            host::checkpoint();
            let inverse = self.inverse_pivots[step];
            let mut unknown = if inverse == 0.0 { [0.0; N] } else { work[step].map(|value| value * inverse) };
            for (row, factor) in below(step) {
                unknown.iter_mut().zip(work[row]).for_each(|(value, known)| *value -= factor * known);
            }
            work[step] = unknown;
            solution[self.order[step] as usize] = unknown;
        }
        solution
    }
}

/// Buffers that serve panel after panel.
#[derive(Default)]
struct PanelScratch {
    packed: Vec<Column>,
    scaled: Vec<Column>,
    lines: Vec<Column>,
    places: Vec<u32>,
}

vectorised! {
    /// Leaves D on the diagonal and L below it. `pivots` come as the matrix's diagonal, and go as 1 / D.
    fn factor_panel<L>(values: &mut [f64], height: usize, pivots: &mut [f64], negligible: f64) {
        for (k, inverse) in pivots.iter_mut().enumerate() {
            let (done, own) = values.split_at_mut(k * height);
            let own = &mut own[k..height];
            for (j, column) in done.chunks(height).enumerate() {
                let factor = column[k] * column[j];
                for (value, known) in own.iter_mut().zip(&column[k..]) {
                    *value -= factor * known;
                }
            }
            if own[0].is_normal() && own[0] > negligible * *inverse {
                *inverse = 1.0 / own[0];
                for value in &mut own[1..] {
                    *value *= *inverse;
                }
            } else {
                *inverse = 0.0;
                own.fill(0.0);
            }
        }
    }
}

vectorised! {
    /// Adds to each sum the `columns` times its own factors.
    fn add_combinations<L>(sums: &mut [Column], factors: &[Column], columns: &[Column]) {
        let columns = &columns[..LANES];
        for (sum, factors) in sums.iter_mut().zip(factors) {
            let mut total = L::from_array(sum);
            for lane in 0..LANES {
                total = total + L::from_array(&columns[lane]) * L::splat(factors[lane]);
            }
            *sum = total.to_array();
        }
    }
}

/// In four sums, which do not wait for each other.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let sums = a.iter().zip(b).fold([0.0; 4], |sums, (a, b)| std::array::from_fn(|at| sums[at] + a[at] * b[at]));
    a_rest.iter().zip(b_rest).fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, (a, b)| sum + a * b)
}

/// Each step's parent in the tree, and the number of entries in its column of L.
fn elimination_tree<I: Iterator<Item = usize>>(size: usize, earlier: impl Fn(usize) -> I) -> (Vec<u32>, Vec<usize>) {
    let (mut parents, mut counts, mut visited) = (vec![NO_PARENT; size], vec![0; size], vec![usize::MAX; size]);
    for step in 0..size {
        host::checkpoint();
        visited[step] = step;
        for mut node in earlier(step) {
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
