//! A packed Hilbert R-tree (Kamel and Faloutsos). Unlike `rstar`'s, its levels can be walked and summarised.

use super::hilbert_order;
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
            let cover = |cells: &[Bounds]| Bounds::of(cells.iter().flat_map(|cell| [cell.min, cell.max]));
            levels.push(level.chunks(FAN).map(cover).collect());
        }
        Self { items, levels }
    }

    /// Offers cells from the top down, by level and position, and enters those for which `enter` is true.
    pub fn walk(&self, mut enter: impl FnMut(usize, usize, &Bounds) -> bool) {
        self.walk_below(self.levels.len(), 0, &mut enter);
    }

    fn walk_below(&self, level: usize, position: usize, enter: &mut impl FnMut(usize, usize, &Bounds) -> bool) {
        host::checkpoint();
        for (child, bounds) in self.children(level, position) {
            if enter(level - 1, child, bounds) && level > 1 {
                self.walk_below(level - 1, child, enter);
            }
        }
    }

    /// Visits the items whose boxes pass `test`. So must any box round one that passes.
    pub fn for_each_where(&self, test: impl Fn(&Bounds) -> bool, mut visit: impl FnMut(usize)) {
        self.walk(|level, position, cell| {
            let passes = test(cell);
            if passes && level == 0 {
                visit(self.items[position]);
            }
            passes
        });
    }

    pub fn for_each_overlapping(&self, area: Bounds, visit: impl FnMut(usize)) {
        self.for_each_where(|cell| cell.intersects(&area), visit);
    }

    /// Whether any box is within `reach` of `p`.
    pub fn any_near(&self, p: Point, reach: f64) -> bool {
        let mut found = false;
        self.for_each_near(p, reach, |_| {
            found = true;
            0.0
        });
        found
    }

    /// Offers the items within `reach` of `p`, roughly nearest first. `visit` returns the reach from then on.
    pub fn for_each_near(&self, p: Point, reach: f64, mut visit: impl FnMut(usize) -> f64) {
        self.near_below(self.levels.len(), 0, p, reach, &mut visit);
    }

    fn near_below(&self, level: usize, cell: usize, p: Point, reach: f64, visit: &mut impl FnMut(usize) -> f64) -> f64 {
        host::checkpoint();
        let mut order = [(f64::INFINITY, 0); FAN];
        for (entry, (child, bounds)) in order.iter_mut().zip(self.children(level, cell)) {
            *entry = (bounds.distance_squared(p), child);
        }
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        order.into_iter().fold(reach, |reach, (distance_squared, child)| match level {
            _ if distance_squared > reach * reach || distance_squared == f64::INFINITY => reach,
            1 => visit(self.items[child]).min(reach),
            _ => self.near_below(level - 1, child, p, reach, visit),
        })
    }

    fn children(&self, level: usize, position: usize) -> impl Iterator<Item = (usize, &Bounds)> {
        let below = &self.levels[level - 1];
        let first = position * FAN;
        (first..).zip(&below[first..below.len().min(first + FAN)])
    }
}
