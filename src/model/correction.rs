//! A continuous local correction of a model: exact at its nodes, linear in their Delaunay triangles, and 0 from a
//! fringe outwards. Pins and adjustments are both made of one.

use super::{Landing, Model};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::error::Result;
use crate::geometry::{Bounds, Point, all_in_range, orientation};
use crate::host;
use crate::index::distinct;
use crate::mesh::{Blend, GROUP, Locator, Triangle, Walk, corners, delaunay};
use std::cell::OnceCell;
use std::collections::HashSet;

/// A node with its triangles, the sets that find repeats, and the stored copy.
const BYTES_PER_NODE: usize = 300;

/// A correction that changes by less than this share of a distance cannot fold a model that is worth keeping.
const GENTLE: f64 = 0.02;

/// What becomes of a vertex on a node. The values are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NodeRole {
    /// It is left to the base.
    Anchor = 0,
    /// It lands on the node's image.
    Placed = 1,
    /// It keeps its bits.
    Pin = 2,
}

pub(super) struct Correction {
    /// In the base's sources, unwrapped.
    pub nodes: Vec<Point>,
    pub roles: Vec<NodeRole>,
    /// They count only where the role is `Placed`.
    pub images: Vec<Point>,
    /// What is added to the base's image.
    pub shifts: Vec<Point>,
    /// How far each node is inside the area of a confined base. Empty for any other base.
    pub depths: Vec<f64>,
    pub triangles: Vec<Triangle>,
    locator: OnceCell<Locator>,
}

impl Correction {
    /// A correction of 0, whose first nodes are `points`: at least one, and all different. It reaches one to three
    /// times `fade` beyond those that `may_move`, and never past one of the `anchors`.
    pub fn around(
        base: &Model,
        points: Vec<Point>,
        may_move: impl Fn(usize) -> bool,
        anchors: impl Iterator<Item = Point>,
        fade: f64,
    ) -> Result<Self> {
        let bounds = Bounds::of(points.iter().copied());
        // Powers of two keep the fringe exactly on its lattice, and the stretch from changing any orientation.
        let power = |value: f64| libm::exp2(libm::ceil(libm::log2(value)));
        let stretch = base.systems()[0].map_or(1.0, |system| {
            let [east, north] = system.metres(bounds.centre().y);
            power((0.7 * east / north).max(1e-3))
        });
        let side = power(fade.max(1e-9 * bounds.min.norm().max(bounds.max.norm())).max(1e-15));
        let cell = |p: Point| [(p.x * stretch / side).floor() as i64, (p.y / side).floor() as i64];
        // The first point stands in if none moves, since there must be a triangle.
        let moving = (0..points.len()).filter(|&point| may_move(point)).map(|point| cell(points[point]));
        let cells = Some(distinct(moving)).filter(|cells| !cells.is_empty()).unwrap_or(vec![cell(points[0])]);
        let mut budget = host::Budget::new("this correction");
        budget.add(points.len(), BYTES_PER_NODE)?;
        let mut spread = |from: i64, to: i64| -> Result<HashSet<[i64; 2]>> {
            let mut found = HashSet::new();
            for &[x, y] in &cells {
                host::checkpoint();
                budget.check(found.len(), BYTES_PER_NODE)?;
                found.extend((from..=to).flat_map(|right| (from..=to).map(move |up| [x + right, y + up])));
            }
            Ok(found)
        };
        // A Delaunay side from a moving point cannot pass a ring of the lattice that is a whole cell away.
        let fringe = distinct(spread(-1, 2)?.difference(&spread(0, 1)?).copied());
        let fringe = fringe.into_iter().map(|[x, y]| Point::new(x as f64 * side / stretch, y as f64 * side));
        let reach = spread(-2, 2)?;
        let mut known: HashSet<_> = points.iter().inspect(|_| host::checkpoint()).map(|p| p.key()).collect();
        let mut nodes = points;
        for p in anchors.inspect(|_| host::checkpoint()).filter(|&p| reach.contains(&cell(p))).chain(fringe) {
            if known.insert(p.key()) {
                budget.add(1, BYTES_PER_NODE)?;
                nodes.push(p.checked("the edge of the correction at")?);
            }
        }
        drop((known, reach));
        let triangles = delaunay(&nodes.iter().map(|p| Point::new(p.x * stretch, p.y)).collect::<Vec<_>>())?;
        Ok(Self {
            roles: vec![NodeRole::Anchor; nodes.len()],
            images: vec![Point::ZERO; nodes.len()],
            shifts: vec![Point::ZERO; nodes.len()],
            depths: nodes.iter().inspect(|_| host::checkpoint()).filter_map(|&p| base.depth(p)).collect(),
            nodes,
            triangles,
            locator: OnceCell::new(),
        })
    }

    fn locator(&self) -> &Locator {
        self.locator.get_or_init(|| Locator::new(&self.nodes, &self.triangles))
    }

    /// `None` beyond the fringe.
    pub fn locate(&self, p: Point) -> Option<Blend> {
        let covers = |&&triangle: &&Triangle| {
            host::checkpoint();
            let [a, b, c] = corners(&self.nodes, triangle);
            [(a, b), (b, c), (c, a)].iter().all(|&(from, to)| orientation(from, to, p) >= 0.0)
        };
        match self.locator().walk(&self.nodes, p) {
            Walk::Found(_, blend) => Some(blend),
            Walk::Left => None,
            Walk::Unfinished => self.triangles.iter().find(covers).map(|&own| Blend::in_triangle(&self.nodes, own, p)),
        }
    }

    pub fn is_pin(&self, p: Point) -> bool {
        self.locate(p).and_then(|blend| blend.corner()).is_some_and(|node| self.roles[node] == NodeRole::Pin)
    }

    pub fn pins(&self) -> impl Iterator<Item = Point> {
        self.nodes.iter().zip(&self.roles).filter(|node| *node.1 == NodeRole::Pin).map(|node| *node.0)
    }

    /// Each node's part falls to 0 at the boundary of a confined base, so that it stays confined.
    #[inline]
    fn shift(&self, base: &Model, blend: &Blend, p: Point, of_node: impl Fn(usize) -> Point) -> Point {
        if self.depths.is_empty() {
            return blend.mean(of_node);
        }
        let depth = base.depth(p).unwrap_or(0.0);
        blend.mean(
            |node| if depth < self.depths[node] { of_node(node) * (depth / self.depths[node]) } else { of_node(node) },
        )
    }

    /// Replaces each point by its corrected image.
    pub fn map(&self, base: &Model, points: &mut [Point], landing: Landing) -> Result<()> {
        let (locator, snaps) = (self.locator(), landing == Landing::Exact && base.fit().snap > 0.0);
        for group in points.chunks_mut(GROUP) {
            // The points that are on no node, each with its place in the group and its shift.
            let (mut rest, mut shifts, mut count) = ([Point::ZERO; GROUP], [(0, Point::ZERO); GROUP], 0);
            let faces = locator.guess(&self.nodes, &self.images, group);
            for (place, (p, face)) in group.iter_mut().zip(faces).enumerate() {
                let corner = locator.faces[face as usize].corners.into_iter().find(|&at| self.nodes[at as usize] == *p);
                let blend = match corner {
                    Some(node) => Some(Blend { corners: [node; 3], weights: [1.0, 0.0, 0.0] }),
                    None => locator.inside(&self.nodes, face, *p).or_else(|| self.locate(*p)),
                };
                match blend.and_then(|blend| blend.corner()).map(|node| (node, self.roles[node])) {
                    Some((_, NodeRole::Pin)) => {}
                    Some((node, NodeRole::Placed)) => *p = self.images[node],
                    _ => {
                        let blend = blend.filter(|_| !(snaps && base.held_control(*p).is_some()));
                        let shift = blend.map(|blend| self.shift(base, &blend, *p, |node| self.shifts[node]));
                        (rest[count], shifts[count]) = (*p, (place, shift.unwrap_or(Point::ZERO)));
                        count += 1;
                    }
                }
            }
            base.map(&mut rest[..count], landing)?;
            for (&image, &(place, shift)) in rest[..count].iter().zip(&shifts) {
                // Adding 0 would lose the sign of −0.
                group[place] = if shift == Point::ZERO { image } else { image + shift };
            }
        }
        Ok(())
    }

    /// Whether these shifts of a triangle's corners are steep enough to fold anything.
    pub fn is_steep(&self, base: &Model, triangle: Triangle, shifts: [Point; 3]) -> bool {
        let [a, b, c] = corners(&self.nodes, triangle);
        let rise = (shifts[1] - shifts[0]).norm() * (c - a).norm() + (shifts[2] - shifts[0]).norm() * (b - a).norm();
        let gentle = GENTLE * base.scale();
        let is_shallow = |corner: usize| {
            self.depths.get(triangle[corner] as usize).is_some_and(|depth| shifts[corner].norm() > gentle * depth)
        };
        rise > gentle * (b - a).cross(c - a) || (0..3).any(is_shallow)
    }

    /// The least share of its area that any part of the triangle keeps under those shifts, where the base itself is
    /// upright. Below 0 it is turned over.
    pub fn least_area(&self, base: &Model, triangle: Triangle, shifts: [Point; 3]) -> f64 {
        // In tenths: about the centre, near each corner, and near the middle of each side.
        const PROBES: [[f64; 2]; 7] = [[3., 3.], [1., 1.], [8., 1.], [1., 8.], [4.5, 1.], [1., 4.5], [4.5, 4.5]];
        let [a, b, c] = corners(&self.nodes, triangle);
        let width = (b - a).cross(c - a) / Bounds::of([a, b, c]).extent();
        // Well inside the triangle, unless that would leave the slopes fewer than five digits.
        let step = (0.01 * width).max(1e5 * f64::EPSILON * a.norm());
        let of_node = |node: usize| shifts[triangle.iter().position(|&corner| corner as usize == node).unwrap_or(0)];
        let area = |[here, east, north]: [Point; 3]| (east - here).cross(north - here);
        let share = |[along_b, along_c]: [f64; 2]| {
            let here = a + ((b - a) * along_b + (c - a) * along_c) / 10.0;
            let sources = [here, here + Point::new(step, 0.0), here + Point::new(0.0, step)];
            let mut before = sources;
            base.map(&mut before, Landing::Free).ok()?;
            let shifts = sources.map(|p| self.shift(base, &Blend::in_triangle(&self.nodes, triangle, p), p, of_node));
            let after = [0, 1, 2].map(|corner| (before[corner] - before[0]) + shifts[corner]);
            (area(before) * base.trend().determinant() > 0.0).then(|| area(after) / area(before))
        };
        PROBES.into_iter().filter_map(share).fold(1.0, f64::min)
    }

    /// The triangles in which it may fold the base.
    pub fn steep_triangles(&self, base: &Model) -> impl Iterator<Item = Triangle> {
        let triangles = self.triangles.iter().copied().inspect(|_| host::checkpoint());
        triangles.filter(move |&triangle| self.is_steep(base, triangle, corners(&self.shifts, triangle)))
    }

    /// The lowest node of a triangle in which it folds the base.
    pub fn first_fold(&self, base: &Model) -> Option<Point> {
        let is_folded = |&triangle: &Triangle| self.least_area(base, triangle, corners(&self.shifts, triangle)) <= 0.0;
        self.steep_triangles(base).find(is_folded).map(|triangle| self.nodes[triangle[0] as usize])
    }

    pub fn memory(&self) -> usize {
        self.nodes.len() * (3 * size_of::<Point>() + 1)
            + size_of_val(self.depths.as_slice())
            + size_of_val(self.triangles.as_slice())
            + self.locator.get().map_or(0, Locator::memory)
    }

    pub fn write(&self, out: &mut Writer) {
        out.list(&self.roles, |out, &role| out.u8(role as u8));
        [&self.nodes, &self.images, &self.shifts].into_iter().for_each(|points| out.points(points));
        out.list(&self.depths, |out, &depth| out.f64(depth));
        out.list(&self.triangles, |out, triangle| triangle.iter().for_each(|&corner| out.u32(corner)));
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        const MALFORMED: &str = "its correction is malformed";
        let known = [NodeRole::Anchor, NodeRole::Placed, NodeRole::Pin];
        let roles =
            input.list(1, |input| known.get(usize::from(input.u8()?)).copied().ok_or_else(|| damaged(MALFORMED)))?;
        let (nodes, images, shifts) = (input.points()?, input.points()?, input.points()?);
        let depths = input.list(8, Reader::f64)?;
        let triangle = |bytes: &[u8; 12]| std::array::from_fn(|corner| u32::from_le_bytes(bytes.as_chunks().0[corner]));
        let triangles: Vec<Triangle> = input.records()?.iter().map(triangle).collect();
        let is_sound = |&[a, b, c]: &Triangle| a != b && b != c && c != a && (a.max(b).max(c) as usize) < roles.len();
        let are_whole = [&nodes, &images, &shifts].iter().all(|list| list.len() == roles.len() && all_in_range(list));
        ensure(are_whole && [0, roles.len()].contains(&depths.len()), MALFORMED)?;
        ensure(!triangles.is_empty() && triangles.iter().all(is_sound), MALFORMED)?;
        Ok(Self { nodes, roles, images, shifts, depths, triangles, locator: OnceCell::new() })
    }
}
