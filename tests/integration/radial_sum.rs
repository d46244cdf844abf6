//! The kernels against the standard library, and fast summation against a compensated direct sum.

use crate::common::Random;
use crate::common::radial::{KERNELS, Layout, exact_sum, probes};
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::radial::{Kernel, sum::Sum};
use pg_rubbersheet::simd::Path;
use std::cell::Cell;

const TOLERANCE: f64 = 1e-6;

fn random_weights(random: &mut Random, count: usize) -> Vec<Point> {
    (0..count).map(|_| random.noise(10.0)).collect()
}

fn bits(sum: &Sum, points: &[Point]) -> Vec<(u64, u64)> {
    let mut sums = points.to_vec();
    sum.at_each(&mut sums);
    sums.iter().map(|sum| (sum.x.to_bits(), sum.y.to_bits())).collect()
}

#[track_caller]
fn assert_within_bound(kernel: Kernel, centres: &[Point], weights: &[Point], tolerance: f64, points: &[Point]) -> f64 {
    let sum = Sum::new(kernel, centres, weights, tolerance).unwrap();
    for &p in points {
        let miss = sum.at(p).distance(exact_sum(kernel, centres, weights, p));
        assert!(miss <= sum.error_bound(), "{kernel:?} misses by {miss:e} at {p}, bound {:e}", sum.error_bound());
    }
    sum.error_bound()
}

#[test]
fn kernels_match_their_formulas() {
    let formula = |kernel, d: f64| match kernel {
        Kernel::Linear => -d,
        Kernel::Power { exponent } => -d.powf(exponent),
        Kernel::Exponential { range } => (-3.0 * d / range).exp_m1(),
        Kernel::Spherical { range } => 0.5 * (d / range).min(1.0).powi(3) - 1.5 * (d / range).min(1.0),
        Kernel::Gaussian { range } => (-3.0 * (d / range).powi(2)).exp_m1(),
        Kernel::Quadratic => -d * d,
        Kernel::ThinPlate => d * d * d.ln(),
        Kernel::Nested { range } => 4.0 * range * (-3.0 * d / range).exp_m1() - d,
    };
    let mut random = Random::seeded(1);
    for kernel in KERNELS {
        assert_eq!(kernel.at(0.0), 0.0);
        for extreme in [5e-324, 1e-300, 1e200] {
            assert!(kernel.at(extreme).is_finite(), "{kernel:?} at {extreme:e}");
        }
        for _ in 0..20_000 {
            // Single precision, so that its square is exact.
            let d = f64::from((40.0 * random.0.f32() - 30.0).exp2());
            let (actual, expected) = (kernel.at(d * d), formula(kernel, d));
            // A power inherits the rounding of its logarithm.
            let digits = if matches!(kernel, Kernel::Power { .. }) { 4.0 + 2.0 * d.log2().abs() } else { 4.0 };
            assert!((actual - expected).abs() <= digits * f64::EPSILON * expected.abs(), "{kernel:?} at {d:e}");
        }
    }
    for kernel in
        [Kernel::Exponential { range: 1e-320 }, Kernel::Gaussian { range: 1e-200 }, Kernel::Spherical { range: 1e-320 }]
    {
        assert_eq!((kernel.at(0.0), kernel.at(1.0)), (0.0, -1.0));
    }
}

#[test]
fn every_path_gives_the_same_bits() {
    let mut random = Random::seeded(2);
    let centres = Layout::Clusters.centres(&mut random, 2101);
    let (weights, points) = (random_weights(&mut random, centres.len()), probes(&mut random, &centres, 31));
    for kernel in KERNELS {
        let on_path = |path: Path| {
            path.force();
            assert_eq!(Path::current(), path);
            let mut row = vec![0.0; centres.len()];
            kernel.row(centres[7], &centres, &mut row);
            for (value, &centre) in row.iter().zip(&centres) {
                assert_eq!(value.to_bits(), kernel.at((centres[7] - centre).norm_squared()).to_bits());
            }
            [0.0, TOLERANCE].map(|tolerance| bits(&Sum::new(kernel, &centres, &weights, tolerance).unwrap(), &points))
        };
        let results: Vec<_> = Path::available().into_iter().map(on_path).collect();
        assert!(results.iter().all(|result| *result == results[0]), "{kernel:?}");
    }
}

#[test]
fn the_tolerance_holds_for_every_kernel_and_layout() {
    let mut random = Random::seeded(3);
    for layout in Layout::ALL {
        let centres = layout.centres(&mut random, 4000);
        let (weights, points) = (random_weights(&mut random, centres.len()), probes(&mut random, &centres, 150));
        for kernel in KERNELS {
            assert_eq!(assert_within_bound(kernel, &centres, &weights, TOLERANCE, &points), TOLERANCE);
        }
    }
}

#[test]
fn the_tolerance_holds_for_any_range_and_tolerance() {
    let mut random = Random::seeded(4);
    let centres = Layout::Uniform.centres(&mut random, 5000);
    let (weights, points) = (random_weights(&mut random, centres.len()), probes(&mut random, &centres, 60));
    for range in [1e-4, 0.05, 1.0, 300.0] {
        for kernel in [Kernel::Exponential { range }, Kernel::Spherical { range }, Kernel::Gaussian { range }] {
            assert_eq!(assert_within_bound(kernel, &centres, &weights, TOLERANCE, &points), TOLERANCE);
        }
    }
    for tolerance in [1e3, 1e-2, 1e-9, 1e-100] {
        for kernel in [Kernel::Linear, Kernel::ThinPlate] {
            assert!(assert_within_bound(kernel, &centres, &weights, tolerance, &points) <= tolerance.max(1e-9));
        }
    }
}

/// The corners of the tree's squares are where its series are worst.
#[test]
fn one_heavy_centre_on_a_corner_stays_within_the_tolerance() {
    let grid = |side: u32| {
        (0..side * side).map(move |k| Point::new(f64::from(k % side), f64::from(k / side)) / f64::from(side))
    };
    let (centres, points): (Vec<Point>, Vec<Point>) =
        (grid(64).collect(), grid(32).map(|p| p * (1.0 - 1e-9)).collect());
    let mut weights = vec![Point::ZERO; centres.len()];
    weights[32 * 64 + 32] = Point::new(3e4, -4e4);
    for kernel in KERNELS {
        assert_eq!(assert_within_bound(kernel, &centres, &weights, TOLERANCE, &points), TOLERANCE);
    }
}

#[test]
fn the_bound_allows_for_the_cancelling_weights_of_close_pairs() {
    let mut random = Random::seeded(5);
    for size in [1e5, 1e12] {
        let mut centres = Layout::Uniform.centres(&mut random, 20_000);
        let mut weights = random_weights(&mut random, centres.len());
        for pair in (1..centres.len()).step_by(997) {
            (centres[pair], weights[pair - 1]) = (centres[pair - 1] + random.noise(1e-7), random.noise(size));
            weights[pair] = -weights[pair - 1];
        }
        let points = probes(&mut random, &centres, 90);
        for kernel in [Kernel::Linear, Kernel::Power { exponent: 1.9 }, Kernel::ThinPlate] {
            let bound = assert_within_bound(kernel, &centres, &weights, TOLERANCE, &points);
            assert_eq!(bound > TOLERANCE, size > 1e5);
            let direct = Sum::new(kernel, &centres, &weights, 0.0).unwrap();
            assert!(points.iter().all(|&p| direct.at(p).distance(exact_sum(kernel, &centres, &weights, p)) <= bound));
        }
    }
}

#[test]
fn it_is_valid_however_far_outside() {
    let mut random = Random::seeded(6);
    let centres = Layout::Roads.centres(&mut random, 3000);
    let weights = random_weights(&mut random, centres.len());
    let total: f64 = weights.iter().map(|weight| weight.norm()).sum();
    for kernel in [Kernel::Linear, Kernel::ThinPlate, Kernel::Exponential { range: 30.0 }] {
        let sum = Sum::new(kernel, &centres, &weights, TOLERANCE).unwrap();
        for distance in [10.0, 1e3, 1e6, 3e9, 1e12, 1e40] {
            let p = random.noise(distance);
            let rounding = 8.0 * f64::EPSILON * total * kernel.at(p.norm_squared()).abs();
            crate::common::assert_near(sum.at(p), exact_sum(kernel, &centres, &weights, p), TOLERANCE + rounding);
        }
    }
}

#[test]
fn degenerate_nets_are_summed() {
    let mut random = Random::seeded(7);
    let weights = random_weights(&mut random, 700);
    let nets: [fn(f64) -> Point; 5] = [
        |_| Point::ZERO,
        |_| Point::new(0.3, -0.7),
        |k| Point::new(k / 700.0, 0.0),
        |k| Point::new((-k).exp2(), (-0.5 * k).exp2()),
        |k| crate::common::ORIGIN + Point::new(k % 26.0, (k / 26.0).floor()) * 1e-6,
    ];
    for net in nets {
        let centres: Vec<Point> = (0..700).map(|k| net(f64::from(k))).collect();
        let points: Vec<Point> = centres.iter().step_by(23).flat_map(|&p| [p, p + random.noise(1e-3)]).collect();
        for kernel in [Kernel::Linear, Kernel::ThinPlate, Kernel::Gaussian { range: 0.3 }] {
            assert_eq!(assert_within_bound(kernel, &centres, &weights, TOLERANCE, &points), TOLERANCE);
        }
    }
    assert_eq!(Sum::new(Kernel::Linear, &[], &[], TOLERANCE).unwrap().at(Point::ZERO), Point::ZERO);
    assert!(Sum::new(Kernel::Linear, &[Point::ZERO], &[], TOLERANCE).is_err());
    assert!(Sum::new(Kernel::Linear, &[Point::ZERO], &[Point::new(f64::NAN, 0.0)], TOLERANCE).is_err());
}

#[test]
fn the_bits_survive_any_order_and_eviction_and_memory_stays_bounded() {
    const LIMIT: usize = 32 << 20;
    let mut random = Random::seeded(8);
    let centres = Layout::Uniform.centres(&mut random, 20_000);
    let (weights, points) = (random_weights(&mut random, centres.len()), probes(&mut random, &centres, 3000));
    let new = || Sum::new(Kernel::ThinPlate, &centres, &weights, TOLERANCE).unwrap();
    let roomy = new();
    let (fixed, expected) = (roomy.memory(), bits(&roomy, &points));
    assert!(roomy.memory() > fixed + LIMIT / 2, "too little is built to force an eviction");

    host::install(Host { max_memory: || LIMIT, ..Host::QUIET });
    let cramped = new();
    for (point, expected) in points.iter().zip(&expected).rev() {
        assert_eq!(bits(&cramped, &[*point]), [*expected]);
        assert!(cramped.memory() < fixed + LIMIT / 2);
    }
}

#[test]
fn a_cancellation_leaves_the_sum_whole() {
    thread_local!(static FUSE: Cell<u32> = const { Cell::new(u32::MAX) });
    let mut random = Random::seeded(9);
    let centres = Layout::Clusters.centres(&mut random, 3000);
    let (weights, points) = (random_weights(&mut random, centres.len()), probes(&mut random, &centres, 90));
    let new = || Sum::new(Kernel::Linear, &centres, &weights, TOLERANCE).unwrap();
    let (expected, sum) = (bits(&new(), &points), new());
    let checkpoint = || {
        if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 {
            std::panic::resume_unwind(Box::new(()));
        }
    };
    host::install(Host { checkpoint, ..Host::QUIET });
    let attempt = |fuse: u32| {
        FUSE.set(fuse);
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| bits(&sum, &points))).ok()
    };
    let (cancellations, result) = (0..).find_map(|fuse| Some((fuse, attempt(fuse)?))).unwrap();
    assert!(cancellations > 50);
    assert_eq!(result, expected);
}
