//! The shaded maps of a report: the uncertainty, and the changes of area.

use super::LEGEND;
use super::canvas::{Canvas, MAP, Mark, Thinner};
use crate::error::{Result, tried};
use crate::geometry::{Bounds, Geometry, Point};
use crate::host;
use crate::model::Model;
use crate::quality::round_below;
use crate::statistics::{figure, quantile};

/// ColorBrewer's YlOrBr and PuOr, which survive colour blindness.
const RISING: [&str; 6] = ["#ffffe5", "#fff7bc", "#fee391", "#fec44f", "#fe9929", "#ec7014"];
const DIVERGING: [&str; 7] = ["#8073ac", "#b2abd2", "#d8daeb", "#f7f7f7", "#fee0b6", "#fdb863", "#e08214"];
/// The side of a cell, in pixels. It divides the map's.
const CELL: f64 = 10.0;

/// A feature's outline or place, its change as a share of its area, and whether that is past the tolerance.
pub struct AreaChange {
    pub geometry: Geometry,
    pub share: f64,
    pub is_excessive: bool,
}

/// Covers the controls, and `more` if that is given.
pub fn uncertainty_map(model: &Model, more: Option<&Geometry>) -> Result<String> {
    let others = more.map(|geometry| geometry.shape.points()).unwrap_or_default();
    let places = model.ends().0.iter().copied().chain(others.into_iter().map(|p| model.unwrapped(p)));
    let mut canvas = Canvas::new(Bounds::of(places));
    let (view, [columns, rows]) = (canvas.view(), (MAP.size() / CELL).to_array().map(|count| count as usize));
    let corner = |cell: usize| Point::new((cell % columns) as f64, (cell / columns) as f64) * CELL;
    let value = |cell: usize| {
        host::checkpoint();
        let offset = (corner(cell) + Point::new(CELL, CELL) / 2.0) / canvas.pixels_per_unit;
        tried(model.uncertainty(Point::new(view.min.x + offset.x, view.max.y - offset.y)))
    };
    let values: Vec<Option<f64>> = (0..columns * rows).map(value).collect::<Result<_>>()?;
    let mut known: Vec<f64> = values.iter().flatten().copied().collect();
    // Errors often span less than a factor of two, so the classes are quantiles, to two digits.
    let two_digits = |share: f64| format!("{:.1e}", quantile(&mut known, share)?).parse().ok();
    let mut limits: Vec<f64> = [0.1, 0.3, 0.55, 0.8, 0.95].into_iter().filter_map(two_digits).collect();
    limits.dedup();
    let classes: Vec<_> =
        values.iter().map(|value| value.map(|value| limits.partition_point(|&limit| limit < value))).collect();
    let mut cell = 0;
    for run in classes.chunks(columns).flat_map(|row| row.chunk_by(|a, b| a == b)) {
        if let Some(class) = run[0] {
            canvas.block(RISING[class], MAP.min + corner(cell), Point::new(run.len() as f64 * CELL, CELL));
        }
        cell += run.len();
    }
    canvas.axes();
    let (mut dots, is_crowded) = (Thinner::new(4.0), model.ends().0.len() > 300);
    // More would hide the shading.
    for &control in model.ends().0.iter().filter(|_| model.ends().0.len() <= 2000) {
        let at = canvas.pixel(control);
        if dots.admits(at) {
            canvas.symbol(Mark::Control, at, if is_crowded { 1.5 } else { 3.0 });
        }
    }
    let caption = "RMS position error, in the targets' units. The 95% circle is 1.73 times as wide.";
    legend(&mut canvas, ["Uncertainty", caption, "Position error"], &RISING[..=limits.len()], &limits, "");
    Ok(canvas.finish())
}

pub fn area_map(model: &Model, changes: &[AreaChange]) -> String {
    let rings = |change: &AreaChange| {
        let mut rings: Vec<Vec<Point>> = Vec::new();
        change.geometry.shape.for_each_path(&mut |_, path| {
            rings.push(path.iter().map(|vertex| model.unwrapped(vertex.at)).collect());
        });
        rings
    };
    let mut canvas = Canvas::new(Bounds::of(changes.iter().flat_map(rings).flatten()));
    let mut sizes: Vec<f64> = changes.iter().map(|change| 100.0 * change.share.abs()).collect();
    let steps = ladder(quantile(&mut sizes, 0.95).unwrap_or(0.0), DIVERGING.len() / 2);
    let limits: Vec<f64> = steps.iter().rev().map(|step| -step).chain(steps.iter().copied()).collect();
    canvas.axes();
    for is_excessive in [false, true] {
        for change in changes.iter().filter(|change| change.is_excessive == is_excessive) {
            host::checkpoint();
            let on_page = |ring: Vec<Point>| ring.into_iter().map(|p| canvas.pixel(p)).collect();
            let pixels: Vec<Vec<Point>> = rings(change).into_iter().map(on_page).collect();
            let colour = DIVERGING[limits.partition_point(|&limit| limit < 100.0 * change.share)];
            canvas.polygon(colour, is_excessive, &pixels);
        }
    }
    let caption = "Each feature's change, in percent of its area before.";
    let mut at = legend(&mut canvas, ["Changes of area", caption, "Change"], &DIVERGING, &limits, "%");
    if changes.iter().any(|change| change.is_excessive) {
        at.y += 34.0;
        canvas.polygon("white", true, &[vec![at + Point::new(10.0, -4.0)]]);
        canvas.text(at + Point::new(30.0, 0.0), "label", "Past the tolerance");
    }
    canvas.finish()
}

/// So many rising steps of 1, 2 and 5, the last of them not above `top`.
fn ladder(top: f64, count: usize) -> Vec<f64> {
    let first = round_below(if top.is_normal() { top } else { 1e-3 });
    let mut steps: Vec<f64> =
        std::iter::successors(Some(first), |step| Some(round_below(0.9 * step))).take(count).collect();
    steps.reverse();
    steps
}

/// Returns where its last line is.
fn legend(
    canvas: &mut Canvas,
    [title, caption, heading]: [&str; 3],
    colours: &[&str],
    limits: &[f64],
    unit: &str,
) -> Point {
    canvas.text(Point::new(MAP.min.x, 30.0), "title", title);
    canvas.text(Point::new(MAP.min.x, 52.0), "note", caption);
    let mut at = Point::new(LEGEND, MAP.min.y + 12.0);
    canvas.text(at, "heading", heading);
    for (class, colour) in colours.iter().enumerate().rev() {
        let limit = |class: usize| format!("{}{unit}", figure(limits[class]));
        let label = match class {
            _ if limits.is_empty() => "unknown".to_owned(),
            0 => format!("up to {}", limit(0)),
            _ if class == limits.len() => format!("above {}", limit(class - 1)),
            _ => format!("{} to {}", limit(class - 1), limit(class)),
        };
        at.y += 26.0;
        let swatch = Bounds { min: at + Point::new(0.0, -14.0), max: at + Point::new(20.0, 4.0) };
        canvas.polygon(colour, false, &[swatch.corners().to_vec()]);
        canvas.text(at + Point::new(30.0, 0.0), "label", &label);
    }
    at
}
