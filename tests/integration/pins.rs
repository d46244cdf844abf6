//! `warp.pin`.

use crate::common::*;
use pg_rubbersheet::apply::{Treatment, warp_geometry};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::formats::tinshift::{from_tinshift, to_tinshift};
use pg_rubbersheet::geometry::{Bounds, Geometry, Point, Shape};
use pg_rubbersheet::model::{Model, format};
use serde_json::json;

/// Shifts of a few decimetres over a square kilometre.
fn net() -> Vec<Pair> {
    let tenth = |pair: Pair| Pair::exact(pair.source, pair.source.lerp(pair.target, 0.1));
    Random::seeded(1).net(60, 1000.0, 0.2).into_iter().map(tenth).collect()
}

/// Most are inside the net, and some far outside.
fn monuments() -> Vec<Point> {
    let mut random = Random::seeded(2);
    (0..30).map(|index| random.point(if index < 24 { 1000.0 } else { 30_000.0 })).collect()
}

fn area() -> Bounds {
    Bounds { min: ORIGIN, max: ORIGIN + Point::new(1000.0, 1000.0) }.grown(60.0)
}

fn official_mesh() -> Model {
    let file = to_tinshift(&model("tin", &net()), &options(json!({}))).unwrap();
    from_tinshift(&file, &options(json!({}))).unwrap()
}

fn every_kind() -> Vec<(String, Model)> {
    let noisy: Vec<Pair> = net().into_iter().map(|pair| Pair { sigma: 0.02, ..pair }).collect();
    let mut all: Vec<_> = method_names().map(|method| (method.to_owned(), model(method, &net()))).collect();
    for (method, json) in [
        ("kriging", json!({})),
        ("kriging", json!({"nugget": 0.001})),
        ("kriging", json!({"variogram": "quadratic"})),
        ("tps", json!({})),
        ("tps", json!({"smoothing": 10})),
        ("affine", json!({"exact": true})),
        ("affine", json!({"robust": true, "snap": 0.01})),
        ("rubber_sheet", json!({"snap": 1e-7})),
        ("tin", json!({"outside": "error"})),
    ] {
        all.push((format!("{method} {json}"), try_model(method, json, &noisy).unwrap()));
    }
    let sheet = || model("rubber_sheet", &net());
    let confined = || sheet().confine(&Geometry::planar(0, Shape::polygon(&area().corners())), None).unwrap();
    all.push(("mesh".into(), official_mesh()));
    all.push(("inverse".into(), sheet().inverse().unwrap()));
    all.push(("confined".into(), confined()));
    all.push(("inverse of confined".into(), confined().inverse().unwrap()));
    all
}

fn pinned(model: &Model, points: &[Point]) -> Model {
    stored(&stored(model).pin(model.source_srid, points.to_vec()).unwrap())
}

#[test]
fn pins_keep_their_bits_and_their_surroundings_follow() {
    for (name, base) in every_kind() {
        let model = pinned(&base, &monuments());
        for pin in monuments() {
            assert_eq!(model.at(pin).unwrap(), pin, "{name}");
            assert!(model.is_held(pin), "{name}");
            // Far outside the net a polynomial has slopes of any size, so there a finer step must show that none is a jump.
            let step = if area().contains(pin) { 1e-3 } else { 1e-6 };
            for near in [Point::new(step, 0.0), Point::new(-step, -step)].map(|step| pin + step) {
                assert_eq!(model.at(near).is_ok(), base.at(near).is_ok(), "{name}");
                assert!(model.at(near).map_or(0.0, |image| image.distance(near)) < 5e-4, "{name} {pin}");
            }
        }
        for (control, pair) in base.pairs().enumerate().filter(|&(control, _)| base.holds(control)) {
            assert_eq!(model.at(pair.source).unwrap(), pair.target, "{name} {control}");
        }
        assert_eq!(model.describe().unwrap()["pins"], monuments().len(), "{name}");
    }
}

#[test]
fn an_exact_method_is_fitted_again() {
    let all: Vec<Pair> = net().into_iter().chain(monuments().into_iter().take(24).map(|p| Pair::exact(p, p))).collect();
    for method in ["rubber_sheet", "tin", "natural_neighbor", "tps", "auto"] {
        let again = pinned(&model(method, &net()), &monuments()[..24]);
        assert!(format::to_bytes(&again) == format::to_bytes(&model(method, &all)), "{method}");
    }
}

#[test]
fn thousands_of_distant_pins_do_not_outvote_the_controls() {
    let mut random = Random::seeded(3);
    let far: Vec<Point> = (0..3000).map(|_| random.point(20_000.0) + Point::new(5000.0, 0.0)).collect();
    let noisy: Vec<Pair> = net().into_iter().map(|pair| Pair { sigma: 0.02, ..pair }).collect();
    for method in ["similarity", "polynomial3", "spline", "kriging", "tin"] {
        let base = model(method, &noisy);
        let model = pinned(&base, &far);
        assert!(
            (0..200).map(|_| random.point(1000.0)).all(|p| model.at(p).unwrap() == base.at(p).unwrap()),
            "{method}"
        );
    }
}

#[test]
fn a_local_correction_has_no_step_and_fades_out() {
    let pin = ORIGIN + Point::new(480.0, 510.0);
    for base in [official_mesh(), model("affine", &net())] {
        let model = pinned(&base, &[pin]);
        for angle in 0..12 {
            let ray =
                (0..4000).map(|step| pin + turned(Point::new(0.1 * f64::from(step), 0.0), f64::from(angle) / 2.0));
            let shifts: Vec<Point> = ray.filter_map(|p| Some(model.at(p).ok()? - base.at(p).ok()?)).collect();
            assert!(shifts.windows(2).all(|pair| pair[0].distance(pair[1]) < 0.003));
            assert!(shifts[0].norm() > 0.3 && shifts.last() == Some(&Point::ZERO));
        }
        assert!(model.folds().unwrap().is_empty());
    }
}

#[test]
fn order_repeats_and_pinning_in_two_goes_change_no_byte() {
    for (name, base) in every_kind() {
        let mut points = monuments();
        let once = pinned(&base, &points);
        assert!(format::to_bytes(&pinned(&once, &points[3..9])) == format::to_bytes(&once), "{name}");
        points.extend_from_within(..5);
        Random::seeded(4).0.shuffle(&mut points);
        assert!(format::to_bytes(&pinned(&base, &points)) == format::to_bytes(&once), "{name}");
        let twice = pinned(&pinned(&base, &points[..12]), &points[10..]);
        assert!(format::to_bytes(&twice) == format::to_bytes(&once), "{name}");
    }
}

#[test]
fn a_confined_model_stays_confined() {
    let base = model("rubber_sheet", &net()).confine(&Geometry::planar(0, Shape::polygon(&area().corners())), None);
    let pin = area().min + Point::new(20.0, 300.0);
    let model = pinned(&base.unwrap(), &[pin, pin + Point::new(-25.0, 9.0)]);
    for along in 0..600 {
        let edge = area().min + Point::new(0.0, f64::from(along));
        [edge, edge - Point::new(3.0, 0.0)].iter().for_each(|&p| assert_eq!(model.at(p).unwrap(), p));
        assert_near(model.at(edge + Point::new(1e-4, 0.0)).unwrap(), edge, 2e-4);
    }
    assert_eq!(model.confined_to(), Some(area()));
}

#[test]
fn a_pinned_model_can_be_inverted_traced_and_exported() {
    let (pins, mut random) = (&monuments()[..24], Random::seeded(5));
    let model = pinned(&model("affine", &net()), pins);
    let inverse = stored(&stored(&model).inverse().unwrap());
    pins.iter().for_each(|&pin| assert_eq!(inverse.at(pin).unwrap(), pin));
    let exported =
        from_tinshift(&to_tinshift(&model, &options(json!({"tolerance": 0.002}))).unwrap(), &options(json!({})));
    let exported = exported.unwrap();
    for p in (0..500).map(|_| random.point(900.0) + Point::new(50.0, 50.0)) {
        assert_near(inverse.at(model.at(p).unwrap()).unwrap(), p, 1e-6);
        assert_near(exported.at(p).unwrap(), model.at(p).unwrap(), 0.002);
    }
    // One pin under a long edge, which has no other reason to bend.
    let lone = pinned(&crate::common::model("translation", &net()[..1]), &pins[..1]);
    let line = Geometry::planar(0, Shape::line([-7001.0, 9300.0].map(|x| pins[0] + Point::new(x, 0.0))));
    let traced = warp_geometry(&line, &lone, Treatment::new(&options(json!({"tolerance": 0.01}))).unwrap()).unwrap();
    assert!(traced.shape.points().windows(2).any(|ends| pins[0].distance_to_segment(ends[0], ends[1]) <= 0.01));
}

#[test]
fn a_pin_against_a_control_is_never_silent() {
    let control = net()[7];
    let beside = control.source.lerp(control.target, 0.1);
    for (name, base) in every_kind().into_iter().filter(|kind| !kind.1.is_inverted()) {
        let (on, warnings) = with_warnings(|| stored(&base).pin(0, vec![control.source]));
        if base.is_held(control.source) {
            assert!(refusal(on).contains(&control.target.to_string()), "{name}");
        } else {
            assert!(on.unwrap().at(control.source).unwrap() == control.source && !warnings.is_empty(), "{name}");
        }
        let (near, warnings) = with_warnings(|| pinned(&base, &[beside]));
        assert!(near.at(beside).unwrap() == beside && !warnings.is_empty(), "{name}");
    }
    assert!(!pinned(&official_mesh(), &[beside]).folds().unwrap().is_empty());
    let averaging = try_model("tin", json!({"duplicates": "mean"}), &net()).unwrap();
    let (model, warnings) = with_warnings(|| pinned(&averaging, &[control.source]));
    assert!(model.at(control.source).unwrap() == control.source && warnings[0].contains("contradicts"));
    let snapping = try_model("tin", json!({"snap": 0.1}), &net()).unwrap();
    assert!(refusal(snapping.pin(0, vec![beside])).contains("it is a control"));
}

#[test]
fn degrees_across_180_and_rows_that_count_down() {
    let place = |p: Point| on_the_globe(Point::new(179.995, 65.0), p - ORIGIN);
    let pairs: Vec<Pair> = net().iter().map(|pair| Pair::exact(place(pair.source), place(pair.target))).collect();
    let pins: Vec<Point> = monuments().into_iter().map(place).collect();
    for method in ["rubber_sheet", "similarity", "tin", "affine"] {
        let model = pinned(&try_model_in([4326; 2], method, json!({}), &pairs).unwrap(), &pins);
        for &pin in &pins {
            let near = pin + Point::new(0.0, 1e-8);
            assert!(model.at(pin).unwrap() == pin && metres_between(model.at(near).unwrap(), near) < 5e-4, "{method}");
        }
    }
    // Only near the axis of the mirror can a point stay.
    let flip = |p: Point| Point::new(p.x, 2.0 * (ORIGIN.y + 500.0) - p.y);
    let pairs: Vec<Pair> = net().iter().map(|pair| Pair::exact(flip(pair.source), pair.target)).collect();
    let pin = ORIGIN + Point::new(300.0, 500.0);
    for method in ["rubber_sheet", "similarity"] {
        let model = pinned(&try_model(method, json!({"rows": "down"}), &pairs).unwrap(), &[pin]);
        assert_eq!(model.at(pin).unwrap(), pin);
        assert_near(model.at(pin + Point::new(0.0, 0.01)).unwrap(), pin - Point::new(0.0, 0.01), 1e-3);
    }
}

#[test]
fn other_systems_are_refused() {
    let moved: Vec<Pair> =
        net().iter().map(|pair| Pair::exact(pair.source, pair.target + Point::new(2e6, 1e6))).collect();
    let between = |pairs: &[Pair]| try_model_in([21781, 2056], "tin", json!({}), pairs).unwrap();
    assert!(refusal(between(&moved).pin(21781, monuments())).contains("from SRID 21781 to SRID 2056"));
    assert!(refusal(between(&net()).pin(2056, monuments())).contains("geometry has SRID 2056"));
    assert!(with_warnings(|| pinned(&between(&net()), &monuments()[..1])).1[0].contains("keep their coordinates"));
    assert!(with_warnings(|| pinned(&model("affine", &moved), &monuments()[..1])).1[0].contains("tear the map"));
}
