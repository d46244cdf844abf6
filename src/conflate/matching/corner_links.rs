//! Pairs of corners or vertices, and the rules that a set of them keeps. The limits are empirical.

use super::pairing::Pairing;
use crate::geometry::Point;
use crate::host;
use crate::index::{PointIndex, sort};

/// Below these odds a corner is ambiguous. A link that no neighbour can check is given just these.
pub const SURE_ODDS: f64 = 19.0;

#[derive(Clone, Copy)]
pub struct CornerLink {
    pub from: usize,
    pub to: usize,
    /// That the pair is right, against its rivals and against chance.
    pub odds: f64,
}

/// A vertex of the subject and the same vertex in the reference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub source: Point,
    pub target: Point,
    /// From 0 to 1; it rises with the odds that the pair is right.
    pub score: f64,
    /// The position of the feature that holds `source`, from 0.
    pub subject_index: usize,
    pub reference_index: usize,
}

impl Match {
    /// From two vertices, each with its feature. Odds run over many powers of ten, which their fourth root spreads out.
    pub fn new((source, subject): (Point, u32), (target, reference): (Point, u32), odds: f64) -> Self {
        let (subject_index, reference_index) = (subject as usize, reference as usize);
        Self { source, target, score: 1.0 - 1.0 / odds.sqrt().sqrt(), subject_index, reference_index }
    }
}

/// The surest link at each place of either map, surest first.
pub fn one_to_one(maps: Pairing, mut links: Vec<CornerLink>) -> Vec<CornerLink> {
    sort(&mut links, |a, b| b.odds.total_cmp(&a.odds).then((a.from, a.to).cmp(&(b.from, b.to))));
    let mut taken = Taken::by(maps, &[]);
    links.retain(|link| taken.claim(maps, link));
    links
}

/// The places that have a link.
pub struct Taken {
    pub from: Vec<bool>,
    pub to: Vec<bool>,
}

impl Taken {
    pub fn by(maps: Pairing, links: &[CornerLink]) -> Self {
        let mut taken = Self { from: vec![false; maps.from.places.len()], to: vec![false; maps.to.places.len()] };
        for link in links {
            taken.claim(maps, link);
        }
        taken
    }

    /// Takes both places, if both are free.
    pub fn claim(&mut self, maps: Pairing, link: &CornerLink) -> bool {
        host::checkpoint();
        let (from, to) = (maps.from.all[link.from].place, maps.to.all[link.to].place);
        let is_free = !self.from[from] && !self.to[to];
        if is_free {
            (self.from[from], self.to[to]) = (true, true);
        }
        is_free
    }
}

/// Of two close links that would tear, crush or fold an exact warp, keeps the surer.
pub fn without_folds(mut links: Vec<Match>) -> Vec<Match> {
    const NEIGHBOURS: usize = 6;
    const MAX_STRETCH: f64 = 3.0;
    let features = |link: &Match| (link.subject_index, link.reference_index);
    sort(&mut links, |a, b| {
        b.score
            .total_cmp(&a.score)
            .then(a.source.order(&b.source))
            .then(a.target.order(&b.target))
            .then(features(a).cmp(&features(b)))
    });
    links.dedup_by_key(|link| (link.source, link.target));
    let (sources, targets): (Vec<Point>, Vec<Point>) = links.iter().map(|link| (link.source, link.target)).unzip();
    let clash = |a: usize, b: usize| {
        let (before, after) = (sources[a] - sources[b], targets[a] - targets[b]);
        before.dot(after) * MAX_STRETCH <= before.norm_squared().max(after.norm_squared())
    };
    let mut is_kept = vec![false; links.len()];
    let sides = [&sources, &targets].map(|points| (points, PointIndex::new(points)));
    for link in 0..links.len() {
        host::checkpoint();
        let mut neighbours = sides.iter().flat_map(|(points, index)| index.neighbours(points[link], NEIGHBOURS));
        is_kept[link] = !neighbours.any(|other| is_kept[other] && clash(link, other));
    }
    links.into_iter().zip(is_kept).filter_map(|(link, is_kept)| is_kept.then_some(link)).collect()
}
