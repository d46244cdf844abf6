//! The downward pass of a Chebyshev fast multipole method (Fong and Darve's black-box method): the step from a
//! square to its children, which moves the sources that have become distant into the local expansion.
//! Its shares are empirical. They bear on speed, and the error bound holds under any.

use super::lattice::Square;
use super::leaf::Leaf;
use super::rebase::{TO_CHILD, TO_POWERS};
use super::series::{BLOCKS, Block, trim};
use super::sources::Sources;
use super::tiles::{Scratch, add_products};
use super::translation::Translation;
use crate::host;
use crate::radial::Kernel;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The least and the most of its allowance that a branch may spend. In between the share falls with the
/// number of centres near it, so that the levels with many cells get the most.
const BRANCH_SHARES: (f64, f64) = (0.005, 0.25);
/// The share that a leaf may spend on translations. The rest shortens its polynomial.
const LEAF_SHARE: f64 = 0.7;
/// Sources that neither touch a square nor fit its series are split further if they hold more centres than
/// this on average. With fewer, the tree would cost more than it saves.
const UNRESOLVED_CENTRES: usize = 48;

/// A square in which the sum is a series and the terms of some sources of its level.
pub struct Branch {
    square: Square,
    series: Box<[Block]>,
    near: Box<[u32]>,
    /// The error that its descendants may still add.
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
    /// The share of what it may that a series is shortened by.
    trim_share: f64,
    /// By table number and offset.
    translations: BTreeMap<(u32, [u64; 2]), Rc<Translation>>,
    translation_bytes: usize,
    /// By quadrant, for the children being built.
    series: Box<[[Block; BLOCKS]; 4]>,
    powers: Box<[Block; BLOCKS]>,
    scratch: Box<Scratch>,
}

/// That of a child which is being built.
#[derive(Default)]
struct LocalExpansion {
    /// The sources that touch it, then those that its series could not take in.
    near: Vec<u32>,
    touching: usize,
    is_crowded: bool,
    /// Of its allowance, what it may spend on translations.
    share: f64,
    /// Of its series, in blocks.
    length: usize,
    allowance: f64,
    /// The error that one translation may add.
    translation_tolerance: f64,
}

/// An entry of the interaction list: a source that is apart from the child in `quadrant`. Those at one offset are mirror images, and are translated together.
#[derive(Clone, Copy)]
struct Interaction {
    offset: [u64; 2],
    quadrant: u8,
    mirror: u8,
    id: u32,
}

/// A kernel whose translations, times `factor`, are a part of those of a level.
#[derive(Clone, Copy)]
struct KernelTerm {
    table: u32,
    kernel: Kernel,
    half_side: f64,
    factor: f64,
}

impl FarField {
    pub fn new(kernel: Kernel, sources: Sources, near_limit: usize, trim_share: f64) -> Self {
        Self {
            kernel,
            sources,
            near_limit,
            trim_share,
            translations: BTreeMap::new(),
            translation_bytes: 0,
            series: Box::new([[Block::default(); BLOCKS]; 4]),
            powers: Box::new([Block::default(); BLOCKS]),
            scratch: Scratch::new(),
        }
    }

    /// The start of a descent: a square that touches the origin, and is no smaller than the net's.
    pub fn top(&mut self, square: Square, tolerance: f64) -> Branch {
        let near = Box::new([self.sources.root(square.level)]);
        Branch { square, series: Box::default(), near, allowance: tolerance }
    }

    /// Builds the children in the `wanted` quadrants. Together they cost less, as they use the same translations.
    pub fn children(&mut self, parent: &Branch, wanted: [bool; 4]) -> [Option<Cell>; 4] {
        let mut apart = Vec::with_capacity(16 * parent.near.len());
        let mut expansions: [LocalExpansion; 4] = Default::default();
        for quadrant in (0..4).filter(|&quadrant| wanted[quadrant]) {
            expansions[quadrant] = self.local_to_local(parent, quadrant, &mut apart);
        }
        apart.sort_unstable_by_key(|source| (source.offset, source.quadrant));
        let groups = apart.chunk_by(|a, b| a.offset == b.offset && a.quadrant == b.quadrant);
        let mut counts = [0.0; 4];
        groups.clone().for_each(|group| counts[usize::from(group[0].quadrant)] += 1.0);
        for (expansion, count) in expansions.iter_mut().zip(counts) {
            expansion.translation_tolerance = expansion.allowance * expansion.share / count;
        }
        let level = parent.square.level - 1;
        let parts = self.parts(level);
        for group in groups {
            host::checkpoint();
            let expansion = &mut expansions[usize::from(group[0].quadrant)];
            match self.translate(group, level, parts, expansion.translation_tolerance) {
                Some((written, error)) => {
                    (expansion.length, expansion.allowance) =
                        (expansion.length.max(written), expansion.allowance - error)
                }
                None => expansion.near.extend(group.iter().map(|source| source.id)),
            }
        }
        std::array::from_fn(|quadrant| {
            wanted[quadrant]
                .then(|| self.finish(parent.square.child(quadrant), std::mem::take(&mut expansions[quadrant])))
        })
    }

    /// Starts a child with its parent's series, and sorts the sources into near and apart.
    fn local_to_local(&mut self, parent: &Branch, quadrant: usize, apart: &mut Vec<Interaction>) -> LocalExpansion {
        let square = parent.square.child(quadrant);
        let mut near = Vec::with_capacity(9);
        for &id in &parent.near {
            for id in self.sources.children(id) {
                let source = self.sources.get(id).square;
                let offset = [source.x.abs_diff(square.x), source.y.abs_diff(square.y)];
                if offset[0].max(offset[1]) <= 1 {
                    near.push(id);
                } else {
                    let mirror = u8::from(square.x < source.x) | u8::from(square.y < source.y) << 1;
                    apart.push(Interaction { offset, quadrant: quadrant as u8, mirror, id });
                }
            }
        }
        let mut inputs = [&[][..]; 4];
        inputs[quadrant] = &parent.series;
        self.series[quadrant].fill(Block::default());
        TO_CHILD.add(inputs, &mut self.scratch, &mut self.series[quadrant]);
        let crowding = self.centres_in(&near) as f64 / self.near_limit as f64;
        let (is_crowded, touching) = (crowding > 1.0, near.len());
        let share = if is_crowded { (0.5 / crowding).clamp(BRANCH_SHARES.0, BRANCH_SHARES.1) } else { LEAF_SHARE };
        LocalExpansion {
            near,
            touching,
            is_crowded,
            share,
            length: parent.series.len(),
            allowance: parent.allowance,
            translation_tolerance: 0.0,
        }
    }

    fn finish(&mut self, square: Square, expansion: LocalExpansion) -> Cell {
        let LocalExpansion { near, mut allowance, .. } = expansion;
        let unresolved = &near[expansion.touching..];
        let is_unresolved = self.centres_in(unresolved) > self.near_limit.max(UNRESOLVED_CENTRES * unresolved.len());
        let mut series = &self.series[square.quadrant()][..expansion.length];
        if square.level > 0 && (expansion.is_crowded || is_unresolved) {
            allowance -= trim(&mut series, self.trim_share * 0.25 * expansion.share * allowance);
            return Cell::Branch(Branch { square, series: series.into(), near: near.into(), allowance });
        }
        trim(&mut series, self.trim_share * allowance);
        let powers = &mut self.powers[..series.len()];
        powers.fill(Block::default());
        TO_POWERS.add([&[], &[], &[], series], &mut self.scratch, powers);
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
    fn parts(&self, level: u32) -> [Option<KernelTerm>; 2] {
        let half_side = self.sources.lattice.half_side(level);
        let scaled = |table, kernel, factor| Some(KernelTerm { table, kernel, half_side: 1.0, factor });
        let area = half_side * half_side;
        match self.kernel {
            Kernel::Linear | Kernel::Power { .. } | Kernel::Quadratic => {
                [scaled(0, self.kernel, -self.kernel.at(area)), None]
            }
            // (hd)² ln(hd) = h² · d² ln d + h² ln h · d². The second part is exact, so it goes last.
            Kernel::ThinPlate => [scaled(0, self.kernel, area), scaled(1, Kernel::Quadratic, -self.kernel.at(area))],
            kernel => [Some(KernelTerm { table: level, kernel, half_side, factor: 1.0 }), None],
        }
    }

    /// Adds sources to the series, if that errs by at most `allowance`. Returns the blocks written and the error.
    fn translate(
        &mut self,
        group: &[Interaction],
        level: u32,
        parts: [Option<KernelTerm>; 2],
        allowance: f64,
    ) -> Option<(usize, f64)> {
        let strength: f64 = group.iter().map(|source| self.sources.get(source.id).strength).sum();
        let Interaction { mut offset, quadrant, .. } = *group.first()?;
        if let Kernel::Spherical { range } = self.kernel {
            let side = 2.0 * self.sources.lattice.half_side(level);
            let distance = |[x, y]: [u64; 2]| side * (x as f64 * x as f64 + y as f64 * y as f64).sqrt();
            if distance(offset.map(|count| count.saturating_sub(1))) >= range {
                // Past the range the kernel is constant, so one translation serves all offsets.
                offset = [u64::MAX; 2];
            } else if distance(offset.map(|count| count + 1)) > range {
                // No polynomial follows the kink at the range.
                return None;
            }
        }
        let (mut written, mut error) = (0, 0.0);
        for part in parts.into_iter().flatten() {
            let translation = self.translations.entry((part.table, offset)).or_insert_with(|| {
                let (translation, bytes) = Translation::shared(part.kernel, part.half_side, offset);
                self.translation_bytes += bytes;
                translation
            });
            let cut = translation.cut(part.factor, strength, allowance - error)?;
            group.iter().for_each(|source| self.sources.extend_moments(source.id, cut.reads));
            let mut inputs = [&[][..]; 4];
            group.iter().for_each(|source| {
                inputs[usize::from(source.mirror)] = &self.sources.get(source.id).moments[..cut.reads]
            });
            add_products(&cut.matrix, inputs, &mut self.scratch, &mut self.series[usize::from(quadrant)][..cut.writes]);
            (written, error) = (cut.writes.max(written), error + cut.error);
        }
        Some((written, error))
    }
}
