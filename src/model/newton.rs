//! Newton's method for the point that a model maps to a given one.

use super::Model;
use crate::geometry::Point;
use crate::mesh::GROUP;

const MAX_STEPS: usize = 60;
const MAX_HALVINGS: i32 = 24;

/// The state of one search. The trend's slopes are tried first, since a warp is mostly close to them.
#[derive(Clone, Copy, Default)]
pub struct Search {
    goal: Point,
    at: Point,
    /// The goal less the image of `at`.
    miss: Point,
    /// Its length; NaN once the search has left the model's domain.
    distance: f64,
    slopes: [Point; 2],
    is_measured: bool,
    rounding: f64,
}

impl Search {
    pub fn new(goal: Point, start: Point) -> Self {
        Self { goal, at: start, ..Self::default() }
    }

    /// Where it ended, if that misses the goal by no more than rounding and `noise`.
    pub fn result(&self, noise: f64) -> Option<Point> {
        (self.distance <= 16.0 * self.rounding + noise).then_some(self.at)
    }

    /// Moves to `p`, if its image is nearer to the goal.
    #[inline]
    fn accepts(&mut self, p: Point, image: Point) -> bool {
        let (miss, distance) = (self.goal - image, self.goal.distance(image));
        let is_better = distance < self.distance;
        if is_better {
            (self.at, self.miss, self.distance) = (p, miss, distance);
        }
        is_better
    }

    /// Takes a step, or a part of it. `image` is that of its end. Whether to go on.
    #[inline]
    fn advance(&mut self, model: &Model, step: Point, image: Point) -> bool {
        let before = self.distance;
        let has_moved = self.accepts(self.at + step, image) || self.is_measured && self.backtrack(model, step);
        if self.is_measured && !has_moved {
            return false;
        }
        // Slopes that gain two digits a step are good enough to keep.
        self.is_measured = !has_moved || self.distance > (0.01 * before).max(self.rounding);
        if self.is_measured {
            self.measure_slopes(model);
        }
        self.distance > self.rounding
    }

    #[inline(never)]
    fn backtrack(&mut self, model: &Model, step: Point) -> bool {
        let from = self.at;
        (1..MAX_HALVINGS)
            .map(|halvings| from + step * 0.5f64.powi(halvings))
            .any(|p| self.accepts(p, model.images([p])[0]))
    }

    #[inline(never)]
    fn measure_slopes(&mut self, model: &Model) {
        // Near enough to see the local slope, and far enough to drown the rounding.
        let reach = (1e-3 * self.distance).max(1e3 * self.rounding) / model.scale();
        let images = model.images([Point::new(reach, 0.0), Point::new(0.0, reach)].map(|step| self.at + step));
        self.slopes = images.map(|image| (self.miss - (self.goal - image)) / reach);
        if images.iter().any(|image| image.x.is_nan()) {
            self.distance = f64::NAN;
        }
    }
}

impl Model {
    /// The unwrapped source whose image is within `noise` of `goal`, if a search from `start` finds one.
    pub fn origin_from(&self, start: Point, goal: Point, noise: f64) -> Option<Point> {
        let mut searches = [Search::new(goal, start)];
        self.newton(&mut searches);
        searches[0].result(noise)
    }

    /// Runs up to [`GROUP`] searches. They share calls of the model, and nothing else.
    pub(super) fn newton(&self, searches: &mut [Search]) {
        let (slopes, scale) = (self.trend().axes(), self.scale());
        let (mut open, mut count) = ([0; GROUP], 0);
        let (mut ends, mut images) = ([Point::ZERO; GROUP], [Point::ZERO; GROUP]);
        ends.iter_mut().zip(&*searches).for_each(|(end, search)| *end = search.at);
        self.images_into(&ends[..searches.len()], &mut images[..searches.len()]);
        for (member, search) in searches.iter_mut().enumerate() {
            search.rounding = f64::EPSILON * search.goal.norm().max(search.at.norm() * scale);
            (search.miss, search.distance) = (search.goal - images[member], search.goal.distance(images[member]));
            (search.slopes, open[count]) = (slopes, member);
            count += usize::from(search.distance > search.rounding);
        }
        let mut steps = [Point::ZERO; GROUP];
        for _ in 0..MAX_STEPS {
            if count == 0 {
                break;
            }
            for (turn, search) in open[..count].iter().map(|&member| &searches[member]).enumerate() {
                steps[turn] = search.miss.in_axes(search.slopes);
                ends[turn] = search.at + steps[turn];
            }
            self.images_into(&ends[..count], &mut images[..count]);
            for turn in 0..std::mem::take(&mut count) {
                open[count] = open[turn];
                count += usize::from(searches[open[turn]].advance(self, steps[turn], images[turn]));
            }
        }
    }
}
