//! The local feature size: how finely a model can vary near a point, for the work that has to sample it.

use super::{Body, Model};
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::index::{PointIndex, sort};
use crate::methods::Side;
use std::cell::Cell;

/// Features finer than this share of the net are not sought.
const FINEST: f64 = 1e-8;
/// A fade is sampled no finer than this share of its area's extent, since its length has no bound.
const FINEST_FADE: f64 = 1e-4;

pub struct FeatureSize {
    /// Within this distance the field has at most one feature.
    pub size: f64,
    /// The nearest control, where the field may have a kink or a cusp.
    pub kink: Option<Point>,
}

/// The distinct controls and the nodes of local corrections, on the side that the model reads.
pub(super) struct Spacing {
    points: Vec<Point>,
    index: PointIndex,
    extent: f64,
    /// The last place that was asked about, and its distance from the nearest point.
    clearing: Cell<(Point, f64)>,
}

impl Spacing {
    fn new(model: &Model) -> Self {
        let points = model.ends().0;
        let extent = Bounds::of(points.iter().copied().chain(model.correction_nodes())).extent();
        let mut points = if model.fit().field.is_global() { Vec::new() } else { points.to_vec() };
        points.extend(model.correction_nodes());
        if model.is_corrected() {
            sort(&mut points, Point::order);
        }
        points.dedup();
        Self { index: PointIndex::new(&points), points, extent, clearing: Cell::default() }
    }

    pub fn memory(&self) -> usize {
        self.points.len() * (size_of::<Point>() + PointIndex::BYTES_PER_POINT)
    }
}

impl Model {
    pub fn feature_size(&self, p: Point) -> FeatureSize {
        let spacing = self.spacing.get_or_init(|| Spacing::new(self));
        let nearest = spacing.index.neighbours(p, 2);
        let control = |rank: usize| nearest.get(rank).map(|&control| spacing.points[control]);
        let size = control(1).map_or(f64::INFINITY, |second| second.distance(p).max(FINEST * spacing.extent));
        spacing.clearing.set((p, control(0).map_or(f64::INFINITY, |nearest| nearest.distance(p))));
        FeatureSize { size: size.min(self.fade_size(p)), kink: control(0) }
    }

    /// True only if there is no kink within `reach` of `p`, and the feature size is larger. It takes no search, and knows
    /// only the surroundings of the last one.
    pub fn is_clear(&self, p: Point, reach: f64) -> bool {
        // Far more than the rounding of the distances.
        const MARGIN: f64 = 1.001;
        let (centre, radius) = self.spacing.get().map_or((p, 0.0), |spacing| spacing.clearing.get());
        MARGIN * (centre.distance(p) + reach) < radius && reach < self.fade_size(p)
    }

    /// The part of the feature size that is due to confinement.
    pub fn fade_size(&self, p: Point) -> f64 {
        match &self.body {
            Body::Fitted(_) => f64::INFINITY,
            Body::Inverse(inverse) => inverse.forward.fade_size(p),
            Body::Amended(amended) => amended.base.fade_size(p),
            Body::Confined(confined) => {
                let own = confined.area.distance_to_boundary(p).max(confined.fade / 2.0);
                own.max(FINEST_FADE * confined.area.bounds.extent()).min(confined.inner.fade_size(p))
            }
        }
    }

    /// Where the segment from `a` (0) to `b` (1) crosses the sides of the model's mesh, if it has a linear one.
    pub fn creases(&self, a: Point, b: Point) -> Result<Vec<f64>> {
        let side = if self.is_inverted() { Side::Target } else { Side::Source };
        self.fit()
            .field
            .mesh()
            .filter(|mesh| mesh.is_linear())
            .map_or(Ok(Vec::new()), |mesh| mesh.crossings(side, a, b))
    }

    /// Whether the model is affine from `p` to the nearest creases.
    pub fn is_flat_at(&self, p: Point) -> Result<bool> {
        let Body::Fitted(fit) = &self.body else { return Ok(false) };
        let flat = fit.field.mesh().filter(|mesh| mesh.is_linear() && fit.snap == 0.0);
        flat.map_or(Ok(false), |mesh| mesh.covers(p))
    }
}
