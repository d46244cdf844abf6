//! A network: rows among points, and perhaps the elastic map that the points lie in.

use super::{Estimates, Observation, Unknown};
use crate::geometry::Point;
use crate::host;
use crate::linalg::ordering::Graph;
use crate::statistics::median;

/// An exact row weighs this many times a spring of one metre. That leaves the springs ten digits.
const EXACT_OVER_MAP: f64 = 1e6;
/// And this many times the best measured row, which puts redundancies right to a ten-thousandth.
const EXACT_OVER_MEASURED: f64 = 1e4;
/// But never so many times the map that it has fewer than four digits.
const MOST_OVER_MAP: f64 = 1e10;
/// In metres. A shorter spring would be stiffer than an exact row, for no gain.
const SHORTEST_SPRING: f64 = 1e-7;

/// Noise loosens a spring by no more than this share of its length, so that close points do not pass each other.
const NOISE_STRAIN: f64 = 0.1;
/// In a triangulation, the other paths between neighbours are twice as stiff as their own spring (Foster's theorem).
pub const PATHS: f64 = 3.0;
/// Half of all normal errors are within this many sigmas.
pub(super) const MEDIAN_DEVIATE: f64 = 0.6745;

/// Forces on the points around a triangle that the estimates turn over, in the directions that make it worse.
pub type FoldTest<'a> = &'a dyn Fn(&Estimates, usize) -> Option<[(usize, Point); 3]>;

pub struct ElasticMap<'a> {
    /// The springs between points. Each holds the corrections of its ends alike.
    pub links: Graph,
    /// A spring's variance on each axis is this times its length.
    pub variance_per_length: f64,
    /// The root mean square error of each point before the adjustment.
    pub errors: Vec<f64>,
    /// Whether those errors are known, or only assumed.
    pub are_errors_known: bool,
    /// Asked about each point. Only one corner of a triangle answers for it.
    pub fold: FoldTest<'a>,
}

/// What is known of a row before the adjustment.
pub(super) struct RowScale {
    /// The least movement of its points that changes it by 1.
    pub lever: f64,
    /// Of the row times its lever.
    pub weight: f64,
    /// Its shortest leg.
    pub leg: f64,
    /// Its misclosure times its lever.
    pub gap: f64,
}

pub struct Network<'a> {
    /// The points, and then the zeros of the sets of directions.
    pub(super) unknowns: &'a [Unknown],
    /// The station of each zero.
    stations: Vec<usize>,
    pub(super) rows: &'a [Observation],
    pub(super) map: Option<ElasticMap<'a>>,
    /// In the units of the coordinates.
    pub(super) metre: f64,
    pub(super) scales: Vec<RowScale>,
    /// The variance that the noise of its two ends adds to a spring.
    nugget: f64,
}

impl<'a> Network<'a> {
    /// The first `points` of the unknowns are points.
    pub fn new(
        unknowns: &'a [Unknown],
        points: usize,
        rows: &'a [Observation],
        map: Option<ElasticMap<'a>>,
        metre: f64,
    ) -> Self {
        let (at, mut stations) = (Estimates::new(unknowns), vec![0; unknowns.len() - points]);
        let scale = |row: &Observation| {
            host::checkpoint();
            let mut gradients = [Point::ZERO; 5];
            let misclosure = row.misclosure(&at, |unknown, direction, factor| {
                match row.points().iter().position(|&point| point as usize == unknown) {
                    Some(place) => gradients[place] += direction * factor,
                    None => stations[unknown - points] = row.points()[0] as usize,
                }
            });
            let lever = 1.0 / gradients.iter().map(|gradient| gradient.norm_squared()).sum::<f64>().sqrt();
            let lever = if lever.is_normal() { lever } else { metre };
            let leg = row.legs().map(|(from, to, _)| at.vector(from, to).norm()).fold(f64::MAX, f64::min);
            RowScale { lever, weight: 1.0 / (row.variance * lever * lever), leg, gap: (misclosure * lever).abs() }
        };
        let mut scales: Vec<RowScale> = rows.iter().map(scale).collect();
        let best = scales.iter().map(|scale| scale.weight).filter(|weight| weight.is_finite()).fold(0.0, f64::max);
        let exact = match map.as_ref().map(|map| 1.0 / (map.variance_per_length * metre)) {
            Some(spring) => (EXACT_OVER_MEASURED * best).max(EXACT_OVER_MAP * spring).min(MOST_OVER_MAP * spring),
            None if best > 0.0 => EXACT_OVER_MEASURED * best,
            // Any weight will do. This one gives the points a variance of next to nothing.
            None => 1e18 / (metre * metre),
        };
        scales.iter_mut().for_each(|scale| scale.weight = scale.weight.min(exact));
        Self { unknowns, stations, rows, map, metre, nugget: 2.0 * PATHS * noise(rows, &scales).powi(2), scales }
    }

    pub(super) fn is_point(&self, unknown: usize) -> bool {
        unknown < self.unknowns.len() - self.stations.len()
    }

    /// A point itself, or the station of a zero.
    pub(super) fn point_of(&self, unknown: usize) -> usize {
        unknown.checked_sub(self.unknowns.len() - self.stations.len()).map_or(unknown, |zero| self.stations[zero])
    }

    pub(super) fn place(&self, unknown: usize) -> Point {
        self.unknowns[self.point_of(unknown)].value
    }

    pub(super) fn is_fixed(&self, unknown: usize) -> bool {
        self.unknowns[unknown].variance == 0.0
    }

    /// With which an unknown that is not fixed is held to its start.
    pub(super) fn prior_weight(&self, unknown: usize) -> f64 {
        if self.unknowns[unknown].is_free { 0.0 } else { 1.0 / self.unknowns[unknown].variance }
    }

    /// The other end and the weight of each.
    pub(super) fn springs(&self, unknown: usize) -> impl Iterator<Item = (usize, f64)> {
        let map = self.map.as_ref().filter(|_| self.is_point(unknown));
        let (links, rate) = map.map_or((&[][..], 1.0), |map| (map.links.neighbours(unknown), map.variance_per_length));
        links.iter().map(move |&other| {
            let length = self.unknowns[unknown].value.distance(self.unknowns[other as usize].value);
            let nugget = self.nugget.min((NOISE_STRAIN * length).powi(2));
            (other as usize, 1.0 / (rate * length.max(SHORTEST_SPRING * self.metre) + nugget))
        })
    }
}

/// The error that each vertex has by itself. A warp hardly opens a figure with short legs, so their gaps show it.
fn noise(rows: &[Observation], scales: &[RowScale]) -> f64 {
    const ENOUGH: usize = 20;
    let shapes = || rows.iter().zip(scales).filter(|row| row.0.is_shape()).map(|row| row.1);
    let short = median(shapes().map(|scale| scale.leg));
    let gaps = shapes().filter(|scale| scale.leg <= short).map(|scale| scale.gap);
    Some(median(gaps) / MEDIAN_DEVIATE).filter(|noise| noise.is_finite() && shapes().count() >= ENOUGH).unwrap_or(0.0)
}
