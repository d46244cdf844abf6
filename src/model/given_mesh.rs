//! Fits on a mesh that the user gives, which is kept as it is.

use super::Fit;
use super::merge::{Duplicates, merge};
use crate::controls::{Controls, Pair};
use crate::error::{Error, Result};
use crate::geometry::{Point, orientation};
use crate::host;
use crate::mesh::{self, Triangle};
use crate::methods::tin::{Style, TIN, Tin};
use crate::methods::{Exactness, Outside};
use crate::options::Options;
use std::collections::HashMap;
use std::rc::Rc;

/// The vertices as given and sorted, the triangles, and the stored copy.
const BYTES_PER_PAIR: usize = 300;

/// `triangles` index `pairs`. The option `outside` overrides `fallback`.
///
/// Triangles keep their order, which settles ties. Those without area are dropped, and so are vertices that no triangle has.
pub fn fit(pairs: &[Pair], mut triangles: Vec<Triangle>, options: &Options, fallback: Outside) -> Result<Fit> {
    host::admit((pairs.len().max(triangles.len() / 2) * BYTES_PER_PAIR) as f64, "this mesh")?;
    let outside = options.choice("outside", &Outside::CHOICES)?.unwrap_or(fallback);
    let mut order = Controls::canonical_order(pairs)?;
    let mut is_used = vec![false; pairs.len()];
    triangles.retain_mut(|triangle| {
        let [a, b, c] = triangle.map(|corner| pairs[corner as usize].source);
        let turn = orientation(a, b, c);
        if turn < 0.0 {
            triangle.swap(1, 2);
        }
        triangle.iter().for_each(|&corner| is_used[corner as usize] |= turn != 0.0);
        turn != 0.0
    });
    if triangles.is_empty() {
        return Err(Error::data("the mesh has no triangle with an area"));
    }
    order.retain(|&pair| is_used[pair]);
    let mut renumbered = vec![0; pairs.len()];
    (0..).zip(&order).for_each(|(new, &old)| renumbered[old] = new);
    triangles.iter_mut().flatten().for_each(|corner| *corner = renumbered[*corner as usize]);
    let controls = Rc::new(Controls::from_pairs(order.into_iter().map(|pair| pairs[pair])));
    let tin = Tin::new(&controls, triangles, Style::Given, outside)?;
    super::warnings::of_flips(&tin, &controls);
    Fit::new(TIN.name, options.clone(), controls, Exactness::Always, Box::new(tin))
}

/// Refuses vertices that are not the closed rings of triangles.
pub fn check_rings(pairs: &[Pair]) -> Result<()> {
    match pairs.chunks(4).find(|ring| ring.len() < 4 || ring[0] != ring[3]) {
        None => Ok(()),
        Some(ring) => Err(Error::invalid(format!("the geometry at {} is not a triangle", ring[0].source)).with_hint(
            "Give triangles or three-cornered polygons, with their corners in the same order on both sides.",
        )),
    }
}

/// From rings that have passed [`check_rings`], in any order.
pub fn from_rings(rings: &[Pair], options: &Options) -> Result<Fit> {
    host::admit((rings.len() * 4 * Controls::BYTES_PER_PAIR) as f64, "this mesh")?;
    let corners: Vec<Pair> = merge(&Controls::new(rings)?, Exactness::Always, Duplicates::Error)
        .map_err(|error| error.with_hint("Triangles that share a corner must give it the same target."))?
        .pairs()
        .collect();
    let numbers: HashMap<_, u32> = corners.iter().map(|pair| pair.source.key()).zip(0..).collect();
    let triangle = |ring: &[Pair]| {
        host::checkpoint();
        let mut sources: [Point; 3] = [ring[0].source, ring[1].source, ring[2].source];
        sources.sort_by(Point::order);
        sources.map(|source| numbers.get(&source.key()).copied().unwrap_or_default())
    };
    let mut triangles: Vec<Triangle> = rings.chunks_exact(4).map(triangle).collect();
    mesh::sort(&mut triangles);
    triangles.dedup();
    fit(&corners, triangles, options, Outside::Error)
}
