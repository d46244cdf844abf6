//! Variograms in the users' units, per axis.

use super::frame::Frame;
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::error::Result;
use crate::methods::Report;
use crate::radial::Kernel;
use std::ops::RangeInclusive;

/// Within these, a parameter times any square of a coordinate or sigma, and the squares of such
/// products, neither overflow nor vanish.
pub const PARAMETERS: RangeInclusive<f64> = 1e-40..=1e40;

/// A kernel without its shape. The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::TryFrom)]
#[try_from(repr)]
#[repr(u8)]
pub enum Family {
    Linear = 0,
    Power = 1,
    Exponential = 2,
    Spherical = 3,
    Gaussian = 4,
    Quadratic = 5,
    ThinPlate = 6,
    Nested = 7,
}

pub const NAMES: [(&str, Option<Family>); 8] = [
    ("auto", None),
    ("linear", Some(Family::Linear)),
    ("power", Some(Family::Power)),
    ("nested", Some(Family::Nested)),
    ("exponential", Some(Family::Exponential)),
    ("spherical", Some(Family::Spherical)),
    ("gaussian", Some(Family::Gaussian)),
    ("quadratic", Some(Family::Quadratic)),
];

impl Family {
    /// Its options, besides the nugget that all have.
    pub fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Linear | Self::ThinPlate => &["scale"],
            Self::Power => &["scale", "exponent"],
            Self::Nested => &["scale", "range"],
            Self::Exponential | Self::Spherical | Self::Gaussian => &["sill", "range"],
            Self::Quadratic => &["relative_accuracy"],
        }
    }

    pub fn has_shape(self) -> bool {
        self.parameters().len() == 2
    }

    /// `shape` is the exponent or the range, if the family has one.
    pub fn kernel(self, shape: f64) -> Kernel {
        match self {
            Self::Linear => Kernel::Linear,
            Self::Power => Kernel::Power { exponent: shape },
            Self::Nested => Kernel::Nested { range: shape },
            Self::Exponential => Kernel::Exponential { range: shape },
            Self::Spherical => Kernel::Spherical { range: shape },
            Self::Gaussian => Kernel::Gaussian { range: shape },
            Self::Quadratic => Kernel::Quadratic,
            Self::ThinPlate => Kernel::ThinPlate,
        }
    }

    /// The reverse of [`Self::kernel`]. The shape is 0 where there is none.
    fn of(kernel: Kernel) -> (Self, f64) {
        match kernel {
            Kernel::Linear => (Self::Linear, 0.0),
            Kernel::Power { exponent } => (Self::Power, exponent),
            Kernel::Nested { range } => (Self::Nested, range),
            Kernel::Exponential { range } => (Self::Exponential, range),
            Kernel::Spherical { range } => (Self::Spherical, range),
            Kernel::Gaussian { range } => (Self::Gaussian, range),
            Kernel::Quadratic => (Self::Quadratic, 0.0),
            Kernel::ThinPlate => (Self::ThinPlate, 0.0),
        }
    }
}

/// γ(d) = `nugget` − `scale` · `kernel`(d).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Variogram {
    pub kernel: Kernel,
    /// The sill, where there is one. It is 0 if exact controls show no variation at all.
    pub scale: f64,
    pub nugget: f64,
}

impl Variogram {
    pub fn unit(kernel: Kernel) -> Self {
        Self { kernel, scale: 1.0, nugget: 0.0 }
    }

    /// The kernel for distances in a frame.
    pub fn kernel_in(&self, frame: &Frame) -> Kernel {
        let (family, shape) = Family::of(self.kernel);
        family.kernel(if family == Family::Power { shape } else { shape / frame.unit })
    }

    /// The variance that 1 of [`Self::kernel_in`] stands for.
    pub fn amplitude(&self, frame: &Frame) -> f64 {
        self.scale * self.growth(frame.unit)
    }

    /// How a kernel without a sill grows with the unit of length.
    pub fn growth(&self, length: f64) -> f64 {
        match self.kernel {
            Kernel::Linear | Kernel::Nested { .. } => length,
            Kernel::Power { exponent } => libm::pow(length, exponent),
            Kernel::Quadratic | Kernel::ThinPlate => length * length,
            Kernel::Exponential { .. } | Kernel::Spherical { .. } | Kernel::Gaussian { .. } => 1.0,
        }
    }

    /// What takes a variance to the scale of [`Self::kernel_in`].
    pub fn per_variance(&self, frame: &Frame) -> f64 {
        1.0 / (self.scale.max(PARAMETERS.start() * PARAMETERS.start()) * self.growth(frame.unit))
    }

    /// The name and the parameters, as the options give them. A thin plate has only a scale.
    pub fn options(&self) -> Report {
        let (family, shape) = Family::of(self.kernel);
        let scale = if family == Family::Quadratic { (2.0 * self.scale).sqrt() } else { self.scale };
        let entries = family.parameters().iter().zip([scale, shape]);
        let mut options: Report = entries.map(|(&key, value)| (key.into(), value.into())).collect();
        if let Some(&(name, _)) = NAMES.iter().find(|entry| entry.1 == Some(family)) {
            options.extend([("nugget".into(), self.nugget.into()), ("variogram".into(), name.into())]);
        }
        options
    }

    pub fn write(&self, out: &mut Writer) {
        let (family, shape) = Family::of(self.kernel);
        out.u8(family as u8);
        [shape, self.scale, self.nugget].into_iter().for_each(|value| out.f64(value));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        const MALFORMED: &str = "its variogram is malformed";
        let (code, shape, scale, nugget) = (input.u8()?, input.f64()?, input.f64()?, input.f64()?);
        let family = Family::try_from(code).map_err(|_| damaged(MALFORMED))?;
        let is_shape = if family == Family::Power { is_exponent(shape) } else { PARAMETERS.contains(&shape) };
        ensure(if family.has_shape() { is_shape } else { shape == 0.0 }, MALFORMED)?;
        ensure(is_variance(scale) && is_variance(nugget), MALFORMED)?;
        Ok(Self { kernel: family.kernel(shape), scale, nugget })
    }
}

pub fn is_exponent(value: f64) -> bool {
    value > 0.0 && value < 2.0
}

pub fn is_variance(value: f64) -> bool {
    (0.0..=*PARAMETERS.end()).contains(&value)
}

pub fn clamped(parameter: f64) -> f64 {
    parameter.max(*PARAMETERS.start()).min(*PARAMETERS.end())
}
