//! `tin` and `natural_neighbor`: interpolation in triangles of the controls.

mod leave_out;
mod outside;
mod pockets;

use super::{Exactness, Field, Fitted, Mesh, Method, Outside, Report, Side, Space, Tag, has_rows_down};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::controls::{Controls, Pair};
use crate::error::{Error, Result};
use crate::geometry::{Affine, Point, orientation};
use crate::index::TriangleIndex;
use crate::mesh::{self, Blend, Cavity, Locator, Triangle, Walk, corners};
use crate::options::Options;
use once_cell::unsync::OnceCell;
use outside::Rim;
use pockets::Pockets;
use std::cell::RefCell;
use std::rc::Rc;

pub const TIN: Method = Method {
    name: "tin",
    options: &["outside"],
    space: Space::Any,
    exactness: |_| Ok(Exactness::Always),
    fit: |controls, options| fit(controls, options, Style::Delaunay, "tin"),
};

pub const NATURAL_NEIGHBOR: Method = Method {
    name: "natural_neighbor",
    fit: |controls, options| fit(controls, options, Style::NaturalNeighbor, "natural_neighbor"),
    ..TIN
};

fn fit(controls: &Rc<Controls>, options: &Options, style: Style, name: &str) -> Fitted {
    let outside = options.choice("outside", &Outside::CHOICES[..2])?.unwrap_or(Outside::Extend);
    controls.require_area(name)?;
    let mut tin = Tin::new(controls, mesh::delaunay(&controls.sources)?, style, outside)?;
    if has_rows_down(options)? {
        tin.trend = trend_with_rows_down(controls);
    }
    Ok(Box::new(tin.with_pockets()))
}

/// A thin net's trend is a similarity, which must then be a mirrored one.
fn trend_with_rows_down(controls: &Controls) -> Affine {
    let flip = |p: Point| Point::new(p.x, -p.y);
    let upright =
        Controls::from_pairs(controls.pairs().map(|pair| Pair { source: flip(pair.source), ..pair })).cautious_trend();
    let [by_x, by_y] = upright.axes();
    Affine { carry: 0.0, origin: flip(upright.origin), shift: upright.apply(upright.origin), by_x, by_y: -by_y }
}

/// The values are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Delaunay = 0,
    NaturalNeighbor = 1,
    /// A user's mesh, which may have holes, overlaps and repeated points.
    Given = 2,
}

/// A mesh with an affine map in each triangle, or a Sibson blend of its corners.
pub struct Tin {
    controls: Rc<Controls>,
    /// Anticlockwise in the source. The slivers in the pockets come last.
    triangles: Vec<Triangle>,
    pockets: Pockets,
    /// How many triangles are no such slivers.
    solid: usize,
    /// For the inverse of a mesh with pockets, [`Mesh::plain`].
    plain: OnceCell<Box<Self>>,
    style: Style,
    outside: Outside,
    trend: Affine,
    locator: OnceCell<Locator>,
    /// Of the sources, then of the targets.
    indexes: [OnceCell<TriangleIndex>; 2],
    rims: [OnceCell<Rim>; 2],
    cavity: RefCell<Cavity>,
}

impl Tin {
    pub fn new(controls: &Rc<Controls>, triangles: Vec<Triangle>, style: Style, outside: Outside) -> Result<Self> {
        if triangles.is_empty() {
            return Err(Error::data("the control points are too nearly collinear to be triangulated"));
        }
        Ok(Self::with_trend(controls, triangles, style, outside, controls.cautious_trend()))
    }

    fn with_trend(
        controls: &Rc<Controls>,
        triangles: Vec<Triangle>,
        style: Style,
        outside: Outside,
        trend: Affine,
    ) -> Self {
        let (pockets, plain, locator, indexes, rims, cavity) = Default::default();
        let (controls, solid) = (Rc::clone(controls), triangles.len());
        Self { controls, triangles, pockets, solid, plain, style, outside, trend, locator, indexes, rims, cavity }
    }

    /// For a Delaunay mesh that has not been used yet.
    fn with_pockets(mut self) -> Self {
        self.pockets = Pockets::find(&self.controls, &mut self.triangles);
        self.solid -= self.pockets.sliver_count();
        self
    }

    pub fn read(input: &mut Reader, controls: &Rc<Controls>, has_pockets: bool) -> Fitted {
        let styles = [Style::Delaunay, Style::NaturalNeighbor, Style::Given];
        let style = *styles.get(usize::from(input.u8()?)).ok_or_else(|| damaged("its mesh is of an unknown kind"))?;
        let outside =
            Outside::CHOICES.get(usize::from(input.u8()?)).ok_or_else(|| damaged("its fallback is unknown"))?.1;
        let trend = Affine::read(input)?;
        let triangle = |bytes: &[u8; 12]| std::array::from_fn(|corner| u32::from_le_bytes(bytes.as_chunks().0[corner]));
        let triangles: Vec<Triangle> = input.records()?.iter().map(triangle).collect();
        let is_sound =
            |&[a, b, c]: &Triangle| a != b && b != c && c != a && (a.max(b).max(c) as usize) < controls.count();
        ensure(!triangles.is_empty() && triangles.iter().all(is_sound), "its triangles are malformed")?;
        let pockets =
            if has_pockets { Pockets::read(input, controls.count(), triangles.len())? } else { Pockets::default() };
        let solid = triangles.len() - pockets.sliver_count();
        Ok(Box::new(Self { pockets, solid, ..Self::with_trend(controls, triangles, style, outside, trend) }))
    }

    fn points(&self, side: Side) -> &[Point] {
        match side {
            Side::Source => &self.controls.sources,
            Side::Target => &self.controls.targets,
        }
    }

    fn locator(&self) -> &Locator {
        self.locator.get_or_init(|| Locator::new(&self.controls.sources, &self.triangles))
    }

    fn index(&self, side: Side) -> Result<&TriangleIndex> {
        let triangles = self.triangles.iter().map(|&triangle| corners(self.points(side), triangle));
        self.indexes[side as usize].get_or_try_init(|| TriangleIndex::new(triangles))
    }

    fn search(&self, side: Side, p: Point) -> Result<Option<(u32, Blend)>> {
        let found = self.index(side)?.covering(p);
        Ok(found.map(|face| (face as u32, Blend::in_triangle(self.points(side), self.triangles[face], p))))
    }

    /// The face under a source point, and the point's weights in it.
    #[inline]
    fn locate(&self, p: Point) -> Result<Option<(u32, Blend)>> {
        match self.locator().walk(&self.controls.sources, p) {
            Walk::Found(face, blend) => Ok(Some((face, blend))),
            Walk::Left if self.style != Style::Given => Ok(None),
            Walk::Left | Walk::Unfinished => self.search(Side::Source, p),
        }
    }

    #[inline(always)]
    fn displacement(&self, control: usize) -> Point {
        self.controls.targets[control] - self.controls.sources[control] * self.trend.carry
    }

    #[inline]
    fn image(&self, blend: &Blend, p: Point) -> Point {
        match blend.corner() {
            Some(control) if self.controls.pair(control).is_pin() => p,
            Some(control) => self.controls.targets[control],
            None => self.blended(blend, p),
        }
    }

    #[inline(always)]
    fn blended(&self, blend: &Blend, p: Point) -> Point {
        p * self.trend.carry + blend.mean(|control| self.displacement(control))
    }

    /// The source that has these weights, given its image `q`.
    fn origin(&self, blend: &Blend, q: Point) -> Point {
        // Through the displacement, a point among pins keeps its bits. It suits like units only.
        let shares_units = self.trend.carry == 1.0 && self.trend.determinant().abs() < 2.0;
        if shares_units && blend.corner().is_none() {
            q - blend.mean(|control| self.displacement(control))
        } else {
            blend.mean(|control| self.controls.sources[control])
        }
    }

    fn natural_image(&self, face: u32, blend: &Blend, p: Point) -> Point {
        let (faces, mut cavity) = (&self.locator().faces[..self.solid], self.cavity.borrow_mut());
        let weights =
            if blend.corner().is_none() { cavity.sibson(&self.controls.sources, faces, face, p) } else { None };
        let Some(weights) = weights else { return self.image(blend, p) };
        let first = self.displacement(weights[0].0 as usize);
        let steps = weights.iter().map(|&(control, weight)| (self.displacement(control as usize) - first) * weight);
        p * self.trend.carry + (first + steps.sum())
    }
}

impl Mesh for Tin {
    fn triangles(&self) -> &[Triangle] {
        &self.triangles
    }

    fn solid(&self) -> &[Triangle] {
        &self.triangles[..self.solid]
    }

    fn is_linear(&self) -> bool {
        self.style != Style::NaturalNeighbor
    }

    fn is_given(&self) -> bool {
        self.style == Style::Given
    }

    fn outside(&self) -> Outside {
        self.outside
    }

    fn covers(&self, p: Point) -> Result<bool> {
        Ok(self.locate(p)?.is_some_and(|(face, _)| (face as usize) < self.solid))
    }

    fn flipped(&self) -> Vec<Triangle> {
        let turn = |&triangle: &Triangle| {
            let [a, b, c] = corners(&self.controls.targets, triangle);
            orientation(a, b, c)
        };
        let handedness = self.solid().iter().map(turn).sum::<f64>().signum();
        self.solid().iter().copied().filter(|triangle| turn(triangle) * handedness <= 0.0).collect()
    }

    fn flipped_strips(&self, depth: f64, handedness: f64) -> Vec<[Point; 4]> {
        let (Controls { sources, targets, .. }, [x, y]) = (&*self.controls, self.trend.axes());
        let flipped = |(ends, outwards): ([u32; 2], Point)| {
            let ([from, to], outwards) = (ends.map(|end| end as usize), outwards * depth);
            let turn = (x * outwards.x + y * outwards.y).cross(targets[to] - targets[from]);
            (turn * handedness <= 0.0)
                .then(|| [sources[to], sources[from], sources[from] + outwards, sources[to] + outwards])
        };
        self.border_links().filter(|_| self.outside == Outside::Extend).filter_map(flipped).collect()
    }

    fn crossings(&self, side: Side, a: Point, b: Point) -> Result<Vec<f64>> {
        Ok(self.index(side)?.crossings(a, b))
    }

    fn plain(&self) -> (Vec<Pair>, Vec<Triangle>) {
        self.plain_mesh()
    }
}

impl Field for Tin {
    fn at(&self, p: Point) -> Result<Point> {
        match self.locate(p)? {
            Some((face, blend)) if face as usize >= self.solid => {
                let pocket = self.pockets.of_face(face);
                let foot = || self.extended(&pocket.foot(&self.controls.sources, p), p);
                Ok(if pocket.is_lined_by(&blend) { self.image(&blend, p) } else { foot() })
            }
            Some((_, blend)) if self.is_linear() => Ok(self.image(&blend, p)),
            Some((face, blend)) => Ok(self.natural_image(face, &blend, p)),
            None => self.image_outside(p),
        }
    }

    fn at_each(&self, points: &mut [Point]) -> Result<()> {
        if self.style == Style::Given {
            return points.iter_mut().try_for_each(|p| self.at(*p).map(|image| *p = image));
        }
        // Only one triangle of a Delaunay mesh has a point well inside it, so a guess cannot change the result.
        let (locator, sources) = (self.locator(), self.controls.sources.as_slice());
        for group in points.chunks_mut(mesh::GROUP) {
            let faces = locator.guess(sources, &self.controls.targets, group);
            for (p, face) in group.iter_mut().zip(faces) {
                *p = match locator.inside(sources, face, *p) {
                    Some(blend) if (face as usize) < self.solid && self.is_linear() => self.blended(&blend, *p),
                    Some(blend) if (face as usize) < self.solid => self.natural_image(face, &blend, *p),
                    _ => self.at(*p)?,
                };
            }
        }
        Ok(())
    }

    fn lands_controls(&self) -> bool {
        self.style != Style::Given
    }

    fn preimage(&self, q: Point) -> Result<Option<Point>> {
        if !self.is_linear() {
            return Ok(None);
        }
        if !self.pockets.is_empty() {
            let plain = self.plain.get_or_init(|| {
                let (pairs, triangles) = self.plain_mesh();
                Box::new(Self::with_trend(
                    &Rc::new(Controls::from_pairs(pairs)),
                    triangles,
                    Style::Given,
                    self.outside,
                    self.trend,
                ))
            });
            return if plain.triangles.is_empty() { Ok(None) } else { plain.preimage(q) };
        }
        match self.search(Side::Target, q)? {
            Some((_, blend)) => Ok(Some(self.origin(&blend, q))),
            None => self.origin_outside(q),
        }
    }

    fn mesh(&self) -> Option<&dyn Mesh> {
        Some(self)
    }

    fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        leave_out::misses(self, sample)
    }

    fn has_exact_leave_one_out(&self) -> bool {
        self.style == Style::Given || (self.pockets.is_empty() && self.trend == self.controls.trend())
    }

    fn describe(&self, report: &mut Report) {
        report.insert("triangles".into(), self.solid.into());
        report.insert("hull_slivers".into(), self.pockets.sliver_count().into());
        report.insert("flipped_triangles".into(), self.flipped().len().into());
        report.insert("outside".into(), Outside::CHOICES[self.outside as usize].0.into());
    }

    fn memory(&self) -> usize {
        size_of::<Self>()
            + size_of_val(self.triangles.as_slice())
            + self.pockets.memory()
            + self.cavity.try_borrow().map_or(0, |cavity| cavity.memory())
            + self.plain.get().map_or(0, |plain| plain.memory() + plain.controls.count() * Controls::BYTES_PER_PAIR)
            + self.locator.get().map_or(0, Locator::memory)
            + self.indexes.iter().filter_map(OnceCell::get).map(TriangleIndex::memory).sum::<usize>()
            + self.rims.iter().filter_map(OnceCell::get).map(Rim::memory).sum::<usize>()
    }

    fn write(&self, out: &mut Writer) {
        out.u8(if self.pockets.is_empty() { Tag::Tin } else { Tag::TinWithPockets } as u8);
        out.u8(self.style as u8);
        out.u8(self.outside as u8);
        self.trend.write(out);
        out.list(&self.triangles, |out, triangle| triangle.iter().for_each(|&corner| out.u32(corner)));
        if !self.pockets.is_empty() {
            self.pockets.write(out);
        }
    }
}
