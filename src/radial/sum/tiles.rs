//! Sparse matrices that take one series to another, for four mirror images at once.

use super::series::{BLOCKS, Block};
use crate::simd::{LANES, Lanes, Line, QUAD, RoughLine, add_eight, vectorised};

/// The error of rough tiles, as a share of their size: up to [`BLOCKS`] additions into one sum, and six more
/// roundings, each by half a unit in the last place.
pub const ROUGHNESS: f64 = (BLOCKS + 6) as f64 * 0.5 * f32::EPSILON as f64;

/// The block that a tile reads, and the one that it adds to.
#[derive(Clone, Copy)]
pub struct Route {
    pub from: u8,
    pub to: u8,
}

/// In column c, lane l multiplies the term c ^ (l % 4) of the block read. So all the entries of a column
/// change sign under the same mirrors.
pub type Tile = [Line; LANES];

/// A [`Tile`] in single precision. Reading tiles takes longer than multiplying by them, and most are small corrections.
pub type RoughTile = [RoughLine; LANES];

/// `entry` takes a lane of the block read and a lane of the block added to.
pub fn tile(entry: impl Fn(usize, usize) -> f64) -> Tile {
    std::array::from_fn(|column| Line(std::array::from_fn(|lane| entry(column ^ (lane % QUAD), lane))))
}

/// `factor` × (`tiles` + `rough_unit` × `rough_tiles`).
#[derive(Default)]
pub struct Matrix<'a> {
    pub factor: f64,
    /// For the tiles, then the rough tiles.
    pub routes: &'a [Route],
    pub tiles: &'a [Tile],
    pub rough_tiles: &'a [RoughTile],
    pub rough_unit: f64,
    /// About the size of the inputs, which keeps them within the range of single precision.
    pub input_unit: f64,
    /// How many blocks of the inputs `tiles` read.
    pub reads: usize,
}

/// For each block and axis, the inputs combined for each of the four kinds of column.
pub struct Scratch {
    combined: [[[Line; QUAD]; 2]; BLOCKS],
    rough_combined: [[[RoughLine; QUAD]; 2]; BLOCKS],
    /// Zero between calls.
    rough_sums: [[RoughLine; 2]; BLOCKS],
}

impl Scratch {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            combined: [Default::default(); BLOCKS],
            rough_combined: [Default::default(); BLOCKS],
            rough_sums: [Default::default(); BLOCKS],
        })
    }
}

vectorised! {
    /// Adds to `output` the product of each input with the matrix, seen in the mirror of the input's index.
    /// All four cost as much as one. An input may be empty.
    pub fn add_products<L>(matrix: &Matrix, inputs: [&[Block]; 4], scratch: &mut Scratch, output: &mut [Block]) {
        let (routes, rough_routes) = matrix.routes.split_at(matrix.tiles.len());
        let (factor, shrink) = (L::splat(matrix.factor), L::splat(1.0 / matrix.input_unit));
        for block in 0..inputs.iter().map(|input| input.len()).max().unwrap_or(0) {
            for axis in 0..2 {
                for (kind, combined) in combine::<L>(inputs, block, axis).into_iter().enumerate() {
                    if block < matrix.reads {
                        scratch.combined[block][axis][kind] = (combined * factor).line();
                    }
                    scratch.rough_combined[block][axis][kind] = (combined * shrink).rough_line();
                }
            }
        }
        for (tile, route) in matrix.tiles.iter().zip(routes) {
            for (to, from) in output[usize::from(route.to)].iter_mut().zip(&scratch.combined[usize::from(route.from)]) {
                let mut products = [L::splat(0.0); LANES];
                for (column, product) in products.iter_mut().enumerate() {
                    *product = L::load(&tile[column]) * L::repeat_quad(&from[column % QUAD], column / QUAD);
                }
                *to = (L::load(to) + add_eight(products)).line();
            }
        }
        if rough_routes.is_empty() {
            return;
        }
        for (tile, route) in matrix.rough_tiles.iter().zip(rough_routes) {
            let from = &scratch.rough_combined[usize::from(route.from)];
            for (to, from) in scratch.rough_sums[usize::from(route.to)].iter_mut().zip(from) {
                L::add_rough_products(tile, from, to);
            }
        }
        let unit = L::splat(matrix.factor * matrix.rough_unit * matrix.input_unit);
        for (to, sums) in output.as_flattened_mut().iter_mut().zip(scratch.rough_sums.as_flattened_mut()) {
            *to = (L::load(to) + unit * L::load_rough(&std::mem::take(sums))).line();
        }
    }
}

/// For each kind of column, the inputs added up with the signs that it takes under their mirrors.
#[inline(always)]
fn combine<L: Lanes>(inputs: [&[Block]; 4], block: usize, axis: usize) -> [L; QUAD] {
    let mut lines = [L::splat(0.0); 4];
    for (line, input) in lines.iter_mut().zip(inputs) {
        if let Some(block) = input.get(block) {
            *line = L::load(&block[axis]);
        }
    }
    let [a, b, c, d] = lines;
    [
        (a + b) + (c + d),
        ((a - b) + (c - d)).swap_singles(),
        ((a + b) - (c + d)).swap_pairs(),
        ((a - b) - (c - d)).swap_singles().swap_pairs(),
    ]
}
