//! The matrices that turn the moments of one square into a series on another square of its level.

use super::series::{BLOCKS, DEGREES, TERMS};
use super::tiles::{Matrix, ROUGHNESS, RoughTile, Route, Tile, tile};
use crate::host;
use crate::radial::Kernel;
use crate::simd::{LANES, Line, RoughLine, vectorised};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::rc::Rc;

/// The blocks from here on hold the two highest degrees in every direction.
const OUTER_BLOCKS: usize = BLOCKS - 5;
/// All that the series leaves out, as a share of those blocks. It is about a seventeenth.
const BEYOND: f64 = 0.25;

/// Entries below this share of the kernel's largest value are rounding noise.
const NOISE: f64 = 0.5 * f64::EPSILON;

/// The Chebyshev coefficients of the kernel in both its points, largest tiles first.
pub struct Translation {
    routes: Vec<Route>,
    /// Only those for which single precision could be worse than rounding.
    tiles: Vec<Tile>,
    /// All of them, in units of `largest`.
    rough_tiles: Vec<RoughTile>,
    largest: f64,
    /// By the number of tiles used: the most that the rest add, for moments up to 1.
    errors: Vec<f64>,
    /// By the number of tiles used: how many blocks they read and write.
    lengths: Vec<(u8, u8)>,
}

/// The leading tiles of a [`Translation`].
pub struct Cut<'a> {
    pub matrix: Matrix<'a>,
    pub reads: usize,
    pub writes: usize,
    pub error: f64,
}

/// A kernel without parameters, by its number, and an offset.
type Common = (usize, [u64; 2]);

thread_local! {
    static COMMON: RefCell<BTreeMap<Common, Rc<Translation>>> = const { RefCell::new(BTreeMap::new()) };
}

impl Translation {
    /// The translation, and the bytes that its holder alone keeps alive.
    ///
    /// The few that every rubber sheet and thin plate needs take megabytes and milliseconds, far more
    /// than a small model's own cells. All models share those.
    pub fn shared(kernel: Kernel, half_side: f64, offset: [u64; 2]) -> (Rc<Self>, usize) {
        // Squares whose parents touch are no further apart.
        const NEAR: u64 = 3;
        let number = [Kernel::Linear, Kernel::ThinPlate, Kernel::Quadratic].iter().position(|&common| common == kernel);
        let make = || Rc::new(Self::new(kernel, half_side, offset));
        match number.filter(|_| half_side == 1.0 && offset[0].max(offset[1]) <= NEAR) {
            Some(number) => {
                (COMMON.with_borrow_mut(|common| Rc::clone(common.entry((number, offset)).or_insert_with(make))), 0)
            }
            None => {
                let own = make();
                let bytes = own.memory();
                (own, bytes)
            }
        }
    }

    /// The target lies `offset` squares to the right of the source and above it, and does not touch it.
    fn new(kernel: Kernel, half_side: f64, offset: [u64; 2]) -> Self {
        host::checkpoint();
        let nodes = nodes_needed(kernel, offset);
        let (coefficients, blocks, largest) = coefficients(kernel, half_side, offset, nodes);
        let column = |(i, j): (usize, usize), to: usize| {
            if i.max(j) < nodes { coefficients[(i * nodes + j) * blocks + to] } else { Line::default() }
        };
        let columns = |from: usize, to: usize| TERMS[from].map(|term| column(term, to));
        let tile = |&(_, from, to): &(f64, usize, usize)| {
            let columns = columns(from, to);
            tile(|column, lane| columns[column].0[lane])
        };
        let pairs = (0..blocks).flat_map(|from| (0..blocks).map(move |to| (from, to)));
        let mut sized: Vec<_> = pairs.map(|(from, to)| (size(&columns(from, to), NOISE * largest), from, to)).collect();
        sized.retain(|&(size, ..)| size > 0.0);
        sized.sort_by(|a, b| b.0.total_cmp(&a.0));

        let outer = sized.iter().filter(|&&(_, from, to)| from.max(to) >= OUTER_BLOCKS);
        let mut errors = vec![outer.map(|&(size, ..)| BEYOND * size).sum(); sized.len() + 1];
        for (index, &(size, ..)) in sized.iter().enumerate().rev() {
            errors[index] = errors[index + 1] + size;
        }
        let mut lengths = vec![(0, 0); sized.len() + 1];
        for (index, &(_, from, to)) in sized.iter().enumerate() {
            lengths[index + 1] = (lengths[index].0.max(from as u8 + 1), lengths[index].1.max(to as u8 + 1));
        }
        let fine = errors.partition_point(|error| error * ROUGHNESS > NOISE * largest).min(sized.len());
        let rough = |tile: Tile| tile.map(|line| RoughLine(line.0.map(|value| (value / largest) as f32)));
        Self {
            routes: sized.iter().map(|&(_, from, to)| Route { from: from as u8, to: to as u8 }).collect(),
            tiles: sized[..fine].iter().map(tile).collect(),
            rough_tiles: sized.iter().map(tile).map(rough).collect(),
            largest,
            errors,
            lengths,
        }
    }

    /// The fewest tiles that, times `factor`, err by at most `allowance` for moments up to `strength`, if any do.
    pub fn cut(&self, factor: f64, strength: f64, allowance: f64) -> Option<Cut<'_>> {
        // A tighter limit on single precision costs few tiles.
        const ROUGH_SHARE: f64 = 0.1;
        let scale = factor.abs() * strength;
        let count = self.errors.partition_point(|error| error * scale > (1.0 - ROUGH_SHARE) * allowance);
        let &(reads, writes) = self.lengths.get(count)?;
        let candidates = self.errors[..count.min(self.tiles.len())].iter();
        let fine = candidates.take_while(|&error| ROUGHNESS * error * scale > ROUGH_SHARE * allowance).count();
        let matrix = Matrix {
            factor,
            routes: &self.routes[..count],
            tiles: &self.tiles[..fine],
            rough_tiles: &self.rough_tiles[fine..count],
            rough_unit: self.largest,
            input_unit: strength.max(f64::MIN_POSITIVE),
            reads: self.lengths[fine].0.into(),
        };
        let error = (self.errors[count] + ROUGHNESS * self.errors[fine]) * scale;
        Some(Cut { matrix, reads: reads.into(), writes: writes.into(), error: error.min(allowance) })
    }

    fn memory(&self) -> usize {
        let per_tile = size_of::<(RoughTile, Route, f64, (u8, u8))>();
        size_of::<Self>() + size_of_val(&*self.tiles) + self.routes.len() * per_tile
    }
}

/// Across a gap of g sides the coefficients fall by more than 4g per degree; these counts take them
/// below rounding. Each has a square that is a whole number of lines.
fn nodes_needed(kernel: Kernel, offset: [u64; 2]) -> usize {
    match offset[0].max(offset[1]) {
        _ if kernel == Kernel::Quadratic => 4,
        ..8 => DEGREES,
        8..12 => 16,
        _ => 12,
    }
}

fn size(columns: &[Line], noise: f64) -> f64 {
    let mut sums = [0.0; LANES];
    for column in columns {
        for (sum, value) in sums.iter_mut().zip(column.0) {
            *sum += if value.abs() > noise { value.abs() } else { 0.0 };
        }
    }
    sums.iter().sum()
}

/// Interpolates the kernel. Returns a row of target blocks for each pair of source degrees, the number
/// of blocks in a row, and the kernel's largest magnitude.
fn coefficients(kernel: Kernel, half_side: f64, offset: [u64; 2], nodes: usize) -> (Vec<Line>, usize, f64) {
    // Reducing the angle in integers keeps the high degrees as accurate as the low ones.
    let cosine = |degree: usize, node: usize| {
        libm::cos(PI * (degree * (2 * node + 1) % (4 * nodes)) as f64 / (2 * nodes) as f64)
    };
    let positions: Vec<f64> = (0..nodes).map(|node| cosine(1, node)).collect();
    let mut weights = [[0.0; DEGREES / 2]; DEGREES];
    for (degree, row) in weights.iter_mut().enumerate() {
        *row = std::array::from_fn(|node| cosine(degree, node) * if degree == 0 { 1.0 } else { 2.0 } / nodes as f64);
    }
    let pairs = nodes * nodes;
    // For each target node in one axis, the squared difference to each pair of source nodes.
    let squares = |axis: usize| -> Vec<Line> {
        let square = |index: usize| {
            let source = [index % pairs / nodes, index % nodes][axis];
            let difference = half_side * (2.0 * offset[axis] as f64 + (positions[index / pairs] - positions[source]));
            difference * difference
        };
        (0..nodes * pairs / LANES).map(|line| Line(std::array::from_fn(|lane| square(line * LANES + lane)))).collect()
    };
    let width = pairs / LANES;
    let mut by_target = vec![Line::default(); pairs * width];
    let largest = sample(kernel, &squares(0), &squares(1), width, &mut by_target);
    transform(&weights[..nodes], &mut by_target);

    let blocks = TERMS.iter().take_while(|terms| terms[0].0.max(terms[0].1) < nodes).count();
    let mut by_source = vec![Line::default(); pairs * blocks];
    for (block, terms) in TERMS[..blocks].iter().enumerate() {
        for (lane, &(i, j)) in terms.iter().enumerate().filter(|&(_, &(i, j))| i.max(j) < nodes) {
            let row = by_target[(i * nodes + j) * width..][..width].iter().flat_map(|line| &line.0);
            row.enumerate().for_each(|(source, &value)| by_source[source * blocks + block].0[lane] = value);
        }
    }
    transform(&weights[..nodes], &mut by_source);
    (by_source, blocks, largest)
}

vectorised! {
    /// Fills a row for each pair of target nodes, and returns the largest magnitude.
    fn sample<L>(kernel: Kernel, across: &[Line], up: &[Line], width: usize, values: &mut [Line]) -> f64 {
        let nodes = up.len() / width;
        let mut largest = L::splat(0.0);
        for (index, row) in values.chunks_mut(width).enumerate() {
            let squares = across[index / nodes * width..].iter().zip(&up[index % nodes * width..]);
            for (line, (across, up)) in row.iter_mut().zip(squares) {
                let value = kernel.of(L::load(across) + L::load(up));
                largest = largest.greater(value).greater(L::splat(0.0) - value);
                *line = value.line();
            }
        }
        largest.to_array().into_iter().fold(0.0, f64::max)
    }
}

vectorised! {
    /// Turns rows by pairs of nodes into rows by pairs of degrees.
    fn transform<L>(weights: &[[f64; DEGREES / 2]], rows: &mut [Line]) {
        let nodes = weights.len();
        let width = rows.len() / (nodes * nodes);
        for (stride, other_stride) in [(width, nodes * width), (nodes * width, width)] {
            for start in (0..nodes * width).map(|index| index / width * other_stride + index % width) {
                // Even degrees see only the sum of opposite nodes, and odd ones their difference.
                let mut folded = [[L::splat(0.0); DEGREES / 2]; 2];
                for node in 0..nodes / 2 {
                    let near = L::load(&rows[start + node * stride]);
                    let opposite = L::load(&rows[start + (nodes - 1 - node) * stride]);
                    (folded[0][node], folded[1][node]) = (near + opposite, near - opposite);
                }
                for (degree, weights) in weights.iter().enumerate() {
                    let mut sum = L::splat(0.0);
                    for (&value, &weight) in folded[degree % 2].iter().zip(weights) {
                        sum = sum + value * L::splat(weight);
                    }
                    rows[start + degree * stride] = sum.line();
                }
            }
        }
    }
}
