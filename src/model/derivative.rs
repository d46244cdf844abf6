//! How the warp turns and stretches the ground at one place.

use super::{Landing, Model};
use crate::error::Result;
use crate::geometry::{Geographic, Point};

impl Model {
    /// The images of a unit step east and of one north, by differences over `step` to either side of `p`.
    /// Where a side is in degrees, they are measured on the ground.
    pub fn axes_at(&self, p: Point, step: f64) -> Result<[Point; 2]> {
        let p = self.unwrapped(p);
        let image = self.image(p, Landing::Free)?;
        let on_ground = |system: Option<Geographic>, latitude: f64, span: Point| {
            let [east, north] = system.map_or([1.0; 2], |system| system.metres(latitude));
            Point::new(span.x * east, span.y * north)
        };
        let [source_system, target_system] = self.systems();
        Ok([Point::new(step, 0.0), Point::new(0.0, step)].map(|offset| {
            // At the rim of a model that refuses what lies outside, one side must do.
            let [back, ahead] =
                [p - offset, p + offset].map(|q| self.image(q, Landing::Free).map_or((p, image), |image| (q, image)));
            let length = on_ground(source_system, p.y, ahead.0 - back.0).norm();
            if length > 0.0 { on_ground(target_system, image.y, ahead.1 - back.1) / length } else { offset / step }
        }))
    }
}
