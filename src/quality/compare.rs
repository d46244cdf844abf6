//! `warp.compare`: every method that fits a model's controls, side by side.

use crate::controls::{Controls, Pair};
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::methods::{self, Exactness, auto};
use crate::model::{Model, Recipe};
use crate::options::Options;
use crate::statistics::root_mean_square;
use std::rc::Rc;

pub struct Comparison {
    pub method: &'static str,
    /// Of the residuals, per axis.
    pub rmse: Point,
    /// Of the leave-one-out misses, both axes together. `None` too for a fit that the net barely determines,
    /// if it would rank above a sound one.
    pub cv_rmse: Option<f64>,
    is_weak: bool,
}

pub fn compare(model: &Model) -> Result<Vec<Comparison>> {
    host::admit((4 * model.fit().controls.count() * Controls::BYTES_PER_PAIR) as f64, "this comparison")?;
    let whole = [Rc::new(Controls::new(&model.pairs().collect::<Vec<_>>())?)];
    let patches = auto::trial_nets(&whole[0]);
    if patches.len() > 1 {
        let sampled: usize = patches.iter().map(|patch| patch.count()).sum();
        host::notice(&format!(
            "the interpolating methods are judged on a sample of {sampled} controls in {} patches",
            patches.len()
        ));
    }
    let options = Options::default().with("rows", model.fit().options.get("rows").cloned());
    let mut rows = Vec::new();
    for method in methods::ALL.iter().filter(|method| method.name != auto::AUTO.name) {
        // An interpolant is local, so patches stand for the whole net. A least-squares fit is not.
        let is_local = (method.exactness)(&Options::default())? != Exactness::Never;
        match host::quietly(|| {
            judge(
                Recipe { method, options: options.clone(), systems: model.systems() },
                if is_local { &patches } else { &whole },
            )
        }) {
            Ok(row) => rows.push(row),
            Err(error) => host::notice(&format!("{} is left out: {error}", method.name)),
        }
    }
    // Leave-one-out errors are taken on the net, and cannot show what a fit does beside it.
    let worst_sound = rows.iter().filter(|row| !row.is_weak).filter_map(|row| row.cv_rmse).fold(0.0, f64::max);
    let weak: Vec<&str> = rows.iter().filter(|row| row.is_weak).map(|row| row.method).collect();
    if !weak.is_empty() {
        host::notice(&format!(
            "the net barely determines {}, so a low cv_rmse would mislead, and is NULL",
            weak.join(", ")
        ));
    }
    rows.iter_mut()
        .filter(|row| row.is_weak)
        .for_each(|row| row.cv_rmse = row.cv_rmse.filter(|&rmse| rmse > worst_sound));
    Ok(rows)
}

fn judge(recipe: Recipe, nets: &[Rc<Controls>]) -> Result<Comparison> {
    let (mut residuals, mut misses, mut is_weak) = (Vec::new(), Vec::new(), false);
    for net in nets {
        let pairs: Vec<Pair> = net.pairs().collect();
        let (fit, amplification) = recipe.fit_and_measure(&pairs)?;
        is_weak |= amplification.is_some_and(|amplification| amplification.is_large());
        let model = Model::new(fit, 0, 0);
        residuals.extend(model.residuals().into_iter().flatten());
        misses.extend(
            model.fit().leave_one_out(&(0..model.fit().controls.count()).collect::<Vec<_>>())?.into_iter().flatten(),
        );
    }
    let per_axis = |axis: fn(&Point) -> f64| root_mean_square(residuals.iter().map(axis)).unwrap_or(0.0);
    Ok(Comparison {
        method: recipe.method.name,
        is_weak,
        rmse: Point::new(per_axis(|residual| residual.x), per_axis(|residual| residual.y)),
        cv_rmse: root_mean_square(misses.into_iter().map(Point::norm)).filter(|rmse| rmse.is_finite()),
    })
}
