//! `warp.describe`.

use super::Model;
use crate::error::Result;
use crate::geometry::Bounds;
use crate::methods::Report;

impl Model {
    pub fn describe(&self) -> Result<Report> {
        let fit = self.fit();
        let controls = &fit.controls;
        let mut report = fit.notes.clone();
        fit.field.describe(&mut report);
        let loose: Vec<usize> = (0..controls.count()).filter(|&control| !fit.holds(control)).collect();
        let mut images: Vec<_> = loose.iter().map(|&control| controls.sources[control]).collect();
        self.warp(&mut images)?;
        let misses = loose.iter().zip(images).map(|(&control, image)| image.distance(controls.targets[control]));
        let (squares, largest) =
            misses.fold((0.0, 0.0), |(squares, largest), miss| (squares + miss * miss, miss.max(largest)));
        let mut put = |key: &str, value: serde_json::Value| report.insert(key.to_owned(), value);
        put("method", fit.method.as_str().into());
        put("options", fit.options.to_json());
        put("controls", controls.count().into());
        put("pins", controls.pairs().filter(|pair| pair.is_pin()).count().into());
        put("exact", loose.is_empty().into());
        put("source_srid", self.source_srid.into());
        put("target_srid", self.target_srid.into());
        put("rmse", (squares / controls.count() as f64).sqrt().into());
        put("max_residual", largest.into());
        put("extent", sides(controls.bounds()));
        Ok(report)
    }
}

fn sides(bounds: Bounds) -> serde_json::Value {
    [bounds.min.x, bounds.min.y, bounds.max.x, bounds.max.y].into()
}
