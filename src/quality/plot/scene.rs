//! What a plot shows, in the model's source coordinates.

use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::arc::Arc;
use crate::geometry::{Affine, Bounds, Geometry, Kind, Point, Vertex};
use crate::host;
use crate::methods::global::{Formula, Global};
use crate::model::Model;
use crate::quality::suspects;
use crate::statistics::{figure, median, root_mean_square};
use std::rc::Rc;

/// An arc is drawn as this many chords.
const CHORDS: usize = 24;
/// A vertex with its shift, its pixels and its text, before and after.
const BYTES_PER_VERTEX: usize = 150;

pub struct Control {
    pub at: Point,
    pub shift: Point,
    pub is_pin: bool,
    pub is_suspect: bool,
}

pub struct Scene {
    pub bounds: Bounds,
    pub controls: Vec<Control>,
    /// Each path of the geometry, as positions with their shifts.
    pub outlines: Vec<Vec<(Point, Point)>>,
    pub folds: Vec<Vec<Point>>,
    pub caption: String,
    /// Whether shifts are what is left after a trend.
    pub is_detrended: bool,
    /// The targets' units in one unit of shift.
    pub target_scale: f64,
    /// Shifts up to this size are not worth enlarging.
    pub rounding: f64,
}

impl Scene {
    pub fn new(model: &Model, geometry: Option<&Geometry>) -> Result<Self> {
        let net = Bounds::of(model.ends().0.iter().copied());
        let trend = trend(model, net)?;
        let shift = |at: Point, image: Point| trend.map_or(image, |trend| trend.1.preimage(image)) - at;
        let control = |(pair, is_suspect): (crate::controls::Pair, bool)| Control {
            at: pair.source,
            shift: shift(pair.source, pair.target),
            is_pin: pair.is_pin(),
            is_suspect,
        };
        let controls: Vec<Control> =
            model.pairs().zip(suspects(&*model.fit().ground_controls()?)?).map(control).collect();
        let mut outlines: Vec<Vec<(Point, Point)>> = Vec::new();
        for mut path in geometry.map(|geometry| paths(model, geometry)).transpose()?.unwrap_or_default() {
            path.iter_mut().for_each(|p| *p = model.unwrapped(*p));
            let mut images = path.clone();
            model.warp_unwrapped(&mut images)?;
            outlines.push(path.into_iter().zip(images).map(|(at, image)| (at, shift(at, image))).collect());
        }
        let target_scale = trend.map_or(1.0, |trend| trend.1.determinant().abs().sqrt());
        let usual = root_mean_square(controls.iter().map(|control| control.shift.norm() * target_scale)).unwrap_or(0.0);
        let after = trend.map_or(String::new(), |trend| format!(" after the {} trend", trend.0.name()));
        let systems = match (model.source_srid, model.target_srid) {
            (0, 0) => String::new(),
            (source, target) if source == target => format!("SRID {source}. "),
            (source, target) => format!("SRID {source} to {target}. "),
        };
        let bounds = outlines.iter().flatten().map(|vertex| vertex.0).fold(net, Bounds::including);
        Ok(Self {
            caption: format!("{systems}RMS correction{after}: {}", figure(usual)),
            folds: model.folds()?,
            is_detrended: trend.is_some(),
            rounding: 1e3 * f64::EPSILON * (bounds.centre().norm() + model.ends().1[0].norm() / target_scale),
            bounds,
            controls,
            outlines,
            target_scale,
        })
    }
}

/// The trend to take out, if source and target are different systems: by their SRIDs, or because
/// the shifts are about as large as the net.
fn trend(model: &Model, net: Bounds) -> Result<Option<(Formula, Affine)>> {
    // With fewer controls an affine map would absorb most of what there is to see.
    const ENOUGH_FOR_AFFINE: usize = 10;
    let shifts = model.pairs().map(|pair| pair.source.distance(pair.target));
    if model.source_srid == model.target_srid && median(shifts) <= 0.25 * net.extent() {
        return Ok(None);
    }
    let controls = Rc::new(Controls::new(&model.pairs().collect::<Vec<_>>())?);
    let mut families = [Formula::Similarity, Formula::Affine, Formula::Translation];
    if controls.count() >= ENOUGH_FOR_AFFINE {
        families.swap(0, 1);
    }
    let fitted = |family: Formula| Some((family, Global::fit(family, &controls, false).ok()?.affine?));
    Ok(families.into_iter().filter_map(fitted).find(|trend| trend.1.determinant().is_normal()))
}

/// The geometry's paths, with chords for arcs.
fn paths(model: &Model, geometry: &Geometry) -> Result<Vec<Vec<Point>>> {
    model.check_srid(geometry.srid)?;
    let mut given: Vec<(Kind, &[Vertex])> = Vec::new();
    geometry.shape.for_each_path(&mut |kind, path| given.push((kind, path)));
    given.retain(|(_, path)| !path.is_empty());
    let weight = |&(kind, path): &(Kind, &[Vertex])| path.len() * if kind == Kind::CircularString { CHORDS } else { 1 };
    host::admit((given.iter().map(weight).sum::<usize>() * BYTES_PER_VERTEX) as f64, "this plot")?;
    let chords = |three: &[Vertex]| match Arc::through(three[0].at, three[1].at, three[2].at) {
        Some(arc) => (1..=CHORDS).map(|step| arc.at(step as f64 / CHORDS as f64)).collect(),
        None => vec![three[1].at, three[2].at],
    };
    let points = |(kind, path): (Kind, &[Vertex])| match kind {
        Kind::CircularString => [path[0].at].into_iter().chain(path.windows(3).step_by(2).flat_map(chords)).collect(),
        _ => path.iter().map(|vertex| vertex.at).collect(),
    };
    Ok(given.into_iter().map(points).collect())
}
