//! A model: a fit, perhaps inverted, confined or corrected, between two coordinate systems.

pub mod adjust;
mod area;
pub mod baselines;
mod checks;
pub mod collect;
mod confine;
mod correction;
mod derivative;
mod describe;
mod feature_size;
mod fit;
mod folds;
pub mod format;
pub mod given_mesh;
mod inverse;
mod landing;
mod longitudes;
mod merge;
mod newton;
mod pin;
mod recent;
mod uncertainty;
mod warnings;

pub use feature_size::FeatureSize;
pub use fit::{Fit, Recipe};

use crate::controls::{Controls, Pair};
use crate::error::{Code, Error, Result};
use crate::geometry::{Affine, Bounds, Ewkb, Point, Systems, all_in_range};
use crate::host;
use crate::methods::{Mesh, checked_uncertainty};
use confine::Confined;
use correction::{Correction, NodeRole};
use inverse::Inverse;
use recent::Recent;
use std::cell::OnceCell;

/// The largest SRID that PostGIS stores.
pub const MAX_SRID: i32 = 999_999;

/// How often a model may be inverted, confined or corrected. Each inverse of a confinement multiplies the work per vertex.
const MAX_LAYERS: usize = 8;

/// The scales at which sources and targets count as being in one unit. Map projections differ in scale by less,
/// and feet and metres by more.
pub const SAME_UNITS: std::ops::Range<f64> = 0.5..2.0;

/// Even a slow method warps this many vertices well within a second.
const BATCH: usize = 256;

pub struct Model {
    pub source_srid: i32,
    pub target_srid: i32,
    body: Body,
    /// `None` if warping a point costs little more than looking up its image would.
    recent: Option<Recent>,
    trend: OnceCell<Affine>,
    spacing: OnceCell<feature_size::Spacing>,
}

enum Body {
    Fitted(Box<Fit>),
    Inverse(Box<Inverse>),
    Confined(Box<Confined>),
    Amended(Box<Amended>),
}

/// A model with a local correction on top.
struct Amended {
    base: Model,
    correction: Correction,
    /// If the correction is an adjustment. Otherwise it holds pins.
    record: Option<checks::Record>,
}

/// Whether points on controls are put on their targets, or the continuous field is wanted by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Landing {
    Exact,
    Free,
}

impl Model {
    pub fn new(fit: Fit, source_srid: i32, target_srid: i32) -> Self {
        Self::with_body(Body::Fitted(Box::new(fit)), source_srid, target_srid)
    }

    fn with_body(body: Body, source_srid: i32, target_srid: i32) -> Self {
        let is_cheap = matches!(&body, Body::Fitted(fit) if fit.field.is_global() || fit.field.mesh().is_some_and(Mesh::is_linear));
        let (recent, trend, spacing) = ((!is_cheap).then(Recent::new), OnceCell::new(), OnceCell::new());
        Self { source_srid, target_srid, body, recent, trend, spacing }
    }

    fn from_inverse(inverse: Inverse) -> Self {
        let Self { source_srid, target_srid, .. } = inverse.forward;
        Self::with_body(Body::Inverse(Box::new(inverse)), target_srid, source_srid)
    }

    fn from_confined(confined: Confined) -> Self {
        let srid = confined.inner.source_srid;
        Self::with_body(Body::Confined(Box::new(confined)), srid, srid)
    }

    fn from_amended(amended: Amended) -> Self {
        let Self { source_srid, target_srid, .. } = amended.base;
        Self::with_body(Body::Amended(Box::new(amended)), source_srid, target_srid)
    }

    pub fn inverse(self) -> Result<Self> {
        if let Body::Inverse(inverse) = self.body {
            return Ok(inverse.forward);
        }
        self.check_room_for_layer()?;
        Inverse::new(self).map(Self::from_inverse)
    }

    pub fn confine(self, area: impl Into<Ewkb>, fade: Option<f64>) -> Result<Self> {
        self.check_room_for_layer()?;
        Confined::new(self, &area.into(), fade).map(Self::from_confined)
    }

    fn check_room_for_layer(&self) -> Result<()> {
        if self.layers().count() <= MAX_LAYERS {
            return Ok(());
        }
        Err(Error::limit(format!("a model can be inverted, confined and corrected at most {MAX_LAYERS} times"))
            .with_hint("Confine the original model once, to the intersection of the areas."))
    }

    /// This model, and those that it was made from.
    fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |model| match &model.body {
            Body::Fitted(_) => None,
            Body::Inverse(inverse) => Some(&inverse.forward),
            Body::Confined(confined) => Some(&confined.inner),
            Body::Amended(amended) => Some(&amended.base),
        })
    }

    /// The fit at the heart of the model.
    pub fn fit(&self) -> &Fit {
        match &self.body {
            Body::Fitted(fit) => fit,
            Body::Inverse(inverse) => inverse.forward.fit(),
            Body::Confined(confined) => confined.inner.fit(),
            Body::Amended(amended) => amended.base.fit(),
        }
    }

    /// Whether the model is its fit and nothing more.
    pub fn is_plain(&self) -> bool {
        matches!(self.body, Body::Fitted(_))
    }

    /// Whether it runs from the fit's targets to its sources.
    pub fn is_inverted(&self) -> bool {
        self.layers().filter(|model| matches!(model.body, Body::Inverse(_))).count() % 2 == 1
    }

    /// The box outside which nothing moves, if there is one.
    pub fn confined_to(&self) -> Option<Bounds> {
        self.confinement().map(|confined| confined.area.bounds)
    }

    /// The outermost, if there are several.
    fn confinement(&self) -> Option<&Confined> {
        self.layers()
            .find_map(|model| if let Body::Confined(confined) = &model.body { Some(&**confined) } else { None })
    }

    /// How far `p` is inside all the areas that the model is confined to, if there are any.
    fn depth(&self, p: Point) -> Option<f64> {
        let own =
            |model: &Self| if let Body::Confined(confined) = &model.body { Some(confined.depth(p)) } else { None };
        self.layers().filter_map(own).reduce(f64::min)
    }

    /// The outermost first.
    fn amendments(&self) -> impl Iterator<Item = &Amended> {
        self.layers().filter_map(|model| if let Body::Amended(amended) = &model.body { Some(&**amended) } else { None })
    }

    /// Whether a local correction lies over the fit.
    pub fn is_corrected(&self) -> bool {
        self.amendments().next().is_some()
    }

    /// The sources at which local corrections bend. Of an inverse's, those on the fringe are only near.
    pub fn correction_nodes(&self) -> impl Iterator<Item = Point> {
        self.amendments().flat_map(move |Amended { base, correction, .. }| {
            let is_backwards = base.is_inverted() != self.is_inverted();
            (0..correction.nodes.len()).map(move |node| match correction.roles[node] {
                NodeRole::Placed if is_backwards => correction.images[node],
                NodeRole::Anchor if is_backwards => base.trend().apply(correction.nodes[node]),
                _ => correction.nodes[node],
            })
        })
    }

    /// The controls' sources and targets as this model has them, in the fit's order.
    pub fn ends(&self) -> (&[Point], &[Point]) {
        let controls = &self.fit().controls;
        if self.is_inverted() { (&controls.targets, &controls.sources) } else { (&controls.sources, &controls.targets) }
    }

    /// The pairs as this model has them.
    pub fn pairs(&self) -> impl Iterator<Item = Pair> + Clone {
        let ((sources, targets), sigmas) = (self.ends(), &self.fit().controls.sigmas);
        // A sigma is in the units of the targets.
        let scale = if self.is_inverted() { self.scale() } else { 1.0 };
        (0..sources.len()).map(move |i| Pair { source: sources[i], target: targets[i], sigma: sigmas[i] * scale })
    }

    /// Whether a control lands on its target bit for bit.
    pub fn holds(&self, control: usize) -> bool {
        match &self.body {
            Body::Fitted(fit) => fit.holds(control),
            Body::Inverse(inverse) => inverse.forward.holds(control),
            Body::Amended(amended) => amended.base.holds(control),
            Body::Confined(confined) => {
                let (sources, targets) = self.ends();
                confined.inner.holds(control)
                    && (sources[control] == targets[control] || confined.strength(sources[control]) == 1.0)
            }
        }
    }

    /// Whether `p` is on a control that [`Self::holds`], or on a pin of a local correction.
    pub fn is_held(&self, p: Point) -> bool {
        self.held_control(self.unwrapped(p)).is_some() || self.is_local_pin(self.unwrapped(p))
    }

    fn is_local_pin(&self, p: Point) -> bool {
        self.amendments().any(|amended| amended.correction.is_pin(p))
    }

    /// The points that a further correction must leave alone.
    fn held_points(&self) -> impl Iterator<Item = Point> {
        let controls = self.ends().0.iter().enumerate().filter(|control| self.holds(control.0));
        controls.map(|control| *control.1).chain(self.amendments().flat_map(|amended| amended.correction.pins()))
    }

    fn held_control(&self, p: Point) -> Option<usize> {
        match &self.body {
            Body::Fitted(fit) => fit.control_at(p).filter(|&control| fit.holds(control)),
            Body::Inverse(inverse) => inverse.held_control(p),
            Body::Amended(amended) => amended.base.held_control(p),
            Body::Confined(confined) => confined
                .inner
                .held_control(p)
                .filter(|_| confined.inner.at_unwrapped(p).ok() == self.at_unwrapped(p).ok()),
        }
    }

    /// Of the sources and the targets, as this model has them.
    pub fn systems(&self) -> Systems {
        let [source, target] = self.fit().systems;
        if self.is_inverted() { [target, source] } else { [source, target] }
    }

    /// Tells a given mesh or a net of baselines its systems. Its warp stays as it is, but shapes are then kept on the ground.
    #[must_use]
    pub fn in_systems(mut self, system_of: impl Fn(i32) -> Option<crate::geometry::Geographic>) -> Self {
        if let Body::Fitted(fit) = &mut self.body {
            let systems = [self.source_srid, self.target_srid].map(system_of);
            fit.systems = host::quietly(|| longitudes::plausible(systems, fit.controls.pairs()));
        }
        self
    }

    /// The affine map that the controls follow best.
    pub fn trend(&self) -> &Affine {
        self.trend.get_or_init(|| {
            let (sources, targets) = self.ends();
            Controls::from_pairs(sources.iter().zip(targets).map(|(&source, &target)| Pair::exact(source, target)))
                .trend()
        })
    }

    /// The targets' units in one of the sources'.
    pub fn scale(&self) -> f64 {
        self.trend().determinant().abs().sqrt()
    }

    #[inline]
    pub fn check_srid(&self, srid: i32) -> Result<()> {
        if srid == self.source_srid {
            return Ok(());
        }
        Err(Error::invalid(format!("geometry has SRID {srid}, but the model's sources have SRID {}", self.source_srid))
            .with_hint(
                "Use ST_Transform, or ST_SetSRID if the label is wrong. A warped geometry has the targets' SRID.",
            ))
    }

    /// [`Self::warp`], between unwrapped longitudes, where the map has no jump.
    pub fn warp_unwrapped(&self, points: &mut [Point]) -> Result<()> {
        self.map(points, Landing::Exact)
    }

    pub fn at(&self, p: Point) -> Result<Point> {
        let mut points = [p];
        self.warp(&mut points)?;
        Ok(points[0])
    }

    pub fn at_unwrapped(&self, p: Point) -> Result<Point> {
        self.image(p, Landing::Exact)
    }

    fn image(&self, p: Point, landing: Landing) -> Result<Point> {
        let mut points = [p];
        self.map(&mut points, landing)?;
        Ok(points[0])
    }

    /// The continuous field at some points. NaN where it is not defined: beyond a horizon, or outside a mesh that refuses.
    fn images<const N: usize>(&self, points: [Point; N]) -> [Point; N] {
        let mut images = points;
        self.images_into(&points, &mut images);
        images
    }

    fn images_into(&self, points: &[Point], images: &mut [Point]) {
        images.copy_from_slice(points);
        if self.map(images, Landing::Free).is_err() {
            let alone = |p: Point| (points.len() > 1).then(|| self.image(p, Landing::Free).ok()).flatten();
            for (image, &p) in images.iter_mut().zip(points) {
                *image = alone(p).unwrap_or(Point::new(f64::NAN, f64::NAN));
            }
        }
    }

    fn map(&self, points: &mut [Point], landing: Landing) -> Result<()> {
        for batch in points.chunks_mut(BATCH) {
            host::checkpoint();
            if !all_in_range(batch) {
                batch.iter().try_for_each(|p| p.checked("vertex").map(drop))?;
            }
            match &self.body {
                Body::Fitted(fit) if landing == Landing::Exact => fit.warp(batch)?,
                Body::Fitted(fit) => fit.field.at_each(batch)?,
                Body::Inverse(inverse) => inverse.map(batch, landing)?,
                Body::Amended(amended) => amended.correction.map(&amended.base, batch, landing)?,
                Body::Confined(confined) => {
                    batch.iter_mut().try_for_each(|p| confined.at(*p, landing).map(|q| *p = q))?
                }
            }
            if !all_in_range(batch) {
                let image = batch.iter().find(|image| !image.is_in_range()).unwrap_or(&Point::ZERO);
                return Err(Error::new(
                    Code::Range,
                    format!("a vertex would be warped to {image}, which is out of range"),
                )
                .with_hint("It is too far from the controls for this method."));
            }
        }
        Ok(())
    }

    /// The root mean square position error at `p`.
    pub fn uncertainty(&self, p: Point) -> Result<f64> {
        let p = self.unwrapped(p.checked("point")?);
        let error = match &self.body {
            Body::Fitted(fit) => fit.uncertainty(p)?,
            Body::Inverse(inverse) => inverse.forward.uncertainty(self.at(p)?)? * self.scale(),
            Body::Amended(amended) if amended.correction.is_pin(p) => 0.0,
            Body::Amended(amended) => match &amended.record {
                Some(record) => record.uncertainty(&amended.base, &amended.correction, p)?,
                None => amended.base.uncertainty(p)?,
            },
            // The part of the correction that is held back is an error too.
            Body::Confined(confined) => libm::hypot(
                confined.inner.uncertainty(p)?,
                confined.inner.at_unwrapped(p)?.distance(self.at_unwrapped(p)?),
            ),
        };
        checked_uncertainty(error, p)
    }

    /// Bytes held now.
    pub fn memory(&self) -> usize {
        let own = |model: &Self| match &model.body {
            Body::Fitted(fit) => fit.memory(),
            Body::Inverse(inverse) => inverse.memory(),
            Body::Confined(confined) => confined.area.memory(),
            Body::Amended(amended) => {
                amended.correction.memory() + amended.record.as_ref().map_or(0, checks::Record::memory)
            }
        };
        self.layers().map(|model| own(model) + model.spacing.get().map_or(0, feature_size::Spacing::memory)).sum()
    }
}
