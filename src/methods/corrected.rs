//! `exact: true`: an inexact field, plus its residuals spread by a rubber sheet.

use super::{Exactness, Field, Fitted, Method, Report, Tag, smooth};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Point, all_in_range};
use crate::options::Options;
use delegate::delegate;
use std::rc::Rc;

struct Corrected {
    base: Box<dyn Field>,
    /// Each source, paired with itself moved by its residual times `gain`.
    residuals: Rc<Controls>,
    spread: Box<dyn Field>,
    /// From the targets' units to about the sources', so that the residuals keep their digits.
    gain: f64,
}

/// The sources must be distinct.
fn corrected(base: Box<dyn Field>, controls: &Rc<Controls>) -> Fitted {
    let ratio = controls.bounds().extent() / controls.target_bounds().extent();
    let gain = if ratio.is_normal() { libm::exp2(libm::log2(ratio).round()) } else { 1.0 };
    let moved = |pair: crate::controls::Pair| {
        crate::host::checkpoint();
        (pair.source + (pair.target - base.at(pair.source)?) * gain).checked("corrected control")
    };
    let residuals = with_targets(controls, controls.pairs().map(moved).collect::<Result<_>>()?);
    Ok(Box::new(Corrected { spread: smooth::spread(&residuals)?, base, residuals, gain }))
}

fn with_targets(controls: &Controls, targets: Vec<Point>) -> Rc<Controls> {
    Rc::new(Controls { sources: controls.sources.clone(), targets, sigmas: vec![0.0; controls.count()], given: None })
}

pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let base = super::read_simple(input, controls)?;
    let (gain, targets) = (input.f64()?, input.points()?);
    let is_sound = gain > 0.0 && targets.len() == controls.count() && all_in_range(&targets);
    ensure(is_sound, "its residuals are malformed")?;
    let residuals = with_targets(controls, targets);
    Ok(Box::new(Corrected { spread: super::read_simple(input, &residuals)?, base, residuals, gain }))
}

impl Field for Corrected {
    fn at(&self, p: Point) -> Result<Point> {
        Ok(self.base.at(p)? + (self.spread.at(p)? - p) / self.gain)
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        crate::host::notice("leave-one-out refits the spread of the residuals, and keeps the fit beneath it");
        Ok(self.spread.leave_one_out(sample)?.into_iter().map(|miss| Some(miss? / self.gain)).collect())
    }

    fn has_exact_leave_one_out(&self) -> bool {
        false
    }

    delegate! {
        to self.base {
            fn uncertainty(&self, p: Point) -> Option<Result<f64>>;
            fn leverage(&self, p: Point) -> Option<f64>;
            fn leave_out_sky(&self, points: &mut Vec<Point>);
            fn settled_options(&self, given: Options) -> Options;
        }
    }

    fn describe(&self, report: &mut Report) {
        self.base.describe(report);
        let sizes = self.residuals.pairs().map(|pair| pair.source.distance(pair.target) / self.gain);
        report.insert("rmse_before_spreading".into(), crate::statistics::root_mean_square(sizes).into());
    }

    fn memory(&self) -> usize {
        self.base.memory() + self.spread.memory() + self.residuals.count() * Controls::BYTES_PER_PAIR
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Corrected as u8);
        self.base.write(out);
        out.f64(self.gain);
        out.points(&self.residuals.targets);
        self.spread.write(out);
    }
}

impl Method {
    /// Fits the controls, and spreads the residuals of any that `exactness` holds and the method itself does not.
    pub fn fit_holding(&self, controls: &Rc<Controls>, options: &Options, exactness: Exactness) -> Fitted {
        let (field, own) = ((self.fit)(controls, options)?, (self.exactness)(options)?);
        let needs_spreading = controls.sigmas.iter().any(|&sigma| exactness.holds(sigma) && !own.holds(sigma));
        if needs_spreading { corrected(field, controls) } else { Ok(field) }
    }
}
