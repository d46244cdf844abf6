//! Evaluates a weighted sum of kernels, at a cost that does not grow with their number.
//!
//! `docs/internals/large-nets.md` explains the method.

mod direct;
mod far_field;
mod lattice;
mod leaf;
mod moments;
mod product;
mod rebase;
mod series;
mod sources;
mod tiles;
mod translation;
mod tree;

use super::Kernel;
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use direct::{Terms, sum_all};
use far_field::FarField;
pub(super) use product::Product;
use sources::Sources;
use std::cell::RefCell;
use tree::Tree;

/// Points between checkpoints. Each can take 2 ms, where it needs all of a million terms.
const BATCH: usize = 32;

/// `Σ weights[j] · kernel(|p − centres[j]|)`, as a pure function of its inputs and `p`.
pub struct Sum {
    kernel: Kernel,
    way: Way,
    error_bound: f64,
    fixed_bytes: usize,
}

enum Way {
    Direct(Terms),
    Tree(Box<RefCell<Tree>>),
}

impl Sum {
    /// The result may differ from the direct sum by `tolerance`, in the units of the values.
    /// With a tolerance of 0 it is the direct sum.
    pub fn new(kernel: Kernel, centres: &[Point], weights: &[Point], tolerance: f64) -> Result<Self> {
        let count = centres.len();
        if count != weights.len() || u32::try_from(count).is_err() {
            return Err(Error::data(format!("cannot sum {count} centres with {} weights", weights.len())));
        }
        if let Some(p) = centres.iter().chain(weights).find(|p| !(p.x.is_finite() && p.y.is_finite())) {
            return Err(Error::data(format!("a centre or weight of the warp is {p}, which is not finite")));
        }
        let (work, bytes) = (format!("a smooth warp of {count} controls"), count * Sources::BYTES_PER_CENTRE);
        host::admit(bytes as f64, &work)?;
        if count <= direct_limit(kernel) || tolerance <= 0.0 || tolerance.is_nan() {
            let mut terms = Terms::new(centres.iter().copied());
            terms.weigh(weights.iter().copied());
            let fixed_bytes = count * Terms::BYTES_PER_TERM;
            return Ok(Self { kernel, way: Way::Direct(terms), error_bound: 0.0, fixed_bytes });
        }
        let mut sources = Sources::new(centres);
        let fixed_bytes = sources.split_crowded();
        host::admit((bytes + fixed_bytes) as f64, &work)?;
        sources.weigh(weights);
        let rounding = rounding(kernel, centres, weights);
        let truncation = (tolerance - rounding).max(0.5 * tolerance);
        let error_bound = if rounding <= 0.5 * tolerance { tolerance } else { truncation + rounding };
        let tree = Tree::new(FarField::new(kernel, sources, near_limit(kernel, count), 1.0), truncation);
        Ok(Self { kernel, way: Way::Tree(Box::new(RefCell::new(tree))), error_bound, fixed_bytes })
    }

    pub fn at(&self, p: Point) -> Point {
        let mut points = [p];
        self.at_each(&mut points);
        points[0]
    }

    /// Replaces each point by the sum there, with the same bits as [`Self::at`].
    pub fn at_each(&self, points: &mut [Point]) {
        for batch in points.chunks_mut(BATCH) {
            host::checkpoint();
            match &self.way {
                Way::Direct(terms) => sum_all(self.kernel, terms, batch),
                Way::Tree(tree) => tree.borrow_mut().at_each(batch),
            }
        }
    }

    /// How far the result may be from the direct sum; 0 if it is the direct sum.
    ///
    /// It is the tolerance, unless the weights are so large that rounding matters. It holds up to one extent
    /// outside the centres' box. Further out the rounding of either sum grows with the kernel.
    pub fn error_bound(&self) -> f64 {
        self.error_bound
    }

    /// Bytes held now.
    pub fn memory(&self) -> usize {
        match &self.way {
            Way::Direct(_) => self.fixed_bytes,
            Way::Tree(tree) => self.fixed_bytes + tree.borrow().memory(),
        }
    }
}

/// Up to this many centres the direct sum is about as fast as the tree, and needs no setting up.
fn direct_limit(kernel: Kernel) -> usize {
    match kernel {
        Kernel::Power { .. } => 80,
        Kernel::ThinPlate => 128,
        // The tree also sums the centres near the range directly.
        Kernel::Spherical { .. } => 2048,
        _ => 200,
    }
}

/// The most centres that a leaf sums directly. It balances their cost against that of building the leaves,
/// for a few million points. So it is higher where a term is cheap, and grows as the root of the count.
fn near_limit(kernel: Kernel, count: usize) -> usize {
    let factor = match kernel {
        Kernel::Linear | Kernel::Quadratic | Kernel::Spherical { .. } => 0.45,
        _ => 0.33,
    };
    ((factor * (count as f64).sqrt()) as usize).clamp(48, 400)
}

/// What rounding can do to a sum, direct or not, up to one extent outside the centres' box.
pub(super) fn rounding(kernel: Kernel, centres: &[Point], weights: &[Point]) -> f64 {
    let bounds = Bounds::of(centres.iter().copied());
    let reach_squared = (bounds.size() + Point::new(1.0, 1.0) * bounds.extent()).norm_squared();
    // The thin plate's magnitude has a local maximum at 1/e.
    let largest = kernel.at(reach_squared).abs().max(kernel.at(reach_squared.min(1.0 / std::f64::consts::E)).abs());
    // Each term errs by a few units in the last place, and the errors add up like a random walk. That makes
    // about twice this product at most; the factor leaves a margin.
    16.0 * f64::EPSILON * largest * weights.iter().map(|weight| weight.norm_squared()).sum::<f64>().sqrt()
}
