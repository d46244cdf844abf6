//! The iterative solver against the dense one, and against its own equations.

use crate::common::Random;
use crate::common::radial::{Layout, exact_sum, probes};
use pg_rubbersheet::controls::{Controls, Pair};
use pg_rubbersheet::error::{Code, Error, Result};
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::radial::dense::Factor;
use pg_rubbersheet::radial::iterative::{self, beats_dense};
use pg_rubbersheet::radial::{Kernel, Solution, System, Trend, sum::Sum};
use pg_rubbersheet::simd::Path;
use std::cell::Cell;

/// A micrometre, as the values are in metres.
const TOLERANCE: f64 = 1e-6;

/// The solution, if it meets its equations to the tolerance.
fn solve(system: &System, values: &[Point], tolerance: f64) -> Result<Solution> {
    let (solution, residuals) = iterative::solve(system, values, tolerance)?;
    let is_met = residuals.iter().all(|residual| residual.norm() <= tolerance);
    is_met.then_some(solution).ok_or_else(|| Error::data("rounding blurs the solution"))
}

#[derive(Clone)]
struct Case {
    centres: Vec<Point>,
    values: Vec<Point>,
    noise: Vec<f64>,
    covariances: Vec<(usize, usize, f64)>,
}

impl Case {
    /// Shifts of a few metres that vary smoothly, with a scatter of `sigma`.
    fn at(centres: Vec<Point>, sigma: f64) -> Self {
        let mut random = Random::seeded(1);
        let value = |p: &Point| Point::new((9.0 * p.y).sin(), (7.0 * p.x + p.y).cos()) * 3.0 + random.noise(sigma);
        Self {
            values: centres.iter().map(value).collect(),
            noise: vec![0.0; centres.len()],
            centres,
            covariances: Vec::new(),
        }
    }

    fn new(layout: Layout, count: usize, sigma: f64) -> Self {
        Self::at(layout.centres(&mut Random::seeded(2), count), sigma)
    }

    fn from_pairs(pairs: &[Pair]) -> Self {
        let controls = Controls::new(pairs).unwrap();
        let (bounds, shift) = (controls.bounds(), pairs[0].target - pairs[0].source);
        let mut pairs: Vec<Pair> = controls.pairs().collect();
        pairs.dedup_by_key(|pair| pair.source);
        let centres = pairs.iter().map(|pair| (pair.source - bounds.centre()) * (2.0 / bounds.extent())).collect();
        Self { values: pairs.iter().map(|pair| pair.target - pair.source - shift).collect(), ..Self::at(centres, 0.0) }
    }

    fn system(&self, kernel: Kernel, trend: Trend) -> System<'_> {
        System { kernel, trend, centres: &self.centres, noise: &self.noise, covariances: &self.covariances }
    }

    fn field(&self, kernel: Kernel, solution: &Solution, p: Point) -> Point {
        solution.shift
            + solution.by_x * p.x
            + solution.by_y * p.y
            + exact_sum(kernel, &self.centres, &solution.weights, p)
    }

    /// Compares inside the net and up to one extent outside it.
    #[track_caller]
    fn assert_matches_dense(&self, kernel: Kernel, trend: Trend) {
        let system = self.system(kernel, trend);
        let dense = Factor::new(&system).unwrap().solve(&self.values);
        let iterative = solve(&system, &self.values, TOLERANCE).unwrap_or_else(|error| panic!("{kernel:?}: {error}"));
        // Above the tolerance, the bound is what rounding does to the reference.
        let bound = Sum::new(kernel, &self.centres, &dense.weights, TOLERANCE).unwrap().error_bound().max(TOLERANCE);
        assert!(bound <= 1e-5, "{kernel:?}: the reference is only good to {bound:e}");
        for p in probes(&mut Random::seeded(3), &self.centres, 150) {
            let miss = self.field(kernel, &iterative, p).distance(self.field(kernel, &dense, p));
            assert!(miss <= bound, "{kernel:?} with {trend:?} misses by {miss:e} at {p}");
        }
    }

    /// For nets too large for the dense solver: a sample of the equations, and the side conditions.
    #[track_caller]
    fn assert_satisfies_similarity_equations(&self, kernel: Kernel) {
        let solution = solve(&self.system(kernel, Trend::Similarity), &self.values, TOLERANCE).unwrap();
        for (&centre, &value) in self.centres.iter().zip(&self.values).step_by(self.centres.len() / 200) {
            crate::common::assert_near(self.field(kernel, &solution, centre), value, TOLERANCE);
        }
        crate::common::assert_near(solution.by_y, solution.by_x.perpendicular(), 1e-12);
        let moment = |(&weight, p): (&Point, &Point)| Point::new(p.dot(weight), p.cross(weight));
        crate::common::assert_near(solution.weights.iter().copied().sum(), Point::ZERO, 0.1 * TOLERANCE);
        crate::common::assert_near(
            solution.weights.iter().zip(&self.centres).map(moment).sum(),
            Point::ZERO,
            0.1 * TOLERANCE,
        );
    }
}

#[test]
fn it_matches_the_dense_solution_for_every_layout() {
    for (layout, sigma) in Layout::ALL.into_iter().flat_map(|layout| [(layout, 0.0), (layout, 0.02)]) {
        let case = Case::new(layout, 1000, sigma);
        case.assert_matches_dense(Kernel::Linear, Trend::Similarity);
        case.assert_matches_dense(Kernel::ThinPlate, Trend::Affine);
        case.assert_matches_dense(Kernel::Power { exponent: 0.1 }, Trend::Translation);
        case.assert_matches_dense(Kernel::Power { exponent: 1.9 }, Trend::Affine);
        case.assert_matches_dense(Kernel::Nested { range: 0.003 }, Trend::Affine);
    }
}

#[test]
fn it_matches_the_dense_solution_for_every_trend() {
    let case = Case::new(Layout::Clusters, 1000, 0.05);
    for trend in [Trend::Translation, Trend::Similarity, Trend::Affine] {
        for kernel in [Kernel::Linear, Kernel::Exponential { range: 0.4 }, Kernel::Spherical { range: 0.7 }] {
            case.assert_matches_dense(kernel, trend);
        }
    }
}

#[test]
fn it_matches_the_dense_solution_with_noise() {
    let mut case = Case::new(Layout::Uniform, 1000, 0.05);
    for level in [1e-3, 1.0] {
        case.noise.fill(level);
        case.assert_matches_dense(Kernel::Gaussian { range: 0.3 }, Trend::Similarity);
        case.assert_matches_dense(Kernel::Quadratic, Trend::Translation);
        case.assert_matches_dense(Kernel::ThinPlate, Trend::Affine);
    }
}

#[test]
fn it_takes_mixed_noise_covariances_and_repeated_centres() {
    let mut case = Case::new(Layout::Roads, 1000, 0.02);
    for first in (0..900).step_by(10) {
        // A repeat of an exact centre, a strongly correlated pair of neighbours, a distant pair, and an outlier.
        case.centres[first + 1] = case.centres[first];
        case.noise[first + 1..first + 7].copy_from_slice(&[1e-4, 0.1, 0.1, 0.1, 0.1, 1e4]);
        case.covariances.extend([(first + 2, first + 3, 0.099), (first + 4, (first + 455) % 900, -0.05)]);
    }
    // More repeats than a neighbourhood has members.
    let spot = case.centres[900];
    case.centres[900..].fill(spot);
    case.noise[900..].fill(1e-2);
    case.assert_matches_dense(Kernel::Linear, Trend::Similarity);
    case.assert_matches_dense(Kernel::ThinPlate, Trend::Affine);
}

#[test]
fn it_takes_centres_on_lines() {
    let line =
        |count: u32| (0..count).map(move |k| Point::new(0.8, 0.6) * (2.0 * f64::from(k) / f64::from(count) - 1.0));
    let collinear = Case::at(line(500).collect(), 0.01);
    collinear.assert_matches_dense(Kernel::Linear, Trend::Similarity);
    let error = solve(&collinear.system(Kernel::ThinPlate, Trend::Affine), &collinear.values, TOLERANCE).unwrap_err();
    assert!(error.message.contains("do not determine the trend"), "{error}");
    Case::at(line(500).chain([Point::new(-0.5, 0.5)]).collect(), 0.01)
        .assert_matches_dense(Kernel::ThinPlate, Trend::Affine);
}

#[test]
fn it_takes_the_smallest_nets() {
    for count in [3, 4, 5, 33, 49] {
        let case = Case::new(Layout::Uniform, count, 0.05);
        case.assert_matches_dense(Kernel::Linear, Trend::Similarity);
        case.assert_matches_dense(Kernel::Linear, Trend::Affine);
        case.assert_matches_dense(Kernel::ThinPlate, Trend::Affine);
        assert!(!beats_dense(&case.system(Kernel::Linear, Trend::Similarity)));
    }
    Case::new(Layout::Uniform, 2, 0.05).assert_matches_dense(Kernel::Linear, Trend::Similarity);
    let single = Case::new(Layout::Uniform, 1, 0.05);
    let solution = solve(&single.system(Kernel::Linear, Trend::Translation), &single.values, TOLERANCE).unwrap();
    assert_eq!((solution.shift, solution.weights[0]), (single.values[0], Point::ZERO));
}

#[test]
#[ignore = "needs the real data"]
fn it_matches_the_dense_solution_on_the_swiss_controls() {
    let pairs = crate::common::real_controls("switzerland");
    Case::from_pairs(&pairs).assert_matches_dense(Kernel::Linear, Trend::Similarity);
}

#[test]
#[ignore = "needs the real data"]
fn it_solves_the_norwegian_controls_in_metres() {
    let pairs = crate::common::real_controls("norway");
    let project = |p: Point| Point::new((p.x - 15.0) * p.y.to_radians().cos(), p.y) * 111_320.0;
    let pairs: Vec<Pair> = pairs.iter().map(|pair| Pair::exact(project(pair.source), project(pair.target))).collect();
    Case::from_pairs(&pairs).assert_satisfies_similarity_equations(Kernel::Linear);
    Case::from_pairs(&pairs[..3000]).assert_matches_dense(Kernel::Linear, Trend::Similarity);
}

#[test]
fn it_solves_large_uneven_nets() {
    for layout in [Layout::Clusters, Layout::Roads] {
        let case = Case::new(layout, 30_000, 0.02);
        assert!(beats_dense(&case.system(Kernel::Linear, Trend::Similarity)));
        case.assert_satisfies_similarity_equations(Kernel::Linear);
    }
}

#[test]
fn every_path_gives_the_same_bits() {
    let case = Case::new(Layout::Clusters, 1500, 0.01);
    for (kernel, trend) in [(Kernel::Power { exponent: 1.3 }, Trend::Similarity), (Kernel::ThinPlate, Trend::Affine)] {
        let on_path = |path: Path| {
            path.force();
            let Solution { weights, shift, by_x, by_y } =
                solve(&case.system(kernel, trend), &case.values, TOLERANCE).unwrap();
            weights.into_iter().chain([shift, by_x, by_y]).map(Point::key).collect::<Vec<_>>()
        };
        let results: Vec<_> = Path::available().into_iter().map(on_path).collect();
        assert!(results.iter().all(|result| *result == results[0]));
    }
}

#[test]
fn what_cannot_be_solved_is_an_error() {
    let regular = Case::new(Layout::Uniform, 600, 0.05);
    let refusal =
        |case: &Case, kernel| solve(&case.system(kernel, Trend::Affine), &case.values, TOLERANCE).unwrap_err();
    let (mut repeated, mut indefinite, mut infinite) = (regular.clone(), regular.clone(), regular.clone());
    repeated.centres[301] = repeated.centres[300];
    indefinite.covariances.push((0, 300, 100.0));
    infinite.noise[5] = f64::INFINITY;
    let hopeless = [
        (&repeated, Kernel::Linear),
        (&repeated, Kernel::ThinPlate),
        (&indefinite, Kernel::Linear),
        (&infinite, Kernel::Linear),
        (&regular, Kernel::Gaussian { range: 1.0 }),
        (&regular, Kernel::Quadratic),
    ];
    for (case, kernel) in hopeless {
        assert_eq!(refusal(case, kernel).code, Code::Data, "{kernel:?}");
    }
    host::install(Host { max_memory: || 100_000, ..Host::QUIET });
    assert_eq!(refusal(&regular, Kernel::Linear).code, Code::Limit);
}

#[test]
fn a_solution_that_rounding_blurs_comes_only_with_its_residuals() {
    let mut case = Case::new(Layout::Uniform, 600, 0.5);
    case.centres[301] = case.centres[300] + Point::new(3e-7, 0.0);
    let system = case.system(Kernel::ThinPlate, Trend::Affine);
    let (solution, residuals) = iterative::solve(&system, &case.values, 1e-9).unwrap();
    assert!(residuals.iter().any(|residual| residual.norm() > 1e-9));
    for (&centre, &value) in case.centres.iter().zip(&case.values) {
        crate::common::assert_near(case.field(Kernel::ThinPlate, &solution, centre), value, 1e-3);
    }
}

#[test]
fn it_can_be_cancelled_anywhere() {
    thread_local!(static FUSE: Cell<u64> = const { Cell::new(u64::MAX) });
    let checkpoint = || {
        if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 {
            std::panic::resume_unwind(Box::new(()));
        }
    };
    host::install(Host { checkpoint, ..Host::QUIET });
    let case = Case::new(Layout::Uniform, 2000, 0.05);
    let run = || solve(&case.system(Kernel::Linear, Trend::Similarity), &case.values, TOLERANCE).unwrap().weights;
    let expected = run();
    // The first run also builds the tables that all models share, so the second is the one to count.
    FUSE.set(u64::MAX);
    run();
    let checkpoints = u64::MAX - FUSE.get();
    for fuse in [0, checkpoints / 4, checkpoints / 2, checkpoints - 1] {
        FUSE.set(fuse);
        assert!(std::panic::catch_unwind(run).is_err());
    }
    assert_eq!(run(), expected);
}
