//! The squares of the quadtree, which covers far more than the net.

use crate::geometry::{Bounds, Point};

/// One square of this level holds all centres. Level 0 resolves a millimetre in 1,000 km.
pub const NET_LEVEL: u32 = 30;
/// The four squares of this level round the origin are the most that an `i64` can address.
pub const TOP_LEVEL: u32 = 62;

/// A square whose side is 2^`level` steps of the lattice, and its column and row among such squares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Square {
    pub level: u32,
    pub x: i64,
    pub y: i64,
}

impl Square {
    /// The square of `level` that holds this one.
    #[inline]
    pub fn ancestor(self, level: u32) -> Self {
        let rise = level - self.level;
        Self { level, x: self.x >> rise, y: self.y >> rise }
    }

    /// Bit 0 of `quadrant` is set on the right, and bit 1 at the top.
    pub fn child(self, quadrant: usize) -> Self {
        Self { level: self.level - 1, x: 2 * self.x + (quadrant & 1) as i64, y: 2 * self.y + (quadrant >> 1) as i64 }
    }

    /// Which child of its parent it is.
    #[inline]
    pub fn quadrant(self) -> usize {
        ((self.x & 1) | (self.y & 1) << 1) as usize
    }

    /// In steps of the lattice, which is exact. The upper edges are not part of the square.
    pub fn bounds(self) -> Bounds {
        let corner = |x: i64, y: i64| Point::new((x << self.level) as f64, (y << self.level) as f64);
        Bounds { min: corner(self.x, self.y), max: corner(self.x + 1, self.y + 1) }
    }

    /// The position along a Z curve, for a square of level 0 within the net's square.
    pub fn z_key(self) -> u64 {
        let spread = |value: i64| {
            let masks = [
                (16, 0x0000_ffff_0000_ffff),
                (8, 0x00ff_00ff_00ff_00ff),
                (4, 0x0f0f_0f0f_0f0f_0f0f),
                (2, 0x3333_3333_3333_3333),
                (1, 0x5555_5555_5555_5555),
            ];
            masks.iter().fold(value as u64, |bits, (shift, mask)| (bits | bits << shift) & mask)
        };
        spread(self.x) | spread(self.y) << 1
    }
}

/// Maps a square to [−1, 1]².
#[derive(Clone, Copy)]
pub struct UnitSquare {
    pub middle: Point,
    pub scale: f64,
}

/// The step is a power of two and the origin a multiple of it, so a [`UnitSquare`] adds no rounding to
/// the offset between close centres, whose large weights would magnify it.
#[derive(Clone, Copy)]
pub struct Lattice {
    origin: Point,
    step: f64,
    steps_per_unit: f64,
}

impl Lattice {
    pub fn covering(bounds: Bounds) -> Self {
        // Far below any net's size, yet its square is a normal number.
        const LEAST_STEP: f64 = 1e-100;
        let magnitude = bounds.corners().iter().map(|corner| corner.x.abs().max(corner.y.abs())).fold(0.0, f64::max);
        // The two spare steps allow for rounding the origin down and for a centre on the far edge.
        let least = (bounds.extent() / f64::from((1 << NET_LEVEL) - 2)).max(4.0 * f64::EPSILON * magnitude);
        let step = libm::scalbn(1.0, libm::ilogb(least.max(LEAST_STEP)).saturating_add(1));
        let origin = Point::new((bounds.min.x / step).floor(), (bounds.min.y / step).floor()) * step;
        Self { origin, step, steps_per_unit: 1.0 / step }
    }

    /// The position of `p` in steps from the origin.
    #[inline]
    pub fn steps(&self, p: Point) -> Point {
        (p - self.origin) * self.steps_per_unit
    }

    /// The square of level 0 at `p`, unless that is beyond the top level.
    #[inline]
    pub fn locate(&self, p: Point) -> Option<Square> {
        const REACH: f64 = (1u64 << TOP_LEVEL) as f64;
        // `f64::floor` is a call on processors without SSE4.1.
        let floor = |steps: f64| steps as i64 - i64::from(steps as i64 as f64 > steps);
        let steps = self.steps(p);
        [steps.x, steps.y].iter().all(|steps| (-REACH..REACH).contains(steps)).then(|| Square {
            level: 0,
            x: floor(steps.x),
            y: floor(steps.y),
        })
    }

    pub fn half_side(&self, level: u32) -> f64 {
        0.5 * self.step * (1u64 << level) as f64
    }

    pub fn frame(&self, square: Square) -> UnitSquare {
        let half_side = self.half_side(square.level);
        let offset = Point::new(2.0 * square.x as f64 + 1.0, 2.0 * square.y as f64 + 1.0) * half_side;
        UnitSquare { middle: self.origin + offset, scale: 1.0 / half_side }
    }
}
