//! Gives the rings of a map that has been moved their right angles and straight sides back.
//!
//! Rings that share corners are adjusted together. Where they cannot all keep their shape, as parcels between a line
//! that moved and one that did not, the largest are left bent. Dropping single angles would put jogs in their sides.

use super::sketch::{ANGLE_TOLERANCE, turn};
use crate::adjustment::{self, Estimates, Measure, Observation, Unknown};
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::{DisjointSets, distinct};
use crate::topology::{Entangled, FeaturePath, Inspector, Label, Limits, Topology};
use std::f64::consts::FRAC_PI_2;

/// A ring is bent by a few degrees at most, so three steps are usual.
const MAX_STEPS: usize = 8;

/// A ring with a right angle.
struct Figure {
    area: f64,
    /// Its square and straight corners that can be mended: the nodes back, at and to.
    corners: Vec<[usize; 3]>,
}

/// Sets `ahead` of the nodes that `may_move`, to within `reach` of their origins. It keeps the topology.
pub fn square<L: Label>(
    map: &mut Topology<L>,
    may_move: &[bool],
    reach: f64,
    entangled: &Entangled,
    limits: Limits,
) -> Result<()> {
    let figures = map.paths.iter().filter_map(|path| Figure::new(map, path, may_move, limits.noise)).collect();
    let (mut pending, mut bodies) = (connected(figures, may_move), Vec::new());
    while let Some(mut group) = pending.pop() {
        if let Some(places) = adjust(map, &group, may_move, reach, limits.rounding)? {
            bodies.push(places);
        } else {
            let largest = group.iter().fold(0.0, |largest, figure| figure.area.max(largest));
            group.retain(|figure| figure.area < largest / 2.0);
            pending.extend(connected(group, may_move));
        }
    }

    let (mut body_of, mut changed) = (vec![usize::MAX; map.nodes.len()], Vec::new());
    for (body, places) in bodies.iter().enumerate() {
        for &(node, place) in places {
            (body_of[node], map.nodes[node].ahead) = (body, place);
            changed.push(node);
        }
    }
    if changed.is_empty() {
        return Ok(());
    }
    let mut inspector = Inspector::new(map, entangled, limits);
    while !changed.is_empty() {
        let edges = inspector.inspect(map, &changed, |_| false).concat();
        let nodes = distinct(edges.into_iter().flat_map(|edge| map.edges[edge].ends));
        let blamed = nodes.iter().filter_map(|&node| bodies.get_mut(body_of[node]).map(std::mem::take));
        changed = blamed.flatten().map(|place| place.0).collect();
        changed.iter().for_each(|&node| map.nodes[node].ahead = map.nodes[node].at);
    }
    Ok(())
}

impl Figure {
    /// A side no longer than `noise` has no direction.
    fn new<L: Label>(map: &Topology<L>, path: &FeaturePath, may_move: &[bool], noise: f64) -> Option<Self> {
        host::checkpoint();
        path.inside_left?;
        let mut ring = Vec::new();
        for [a, b] in path.steps() {
            ring.push(a);
            map.nodes_between(a, b, &mut ring);
        }
        // How many right angles the ring turned by, if a whole number.
        let quarters = |corner: [usize; 3]| {
            let [back, at, to] = corner.map(|node| map.nodes[node].origin);
            let turned = turn(at - back, to - at).abs() / FRAC_PI_2;
            let is_whole = (turned - turned.round()).abs() <= ANGLE_TOLERANCE / 90.0;
            (is_whole && back.distance(at).min(at.distance(to)) > noise).then_some(turned.round())
        };
        // A wall that had to follow a bend counts by its chord.
        let counts = |&own: &[usize; 3]| may_move[own[1]] || !(map.is_new(own[1]) || quarters(own) == Some(0.0));
        let ring: Vec<usize> = corners_of(&ring).filter(counts).map(|corner| corner[1]).collect();
        let can_be_mended = |corner: &[usize; 3]| corner.iter().any(|&node| may_move[node]);
        let corners: Vec<_> = corners_of(&ring).filter(|&own| quarters(own).is_some()).filter(can_be_mended).collect();
        corners.iter().any(|&own| quarters(own) == Some(1.0)).then_some(Self { area: path.area.abs(), corners })
    }
}

fn corners_of(ring: &[usize]) -> impl Iterator<Item = [usize; 3]> {
    (0..ring.len()).map(|first| [0, 1, 2].map(|later| ring[(first + later) % ring.len()]))
}

/// In groups that share nodes which may move.
fn connected(figures: Vec<Figure>, may_move: &[bool]) -> Vec<Vec<Figure>> {
    let nodes = figures
        .iter()
        .zip(0..)
        .flat_map(|(own, number)| own.corners.concat().into_iter().zip(std::iter::repeat(number)));
    let nodes: Vec<(usize, usize)> = distinct(nodes.filter(|entry| may_move[entry.0]));
    let shared = nodes.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| (pair[0].1, pair[1].1));
    let mut sets = DisjointSets::new(figures.len(), shared);
    let mut groups: Vec<Vec<Figure>> = figures.iter().map(|_| Vec::new()).collect();
    figures.into_iter().enumerate().for_each(|(number, figure)| groups[sets.least(number)].push(figure));
    groups.retain(|group| !group.is_empty());
    groups
}

/// The nearest places at which all corners have their first angles, unless the mending would move a node further than
/// the moves of the group differ.
fn adjust<L: Label>(
    map: &Topology<L>,
    group: &[Figure],
    may_move: &[bool],
    reach: f64,
    rounding: f64,
) -> Result<Option<Vec<(usize, Point)>>> {
    // In an order that does not depend on that of the features.
    let corners = distinct(group.iter().flat_map(|figure| &figure.corners).copied());
    let nodes = distinct(corners.concat());
    let unknown = |node: usize, value| Unknown { value, variance: f64::from(u8::from(may_move[node])), is_free: false };
    let origins: Vec<Unknown> = nodes.iter().map(|&node| unknown(node, map.nodes[node].origin)).collect();
    let unknowns: Vec<Unknown> = nodes.iter().map(|&node| unknown(node, map.nodes[node].at)).collect();
    let before = Estimates::new(&origins);
    let row = |corner: &[usize; 3]| {
        let mut row =
            Observation::new(Measure::Angle, &corner.map(|own| nodes.partition_point(|&node| node < own)), 0.0, 0.0);
        row.value = row.misclosure(&before, |_, _, _| ());
        row
    };
    let rows: Vec<Observation> = corners.iter().map(row).collect();
    let all_hold = |at: &Estimates| {
        rows.iter().all(|row| {
            let leg = row.legs().map(|(from, to, _)| at.vector(from, to).norm()).fold(f64::MAX, f64::min);
            row.misclosure(at, |_, _, _| ()).abs() * leg <= 4.0 * rounding
        })
    };
    if all_hold(&Estimates::new(&unknowns)) {
        return Ok(Some(Vec::new()));
    }
    let at = adjustment::solve(&unknowns, &rows, MAX_STEPS, rounding)?;
    let spread = Bounds::of(nodes.iter().map(|&node| map.nodes[node].at - map.nodes[node].origin)).extent();
    let moving = || (0..nodes.len()).filter(|&own| may_move[nodes[own]]);
    let is_near =
        |own: usize| at.correction(own).norm() <= spread && at.value(own).distance(origins[own].value) <= reach;
    Ok((all_hold(&at) && moving().all(is_near)).then(|| moving().map(|own| (nodes[own], at.value(own))).collect()))
}
