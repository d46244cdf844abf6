//! The field of `rubber_sheet`, `kriging` and `tps`.

use super::observations::Observations;
use super::parameters::{Parameters, Purpose};
use super::solve::solve;
use super::surface::Surface;
use super::validation::CrossValidation;
use crate::codec::{Reader, Writer};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::Point;
use crate::methods::{Field, Fitted, Report, Tag};
use crate::options::Options;
use once_cell::unsync::OnceCell;
use std::rc::Rc;

struct Radial {
    controls: Rc<Controls>,
    parameters: Parameters,
    surface: Surface,
    validation: OnceCell<CrossValidation>,
}

pub fn fit(controls: &Rc<Controls>, parameters: Parameters) -> Fitted {
    let surface = solve(controls, &parameters)?;
    Ok(Box::new(Radial { controls: Rc::clone(controls), parameters, surface, validation: OnceCell::new() }))
}

/// Reads what follows [`Tag::Radial`].
pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let parameters = Parameters::read(input, controls)?;
    let surface = Surface::read(input, &parameters.variogram, controls)?;
    Ok(Box::new(Radial { controls: Rc::clone(controls), parameters, surface, validation: OnceCell::new() }))
}

impl Radial {
    fn validation(&self) -> Result<&CrossValidation> {
        let observations = || Observations::new(&self.controls, &self.parameters, self.surface.frame);
        self.validation.get_or_try_init(|| CrossValidation::new(observations()?, self.parameters.variogram))
    }
}

impl Field for Radial {
    fn at(&self, p: Point) -> Result<Point> {
        Ok(self.surface.at(p))
    }

    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        self.surface.at_each(points);
        Ok(())
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        let residual = |index: usize| self.controls.targets[index] - self.surface.at(self.controls.sources[index]);
        let mut misses = self.validation()?.leave_one_out(sample, |index| self.surface.weight(index), residual)?;
        misses.iter_mut().for_each(|miss| *miss = miss.filter(|miss| miss.norm().is_finite()));
        Ok(misses)
    }

    fn uncertainty(&self, p: Point) -> Option<Result<f64>> {
        let is_held = |index: usize| self.controls.sources[index] == p && self.controls.sigmas[index] == 0.0;
        let variance = || self.validation()?.variance(p, is_held);
        (self.parameters.purpose == Purpose::Kriging).then(|| self.parameters.estimate.uncertainty(p, variance))
    }

    fn settled_options(&self, given: Options) -> Options {
        // A scale of 0 is no option. It arises only where the scale has no effect on the field.
        let is_option = |(key, value): &(String, serde_json::Value)| key == "nugget" || *value != 0.0;
        let settled = self.parameters.options(&self.controls).into_iter().filter(is_option);
        settled.fold(given, |options, (key, value)| options.with(&key, value))
    }

    fn describe(&self, report: &mut Report) {
        self.parameters.describe(&self.controls, report);
        self.surface.describe(report);
        let is_local = CrossValidation::is_local(self.controls.count(), &self.parameters.variogram);
        report.insert("errors_from".into(), if is_local { "neighbourhoods" } else { "all controls" }.into());
    }

    fn memory(&self) -> usize {
        self.surface.memory()
            + size_of_val(self.parameters.covariances.as_slice())
            + self.validation.get().map_or(0, CrossValidation::memory)
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Radial as u8);
        self.parameters.write(out);
        self.surface.write(out);
    }
}
