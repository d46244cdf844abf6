use crate::common::smooth::*;
use crate::common::{ORIGIN, Random, assert_near, smooth_field};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::methods::Exactness;
use pg_rubbersheet::methods::smooth::TPS;
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};

fn plate(distance: f64) -> f64 {
    if distance > 0.0 { -distance * distance * distance.ln() } else { 0.0 }
}

#[test]
fn it_solves_the_textbook_system_with_smoothing_on_the_diagonal() {
    let mut random = Random::seeded(1);
    for (count, smoothing) in [(3, 0.0), (4, 0.0), (40, 0.0), (40, 3000.0), (12, 1e9)] {
        let pairs = random.net(count, 2000.0, 0.1);
        let fit = fit(&TPS, &pairs, &json!({"smoothing": smoothing}));
        let noise = |a, b| if a == b { smoothing } else { 0.0 };
        let textbook = Textbook { pairs: &pairs, gamma: &plate, noise: &noise, trend: "affine" };
        (0..5).map(|_| random.point(2500.0)).for_each(|p| assert_near(fit.at(p), textbook.at(p).0, 1e-6));
    }
}

#[test]
fn smoothing_makes_it_inexact() {
    let exactness = |options| (TPS.exactness)(&Options::new(options).unwrap());
    assert_eq!(exactness(json!({"smoothing": 0})).unwrap(), Exactness::WhereSigmaIsZero);
    assert_eq!(exactness(json!({"smoothing": 1})).unwrap(), Exactness::Never);
    assert!(exactness(json!({"smoothing": -1})).is_err());
}

#[test]
fn sigma_filters_noise_and_exact_controls_hold() {
    let mut random = Random::seeded(2);
    let exact = random.net(300, 2000.0, 0.2);
    let mut pairs: Vec<Pair> = exact.iter().map(|&pair| Pair { sigma: 0.2, ..pair }).collect();
    pairs.extend(random.net(5, 2000.0, 0.0));
    let (truth, filtered) = (random.net(300, 2000.0, 0.0), fit(&TPS, &pairs, &Value::Null));
    filtered.assert_interpolates(1e-7);
    assert!(rms_miss(&filtered, &truth) < 0.6 * rms_miss(&fit(&TPS, &exact, &Value::Null), &truth));
}

#[test]
fn collinear_or_too_few_controls_are_refused_with_advice() {
    let error = assert_refused(try_fit(&TPS, &line(6), &Value::Null), "collinear");
    assert!(error.hint.as_ref().unwrap().contains("rubber_sheet"));
    assert_refused(try_fit(&TPS, &line(2), &Value::Null), "at least 3");
}

#[test]
fn it_follows_a_mirror_and_leaves_pins_alone() {
    let mut random = Random::seeded(3);
    let pairs = random.net(20, 2000.0, 0.0);
    let flip = |p: Point| Point::new(p.y, p.x);
    let mirrored: Vec<Pair> = pairs.iter().map(|pair| Pair::exact(pair.source, flip(pair.target))).collect();
    let p = random.point(2000.0);
    assert_near(fit(&TPS, &mirrored, &Value::Null).at(p), flip(fit(&TPS, &pairs, &Value::Null).at(p)), 1e-7);
    assert_eq!(fit(&TPS, &pins(&pairs), &Value::Null).at(p), p);
}

#[test]
fn nets_of_any_shape_are_interpolated() {
    let mut random = Random::seeded(4);
    let ring = (0..150).map(|step| f64::from(step).sin_cos()).map(|(y, x)| ORIGIN + Point::new(x, y) * 900.0).collect();
    let grid = (0..400).map(|step| ORIGIN + Point::new(f64::from(step % 20), f64::from(step / 20)) * 50.0).collect();
    let strip = (0..150).map(|_| ORIGIN + Point::new(1.0, 1.0) * (random.0.f64() * 5e3) + random.noise(0.5)).collect();
    let clusters =
        (0..150).map(|step| ORIGIN + Point::new(1e4, 0.0) * f64::from(step % 2) + random.noise(9.0)).collect();
    let nets: [Vec<Point>; 4] = [ring, grid, strip, clusters];
    for sources in nets {
        let pairs: Vec<Pair> = sources.into_iter().map(|p| Pair::exact(p, smooth_field(p))).collect();
        fit(&TPS, &pairs, &Value::Null).assert_interpolates(1e-6);
    }
}

#[test]
fn controls_a_hair_apart_must_move_alike() {
    let mut random = Random::seeded(5);
    let mut pairs = random.net(100, 2000.0, 0.01);
    let plain = fit(&TPS, &pairs, &Value::Null);
    let hair = Point::new(1e-9, 0.0);
    pairs.extend([3, 50].map(|index| Pair::exact(pairs[index].source + hair, pairs[index].target + hair)));
    let doubled = fit(&TPS, &pairs, &Value::Null);
    (0..20).map(|_| random.point(2000.0)).for_each(|p| assert_near(doubled.at(p), plain.at(p), 1e-6));
    pairs[100].target.x += 0.05;
    let error = assert_refused(try_fit(&TPS, &pairs, &Value::Null), "singular");
    assert!(error.hint.as_ref().unwrap().contains("smoothing"));
    assert!(rms_miss(&fit(&TPS, &pairs, &json!({"smoothing": 1})), &pairs) < 0.01);
}

#[test]
fn leaving_one_out_is_refitting() {
    let pairs = Random::seeded(6).net(20, 2000.0, 0.1);
    let nearly_a_line = [line(5), vec![pairs[0]]].concat();
    for pairs in [&pairs[..3], &pairs[..4], &pairs, &with_sigmas(&pairs, 0.1), &nearly_a_line] {
        assert_leave_one_out_is_refitting(&TPS, pairs, &Value::Null);
        assert_leave_one_out_is_refitting(&TPS, pairs, &json!({"smoothing": 500}));
    }
}

#[test]
fn it_survives_storage_and_forgery() {
    let pairs = with_sigmas(&Random::seeded(7).net(50, 2000.0, 0.1), 0.1);
    fit(&TPS, &pairs, &json!({"smoothing": 10})).assert_survives_storage();
    fit(&TPS, &pairs[..5], &Value::Null).assert_survives_forgery();
}

#[test]
#[ignore = "needs the real data"]
fn it_has_the_known_accuracy_on_real_controls() {
    for (set, expected, digit) in [("finland", 0.103, 1e-3), ("switzerland", 22.7, 0.1), ("germany", 3.35, 1e-2)] {
        let (fit, held_out) = hold_out(&TPS, set, &Value::Null);
        let miss = rms_miss(&fit, &held_out);
        assert!((miss - expected).abs() <= digit / 2.0, "{set}: {miss}");
        fit.assert_interpolates(2.0 * fit.number("error_bound") + 1e-8);
    }
}
