//! How the features of a map meet: its nodes and edges, corners, T-junctions and crossings.
//!
//! A [`Topology`] holds whole layers. [`Corners`] keeps only what tells one place from another, and [`junction`]
//! works batch by batch on tables too large to hold. "Empirical" means here what it does in `conflate`.

mod arms;
mod boundary;
mod conflicts;
mod corners;
mod crossings;
mod distortion;
mod graph;
pub mod junction;
mod noding;
mod outlines;
mod simplify;
pub mod validity;

pub use arms::{Arm, EdgeArm, MAX_ARMS, are_parallel, make_corner, unit};
pub use boundary::Boundary;
pub use conflicts::Inspector;
pub use corners::{Corner, Corners, Form, Place};
pub use crossings::{Entangled, Intersection, winding_step};
pub use distortion::{Conflict, Limits, needle};
pub use graph::{FeaturePath, HalfEdge, Label, MapNode, Sides, Topology};
