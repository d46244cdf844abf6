//! Any input, in any order and unit, within the limits.

use super::*;

#[test]
fn order_and_units_do_not_matter() {
    let (subject, reference) = (parcels(12, 2), parcels(12, 3));
    // A few of these parcels differ by more than a quarter.
    let options = json!({"reference_sigma": 0.5, "max_area_change": 0.5});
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
    assert!(message(&map, 1.0, json!({"relation": "abutting"})).contains("auto, overlaid, adjacent"));
    assert!(message(&map, 1.0, json!({"tolerance": 0.6})).contains("half of max_distance"));
    assert!(message(&map, 1.0, json!({"max_area_change": -1})).contains("0 or more"));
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
