//! A field that was fitted in a plane of true proportions: longitude and latitude projected, or rows turned upright.

use super::{Field, Fitted, Report, Space, Tag};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::Controls;
use crate::error::Result;
use crate::geometry::{Affine, Bounds, Geographic, Point, Stereographic, Systems, all_in_range};
use crate::host;
use crate::options::Options;
use delegate::delegate;
use serde_json::{Value, json};
use std::rc::Rc;

/// A scale that is off by this share at the edge of a net, 1,300 km from its centre, is worth a warning.
const WIDE: f64 = 0.01;
/// Beyond this, 60° from the centre, the projection distorts more than longitude and latitude themselves.
const TOO_WIDE: f64 = 1.0 / 3.0;

/// From one side's coordinates to its plane.
#[derive(Clone, Copy, Default, PartialEq)]
struct Chart {
    projection: Option<Stereographic>,
    is_flipped: bool,
}

impl Chart {
    fn flipped(&self, p: Point) -> Point {
        if self.is_flipped { Point::new(p.x, -p.y) } else { p }
    }

    #[inline]
    fn forward(&self, p: Point) -> Result<Point> {
        Ok(self.flipped(self.projection.as_ref().map_or(Ok(p), |projection| projection.forward(p))?))
    }

    #[inline]
    fn back(&self, p: Point) -> Point {
        let p = self.flipped(p);
        self.projection.as_ref().map_or(p, |projection| projection.back(p))
    }

    /// The plane's units in one of x and of y, at the centre.
    fn stretch(&self) -> Point {
        self.flipped(self.projection.as_ref().map_or(Point::new(1.0, 1.0), Stereographic::stretch))
    }

    fn write(&self, out: &mut Writer) {
        out.flag(self.is_flipped);
        Geographic::write(self.projection.map(|projection| projection.system), out);
        self.projection.inspect(|projection| projection.write(out));
    }

    fn read(input: &mut Reader) -> Result<Self> {
        let is_flipped = input.flag()?;
        let projection = Geographic::read(input)?.map(|system| Stereographic::read(input, system)).transpose()?;
        Ok(Self { projection, is_flipped })
    }
}

/// The controls as a method is to see them.
pub struct Plane {
    /// Of the sources and of the targets.
    charts: [Chart; 2],
    pub controls: Rc<Controls>,
}

impl Plane {
    /// The unit of a projected side is its unit of latitude, so that sigmas and options keep their meaning.
    pub fn new(controls: &Rc<Controls>, space: Space, systems: Systems, has_rows_down: bool) -> Result<Self> {
        let upright = [Chart { projection: None, is_flipped: has_rows_down && space != Space::Any }, Chart::default()];
        if matches!(space, Space::Any | Space::Upright) || systems == [None; 2] {
            return Self::with_charts(controls, upright);
        }
        let boxes = [controls.bounds(), controls.target_bounds()];
        // In one projection, a vertex among pins keeps its bits.
        let is_shared = systems[0] == systems[1] && boxes[0].intersects(&boxes[1]);
        let boxes = if is_shared { [Bounds::around(boxes); 2] } else { boxes };
        let centres = [0, 1].map(|side| systems[side].map(|system| (system, centre(system, boxes[side]))));
        let per_turn =
            centres[1].or(centres[0]).map_or(1.0, |(system, centre)| system.metres(centre.y)[1] * system.turn);
        let project = |(system, centre): (Geographic, Point)| {
            Stereographic::new(system, centre, if space == Space::Metres { 1.0 } else { per_turn / system.turn })
        };
        let charts = [0, 1].map(|side| Chart { projection: centres[side].map(project), ..upright[side] });
        let plane = Self::with_charts(controls, charts).ok().filter(|plane| plane.scale_error() <= TOO_WIDE);
        match plane.as_ref().map(Self::scale_error) {
            Some(..=WIDE) => {}
            Some(error) => host::warning(&format!(
                "the net is too wide for one plane: its scale is {:.0}% off at the edge; fit it in parts, or project it first",
                100.0 * error
            )),
            None => host::warning(
                "the net is too wide for true proportions, so longitude and latitude are taken as a plane",
            ),
        }
        plane.map_or_else(|| Self::with_charts(controls, upright), Ok)
    }

    fn with_charts(given: &Rc<Controls>, charts: [Chart; 2]) -> Result<Self> {
        if charts == [Chart::default(); 2] {
            return Ok(Self { charts, controls: Rc::clone(given) });
        }
        let side = |points: &[Point], chart: &Chart| -> Result<Vec<Point>> {
            points.iter().inspect(|_| host::checkpoint()).map(|&p| chart.forward(p)).collect()
        };
        let (sources, targets) = (side(&given.sources, &charts[0])?, side(&given.targets, &charts[1])?);
        let unit = charts[1].stretch().y.abs();
        let sigmas = given.sigmas.iter().map(|sigma| sigma * unit).collect();
        ensure(all_in_range(&sources) && all_in_range(&targets), "its projection does not hold its controls")?;
        Ok(Self {
            charts,
            controls: Rc::new(Controls { sources, targets, sigmas, given: Some((Rc::clone(given), unit)) }),
        })
    }

    fn scale_error(&self) -> f64 {
        let sides = self.charts.iter().zip([&self.controls.sources, &self.controls.targets]);
        let errors = sides.filter_map(|(chart, points)| Some((chart.projection?, points)));
        errors
            .flat_map(|(projection, points)| points.iter().map(move |&p| projection.scale_error(p)))
            .fold(0.0, f64::max)
    }

    /// Where a source lies in the plane.
    pub fn position(&self, p: Point) -> Result<Point> {
        self.charts[0].forward(p)?.checked("projected point")
    }

    /// The source that a point of the plane stands for.
    pub fn source(&self, p: Point) -> Point {
        self.charts[0].back(p)
    }

    /// What is left to do for true proportions: the factors for x and y of a small step, on each side.
    pub fn stretch(&self, systems: Systems) -> [Point; 2] {
        let sides = [&self.controls.sources, &self.controls.targets];
        [0, 1].map(|side| match systems[side].filter(|_| self.charts[side].projection.is_none()) {
            None => Point::new(1.0, 1.0),
            Some(system) => {
                let [east, north] = system.metres(Bounds::of(sides[side].iter().copied()).centre().y);
                Point::new((east / north).max(f64::EPSILON), 1.0)
            }
        })
    }

    /// From a field of the plane to one of the coordinates as they were given.
    pub fn wrap(self, field: Box<dyn Field>) -> Box<dyn Field> {
        if self.controls.given.is_none() { field } else { Box::new(Projected { plane: self, field }) }
    }
}

/// The middle of the box, or the pole for a net that runs more than half way round it.
fn centre(system: Geographic, bounds: Bounds) -> Point {
    if bounds.size().x <= system.turn / 2.0 {
        return bounds.centre();
    }
    Point::new(
        if bounds.min.x < 0.0 { 0.0 } else { system.turn / 2.0 },
        (system.turn / 4.0).copysign(bounds.centre().y),
    )
}

struct Projected {
    plane: Plane,
    field: Box<dyn Field>,
}

/// Reads what follows [`Tag::Projected`].
pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    let charts = [Chart::read(input)?, Chart::read(input)?];
    let plane =
        Plane::with_charts(controls, charts).map_err(|_| crate::codec::damaged("its projection is malformed"))?;
    let field = super::read_planar(input.u8()?, input, &plane.controls)?;
    Ok(plane.wrap(field))
}

impl Projected {
    /// `given` was at `before` in the plane, and has gone to `after`, on `side`. What stays keeps its bits.
    #[inline]
    fn landed(&self, given: Point, before: Point, after: Point, side: usize) -> Point {
        let charts = &self.plane.charts;
        if before == after && charts[0] == charts[1] { given } else { charts[side].back(after) }
    }

    /// `ST_Affine`'s arguments in the plane, as those that agree with them at the centre of the net.
    fn tangent(&self, arguments: &Value) -> Option<Value> {
        let [a, b, d, e, x, y] = <[f64; 6] as serde::Deserialize>::deserialize(arguments).ok()?;
        let [source, target] = &self.plane.charts;
        let in_plane = Affine {
            carry: 0.0,
            origin: Point::ZERO,
            shift: Point::new(x, y),
            by_x: Point::new(a, d),
            by_y: Point::new(b, e),
        };
        let origin = source
            .projection
            .map_or_else(|| self.plane.controls.given().bounds().centre(), |projection| projection.centre);
        let back = |step: Point| Point::new(step.x / target.stretch().x, step.y / target.stretch().y);
        let (shift, stretch) = (target.back(in_plane.apply(source.forward(origin).ok()?)), source.stretch());
        let [by_x, by_y] = [in_plane.by_x * stretch.x, in_plane.by_y * stretch.y].map(back);
        Some(Affine { carry: 0.0, origin, shift, by_x, by_y }.st_affine().into())
    }
}

impl Field for Projected {
    fn at(&self, p: Point) -> Result<Point> {
        let before = self.plane.charts[0].forward(p)?.checked("projected vertex")?;
        Ok(self.landed(p, before, self.field.at(before)?, 1))
    }

    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        const BATCH: usize = 32;
        for batch in points.chunks_mut(BATCH) {
            let mut before = [Point::ZERO; BATCH];
            for (before, &p) in before.iter_mut().zip(&*batch) {
                *before = self.plane.charts[0].forward(p)?.checked("projected vertex")?;
            }
            let mut after = before;
            self.field.at_each(&mut after[..batch.len()])?;
            batch.iter_mut().enumerate().for_each(|(index, p)| *p = self.landed(*p, before[index], after[index], 1));
        }
        Ok(())
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        let controls = &self.plane.controls;
        let as_given = |(&control, miss): (&usize, Option<Point>)| {
            let (target, back) = (controls.targets[control], |p: Point| self.plane.charts[1].back(p));
            Some(back(target) - back(target - miss?))
        };
        Ok(sample.iter().zip(self.field.leave_one_out(sample)?).map(as_given).collect())
    }

    delegate! {
        to self.field {
            fn has_exact_leave_one_out(&self) -> bool;
            fn is_global(&self) -> bool;
            fn ignores(&self, control: usize) -> bool;
            fn settled_options(&self, given: Options) -> Options;
        }
    }

    fn preimage(&self, q: Point) -> Result<Option<Point>> {
        let before = self.plane.charts[1].forward(q)?.checked("projected vertex")?;
        Ok(self.field.preimage(before)?.map(|after| self.landed(q, before, after, 0)))
    }

    fn uncertainty(&self, p: Point) -> Option<Result<f64>> {
        match self.plane.position(p) {
            Ok(p) => self.field.uncertainty(p),
            Err(error) => Some(Err(error)),
        }
    }

    fn leverage(&self, p: Point) -> Option<f64> {
        self.field.leverage(self.plane.position(p).ok()?)
    }

    fn describe(&self, report: &mut Report) {
        self.field.describe(report);
        for key in ["st_affine", "trend_affine"] {
            if let Some(arguments) = report.get_mut(key) {
                *arguments = self.tangent(arguments).unwrap_or_default();
            }
        }
        // They are those of the plane's coefficients, which are not reported.
        report.get_mut("standard_deviations").and_then(Value::as_object_mut).map(|all| all.remove("st_affine"));
        for (key, chart) in ["source_projection", "target_projection"].into_iter().zip(&self.plane.charts) {
            if let Some(projection) = chart.projection {
                report.insert(
                    key.into(),
                    json!({"centre": projection.centre.to_array(), "metres_per_unit": projection.unit}),
                );
            }
        }
    }

    fn memory(&self) -> usize {
        self.field.memory() + self.plane.controls.count() * Controls::BYTES_PER_PAIR
    }

    fn write(&self, out: &mut Writer) {
        out.u8(Tag::Projected as u8);
        self.plane.charts.iter().for_each(|chart| chart.write(out));
        self.field.write(out);
    }
}
