//! What every step of an iteration needs to know.

use super::relation::Relation;
use super::settings::{Settings, Tolerances};

/// Empirical. A candidate is ambiguous if another is less than this many times as far off.
pub const AMBIGUOUS: f64 = 2.0;

pub struct Context<'a> {
    pub settings: &'a Settings,
    pub tolerances: Tolerances,
    pub relation: Relation,
    /// Ambiguous candidates wait for a later iteration, when their neighbours have moved them.
    pub cautious: bool,
}
