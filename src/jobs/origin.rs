//! The part of a model that only restates a position in another coordinate system.

use crate::geometry::{Affine, Point};
use crate::model::Model;

/// Neighbouring zones of a projection are turned against each other by more than this, in radians.
/// The distortions of a cadastre stay far below it.
const OTHER_AXES: f64 = 0.03;

/// `None` within one SRID. Otherwise the controls' mean shift, or their affine trend if the units or axes differ too.
pub fn change_of_origin(model: &Model) -> Option<Affine> {
    if model.source_srid == model.target_srid {
        return None;
    }
    let trend = *model.trend();
    let [x, y] = trend.axes();
    if x.distance(Point::new(1.0, 0.0)).max(y.distance(Point::new(0.0, 1.0))) > OTHER_AXES {
        return Some(trend);
    }
    Some(Affine { by_x: Point::ZERO, by_y: Point::ZERO, ..trend })
}
