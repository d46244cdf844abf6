//! The lines of the other map that a point of a line could be on, and the choice among them (sections 3.3 and 3.5).

use super::context::{AMBIGUOUS, Context};
use super::maps::{Linework, Maps};
use crate::geometry::Point;
use crate::index::BoxIndex;
use crate::topology::{EdgeArm, HalfEdge, are_parallel, unit};

/// cos 20° and cos 45°, empirical. Lines at a greater angle only cross. Along a seam there is just one line to find,
/// and its two versions may be generalised very differently.
const ALONGSIDE: f64 = 0.94;
const ALONGSIDE_IN_SEAM: f64 = 0.707;

/// Empirical. A parallel line within this many lengths of detail may be the nearer one further along.
const RAILS: f64 = 4.0;

/// The choice is among the nearest few lines, which bounds the work in a bundle of hundreds.
const MAX_RIVALS: usize = 4;

/// The foot of a perpendicular.
#[derive(Clone, Copy)]
pub struct Foot {
    pub edge: usize,
    pub t: f64,
    pub at: Point,
    pub tangent: Point,
    pub distance: f64,
    /// The chain of the line that the perpendicular is dropped from.
    pub from_chain: Option<usize>,
}

impl Foot {
    /// Whether `p` is on another line beside this one, rather than further along it.
    pub fn is_beside(&self, p: Point, rounding: f64) -> bool {
        self.tangent.cross(p - self.at).abs() > self.tangent.dot(p - self.at).abs() + rounding
    }
}

/// The unmatched edges of both maps.
pub struct Lines<'a> {
    maps: &'a Maps,
    context: &'a Context,
    pub indexes: [BoxIndex; 2],
}

impl<'a> Lines<'a> {
    pub fn new(maps: &'a Maps, context: &'a Context) -> Self {
        let index = |map: &Linework| map.index(map.live_edges().filter(|&edge| map.is_wanted(edge)));
        Self { maps, context, indexes: maps.each_ref().map(index) }
    }

    /// The nearest foot from `p` on a line that runs along one of its arms, and after it the rivals: feet on
    /// parallel lines that are not far off. A point without arms can be on any line.
    pub fn feet(&self, side: usize, p: Point, reach: f64, arms: &[EdgeArm]) -> Vec<Foot> {
        let rounding = self.context.rounding;
        let rival_reach = |distance: f64| (AMBIGUOUS * distance + RAILS * self.context.detail).min(reach);
        let mut feet: Vec<Foot> = Vec::new();
        let mut within = reach;
        self.indexes[1 - side].for_each_near(p, reach, |edge| {
            if let Some(foot) = self.foot(side, p, arms, edge).filter(|foot| foot.distance <= within) {
                within = within.min(rival_reach(foot.distance));
                feet.push(foot);
            }
            within
        });
        feet.retain(|foot| foot.distance <= within);
        feet.sort_by(|a, b| a.distance.total_cmp(&b.distance).then(a.edge.cmp(&b.edge)));
        let mut lines: Vec<Foot> = Vec::new();
        for foot in feet {
            let rivals = |line: &Foot| are_parallel(line.tangent, foot.tangent) && line.is_beside(foot.at, rounding);
            if lines.len() < MAX_RIVALS && lines.iter().all(rivals) {
                lines.push(foot);
            }
        }
        lines
    }

    fn foot(&self, side: usize, p: Point, arms: &[EdgeArm], edge: usize) -> Option<Foot> {
        let host = &self.maps[1 - side];
        let [a, b] = host.segment(edge);
        let (t, tangent) = (p.along(a, b), unit(b - a));
        let offset = (p - a) - (b - a) * t;
        // A foot past the end belongs to the next segment, unless it is in the wedge outside a gentle bend.
        let past_end = tangent.dot(offset).abs() > tangent.cross(offset).abs() / 2.0 + self.context.rounding;
        let alongside = if host.is_in_seam(edge) { ALONGSIDE_IN_SEAM } else { ALONGSIDE };
        let arm = arms.iter().find(|arm| {
            let cosine = arm.direction.dot(tangent);
            let theirs = HalfEdge { index: edge, sides: host.edges[edge].sides.reversed_if(cosine < 0.0) };
            cosine.abs() >= alongside && self.maps[side].may_be(arm.edge, host, theirs)
        });
        let from_chain = arm.map(|arm| self.maps[side].edges[arm.edge.index].chain);
        let foot = Foot { edge, t, at: a.lerp(b, t), tangent, distance: offset.norm(), from_chain };
        (arms.is_empty() || (arm.is_some() && !past_end)).then_some(foot)
    }
}
