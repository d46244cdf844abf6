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
        match self.kernel {
            Kernel::Exponential { range } => Kernel::Exponential { range: range / frame.unit },
            Kernel::Spherical { range } => Kernel::Spherical { range: range / frame.unit },
            Kernel::Gaussian { range } => Kernel::Gaussian { range: range / frame.unit },
            Kernel::Nested { range } => Kernel::Nested { range: range / frame.unit },
            scale_free => scale_free,
        }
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
        let scale = ("scale", self.scale);
        let bounded = |range| vec![("sill", self.scale), ("range", range)];
        let (name, parameters) = match self.kernel {
            Kernel::Linear => ("linear", vec![scale]),
            Kernel::Power { exponent } => ("power", vec![scale, ("exponent", exponent)]),
            Kernel::Exponential { range } => ("exponential", bounded(range)),
            Kernel::Spherical { range } => ("spherical", bounded(range)),
            Kernel::Gaussian { range } => ("gaussian", bounded(range)),
            Kernel::Nested { range } => ("nested", vec![scale, ("range", range)]),
            Kernel::Quadratic => ("quadratic", vec![("relative_accuracy", (2.0 * self.scale).sqrt())]),
            Kernel::ThinPlate => return Report::from_iter([("scale".into(), self.scale.into())]),
        };
        let numbers = parameters.into_iter().chain([("nugget", self.nugget)]);
        numbers.map(|(key, value)| (key.into(), value.into())).chain([("variogram".into(), name.into())]).collect()
    }

    pub fn write(&self, out: &mut Writer) {
        let (code, shape) = match self.kernel {
            Kernel::Linear => (0, 0.0),
            Kernel::Power { exponent } => (1, exponent),
            Kernel::Exponential { range } => (2, range),
            Kernel::Spherical { range } => (3, range),
            Kernel::Gaussian { range } => (4, range),
            Kernel::Quadratic => (5, 0.0),
            Kernel::ThinPlate => (6, 0.0),
            Kernel::Nested { range } => (7, range),
        };
        out.u8(code);
        [shape, self.scale, self.nugget].into_iter().for_each(|value| out.f64(value));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        const MALFORMED: &str = "its variogram is malformed";
        let (code, shape, scale, nugget) = (input.u8()?, input.f64()?, input.f64()?, input.f64()?);
        let is_range = PARAMETERS.contains(&shape);
        let kernel = match code {
            0 if shape == 0.0 => Kernel::Linear,
            1 if is_exponent(shape) => Kernel::Power { exponent: shape },
            2 if is_range => Kernel::Exponential { range: shape },
            3 if is_range => Kernel::Spherical { range: shape },
            4 if is_range => Kernel::Gaussian { range: shape },
            5 if shape == 0.0 => Kernel::Quadratic,
            6 if shape == 0.0 => Kernel::ThinPlate,
            7 if is_range => Kernel::Nested { range: shape },
            _ => return Err(damaged(MALFORMED)),
        };
        ensure(is_variance(scale) && is_variance(nugget), MALFORMED)?;
        Ok(Self { kernel, scale, nugget })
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
