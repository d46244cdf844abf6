//! `warp.adjust`: a model with a local correction under which conditions and measurements hold.
//!
//! The unknowns are the corrections of the points that the rows name, in a plane of true proportions around the base's
//! images. `docs/internals/adjustment.md` has the reasoning.

mod map_sigma;
mod observations;
mod report;
mod rows;

pub use rows::ConditionRows;

use super::checks::Record;
use super::correction::{Correction, NodeRole};
use super::pin::canonical;
use super::{Amended, Model};
use crate::adjustment::{self, ElasticMap, Estimates, Failure, Measure, Network, Observation, PATHS, Unknown};
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Ground, Point};
use crate::host::{self, Budget};
use crate::index::PointIndex;
use crate::linalg::ordering::Graph;
use crate::mesh::Triangle;
use crate::options::Options;
use map_sigma::BASE_LENGTH;
use std::collections::HashMap;

/// A row as given, sorted and linearised, with its verdict.
const BYTES_PER_ROW: usize = 480;
/// Each mention of a point in a row.
const BYTES_PER_MENTION: usize = 40;
/// A node of the correction, its unknown, its springs and its triangles.
const BYTES_PER_NODE: usize = 380;

/// In metres. A correction dies away over about this distance, and is 0 a few times further out.
const FADE: f64 = 100.0;
/// In metres. The errors of drawing a house say nothing of the next one, so squaring it moves little else. Empirical: on
/// a real village, any value from 1 to 10 does as well.
const NOISE_FADE: f64 = 10.0;
/// In metres: `map_sigma` where the controls do not show it, that of a good graphical cadastre, and its least estimate.
const MAP_SIGMA: [f64; 2] = [0.1, 0.01];
/// No place keeps less than this share of its area, which leaves room for what the probes miss.
const LEAST_AREA: f64 = 0.1;
/// A control that the base misses by this many sigmas is a blunder, and is not heard again.
const BLUNDER: f64 = 5.0;

pub struct AdjustOptions {
    is_elastic: bool,
    is_robust: bool,
    map_sigma: Option<f64>,
}

impl AdjustOptions {
    pub fn new(options: &Options) -> Result<Self> {
        options.allow("warp.adjust", &["elastic", "map_sigma", "robust"])?;
        let is_sigma = |sigma: f64| (1e-15..=1e15).contains(&sigma);
        Ok(Self {
            is_elastic: options.get("elastic").is_none() || options.flag("elastic")?,
            is_robust: options.flag("robust")?,
            map_sigma: options.number("map_sigma", "a number from 1e-15 to 1e15", is_sigma)?,
        })
    }
}

/// The base, and the plane that its images are adjusted in.
struct Stage<'a> {
    base: &'a Model,
    plane: Ground,
    /// In the units of the plane.
    metre: f64,
    /// The units of the plane in one of the targets, which for degrees is one of latitude, and in one of the sources.
    target_unit: f64,
    source_unit: f64,
    is_elastic: bool,
    /// Of the base, on each axis.
    variance_per_length: f64,
    are_errors_known: bool,
}

impl Model {
    /// `metre` is in the units of the targets. Longitudes and latitudes are adjusted in metres.
    pub fn adjust(self, rows: &ConditionRows, options: &AdjustOptions, metre: f64) -> Result<Self> {
        self.check_room_for_layer()?;
        self.check_srid(rows.srid.ok_or_else(no_rows)?)?;
        if rows.skipped > 0 {
            host::notice(&format!("skipped {} of the rows, whose points are NULL or empty", rows.skipped));
        }
        let mut budget = Budget::new("this adjustment");
        budget.add(rows.counts()[0], BYTES_PER_ROW)?;
        budget.add(rows.counts()[1], BYTES_PER_MENTION)?;
        let (mut checks, sets, points) = rows.sorted();
        let named = canonical(points.iter().map(|&p| self.unwrapped(p)).collect());
        budget.add(named.len(), BYTES_PER_NODE)?;
        let stage = Stage::new(&self, &named, options, metre)?;
        let (mut correction, free) = stage.correction(named)?;
        budget.add(correction.nodes.len() - free, BYTES_PER_NODE)?;
        let mut unknowns = stage.unknowns(&mut correction, free)?;

        let numbers: HashMap<_, _> = correction.nodes[..free].iter().map(|p| p.key()).zip(0..).collect();
        let nodes: Vec<usize> =
            points.iter().inspect(|_| host::checkpoint()).map(|&p| numbers[&self.unwrapped(p).key()]).collect();
        let fixed =
            checks.iter().filter(|check| check.measure.is_none()).flat_map(|check| &nodes[check.points.clone()]);
        fixed.for_each(|&node| unknowns[node].variance = 0.0);
        let (mut observed, mut units) =
            observations::observations((&checks, &sets, &nodes), &mut unknowns, &stage.plane);
        let sources = observations::on_the_ground(&self, &correction.nodes[..free])?;
        let restores = observations::restores(&sources, &observed);
        observations::carry_over(&self, &sources, &unknowns, &mut observed, &mut units);
        stage.observe_controls(&numbers, &mut unknowns, &mut observed)?;
        drop((numbers, nodes, sets, sources));

        let count = correction.nodes.len();
        let corners_of =
            || (0..).zip(&correction.triangles).flat_map(|(number, own)| own.map(|at| [at, count as u32 + number]));
        let around = Graph::new(count + correction.triangles.len(), corners_of, &mut budget)?;
        let fold = |at: &Estimates, node: usize| {
            let triangles = if node < count { around.neighbours(node) } else { &[] };
            triangles
                .iter()
                .find_map(|&own| stage.fold(&correction, correction.triangles[own as usize - count], at, node))
        };
        let map = stage
            .is_elastic
            .then(|| stage.map(&correction, &mut unknowns[..free], restores, &fold, &mut budget))
            .transpose()?;
        let network = Network::new(&unknowns, count, &observed, map, stage.metre);
        let adjusted =
            adjustment::adjust(&network, options.is_robust, &mut budget)?.map_err(|failure| match failure {
                Failure::Undetermined(node) => {
                    Error::data(format!("nothing determines the point {}", correction.nodes[node]))
                        .with_hint("Add rows that tie it to the controls, or leave the option \"elastic\" on.")
                }
                Failure::Diverges(node) => {
                    Error::data(format!("the adjustment does not converge at {}", correction.nodes[node]))
                        .with_hint("Look for a blunder among that point's rows, or start it nearer to its place.")
                }
            })?;

        let measured = checks.iter_mut().filter(|check| check.measure.is_some());
        for (check, (verdict, unit)) in measured.zip(adjusted.verdicts.iter().zip(units)) {
            check.verdict = adjustment::Verdict { residual: verdict.residual / unit, ..*verdict };
        }
        let shifts: Vec<Point> = (0..free).map(|node| stage.shift(&correction, &adjusted.at, node)).collect();
        let variances = (0..count).map(|node| stage.variance(node < free, adjusted.variances[node])).collect();
        let report = report::report(&stage, &checks, (&observed, &adjusted.verdicts), &adjusted.at, free);
        drop(network);
        for (node, shift) in shifts.into_iter().enumerate().filter(|shift| shift.1 != Point::ZERO) {
            (correction.shifts[node], correction.roles[node]) = (shift.checked("correction")?, NodeRole::Placed);
            correction.images[node] = (correction.images[node] + shift).checked("adjusted point")?;
        }
        report::warn(&checks, &points, options.is_robust);
        if let Some(place) = correction.first_fold(&self) {
            host::warning(&format!("the adjustment folds the map beside {place}; see warp.folds"));
        }
        let variance_per_length = 2.0 * stage.variance_per_length * stage.source_unit / stage.target_unit.powi(2);
        let record = Record { checks, points, variances, variance_per_length, report, controls: Default::default() };
        Ok(Self::from_amended(Amended { base: self, correction, record: Some(record) }))
    }
}

pub fn no_rows() -> Error {
    Error::data("no rows to adjust").with_hint("Check the query that selects them: it gave none that has points.")
}

impl<'a> Stage<'a> {
    fn new(base: &'a Model, named: &[Point], options: &AdjustOptions, metre: f64) -> Result<Self> {
        let (system, centre) = (base.systems()[1], Bounds::of(named.iter().copied()).centre());
        let middle = base.trend().apply(centre);
        let plane = Ground::new(system, [middle].into_iter());
        let metre = if system.is_some() { 1.0 } else { metre };
        let target_unit = system.map_or(1.0, |system| system.metres(middle.y)[1]);
        let north = base.trend().axes()[1];
        let east_unit = system.map_or(1.0, |system| system.metres(middle.y)[0]);
        let source_unit =
            Some(Point::new(north.x * east_unit, north.y * target_unit).norm()).filter(|unit| unit.is_normal());
        let rate = |sigma: f64| sigma * sigma / (BASE_LENGTH * metre);
        let [assumed, least] = MAP_SIGMA.map(|sigma| rate(sigma * metre));
        let known = match options.map_sigma {
            Some(sigma) => Some(rate(sigma)),
            None => map_sigma::variance_per_length(base, &plane)?.map(|rate| rate.max(least)),
        };
        let (variance_per_length, are_errors_known) = (known.unwrap_or(assumed), known.is_some());
        let (source_unit, is_elastic) = (source_unit.unwrap_or(1.0), options.is_elastic);
        Ok(Self { base, plane, metre, target_unit, source_unit, is_elastic, variance_per_length, are_errors_known })
    }

    /// A correction of 0, and how many of its first nodes may move: the named points, and the controls among them
    /// that are observations.
    fn correction(&self, mut points: Vec<Point>) -> Result<(Correction, usize)> {
        let (base, fade) = (self.base, FADE * self.metre / self.source_unit);
        let index = PointIndex::new(&points);
        if self.is_elastic {
            let observed = base.pairs().enumerate().filter(|(control, pair)| pair.sigma > 0.0 && !base.holds(*control));
            let near = observed.inspect(|_| host::checkpoint()).map(|control| control.1.source);
            let near: Vec<Point> =
                near.filter(|&p| index.nearest_within(p, fade).is_some() && base.at_unwrapped(p).is_ok()).collect();
            if !near.is_empty() {
                points = canonical([points, near].concat());
            }
        }
        // A network's corrections are of any size, so they fade over the distance between its points.
        let spacing = Bounds::of(points.iter().copied()).extent() / (points.len() as f64).sqrt();
        let (count, fade) = (points.len(), if self.is_elastic { fade } else { fade.max(spacing) });
        let staying = base
            .pairs()
            .filter(|pair| pair.is_pin() && base.at_unwrapped(pair.source).is_ok_and(|at| at == pair.target));
        let anchors = base.held_points().chain(staying.map(|pair| pair.source));
        Ok((Correction::around(base, points, |_| true, anchors, fade)?, count))
    }

    /// One for each node, at the base's image, which is also left in `images`.
    fn unknowns(&self, correction: &mut Correction, free: usize) -> Result<Vec<Unknown>> {
        let Correction { nodes, images, depths, .. } = correction;
        images[..free].copy_from_slice(&nodes[..free]);
        self.base.warp_unwrapped(&mut images[..free])?;
        let unknown = |node: usize| {
            host::checkpoint();
            let is_free = node < free && !self.base.is_held(nodes[node]) && depths.get(node) != Some(&0.0);
            // The fringe may lie where the base gives no image. It only needs a place for the lengths of its springs.
            let guess = || self.base.at_unwrapped(nodes[node]).unwrap_or_else(|_| self.base.trend().apply(nodes[node]));
            let value = self.plane.forward(if node < free { images[node] } else { guess() })?;
            Ok(Unknown { value, variance: f64::from(u8::from(is_free)), is_free })
        };
        (0..nodes.len()).map(unknown).collect()
    }

    /// Adds the controls that the base does not hold: as observations if they have a sigma, and otherwise as fixed
    /// points, unless the map is there to say better.
    fn observe_controls(
        &self,
        numbers: &HashMap<(u64, u64), usize>,
        unknowns: &mut [Unknown],
        observed: &mut Vec<Observation>,
    ) -> Result<()> {
        for pair in self.base.pairs().inspect(|_| host::checkpoint()) {
            let Some(&node) = numbers.get(&pair.source.key()).filter(|&&node| unknowns[node].variance > 0.0) else {
                continue;
            };
            let (target, variance) = (self.plane.forward(pair.target)?, (pair.sigma * self.target_unit).powi(2));
            let miss = (target - unknowns[node].value).norm_squared();
            let expected = variance + self.variance_per_length * BASE_LENGTH * self.metre;
            if variance == 0.0 && miss == 0.0 {
                unknowns[node].variance = 0.0;
            } else if !self.is_elastic || (variance > 0.0 && miss <= BLUNDER * BLUNDER * expected) {
                let axes = [(Measure::Easting, target.x), (Measure::Northing, target.y)];
                observed.extend(axes.map(|(axis, value)| Observation::new(axis, &[node], value, variance)));
            }
        }
        Ok(())
    }

    /// It also ties each of the unknowns to its start, which makes the correction fade.
    fn map<'f>(
        &self,
        correction: &Correction,
        unknowns: &mut [Unknown],
        restores: bool,
        fold: adjustment::FoldTest<'f>,
        budget: &mut Budget,
    ) -> Result<ElasticMap<'f>> {
        let sides = || correction.triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
        let (links, rate) = (Graph::new(correction.nodes.len(), sides, budget)?, PATHS * self.variance_per_length);
        let (sources, fade) = (self.base.ends().0, if restores { NOISE_FADE } else { FADE } * self.metre);
        let (controls, mut errors) = (PointIndex::new(sources), Vec::with_capacity(unknowns.len()));
        for (node, unknown) in unknowns.iter_mut().enumerate() {
            host::checkpoint();
            let distance = |other: Point| correction.nodes[node].distance(other) * self.source_unit;
            let nearest = controls.nearest(correction.nodes[node]).map_or(0.0, |control| distance(sources[control]));
            // Even beside a control, a figure has to undo the errors of its whole length.
            errors.push((2.0 * self.variance_per_length * nearest.max(BASE_LENGTH * self.metre)).sqrt());
            // A node stands for the area of its spacing squared, in a sheet whose springs weigh one over that spacing.
            let others = links.neighbours(node);
            let lengths = others.iter().map(|&other| distance(correction.nodes[other as usize]).min(fade));
            let spacing = lengths.sum::<f64>() / others.len() as f64;
            // The boundary of a confined base is one more spring.
            let boundary = correction.depths.get(node).map_or(0.0, |depth| 1.0 / (depth * self.source_unit));
            if unknown.variance > 0.0 {
                (unknown.variance, unknown.is_free) = (rate / (spacing / (fade * fade) + boundary), false);
            }
        }
        Ok(ElasticMap { links, variance_per_length: rate, errors, are_errors_known: self.are_errors_known, fold })
    }

    /// A node's correction in the targets' own coordinates.
    fn shift(&self, correction: &Correction, at: &Estimates, node: usize) -> Point {
        let (moved, image) = (at.correction(node), correction.images[node]);
        if self.base.systems()[1].is_none() || moved == Point::ZERO {
            moved
        } else {
            self.plane.back(at.value(node), image) - image
        }
    }

    /// If the estimates all but fold a triangle, and `node` is the corner that strays most: how each corner strays.
    fn fold(
        &self,
        correction: &Correction,
        triangle: Triangle,
        at: &Estimates,
        node: usize,
    ) -> Option<[(usize, Point); 3]> {
        let nodes = triangle.map(|corner| corner as usize);
        // Beside the boundary of a confined base, a shift is a strain even if all three corners have it.
        let share = if correction.depths.is_empty() { 3.0 } else { 4.0 };
        let mean = nodes.iter().map(|&corner| at.correction(corner)).sum::<Point>() / share;
        let strays = nodes.map(|corner| (corner, at.correction(corner) - mean));
        let movers = strays.iter().filter(|stray| at.correction(stray.0) != Point::ZERO);
        let &(_, most) =
            movers.max_by(|a, b| a.1.norm_squared().total_cmp(&b.1.norm_squared())).filter(|most| most.0 == node)?;
        let shifts = nodes.map(|corner| self.shift(correction, at, corner));
        let is_folded = correction.is_steep(self.base, triangle, shifts)
            && correction.least_area(self.base, triangle, shifts) < LEAST_AREA;
        is_folded.then(|| strays.map(|(corner, stray)| (corner, stray / most.norm())))
    }

    /// As [`Record::variances`] has it. The adjustment keeps the share `kept` of the base's error, as a Kalman filter does.
    fn variance(&self, is_named: bool, [before, after]: [f64; 2]) -> Point {
        let kept =
            if before > 0.0 { (after / before).min(1.0) } else { f64::from(u8::from(self.is_elastic || !is_named)) };
        let own = after * (1.0 - kept) / self.target_unit.powi(2);
        Point::new(if own.is_finite() { own.max(0.0) } else { f64::MAX }, kept * kept)
    }
}
