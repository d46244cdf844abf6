//! Kriging from GNSS baselines, which observe differences of the displacement and not its level.

mod equations;
mod stations;

pub use stations::read_baselines;

use super::accuracy::Accuracy;
use super::estimation::{Estimate, VariogramSearch, mean_square};
use super::frame::Frame;
use super::request::{Request, quadratic_needs_sigma};
use super::surface::{Quality, Surface};
use super::variogram::Variogram;
use crate::controls::{Controls, Pair};
use crate::error::{Error, Result};
use crate::geometry::{Affine, MAX_COORDINATE, Point};
use crate::methods::Field;
use crate::options::Options;
use crate::radial::dense::LeftOut;
use crate::statistics::median;
use equations::{BaselineNet, Vector};
use once_cell::unsync::OnceCell;
use serde::Deserialize;
use stations::Baselines;
use std::collections::HashMap;
use std::rc::Rc;

pub const BASELINE_OPTIONS: &[&str] =
    &["origin", "variogram", "sill", "range", "nugget", "scale", "exponent", "relative_accuracy", "trend"];

/// The solve is dense: this many take 400 MB and some ten seconds.
pub const MAX_BASELINES: usize = 10_000;

/// A trial of a variogram on this many takes milliseconds.
const MAX_TRIED: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Baseline {
    pub from: Point,
    pub to: Point,
    /// The measured step from one point to the other.
    pub vector: Point,
    /// Its standard deviation per axis; 0 is exact.
    pub sigma: f64,
}

impl Baseline {
    pub fn checked(self) -> Result<Self> {
        let Self { from, to, vector, sigma } = self;
        from.checked("baseline start")?;
        to.checked("baseline end")?;
        vector.checked("baseline vector")?;
        if from == to {
            return Err(Error::data(format!("a baseline starts and ends at {from}")));
        }
        if !(0.0..=MAX_COORDINATE).contains(&sigma) {
            return Err(Error::invalid(format!("sigma {sigma:?} of the baseline from {from} to {to} is out of range"))
                .with_hint("Sigma is a finite standard deviation, 0 or more."));
        }
        Ok(self)
    }
}

/// The field, and as its controls the origin, pinned, and each station with its image and a sigma above 0.
pub fn fit_baselines(baselines: &[Baseline], options: &Options) -> Result<(Rc<Controls>, Box<dyn Field>)> {
    let request = Request::read(options)?;
    options.choice("trend", &[("translation", ())])?;
    let origin = origin(options)?;
    let (mut controls, links, held) = arrange(baselines, origin)?;
    if request.is_quadratic() && request.nugget == 0.0 && links.iter().all(|link| link.sigma == 0.0) {
        return Err(quadratic_needs_sigma());
    }

    let (stations, bounds) = (&controls.sources, controls.bounds());
    let frame = Frame::around(bounds);
    let accuracy = Accuracy::new(bounds, &links.iter().map(|link| link.change).collect::<Vec<_>>());
    let solve = |variogram: Variogram, estimate: Estimate| {
        const REMEDY: &str = "Baselines that repeat or form a loop must agree unless they have a sigma. Give each a \
                              realistic sigma; with the gaussian variogram, set a nugget or shorten the range.";
        let (solution, residuals) = BaselineNet::new(&frame, &variogram, stations, &links)?.solve(frame.local(origin));
        let place = |index: usize| {
            format!("the baseline from {} to {}", stations[links[index].from], stations[links[index].to])
        };
        let residual = accuracy.verify(&residuals, place, REMEDY)?;
        let quality = Quality { is_iterative: false, tolerance: accuracy.tolerance, residual };
        let identity = Affine { carry: 1.0, origin, shift: Point::ZERO, by_x: Point::ZERO, by_y: Point::ZERO };
        Ok((
            variogram,
            estimate,
            Surface::new(frame, &variogram, &frame.centres(stations), identity, solution, quality)?,
        ))
    };
    let (variogram, estimate, surface) = if request.is_complete() {
        solve(request.variogram(), Estimate::Given)?
    } else {
        estimate(&request, &controls, &links, accuracy, solve)?
    };

    let mut sigmas = vec![MAX_COORDINATE; controls.count()];
    for link in &links {
        for station in [link.from, link.to] {
            sigmas[station] = sigmas[station].min(link.sigma.max(accuracy.tolerance));
        }
    }
    sigmas[held] = 0.0;
    controls.sigmas = sigmas;
    surface.at_each(&mut controls.targets);
    controls.targets[held] = origin;
    controls.targets.iter().try_for_each(|target| target.checked("the adjusted station").map(drop))?;
    let controls = Rc::new(controls);
    let network = OnceCell::new();
    Ok((Rc::clone(&controls), Box::new(Baselines { controls, links, held, variogram, estimate, surface, network })))
}

fn origin(options: &Options) -> Result<Point> {
    let parse = |value| <[f64; 2]>::deserialize(value).ok().map(|[x, y]| Point::new(x, y) + Point::ZERO);
    let missing = || {
        Error::invalid("baselines need the option \"origin\"")
            .with_hint("They fix no position by themselves. Name the point that stays, as in {\"origin\": [x, y]}.")
    };
    options.read("origin", "[x, y]", parse)?.ok_or_else(missing)?.checked("the origin")
}

/// The stations and the origin as pins, the links between them in one canonical order, and the origin's index.
fn arrange(baselines: &[Baseline], origin: Point) -> Result<(Controls, Vec<Vector>, usize)> {
    if baselines.is_empty() {
        return Err(Error::data("no baselines to fit").with_hint("Check the query that selects the baselines."));
    }
    if baselines.len() > MAX_BASELINES {
        return Err(Error::limit(format!("{} baselines are more than the {MAX_BASELINES} allowed", baselines.len()))
            .with_hint("Adjust the network first, and pass its stations to warp.fit as control points."));
    }
    baselines.iter().try_for_each(|baseline| baseline.checked().map(drop))?;
    // Adding 0 turns −0 into 0.
    let ends = baselines.iter().flat_map(|baseline| [baseline.from, baseline.to]);
    let mut pins: Vec<Pair> = ends.chain([origin]).map(|p| Pair::exact(p + Point::ZERO, p + Point::ZERO)).collect();
    pins.sort_unstable_by(|a, b| a.source.order(&b.source));
    pins.dedup();
    let controls = Controls::new(&pins)?;
    let indexes: HashMap<_, _> = controls.sources.iter().map(|source| source.key()).zip(0..).collect();
    let link = |baseline: &Baseline| Vector {
        from: indexes[&baseline.from.key()],
        to: indexes[&baseline.to.key()],
        change: baseline.vector - (baseline.to - baseline.from) + Point::ZERO,
        sigma: baseline.sigma + 0.0,
    };
    let mut links: Vec<Vector> = baselines.iter().map(link).collect();
    // The precise ones go first, so that rounding cannot make them look like repeats of vague ones.
    links.sort_unstable_by_key(|link| (link.sigma.to_bits(), link.from, link.to, link.change.key()));
    Ok((controls, links, indexes[&origin.key()]))
}

/// What `solve` makes of the variogram that suits `request` and predicts the links best.
fn estimate<T>(
    request: &Request,
    controls: &Controls,
    links: &[Vector],
    accuracy: Accuracy,
    solve: impl FnMut(Variogram, Estimate) -> Result<T>,
) -> Result<T> {
    let count = links.len().min(MAX_TRIED);
    let mut tried: Vec<Vector> = (0..count).map(|step| links[step * links.len() / count]).collect();
    let mut stations = Vec::new();
    let mut indexes = HashMap::new();
    for end in tried.iter_mut().flat_map(|link| [&mut link.from, &mut link.to]) {
        *end = *indexes.entry(*end).or_insert_with(|| {
            stations.push(controls.sources[*end]);
            stations.len() - 1
        });
    }
    let frame = Frame::around(controls.bounds());
    let trial = |variogram: &Variogram| {
        let amplitude = variogram.amplitude(&frame);
        let network = BaselineNet::new(&frame, variogram, &stations, &tried)?;
        let misses: Vec<LeftOut> =
            network.innovations().map(|step| LeftOut { variance: step.variance * amplitude, ..step }).collect();
        Ok(Some(misses).filter(|misses| mean_square(misses).is_finite()))
    };
    let noise = median(links.iter().map(|link| link.sigma * link.sigma + request.nugget).filter(|&noise| noise > 0.0));
    let search = VariogramSearch {
        request,
        trial: &trial,
        spacing: median(tried.iter().map(|link| stations[link.from].distance(stations[link.to]))),
        extent: controls.bounds().extent(),
        evidence: if accuracy.signal > accuracy.unremarkable() { count.min(stations.len() - 1) } else { 0 },
        noisy_start: (noise > 0.0)
            .then(|| median(links.iter().map(|link| link.change.norm_squared() / 4.0)).max(noise)),
    };
    search.best(Estimate::Whole(count), solve)
}
