//! One least-squares formula for the whole plane: from `translation` to `projective`.

mod formula;
mod precision;
mod report;
mod robust;

pub use formula::Formula;

use super::{Exactness, Field, Fitted, Method, Report, Space, Tag};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::controls::{Controls, Links};
use crate::error::{Error, Result, tried};
use crate::geometry::{Affine, Bounds, Point};
use crate::host;
use crate::linalg::least_squares::LeastSquares;
use formula::{Transformation, WeightedValue};
use std::cell::OnceCell;
use std::rc::Rc;

/// The method for the formula at that place in [`Formula::ALL`].
pub const fn method<const FORMULA: usize>() -> Method {
    Method {
        name: Formula::ALL[FORMULA].0,
        options: &["robust"],
        space: match Formula::ALL[FORMULA].1 {
            Formula::Translation => Space::Upright,
            Formula::Rigid => Space::Metres,
            Formula::Similarity => Space::Conformal,
            _ => Space::Any,
        },
        exactness: |options| options.flag("robust").map(|_| Exactness::Never),
        fit: |controls, options| Ok(Box::new(Global::fit(Formula::ALL[FORMULA].1, controls, options.flag("robust")?)?)),
    }
}

/// Among pairs with a sigma, one without weighs this much more than the best of them. It then
/// misses by 1e-10 of what they do, if the formula can reach it at all.
const EXACT_WEIGHT: f64 = 1e5;
/// Below this ratio of singular values, the parameters follow the rounding of the coordinates.
const SINGULAR: f64 = 1e-10;
/// A point whose divisor is less than this is on the horizon, to within rounding.
const HORIZON: f64 = 1e-9;

pub struct Global {
    controls: Rc<Controls>,
    /// Its `origin` centres the positions, and values are relative to it. It has no slopes.
    frame: Affine,
    transformation: Transformation,
    /// The whole map, where it is affine.
    pub affine: Option<Affine>,
    /// The controls left out by `robust`, in order.
    blunders: Option<Vec<u32>>,
    equations: OnceCell<LeastSquares>,
}

impl Global {
    pub fn fit(formula: Formula, controls: &Rc<Controls>, robust: bool) -> Result<Self> {
        controls.require(formula.controls_needed(), formula.name())?;
        match formula {
            Formula::Translation => {}
            // Among so few, one blunder can turn every triangle over. They are judged without it, below.
            Formula::Rigid | Formula::Similarity if robust && controls.count() == 4 => {}
            Formula::Rigid | Formula::Similarity => controls.require_unmirrored(formula.name())?,
            _ => controls.require_area(formula.name())?,
        }
        host::admit((3 * controls.count() * size_of::<WeightedValue>()) as f64, "this fit")?;
        let frame = controls.mean_shift(match formula {
            Formula::Translation | Formula::Rigid => 1.0,
            Formula::Projective => 0.0,
            _ => controls.carry(),
        });
        // A power of two, so that scaling costs no digits.
        let scale = libm::exp2(libm::log2(controls.bounds().extent().max(f64::MIN_POSITIVE)).floor());
        let scale = if formula == Formula::Translation { 1.0 } else { scale };
        let blunders = robust.then(|| {
            // The weights make a pair with the least sigma count as 1. Normal errors pass 4 sigmas once in 3,000.
            let least_sigma = controls.sigmas.iter().copied().filter(|&sigma| sigma > 0.0).reduce(f64::min);
            let harmless = controls.resolution().max(4.0 * least_sigma.unwrap_or(0.0));
            robust::blunders(formula, scale, &observations(controls, frame, scale, 1.0).collect::<Vec<_>>(), harmless)
        });
        let sound = without(observations(controls, frame, scale, EXACT_WEIGHT), blunders.as_deref());
        if matches!(formula, Formula::Rigid | Formula::Similarity) && robust && controls.count() == 4 {
            let is_sound = |control: &usize| !blunders.iter().flatten().any(|&blunder| blunder as usize == *control);
            controls.subset((0..4).filter(is_sound)).require_unmirrored(formula.name())?;
        }
        let transformation =
            Transformation::fit(formula, scale, &sound).ok_or_else(|| degenerate(formula, sound.len()));
        let global = transformation.map(|transformation| Self::new(controls, frame, transformation, blunders));
        let global = global.and_then(|global| global.check(sound).map(|()| global));
        let global = global
            .map_err(|error| if formula == Formula::Projective { crossed(controls).unwrap_or(error) } else { error })?;
        if let Some(all @ [first, ..]) = global.blunders.as_deref() {
            let (count, at) = (all.len(), controls.given().sources[*first as usize]);
            host::notice(&format!(
                "{count} of {} controls are blunders and have no weight, one at {at}; see warp.describe",
                controls.count()
            ));
        }
        Ok(global)
    }

    fn new(controls: &Rc<Controls>, frame: Affine, transformation: Transformation, blunders: Option<Vec<u32>>) -> Self {
        let affine = transformation.slopes().map(|[by_x, by_y]| Affine {
            shift: frame.shift + transformation.pair(0),
            by_x: by_x / transformation.scale,
            by_y: by_y / transformation.scale,
            ..frame
        });
        Self { controls: Rc::clone(controls), frame, transformation, affine, blunders, equations: OnceCell::new() }
    }

    /// The observations that the fit rests on.
    fn sound(&self) -> impl Iterator<Item = WeightedValue> {
        let all = observations(&self.controls, self.frame, self.transformation.scale, EXACT_WEIGHT).enumerate();
        all.inspect(|_| host::checkpoint()).filter(|(control, _)| !self.ignores(*control)).map(|entry| entry.1)
    }

    fn equations(&self) -> &LeastSquares {
        self.equations.get_or_init(|| self.transformation.equations(self.sound(), false))
    }

    /// Refuses a fit that the positions of the controls do not settle, whatever their weights.
    fn check(&self, mut sound: Vec<WeightedValue>) -> Result<()> {
        let Transformation { formula, scale, .. } = self.transformation;
        sound.iter_mut().for_each(|observation| observation.weight = 1.0);
        let reach = Bounds::of(sound.iter().map(|observation| observation.value)).extent();
        let units = |parameter: usize| match (formula, parameter) {
            (Formula::Rigid, 2) => scale,
            (Formula::Projective, 6 | 7) => reach,
            _ => 1.0,
        };
        let rounding =
            if formula == Formula::Translation { 0.0 } else { 8.0 * f64::EPSILON * self.frame.origin.norm() / scale };
        if self.transformation.equations(&sound, false).inverse_condition(units) < SINGULAR.max(rounding) {
            return Err(degenerate(formula, sound.len()));
        }
        match self.controls.sources.iter().find(|&&source| self.at(source).is_err()) {
            None => Ok(()),
            Some(source) => {
                Err(Error::data(format!("control source {source} is on or beyond the horizon of the projective fit"))
                    .with_hint("Check for three of four controls on one line, or use affine."))
            }
        }
    }

    pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
        let formula = Formula::ALL.get(usize::from(input.u8()?)).ok_or_else(|| damaged("its formula is unknown"))?.1;
        let (frame, scale, parameters) = (Affine::read(input)?, input.f64()?, input.list(8, Reader::f64)?);
        ensure(scale > 0.0 && parameters.len() == formula.parameter_count(), "its parameters are malformed")?;
        let blunders = input.flag()?.then(|| input.list(4, Reader::u32)).transpose()?;
        ensure(
            blunders.iter().flatten().all(|&control| (control as usize) < controls.count()),
            "a blunder is not a control",
        )?;
        Ok(Box::new(Self::new(controls, frame, Transformation { formula, scale, parameters }, blunders)))
    }

    #[inline]
    fn move_each(&self, points: &mut [Point], value: impl Fn(Point) -> Point) {
        points.iter_mut().for_each(|p| *p = self.moved(*p, value(self.position(*p))));
    }

    #[inline]
    fn moved(&self, p: Point, value: Point) -> Point {
        p * self.frame.carry + (self.frame.shift + value)
    }

    #[inline]
    fn position(&self, p: Point) -> Point {
        (p - self.frame.origin) * (1.0 / self.transformation.scale)
    }
}

fn observations(
    controls: &Controls,
    frame: Affine,
    scale: f64,
    exact_weight: f64,
) -> impl Iterator<Item = WeightedValue> {
    let observe = move |(pair, weight): (crate::controls::Pair, f64)| WeightedValue {
        at: (pair.source - frame.origin) / scale,
        value: pair.target - pair.source * frame.carry - frame.shift,
        weight,
    };
    controls.pairs().zip(controls.weights(exact_weight)).map(observe)
}

fn without(observations: impl Iterator<Item = WeightedValue>, blunders: Option<&[u32]>) -> Vec<WeightedValue> {
    let is_sound = |control: &u32| blunders.unwrap_or_default().binary_search(control).is_err();
    (0..).zip(observations).filter(|(control, _)| is_sound(control)).map(|pair| pair.1).collect()
}

/// No projective map turns part of a net over, so that is the likelier cause of a failure.
fn crossed(controls: &Controls) -> Option<Error> {
    let links = Links::new(controls);
    let crossing = links.crossing(&links.triangles(false).ok()?)?;
    Some(
        Error::data(format!("projective cannot follow {crossing}"))
            .with_hint("Check for pairs whose targets are swapped."),
    )
}

fn degenerate(formula: Formula, count: usize) -> Error {
    let pattern = match formula {
        Formula::Bilinear => "on two lines parallel to the axes, or on a hyperbola",
        Formula::Polynomial2 => "on two lines, a circle or another conic",
        Formula::Polynomial3 => "on three lines or another cubic curve",
        Formula::Projective => "on one line but for one, among the sources or the targets",
        _ => "too nearly on one line or point",
    };
    Error::data(format!("the {count} control points do not determine {}: they lie {pattern}", formula.name()))
        .with_hint("Add control points spread over the area, or use a simpler method such as affine or rubber_sheet.")
}

impl Field for Global {
    #[inline]
    fn at(&self, p: Point) -> Result<Point> {
        if let Some(affine) = &self.affine {
            return Ok(affine.apply(p));
        }
        let at = self.position(p);
        if self.transformation.divisor(at) < HORIZON {
            return Err(Error::data(format!("point {p} is on or beyond the horizon of the projective model"))
                .with_hint("Warp only geometries near the controls, or use affine."));
        }
        Ok(self.moved(p, self.transformation.value(at)))
    }

    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        // Choosing the formula once lets the loop vectorise.
        match (self.affine, self.transformation.formula) {
            (Some(affine), _) => points.iter_mut().for_each(|p| *p = affine.apply(*p)),
            (_, Formula::Bilinear) => self.move_each(points, self.transformation.polynomial::<4>()),
            (_, Formula::Polynomial2) => self.move_each(points, self.transformation.polynomial::<6>()),
            (_, Formula::Polynomial3) => self.move_each(points, self.transformation.polynomial::<10>()),
            _ => points.iter_mut().try_for_each(|p| self.at(*p).map(|image| *p = image))?,
        }
        Ok(())
    }

    fn preimage(&self, q: Point) -> Result<Option<Point>> {
        if self.transformation.formula == Formula::Projective {
            let (value, pair) = (q - self.frame.shift, |number| self.transformation.pair(number));
            let at = (value - pair(0)).in_axes([pair(1) - value * pair(3).x, pair(2) - value * pair(3).y]);
            let p = self.frame.origin + at * self.transformation.scale;
            return if self.at(p).is_ok() {
                Ok(Some(p))
            } else {
                Err(super::no_inverse(q, "it is beyond the horizon"))
            };
        }
        Ok(self.affine.map(|affine| affine.preimage(q)))
    }

    fn leave_out_sky(&self, points: &mut Vec<Point>) {
        // There the scale is about twice that at the furthest control.
        const NEARER: f64 = 0.7;
        // A blunder makes a horizon too. A true one is borne out by spare controls, to this share of the net.
        const BORNE_OUT: f64 = 0.01;
        let allowed = BORNE_OUT * self.controls.target_bounds().extent();
        let agrees = |p: Point, q: Point| self.at(p).is_ok_and(|image| image.distance(q) < allowed);
        if self.controls.count() < 6 || !self.controls.pairs().all(|pair| agrees(pair.source, pair.target)) {
            return;
        }
        let divisor = |p: &Point| self.transformation.divisor(self.position(*p));
        let least = self.controls.sources.iter().map(divisor).fold(1.0, f64::min);
        points.retain(|p| divisor(p) > NEARER * least);
    }

    fn is_global(&self) -> bool {
        true
    }

    fn leverage(&self, p: Point) -> Option<f64> {
        let [x, y] = self.transformation.cofactors(self.equations(), self.position(p));
        Some((x.x + y.y) / 2.0)
    }

    fn ignores(&self, control: usize) -> bool {
        self.blunders.as_ref().is_some_and(|blunders| blunders.binary_search(&(control as u32)).is_ok())
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        // Above this leverage the closed form cancels, and a refit is needed. Few controls can have it.
        const DOMINANT: f64 = 1.0 - 1e-4;
        let all: Vec<_> = observations(&self.controls, self.frame, self.transformation.scale, EXACT_WEIGHT).collect();
        let miss = |&control: &usize| {
            host::checkpoint();
            let WeightedValue { at, value, weight } = all[control];
            let residual = value - self.transformation.value(at);
            if self.ignores(control) {
                return Ok(Some(residual));
            }
            let [x, y] = self.transformation.cofactors(self.equations(), at).map(|column| column * (weight * weight));
            let free = [Point::new(1.0, 0.0) - x, Point::new(0.0, 1.0) - y];
            if free[0].cross(free[1]) > (1.0 - DOMINANT) * (free[0].x + free[1].y) && x.x.max(y.y) < DOMINANT {
                return Ok(Some(residual.in_axes(free)));
            }
            let others = (0..all.len()).filter(|&other| other != control && !self.ignores(other));
            let refit = Self::fit(self.transformation.formula, &Rc::new(self.controls.subset(others)), false);
            let pair = self.controls.pair(control);
            tried(refit.and_then(|refit| Ok(pair.target - refit.at(pair.source)?)))
        };
        sample.iter().map(miss).collect()
    }

    fn has_exact_leave_one_out(&self) -> bool {
        self.transformation.formula.is_linear_in_parameters() && self.blunders.is_none()
    }

    fn describe(&self, report: &mut Report) {
        report::describe(self, report);
        precision::describe(self, report);
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(self.blunders.as_deref().unwrap_or_default())
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Global as u8);
        out.u8(self.transformation.formula as u8);
        self.frame.write(out);
        out.f64(self.transformation.scale);
        out.list(&self.transformation.parameters, |out, &parameter| out.f64(parameter));
        out.flag(self.blunders.is_some());
        if let Some(blunders) = &self.blunders {
            out.list(blunders, |out, &control| out.u32(control));
        }
    }
}
