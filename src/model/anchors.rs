//! Puts a vertex that is on a control exactly on that control's other end.

use crate::geometry::{Point, PointIndex};
use crate::host;
use hashbrown::HashTable;

/// Finds a point among chosen members of a list.
pub enum Anchors {
    Exact(HashTable<u32>),
    Snapping { index: PointIndex, members: Vec<usize>, radius: f64 },
}

impl Anchors {
    /// With a `radius` above 0, it finds the nearest member within that distance.
    pub fn new(points: &[Point], members: Vec<usize>, radius: f64) -> Self {
        if radius > 0.0 {
            let chosen: Vec<Point> = members.iter().map(|&member| points[member]).collect();
            return Self::Snapping { index: PointIndex::new(&chosen), members, radius };
        }
        let mut table = HashTable::with_capacity(members.len());
        for member in members {
            host::checkpoint();
            let p = points[member];
            table
                .entry(hash(p), |&other| points[other as usize] == p, |&other| hash(points[other as usize]))
                .or_insert(member as u32);
        }
        Self::Exact(table)
    }

    #[inline]
    pub fn find(&self, points: &[Point], p: Point) -> Option<usize> {
        match self {
            Self::Exact(table) => {
                table.find(hash(p), |&member| points[member as usize] == p).map(|&member| member as usize)
            }
            Self::Snapping { index, members, radius } => index.nearest_within(p, *radius).map(|found| members[found]),
        }
    }

    pub fn memory(&self) -> usize {
        match self {
            Self::Exact(table) => table.allocation_size(),
            Self::Snapping { members, .. } => members.len() * (size_of::<usize>() + PointIndex::BYTES_PER_POINT),
        }
    }
}

/// Folded multiplications, which spread round coordinates whose low bits are all 0.
#[inline]
fn hash(p: Point) -> u64 {
    let mix = |value: u64| {
        let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    };
    let (x, y) = p.key();
    mix(mix(x) ^ y)
}
