//! Adjusts a network, and drops the rows that cannot hold: Baarda's data snooping.
//!
//! Whether exact rows can hold depends only on the points that they tie together, which are a house or a block. So each
//! such part is screened by itself, with small matrices. One step of the whole network then shares the corrections out,
//! and gives the statistics. After it the parts are iterated once more, since that step was only linear.

mod blame;
mod settle;

use super::Estimates;
use super::network::{MEDIAN_DEVIATE, Network};
use super::normals::{Normals, OUTSIDE, Part, analyse, prior_variances};
use crate::error::Result;
use crate::host::{self, Budget};
use crate::index::DisjointSets;
use crate::statistics::median;

/// In metres. An exact row holds if moving its points this far would close it, which keeps an offset within 0.01 mm.
const HOLDS: f64 = 5e-6;
/// In metres. Points that are nearer are screened together, since each would all but fix the other.
const TIED: f64 = 0.5;
/// A row that is open by this share of its shortest leg describes some other figure than the map's.
const OTHER_FIGURE: f64 = 0.5;
/// Baarda's critical value: a sound row passes it once in a thousand.
const CRITICAL: f64 = 3.29;
/// Below this, the other rows do not check a row, and its standardised residual is rounding.
const LEAST_REDUNDANCY: f64 = 1e-6;

/// What became of a row.
#[derive(Clone, Copy, Default)]
pub struct Verdict {
    /// What it measures in the result, less its value.
    pub residual: f64,
    /// For a row that the test for blunders dropped, these two are as they were before that.
    pub redundancy: f64,
    pub standardized: Option<f64>,
    pub is_dropped: bool,
}

pub struct Adjusted<'a> {
    pub at: Estimates<'a>,
    pub verdicts: Vec<Verdict>,
    /// Of each unknown, both axes together: before the rows were heard, if there is a map, and after.
    pub variances: Vec<[f64; 2]>,
}

/// Why a network has no result, with the point to name.
pub enum Failure {
    Undetermined(usize),
    Diverges(usize),
}

struct Screening<'a> {
    network: &'a Network<'a>,
    result: Adjusted<'a>,
    is_dropped: Vec<bool>,
    failure: Option<Failure>,
}

/// With `is_robust`, measured rows that fail their test are dropped too.
pub fn adjust<'a>(
    network: &'a Network<'a>,
    is_robust: bool,
    budget: &mut Budget,
) -> Result<std::result::Result<Adjusted<'a>, Failure>> {
    let (count, parts) = (network.unknowns.len(), parts(network));
    let is_other_figure = |row: usize| {
        let scale = &network.scales[row];
        network.map.is_some() && (scale.gap.is_nan() || scale.gap > OTHER_FIGURE * scale.leg)
    };
    let verdicts = vec![Verdict::default(); network.rows.len()];
    let result = Adjusted { at: Estimates::new(network.unknowns), verdicts, variances: vec![[0.0; 2]; count] };
    let is_dropped = (0..network.rows.len()).map(is_other_figure).collect();
    let (mut screening, mut slots) = (Screening { network, result, is_dropped, failure: None }, vec![OUTSIDE; count]);
    screening.settle_each(parts.iter(), &mut slots, false, budget)?;

    let unknowns = (0..count).filter(|&unknown| !network.is_fixed(unknown)).collect();
    let whole = Part { unknowns, rows: (0..network.rows.len()).collect() };
    let is_measured = network.rows.iter().any(|row| row.variance > 0.0);
    let mut is_first = true;
    while screening.failure.is_none() {
        let has_blunders = screening.step_whole(&whole, &mut slots, [is_first, is_robust], budget)?;
        let has_dropped = screening.settle_each(parts.iter(), &mut slots, true, budget)?;
        // The statistics of measured rows are those of the whole, and must know of every drop.
        if !(has_blunders || has_dropped && is_measured) {
            break;
        }
        is_first = false;
    }
    // A part may have been left folded by a neighbour that was settled after it.
    while let Some(map) = network.map.as_ref().filter(|_| screening.failure.is_none()) {
        let is_folded = |part: &&Part| part.unknowns.iter().any(|&own| (map.fold)(&screening.result.at, own).is_some());
        let folded: Vec<&Part> = parts.iter().inspect(|_| host::checkpoint()).filter(is_folded).collect();
        if !screening.settle_each(folded.into_iter(), &mut slots, true, budget)? {
            break;
        }
    }
    Ok(screening.finish())
}

/// The rows by the points that they tie together. A row among fixed points is a part by itself.
fn parts(network: &Network) -> Vec<Part> {
    let count = network.unknowns.len();
    let is_free = |unknown: &usize| !network.is_fixed(*unknown);
    let free = |row: usize| network.rows[row].unknowns().iter().map(|&unknown| unknown as usize).filter(is_free);
    let of_rows = (0..network.rows.len()).flat_map(|row| free(row).zip(free(row).skip(1)));
    let close = (0..count).filter(is_free).flat_map(|own| {
        let others = network.springs(own).map(|spring| spring.0).filter(is_free);
        others
            .filter(move |&other| network.place(own).distance(network.place(other)) < TIED * network.metre)
            .zip(std::iter::repeat(own))
    });
    let mut sets = DisjointSets::new(count, of_rows.chain(close));
    let (mut parts, mut numbers) = (Vec::<Part>::new(), vec![0; count]);
    for unknown in (0..count).filter(is_free) {
        let root = sets.least(unknown);
        if root == unknown {
            numbers[root] = parts.len();
            parts.push(Part::default());
        }
        numbers[unknown] = numbers[root];
        parts[numbers[root]].unknowns.push(unknown);
    }
    for row in 0..network.rows.len() {
        match free(row).next() {
            Some(unknown) => parts[numbers[unknown]].rows.push(row),
            None => parts.push(Part { unknowns: Vec::new(), rows: vec![row] }),
        }
    }
    parts
}

fn with_slots<T>(part: &Part, slots: &mut [u32], work: impl FnOnce(&[u32]) -> T) -> T {
    (0..).zip(&part.unknowns).for_each(|(slot, &unknown)| slots[unknown] = slot);
    let result = work(slots);
    part.unknowns.iter().for_each(|&unknown| slots[unknown] = OUTSIDE);
    result
}

impl<'a> Screening<'a> {
    /// Whether any row was dropped.
    fn settle_each<'p>(
        &mut self,
        parts: impl Iterator<Item = &'p Part>,
        slots: &mut [u32],
        is_final: bool,
        budget: &mut Budget,
    ) -> Result<bool> {
        let mut has_dropped = false;
        for part in parts {
            has_dropped |= with_slots(part, slots, |slots| -> Result<bool> {
                let pattern = analyse(self.network, part, slots, budget)?;
                Ok(self.settle(&mut Normals::new(self.network, part, slots, &pattern, budget)?, is_final))
            })?;
        }
        Ok(has_dropped)
    }

    /// One step of the whole network, and its statistics. Whether it dropped any blunder.
    fn step_whole(
        &mut self,
        whole: &Part,
        slots: &mut [u32],
        [is_first, is_robust]: [bool; 2],
        budget: &mut Budget,
    ) -> Result<bool> {
        let network = self.network;
        with_slots(whole, slots, |slots| -> Result<()> {
            let pattern = analyse(network, whole, slots, budget)?;
            if is_first && network.map.is_some() {
                for (&unknown, prior) in
                    whole.unknowns.iter().zip(prior_variances(network, whole, slots, &pattern, budget)?)
                {
                    self.result.variances[unknown][0] = 2.0 * prior;
                }
            }
            let mut normals = Normals::new(network, whole, slots, &pattern, budget)?;
            drop(pattern);
            self.advance(&mut normals, |_| None);
            for (row, redundancy) in normals.redundancies().into_iter().enumerate() {
                let (line, verdict) = (&normals.rows[row], &mut self.result.verdicts[row]);
                if network.rows[row].variance > 0.0 && !self.is_dropped[row] {
                    verdict.redundancy = redundancy;
                    verdict.standardized =
                        (redundancy > LEAST_REDUNDANCY).then(|| line.residual * (line.weight / redundancy).sqrt());
                }
            }
            (0..).zip(&whole.unknowns).for_each(|(slot, &own)| self.result.variances[own][1] = normals.variance(slot));
            Ok(())
        })?;
        let blunders = if is_robust { self.blunders(whole) } else { Vec::new() };
        blunders.iter().for_each(|&row| self.is_dropped[row] = true);
        Ok(!blunders.is_empty())
    }

    fn blunders(&self, whole: &Part) -> Vec<usize> {
        // The median of this many rows is not swayed by a blunder or two.
        const ENOUGH: usize = 20;
        let live = self.result.verdicts.iter().zip(0..).filter(|(_, row)| !self.is_dropped[*row]);
        let mut scores: Vec<_> = live.filter_map(|(verdict, row)| Some((verdict.standardized?.abs(), row))).collect();
        // Sigmas that are all too small make no row a blunder.
        let spread =
            if scores.len() < ENOUGH { 1.0 } else { median(scores.iter().map(|score| score.0)) / MEDIAN_DEVIATE };
        scores.retain(|score| score.0 > CRITICAL * spread.max(1.0));
        self.worst(scores, whole)
    }

    fn finish(mut self) -> std::result::Result<Adjusted<'a>, Failure> {
        for (row, observation) in self.network.rows.iter().enumerate() {
            host::checkpoint();
            let holds = observation.variance == 0.0 && self.gap(row) <= HOLDS * self.network.metre;
            let verdict = &mut self.result.verdicts[row];
            verdict.residual = observation.misclosure(&self.result.at, |_, _, _| ());
            verdict.is_dropped = self.is_dropped[row] && !holds;
        }
        self.failure.map_or(Ok(self.result), Err)
    }
}
