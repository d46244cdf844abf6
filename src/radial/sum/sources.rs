//! The quadtree of the centres, with the moments of each square.

use super::direct::Terms;
use super::lattice::{Lattice, NET_LEVEL, Square, TOP_LEVEL};
use super::moments::add_moments;
use super::rebase::TO_PARENT;
use super::series::{BLOCKS, Block};
use super::tiles::Scratch;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::sort;
use std::ops::Range;

/// Squares with more centres get all their moments at once, from their children. For fewer it is
/// cheaper to take them from the centres, when they are needed and only as many as are needed.
const CROWDED: usize = 256;

/// A square that holds centres.
pub struct Source {
    pub square: Square,
    start: u32,
    end: u32,
    /// Where its children, which are adjacent, are among the sources. Empty until it is split.
    children: Range<u32>,
    /// No moment is longer.
    pub strength: f64,
    /// As many as have been asked for.
    pub moments: Box<[Block]>,
}

impl Source {
    pub fn run(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Splitting and moments are lazy, but their results depend on the terms alone.
pub struct Sources {
    pub lattice: Lattice,
    /// Along a Z curve, so that each square is a run.
    pub terms: Terms,
    /// For each term, the index that the caller knows it by.
    pub order: Vec<u32>,
    keys: Vec<u64>,
    all: Vec<Source>,
    moment_bytes: usize,
}

impl Sources {
    /// The terms, their order and keys, and the keys again while sorting.
    pub const BYTES_PER_CENTRE: usize = Terms::BYTES_PER_TERM + 4 + 8 + 16;

    /// There must be fewer than 2³² centres, all finite.
    pub fn new(centres: &[Point]) -> Self {
        let lattice = Lattice::covering(Bounds::of(centres.iter().copied()));
        let key = |(&centre, index)| {
            host::checkpoint();
            (lattice.locate(centre).map_or(0, Square::z_key), index)
        };
        let mut keyed: Vec<(u64, u32)> = centres.iter().zip(0..).map(key).collect();
        sort(&mut keyed, Ord::cmp);
        let (keys, order): (Vec<u64>, Vec<u32>) = keyed.into_iter().unzip();
        let terms = Terms::new(order.iter().map(|&index| centres[index as usize]));
        let mut sources = Self { lattice, terms, order, keys, all: Vec::new(), moment_bytes: 0 };
        sources.push(Square { level: TOP_LEVEL, x: 0, y: 0 }, 0..centres.len());
        sources
    }

    pub fn weigh(&mut self, weights: &[Point]) {
        self.terms.weigh(self.order.iter().map(|&index| weights[index as usize]));
        self.forget_sparse_moments();
        for source in self.all.iter_mut().filter(|source| source.run().len() <= CROWDED) {
            host::checkpoint();
            source.strength = self.terms.total_weight(source.run());
        }
        if self.terms.count() > CROWDED {
            self.gather_moments(0, &mut Scratch::new());
        }
    }

    pub fn get(&self, id: u32) -> &Source {
        &self.all[id as usize]
    }

    /// The source of `level` that holds all centres. The level is at least [`NET_LEVEL`].
    pub fn root(&mut self, level: u32) -> u32 {
        (level..TOP_LEVEL).fold(0, |id, _| self.children(id).start)
    }

    /// Those that hold centres. The source must be above level 0.
    pub fn children(&mut self, id: u32) -> Range<u32> {
        if self.get(id).children.is_empty() {
            let (square, mut rest) = (self.get(id).square, self.get(id).run());
            let first = self.all.len() as u32;
            let shift = 2 * (square.level - 1).min(NET_LEVEL);
            for quadrant in 0..4 {
                let count = self.keys[rest.clone()].partition_point(|key| (key >> shift & 3) as usize <= quadrant);
                if count > 0 {
                    self.push(square.child(quadrant), rest.start..rest.start + count);
                    rest.start += count;
                }
            }
            self.all[id as usize].children = first..self.all.len() as u32;
        }
        self.get(id).children.clone()
    }

    /// Computes at least that many blocks of a source's moments.
    pub fn extend_moments(&mut self, id: u32, blocks: usize) {
        // The next caller may be nearer, and need more.
        const SPARE_BLOCKS: usize = 3;
        let source = &mut self.all[id as usize];
        let known = source.moments.len();
        if known < blocks {
            let mut moments = Vec::with_capacity(BLOCKS.min(blocks + SPARE_BLOCKS));
            moments.extend_from_slice(&source.moments);
            moments.resize(BLOCKS.min(blocks + SPARE_BLOCKS), Block::default());
            add_moments(&self.terms, source.run(), self.lattice.frame(source.square), known, &mut moments[known..]);
            self.moment_bytes += size_of_val(&moments[known..]);
            source.moments = moments.into();
        }
    }

    /// Bytes in the moments that [`Self::forget_sparse_moments`] frees.
    pub fn sparse_moment_memory(&self) -> usize {
        self.moment_bytes
    }

    pub fn forget_sparse_moments(&mut self) {
        for source in self.all.iter_mut().filter(|source| source.run().len() <= CROWDED) {
            source.moments = Box::default();
        }
        self.moment_bytes = 0;
    }

    /// Bytes held besides [`Self::sparse_moment_memory`].
    pub fn memory(&self) -> usize {
        self.keys.len() * Self::BYTES_PER_CENTRE + self.all.capacity() * size_of::<Source>()
    }

    /// Splits the crowded squares, and returns the bytes that their moments take.
    pub fn split_crowded(&mut self) -> usize {
        let (mut id, mut crowded) = (0, 0);
        while let Some(source) = self.all.get(id) {
            if source.run().len() > CROWDED {
                host::checkpoint();
                crowded += 1;
                if source.square.level > 0 {
                    self.children(id as u32);
                }
            }
            id += 1;
        }
        crowded * size_of::<[Block; BLOCKS]>()
    }

    fn push(&mut self, square: Square, run: Range<usize>) {
        let strength = if run.len() <= CROWDED { self.terms.total_weight(run.clone()) } else { 0.0 };
        let (start, end) = (run.start as u32, run.end as u32);
        self.all.push(Source { square, start, end, children: 0..0, strength, moments: Box::default() });
    }

    /// Computes the moments of a crowded source. Their size shows how far the weights cancel.
    fn gather_moments(&mut self, id: u32, scratch: &mut Scratch) {
        host::checkpoint();
        let (square, run) = (self.get(id).square, self.get(id).run());
        let frame = self.lattice.frame(square);
        let mut moments = vec![Block::default(); BLOCKS];
        let children = if square.level > 0 { self.children(id) } else { 0..0 };
        for child in children.clone() {
            if self.get(child).run().len() > CROWDED {
                self.gather_moments(child, scratch);
            }
        }
        let (mut by_quadrant, mut done) = ([&[][..]; 4], run.start);
        for child in children.map(|child| self.get(child)).filter(|child| child.run().len() > CROWDED) {
            add_moments(&self.terms, done..child.run().start, frame, 0, &mut moments);
            (by_quadrant[child.square.quadrant()], done) = (&child.moments, child.run().end);
        }
        add_moments(&self.terms, done..run.end, frame, 0, &mut moments);
        TO_PARENT.add(by_quadrant, scratch, &mut moments);
        let lengths = moments.iter().flat_map(|[x, y]| x.0.into_iter().zip(y.0)).map(|(x, y)| x * x + y * y);
        let source = &mut self.all[id as usize];
        source.strength = lengths.fold(0.0, f64::max).sqrt();
        source.moments = moments.into();
    }
}
