//! Batching, and the policy for junctions and validity, without a server.

use crate::common::*;
use geo::{Relate, Validation};
use pg_rubbersheet::apply::{Treatment, warp_geometry};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::error::Result;
use pg_rubbersheet::geometry::{Bounds, Geometry, Point, Shape};
use pg_rubbersheet::jobs::batching::{Planner, Spool, place};
use pg_rubbersheet::jobs::transform::{Transform, Warped};
use pg_rubbersheet::model::Model;
use pg_rubbersheet::options::Options;
use pg_rubbersheet::topology::junction::{Candidates, Junctions};
use serde_json::json;
use std::f64::consts::TAU;
use std::ops::Range;

struct Memory(Vec<u8>);

impl Spool for Memory {
    fn write(&mut self, bytes: &[u8]) -> Range<usize> {
        self.0.extend(bytes);
        self.0.len() - bytes.len()..self.0.len()
    }

    fn read(&mut self, extent: Range<usize>) -> Result<Vec<u8>> {
        Ok(self.0[extent].to_vec())
    }
}

fn block(corner: Point, size: Point) -> Shape {
    Shape::polygon(&Bounds { min: ORIGIN + corner, max: ORIGIN + corner + size }.corners())
}

/// Ten rows of ten bricks, in which every inner corner lies on the edge of another brick.
fn bricks() -> Vec<Shape> {
    let corner = |index: i32| Point::new(f64::from(index % 10 * 20 + index / 10 % 2 * 10), f64::from(index / 10 * 10));
    (0..100).map(|index| block(corner(index), Point::new(20.0, 10.0))).collect()
}

/// The batches of the shapes that are covered, each with its junctions.
fn plan(
    shapes: &[Shape],
    batch_rows: i32,
    step: Option<f64>,
    is_covered: impl Fn(usize) -> bool,
) -> Vec<(Vec<usize>, Candidates)> {
    let frame = Bounds::of([ORIGIN]).grown(1e5);
    let mut rows: Vec<(i64, usize)> =
        shapes.iter().map(|shape| place(Bounds::of(shape.points()), frame, 20.0)).zip(0..).collect();
    rows.sort_unstable();
    let (mut spool, mut members) = (Memory(Vec::new()), Vec::new());
    let mut planner = Planner::new(batch_rows, 1e-3, step, &mut spool);
    for (place, row) in rows {
        if planner.is_due(Some(place)) {
            planner.close_batch(std::mem::take(&mut members)).unwrap();
        }
        planner.add_row(place, 100, is_covered(row)).unwrap();
        planner.add_shape(|| Ok(shapes[row].clone())).unwrap();
        members.extend(is_covered(row).then_some(row));
    }
    planner.close_batch(members).unwrap();
    planner
        .finish(|_, members| Ok(members))
        .map(Result::unwrap)
        .map(|(_, members, corners)| (members, corners))
        .collect()
}

/// The vertices that each covered shape gains.
fn gains(shapes: &[Shape], batch_rows: i32, is_covered: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
    let (model, mut gains) = (model("tin", &grid(6, 60.0, smooth_field)), vec![None; shapes.len()]);
    for (members, corners) in plan(shapes, batch_rows, None, is_covered) {
        assert!(members.len() <= batch_rows as usize);
        let mut transform =
            Transform::new(&model, Junctions::new(corners, 1e-3).unwrap(), &Options::default(), false).unwrap();
        for row in members {
            let outcome = transform.apply(&Geometry::planar(0, shapes[row].clone()), |_| Ok(true)).unwrap();
            assert!(gains[row].replace(outcome.added_vertices).is_none(), "row {row} is in two batches");
        }
    }
    gains
}

#[test]
fn junctions_do_not_depend_on_the_batches_or_on_which_rows_are_covered() {
    let whole = gains(&bricks(), 1000, |_| true);
    // Along each of the nine courses, ten bricks on either side have a corner in the middle.
    assert_eq!(whole.iter().map(|gain| gain.unwrap()).sum::<usize>(), 9 * 2 * 10);
    assert_eq!(gains(&bricks(), 7, |_| true), whole);
    let some = gains(&bricks(), 7, |row| row % 3 == 0);
    assert!((0..100).all(|row| some[row] == whole[row].filter(|_| row % 3 == 0)));
}

/// The shapes after a job that keeps sides, on a grid of a millimetre.
fn with_sides_kept(shapes: &[Shape], batch_rows: i32, model: &Model) -> Vec<Shape> {
    let (settings, mut warped) = (options(json!({"keep_sides": true, "grid": 0.001})), shapes.to_vec());
    for (members, corners) in plan(shapes, batch_rows, Some(0.001), |_| true) {
        let corners = Candidates::from_bytes(&corners.to_bytes()).unwrap();
        let mut transform = Transform::new(model, Junctions::new(corners, 1e-3).unwrap(), &settings, false).unwrap();
        for row in members {
            let is_valid = |warped: &Warped| match warped {
                Warped::Moved(after) | Warped::Noded(after) => Ok(polygon(&after.shape).is_valid()),
                Warped::Unchanged => Ok(true),
            };
            let outcome = transform.apply(&Geometry::planar(0, shapes[row].clone()), is_valid).unwrap();
            assert!(!outcome.is_invalidated && !outcome.is_left_open, "row {row}");
            let (Warped::Moved(after) | Warped::Noded(after)) = outcome.warped else { panic!("row {row} stays") };
            warped[row] = after.shape;
        }
    }
    warped
}

fn polygon(shape: &Shape) -> geo::Polygon {
    geo::Polygon::new(shape.points().into_iter().map(|p| (p - ORIGIN).to_array()).collect(), Vec::new())
}

#[test]
fn houses_near_a_long_edge_and_a_cusp_on_it_keep_their_sides() {
    let model = model("tin", &grid(6, 60.0, smooth_field));
    for turn in (0..24).map(|step| 0.01 + f64::from(step) * TAU / 24.0) {
        let place = |x: f64, y: f64| {
            ORIGIN + Point::new(150.0, 150.0) + Point::new(x, y).times(Point::new(turn.cos(), turn.sin()))
        };
        let shape =
            |corners: &[(f64, f64)]| Shape::polygon(&corners.iter().map(|&(x, y)| place(x, y)).collect::<Vec<_>>());
        // Chords of a circle that touches the edge at its end, the first few within a millimetre of it.
        let chords: Vec<(f64, f64)> =
            (1..20).map(|n| (100.0 - 0.04 * f64::from(n), 0.000_1 * f64::from(n * n))).collect();
        let mut shapes = vec![
            shape(&[(-100.0, 0.0), (-100.0, -30.0), (100.0, -30.0), (100.0, 0.0)]),
            shape(&[&[(-100.0, 0.0), (100.0, 0.0)][..], &chords, &[(99.0, 30.0), (-100.0, 30.0)]].concat()),
            shape(&[&[(99.0, 30.0), (100.0, 30.0), (100.0, 0.0)][..], &chords].concat()),
        ];
        for (x, gap) in [(-80.0, 0.002), (-40.0, -0.003), (0.0, 0.02), (40.0, -0.01)] {
            let far = 9.0_f64.copysign(gap);
            shapes.push(shape(&[(x, gap), (x + 15.0, gap), (x + 15.0, far), (x, far)]));
        }
        let warped = with_sides_kept(&shapes, 100, &model);
        assert_eq!(with_sides_kept(&shapes, 1, &model), warped);
        let overlaps = |shapes: &[Shape]| {
            let overlap =
                |(a, b): (usize, usize)| polygon(&shapes[a]).relate(&polygon(&shapes[b])).matches("T********");
            [(0, 1), (0, 2), (1, 2), (0, 3), (1, 4), (0, 5), (1, 6)].map(|pair| overlap(pair).unwrap())
        };
        assert_eq!(overlaps(&warped), [false; 7], "turned by {turn}");
        let plain =
            shapes.iter().map(|shape| warp_geometry(&Geometry::planar(0, shape.clone()), &model, Treatment::default()));
        assert!(overlaps(&plain.map(|warped| warped.unwrap().shape).collect::<Vec<_>>()).contains(&true));
    }
}

#[test]
fn a_long_road_gets_a_batch_of_its_own() {
    let shapes = [bricks(), vec![block(Point::new(-5e3, 45.0), Point::new(1e4, 5.0))]].concat();
    let batches: Vec<usize> = plan(&shapes, 1000, None, |_| true).iter().map(|batch| batch.0.len()).collect();
    assert_eq!(batches, [100, 1]);
}

#[test]
fn only_a_row_that_was_valid_counts_as_invalidated() {
    let square = Geometry::planar(0, block(Point::ZERO, Point::new(10.0, 10.0)));
    let corners = square.shape.points();
    let pairs = [(0, 1), (1, 0), (2, 2), (3, 3)].map(|(from, to)| Pair::exact(corners[from], corners[to]));
    let crossing = model("tin", &pairs);
    let is_invalidated = |geometry: &Geometry, is_checked: bool| {
        let mut transform = Transform::new(
            &crossing,
            Junctions::new(Candidates::default(), 0.0).unwrap(),
            &Options::default(),
            is_checked,
        )
        .unwrap();
        // The square is evidently valid, and GEOS would refuse anything else here.
        let outcome = transform.apply(geometry, |_| Ok(false)).unwrap();
        assert!(matches!(outcome.warped, Warped::Moved(_)));
        outcome.is_invalidated
    };
    assert!(is_invalidated(&square, false) && !is_invalidated(&square, true));
    let bow_tie = Geometry::planar(0, Shape::polygon(&[0, 2, 1, 3].map(|corner| corners[corner])));
    assert!(!is_invalidated(&bow_tie, false));
}
