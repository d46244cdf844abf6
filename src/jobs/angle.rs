//! Turns the angle of a label or a symbol with the map.

use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::model::Model;
use crate::options::Options;
use std::f64::consts::TAU;

/// In radians. Rounding alone shows as a turn of up to about this, over a millimetre at national coordinates.
const LEAST_TURN: f64 = 1e-6;

/// How a column writes its angles.
pub struct Convention {
    circle: f64,
    /// 1 for anticlockwise.
    sense: f64,
    /// The direction of the angle 0, if it is known.
    zero: Option<Point>,
    /// Whether they run from minus to plus half a circle.
    is_signed: bool,
    decimals: usize,
}

impl Convention {
    pub fn new(settings: &Options) -> Result<Self> {
        Ok(Self {
            circle: settings.choice("unit", &[("degrees", 360.0), ("gon", 400.0), ("radians", TAU)])?.unwrap_or(360.0),
            sense: if settings.flag("clockwise")? { -1.0 } else { 1.0 },
            zero: settings.choice("zero", &[("north", Point::new(0.0, 1.0)), ("east", Point::new(1.0, 0.0))])?,
            is_signed: settings.flag("signed")?,
            decimals: settings.integer("decimals", 0..=15)?.unwrap_or(6),
        })
    }

    /// The text of the angle at `place` after the warp; `None` if it stays. `step` is a millimetre.
    pub fn turn(&self, angle: &str, model: &Model, place: Point, step: f64) -> Result<Option<String>> {
        let Some(old) = angle.parse::<f64>().ok().filter(|old| old.is_finite()) else { return Ok(None) };
        if self.zero.is_none() && model.trend().determinant() < 0.0 {
            return Err(Error::invalid("the model mirrors the map, so an angle cannot be turned without its zero")
                .with_hint("Add \"zero\": \"north\" or \"east\" to the option \"angle\"."));
        }
        let new = self.turned(old, model.axes_at(place, step)?);
        Ok((new != old).then(|| format!("{new:.*}", self.decimals)))
    }

    /// Shear turns each direction by another amount. Without a zero, their mean is the best that can be said.
    fn turned(&self, old: f64, [x, y]: [Point; 2]) -> f64 {
        let rotation = self.zero.map_or(Point::new(x.x + y.y, x.y - y.x), |zero| {
            let (sine, cosine) = libm::sincos(self.sense * old * TAU / self.circle);
            let direction = zero.times(Point::new(cosine, sine));
            let image = x * direction.x + y * direction.y;
            Point::new(direction.dot(image), direction.cross(image))
        });
        let turn = libm::atan2(rotation.y, rotation.x);
        if turn.abs() < LEAST_TURN || turn.is_nan() {
            return old;
        }
        let power = libm::exp10(self.decimals as f64).round();
        let round = |angle: f64| (angle * power).round() / power + 0.0;
        let new = old + self.sense * turn * self.circle / TAU;
        let least = if self.is_signed { -self.circle / 2.0 } else { 0.0 };
        if round(new) == old || !(least..=least + self.circle).contains(&old) {
            return round(new);
        }
        // The column may have a constraint on its range.
        let wrapped = round((new - least).rem_euclid(self.circle) + least);
        if wrapped >= self.circle && !self.is_signed { 0.0 } else { wrapped }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{Value, json};

    fn turned(settings: Value, old: f64, axes: [Point; 2]) -> f64 {
        Convention::new(&Options::new(settings).unwrap()).unwrap().turned(old, axes)
    }

    fn rotation(degrees: f64) -> [Point; 2] {
        let (sine, cosine) = degrees.to_radians().sin_cos();
        [Point::new(cosine, sine), Point::new(-sine, cosine)]
    }

    #[test]
    fn an_angle_keeps_its_unit_sense_and_range() {
        assert_eq!(turned(json!({}), 10.0, rotation(9.0)), 19.0);
        assert_eq!(turned(json!({"unit": "gon", "clockwise": true}), 5.0, rotation(9.0)), 395.0);
        assert_eq!(turned(json!({"unit": "radians"}), 0.0, rotation(0.5_f64.to_degrees())), 0.5);
        assert_eq!(turned(json!({"signed": true}), 175.0, rotation(9.0)), -176.0);
        assert_eq!(turned(json!({"signed": true}), 5.0, rotation(-9.0)), -4.0);
        assert_eq!(turned(json!({"decimals": 0}), 359.0, rotation(0.7)), 0.0);
        assert_eq!(turned(json!({"decimals": 0}), 360.0, rotation(0.1)), 360.0);
        assert_eq!(turned(json!({}), 720.0, rotation(1.0)), 721.0);
        assert_eq!(turned(json!({}), 1.234_567_89, rotation(0.0)), 1.234_567_89);
    }

    #[test]
    fn with_a_zero_it_follows_its_own_direction() {
        let shear = [Point::new(1.0, 0.0), Point::new(1.0, 1.0)];
        let azimuth = json!({"zero": "north", "clockwise": true});
        assert_eq!(turned(azimuth.clone(), 0.0, shear), 45.0);
        assert_eq!(turned(azimuth, 90.0, shear), 90.0);
        assert_eq!(turned(json!({"zero": "east"}), 30.0, [Point::new(1.0, 0.0), Point::new(0.0, -1.0)]), 330.0);
    }
}
