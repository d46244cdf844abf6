//! A model: a fit, perhaps inverted or confined, between two coordinate systems.

mod anchors;
pub mod collect;
mod describe;
mod fit;
pub mod format;
mod merge;

pub use fit::{Fit, Recipe};

use crate::codec::{Reader, Writer, damaged, ensure};
use crate::error::{Code, Error, Result};
use crate::geometry::Point;
use crate::host;

/// The largest SRID that PostGIS stores.
pub const MAX_SRID: i32 = 999_999;

/// Even a slow method warps this many vertices well within a second.
const BATCH: usize = 256;

pub struct Model {
    pub source_srid: i32,
    pub target_srid: i32,
    body: Body,
}

enum Body {
    Fitted(Box<Fit>),
}

impl Model {
    pub fn new(fit: Fit, source_srid: i32, target_srid: i32) -> Self {
        Self { source_srid, target_srid, body: Body::Fitted(Box::new(fit)) }
    }

    /// The fit at the heart of the model.
    pub fn fit(&self) -> &Fit {
        match &self.body {
            Body::Fitted(fit) => fit,
        }
    }

    pub fn check_srid(&self, srid: i32) -> Result<()> {
        if srid == self.source_srid {
            return Ok(());
        }
        Err(Error::invalid(format!("geometry has SRID {srid}, but the model's sources have SRID {}", self.source_srid))
            .with_hint(
                "Use ST_Transform, or ST_SetSRID if the label is wrong. A warped geometry has the targets' SRID.",
            ))
    }

    /// Replaces each point by its image.
    pub fn warp(&self, points: &mut [Point]) -> Result<()> {
        for batch in points.chunks_mut(BATCH) {
            host::checkpoint();
            if !all_in_range(batch) {
                batch.iter().try_for_each(|p| p.checked("vertex").map(drop))?;
            }
            match &self.body {
                Body::Fitted(fit) => fit.warp(batch)?,
            }
            if !all_in_range(batch) {
                let image = batch.iter().find(|image| !image.is_in_range()).unwrap_or(&Point::ZERO);
                return Err(Error::new(
                    Code::Range,
                    format!("a vertex would be warped to {image}, which is out of range"),
                )
                .with_hint("It is too far from the controls for this method."));
            }
        }
        Ok(())
    }

    pub fn at(&self, p: Point) -> Result<Point> {
        let mut points = [p];
        self.warp(&mut points)?;
        Ok(points[0])
    }

    /// The root mean square position error at `p`.
    pub fn uncertainty(&self, p: Point) -> Result<f64> {
        let p = p.checked("point")?;
        let error = match &self.body {
            Body::Fitted(fit) => fit.field.uncertainty(p).unwrap_or_else(|| {
                Err(Error::invalid(format!("this {} model has no uncertainty", fit.method))
                    .with_hint("Fit with kriging, or see warp.residuals for the errors at the controls."))
            })?,
        };
        if error.is_finite() {
            Ok(error)
        } else {
            Err(Error::new(Code::Range, format!("the uncertainty at {p} is out of range")))
        }
    }

    /// Bytes held now.
    pub fn memory(&self) -> usize {
        match &self.body {
            Body::Fitted(fit) => fit.memory(),
        }
    }

    fn write(&self, out: &mut Writer) {
        match &self.body {
            Body::Fitted(fit) => {
                out.u8(0);
                out.u32(self.source_srid.cast_unsigned());
                out.u32(self.target_srid.cast_unsigned());
                fit.write(out);
            }
        }
    }

    fn read(input: &mut Reader, _depth: usize) -> Result<Self> {
        match input.u8()? {
            0 => {
                let srids = [input.u32()?.cast_signed(), input.u32()?.cast_signed()];
                ensure(srids.iter().all(|srid| (0..=MAX_SRID).contains(srid)), "an SRID is out of range")?;
                Ok(Self::new(Fit::read(input)?, srids[0], srids[1]))
            }
            _ => Err(damaged("it is of an unknown kind")),
        }
    }
}

/// Without an early exit, so that it vectorises.
#[inline]
fn all_in_range(points: &[Point]) -> bool {
    points.iter().fold(true, |all, p| all & p.is_in_range())
}
