//! A conformal map of the ellipsoid around one place: the oblique stereographic projection.
//!
//! With w the isometric latitude plus i times the longitude, both from the centre, and t = tanh(w/2), the
//! position is 2·N·cos φ₀ · t / (1 + t·sin φ₀). The scale is true at the centre, has no gradient there, and
//! grows by d²/4R² at a distance d: a hundredth of a millimetre in a kilometre. It works across 180° and the poles.

use super::{Geographic, Point};
use crate::codec::{Reader, Writer, ensure};
use crate::error::{Code, Error, Result};
use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

/// The formula divides 0 by 0 at a pole, so the centre stays this share of the way there.
const NEAR_POLE: f64 = 0.9999;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stereographic {
    pub system: Geographic,
    pub centre: Point,
    /// The metres in one unit of the plane.
    pub unit: f64,
    /// −1 in the south, which is mirrored so that the nearer pole is always the north one.
    hemisphere: f64,
    eccentricity: f64,
    sine: f64,
    /// 2·N·cos φ₀, in the plane's units.
    diameter: f64,
    /// [`Self::polar`] at the centre, and the ellipsoid's part of it.
    polar: f64,
    ellipsoidal: f64,
}

impl Stereographic {
    pub fn new(system: Geographic, centre: Point, unit: f64) -> Self {
        let limit = NEAR_POLE * system.turn / 4.0;
        let centre = Point::new(centre.x, centre.y.clamp(-limit, limit));
        let latitude = centre.y.abs() * system.radians();
        let mut projection = Self {
            system,
            centre,
            unit,
            hemisphere: if centre.y < 0.0 { -1.0 } else { 1.0 },
            eccentricity: system.eccentricity_squared().sqrt(),
            sine: libm::sin(latitude),
            diameter: 2.0 * system.metres(centre.y)[0] / system.radians() / unit,
            polar: 1.0,
            ellipsoidal: 1.0,
        };
        let tangent = libm::tan(FRAC_PI_4 - latitude / 2.0);
        projection.ellipsoidal = projection.ellipsoidal(tangent);
        projection.polar = tangent * projection.ellipsoidal;
        projection
    }

    /// exp(−isometric latitude) is `tangent`, that of half the colatitude, times this.
    #[inline]
    fn ellipsoidal(&self, tangent: f64) -> f64 {
        let e_sine = self.eccentricity * sine_of_latitude(tangent);
        libm::exp(0.5 * self.eccentricity * libm::log((1.0 + e_sine) / (1.0 - e_sine)))
    }

    /// East and north of the centre.
    pub fn forward(&self, p: Point) -> Result<Point> {
        if p.y.abs() > self.system.turn / 4.0 {
            return Err(Error::new(Code::Range, format!("the latitude of {p} is beyond the pole"))
                .with_hint("Longitude comes first. Check the SRID, and see ST_FlipCoordinates."));
        }
        let radians = self.system.radians();
        let tangent = libm::tan(FRAC_PI_4 - self.hemisphere * p.y * radians / 2.0);
        let (sine, cosine) = libm::sincos((p.x - self.centre.x) * radians);
        // exp(−w), as a complex number.
        let power = Point::new(cosine, -sine) * (tangent * self.ellipsoidal(tangent) / self.polar);
        let z = (real(1.0) - power).over(real(1.0 + self.sine) + power * (1.0 - self.sine)) * self.diameter;
        Ok(Point::new(z.y, z.x * self.hemisphere))
    }

    /// The longitude is within half a turn of the centre's.
    pub fn back(&self, p: Point) -> Point {
        // Newton's method squares the error, so after a step this small none is left.
        const SETTLED: f64 = 1e-8;
        const MAX_STEPS: usize = 12;
        let z = Point::new(p.y * self.hemisphere, p.x) / self.diameter;
        let power = (real(1.0) - z * (1.0 + self.sine)).over(real(1.0) + z * (1.0 - self.sine));
        let (polar, e2) = (power.norm() * self.polar, self.eccentricity * self.eccentricity);
        let mut tangent = polar / self.ellipsoidal;
        for _ in 0..if polar > 0.0 { MAX_STEPS } else { 0 } {
            let sine = sine_of_latitude(tangent);
            let step = (tangent * self.ellipsoidal(tangent) / polar - 1.0) * (1.0 - e2 * sine * sine) / (1.0 - e2);
            tangent /= 1.0 + step;
            if step.abs() < SETTLED {
                break;
            }
        }
        let radians = self.system.radians();
        Point::new(
            self.centre.x - libm::atan2(power.y, power.x) / radians,
            self.hemisphere * (FRAC_PI_2 - 2.0 * libm::atan(tangent)) / radians,
        )
    }

    /// The images of the unit steps in longitude and latitude at the centre.
    pub fn stretch(&self) -> Point {
        let [east, north] = self.system.metres(self.centre.y);
        Point::new(east, north) / self.unit
    }

    /// About the share by which lengths at a point of the plane are too long.
    pub fn scale_error(&self, p: Point) -> f64 {
        (p * (self.unit / (2.0 * self.system.semi_major))).norm_squared()
    }

    pub fn write(&self, out: &mut Writer) {
        out.point(self.centre);
        out.f64(self.unit);
    }

    pub fn read(input: &mut Reader, system: Geographic) -> Result<Self> {
        let (centre, unit) = (input.point()?, input.f64()?);
        ensure(centre.is_in_range() && (1e-10..=1e10).contains(&unit), "its projection is malformed")?;
        Ok(Self::new(system, centre, unit))
    }
}

/// A plane in which one feature has its true shape: in metres for longitude and latitude, and otherwise its own.
#[derive(Clone, Copy)]
pub struct Ground(Option<Stereographic>);

impl Ground {
    /// Around the first of the feature's `points`. If they cannot be longitude and latitude, their SRID is a wrong label.
    pub fn new(system: Option<Geographic>, mut points: impl Iterator<Item = Point> + Clone) -> Self {
        let system = system.filter(|system| points.clone().all(|p| system.admits(p)));
        Self(system.zip(points.next()).map(|(system, centre)| Stereographic::new(system, centre, 1.0)))
    }

    pub fn forward(&self, p: Point) -> Result<Point> {
        self.0.as_ref().map_or(Ok(p), |projection| projection.forward(p))
    }

    /// The length in the plane of a unit on the ground, at a point of the plane.
    pub fn scale(&self, p: Point) -> f64 {
        self.0.as_ref().map_or(1.0, |projection| 1.0 + projection.scale_error(p))
    }

    /// The bearing of the meridian at a point of the plane, in radians.
    pub fn north(&self, p: Point) -> f64 {
        let step = |projection: &Stereographic| {
            // About four metres, towards the equator so as not to pass a pole.
            let (here, step) = (projection.back(p), 1e-7 * projection.system.turn);
            let sign = -1.0_f64.copysign(here.y);
            projection.forward(here + Point::new(0.0, sign * step)).ok().map(|there| (there - p) * sign)
        };
        self.0.as_ref().and_then(step).map_or(0.0, |north| libm::atan2(north.x, north.y))
    }

    /// With its longitude on the same side of 180° as that of `near`.
    pub fn back(&self, p: Point, near: Point) -> Point {
        self.0.as_ref().map_or(p, |projection| {
            let back = projection.back(p);
            Point::new(projection.system.unwrap(back.x, near.x), back.y)
        })
    }
}

/// From the tangent of half the colatitude.
#[inline]
fn sine_of_latitude(tangent: f64) -> f64 {
    2.0 / (1.0 + tangent * tangent) - 1.0
}

fn real(value: f64) -> Point {
    Point::new(value, 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On the WGS 84 ellipsoid, in Earth-centred coordinates.
    fn chord(a: Point, b: Point) -> f64 {
        let e2 = Geographic::WGS84.eccentricity_squared();
        let [a, b] = [a, b].map(|p| {
            let ((sin_x, cos_x), (sin_y, cos_y)) = (libm::sincos(p.x.to_radians()), libm::sincos(p.y.to_radians()));
            [cos_y * cos_x, cos_y * sin_x, (1.0 - e2) * sin_y]
                .map(|part| part * 6_378_137.0 / (1.0 - e2 * sin_y * sin_y).sqrt())
        });
        a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
    }

    #[test]
    fn lengths_are_true_near_the_centre_and_points_come_back_from_afar() {
        let mut random = fastrand::Rng::with_seed(1);
        for latitude in [-90.0, -70.0, -16.8, 0.0, 45.0, 70.0, 89.995] {
            let projection = Stereographic::new(Geographic::WGS84, Point::new(179.999, latitude), 1.0);
            let mut point = |reach: f64| Point::new(random.f64() - 0.5, random.f64() - 0.5) * reach;
            for _ in 0..100 {
                let (a, b, far) = (point(2e3), point(2e3), point(1e7));
                // A chord of 2.8 km is 0.023 mm short, and the scale adds half as much.
                assert!((chord(projection.back(a), projection.back(b)) - a.distance(b)).abs() < 4e-5, "{latitude}");
                assert!(projection.forward(projection.back(far)).unwrap().distance(far) < 1e-7, "{latitude}");
            }
        }
    }
}
