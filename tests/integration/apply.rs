//! The `tolerance` and `shape` options.

use crate::common::*;
use pg_rubbersheet::apply::{Treatment, warp_geometry};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::error::Result;
use pg_rubbersheet::geometry::arc::Arc;
use pg_rubbersheet::geometry::{Geometry, Kind, Point, Shape, Vertex};
use pg_rubbersheet::model::Model;
use serde_json::{Value, json};

fn warped(shape: Shape, model: &Model, json: Value) -> Result<Vec<Vertex>> {
    let geometry = Geometry { srid: 0, has_z: true, has_m: true, is_solid: false, shape };
    Ok(warp_geometry(&geometry, model, Treatment::new(&options(json))?)?.shape.paths.remove(0))
}

/// Warps a path both ways round, which must give the same vertices.
fn densified(mut shape: Shape, model: &Model, tolerance: f64) -> Vec<Vertex> {
    let forwards = warped(shape.clone(), model, json!({"tolerance": tolerance})).unwrap();
    shape.paths[0].reverse();
    assert!(
        warped(shape, model, json!({"tolerance": tolerance})).unwrap().into_iter().rev().eq(forwards.iter().copied())
    );
    forwards
}

fn models() -> impl Iterator<Item = Model> {
    let pairs = Random::seeded(1).net(150, 1000.0, 0.3);
    let cusped = try_model("kriging", json!({"variogram": "power", "exponent": 0.4}), &pairs).unwrap();
    let others =
        ["tin", "natural_neighbor", "rubber_sheet", "tps", "spline", "polynomial3"].map(|method| model(method, &pairs));
    others.into_iter().chain([cusped])
}

#[test]
fn a_line_stays_within_the_tolerance_of_its_true_image() {
    let mut random = Random::seeded(2);
    for model in models() {
        for tolerance in [0.2, 0.01, 0.001] {
            // One line passes a control by a hair, where the field is sharpest.
            let (a, control) = (random.point(1000.0), model.ends().0[random.0.usize(..150)]);
            for b in [random.point(1300.0), a.lerp(control + random.noise(0.01), 1.3)] {
                let dense = densified(Shape::line([a, b]), &model, tolerance);
                for step in 0..=1300 {
                    let image = model.at(a.lerp(b, f64::from(step) / 1300.0)).unwrap();
                    let gap = dense
                        .windows(2)
                        .map(|edge| image.distance_to_segment(edge[0].at, edge[1].at))
                        .fold(f64::MAX, f64::min);
                    assert!(gap <= tolerance, "{}: {gap} at tolerance {tolerance}", model.fit().method);
                }
            }
        }
    }
}

#[test]
fn an_arc_becomes_arcs_within_the_tolerance() {
    for model in models() {
        for ends in [[(100., 200.), (400., 700.), (900., 300.)], [(300., 500.), (700., 500.), (300., 500.)]] {
            let [a, b, c] = ends.map(|(x, y)| ORIGIN + Point::new(x, y));
            let shape = Shape { kind: Kind::CircularString, ..Shape::line([a, b, c]) };
            let dense = if a == c {
                warped(shape, &model, json!({"tolerance": 0.01})).unwrap()
            } else {
                densified(shape, &model, 0.01)
            };
            assert!(dense.len() % 2 == 1 && dense.iter().any(|vertex| vertex.at == model.at(b).unwrap()));
            let arcs: Vec<Arc> = dense
                .windows(3)
                .step_by(2)
                .map(|three| Arc::through(three[0].at, three[1].at, three[2].at).unwrap())
                .collect();
            for step in 0..=1000 {
                let image = model.at(Arc::through(a, b, c).unwrap().at(f64::from(step) / 1000.0)).unwrap();
                assert!(arcs.iter().any(|arc| arc.distance(image) <= 0.01), "{}", model.fit().method);
            }
        }
    }
}

#[test]
fn a_tin_breaks_an_edge_at_its_sides_with_z_and_m_interpolated() {
    // Two triangles that meet on x = 0, whose far corners are pins.
    let pair = |x: f64, y: f64, up: f64| Pair::exact(Point::new(x, y), Point::new(x, y + up));
    let model =
        model("tin", &[pair(-100.0, 0.0, 0.0), pair(100.0, 0.0, 0.0), pair(0.0, -40.0, 2.0), pair(0.0, 40.0, 2.0)]);
    let ends = vec![
        Vertex { at: Point::new(-10.0, 0.0), z: 0.0, m: 100.0 },
        Vertex { at: Point::new(30.0, 0.0), z: 8.0, m: 60.0 },
    ];
    let line = Shape { paths: vec![ends], ..Shape::line([]) };
    let dense = densified(line.clone(), &model, 0.001);
    assert_eq!(dense[1..dense.len() - 1], [Vertex { at: Point::new(0.0, 2.0), z: 2.0, m: 90.0 }]);
    assert_eq!(densified(line, &model, 1.0).len(), 2);
}

#[test]
fn an_impossible_tolerance_is_refused() {
    let model = model("polynomial2", &grid(4, 1.0, |p| p + Point::new(0.0, (p.x - ORIGIN.x).powi(2))));
    let line = Shape::line([ORIGIN, ORIGIN + Point::new(1e4, 0.0)]);
    assert!(refusal(warped(line.clone(), &model, json!({"tolerance": 1e-6}))).contains("more than 1000000"));
    assert!(refusal(warped(line, &model, json!({"tolerance": 1e-300}))).contains("finer than"));
}

#[test]
fn a_body_keeps_its_shape_and_its_one_control() {
    let pairs = grid(5, 100.0, smooth_field);
    let model = model("rubber_sheet", &pairs);
    for start in [pairs[6].source, pairs[6].source + Point::new(5.0, 5.0)] {
        let corners = [(0., 0.), (60., 0.), (60., 20.), (10., 40.)].map(|(x, y)| start + Point::new(x, y));
        for shape in ["rigid", "similar"] {
            let moved = warped(Shape::polygon(&corners), &model, json!({"shape": shape})).unwrap();
            let ratio = |(i, j): (usize, usize)| moved[i].at.distance(moved[j].at) / corners[i].distance(corners[j]);
            let scale = if shape == "rigid" { 1.0 } else { ratio((0, 1)) };
            assert!(
                [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)].into_iter().all(|side| (ratio(side) - scale).abs() < 1e-9)
            );
            (0..4).for_each(|corner| assert_near(moved[corner].at, model.at(corners[corner]).unwrap(), 0.5));
            assert_eq!(moved[0].at == pairs[6].target, start == pairs[6].source);
        }
    }
}

#[test]
fn a_body_is_not_turned_by_close_controls_and_respects_what_is_fixed() {
    let pair = |x: f64, y: f64, dx: f64| Pair::exact(Point::new(x, y), Point::new(x + dx, y + dx));
    let corners = [(0., 0.), (0.004, 0.), (20., 0.), (20., 10.), (0., 10.)].map(|(x, y)| Point::new(x, y));
    let moved = |model: &Model| warped(Shape::polygon(&corners), model, json!({"shape": "similar"})).unwrap();
    let far = [pair(100., 0., 0.1), pair(0., 100., 0.1)];
    let snapping = try_model("tin", json!({"snap": 0.01}), &[&far[..], &[pair(0., 0., 0.1)]].concat()).unwrap();
    let close = model("tin", &[&far[..], &[pair(0., 0., 0.1), pair(0.004, 0., 0.102)]].concat());
    for model in [snapping, close] {
        assert_near(moved(&model)[3].at, Point::new(20.1, 10.1), 0.01);
    }
    let pinned = model("tin", &[&far[..], &[pair(20., 10., 0.3), pair(0., 0., 0.)]].concat());
    assert_eq!(moved(&pinned)[0].at, corners[0]);
    let area =
        Geometry::planar(0, Shape::polygon(&[(10., -50.), (200., -50.), (10., 200.)].map(|(x, y)| Point::new(x, y))));
    let confined = model("translation", &far).confine(&area, Some(1.0)).unwrap();
    assert!(moved(&confined).iter().zip(corners).all(|(vertex, corner)| vertex.at == corner));
}
