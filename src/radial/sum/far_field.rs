//! The step from a square to its child, which moves the sources that have become distant into the series.

use super::lattice::Square;
use super::leaf::Leaf;
use super::rebase::{TO_CHILD, TO_POWERS, mirror_of};
use super::series::{BLOCKS, Block, add_product, trim};
use super::sources::Sources;
use super::translation::Translation;
use crate::host;
use crate::radial::Kernel;
use std::collections::BTreeMap;

/// The share of its allowance that a branch may spend. Leaves are the many, so most is left for them.
const BRANCH_SHARE: f64 = 0.1;
/// The share that a leaf may spend on translations. The rest shortens its polynomial.
const LEAF_SHARE: f64 = 0.6;
/// Sources that neither touch a square nor fit its series are split further if they hold more centres than
/// this on average. With fewer, the tree would cost more than it saves.
const UNRESOLVED_CENTRES: usize = 48;

/// A square in which the sum is a series and the terms of some sources of its level.
pub struct Branch {
    square: Square,
    series: Box<[Block]>,
    near: Box<[u32]>,
    /// The error, per axis, that its descendants may still add.
    allowance: f64,
}

impl Branch {
    pub fn memory(&self) -> usize {
        // The factor allows for the spare room in a vector of branches, and for alignment.
        2 * size_of::<Self>() + size_of_val(&*self.series) + size_of_val(&*self.near)
    }
}

pub enum Cell {
    Branch(Branch),
    Leaf(Leaf),
}

/// What builds cells. A cell depends on the terms, its square and the tolerance alone.
pub struct FarField {
    pub kernel: Kernel,
    pub sources: Sources,
    /// A square is split if it and its neighbours hold more centres.
    near_limit: usize,
    /// By table number and offset.
    translations: BTreeMap<(u32, [u64; 2]), Translation>,
    translation_bytes: usize,
    buffers: Box<[[Block; BLOCKS]; 3]>,
}

/// A kernel whose translations, times `factor`, are a part of those of a level.
#[derive(Clone, Copy)]
struct Part {
    table: u32,
    kernel: Kernel,
    half_side: f64,
    factor: f64,
}

impl FarField {
    pub fn new(kernel: Kernel, sources: Sources, near_limit: usize) -> Self {
        let buffers = Box::new([[Block::default(); BLOCKS]; 3]);
        Self { kernel, sources, near_limit, translations: BTreeMap::new(), translation_bytes: 0, buffers }
    }

    /// The start of a descent: a square that touches the origin, and is no smaller than the net's.
    pub fn top(&mut self, square: Square, tolerance: f64) -> Branch {
        let near = Box::new([self.sources.root(square.level)]);
        Branch { square, series: Box::default(), near, allowance: tolerance * std::f64::consts::FRAC_1_SQRT_2 }
    }

    pub fn child(&mut self, parent: &Branch, quadrant: usize) -> Cell {
        host::checkpoint();
        let square = parent.square.child(quadrant);
        let mut near = Vec::with_capacity(9);
        let mut apart = Vec::with_capacity(4 * parent.near.len());
        for &id in &parent.near {
            for id in self.sources.children(id) {
                let source = self.sources.get(id).square;
                let touches = source.x.abs_diff(square.x) <= 1 && source.y.abs_diff(square.y) <= 1;
                if touches { &mut near } else { &mut apart }.push(id);
            }
        }
        let is_crowded = self.centres_in(&near) > self.near_limit;

        let [series, scratch, _] = &mut *self.buffers;
        series.fill(Block::default());
        TO_CHILD.add(mirror_of(quadrant), &parent.series, scratch, series);
        let (mut length, mut allowance, touching) = (parent.series.len(), parent.allowance, near.len());
        let share = if is_crowded { BRANCH_SHARE } else { LEAF_SHARE };
        let (parts, each) = (self.parts(square.level), share * allowance / apart.len() as f64);
        for id in apart {
            match self.translate(id, square, parts, each) {
                Some((written, error)) => (length, allowance) = (length.max(written), allowance - error),
                None => near.push(id),
            }
        }
        let unresolved = &near[touching..];
        let is_rough = self.centres_in(unresolved) > self.near_limit.max(UNRESOLVED_CENTRES * unresolved.len());

        let [series, scratch, powers] = &mut *self.buffers;
        let mut series = &series[..length];
        if square.level > 0 && (is_crowded || is_rough) {
            allowance -= trim(&mut series, BRANCH_SHARE * allowance);
            return Cell::Branch(Branch { square, series: series.into(), near: near.into(), allowance });
        }
        trim(&mut series, allowance);
        let powers = &mut powers[..series.len()];
        powers.fill(Block::default());
        TO_POWERS.add(0, series, scratch, powers);
        let runs = near.iter().map(|&id| self.sources.get(id).run());
        Cell::Leaf(Leaf::new(square, self.sources.lattice.frame(square), powers, &self.sources.terms, runs))
    }

    /// Bytes in translations and in the moments of sparse squares.
    pub fn lazy_memory(&self) -> usize {
        self.translation_bytes + self.sources.sparse_moment_memory()
    }

    /// Frees the moments if more than `budget` is held, and the costlier translations if they take most of it.
    pub fn keep_within(&mut self, budget: usize) {
        if self.lazy_memory() > budget {
            self.sources.forget_sparse_moments();
            if self.translation_bytes > budget / 4 * 3 {
                self.translations.clear();
                self.translation_bytes = 0;
            }
        }
    }

    fn centres_in(&self, sources: &[u32]) -> usize {
        sources.iter().map(|&id| self.sources.get(id).run().len()).sum()
    }

    /// Kernels without a range look the same at every level, which can then share their translations.
    fn parts(&self, level: u32) -> [Option<Part>; 2] {
        let half_side = self.sources.lattice.half_side(level);
        let scaled = |table, kernel, factor| Some(Part { table, kernel, half_side: 1.0, factor });
        let area = half_side * half_side;
        match self.kernel {
            Kernel::Linear | Kernel::Power { .. } | Kernel::Quadratic => {
                [scaled(0, self.kernel, -self.kernel.at(area)), None]
            }
            // (hd)² ln(hd) = h² · d² ln d + h² ln h · d². The second part is exact, so it goes last.
            Kernel::ThinPlate => [scaled(0, self.kernel, area), scaled(1, Kernel::Quadratic, -self.kernel.at(area))],
            kernel => [Some(Part { table: level, kernel, half_side, factor: 1.0 }), None],
        }
    }

    /// Adds a source to the series being built, if that errs by at most `allowance`. Returns the blocks written and the error.
    fn translate(&mut self, id: u32, target: Square, parts: [Option<Part>; 2], allowance: f64) -> Option<(usize, f64)> {
        let (source, strength) = (self.sources.get(id).square, self.sources.get(id).strength);
        let mut offset = [target.x.abs_diff(source.x), target.y.abs_diff(source.y)];
        if let Kernel::Spherical { range } = self.kernel {
            let side = 2.0 * self.sources.lattice.half_side(target.level);
            let distance = |[x, y]: [u64; 2]| side * (x as f64 * x as f64 + y as f64 * y as f64).sqrt();
            if distance(offset.map(|count| count.saturating_sub(1))) >= range {
                // Past the range the kernel is constant, so one translation serves all offsets.
                offset = [u64::MAX; 2];
            } else if distance(offset.map(|count| count + 1)) > range {
                // No polynomial follows the kink at the range.
                return None;
            }
        }
        let mirror = usize::from(target.x < source.x) | usize::from(target.y < source.y) << 1;
        let (mut written, mut error) = (0, 0.0);
        for part in parts.into_iter().flatten() {
            let translation = self.translations.entry((part.table, offset)).or_insert_with(|| {
                let translation = Translation::new(part.kernel, part.half_side, offset);
                self.translation_bytes += translation.memory();
                translation
            });
            let cut = translation.cut(strength * part.factor.abs(), (allowance - error).max(0.0))?;
            let [series, scratch, _] = &mut *self.buffers;
            add_product(cut.tiles, part.factor, mirror, self.sources.moments(id, cut.reads), scratch, series);
            (written, error) = (cut.writes.max(written), error + cut.error);
        }
        Some((written, error))
    }
}
