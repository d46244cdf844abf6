//! Any PostGIS geometry as a tree, with its arcs, Z and M.

use super::Point;
use crate::error::{Error, Result};
use std::collections::HashMap;

/// Collections may nest this deep, which is as deep as PostGIS reads WKB.
pub const MAX_NESTING: usize = 200;

/// The values are the type codes of WKB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::TryFrom)]
#[try_from(repr)]
#[repr(u32)]
pub enum Kind {
    Point = 1,
    LineString = 2,
    Polygon = 3,
    MultiPoint = 4,
    MultiLineString = 5,
    MultiPolygon = 6,
    Collection = 7,
    CircularString = 8,
    CompoundCurve = 9,
    CurvePolygon = 10,
    MultiCurve = 11,
    MultiSurface = 12,
    PolyhedralSurface = 15,
    Tin = 16,
    Triangle = 17,
}

/// `z` and `m` are 0 where the geometry has none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vertex {
    pub at: Point,
    pub z: f64,
    pub m: f64,
}

impl Vertex {
    /// A vertex at `at`, with the Z and M found a fraction `t` of the way to `other`.
    #[must_use]
    pub fn towards(self, other: Self, t: f64, at: Point) -> Self {
        Self { at, z: self.z + (other.z - self.z) * t, m: self.m + (other.m - self.m) * t }
    }
}

impl From<Point> for Vertex {
    fn from(at: Point) -> Self {
        Self { at, z: 0.0, m: 0.0 }
    }
}

/// A point, line or circular string has one path, which may be empty. A polygon or triangle has a
/// path per ring. Every other kind has parts.
#[derive(Clone, Debug, PartialEq)]
pub struct Shape {
    pub kind: Kind,
    pub paths: Vec<Vec<Vertex>>,
    pub parts: Vec<Shape>,
}

impl Shape {
    pub fn point(at: Point) -> Self {
        Self { kind: Kind::Point, ..Self::line([at]) }
    }

    pub fn line(points: impl IntoIterator<Item = Point>) -> Self {
        Self { kind: Kind::LineString, paths: vec![points.into_iter().map(Vertex::from).collect()], parts: Vec::new() }
    }

    /// A polygon without holes; the ring is closed here.
    pub fn polygon(corners: &[Point]) -> Self {
        Self { kind: Kind::Polygon, ..Self::line(corners.iter().chain(corners.first()).copied()) }
    }

    pub fn collection(kind: Kind, parts: Vec<Self>) -> Self {
        Self { kind, paths: Vec::new(), parts }
    }

    /// Visits every path in order, with the kind of the shape that holds it.
    pub fn for_each_path<'a>(&'a self, visit: &mut impl FnMut(Kind, &'a [Vertex])) {
        self.paths.iter().for_each(|path| visit(self.kind, path));
        self.parts.iter().for_each(|part| part.for_each_path(visit));
    }

    /// Edits every path in order.
    pub fn edit_paths(&mut self, edit: &mut impl FnMut(Kind, &mut Vec<Vertex>) -> Result<()>) -> Result<()> {
        self.paths.iter_mut().try_for_each(|path| edit(self.kind, path))?;
        self.parts.iter_mut().try_for_each(|part| part.edit_paths(edit))
    }

    /// Moves each vertex that is one of `olds` to the matching one of `news`.
    pub fn replace_vertices(&mut self, olds: &[Point], news: &[Point]) -> Result<()> {
        let moves: HashMap<_, _> = olds.iter().map(|old| old.key()).zip(news).collect();
        self.edit_paths(&mut |_, path| {
            crate::host::checkpoint();
            path.iter_mut().for_each(|vertex| vertex.at = moves.get(&vertex.at.key()).map_or(vertex.at, |&&new| new));
            Ok(())
        })
    }

    /// Every vertex in order, with the repeats that close rings and join curves.
    pub fn points(&self) -> Vec<Point> {
        let mut points = Vec::new();
        self.for_each_path(&mut |_, path| points.extend(path.iter().map(|vertex| vertex.at)));
        points
    }

    /// Refuses what PostGIS can store but will not read from EWKB: too few vertices, or an open ring.
    pub fn check_well_formed(&self) -> Result<()> {
        let mut fault = None;
        self.for_each_path(&mut |kind, path| {
            let (Some(first), Some(last)) = (path.first(), path.last()) else { return };
            let is_sound = match kind {
                Kind::LineString => path.len() >= 2,
                Kind::CircularString => path.len() >= 3 && path.len() % 2 == 1,
                Kind::Polygon | Kind::Triangle => path.len() >= 4 && first.at == last.at,
                _ => true,
            };
            fault = fault.or((!is_sound).then_some((kind, first.at)));
        });
        fault.map_or(Ok(()), |(kind, at)| {
            Err(Error::data(format!("the {kind:?} that would begin at {at} has too few vertices or an open ring"))
                .with_hint("Repair the input with ST_MakeValid."))
        })
    }

    /// Whether this or any part is of a kind that `test` accepts.
    pub fn has_kind(&self, test: &impl Fn(Kind) -> bool) -> bool {
        test(self.kind) || self.parts.iter().any(|part| part.has_kind(test))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// 0 if unknown.
    pub srid: i32,
    pub has_z: bool,
    pub has_m: bool,
    pub is_solid: bool,
    pub shape: Shape,
}

impl Geometry {
    /// A geometry without Z or M.
    pub fn planar(srid: i32, shape: Shape) -> Self {
        Self { srid, has_z: false, has_m: false, is_solid: false, shape }
    }

    pub fn point(srid: i32, at: Point) -> Self {
        Self::planar(srid, Shape::point(at))
    }
}

pub(super) fn check_nesting(depth: usize) -> Result<()> {
    if depth < MAX_NESTING {
        return Ok(());
    }
    Err(Error::limit(format!("geometry is nested more than {MAX_NESTING} deep")).with_hint("Flatten it with ST_Dump."))
}
