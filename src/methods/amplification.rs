//! How much a fit amplifies the errors of its controls, in and around their net.
//!
//! A net can barely determine a method: a road gives no slope across itself, and two rows no curve between
//! them. The residuals and the leave-one-out errors are then small, since they are taken on the net. So the
//! targets are shaken and fitted again, which asks nothing of a method but its `fit`.

use super::{Exactness, Field, Method};
use crate::controls::{Controls, Links, Pair, similarity};
use crate::error::{Result, tried};
use crate::geometry::Point;
use crate::host;
use crate::index::{distinct, extremes, nearest_among};
use crate::options::Options;
use serde_json::Value;
use std::f64::consts::TAU;
use std::rc::Rc;

/// A larger net is represented by this many controls, which every smooth method sums directly. Errors of
/// neighbouring controls are alike, so it is right that the others do not average them out.
const SAMPLE: usize = 64;
/// The figure is exact for up to this many controls, and good to about an eighth beyond.
const SHAKES: usize = 16;
/// The shake, as a share of the targets' extent: small enough to be linear, and far above the solvers' tolerance.
const SHAKE: f64 = 1e-6;
/// "Around" the net is within this share of its length. A map sheet reaches about as far beyond its controls.
const MARGIN: f64 = 0.15;
/// The outline of the net is followed in this many directions.
const DIRECTIONS: usize = 16;

/// Both limits were chosen on generated nets. Well-spread ones stay under them with any method that they have a
/// few controls to spare for, and no awkward one under them threw a point 20 times as far as a control.
const MAX_NOISE: f64 = 30.0;
const MAX_OVERSHOOT: f64 = 10.0;

/// How the controls' coordinates relate to the ground.
#[derive(Clone, Copy)]
pub struct Proportions {
    /// The factors for x and y that give a small step its true shape, in the sources and in the targets.
    pub stretch: [Point; 2],
    pub is_mirrored: bool,
}

#[derive(Clone, Copy)]
pub struct Amplification {
    /// The largest standard deviation of a warped point, if each target had an independent error of 1.
    pub noise: f64,
    /// The furthest that a point strays from the controls' similarity, over the furthest that a control does.
    pub overshoot: f64,
    /// The source at which the fit is weakest, as the method has it.
    pub place: Point,
}

impl Amplification {
    /// The figure that is nearer to its limit, or further beyond it.
    pub fn worst(&self) -> f64 {
        if self.noise / MAX_NOISE > self.overshoot / MAX_OVERSHOOT { self.noise } else { self.overshoot }
    }

    pub fn is_large(&self) -> bool {
        self.noise > MAX_NOISE || self.overshoot > MAX_OVERSHOOT
    }

    /// Of a `field` that came from [`Method::fit_holding`]. `None` if a sample of its controls allows no such fit.
    pub fn measure(
        links: &Links,
        field: &dyn Field,
        (method, options, exactness): (&Method, &Options, Exactness),
        proportions: Proportions,
    ) -> Result<Option<Self>> {
        // These two name controls, which a sample or a shake would change.
        let options =
            field.settled_options(options.clone()).with("robust", Value::Null).with("covariances", Value::Null);
        let refit = |controls: &Rc<Controls>| match field.chosen() {
            // The controls that `auto` is given are upright already.
            Some(chosen) => {
                (chosen.fit)(&super::auto::without_sigmas(controls), &options.clone().with("rows", Value::Null))
            }
            None => method.fit_holding(controls, &options, exactness),
        };
        let stretch = proportions.stretch;
        let controls = links.controls;
        let strained = links.most_strained(1).first().map(|strain| strain.ends);
        let sample = Rc::new(controls.subset(spread_sample(controls, strained)));
        let try_fit = |controls: &Rc<Controls>| tried(host::quietly(|| refit(controls)));
        let own = if sample.count() < controls.count() { try_fit(&sample)? } else { None };
        let still = if sample.count() < controls.count() { own.as_deref() } else { Some(field) };
        let Some(still) = still else { return Ok(None) };
        let mut probes = probes(&sample.sources, strained.map(|ends| controls.sources[ends[0]]), stretch[0]);
        still.leave_out_sky(&mut probes);
        let images = images_of(still, &probes);

        let size = SHAKE * sample.target_bounds().extent().max(sample.targets[0].norm() * SHAKE).max(f64::EPSILON);
        let (shakes, mut variances) = (SHAKES.min(sample.count()), vec![0.0; probes.len()]);
        for shake in 0..shakes {
            // Fourier patterns are orthogonal, so over all shakes neighbours move independently.
            let mut phases = fastrand::Rng::with_seed(0);
            let shaken = |(number, pair): (usize, Pair)| {
                let (sine, cosine) =
                    libm::sincos(TAU * (phases.f64() + (shake * number % shakes) as f64 / shakes as f64));
                Pair { target: pair.target + Point::new(cosine, sine) * size, ..pair }
            };
            let Some(moved) = try_fit(&Rc::new(Controls::from_pairs(sample.pairs().enumerate().map(shaken))))? else {
                continue;
            };
            for ((variance, before), after) in variances.iter_mut().zip(&images).zip(images_of(&*moved, &probes)) {
                *variance += before.zip(after).map_or(0.0, |(before, after)| (after - before).norm_squared());
            }
        }
        let (noise, weakest) = largest(variances.iter().map(|variance| (variance / shakes as f64).sqrt() / size));

        // Finding a point in a large mesh costs more than all the rest. It has the same trend as its sample.
        let images = if field.mesh().is_some() { images } else { images_of(field, &probes) };
        let first = controls.pair(0);
        let local = |p: Point, q: Point| (scaled(p - first.source, stretch[0]), scaled(q - first.target, stretch[1]));
        let trend = similarity(controls.pairs().map(|pair| local(pair.source, pair.target)), proportions.is_mirrored);
        let miss = |(from, to): (Point, Point)| trend.displacement(from).distance(to);
        let own_miss = images_of(still, &sample.sources).into_iter().zip(&sample.targets);
        let own_miss =
            own_miss.map(|(image, &target)| image.map_or(0.0, |image| scaled(image - target, stretch[1]).norm()));
        let (allowed, _) = largest(controls.pairs().map(|pair| miss(local(pair.source, pair.target))).chain(own_miss));
        let stray = |(&probe, image): (&Point, Option<Point>)| image.map_or(0.0, |image| miss(local(probe, image)));
        let (strayed, furthest) = largest(probes.iter().zip(images).map(stray));
        // Controls count as off by at least a tenth of a millimetre in a kilometre.
        let rounding = (0.1 * size).max(1e3 * f64::EPSILON * sample.targets[0].norm());
        let place = |probe: usize| probes.get(probe).copied().unwrap_or(sample.sources[0]);
        let mut measured = Self { noise, overshoot: strayed / allowed.max(rounding), place: place(furthest) };
        if measured.worst() == noise {
            measured.place = place(weakest);
        }
        Ok(Some(measured))
    }
}

/// `None` where the field has no image.
fn images_of(field: &dyn Field, points: &[Point]) -> Vec<Option<Point>> {
    let mut images = points.to_vec();
    if field.at_each(&mut images).is_ok() {
        return images.into_iter().map(Some).collect();
    }
    points.iter().map(|&p| field.at(p).ok()).collect()
}

/// The largest value, which is kept finite, and its position.
fn largest(values: impl Iterator<Item = f64>) -> (f64, usize) {
    let (value, position) = values.zip(0..).fold((0.0, 0), |best, next| if next.0 > best.0 { next } else { best });
    (value.min(f64::MAX), position)
}

fn scaled(p: Point, by: Point) -> Point {
    Point::new(p.x * by.x, p.y * by.y)
}

/// Up to about [`SAMPLE`] controls, in order: an even sample, the outermost ones, and the `strained` pair with its neighbours.
fn spread_sample(controls: &Controls, strained: Option<[usize; 2]>) -> Vec<usize> {
    if controls.count() <= SAMPLE {
        return (0..controls.count()).collect();
    }
    // The few controls beside a road are all that determine the slope across it.
    let [first, last, aside] = extremes(&controls.sources);
    let (start, axis) = (controls.sources[first], controls.sources[last] - controls.sources[first]);
    let side = -axis.cross(controls.sources[aside] - start).signum();
    let (_, opposite) = largest(controls.sources.iter().map(|&source| side * axis.cross(source - start)));
    let mut members = controls.sample(SAMPLE);
    members.extend([first, last, aside, opposite].into_iter().chain(strained.into_iter().flatten()));
    // Its neighbours hold in what it stirs up.
    if let Some([control, _]) = strained {
        let stretch = control.saturating_sub(SAMPLE)..controls.count().min(control + SAMPLE);
        members.extend(nearest_among(&controls.sources, stretch, controls.sources[control], 10));
    }
    distinct(members)
}

/// Points on an outline [`MARGIN`] beyond the net, on smaller copies of it, and around one control.
fn probes(sources: &[Point], focus: Option<Point>, stretch: Point) -> Vec<Point> {
    let points: Vec<Point> = sources.iter().map(|&source| scaled(source - sources[0], stretch)).collect();
    let [first, last, _] = extremes(&points).map(|corner| points[corner]);
    let axis = last - first;
    let direction = |step: usize| {
        let (sine, cosine) = libm::sincos(TAU * step as f64 / DIRECTIONS as f64);
        axis * cosine + axis.perpendicular() * sine
    };
    let outermost = |step: usize| {
        let towards = direction(step);
        points.iter().fold(first, |best, &p| if towards.dot(p) > towards.dot(best) { p } else { best })
            + towards * MARGIN
    };
    let outline: Vec<Point> = (0..DIRECTIONS).map(outermost).collect();
    let centre = outline.iter().copied().sum::<Point>() / DIRECTIONS as f64;
    let mut probes = vec![centre];
    for (step, &corner) in outline.iter().enumerate() {
        for edge in [corner, corner.lerp(outline[(step + 1) % DIRECTIONS], 0.5)] {
            probes.extend([1.0, 0.7, 0.35].map(|share| centre.lerp(edge, share)));
        }
    }
    if let Some(focus) = focus.map(|focus| scaled(focus - sources[0], stretch)) {
        // A stiff method overshoots on the way from a close pair to its neighbours, whatever their distance.
        let ring = |halvings: i32| {
            (0..4).map(move |quarter| direction(quarter * DIRECTIONS / 4) * (MARGIN * 0.25f64.powi(halvings)))
        };
        probes.extend((0..5).flat_map(ring).map(|offset| focus + offset));
    }
    probes.into_iter().map(|p| sources[0] + Point::new(p.x / stretch.x, p.y / stretch.y)).collect()
}
