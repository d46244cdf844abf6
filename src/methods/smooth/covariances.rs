//! The `covariances` option: controls whose errors are correlated.

use crate::controls::Controls;
use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host;
use crate::index::{DisjointSets, distinct};
use crate::linalg::cholesky::Cholesky;
use crate::options::Options;
use serde::Deserialize;
use std::collections::{BTreeMap, HashMap};

/// Two controls, the lower index first, and the covariance of their errors on each axis.
pub type Covariance = (usize, usize, f64);

/// Covariances that were rounded to ten digits may overstep what their sigmas allow by this share.
pub const ROUNDING: f64 = 1e-9;

/// Sorted, each pair once, and together with the sigmas a valid covariance matrix.
pub fn read(options: &Options, controls: &Controls) -> Result<Vec<Covariance>> {
    let entry = |[x1, y1, x2, y2, covariance]: [f64; 5]| (Point::new(x1, y1), Point::new(x2, y2), covariance);
    let parse = |value| Some(Vec::deserialize(value).ok()?.into_iter().map(entry).collect::<Vec<_>>());
    let Some(entries) = options.read("covariances", "an array of [x1, y1, x2, y2, covariance]", parse)? else {
        return Ok(Vec::new());
    };
    const BYTES_PER_ENTRY: f64 = 320.0;
    host::admit(entries.len() as f64 * BYTES_PER_ENTRY, "reading the covariances")?;
    let mut matches: HashMap<_, Vec<usize>> = HashMap::new();
    for (a, b, _) in &entries {
        host::checkpoint();
        matches.extend([(a.key(), Vec::new()), (b.key(), Vec::new())]);
    }
    for (index, source) in controls.given().sources.iter().enumerate() {
        host::checkpoint();
        matches.entry(source.key()).and_modify(|found| found.push(index));
    }
    let find = |source: Point| match matches.get(&source.key()).map_or(&[][..], Vec::as_slice) {
        &[index] => Ok(index),
        found => Err(Error::invalid(format!("covariances names {source}, the source of {} controls", found.len()))
            .with_hint("Each end of a covariance must be the source of one control, to the last digit.")),
    };
    let mut pairs = BTreeMap::new();
    for (a, b, covariance) in entries {
        host::checkpoint();
        let (first, second) = (find(a)?, find(b)?);
        let limit = controls.sigmas[first] * controls.sigmas[second];
        if covariance.abs() > limit * (1.0 + ROUNDING) || (first == second && covariance < limit * (1.0 - ROUNDING)) {
            return Err(Error::invalid(format!(
                "the covariance {covariance:?} of {a} and {b} does not suit their sigmas, whose product is {limit:?}"
            ))
            .with_hint("The matrix must be positive definite, and its diagonal comes from sigma."));
        }
        let earlier = pairs.insert((first.min(second), first.max(second)), covariance);
        if let Some(earlier) = earlier.filter(|&earlier| earlier != covariance) {
            return Err(Error::invalid(format!(
                "covariances gives both {earlier:?} and {covariance:?} for {a} and {b}"
            )));
        }
    }
    let covariances: Vec<Covariance> = pairs
        .into_iter()
        .map(|((a, b), value)| (a, b, value))
        .filter(|&(a, b, value)| a != b && value != 0.0)
        .collect();
    groups(&covariances, controls.count()).values().try_for_each(|group| require_definite(group, controls))?;
    Ok(covariances)
}

/// The covariances of each connected group of controls.
fn groups(covariances: &[Covariance], count: usize) -> BTreeMap<usize, Vec<Covariance>> {
    let mut sets = DisjointSets::new(count, covariances.iter().map(|&(a, b, _)| (a, b)));
    let mut groups: BTreeMap<usize, Vec<Covariance>> = BTreeMap::new();
    covariances.iter().for_each(|&entry| groups.entry(sets.least(entry.0)).or_default().push(entry));
    groups
}

fn require_definite(group: &[Covariance], controls: &Controls) -> Result<()> {
    let members = distinct(group.iter().flat_map(|entry| [entry.0, entry.1]));
    let mut rows = vec![Vec::new(); members.len()];
    let mut totals = vec![0.0; members.len()];
    for &(a, b, covariance) in group {
        host::checkpoint();
        let correlation = covariance / controls.sigmas[a] / controls.sigmas[b];
        let [a, b] = [a, b].map(|index| members.partition_point(|&member| member < index));
        rows[b].push((a, correlation));
        totals[a] += correlation.abs();
        totals[b] += correlation.abs();
    }
    // A dominant diagonal settles it, which spares a long traverse the dense test.
    if totals.iter().all(|&total| total <= 1.0) {
        return Ok(());
    }
    host::admit(Cholesky::bytes(members.len()), &format!("checking {} correlated controls", members.len()))?;
    let factor = Cholesky::new(members.len(), 0.0, |index, row| {
        row.fill(0.0);
        row[index] = 1.0 + 2.0 * ROUNDING;
        rows[index].iter().for_each(|&(other, correlation)| row[other] = correlation);
    });
    match (0..members.len()).find(|&row| factor.is_left_out(row)) {
        None => Ok(()),
        Some(row) => Err(Error::invalid(format!(
            "the covariances around {} are not positive definite",
            controls.given().sources[members[row]]
        ))
        .with_hint(
            "No errors can have these covariances together. Check their signs, and list every correlated pair.",
        )),
    }
}
