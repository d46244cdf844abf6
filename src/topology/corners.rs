//! The corners of a layer: its points, the bends of its rings, and the ends, bends and junctions of its lines.

use super::arms::{Arm, MAX_ARMS, SHARP, STRAIGHT, bends_past};
use super::graph::Topology;
use super::simplify::{Bend, for_each_bend};
use crate::error::Result;
use crate::geometry::{Bounds, Kind, Point, linear, signed_area};
use crate::host::{self, Budget};
use crate::index::{PointIndex, sort};
use geo::{LineString, Polygon};
use std::ops::Range;

/// A vertex as it was sent, and as it was read.
const BYTES_PER_VERTEX: usize = 32;

/// A candidate corner while it is sorted, then its arms, place, index entries and links.
const BYTES_PER_STUB: usize = 400;

/// Bounds the work where many features meet.
const MAX_CORNERS_PER_PLACE: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    /// No arms.
    Point,
    /// Two arms, ordered so that the polygon is on their left.
    Wedge,
    /// The arms of all the lines that meet there, however they are cut into features.
    Node,
}

/// A vertex of one feature.
pub struct Corner {
    pub at: Point,
    pub feature: u32,
    pub class: Option<u32>,
    pub form: Form,
    pub is_sharp: bool,
    /// A vertex of a smooth curve, or its end, where no other line meets it.
    pub is_on_curve: bool,
    /// A bit for each arm that belongs to this feature.
    pub own_arms: u8,
    pub place: usize,
    arms: Range<usize>,
}

/// The corners that are within the tolerance of one position.
pub struct Place {
    pub at: Point,
    pub corners: Range<usize>,
}

/// In an order that forgets the order of the features, and keeps neighbours close in memory.
pub struct Corners {
    pub all: Vec<Corner>,
    pub places: Vec<Place>,
    /// Of `places`.
    pub index: PointIndex,
    /// For each class, the share of the corners that it may match.
    pub class_shares: Vec<f64>,
    arms: Vec<Arm>,
}

impl Corners {
    /// `classes` has a number or `None` for each feature, or is empty.
    pub fn new(layer: &[geo::Geometry], classes: &[Option<u32>], tolerance: f64, budget: &mut Budget) -> Result<Self> {
        let mut stubs = stubs(layer, classes, tolerance, budget)?;
        group(&mut stubs, tolerance);
        let (all, places, arms) = (Vec::new(), Vec::new(), Vec::new());
        let mut corners = Self { all, places, arms, index: PointIndex::new(&[]), class_shares: Vec::new() };
        stubs.chunk_by(|a, b| a.group == b.group).for_each(|stubs| corners.add_place(stubs));
        drop(stubs);
        corners.index = PointIndex::of(corners.places.iter().map(|place| place.at));
        let mut counts = vec![0; classes.iter().flatten().max().map_or(0, |&last| last as usize + 1)];
        corners.all.iter().filter_map(|corner| corner.class).for_each(|class| counts[class as usize] += 1);
        let unclassed = corners.all.len() - counts.iter().sum::<usize>();
        let total = corners.all.len().max(1) as f64;
        corners.class_shares = counts.into_iter().map(|count| (count + unclassed) as f64 / total).collect();
        Ok(corners)
    }

    /// The corners of a layer whose polygons are dissolved into one.
    pub fn of_outlines(layer: &[geo::Geometry], tolerance: f64, budget: &mut Budget) -> Result<Self> {
        // Well within the tolerance, so that no corner gives way to a vertex beside it.
        let map = Topology::<()>::new(&[layer], budget)?.noded(tolerance / 10.0, budget)?;
        let polygon = |nodes: Vec<usize>| {
            let points: Vec<Point> = nodes.into_iter().map(|node| map.nodes[node].at).collect();
            let (is_hole, ring) = (signed_area(&points) < 0.0, LineString::from_iter(points));
            if is_hole { Polygon::new(LineString::empty(), vec![ring]) } else { Polygon::new(ring, Vec::new()) }.into()
        };
        Self::new(&map.outlines().into_iter().map(polygon).collect::<Vec<_>>(), &[], tolerance, budget)
    }

    /// How far from `at` the last of its `count` nearest places is, if there are as many.
    pub fn reach(&self, at: Point, count: usize) -> Option<f64> {
        self.index.neighbours(at, count).get(count - 1).map(|&place| self.places[place].at.distance(at))
    }

    pub fn arms(&self, corner: &Corner) -> &[Arm] {
        &self.arms[corner.arms.clone()]
    }

    /// Infinite for a point.
    pub fn shortest_arm(&self, corner: usize) -> f64 {
        self.arms(&self.all[corner]).iter().map(|arm| arm.length).fold(f64::INFINITY, f64::min)
    }

    fn add_place(&mut self, stubs: &[Stub]) {
        let first = self.all.len();
        let node = self.add_node(stubs);
        for stub in stubs {
            host::checkpoint();
            let start = self.arms.len();
            let own = stub.arms.into_iter().filter_map(Arm::along);
            let (arms, own_arms) = if stub.form == Form::Node {
                let Some(node) = node.clone() else { continue };
                let bits = own.filter_map(|arm| find_arm(&self.arms[node.clone()], arm));
                (node.clone(), bits.fold(0, |mask, bit| mask | 1 << bit))
            } else {
                self.arms.extend(own);
                (start..self.arms.len(), 0b11)
            };
            let is_sharp = bends_past(&self.arms[arms.clone()], SHARP);
            let is_on_curve = stub.is_on_curve && arms.len() <= 2;
            let Stub { at, feature, class, form, .. } = *stub;
            let corner =
                Corner { at, feature, class, form, is_sharp, is_on_curve, own_arms, place: self.places.len(), arms };
            let others = &self.all[first..];
            if others.len() < MAX_CORNERS_PER_PLACE && !others.iter().any(|other| self.are_copies(&corner, other)) {
                self.all.push(corner);
            } else {
                self.arms.truncate(start);
            }
        }
        if let Some(corner) = self.all.get(first) {
            self.places.push(Place { at: corner.at, corners: first..self.all.len() });
        }
    }

    /// The arms of the lines at a place, unless they only pass through it.
    fn add_node(&mut self, stubs: &[Stub]) -> Option<Range<usize>> {
        let start = self.arms.len();
        let lines = stubs.iter().filter(|stub| stub.form == Form::Node);
        for arm in lines.clone().flat_map(|stub| stub.arms).filter_map(Arm::along) {
            if self.arms.len() - start < MAX_ARMS && find_arm(&self.arms[start..], arm).is_none() {
                self.arms.push(arm);
            }
        }
        let arms = &self.arms[start..];
        let is_shaping = lines.clone().any(|stub| stub.is_shaping);
        if arms.len() > 2 || (is_shaping && !arms.is_empty() && bends_past(arms, STRAIGHT)) {
            return Some(start..self.arms.len());
        }
        self.arms.truncate(start);
        None
    }

    fn are_copies(&self, a: &Corner, b: &Corner) -> bool {
        let is_same = |(a, b): (&Arm, &Arm)| a.direction == b.direction && a.length == b.length;
        (a.form, a.class, a.own_arms) == (b.form, b.class, b.own_arms)
            && self.arms(a).iter().zip(self.arms(b)).all(is_same)
    }
}

fn find_arm(arms: &[Arm], arm: Arm) -> Option<usize> {
    arms.iter().position(|other| other.direction.dot(arm.direction) > STRAIGHT)
}

/// A vertex that may be a corner. Any vertex of a line may, since another line can meet it there.
struct Stub {
    at: Point,
    arms: [Point; 2],
    feature: u32,
    class: Option<u32>,
    form: Form,
    is_shaping: bool,
    is_on_curve: bool,
    /// First its position along a Hilbert curve, then the number of its place.
    group: u64,
}

fn stubs(layer: &[geo::Geometry], classes: &[Option<u32>], tolerance: f64, budget: &mut Budget) -> Result<Vec<Stub>> {
    let mut stubs = Vec::new();
    for (feature, geometry) in (0..).zip(layer) {
        let class = classes.get(feature as usize).copied().flatten();
        for line in linear::polylines(geometry) {
            let (inside_left, known) = (line.inside_left(), stubs.len());
            let form =
                if line.kind == Kind::Point { Form::Point } else { inside_left.map_or(Form::Node, |_| Form::Wedge) };
            budget.add(line.points.len(), BYTES_PER_VERTEX)?;
            budget.check(line.points.len(), BYTES_PER_STUB)?;
            for_each_bend(&line.points, tolerance, |at, mut arms, bend| {
                let (is_shaping, is_on_curve) = (bend != Bend::Straight, bend == Bend::OnCurve);
                if inside_left == Some(false) || (form == Form::Node && arms[0].order(&arms[1]).is_gt()) {
                    arms.reverse();
                }
                let is_corner = match (form, arms.map(Arm::along)) {
                    (Form::Wedge, [Some(a), Some(b)]) => is_shaping && bends_past(&[a, b], STRAIGHT),
                    (Form::Wedge, _) | (Form::Node, [None, None]) => false,
                    _ => true,
                };
                stubs.extend(is_corner.then_some(Stub {
                    at,
                    arms,
                    feature,
                    class,
                    form,
                    is_shaping,
                    is_on_curve,
                    group: 0,
                }));
            });
            budget.add(stubs.len() - known, BYTES_PER_STUB)?;
        }
    }
    Ok(stubs)
}

/// Sorts the stubs by place. Each place is a disc round one stub, so places do not chain along a dense line.
fn group(stubs: &mut [Stub], tolerance: f64) {
    const UNPLACED: u64 = u64::MAX;
    let order = |a: &Stub, b: &Stub| {
        a.group.cmp(&b.group).then_with(|| {
            (b.is_shaping.cmp(&a.is_shaping).then(a.at.order(&b.at)))
                .then(a.arms[0].order(&b.arms[0]).then(a.arms[1].order(&b.arms[1])))
                .then((a.form, a.class, a.feature).cmp(&(b.form, b.class, b.feature)))
        })
    };
    let bounds = Bounds::of(stubs.iter().map(|stub| stub.at));
    for stub in stubs.iter_mut() {
        host::checkpoint();
        stub.group = bounds.hilbert_key(stub.at);
    }
    sort(stubs, order);
    let index = PointIndex::of(stubs.iter().map(|stub| stub.at));
    stubs.iter_mut().for_each(|stub| stub.group = UNPLACED);
    for is_shaping in [true, false] {
        for centre in 0..stubs.len() {
            host::checkpoint();
            if stubs[centre].group == UNPLACED && stubs[centre].is_shaping == is_shaping {
                index.for_each_within(stubs[centre].at, tolerance, |near| {
                    if stubs[near].group == UNPLACED {
                        stubs[near].group = centre as u64;
                    }
                });
            }
        }
    }
    sort(stubs, order);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_have_corners_at_ends_bends_and_junctions_but_not_where_they_are_cut() {
        let layer = [geo::wkt!(MULTILINESTRING((0. 0., 4. 0.), (4. 0., 6. 0., 9. 0., 9. 5.), (6. 0., 6. -3.))).into()];
        let corners = Corners::new(&layer, &[], 0.01, &mut Budget::new("this test")).unwrap();
        let arms = corners.all.iter().map(|corner| (corner.at.x as i32, corner.at.y as i32, corner.arms.len()));
        assert_eq!(crate::index::distinct(arms), [(0, 0, 1), (6, -3, 1), (6, 0, 3), (9, 0, 2), (9, 5, 1)]);
    }
}
