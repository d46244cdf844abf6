//! Puts a vertex that is on a control exactly on that control's other end.

use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use hashbrown::HashTable;

/// Finds a point among chosen members of a list.
pub enum ControlLookup {
    /// Few vertices are members. `filter` is a Bloom filter, which turns the rest away in one small read.
    Exact {
        table: HashTable<u32>,
        filter: Vec<u64>,
    },
    Snapping {
        index: PointIndex,
        members: Vec<usize>,
        radius: f64,
    },
}

impl ControlLookup {
    /// With a `radius` above 0, it finds the nearest member within that distance.
    pub fn new(points: &[Point], members: Vec<usize>, radius: f64) -> Self {
        if radius > 0.0 {
            let index = PointIndex::of(members.iter().map(|&member| points[member]));
            return Self::Snapping { index, members, radius };
        }
        // At least 16 bits a member, which lets 1% of the other points through.
        let mut filter = vec![0; members.len().div_ceil(4).next_power_of_two()];
        let mut table = HashTable::with_capacity(members.len());
        for member in members {
            host::checkpoint();
            let p = points[member];
            let (word, bits) = marks(hash(p), filter.len());
            filter[word] |= bits;
            table
                .entry(hash(p), |&other| points[other as usize] == p, |&other| hash(points[other as usize]))
                .or_insert(member as u32);
        }
        Self::Exact { table, filter }
    }

    /// False only if none of the points is a member. It has no branches, so its reads overlap.
    #[inline]
    pub fn may_include_any(&self, points: &[Point]) -> bool {
        let Self::Exact { filter, .. } = self else { return true };
        points
            .iter()
            .map(|&p| marks(hash(p), filter.len()))
            .fold(false, |any, (word, bits)| any | (filter[word] & bits == bits))
    }

    #[inline]
    pub fn find(&self, points: &[Point], p: Point) -> Option<usize> {
        match self {
            Self::Exact { .. } if !self.may_include_any(&[p]) => None,
            Self::Exact { table, .. } => {
                table.find(hash(p), |&member| points[member as usize] == p).map(|&member| member as usize)
            }
            Self::Snapping { index, members, radius } => index.nearest_within(p, *radius).map(|found| members[found]),
        }
    }

    pub fn memory(&self) -> usize {
        match self {
            Self::Exact { table, filter } => table.allocation_size() + size_of_val(filter.as_slice()),
            Self::Snapping { members, .. } => members.len() * (size_of::<usize>() + PointIndex::BYTES_PER_POINT),
        }
    }
}

/// A word of the filter, whose length is a power of two, and four bits in it.
#[inline]
fn marks(hash: u64, words: usize) -> (usize, u64) {
    let bit = |place: u32| 1 << (hash >> (6 * place) & 63);
    ((hash >> 32) as usize & (words - 1), bit(0) | bit(1) | bit(2) | bit(3))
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
