//! Matching, on maps whose true pairs are known because one is made from the other.

use crate::common::{ORIGIN, Random, real_data, real_geometries, smooth_field};
use pg_rubbersheet::conflate::matching::{Map, Match, find};
use pg_rubbersheet::error::Code;
use pg_rubbersheet::geometry::{Ewkb, Geometry, Kind, Point, Shape};
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::options::Options;
use serde_json::json;
use std::cell::Cell;
use std::collections::{HashMap, HashSet};

type Features = Vec<Option<Geometry>>;
type Key = (u64, u64);

fn features(shapes: impl IntoIterator<Item = Shape>) -> Features {
    shapes.into_iter().map(|shape| Some(Geometry::planar(2056, shape))).collect()
}

fn sent(map: &[Option<Geometry>]) -> Vec<Option<Ewkb>> {
    map.iter().map(|feature| feature.as_ref().map(Ewkb::from)).collect()
}

fn unclassed(features: &[Option<Ewkb>]) -> Map<'_> {
    Map { features, classes: None }
}

fn matches(subject: &Features, reference: &Features, max_distance: f64) -> Vec<Match> {
    let (subject, reference) = (sent(subject), sent(reference));
    find(unclassed(&subject), unclassed(&reference), max_distance, &Options::default()).unwrap().pairs
}

fn moved(map: &Features, mut image: impl FnMut(Point) -> Point) -> Features {
    let mut map = map.clone();
    for feature in map.iter_mut().flatten() {
        let mut edit = |_, path: &mut Vec<pg_rubbersheet::geometry::Vertex>| {
            path.iter_mut().for_each(|vertex| vertex.at = image(vertex.at));
            Ok(())
        };
        feature.shape.edit_paths(&mut edit).unwrap();
    }
    map
}

fn rectangle(corner: Point, width: f64, depth: f64) -> Shape {
    Shape::polygon(&[(0.0, 0.0), (width, 0.0), (width, depth), (0.0, depth)].map(|(x, y)| corner + Point::new(x, y)))
}

/// The nodes of a grid of 12 m, each out of place by up to `jitter`.
fn nodes(seed: u64, side: usize, jitter: f64) -> Vec<Vec<Point>> {
    let mut random = Random::seeded(seed);
    let mut node = |x: usize, y: usize| random.point(jitter) + Point::new(x as f64, y as f64) * 12.0;
    (0..=side).map(|x| (0..=side).map(|y| node(x, y)).collect()).collect()
}

fn parcels(seed: u64, side: usize, jitter: f64) -> Features {
    let nodes = nodes(seed, side, jitter);
    let cell =
        |x: usize, y: usize| Shape::polygon(&[nodes[x][y], nodes[x + 1][y], nodes[x + 1][y + 1], nodes[x][y + 1]]);
    features((0..side * side).map(|number| cell(number / side, number % side)))
}

/// A map and a distorted copy, each with a share of its features missing.
struct Trial {
    subject: Features,
    reference: Features,
    origins: HashMap<Key, Point>,
}

impl Trial {
    fn new(map: &Features, field: impl Fn(Point) -> Point, noise: f64, missing: f64) -> Self {
        let (mut random, mut images, mut origins) = (Random::seeded(7), HashMap::new(), HashMap::new());
        let mut reference = moved(map, |p| {
            let image: Point = *images.entry(p.key()).or_insert_with(|| field(p) + random.noise(noise));
            origins.insert(image.key(), p);
            image
        });
        let mut subject = map.clone();
        subject.iter_mut().chain(&mut reference).filter(|_| random.0.f64() < missing).for_each(|gone| *gone = None);
        Self { subject, reference, origins }
    }

    fn is_right(&self, pair: &Match) -> bool {
        self.origins[&pair.target.key()] == pair.source
    }

    /// Of the features in both maps: their points, and the vertices where they turn by 20° or more.
    fn true_corners(&self) -> HashSet<Key> {
        let mut corners = HashSet::new();
        for feature in self.subject.iter().zip(&self.reference).filter_map(|(a, b)| b.as_ref().and(a.as_ref())) {
            feature.shape.for_each_path(&mut |kind, path| {
                if kind == Kind::Point {
                    corners.insert(path[0].at.key());
                }
                let ring: Vec<Point> = path.iter().chain(path.get(1)).map(|vertex| vertex.at).collect();
                for three in ring.windows(3) {
                    let (before, after) = (three[1] - three[0], three[2] - three[1]);
                    if before.cross(after).atan2(before.dot(after)).abs() >= 20f64.to_radians() {
                        corners.insert(three[1].key());
                    }
                }
            });
        }
        corners
    }

    #[track_caller]
    fn expect(&self, max_distance: f64, min_precision: f64, min_recall: f64) -> Vec<Match> {
        let pairs = matches(&self.subject, &self.reference, max_distance);
        let (corners, right) = (self.true_corners(), pairs.iter().filter(|pair| self.is_right(pair)));
        let precision = right.clone().count() as f64 / pairs.len() as f64;
        let recall = right.filter(|pair| corners.contains(&pair.source.key())).count() as f64 / corners.len() as f64;
        println!("{} pairs, precision {precision:.4}, recall {recall:.4}", pairs.len());
        assert!(precision >= min_precision && recall >= min_recall, "precision {precision}, recall {recall}");
        let holds = |map: &Features, index: usize, at: Point| map[index].as_ref().unwrap().shape.points().contains(&at);
        let (mut sources, mut targets) = (HashSet::new(), HashSet::new());
        for pair in &pairs {
            assert!(sources.insert(pair.source.key()) && targets.insert(pair.target.key()), "{pair:?} repeats");
            assert!(holds(&self.subject, pair.subject_index, pair.source));
            assert!(holds(&self.reference, pair.reference_index, pair.target));
            assert!((0.0..=1.0).contains(&pair.score) && pair.source.distance(pair.target) <= max_distance);
        }
        pairs
    }
}

fn real_map(name: &str) -> (Vec<String>, Features) {
    real_geometries(name).into_iter().map(|(id, geometry)| (id, Some(geometry))).unzip()
}

/// About 2,500 parcels of Cambridge, and their middle.
fn district() -> (Features, Point) {
    let (_, mut city) = real_map("parcels/cambridge");
    let first_vertex = |feature: &Option<Geometry>| feature.as_ref().unwrap().shape.points()[0];
    let middle = city.iter().map(first_vertex).sum::<Point>() / city.len() as f64;
    city.retain(|feature| feature.as_ref().unwrap().shape.points().iter().all(|p| p.distance(middle) < 1100.0));
    (city, middle)
}

#[test]
#[ignore = "needs the real data"]
fn cambridge_matches_its_distorted_copy() {
    let (_, city) = real_map("parcels/cambridge");
    Trial::new(&city, smooth_field, 0.05, 0.0).expect(10.0, 0.995, 0.85);
    Trial::new(&city, smooth_field, 0.05, 0.1).expect(15.0, 0.99, 0.85);
}

#[test]
#[ignore = "needs the real data"]
fn cambridge_matches_under_other_fields_and_more_noise() {
    let (map, middle) = district();
    let wavy = |p: Point| p + Point::new((p.y / 60.0).sin(), (p.x / 80.0).cos()) * 5.0;
    Trial::new(&map, wavy, 0.05, 0.1).expect(10.0, 0.99, 0.85);
    Trial::new(&map, |p| p + (p - middle).perpendicular() * 0.04, 0.05, 0.1).expect(60.0, 0.99, 0.85);
    Trial::new(&map, |p| smooth_field(p) + Point::new(300.0, 250.0), 0.05, 0.1).expect(600.0, 0.99, 0.85);
    Trial::new(&map, smooth_field, 0.2, 0.1).expect(15.0, 0.99, 0.85);
    Trial::new(&map, smooth_field, 0.5, 0.1).expect(15.0, 0.99, 0.7);
}

#[test]
#[ignore = "needs the real data"]
fn a_tight_limit_loses_pairs_but_makes_none_up() {
    let (map, _) = district();
    Trial::new(&map, smooth_field, 0.05, 0.1).expect(5.0, 0.995, 0.1);
}

fn assert_few_pairs(subject: &Features, reference: &Features) {
    for max_distance in [1.0, 10.0, 40.0] {
        let count = matches(subject, reference, max_distance).len();
        assert!(count * 200 <= subject.len(), "{count} pairs within {max_distance}");
    }
}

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
#[ignore = "needs the real data"]
fn a_district_turned_upside_down_gives_few_pairs() {
    let (map, middle) = district();
    assert_few_pairs(&moved(&map, |p| middle * 2.0 - p), &map);
}

#[test]
#[ignore = "needs the real data"]
fn links_between_labelled_buildings_join_matching_pairs() {
    let (government_ids, government) = real_map("pairs/buildings_government");
    let (osm_ids, osm) = real_map("pairs/buildings_osm");
    let text = real_data("pairs/buildings_labels.csv");
    let rows = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let labels: HashMap<_, _> = rows.map(|row| ((row[0], row[1]), row[2] == "true")).collect();
    let label = |pair: &Match| labels.get(&(&*government_ids[pair.subject_index], &*osm_ids[pair.reference_index]));
    let labelled: Vec<bool> = matches(&government, &osm, 10.0).iter().filter_map(label).copied().collect();
    let right = labelled.iter().filter(|&&is_match| is_match).count();
    assert!(right > 5000 && right * 100 >= labelled.len() * 99, "{right} of {}", labelled.len());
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

/// A sine wave, with vertices about `step` apart.
fn track(step: f64, phase: f64) -> Features {
    let xs = (0..=(6000.0 / step) as i32).map(f64::from).map(|n| n * step + 20.0 * (n * n + phase).sin());
    features([Shape::line(xs.map(|x| Point::new(x, 300.0 * (x / 260.0).sin())))])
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
