//! `warp.plot`: a picture of a model for a report.

mod canvas;
mod labels;
mod scene;
pub mod shading;

use super::round_below;
use crate::error::Result;
use crate::geometry::{Bounds, Geometry, Point};
use crate::host;
use crate::model::Model;
use crate::options::Options;
use crate::statistics::{figure, quantile};
use canvas::{Canvas, MAP, Mark, Thinner};
use scene::Scene;

/// The legend's left edge, in pixels.
const LEGEND: f64 = MAP.max.x + 28.0;

pub fn plot(model: &Model, geometry: Option<&Geometry>, options: &Options) -> Result<String> {
    options.allow("warp.plot", &["extent", "labels"])?;
    let (extent, labels) = (extent(options, model)?, labels::read(options, model)?);
    let mut scene = Scene::new(model, geometry)?;
    let total = scene.controls.len();
    let mut canvas = Canvas::new(extent.unwrap_or(scene.bounds));
    scene.controls.retain(|control| canvas.view().contains(control.at));
    let arrows = Arrows::new(&scene, &canvas);
    if extent.is_none() {
        canvas = with_room_for_shifts(canvas, &scene, arrows.exaggeration);
    }
    let inverse = if model.is_inverted() { "Inverse of " } else { "" };
    let controls = if total == 1 { "control point" } else { "control points" };
    let shown =
        if scene.controls.len() < total { format!(", {} in view", scene.controls.len()) } else { String::new() };
    canvas.text(
        Point::new(MAP.min.x, 30.0),
        "title",
        &format!("{inverse}{}: {total} {controls}{shown}", model.fit().method),
    );
    canvas.text(Point::new(MAP.min.x, 52.0), "note", &scene.caption);
    canvas.axes();
    canvas.clipped(|canvas| draw_map(canvas, &scene, &arrows));
    let crowded_out = labels::draw(&mut canvas, &scene, &labels);
    draw_legend(&mut canvas, &scene, &arrows);
    if crowded_out > 0 {
        canvas.text(Point::new(LEGEND, MAP.max.y), "note", &format!("Names left out: {crowded_out}"));
    }
    Ok(canvas.finish())
}

fn extent(options: &Options, model: &Model) -> Result<Option<Bounds>> {
    options.read("extent", "[xmin, ymin, xmax, ymax], with each minimum below its maximum", |value| {
        let [left, bottom, right, top] = <[f64; 4] as serde::Deserialize>::deserialize(value).ok()?;
        let corners = [Point::new(left, bottom), Point::new(right, top)];
        let [min, max] = corners.map(|corner| model.unwrapped(corner));
        (corners.iter().all(|corner| corner.is_in_range()) && min.x < max.x && min.y < max.y)
            .then_some(Bounds { min, max })
    })
}

/// Widens the view if enlarged shifts would leave it.
fn with_room_for_shifts(canvas: Canvas, scene: &Scene, exaggeration: f64) -> Canvas {
    // What a blunder throws further than this share of the map is not worth shrinking the rest for.
    const FURTHEST: f64 = 0.5;
    let reach = scene.bounds.grown(FURTHEST * scene.bounds.extent());
    let shifts = scene.controls.iter().map(|control| (control.at, control.shift));
    let tips = shifts.chain(scene.outlines.iter().flatten().copied()).map(|(at, shift)| at + shift * exaggeration);
    let all = tips.filter(|&tip| reach.contains(tip)).fold(scene.bounds, Bounds::including);
    let view = canvas.view();
    if view.contains(all.min) && view.contains(all.max) { canvas } else { Canvas::new(all) }
}

/// How the corrections are drawn.
struct Arrows {
    exaggeration: f64,
    /// The length in pixels that most arrows stay under.
    length: f64,
}

impl Arrows {
    fn new(scene: &Scene, canvas: &Canvas) -> Self {
        // Long enough to read a direction from, and short enough to leave the neighbours visible.
        let length = (0.8 * MAP.extent() / (scene.controls.len() as f64).sqrt()).clamp(26.0, 70.0);
        let sound = scene.controls.iter().filter(|control| !control.is_suspect || scene.controls.len() < 20);
        let mut sizes: Vec<f64> =
            sound.map(|control| control.shift.norm()).filter(|&size| size > scene.rounding).collect();
        let usual = quantile(&mut sizes, 0.9).unwrap_or(0.0) * canvas.pixels_per_unit;
        Self { exaggeration: if usual > 0.0 { round_below(length / usual).max(1.0) } else { 1.0 }, length }
    }
}

fn draw_map(canvas: &mut Canvas, scene: &Scene, arrows: &Arrows) {
    for (mark, gain) in [(Mark::Before, 0.0), (Mark::After, arrows.exaggeration)] {
        for outline in &scene.outlines {
            host::checkpoint();
            let pixels: Vec<Point> = outline.iter().map(|&(at, shift)| canvas.pixel(at + shift * gain)).collect();
            canvas.path(mark, &pixels);
        }
    }
    let is_crowded = scene.controls.len() > 300;
    let (dot, radius) = if is_crowded { (Mark::Speck, 1.0) } else { (Mark::Control, 3.0) };
    let sound = || scene.controls.iter().filter(|control| !control.is_suspect).inspect(|_| host::checkpoint());
    // These keep the picture of any net near a megabyte.
    let spacing = |count: usize, most: usize| if count > most { 12.0 } else { 2.0 };
    let mut dots = [spacing(scene.controls.len(), 6000); 2].map(Thinner::new);
    for control in sound() {
        let at = canvas.pixel(control.at);
        if dots[usize::from(control.is_pin)].admits(at) {
            canvas.symbol(if control.is_pin { Mark::Pin } else { dot }, at, radius);
        }
    }
    let mut tails = Thinner::new(if is_crowded { 15.0 } else { 0.1 });
    for control in sound().filter(|control| !control.is_pin) {
        let at = canvas.pixel(control.at);
        if tails.admits(at) {
            canvas.arrow(Mark::Arrow, at, canvas.pixel(control.at + control.shift * arrows.exaggeration));
        }
    }
    let on_page = |fold: &Vec<Point>| fold.iter().map(|&corner| canvas.pixel(corner)).collect();
    let folds: Vec<Vec<Point>> = scene.folds.iter().map(on_page).collect();
    canvas.area(Mark::Fold, &folds);
    let mut rings = Thinner::new(spacing(scene.controls.iter().filter(|control| control.is_suspect).count(), 1500));
    for control in scene.controls.iter().filter(|control| control.is_suspect) {
        let at = canvas.pixel(control.at);
        if rings.admits(at) {
            canvas.symbol(Mark::Control, at, radius);
            canvas.symbol(Mark::Suspect, at, radius + 3.5);
            canvas.arrow(Mark::Suspect, at, canvas.pixel(control.at + control.shift * arrows.exaggeration));
        }
    }
}

fn draw_legend(canvas: &mut Canvas, scene: &Scene, arrows: &Arrows) {
    let count = |test: fn(&scene::Control) -> bool| scene.controls.iter().filter(|control| test(control)).count();
    let mut rows = vec![
        (Mark::Control, format!("Control ({})", count(|control| !control.is_pin))),
        (Mark::Pin, format!("Pin ({})", count(|control| control.is_pin))),
        (Mark::Suspect, format!("Suspect ({})", count(|control| control.is_suspect))),
        (Mark::Fold, if scene.folds.is_empty() { "Fold (none)" } else { "Fold" }.to_owned()),
    ];
    let enlarged = if arrows.exaggeration > 1.0 {
        format!("enlarged {} times", figure(arrows.exaggeration))
    } else {
        "true to scale".to_owned()
    };
    if !scene.outlines.is_empty() {
        let after = if arrows.exaggeration > 1.0 { "After, shift enlarged" } else { "After" };
        rows.extend([(Mark::Before, "Before".to_owned()), (Mark::After, after.to_owned())]);
    }
    let mut at = Point::new(LEGEND, MAP.min.y + 12.0);
    let (right, down) = (Point::new(1.0, 0.0), Point::new(0.0, 1.0));
    canvas.text(at, "heading", "Legend");
    for (mark, label) in rows {
        at += down * 26.0;
        let middle = at + Point::new(10.0, -4.0);
        match mark {
            Mark::Before | Mark::After => canvas.path(mark, &[middle - right * 10.0, middle + right * 10.0]),
            _ => canvas.symbol(mark, middle, if matches!(mark, Mark::Control | Mark::Pin) { 3.0 } else { 6.5 }),
        }
        canvas.text(at + right * 30.0, "label", &label);
    }
    // The arrow's label is in the targets' units, in which corrections are quoted.
    let pixels_per_shift = canvas.pixels_per_unit * arrows.exaggeration / scene.target_scale;
    let shift = round_below(1.5 * arrows.length / pixels_per_shift);
    at += down * 44.0;
    canvas.text(at, "heading", if scene.is_detrended { "Correction after the trend" } else { "Correction" });
    at += down * 20.0;
    let tip = at + right * (shift * pixels_per_shift);
    canvas.arrow(Mark::Arrow, at, tip);
    canvas.text(tip + Point::new(8.0, 4.0), "label", &figure(shift));
    canvas.text(at + down * 24.0, "note", "in the targets' units,");
    canvas.text(at + down * 41.0, "note", &enlarged);
    at += down * 85.0;
    canvas.text(at, "heading", "Map scale");
    at += down * 20.0;
    let distance = round_below(110.0 / canvas.pixels_per_unit);
    let end = at + right * (distance * canvas.pixels_per_unit);
    canvas.path(Mark::Rule, &[at - down * 5.0, at, end, end - down * 5.0]);
    canvas.text(end + Point::new(8.0, 2.0), "label", &figure(distance));
}
