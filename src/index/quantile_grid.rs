//! Finds the points that lie on an edge, in a grid of quantiles.
//!
//! The points go into a grid whose rows, and whose columns, hold equal shares of them. That takes no
//! sorting, which would cost as much as the search, and no cluster can overload a cell.

use crate::geometry::{Bounds, Curve, Point};

/// Finite points.
pub struct QuantileGrid {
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

impl QuantileGrid {
    pub const BYTES_PER_POINT: usize = size_of::<Point>() + 12;

    pub fn new(points: &[Point], tolerance: f64) -> Self {
        // These, and `FEW_ROWS` below, are empirical, and bear only on speed.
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
        let cells: Vec<u32> = points.iter().map(|p| (band(&ys, p.y) * side + band(&xs, p.x)) as u32).collect();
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

    /// Calls `meet` with each point within `radius` of `p`.
    pub fn around(&self, p: Point, radius: f64, mut meet: impl FnMut(Point)) {
        // The ends of this edge are far enough out to hide none of them.
        let half = Point::new(radius + 2.0 * self.tolerance, 0.0);
        self.within(&Curve::new(p - half, None, p + half), radius, |position| {
            if self.points[position].distance(p) <= radius {
                meet(self.points[position]);
            }
        });
    }

    /// Calls `meet` with the position of each point that is on the edge and clear of its ends. Near
    /// an end, the end itself keeps the gap shut.
    #[inline]
    pub fn on(&self, edge: &Curve, meet: impl FnMut(usize)) {
        self.within(edge, self.tolerance, meet);
    }

    /// The same for the points that are up to `tolerance` from the edge.
    #[inline]
    pub fn within(&self, edge: &Curve, tolerance: f64, mut meet: impl FnMut(usize)) {
        // An edge across more rows than this may pass far from most of its own box.
        const FEW_ROWS: usize = 3;
        let side = self.xs.len() + 1;
        // Twice the tolerance leaves room for rounding.
        let reach = edge.bounds().grown(2.0 * tolerance);
        if !reach.intersects(&self.bounds) {
            return;
        }
        let columns_of = |area: Bounds| [area.min.x, area.max.x].map(|x| band(&self.xs, x));
        let (mut columns, bottom, top) = (columns_of(reach), band(&self.ys, reach.min.y), band(&self.ys, reach.max.y));
        let is_traced = top > bottom + FEW_ROWS && edge.middle.is_none() && edge.from.y != edge.to.y;
        for row in bottom..=top {
            if is_traced {
                let low = if row == bottom { reach.min.y } else { self.ys[row - 1] - 2.0 * tolerance };
                let high = if row == top { reach.max.y } else { self.ys[row] + 2.0 * tolerance };
                let share = |y: f64| ((y - edge.from.y) / (edge.to.y - edge.from.y)).clamp(0.0, 1.0);
                let span = Bounds::of([low, high].map(|y| edge.from.lerp(edge.to, share(y)))).grown(2.0 * tolerance);
                columns = columns_of(span);
            }
            let [start, end] = [columns[0], columns[1] + 1].map(|column| self.starts[row * side + column] as usize);
            for (&p, position) in self.points.get(start..end).unwrap_or_default().iter().zip(start..) {
                // One branch, since each test alone would be mispredicted. Most points in an edge's box are its ends.
                let is_clear = |end: Point| (p - end).norm_squared() > self.tolerance * self.tolerance;
                if reach.contains(p) & is_clear(edge.from) & is_clear(edge.to) && edge.distance(p) <= tolerance {
                    meet(position);
                }
            }
        }
    }
}

/// How many of the borders are below the value.
#[inline]
fn band(borders: &[f64], value: f64) -> usize {
    borders.partition_point(|&border| border < value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_diagonal_meets_its_inner_points_and_no_others() {
        let points: Vec<_> = (0..900).map(|n| Point::new(f64::from(n % 30), f64::from(n / 30))).collect();
        let (grid, mut met) = (QuantileGrid::new(&points, 0.01), Vec::new());
        grid.on(&Curve::new(points[0], None, Point::new(14.0, 28.0)), |position| met.push(grid.points[position]));
        assert!(met.into_iter().eq((1..14).map(|n| Point::new(1.0, 2.0) * f64::from(n))));
    }
}
