//! `warp.pin`: a model under which some points keep their bits.
//!
//! A method that passes through its controls is fitted again with the points as pins. Any other model stays as it is
//! beneath a local [`Correction`]: pins among the rows of a least-squares fit would outvote its controls, and still move.

use super::correction::{Correction, NodeRole};
use super::merge::Duplicates;
use super::{Amended, Body, Model, Recipe};
use crate::controls::Pair;
use crate::error::{Code, Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::index::{PointIndex, hilbert_order, sort};
use crate::methods::Exactness;
use crate::statistics::{figure, median};

/// A point as written and unwrapped, its shift, its sort key and its pair.
const BYTES_PER_POINT: usize = 150;
/// Pins within this share of the net's extent around it are part of the net.
const MARGIN: f64 = 0.5;
/// A correction fades over at least this many times its largest shift, which strains the map by 5% at most.
const FADE_PER_SHIFT: f64 = 20.0;
/// An inexact control keeps its image unless it is within this many shifts of a pin, where that could fold the map.
const YIELDING: f64 = 4.0;
/// In metres, or in the units of a plane. Two realisations of one system differ by less, and two datums by more.
const SAME_SYSTEM: f64 = 10.0;

impl Model {
    /// `points` may repeat, and come in any order.
    pub fn pin(self, srid: i32, mut points: Vec<Point>) -> Result<Self> {
        if points.is_empty() {
            host::notice("there are no points to pin, so the model is as it was");
            return Ok(self);
        }
        self.check_srid(srid)?;
        self.check_one_system()?;
        host::admit((points.len() * BYTES_PER_POINT) as f64, "pinning these points")?;
        points.iter().try_for_each(|p| p.checked("pin").map(drop))?;
        if points.iter().all(|&p| self.is_held(p) && self.at(p).is_ok_and(|image| image == p)) {
            return Ok(self);
        }
        // Earlier pins are made again with the new ones, so that corrections do not pile up.
        let base = match self.body {
            Body::Amended(amended) if amended.record.is_none() => {
                points.extend(amended.correction.pins());
                amended.base
            }
            body => Self::with_body(body, self.source_srid, self.target_srid),
        };
        let points = canonical(points);
        let pinned = match base.recipe() {
            Some(recipe) => base.refitted(&recipe, &points)?,
            None => base.corrected(&points)?,
        };
        let mut images = points.clone();
        host::quietly(|| pinned.warp(&mut images))?;
        match points.iter().zip(images).find(|(p, image)| *p != image) {
            None => Ok(pinned),
            Some((p, image)) => Err(Error::data(format!("cannot pin {p}: the model writes that place as {image}"))
                .with_hint("Write its longitude as the controls' targets do; see ST_ShiftLongitude.")),
        }
    }

    /// A point that keeps its numbers while the map goes to another system is thrown out of the map.
    fn check_one_system(&self) -> Result<()> {
        let (from, to) = (self.source_srid, self.target_srid);
        let shift = median(self.pairs().map(|pair| pair.source.distance(pair.target)));
        let [source, target] = self.systems();
        let metres = shift * target.map_or(1.0, |system| system.metres(0.0)[1]);
        let extent = Bounds::of(self.ends().0.iter().copied()).extent();
        if from != to && (metres > SAME_SYSTEM || source.is_some() != target.is_some()) {
            return Err(Error::invalid(format!(
                "cannot pin points under a model from SRID {from} to SRID {to}, which changes coordinates by about {}",
                figure(shift)
            ))
            .with_hint(
                "The same numbers are another place there. Make the points controls, with their new coordinates.",
            ));
        }
        if from != to {
            host::warning(&format!("the pins keep their coordinates, but go from SRID {from} to SRID {to}"));
        } else if shift > extent && extent > 0.0 {
            host::warning(&format!(
                "the model moves its controls by about {}, which is more than they span, so pins will tear the map",
                figure(shift)
            ));
        }
        Ok(())
    }

    /// What repeats the fit, if that passes through its exact controls without a step.
    fn recipe(&self) -> Option<Recipe> {
        let fit = Some(self.fit()).filter(|fit| self.is_plain() && fit.exactness != Exactness::Never)?;
        // Pins show no distortion, so a variogram estimated from thousands of them would smooth the controls away.
        let options = if fit.field.chosen().is_some() {
            fit.options.clone()
        } else {
            fit.field.settled_options(fit.options.clone())
        };
        let has_nugget = options.get("nugget").is_some_and(|nugget| *nugget != 0.0);
        if has_nugget || fit.field.mesh().is_some_and(|mesh| mesh.is_given()) {
            return None;
        }
        Some(Recipe { systems: fit.systems, ..Recipe::new(&fit.method, options).ok()? })
    }

    fn refitted(self, recipe: &Recipe, points: &[Point]) -> Result<Self> {
        let moving = Bounds::of(self.pairs().filter(|pair| !pair.is_pin()).map(|pair| pair.source));
        let net = if moving.extent() > 0.0 { moving } else { self.fit().controls.bounds() };
        // Distant pins would take the trend from the net. And a mesh that refuses what lies outside must not grow.
        let near = net.grown(MARGIN * net.extent());
        let (inside, outside): (Vec<Point>, Vec<Point>) =
            points.iter().partition(|&&p| near.contains(self.unwrapped(p)) && self.at(p).is_ok());
        if inside.is_empty() {
            return self.corrected(points);
        }
        let may_override = recipe.duplicates()? == Duplicates::Mean;
        self.check_controls(&inside, may_override, false)?;
        let pairs: Vec<Pair> = self.written_pairs().chain(inside.iter().map(|&p| Pair::exact(p, p))).collect();
        let mut fit = match recipe.fit(&pairs) {
            Ok(fit) => fit,
            Err(error) if error.code == Code::Limit => return Err(error),
            Err(error) => {
                host::notice(&format!("the pins get a local correction, since a new fit with them fails: {error}"));
                return self.corrected(points);
            }
        };
        fit.options = self.fit().options.clone();
        for key in ["merged", "skipped"] {
            fit.notes.extend(self.fit().notes.get(key).map(|count| (key.to_owned(), count.clone())));
        }
        let model = Self::new(fit, self.source_srid, self.target_srid);
        if outside.is_empty() { Ok(model) } else { model.corrected(&outside) }
    }

    /// Refuses a pin on a control that must land elsewhere, and warns of one that is nearer to a control than that
    /// control moves. A new fit has its own warning for the controls that it holds.
    fn check_controls(&self, points: &[Point], may_override: bool, is_local: bool) -> Result<()> {
        let (sources, targets) = self.ends();
        let points: Vec<Point> = points.iter().map(|&p| self.unwrapped(p)).collect();
        let contradicted = |&p: &Point| {
            host::checkpoint();
            self.held_control(p).filter(|&control| sources[control] != targets[control]).map(|control| (p, control))
        };
        if let Some((p, control)) = points.iter().find_map(contradicted).filter(|_| !may_override) {
            return Err(Error::data(format!("cannot pin {p}: it is a control, whose target is {}", targets[control]))
                .with_hint("Leave the point out of the pins, or fit the model without that control."));
        }
        let index = PointIndex::new(&points);
        let near = |control: usize| {
            host::checkpoint();
            let shift = sources[control].distance(targets[control]);
            let p =
                points[index.nearest_within(sources[control], shift.max(self.fit().snap)).filter(|_| shift > 0.0)?];
            (is_local || !self.holds(control) || contradicted(&p).is_some()).then_some((p, control))
        };
        let mut found = (0..sources.len()).filter_map(near);
        if let Some((p, control)) = found.next() {
            let others = Some(found.count()).filter(|&more| more > 0).map(|more| format!(", as for {more} more"));
            host::warning(&format!(
                "the pin at {p} contradicts the control from {} to {}{}; the pin stays, and the map is strained there",
                sources[control],
                targets[control],
                others.unwrap_or_default()
            ));
        }
        Ok(())
    }

    fn corrected(self, points: &[Point]) -> Result<Self> {
        self.check_room_for_layer()?;
        self.check_controls(points, false, true)?;
        let points = canonical(points.iter().map(|&p| self.unwrapped(p)).collect());
        // Where the base gives no image, there is nothing around the pin to follow it.
        let shift = |&p: &Point| match self.at_unwrapped(p) {
            Ok(_) if self.is_held(p) => Ok(Point::ZERO),
            Ok(image) => Ok(p - image),
            Err(error) if error.code == Code::Limit => Err(error),
            Err(_) => Ok(Point::ZERO),
        };
        let shifts = points.iter().map(shift).collect::<Result<Vec<_>>>()?;
        if self.adjustment().is_some() && shifts.iter().any(|&shift| shift != Point::ZERO) {
            host::warning("the pins bend the shapes that were adjusted around them; pin first, and then adjust");
        }
        let sources = self.ends().0;
        let net = Bounds::of(sources.iter().copied());
        let spacing = net.extent() / (sources.len() as f64).sqrt();
        let largest = shifts.iter().map(|shift| shift.norm()).fold(0.0, f64::max);
        let index = PointIndex::new(&points);
        let is_clear = |&control: &Point| {
            index.nearest(control).is_none_or(|pin| points[pin].distance(control) > YIELDING * shifts[pin].norm())
        };
        let fade = (spacing / 2.0).max(FADE_PER_SHIFT * largest);
        let own_shift = median(self.pairs().map(|pair| pair.source.distance(pair.target)));
        // Far out a polynomial shifts by kilometres. A fence keeps so wide a correction from the rim of the net.
        let (margin, posts) = (MARGIN * net.extent(), net.grown(MARGIN * net.extent()).corners());
        let fence = (0..32).map(|post| posts[post / 8].lerp(posts[(post / 8 + 1) % 4], (post % 8) as f64 / 8.0));
        let fence = fence.filter(|&post| {
            fade > margin && margin > FADE_PER_SHIFT * own_shift && index.nearest_within(post, margin).is_none()
        });
        let anchors = self.held_points().chain(sources.iter().copied().filter(is_clear)).chain(fence);
        let mut correction =
            Correction::around(&self, points.clone(), |pin| shifts[pin] != Point::ZERO, anchors, fade)?;
        correction.roles[..points.len()].fill(NodeRole::Pin);
        correction.shifts[..points.len()].copy_from_slice(&shifts);
        if let Some(pin) = correction.first_fold(&self) {
            host::warning(&format!("the warp folds beside the pin at {pin}; see warp.folds"));
        }
        Ok(Self::from_amended(Amended { base: self, correction, record: None }))
    }
}

/// Each once, along a Hilbert curve, and with 0 for −0.
pub(super) fn canonical(points: Vec<Point>) -> Vec<Point> {
    let mut keyed = hilbert_order(0..points.len(), |point| points[point]);
    keyed.chunk_by_mut(|a, b| a.0 == b.0).for_each(|cell| sort(cell, |a, b| points[a.1].order(&points[b.1])));
    let mut sorted: Vec<Point> = keyed.into_iter().map(|(_, point)| points[point] + Point::ZERO).collect();
    sorted.dedup();
    sorted
}
