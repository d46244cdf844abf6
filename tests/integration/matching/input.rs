//! Small, odd, bad and large input.

use super::*;

#[test]
fn finding_nothing_comes_with_its_likely_cause() {
    thread_local!(static SAID: Cell<String> = const { Cell::new(String::new()) });
    host::install(Host { say: |_, message| SAID.set(message.to_owned()), ..Host::QUIET });
    let shifted = |map: &Features, x: f64| moved(map, |p| p + Point::new(x, 0.0));
    let (map, grid) = (parcels(1, 10, 6.0), parcels(0, 25, 0.0));
    for (subject, reference, max_distance, cause) in [
        (&map, vec![None], 5.0, "the reference is empty"),
        (&track(61.0, 1.0), track(73.0, 2.0), 30.0, "smooth curves"),
        (&map, shifted(&map, 7.0), 5.0, "about 7 apart"),
        (&map, shifted(&map, 1e4), 5.0, "no two corners are within max_distance"),
        (&grid, shifted(&grid, 5.0), 30.0, "regular pattern"),
    ] {
        assert!(matches(subject, &reference, max_distance).is_empty());
        let said = SAID.take();
        assert!(said.starts_with("no pairs found: ") && said.contains(cause), "{said}");
    }
    assert!(!matches(&map, &shifted(&map, 1.0), 5.0).is_empty() && SAID.take().is_empty());
}

#[test]
fn the_smallest_maps_match_and_keep_their_positions() {
    let mut subject = features([Shape::line([]), rectangle(ORIGIN, 20.0, 10.0)]);
    subject.insert(0, None);
    let reference = features([rectangle(ORIGIN + Point::new(1.0, 0.5), 20.0, 10.0)]);
    for max_distance in [1.2, 5.0, 100.0] {
        let pairs = matches(&subject, &reference, max_distance);
        assert_eq!(pairs.len(), 4);
        assert!(pairs.iter().all(|pair| (pair.subject_index, pair.reference_index) == (2, 0)));
    }
    assert!(matches(&subject, &reference, 1.0).is_empty());
    assert!(matches(&subject, &vec![None], 5.0).is_empty() && matches(&vec![], &vec![], 5.0).is_empty());
    for count in 1..12 {
        let mut random = Random::seeded(count);
        let points = features((0..count).map(|_| Shape::point(random.point(300.0))));
        Trial::new(&points, |p| p + Point::new(1.0, 2.0), 0.1, 0.0).expect(5.0, 1.0, 0.9);
    }
    for side in 1..5 {
        Trial::new(&parcels(1, side, 4.0), |p| p + Point::new(1.0, 2.0), 0.05, 0.0).expect(5.0, 1.0, 1.0);
    }
}

#[test]
fn units_and_row_order_do_not_matter() {
    let trial = Trial::new(&parcels(1, 15, 6.0), smooth_field, 0.1, 0.1);
    let links = |subject: &Features, reference: &Features, unit: f64| {
        let scaled = |map| moved(map, |p| p * unit);
        let pairs = matches(&scaled(subject), &scaled(reference), 15.0 * unit).into_iter();
        pairs.map(|p| ((p.source / unit).key(), (p.target / unit).key(), p.score.to_bits())).collect::<HashSet<_>>()
    };
    let expected = links(&trial.subject, &trial.reference, 1.0);
    assert!(expected.len() > 200);
    // Powers of two scale exactly. The first makes degrees of metres, near enough.
    for unit in [2f64.powi(-17), 1024.0] {
        assert_eq!(links(&trial.subject, &trial.reference, unit), expected);
    }
    let (mut subject, mut reference, mut random) = (trial.subject, trial.reference, Random::seeded(1));
    random.0.shuffle(&mut subject);
    random.0.shuffle(&mut reference);
    assert_eq!(links(&subject, &reference, 1.0), expected);
}

#[test]
fn degenerate_input_gives_sound_pairs_or_none() {
    let mut random = Random::seeded(9);
    let values = [0.0, -0.0, 1e-300, 1e-9, 1.0, 1.0, 2.0, 3.0, -1e15, 1e15];
    for _ in 0..500 {
        let mut shape = || {
            let count = random.0.usize(0..7);
            let mut value = || values[random.0.usize(..values.len())];
            let points: Vec<Point> = (0..count).map(|_| Point::new(value(), value())).collect();
            match points[..] {
                [only] => Shape::point(only),
                _ if random.0.bool() => Shape::line(points),
                _ => Shape::polygon(&points),
            }
        };
        let subject = features((0..8).map(|_| shape()));
        for reference in [features((0..8).map(|_| shape())), subject.clone()] {
            for max_distance in [1e-300, 1.0, 1e300] {
                for pair in matches(&subject, &reference, max_distance) {
                    assert!((0.0..=1.0).contains(&pair.score) && pair.source.distance(pair.target) <= max_distance);
                }
            }
        }
    }
    let stacked = features(vec![rectangle(ORIGIN, 10.0, 20.0); 20_000]);
    assert_eq!(matches(&stacked, &stacked, 5.0).len(), 4);
}

#[test]
fn bad_input_is_named() {
    let good = sent(&parcels(1, 1, 0.0));
    let refusal = |reference: Map, max_distance: f64, options| {
        find(unclassed(&good), reference, max_distance, &Options::new(options).unwrap()).err().unwrap()
    };
    let of_feature = |feature: Geometry| refusal(unclassed(&sent(&[None, Some(feature)])), 1.0, json!({}));
    assert_eq!(
        of_feature(Geometry::point(4326, ORIGIN)).message,
        "mixed SRIDs: subject[1] has 2056, but reference[2] has 4326"
    );
    assert_eq!(of_feature(Geometry::point(2056, Point::new(f64::NAN, 0.0))).code, Code::Range);
    let arc = Shape { kind: Kind::CircularString, ..Shape::line([]) };
    assert!(of_feature(Geometry::planar(2056, arc)).hint.as_ref().unwrap().contains("ST_CurveToLine"));
    for max_distance in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(refusal(unclassed(&good), max_distance, json!({})).message.contains("max_distance"));
    }
    assert!(refusal(unclassed(&good), 1.0, json!({"radius": 1})).message.contains("radius"));
    assert!(refusal(Map { features: &good, classes: Some(&[None]) }, 1.0, json!({})).message.contains("only one"));
}

#[test]
fn work_past_the_memory_limit_is_refused() {
    let map = sent(&parcels(1, 40, 6.0));
    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    let refusal = find(unclassed(&map), unclassed(&map), 5.0, &Options::default()).err().unwrap();
    assert_eq!(refusal.code, Code::Limit);
}

#[test]
fn work_grows_in_step_with_the_maps() {
    thread_local!(static STEPS: Cell<u64> = const { Cell::new(0) });
    host::install(Host { checkpoint: || STEPS.set(STEPS.get() + 1), ..Host::QUIET });
    let steps = |side| {
        let trial = Trial::new(&parcels(1, side, 6.0), smooth_field, 0.05, 0.0);
        assert!(matches(&trial.subject, &trial.reference, 15.0).len() > side * side);
        STEPS.replace(0)
    };
    let (small, large) = (steps(30), steps(95));
    assert!(large < 15 * small, "{small} steps, then {large}");
}
