//! Sibson's natural-neighbour coordinates: the areas that a new point's Voronoi cell would take from the others.

use super::{Face, NONE, corners};
use crate::geometry::Point;
use crate::host;
use crate::simd::{LANES, Lanes, Line, vectorised};

/// The coordinates must give `p` back to this share of the distance to its neighbours.
const LINEAR_PRECISION: f64 = 1e-10;

/// Rounding moves the determinant of the circle test by less than this share of its squared distances' sum, squared.
const SURE: f64 = 1e-14;

/// Faces side by side, one in each lane. Spare lanes repeat the first.
#[derive(Clone, Copy, Default)]
struct FacePacket {
    x: [Line; 3],
    y: [Line; 3],
    /// Whether the side opposite each corner is on the rim of the cavity.
    is_rim: [[bool; LANES]; 3],
}

impl FacePacket {
    fn new(points: &[Point], faces: &[Face], members: &[Found]) -> Self {
        let mut packet = Self::default();
        for lane in 0..LANES {
            let member = members.get(lane).unwrap_or(&members[0]);
            for (corner, at) in corners(points, faces[member.face as usize].corners).into_iter().enumerate() {
                (packet.x[corner].0[lane], packet.y[corner].0[lane]) = (at.x, at.y);
                packet.is_rim[corner][lane] = member.is_rim[corner];
            }
        }
        packet
    }

    #[inline(always)]
    fn seen_from<L: Lanes>(&self, p: Point, corner: usize) -> [L; 2] {
        [L::load(&self.x[corner]) - L::splat(p.x), L::load(&self.y[corner]) - L::splat(p.y)]
    }
}

#[derive(Clone, Copy)]
struct Found {
    face: u32,
    /// The face that it was reached from.
    parent: u32,
    is_rim: [bool; 3],
}

/// The faces whose circumcircles hold a point. The next point mostly has the same ones, so they are kept.
#[derive(Default)]
pub struct Cavity {
    /// In rising order, so that sums do not depend on where the search began.
    inner: Vec<Found>,
    /// The faces across its rim.
    outer: Vec<Found>,
    /// Those two lists.
    packets: [Vec<FacePacket>; 2],
    /// The inner faces' corners as a mesh point and a place in `areas`, in rising order.
    corners: Vec<(u32, u32)>,
    /// Where each neighbour's corners end.
    ends: Vec<usize>,
    areas: Vec<[f64; LANES]>,
    weights: Vec<(u32, f64)>,
}

impl Cavity {
    /// The natural neighbours of `p`, which lies in face `home` of a Delaunay mesh, with their weights.
    ///
    /// A neighbour past the end of `faces` counts as outside. `None` on the border, where the cells have no bound. The
    /// coordinates tend to the triangle's own weights there.
    pub fn sibson(&mut self, points: &[Point], faces: &[Face], home: u32, p: Point) -> Option<&[(u32, f64)]> {
        if !(self.inner.iter().any(|found| found.face == home) && is_cavity_of(&self.packets, p)) {
            host::checkpoint();
            self.search(points, faces, home, p)?;
            self.arrange(points, faces);
        }
        steal_areas(&self.packets[0], p, self.areas.as_chunks_mut().0);
        let (areas, mut total, mut start) = (self.areas.as_flattened(), -0.0, 0);
        for (weight, &end) in self.weights.iter_mut().zip(&self.ends) {
            let mut sum = -0.0;
            for &(_, place) in &self.corners[start..end] {
                sum += areas[place as usize];
                total += areas[place as usize];
            }
            (weight.1, start) = (sum, end);
        }
        self.weights.iter_mut().for_each(|weight| weight.1 /= total);
        let arms = self.weights.iter().map(|&(point, weight)| (points[point as usize] - p) * weight);
        let miss = arms.clone().sum::<Point>().norm();
        let is_within = |reach: f64| miss <= LINEAR_PRECISION * reach && reach.is_finite();
        // The first is a lower bound of the second, and needs no roots.
        let is_sound = is_within(arms.clone().map(|arm| 0.5 * (arm.x.abs() + arm.y.abs())).sum())
            || is_within(arms.map(Point::norm).sum());
        is_sound.then_some(&self.weights)
    }

    pub fn memory(&self) -> usize {
        (self.inner.capacity() + self.outer.capacity()) * size_of::<Found>()
            + (self.packets[0].capacity() + self.packets[1].capacity()) * size_of::<FacePacket>()
            + self.corners.capacity() * size_of::<(u32, u32)>()
            + self.ends.capacity() * size_of::<usize>()
            + self.areas.capacity() * size_of::<[f64; LANES]>()
            + self.weights.capacity() * size_of::<(u32, f64)>()
    }

    /// A cavity has no point inside, so its faces form a tree, and none is reached twice. `None` if the mesh is damaged.
    fn search(&mut self, points: &[Point], faces: &[Face], home: u32, p: Point) -> Option<()> {
        let coord = |p: Point| robust::Coord { x: p.x, y: p.y };
        let found = |face: u32, parent: u32| Found { face, parent, is_rim: [false; 3] };
        self.outer.clear();
        self.inner.clear();
        self.inner.push(found(home, NONE));
        let mut done = 0;
        while let Some(&Found { face: own, parent, .. }) = self.inner.get(done) {
            if done == faces.len() {
                self.inner.clear();
                return None;
            }
            for (side, next) in faces[own as usize].neighbours.into_iter().enumerate() {
                let is_rim = faces.get(next as usize).is_none_or(|face| {
                    next != parent && {
                        let [a, b, c] = corners(points, face.corners).map(coord);
                        let holds = robust::incircle(a, b, c, coord(p)) > 0.0;
                        if holds { &mut self.inner } else { &mut self.outer }.push(found(next, own));
                        !holds
                    }
                });
                self.inner[done].is_rim[side] = is_rim;
            }
            done += 1;
        }
        self.inner.sort_unstable_by_key(|found| found.face);
        Some(())
    }

    fn arrange(&mut self, points: &[Point], faces: &[Face]) {
        for (packets, members) in self.packets.iter_mut().zip([&self.inner, &self.outer]) {
            packets.clear();
            packets.reserve_exact(members.len().div_ceil(LANES));
            packets.extend(members.chunks(LANES).map(|members| FacePacket::new(points, faces, members)));
        }
        self.areas.resize(3 * self.packets[0].len(), [0.0; LANES]);
        self.corners.clear();
        for (member, found) in self.inner.iter().enumerate() {
            let place = |corner: usize| ((member / LANES * 3 + corner) * LANES + member % LANES) as u32;
            self.corners.extend((0..3).map(|corner| (faces[found.face as usize].corners[corner], place(corner))));
        }
        // Stable, so that each point's faces stay in order.
        self.corners.sort_by_key(|corner| corner.0);
        self.weights.clear();
        self.ends.clear();
        for same in self.corners.chunk_by(|a, b| a.0 == b.0) {
            self.weights.push((same[0].0, 0.0));
            self.ends.push(self.ends.last().unwrap_or(&0) + same.len());
        }
    }
}

vectorised! {
    /// True only if `p` is in the circles of all the inner faces, and in none of the outer ones'.
    fn is_cavity_of<L>(packets: &[Vec<FacePacket>; 2], p: Point) -> bool {
        let mut is_sure = true;
        for (packets, sign) in packets.iter().zip([1.0, -1.0]) {
            for packet in packets {
                let [a, b, c] = [packet.seen_from::<L>(p, 0), packet.seen_from(p, 1), packet.seen_from(p, 2)];
                let lifts = [norm_squared(a), norm_squared(b), norm_squared(c)];
                let determinant = lifts[0] * cross(b, c) + lifts[1] * cross(c, a) + lifts[2] * cross(a, b);
                let scale = lifts[0] + lifts[1] + lifts[2];
                for margin in (determinant * L::splat(sign) - L::splat(SURE) * scale * scale).to_array() {
                    is_sure &= margin > 0.0;
                }
            }
        }
        is_sure
    }
}

vectorised! {
    /// What each face adds to the polygon that is taken from each of its corners, by the shoelace formula around `p`.
    fn steal_areas<L>(packets: &[FacePacket], p: Point, areas: &mut [[[f64; LANES]; 3]]) {
        let half = L::splat(0.5);
        for (packet, areas) in packets.iter().zip(areas) {
            let local @ [a, b, c] = [packet.seen_from::<L>(p, 0), packet.seen_from(p, 1), packet.seen_from(p, 2)];
            let offset = circumcentre([b[0] - a[0], b[1] - a[1]], [c[0] - a[0], c[1] - a[1]]);
            let (centre, mut taken) = ([a[0] + offset[0], a[1] + offset[1]], [L::splat(0.0); 3]);
            for (corner, is_rim) in packet.is_rim.iter().enumerate() {
                let (from, to) = ((corner + 1) % 3, (corner + 2) % 3);
                let (start, end) = (local[from], local[to]);
                // Any point of the side's bisector will do inside; on the rim it is a corner of the new cell.
                let gate = circumcentre(start, end);
                let inside = cross([(start[0] + end[0]) * half, (start[1] + end[1]) * half], centre);
                let on_rim = cross(gate, centre);
                let edges = [cross([start[0] * half, start[1] * half], gate), cross([end[0] * half, end[1] * half], gate)];
                taken[from] = select(is_rim, taken[from] + on_rim + edges[0], taken[from] + inside);
                taken[to] = select(is_rim, taken[to] - on_rim - edges[1], taken[to] - inside);
            }
            *areas = [taken[0].to_array(), taken[1].to_array(), taken[2].to_array()];
        }
    }
}

#[inline(always)]
fn select<L: Lanes>(mask: &[bool; LANES], set: L, clear: L) -> L {
    let (set, mut values) = (set.to_array(), clear.to_array());
    for lane in 0..LANES {
        values[lane] = if mask[lane] { set[lane] } else { values[lane] };
    }
    L::from_array(&values)
}

#[inline(always)]
fn cross<L: Lanes>(a: [L; 2], b: [L; 2]) -> L {
    a[0] * b[1] - a[1] * b[0]
}

#[inline(always)]
fn norm_squared<L: Lanes>(a: [L; 2]) -> L {
    a[0] * a[0] + a[1] * a[1]
}

/// Of the triangle with a corner at the origin.
#[inline(always)]
fn circumcentre<L: Lanes>(a: [L; 2], b: [L; 2]) -> [L; 2] {
    let (lifts, divisor) = ([norm_squared(a), norm_squared(b)], L::splat(2.0) * cross(a, b));
    [(a[1] * lifts[1] - b[1] * lifts[0]) * L::splat(-1.0) / divisor, (a[0] * lifts[1] - b[0] * lifts[0]) / divisor]
}
