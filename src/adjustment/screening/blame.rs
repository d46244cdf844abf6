//! Chooses the rows to drop from a part that does not hold.

use super::{LEAST_REDUNDANCY, Screening};
use crate::adjustment::normals::{Normals, OUTSIDE, Part};
use crate::adjustment::{Measure, Observation};
use crate::geometry::Point;
use crate::host;
use crate::index::sort;

/// A point is moved by a lever if it goes further than this many times its error, this many times the widest gap of
/// the rows around it, and this many metres. Empirical, and held to the tests on real maps.
const LEVER: [f64; 3] = [3.0, 5.0, 0.1];
/// Where its error is known, no gap excuses more than this many times that, and this many metres.
const GROSS: [f64; 2] = [10.0, 1.0];
/// A part drops one row at a time, and one more for each so many points, to bound the number of rounds.
const POINTS_PER_DROP: usize = 200;
/// Rows that are dropped together are this many metres apart, and have this share of the worst one's score. A blunder
/// shows in its neighbours too, but less. Empirical.
const APART: (f64, f64) = (50.0, 0.3);

/// About 1. Any row of a closed chain will do to drop, but losing an offset may open a gap, and a length shows least.
pub(super) fn expendable(row: &Observation) -> f64 {
    match row.measure {
        _ if row.variance > 0.0 => 1.0,
        Measure::Offset | Measure::Arc => 0.98,
        Measure::Distance | Measure::Chainage => 1.02,
        _ => 1.0,
    }
}

impl Screening<'_> {
    /// Of rows that contradict each other, those whose loss closes the others best.
    pub(super) fn blame_conflict(&self, normals: &mut Normals, open: Vec<usize>) -> Vec<usize> {
        let redundancies = normals.redundancies();
        let score = |position: usize| {
            let standardized = normals.rows[position].give.abs() / redundancies[position].max(LEAST_REDUNDANCY).sqrt();
            (standardized, normals.part.rows[position])
        };
        self.worst(open.into_iter().map(score).collect(), normals.part)
    }

    /// If points have gone too far or folded the map, the rows that do most to take them there.
    pub(super) fn blame_strain(&self, normals: &Normals) -> Vec<usize> {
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
    pub(super) fn worst(&self, mut scores: Vec<(f64, usize)>, part: &Part) -> Vec<usize> {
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
}
