//! `auto`: the exact method that predicts left-out controls best, among those that the net determines.

use super::{Amplification, Exactness, Field, Fitted, Mesh, Method, Proportions, Report, Space, Tag, smooth, tin};
use crate::codec::{Reader, Writer};
use crate::controls::{Controls, Links};
use crate::error::{Result, tried};
use crate::geometry::Point;
use crate::host;
use crate::mesh::{border, delaunay, faces};
use crate::options::Options;
use crate::statistics::root_mean_square;
use delegate::delegate;
use serde_json::{Value, json};
use std::rc::Rc;

pub const AUTO: Method =
    Method { name: "auto", options: &[], space: Space::Conformal, exactness: |_| Ok(Exactness::Always), fit };

/// The first is taken on a tie, and where there are too few controls to judge.
const CANDIDATES: [Method; 5] = [smooth::RUBBER_SHEET, tin::TIN, tin::NATURAL_NEIGHBOR, smooth::KRIGING, smooth::TPS];

/// Up to this many controls, every candidate is fitted to all of them.
const WHOLE_NET: usize = 10_000;
const PATCHES: usize = 5;
const PATCH_SIZE: usize = 1_000;
/// With fewer controls inside the hull, those on it must count too. A judgement, not a derived bound.
const MIN_INTERIOR: usize = 20;

/// The parts of a net on which costly methods are tried: all of it, or compact patches of a large one.
pub fn trial_nets(controls: &Rc<Controls>) -> Vec<Rc<Controls>> {
    let count = controls.count();
    if count <= WHOLE_NET {
        return vec![Rc::clone(controls)];
    }
    // A few close pairs that disagree can ruin a stiff method, so one patch holds the worst.
    let trend = controls.trend();
    let strain = |later: usize| {
        let (a, b) = (controls.pair(later - 1), controls.pair(later));
        let gap = a.source.distance(b.source);
        if gap > 0.0 {
            (a.target - trend.apply(a.source)).distance(b.target - trend.apply(b.source)) / gap
        } else {
            0.0
        }
    };
    let worst = (1..count).max_by(|&a, &b| strain(a).total_cmp(&strain(b)));
    let middles = (1..PATCHES).map(|patch| patch * count / PATCHES).chain(worst);
    let patch = |middle: usize| {
        let first = middle.saturating_sub(PATCH_SIZE / 2).min(count - PATCH_SIZE);
        Rc::new(controls.subset(first..first + PATCH_SIZE))
    };
    middles.map(patch).collect()
}

/// The controls to leave out. Those on the hull would judge extrapolation, which a warp is not for.
fn judged_controls(controls: &Controls) -> Result<Vec<usize>> {
    let (triangles, count) = (tried(delaunay(&controls.sources))?.unwrap_or_default(), controls.count());
    let mut is_inside = vec![false; count];
    triangles.iter().flatten().for_each(|&corner| is_inside[corner as usize] = true);
    border(&faces(&triangles, count)).flat_map(|side| side.0).for_each(|end| is_inside[end as usize] = false);
    let interior: Vec<usize> = (0..count).filter(|&control| is_inside[control]).collect();
    Ok(if interior.len() >= MIN_INTERIOR { interior } else { (0..count).collect() })
}

struct Trial {
    method: &'static Method,
    /// The leave-one-out error, if every judged control has one.
    score: Option<f64>,
    /// Kept when it was fitted to the whole net.
    field: Option<Box<dyn Field>>,
}

fn try_method(method: &'static Method, nets: &[(Rc<Controls>, Vec<usize>)]) -> Result<Trial> {
    let (mut misses, mut last) = (Vec::new(), None);
    for (net, judged) in nets {
        let field = (method.fit)(net, &Options::default())?;
        misses.extend(field.leave_one_out(judged)?);
        last = Some(field);
    }
    let sizes: Option<Vec<f64>> = misses.into_iter().map(|miss| miss.map(Point::norm)).collect();
    let score = sizes.and_then(root_mean_square).filter(|score| score.is_finite());
    Ok(Trial { method, score, field: last.filter(|_| nets.len() == 1) })
}

fn fit(controls: &Rc<Controls>, _: &Options) -> Fitted {
    let controls = &without_sigmas(controls);
    controls.require(2, "auto")?;
    let with_judged = |net: Rc<Controls>| judged_controls(&net).map(|judged| (net, judged));
    let nets = trial_nets(controls).into_iter().map(with_judged).collect::<Result<Vec<_>>>()?;
    let trial = |method| tried(host::quietly(|| try_method(method, &nets))).transpose();
    let mut trials = CANDIDATES.iter().filter_map(trial).collect::<Result<Vec<_>>>()?;
    // Scores within the rounding of the coordinates are a tie.
    let rounding = 64.0 * f64::EPSILON * controls.targets[0].norm();
    let rank = |trial: &Trial| trial.score.map_or(f64::INFINITY, |score| score.max(rounding));
    trials.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
    let scores: Report = trials.iter().map(|trial| (trial.method.name.to_owned(), trial.score.into())).collect();
    let judged: usize = nets.iter().map(|net| net.1.len()).sum();
    let sampled = if nets.len() > 1 { format!(", a sample in {} patches", nets.len()) } else { String::new() };
    let proportions = Proportions { stretch: [Point::new(1.0, 1.0); 2], is_mirrored: controls.is_mirrored() };
    let (links, mut weak, mut best) = (Links::new(controls), Vec::new(), None);
    for trial in trials {
        // A method that fitted every patch can still fail on the whole net; then the next best is taken.
        let fit_whole = || host::quietly(|| (trial.method.fit)(controls, &Options::default()));
        let Some(field) = tried(trial.field.map_or_else(fit_whole, Ok))? else { continue };
        let recipe = (trial.method, &Options::default(), Exactness::Always);
        let amplification = Amplification::measure(&links, &*field, recipe, proportions)?;
        let excess = amplification.filter(Amplification::is_large).map_or(0.0, |amplification| amplification.worst());
        if best.as_ref().is_none_or(|&(least, _, _, _)| excess < least) {
            best = Some((excess, trial.method.name, trial.score, field));
        }
        if excess == 0.0 {
            break;
        }
        weak.push(trial.method.name);
    }
    if let Some((excess, name, score, field)) = best {
        let mut reason = match score {
            _ if excess > 0.0 => "it amplifies the controls' errors least".to_owned(),
            Some(score) => format!("it has the least leave-one-out error, {score:.3e}, at {judged} controls{sampled}"),
            None => "there are too few controls to cross-validate".to_owned(),
        };
        if excess == 0.0 && !weak.is_empty() {
            reason += &format!(", apart from {}, which the net barely determines", weak.join(" and "));
        }
        host::notice(&format!("auto chose {name}: {reason}"));
        return Ok(Box::new(Chosen { field, choice: json!({"chosen": name, "reason": reason, "candidates": scores}) }));
    }
    // Nothing fits. The default method's error says why.
    (CANDIDATES[0].fit)(controls, &Options::default())
}

/// `auto` is exact whatever the sigmas say.
pub(super) fn without_sigmas(controls: &Rc<Controls>) -> Rc<Controls> {
    if controls.sigmas.iter().all(|&sigma| sigma == 0.0) {
        return Rc::clone(controls);
    }
    Rc::new(Controls { sigmas: vec![0.0; controls.count()], ..Controls::clone(controls) })
}

struct Chosen {
    field: Box<dyn Field>,
    choice: Value,
}

pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    Ok(Box::new(Chosen { choice: input.json()?, field: super::read_simple(input, &without_sigmas(controls))? }))
}

impl Field for Chosen {
    delegate! {
        to self.field {
            fn at(&self, p: Point) -> Result<Point>;
            fn at_each(&self, points: &mut [Point]) -> Result<()>;
            fn lands_controls(&self) -> bool;
            fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>>;
            fn preimage(&self, q: Point) -> Result<Option<Point>>;
            fn mesh(&self) -> Option<&dyn Mesh>;
            fn uncertainty(&self, p: Point) -> Option<Result<f64>>;
            fn settled_options(&self, given: Options) -> Options;
            fn memory(&self) -> usize;
        }
    }

    fn chosen(&self) -> Option<&'static Method> {
        CANDIDATES.iter().find(|method| self.choice["chosen"] == method.name)
    }

    fn describe(&self, report: &mut Report) {
        self.field.describe(report);
        report.extend(self.choice.as_object().cloned().unwrap_or_default());
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Chosen as u8);
        out.json(&self.choice);
        self.field.write(out);
    }
}
