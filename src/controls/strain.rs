//! What the links from sources to targets say when taken together: a mirror, a crossing, a tear or a collapse.
//! Its thresholds are empirical, and held to the generated roads, sketches and blunders of the tests.

use super::Controls;
use super::principal_axes::PrincipalAxes;
use crate::error::{Error, Result, tried};
use crate::geometry::{Affine, Point};
use crate::host;
use crate::index::sort;
use crate::mesh::{Triangle, corners, delaunay};

/// Up to this many controls, triangulating them all takes under a millisecond.
const FEW: usize = 1024;
/// A larger net is triangulated only around this many places, with so many controls at each.
const PLACES: usize = 16;
const PATCH: usize = 64;

/// A triangle's orientation counts if its heights over its longest side, before and after, add up to this
/// share of that side. A thinner one is turned over by any noise or gentle bend. Empirical: generated sketches.
const CLEAR: f64 = 0.1;

/// Two neighbouring controls.
#[derive(Clone, Copy)]
pub struct Strain {
    pub ends: [usize; 2],
    /// How much their shifts differ, over their distance.
    pub ratio: f64,
}

/// The controls, with the trend that their links are held against.
pub struct Links<'a> {
    pub controls: &'a Controls,
    pub trend: Affine,
    /// The targets' units in one of the sources'.
    pub scale: f64,
}

impl<'a> Links<'a> {
    pub fn new(controls: &'a Controls) -> Self {
        let trend = controls.cautious_trend();
        let [x, y] = trend.axes();
        Self { controls, trend, scale: (0.5 * (x.norm_squared() + y.norm_squared())).sqrt() }
    }

    /// How far the target of `b` is from where the trend would put it, if it held at `a`.
    #[inline]
    pub fn disagreement(&self, a: usize, b: usize) -> Point {
        let (Controls { sources, targets, .. }, [x, y]) = (self.controls, self.trend.axes());
        let step = sources[b] - sources[a];
        targets[b] - targets[a] - (x * step.x + y * step.y)
    }

    /// 0 for a repeated source.
    #[inline]
    fn strain_squared(&self, a: usize, b: usize) -> f64 {
        let gap = (self.controls.sources[b] - self.controls.sources[a]).norm_squared() * self.scale * self.scale;
        if gap > 0.0 { self.disagreement(a, b).norm_squared() / gap } else { 0.0 }
    }

    /// In each of up to `parts` stretches of the Hilbert curve, the consecutive controls that disagree most. The worst first.
    pub fn most_strained(&self, parts: usize) -> Vec<Strain> {
        let gaps = self.controls.count() - 1;
        let worst_in = |part: usize| {
            host::checkpoint();
            let stretch = part * gaps / parts..(part + 1) * gaps / parts;
            let (squared, first) = stretch
                .map(|first| (self.strain_squared(first, first + 1), first))
                .max_by(|a, b| a.0.total_cmp(&b.0))?;
            Some(Strain { ends: [first, first + 1], ratio: squared.sqrt() })
        };
        let mut worst: Vec<Strain> = (0..parts).filter_map(worst_in).collect();
        worst.sort_by(|a, b| b.ratio.total_cmp(&a.ratio));
        worst
    }

    /// The Delaunay triangles of the sources. Of a large net, unless `whole`, only those where it is most strained.
    pub fn triangles(&self, whole: bool) -> Result<Vec<Triangle>> {
        let count = self.controls.count();
        if whole || count <= FEW {
            return triangulate(self.controls, 0..count);
        }
        let mut triangles = Vec::new();
        for strain in self.most_strained(FEW).into_iter().take(PLACES) {
            let first = strain.ends[0].saturating_sub(PATCH / 2).min(count - PATCH);
            triangles.extend(triangulate(self.controls, first..first + PATCH)?);
        }
        crate::mesh::sort(&mut triangles);
        triangles.dedup();
        Ok(triangles)
    }

    /// 1 if the triangle's image is clearly upright, −1 if it is clearly turned over, 0 if it has collapsed;
    /// with how clearly.
    #[inline]
    fn orientation(&self, triangle: Triangle) -> Option<(f64, f64)> {
        let ([a, b, c], [d, e, f]) =
            (corners(&self.controls.sources, triangle), corners(&self.controls.targets, triangle));
        let (before, after) = ((b - a).cross(c - a), (e - d).cross(f - d));
        let longest = (b - a).norm_squared().max((c - b).norm_squared()).max((a - c).norm_squared());
        let clarity = (before.abs() + after.abs() / (self.scale * self.scale)) / longest;
        (clarity > CLEAR).then(|| (if after == 0.0 { 0.0 } else { (before * after).signum() }, clarity))
    }

    /// Says which triangles run against the others; where the sources lie along a line, which steps run backwards.
    pub fn crossing(&self, triangles: &[Triangle]) -> Option<String> {
        let words = |count: usize, place: Point| {
            let triangles = if count == 1 { "triangle of the controls is" } else { "triangles of the controls are" };
            format!("crossed links: {count} {triangles} flipped, one at {}", place.rounded())
        };
        let given = &self.controls.given().sources;
        // For turned, collapsed and upright triangles: their number, and the clearest.
        let mut tally = [(0, 0.0, [0; 3]); 3];
        for &triangle in triangles {
            host::checkpoint();
            if let Some((sign, clarity)) = self.orientation(triangle) {
                let (count, most, clearest) = &mut tally[(sign + 1.0) as usize];
                *count += 1;
                if clarity > *most {
                    (*most, *clearest) = (clarity, triangle);
                }
            }
        }
        let [turned, collapsed, upright] = tally;
        let fewer = if turned.0 > upright.0 { upright } else { turned };
        let clearest = if fewer.0 > 0 { fewer.2 } else { collapsed.2 };
        if fewer.0 + collapsed.0 > 0 {
            return Some(words(fewer.0 + collapsed.0, corners(given, clearest).into_iter().sum::<Point>() / 3.0));
        }
        let [x, y] = self.trend.axes();
        let is_backwards = |&[a, b]: &[usize; 2]| {
            let step = self.controls.sources[b] - self.controls.sources[a];
            (x * step.x + y * step.y).dot(self.controls.targets[b] - self.controls.targets[a]) < 0.0
        };
        let mut backwards = (1..self.controls.count()).map(|later| [later - 1, later]).filter(is_backwards);
        let [a, b] = (turned.0 + upright.0 == 0).then(|| backwards.next())??;
        Some(words(1 + backwards.count(), given[a].lerp(given[b], 0.5)))
    }

    /// The sides of the triangles whose strain is beyond `least` and the rounding of the coordinates, the worst first.
    pub fn strained_sides(&self, triangles: &[Triangle], least: f64) -> Vec<Strain> {
        let mut strained = Vec::new();
        let mut test = |a: usize, b: usize| {
            let gap =
                (self.controls.sources[b] - self.controls.sources[a]).norm_squared() * (least * self.scale).powi(2);
            if self.disagreement(a, b).norm_squared() > gap && gap > 0.0 {
                host::checkpoint();
                strained.push(Strain { ends: [a.min(b), a.max(b)], ratio: self.strain_squared(a, b).sqrt() });
            }
        };
        for [a, b, c] in triangles.iter().map(|triangle| triangle.map(|corner| corner as usize)) {
            [(a, b), (b, c), (c, a)].into_iter().for_each(|(from, to)| test(from, to));
        }
        if triangles.is_empty() {
            (1..self.controls.count()).for_each(|later| test(later - 1, later));
        }
        if !strained.is_empty() {
            let resolution = self.controls.resolution();
            strained.retain(|side| self.disagreement(side.ends[0], side.ends[1]).norm() > resolution);
        }
        sort(&mut strained, |a, b| b.ratio.total_cmp(&a.ratio).then(a.ends.cmp(&b.ends)));
        strained.dedup_by_key(|side| side.ends);
        strained
    }
}

/// The similarity that takes the first points nearest to the second.
pub fn similarity(pairs: impl Iterator<Item = (Point, Point)> + Clone, is_mirrored: bool) -> Affine {
    let count = pairs.clone().count() as f64;
    let sums = pairs.clone().fold((Point::ZERO, Point::ZERO), |sum, (from, to)| (sum.0 + from, sum.1 + to));
    let (origin, shift) = (sums.0 / count, sums.1 / count);
    let (mut by_x, mut by_y, mut spread) = (Point::ZERO, Point::ZERO, f64::MIN_POSITIVE);
    for (from, to) in pairs.map(|(from, to)| (from - origin, to - shift)) {
        (by_x, by_y, spread) = (by_x + to * from.x, by_y + to * from.y, spread + from.norm_squared());
    }
    let hand = if is_mirrored { -1.0 } else { 1.0 };
    let by_x = (by_x - by_y.perpendicular() * hand) / spread;
    Affine { carry: 0.0, origin, shift, by_x, by_y: by_x.perpendicular() * hand }
}

/// The RMS miss of that similarity, mirrored or not, as a share of the second points' RMS distance from their centre.
pub fn dissimilarity(pairs: impl Iterator<Item = (Point, Point)> + Clone) -> f64 {
    let [upright, mirrored] = [false, true].map(|is_mirrored| similarity(pairs.clone(), is_mirrored));
    let squares = |map: Affine| pairs.clone().map(|(from, to)| (map.apply(from) - to).norm_squared()).sum::<f64>();
    let whole = squares(Affine { by_x: Point::ZERO, by_y: Point::ZERO, ..upright });
    (squares(upright).min(squares(mirrored)) / whole).max(0.0).sqrt()
}

/// The triangles of some controls, less repeated sources. None if they cannot be triangulated.
fn triangulate(controls: &Controls, members: std::ops::Range<usize>) -> Result<Vec<Triangle>> {
    let mut members: Vec<usize> = members.collect();
    members.dedup_by_key(|member| controls.sources[*member]);
    let local = tried(delaunay(&members.iter().map(|&member| controls.sources[member]).collect::<Vec<_>>()))?;
    Ok(local.into_iter().flatten().map(|triangle| triangle.map(|corner| members[corner as usize] as u32)).collect())
}

impl Controls {
    /// Whether the targets mirror the sources: by their affine trend, or by most of their triangles. One badly
    /// placed control can hide the first, but not the second.
    pub fn is_mirrored(&self) -> bool {
        // A blunder among five controls or more turns over less than this share of their triangles.
        const MOST: f64 = 0.75;
        // In a thinner net the only clear triangles are tiny ones, which noise turns over.
        const THIN: f64 = 1e-3;
        let axes = PrincipalAxes::of(self);
        let by_trend = axes.is_mirrored();
        if by_trend || axes.width() < THIN {
            return by_trend;
        }
        let sample = self.subset(self.sample(PATCH));
        let links = Links::new(&sample);
        let triangles = links.triangles(true).unwrap_or_default();
        let signs: Vec<f64> = triangles.iter().filter_map(|&triangle| Some(links.orientation(triangle)?.0)).collect();
        let turned = signs.iter().filter(|&&sign| sign < 0.0).count();
        turned as f64 > MOST * signs.len() as f64
    }

    /// Whether the affine trend is a mirror, on a net that is too wide for rounding or a survey's noise to make one.
    pub fn may_be_mirrored(&self) -> bool {
        const WIDE: f64 = 0.005;
        let sample = self.subset(self.sample(FEW));
        let moments = PrincipalAxes::of(&sample);
        moments.width() > WIDE && moments.trend().determinant() < 0.0
    }

    /// Refuses targets that mirror the sources, which no similarity can follow.
    pub fn require_unmirrored(&self, method: &str) -> Result<()> {
        if !self.is_mirrored() {
            return Ok(());
        }
        Err(Error::data(format!("the targets mirror the sources, which {method} cannot follow")).with_hint(
            "If the sources are pixels whose rows count downwards, set {\"rows\": \"down\"}; otherwise leave it out, and \
             check for swapped axes (see ST_FlipCoordinates). If the mirror is meant, use affine, tin or tps.",
        ))
    }

    /// Refuses targets at one place, or on one line while the sources span an area.
    pub fn require_uncollapsed(&self) -> Result<()> {
        // Sources this wide for their length are no line, and a map that narrows them this much has lost an axis.
        const WIDE: f64 = 0.02;
        const FLATTENED: f64 = 1e-3;
        const HINT: &str =
            "Check that the targets were filled in, and that both of their axes come from the right column.";
        let given = self.given();
        if self.sources[0] != self.sources[self.count() - 1] && given.target_bounds().extent() == 0.0 {
            return Err(Error::data(format!("all {} control targets lie at {}", self.count(), given.targets[0]))
                .with_hint(HINT));
        }
        let is_flat = |controls: &Self| {
            let reversed = Self::from_pairs(controls.targets.iter().map(|&target| super::Pair::exact(target, target)));
            let width = PrincipalAxes::of(controls).width();
            width > WIDE && PrincipalAxes::of(&reversed).width() < FLATTENED * width
        };
        // Targets that span an area show it in any sample.
        if is_flat(&self.subset(self.sample(PATCH))) && is_flat(self) {
            return Err(Error::data(format!(
                "all {} control targets lie on one line, but their sources do not",
                self.count()
            ))
            .with_hint(HINT));
        }
        Ok(())
    }
}
