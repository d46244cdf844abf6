//! The control pairs of a model, in one canonical order.

mod principal_axes;
mod strain;

pub use strain::{Links, Strain, dissimilarity, similarity};

use crate::codec::{Reader, Writer, ensure};
use crate::error::{Error, Result};
use crate::geometry::{Affine, Bounds, MAX_COORDINATE, Point, all_in_range};
use crate::index::{hilbert_order, sort};
use principal_axes::PrincipalAxes;
use std::rc::Rc;

/// A model of this many pairs and its text form stay within PostgreSQL's 1 GB values.
pub const MAX_CONTROLS: usize = 5_000_000;

/// Below this, squares and cubes of the distances between controls come near underflow.
const MIN_EXTENT: f64 = 1e-15;

const SIGMAS: std::ops::RangeInclusive<f64> = 0.0..=MAX_COORDINATE;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub source: Point,
    pub target: Point,
    /// Standard deviation per axis; 0 is exact.
    pub sigma: f64,
}

impl Pair {
    pub fn exact(source: Point, target: Point) -> Self {
        Self { source, target, sigma: 0.0 }
    }

    pub fn is_pin(&self) -> bool {
        self.source == self.target
    }

    /// The target less the trend's image of the source.
    pub fn residual(self, trend: &Affine) -> Point {
        self.target - self.source * trend.carry - trend.displacement(self.source)
    }

    pub fn checked(self) -> Result<Self> {
        self.source.checked("control source")?;
        self.target.checked("control target")?;
        if !SIGMAS.contains(&self.sigma) {
            return Err(Error::invalid(format!("sigma {:?} at {} is out of range", self.sigma, self.source))
                .with_hint("Sigma is a finite standard deviation, 0 or more."));
        }
        Ok(self)
    }
}

/// At least one pair, all in range. They are sorted along a Hilbert curve, so the order of the
/// input rows is forgotten, repeated sources are adjacent, and neighbours are close in memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Controls {
    pub sources: Vec<Point>,
    pub targets: Vec<Point>,
    pub sigmas: Vec<f64>,
    /// If these are projected, the pairs as the caller has them, and what their sigmas were multiplied by.
    pub given: Option<(Rc<Self>, f64)>,
}

impl Controls {
    pub const BYTES_PER_PAIR: usize = size_of::<Pair>();

    /// Checks and sorts the pairs. Repeats are kept.
    pub fn new(pairs: &[Pair]) -> Result<Self> {
        Ok(Self::from_pairs(Self::canonical_order(pairs)?.into_iter().map(|index| pairs[index])))
    }

    /// The indexes of `pairs` in the order that [`Self::new`] gives them.
    pub fn canonical_order(pairs: &[Pair]) -> Result<Vec<usize>> {
        check_count(pairs.len())?;
        pairs.iter().try_for_each(|pair| pair.checked().map(drop))?;
        let bounds = Bounds::of(pairs.iter().map(|pair| pair.source));
        if bounds.extent() > 0.0 && bounds.extent() < MIN_EXTENT {
            return Err(Error::data(format!("the control sources span only {:e}", bounds.extent()))
                .with_hint(format!("They must span at least {MIN_EXTENT:e}. Use smaller units.")));
        }
        let mut keyed = hilbert_order(0..pairs.len(), |index| pairs[index].source);
        // The bits come last, to settle 0 against −0.
        let bits =
            |pair: &Pair| [pair.source.x, pair.source.y, pair.target.x, pair.target.y, pair.sigma].map(f64::to_bits);
        for cell in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
            sort(cell, |a, b| {
                let (a, b) = (&pairs[a.1], &pairs[b.1]);
                a.source.order(&b.source).then(a.target.order(&b.target)).then_with(|| bits(a).cmp(&bits(b)))
            });
        }
        Ok(keyed.into_iter().map(|(_, index)| index).collect())
    }

    /// Takes pairs that are already checked and in order.
    pub fn from_pairs(pairs: impl IntoIterator<Item = Pair>) -> Self {
        let (sources, targets, sigmas) = pairs.into_iter().map(|pair| (pair.source, pair.target, pair.sigma)).collect();
        Self { sources, targets, sigmas, given: None }
    }

    /// The same pairs in the caller's coordinates, for messages.
    pub fn given(&self) -> &Self {
        self.given.as_ref().map_or(self, |given| &given.0)
    }

    pub fn count(&self) -> usize {
        self.sources.len()
    }

    pub fn pair(&self, index: usize) -> Pair {
        Pair { source: self.sources[index], target: self.targets[index], sigma: self.sigmas[index] }
    }

    pub fn pairs(&self) -> impl Iterator<Item = Pair> + Clone + '_ {
        (0..self.count()).map(|index| self.pair(index))
    }

    /// The pairs at `indexes`, which must not be empty.
    pub fn subset(&self, indexes: impl IntoIterator<Item = usize>) -> Self {
        Self::from_pairs(indexes.into_iter().map(|index| self.pair(index)))
    }

    pub fn has_sigmas(&self) -> bool {
        self.sigmas.iter().any(|&sigma| sigma > 0.0)
    }

    /// 1/sigma, scaled so that the best pair with a sigma has 1. Beside those, a pair without one
    /// gets `exact_weight`. If no pair has a sigma, all get 1.
    pub fn weights(&self, exact_weight: f64) -> impl Iterator<Item = f64> + '_ {
        let least = self.sigmas.iter().copied().filter(|&sigma| sigma > 0.0).reduce(f64::min);
        // The floor keeps the squares of weights from underflowing.
        let weight = move |sigma: f64, least: f64| if sigma > 0.0 { (least / sigma).max(1e-50) } else { exact_weight };
        self.sigmas.iter().map(move |&sigma| least.map_or(1.0, |least| weight(sigma, least)))
    }

    /// At most `count` indexes, spread like the controls themselves.
    pub fn sample(&self, count: usize) -> Vec<usize> {
        let count = count.min(self.count());
        (0..count).map(|step| step * self.count() / count).collect()
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::of(self.sources.iter().copied())
    }

    pub fn target_bounds(&self) -> Bounds {
        Bounds::of(self.targets.iter().copied())
    }

    /// Methods fit `target − carry · source`. Normally it is 1: they fit the displacement, which is
    /// exactly 0 among pins. It is 0 when the targets are in much larger units (metres to degrees),
    /// where adding a displacement to the source would cancel the digits that matter.
    pub fn carry(&self) -> f64 {
        // Up to this ratio, which admits feet to metres, the cancellation costs four bits.
        const SHRINKAGE: f64 = 16.0;
        if self.target_bounds().extent() * SHRINKAGE < self.bounds().extent() { 0.0 } else { 1.0 }
    }

    /// The mean of `target − carry · source`, as a map without slopes whose origin is the mean source.
    pub fn mean_shift(&self, carry: f64) -> Affine {
        let (first, count) = (self.pair(0), self.count() as f64);
        let moved = |pair: Pair| pair.target - pair.source * carry;
        let origin = first.source + self.pairs().map(|pair| pair.source - first.source).sum::<Point>() / count;
        let shift = moved(first) + self.pairs().map(|pair| moved(pair) - moved(first)).sum::<Point>() / count;
        Affine { carry, origin, shift, by_x: Point::ZERO, by_y: Point::ZERO }
    }

    /// The unweighted least-squares affine map; a similarity if the sources are collinear, and a
    /// translation if they are one point.
    pub fn trend(&self) -> Affine {
        PrincipalAxes::of(self).trend()
    }

    /// A trend that is safe to follow far from the controls.
    pub fn cautious_trend(&self) -> Affine {
        PrincipalAxes::of(self).cautious_trend()
    }

    /// The largest miss that the rounding of the coordinates can explain, in the targets' units: that of
    /// doubles, or that of the decimal place to which all the targets were written.
    pub fn resolution(&self) -> f64 {
        if let Some((given, unit)) = &self.given {
            return given.resolution() * unit;
        }
        // Coarser round numbers are more likely a designed grid than a measurement.
        let bounds = self.target_bounds();
        let coarsest = (1e-4 * bounds.extent()).min(0.01);
        let last_bit = f64::EPSILON * bounds.min.norm().max(bounds.max.norm());
        let is_step = |&step: &f64| {
            let is_multiple = |value: f64| (value - (value / step).round() * step).abs() <= 4.0 * last_bit;
            self.targets.iter().all(|target| is_multiple(target.x) && is_multiple(target.y))
        };
        let steps = (2..16).map(|places| libm::exp10(-f64::from(places)));
        // Both ends of a pair are rounded, in both axes, and so are those that predict it.
        let decimal = steps.filter(|&step| step <= coarsest).find(is_step).map_or(0.0, |step| 2.5 * step);
        decimal.max(1e4 * last_bit)
    }

    /// Whether the sources lie on one line, to within rounding.
    pub fn is_collinear(&self) -> bool {
        PrincipalAxes::of(self).is_collinear()
    }

    /// Refuses fewer than `needed` distinct sources. `method` names what needs them.
    pub fn require(&self, needed: usize, method: &str) -> Result<()> {
        let distinct = self.sources.chunk_by(|a, b| a == b).count();
        if distinct >= needed {
            return Ok(());
        }
        Err(Error::data(format!("{method} needs at least {needed} control points, but has {distinct}"))
            .with_hint("Add control points, or use a simpler method: rubber_sheet needs two, and translation one."))
    }

    /// Refuses sources that do not span an area.
    pub fn require_area(&self, method: &str) -> Result<()> {
        self.require(3, method)?;
        if !self.is_collinear() {
            return Ok(());
        }
        Err(Error::data(format!(
            "{method} needs 3 control points that are not collinear, but all {} lie on one line",
            self.count()
        ))
        .with_hint("Add a control point off the line, or use rubber_sheet or similarity."))
    }

    pub fn write(&self, out: &mut Writer) {
        out.points(&self.sources);
        out.points(&self.targets);
        out.list(if self.has_sigmas() { &self.sigmas } else { &[] }, |out, &sigma| out.f64(sigma));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let (sources, targets) = (input.points()?, input.points()?);
        let (count, mut sigmas) = (sources.len(), input.list(8, Reader::f64)?);
        let counts_agree =
            (1..=MAX_CONTROLS).contains(&count) && targets.len() == count && [0, count].contains(&sigmas.len());
        let is_in_range =
            all_in_range(&sources) && all_in_range(&targets) && sigmas.iter().all(|sigma| SIGMAS.contains(sigma));
        ensure(counts_agree && is_in_range, "its controls are malformed")?;
        if sigmas.is_empty() {
            sigmas = vec![0.0; count];
        }
        Ok(Self { sources, targets, sigmas, given: None })
    }
}

pub fn none_given() -> Error {
    Error::data("no control points to fit")
        .with_hint("Check the query that selects the controls: it gave no row with both a source and a target.")
}

pub fn check_count(count: usize) -> Result<()> {
    if count == 0 {
        return Err(none_given());
    }
    if count > MAX_CONTROLS {
        return Err(Error::limit(format!("more than {MAX_CONTROLS} control points"))
            .with_hint("Thin the controls, or fit each region by itself."));
    }
    Ok(())
}
