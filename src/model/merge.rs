//! What becomes of pairs that share a source.

use crate::controls::{Controls, Pair};
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::methods::Exactness;

/// Targets within this share of the targets' extent are one target, written twice with rounding.
const SAME_TARGET: f64 = 1e-9;
/// Targets come sorted, so a repeat is among the last few. The bound keeps the search linear.
const LOOK_BACK: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duplicates {
    Error,
    Mean,
}

/// Merges repeats, and leaves at most one pair per source that must hold exactly.
pub fn merge(controls: &Controls, exactness: Exactness, duplicates: Duplicates) -> Result<Controls> {
    let tolerance = SAME_TARGET * Bounds::of(controls.targets.iter().copied()).extent();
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
            let rivals = merged.split_off(first);
            merged.extend(settle(rivals, exactness, duplicates)?);
        }
    }
    Ok(Controls::from_pairs(merged))
}

/// Pairs with one source and different targets.
fn settle(rivals: Vec<Pair>, exactness: Exactness, duplicates: Duplicates) -> Result<Vec<Pair>> {
    let held: Vec<&Pair> = rivals.iter().filter(|pair| exactness.holds(pair.sigma)).collect();
    match (duplicates, held.as_slice()) {
        (Duplicates::Mean, _) => {
            Ok(vec![held.iter().find(|pair| pair.is_pin()).map_or_else(|| mean(&rivals), |&&pin| pin)])
        }
        (Duplicates::Error, [one, other, ..]) => Err(Error::data(format!(
            "control source {} has different targets, {} and {}",
            one.source, one.target, other.target
        ))
        .with_hint("Remove one of the pairs, or average them with {\"duplicates\": \"mean\"}.")),
        (Duplicates::Error, _) => Ok(rivals),
    }
}

/// Weighted by sigma; exact pairs outweigh all others.
fn mean(rivals: &[Pair]) -> Pair {
    let least = rivals.iter().map(|pair| pair.sigma).fold(f64::INFINITY, f64::min);
    let weight = |pair: &Pair| if pair.sigma == least { 1.0 } else { (least / pair.sigma).powi(2) };
    let total: f64 = rivals.iter().map(weight).sum();
    let Pair { source, target, .. } = rivals[0];
    let step: Point = rivals.iter().map(|pair| (pair.target - target) * weight(pair)).sum();
    Pair { source, target: target + step / total, sigma: least / total.sqrt() }
}
