//! Puts corners into the edges that they lie on.

use super::arcs::ArcIndex;
use super::edges::edges_of;
use super::finder::Candidates;
use super::necks::Necks;
use super::sides::Sidedness;
use crate::error::Result;
use crate::geometry::{Curve, Kind, Point, Shape, Vertex, orientation};
use crate::host::{self, Budget};
use crate::index::{QuantileGrid, sort};

/// Where the new vertices go. A corner that is a hair off an edge can make a narrow polygon touch
/// itself. The foot of that corner on the edge cannot, and leaves a gap no wider than the tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// At the corners.
    Corners,
    /// At the feet of the corners that the geometry would otherwise have twice.
    Mixed,
    /// At the feet of all corners.
    Feet,
}

/// Empirical. A foot keeps this share of the tolerance from its corner, so that rounding cannot swap the two.
const CLEARANCE: f64 = 0.01;

/// What a `Finder` found for a batch of shapes.
pub struct Junctions {
    corners: QuantileGrid,
    arcs: ArcIndex,
    necks: Necks,
    tolerance: f64,
}

impl Junctions {
    pub fn new(found: Candidates, tolerance: f64) -> Result<Self> {
        host::admit(
            ((found.arcs.len() + found.necks.len()) * ArcIndex::BYTES_PER_ARC) as f64,
            "inserting these junctions",
        )?;
        Ok(Self {
            arcs: ArcIndex::new(&found.arcs, tolerance),
            corners: QuantileGrid::new(&found.points, tolerance),
            necks: Necks::new(found.necks, tolerance),
            tolerance,
        })
    }

    /// Each corner on an edge of the shape, after the number of that edge, in the order of the edges.
    fn meetings(&self, shape: &Shape, sides: Option<&Sidedness>) -> Result<Vec<(usize, Point)>> {
        // Each becomes a vertex, in several copies of the shape.
        const BYTES_PER_MEETING: usize = 8 * size_of::<Vertex>();
        let (mut meetings, mut number, mut admitted) = (Vec::new(), 0, Ok(()));
        if self.corners.points.is_empty() {
            return Ok(meetings);
        }
        let mut budget = Budget::new("inserting these junctions");
        shape.for_each_path(&mut |kind, path| {
            for (edge, _) in edges_of(kind, path) {
                host::checkpoint();
                let count = meetings.len();
                if admitted.is_ok() {
                    let foot = |p: Point| Some(sides?.cleared(p, self.necks.foot(&edge, p)?, &self.corners));
                    let taken = |p: Point| foot(p).unwrap_or(p);
                    self.corners.on(&edge, |position| meetings.push((number, taken(self.corners.points[position]))));
                }
                if meetings.len() > count {
                    admitted = budget.add(meetings.len() - count, BYTES_PER_MEETING);
                }
                number += 1;
            }
        });
        admitted.map(|()| meetings)
    }

    /// The shape with its junctions, or `None` if it needs none. An edge is left as it is unless
    /// `moves` says so of one of its old or new vertices. The shape's vertices must be in range.
    pub fn insert(
        &self,
        shape: &Shape,
        placement: Placement,
        sides: Option<&Sidedness>,
        moves: &mut impl FnMut(Point) -> Result<bool>,
    ) -> Result<Option<Shape>> {
        let noded = self.node(shape, placement, &self.meetings(shape, sides)?, moves)?;
        let Some(sides) = sides.filter(|_| !self.corners.points.is_empty()) else { return Ok(noded) };
        let is_noded = noded.is_some();
        let mut shape = noded.unwrap_or_else(|| shape.clone());
        Ok((sides.add_feet(&mut shape, &self.corners, self.tolerance)? || is_noded).then_some(shape))
    }

    fn node(
        &self,
        shape: &Shape,
        placement: Placement,
        mut meetings: &[(usize, Point)],
        moves: &mut impl FnMut(Point) -> Result<bool>,
    ) -> Result<Option<Shape>> {
        if meetings.is_empty() && !shape.has_kind(&|kind| kind == Kind::CircularString) {
            return Ok(None);
        }
        let repeats = if placement == Placement::Mixed { repeated(shape, meetings) } else { Vec::new() };
        let uses_foot = |corner: Point| placement == Placement::Feet || repeats.binary_search(&corner.key()).is_ok();
        let (mut result, mut number, mut is_changed) = (shape.clone(), 0, false);
        result.edit_paths(&mut |kind, path| {
            let mut joined = Vec::with_capacity(path.len() + meetings.len().min(path.len()));
            joined.extend(path.first());
            let mut used = joined.len();
            for (edge, vertices) in edges_of(kind, path) {
                host::checkpoint();
                let (own, rest) = meetings.split_at(meetings.iter().take_while(|meeting| meeting.0 == number).count());
                (meetings, number, used) = (rest, number + 1, used + vertices.len() - 1);
                let old = &vertices[1..vertices.len() - 1];
                let new = self.inner_vertices(&edge, vertices, own, &uses_foot);
                let differs = !new.iter().map(|vertex| vertex.at).eq(old.iter().map(|vertex| vertex.at));
                let any_moves = |any: bool, vertex: &Vertex| if any { Ok(true) } else { moves(vertex.at) };
                let is_needed = differs && new.iter().chain(vertices).try_fold(false, any_moves)?;
                is_changed |= is_needed;
                joined.extend_from_slice(if is_needed { &new } else { old });
                joined.extend(vertices.last());
            }
            joined.extend_from_slice(&path[used..]);
            *path = joined;
            Ok(())
        })?;
        Ok(is_changed.then_some(result))
    }

    /// What belongs between the ends of an edge, in its path's direction.
    fn inner_vertices(
        &self,
        edge: &Curve,
        vertices: &[Vertex],
        meetings: &[(usize, Point)],
        uses_foot: &impl Fn(Point) -> bool,
    ) -> Vec<Vertex> {
        if meetings.is_empty() && edge.middle.is_none() {
            return Vec::new();
        }
        let mut stops: Vec<(f64, Point)> = meetings.iter().map(|&(_, corner)| (edge.along(corner), corner)).collect();
        stops.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.order(&b.1)));
        stops.iter_mut().filter(|stop| uses_foot(stop.1)).for_each(|stop| stop.1 = self.foot(edge, stop.1));
        if edge.middle.is_some() {
            let mut previous = (0.0, edge.from);
            let stretch = |next: (f64, Point)| {
                let last = std::mem::replace(&mut previous, next);
                let middle = self.arcs.middle(edge, last.1, edge.at((last.0 + next.0) / 2.0), next.1);
                [(edge.along(middle), middle), next]
            };
            stops = stops.into_iter().chain([(1.0, edge.to)]).flat_map(stretch).collect();
            stops.pop();
        }
        if edge.is_reversed {
            stops.reverse();
        }
        // Z and M run evenly between the edge's own vertices.
        let (mut from, mut to) = (vertices[0], vertices[vertices.len() - 1]);
        if edge.is_reversed {
            (from, to) = (to, from);
        }
        let knee = edge.middle.map(|middle| (edge.along(middle), vertices[1]));
        let vertex = |(t, at): (f64, Point)| match knee {
            Some((_, middle)) if at == middle.at => middle,
            Some((bend, middle)) if t < bend => from.towards(middle, t / bend, at),
            Some((bend, middle)) if bend < 1.0 => middle.towards(to, ((t - bend) / (1.0 - bend)).min(1.0), at),
            _ => from.towards(to, t.min(1.0), at),
        };
        stops.into_iter().map(vertex).collect()
    }

    /// The point of the edge that is nearest to `corner`, pushed away from it if they all but coincide.
    fn foot(&self, edge: &Curve, corner: Point) -> Point {
        let (foot, least) = (edge.at(edge.along(corner)), CLEARANCE * self.tolerance);
        let side = orientation(edge.from, edge.to, corner);
        if edge.middle.is_some() || side == 0.0 || foot.distance(corner) >= least {
            return foot;
        }
        let run = edge.to - edge.from;
        corner - run.perpendicular() * (least.copysign(side) / run.norm())
    }
}

/// The sorted keys of the points that would be in the shape more than once.
fn repeated(shape: &Shape, meetings: &[(usize, Point)]) -> Vec<(u64, u64)> {
    let corners = meetings.iter().map(|meeting| meeting.1);
    let mut keys: Vec<(u64, u64)> = shape.points().into_iter().chain(corners).map(Point::key).collect();
    sort(&mut keys, Ord::cmp);
    keys.chunk_by(|a, b| a == b).filter(|same| same.len() > 1).map(|same| same[0]).collect()
}
