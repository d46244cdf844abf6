//! What every method promises.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::model::{Model, format};
use serde_json::json;

fn exact(method: &str, pairs: &[Pair]) -> Model {
    try_model(method, json!({"exact": true}), pairs).unwrap()
}

#[test]
fn controls_land_bit_for_bit_and_the_field_is_continuous_at_them() {
    let mut pairs = Random::seeded(1).net(80, 1000.0, 0.05);
    pairs.iter_mut().step_by(7).for_each(|pair| pair.target = pair.source);
    for method in method_names() {
        let model = exact(method, &pairs);
        for pair in &pairs {
            assert_eq!(model.at(pair.source).unwrap(), pair.target, "{method}");
            assert_near(model.at(pair.source + Point::new(1e-7, 0.0)).unwrap(), pair.target, 1e-5);
        }
    }
}

#[test]
fn shuffled_rows_give_the_same_bytes() {
    let mut random = Random::seeded(2);
    let mut pairs = grid(7, 100.0, smooth_field);
    pairs.extend_from_within(..5);
    for method in method_names() {
        let first = format::to_bytes(&model(method, &pairs));
        random.0.shuffle(&mut pairs);
        assert!(format::to_bytes(&model(method, &pairs)) == first, "{method}");
    }
}

#[test]
fn a_vertex_has_the_same_bits_in_any_company() {
    let mut random = Random::seeded(3);
    // On corners, sides and diagonals of the cocircular grid, between them, and outside.
    let mut points: Vec<Point> =
        grid(33, 25.0, |p| p).iter().map(|pair| pair.source - Point::new(100.0, 100.0)).collect();
    points.extend((0..500).map(|_| random.point(600.0)));
    for method in method_names() {
        let model = model(method, &grid(7, 100.0, smooth_field));
        for _ in 0..2 {
            let mut together = points.clone();
            stored(&model).warp(&mut together).unwrap();
            assert!(points.iter().zip(together).all(|(&p, image)| model.at_unwrapped(p).unwrap() == image), "{method}");
            random.0.shuffle(&mut points);
        }
    }
}

#[test]
fn shared_corners_and_models_that_take_turns_keep_their_bits() {
    let mut random = Random::seeded(5);
    let models = [0.05, 0.5].map(|noise| model("rubber_sheet", &random.net(30, 1000.0, noise)));
    let mut corners: Vec<Point> = (0..300).map(|_| random.point(1000.0)).collect();
    // A long stretch without repeats lies between two with many.
    for round in 0..6000 {
        if (500..3000).contains(&round) {
            corners.fill_with(|| random.point(1000.0));
        }
        let mut ring: Vec<Point> = (0..round % 70).map(|_| corners[random.0.usize(..corners.len())]).collect();
        ring.extend(ring.first().copied().filter(|_| round % 3 > 0));
        for model in &models {
            let mut images = ring.clone();
            model.warp(&mut images).unwrap();
            assert!(ring.iter().zip(images).all(|(&p, image)| model.at_unwrapped(p).unwrap() == image), "{round}");
        }
    }
    let mut stray = [corners[0], Point::new(f64::NAN, 0.0), corners[0]];
    assert!(models[0].warp(&mut stray).is_err() && models[0].at(Point::new(f64::NAN, 0.0)).is_err());
    assert_eq!(models[0].at(corners[0]).unwrap(), models[0].at_unwrapped(corners[0]).unwrap());
}

#[test]
fn a_net_of_pins_moves_nothing() {
    let mut random = Random::seeded(4);
    let pins: Vec<Pair> = (0..40).map(|_| random.point(900.0)).map(|p| Pair::exact(p, p)).collect();
    for method in method_names().filter(|&method| method != "projective") {
        let model = model(method, &pins);
        assert!((0..200).map(|_| random.point(1200.0)).all(|p| model.at(p).unwrap() == p), "{method}");
    }
}

#[test]
fn metres_to_degrees_keeps_its_digits() {
    let degrees = |p: Point| Point::new(8.0, 47.0) + (p - ORIGIN) * 1e-5;
    let pairs = grid(6, 200.0, degrees);
    let p = ORIGIN + Point::new(333.3, 777.7);
    for method in method_names().filter(|method| !["translation", "rigid"].contains(method)) {
        assert_near(exact(method, &pairs).at(p).unwrap(), degrees(p), 1e-12);
    }
}

#[test]
fn snap_lands_near_vertices() {
    let pairs = grid(4, 100.0, smooth_field);
    for method in ["tin", "rubber_sheet"] {
        let snapping = try_model(method, json!({"snap": 0.01}), &pairs).unwrap();
        let (near, far) = (pairs[5].source + Point::new(0.006, 0.006), pairs[5].source + Point::new(0.008, 0.008));
        assert_eq!(snapping.at(near).unwrap(), pairs[5].target);
        assert_eq!(snapping.at(far).unwrap(), model(method, &pairs).at(far).unwrap());
    }
}

#[test]
fn repeated_sources() {
    let mut pairs = grid(3, 100.0, |p| p);
    let pin = pairs[4].source;
    pairs.insert(0, Pair::exact(pin, pin - Point::new(1e-7, 0.0)));
    assert_eq!(model("tin", &pairs).at(pin).unwrap(), pin, "a pin wins a merge");
    pairs[0].target = pin + Point::new(1.0, 0.0);
    assert!(refusal(try_model("tin", json!({}), &pairs)).contains(&pin.to_string()));
    assert!(try_model("affine", json!({"exact": true}), &pairs).is_err());
    assert_eq!(model("affine", &pairs).fit().controls.count(), 10);
    let mean = |pairs: &[Pair]| try_model("tin", json!({"duplicates": "mean"}), pairs).unwrap().at(pin).unwrap();
    assert_eq!(mean(&pairs), pin, "a pin wins a mean");
    pairs[5].target = pin + Point::new(2.0, 4.0);
    assert_eq!(mean(&pairs), pin + Point::new(1.5, 2.0));
}

#[test]
fn leave_one_out_equals_refitting() {
    // More controls than a model would simply refit, so that the closed forms are what is tested.
    let mut pairs = Random::seeded(5).net(70, 1000.0, 0.05);
    pairs.iter_mut().enumerate().for_each(|(index, pair)| pair.sigma = 0.01 * (index % 4) as f64);
    let closed = [
        "translation",
        "similarity",
        "affine",
        "bilinear",
        "polynomial2",
        "polynomial3",
        "tin",
        "natural_neighbor",
        "rubber_sheet",
    ];
    let cases =
        closed.map(|method| (method, 70, 1e-6)).into_iter().chain([("rigid", 20, 1e-6), ("projective", 20, 1e-6)]);
    for (method, count, tolerance) in cases {
        // Only a few pairs may be exact, or the weights would contradict each other.
        let weighted =
            |(index, pair): (usize, &Pair)| Pair { sigma: if index == 0 { 0.0 } else { pair.sigma + 0.01 }, ..*pair };
        let fitted = model(method, &pairs[..count].iter().enumerate().map(weighted).collect::<Vec<_>>());
        let sorted: Vec<Pair> = fitted.pairs().collect();
        let misses = fitted.fit().leave_one_out(&(0..count).collect::<Vec<_>>()).unwrap();
        for (left_out, pair) in sorted.iter().enumerate() {
            let others = [&sorted[..left_out], &sorted[left_out + 1..]].concat();
            let miss = pair.target - model(method, &others).at(pair.source).unwrap();
            assert!(
                misses[left_out].unwrap().distance(miss) < tolerance,
                "{method}: {:?} is not {miss}",
                misses[left_out]
            );
        }
    }
}
