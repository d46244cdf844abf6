//! Orders the centres from coarse to fine, and finds each one's nearest predecessors.

use crate::geometry::Point;
use crate::host;
use crate::index::{PointIndex, extremes};

/// Each centre is nearly as far from its predecessors as any later one is (a maximin ordering).
pub struct Ordering {
    /// Indexes of centres. The first three are as far from a line as a greedy choice gets.
    pub sequence: Vec<u32>,
    /// By rank, the squared distance to the nearest predecessor.
    gaps: Vec<f64>,
}

impl Ordering {
    /// With the point indexes and the lists that exist meanwhile.
    pub const BYTES_PER_CENTRE: usize = 40 + 2 * PointIndex::BYTES_PER_POINT;

    pub fn new(centres: &[Point]) -> Self {
        // On a line or a spot the extremes repeat, and any others will do.
        let mut sequence: Vec<u32> = Vec::with_capacity(centres.len());
        for corner in extremes(centres).into_iter().chain((0..centres.len()).rev().take(3)).map(|index| index as u32) {
            sequence.extend((sequence.len() < 3 && !sequence.contains(&corner)).then_some(corner));
        }
        let gap_to_corners = |&centre: &Point| {
            sequence.iter().map(|&corner| (centre - centres[corner as usize]).norm_squared()).fold(f64::MAX, f64::min)
        };
        let mut distances: Vec<f64> = centres.iter().map(gap_to_corners).collect();
        let mut rest: Vec<u32> = (0..centres.len() as u32).filter(|index| !sequence.contains(index)).collect();
        let mut gaps = vec![0.0; sequence.len()];
        let index = PointIndex::new(centres);
        // A pass takes every centre within √2 of the widest gap. It keeps the callers' order, in which neighbours are close.
        while let Some(widest) = rest.iter().map(|&centre| distances[centre as usize]).reduce(f64::max) {
            rest.retain(|&centre| {
                let (p, gap) = (centres[centre as usize], distances[centre as usize]);
                if gap < 0.5 * widest {
                    return true;
                }
                host::checkpoint();
                sequence.push(centre);
                gaps.push(gap);
                if widest > 0.0 {
                    index.for_each_within(p, widest.sqrt(), |other| {
                        distances[other] = distances[other].min((centres[other] - p).norm_squared());
                    });
                }
                false
            });
        }
        Self { sequence, gaps }
    }

    /// Calls `visit` with each centre but the first, and its `count` nearest predecessors or all of them.
    /// The nearest comes first.
    pub fn for_each_neighbourhood(&self, centres: &[Point], count: usize, mut visit: impl FnMut(u32, &[u32])) {
        let points: Vec<Point> = self.sequence.iter().map(|&centre| centres[centre as usize]).collect();
        let (mut index, mut indexed) = (PointIndex::new(&[]), 0);
        let (mut found, mut neighbours) = (Vec::<(u64, u32)>::new(), Vec::new());
        let mut last_reach = f64::MAX;
        for (rank, &p) in points.iter().enumerate().skip(1) {
            if rank > indexed {
                indexed = (2 * rank).min(points.len());
                index = PointIndex::new(&points[..indexed]);
            }
            // Squared, like the gaps. The previous centre's reach is the best guess, unless that lay in a sparser place.
            let mut reach = (1.25 * last_reach).min(16.0 * count as f64 * self.gaps[rank]);
            let wanted = count.min(rank);
            loop {
                host::checkpoint();
                found.clear();
                index.for_each_within(p, reach.sqrt(), |other| {
                    if other < rank {
                        found.push(((points[other] - p).norm_squared().to_bits(), other as u32));
                    }
                });
                if found.len() >= wanted {
                    break;
                }
                let growth = if 4 * found.len() < wanted { 4.0 } else { 1.5 };
                // A repeated centre has no gap to start from.
                reach = if reach > 0.0 { growth * reach } else { last_reach.clamp(1e-30, 1e-12) };
            }
            last_reach = f64::from_bits(found.select_nth_unstable(wanted - 1).1.0);
            let nearest = (0..wanted).min_by_key(|&position| found[position]).unwrap_or(0);
            found.swap(0, nearest);
            neighbours.clear();
            neighbours.extend(found[..wanted].iter().map(|&(_, other)| self.sequence[other as usize]));
            visit(self.sequence[rank], &neighbours);
        }
    }
}
