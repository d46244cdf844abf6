//! Planar geometry, and PostGIS's encodings of it.

mod affine;
pub mod arc;
mod bounds;
mod curve;
pub mod ewkb;
mod geographic;
pub mod linear;
mod point;
pub mod rectangle;
pub mod serialized;
mod shape;
mod srid;
mod stereographic;

pub use affine::Affine;
pub use bounds::Bounds;
pub use curve::Curve;
pub use geographic::{Geographic, Systems};
pub use linear::Ewkb;
pub use point::{MAX_COORDINATE, Point, all_in_range, orientation, signed_area};
pub use shape::{Geometry, Kind, MAX_NESTING, Shape, Vertex};
pub use srid::common_srid;
pub use stereographic::{Ground, Stereographic};
