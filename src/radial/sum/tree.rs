//! The cells that points have been evaluated in, kept for the next points.

use super::direct::sum_all;
use super::far_field::{Branch, Cell, FarField};
use super::lattice::{NET_LEVEL, Square, TOP_LEVEL};
use super::leaf::{Leaf, evaluate};
use crate::geometry::Point;
use crate::host;

/// The most memory for what is built lazily: enough for all cells of 150,000 centres or more.
const MAX_LAZY_BYTES: usize = 256 << 20;

#[derive(Clone, Copy)]
enum Slot {
    Unbuilt,
    Branch(u32),
    Leaf(u32),
}

/// Each cell is linked only once it is complete, so a cancellation leaves the tree whole.
pub struct Tree {
    far_field: FarField,
    tolerance: f64,
    /// By level above the net's, the four squares round the origin.
    tops: Vec<[Slot; 4]>,
    /// Apart from the branches, so that a descent touches little memory.
    children: Vec<[Slot; 4]>,
    branches: Vec<Branch>,
    leaves: Vec<Leaf>,
    branch_bytes: usize,
    leaf_bytes: usize,
    /// From then on siblings are not built ahead, since they may be dropped before they are used.
    has_overflowed: bool,
    /// The next point is likely to be in the same leaf.
    last_leaf: usize,
}

impl Tree {
    pub fn new(far_field: FarField, tolerance: f64) -> Self {
        Self {
            far_field,
            tolerance,
            tops: vec![[Slot::Unbuilt; 4]; (TOP_LEVEL - NET_LEVEL + 1) as usize],
            children: Vec::new(),
            branches: Vec::new(),
            leaves: Vec::new(),
            branch_bytes: 0,
            leaf_bytes: 0,
            has_overflowed: false,
            last_leaf: 0,
        }
    }

    /// Replaces each point by the sum there.
    pub fn at_each(&mut self, mut points: &mut [Point]) {
        let (kernel, lattice) = (self.far_field.kernel, self.far_field.sources.lattice);
        while let Some(&first) = points.first() {
            let mut count = 1;
            if let Some(leaf) = self.leaf_at(first) {
                let leaf = &self.leaves[leaf];
                count += points[1..].iter().take_while(|&&p| leaf.holds(lattice.steps(p))).count();
                evaluate(leaf, kernel, &self.far_field.sources.terms, &mut points[..count]);
            } else {
                sum_all(kernel, &self.far_field.sources.terms, &mut points[..count]);
            }
            points = &mut points[count..];
        }
    }

    pub fn memory(&self) -> usize {
        self.far_field.sources.memory() + self.lazy_memory()
    }

    fn lazy_memory(&self) -> usize {
        self.far_field.lazy_memory() + self.branch_bytes + self.leaf_bytes
    }

    fn leaf_at(&mut self, p: Point) -> Option<usize> {
        let lattice = &self.far_field.sources.lattice;
        if self.leaves.get(self.last_leaf).is_some_and(|leaf| leaf.holds(lattice.steps(p))) {
            return Some(self.last_leaf);
        }
        let spot = lattice.locate(p)?;
        let magnitude = (spot.x ^ spot.x >> 63) | (spot.y ^ spot.y >> 63);
        let top = spot.ancestor(NET_LEVEL.max(i64::BITS - magnitude.leading_zeros()));
        self.last_leaf = self.find(top, spot).or_else(|| self.build(top, spot))?;
        Some(self.last_leaf)
    }

    fn find(&self, top: Square, spot: Square) -> Option<usize> {
        let mut link = self.tops[(top.level - NET_LEVEL) as usize][top.quadrant()];
        let mut level = top.level;
        loop {
            match link {
                Slot::Unbuilt => return None,
                Slot::Leaf(leaf) => return Some(leaf as usize),
                Slot::Branch(branch) => {
                    level -= 1;
                    link = self.children[branch as usize][spot.ancestor(level).quadrant()];
                }
            }
        }
    }

    #[cold]
    fn build(&mut self, top: Square, spot: Square) -> Option<usize> {
        self.make_room();
        let (mut level, ring) = (top.level, (top.level - NET_LEVEL) as usize);
        if matches!(self.tops[ring][top.quadrant()], Slot::Unbuilt) {
            let branch = self.far_field.top(top, self.tolerance);
            self.tops[ring][top.quadrant()] = self.keep(Cell::Branch(branch));
        }
        let mut link = self.tops[ring][top.quadrant()];
        loop {
            let parent = match link {
                Slot::Branch(parent) => parent,
                Slot::Leaf(leaf) => return Some(leaf as usize),
                Slot::Unbuilt => return None,
            };
            level -= 1;
            let (parent, quadrant) = (parent as usize, spot.ancestor(level).quadrant());
            if matches!(self.children[parent][quadrant], Slot::Unbuilt) {
                let is_wanted = |other: usize| {
                    matches!(self.children[parent][other], Slot::Unbuilt) && (other == quadrant || !self.has_overflowed)
                };
                let cells = self.far_field.children(&self.branches[parent], std::array::from_fn(is_wanted));
                for (quadrant, cell) in cells.into_iter().enumerate() {
                    if let Some(cell) = cell {
                        self.children[parent][quadrant] = self.keep(cell);
                    }
                }
            }
            link = self.children[parent][quadrant];
        }
    }

    fn keep(&mut self, cell: Cell) -> Slot {
        match cell {
            Cell::Branch(branch) => {
                self.branch_bytes += branch.memory();
                self.branches.push(branch);
                self.children.push([Slot::Unbuilt; 4]);
                Slot::Branch(self.branches.len() as u32 - 1)
            }
            Cell::Leaf(leaf) => {
                self.leaf_bytes += leaf.memory();
                self.leaves.push(leaf);
                Slot::Leaf(self.leaves.len() as u32 - 1)
            }
        }
    }

    /// Drops first what only building needs, then the leaves, which are the cheapest cells to build again.
    /// Each step must free a good share of the budget, or it would soon have to be repeated.
    fn make_room(&mut self) {
        let budget = MAX_LAZY_BYTES.min(host::max_memory() / 4);
        if self.lazy_memory() <= budget {
            return;
        }
        self.far_field.sources.forget_sparse_moments();
        if self.lazy_memory() <= budget / 8 * 7 {
            return;
        }
        (self.leaves, self.leaf_bytes, self.has_overflowed) = (Vec::new(), 0, true);
        for link in self.children.as_flattened_mut().iter_mut().filter(|link| matches!(link, Slot::Leaf(_))) {
            *link = Slot::Unbuilt;
        }
        if self.lazy_memory() > budget / 4 * 3 {
            (self.children, self.branches, self.branch_bytes) = (Vec::new(), Vec::new(), 0);
            self.tops.fill([Slot::Unbuilt; 4]);
            self.far_field.keep_within(budget / 4 * 3);
        }
    }
}
