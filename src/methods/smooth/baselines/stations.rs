//! The field fitted to baselines. Its controls are the stations and the origin.

use super::MAX_BASELINES;
use super::equations::{BaselineNet, Vector};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{MAX_COORDINATE, Point};
use crate::host;
use crate::methods::smooth::estimation::Estimate;
use crate::methods::smooth::surface::Surface;
use crate::methods::smooth::variogram::Variogram;
use crate::methods::{Field, Fitted, Report, Tag};
use crate::radial::Kernel;
use once_cell::unsync::OnceCell;
use std::rc::Rc;

pub struct Baselines {
    pub controls: Rc<Controls>,
    pub links: Vec<Vector>,
    /// The control that is the origin.
    pub held: usize,
    pub variogram: Variogram,
    pub estimate: Estimate,
    pub surface: Surface,
    pub network: OnceCell<BaselineNet>,
}

/// Reads what follows [`Tag::Baselines`].
pub fn read_baselines(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let (variogram, estimate, held) = (Variogram::read(input)?, Estimate::read(input)?, input.u32()? as usize);
    let links = input.list(32, |input| {
        Ok(Vector {
            from: input.u32()? as usize,
            to: input.u32()? as usize,
            change: input.point()?,
            sigma: input.f64()?,
        })
    })?;
    let count = controls.count();
    let is_sound = |link: &Vector| link.from < count && link.to < count && (0.0..=MAX_COORDINATE).contains(&link.sigma);
    let counts_agree = held < count && links.len() <= MAX_BASELINES && count <= 2 * links.len() + 1;
    let sound = counts_agree && links.iter().all(is_sound) && variogram.kernel != Kernel::ThinPlate;
    ensure(sound, "its baselines are malformed")?;
    let surface = Surface::read(input, &variogram, controls)?;
    let controls = Rc::clone(controls);
    Ok(Box::new(Baselines { controls, links, held, variogram, estimate, surface, network: OnceCell::new() }))
}

impl Baselines {
    fn network(&self) -> Result<&BaselineNet> {
        let Self { controls, links, variogram, surface, .. } = self;
        self.network.get_or_try_init(|| BaselineNet::new(&surface.frame, variogram, &controls.sources, links))
    }

    fn origin(&self) -> Point {
        self.controls.sources[self.held]
    }
}

impl Field for Baselines {
    fn at(&self, p: Point) -> Result<Point> {
        Ok(self.surface.at(p))
    }

    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        self.surface.at_each(points);
        Ok(())
    }

    /// A station is left out with all the baselines that end at it. The origin cannot be.
    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        let network = self.network()?;
        if !network.is_regular() {
            host::notice("exact baselines that form a loop have no leave-one-out errors");
            return Ok(vec![None; sample.len()]);
        }
        let origin = self.surface.frame.local(self.origin());
        let miss = |&station: &usize| {
            let miss = (station != self.held).then(|| network.without(origin, station)).transpose()?;
            Ok(miss.filter(|miss| miss.norm().is_finite()))
        };
        sample.iter().map(miss).collect()
    }

    fn uncertainty(&self, p: Point) -> Option<Result<f64>> {
        let frame = &self.surface.frame;
        let nugget = if p == self.origin() { 0.0 } else { self.variogram.nugget };
        Some(self.estimate.uncertainty(p, || {
            let variance = self.network()?.variance(frame.local(self.origin()), frame.local(p));
            Ok(variance * self.variogram.amplitude(frame) + nugget)
        }))
    }

    fn describe(&self, report: &mut Report) {
        report.extend(self.estimate.options(&self.variogram));
        report.insert("baselines".into(), self.links.len().into());
        report.insert("origin".into(), self.origin().to_array().to_vec().into());
        report.insert("trend".into(), "translation".into());
        self.estimate.describe(report);
        self.surface.describe(report);
    }

    fn memory(&self) -> usize {
        self.surface.memory() + size_of_val(self.links.as_slice()) + self.network.get().map_or(0, BaselineNet::memory)
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Baselines as u8);
        self.variogram.write(out);
        self.estimate.write(out);
        out.u32(self.held as u32);
        out.list(&self.links, |out, link| {
            out.u32(link.from as u32);
            out.u32(link.to as u32);
            out.point(link.change);
            out.f64(link.sigma);
        });
        self.surface.write(out);
    }
}
