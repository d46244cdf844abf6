//! The covariances of observed changes along baselines.

use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::linalg::cholesky::Cholesky;
use crate::methods::smooth::frame::Frame;
use crate::methods::smooth::variogram::Variogram;
use crate::radial::dense::LeftOut;
use crate::radial::{Kernel, Solution};
use crate::simd::LANES;

/// An observation of the displacement at one station less that at another.
#[derive(Clone, Copy)]
pub struct Vector {
    pub from: usize,
    pub to: usize,
    pub change: Point,
    pub sigma: f64,
}

/// The factorised equations, in a frame and in the kernel's unit scale.
pub struct BaselineNet {
    equations: Equations,
    cholesky: Cholesky,
}

struct Equations {
    kernel: Kernel,
    stations: Vec<Point>,
    links: Vec<Vector>,
    nugget: f64,
    per_variance: f64,
}

impl Equations {
    /// The covariance of the field's increment from `from` to `to` with each station, up to a constant.
    fn response(&self, from: Point, to: Point) -> Vec<f64> {
        let (mut start, mut end) = (vec![0.0; self.stations.len()], vec![0.0; self.stations.len()]);
        self.kernel.row(from, &self.stations, &mut start);
        self.kernel.row(to, &self.stations, &mut end);
        end.iter_mut().zip(start).for_each(|(end, start)| *end -= start);
        end
    }

    /// The start of the covariances of one link with all.
    fn row(&self, index: usize, row: &mut [f64]) {
        host::checkpoint();
        let link = self.links[index];
        let mut response = self.response(self.stations[link.from], self.stations[link.to]);
        response[link.to] += self.nugget;
        response[link.from] -= self.nugget;
        row.iter_mut().zip(&self.links).for_each(|(value, other)| *value = response[other.to] - response[other.from]);
        row[index] += link.sigma * link.sigma * self.per_variance;
    }
}

impl BaselineNet {
    pub fn new(frame: &Frame, variogram: &Variogram, stations: &[Point], links: &[Vector]) -> Result<Self> {
        host::admit(Cholesky::bytes(links.len()), &format!("solving for {} baselines", links.len()))?;
        let (kernel, per_variance) = (variogram.kernel_in(frame), variogram.per_variance(frame));
        let (stations, nugget) = (frame.centres(stations), variogram.nugget * per_variance);
        let equations = Equations { kernel, stations, links: links.to_vec(), nugget, per_variance };
        // An element is the sum of four kernel values.
        let rounding = 4.0 * f64::EPSILON * kernel.at(Frame::DIAGONAL_SQUARED).abs();
        let cholesky = Cholesky::new(links.len(), rounding, |index, row| equations.row(index, row));
        Ok(Self { equations, cholesky })
    }

    pub fn memory(&self) -> usize {
        let Equations { stations, links, .. } = &self.equations;
        Cholesky::bytes(links.len()) as usize + size_of_val(stations.as_slice()) + size_of_val(links.as_slice())
    }

    fn whitened_changes(&self) -> Vec<[f64; 2]> {
        let mut changes: Vec<[f64; 2]> = self.equations.links.iter().map(|link| link.change.to_array()).collect();
        self.cholesky.forward(&mut changes);
        changes
    }

    /// The displacement, which is 0 at `origin`, and by how much it misses each link's equation.
    pub fn solve(&self, origin: Point) -> (Solution, Vec<Point>) {
        let Equations { kernel, stations, links, .. } = &self.equations;
        let mut of_links = vec![Point::ZERO; links.len()];
        let mut residuals: Vec<Point> = links.iter().map(|link| link.change).collect();
        let mut row = vec![0.0; links.len()];
        // The second pass refines the first.
        for _ in 0..2 {
            let mut sides: Vec<[f64; 2]> = residuals.iter().map(|residual| residual.to_array()).collect();
            self.cholesky.forward(&mut sides);
            self.cholesky.backward(&mut sides);
            of_links.iter_mut().zip(sides).for_each(|(weight, [x, y])| *weight += Point::new(x, y));
            for (index, residual) in residuals.iter_mut().enumerate() {
                self.equations.row(index, &mut row);
                *residual =
                    links[index].change - of_links.iter().zip(&row).map(|(&weight, &value)| weight * value).sum();
            }
        }
        let mut weights = vec![Point::ZERO; stations.len()];
        for (link, weight) in links.iter().zip(of_links) {
            weights[link.to] += weight;
            weights[link.from] -= weight;
        }
        let term = |(&station, &weight): (&Point, &Point)| weight * kernel.at((origin - station).norm_squared());
        let shift = -stations.iter().zip(&weights).map(term).sum::<Point>();
        (Solution { weights, shift, by_x: Point::ZERO, by_y: Point::ZERO }, residuals)
    }

    /// How the links before it predict each link. Leaving one out instead would tell little of the
    /// variogram, since a loop predicts it under any.
    pub fn innovations(&self) -> impl Iterator<Item = LeftOut> {
        self.whitened_changes().into_iter().enumerate().filter_map(|(index, [x, y])| {
            let deviation = self.cholesky.diagonal(index)?;
            Some(LeftOut { miss: Point::new(x, y) * deviation, variance: deviation * deviation })
        })
    }

    /// The whitened covariances of the links with the displacement at `p`.
    fn whitened_reach(&self, origin: Point, p: Point) -> Vec<f64> {
        let response = self.equations.response(origin, p);
        let mut reach: Vec<_> =
            self.equations.links.iter().map(|link| [response[link.to] - response[link.from]]).collect();
        self.cholesky.forward(&mut reach);
        reach.into_flattened()
    }

    /// The variance of the error at `p` on each axis, with `origin` held.
    pub fn variance(&self, origin: Point, p: Point) -> f64 {
        let explained: f64 = self.whitened_reach(origin, p).iter().map(|value| value * value).sum();
        let variance = -2.0 * self.equations.kernel.at((p - origin).norm_squared()) - explained;
        if variance < 0.0 { 0.0 } else { variance }
    }

    /// Whether no link merely repeats what the others say.
    pub fn is_regular(&self) -> bool {
        (0..self.equations.links.len()).all(|index| !self.cholesky.is_left_out(index))
    }

    /// The displacement at a station, less what it is without the links that end there. The network must be regular.
    ///
    /// Dropping links projects the whitened changes off the whitened unit vectors of those links.
    pub fn without(&self, origin: Point, station: usize) -> Result<Point> {
        let links = &self.equations.links;
        let own: Vec<usize> =
            (0..links.len()).filter(|&k| links[k].from == station || links[k].to == station).collect();
        let (reach, changes) = (self.whitened_reach(origin, self.equations.stations[station]), self.whitened_changes());
        let share = |direction: &[f64], amount: f64| -> Point {
            direction.iter().zip(&changes).map(|(&part, &[x, y])| Point::new(x, y) * part).sum::<Point>() * amount
        };
        if own.len() == links.len() {
            return Ok(share(&reach, 1.0));
        }
        host::admit(8.0 * own.len() as f64 * links.len() as f64, "leaving out a station's baselines")?;
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut directions: Vec<Vec<f64>> = Vec::with_capacity(own.len());
        for batch in own.chunks(LANES) {
            let mut columns = vec![[0.0; LANES]; links.len()];
            batch.iter().enumerate().for_each(|(lane, &index)| columns[index][lane] = 1.0);
            self.cholesky.forward_lanes(&mut columns);
            for lane in 0..batch.len() {
                let mut direction: Vec<f64> = columns.iter().map(|column| column[lane]).collect();
                for earlier in &directions {
                    host::checkpoint();
                    let overlap = dot(earlier, &direction);
                    direction.iter_mut().zip(earlier).for_each(|(value, part)| *value -= overlap * part);
                }
                let length = dot(&direction, &direction).sqrt();
                directions.push(direction.into_iter().map(|value| value / length).collect());
            }
        }
        Ok(directions.iter().map(|direction| share(direction, dot(direction, &reach))).sum())
    }
}
