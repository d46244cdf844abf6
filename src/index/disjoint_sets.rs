//! Which numbers a list of pairs joins: union and find, with path halving.

use crate::host;

pub struct DisjointSets {
    parents: Vec<usize>,
}

impl DisjointSets {
    pub fn new(count: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut sets = Self { parents: (0..count).collect() };
        for (a, b) in pairs {
            sets.join(a, b);
        }
        sets
    }

    /// False if the two were in one set already.
    pub fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.least(a), self.least(b));
        self.parents[a.max(b)] = a.min(b);
        a != b
    }

    /// The least number of a member's set.
    pub fn least(&mut self, mut member: usize) -> usize {
        host::checkpoint();
        while self.parents[member] != member {
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }
}
