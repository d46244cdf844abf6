//! The validity of the OGC's simple features, with exact predicates. It agrees with `ST_IsValid`, which takes longer over
//! a parcel than warping and writing it does, and cannot be cancelled on a polygon with many holes.

use super::boundary::{Boundary, Meeting, meeting};
use crate::error::Result;
use crate::geometry::{Bounds, Kind, Point, Shape, Vertex, orientation};
use crate::host;
use crate::index::{BoxIndex, DisjointSets};
use std::collections::{BTreeMap, BTreeSet};
use std::iter::repeat;

/// The sweep cannot be cancelled, so longer rings are indexed.
const MAX_SWEPT_VERTICES: usize = 10_000;
/// So is a ring that needs more comparisons than this for each edge.
const EFFORT_PER_EDGE: usize = 64;

/// Buffers that serve ring after ring.
#[derive(Default)]
pub struct Validity {
    corners: Vec<Point>,
    edges: Vec<(Bounds, usize)>,
}

impl Validity {
    /// `None` for a curve or a surface. The vertices must be in range.
    pub fn of(&mut self, shape: &Shape) -> Result<Option<bool>> {
        if shape.has_kind(&|kind| kind as u32 > Kind::Collection as u32) {
            return Ok(None);
        }
        self.is_valid(shape).map(Some)
    }

    fn is_valid(&mut self, shape: &Shape) -> Result<bool> {
        let polygons = match shape.kind {
            Kind::Polygon => std::slice::from_ref(shape),
            Kind::MultiPolygon => &shape.parts,
            Kind::LineString => {
                return Ok(shape
                    .paths
                    .iter()
                    .all(|line| line.is_empty() || line.iter().any(|end| end.at != line[0].at)));
            }
            _ => return shape.parts.iter().try_fold(true, |all, part| Ok(all && self.is_valid(part)?)),
        };
        if let [Shape { paths, .. }] = polygons
            && let [shell] = &paths[..]
            && self.is_plainly_simple(shell)
        {
            return Ok(true);
        }
        // Each edge is in two indexes, and each ring has lists of its own.
        let edges: usize = polygons.iter().flat_map(|polygon| &polygon.paths).map(|ring| ring.len() + 2).sum();
        host::admit((2 * edges * Boundary::BYTES_PER_EDGE) as f64, "checking this geometry")?;
        Ok(valid_rings(polygons).is_some_and(|rings| only_touch(&rings) && are_well_nested(&rings)))
    }

    /// True only if a closed ring neither crosses nor touches itself, by sweep and prune. False says nothing.
    fn is_plainly_simple(&mut self, ring: &[Vertex]) -> bool {
        let Self { corners, edges } = self;
        corners.clear();
        corners.extend(ring.iter().take(MAX_SWEPT_VERTICES).map(|vertex| vertex.at));
        corners.dedup();
        if ring.len() > MAX_SWEPT_VERTICES || corners.len() < 4 || corners.first() != corners.last() {
            return false;
        }
        let count = corners.len() - 1;
        // Any other edge that doubled back would put a corner on an edge that is not its neighbour.
        if count == 3 {
            return orientation(corners[0], corners[1], corners[2]) != 0.0;
        }
        edges.clear();
        edges.extend(corners.windows(2).map(|ends| Bounds::of([ends[0], ends[1]])).zip(0..));
        edges.sort_unstable_by(|a, b| a.0.min.x.total_cmp(&b.0.min.x));
        let mut effort = 0;
        for (position, &(bounds, one)) in edges.iter().enumerate() {
            for &(near, other) in edges[position + 1..].iter().take_while(|later| later.0.min.x <= bounds.max.x) {
                effort += 1;
                let are_neighbours = [1, count - 1].contains(&one.abs_diff(other));
                let side = |edge: usize| [corners[edge], corners[edge + 1]];
                if near.intersects(&bounds) & !are_neighbours && meeting(side(one), side(other)) != Meeting::Apart {
                    return false;
                }
            }
            if effort > EFFORT_PER_EDGE * count {
                return false;
            }
        }
        true
    }
}

struct PolygonRing {
    polygon: usize,
    is_hole: bool,
    boundary: Boundary,
    is_anticlockwise: bool,
}

impl PolygonRing {
    fn edge(&self, number: usize) -> [Point; 2] {
        self.boundary.edges[number % self.boundary.edges.len()]
    }

    /// The vertices before and after `p`, which is on that edge but not at its end.
    fn around(&self, edge: usize, p: Point) -> [Point; 2] {
        let [from, to] = self.edge(edge);
        [if p == from { self.edge(edge + self.boundary.edges.len() - 1)[0] } else { from }, to]
    }

    /// Whether the way from such a `p` towards `q` leads into the ring.
    fn is_entered(&self, edge: usize, p: Point, q: Point) -> bool {
        let [before, after] = self.around(edge, p);
        let lefts = [orientation(before, p, q) > 0.0, orientation(p, after, q) > 0.0];
        let is_left = if orientation(before, p, after) > 0.0 { lefts[0] && lefts[1] } else { lefts[0] || lefts[1] };
        is_left == self.is_anticlockwise
    }

    /// The two do not cross.
    fn contains(&self, other: &Self) -> bool {
        let [p, q] = other.edge(0);
        let under = self.boundary.met_by([p, p]).find(|&edge| self.edge(edge)[1] != p);
        under.map_or_else(|| self.boundary.encloses(p), |edge| self.is_entered(edge, p, q))
    }
}

/// `None` if a ring is open or has fewer than three corners. Empty rings are left out.
fn valid_rings(polygons: &[Shape]) -> Option<Vec<PolygonRing>> {
    let ring = |(polygon, (number, path)): (usize, (usize, &Vec<Vertex>))| {
        host::checkpoint();
        let boundary = Boundary::new([path.iter().map(|vertex| vertex.at)]);
        let (edges, count) = (&boundary.edges, boundary.edges.len());
        if count < 3 || path[0].at != path[path.len() - 1].at {
            return None;
        }
        let westmost = (0..count).min_by(|&a, &b| edges[a][1].order(&edges[b][1]))?;
        let is_anticlockwise =
            orientation(edges[westmost][0], edges[westmost][1], edges[(westmost + 1) % count][1]) > 0.0;
        Some(PolygonRing { polygon, is_hole: number > 0, boundary, is_anticlockwise })
    };
    let paths =
        polygons.iter().enumerate().flat_map(|(number, polygon)| repeat(number).zip(polygon.paths.iter().enumerate()));
    paths.filter(|(_, (_, path))| !path.is_empty()).map(ring).collect()
}

/// Whether each ring is simple, and meets others only in points that leave the inside of every polygon connected.
fn only_touch(rings: &[PolygonRing]) -> bool {
    let runs: Vec<_> = (0..).zip(rings).flat_map(|(number, ring)| repeat(number).zip(ring.boundary.runs())).collect();
    let index = BoxIndex::new(0..runs.len(), |run| runs[run].1.1);
    let mut rings_at: BTreeMap<_, BTreeSet<usize>> = BTreeMap::new();
    let mut may_meet = |(one, edge): (usize, usize), (other, other_edge): (usize, usize)| {
        let (ends, other_ends) = (rings[one].edge(edge), rings[other].edge(other_edge));
        let p = match meeting(ends, other_ends) {
            Meeting::Apart => return true,
            Meeting::Touch(p) => p,
            Meeting::CrossOrOverlap => return false,
        };
        if one == other {
            return [1, rings[one].boundary.edges.len() - 1].contains(&(other_edge - edge));
        }
        if p == ends[1] || p == other_ends[1] {
            return true;
        }
        if rings[one].polygon == rings[other].polygon {
            rings_at.entry((rings[one].polygon, p.key())).or_default().extend([one, other]);
        }
        let [before, after] = rings[other].around(other_edge, p).map(|q| rings[one].is_entered(edge, p, q));
        before == after
    };
    for (first, &(one, (ref edges, bounds))) in runs.iter().enumerate() {
        for second in index.overlapping(bounds).filter(|&second| second >= first) {
            let (other, (ref other_edges, other_bounds)) = runs[second];
            let [own, others] = [one, other].map(|ring| &rings[ring].boundary.edges);
            // As in a plainly simple ring, an edge that doubles back shows elsewhere, unless there are only three.
            let step = if own.len() > 3 { 2 } else { 1 };
            for edge in edges.clone() {
                let area = Bounds::of(own[edge]);
                if !area.intersects(&other_bounds) {
                    continue;
                }
                let start = other_edges.start.max(if one == other { edge + step } else { 0 });
                let mut near = (start..other_edges.end).filter(|&near| Bounds::of(others[near]).intersects(&area));
                if !near.all(|near| may_meet((one, edge), (other, near))) {
                    return false;
                }
            }
        }
    }
    // A cycle of touching rings cuts a piece off.
    let mut joined = DisjointSets::new(rings.len(), []);
    rings_at.values().all(|met| met.iter().zip(met.iter().skip(1)).all(|(&one, &other)| joined.join(one, other)))
}

/// Whether each hole is in its shell and in none of that polygon's other holes, and each shell in no other polygon.
fn are_well_nested(rings: &[PolygonRing]) -> bool {
    let index = BoxIndex::new(0..rings.len(), |ring| rings[ring].boundary.bounds);
    rings.iter().all(|ring| {
        let Bounds { min, max } = ring.boundary.bounds;
        let candidates = index.walk(|_, _, cell| cell.contains(min) && cell.contains(max)).map(|other| &rings[other]);
        let mut around = [0, 0];
        for other in
            candidates.filter(|&other| !std::ptr::eq(other, ring) && (other.polygon == ring.polygon) == ring.is_hole)
        {
            around[usize::from(other.is_hole)] += usize::from(other.contains(ring));
        }
        if ring.is_hole { around == [1, 0] } else { around[0] == around[1] }
    })
}
