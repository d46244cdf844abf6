//! Nets in the solvers' own scale, and a reference for sums of kernels.

use crate::common::Random;
use pg_rubbersheet::geometry::{Bounds, Point};
use pg_rubbersheet::radial::Kernel;

pub const KERNELS: [Kernel; 9] = [
    Kernel::Linear,
    Kernel::Power { exponent: 0.1 },
    Kernel::Power { exponent: 1.9 },
    Kernel::ThinPlate,
    Kernel::Exponential { range: 0.4 },
    Kernel::Spherical { range: 0.7 },
    Kernel::Gaussian { range: 0.3 },
    Kernel::Quadratic,
    Kernel::Nested { range: 0.01 },
];

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Uniform,
    /// Towns from a tenth to a three-hundredth of the net, with a few centres between them.
    Clusters,
    /// Straight strips a ten-thousandth of the net wide.
    Roads,
    Grid,
}

impl Layout {
    pub const ALL: [Self; 4] = [Self::Uniform, Self::Clusters, Self::Roads, Self::Grid];

    /// In Hilbert order, within about 1 of the origin.
    pub fn centres(self, random: &mut Random, count: usize) -> Vec<Point> {
        let hubs: Vec<Point> = (0..12).map(|_| in_square(random)).collect();
        let side = count.isqrt();
        let centre = |index: usize| match self {
            Self::Clusters if !index.is_multiple_of(50) => {
                hubs[index % 12] + random.noise(0.1 * 0.73f64.powi(index as i32 % 12))
            }
            Self::Uniform | Self::Clusters => in_square(random),
            Self::Roads => hubs[index % 12].lerp(hubs[(index + 1) % 12], random.0.f64()) + random.noise(1e-4),
            Self::Grid => {
                Point::new((index % side) as f64, (index / side) as f64) * (2.0 / side as f64) - Point::new(1.0, 1.0)
            }
        };
        let mut centres: Vec<Point> = (0..count).map(centre).collect();
        let bounds = Bounds::of(centres.iter().copied());
        centres.sort_by_cached_key(|&centre| bounds.hilbert_key(centre));
        centres
    }
}

fn in_square(random: &mut Random) -> Point {
    Point::new(2.0 * random.0.f64() - 1.0, 2.0 * random.0.f64() - 1.0)
}

/// In turn: anywhere in the net's square, up to one extent outside it, and among the centres.
pub fn probes(random: &mut Random, centres: &[Point], count: usize) -> Vec<Point> {
    let bounds = Bounds::of(centres.iter().copied());
    let probe = |index: usize| {
        let (offset, near) = (in_square(random), random.0.usize(1..centres.len()));
        let reach = bounds.size() * 0.5 + Point::new(1.0, 1.0) * (bounds.extent() * (index % 3) as f64);
        match index % 3 {
            2 => centres[near] + offset * centres[near].distance(centres[near - 1]),
            _ => bounds.centre() + Point::new(offset.x * reach.x, offset.y * reach.y),
        }
    };
    (0..count).map(probe).collect()
}

/// Term by term, with the rounding of each addition carried along.
pub fn exact_sum(kernel: Kernel, centres: &[Point], weights: &[Point], p: Point) -> Point {
    let (mut sum, mut lost) = (Point::ZERO, Point::ZERO);
    for (&centre, &weight) in centres.iter().zip(weights) {
        let term = weight * kernel.at((p - centre).norm_squared());
        let next = sum + term;
        let added = next - sum;
        (sum, lost) = (next, lost + ((sum - (next - added)) + (term - added)));
    }
    sum + lost
}
