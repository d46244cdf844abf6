//! Longitude and latitude, on either side of a fit.

use crate::common::*;
use pg_rubbersheet::apply::{Treatment, warp_geometry};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::rectangle::rectangle;
use pg_rubbersheet::geometry::{Geographic, Geometry, Point, Shape};
use pg_rubbersheet::model::{Model, format};
use pg_rubbersheet::quality::{compare, residuals};
use serde_json::{Value, json};

const CONFORMAL: [&str; 5] = ["rubber_sheet", "kriging", "auto", "similarity", "rigid"];

fn offsets(seed: u64, count: usize) -> Vec<Point> {
    let mut random = Random::seeded(seed);
    (0..count).map(|_| random.point(1000.0) - ORIGIN - Point::new(500.0, 500.0)).collect()
}

fn in_degrees(method: &str, json: Value, pairs: &[Pair]) -> Model {
    try_model_in([4326; 2], method, json, pairs).unwrap()
}

#[test]
fn a_turn_on_the_ground_comes_back_within_a_millimetre() {
    for centre in [Point::new(25.0, 70.0), Point::new(-60.0, -45.0), Point::new(180.0, 70.0), Point::new(0.0, 0.0)] {
        for srids in [[4326, 4326], [0, 4326], [4326, 0]] {
            let place = |p: Point, side: usize| if srids[side] == 0 { ORIGIN + p } else { on_the_globe(centre, p) };
            let pair = |&p: &Point| Pair::exact(place(p, 0), place(turned(p, 0.5) + Point::new(40.0, 10.0), 1));
            let gap =
                |a: Point, b: Point, side: usize| if srids[side] == 0 { a.distance(b) } else { metres_between(a, b) };
            for (method, count) in CONFORMAL.into_iter().flat_map(|method| [(method, 2), (method, 12)]) {
                let pairs: Vec<Pair> = offsets(1, count).iter().map(pair).collect();
                let (model, said) = with_warnings(|| try_model_in(srids, method, Value::Null, &pairs).unwrap());
                assert_eq!(said, [""; 0], "{method}");
                let inverse = stored(&stored(&model).inverse().unwrap());
                for Pair { source, target, .. } in offsets(2, 20).iter().map(pair) {
                    assert!(gap(model.at(source).unwrap(), target, 1) < 1e-4, "{method} at {centre}, {srids:?}");
                    assert!(gap(inverse.at(target).unwrap(), source, 0) < 1e-4, "{method} at {centre}, {srids:?}");
                }
                assert!(model.folds().unwrap().is_empty());
            }
        }
    }
}

#[test]
fn every_method_runs_on_across_180_degrees() {
    let shift = Point::new(3.0, 1.0);
    for centre in [Point::new(180.0, -16.8), Point::new(179.9999, 65.0)] {
        let pair = |&p: &Point| Pair::exact(on_the_globe(centre, p), on_the_globe(centre, p + shift));
        let mut pairs: Vec<Pair> =
            offsets(3, 40).iter().chain(&[Point::new(-1.0, 0.0), Point::new(4.0, 99.0)]).map(pair).collect();
        assert!(pairs.iter().any(|pair| pair.source.x > 0.0 && pair.target.x < 0.0), "a control steps across");
        for method in method_names() {
            let (model, said) = with_warnings(|| in_degrees(method, json!({"exact": true}), &pairs));
            let inverse = stored(&model).inverse().unwrap();
            assert!(said.is_empty() && model.folds().unwrap().is_empty(), "{method}: {said:?}");
            for pair in &pairs {
                assert_eq!(
                    [model.at(pair.source).unwrap(), inverse.at(pair.target).unwrap()],
                    [pair.target, pair.source]
                );
            }
            for Pair { source, target, .. } in offsets(4, 200).iter().map(pair) {
                let image = model.at(source).unwrap();
                assert!(metres_between(image, target) < 1e-3 && image.x.abs() <= 180.0, "{method}: {image}");
                assert!(metres_between(inverse.at(image).unwrap(), source) < 1e-6, "{method}");
            }
            assert!(
                residuals(&model).unwrap().all(|row| pairs.contains(&row.pair) && row.loo_error.unwrap() < 1e-7),
                "{method}"
            );
            pairs.reverse();
            assert!(format::to_bytes(&in_degrees(method, json!({"exact": true}), &pairs)) == format::to_bytes(&model));
        }
    }
}

#[test]
fn a_polygon_cut_at_180_degrees_stays_whole_or_is_named() {
    let step = Point::new(1e-5, 0.0);
    let corners =
        [(179.99, -16.79), (179.99, -16.81), (-179.99, -16.79), (-179.99, -16.81)].map(|(x, y)| Point::new(x, y));
    let mut pairs = corners.map(|p| Pair::exact(p, p + step)).to_vec();
    let edge = [Point::new(179.999, -16.8), Point::new(180.0, -16.8)];
    let warped = |pairs: &[Pair]| {
        let (model, mut images) = (in_degrees("tin", Value::Null, pairs), edge);
        let said = with_warnings(|| model.warp(&mut images).unwrap()).1;
        (images[1].x, said.len())
    };
    assert!(matches!(warped(&pairs), (180.000_009..180.000_011, 0)));
    pairs.push(Pair::exact(Point::new(179.999_995, -16.805), Point::new(-179.999_995, -16.805)));
    assert!(matches!(warped(&pairs), (-179.999_991..-179.999_989, 1)));
}

#[test]
fn pins_in_degrees_move_nothing() {
    for centre in [Point::new(8.0, 47.0), Point::new(180.0, -17.0)] {
        let points: Vec<Point> = offsets(5, 60).into_iter().map(|p| on_the_globe(centre, p)).collect();
        let pins: Vec<Pair> = points[..30].iter().map(|&p| Pair::exact(p, p)).collect();
        for method in method_names().filter(|&method| method != "projective") {
            let model = in_degrees(method, Value::Null, &pins);
            assert!(points.iter().all(|&p| model.at(p).unwrap() == p), "{method}");
        }
    }
}

#[test]
fn the_other_methods_take_degrees_as_they_are() {
    let mut random = Random::seeded(6);
    let pair = |p: Point| Pair::exact(p, on_the_globe(Point::new(10.0, 60.0), p + random.noise(2.0)));
    let pairs: Vec<Pair> = offsets(7, 30).into_iter().map(pair).collect();
    for method in method_names().filter(|method| !CONFORMAL.contains(method)) {
        let (planar, geographic) =
            (model(method, &pairs), try_model_in([0, 4326], method, Value::Null, &pairs).unwrap());
        assert!(offsets(8, 20).into_iter().all(|p| planar.at(p).unwrap() == geographic.at(p).unwrap()), "{method}");
    }
    let rows = compare(&try_model_in([0, 4326], "tin", Value::Null, &pairs).unwrap()).unwrap();
    let error = |method: &str| rows.iter().find(|row| row.method == method).unwrap().cv_rmse.unwrap();
    assert!(error("similarity") < 1.1 * error("affine"));
}

#[test]
fn nets_that_are_too_wide_or_no_degrees_are_warned_of() {
    let said = |method: &str, pairs: &[Pair]| {
        with_warnings(|| try_model_in([0, 4326], method, Value::Null, pairs).unwrap()).1.concat()
    };
    let map = |width: f64, height: f64| {
        [(-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0), (1.0, 1.0)]
            .map(|(x, y)| Point::new(x * width, y * height))
            .map(|p| Pair::exact(p * 10.0, p))
    };
    assert!(said("rubber_sheet", &map(5.0, 5.0)).is_empty() && said("affine", &map(30.0, 20.0)).is_empty());
    assert!(said("rubber_sheet", &map(30.0, 20.0)).contains("too wide"));
    assert!(said("rubber_sheet", &map(3000.0, 2000.0)).contains("no longitude and latitude"));
    for world in [map(170.0, 80.0), map(180.0, 90.0)] {
        assert!(said("affine", &world).contains("too wide"));
        let model = try_model_in([0, 4326], "rubber_sheet", Value::Null, &world).unwrap();
        assert_near(model.at(Point::new(100.0, 200.0)).unwrap(), Point::new(10.0, 20.0), 1e-9);
    }
}

#[test]
fn a_net_around_the_pole_is_fitted_on_the_ground() {
    let place = |p: Point| on_the_globe(Point::new(30.0, -89.999), p);
    let pair = |&p: &Point| Pair::exact(place(p), place(turned(p, 0.2)));
    let model = in_degrees("similarity", Value::Null, &offsets(9, 12).iter().map(pair).collect::<Vec<_>>());
    assert!(
        offsets(10, 20).iter().map(pair).all(|pair| metres_between(model.at(pair.source).unwrap(), pair.target) < 1e-3)
    );
}

#[test]
fn shapes_and_rectangles_are_kept_on_the_ground() {
    let centre = Point::new(25.0, 70.0);
    let house = [(0.0, 0.0), (30.0, 0.0), (30.0, 10.0), (0.0, 10.0)].map(|(x, y)| turned(Point::new(x, y), 0.4));
    let polygon =
        |angle: f64| Geometry::planar(4326, Shape::polygon(&house.map(|p| on_the_globe(centre, turned(p, angle)))));
    let assert_same = |a: &Geometry, b: &Geometry| {
        assert!(a.shape.points().into_iter().zip(b.shape.points()).all(|(a, b)| metres_between(a, b) < 1e-4));
    };
    assert_same(&rectangle(polygon(0.0), Some(Geographic::WGS84)).unwrap(), &polygon(0.0));
    let pair = |&p: &Point| Pair::exact(on_the_globe(centre, p), on_the_globe(centre, turned(p, 1.0)));
    let model = in_degrees(
        "rubber_sheet",
        Value::Null,
        &offsets(11, 8).iter().chain(&house[..1]).map(pair).collect::<Vec<_>>(),
    );
    for shape in ["rigid", "similar"] {
        let (warped, said) = with_warnings(|| {
            warp_geometry(&polygon(0.0), &model, Treatment::new(&options(json!({"shape": shape}))).unwrap())
        });
        assert_same(&warped.unwrap(), &polygon(1.0));
        assert_eq!(said, [""; 0]);
    }
}

#[test]
fn suspects_and_uncertainty_are_those_on_the_ground() {
    let mut random = Random::seeded(12);
    let mut flat: Vec<Pair> = offsets(13, 80).into_iter().map(|p| Pair::exact(p, p + random.noise(0.02))).collect();
    flat[5].target.y += 0.6;
    let place = |p: Point| on_the_globe(Point::new(15.0, 80.0), p);
    let round: Vec<Pair> = flat.iter().map(|pair| Pair::exact(place(pair.source), place(pair.target))).collect();
    let suspects = residuals(&in_degrees("affine", Value::Null, &round))
        .unwrap()
        .filter(|row| row.suspect)
        .map(|row| row.pair)
        .collect::<Vec<_>>();
    assert_eq!(suspects, [round[5]]);
    // A degree of latitude at 80° is 111,660 m.
    let options = json!({"variogram": "linear"});
    let in_metres = try_model("kriging", options.clone(), &flat).unwrap().uncertainty(Point::ZERO).unwrap();
    let ratio = in_degrees("kriging", options, &round).uncertainty(place(Point::ZERO)).unwrap() * 111_660.0 / in_metres;
    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
}

#[test]
fn an_area_on_the_other_side_of_180_degrees_confines() {
    let centre = Point::new(180.0, -17.0);
    let pair = |&p: &Point| Pair::exact(on_the_globe(centre, p), on_the_globe(centre, p + Point::new(0.0, 1.0)));
    let model = in_degrees("similarity", Value::Null, &offsets(14, 10).iter().map(pair).collect::<Vec<_>>());
    let area = [(100.0, -200.0), (500.0, -200.0), (500.0, 200.0), (100.0, 200.0)]
        .map(|(x, y)| on_the_globe(centre, Point::new(x, y)));
    let confined = model.confine(&Geometry::planar(4326, Shape::polygon(&area)), None).unwrap();
    let [inside, outside] = [300.0, 50.0].map(|x| pair(&Point::new(x, 0.0)));
    assert_near(confined.at(inside.source).unwrap(), inside.target, 1e-9);
    assert_eq!(confined.at(outside.source).unwrap(), outside.source);
}

fn points<const N: usize>(coordinates: [(f64, f64); N]) -> [Point; N] {
    coordinates.map(|(x, y)| Point::new(x, y))
}

#[test]
fn a_wide_low_map_is_not_turned_inside_out() {
    let pairs =
        points([(-100.0, -20.0), (100.0, -20.0), (-100.0, 20.0), (100.0, 20.0)]).map(|p| Pair::exact(p * 10.0, p));
    assert_near(
        try_model_in([0, 4326], "affine", Value::Null, &pairs).unwrap().at(Point::ZERO).unwrap(),
        Point::ZERO,
        1e-9,
    );
}

#[test]
fn longitudes_follow_their_targets_into_another_range() {
    let sources = points([(289.0, 42.0), (289.1, 42.0), (289.0, 42.1), (289.05, 42.02)]);
    let pairs = sources.map(|p| Pair::exact(p, p - Point::new(360.0, 0.0)));
    for method in ["rubber_sheet", "tin"] {
        let model = in_degrees(method, Value::Null, &pairs[..3]);
        assert!(pairs[..3].iter().all(|pair| model.at(pair.source).unwrap() == pair.target));
        assert_near(model.at(pairs[3].source).unwrap(), pairs[3].target, 1e-12);
    }
}

#[test]
fn edges_and_covariances_run_on_across_180_degrees() {
    let centre = Point::new(180.0, -16.8);
    let pairs: Vec<Pair> = offsets(15, 12)
        .iter()
        .map(|&p| Pair { source: on_the_globe(centre, p), target: smooth_field(p), sigma: 0.1 })
        .collect();
    let west = pairs.iter().filter(|pair| pair.source.x < 0.0).map(|pair| pair.source).collect::<Vec<_>>();
    let covariances = json!({"covariances": [[west[0].x, west[0].y, west[1].x, west[1].y, 0.005]]});
    let model = try_model_in([4326, 0], "kriging", covariances, &pairs).unwrap();
    let edge = Geometry::planar(4326, Shape::line([-400.0, 400.0].map(|x| on_the_globe(centre, Point::new(x, 0.0)))));
    let dense = warp_geometry(&edge, &model, Treatment::new(&options(json!({"tolerance": 0.01}))).unwrap())
        .unwrap()
        .shape
        .points();
    let length: f64 = dense.windows(2).map(|step| step[0].distance(step[1])).sum();
    assert!(dense.len() > 2 && (length - 800.0).abs() < 10.0, "{length}");
}

#[test]
fn a_plate_carree_image_and_a_change_of_units_are_warned_of() {
    let said = |method: &str, pairs: &[Pair]| {
        with_warnings(|| try_model_in([0, 4326], method, Value::Null, pairs).unwrap()).1.concat()
    };
    let image = points([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)])
        .map(|p| Pair::exact(p * 1000.0, p + Point::new(10.0, 60.0)));
    assert!(said("rubber_sheet", &image).contains("use affine") && said("affine", &image).is_empty());
    let feet: Vec<Pair> =
        offsets(16, 5).iter().map(|&p| Pair::exact(p / 0.3048, on_the_globe(Point::new(-71.0, 42.0), p))).collect();
    assert!(said("rigid", &feet).contains("factor of 0.305") && said("similarity", &feet).is_empty());
}
