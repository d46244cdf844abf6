//! Finds the blunders among a global fit's controls.
//!
//! Least trimmed squares finds a clean half, even when the blunders have high leverage. The other
//! controls then join it for as long as an F-test lets them.

use super::formula::{Formula, Transformation, WeightedValue};

/// With half the controls wrong, this many draws still hold a clean set of up to five.
const DRAWS: usize = 200;
/// The clean half is sought among at most this many controls.
const SAMPLE: usize = 400;
const CONCENTRATION_STEPS: usize = 2;
const MAX_ROUNDS: usize = 20;
/// The chance that a net of sound controls, with normal errors, is said to have a blunder.
const FALSE_ALARM: f64 = 0.005;

/// The blunders' positions in the list. Weighted misses up to `harmless` are never blunders.
pub fn blunders(formula: Formula, scale: f64, observations: &[WeightedValue], harmless: f64) -> Vec<u32> {
    let Some(start) = trimmed_fit(formula, scale, observations) else { return Vec::new() };
    let mut is_sound = vec![false; observations.len()];
    better_half(&start, observations).into_iter().for_each(|control| is_sound[control] = true);
    for _ in 0..MAX_ROUNDS {
        let sound: Vec<WeightedValue> =
            observations.iter().zip(&is_sound).filter(|pair| *pair.1).map(|pair| *pair.0).collect();
        let Some(fit) = Transformation::fit(formula, scale, &sound) else { return Vec::new() };
        let equations = fit.equations(&sound, false);
        let freedom = (2 * sound.len() - formula.parameter_count()) as f64;
        let variance = fit.sum_of_squares(&sound) / freedom;
        // Twice the upper quantile of F(2, freedom), which has a closed form.
        let critical = freedom * (libm::pow(FALSE_ALARM / observations.len() as f64, -2.0 / freedom) - 1.0);
        let mut has_grown = false;
        for (observation, is_sound) in observations.iter().zip(&mut is_sound).filter(|pair| !*pair.1) {
            crate::host::checkpoint();
            let [x, y] = fit.cofactors(&equations, observation.at);
            let spread = 1.0 + observation.weight.powi(2) * (x.x + y.y) / 2.0;
            *is_sound = fit.miss(observation) <= (critical * variance * spread).sqrt().max(harmless);
            has_grown |= *is_sound;
        }
        if !has_grown {
            break;
        }
    }
    (0..).zip(is_sound).filter(|pair| !pair.1).map(|pair| pair.0).collect()
}

/// `None` without the redundancy to tell a blunder.
fn trimmed_fit(formula: Formula, scale: f64, observations: &[WeightedValue]) -> Option<Transformation> {
    if observations.len() < formula.controls_needed() + 2 {
        return None;
    }
    let sample: Vec<WeightedValue> =
        observations.iter().step_by(observations.len().div_ceil(SAMPLE)).copied().collect();
    let chosen = |controls: Vec<usize>| controls.into_iter().map(|control| sample[control]).collect::<Vec<_>>();
    // A fixed seed, so that the same controls give the same model.
    let mut random = fastrand::Rng::with_seed(0);
    let draw = |_| {
        let mut fit = Transformation::fit(
            formula,
            scale,
            &chosen(random.choose_multiple(0..sample.len(), formula.controls_needed())),
        )?;
        for _ in 0..CONCENTRATION_STEPS {
            fit = Transformation::fit(formula, scale, &chosen(better_half(&fit, &sample)))?;
        }
        Some((fit.sum_of_squares(&chosen(better_half(&fit, &sample))), fit)).filter(|scored| scored.0.is_finite())
    };
    (0..DRAWS).filter_map(draw).min_by(|a, b| a.0.total_cmp(&b.0)).map(|scored| scored.1)
}

/// The controls that fit best: half of those beyond what the formula needs, and at least one.
fn better_half(fit: &Transformation, observations: &[WeightedValue]) -> Vec<usize> {
    let count = (observations.len() + fit.formula.controls_needed()).div_ceil(2);
    let mut misses: Vec<(f64, usize)> = observations.iter().map(|observation| fit.miss(observation)).zip(0..).collect();
    misses.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut half: Vec<usize> = misses[..count].iter().map(|miss| miss.1).collect();
    half.sort_unstable();
    half
}
