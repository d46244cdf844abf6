//! What every method provides.

use super::triangulated::Mesh;
use crate::codec::Writer;
use crate::controls::Controls;
use crate::error::{Code, Error, Result};
use crate::geometry::Point;
use crate::options::Options;
use std::rc::Rc;

/// Keys for `warp.describe`.
pub type Report = serde_json::Map<String, serde_json::Value>;

/// What fitting or reading a field gives.
pub type Fitted = Result<Box<dyn Field>>;

/// Which controls a fit lands on its targets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exactness {
    Never = 0,
    WhereSigmaIsZero = 1,
    Always = 2,
}

impl Exactness {
    pub fn holds(self, sigma: f64) -> bool {
        self == Self::Always || (self == Self::WhereSigmaIsZero && sigma == 0.0)
    }
}

/// What a method assumes of the coordinates, and so what is done to them before it is fitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// It follows any stretch or mirror, or must agree with other tools on the numbers as they are.
    Any,
    /// Rows that count downwards are turned upright.
    Upright,
    /// Longitude and latitude are also projected to true proportions.
    Conformal,
    /// And to true lengths.
    Metres,
}

/// A way to fit a field to controls.
pub struct Method {
    pub name: &'static str,
    /// The keys it reads, besides those of every fit.
    pub options: &'static [&'static str],
    pub space: Space,
    pub exactness: fn(&Options) -> Result<Exactness>,
    /// Repeated sources reach it only if at most one of them is held exactly.
    /// The field must be a function of the controls and options alone.
    pub fit: fn(&Rc<Controls>, &Options) -> Fitted,
}

/// Whether the option `rows` says that the sources are pixels whose rows count downwards.
pub fn has_rows_down(options: &Options) -> Result<bool> {
    Ok(options.choice("rows", &[("up", false), ("down", true)])?.unwrap_or(false))
}

/// The first byte of a stored field, which says who reads the rest. The values never change.
pub enum Tag {
    Global = 1,
    Tin = 2,
    Radial = 3,
    Baselines = 4,
    Spline = 5,
    Corrected = 6,
    Chosen = 7,
    Projected = 8,
    TinWithPockets = 9,
}

/// A fitted map of the plane.
pub trait Field {
    /// The image of a point that is in range. The bits depend on the stored field and `p` alone,
    /// never on earlier calls or on the processor. The model, not the field, puts controls exactly
    /// on their targets and refuses an image that is not finite.
    fn at(&self, p: Point) -> Result<Point>;

    /// Replaces each point by the same bits as [`Self::at`] gives. Override it to overlap the work.
    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        for point in points {
            *point = self.at(*point)?;
        }
        Ok(())
    }

    /// Whether [`Self::at`] itself lands the controls bit for bit, which spares the model a look-up.
    fn lands_controls(&self) -> bool {
        false
    }

    /// For each control in `sample`, its target less what a fit to the others predicts there;
    /// `None` where the others allow no fit. If it approximates, it says so in a notice.
    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>>;

    /// Whether [`Self::leave_one_out`] gives what refitting would on a small net.
    fn has_exact_leave_one_out(&self) -> bool {
        true
    }

    /// The point whose image is `q`, where there is a closed form for it.
    fn preimage(&self, _q: Point) -> Result<Option<Point>> {
        Ok(None)
    }

    /// Whether one formula serves the whole plane, with no features at the controls.
    fn is_global(&self) -> bool {
        false
    }

    /// The triangles that the field interpolates in, if it does.
    fn mesh(&self) -> Option<&dyn Mesh> {
        None
    }

    /// The root mean square position error at `p`, both axes together, if the method has a theory of its own.
    fn uncertainty(&self, _p: Point) -> Option<Result<f64>> {
        None
    }

    /// If it is one least-squares formula, its variance at `p` over that of the best control.
    fn leverage(&self, _p: Point) -> Option<f64> {
        None
    }

    /// Whether the control was left out as a blunder.
    fn ignores(&self, _control: usize) -> bool {
        false
    }

    /// Drops the points that are much nearer to a horizon than any control. No map reaches there.
    fn leave_out_sky(&self, _points: &mut Vec<Point>) {}

    /// The method that `auto` chose, if it did.
    fn chosen(&self) -> Option<&'static Method> {
        None
    }

    /// The options that repeat this fit on similar controls without searching for parameters again.
    fn settled_options(&self, given: Options) -> Options {
        given
    }

    /// Adds the fitted parameters.
    fn describe(&self, report: &mut Report);

    /// Bytes held now, lazy tables included and the shared controls not.
    fn memory(&self) -> usize;

    /// Writes its [`Tag`], then all that is needed besides the controls.
    fn write(&self, out: &mut Writer);
}

/// The uncertainty at `p`, unless it is not finite.
pub fn checked_uncertainty(uncertainty: f64, p: Point) -> Result<f64> {
    let refuse = || Error::new(Code::Range, format!("the uncertainty at {p} is out of range"));
    if uncertainty.is_finite() { Ok(uncertainty) } else { Err(refuse()) }
}

/// The error for a point that no single point maps to.
pub fn no_inverse(q: Point, why: &str) -> Error {
    Error::data(format!("the model has no inverse at {q}: {why}"))
        .with_hint("See warp.folds and warp.residuals of the forward model, and remove the crossing links.")
}
