//! Two maps of one place: finding control points, and aligning lines.
//!
//! A constant marked "empirical" has no derivation, and no comparison of other values is on record. It is known to suit
//! the maps that the tests hold it to: generated parcels, those of Cambridge, and the pairs in `docs/using/matching.md`
//! (buildings) and `docs/using/alignment.md` (a national border, roads, census blocks and buildings).

pub mod alignment;
pub mod matching;
