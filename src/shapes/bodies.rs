//! What holds a whole feature together: its parallel sides, and the lengths and angles that make it rigid.

use super::sketch::{Aim, Findings, Sketch, turn};
use crate::adjustment::Measure;
use crate::error::Result;
use crate::host;
use crate::index::{distinct, sort};
use crate::topology::FeaturePath;
use std::f64::consts::PI;

/// Ties each side to the longest that its feature has in that direction.
pub fn parallels(sketch: &Sketch, found: &mut Findings) -> Result<()> {
    let (map, tolerance) = (&sketch.map, sketch.tolerances.angle);
    for paths in sketch.features() {
        let edges = paths.iter().flat_map(FeaturePath::steps).filter_map(|[a, b]| map.edge_between(a, b));
        let mut sides = distinct(edges.filter(|&edge| sketch.is_side(edge)));
        sort(&mut sides, |&a, &b| sketch.length(b).total_cmp(&sketch.length(a)).then(a.cmp(&b)));
        // No two are parallel, so there are at most 180° over the tolerance.
        let mut leaders: Vec<[usize; 2]> = Vec::new();
        for own @ [c, d] in sides.into_iter().map(|side| map.edges[side].ends) {
            host::checkpoint();
            let angle = |&[a, b]: &[usize; 2]| turn(sketch.vector(a, b), sketch.vector(c, d)).abs();
            match leaders.iter().find(|leader| angle(leader).min(PI - angle(leader)) <= tolerance) {
                None => leaders.push(own),
                // Sides that meet are a straight line.
                Some(leader) if leader.contains(&c) || leader.contains(&d) => {}
                Some(leader) => {
                    let ([a, b], [c, d]) = (own.min(*leader), own.max(*leader));
                    let nodes = if angle(leader) < PI / 2.0 { [a, b, c, d] } else { [a, b, d, c] };
                    found.add(Measure::Parallel, &nodes, Aim::Ideal)?;
                }
            }
        }
    }
    Ok(())
}

/// A traverse round each path: every side, and every angle that no condition holds yet. Holes and further parts are tied
/// to the first.
pub fn lengths(sketch: &Sketch, found: &mut Findings) -> Result<()> {
    // Along short chords a station is set this many shortest sides after the last, and those between are side shots.
    const STRIDE: f64 = 5.0;
    let held = found.rows.iter().filter_map(|row| match (row.measure, row.nodes()) {
        (Measure::Angle, &[a, at, b]) | (Measure::Offset, &[a, b, at]) => Some([a.min(b), at, a.max(b)]),
        _ => None,
    });
    let held = distinct(held);
    let sides = |a: usize, b: usize| sketch.vector(a, b).norm() / sketch.tolerances.side;
    let corner = |found: &mut Findings, [a, at, b]: [usize; 3]| {
        let is_new = a != b && held.binary_search(&[a.min(b), at, a.max(b)]).is_err();
        if is_new { found.angle(sketch, [a, at, b], Aim::Kept) } else { Ok(()) }
    };
    // Fixes a node from the end of a leg, and gives the new leg.
    let sight = |found: &mut Findings, leg: Option<[usize; 2]>, at: usize, node: usize| {
        found.add(Measure::Distance, &[at.min(node), at.max(node)], Aim::Kept)?;
        leg.map_or(Ok(()), |[a, b]| corner(found, [if a == at { b } else { a }, at, node])).map(|()| Some([at, node]))
    };
    for paths in sketch.features() {
        let mut firsts = Vec::new();
        for nodes in paths.iter().map(canonical_nodes) {
            let (mut leg, mut first): (Option<[usize; 2]>, _) = (None, None);
            let mut passed = Vec::new();
            for (position, &node) in nodes.iter().enumerate().skip(1) {
                host::checkpoint();
                let [before, last] = leg.unwrap_or([nodes[0]; 2]);
                let is_corner = sides(nodes[position - 1], node) >= 1.0
                    || nodes.get(position + 1).is_none_or(|&next| sides(node, next) >= 1.0);
                let from = if is_corner { [(last, 1.0), (before, 1.0)] } else { [(last, STRIDE); 2] };
                if let Some((at, _)) = from.into_iter().find(|&(at, least)| sides(at, node) >= least) {
                    leg = sight(found, leg, at, node)?;
                    first = first.or(leg);
                } else {
                    passed.push(node);
                }
                let Some([a, b]) = leg else { continue };
                for node in passed.drain(..).filter(|&node| node != a && node != b) {
                    let at = if sides(a, node) > sides(b, node) { a } else { b };
                    if sides(at, node) >= 1.0 {
                        sight(found, leg, at, node)?;
                    }
                }
            }
            firsts.extend(first);
        }
        for pair in distinct(firsts).windows(2).filter(|pair| sides(pair[0][0], pair[1][0]) >= 1.0) {
            let ([a, _], [b, after_b]) = (pair[0], pair[1]);
            sight(found, Some(pair[0]), a, b)?;
            corner(found, [a, b, after_b])?;
        }
    }
    Ok(())
}

/// The same whichever way the path runs, and wherever a ring starts.
fn canonical_nodes(path: &FeaturePath) -> Vec<usize> {
    let mut nodes: Vec<usize> = path.stops.iter().map(|stop| stop.node).collect();
    nodes.dedup();
    if nodes.len() > 2 && nodes.first() == nodes.last() {
        nodes.pop();
        let lowest = (0..nodes.len()).min_by_key(|&position| nodes[position]).unwrap_or(0);
        nodes.rotate_left(lowest);
        nodes.push(nodes[0]);
    }
    if nodes.iter().rev().lt(&nodes) {
        nodes.reverse();
    }
    nodes
}
