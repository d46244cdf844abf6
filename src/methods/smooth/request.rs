//! The variogram options: what they fix, and what they leave to be estimated.

use super::variogram::{Family, NAMES, PARAMETERS, Variogram, is_exponent, is_variance};
use crate::error::{Error, Result};
use crate::options::Options;

pub struct Request {
    /// The families to choose from, the plainest first. There is at least one.
    pub families: Vec<Family>,
    pub shape: Option<f64>,
    pub scale: Option<f64>,
    pub nugget: f64,
}

impl Request {
    pub fn read(options: &Options) -> Result<Self> {
        let named = options.choice("variogram", &NAMES)?.flatten();
        let exponent = options.number("exponent", "a number above 0 and below 2", is_exponent)?;
        let shape = exponent.or(parameter(options, "range")?);
        let is_accuracy = |value: f64| (1e-19..=1e19).contains(&value);
        let accuracy = options.number("relative_accuracy", "a number from 1e-19 to 1e19", is_accuracy)?;
        let scale = parameter(options, "scale")?.or(parameter(options, "sill")?).or(accuracy.map(|k| k * k / 2.0));
        let nugget = variance(options, "nugget")?.unwrap_or(0.0);

        let keys = ["scale", "exponent", "sill", "range", "relative_accuracy"];
        let given: Vec<&str> = keys.into_iter().filter(|key| options.get(key).is_some()).collect();
        let mut families = match (named, given.as_slice()) {
            (Some(family), _) => vec![family],
            // A scale has no units until the exponent is known.
            (None, ["scale"]) => vec![Family::Linear],
            (None, ["relative_accuracy"]) => vec![Family::Quadratic],
            // A range alone is that of a bounded variogram.
            (None, ["range"]) => vec![Family::Exponential, Family::Spherical],
            // The gaussian is left out: it is often singular, and swings widely beyond the net.
            (None, _) => vec![Family::Linear, Family::Power, Family::Nested, Family::Exponential, Family::Spherical],
        };
        families.retain(|family| given.iter().all(|key| family.parameters().contains(key)));
        if families.is_empty() {
            return Err(misplaced(named, &given));
        }
        Ok(Self { families, shape, scale, nugget })
    }

    pub fn thin_plate(options: &Options) -> Result<Self> {
        Ok(Self { families: vec![Family::ThinPlate], shape: None, scale: parameter(options, "scale")?, nugget: 0.0 })
    }

    /// The plainest variogram that it allows, with 1 for each parameter that is left open.
    pub fn variogram(&self) -> Variogram {
        let kernel = self.families[0].kernel(self.shape.unwrap_or(1.0));
        Variogram { kernel, scale: self.scale.unwrap_or(1.0), nugget: self.nugget }
    }

    pub fn is_quadratic(&self) -> bool {
        self.families == [Family::Quadratic]
    }

    /// Whether nothing is left to estimate.
    pub fn is_complete(&self) -> bool {
        matches!(self.families[..], [family] if self.scale.is_some() && (self.shape.is_some() || !family.has_shape()))
    }
}

fn parameter(options: &Options, key: &str) -> Result<Option<f64>> {
    let expected = format!("a number from {:e} to {:e}", PARAMETERS.start(), PARAMETERS.end());
    options.number(key, &expected, |value| PARAMETERS.contains(&value))
}

pub fn variance(options: &Options, key: &str) -> Result<Option<f64>> {
    options.number(key, &format!("a number from 0 to {:e}", PARAMETERS.end()), is_variance)
}

fn misplaced(named: Option<Family>, given: &[&str]) -> Error {
    let (Some(family), Some((name, _))) = (named, NAMES.iter().find(|entry| entry.1 == named)) else {
        return Error::invalid(format!("no variogram takes the options {} together", given.join(" and "))).with_hint(
            "linear takes scale; power takes scale and exponent; nested takes scale and range; exponential, spherical \
             and gaussian take sill and range; quadratic takes relative_accuracy.",
        );
    };
    let foreign = given.iter().find(|key| !family.parameters().contains(key)).unwrap_or(&"");
    Error::invalid(format!("option \"{foreign}\" does not belong to the {name} variogram"))
        .with_hint(format!("Its options are: {}, nugget.", family.parameters().join(", ")))
}

/// The quadratic variogram has three degrees of freedom, so it cannot pass through exact observations.
pub fn quadratic_needs_sigma() -> Error {
    Error::data("the quadratic variogram needs a sigma above 0, but every observation is exact")
        .with_hint("It can only give an affine warp. Pass a sigma, or use the linear or power variogram.")
}
