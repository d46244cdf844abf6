//! Which corners, points and lines are paired, on generated maps.

use super::*;

#[test]
fn unrelated_maps_give_few_pairs() {
    // On one lattice, any two maps of parcels would be noisy copies.
    let other_lattice = moved(&parcels(2, 40, 6.0), |p| ORIGIN + (p - ORIGIN) * 1.17);
    assert_few_pairs(&parcels(1, 40, 6.0), &other_lattice);
    let scattered = |seed| {
        let mut random = Random::seeded(seed);
        features((0..2000).map(|_| Shape::point(random.point(500.0))))
    };
    assert_few_pairs(&scattered(1), &scattered(2));
}

#[test]
fn the_shift_may_exceed_the_spacing_of_the_corners() {
    let trial = Trial::new(&parcels(1, 30, 6.0), |p| smooth_field(p) + Point::new(20.0, -15.0), 0.05, 0.1);
    for max_distance in [40.0, 1e4, 1e300] {
        let pairs = trial.expect(max_distance, 0.995, 0.95);
        let same_feature = pairs.iter().filter(|pair| pair.subject_index == pair.reference_index).count();
        assert!(same_feature * 100 >= pairs.len() * 99);
    }
}

#[test]
fn points_match_by_their_pattern() {
    let mut random = Random::seeded(3);
    let points = features((0..2000).map(|_| Shape::point(random.point(450.0))));
    Trial::new(&points, smooth_field, 0.05, 0.1).expect(12.0, 0.995, 0.95);
    Trial::new(&points, smooth_field, 0.3, 0.3).expect(12.0, 0.99, 0.7);
}

#[test]
fn a_few_surveyed_points_find_their_corners() {
    let monuments = nodes(1, 30, 6.0).into_iter().flatten().step_by(13);
    let reference = features(monuments.map(|p| Shape::point(smooth_field(p))));
    let pairs = matches(&parcels(1, 30, 6.0), &reference, 12.0);
    assert!(pairs.len() * 10 >= reference.len() * 9, "{} of {}", pairs.len(), reference.len());
    assert!(pairs.iter().all(|pair| pair.target == smooth_field(pair.source)));
}

#[test]
fn junctions_match_however_the_lines_are_cut() {
    let nodes = nodes(5, 20, 5.0);
    let across = (0..nodes.len()).map(|y| nodes.iter().map(|column| column[y]).collect());
    let streets: Vec<Vec<Point>> = nodes.iter().cloned().chain(across).collect();
    let whole = features(streets.iter().map(|street| Shape::line(street.iter().copied())));
    let pieces =
        features(streets.iter().flat_map(|street| street.windows(2)).map(|ends| Shape::line([ends[1], ends[0]])));
    for subject in [whole, parcels(5, 20, 5.0)] {
        let pairs = matches(&subject, &moved(&pieces, smooth_field), 15.0);
        assert!(pairs.len() >= 430, "{} of 441", pairs.len());
        assert!(pairs.iter().all(|pair| pair.target == smooth_field(pair.source)));
    }
}

#[test]
fn a_regular_grid_is_ambiguous_unless_the_limit_settles_it() {
    let shifted = |p: Point| p + Point::new(5.0, 4.0);
    let points = features(nodes(0, 25, 0.0).into_iter().flatten().map(Shape::point));
    for grid in [parcels(0, 25, 0.0), points] {
        for (noise, missing) in [(0.0, 0.0), (0.05, 0.0), (0.05, 0.1), (0.3, 0.2)] {
            let trial = Trial::new(&grid, shifted, noise, missing);
            for max_distance in [10.0, 30.0] {
                let count = matches(&trial.subject, &trial.reference, max_distance).len();
                assert_eq!(count, 0, "noise {noise}, missing {missing}, within {max_distance}");
            }
        }
        Trial::new(&grid, |p| p + Point::new(2.0, 1.0), 0.05, 0.1).expect(4.0, 1.0, 0.95);
    }
}

#[test]
fn collinear_and_clustered_vertices_do_not_mislead() {
    let (clean, mut random) = (parcels(1, 15, 6.0), Random::seeded(2));
    let mut cluttered = |feature: &Geometry| {
        let mut ring = Vec::new();
        for side in feature.shape.points().windows(2) {
            ring.extend((0..5).map(|_| side[0] + random.noise(0.001)));
            ring.extend((1..10).map(|step| side[0].lerp(side[1], f64::from(step) / 10.0) + random.noise(0.002)));
        }
        ring.reverse();
        Shape::polygon(&ring)
    };
    let subject = features(clean.iter().flatten().map(&mut cluttered));
    let reference = moved(&features(clean.iter().flatten().map(&mut cluttered)), smooth_field);
    let pairs = matches(&subject, &reference, 15.0);
    assert!((250..=256).contains(&pairs.len()), "{} of 256", pairs.len());
    assert!(pairs.iter().all(|pair| pair.target.distance(smooth_field(pair.source)) < 0.01));
}

#[test]
fn a_feature_that_moved_alone_is_left_out() {
    let mut random = Random::seeded(4);
    let houses = nodes(4, 6, 6.0).into_iter().flatten().map(|p| ORIGIN + (p - ORIGIN) * 3.0);
    let map = features(houses.map(|p| rectangle(p, 6.0 + 8.0 * random.0.f64(), 6.0 + 8.0 * random.0.f64())));
    let mut reference = Trial::new(&map, smooth_field, 0.05, 0.0).reference;
    reference[24] = moved(&reference, |p| p + Point::new(2.0, 1.5)).swap_remove(24);
    let pairs = matches(&map, &reference, 15.0);
    assert!(pairs.len() >= 185 && pairs.iter().all(|pair| pair.subject_index != 24), "{}", pairs.len());
}

#[test]
fn a_feature_that_coincides_already_is_linked_where_it_is() {
    let mut random = Random::seeded(4);
    let houses = nodes(4, 6, 6.0).into_iter().flatten().map(|p| ORIGIN + (p - ORIGIN) * 3.0);
    let map = features(houses.map(|p| rectangle(p, 6.0 + 8.0 * random.0.f64(), 6.0 + 8.0 * random.0.f64())));
    let mut reference = moved(&map, |p| p + Point::new(1.1, -1.1));
    reference[24] = map[24].clone();
    let (own, others): (Vec<Match>, Vec<Match>) =
        matches(&map, &reference, 5.0).iter().partition(|pair| pair.subject_index == 24);
    assert!(own.len() == 4 && own.iter().all(|pair| pair.source == pair.target && pair.reference_index == 24));
    assert_eq!(others.len(), 48 * 4);
}

#[test]
fn vertices_of_a_smooth_curve_match_only_if_they_are_the_same_vertices() {
    for (first, second) in [(61.0, 73.0), (73.0, 61.0), (50.0, 53.0), (80.0, 45.0), (66.0, 66.0)] {
        assert_eq!(matches(&track(first, 1.0), &track(second, 2.0), 30.0), [], "{first} and {second}");
    }
    let pairs = Trial::new(&track(61.0, 1.0), |p| p + Point::new(9.0, 4.0), 0.1, 0.0).expect(30.0, 1.0, 0.9);
    assert!(pairs.len() > 50, "{}", pairs.len());
}

#[test]
fn towers_along_straight_runs_match_unless_only_one_map_has_them() {
    let tower = |n: f64| Point::new(n * 200.0 + 30.0 * (n * n).sin(), 60.0 * (n % 20.0 - 10.0).abs());
    let towers: Vec<Point> = (0..=40).map(f64::from).map(tower).collect();
    let surveyed: Vec<Point> = towers
        .iter()
        .zip(0..)
        .map(|(&p, n)| p + Point::new(1.0 + f64::from(n).sin(), 1.0 + f64::from(3 * n).cos()))
        .collect();
    let whole = |points: &[Point]| features([Shape::line(points.iter().copied())]);
    let spans = features(surveyed.windows(2).map(|ends| Shape::line([ends[0], ends[1]])));
    let mut fewer = surveyed.clone();
    fewer.remove(15);
    for (reference, count) in [(whole(&surveyed), 41), (spans, 41), (whole(&fewer), 40)] {
        let pairs = matches(&whole(&towers), &reference, 20.0);
        assert_eq!(pairs.len(), count);
        assert!(pairs.iter().all(|pair| pair.source.distance(pair.target) < 3.0));
    }
    // Vertices that are a steady 5 m further along the line are other vertices, whatever their pattern.
    let slid = |n: usize| if n.is_multiple_of(10) { towers[n] } else { towers[n].lerp(towers[n + 1], 0.025) };
    let reference = whole(&(0..=40).map(|n| slid(n) + Point::new(1.0, 1.0)).collect::<Vec<_>>());
    assert!(matches(&whole(&towers), &reference, 20.0).iter().all(|pair| pair.source.distance(pair.target) < 2.0));
}

#[test]
fn scores_rank_the_pairs() {
    let mut random = Random::seeded(6);
    let subject = parcels(1, 25, 6.0);
    let mut images = HashMap::new();
    let reference = moved(&subject, |p| *images.entry(p.key()).or_insert_with(|| smooth_field(p) + random.noise(0.3)));
    let mut pairs = matches(&subject, &reference, 15.0);
    pairs.sort_by(|a, b| a.score.total_cmp(&b.score));
    let miss =
        |pairs: &[Match]| crate::common::rms(pairs.iter().map(|pair| pair.target.distance(smooth_field(pair.source))));
    assert!(miss(&pairs[..100]) > 1.5 * miss(&pairs[pairs.len() - 100..]));
}

#[test]
fn classes_settle_what_position_cannot() {
    let subject = features([Shape::point(ORIGIN)]);
    let reference = features([1.0, -2.0].map(|x| Shape::point(ORIGIN + Point::new(x, 0.0))));
    assert!(matches(&subject, &reference, 5.0).is_empty());
    let partners = |ours: Option<&str>, theirs: [Option<&str>; 2]| -> Vec<usize> {
        let (ours, theirs) = ([ours.map(String::from)], theirs.map(|class| class.map(String::from)));
        let subject = Map { features: &sent(&subject), classes: Some(&ours) };
        let found =
            find(subject, Map { features: &sent(&reference), classes: Some(&theirs) }, 5.0, &Options::default());
        found.unwrap().pairs.iter().map(|pair| pair.reference_index).collect()
    };
    assert_eq!(partners(Some("well"), [Some("pole"), Some("well")]), [1]);
    assert_eq!(partners(Some("well"), [None, Some("pole")]), [0]);
    assert!(partners(Some("well"), [Some("pole"), Some("pole")]).is_empty());
}
