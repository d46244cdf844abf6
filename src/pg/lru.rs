//! A map that drops its least recently used entries when they outgrow `warp.cache_size`.

use std::borrow::Borrow;
use std::collections::BTreeMap;

/// Kept whatever their size, so that a statement using two large models does not reload one per row.
const MIN_ENTRIES: usize = 2;
/// The map's own share of an entry, and the allocator's.
const BYTES_PER_ENTRY: usize = 256;
/// All entries are measured whenever this part of them is new, which costs a constant time per entry.
const FRESH_PART: usize = 16;

/// A key or a value, with the bytes that it holds now. A model grows as it is used.
pub trait Weighed {
    fn bytes(&self) -> usize;
}

impl Weighed for Vec<u8> {
    fn bytes(&self) -> usize {
        self.len()
    }
}

impl<const N: usize> Weighed for [u8; N] {
    fn bytes(&self) -> usize {
        N
    }
}

pub struct Lru<K, V> {
    /// Each value with the time of its last use.
    entries: BTreeMap<K, (V, u64)>,
    clock: u64,
    /// The bytes at the last measuring, and those added since.
    measured: usize,
    fresh: usize,
}

impl<K, V> Lru<K, V> {
    pub const fn new() -> Self {
        Self { entries: BTreeMap::new(), clock: 0, measured: 0, fresh: 0 }
    }
}

impl<K, V> Default for Lru<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Ord + Weighed, V: Clone + Weighed> Lru<K, V> {
    #[inline]
    pub fn get<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let (value, used) = self.entries.get_mut(key)?;
        self.clock += 1;
        *used = self.clock;
        Some(value.clone())
    }

    pub fn insert(&mut self, key: K, value: V) {
        let (budget, bytes) =
            (super::server::cache_size(), |key: &K, value: &V| BYTES_PER_ENTRY + key.bytes() + value.bytes());
        self.clock += 1;
        self.fresh += bytes(&key, &value);
        self.entries.insert(key, (value, self.clock));
        if self.fresh < self.measured / FRESH_PART && self.measured + self.fresh <= budget {
            return;
        }
        let mut ages: Vec<(u64, usize)> =
            self.entries.iter().map(|(key, (value, used))| (*used, bytes(key, value))).collect();
        ages.sort_unstable();
        let mut total: usize = ages.iter().map(|age| age.1).sum();
        let goal = if total > budget { budget - budget / FRESH_PART } else { budget };
        let mut last_dropped = 0;
        for &(used, bytes) in &ages[..ages.len().saturating_sub(MIN_ENTRIES)] {
            if total > goal {
                (total, last_dropped) = (total - bytes, used);
            }
        }
        self.entries.retain(|_, entry| entry.1 > last_dropped);
        (self.measured, self.fresh) = (total, 0);
    }
}
