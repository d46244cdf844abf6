//! Planar geometry, and PostGIS's encodings of it.

mod affine;
pub mod arc;
mod bounds;
pub mod ewkb;
mod geographic;
pub mod junction;
pub mod linear;
mod nearest;
mod point;
pub mod rectangle;
mod segments;
pub mod serialized;
mod shape;
mod stereographic;
pub mod validity;

pub use affine::Affine;
pub use bounds::Bounds;
pub use geographic::{Geographic, Systems};
pub use nearest::PointIndex;
pub use point::{MAX_COORDINATE, Point, all_in_range, orientation, signed_area};
pub use segments::{Segment, Segments};
pub use shape::{Geometry, Kind, MAX_NESTING, Shape, Vertex};
pub use stereographic::{Ground, Stereographic};
