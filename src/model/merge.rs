//! What becomes of pairs that share a source, or whose sources lie within `snap` of each other.

use crate::controls::{Controls, Links, Pair};
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::methods::Exactness;

/// Targets within this share of the targets' extent are one target, written twice with rounding.
const SAME_TARGET: f64 = 1e-9;
/// Targets come sorted, so a repeat is among the last few. The bound keeps the search linear.
const LOOK_BACK: usize = 64;

const REMEDY: &str = "Remove one of the pairs, or average them with {\"duplicates\": \"mean\"}.";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duplicates {
    Error,
    Mean,
}

/// Merges repeats, and leaves at most one pair per source that must hold exactly.
pub fn merge(controls: &Controls, exactness: Exactness, duplicates: Duplicates) -> Result<Controls> {
    let tolerance = SAME_TARGET * controls.target_bounds().extent();
    let mut merged: Vec<Pair> = Vec::with_capacity(controls.count());
    let mut next = 0;
    for same_source in controls.sources.chunk_by(|a, b| a == b) {
        let first = merged.len();
        for pair in (next..next + same_source.len()).map(|index| controls.pair(index)) {
            host::checkpoint();
            let mut recent = merged[first..].iter_mut().rev().take(LOOK_BACK);
            match recent.find(|kept| kept.target.distance(pair.target) <= tolerance) {
                // A pin is a stored point, which must not move even by the tolerance.
                Some(kept) => {
                    let target = if pair.is_pin() { pair.target } else { kept.target };
                    *kept = Pair { target, sigma: kept.sigma.min(pair.sigma), ..*kept };
                }
                None => merged.push(pair),
            }
        }
        next += same_source.len();
        if merged.len() - first > 1 {
            let duplicated = merged.split_off(first);
            merged.extend(settle(duplicated, exactness, duplicates)?);
        }
    }
    Ok(Controls::from_pairs(merged))
}

/// Sources within `snap` of each other are one point. If their links disagree they are duplicates: an error, or
/// under `mean` the controls with those sources made equal, which is `None` if there are none.
pub fn gather(
    controls: &Controls,
    snap: f64,
    exactness: Exactness,
    duplicates: Duplicates,
) -> Result<Option<Controls>> {
    // Links agree if they end at one target, or run side by side, to within this share of their distance.
    const ALIKE: f64 = 0.5;
    if snap == 0.0 || (exactness == Exactness::Never && duplicates == Duplicates::Error) {
        return Ok(None);
    }
    let (index, links, resolution) = (PointIndex::new(&controls.sources), Links::new(controls), controls.resolution());
    let (mut pairs, mut is_settled): (Vec<Pair>, _) = (controls.pairs().collect(), vec![false; controls.count()]);
    // A pin is a stored point, so the others come to it.
    let in_order = [true, false]
        .into_iter()
        .flat_map(|is_pin| (0..controls.count()).filter(move |&own| controls.pair(own).is_pin() == is_pin));
    for own in in_order {
        host::checkpoint();
        if std::mem::replace(&mut is_settled[own], true) {
            continue;
        }
        let one = controls.pair(own);
        // A snap that takes in more neighbours than this spans the net, and is no rounding to forgive.
        for near in index.neighbours_within(one.source, snap, LOOK_BACK) {
            let other = controls.pair(near);
            let gap = links.disagreement(own, near).norm().min(one.target.distance(other.target));
            let agrees = gap <= resolution.max(ALIKE * links.scale * one.source.distance(other.source));
            if is_settled[near] || agrees || other.source == one.source || other.is_pin() {
                continue;
            }
            if duplicates == Duplicates::Mean {
                (pairs[near].source, is_settled[near]) = (one.source, true);
            } else if exactness.holds(one.sigma) && exactness.holds(other.sigma) {
                return Err(Error::data(format!(
                    "control sources {} and {} are one point within snap, but it has different targets, {} and {}",
                    one.source, other.source, one.target, other.target
                ))
                .with_hint(REMEDY));
            }
        }
    }
    pairs.iter().copied().ne(controls.pairs()).then(|| Controls::new(&pairs)).transpose()
}

/// Pairs with one source and different targets.
fn settle(duplicated: Vec<Pair>, exactness: Exactness, duplicates: Duplicates) -> Result<Vec<Pair>> {
    let held: Vec<&Pair> = duplicated.iter().filter(|pair| exactness.holds(pair.sigma)).collect();
    match (duplicates, held.as_slice()) {
        (Duplicates::Mean, _) => {
            Ok(vec![held.iter().find(|pair| pair.is_pin()).map_or_else(|| mean(&duplicated), |&&pin| pin)])
        }
        (Duplicates::Error, [one, other, ..]) => Err(Error::data(format!(
            "control source {} has different targets, {} and {}",
            one.source, one.target, other.target
        ))
        .with_hint(REMEDY)),
        (Duplicates::Error, _) => Ok(duplicated),
    }
}

/// Weighted by sigma; exact pairs outweigh all others.
fn mean(duplicated: &[Pair]) -> Pair {
    let least = duplicated.iter().map(|pair| pair.sigma).fold(f64::INFINITY, f64::min);
    let weight = |pair: &Pair| if pair.sigma == least { 1.0 } else { (least / pair.sigma).powi(2) };
    let total: f64 = duplicated.iter().map(weight).sum();
    let Pair { source, target, .. } = duplicated[0];
    let step: Point = duplicated.iter().map(|pair| (pair.target - target) * weight(pair)).sum();
    Pair { source, target: target + step / total, sigma: least / total.sqrt() }
}
