//! The field of `rubber_sheet`, `kriging` and `tps`.

use super::judge::Judge;
use super::observations::Observations;
use super::recipe::{Purpose, Recipe};
use super::solve::solve;
use super::surface::Surface;
use crate::codec::{Reader, Writer};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::Point;
use crate::methods::{Field, Fitted, Report, Tag};
use crate::options::Options;
use std::cell::OnceCell;
use std::rc::Rc;

struct Radial {
    controls: Rc<Controls>,
    recipe: Recipe,
    surface: Surface,
    judge: OnceCell<Judge>,
}

pub fn fit(controls: &Rc<Controls>, recipe: Recipe) -> Fitted {
    let surface = solve(controls, &recipe)?;
    Ok(Box::new(Radial { controls: Rc::clone(controls), recipe, surface, judge: OnceCell::new() }))
}

/// Reads what follows [`Tag::Radial`].
pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let recipe = Recipe::read(input, controls)?;
    let surface = Surface::read(input, &recipe.variogram, controls)?;
    Ok(Box::new(Radial { controls: Rc::clone(controls), recipe, surface, judge: OnceCell::new() }))
}

impl Radial {
    fn judge(&self) -> Result<&Judge> {
        if let Some(judge) = self.judge.get() {
            return Ok(judge);
        }
        let observations = Observations::new(&self.controls, &self.recipe, self.surface.frame)?;
        let judge = Judge::new(observations, self.recipe.variogram)?;
        Ok(self.judge.get_or_init(|| judge))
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
        let mut misses = self.judge()?.leave_one_out(sample, |index| self.surface.weight(index), residual)?;
        misses.iter_mut().for_each(|miss| *miss = miss.filter(|miss| miss.norm().is_finite()));
        Ok(misses)
    }

    fn has_exact_leave_one_out(&self) -> bool {
        true
    }

    fn uncertainty(&self, p: Point) -> Option<Result<f64>> {
        let is_held = |index: usize| self.controls.sources[index] == p && self.controls.sigmas[index] == 0.0;
        let variance = || self.judge()?.variance(p, is_held);
        (self.recipe.purpose == Purpose::Kriging).then(|| self.recipe.estimate.uncertainty(p, variance))
    }

    fn settled_options(&self, given: Options) -> Options {
        // A scale of 0 is no option. It arises only where the scale has no effect on the field.
        let is_option = |(key, value): &(String, serde_json::Value)| key == "nugget" || *value != 0.0;
        let settled = self.recipe.options(&self.controls).into_iter().filter(is_option);
        settled.fold(given, |options, (key, value)| options.with(&key, value))
    }

    fn describe(&self, report: &mut Report) {
        self.recipe.describe(&self.controls, report);
        self.surface.describe(report);
        let is_local = Judge::is_local(self.controls.count(), &self.recipe.variogram);
        report.insert("errors_from".into(), if is_local { "neighbourhoods" } else { "all controls" }.into());
    }

    fn memory(&self) -> usize {
        self.surface.memory()
            + size_of_val(self.recipe.covariances.as_slice())
            + self.judge.get().map_or(0, Judge::memory)
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Radial as u8);
        self.recipe.write(out);
        self.surface.write(out);
    }
}
