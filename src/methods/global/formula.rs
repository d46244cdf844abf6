//! The global transformations as functions of their parameters.
//!
//! Positions are centred and scaled, and values are displacements in the targets' units.

use crate::geometry::Point;
use crate::host;
use crate::linalg::least_squares::LeastSquares;
use std::borrow::Borrow;

/// The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Formula {
    Translation = 0,
    Rigid = 1,
    Similarity = 2,
    Affine = 3,
    Bilinear = 4,
    Polynomial2 = 5,
    Polynomial3 = 6,
    Projective = 7,
}

/// The order of a polynomial's coefficients. Each formula takes the first few.
pub const TERMS: [&str; 10] = ["1", "u", "v", "u*v", "u^2", "v^2", "u^3", "u^2*v", "u*v^2", "v^3"];

const MAX_PARAMETERS: usize = 2 * TERMS.len();

#[inline]
fn terms(Point { x, y }: Point) -> [f64; TERMS.len()] {
    [1.0, x, y, x * y, x * x, y * y, x * x * x, x * x * y, x * y * y, y * y * y]
}

/// A control as the fit sees it. `weight` is 1/sigma, up to a common factor.
#[derive(Clone, Copy)]
pub struct WeightedValue {
    pub at: Point,
    pub value: Point,
    pub weight: f64,
}

impl Formula {
    /// In the order of their values.
    pub const ALL: [(&str, Self); 8] = [
        ("translation", Self::Translation),
        ("rigid", Self::Rigid),
        ("similarity", Self::Similarity),
        ("affine", Self::Affine),
        ("bilinear", Self::Bilinear),
        ("polynomial2", Self::Polynomial2),
        ("polynomial3", Self::Polynomial3),
        ("projective", Self::Projective),
    ];

    pub const fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub fn parameter_count(self) -> usize {
        [2, 3, 4, 6, 8, 12, 20, 8][self as usize]
    }

    pub fn controls_needed(self) -> usize {
        self.parameter_count().div_ceil(2)
    }

    pub fn is_linear_in_parameters(self) -> bool {
        !matches!(self, Self::Rigid | Self::Projective)
    }
}

/// A member of a formula. The first two parameters are the value at the centre.
pub struct Transformation {
    pub formula: Formula,
    /// The source units in one unit of position, which a rigid map must know to keep lengths.
    pub scale: f64,
    pub parameters: Vec<f64>,
}

impl Transformation {
    #[inline]
    pub fn pair(&self, number: usize) -> Point {
        Point::new(self.parameters[2 * number], self.parameters[2 * number + 1])
    }

    /// The value's rate of change with x and y, if it is the same everywhere.
    pub fn slopes(&self) -> Option<[Point; 2]> {
        let turning = |slope: Point| Some([slope, slope.perpendicular()]);
        match self.formula {
            Formula::Translation => turning(Point::ZERO),
            Formula::Rigid => {
                let half_sine = libm::sin(self.parameters[2] / 2.0);
                turning(Point::new(-2.0 * half_sine * half_sine, libm::sin(self.parameters[2])) * self.scale)
            }
            Formula::Similarity => turning(self.pair(1)),
            Formula::Affine => Some([self.pair(1), self.pair(2)]),
            _ => None,
        }
    }

    /// The projective divisor, which is 0 on the horizon; 1 for the other formulas.
    #[inline]
    pub fn divisor(&self, at: Point) -> f64 {
        if self.formula == Formula::Projective { 1.0 + self.pair(3).dot(at) } else { 1.0 }
    }

    /// The sum of the first `COUNT` terms, as a function that holds its own coefficients.
    #[inline(always)]
    pub fn polynomial<const COUNT: usize>(&self) -> impl Fn(Point) -> Point {
        let coefficients: [Point; COUNT] = std::array::from_fn(|term| self.pair(term));
        move |at| {
            let terms = terms(at);
            (1..COUNT).fold(coefficients[0], |sum, term| sum + coefficients[term] * terms[term])
        }
    }

    #[inline]
    pub fn value(&self, at: Point) -> Point {
        match self.formula {
            Formula::Projective => self.polynomial::<3>()(at) / self.divisor(at),
            Formula::Affine => self.polynomial::<3>()(at),
            Formula::Bilinear => self.polynomial::<4>()(at),
            Formula::Polynomial2 => self.polynomial::<6>()(at),
            Formula::Polynomial3 => self.polynomial::<10>()(at),
            _ => self.slopes().map_or(Point::ZERO, |[by_x, by_y]| self.pair(0) + by_x * at.x + by_y * at.y),
        }
    }

    /// The rate of change of the value with each parameter. The projective one needs the `value` itself.
    fn gradient(&self, at: Point, value: Point) -> [Point; MAX_PARAMETERS] {
        let (terms, divisor) = (terms(at), self.divisor(at));
        let mut gradient = [Point::ZERO; MAX_PARAMETERS];
        for (pair, term) in gradient.as_chunks_mut().0.iter_mut().zip(terms) {
            *pair = [Point::new(term / divisor, 0.0), Point::new(0.0, term / divisor)];
        }
        match self.formula {
            Formula::Rigid => gradient[2] = (at * self.scale + value - self.pair(0)).perpendicular(),
            Formula::Similarity => gradient[2..4].copy_from_slice(&[at, at.perpendicular()]),
            Formula::Projective => {
                gradient[6..8].copy_from_slice(&[value * (-at.x / divisor), value * (-at.y / divisor)])
            }
            _ => {}
        }
        gradient
    }

    /// The equations for a step in the parameters. `algebraic` puts the observed values in the
    /// projective gradient, which makes a first step from nothing linear.
    pub fn equations(
        &self,
        observations: impl IntoIterator<Item: Borrow<WeightedValue>>,
        algebraic: bool,
    ) -> LeastSquares {
        let count = self.parameters.len();
        let mut equations = LeastSquares::new(count);
        for observation in observations {
            host::checkpoint();
            let observation = observation.borrow();
            let value = self.value(observation.at);
            let gradient = self.gradient(observation.at, if algebraic { observation.value } else { value });
            let miss = observation.value - value;
            equations.add(gradient[..count].iter().map(|slope| slope.x), miss.x, observation.weight);
            equations.add(gradient[..count].iter().map(|slope| slope.y), miss.y, observation.weight);
        }
        equations
    }

    /// The columns of the 2 × 2 cofactor matrix of the fitted value at a position.
    pub fn cofactors(&self, equations: &LeastSquares, at: Point) -> [Point; 2] {
        let gradient = &self.gradient(at, self.value(at))[..self.parameters.len()];
        let x = equations.whiten(gradient.iter().map(|slope| slope.x));
        let y = equations.whiten(gradient.iter().map(|slope| slope.y));
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        [Point::new(dot(&x, &x), dot(&x, &y)), Point::new(dot(&x, &y), dot(&y, &y))]
    }

    /// The weighted miss at an observation; infinite beyond the horizon.
    pub fn miss(&self, observation: &WeightedValue) -> f64 {
        let is_in_sight = self.divisor(observation.at) > 0.0;
        if is_in_sight {
            observation.value.distance(self.value(observation.at)) * observation.weight
        } else {
            f64::INFINITY
        }
    }

    pub fn sum_of_squares(&self, observations: &[WeightedValue]) -> f64 {
        host::checkpoint();
        observations.iter().map(|observation| self.miss(observation).powi(2)).sum()
    }

    /// Minimises the geometric error by Gauss–Newton steps. `None` if the equations are singular.
    pub fn fit(formula: Formula, scale: f64, observations: &[WeightedValue]) -> Option<Self> {
        const MAX_STEPS: usize = 100;
        const MAX_HALVINGS: i32 = 30;
        let mut best = Self { formula, scale, parameters: vec![0.0; formula.parameter_count()] };
        if formula == Formula::Rigid {
            // The best rigid map turns as the best similarity does.
            let slope = Self::fit(Formula::Similarity, scale, observations)?.pair(1);
            best.parameters[2] = libm::atan2(slope.y, scale + slope.x);
        }
        best = best.stepped(&best.equations(observations, formula == Formula::Projective).solve()?, 1.0);
        if formula.is_linear_in_parameters() {
            return Some(best);
        }
        let mut least = best.sum_of_squares(observations);
        for _ in 0..MAX_STEPS {
            let step = best.equations(observations, false).solve()?;
            // Near the minimum the sum of squares is flat to rounding, and the step is the better guide.
            let trials = (0..MAX_HALVINGS).map(|halvings| best.stepped(&step, 0.5f64.powi(halvings)));
            let mut scored = trials.map(|trial| (trial.sum_of_squares(observations), trial));
            let Some((sum, trial)) = scored.find(|(sum, _)| *sum <= least * (1.0 + 1e-9)) else { break };
            let has_settled = sum >= least;
            (least, best) = (sum, trial);
            if has_settled {
                break;
            }
        }
        Some(best)
    }

    pub fn stepped(&self, step: &[f64], share: f64) -> Self {
        Self { parameters: self.parameters.iter().zip(step).map(|(old, step)| old + share * step).collect(), ..*self }
    }
}
