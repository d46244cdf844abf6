//! The names of points, placed greedily so that none covers another.

use super::canvas::{Canvas, MAP, Thinner};
use super::scene::Scene;
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::model::Model;
use crate::options::Options;
use serde_json::Value;
use std::collections::HashSet;

/// A third of the map's width. A longer name is cut short.
const MAX_LETTERS: usize = 32;
/// The height of a name, and its distance from its point, in pixels. That clears a suspect's ring.
const HEIGHT: f64 = 12.0;
const GAP: f64 = 6.0;

pub struct PointName {
    at: Point,
    name: String,
}

/// The option `labels`.
pub fn read(options: &Options, model: &Model) -> Result<Vec<PointName>> {
    let label = |entry: &Value| {
        host::checkpoint();
        let [x, y, name] = &entry.as_array()?[..] else { return None };
        let at = Some(Point::new(x.as_f64()?, y.as_f64()?)).filter(|at| at.is_in_range())?;
        let whole = match name {
            Value::String(text) => text.clone(),
            Value::Number(number) => number.to_string(),
            Value::Null => String::new(),
            _ => return None,
        };
        let name = whole.chars().take(MAX_LETTERS).chain(whole.chars().nth(MAX_LETTERS).map(|_| '…')).collect();
        Some(PointName { at: model.unwrapped(at), name })
    };
    let labels =
        options.read("labels", "a list of [x, y, name]", |list| list.as_array()?.iter().map(label).collect())?;
    Ok(labels.unwrap_or_default())
}

/// Returns how many of the names in view found no room. Those of suspects come first.
pub fn draw(canvas: &mut Canvas, scene: &Scene, labels: &[PointName]) -> usize {
    let suspects: HashSet<_> = scene.controls.iter().filter(|c| c.is_suspect).map(|control| control.at.key()).collect();
    let view = canvas.view();
    let (urgent, others): (Vec<&PointName>, Vec<&PointName>) = labels
        .iter()
        .filter(|label| view.contains(label.at) && !label.name.is_empty())
        .partition(|label| suspects.contains(&label.at.key()));
    let (mut placed, mut tried) = (Vec::<Bounds>::new(), Thinner::new(2.0));
    for label in urgent.iter().chain(&others) {
        host::checkpoint();
        let (at, size) = (canvas.pixel(label.at), Point::new(label.name.chars().map(width).sum(), HEIGHT));
        let [left, right, above, below] = [-GAP - size.x, GAP, -GAP / 2.0 - size.y, GAP / 2.0];
        let mut places = [(right, above), (right, below), (left, above), (left, below)].into_iter().map(|(x, y)| {
            let min = at + Point::new(x, y);
            Bounds { min, max: min + size }
        });
        let is_free = |place: &Bounds| {
            MAP.contains(place.min) && MAP.contains(place.max) && !placed.iter().any(|other| other.intersects(place))
        };
        if let Some(place) = tried.admits(at).then(|| places.find(is_free)).flatten() {
            for role in ["halo", "name"] {
                canvas.text(Point::new(place.min.x, place.max.y - 2.0), role, &label.name);
            }
            placed.push(place);
        }
    }
    urgent.len() + others.len() - placed.len()
}

/// About that of Helvetica at 11 pixels, rounded up. Other scripts may fill the whole square.
fn width(letter: char) -> f64 {
    match letter {
        'M' | 'W' | 'm' | 'w' | '@' | '%' => 11.0,
        'A'..='Z' | '&' => 8.6,
        ' '..='~' => 6.5,
        _ => 11.0,
    }
}
