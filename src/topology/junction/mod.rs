//! T-junctions: corners that lie on another geometry's edge.
//!
//! Warping moves such a corner off the edge, unless the edge has it as a vertex. A table is too
//! large to search at once, so there are two steps. A [`Finder`] sifts the corners of the whole
//! table for those that touch one batch of geometries, and [`Junctions`] puts them in.
//!
//! What goes into an edge depends on that edge and the table alone, not on its direction or its
//! batch. So both sides of a shared edge get the same vertices.
//! The empirical constants here are held to the generated parcels and arcs of the tests.

mod arcs;
mod edges;
mod finder;
mod insert;
mod necks;
mod sides;

pub use edges::edges_of;
pub use finder::{Candidates, Finder, Outline};
pub use insert::{Junctions, Placement};
pub use sides::Sidedness;
