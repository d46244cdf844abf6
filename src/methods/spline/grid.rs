//! The hierarchy of grids, and which of its nodes carry a spline.

use crate::codec::{Reader, Writer, ensure};
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::sort;
use hashbrown::HashMap;
use std::cmp::Reverse;

/// The finest cells are then 1/32768 of the net, and a node's column and row fit in 16 bits each.
pub const MAX_LEVELS: usize = 16;

/// A node's row and column.
type GridNode = u32;

struct GridLevel {
    nodes: Vec<GridNode>,
    /// Positions in `nodes`.
    positions: HashMap<GridNode, u32>,
    /// The number of its first spline.
    first: usize,
}

/// The first level is the controls' box as one cell, and each further level halves the cells.
pub struct Grids {
    bounds: Bounds,
    levels: Vec<GridLevel>,
}

impl Grids {
    pub fn new(bounds: Bounds) -> Self {
        Self { bounds, levels: Vec::new() }
    }

    pub fn level_count(&self) -> usize {
        self.levels.len()
    }

    pub fn spline_count(&self) -> usize {
        self.levels.last().map_or(0, |level| level.first + level.nodes.len())
    }

    pub fn splines_at(&self, level: usize) -> usize {
        self.levels[level].nodes.len()
    }

    pub fn spacing(&self, level: usize) -> Point {
        self.bounds.size() / f64::from(1 << level)
    }

    /// The nodes of the cell around `p` that no coarser grid has, with their splines' values there.
    /// Outside the box the values are those on its edge.
    #[inline]
    fn around(&self, level: usize, p: Point) -> impl Iterator<Item = (GridNode, f64)> {
        let cells = 1u32 << level;
        let split = |offset: f64, size: f64| {
            let position = (offset / size).clamp(0.0, 1.0) * f64::from(cells);
            let cell = (position as u32).min(cells - 1);
            [(cell, 1.0 - (position - f64::from(cell))), (cell + 1, position - f64::from(cell))]
        };
        let (offset, size) = (p - self.bounds.min, self.bounds.size());
        let (columns, rows) = (split(offset.x, size.x), split(offset.y, size.y));
        let nodes = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(column, row)| (columns[column], rows[row]));
        nodes.into_iter().filter_map(move |((column, across), (row, up))| {
            let is_new = level == 0 || (column | row) & 1 == 1;
            (is_new && across * up > 0.0).then_some((row << 16 | column, across * up))
        })
    }

    /// Adds a level, with a spline at each new node that has `min_points` of the points under it.
    ///
    /// A coarser node that has no spline had too few points even for its wider support, so the
    /// paper's rule of one spline per node comes down to new nodes only.
    pub fn refine(&mut self, points: &[Point], min_points: usize) {
        host::checkpoint();
        let mut under: Vec<GridNode> =
            points.iter().flat_map(|&p| self.around(self.levels.len(), p)).map(|found| found.0).collect();
        under.sort_unstable();
        self.push(under.chunk_by(|a, b| a == b).filter(|same| same.len() >= min_points).map(|same| same[0]).collect());
    }

    fn push(&mut self, nodes: Vec<GridNode>) {
        let positions = nodes.iter().copied().zip(0..).collect();
        self.levels.push(GridLevel { nodes, positions, first: self.spline_count() });
    }

    /// The splines in the order of a nested dissection, which keeps the factor sparse. No spline reaches
    /// across a coarser grid line that it is not on, so the splines on each line separate its two sides.
    pub fn dissection(&self) -> Vec<u32> {
        const FINEST: u32 = MAX_LEVELS as u32 - 1;
        let mut keyed: Vec<((u32, _), _)> = Vec::with_capacity(self.spline_count());
        for (level, own) in (0u32..).zip(&self.levels) {
            host::checkpoint();
            // The level at which a line first appears. The box's own sides separate nothing.
            let age = |line: u32| {
                if line.trailing_zeros() >= level { MAX_LEVELS as u32 } else { level - line.trailing_zeros() }
            };
            let depth =
                |node: GridNode| if level == 0 { 0 } else { (2 * age(node & 0xffff)).min(2 * age(node >> 16) + 1) };
            // Each separator comes straight after the two parts that it divides, so that its columns form one panel.
            let key = |node: GridNode| {
                let [x, y] = [node & 0xffff, node >> 16].map(|line| (line << (FINEST - level)).min((1 << FINEST) - 1));
                let z_order = (0..FINEST).fold(0, |code, bit| code | ((x >> bit & 1) << 1 | y >> bit & 1) << (2 * bit));
                let within_part = (1 << (2 * FINEST).saturating_sub(depth(node).saturating_sub(2))) - 1;
                (z_order | within_part, Reverse(depth(node)))
            };
            keyed.extend(own.nodes.iter().map(|&node| key(node)).zip((own.first as u32..).map(Reverse)));
        }
        sort(&mut keyed, Ord::cmp);
        keyed.into_iter().map(|(_, spline)| spline.0).collect()
    }

    pub fn truncate(&mut self, levels: usize) {
        self.levels.truncate(levels);
    }

    /// Visits the splines from level `coarsest` on that are not 0 at `p`, with their values, in rising order.
    #[inline]
    pub fn for_each_spline(&self, p: Point, coarsest: usize, mut visit: impl FnMut(usize, f64)) {
        for (number, level) in self.levels.iter().enumerate().skip(coarsest) {
            for (node, value) in self.around(number, p) {
                if let Some(&position) = level.positions.get(&node) {
                    visit(level.first + position as usize, value);
                }
            }
        }
    }

    pub fn write(&self, out: &mut Writer) {
        out.list(&self.levels, |out, level| out.list(&level.nodes, |out, &node| out.u32(node)));
    }

    pub fn read(input: &mut Reader, bounds: Bounds) -> Result<Self> {
        let mut grids = Self::new(bounds);
        for nodes in input.list(4, |input| input.list(4, Reader::u32))? {
            ensure(grids.levels.len() < MAX_LEVELS && nodes.is_sorted_by(|a, b| a < b), "its grids are malformed")?;
            grids.push(nodes);
        }
        Ok(grids)
    }
}
