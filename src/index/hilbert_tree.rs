//! A packed Hilbert R-tree (Kamel and Faloutsos). Unlike `rstar`'s, its levels can be walked and summarised.

use super::sort::hilbert_order;
use crate::geometry::{Bounds, Point};
use crate::host;

/// Children of a cell.
pub const FAN: usize = 4;

pub struct BoxIndex {
    /// The item in each box of the lowest level.
    pub items: Vec<usize>,
    /// Each level's boxes cover `FAN` of the level below. The last has one box, or none.
    levels: Vec<Vec<Bounds>>,
}

impl BoxIndex {
    pub fn new(items: impl IntoIterator<Item = usize>, bounds: impl Fn(usize) -> Bounds) -> Self {
        let keyed = hilbert_order(items, |item| bounds(item).centre());
        let items: Vec<usize> = keyed.iter().map(|entry| entry.1).collect();
        let mut levels = vec![items.iter().map(|&item| bounds(item)).collect::<Vec<_>>()];
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            levels.push(level.chunks(FAN).map(|cells| Bounds::around(cells.iter().copied())).collect());
        }
        Self { items, levels }
    }

    /// Offers cells depth first, by level and position, enters those for which `enter` is true, and gives their items.
    pub fn walk(&self, mut enter: impl FnMut(usize, usize, &Bounds) -> bool) -> impl Iterator<Item = usize> {
        host::checkpoint();
        let top = self.levels.len() - 1;
        let (mut level, mut position) = (top, 0);
        std::iter::from_fn(move || {
            while level < top || position == 0 {
                let (cell, is_leaf) = (position, level == 0);
                let is_entered = self.levels[level].get(cell).is_some_and(|bounds| enter(level, cell, bounds));
                if is_entered && !is_leaf {
                    host::checkpoint();
                    (level, position) = (level - 1, position * FAN);
                    continue;
                }
                position += 1;
                while position.is_multiple_of(FAN) && level < top {
                    (level, position) = (level + 1, position / FAN);
                }
                if is_entered {
                    return Some(self.items[cell]);
                }
            }
            None
        })
    }

    pub fn overlapping(&self, area: Bounds) -> impl Iterator<Item = usize> {
        self.walk(move |_, _, cell| cell.intersects(&area))
    }

    /// Whether any box is within `reach` of `p`.
    pub fn any_near(&self, p: Point, reach: f64) -> bool {
        self.walk(|_, _, cell| cell.distance_squared(p) <= reach * reach).next().is_some()
    }

    /// Offers the items within `reach` of `p`, roughly nearest first. `visit` returns the reach from then on.
    pub fn for_each_near(&self, p: Point, reach: f64, mut visit: impl FnMut(usize) -> f64) {
        self.near_below(self.levels.len(), 0, p, reach, &mut visit);
    }

    fn near_below(&self, level: usize, cell: usize, p: Point, reach: f64, visit: &mut impl FnMut(usize) -> f64) -> f64 {
        host::checkpoint();
        let mut order = [(f64::INFINITY, 0); FAN];
        for ((entry, bounds), child) in order.iter_mut().zip(&self.levels[level - 1][cell * FAN..]).zip(cell * FAN..) {
            *entry = (bounds.distance_squared(p), child);
        }
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        order.into_iter().fold(reach, |reach, (distance_squared, child)| match level {
            _ if distance_squared > reach * reach || distance_squared == f64::INFINITY => reach,
            1 => visit(self.items[child]).min(reach),
            _ => self.near_below(level - 1, child, p, reach, visit),
        })
    }
}
