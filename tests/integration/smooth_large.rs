//! Nets past the sizes at which the smooth methods iterate, and judge by neighbourhoods.

use crate::common::smooth::*;
use crate::common::{ORIGIN, Random, assert_near, rms, smooth_field};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::methods::smooth::{KRIGING, RUBBER_SHEET, TPS};
use pg_rubbersheet::radial::dense::Factor;
use pg_rubbersheet::radial::{Kernel, Solution, System, Trend};
use serde_json::{Value, json};

const COUNT: usize = 2_600;
const SIDE: f64 = 8192.0;

/// Even, in clusters, and along roads.
fn nets() -> [Vec<Pair>; 3] {
    let mut random = Random::seeded(1);
    let hubs: Vec<Point> = (0..12).map(|_| random.point(SIDE)).collect();
    [0, 1, 2].map(|shape| {
        let pair = |index: usize| {
            let source = match shape {
                0 => random.point(SIDE),
                1 => hubs[index % 12] + random.noise(10.0 * (1 + index % 12) as f64),
                _ => hubs[index % 6].lerp(hubs[index % 6 + 1], random.0.f64()) + random.noise(5.0),
            };
            Pair::exact(source, smooth_field(source) + random.noise(0.002))
        };
        (0..COUNT).map(pair).collect()
    })
}

/// The direct solution for the same controls, whose sigmas are all equal.
struct Dense {
    kernel: Kernel,
    centres: Vec<Point>,
    factor: Factor,
    solution: Solution,
}

impl Dense {
    fn new(fit: &Fit, kernel: Kernel, trend: Trend, noise: f64) -> Self {
        let centres: Vec<Point> = fit.controls.sources.iter().map(|&source| (source - ORIGIN) / SIDE).collect();
        let system = System { kernel, trend, centres: &centres, noise: &[noise; COUNT], covariances: &[] };
        let factor = Factor::new(&system).unwrap();
        let solution = factor.solve(&fit.controls.pairs().map(|pair| pair.target - pair.source).collect::<Vec<_>>());
        Self { kernel, centres, factor, solution }
    }

    fn at(&self, p: Point) -> Point {
        let (local, Solution { weights, shift, by_x, by_y }) = ((p - ORIGIN) / SIDE, &self.solution);
        let term = |(&centre, &weight): (&Point, &Point)| weight * self.kernel.at((local - centre).norm_squared());
        p + (*shift + *by_x * local.x + *by_y * local.y + self.centres.iter().zip(weights).map(term).sum())
    }
}

/// Near controls, between them, and outside the net.
fn places(fit: &Fit) -> Vec<Point> {
    let mut random = Random::seeded(2);
    let three =
        |index| [fit.controls.sources[index] + random.noise(10.0), random.point(SIDE), random.point(2.0 * SIDE)];
    fit.controls.sample(15).into_iter().flat_map(three).collect()
}

#[test]
fn they_match_the_dense_solution_and_nearly_its_errors() {
    let power = json!({"exponent": 1.5, "scale": 1e-5});
    let amplitude = 1e-5 * SIDE.powf(1.5);
    for pairs in nets() {
        let cases = [
            (&RUBBER_SHEET, &Value::Null, 0.0, Kernel::Linear, Trend::Similarity),
            (&TPS, &Value::Null, 0.0, Kernel::ThinPlate, Trend::Affine),
            (&KRIGING, &power, 0.02, Kernel::Power { exponent: 1.5 }, Trend::Affine),
        ];
        for (method, options, sigma, kernel, trend) in cases {
            let fit = fit(method, &pairs.iter().map(|&pair| Pair { sigma, ..pair }).collect::<Vec<_>>(), options);
            assert_eq!(
                (&fit.report()["solver"], &fit.report()["errors_from"]),
                (&json!("iterative"), &json!("neighbourhoods"))
            );
            assert!(fit.number("error_bound") < 1e-5, "{:?}", fit.report());
            let dense = Dense::new(&fit, kernel, trend, sigma * sigma / amplitude);
            for p in places(&fit) {
                assert_near(fit.at(p), dense.at(p), 1e-5);
                if method.name == "kriging" {
                    let ratio =
                        fit.uncertainty(p) / (2.0 * amplitude * dense.factor.variance((p - ORIGIN) / SIDE)).sqrt();
                    assert!((0.9999..1.1).contains(&ratio), "{ratio} at {p}");
                }
            }
            let sample = fit.controls.sample(200);
            let exact = dense.factor.leave_one_out(&dense.solution.weights, &sample);
            let exact: Vec<Point> = exact.into_iter().map(|left_out| left_out.unwrap().miss).collect();
            let local = fit.field.leave_one_out(&sample).unwrap();
            let gap = rms(local.iter().zip(&exact).map(|(local, &exact)| local.unwrap().distance(exact)));
            let share = gap / rms(exact.iter().map(|miss| miss.norm()));
            assert!(share < 0.1, "{}: {share}", method.name);
        }
    }
}

#[test]
fn auto_says_that_it_sampled_and_survives_storage() {
    let fit = fit(&KRIGING, &Random::seeded(3).net(6000, SIDE, 0.05), &Value::Null);
    assert!(fit.report()["estimated_from"].as_str().unwrap().contains("neighbourhood"));
    fit.assert_interpolates(1e-5);
    fit.assert_survives_storage();
}

#[test]
fn a_miss_does_not_depend_on_the_sample_and_comes_with_one_notice() {
    thread_local!(static NOTICES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    let fit = fit(&RUBBER_SHEET, &nets()[0], &Value::Null);
    host::install(Host { say: |_, _| NOTICES.set(NOTICES.get() + 1), ..Host::QUIET });
    let all = fit.all_left_out();
    assert_eq!(NOTICES.get(), 1);
    assert_eq!(fit.field.leave_one_out(&[2599, 7, 900, 7]).unwrap(), [2599, 7, 900, 7].map(|index| all[index]));
}

#[test]
fn collinear_controls_and_controls_a_hair_apart_work() {
    let mut pairs = Random::seeded(4).net(COUNT, SIDE, 0.01);
    let hair = Point::new(1e-9, 0.0);
    pairs.extend([3, 500].map(|index| Pair::exact(pairs[index].source + hair, pairs[index].target + hair)));
    let on_a_line = |step: usize| ORIGIN + Point::new(3.0, 4.0) * step as f64;
    let line: Vec<Pair> = (0..COUNT).map(on_a_line).map(|p| Pair::exact(p, smooth_field(p))).collect();
    for (method, pairs) in
        [(&RUBBER_SHEET, &pairs), (&TPS, &pairs), (&KRIGING, &pairs), (&RUBBER_SHEET, &line), (&KRIGING, &line)]
    {
        let fit = fit(method, pairs, &Value::Null);
        fit.assert_interpolates(1e-5);
        assert!(fit.all_left_out().into_iter().all(|miss| miss.unwrap().norm() < 3.0));
    }
}

#[test]
fn a_fit_past_the_memory_limit_is_refused() {
    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    for count in [1000, 20_000] {
        assert_refused(
            try_fit(&RUBBER_SHEET, &Random::seeded(5).net(count, SIDE, 0.0), &Value::Null),
            "warp.max_memory",
        );
    }
}
