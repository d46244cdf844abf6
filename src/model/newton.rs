//! Newton's method for the point that a model maps to a given one.

use super::{Landing, Model};
use crate::geometry::Point;
use smallvec::SmallVec;

const MAX_STEPS: usize = 60;
const MAX_HALVINGS: i32 = 24;

/// How many searches step together: a whole parcel, mostly.
pub const GROUP: usize = 32;

/// The state of one search. The trend's slopes are tried first, since a warp is mostly close to them.
#[derive(Clone, Copy)]
pub struct Search {
    goal: Point,
    at: Point,
    /// The goal less the image of `at`; NaN once the search has left the model's domain.
    miss: Point,
    slopes: [Point; 2],
    is_measured: bool,
    rounding: f64,
}

impl Search {
    /// Where it ended, if that misses the goal by no more than rounding and `noise`.
    pub fn result(&self, noise: f64) -> Option<Point> {
        (self.miss.norm() <= 16.0 * self.rounding + noise).then_some(self.at)
    }

    fn miss_at(&self, model: &Model, p: Point) -> Point {
        self.goal - model.images([p])[0]
    }

    /// Takes a step, or a part of it. `image` is that of its end. Whether to go on.
    fn advance(&mut self, model: &Model, step: Point, image: Point) -> bool {
        let distance = self.miss.norm();
        let mut better = Some((self.at + step, self.goal - image)).filter(|whole| whole.1.norm() < distance);
        if better.is_none() && self.is_measured {
            let parts = (1..MAX_HALVINGS).map(|halvings| self.at + step * 0.5f64.powi(halvings));
            better = parts.map(|next| (next, self.miss_at(model, next))).find(|part| part.1.norm() < distance);
            if better.is_none() {
                return false;
            }
        }
        // Slopes that gain two digits a step are good enough to keep.
        self.is_measured = better.is_none_or(|better| better.1.norm() > (0.01 * distance).max(self.rounding));
        (self.at, self.miss) = better.unwrap_or((self.at, self.miss));
        if self.is_measured {
            // Near enough to see the local slope, and far enough to drown the rounding.
            let reach = (1e-3 * self.miss.norm()).max(1e3 * self.rounding) / model.scale();
            let images = model.images([Point::new(reach, 0.0), Point::new(0.0, reach)].map(|step| self.at + step));
            self.slopes = images.map(|image| (self.miss - (self.goal - image)) / reach);
            if let Some(&undefined) = images.iter().find(|image| image.x.is_nan()) {
                self.miss = undefined;
            }
        }
        self.miss.norm() > self.rounding
    }
}

impl Model {
    /// Searches from each start for its goal. The searches share calls of the model, and nothing else.
    pub(super) fn newton(&self, goals_and_starts: impl Iterator<Item = (Point, Point)>) -> SmallVec<[Search; GROUP]> {
        let (slopes, scale) = (self.trend().axes(), self.scale());
        let begin = |(goal, at): (Point, Point)| {
            let rounding = f64::EPSILON * goal.norm().max(at.norm() * scale);
            Search { goal, at, miss: Point::ZERO, slopes, is_measured: false, rounding }
        };
        let mut searches: SmallVec<[Search; GROUP]> = goals_and_starts.take(GROUP).map(begin).collect();
        let (mut open, mut count) = ([0; GROUP], 0);
        let [mut steps, mut ends, mut images] = [[Point::ZERO; GROUP]; 3];
        ends.iter_mut().zip(&searches).for_each(|(end, search)| *end = search.at);
        self.images_into(&ends[..searches.len()], &mut images[..searches.len()]);
        for (member, search) in searches.iter_mut().enumerate() {
            (search.miss, open[count]) = (search.goal - images[member], member);
            count += usize::from(search.miss.norm() > search.rounding);
        }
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
        searches
    }

    /// The continuous field at some points. NaN where it is not defined: beyond a horizon, or outside a mesh that refuses.
    pub(super) fn images<const N: usize>(&self, points: [Point; N]) -> [Point; N] {
        let mut images = points;
        self.images_into(&points, &mut images);
        images
    }

    fn images_into(&self, points: &[Point], images: &mut [Point]) {
        images.copy_from_slice(points);
        if self.map(images, Landing::Free).is_err() {
            let alone = |p: Point| (points.len() > 1).then(|| self.image(p, Landing::Free).ok()).flatten();
            for (image, &p) in images.iter_mut().zip(points) {
                *image = alone(p).unwrap_or(Point::new(f64::NAN, f64::NAN));
            }
        }
    }
}
