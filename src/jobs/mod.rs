//! What a table job decides without a server: its batches, their junctions, and which results are valid.
//!
//! A job is its rows, a transform and a writer. `sql/` selects the rows and writes them.

pub mod agreement;
pub mod angle;
pub mod batching;
pub mod fold_contact;
pub mod origin;
pub mod planarity;
pub mod protection;
pub mod shift;
pub mod transform;
