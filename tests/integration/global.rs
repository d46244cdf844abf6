//! The global least-squares methods. The server tests compare them with GDAL and SciPy.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::rectangle::rectangle;
use pg_rubbersheet::geometry::{Geometry, Point, Shape};
use serde_json::{Value, json};

/// A member of each family.
fn member(method: &str, p: Point) -> Point {
    let Point { x, y } = (p - ORIGIN) / 1000.0;
    let turned = Point::new(0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y);
    let image = match method {
        "translation" => Point::new(x, y),
        "rigid" => turned,
        "similarity" => turned * 0.3048,
        "affine" => Point::new(1.1 * x + 0.2 * y, 0.1 * x - 0.9 * y),
        "bilinear" => turned + Point::new(0.01, 0.02) * (x * y),
        "polynomial2" => turned + Point::new(x * x, y * y - x * y) * 0.01,
        "polynomial3" => turned + Point::new(x * x * y, y * y * y - x * x) * 0.01,
        _ => turned / (1.0 + 0.2 * x - 0.1 * y),
    };
    Point::new(500_000.0, 6_000_000.0) + image * 1000.0
}

const METHODS: [&str; 8] =
    ["translation", "rigid", "similarity", "affine", "bilinear", "polynomial2", "polynomial3", "projective"];

fn net(method: &str, random: &mut Random, count: usize, sigma: f64) -> Vec<Pair> {
    let mut pair = || {
        let source = random.point(1000.0);
        Pair::exact(source, member(method, source) + random.noise(sigma))
    };
    (0..count).map(|_| pair()).collect()
}

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[test]
fn each_recovers_its_own_kind_and_describes_it_usably() {
    let mut random = Random::seeded(1);
    for method in METHODS {
        let model = model(method, &net(method, &mut random, 30, 0.0));
        let (p, report) = (random.point(1000.0), Value::from(model.describe().unwrap()));
        assert_near(model.at(p).unwrap(), member(method, p), 1e-7);
        let dot = |row: &Value, terms: &[f64]| numbers(row).iter().zip(terms).map(|(a, b)| a * b).sum::<f64>();
        let local = |form: &Value| {
            let origin = numbers(&form["origin"]);
            ((p - Point::new(origin[0], origin[1])) / form["unit"].as_f64().unwrap()).to_array()
        };
        let described = if let Some(form) = report.get("polynomial") {
            let [u, v] = local(form);
            let terms = [1.0, u, v, u * v, u * u, v * v, u * u * u, u * u * v, u * v * v, v * v * v];
            Point::new(dot(&form["x"], &terms), dot(&form["y"], &terms))
        } else if let Some(form) = report.get("projective") {
            let [u, v] = local(form);
            let [x, y, w] = [0, 1, 2].map(|row| dot(&form["matrix"][row], &[u, v, 1.0]));
            Point::new(x, y) / w
        } else {
            let [a, b, d, e, x, y] = numbers(&report["st_affine"])[..] else { panic!() };
            Point::new(a * p.x + b * p.y + x, d * p.x + e * p.y + y)
        };
        assert_near(described, member(method, p), 1e-7);
        if method == "similarity" {
            assert!((report["scale"].as_f64().unwrap() - 0.3048).abs() < 1e-10);
            assert!((report["rotation_degrees"].as_f64().unwrap() - 0.8f64.atan2(0.6).to_degrees()).abs() < 1e-8);
        }
    }
}

#[test]
fn sigma_weighs_as_repeating_a_pair_would_and_zero_holds_it() {
    let pair =
        |x: f64, shift: f64, sigma: f64| Pair { source: Point::new(x, 0.0), target: Point::new(x + shift, 0.0), sigma };
    let shift = |pairs: &[Pair]| model("translation", pairs).at(Point::ZERO).unwrap();
    assert_near(shift(&[pair(0.0, 1.0, 0.1), pair(9.0, 6.0, 0.2)]), Point::new((4.0 + 6.0) / 5.0, 0.0), 1e-12);
    assert_near(shift(&[pair(0.0, 1.0, 0.0), pair(9.0, 6.0, 0.2)]), Point::new(1.0, 0.0), 1e-9);
}

#[test]
fn robust_reports_the_blunders_and_no_others() {
    let mut random = Random::seeded(2);
    for (method, count, wrong) in METHODS.map(|method| (method, 60, 12)).into_iter().chain([("similarity", 6, 1)]) {
        let mut pairs = net(method, &mut random, count, 0.02);
        pairs[..wrong].iter_mut().for_each(|pair| pair.target += Point::new(8.0, -5.0) + random.noise(1.0));
        let fitted = try_model(method, json!({"robust": true}), &pairs).unwrap();
        let report = fitted.describe().unwrap();
        let blunders: Vec<Vec<f64>> =
            report["blunders"].as_array().unwrap().iter().map(|blunder| numbers(&blunder["source"])).collect();
        assert_eq!(blunders.len(), wrong, "{method}");
        assert!(pairs[..wrong].iter().all(|pair| blunders.contains(&pair.source.to_array().to_vec())));
        let p = random.point(1000.0);
        assert_near(fitted.at(p).unwrap(), model(method, &pairs[wrong..]).at(p).unwrap(), 1e-6);
    }
}

#[test]
fn robust_seldom_condemns_a_sound_control() {
    let mut random = Random::seeded(3);
    for count in [5, 8, 15, 40] {
        let mut has_blunders = || {
            try_model("affine", json!({"robust": true}), &net("affine", &mut random, count, 0.02))
                .unwrap()
                .describe()
                .unwrap()["blunder_count"]
                != 0
        };
        let alarms = (0..60).filter(|_| has_blunders()).count();
        assert!(alarms <= 3, "{alarms} of 60 nets of {count}");
    }
}

#[test]
fn degenerate_nets_are_refused() {
    let on = |points: &[(f64, f64)]| -> Vec<Pair> {
        let pair =
            |&(x, y): &(f64, f64)| Pair::exact(ORIGIN + Point::new(x, y), smooth_field(ORIGIN + Point::new(x, y)));
        points.iter().map(pair).collect()
    };
    let refuse = |method: &str, pairs: &[Pair]| refusal(try_model(method, json!({}), pairs));
    assert!(
        refuse("polynomial2", &on(&[(0., 0.), (10.1, 10.1), (30.3, 30.3), (0., 50.), (20., 50.), (70., 50.)]))
            .contains("two lines")
    );
    assert!(
        refuse("bilinear", &on(&[(0., 0.), (10., 0.), (30., 0.), (0., 50.), (0., 80.)]))
            .contains("parallel to the axes")
    );
    assert!(refuse("affine", &on(&[(0., 0.), (10.1, 20.2), (30.3, 60.6)])).contains("collinear"));
    assert!(refuse("polynomial3", &grid(3, 10.0, smooth_field)).contains("at least 10"));
    assert!(refuse("projective", &on(&[(0., 0.), (10., 0.), (30., 0.), (0., 50.)])).contains("projective"));
    assert!(refuse("similarity", &grid(3, 10.0, |p| Point::new(p.y, p.x))).contains("mirror"));
}

#[test]
fn projective_refuses_points_beyond_its_horizon() {
    let model = model("projective", &net("projective", &mut Random::seeded(4), 10, 0.0));
    assert!(refusal(model.at(ORIGIN - Point::new(5001.0, 0.0))).contains("horizon"));
    assert!(model.at(ORIGIN - Point::new(4999.0, 0.0)).is_ok());
}

#[test]
fn no_nearby_rectangle_is_closer_than_the_one_found() {
    let mut random = Random::seeded(5);
    for _ in 0..50 {
        let side = random.noise(10.0);
        let corners = [Point::ZERO, side, side + side.perpendicular() * 0.6, side.perpendicular() * 0.6]
            .map(|corner| ORIGIN + corner + random.noise(0.03 * side.norm()));
        let found = rectangle(Geometry::planar(0, Shape::polygon(&corners)), None).unwrap().shape.points();
        assert!((found[1] - found[0]).dot(found[3] - found[0]).abs() < 1e-6 && found[0] == found[4]);
        let cost = |a: Point, side: Point, ratio: f64| {
            let other = side.perpendicular() * ratio;
            [a, a + side, a + side + other, a + other]
                .iter()
                .zip(corners)
                .map(|(&p, q)| (p - q).norm_squared())
                .sum::<f64>()
        };
        let (side, ratio) = (found[1] - found[0], found[3].distance(found[0]) / found[1].distance(found[0]));
        let least = cost(found[0], side, ratio);
        assert!((0..100).all(|_| cost(
            found[0] + random.noise(1e-3),
            side + random.noise(1e-3),
            ratio + random.noise(1e-4).x
        ) > least));
    }
}

#[test]
fn vertices_along_a_side_stay_on_it_and_do_not_sway_the_rectangle() {
    let squared = |ring: &[Point]| rectangle(Geometry::planar(0, Shape::polygon(ring)), None).map(|g| g.shape.points());
    let mut random = Random::seeded(6);
    for case in 0..300 {
        // Every third is a trapezium, whose top is as far from its base all along.
        let turn = random.noise(1.0);
        let corners = [(0.0, 0.0), (30.0, 0.0), (27.0, 8.0), (2.0, 8.0)].map(|(x, y)| {
            let noise = if case % 3 == 0 { Point::ZERO } else { random.noise(0.5) };
            ORIGIN + (Point::new(x, y) + noise).times(turn / turn.norm())
        });
        let plain = squared(&corners).unwrap();
        let mut ring = Vec::new();
        for side in 0..4 {
            ring.push((corners[side], plain[side]));
            for share in [0.01, 0.3, 0.5, 0.99].into_iter().filter(|_| random.0.bool()) {
                let on_side = corners[side].lerp(corners[(side + 1) % 4], share);
                let rounded = Point::new((on_side.x * 1e3).round(), (on_side.y * 1e3).round()) / 1e3;
                ring.push((rounded, plain[side].lerp(plain[side + 1], share)));
            }
        }
        let start = random.0.usize(..ring.len());
        ring.rotate_left(start);
        let (mut given, expected): (Vec<Point>, Vec<Point>) = ring.into_iter().unzip();
        let found = squared(&given).unwrap();
        assert!(found.len() == given.len() + 1 && found[0] == found[given.len()]);
        for (p, expected) in found.iter().zip(expected) {
            let off = (0..4).map(|side| p.distance_to_segment(plain[side], plain[side + 1])).fold(1.0, f64::min);
            assert!(off < 1e-8 && p.distance(expected) < 1e-3);
        }
        let bend =
            given[0].lerp(given[1], 0.5) + (given[1] - given[0]).perpendicular() * 0.2 / given[0].distance(given[1]);
        given.insert(1, bend);
        assert!(refusal(squared(&given)).contains("further corner"));
    }
}
