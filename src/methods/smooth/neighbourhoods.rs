//! Small sets of controls that stand in for a large net around one place.

use super::observations::Observations;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::index::{PointIndex, distinct, extremes};

/// This many controls, consecutive along the Hilbert curve, share one factorisation.
pub const BLOCK: usize = 32;

/// Each level holds one in this many of the controls of the level below.
const THINNING: usize = 8;

/// The nearest controls screen the rest, except in clusters, along roads and outside the net. So a
/// neighbourhood also has the nearest of ever thinner levels, and three that fix the trend.
pub struct Neighbourhoods {
    levels: Vec<PointIndex>,
    corners: [usize; 3],
}

impl Neighbourhoods {
    pub const BYTES_PER_CONTROL: usize = 2 * PointIndex::BYTES_PER_POINT;

    pub fn new(centres: &[Point]) -> Result<Self> {
        host::admit((centres.len() * Self::BYTES_PER_CONTROL) as f64, "indexing the control points")?;
        let mut levels = vec![PointIndex::new(centres)];
        let mut stride = THINNING;
        while centres.len() / stride >= THINNING {
            levels.push(PointIndex::of(centres.iter().copied().step_by(stride)));
            stride *= THINNING;
        }
        Ok(Self { levels, corners: extremes(centres) })
    }

    /// In ascending order, with the `count` nearest of each level to `places`, which are thinned likewise.
    pub fn around(&self, places: &[Point], count: usize) -> Vec<usize> {
        let mut members = self.corners.to_vec();
        let mut stride = 1;
        for level in &self.levels {
            for &place in places.iter().step_by(stride) {
                members.extend(level.neighbours(place, count).into_iter().map(|index| index * stride));
            }
            stride *= THINNING;
        }
        distinct(members)
    }

    /// The controls of one [`BLOCK`] among their neighbours.
    pub fn patch(&self, all: &Observations, block: usize) -> Patch {
        // Two rings of neighbours, even for a control at the edge of the block.
        const NEAREST: usize = 20;
        let own = block * BLOCK..all.count().min((block + 1) * BLOCK);
        // A much repeated source can crowd a control out of its own neighbours.
        let members = distinct(self.around(&all.centres[own.clone()], NEAREST).into_iter().chain(own.clone()));
        let start = members.partition_point(|&member| member < own.start);
        Patch { observations: all.subset(&members), members, tested: (start..start + own.len()).collect() }
    }
}

/// Some of the observations, among which a few are to be left out in turn.
pub struct Patch {
    pub observations: Observations,
    /// Their indexes among all.
    pub members: Vec<usize>,
    /// Positions in `members`.
    pub tested: Vec<usize>,
}
