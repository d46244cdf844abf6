//! What a field that interpolates in triangles shows of them.

use crate::controls::Pair;
use crate::error::Result;
use crate::geometry::Point;
use crate::mesh::Triangle;

/// A field that interpolates in triangles of its controls.
pub trait Mesh {
    /// Anticlockwise in the sources. Slivers on the hull, in which it does not interpolate, come last.
    fn triangles(&self) -> &[Triangle];

    /// The triangles without those slivers.
    fn solid(&self) -> &[Triangle];

    /// Whether the map is affine in each triangle.
    fn is_linear(&self) -> bool;

    /// Whether the triangles are a user's, which no fit would find again.
    fn is_given(&self) -> bool;

    fn outside(&self) -> Outside;

    /// Whether a source lies in one of the solid triangles.
    fn covers(&self, p: Point) -> Result<bool>;

    /// The triangles whose images run against the mesh as a whole, or have no area.
    fn flipped(&self) -> Vec<Triangle>;

    /// The strips of that depth beyond the border which the extension turns over, given the sign of the whole.
    fn flipped_strips(&self, depth: f64, handedness: f64) -> Vec<[Point; 4]>;

    /// Where the segment from `a` (0) to `b` (1) crosses the sides of triangles.
    fn crossings(&self, side: Side, a: Point, b: Point) -> Result<Vec<f64>>;

    /// The same linear map with no slivers, whose place is taken by further triangles.
    fn plain(&self) -> (Vec<Pair>, Vec<Triangle>);
}

/// Which end of the pairs a search runs in.
#[derive(Clone, Copy)]
pub enum Side {
    Source,
    Target,
}

/// What a mesh does with a point that no triangle covers. The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outside {
    /// The global trend plus the residual at the nearest point of the border.
    Extend = 0,
    Error = 1,
    /// PROJ's fallbacks, which extend the affine map of one triangle.
    NearestSide = 2,
    NearestCentroid = 3,
}

impl Outside {
    /// In the order of their values.
    pub const CHOICES: [(&str, Self); 4] = [
        ("extend", Self::Extend),
        ("error", Self::Error),
        ("nearest_side", Self::NearestSide),
        ("nearest_centroid", Self::NearestCentroid),
    ];
}
