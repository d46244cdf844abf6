//! The sum at the centres themselves, for one set of weights after another.

use super::BATCH;
use super::far_field::{Branch, Cell, FarField};
use super::lattice::{NET_LEVEL, Square};
use super::leaf::{Leaf, evaluate};
use super::sources::Sources;
use crate::geometry::Point;
use crate::host;
use crate::radial::Kernel;

/// The most memory for translations and the moments of sparse squares.
fn lazy_budget() -> usize {
    (host::max_memory() / 8).min(128 << 20)
}

/// The bound on what a translation leaves out is some hundred times its actual error, but that on
/// shortening a series is nearly met. With this share the actual errors are alike.
const TRIM_SHARE: f64 = 0.01;

/// Multiplies by the kernel matrix. Each cell is built, used for its centres and dropped.
pub struct Product {
    far_field: FarField,
    crowded_bytes: usize,
}

impl Product {
    /// With about one square of the tree for every two centres.
    pub const BYTES_PER_CENTRE: usize = Sources::BYTES_PER_CENTRE + 40;

    /// There must be from 1 to 2³² − 1 centres, all finite.
    pub fn new(kernel: Kernel, centres: &[Point]) -> Self {
        // Higher than for a `Sum`, whose leaves serve many more points each.
        let near_limit = match kernel {
            Kernel::Linear | Kernel::Quadratic | Kernel::Spherical { .. } => 400,
            _ => 256,
        };
        let mut sources = Sources::new(centres);
        let crowded_bytes = sources.split_crowded();
        Self { far_field: FarField::new(kernel, sources, near_limit, TRIM_SHARE), crowded_bytes }
    }

    /// The most that [`Self::multiply`] allocates.
    pub fn working_memory(&self) -> usize {
        self.crowded_bytes + lazy_budget()
    }

    /// Sets each of `sums` to within `tolerance`, rounding aside.
    pub fn multiply(&mut self, weights: &[Point], tolerance: f64, sums: &mut [Point]) {
        self.far_field.sources.weigh(weights);
        let top = self.far_field.top(Square { level: NET_LEVEL, x: 0, y: 0 }, tolerance);
        let root = self.far_field.sources.root(NET_LEVEL);
        self.descend(&top, root, sums);
    }

    /// `source` is in the square of `branch`.
    fn descend(&mut self, branch: &Branch, source: u32, sums: &mut [Point]) {
        self.far_field.keep_within(lazy_budget());
        let children = self.far_field.sources.children(source);
        let mut by_quadrant = [None; 4];
        children.for_each(|child| by_quadrant[self.far_field.sources.get(child).square.quadrant()] = Some(child));
        let cells = self.far_field.children(branch, by_quadrant.map(|child| child.is_some()));
        for (child, cell) in by_quadrant.into_iter().flatten().zip(cells.into_iter().flatten()) {
            match cell {
                Cell::Branch(branch) => self.descend(&branch, child, sums),
                Cell::Leaf(leaf) => self.evaluate(&leaf, child, sums),
            }
        }
    }

    fn evaluate(&self, leaf: &Leaf, source: u32, sums: &mut [Point]) {
        let sources = &self.far_field.sources;
        let run = sources.get(source).run();
        for (start, indexes) in run.clone().step_by(BATCH).zip(sources.order[run].chunks(BATCH)) {
            host::checkpoint();
            let points = &mut [Point::ZERO; BATCH][..indexes.len()];
            points.iter_mut().zip(start..).for_each(|(point, term)| *point = sources.terms.centre(term));
            evaluate(leaf, self.far_field.kernel, &sources.terms, points);
            indexes.iter().zip(points).for_each(|(&index, &mut sum)| sums[index as usize] = sum);
        }
    }
}
