//! Inverses, confinement and folds.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::{Bounds, Geometry, Kind, Point, Shape};
use pg_rubbersheet::methods;
use pg_rubbersheet::model::{Model, format};
use serde_json::json;

fn inverse(model: &Model) -> Model {
    stored(&stored(model).inverse().unwrap())
}

#[test]
fn forward_then_inverse_returns_for_every_method() {
    let mut random = Random::seeded(1);
    let mut pairs = grid(8, 140.0, smooth_field);
    for pair in &mut pairs {
        pair.target = (pair.target + random.noise(0.2) - ORIGIN).perpendicular();
    }
    for (method, exact) in methods::ALL.iter().flat_map(|method| [(method.name, false), (method.name, true)]) {
        if method == "translation" {
            continue;
        }
        let forward = try_model(method, json!({"exact": exact}), &pairs).unwrap();
        let backward = inverse(&forward);
        for _ in 0..200 {
            let p = random.point(1400.0) - Point::new(200.0, 200.0);
            assert_near(backward.at(forward.at(p).unwrap()).unwrap(), p, 1e-6);
        }
        assert!(!exact || pairs.iter().all(|pair| backward.at(pair.target).unwrap() == pair.source), "{method}");
        assert!(format::to_bytes(&inverse(&backward)) == format::to_bytes(&forward));
    }
    let shifted = model("translation", &grid(2, 10.0, |p| p + Point::new(3.0, 4.0)));
    assert_near(inverse(&shifted).at(ORIGIN).unwrap(), ORIGIN - Point::new(3.0, 4.0), 1e-9);
}

#[test]
#[ignore = "needs the real data"]
fn real_nets_return_or_say_where_they_fold() {
    let mut random = Random::seeded(2);
    for name in ["finland", "germany"] {
        let pairs = real_controls(name);
        for method in ["polynomial3", "spline", "tin", "natural_neighbor", "rubber_sheet", "kriging", "tps"] {
            let forward = model(method, &pairs);
            let (backward, mut refused) = (inverse(&forward), 0);
            for _ in 0..1000 {
                let p = random
                    .0
                    .choice(&pairs)
                    .unwrap()
                    .source
                    .lerp(random.0.choice(&pairs).unwrap().source, random.0.f64());
                match backward.at(forward.at(p).unwrap()) {
                    Ok(back) => assert!(back.distance(p) < 1e-6, "{name}, {method}: {p} came back as {back}"),
                    Err(_) => refused += 1,
                }
            }
            assert!(refused <= if name == "finland" { 0 } else { 5 }, "{name}, {method}: {refused}");
        }
    }
}

/// A grid of pins in which two neighbours change places.
fn crossed() -> Vec<Pair> {
    let mut pairs = grid(8, 100.0, |p| p);
    (pairs[27].target, pairs[28].target) = (pairs[28].source, pairs[27].source);
    pairs
}

#[test]
fn crossing_links_fold_and_have_no_inverse_there() {
    let (pairs, mut random) = (crossed(), Random::seeded(3));
    let middle = pairs[27].source.lerp(pairs[28].source, 0.5);
    for method in ["tin", "natural_neighbor", "rubber_sheet", "tps"] {
        assert!(model(method, &grid(8, 100.0, smooth_field)).folds().unwrap().is_empty(), "{method}");
        let forward = model(method, &pairs);
        let folds = forward.folds().unwrap();
        assert!(folds.iter().any(|fold| Bounds::of(fold.iter().copied()).grown(1.0).contains(middle)), "{method}");
        assert!(folds.iter().flatten().all(|corner| corner.distance(middle) < 200.0), "{method}");
        let backward = inverse(&forward);
        assert!(refusal(backward.at(middle + Point::new(0.5, 0.5))).contains("no inverse at (2600350.5, 7200300.5)"));
        // Whatever is not refused is the point itself, never another with the same image.
        for _ in 0..3000 {
            let p = middle + random.noise(70.0);
            if let Ok(back) = backward.at(forward.at(p).unwrap()) {
                assert!(back.distance(p) < 1e-6, "{method}: {p} came back as {back}");
            }
        }
    }
}

#[test]
fn a_shared_target_has_no_inverse() {
    let mut pairs = grid(4, 100.0, |p| p);
    pairs[5].target = pairs[6].target;
    assert!(refusal(inverse(&model("rubber_sheet", &pairs)).at(pairs[6].target)).contains("target of both"));
    // The fit itself refuses this unless the sources are thin too.
    let squeezed = |pair: &Pair| Pair { source: Point::new(pair.source.x, pair.source.y / 1e3), ..*pair };
    let flattened = model("affine", &grid(3, 10.0, |p| Point::new(p.x, 0.0)).iter().map(squeezed).collect::<Vec<_>>());
    assert!(refusal(flattened.inverse()).contains("one line"));
}

/// A square from −100 to 800, with a hole from 330 to 370.
fn area() -> Geometry {
    let square = |low: f64, high: f64| {
        Shape::polygon(&Bounds { min: ORIGIN + Point::new(low, low), max: ORIGIN + Point::new(high, high) }.corners())
    };
    let mut shape = square(-100.0, 800.0);
    shape.paths.append(&mut square(330.0, 370.0).paths);
    Geometry::planar(0, shape)
}

#[test]
fn a_confined_model_moves_nothing_outside_and_is_continuous_and_exact() {
    let pairs = grid(8, 100.0, smooth_field);
    for method in ["tin", "rubber_sheet"] {
        let confined = stored(&model(method, &pairs).confine(&area(), None).unwrap());
        let backward = inverse(&confined);
        assert!(pairs.iter().all(|pair| confined.at(pair.source).unwrap() == pair.target));
        assert_eq!(confined.describe().unwrap()["exact"], true);
        let mut last = Point::ZERO;
        for step in 0..12_000 {
            let x = f64::from(step) / 10.0 - 200.0;
            let p = ORIGIN + Point::new(x, 351.0);
            let shift = confined.at(p).unwrap() - p;
            let is_inside = (x > -100.0 && x < 330.0) || (x > 370.0 && x < 800.0);
            assert_eq!(shift == Point::ZERO, !is_inside, "{method} at {x}");
            assert_near(shift, last, 0.04);
            assert_near(backward.at(p + shift).unwrap(), p, if is_inside { 1e-6 } else { 0.0 });
            last = shift;
        }
    }
}

#[test]
fn a_fade_that_reaches_a_control_is_refused() {
    let pairs = grid(8, 100.0, smooth_field);
    // The nearest controls are 30·√2 from the hole.
    assert!(model("tin", &pairs).confine(&area(), Some(42.0)).is_ok());
    assert!(refusal(model("tin", &pairs).confine(&area(), Some(43.0))).contains("off its target"));
    assert!(model("tin", &grid(8, 100.0, |p| p)).confine(&area(), Some(500.0)).is_ok(), "pins hold at any strength");
}

#[test]
fn beside_a_cusp_the_inverse_is_right_or_refuses() {
    let mut random = Random::seeded(4);
    for exponent in [0.2, 0.5, 0.8] {
        let pairs = random.net(40, 1000.0, 1.0);
        let forward = try_model("kriging", json!({"exponent": exponent}), &pairs).unwrap();
        let (backward, mut returned) = (inverse(&forward), 0);
        for (pair, distance) in pairs
            .iter()
            .flat_map(|pair| [1e-4, 1e-2, 0.3, 10.0].repeat(5).into_iter().map(move |distance| (pair, distance)))
        {
            let p = pair.source + random.noise(distance);
            if let Ok(back) = backward.at(forward.at(p).unwrap()) {
                assert_near(back, p, 1e-6);
                returned += 1;
            }
        }
        assert!(returned >= 200, "{returned} of 800 at exponent {exponent}");
    }
}

#[test]
fn polygons_that_share_a_side_are_one_area() {
    let half = |x: f64| {
        Shape::polygon(
            &Bounds { min: ORIGIN + Point::new(x, -200.0), max: ORIGIN + Point::new(x + 500.0, 800.0) }.corners(),
        )
    };
    let area = Geometry::planar(0, Shape::collection(Kind::MultiPolygon, vec![half(-200.0), half(300.0)]));
    let free = model("tin", &grid(7, 100.0, smooth_field));
    let on_the_side = ORIGIN + Point::new(300.0, 250.0);
    assert_eq!(stored(&free).confine(&area, None).unwrap().at(on_the_side).unwrap(), free.at(on_the_side).unwrap());
}
