//! The tests of the library that need no server. They are one binary, since each link takes long.

mod alignment;
mod apply;
mod awkward_nets;
mod baselines;
mod common;
mod degrees;
mod fuzz;
mod global;
mod inverse;
mod jobs;
mod junctions;
mod kriging;
mod matching;
mod pins;
mod point_files;
mod promises;
mod quality;
mod radial_iterative;
mod radial_sum;
mod rubber_sheet;
mod smooth_large;
mod sparse;
mod spline;
mod tin;
mod tps;
mod uncertainty;
