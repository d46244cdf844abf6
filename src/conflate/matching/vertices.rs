//! Pairs that need no corner: the vertices of copied features, and those along straight runs.

use super::corner_links::{Match, SURE_ODDS};
use super::prediction::Predictor;
use super::scale::Scale;
use crate::error::Result;
use crate::geometry::{Bounds, Point, linear};
use crate::host::{self, Budget};
use crate::index::{PointIndex, sort};
use geo::{CoordsIter, Geometry};

/// With its feature, its place in the index, its partner, and a match.
const BYTES_PER_VERTEX: usize = 130;

/// A copy of a feature has its shape to within the least of these multiples of the tolerance, of its size and of
/// `max_distance`. Empirical, chosen on Périgueux, where sheds were copied with their coordinates rounded to 10 cm.
const SAME_SHAPE: [f64; 3] = [5.0, 0.08, 0.05];

/// A copy is sought at this many vertices near the feature's first.
const CANDIDATES: usize = 8;

/// Empirical. Two drawings of a span differ by less than this share of it. Unrelated vertices do so once in 16.
const SAME_SPAN: f64 = 0.03;

/// In standard deviations, how far a vertex of a run may be from where the corners around it predict.
const MAX_MISS: f64 = 4.0;

/// The vertices of a layer, each once.
pub struct VertexSet<'a> {
    layer: &'a [Geometry],
    classes: &'a [Option<u32>],
    /// In order, each with a feature that has it: the first of the lowest class.
    all: Vec<(Point, u32)>,
    index: PointIndex,
    /// In the other map.
    partners: Vec<Option<u32>>,
}

impl<'a> VertexSet<'a> {
    pub fn new(layer: &'a [Geometry], classes: &'a [Option<u32>], budget: &mut Budget) -> Result<Self> {
        budget.add(layer.iter().map(CoordsIter::coords_count).sum(), BYTES_PER_VERTEX)?;
        let own = |(feature, geometry): (u32, &'a Geometry)| geometry.coords_iter().map(move |at| (at.into(), feature));
        let mut all: Vec<(Point, u32)> = (0..).zip(layer).flat_map(own).collect();
        let rank = |feature: u32| (classes.get(feature as usize), feature);
        sort(&mut all, |a, b| a.0.order(&b.0).then_with(|| rank(a.1).cmp(&rank(b.1))));
        all.dedup_by_key(|vertex| vertex.0);
        let (index, partners) = (PointIndex::of(all.iter().map(|vertex| vertex.0)), vec![None; all.len()]);
        Ok(Self { layer, classes, all, index, partners })
    }

    fn number(&self, p: Point) -> usize {
        host::checkpoint();
        self.all.partition_point(|vertex| vertex.0.order(&p).is_lt())
    }

    /// The pair of two vertices, unless their features differ in class.
    pub fn link(&self, other: &Self, [source, target]: [Point; 2], odds: f64) -> Option<Match> {
        let (source, target) = (self.all[self.number(source)], other.all[other.number(target)]);
        let class = |map: &Self, feature: u32| map.classes.get(feature as usize).copied().flatten();
        class(self, source.1)
            .zip(class(other, target.1))
            .is_none_or(|(a, b)| a == b)
            .then(|| Match::new(source, target, odds))
    }

    pub fn note(&mut self, other: &mut Self, [source, target]: [Point; 2]) {
        let (a, b) = (self.number(source), other.number(target));
        (self.partners[a], other.partners[b]) = (Some(b as u32), Some(a as u32));
    }

    /// The vertices of the features that have a copy in the same place, or nearer than the `field` would leave them to
    /// it. Without links, the warp would push them off it.
    pub fn copies(&self, other: &Self, field: Option<&Predictor>, scale: Scale) -> Vec<Match> {
        let copy = |feature: &Geometry| {
            let first = Point::from(feature.coords_iter().next()?);
            // A triangle or less may fit by chance.
            let (count, extent) = (feature.coords_count(), Bounds::of(feature.coords_iter().map(Point::from)).extent());
            let limits = [scale.tolerance, extent, scale.max_distance].into_iter().zip(SAME_SHAPE);
            let reach = if count > 4 { limits.map(|(a, b)| a * b).fold(f64::MAX, f64::min) } else { 0.0 };
            let moved_by = |shift: Point| {
                // Either map may have vertices that the other has left out.
                let (mut pairs, mut spare) = (Vec::new(), ((count - 1) / 3).min(count.saturating_sub(5)));
                for at in feature.coords_iter().map(Point::from) {
                    host::checkpoint();
                    match other.index.nearest_within(at + shift, reach) {
                        Some(b) => pairs.push((at, b)),
                        None => spare = spare.checked_sub(1)?,
                    }
                }
                let is_open = |&(at, b): &(Point, usize)| {
                    let (own, theirs) = (self.partners[self.number(at)], other.partners[b]);
                    own == Some(b as u32) || (own.is_none() && theirs.is_none())
                };
                (shift == Point::ZERO || pairs.iter().all(is_open)).then_some((shift, pairs))
            };
            let (shift, pairs) = moved_by(Point::ZERO).or_else(|| {
                let field = field.filter(|_| reach > 0.0 && self.partners[self.number(first)].is_none())?;
                let expected = field.predict(usize::MAX, first)?.shift;
                let near = other.index.neighbours_within(first, scale.max_distance, CANDIDATES);
                let shifts = near.into_iter().map(|b| other.all[b].0 - first);
                shifts.filter(|shift| shift.norm() < shift.distance(expected)).find_map(moved_by)
            })?;
            // Of a cluster of vertices, one gets the link.
            let is_mutual = move |ends: &[Point; 2]| {
                self.index.nearest(ends[1] - shift).is_some_and(|back| self.all[back].0 == ends[0])
            };
            let odds = if shift == Point::ZERO { f64::INFINITY } else { SURE_ODDS };
            let ends = pairs.into_iter().map(|(at, b)| [at, other.all[b].0]).filter(is_mutual);
            Some(ends.filter_map(move |ends| self.link(other, ends, odds)))
        };
        self.layer.iter().filter_map(copy).flatten().collect()
    }

    /// The vertices that are each other's only candidates, where their spans agree and the `field` expects them.
    pub fn along_runs(&mut self, other: &mut Self, field: &Predictor, scale: Scale) -> Vec<Match> {
        let only = |map: &Self, p: Point| {
            host::checkpoint();
            let [found] = map.index.neighbours_within(p, scale.max_distance, 2)[..] else { return None };
            map.partners[found].is_none().then_some(found)
        };
        let open = (0..self.all.len()).filter(|&a| self.partners[a].is_none());
        let partner =
            |a: usize| only(other, self.all[a].0).filter(|&b| only(self, other.all[b].0) == Some(a)).map(|b| (a, b));
        let lone: Vec<(usize, usize)> = open.filter_map(partner).collect();
        if lone.is_empty() {
            return Vec::new();
        }
        lone.iter().for_each(|&(a, b)| self.note(other, [self.all[a].0, other.all[b].0]));
        // One map is enough, since the other may have a vertex more.
        let agree = [self.spans_agree(other), other.spans_agree(self)];
        let link = |(a, b): (usize, usize)| {
            let ends =
                (agree[0][a] == Some(true) || agree[1][b] == Some(true)).then_some([self.all[a].0, other.all[b].0])?;
            let expected = field.predict(usize::MAX, ends[0])?;
            self.link(other, ends, SURE_ODDS)
                .filter(|_| (ends[1] - ends[0]).distance(expected.shift) <= MAX_MISS * expected.sigma)
        };
        lone.into_iter().filter_map(link).collect()
    }

    /// For each vertex of a line, whether it shifts as all its neighbours do.
    fn spans_agree(&self, other: &Self) -> Vec<Option<bool>> {
        let mut agree = vec![None; self.all.len()];
        let shift = |vertex: usize| Some(other.all[self.partners[vertex]? as usize].0 - self.all[vertex].0);
        for line in self.layer.iter().flat_map(linear::polylines) {
            let numbers: Vec<usize> = line.points.iter().map(|&p| self.number(p)).collect();
            for ends in numbers.windows(2).filter(|ends| ends[0] != ends[1]) {
                let allowed = SAME_SPAN * self.all[ends[0]].0.distance(self.all[ends[1]].0);
                let is_same = shift(ends[0]).zip(shift(ends[1])).is_some_and(|(a, b)| a.distance(b) <= allowed);
                ends.iter().for_each(|&end| *agree[end].get_or_insert(true) &= is_same);
            }
        }
        agree
    }
}
