//! Finds the points that lie on an edge.
//!
//! The points go into a grid whose rows, and whose columns, hold equal shares of them. That takes no
//! sorting, which would cost as much as the search, and no cluster can overload a cell.

use super::arcs::Curve;
use crate::geometry::{Bounds, Point};

/// A straight edge or an arc, running from its lesser end so that both its sides compute alike.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: Point,
    pub middle: Option<Point>,
    pub to: Point,
    /// Whether its geometry runs the other way.
    pub is_reversed: bool,
}

impl Edge {
    #[inline]
    pub fn new(start: Point, middle: Option<Point>, end: Point) -> Self {
        let is_reversed = (end.x, end.y) < (start.x, start.y);
        let (from, to) = if is_reversed { (end, start) } else { (start, end) };
        Self { from, middle, to, is_reversed }
    }

    #[inline]
    pub fn curve(&self) -> Curve {
        Curve::new(self.from, self.middle, self.to)
    }
}

/// Finite points.
pub struct Grid {
    /// By row, and then by column.
    pub points: Vec<Point>,
    /// Where the points of each cell start, and then where the last ends.
    starts: Vec<u32>,
    /// The borders between columns, and between rows.
    xs: Vec<f64>,
    ys: Vec<f64>,
    bounds: Bounds,
    tolerance: f64,
}

impl Grid {
    pub const BYTES_PER_POINT: usize = size_of::<Point>() + 12;

    pub fn new(points: &[Point], tolerance: f64) -> Self {
        const POINTS_PER_CELL: usize = 2;
        const SAMPLES_PER_BORDER: usize = 8;
        let side = (points.len() / POINTS_PER_CELL).isqrt().max(1);
        let borders = |along: fn(&Point) -> f64| {
            let stride = (points.len() / (side * SAMPLES_PER_BORDER)).max(1);
            let mut sample: Vec<f64> = points.iter().step_by(stride).map(along).collect();
            sample.sort_unstable_by(f64::total_cmp);
            (1..side).map(|border| sample[border * sample.len() / side]).collect::<Vec<_>>()
        };
        let (xs, ys) = (borders(|p| p.x), borders(|p| p.y));
        let cells: Vec<u32> = points
            .iter()
            .map(|p| bands([&xs, &ys], [p.x, p.y]))
            .map(|[column, row]| (row * side + column) as u32)
            .collect();
        let mut starts = vec![0; side * side + 1];
        cells.iter().for_each(|&cell| starts[cell as usize] += 1);
        for cell in 1..starts.len() {
            starts[cell] += starts[cell - 1];
        }
        // Each cell is filled from its end, which leaves its start.
        let mut placed = vec![Point::ZERO; points.len()];
        for (&p, &cell) in points.iter().zip(&cells) {
            starts[cell as usize] -= 1;
            placed[starts[cell as usize] as usize] = p;
        }
        Self { points: placed, starts, xs, ys, bounds: Bounds::of(points.iter().copied()), tolerance }
    }

    /// Calls `meet` with the position of each point that is on the edge and clear of its ends. Near
    /// an end, the end itself keeps the gap shut.
    #[inline]
    pub fn on(&self, edge: &Edge, mut meet: impl FnMut(usize)) {
        // An edge across more rows than this may pass far from most of its own box.
        const FEW_ROWS: usize = 3;
        let (curve, tolerance, side) = (edge.curve(), self.tolerance, self.xs.len() + 1);
        // Twice the tolerance leaves room for rounding.
        let reach = curve.bounds().grown(2.0 * tolerance);
        let all = self.bounds;
        if reach.max.x < all.min.x || all.max.x < reach.min.x || reach.max.y < all.min.y || all.max.y < reach.min.y {
            return;
        }
        let [left, right, bottom, top] =
            bands([&self.xs, &self.xs, &self.ys, &self.ys], [reach.min.x, reach.max.x, reach.min.y, reach.max.y]);
        let is_traced = top > bottom + FEW_ROWS && edge.middle.is_none() && edge.from.y != edge.to.y;
        let mut columns = [left, right];
        for row in bottom..=top {
            if is_traced {
                let low = if row == bottom { reach.min.y } else { self.ys[row - 1] - 2.0 * tolerance };
                let high = if row == top { reach.max.y } else { self.ys[row] + 2.0 * tolerance };
                let share = |y: f64| ((y - edge.from.y) / (edge.to.y - edge.from.y)).clamp(0.0, 1.0);
                let span = Bounds::of([low, high].map(|y| edge.from.lerp(edge.to, share(y)))).grown(2.0 * tolerance);
                columns = bands([&self.xs; 2].map(Vec::as_slice), [span.min.x, span.max.x]);
            }
            let [start, end] = [columns[0], columns[1] + 1].map(|column| self.starts[row * side + column] as usize);
            for (&p, position) in self.points.get(start..end).unwrap_or_default().iter().zip(start..) {
                // One branch, since each test alone would be mispredicted. Most points in an edge's box are its ends.
                let is_near = (reach.min.x <= p.x) & (p.x <= reach.max.x) & (reach.min.y <= p.y) & (p.y <= reach.max.y);
                let is_clear = |end: Point| (p - end).norm_squared() > tolerance * tolerance;
                if is_near & is_clear(edge.from) & is_clear(edge.to) && curve.distance(p) <= tolerance {
                    meet(position);
                }
            }
        }
    }
}

/// For each value, how many of its borders are below it. The lists are equally long, so the binary
/// searches run in step, and the processor overlaps them.
#[inline]
fn bands<const COUNT: usize>(borders: [&[f64]; COUNT], values: [f64; COUNT]) -> [usize; COUNT] {
    let (mut below, mut choices) = ([0; COUNT], borders[0].len() + 1);
    while choices > 1 {
        let half = choices / 2;
        for lane in 0..COUNT {
            let is_past = borders[lane][below[lane] + half - 1] < values[lane];
            below[lane] += std::hint::select_unpredictable(is_past, half, 0);
        }
        choices -= half;
    }
    below
}
