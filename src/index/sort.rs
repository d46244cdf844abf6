//! Sorting that can be cancelled: split at the median until the pieces are small, then sort each at full speed.

use crate::geometry::{Bounds, Point};
use crate::host;
use std::cmp::Ordering;

/// About a million comparisons.
const PIECE: usize = 1 << 16;

/// `order` must tell any two different items apart.
pub fn sort<T>(items: &mut [T], order: impl Fn(&T, &T) -> Ordering + Copy) {
    host::checkpoint();
    if items.len() <= PIECE {
        return items.sort_unstable_by(order);
    }
    let (low, _, high) = items.select_nth_unstable_by(items.len() / 2, |a, b| {
        host::checkpoint();
        order(a, b)
    });
    sort(low, order);
    sort(high, order);
}

/// In order, and each once.
pub fn distinct<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    sort(&mut items, Ord::cmp);
    items.dedup();
    items
}

/// Each item after its key on a Hilbert curve through the places of all, in order.
pub fn hilbert_order(items: impl IntoIterator<Item = usize>, place: impl Fn(usize) -> Point) -> Vec<(u64, usize)> {
    let mut keyed: Vec<(u64, usize)> = items.into_iter().map(|item| (0, item)).collect();
    let whole = Bounds::of(keyed.iter().map(|entry| place(entry.1)));
    for (key, item) in &mut keyed {
        host::checkpoint();
        *key = whole.hilbert_key(place(*item));
    }
    sort(&mut keyed, Ord::cmp);
    keyed
}

#[cfg(test)]
mod tests {
    #[test]
    fn many_pieces_join_up() {
        assert!(super::distinct((0..300_000_u64).map(|n| n * 7919 % 100_003)).into_iter().eq(0..100_003));
    }
}
