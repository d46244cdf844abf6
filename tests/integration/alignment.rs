//! Aligning two maps. What needs PostGIS as a judge, such as validity and areas, is in `server/test_alignment.py`.

use crate::common::{ORIGIN, Random, assert_near, real_geometries};
use pg_rubbersheet::conflate::alignment::{Alignment, align};
use pg_rubbersheet::error::{Code, Result};
use pg_rubbersheet::geometry::{Bounds, Ewkb, Geometry, Kind, Point, Shape, ewkb};
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

type Map = Vec<Option<Geometry>>;

thread_local! {
    static SAID: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    static CHECKPOINTS: Cell<usize> = const { Cell::new(0) };
}

fn try_align(subject: &Map, reference: &Map, max_distance: f64, options: Value) -> Result<Alignment> {
    let sent = |map: &Map| map.iter().map(|feature| feature.as_ref().map(Ewkb::from)).collect::<Vec<_>>();
    align(&sent(subject), &sent(reference), max_distance, &Options::new(options)?)
}

fn run(subject: &Map, reference: &Map, max_distance: f64, options: Value) -> Alignment {
    SAID.take();
    host::install(Host { say: |_, message| SAID.with_borrow_mut(|said| said.push(message.into())), ..Host::QUIET });
    try_align(subject, reference, max_distance, options).unwrap()
}

fn points(coordinates: &[(i32, i32)]) -> Vec<Point> {
    coordinates.iter().map(|&(x, y)| Point::new(x.into(), y.into())).collect()
}

fn feature(shape: Shape) -> Option<Geometry> {
    Some(Geometry::planar(2056, shape))
}

fn line(coordinates: &[(i32, i32)]) -> Option<Geometry> {
    feature(Shape::line(points(coordinates)))
}

fn rectangle(left: i32, bottom: i32, right: i32, top: i32) -> Option<Geometry> {
    feature(Shape::polygon(&points(&[(left, bottom), (right, bottom), (right, top), (left, top)])))
}

fn vertices(feature: &Option<Geometry>) -> Vec<Point> {
    feature.as_ref().unwrap().shape.points()
}

fn moved(map: &Map, mut to: impl FnMut(Point) -> Point) -> Map {
    let mut map = map.clone();
    for geometry in map.iter_mut().flatten() {
        let edited = geometry.shape.edit_paths(&mut |_, path| {
            path.iter_mut().for_each(|vertex| vertex.at = to(vertex.at));
            Ok(())
        });
        edited.unwrap();
    }
    map
}

fn segments(map: &[Option<Geometry>]) -> Vec<[Point; 2]> {
    let mut segments = Vec::new();
    for geometry in map.iter().flatten() {
        geometry.shape.for_each_path(&mut |_, path| segments.extend(path.windows(2).map(|two| [two[0].at, two[1].at])));
    }
    segments
}

fn distance_to(p: Point, segments: &[[Point; 2]]) -> f64 {
    segments.iter().map(|&[a, b]| p.distance_to_segment(a, b)).fold(f64::INFINITY, f64::min)
}

fn bytes(map: &Map) -> Vec<Option<Vec<u8>>> {
    map.iter().map(|feature| feature.as_ref().map(ewkb::write)).collect()
}

fn real_map(name: &str) -> Map {
    real_geometries(name).into_iter().map(|row| Some(row.1)).collect()
}

/// Parcels of about 10 × 20 with uneven corners.
fn parcels(side: i32, seed: u64) -> Map {
    let cells = (0..side * side).map(|cell| (cell % side * 10, cell / side * 20));
    let (mut random, mut offsets) = (Random::seeded(seed), HashMap::new());
    let even: Map = cells.map(|(x, y)| rectangle(x, y, x + 10, y + 20)).collect();
    moved(&even, |p| ORIGIN + p + *offsets.entry(p.key()).or_insert_with(|| random.noise(0.7)))
}

#[test]
#[ignore = "needs the real data"]
fn table_2_of_the_paper_is_recovered() {
    let city = real_map("parcels/cambridge");
    let (angle, shift) = (0.5_f64.to_radians(), Point::new(-0.8, -0.2));
    for seed in city.iter().step_by(1500) {
        let centre = vertices(seed)[0];
        let patch = Bounds::of([centre]).grown(150.0);
        let reference: Map =
            city.iter().filter(|parcel| vertices(parcel).iter().all(|&p| patch.contains(p))).cloned().collect();
        let turn = |p: Point| centre + (p - centre) * angle.cos() + (p - centre).perpendicular() * angle.sin() + shift;
        let subject = moved(&reference, turn);
        for max_distance in [3.0, 5.0, 15.0] {
            // The first vertex of each parcel is the same vertex before and after, whatever is inserted.
            let aligned = run(&subject, &reference, max_distance, json!({})).subject;
            let pairs =
                aligned.iter().zip(&subject).map(|(from, to)| (vertices(from)[0] - centre, vertices(to)[0] - centre));
            let pairs: Vec<(Point, Point)> = pairs.collect();
            let from = pairs.iter().map(|pair| pair.0).sum::<Point>() / pairs.len() as f64;
            let to = pairs.iter().map(|pair| pair.1).sum::<Point>() / pairs.len() as f64;
            let sine: f64 = pairs.iter().map(|&(a, b)| (a - from).cross(b - to)).sum();
            let found = sine.atan2(pairs.iter().map(|&(a, b)| (a - from).dot(b - to)).sum());
            assert!((found - angle).to_degrees().abs() < 1e-4, "{}° at {centre}", found.to_degrees());
            assert_near(to - from * found.cos() - from.perpendicular() * found.sin(), shift, 1e-4);
        }
    }
}

#[test]
#[ignore = "needs the real data"]
fn the_two_road_networks_coincide_and_stay_joined() {
    let (tiger, city) = (real_map("pairs/roads_tiger"), real_map("pairs/roads_city"));
    for (subject, reference, sigma) in [(&tiger, &city, 0), (&city, &tiger, 0), (&tiger, &city, 1)] {
        let aligned = run(subject, reference, 10.0, json!({"reference_sigma": sigma}));
        let (of_city, of_tiger) = match subject == &city {
            true => (segments(&aligned.subject), segments(&aligned.reference)),
            false => (segments(&aligned.reference), segments(&aligned.subject)),
        };
        // The city's roads are nearly all in the other map; a fifth of their length is within 1 cm at the start.
        let length = |&[a, b]: &[Point; 2]| a.distance(b);
        let coincident = of_city.iter().filter(|[a, b]| distance_to(a.lerp(*b, 0.5), &of_tiger) < 0.01);
        let share = coincident.map(length).sum::<f64>() / of_city.iter().map(length).sum::<f64>();
        assert!(share > 0.95, "{share}");

        let mut roads_at: HashMap<_, HashSet<usize>> = HashMap::new();
        for (road, feature) in subject.iter().enumerate() {
            vertices(feature).iter().for_each(|p| _ = roads_at.entry(p.key()).or_default().insert(road));
        }
        for (before, after) in subject.iter().zip(&aligned.subject) {
            let (from, to) = (vertices(before)[0], vertices(after)[0]);
            assert!(from.distance(to) <= 10.0);
            assert!(roads_at[&from.key()].iter().all(|&road| vertices(&aligned.subject[road]).contains(&to)));
        }
    }
}

#[test]
fn a_gap_is_shared_in_proportion_to_the_variances() {
    let (subject, reference) = (vec![line(&[(0, 5), (100, 5)])], vec![line(&[(0, 0), (40, 0), (100, 0)])]);
    for (sigmas, y) in [([1, 0], 0.0), ([1, 1], 2.5), ([2, 1], 1.0), ([1, 2], 4.0), ([0, 3], 5.0)] {
        let aligned = run(&subject, &reference, 6.0, json!({"subject_sigma": sigmas[0], "reference_sigma": sigmas[1]}));
        for p in vertices(&aligned.subject[0]).into_iter().chain(vertices(&aligned.reference[0])) {
            assert!((p.y - y).abs() < 1e-12 && [0.0, 40.0, 100.0].contains(&p.x), "{p} with {sigmas:?}");
        }
    }
    run(&subject, &reference, 6.0, json!({"subject_sigma": 2, "reference_sigma": 1}));
    let said = SAID.take();
    assert_eq!(said[0], "iteration 1: 3 assignments, sum of squares 4.800000e1 in subject and 3.000000e0 in reference");
    assert!(said[1].starts_with("iteration 2: 0 assignments") && said.len() == 2, "{said:?}");
}

#[test]
fn the_coarser_line_gains_vertices_with_z_and_m() {
    let mut subject = vec![line(&[(0, 1), (100, 1)])];
    let geometry = subject[0].as_mut().unwrap();
    (geometry.has_z, geometry.has_m) = (true, true);
    (geometry.shape.paths[0][1].z, geometry.shape.paths[0][1].m) = (8.0, -40.0);
    let reference = vec![line(&[(0, 0), (25, -2), (50, 3), (100, 0)])];
    let aligned = run(&subject, &reference, 4.0, json!({}));
    assert_eq!(vertices(&aligned.subject[0]), vertices(&reference[0]));
    let path = &aligned.subject[0].as_ref().unwrap().shape.paths[0];
    let measures: Vec<(f64, f64)> = path.iter().map(|vertex| (vertex.z, vertex.m)).collect();
    assert_eq!(measures, [(0.0, 0.0), (2.0, -10.0), (4.0, -20.0), (8.0, -40.0)]);
    assert_eq!(bytes(&aligned.reference), bytes(&reference));
}

#[test]
fn nothing_outside_the_buffer_is_assigned() {
    let (subject, reference) = (vec![line(&[(0, 5), (100, 5)])], vec![line(&[(0, 0), (100, 0)])]);
    for sigma in [0, 1] {
        let aligned = run(&subject, &reference, 4.9, json!({"reference_sigma": sigma}));
        assert_eq!((aligned.subject, aligned.reference), (subject.clone(), reference.clone()));
    }
}

#[test]
fn a_vertex_past_the_end_comes_onto_the_extension() {
    let (subject, reference) = (vec![line(&[(0, 10), (900, 10), (1060, 26)])], vec![line(&[(0, 0), (1000, 0)])]);
    let end = |options: Value| {
        let aligned = run(&subject, &reference, 30.0, options);
        (*vertices(&aligned.subject[0]).last().unwrap(), vertices(&aligned.reference[0]))
    };
    assert!(end(json!({"max_extension": 70})).0.y.abs() < 1e-9);
    assert!(end(json!({"max_extension": 50})).0.y > 5.0);
    // When the reference moves too, the condition ties three unknowns together.
    let (p, host) = end(json!({"max_extension": 70, "reference_sigma": 1}));
    let [.., a, b] = host[..] else { panic!() };
    assert!(((b - a).cross(p - a) / a.distance(b)).abs() < 1e-9 && p.y > 10.0 && p.y < 20.0, "{p}");
}

#[test]
fn a_sharp_angle_does_not_pull_a_vertex_to_its_tip() {
    let reference = vec![line(&[(-100, 1), (2000, 0), (-100, -2)])];
    let aligned = run(&vec![line(&[(-50, 0), (0, 0), (50, 0)])], &reference, 5.0, json!({}));
    for (p, x) in vertices(&aligned.subject[0]).into_iter().zip([-50.0, 0.0, 50.0]) {
        assert!((p.x - x).abs() < 0.01 && p.y > 0.9 && distance_to(p, &segments(&reference)) < 1e-9, "{p}");
    }
}

#[test]
fn a_jittery_track_comes_onto_a_straight_road() {
    let track = vec![line(&(0..=30).map(|step| (10 + 2 * step, 1 + step % 2 * 2)).collect::<Vec<_>>())];
    let aligned = vertices(&run(&track, &vec![line(&[(0, 0), (100, 0)])], 4.0, json!({})).subject[0]);
    assert!(aligned.iter().all(|p| p.y == 0.0) && aligned.is_sorted_by(|a, b| a.x < b.x), "{aligned:?}");
}

#[test]
fn a_dual_carriageway_does_not_collapse() {
    let road = |y: i32, step: usize| line(&(0..=600).step_by(step).map(|x| (x, y)).collect::<Vec<_>>());
    for (middle, sigma, swapped) in (0..12).map(|case| (case % 3, case / 3 % 2, case >= 6)) {
        let (dual, single) = (vec![road(4, 20), road(-4, 30)], vec![road(middle, 50)]);
        let (subject, reference) = if swapped { (&single, &dual) } else { (&dual, &single) };
        let aligned = run(subject, reference, 10.0, json!({"reference_sigma": sigma}));
        let (dual, single) =
            if swapped { (aligned.reference, aligned.subject) } else { (aligned.subject, aligned.reference) };
        let width = vertices(&dual[0]).into_iter().map(|p| distance_to(p, &segments(&dual[1..]))).fold(9.0, f64::min);
        assert!((width - 8.0).abs() < 1e-6, "{width} with {middle}, {sigma}, {swapped}");
        let is_on =
            |side: &[Option<Geometry>]| vertices(&single[0]).iter().all(|&p| distance_to(p, &segments(side)) < 1e-9);
        assert!(is_on(&dual[..1]) || (middle == 0 && is_on(&dual[1..])), "{middle}, {sigma}, {swapped}");
    }
}

#[test]
fn a_crossroads_goes_to_where_two_lines_cross() {
    let subject: Map = [(-50, 1), (50, 1), (2, -60), (2, 60)].map(|end| line(&[(2, 1), end])).into();
    let reference = vec![line(&[(-70, 0), (70, 0)]), line(&[(0, -80), (0, 80)])];
    let aligned = run(&subject, &reference, 4.0, json!({}));
    for road in &aligned.subject {
        assert_near(vertices(road)[0], Point::ZERO, 1e-12);
        assert!(vertices(road).iter().all(|&p| distance_to(p, &segments(&reference)) < 1e-12));
    }
    assert_eq!(aligned.reference, reference);
}

#[test]
fn neighbours_settle_a_shift_wider_than_half_a_parcel() {
    let reference = parcels(15, 1);
    let subject = moved(&reference, |p| p + Point::new(7.0 + (p.y - ORIGIN.y) / 300.0, -3.0));
    assert_eq!(run(&subject, &reference, 10.0, json!({})).subject, reference);
}

#[test]
fn shared_edges_and_t_junctions_stay_closed() {
    // The upper parcel has no vertex where the two lower ones meet.
    let subject = vec![rectangle(0, 0, 100, 50), rectangle(0, -50, 40, 0), rectangle(40, -50, 100, 0)];
    let reference = vec![line(&[(0, 1), (20, 2), (70, -1), (100, 1)])];
    let aligned = run(&subject, &reference, 3.0, json!({})).subject;
    let on_border = |features: &[Option<Geometry>]| -> HashSet<_> {
        features.iter().flat_map(vertices).filter(|p| p.y.abs() < 10.0).map(Point::key).collect()
    };
    assert_eq!(on_border(&aligned[..1]), on_border(&aligned[1..]));
    assert_eq!(on_border(&aligned[..1]).len(), 5);
    assert!(vertices(&reference[0]).iter().all(|p| on_border(&aligned[..1]).contains(&p.key())));
}

#[test]
fn unmatched_features_follow_and_far_ones_stay() {
    let well = feature(Shape::point(Point::new(29.5, 20.0)));
    let before = vec![rectangle(0, 0, 30, 40), rectangle(20, 1, 29, 12), well, rectangle(500, 0, 530, 40)];
    let shift = Point::new(-2.0, 1.5);
    let expected = moved(&before, |p| p + shift);
    let aligned = run(&before, &expected[..1].to_vec(), 4.0, json!({})).subject;
    for (actual, expected) in aligned[..3].iter().flat_map(vertices).zip(expected.iter().flat_map(vertices)) {
        assert_near(actual, expected, 1e-9);
    }
    assert_eq!(aligned[3], before[3]);
}

#[test]
fn pins_hold_in_either_map() {
    let (subject, reference) = (vec![line(&[(0, 2), (50, 2), (100, 2)])], vec![line(&[(0, 0), (30, 0), (100, 0)])]);
    let pin = Point::new(50.0, 2.0);
    let point = json!({"type": "Point", "coordinates": [50, 2]});
    for pins in [json!([[50, 2]]), json!([point]), point, json!({"type": "MultiPoint", "coordinates": [[50, 2, 7]]})] {
        let aligned = vertices(&run(&subject, &reference, 3.0, json!({"pins": pins})).subject[0]);
        assert_eq!(aligned, [Point::ZERO, Point::new(30.0, 0.0), pin, Point::new(100.0, 0.0)]);
    }
    // The other map comes all the way. The second pin is on an edge.
    let aligned = run(&subject, &reference, 3.0, json!({"pins": [[50, 2], [80, 0]], "reference_sigma": 1}));
    assert_eq!(vertices(&aligned.subject[0]), points(&[(0, 1), (30, 1), (50, 2), (80, 0), (100, 1)]));
    assert_eq!(aligned.subject, aligned.reference);

    run(&subject, &reference, 3.0, json!({"pins": [[50, 9]]}));
    assert!(SAID.take()[0].starts_with("1 of 1 pins are on neither map"));
}

#[test]
fn a_map_of_points_goes_to_points_and_lines() {
    let point = |x: i32, y: i32| feature(Shape::point(points(&[(x, y)])[0]));
    let reference = vec![line(&[(0, 0), (100, 0)]), point(200, 50)];
    let aligned = run(&vec![point(30, 2), point(201, 51), point(900, 2)], &reference, 3.0, json!({}));
    assert_eq!(aligned.subject, [point(30, 0), point(200, 50), point(900, 2)]);
}

#[test]
fn an_assignment_that_would_cross_a_pinned_hole_is_dropped_with_a_notice() {
    let mut subject = vec![rectangle(0, 0, 100, 100)];
    let hole = Shape::polygon(&points(&[(48, 1), (50, 9), (52, 1)]));
    subject[0].as_mut().unwrap().shape.paths.extend(hole.paths);
    let reference =
        vec![feature(Shape::polygon(&points(&[(0, 0), (30, 0), (50, 4), (70, 0), (100, 0), (100, 100), (0, 100)])))];
    let aligned = run(&subject, &reference, 5.0, json!({"pins": [[48, 1], [50, 9], [52, 1]]}));
    let rings = &aligned.subject[0].as_ref().unwrap().shape.paths;
    assert!(rings[0].iter().all(|vertex| vertex.at.y < 1.0 || vertex.at.y > 99.0), "{rings:?}");
    assert!(SAID.take().iter().any(|said| said.starts_with("dropped 1 ")));
}

#[test]
#[ignore = "needs the real data"]
fn an_invalid_parcel_does_not_stop_the_rest() {
    let city = real_geometries("parcels/cambridge");
    let pair = city.into_iter().filter(|row| ["1312", "4408"].contains(&row.0.as_str()));
    let mut map: Map = pair.map(|row| feature(row.1.shape)).collect();
    let corner = vertices(&map[0])[0];
    map.extend(moved(&vec![rectangle(900, 0, 930, 40)], |p| p + corner));
    // Each turn rounds the coordinates differently, as a projection does.
    for turn in 0..40 {
        let (sine, cosine) = (0.01 * f64::from(turn)).sin_cos();
        let to_degrees =
            |p: Point| Point::new(-71.1, 42.4) + ((p - corner) * cosine + (p - corner).perpendicular() * sine) * 1e-5;
        let (subject, reference) = (moved(&map, |p| to_degrees(p + Point::new(-0.5, 0.4))), moved(&map, to_degrees));
        let aligned = run(&subject, &reference, 2.5e-5, json!({})).subject;
        assert_eq!(aligned[2], reference[2], "turn {turn}");
    }
}

#[test]
fn a_seam_closes_beside_a_sliver_at_its_corner() {
    let subject = moved(&vec![rectangle(0, 0, 7, 30)], |p| p + Point::new(0.6, 0.0));
    for (sliver, sigma) in [0.0, 0.01, 0.3, 0.5, 1.5].into_iter().flat_map(|sliver| [(sliver, 0), (sliver, 1)]) {
        let mut reference = moved(&vec![rectangle(7, 0, 14, 30)], |p| Point::new(p.x, p.y.max(sliver)));
        reference.push(rectangle(-10, -20, 14, 0));
        let aligned = run(&subject, &reference, 2.0, json!({"reference_sigma": sigma}));
        let seam = segments(&aligned.reference[..1]).into_iter().filter(|[a, b]| a.x.max(b.x) < 10.0);
        let (outline, mut length) = (segments(&aligned.subject), 0.0);
        for [a, b] in seam {
            assert!(distance_to(a.lerp(b, 0.5), &outline) < 1e-9, "{sliver}, {sigma}: {outline:?}");
            length += a.distance(b);
        }
        assert!(length > 28.0, "{sliver}, {sigma}");
        // The corner comes along, and leaves no spike in the sliver.
        let east = |geometry| vertices(geometry).into_iter().map(|p| p.x).fold(0.0, f64::max);
        assert!(east(&aligned.subject[0]) < 7.5, "{sliver}, {sigma}: {outline:?}");
    }
}

#[test]
fn corners_go_to_the_points_beside_them() {
    let subject = vec![rectangle(0, 0, 10, 10)];
    for (x, y) in [(0.2, 0.1), (-0.1, 0.6), (0.3, 0.0)] {
        let expected = moved(&subject, |p| p + Point::new(x, y));
        let stones: Map = vertices(&expected[0])[..4].iter().map(|&p| feature(Shape::point(p))).collect();
        assert_eq!(run(&subject, &stones, 1.0, json!({})).subject, expected);
    }
    // Of two points near a corner, the further one is a point of the line.
    let stones = [Point::new(0.2, 0.1), Point::new(0.8, 0.15)];
    let aligned = run(&subject, &stones.map(|p| feature(Shape::point(p))).into(), 1.0, json!({}));
    assert_eq!(vertices(&aligned.subject[0])[..2], stones);
}

#[test]
fn order_and_units_do_not_matter() {
    let (subject, reference) = (parcels(12, 2), parcels(12, 3));
    let options = json!({"reference_sigma": 0.5});
    let aligned = run(&subject, &reference, 4.0, options.clone());
    assert_eq!(aligned.subject, aligned.reference);

    let reversed = |map: &Map| map.iter().rev().cloned().collect::<Map>();
    assert_eq!(
        reversed(&run(&reversed(&subject), &reversed(&reference), 4.0, options.clone()).subject),
        aligned.subject
    );
    // A power of two changes no digit.
    let scale = 1.0 / 131_072.0;
    let small = |map: &Map| moved(map, |p| p * scale);
    assert_eq!(run(&small(&subject), &small(&reference), 4.0 * scale, options).subject, small(&aligned.subject));
}

#[test]
fn nulls_empties_and_collections_keep_their_places() {
    let parts = vec![
        Shape::line([]),
        Shape::line(points(&[(0, 1), (0, 1), (50, 1)])),
        Shape::collection(Kind::MultiPoint, vec![]),
    ];
    let subject =
        vec![None, feature(Shape::collection(Kind::Collection, parts)), Some(Geometry::planar(0, Shape::line([])))];
    let aligned = run(&subject, &vec![line(&[(0, 0), (50, 0)]), None], 2.0, json!({}));
    assert_eq!(aligned.subject, moved(&subject, |p| Point::new(p.x, 0.0)));
    assert_eq!(aligned.reference[1], None);
    assert_eq!(run(&subject, &Vec::new(), 2.0, json!({})).subject, subject);
}

#[test]
fn tangles_at_any_scale_stay_finite_and_within_the_buffer() {
    for seed in 0..600 {
        let mut random = fastrand::Rng::with_seed(seed);
        let scale = [1.0, 1.0, 0.1, 1e-300, 1e-160, 1e-59, 1e13][random.usize(..7)];
        let mut tangle = || -> Map {
            let shape = |_| {
                let corners: Vec<Point> = (0..random.usize(1..7))
                    .map(|_| points(&[(random.i32(-6..7), random.i32(-6..7))])[0] * scale)
                    .collect();
                feature(
                    [Shape::point(corners[0]), Shape::polygon(&corners), Shape::line(corners)][random.usize(..3)]
                        .clone(),
                )
            };
            (0..4).map(shape).collect()
        };
        let (subject, reference) = (tangle(), tangle());
        let max_distance = [0.5 * scale, 3.0 * scale, 1e300, 5e-324][random.usize(..4)];
        let aligned = run(&subject, &reference, max_distance, json!({"reference_sigma": seed % 2}));
        for (before, after) in subject.iter().chain(&reference).zip(aligned.subject.iter().chain(&aligned.reference)) {
            assert!(vertices(after).iter().all(|p| p.is_in_range()), "seed {seed}");
            let is_near = |p: &Point| vertices(after).iter().any(|q| q.distance(*p) <= max_distance);
            assert!(vertices(before).iter().all(is_near), "seed {seed}");
        }
        assert!(seed % 2 == 1 || bytes(&aligned.reference) == bytes(&reference), "seed {seed}");
    }
}

#[test]
fn bad_input_is_refused() {
    let map = vec![line(&[(0, 0), (1, 1), (2, 0)])];
    let message = |other: &Map, max_distance: f64, options: Value| {
        let error = try_align(&map, other, max_distance, options).err().unwrap();
        format!("{} {}", error.message, error.hint.clone().unwrap_or_default())
    };
    for max_distance in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(message(&map, max_distance, json!({})).contains("max_distance"));
    }
    assert!(message(&map, 1.0, json!({"subject_sigma": 0})).contains("both 0"));
    assert!(message(&map, 1.0, json!({"sigma": 1})).contains("reference_sigma"));
    assert!(message(&map, 1.0, json!({"iterations": 0})).contains("from 1 to 100"));
    assert!(message(&map, 1.0, json!({"pins": [1, 2]})).contains("[x, y]"));
    assert!(message(&moved(&map, |p| p * 1e300), 1.0, json!({})).contains("out of range"));
    let mut other = map.clone();
    other[0].as_mut().unwrap().srid = 4326;
    assert!(message(&other, 1.0, json!({})).contains("2056, and 4326"));
    other[0].as_mut().unwrap().shape.kind = Kind::CircularString;
    assert!(message(&other, 1.0, json!({})).contains("ST_CurveToLine"));
}

#[test]
fn every_linear_kind_is_read_in_every_dimension() {
    let corners = points(&[(0, 0), (40, 0), (0, 30)]);
    let empty = Shape { paths: vec![Vec::new()], ..Shape::point(ORIGIN) };
    let simple = [Shape::point(corners[1]), Shape::line(corners.clone()), Shape::polygon(&corners)];
    let mut shapes = vec![Shape::collection(Kind::MultiPoint, vec![empty.clone(), simple[0].clone()]), empty];
    for (kind, shape) in [Kind::MultiPoint, Kind::MultiLineString, Kind::MultiPolygon].into_iter().zip(simple) {
        shapes.extend([Shape::collection(kind, vec![shape.clone(); 2]), Shape::collection(kind, Vec::new()), shape]);
    }
    shapes.push(Shape { paths: Vec::new(), ..Shape::polygon(&[]) });
    for _ in 0..2 {
        shapes.push(Shape::collection(Kind::Collection, shapes.clone()));
    }
    for (flags, shape) in (0..8).flat_map(|flags| shapes.iter().map(move |shape| (flags, shape.clone()))) {
        let geometry = Geometry { has_z: flags & 1 > 0, has_m: flags & 2 > 0, ..Geometry::planar(flags & 4, shape) };
        let reference = vec![Some(geometry)];
        let subject = moved(&reference, |p| p + Point::new(0.5, 0.25));
        assert_eq!(bytes(&run(&subject, &reference, 2.0, json!({})).subject), bytes(&reference));
    }
}

#[test]
fn work_grows_in_line_with_the_maps_and_keeps_to_the_memory_limit() {
    // Every index search and sort passes a checkpoint at each step, so their count measures the work.
    let work = |side: i32| {
        host::install(Host { checkpoint: || CHECKPOINTS.set(CHECKPOINTS.get() + 1), ..Host::QUIET });
        try_align(&parcels(side, 4), &parcels(side, 5), 4.0, json!({})).unwrap();
        CHECKPOINTS.take()
    };
    let (small, large) = (work(32), work(101));
    assert!(small > 32 * 32 && large < 15 * small, "{small} and {large}");

    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    assert_eq!(try_align(&parcels(40, 4), &parcels(40, 5), 4.0, json!({})).err().unwrap().code, Code::Limit);
}
