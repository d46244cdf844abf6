//! The control pairs of a model, in one canonical order.

use crate::codec::{Reader, Writer, ensure};
use crate::error::{Error, Result};
use crate::geometry::{Affine, Bounds, MAX_COORDINATE, Point, all_in_range};
use crate::host;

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
        let key = |(index, pair): (usize, &Pair)| {
            host::checkpoint();
            (bounds.hilbert_key(pair.source), index)
        };
        let mut keyed: Vec<(u64, usize)> = pairs.iter().enumerate().map(key).collect();
        keyed.sort_unstable();
        // The bits come last, to settle 0 against −0.
        let bits =
            |pair: &Pair| [pair.source.x, pair.source.y, pair.target.x, pair.target.y, pair.sigma].map(f64::to_bits);
        for cell in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
            cell.sort_unstable_by(|a, b| {
                host::checkpoint();
                let (a, b) = (&pairs[a.1], &pairs[b.1]);
                a.source.order(&b.source).then(a.target.order(&b.target)).then_with(|| bits(a).cmp(&bits(b)))
            });
        }
        Ok(keyed.into_iter().map(|(_, index)| index).collect())
    }

    /// Takes pairs that are already checked and in order.
    pub fn from_pairs(pairs: impl IntoIterator<Item = Pair>) -> Self {
        let (sources, targets, sigmas) = pairs.into_iter().map(|pair| (pair.source, pair.target, pair.sigma)).collect();
        Self { sources, targets, sigmas }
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

    /// Methods fit `target − carry · source`. Normally it is 1: they fit the displacement, which is
    /// exactly 0 among pins. It is 0 when the targets are in much larger units (metres to degrees),
    /// where adding a displacement to the source would cancel the digits that matter.
    pub fn carry(&self) -> f64 {
        // Up to this ratio, which admits feet to metres, the cancellation costs four bits.
        const SHRINKAGE: f64 = 16.0;
        let target_extent = Bounds::of(self.targets.iter().copied()).extent();
        if target_extent * SHRINKAGE < self.bounds().extent() { 0.0 } else { 1.0 }
    }

    /// The unweighted least-squares affine map; a similarity if the sources are collinear, and a
    /// translation if they are one point.
    pub fn trend(&self) -> Affine {
        let moments = Moments::of(self);
        let [by_x, by_y] = if moments.is_collinear() { moments.similarity() } else { moments.affine() };
        Affine { carry: moments.carry, origin: moments.origin, shift: moments.shift, by_x, by_y }
    }

    /// Whether the sources lie on one line, to within rounding.
    pub fn is_collinear(&self) -> bool {
        Moments::of(self).is_collinear()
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

    /// Refuses targets that mirror the sources, which no similarity can follow.
    pub fn require_unmirrored(&self, method: &str) -> Result<()> {
        if !Moments::of(self).is_mirrored() {
            return Ok(());
        }
        Err(Error::data(format!("the targets mirror the sources, which {method} cannot follow")).with_hint(
            "Check for swapped or flipped axes (see ST_FlipCoordinates). If the mirror is meant, use affine, tin or tps.",
        ))
    }

    pub fn write(&self, out: &mut Writer) {
        out.points(&self.sources);
        out.points(&self.targets);
        let has_sigmas = self.sigmas.iter().any(|&sigma| sigma > 0.0);
        out.list(if has_sigmas { &self.sigmas } else { &[] }, |out, &sigma| out.f64(sigma));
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
        Ok(Self { sources, targets, sigmas })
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

/// Second moments of the sources and their displacements, in the sources' principal axes, where a
/// long thin net loses no digits.
struct Moments {
    carry: f64,
    origin: Point,
    shift: Point,
    /// The unit vector along the net.
    axis: Point,
    /// Sums of squares along and across the net.
    spread: [f64; 2],
    /// Sums of the displacement times the position along and across the net.
    response: [Point; 2],
    /// What rounding alone would put in `spread`.
    noise: f64,
    /// The sum of squares that the affine map leaves.
    misfit: f64,
    count: f64,
}

impl Moments {
    fn of(controls: &Controls) -> Self {
        let (carry, count) = (controls.carry(), controls.count() as f64);
        let first = controls.pair(0);
        let displacement = |pair: &Pair| pair.target - pair.source * carry;
        let origin = first.source + controls.pairs().map(|pair| pair.source - first.source).sum::<Point>() / count;
        let shift = displacement(&first)
            + controls.pairs().map(|pair| displacement(&pair) - displacement(&first)).sum::<Point>() / count;
        let centred = controls.pairs().map(|pair| (pair.source - origin, displacement(&pair) - shift));
        let doubled: Point = centred.clone().map(|(p, _)| Point::new(p.x * p.x - p.y * p.y, 2.0 * p.x * p.y)).sum();
        let (sine, cosine) = libm::sincos(libm::atan2(doubled.y, doubled.x) / 2.0);
        let axis = Point::new(cosine, sine);
        let (mut spread, mut response) = ([0.0; 2], [Point::ZERO; 2]);
        for (p, moved) in centred.clone() {
            for (side, position) in [axis.dot(p), axis.cross(p)].into_iter().enumerate() {
                spread[side] += position * position;
                response[side] += moved * position;
            }
        }
        // A net narrower than 1e-9 of its length, or than a few units in the last place, is a line.
        let rounding = 8.0 * f64::EPSILON * origin.norm();
        let noise = (spread[0] * 1e-18).max(count * rounding * rounding);
        let mut moments = Self { carry, origin, shift, axis, spread, response, noise, misfit: 0.0, count };
        if !moments.is_collinear() {
            let [by_x, by_y] = moments.affine();
            moments.misfit = centred.map(|(p, moved)| (moved - by_x * p.x - by_y * p.y).norm_squared()).sum();
        }
        moments
    }

    fn is_collinear(&self) -> bool {
        self.spread[1] <= self.noise
    }

    /// From gradients along and across the net to gradients in x and y.
    fn in_xy(&self, along: Point, across: Point) -> [Point; 2] {
        [along * self.axis.x - across * self.axis.y, along * self.axis.y + across * self.axis.x]
    }

    fn affine(&self) -> [Point; 2] {
        self.in_xy(self.response[0] / self.spread[0], self.response[1] / self.spread[1])
    }

    fn similarity(&self) -> [Point; 2] {
        let total = self.spread[0] + self.spread[1];
        let along =
            if total > 0.0 { (self.response[0] - self.response[1].perpendicular()) / total } else { Point::ZERO };
        self.in_xy(along, along.perpendicular())
    }

    /// A mirror counts only if the evidence is clear: noise across a thin net can flip the affine map by chance.
    fn is_mirrored(&self) -> bool {
        // The mirror must explain this many times the variance that is left.
        const EVIDENCE: f64 = 25.0;
        // With no redundancy to judge by, the net must be at least a hundredth as wide as it is long.
        const MIN_WIDTH_SQUARED: f64 = 1e-4;
        if self.is_collinear() {
            return false;
        }
        let along = self.response[0] / self.spread[0] + self.axis * self.carry;
        let across = self.response[1] / self.spread[1] + self.axis.perpendicular() * self.carry;
        if along.cross(across) >= 0.0 {
            return false;
        }
        if self.count <= 3.0 {
            return self.spread[1] > MIN_WIDTH_SQUARED * self.spread[0];
        }
        let explained = along.cross(across).powi(2) / along.norm_squared() * self.spread[1];
        explained > EVIDENCE * self.misfit / (2.0 * (self.count - 3.0))
    }
}
