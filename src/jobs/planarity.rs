//! Whether the nodes and edges of a PostGIS topology keep their places among each other.
//!
//! Edges stay straight between their vertices, so even a warp without folds can sweep one across a neighbour.

use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::BoxIndex;
use geo::line_intersection::{LineIntersection, line_intersection};
use std::collections::BTreeSet;
use std::f64::consts::PI;

/// An edge strays from its true image by far less than this share of its size.
const REACH: f64 = 0.1;
const BEFORE: usize = 0;
const AFTER: usize = 1;

/// An edge, or a node as a path of one point, before and after the warp.
pub struct Primitive {
    paths: [Vec<Point>; 2],
    /// Its ends and one inner vertex. Two edges between the same nodes can change sides without crossing.
    probes: Vec<[Point; 2]>,
}

impl Primitive {
    pub fn new(mut paths: [Vec<Point>; 2], warp: impl Fn(Point) -> Result<Point>) -> Result<Self> {
        paths.iter_mut().for_each(Vec::dedup);
        let mut probes = Vec::new();
        if let [[first, inner @ .., last], [first_image, .., last_image]] = paths.each_ref().map(Vec::as_slice) {
            probes.extend([[*first, *first_image], [*last, *last_image]]);
            probes.extend(inner.first().map(|&p| warp(p).map(|image| [p, image])).transpose()?);
        } else if let [Some(&p), Some(&image)] = paths.each_ref().map(|path| path.first()) {
            probes.push([p, image]);
        }
        Ok(Self { paths, probes })
    }

    fn ends(&self) -> impl Iterator<Item = &[Point; 2]> {
        self.probes.iter().take(2)
    }

    /// A node has one of no length.
    fn segments(&self, time: usize) -> impl Iterator<Item = [Point; 2]> {
        let path = &self.paths[time];
        path.windows(2).map(|ends| [ends[0], ends[1]]).chain(path.first().filter(|_| path.len() == 1).map(|&p| [p; 2]))
    }
}

/// The positions of those of `own` that newly meet, or pass over, one of `others`. `None` stands for `own` itself.
pub fn faults(own: &[Primitive], others: Option<&[Primitive]>, is_mirrored: bool) -> BTreeSet<usize> {
    let (is_same, others) = (others.is_none(), others.unwrap_or(own));
    let mut pairs = contacts(own, others, is_same, AFTER);
    let probes: Vec<(usize, [Point; 2])> =
        others.iter().enumerate().flat_map(|(j, other)| other.probes.iter().map(move |&probe| (j, probe))).collect();
    let places = BoxIndex::new(0..probes.len(), |probe| Bounds::of([probes[probe].1[AFTER]]));
    let hand = if is_mirrored { -1.0 } else { 1.0 };
    for (i, edge) in own.iter().enumerate() {
        let bounds = Bounds::of(edge.paths[AFTER].iter().copied());
        for (j, probe) in places.overlapping(bounds.grown(REACH * bounds.extent())).map(|probe| probes[probe]) {
            host::checkpoint();
            let is_own = (is_same && i == j) || edge.ends().any(|end| end[BEFORE] == probe[BEFORE]);
            let angle = |time: usize| subtended(&edge.paths[time], probe[time]);
            // The angle jumps by a whole turn as the edge passes over the point.
            if !is_own && (angle(AFTER) - hand * angle(BEFORE)).abs() > PI {
                pairs.insert((i, j));
            }
        }
    }
    let old = if pairs.is_empty() { BTreeSet::new() } else { contacts(own, others, is_same, BEFORE) };
    pairs.difference(&old).map(|pair| pair.0).collect()
}

/// The pairs that meet anywhere but at a node which they have always shared.
fn contacts(own: &[Primitive], others: &[Primitive], is_same: bool, time: usize) -> BTreeSet<(usize, usize)> {
    let numbered = |(j, other): (usize, &Primitive)| -> Vec<_> {
        other.segments(time).enumerate().map(|(number, ends)| (j, number, ends)).collect()
    };
    let segments: Vec<(usize, usize, [Point; 2])> = others.iter().enumerate().flat_map(numbered).collect();
    let boxes = BoxIndex::new(0..segments.len(), |segment| Bounds::of(segments[segment].2));
    let mut pairs = BTreeSet::new();
    for (i, number, ends) in own.iter().enumerate().flat_map(numbered) {
        host::checkpoint();
        for (j, other_number, other_ends) in boxes.overlapping(Bounds::of(ends)).map(|segment| segments[segment]) {
            let is_node =
                |p: Point| own[i].ends().any(|end| end[time] == p && others[j].ends().any(|other| other == end));
            let is_allowed = |[from, to]: [Point; 2]| match (is_same && i == j).then(|| number.abs_diff(other_number)) {
                Some(0) => true,
                Some(1) => from == to,
                Some(apart) => from == to && apart + 2 == own[i].paths[time].len() && is_node(from),
                None => from == to && is_node(from),
            };
            if common_part(ends, other_ends).is_some_and(|part| !is_allowed(part)) {
                pairs.insert((i, j));
            }
        }
    }
    pairs
}

fn common_part(a: [Point; 2], b: [Point; 2]) -> Option<[Point; 2]> {
    let line = |ends: [Point; 2]| geo::Line::new(ends[0].to_array(), ends[1].to_array());
    let point = |at: geo::Coord| Point::new(at.x, at.y);
    line_intersection(line(a), line(b)).map(|part| match part {
        LineIntersection::SinglePoint { intersection, .. } => [point(intersection); 2],
        LineIntersection::Collinear { intersection } => [point(intersection.start), point(intersection.end)],
    })
}

/// The signed angle through which the path runs, seen from `p`.
fn subtended(path: &[Point], p: Point) -> f64 {
    path.windows(2).map(|ends| libm::atan2((ends[0] - p).cross(ends[1] - p), (ends[0] - p).dot(ends[1] - p))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The faults of some paths when what lies between x = 2 and 8 is lifted.
    fn lifted(paths: &[&[[f64; 2]]], lift: f64) -> Vec<usize> {
        let warp = |p: Point| Point::new(p.x, p.y + if (2.0..8.0).contains(&p.x) { lift } else { 0.0 });
        let primitive = |path: &&[[f64; 2]]| {
            let before: Vec<Point> = path.iter().map(|&[x, y]| Point::new(x, y)).collect();
            let after = before.iter().copied().map(warp).collect();
            Primitive::new([before, after], |p| Ok(warp(p))).unwrap()
        };
        faults(&paths.iter().map(primitive).collect::<Vec<_>>(), None, false).into_iter().collect()
    }

    const LONG: &[[f64; 2]] = &[[0.0, 0.0], [10.0, 0.0]];

    #[test]
    fn whatever_passes_over_a_long_edge_is_found() {
        let neighbours: [&[[f64; 2]]; 4] = [
            &[[5.0, -0.1]],
            &[[0.0, -5.0], [1.0, -5.0], [5.0, -0.1], [9.0, -5.0]],
            &[[4.0, -0.1], [5.0, -0.1], [5.0, -0.15], [4.0, -0.1]],
            &[[0.0, 0.0], [5.0, -0.1], [10.0, 0.0]],
        ];
        for neighbour in neighbours {
            assert_eq!(lifted(&[LONG, &[[0.0, 0.0]], neighbour], 0.05).len(), 0);
            assert!(lifted(&[LONG, neighbour], 0.1).contains(&0));
            assert!(lifted(&[LONG, neighbour], 0.3).contains(&0));
        }
    }

    #[test]
    fn an_edge_may_not_cross_itself_but_old_faults_are_let_be() {
        let hook: &[[f64; 2]] = &[[0.0, 0.0], [10.0, 0.0], [10.0, -1.0], [5.0, -0.1]];
        assert_eq!((lifted(&[hook], 0.05), lifted(&[hook], 0.3)), (vec![], vec![0]));
        assert_eq!(lifted(&[LONG, &[[5.0, -1.0], [5.0, 1.0]]], 0.3).len(), 0);
    }
}
