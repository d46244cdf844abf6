//! Sums of radial kernels, and the solvers that find their weights.

pub mod dense;
pub mod iterative;
mod kernel;
pub mod sum;
mod system;

pub use kernel::Kernel;
pub use system::{Solution, System, Trend};
