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
    columns: Bands,
    rows: Bands,
    bounds: Bounds,
    tolerance: f64,
}

impl QuantileGrid {
    pub const BYTES_PER_POINT: usize = size_of::<Point>() + 12;

    pub fn new(points: &[Point], tolerance: f64) -> Self {
        // A search pays for each row that it enters, but not for each column. Empirical, like all the constants here,
        // which bear only on speed.
        const COLUMNS_PER_ROW: usize = 8;
        let height = (points.len() / COLUMNS_PER_ROW).isqrt().max(1);
        let width = (points.len() / height).max(1);
        let (columns, rows) = (Bands::new(points, width, |p| p.x), Bands::new(points, height, |p| p.y));
        let cells: Vec<u32> = points.iter().map(|p| (rows.of(p.y) * width + columns.of(p.x)) as u32).collect();
        let mut starts = vec![0; width * height + 1];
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
        Self { points: placed, starts, columns, rows, bounds: Bounds::of(points.iter().copied()), tolerance }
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

    /// Calls `meet` with the position of each point that is on the edge and clear of its ends, in no set order.
    /// Near an end, the end itself keeps the gap shut.
    #[inline]
    pub fn on(&self, edge: &Curve, meet: impl FnMut(usize)) {
        self.within(edge, self.tolerance, meet);
    }

    /// The same for the points that are up to `tolerance` from the edge.
    #[inline]
    pub fn within(&self, edge: &Curve, tolerance: f64, mut meet: impl FnMut(usize)) {
        // An edge across more rows than this may pass far from most of its own box.
        const FEW_ROWS: usize = 3;
        let width = self.columns.count();
        // Twice the tolerance leaves room for rounding.
        let reach = edge.bounds().grown(2.0 * tolerance);
        if !reach.intersects(&self.bounds) {
            return;
        }
        let columns_of = |area: Bounds| [area.min.x, area.max.x].map(|x| self.columns.of(x));
        let (mut columns, bottom, top) = (columns_of(reach), self.rows.of(reach.min.y), self.rows.of(reach.max.y));
        let is_traced = top > bottom + FEW_ROWS && edge.middle.is_none() && edge.from.y != edge.to.y;
        for row in bottom..=top {
            if is_traced {
                let low = if row == bottom { reach.min.y } else { self.rows.tops[row - 1] - 2.0 * tolerance };
                let high = if row == top { reach.max.y } else { self.rows.tops[row] + 2.0 * tolerance };
                let share = |y: f64| ((y - edge.from.y) / (edge.to.y - edge.from.y)).clamp(0.0, 1.0);
                let span = Bounds::of([low, high].map(|y| edge.from.lerp(edge.to, share(y)))).grown(2.0 * tolerance);
                columns = columns_of(span);
            }
            let [start, end] = [columns[0], columns[1] + 1].map(|column| self.starts[row * width + column] as usize);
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

/// The rows, or the columns.
struct Bands {
    /// Where each ends. The last is infinite, and comes twice.
    tops: Vec<f64>,
    /// The first band in each of many even steps. That spares most values a binary search.
    firsts: Vec<u32>,
    steps_per_unit: f64,
}

impl Bands {
    fn new(points: &[Point], count: usize, along: fn(&Point) -> f64) -> Self {
        const SAMPLES_PER_BAND: usize = 4;
        const STEPS_PER_BAND: usize = 8;
        let stride = (points.len() / (count * SAMPLES_PER_BAND)).max(1);
        let mut sample: Vec<f64> = points.iter().step_by(stride).map(along).collect();
        sample.sort_unstable_by(f64::total_cmp);
        let tops: Vec<f64> =
            (1..count).map(|band| sample[band * sample.len() / count]).chain([f64::INFINITY; 2]).collect();
        let (steps, span) = (count * STEPS_PER_BAND, tops[count.saturating_sub(2)] - tops[0]);
        let mut bands = Self { tops, firsts: vec![0; steps], steps_per_unit: steps as f64 / span };
        let mut first = 0;
        for step in 0..steps {
            while first + 1 < count && bands.step(bands.tops[first]) < step {
                first += 1;
            }
            bands.firsts[step] = first as u32;
        }
        bands
    }

    fn count(&self) -> usize {
        self.tops.len() - 1
    }

    /// It never falls as the value rises, which is all that is needed of it.
    #[inline]
    fn step(&self, value: f64) -> usize {
        (((value - self.tops[0]) * self.steps_per_unit) as u32 as usize).min(self.firsts.len() - 1)
    }

    /// How many bands end below the value.
    #[inline]
    fn of(&self, value: f64) -> usize {
        let first = self.firsts[self.step(value)] as usize;
        if self.tops[first + 1] < value {
            first + self.tops[first..].partition_point(|&top| top < value)
        } else {
            first + usize::from(self.tops[first] < value)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_finds_its_band_among_repeats_and_strays() {
        let spreads: [fn(f64) -> f64; 4] =
            [|n| n, |_| 7.0, |n| (n / 40.0).floor(), |n| if n < 9.0 { -1e15 } else { n }];
        for (spread, count) in spreads.into_iter().flat_map(|spread| [1, 2, 3, 50].map(|count| (spread, count))) {
            let points: Vec<_> = (0..200).map(|n| Point::new(spread(f64::from(n)), 0.0)).collect();
            let bands = Bands::new(&points, count, |p| p.x);
            for value in points.iter().flat_map(|p| [p.x.next_down(), p.x, p.x + 0.5, -2e15, 2e15]) {
                assert_eq!(bands.of(value), bands.tops.iter().filter(|&&top| top < value).count());
            }
        }
    }

    #[test]
    fn a_long_diagonal_meets_its_inner_points_and_no_others() {
        let points: Vec<_> = (0..900).map(|n| Point::new(f64::from(n % 30), f64::from(n / 30))).collect();
        let (grid, mut met) = (QuantileGrid::new(&points, 0.01), Vec::new());
        grid.on(&Curve::new(points[0], None, Point::new(14.0, 28.0)), |position| met.push(grid.points[position]));
        met.sort_by(Point::order);
        assert!(met.into_iter().eq((1..14).map(|n| Point::new(1.0, 2.0) * f64::from(n))));
    }
}
