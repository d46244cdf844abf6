//! Warps PostGIS geometries from control-point pairs.
//!
//! `docs/internals/architecture.md` gives the layers. Only `pg` knows about PostgreSQL.

pub mod adjustment;
pub mod apply;
pub mod codec;
pub mod conflate;
pub mod controls;
pub mod error;
pub mod formats;
pub mod geometry;
pub mod host;
pub mod index;
pub mod jobs;
pub mod linalg;
pub mod mesh;
pub mod methods;
pub mod model;
pub mod options;
#[cfg(feature = "server")]
#[allow(unsafe_code)]
mod pg;
pub mod quality;
pub mod radial;
pub mod shapes;
pub mod simd;
pub mod statistics;
pub mod topology;
