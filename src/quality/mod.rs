//! Judging a model: its errors, its blunders, and pictures of them.

mod compare;
mod control_errors;
mod plot;
mod residuals;
mod suspects;
mod triangles;
mod vectors;

pub use compare::compare;
pub use control_errors::control_errors;
pub use plot::{plot, shading};
pub use residuals::residuals;
pub use suspects::suspects;
pub use triangles::triangles;
pub use vectors::vectors;

/// The largest of 1, 2 and 5 times a power of ten that is not above `limit`.
fn round_below(limit: f64) -> f64 {
    let power = libm::exp10(libm::log10(limit).floor());
    [5.0, 2.0].into_iter().map(|digit| digit * power).find(|&round| round <= limit).unwrap_or(power)
}
