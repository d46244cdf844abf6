//! `warp.describe`.

use super::Model;
use crate::error::Result;
use crate::geometry::{Bounds, Point};
use crate::methods::{Amplification, Report};
use crate::statistics::root_mean_square;
use serde_json::Value;

impl Model {
    /// Each control's target less its image; `None` where the model gives none.
    pub fn residuals(&self) -> Vec<Option<Point>> {
        let (sources, targets) = self.ends();
        let residual = |control: usize| {
            crate::host::checkpoint();
            if self.holds(control) {
                Some(Point::ZERO)
            } else {
                Some(targets[control] - self.at_unwrapped(sources[control]).ok()?)
            }
        };
        (0..sources.len()).map(residual).collect()
    }

    pub fn describe(&self) -> Result<Report> {
        let fit = self.fit();
        let mut report = fit.notes.clone();
        let mut parameters = Report::new();
        fit.field.describe(&mut parameters);
        // The fit's parameters would mislead beside a model that runs the other way.
        if self.is_inverted() {
            report.insert("forward".into(), parameters.into());
        } else {
            report.append(&mut parameters);
        }
        report.extend(self.adjustment().into_iter().flat_map(|(_, record)| record.report.clone()));
        let misses: Vec<f64> = self.residuals().into_iter().flatten().map(Point::norm).collect();
        let mut put = |key: &str, value: Value| report.insert(key.to_owned(), value);
        let [noise, overshoot] =
            ["amplification", "overshoot"].map(|key| fit.notes.get(key).and_then(Value::as_f64).unwrap_or(0.0));
        put("weak", Amplification { noise, overshoot, place: Point::ZERO }.is_large().into());
        put("method", fit.method.as_str().into());
        put("options", fit.options.to_json());
        put("controls", fit.controls.count().into());
        let local_pins = self.amendments().flat_map(|amended| amended.correction.pins());
        let local_pins =
            local_pins.filter(|&pin| fit.control_at(pin).is_none_or(|on| !fit.controls.pair(on).is_pin())).count();
        put("pins", (fit.controls.pairs().filter(|pair| pair.is_pin()).count() + local_pins).into());
        if local_pins > 0 {
            put("local_pins", local_pins.into());
        }
        put("exact", (0..fit.controls.count()).all(|control| self.holds(control)).into());
        put("inverse", self.is_inverted().into());
        put("source_srid", self.source_srid.into());
        put("target_srid", self.target_srid.into());
        put("rmse", root_mean_square(misses.iter().copied()).into());
        put("max_residual", misses.into_iter().reduce(f64::max).into());
        put("extent", sides(Bounds::of(self.ends().0.iter().copied())));
        if let Some(confined) = self.confinement() {
            put("confined_to", sides(confined.area.bounds));
            put("fade", confined.fade.into());
        }
        Ok(report)
    }
}

fn sides(bounds: Bounds) -> Value {
    [bounds.min.x, bounds.min.y, bounds.max.x, bounds.max.y].into()
}
