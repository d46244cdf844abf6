//! The smooth methods: `rubber_sheet`, `kriging`, `tps` and GNSS baselines.
//!
//! Each is a trend plus a sum of radial kernels. They differ in how they arrive at their [`Parameters`].

mod accuracy;
mod baselines;
mod condensed;
mod covariances;
mod estimation;
mod frame;
mod kriging;
mod neighbourhoods;
mod observations;
mod parameters;
mod radial;
mod request;
mod solve;
mod surface;
mod validation;
mod variogram;

pub use baselines::{BASELINE_OPTIONS, Baseline, MAX_BASELINES, fit_baselines, read_baselines};
pub use radial::read;

use super::{Exactness, Fitted, Method, Space};
use crate::controls::Controls;
use crate::error::Result;
use crate::options::Options;
use crate::radial::{Kernel, Trend};
use parameters::{Parameters, Purpose};
use request::Request;
use std::rc::Rc;
use variogram::Variogram;

pub const RUBBER_SHEET: Method = Method {
    name: "rubber_sheet",
    options: &[],
    space: Space::Conformal,
    exactness: |_| Ok(Exactness::Always),
    fit: fit_rubber_sheet,
};

pub const TPS: Method = Method {
    name: "tps",
    options: &["smoothing", "scale"],
    space: Space::Any,
    exactness: |options| Ok(if smoothing(options)? > 0.0 { Exactness::Never } else { Exactness::WhereSigmaIsZero }),
    fit: fit_tps,
};

pub const KRIGING: Method = Method {
    name: "kriging",
    options: &[
        "variogram",
        "sill",
        "range",
        "nugget",
        "scale",
        "exponent",
        "relative_accuracy",
        "trend",
        "covariances",
    ],
    space: Space::Conformal,
    exactness: |_| Ok(Exactness::WhereSigmaIsZero),
    fit: kriging::fit,
};

/// Carries the displacements of any number of controls over the plane, exactly and whatever their
/// sigmas. Far from the controls the displacement stays bounded.
pub fn spread(controls: &Rc<Controls>) -> Fitted {
    radial::fit(controls, Parameters::new(Purpose::RubberSheet, Variogram::unit(Kernel::Linear), Trend::Translation))
}

fn fit_rubber_sheet(controls: &Rc<Controls>, _: &Options) -> Fitted {
    controls.require(2, "rubber_sheet")?;
    controls.require_unmirrored("rubber_sheet")?;
    radial::fit(controls, Parameters::new(Purpose::RubberSheet, Variogram::unit(Kernel::Linear), Trend::Similarity))
}

fn fit_tps(controls: &Rc<Controls>, options: &Options) -> Fitted {
    let request = Request::thin_plate(options)?;
    let mut parameters = Parameters::new(Purpose::ThinPlate, request.variogram(), Trend::Affine);
    parameters.smoothing = smoothing(options)?;
    controls.require_area("tps")?;
    // The plate's stiffness matters only when there are sigmas to weigh against it.
    if controls.has_sigmas() {
        kriging::fit_best(controls, &request, parameters)
    } else {
        radial::fit(controls, parameters)
    }
}

fn smoothing(options: &Options) -> Result<f64> {
    Ok(request::variance(options, "smoothing")?.unwrap_or(0.0))
}
