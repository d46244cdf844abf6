//! `tin` and `natural_neighbor`.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use serde_json::json;
use spade::{DelaunayTriangulation, FloatTriangulation, HasPosition, Point2, Triangulation};

struct Site(Pair);

impl HasPosition for Site {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        (self.0.source - ORIGIN).to_array().into()
    }
}

#[test]
fn both_agree_with_spades_interpolation() {
    let mut random = Random::seeded(1);
    let mut pairs = random.net(300, 1000.0, 0.3);
    pairs.extend(random.net(2000, 5.0, 0.001));
    let peer = DelaunayTriangulation::<Site>::bulk_load(pairs.iter().copied().map(Site).collect()).unwrap();
    let (linear, natural) = (model("tin", &pairs), model("natural_neighbor", &pairs));
    let mut compared = 0;
    for side in [1000.0, 5.0].repeat(1000) {
        let p = random.point(side);
        let local: Point2<f64> = (p - ORIGIN).to_array().into();
        let shift = |pair: Pair| pair.target.x - pair.source.x;
        let Some(expected) = peer.barycentric().interpolate(|site| shift(site.data().0), local) else { continue };
        assert!((linear.at(p).unwrap().x - p.x - expected).abs() < 1e-8);
        let expected = peer.natural_neighbor().interpolate(|site| shift(site.data().0), local).unwrap();
        assert!((natural.at(p).unwrap().x - p.x - expected).abs() < 1e-7);
        compared += 1;
    }
    assert!(compared > 1800);
}

#[test]
fn an_affine_map_is_reproduced_inside_outside_and_in_hull_slivers() {
    // A turned grid has hull points that are collinear but for rounding.
    let turn =
        |p: Point| ORIGIN + Point::new((p - ORIGIN).dot(Point::new(0.8, -0.6)), (p - ORIGIN).dot(Point::new(0.6, 0.8)));
    let affine = |p: Point| Point::new(5.0, 7.0) + (p - ORIGIN).perpendicular() * 1.1;
    let pairs: Vec<Pair> =
        grid(9, 100.1, turn).iter().map(|pair| Pair::exact(pair.target, affine(pair.target))).collect();
    let mut random = Random::seeded(2);
    for method in ["tin", "natural_neighbor"] {
        let model = model(method, &pairs);
        for _ in 0..3000 {
            let on_hull = turn(ORIGIN + Point::new(800.0 * random.0.f64(), 0.0));
            for p in [on_hull, random.point(5000.0) - Point::new(2000.0, 2000.0)] {
                assert_near(model.at(p).unwrap(), affine(p), 1e-7);
            }
        }
    }
}

#[test]
fn the_extension_is_continuous_and_does_not_fly_off() {
    let pairs = Random::seeded(3).net(200, 1000.0, 0.1);
    for method in ["tin", "natural_neighbor"] {
        let model = model(method, &pairs);
        for ray in 0..60 {
            let direction = Point::new(f64::from(ray).cos(), f64::from(ray).sin());
            let hull = try_model("tin", json!({"outside": "error"}), &pairs).unwrap();
            let at = |distance: f64| ORIGIN + Point::new(500.0, 500.0) + direction * distance;
            let (mut inside, mut outside) = (0.0, 1000.0);
            while outside - inside > 1e-7 {
                let middle = f64::midpoint(inside, outside);
                *(if hull.at(at(middle)).is_ok() { &mut inside } else { &mut outside }) = middle;
            }
            assert_near(model.at(at(inside - 1e-6)).unwrap(), model.at(at(outside + 1e-6)).unwrap(), 1e-3);
            assert_near(model.at(at(1e5)).unwrap(), model.trend().apply(at(1e5)), 5.0);
        }
    }
}

#[test]
fn a_triangle_of_pins_stays_still_whatever_the_others_do() {
    let mut pairs = grid(5, 100.0, |p| p);
    pairs[24].target += Point::new(3.0, 1.0);
    let (model, mut random) = (model("tin", &pairs), Random::seeded(4));
    assert!((0..500).map(|_| random.point(300.0)).all(|p| model.at(p).unwrap() == p));
}

#[test]
fn mirrored_targets_are_not_flips() {
    let mirrored = model("tin", &grid(4, 100.0, |p| Point::new(p.y, p.x)));
    assert_eq!(mirrored.describe().unwrap()["flipped_triangles"], 0);
    assert!(mirrored.folds().unwrap().is_empty());
}

#[test]
#[ignore = "needs the real data"]
fn hold_out_errors_are_scipys() {
    // From LinearNDInterpolator.
    for (name, expected, last_digit) in
        [("finland", 0.141, 0.001), ("switzerland", 0.080, 0.001), ("germany", 2.965, 0.001)]
    {
        let pairs = real_controls(name);
        let error = hold_out_error("tin", &pairs);
        assert!((error - expected).abs() <= 0.5 * last_digit, "{name}: {error}");
    }
}

#[test]
#[ignore = "needs the real data"]
fn all_of_norway_fits() {
    let pairs = real_controls("norway");
    let model = model("tin", &pairs);
    assert_eq!((pairs.len(), model.fit().controls.count()), (26_097, 26_090));
    // One repeated source has two targets, 1e-10 apart.
    assert_eq!(pairs.iter().filter(|pair| model.at(pair.source).unwrap() != pair.target).count(), 1);
}

#[test]
fn noise_across_a_thin_net_is_not_extended() {
    let pair = |x: f64, y: f64, dy: f64| Pair::exact(Point::new(x, y), Point::new(x, y + dy));
    let thin = model("tin", &[pair(0.0, 0.0, 0.0), pair(100.0, 0.0, 0.0), pair(50.0, 0.01, 0.03)]);
    assert_near(thin.at(Point::new(50.0, 10.0)).unwrap(), Point::new(50.0, 10.0), 0.05);
}
