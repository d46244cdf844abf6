//! `warp.inverse`: solves the forward model for each point, so that the two agree.

use super::folds::Fold;
use super::landing::ControlLookup;
use super::newton::Search;
use super::{Body, Landing, Model};
use crate::codec::{Reader, Writer, ensure};
use crate::error::Result;
use crate::geometry::{Bounds, Point, signed_area};
use crate::host;
use crate::index::{TriangleIndex, nearest_among};
use crate::mesh::GROUP;
use crate::methods::no_inverse;
use smallvec::SmallVec;
use std::cell::OnceCell;
use std::collections::HashMap;

/// When Newton's method fails from the trend, it starts again beside this many of the nearest targets.
const RESTARTS: usize = 6;
/// An iteration that can get no closer has still succeeded within this share of the targets' extent:
/// that is the noise of an ill-conditioned or approximated sum, 0.01 mm in 100 km.
const NOISE: f64 = 1e-10;

pub(super) struct Inverse {
    pub forward: Model,
    /// They cover the images of the forward model's folds, where a point has several origins.
    pub overlaps: Vec<[Point; 3]>,
    /// So many of them come first, and count as folds. The rest are rims and cusps.
    pub turned: usize,
    overlap_index: TriangleIndex,
    targets: OnceCell<Targets>,
}

/// The targets that the forward model lands on exactly.
struct Targets {
    lookup: ControlLookup,
    /// For a target that two sources share, the other one.
    shared: HashMap<(u64, u64), usize>,
    extent: f64,
}

impl Inverse {
    pub fn new(forward: Model) -> Result<Self> {
        let trend = forward.trend();
        let [x, y] = trend.axes();
        // Beyond this ratio of the axes, half the digits are lost across the line that the plane collapses to.
        if trend.determinant().abs() <= 1e-9 * (x.norm_squared() + y.norm_squared())
            && forward.fit().controls.count() > 1
        {
            return Err(no_inverse(forward.ends().1[0], "the targets lie on one line"));
        }
        let (mut overlaps, noise) = (Vec::new(), NOISE * Bounds::of(forward.ends().1.iter().copied()).extent());
        let (mut folds, mut turned) = (forward.find_folds()?, 0);
        folds.sort_by_key(|fold| !fold.is_mostly_turned);
        for Fold { source, image, is_mostly_turned } in folds {
            // Rounding flips a triangle whose corners are all but collinear. The origins in it agree.
            if !is_mostly_turned || breadth(&source) * forward.scale() > noise || breadth(&image) > noise {
                overlaps.extend(image.windows(2).skip(1).map(|side| [image[0], side[0], side[1]]));
                turned = if is_mostly_turned { overlaps.len() } else { turned };
            }
        }
        if let Some([corner, ..]) = overlaps[..turned].first() {
            host::warning(&format!("the model folds, and has no inverse in places, one near {corner}; see warp.folds"));
        }
        Self::with_overlaps(forward, overlaps, turned)
    }

    fn with_overlaps(forward: Model, overlaps: Vec<[Point; 3]>, turned: usize) -> Result<Self> {
        Ok(Self {
            overlap_index: TriangleIndex::new(overlaps.iter().copied())?,
            overlaps,
            turned,
            forward,
            targets: OnceCell::new(),
        })
    }

    fn targets(&self) -> &Targets {
        self.targets.get_or_init(|| {
            let (sources, targets) = self.forward.ends();
            let held: Vec<usize> = (0..targets.len()).filter(|&control| self.forward.holds(control)).collect();
            let lookup = ControlLookup::new(targets, held.clone(), 0.0);
            let is_shared = |&control: &usize| {
                lookup.find(targets, targets[control]).is_some_and(|first| sources[first] != sources[control])
            };
            let shared = held.into_iter().filter(is_shared).map(|control| (targets[control].key(), control)).collect();
            Targets { lookup, shared, extent: Bounds::of(targets.iter().copied()).extent() }
        })
    }

    /// The control whose target is `q`, if that returns to its source exactly.
    pub fn held_control(&self, q: Point) -> Option<usize> {
        self.targets().lookup.find(self.forward.ends().1, q)
    }

    /// Replaces each point by its origin.
    pub fn map(&self, points: &mut [Point], landing: Landing) -> Result<()> {
        let noise = NOISE * self.targets().extent;
        for group in points.chunks_mut(GROUP) {
            let (mut open, mut searches) = (SmallVec::<[&mut Point; GROUP]>::new(), SmallVec::<[Search; GROUP]>::new());
            for q in group {
                if let Some(p) = self.known_origin(*q, landing)? {
                    *q = p;
                } else {
                    searches.push(Search::new(*q, self.first_guess(*q)));
                    open.push(q);
                }
            }
            if !searches.is_empty() {
                self.forward.newton(&mut searches);
            }
            for (q, search) in open.drain(..).zip(&searches) {
                let found = search.result(noise);
                *q = match found {
                    _ if self.is_left_alone(*q, found, noise) => *q,
                    Some(p) => p,
                    None => self.search_again(*q, noise)?,
                };
            }
        }
        Ok(())
    }

    /// The origin of `q`, if it takes no search.
    #[inline]
    fn known_origin(&self, q: Point, landing: Landing) -> Result<Option<Point>> {
        let ((sources, targets), known) = (self.forward.ends(), self.targets());
        if let Some(control) = known.lookup.find(targets, q).filter(|_| landing == Landing::Exact) {
            return match known.shared.get(&q.key()) {
                Some(&other) => {
                    Err(no_inverse(q, &format!("it is the target of both {} and {}", sources[control], sources[other])))
                }
                None => Ok(Some(if sources[control] == q { q } else { sources[control] })),
            };
        }
        if landing == Landing::Exact && self.forward.is_local_pin(q) {
            return Ok(Some(q));
        }
        if self.overlap_index.covering(q).is_some() {
            return Err(no_inverse(q, "the warp folds over itself there"));
        }
        let Body::Fitted(fit) = &self.forward.body else {
            // Outside a confinement or a correction this is the rule, so it is asked first.
            return Ok(self.is_fixed_point(q).then_some(q));
        };
        fit.field.preimage(q)
    }

    fn is_fixed_point(&self, q: Point) -> bool {
        self.forward.source_srid == self.forward.target_srid && self.forward.images([q]) == [q]
    }

    /// What a fit leaves alone comes back to the bit. If the search ended elsewhere, there is no need to ask.
    #[inline]
    fn is_left_alone(&self, q: Point, found: Option<Point>, noise: f64) -> bool {
        // A search may end this many times its miss from the origin, where the warp all but folds.
        const STRETCH: f64 = 1e3;
        let near = STRETCH * (noise + 16.0 * f64::EPSILON * (q.x.abs() + q.y.abs()));
        self.forward.is_plain() && found.is_none_or(|p| (p - q).norm_squared() <= near * near) && self.is_fixed_point(q)
    }

    #[cold]
    fn search_again(&self, q: Point, noise: f64) -> Result<Point> {
        let ((sources, targets), axes) = (self.forward.ends(), self.forward.trend().axes());
        let beside = |control: usize| sources[control] + (q - targets[control]).in_axes(axes);
        let mut starts = nearest_among(targets, 0..targets.len(), q, RESTARTS).into_iter().map(beside).chain([q]);
        starts
            .find_map(|start| self.forward.origin_from(start, q, noise))
            .ok_or_else(|| no_inverse(q, "no point of the unfolded warp lands there"))
    }

    /// A confined mesh has slivers that Newton's method may not cross, but the mesh itself knows the way.
    fn first_guess(&self, q: Point) -> Point {
        let through_mesh = (!self.forward.is_plain() && !self.forward.is_inverted())
            .then(|| self.forward.fit().field.preimage(q).ok().flatten());
        through_mesh.flatten().unwrap_or_else(|| self.forward.trend().preimage(q))
    }

    pub fn memory(&self) -> usize {
        self.overlap_index.memory()
            + size_of_val(self.overlaps.as_slice())
            + self.targets.get().map_or(0, |known| known.lookup.memory())
    }

    pub fn write(&self, out: &mut Writer) {
        out.list(&self.overlaps, |out, triangle| triangle.iter().for_each(|&corner| out.point(corner)));
        out.u32(self.turned as u32);
    }

    pub fn read(input: &mut Reader, forward: Model) -> Result<Self> {
        let overlaps = input.list(48, |input| Ok([input.point()?, input.point()?, input.point()?]))?;
        let turned = input.u32()? as usize;
        ensure(
            turned <= overlaps.len() && overlaps.iter().flatten().all(|corner| corner.is_in_range()),
            "its folds are malformed",
        )?;
        Self::with_overlaps(forward, overlaps, turned)
    }
}

/// About the width of a convex polygon.
fn breadth(corners: &[Point]) -> f64 {
    2.0 * signed_area(corners).abs() / Bounds::of(corners.iter().copied()).extent()
}
