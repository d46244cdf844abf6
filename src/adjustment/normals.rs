//! The normal equations of a part of a network, with all other points held where they are.
//!
//! The method of correlates needs unknowns that are independent, and an elastic map ties each to its neighbours. So here
//! the unknowns are solved for directly. An exact row has a large weight, and a second solve with its multiplier
//! takes out what that leaves (the augmented Lagrangian). Dependent rows then do no harm.

use super::Estimates;
use super::network::Network;
use crate::error::Result;
use crate::geometry::Point;
use crate::host::{self, Budget};
use crate::linalg::ordering::{Graph, minimum_degree, nested_dissection};
use crate::linalg::sparse::{Ldl, NEGLIGIBLE_PIVOT};
use smallvec::SmallVec;

/// From this many points on, dissection gives the smaller factor. It can also be cancelled.
const MANY_POINTS: usize = 20_000;
/// The matrix is known to be regular, so only a pivot that is all rounding is dropped.
const LOST_PIVOT: f64 = 1e-15;

/// The slot of an unknown that is not in the part.
pub const OUTSIDE: u32 = u32::MAX;

/// Unknowns that are solved together, and all the rows that name them.
#[derive(Default)]
pub struct Part {
    pub unknowns: Vec<usize>,
    pub rows: Vec<usize>,
}

/// A linearised row, scaled so that its misclosure is the least movement that would close it.
#[derive(Default)]
pub struct LinearRow {
    /// Its gradient by the part's unknowns.
    terms: SmallVec<[(u32, Point); 3]>,
    /// 0 if it is left out.
    pub weight: f64,
    misclosure: f64,
    /// What the weights alone leave of it. Times the weight, it is the force with which the row pulls.
    pub give: f64,
    /// What the step leaves of it.
    pub residual: f64,
}

impl LinearRow {
    pub fn change(&self, step: &[Point]) -> f64 {
        self.terms.iter().map(|&(slot, gradient)| gradient.dot(step[slot as usize])).sum()
    }
}

pub struct Normals<'a> {
    network: &'a Network<'a>,
    pub part: &'a Part,
    /// Each unknown's position in the part.
    pub slots: &'a [u32],
    matrix: Ldl,
    /// One for each of the part's rows.
    pub rows: Vec<LinearRow>,
}

/// Which of a part's unknowns are linked, and the order in which to eliminate them.
pub fn analyse(network: &Network, part: &Part, slots: &[u32], budget: &mut Budget) -> Result<(Graph, Vec<u32>)> {
    let of_rows = || {
        part.rows.iter().flat_map(|&row| {
            let own = network.rows[row].unknowns();
            (0..own.len()).flat_map(move |later| own[..later].iter().map(move |&other| [other, own[later]]))
        })
    };
    let of_map = || {
        let links = part.unknowns.iter().flat_map(|&own| network.springs(own).map(move |(other, _)| [own, other]));
        links.filter(|[own, other]| own < other).map(|link| link.map(|end| end as u32))
    };
    let links = || of_rows().chain(of_map()).map(|link| link.map(|end| slots[end as usize]));
    let graph = Graph::new(part.unknowns.len(), || links().filter(|link| !link.contains(&OUTSIDE)), budget)?;
    let order = if graph.size() < MANY_POINTS {
        minimum_degree(&graph, budget)?
    } else {
        nested_dissection(&graph, &part.unknowns.iter().map(|&unknown| network.place(unknown)).collect::<Vec<_>>())
    };
    Ok((graph, order))
}

/// The variance of each of a part's points, on one axis, that the map gives before any row is heard.
pub fn prior_variances(
    network: &Network,
    part: &Part,
    slots: &[u32],
    (graph, order): &(Graph, Vec<u32>),
    budget: &mut Budget,
) -> Result<Vec<f64>> {
    let mut matrix = Ldl::zeros(graph, order, 1, budget)?;
    stiffness(network, part, slots, |row, column, value| matrix.add(row, column, value));
    matrix.factor(LOST_PIVOT);
    matrix.invert();
    Ok((0..part.unknowns.len()).map(|slot| matrix.entry(slot, slot)).collect())
}

/// Gives the map's entries, which are the same on both axes.
fn stiffness(network: &Network, part: &Part, slots: &[u32], mut add: impl FnMut(usize, usize, f64)) {
    for (slot, &unknown) in part.unknowns.iter().enumerate() {
        host::checkpoint();
        let mut own = network.prior_weight(unknown);
        for (other, weight) in network.springs(unknown) {
            own += weight;
            if (slots[other] as usize) < slot {
                add(slot, slots[other] as usize, -weight);
            }
        }
        add(slot, slot, own);
    }
}

impl<'a> Normals<'a> {
    pub fn new(
        network: &'a Network<'a>,
        part: &'a Part,
        slots: &'a [u32],
        (graph, order): &(Graph, Vec<u32>),
        budget: &mut Budget,
    ) -> Result<Self> {
        Ok(Self { network, part, slots, matrix: Ldl::zeros(graph, order, 2, budget)?, rows: Vec::new() })
    }

    /// Linearises the rows, each with that weight, and assembles the matrix.
    fn assemble(&mut self, at: &Estimates, weight: impl Fn(usize) -> f64) {
        let (network, slots, matrix) = (self.network, self.slots, &mut self.matrix);
        if !self.rows.is_empty() {
            matrix.clear();
        }
        stiffness(network, self.part, slots, |row, column, value| {
            (0..2).for_each(|axis| matrix.add(2 * row + axis, 2 * column + axis, value));
        });
        self.rows.clear();
        self.rows.reserve_exact(self.part.rows.len());
        for &row in &self.part.rows {
            host::checkpoint();
            let (mut line, scale) =
                (LinearRow { weight: weight(row), ..LinearRow::default() }, network.scales[row].lever);
            let add = |unknown: usize, direction: Point, factor: f64| {
                match line.terms.iter_mut().find(|term| term.0 == slots[unknown]) {
                    Some(term) => term.1 += direction * (factor * scale),
                    None if slots[unknown] == OUTSIDE => {}
                    None => line.terms.push((slots[unknown], direction * (factor * scale))),
                };
            };
            line.misclosure = network.rows[row].misclosure(at, add) * scale;
            // Its points have run into each other, so it can pull no way, and stays open.
            if !line.terms.iter().fold(line.misclosure, |sum, term| sum + term.1.norm_squared()).is_finite() {
                (line.terms, line.misclosure) = (SmallVec::new(), network.scales[row].leg);
            }
            for_each_product(&line.terms, |row, column, product| matrix.add(row, column, line.weight * product));
            self.rows.push(line);
        }
    }

    /// An unknown that the rows leave open, if there is one. Their weights have no say in that.
    pub fn undetermined(&mut self, at: &Estimates) -> Option<usize> {
        self.assemble(at, |_| 1.0);
        self.matrix.factor(NEGLIGIBLE_PIVOT);
        let open = self.matrix.dropped().into_iter().map(|row| (self.part.unknowns[row / 2], row % 2));
        open.filter(|&(unknown, axis)| axis == 0 || self.network.is_point(unknown)).map(|open| open.0).next()
    }

    /// One step of Gauss and Newton for each of the part's unknowns. An exact row is exact only at its full weight.
    pub fn step(&mut self, at: &Estimates, weight: impl Fn(usize) -> f64) -> Vec<Point> {
        let network = self.network;
        self.assemble(at, weight);
        self.matrix.factor(LOST_PIVOT);
        let pull = |&unknown: &usize| {
            let own = at.corrections[unknown];
            let springs = network.springs(unknown).map(|(other, weight)| (at.corrections[other] - own) * weight);
            springs.sum::<Point>() - own * network.prior_weight(unknown)
        };
        let mut forces: Vec<Point> = self.part.unknowns.iter().inspect(|_| host::checkpoint()).map(pull).collect();
        let exert = |forces: &mut [Point], line: &LinearRow, gap: f64| {
            line.terms.iter().for_each(|&(slot, gradient)| forces[slot as usize] -= gradient * (line.weight * gap));
        };
        self.rows.iter().for_each(|line| exert(&mut forces, line, line.misclosure));
        let mut step = self.response(&forces);
        forces.fill(Point::ZERO);
        for (line, &row) in self.rows.iter_mut().zip(&self.part.rows) {
            line.give = line.misclosure + line.change(&step);
            if network.rows[row].variance == 0.0 && line.weight == network.scales[row].weight {
                exert(&mut forces, line, line.give);
            }
        }
        if forces.iter().any(|&force| force != Point::ZERO) {
            step.iter_mut().zip(self.response(&forces)).for_each(|(step, more)| *step += more);
        }
        self.rows.iter_mut().for_each(|line| line.residual = line.misclosure + line.change(&step));
        step
    }

    /// How the part gives way to forces on its unknowns, after a step.
    pub fn response(&self, forces: &[Point]) -> Vec<Point> {
        let sides: Vec<[f64; 1]> = forces.iter().flat_map(|force| [[force.x], [force.y]]).collect();
        self.matrix.solve(&sides).chunks(2).map(|axes| Point::new(axes[0][0], axes[1][0])).collect()
    }

    /// Of each row, after a step. It uses the factors up, and allows [`Self::variance`].
    pub fn redundancies(&mut self) -> Vec<f64> {
        self.matrix.invert();
        let redundancy = |line: &LinearRow| {
            host::checkpoint();
            let mut variance = 0.0;
            for_each_product(&line.terms, |row, column, product| {
                variance += product * self.matrix.entry(row, column) * if row == column { 1.0 } else { 2.0 };
            });
            (1.0 - line.weight * variance).clamp(0.0, 1.0)
        };
        self.rows.iter().map(redundancy).collect()
    }

    /// Of an unknown, both axes together.
    pub fn variance(&self, slot: usize) -> f64 {
        self.matrix.entry(2 * slot, 2 * slot) + self.matrix.entry(2 * slot + 1, 2 * slot + 1)
    }
}

/// One triangle of the outer product of a gradient.
#[inline]
fn for_each_product(terms: &[(u32, Point)], mut visit: impl FnMut(usize, usize, f64)) {
    let entry = |index: usize| (2 * terms[index / 2].0 as usize + index % 2, terms[index / 2].1.to_array()[index % 2]);
    for later in 0..2 * terms.len() {
        let (row, own) = entry(later);
        (0..=later).map(entry).for_each(|(column, other)| visit(row, column, own * other));
    }
}
