//! Solves one part of a network, and drops rows until the rest hold.

use super::blame::expendable;
use super::{Failure, HOLDS, Screening};
use crate::adjustment::normals::Normals;
use crate::geometry::Point;

/// In metres. The error after a step is about its square, and a survey network's statistics want more than that.
const CONVERGED: [f64; 2] = [1e-7, 1e-4];
const MAX_STEPS: usize = 30;
/// A part that needs this many rounds of drops starts again, and drops its rows all at once.
const FEW_ROUNDS: usize = 5;
/// Dropped rows are tried again, unless the trials times the part's points is more than this.
const SECOND_HEARING: usize = 100_000;

impl Screening<'_> {
    /// Whether it dropped any row.
    pub(super) fn settle(&mut self, normals: &mut Normals, is_final: bool) -> bool {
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
    pub(super) fn advance(&mut self, normals: &mut Normals, slack: impl Fn(usize) -> Option<f64>) -> (f64, usize) {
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
    pub(super) fn gap(&self, row: usize) -> f64 {
        let misclosure = self.network.rows[row].misclosure(&self.result.at, |_, _, _| ());
        if misclosure.is_nan() { f64::INFINITY } else { misclosure.abs() * self.network.scales[row].lever }
    }
}
