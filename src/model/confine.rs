//! `warp.confine`: a model that fades out towards the boundary of an area.

use super::area::Area;
use super::{Landing, Model};
use crate::codec::{Reader, Writer, ensure};
use crate::error::{Error, Result};
use crate::geometry::{Ewkb, Point};
use crate::host;

pub(super) struct Confined {
    pub inner: Model,
    pub area: Area,
    /// The width of the band, inside the boundary, over which the warp grows from nothing to full.
    pub fade: f64,
}

impl Confined {
    pub fn new(inner: Model, area: &Ewkb, fade: Option<f64>) -> Result<Self> {
        if inner.source_srid != inner.target_srid {
            return Err(Error::invalid(format!(
                "cannot confine a model from SRID {} to SRID {}",
                inner.source_srid, inner.target_srid
            ))
            .with_hint("What lies outside the area stays where it is, so both must be in one system."));
        }
        inner.check_srid(area.srid())?;
        if let Some(fade) = fade.filter(|fade| !(fade.is_finite() && *fade > 0.0)) {
            return Err(Error::invalid(format!("fade must be a distance above 0, not {fade:?}")));
        }
        let area = Area::new(area)?;
        let (sources, targets) = inner.ends();
        let moving = (0..sources.len()).filter(|&control| inner.holds(control) && sources[control] != targets[control]);
        let measured =
            moving.inspect(|_| host::checkpoint()).map(|control| (depth(&area, &inner, sources[control]), control));
        let (inside, outside): (Vec<_>, Vec<_>) = measured.partition(|control| control.0 > 0.0);
        let shallowest = inside.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        let fade = fade.unwrap_or_else(|| shallowest.map_or(f64::INFINITY, |control| control.0).min(area.breadth));
        if let Some((depth, control)) = shallowest {
            if depth < fade {
                return Err(Error::invalid(format!(
                    "fade {fade} would pull the control at {} off its target",
                    sources[control]
                ))
                .with_hint(format!(
                    "It is {depth} from the boundary. Use a fade up to that, leave fade out, or widen the area."
                )));
            }
            // The fade's steepest slope is 1.5, so a shift across a narrower band can overtake itself.
            if fade < 1.5 * sources[control].distance(targets[control]) {
                host::warning(&format!(
                    "the fade of {fade} is narrow for the shift at {}, so the warp may fold; see warp.folds",
                    sources[control]
                ));
            }
        }
        if let Some(&(_, control)) = outside.first() {
            host::warning(&format!(
                "{} controls are not inside the area and will not move, one at {}",
                outside.len(),
                sources[control]
            ));
        }
        Ok(Self { inner, area, fade })
    }

    pub fn depth(&self, p: Point) -> f64 {
        depth(&self.area, &self.inner, p)
    }

    /// The share of the inner warp that acts at `p`.
    pub fn strength(&self, p: Point) -> f64 {
        let t = (self.depth(p) / self.fade).min(1.0);
        t * t * (3.0 - 2.0 * t)
    }

    pub fn at(&self, p: Point, landing: Landing) -> Result<Point> {
        Ok(match self.strength(p) {
            0.0 => p,
            1.0 => self.inner.image(p, landing)?,
            strength => p.lerp(self.inner.image(p, landing)?, strength),
        })
    }

    pub fn write(&self, out: &mut Writer) {
        self.area.write(out);
        out.f64(self.fade);
    }

    pub fn read(input: &mut Reader, inner: Model) -> Result<Self> {
        let (area, fade) = (Area::read(input)?, input.f64()?);
        ensure(fade > 0.0 && inner.source_srid == inner.target_srid, "its confinement is malformed")?;
        Ok(Self { inner, area, fade })
    }
}

/// The area may be written on the other side of 180°.
fn depth(area: &Area, model: &Model, p: Point) -> f64 {
    model.spellings(p).map(|p| area.depth(p)).fold(0.0, f64::max)
}
