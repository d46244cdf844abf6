//! Matching, on maps whose true pairs are known because one is made from the other.

mod input;
mod patterns;
mod real_maps;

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

fn assert_few_pairs(subject: &Features, reference: &Features) {
    for max_distance in [1.0, 10.0, 40.0] {
        let count = matches(subject, reference, max_distance).len();
        assert!(count * 200 <= subject.len(), "{count} pairs within {max_distance}");
    }
}

/// A sine wave, with vertices about `step` apart.
fn track(step: f64, phase: f64) -> Features {
    let xs = (0..=(6000.0 / step) as i32).map(f64::from).map(|n| n * step + 20.0 * (n * n + phase).sin());
    features([Shape::line(xs.map(|x| Point::new(x, 300.0 * (x / 260.0).sin())))])
}
