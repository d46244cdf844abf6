//! Slivers on the hull of a Delaunay mesh.
//!
//! Controls along a straight edge of a net are never quite in line, so the hull skips some, and long slivers
//! fill the pocket between it and them. A sliver ties a control's neighbourhood to the far ends of the edge,
//! and tears it. So a pocket counts as outside the mesh: it follows the chain of controls that lines it.

use super::{Mesh, Tin};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::{Controls, Pair};
use crate::error::Result;
use crate::geometry::{Point, orientation};
use crate::host;
use crate::mesh::{Blend, Triangle, corners};
use std::collections::{HashMap, HashSet};

/// A control is in line with a side if it is nearer to it than this share of the way to its neighbours. That
/// covers the scatter of any grid. Scattered controls seldom lie so by chance, but a single one must be nearer.
/// Both are empirical, chosen on generated grids with noise and on scattered nets.
const IN_LINE: f64 = 0.1;
const ALONE_IN_LINE: f64 = 0.03;

/// The controls along a side of the hull, anticlockwise from one of its ends to the other.
pub struct Pocket {
    pub chain: Vec<u32>,
    /// The number of the face after its last. The slivers follow the other faces, pocket by pocket.
    end: usize,
}

impl Pocket {
    pub fn side(&self) -> [u32; 2] {
        [self.chain[0], self.chain[self.chain.len() - 1]]
    }

    /// The point of the chain that is abreast of `p`.
    pub fn foot(&self, points: &[Point], p: Point) -> Blend {
        let [start, end] = self.side().map(|end| points[end as usize]);
        let chainage = |p: Point| (p - start).dot(end - start);
        let inner = &self.chain[1..self.chain.len() - 1];
        let link = inner.partition_point(|&control| chainage(points[control as usize]) <= chainage(p));
        let [from, to] = [self.chain[link], self.chain[link + 1]];
        let (low, high) = (chainage(points[from as usize]), chainage(points[to as usize]));
        let share = ((chainage(p) - low) / (high - low)).clamp(0.0, 1.0);
        Blend { corners: [from, to, to], weights: [1.0 - share, share, 0.0] }
    }

    /// Whether the blend is of one control, or of one link of the chain, which the mesh inside has too.
    pub fn is_lined_by(&self, blend: &Blend) -> bool {
        let [a, b, c] = blend.corners;
        a == b || (b == c && self.chain.windows(2).any(|link| link == [a, b] || link == [b, a]))
    }
}

/// In the order of their first controls.
#[derive(Default)]
pub struct Pockets(Vec<Pocket>);

impl Pockets {
    /// Finds the pockets of a Delaunay mesh, and moves their slivers to the end of the list.
    pub fn find(controls: &Controls, triangles: &mut Vec<Triangle>) -> Self {
        let points = controls.sources.as_slice();
        let slivers = slivers(points, triangles);
        let mut sides: Vec<[u32; 2]> =
            slivers.iter().filter(|entry| entry.1.is_on_hull).map(|entry| *entry.0).collect();
        sides.sort_unstable();
        let (mut chains, mut faces) = (Vec::new(), Vec::new());
        for [start, end] in sides {
            let chainage = |control: u32| {
                (points[control as usize] - points[start as usize]).dot(points[end as usize] - points[start as usize])
            };
            let (mut chain, mut ahead, mut own) = (vec![start], vec![end], Vec::new());
            while let (Some(&from), Some(&to)) = (chain.last(), ahead.last()) {
                host::checkpoint();
                let is_between =
                    |sliver: &&Sliver| chainage(from) < chainage(sliver.apex) && chainage(sliver.apex) < chainage(to);
                match slivers.get(&[from, to]).filter(is_between) {
                    Some(sliver) => {
                        ahead.push(sliver.apex);
                        own.push(sliver);
                    }
                    None => chain.extend(ahead.pop()),
                }
            }
            // Where controls are scattered, one can lie that near a long side by chance. Such a pocket is
            // large for the few controls in it, and stays as the textbook has it.
            let (area, room) =
                own.iter().fold((0.0, 0.0), |sum, sliver| (sum.0 + sliver.area, sum.1 + sliver.spacing.powi(2)));
            // Among pins a sliver tears nothing, and keeps the bits of what lies in it.
            if area < room * if own.len() > 1 { IN_LINE } else { ALONE_IN_LINE }
                && !chain.iter().all(|&control| controls.pair(control as usize).is_pin())
            {
                chains.push(chain);
                faces.extend(own.iter().map(|sliver| sliver.face));
            }
        }
        if !faces.is_empty() {
            let moved: Vec<Triangle> = faces.iter().map(|&face| std::mem::take(&mut triangles[face])).collect();
            triangles.retain(|triangle| triangle[0] != triangle[1]);
            triangles.extend(moved);
        }
        Self::new(chains, triangles.len() - faces.len())
    }

    fn new(chains: Vec<Vec<u32>>, mut end: usize) -> Self {
        let pocket = |chain: Vec<u32>| {
            end += chain.len() - 2;
            Pocket { chain, end }
        };
        Self(chains.into_iter().map(pocket).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn sliver_count(&self) -> usize {
        self.0.iter().map(|pocket| pocket.chain.len() - 2).sum()
    }

    /// The pocket that a sliver is in.
    pub fn of_face(&self, face: u32) -> &Pocket {
        &self.0[self.0.partition_point(|pocket| pocket.end <= face as usize)]
    }

    /// The pocket behind a side of the hull, if there is one.
    pub fn behind(&self, side: [u32; 2]) -> Option<&Pocket> {
        self.0.binary_search_by_key(&side, Pocket::side).ok().map(|found| &self.0[found])
    }

    pub fn memory(&self) -> usize {
        self.0.iter().map(|pocket| size_of::<Pocket>() + size_of_val(pocket.chain.as_slice())).sum()
    }

    pub fn write(&self, out: &mut Writer) {
        out.list(&self.0, |out, pocket| out.list(&pocket.chain, |out, &control| out.u32(control)));
    }

    pub fn read(input: &mut Reader, controls: usize, faces: usize) -> Result<Self> {
        const MALFORMED: &str = "its slivers are malformed";
        let chains = input.list(16, |input| input.list(4, Reader::u32))?;
        let is_sound = |chain: &Vec<u32>| chain.len() > 2 && chain.iter().all(|&control| (control as usize) < controls);
        ensure(chains.iter().all(is_sound), MALFORMED)?;
        let slivers: usize = chains.iter().map(|chain| chain.len() - 2).sum();
        ensure(slivers <= faces, MALFORMED)?;
        Ok(Self::new(chains, faces - slivers))
    }
}

struct Sliver {
    face: usize,
    apex: u32,
    is_on_hull: bool,
    area: f64,
    /// From the apex to its neighbours.
    spacing: f64,
}

/// The triangles whose apex is in line with their longest side, by that side.
fn slivers(points: &[Point], triangles: &[Triangle]) -> HashMap<[u32; 2], Sliver> {
    let (mut thin, mut is_involved) = (Vec::new(), vec![false; points.len()]);
    for (face, &triangle) in triangles.iter().enumerate() {
        let [a, b, c] = corners(points, triangle);
        let squares = [(c - b).norm_squared(), (a - c).norm_squared(), (b - a).norm_squared()];
        let (area, longest) = ((b - a).cross(c - a), squares[0].max(squares[1]).max(squares[2]));
        if area < IN_LINE * longest {
            host::checkpoint();
            let apex = squares.iter().position(|&square| square == longest).unwrap_or(0);
            if area / longest.sqrt() < IN_LINE * squares[0].min(squares[1]).min(squares[2]).sqrt() {
                triangle.iter().for_each(|&corner| is_involved[corner as usize] = true);
                thin.push((face, [1, 2, 0].map(|step| triangle[(apex + step) % 3]), area / longest.sqrt()));
            }
        }
    }
    // The sides at those corners, and the two shortest at each: one neighbour alone may be a hair away.
    let (mut sides, mut shortest) = (HashSet::new(), HashMap::<u32, [f64; 2]>::new());
    for &[a, b, c] in triangles.iter().take(if thin.is_empty() { 0 } else { usize::MAX }) {
        for [from, to] in [[a, b], [b, c], [c, a]].into_iter().filter(|side| is_involved[side[0] as usize]) {
            host::checkpoint();
            sides.insert([from, to]);
            let (length, two) = (
                points[from as usize].distance(points[to as usize]),
                shortest.entry(from).or_insert([f64::INFINITY; 2]),
            );
            *two = [two[0].min(length), two[1].min(two[0].max(length))];
        }
    }
    let sliver = |(face, [from, to, apex], height): (usize, [u32; 3], f64)| {
        let spacing = shortest.get(&apex)?[1];
        let area = 0.5 * height * points[from as usize].distance(points[to as usize]);
        let sliver = Sliver { face, apex, is_on_hull: !sides.contains(&[to, from]), area, spacing };
        (height < IN_LINE * spacing).then_some(([from, to], sliver))
    };
    thin.into_iter().filter_map(sliver).collect()
}

impl Tin {
    /// The same linear map as plain triangles: each pocket is cut into strips, from its chain out to the hull.
    pub(super) fn plain_mesh(&self) -> (Vec<Pair>, Vec<Triangle>) {
        let (mut pairs, mut triangles): (Vec<Pair>, _) = (self.controls.pairs().collect(), self.solid().to_vec());
        for pocket in &self.pockets.0 {
            let [start, end] = pocket.side().map(|end| pairs[end as usize].source);
            let mut behind = [pocket.chain[0]; 2];
            for &control in &pocket.chain[1..] {
                host::checkpoint();
                let source = pairs[control as usize].source;
                let on_hull = start.lerp(end, source.along(start, end));
                // A strip no wider than the rounding of its corners could be turned over by it.
                let outer =
                    if on_hull.distance(source) > 16.0 * f64::EPSILON * source.norm() && control != pocket.side()[1] {
                        pairs.push(Pair::exact(
                            on_hull,
                            self.extended(&pocket.foot(&self.controls.sources, source), on_hull),
                        ));
                        pairs.len() as u32 - 1
                    } else {
                        control
                    };
                let has_area = |triangle: &Triangle| {
                    let [a, b, c] = triangle.map(|corner| pairs[corner as usize].source);
                    orientation(a, b, c) > 0.0
                };
                triangles
                    .extend([[behind[0], behind[1], outer], [behind[0], outer, control]].into_iter().filter(has_area));
                behind = [control, outer];
            }
        }
        (pairs, triangles)
    }
}
