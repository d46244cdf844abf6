//! Batching, and the policy for junctions and validity, without a server.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::error::Result;
use pg_rubbersheet::geometry::{Bounds, Geometry, Point, Shape};
use pg_rubbersheet::jobs::batching::{Planner, Spool, place};
use pg_rubbersheet::jobs::transform::{Transform, Warped};
use pg_rubbersheet::topology::junction::{Candidates, Junctions};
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
fn plan(shapes: &[Shape], batch_rows: i32, is_covered: impl Fn(usize) -> bool) -> Vec<(Vec<usize>, Candidates)> {
    let frame = Bounds::of([ORIGIN]).grown(1e5);
    let mut rows: Vec<(i64, usize)> =
        shapes.iter().map(|shape| place(Bounds::of(shape.points()), frame, 20.0)).zip(0..).collect();
    rows.sort_unstable();
    let (mut spool, mut members) = (Memory(Vec::new()), Vec::new());
    let mut planner = Planner::new(batch_rows, 1e-3, &mut spool);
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
    for (members, corners) in plan(shapes, batch_rows, is_covered) {
        assert!(members.len() <= batch_rows as usize);
        let mut transform = Transform::new(&model, Junctions::new(corners, 1e-3).unwrap(), false);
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

#[test]
fn a_long_road_gets_a_batch_of_its_own() {
    let shapes = [bricks(), vec![block(Point::new(-5e3, 45.0), Point::new(1e4, 5.0))]].concat();
    let batches: Vec<usize> = plan(&shapes, 1000, |_| true).iter().map(|batch| batch.0.len()).collect();
    assert_eq!(batches, [100, 1]);
}

#[test]
fn only_a_row_that_was_valid_counts_as_invalidated() {
    let square = Geometry::planar(0, block(Point::ZERO, Point::new(10.0, 10.0)));
    let corners = square.shape.points();
    let pairs = [(0, 1), (1, 0), (2, 2), (3, 3)].map(|(from, to)| Pair::exact(corners[from], corners[to]));
    let crossing = model("tin", &pairs);
    let is_invalidated = |geometry: &Geometry, is_checked: bool| {
        let mut transform = Transform::new(&crossing, Junctions::new(Candidates::default(), 0.0).unwrap(), is_checked);
        // The square is evidently valid, and GEOS would refuse anything else here.
        let outcome = transform.apply(geometry, |_| Ok(false)).unwrap();
        assert!(matches!(outcome.warped, Warped::Moved(_)));
        outcome.is_invalidated
    };
    assert!(is_invalidated(&square, false) && !is_invalidated(&square, true));
    let bow_tie = Geometry::planar(0, Shape::polygon(&[0, 2, 1, 3].map(|corner| corners[corner])));
    assert!(!is_invalidated(&bow_tie, false));
}
