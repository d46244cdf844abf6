//! Aligning two maps. What needs PostGIS as a judge, such as validity and areas, is in `server/test_alignment.py`.

mod harm;
mod input;
mod lines;
mod points;
mod polygons;
mod real_maps;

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
