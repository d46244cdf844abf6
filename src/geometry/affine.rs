//! Affine maps, kept in a form that loses no digits on national grids.

use super::Point;
use crate::codec::{Reader, Writer, ensure};
use crate::error::Result;

/// `carry · p + shift + by_x · (p − origin).x + by_y · (p − origin).y`.
///
/// With `carry` 1 the rest is a displacement, so a map fitted to pins is the identity to the last bit.
/// See [`crate::controls::Controls::carry`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Affine {
    pub carry: f64,
    pub origin: Point,
    pub shift: Point,
    pub by_x: Point,
    pub by_y: Point,
}

impl Affine {
    /// The map less `carry · p`.
    #[inline]
    pub fn displacement(&self, p: Point) -> Point {
        let local = p - self.origin;
        self.shift + (self.by_x * local.x + self.by_y * local.y)
    }

    #[inline]
    pub fn apply(&self, p: Point) -> Point {
        p * self.carry + self.displacement(p)
    }

    /// The images of the unit steps in x and in y.
    pub fn axes(&self) -> [Point; 2] {
        [self.by_x + Point::new(self.carry, 0.0), self.by_y + Point::new(0.0, self.carry)]
    }

    pub fn determinant(&self) -> f64 {
        let [x, y] = self.axes();
        x.cross(y)
    }

    /// The point that maps to `image`; not finite if the map is singular.
    pub fn preimage(&self, image: Point) -> Point {
        self.origin + (image - self.apply(self.origin)).in_axes(self.axes())
    }

    /// `a, b, d, e, xoff, yoff`, as `ST_Affine` takes them.
    pub fn st_affine(&self) -> [f64; 6] {
        let [x, y] = self.axes();
        let offset = self.displacement(Point::ZERO);
        [x.x, y.x, x.y, y.y, offset.x, offset.y]
    }

    pub fn write(&self, out: &mut Writer) {
        out.f64(self.carry);
        for part in [self.origin, self.shift, self.by_x, self.by_y] {
            out.point(part);
        }
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let carry = input.f64()?;
        ensure(carry == 0.0 || carry == 1.0, "its trend is malformed")?;
        Ok(Self { carry, origin: input.point()?, shift: input.point()?, by_x: input.point()?, by_y: input.point()? })
    }
}

impl Point {
    /// The multiples of two axes that add up to this vector; not finite if they are parallel.
    pub fn in_axes(self, [x, y]: [Self; 2]) -> Self {
        Self::new(self.cross(y), x.cross(self)) / x.cross(y)
    }
}
