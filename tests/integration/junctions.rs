//! Junctions against a search by brute force, and the properties that keep a coverage closed.

use crate::common::{ORIGIN, Random, real_geometries};
use pg_rubbersheet::geometry::arc::Arc;
use pg_rubbersheet::geometry::{Kind, Point, Shape};
use pg_rubbersheet::topology::junction::{Candidates, Finder, Junctions, Outline, Placement};
use pg_rubbersheet::topology::validity::Validity;
use std::collections::{BTreeMap, BTreeSet};

const TOLERANCE: f64 = 0.001;

fn outline(shapes: &[Shape]) -> Outline {
    let mut outline = Outline::default();
    shapes.iter().for_each(|shape| outline.add(shape).unwrap());
    outline
}

/// Inserts junctions as a job does, batch by batch, wherever `moves` says that a vertex moves.
fn join_where(shapes: &[Shape], batch: usize, placement: Placement, moves: impl Fn(Point) -> bool) -> Vec<Shape> {
    let offers: Vec<Candidates> = shapes.chunks(batch).map(|own| outline(own).corners).collect();
    let join_batch = |own: &[Shape]| {
        let mut finder = Finder::new(outline(own), TOLERANCE, None).unwrap();
        offers.iter().for_each(|corners| finder.offer(corners).unwrap());
        let junctions =
            Junctions::new(Candidates::from_bytes(&finder.finish().to_bytes()).unwrap(), TOLERANCE).unwrap();
        let join = |shape: &Shape| junctions.insert(shape, placement, None, &mut |p| Ok(moves(p))).unwrap();
        own.iter().map(|shape| join(shape).unwrap_or_else(|| shape.clone())).collect::<Vec<_>>()
    };
    shapes.chunks(batch).flat_map(join_batch).collect()
}

fn join(shapes: &[Shape], batch: usize) -> Vec<Shape> {
    join_where(shapes, batch, Placement::Corners, |_| true)
}

fn arc(points: [Point; 3]) -> Shape {
    Shape { kind: Kind::CircularString, ..Shape::line(points) }
}

fn reversed(shape: &Shape) -> Shape {
    let mut shape = shape.clone();
    shape.paths[0].reverse();
    shape
}

/// Segments of every length and direction, and points just within and just beyond the tolerance of them.
fn scatter(random: &mut Random) -> (Vec<[Point; 2]>, Vec<Point>) {
    let segment = |number: i32| {
        let (from, run) = (random.point(500.0), random.noise(10_f64.powi(number % 6 - 3)));
        [from, from + [run, Point::new(run.x, 0.0), Point::new(0.0, run.y)][number as usize / 6 % 3]]
    };
    let segments: Vec<[Point; 2]> = (0..600).map(segment).collect();
    let beside = |&[from, to]: &[Point; 2]| from.lerp(to, random.0.f64()) + random.noise(TOLERANCE);
    let points = segments.iter().cycle().take(3000).map(beside).collect();
    (segments, points)
}

#[test]
fn finds_what_brute_force_finds_in_any_batches() {
    let (segments, points) = scatter(&mut Random::seeded(1));
    let lines = segments.iter().map(|&ends| Shape::line(ends));
    let shapes: Vec<Shape> = lines.chain(points.iter().map(|&p| Shape::point(p))).collect();
    let joined = join(&shapes, shapes.len());
    assert_eq!(joined, join(&shapes, 97));
    let mut total = 0;
    for (&[from, to], line) in segments.iter().zip(&joined) {
        let is_junction = |p: &&Point| {
            p.distance_to_segment(from, to) <= TOLERANCE && p.distance(from).min(p.distance(to)) > TOLERANCE
        };
        let mut expected: Vec<Point> =
            points.iter().chain(segments.as_flattened()).filter(is_junction).copied().collect();
        expected.sort_by(|a, b| a.along(from, to).total_cmp(&b.along(from, to)));
        total += expected.len();
        assert_eq!(line.points(), [&[from][..], &expected, &[to]].concat());
    }
    assert!(total > 1000);
}

#[test]
fn both_directions_of_an_edge_get_the_same_vertices() {
    let mut random = Random::seeded(2);
    let (segments, points) = scatter(&mut random);
    let bow = |&[from, to]: &[Point; 2]| arc([from, from.lerp(to, 0.4) + (to - from).perpendicular() * 1e-4, to]);
    let edges: Vec<Shape> = segments.iter().flat_map(|ends| [Shape::line(*ends), bow(ends)]).collect();
    let backwards = edges.iter().map(reversed);
    let shapes: Vec<Shape> =
        edges.iter().cloned().chain(backwards).chain(points.into_iter().map(Shape::point)).collect();
    for placement in [Placement::Corners, Placement::Feet] {
        let joined = join_where(&shapes, 500, placement, |_| true);
        assert_ne!(joined, shapes);
        for (forth, back) in joined[..edges.len()].iter().zip(&joined[edges.len()..]) {
            assert_eq!(*forth, reversed(back));
        }
    }
}

#[test]
fn arcs_on_one_circle_come_to_share_all_three_vertices() {
    let mut random = Random::seeded(3);
    for round in 0..200 {
        let radius = 10_f64.powi(round % 4);
        // Coordinates are rounded as a cadastre would, so no two arcs have quite the same circle.
        let at = |angle: f64| {
            let p = ORIGIN + Point::new(angle.cos(), angle.sin()) * radius;
            Point::new((p.x * 1e5).round() / 1e5, (p.y * 1e5).round() / 1e5)
        };
        // Each side of the boundary is cut into arcs at its own places.
        let mut side = |count: usize| {
            let mut cuts: Vec<usize> = (1..count).map(|_| random.0.usize(1..50)).chain([0, 50]).collect();
            cuts.sort_unstable();
            cuts.dedup();
            let piece = |ends: &[usize]| {
                let (start, end) = (ends[0] as f64 / 10.0, ends[1] as f64 / 10.0);
                arc([at(start), at(start + (end - start) * (0.3 + 0.4 * random.0.f64())), at(end)])
            };
            cuts.windows(2).map(piece).collect::<Vec<_>>()
        };
        let (inner, outer) = (side(1 + round as usize % 3), side(4));
        let shapes: Vec<Shape> = inner.iter().cloned().chain(outer.iter().map(reversed)).collect();
        let joined = join(&shapes, 2);
        let chain = |arcs: Vec<Shape>| {
            let mut points: Vec<Point> = arcs.iter().flat_map(Shape::points).collect();
            points.dedup();
            points
        };
        let inside = chain(joined[..inner.len()].to_vec());
        assert_eq!(inside, chain(joined[inner.len()..].iter().map(reversed).collect()));
        assert!(inside.iter().all(|p| (p.distance(ORIGIN) - radius).abs() < TOLERANCE));
        let sweep: f64 = inside.windows(3).step_by(2).map(|p| Arc::through(p[0], p[1], p[2]).unwrap().sweep).sum();
        assert!((sweep - 5.0).abs() < 0.01);
    }
}

#[test]
fn a_whole_circle_stays_whole() {
    let (east, west, north) = (Point::new(5.0, 0.0), Point::new(-5.0, 0.0), Point::new(3.0, 4.0));
    for corner in [north, west, -north] {
        let joined = join(&[arc([east, west, east]), Shape::point(corner)], 1)[0].points();
        assert_eq!([joined[0], joined[2], joined[4]], [east, corner, east]);
        let sweep: f64 = joined.windows(3).step_by(2).map(|p| Arc::through(p[0], p[1], p[2]).unwrap().sweep).sum();
        assert!((sweep - std::f64::consts::TAU).abs() < 1e-12);
    }
}

#[test]
fn z_and_m_run_along_the_edge() {
    let mut line = Shape::line([Point::new(8.0, 0.0), Point::ZERO]);
    (line.paths[0][0].z, line.paths[0][1].m) = (80.0, 4.0);
    let added = join(&[line, Shape::point(Point::new(2.0, 0.0))], 1)[0].paths[0][1];
    assert_eq!((added.z, added.m), (20.0, 3.0));
}

#[test]
fn an_edge_is_left_alone_where_nothing_moves() {
    let [from, corner, to] = [0.0, 4.0, 10.0].map(|x| Point::new(x, 0.0));
    let shapes = [Shape::line([from, to]), Shape::point(corner)];
    assert_eq!(join_where(&shapes, 2, Placement::Corners, |_| false), shapes);
    for mover in [from, corner, to] {
        assert_eq!(join_where(&shapes, 2, Placement::Corners, |p| p == mover)[0].points(), [from, corner, to]);
    }
}

#[test]
fn a_foot_keeps_a_needle_open() {
    let needle = [(0.0, 0.0), (10.0, 0.0), (4.0, 1e-13), (4.0, 5.0)].map(|(x, y)| Point::new(x, y));
    let shapes = [Shape::polygon(&needle)];
    assert_eq!(Validity::default().of(&join(&shapes, 1)[0]).unwrap(), Some(false));
    let joined = &join_where(&shapes, 1, Placement::Mixed, |_| true)[0];
    assert_eq!(Validity::default().of(joined).unwrap(), Some(true));
    assert!((1e-6..TOLERANCE).contains(&joined.points()[1].distance(needle[2])));
}

#[test]
#[ignore = "needs the real data"]
fn real_parcels_keep_the_edges_that_they_share() {
    let edge_counts = |shapes: &[Shape]| {
        let mut counts: BTreeMap<BTreeSet<(u64, u64)>, usize> = BTreeMap::new();
        for shape in shapes {
            shape.for_each_path(&mut |kind, path| {
                let step = if kind == Kind::CircularString { 2 } else { 1 };
                for edge in path.windows(step + 1).step_by(step) {
                    *counts.entry(edge.iter().map(|vertex| vertex.at.key()).collect()).or_default() += 1;
                }
            });
        }
        counts
    };
    let unshared = |shapes: &[Shape]| edge_counts(shapes).into_values().filter(|&count| count == 1).count();
    for name in ["parcels/cambridge", "parcels/solothurn_arcs"] {
        let parcels = real_geometries(name);
        let shapes: Vec<Shape> = parcels.into_iter().map(|(_, geometry)| geometry.shape).collect();
        let joined = join(&shapes, 2000);
        assert_eq!(joined, join(&shapes, 777));
        assert!(unshared(&joined) <= unshared(&shapes));
    }
}

#[test]
fn bad_input_is_refused() {
    assert!(Outline::default().add(&Shape::point(Point::new(f64::NAN, 0.0))).is_err());
    let bytes = outline(&[arc([Point::ZERO, Point::new(1.0, 1.0), Point::new(2.0, 0.0)])]).corners.to_bytes();
    for length in [0, 7, 9, 24, bytes.len() - 16] {
        assert!(Candidates::from_bytes(&bytes[..length]).is_err());
    }
    assert!(Candidates::from_bytes(&[&u64::MAX.to_le_bytes(), &bytes[8..]].concat()).is_err());
}
