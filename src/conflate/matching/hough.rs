//! Hough voting by one patch of corners on its shift. The counts and thresholds are empirical.
//!
//! Each corner votes for the shifts to all the corners like it in the other map. A shift wins if
//! chance cannot explain its votes, and no other shift explains the same corners.

use super::corner_links::{CornerLink, SURE_ODDS};
use super::pairing::Pairing;
use crate::error::Result;
use crate::geometry::Point;
use crate::host::{self, Budget};
use crate::index::PointIndex;

/// Corners in a patch: several features' worth, yet close enough to share a shift.
pub const PATCH: usize = 32;

/// Only the shifts of this many corners nearest the middle are tried. One of them will have a partner.
const PROPOSERS: usize = 6;

/// The natural logarithm of the number of patches in which chance may win once.
const MIN_EVIDENCE: f64 = 10.0;

/// A rival shift that explains this share of the winner's corners makes the patch ambiguous.
const RIVAL_SHARE: f64 = 0.6;

pub struct Seed {
    pub at: Point,
    pub shift: Point,
    /// How far the links' shifts are from `shift`, at most.
    pub window: f64,
    pub links: Vec<CornerLink>,
}

#[derive(Clone, Copy)]
struct Vote {
    /// The position of the voter in its patch.
    voter: usize,
    to: usize,
    shift: Point,
}

struct Accumulator {
    votes: Vec<Vote>,
    index: PointIndex,
}

impl Accumulator {
    fn new(votes: Vec<Vote>) -> Self {
        Self { index: PointIndex::of(votes.iter().map(|vote| vote.shift)), votes }
    }

    fn hypotheses(&self) -> impl Iterator<Item = Point> {
        self.votes.chunk_by(|a, b| a.voter == b.voter).take(PROPOSERS).flatten().map(|vote| vote.shift)
    }

    /// Each voter's nearest vote within `window` of `shift`, with its distance, nearest first.
    fn support(&self, shift: Point, window: f64) -> Vec<(f64, usize)> {
        host::checkpoint();
        let mut nearest = [(f64::INFINITY, 0); PATCH];
        self.index.for_each_within(shift, window, |number| {
            let vote = &self.votes[number];
            let entry = (vote.shift.distance(shift), number);
            if entry < nearest[vote.voter] {
                nearest[vote.voter] = entry;
            }
        });
        let mut support: Vec<_> = nearest.into_iter().filter(|entry| entry.0.is_finite()).collect();
        support.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        support
    }
}

#[derive(Clone, Copy)]
pub struct Hough<'a> {
    pub maps: Pairing<'a>,
    pub radius: f64,
    /// A corner with more places in range lies in a far denser part than the patch's middle, and abstains.
    pub max_places: usize,
}

impl Hough<'_> {
    /// For each place within the radius of `around`, its corner most like `from`.
    pub fn candidates(self, from: usize, around: Point) -> Vec<usize> {
        let Pairing { to, scale, .. } = self.maps;
        host::checkpoint();
        let mut places = Vec::new();
        to.index.for_each_within(around, self.radius, |place| places.push(place));
        if places.len() > self.max_places {
            return Vec::new();
        }
        places.sort_unstable();
        let likest = |place: usize| {
            host::checkpoint();
            let rated = |corner| Some((corner, self.maps.likeness(from, corner, scale.tolerance, scale.tolerance)?));
            Some(to.places[place].corners.clone().filter_map(rated).max_by(|a, b| a.1.total_cmp(&b.1))?.0)
        };
        places.into_iter().filter_map(likest).collect()
    }

    fn votes(self, voter: usize, from: usize) -> impl Iterator<Item = Vote> {
        let candidates = self.candidates(from, self.maps.from.all[from].at);
        candidates.into_iter().map(move |to| Vote { voter, to, shift: self.maps.shift(from, to) })
    }

    pub fn seed(self, patch: &[usize]) -> Result<Option<Seed>> {
        // The votes, their index, and the same again for a rival.
        const BYTES_PER_VOTE: usize = 200;
        let (mut votes, mut budget) = (Vec::new(), Budget::new("matching over this max_distance"));
        for (voter, &from) in patch.iter().enumerate() {
            votes.extend(self.votes(voter, from));
            budget.check(votes.len(), BYTES_PER_VOTE)?;
        }
        Ok(self.decide(patch, &Accumulator::new(votes)))
    }

    fn decide(self, patch: &[usize], accumulator: &Accumulator) -> Option<Seed> {
        let (shift, window) = self.winner(accumulator, patch.len())?;
        let link = |(_, vote): (f64, usize)| {
            let vote = accumulator.votes[vote];
            CornerLink { from: patch[vote.voter], to: vote.to, odds: SURE_ODDS }
        };
        let mut links: Vec<CornerLink> = accumulator.support(shift, window).into_iter().map(link).collect();
        links.sort_by_key(|link| patch.iter().position(|&from| from == link.from));
        let limit = self.maps.scale.max_distance;
        let hough = if shift.norm() <= limit { Self { radius: self.radius.min(limit + window), ..self } } else { self };
        // Both ways, since at the edge of a regular pattern a rival shows from one side only.
        let (forward, backward): (Vec<_>, Vec<_>) = links.iter().map(|l| ((l.from, l.to), (l.to, l.from))).unzip();
        let (mut is_sure, back) = (vec![true; links.len()], Self { maps: self.maps.reversed(), ..hough });
        if hough.has_rival(&forward, window, &mut is_sure) || back.has_rival(&backward, window, &mut is_sure) {
            return None;
        }
        let links = links.into_iter().zip(is_sure).filter_map(|(link, is_sure)| is_sure.then_some(link)).collect();
        Some(Seed { at: self.maps.from.all[patch[0]].at, shift, window, links })
    }

    /// The shift, and the window round it, whose votes are least likely to be chance.
    fn winner(self, accumulator: &Accumulator, voters: usize) -> Option<(Point, f64)> {
        // Wider windows catch a vote by chance so often that they prove nothing.
        const MAX_CHANCE: f64 = 0.4;
        // A shift past the limit wins only if it is clearly the better.
        const PAST_LIMIT: f64 = 0.8;
        let Pairing { scale, .. } = self.maps;
        // Lots of a standard size agree by chance far more often than scattered points would.
        let min_votes = voters.div_ceil(2).clamp(2, PATCH / 4);
        let chance_per_area = accumulator.votes.len() as f64 / voters as f64 / self.radius.powi(2);
        let widest = (MAX_CHANCE / chance_per_area).sqrt().min(self.radius / 2.0);
        let trials = libm::log((accumulator.hypotheses().count() * voters) as f64);
        let mut best = (MIN_EVIDENCE, None);
        for shift in accumulator.hypotheses() {
            let support = accumulator.support(shift, widest);
            for (others, &(distance, _)) in support.iter().enumerate().skip(min_votes - 1) {
                // The margin keeps the last vote inside despite rounding.
                let window = distance.max(scale.tolerance) * 1.001;
                let evidence = significance(others, voters - 1, chance_per_area * window * window) - trials;
                let evidence = if shift.norm() > scale.max_distance { evidence * PAST_LIMIT } else { evidence };
                if evidence > best.0 {
                    best = (evidence, Some((shift, window)));
                }
            }
        }
        best.1
    }

    /// Whether another shift pairs most of the same corners. Also clears `is_sure` for each pair with a close second.
    fn has_rival(self, pairs: &[(usize, usize)], window: f64, is_sure: &mut [bool]) -> bool {
        let to = self.maps.to;
        let mut others = Vec::new();
        for (voter, &(from, partner)) in pairs.iter().enumerate() {
            for vote in self.votes(voter, from).filter(|vote| to.all[vote.to].place != to.all[partner].place) {
                is_sure[voter] &= to.all[vote.to].at.distance(to.all[partner].at) > 2.0 * window;
                others.push(vote);
            }
        }
        let rest = Accumulator::new(others);
        rest.hypotheses().any(|shift| rest.support(shift, window).len() as f64 >= RIVAL_SHARE * pairs.len() as f64)
    }
}

/// Chernoff's bound on −ln of the probability of `hits` or more in `tries`, each with that `chance`.
fn significance(hits: usize, tries: usize, chance: f64) -> f64 {
    let share = hits as f64 / tries as f64;
    if share <= chance {
        return 0.0;
    }
    let term = |seen: f64, expected: f64| if seen > 0.0 { seen * libm::log(seen / expected) } else { 0.0 };
    tries as f64 * (term(share, chance) + term(1.0 - share, 1.0 - chance))
}
