//! Adjusts a network, and drops the rows that cannot hold: Baarda's data snooping.
//!
//! Whether exact rows can hold depends only on the points that they tie together, which are a house or a block. So each
//! such part is screened by itself, with small matrices. One step of the whole network then shares the corrections out,
//! and gives the statistics. After it the parts are iterated once more, since that step was only linear.

use super::network::{MEDIAN_DEVIATE, Network};
use super::normals::{Normals, OUTSIDE, Part, analyse, prior_variances};
use super::{Estimates, Measure, Observation};
use crate::error::Result;
use crate::geometry::Point;
use crate::host::{self, Budget};
use crate::index::{DisjointSets, sort};
use crate::statistics::median;

/// In metres. An exact row holds if moving its points this far would close it, which keeps an offset within 0.01 mm.
const HOLDS: f64 = 5e-6;
/// In metres. The error after a step is about its square, and a survey network's statistics want more than that.
const CONVERGED: [f64; 2] = [1e-7, 1e-4];
const MAX_STEPS: usize = 30;
/// In metres. Points that are nearer are screened together, since each would all but fix the other.
const TIED: f64 = 0.5;
/// A row that is open by this share of its shortest leg describes some other figure than the map's.
const OTHER_FIGURE: f64 = 0.5;
/// A point is moved by a lever if it goes further than this many times its error, this many times the widest gap of
/// the rows around it, and this many metres. Empirical, and held to the tests on real maps.
const LEVER: [f64; 3] = [3.0, 5.0, 0.1];
/// Where its error is known, no gap excuses more than this many times that, and this many metres.
const GROSS: [f64; 2] = [10.0, 1.0];
/// Baarda's critical value: a sound row passes it once in a thousand.
const CRITICAL: f64 = 3.29;
/// Below this, the other rows do not check a row, and its standardised residual is rounding.
const LEAST_REDUNDANCY: f64 = 1e-6;
/// A part that needs this many rounds of drops starts again, and drops its rows all at once.
const FEW_ROUNDS: usize = 5;
/// A part drops one row at a time, and one more for each so many points, to bound the number of rounds.
const POINTS_PER_DROP: usize = 200;
/// Rows that are dropped together are this many metres apart, and have this share of the worst one's score. A blunder
/// shows in its neighbours too, but less. Empirical.
const APART: (f64, f64) = (50.0, 0.3);
/// Dropped rows are tried again, unless the trials times the part's points is more than this.
const SECOND_HEARING: usize = 100_000;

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

/// About 1. Any row of a closed chain will do to drop, but losing an offset may open a gap, and a length shows least.
fn expendable(row: &Observation) -> f64 {
    match row.measure {
        _ if row.variance > 0.0 => 1.0,
        Measure::Offset | Measure::Arc => 0.98,
        Measure::Distance | Measure::Chainage => 1.02,
        _ => 1.0,
    }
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

    /// Solves a part, and drops rows until the rest hold.
    fn settle(&mut self, normals: &mut Normals, is_final: bool) -> bool {
        let (network, part) = (self.network, normals.part);
        if !is_final && network.map.is_none() && self.failure.is_none() {
            self.failure =
                normals.undetermined(&self.result.at).map(|open| Failure::Undetermined(network.point_of(open)));
        }
        if self.failure.is_some() {
            return false;
        }
        let start: Vec<Point> = part.unknowns.iter().map(|&unknown| self.result.at.corrections[unknown]).collect();
        let (mut dropped, mut rounds) = (Vec::new(), 0);
        while let culprits @ [_, ..] = &self.attempt(normals, &start)[..] {
            rounds += 1;
            if rounds == FEW_ROUNDS && network.map.is_some() {
                dropped.drain(..).for_each(|row| self.is_dropped[row] = false);
                let [spread, at_controls] = [false, true].map(|blames| self.sift(normals, &start, blames));
                dropped = if at_controls.len() < spread.len() { at_controls } else { spread };
            } else {
                dropped.extend_from_slice(culprits);
            }
            dropped.iter().for_each(|&row| self.is_dropped[row] = true);
        }
        self.hear_again(normals, &start, &dropped);
        if is_final {
            for (&row, redundancy) in part.rows.iter().zip(normals.redundancies()) {
                if network.rows[row].variance == 0.0 {
                    self.result.verdicts[row].redundancy = redundancy;
                }
            }
        }
        !dropped.is_empty()
    }

    /// A later drop may have made an earlier one needless. The rows at a control may hold only all together.
    fn hear_again(&mut self, normals: &mut Normals, start: &[Point], dropped: &[usize]) {
        let mut at_controls: Vec<(u32, usize)> =
            dropped.iter().flat_map(|&row| self.controls_of(row).map(move |control| (control, row))).collect();
        at_controls.sort_unstable();
        let groups = at_controls.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1);
        let groups: Vec<Vec<usize>> = groups.map(|group| group.iter().map(|member| member.1).collect()).collect();
        let singles: Vec<Vec<usize>> = dropped.iter().rev().skip(1).rev().map(|&row| vec![row]).collect();
        let points = normals.part.unknowns.len();
        let mut has_tried = false;
        for mut rows in [groups, singles].into_iter().filter(|all| all.len() * points <= SECOND_HEARING).flatten() {
            rows.retain(|&row| std::mem::take(&mut self.is_dropped[row]));
            if !rows.is_empty() && !self.attempt(normals, start).is_empty() {
                rows.iter().for_each(|&row| self.is_dropped[row] = true);
            }
            has_tried = true;
        }
        if has_tried {
            self.attempt(normals, start);
        }
    }

    /// The fixed points that a row names.
    fn controls_of(&self, row: usize) -> impl Iterator<Item = u32> {
        self.network.rows[row].points().iter().copied().filter(|&point| self.network.is_fixed(point as usize))
    }

    /// The exact rows to drop where many contradict each other, all at once. Each is weighted by one over its gap
    /// squared, again and again, which drives the gaps into few rows (Gorodnitsky and Rao's FOCUSS). Which rows depends
    /// on the start: all alike, or with the blame on the controls.
    fn sift(&mut self, normals: &mut Normals, start: &[Point], blames_controls: bool) -> Vec<usize> {
        // In metres, for each start: the gap of a row at a control, and the gap below which all are alike. These and the
        // next two are empirical, and held to the tests on a grid and on real maps.
        const STARTS: [[f64; 2]; 2] = [[0.0, 0.02], [0.3, 0.0002]];
        // The second shrinks by this factor in each step, down to `HOLDS`.
        const SHARPENING: f64 = 0.6;
        // A row stays open against the map alone only if closing it would cost four times this much in χ².
        const PRICE: f64 = 2.0;
        let (network, part) = (self.network, normals.part);
        part.unknowns.iter().zip(start).for_each(|(&unknown, &at)| self.result.at.corrections[unknown] = at);
        let is_exact = |row: usize| network.rows[row].variance == 0.0 && !self.is_dropped[row];
        let exact: Vec<usize> = part.rows.iter().copied().filter(|&row| is_exact(row)).collect();
        let [blame, mut blur] = STARTS[usize::from(blames_controls)].map(|length| length * network.metre);
        let mut gaps: Vec<f64> = exact.iter().map(|&row| self.controls_of(row).next().map_or(0.0, |_| blame)).collect();
        while blur > HOLDS * network.metre {
            let slack = |row: usize| {
                let own = exact.binary_search(&row).ok()?;
                Some(
                    (gaps[own] * gaps[own] + blur * blur) * (1.0 + 20.0 * (expendable(&network.rows[row]) - 1.0))
                        / PRICE,
                )
            };
            self.advance(normals, slack);
            gaps.iter_mut().zip(&exact).for_each(|(gap, &row)| *gap = self.gap(row));
            blur *= SHARPENING;
        }
        exact.into_iter().zip(gaps).filter(|open| open.1 > 2.0 * HOLDS * network.metre).map(|open| open.0).collect()
    }

    /// Iterates from `start`. It stops at the first trouble, and gives the rows to blame.
    fn attempt(&mut self, normals: &mut Normals, start: &[Point]) -> Vec<usize> {
        let (network, part) = (self.network, normals.part);
        part.unknowns.iter().zip(start).for_each(|(&unknown, &at)| self.result.at.corrections[unknown] = at);
        self.failure = None;
        for steps in 1..=MAX_STEPS {
            let (stride, furthest) = self.advance(normals, |_| None);
            let has_converged = stride <= CONVERGED[usize::from(network.map.is_some())] * network.metre;
            // Dependent rows that agree differ by the terms of second order until the steps end.
            let is_open = |position: usize| {
                let (row, line) = (part.rows[position], &normals.rows[position]);
                let slack = if steps < MAX_STEPS { 4.0 * stride * stride / network.scales[row].leg } else { 0.0 };
                let left = if steps < MAX_STEPS { line.residual.abs() } else { self.gap(row) };
                network.rows[row].variance == 0.0 && line.weight > 0.0 && left > HOLDS * network.metre + slack
            };
            let open: Vec<usize> = (0..part.rows.len()).filter(|&position| is_open(position)).collect();
            let culprits =
                if open.is_empty() { self.blame_strain(normals) } else { self.blame_conflict(normals, open) };
            if !culprits.is_empty() || has_converged {
                return culprits;
            }
            if steps == MAX_STEPS && network.map.is_none() {
                self.failure = Some(Failure::Diverges(furthest));
            }
        }
        Vec::new()
    }

    /// Takes a step, in which a row may be given a variance. Gives how far the furthest point went, and that point.
    fn advance(&mut self, normals: &mut Normals, slack: impl Fn(usize) -> Option<f64>) -> (f64, usize) {
        let weight = |row: usize| {
            let own = if self.is_dropped[row] { 0.0 } else { self.network.scales[row].weight };
            slack(row).map_or(own, |variance| own.min(1.0 / variance))
        };
        let mut furthest = (0.0, 0);
        for (&unknown, step) in normals.part.unknowns.iter().zip(normals.step(&self.result.at, weight)) {
            let is_sound = (self.result.at.corrections[unknown] + step).is_in_range();
            if is_sound {
                self.result.at.corrections[unknown] += step;
            }
            let length = if is_sound { step.norm() } else { f64::INFINITY };
            if length > furthest.0 && self.network.is_point(unknown) {
                furthest = (length, unknown);
            }
        }
        furthest
    }

    /// The least movement that would close a row now.
    fn gap(&self, row: usize) -> f64 {
        let misclosure = self.network.rows[row].misclosure(&self.result.at, |_, _, _| ());
        if misclosure.is_nan() { f64::INFINITY } else { misclosure.abs() * self.network.scales[row].lever }
    }

    /// Of rows that contradict each other, those whose loss closes the others best.
    fn blame_conflict(&self, normals: &mut Normals, open: Vec<usize>) -> Vec<usize> {
        let redundancies = normals.redundancies();
        let score = |position: usize| {
            let standardized = normals.rows[position].give.abs() / redundancies[position].max(LEAST_REDUNDANCY).sqrt();
            (standardized, normals.part.rows[position])
        };
        self.worst(open.into_iter().map(score).collect(), normals.part)
    }

    /// If points have gone too far or folded the map, the rows that do most to take them there.
    fn blame_strain(&self, normals: &Normals) -> Vec<usize> {
        let (network, part, at) = (self.network, normals.part, &self.result.at);
        let Some(map) = &network.map else { return Vec::new() };
        // A measurement knows better than the map. A corner that is further from square than the map errs is not square.
        let is_excuse = |row: usize| !(self.is_dropped[row] || map.are_errors_known && network.rows[row].is_shape());
        let live = part.rows.iter().filter(|&&row| is_excuse(row));
        let excused = live.map(|&row| LEVER[1] * network.scales[row].gap).fold(LEVER[2] * network.metre, f64::max);
        let mut loads = Vec::new();
        for &point in part.unknowns.iter().filter(|&&unknown| network.is_point(unknown)) {
            host::checkpoint();
            let (error, moved) = (map.errors[point], at.corrections[point]);
            let gross = if map.are_errors_known { (GROSS[0] * error).max(GROSS[1] * network.metre) } else { f64::MAX };
            if moved.norm() > excused.max(LEVER[0] * error).min(gross) {
                loads.push((point, moved / moved.norm()));
            }
            loads.extend((map.fold)(at, point).into_iter().flatten());
        }
        if loads.is_empty() {
            return Vec::new();
        }
        let mut forces = vec![Point::ZERO; part.unknowns.len()];
        for (point, load) in loads.into_iter().filter(|load| normals.slots[load.0] != OUTSIDE) {
            forces[normals.slots[point] as usize] += load;
        }
        // By virtual work: a row's own force, times the force with which it resists a push back.
        let response = normals.response(&forces);
        let work = normals.rows.iter().map(|line| -line.weight * line.give * line.weight * line.change(&response));
        self.worst(work.zip(part.rows.iter().copied()).filter(|score| score.0 > 0.0).collect(), part)
    }

    /// The rows with the highest scores, no two of which are likely to have one cause. Controls are never among them.
    fn worst(&self, mut scores: Vec<(f64, usize)>, part: &Part) -> Vec<usize> {
        let network = self.network;
        scores.retain(|score| network.rows[score.1].measure < Measure::Easting);
        let rank = |&(score, row): &(f64, usize)| score * expendable(&network.rows[row]);
        sort(&mut scores, |a, b| rank(b).total_cmp(&rank(a)).then(a.1.cmp(&b.1)));
        let place = |row: usize| network.place(network.rows[row].points()[0] as usize);
        let mut chosen: Vec<(f64, usize)> = Vec::new();
        for &(score, row) in
            scores.iter().take_while(|score| score.0 >= APART.1 * scores[0].0 || score.1 == scores[0].1)
        {
            host::checkpoint();
            // The rows of one chain have one score, however long it is.
            let is_apart = |other: &(f64, usize)| {
                (other.0 - score).abs() > 1e-4 * score && place(other.1).distance(place(row)) > APART.0 * network.metre
            };
            if chosen.len() <= part.unknowns.len() / POINTS_PER_DROP && chosen.iter().all(is_apart) {
                chosen.push((score, row));
            }
        }
        chosen.into_iter().map(|score| score.1).collect()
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
