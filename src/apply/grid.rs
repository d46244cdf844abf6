//! The `grid` option: rounds the vertices that move to multiples of a step.

use crate::geometry::Point;
use crate::model::Model;

/// The step, as `digits / power`. Dividing two whole numbers gives the very double that their decimal reads as,
/// which multiplying by 0.001 does not.
#[derive(Clone, Copy)]
pub struct Grid {
    digits: f64,
    power: f64,
}

impl Grid {
    pub fn new(step: f64) -> Self {
        // The powers of ten that a double holds exactly.
        const POWERS: usize = 23;
        // With more, the step is no short decimal, and its multiples would soon pass what a double holds exactly.
        const MOST_DIGITS: f64 = 1e6;
        std::iter::successors(Some(1.0), |power| Some(power * 10.0))
            .take(POWERS)
            .map(|power| Self { digits: (step * power).round(), power })
            .find(|grid| grid.digits / grid.power == step && grid.digits < MOST_DIGITS)
            .unwrap_or(Self { digits: step, power: 1.0 })
    }

    pub fn step(self) -> f64 {
        self.digits / self.power
    }

    pub fn nearest(self, p: Point) -> Point {
        const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        let round = |x: f64| {
            let units = (x * self.power / self.digits).round() * self.digits;
            // A grid that is finer than the doubles changes nothing. Adding 0 turns −0 into 0.
            if units.abs() < EXACT { units / self.power + 0.0 } else { x }
        };
        Point::new(round(p.x), round(p.y))
    }

    /// `image` on the grid, unless `source` stays where it is or has landed on a control's target.
    pub fn settle(self, model: &Model, source: Point, image: Point) -> Point {
        let has_landed = || model.is_held(source) && model.at(source).is_ok_and(|target| target == image);
        if image == source || has_landed() { image } else { self.nearest(image) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiples_are_what_their_text_reads_as() {
        let mut random = fastrand::Rng::with_seed(1);
        for (step, decimals) in [(0.001, 3), (0.01, 2), (0.005, 3), (0.003, 3), (2.5, 1), (1e-9, 9), (10.0, 0)] {
            for _ in 0..1000 {
                let x = (random.f64() - 0.5) * 1e10 * step;
                let rounded = Grid::new(step).nearest(Point::new(x, 0.0)).x;
                assert_eq!(format!("{rounded:.decimals$}").parse(), Ok(rounded));
                assert!((rounded - x).abs() <= 0.500_01 * step);
                assert!((rounded / step - (rounded / step).round()).abs() < 1e-5);
            }
        }
    }

    #[test]
    fn odd_steps_do_no_harm() {
        let p = Point::new(2_600_000.4, -0.000_1);
        assert_eq!(Grid::new(1e-300).nearest(p).x, p.x);
        assert_eq!(Grid::new(1e-12).nearest(p).x, p.x);
        assert_eq!(Grid::new(0.001).nearest(p).y.to_bits(), 0);
        assert!((Grid::new(1.0 / 3.0).nearest(p).x - (2_600_000.0 + 1.0 / 3.0)).abs() < 1e-8);
    }
}
