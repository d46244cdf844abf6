//! Finds the triangle under a point by walking, and the point's weights in it.

use super::starts::Starts;
use super::{Face, NONE, Triangle, corners, faces};
use crate::geometry::{Bounds, Point, orientation};
use std::cell::Cell;
use std::hint::select_unpredictable;

/// How many points walk together: a whole parcel, mostly.
pub const GROUP: usize = 32;

/// A larger mesh, with its points and values, outgrows a processor's cache of 16 MB.
const CACHED_FACES: usize = 400_000;

/// A walk in a Delaunay mesh always ends; in any other it may circle, and this stops it.
const MAX_STEPS: usize = 1 << 14;

/// A point as a weighted mean of three mesh points. The weights add up to 1.
#[derive(Clone, Copy)]
pub struct Blend {
    pub corners: Triangle,
    pub weights: [f64; 3],
}

impl Blend {
    /// The weights of `p` in a triangle, which extend its plane if `p` is outside.
    ///
    /// On a side or a corner they come from that side or corner alone, so it does not matter
    /// through which triangle the point was found.
    pub fn in_triangle(points: &[Point], triangle: Triangle, p: Point) -> Self {
        let [a, b, c] = corners(points, triangle);
        if let Some(corner) = [a, b, c].iter().position(|&corner| corner == p) {
            return Self { corners: [triangle[corner]; 3], weights: [1.0, 0.0, 0.0] };
        }
        let turns = [orientation(b, c, p), orientation(c, a, p), orientation(a, b, p)];
        if let Some(corner) = turns.iter().position(|&turn| turn == 0.0)
            && (turns[(corner + 1) % 3] > 0.0) == (turns[(corner + 2) % 3] > 0.0)
        {
            return Self::on_side(points, [triangle[(corner + 1) % 3], triangle[(corner + 2) % 3]], p);
        }
        Self::well_inside([a, b, c], triangle, p).unwrap_or_else(|_| {
            let (a, b, c) = (a - p, b - p, c - p);
            Self::from_areas(triangle, [careful_cross(b, c), careful_cross(c, a), careful_cross(a, b)])
        })
    }

    /// The point of a side that is nearest to `p`.
    pub fn on_side(points: &[Point], [one, other]: [u32; 2], p: Point) -> Self {
        let (low, high) = (one.min(other), one.max(other));
        let t = p.along(points[low as usize], points[high as usize]);
        Self { corners: [low, high, high], weights: [1.0 - t, t, 0.0] }
    }

    /// The common case in plain arithmetic. Otherwise the corner opposite a side that `p` is
    /// surely beyond, if there is one.
    #[inline(always)]
    fn well_inside([a, b, c]: [Point; 3], triangle: Triangle, p: Point) -> Result<Self, Option<usize>> {
        // Rounding moves an area by 4e-16 of the squared distances. Above this share, its sign is sure.
        const SURE: f64 = 1e-14;
        // And a triangle of this share has weights good to 1e-12. Thinner ones take more care.
        const STOUT: f64 = 1e-3;
        let (a, b, c) = (a - p, b - p, c - p);
        let areas = [b.cross(c), c.cross(a), a.cross(b)];
        let scale = a.norm_squared() + b.norm_squared() + c.norm_squared();
        let doubt = SURE * scale;
        if areas[0] > doubt && areas[1] > doubt && areas[2] > doubt {
            let is_stout = areas[0] + areas[1] + areas[2] > STOUT * scale;
            return if is_stout { Ok(Self::from_areas(triangle, areas)) } else { Err(None) };
        }
        Err(areas.iter().position(|&area| area < -doubt))
    }

    #[inline(always)]
    fn from_areas(corners: Triangle, areas: [f64; 3]) -> Self {
        let share = 1.0 / (areas[0] + areas[1] + areas[2]);
        Self { corners, weights: [areas[0] * share, areas[1] * share, areas[2] * share] }
    }

    /// The mesh point that this is, if it is one.
    #[inline]
    pub fn corner(&self) -> Option<usize> {
        (self.corners[0] == self.corners[1]).then_some(self.corners[0] as usize)
    }

    /// The same mean of other values. Equal values come back unchanged.
    #[inline(always)]
    pub fn mean(&self, value: impl Fn(usize) -> Point) -> Point {
        let first = value(self.corners[0] as usize);
        let step = |corner: usize| (value(self.corners[corner] as usize) - first) * self.weights[corner];
        first + (step(1) + step(2))
    }
}

/// Kahan's determinant. A fused multiply-add gives the same bits in hardware and in software.
fn careful_cross(a: Point, b: Point) -> f64 {
    let product = a.y * b.x;
    a.x.mul_add(b.y, -product) + (-a.y).mul_add(b.x, product)
}

/// How a walk ended.
pub enum Walk {
    Found(u32, Blend),
    /// It crossed the border, so the point is outside if the mesh is convex.
    Left,
    Unfinished,
}

/// A mesh of anticlockwise triangles, ready for walks.
pub struct Locator {
    pub faces: Vec<Face>,
    starts: Starts,
}

impl Locator {
    /// There must be a triangle.
    pub fn new(points: &[Point], triangles: &[Triangle]) -> Self {
        let centre = |triangle: u32| {
            let [a, b, c] = corners(points, triangles[triangle as usize]);
            (a + b + c) * (1.0 / 3.0)
        };
        let starts = Starts::new(Bounds::of(points.iter().copied()), triangles.len() as u32, centre);
        Self { starts, faces: faces(triangles, points.len()) }
    }

    /// For each of up to [`GROUP`] points, the face that it is most likely in.
    ///
    /// The points step together and without branches, so their cache misses overlap and nothing is
    /// mispredicted. Each leaves its face as the next start from its cell, so this suits only meshes
    /// in which the start of a walk has no bearing on its result. The caller reads `values` next.
    #[inline]
    pub fn guess(&self, points: &[Point], values: &[Point], group: &[Point]) -> [u32; GROUP] {
        const ROUNDS: usize = 32;
        let unused = Cell::new(0);
        let (mut cells, mut here, mut walking) = ([&unused; GROUP], [0; GROUP], [0u8; GROUP]);
        for (member, &p) in (0..GROUP).zip(group) {
            cells[member] = self.starts.near(p);
            (here[member], walking[member]) = (cells[member].get(), member as u8);
        }
        let mut count = group.len().min(GROUP);
        if self.faces.len() > CACHED_FACES {
            self.warm(points, values, &here[..count]);
        }
        for _ in 0..ROUNDS {
            let mut moved = 0;
            for turn in 0..count {
                let member = usize::from(walking[turn % GROUP]) % GROUP;
                let face = &self.faces[here[member] as usize];
                let [a, b, c] = corners(points, face.corners);
                let (a, b, c) = (a - group[member], b - group[member], c - group[member]);
                let mut next = select_unpredictable(a.cross(b) < 0.0, face.neighbours[2], NONE);
                next = select_unpredictable(c.cross(a) < 0.0, face.neighbours[1], next);
                next = select_unpredictable(b.cross(c) < 0.0, face.neighbours[0], next);
                here[member] = select_unpredictable(next == NONE, here[member], next);
                walking[moved % GROUP] = member as u8;
                moved += usize::from(next != NONE);
            }
            count = moved;
            if count == 0 {
                break;
            }
        }
        cells.iter().zip(here).take(group.len()).for_each(|(cell, face)| cell.set(face));
        here
    }

    /// Reads what lies beside some faces in memory. That is most of what walks from them will need,
    /// and it arrives all at once, where a walk would wait for each step's share in turn.
    #[inline(never)]
    fn warm(&self, points: &[Point], values: &[Point], faces: &[u32]) {
        let mut touched = 0;
        for &face in faces {
            let face = face as usize;
            for near in [face.wrapping_sub(3), face + 3] {
                touched ^= self.faces.get(near).map_or(0, |face| u64::from(face.corners[0]));
            }
            for corner in self.faces[face].corners {
                touched ^= values[corner as usize].x.to_bits();
            }
            let first = self.faces[face].corners[0] as usize;
            for near in [first.wrapping_sub(4), first + 4] {
                touched ^= points
                    .get(near)
                    .zip(values.get(near))
                    .map_or(0, |(point, value)| point.x.to_bits() ^ value.x.to_bits());
            }
        }
        std::hint::black_box(touched);
    }

    /// The weights of `p` if it is well inside that face, as a walk would give them.
    #[inline(always)]
    pub fn inside(&self, points: &[Point], face: u32, p: Point) -> Option<Blend> {
        let triangle = self.faces[face as usize].corners;
        Blend::well_inside(corners(points, triangle), triangle, p).ok()
    }

    #[inline]
    pub fn walk(&self, points: &[Point], p: Point) -> Walk {
        let mut here = self.starts.near(p).get();
        for _ in 0..MAX_STEPS {
            let face = &self.faces[here as usize];
            let [a, b, c] = corners(points, face.corners);
            let exit = match Blend::well_inside([a, b, c], face.corners, p) {
                Ok(blend) => return Walk::Found(here, blend),
                Err(Some(corner)) => Some(corner),
                Err(None) => [(b, c), (c, a), (a, b)].iter().position(|&(from, to)| orientation(from, to, p) < 0.0),
            };
            let Some(corner) = exit else { return Walk::Found(here, Blend::in_triangle(points, face.corners, p)) };
            here = face.neighbours[corner];
            if here == NONE {
                return Walk::Left;
            }
        }
        Walk::Unfinished
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.faces.as_slice()) + self.starts.memory()
    }
}
