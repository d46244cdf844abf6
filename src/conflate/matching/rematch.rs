//! Matches corners where the links around them say that their partners should be: guided matching.
//!
//! A candidate's weight is a likelihood ratio: the density of its miss times its likeness, over the
//! density of unrelated corners there. Its odds set that against its rivals in both maps, and
//! against there being no partner at all. Every constant here is empirical.

use super::corner_links::{CornerLink, SURE_ODDS, Taken, one_to_one};
use super::pairing::Pairing;
use super::prediction::Predictor;
use crate::host;
use crate::index::sort;
use std::f64::consts::PI;

/// The field is fitted robustly, so links that are merely likely may help to steer it.
const STEERING_ODDS: f64 = 3.0;

/// The places looked at round a prediction. They also give the density of corners there.
const CANDIDATES: usize = 8;

/// The odds of mistaking a corner for its neighbour, when they are closer than the noise.
const CONFUSION: f64 = 0.2;

/// The share of strays assumed until it has been measured.
const STRAY_SHARE: f64 = 0.05;

/// Up to this share, strays are taken for changes on the ground, which must not become control
/// points. More of them mean that the maps were drawn feature by feature.
const CHANGED_SHARE: f64 = 0.05;

/// Spreads the links outwards, wave by wave.
pub fn grow(maps: Pairing, mut links: Vec<CornerLink>) -> Vec<CornerLink> {
    // Each wave indexes all the links, so waves are limited in number and must earn their cost.
    const MAX_WAVES: usize = 100;
    const MIN_GAIN: f64 = 1e-3;
    // Nothing is known yet of how many corners have partners beyond the front.
    const EVEN: f64 = 1.0;
    let mut taken = Taken::by(maps, &links);
    let mut old = 0;
    for _ in 0..MAX_WAVES {
        let field = Predictor::through(maps, &links);
        let mut round = Round::new(maps, &field, STRAY_SHARE);
        for (number, place) in maps.from.places.iter().enumerate() {
            host::checkpoint();
            if !taken.from[number] && field.index.nearest(place.at).is_some_and(|link| link >= old) {
                round.weigh(number, EVEN);
            }
        }
        old = links.len();
        links.extend(round.finish().0.into_iter().filter(|link| taken.claim(maps, link)));
        if (links.len() - old) as f64 <= old as f64 * MIN_GAIN {
            break;
        }
    }
    links
}

/// Decides every place afresh from its neighbours, and learns how common strays are.
pub fn settle(maps: Pairing, mut links: Vec<CornerLink>) -> Vec<CornerLink> {
    const ROUNDS: usize = 5;
    let mut stray_share = STRAY_SHARE;
    for _ in 0..ROUNDS {
        let (field, taken) = (Predictor::through(maps, &links), Taken::by(maps, &links));
        let mut round = Round::new(maps, &field, stray_share);
        for place in 0..maps.from.places.len() {
            host::checkpoint();
            if let Some(odds) = odds_of_no_partner(maps, &taken, place) {
                round.weigh(place, odds);
            }
        }
        let (found, strays) = round.finish();
        let is_settled = found.len().abs_diff(links.len()) * 500 <= links.len() && stray_share == 0.0;
        (links, stray_share) = (found, (strays - CHANGED_SHARE).max(0.0));
        if is_settled {
            break;
        }
    }
    let taken = Taken::by(maps, &links);
    links.retain(|link| link.odds >= SURE_ODDS && !is_on_island(maps, &taken, link));
    links
}

/// Whether a link is one of a few in a wide unlinked area. Even unrelated towns have a row of lots in common.
fn is_on_island(maps: Pairing, taken: &Taken, link: &CornerLink) -> bool {
    // Four times the distance to the eighth place takes in some 130.
    const NEAR: usize = 9;
    const WIDENING: f64 = 4.0;
    const MIN_SHARE: f64 = 0.15;
    host::checkpoint();
    let at = maps.from.all[link.from].at;
    let reach = maps.from.index.neighbours(at, NEAR).last().map_or(0.0, |&last| maps.from.places[last].at.distance(at));
    let (mut places, mut linked) = (0.0, 0.0);
    maps.from.index.for_each_within(at, WIDENING * reach, |place| {
        places += 1.0;
        linked += f64::from(u8::from(taken.from[place]));
    });
    linked < MIN_SHARE * places
}

/// From the share of the places around that are linked; `None` where links are so rare that chance explains them.
fn odds_of_no_partner(maps: Pairing, taken: &Taken, place: usize) -> Option<f64> {
    const NEIGHBOURS: usize = 20;
    const MIN_SHARE: f64 = 0.1;
    // However well the neighbours match, this corner may be new.
    const MAX_SHARE: f64 = 0.9;
    let near = maps.from.index.neighbours(maps.from.places[place].at, NEIGHBOURS + 1);
    let linked = near.iter().filter(|&&other| other != place && taken.from[other]).count();
    let share = (linked as f64 / (near.len() - 1) as f64).min(MAX_SHARE);
    (share >= MIN_SHARE).then(|| (1.0 - share) / share)
}

/// The best candidate of one corner.
#[derive(Clone, Copy)]
struct Bid {
    from: usize,
    to: usize,
    weight: f64,
    /// The weight of its other candidates, and in the end of the other corners that want this one.
    rivals: f64,
    no_partner: f64,
    /// The part of `weight` that takes the corner for a stray.
    as_stray: f64,
}

impl Bid {
    fn probability(&self) -> f64 {
        self.weight / (self.weight + self.rivals + self.no_partner)
    }
}

struct Round<'a> {
    maps: Pairing<'a>,
    field: &'a Predictor,
    /// Strays miss the prediction by far more than their neighbours do, as when one house was redrawn.
    stray_share: f64,
    bids: Vec<Bid>,
    /// For each corner of the other map, the weight that all places give it.
    demand: Vec<f64>,
}

impl<'a> Round<'a> {
    fn new(maps: Pairing<'a>, field: &'a Predictor, stray_share: f64) -> Self {
        Self { maps, field, stray_share, bids: Vec::new(), demand: vec![0.0; maps.to.all.len()] }
    }

    fn weigh(&mut self, place: usize, no_partner: f64) {
        let Pairing { from, to, scale } = self.maps;
        let corners = from.places[place].corners.clone();
        let Some(prediction) = self.field.predict(place, from.places[place].at) else { return };
        let expected = from.places[place].at + prediction.shift;
        let candidates = to.index.neighbours(expected, CANDIDATES);
        let Some(&furthest) = candidates.last() else { return };
        let reach = to.places[furthest].at.distance(expected).max(scale.tolerance);
        let area_per_place = PI * reach * reach / candidates.len() as f64;
        // A corner that strays by more than a fraction of the spacing cannot be recognised.
        let stray_sigma = (area_per_place.sqrt() / 5.0).min(scale.max_distance / 3.0).max(prediction.sigma);

        // Three standard deviations of the difference between two lengths.
        let slack = (4.25 * prediction.noise).max(scale.tolerance);
        let first = self.bids.len();
        let unbid = |from| Bid { from, to: 0, weight: 0.0, rivals: 0.0, no_partner, as_stray: 0.0 };
        self.bids.extend(corners.clone().map(unbid));
        // The corners of one place are views of one vertex, so only the best of them counts.
        let mut at_place: Vec<Bid> = Vec::with_capacity(corners.len());
        for candidate in candidates {
            at_place.clear();
            at_place.extend(corners.clone().map(unbid));
            for theirs in to.places[candidate].corners.clone() {
                let mut demand: f64 = 0.0;
                for best in &mut at_place {
                    let miss = (self.maps.shift(best.from, theirs) - prediction.shift).norm();
                    let Some(likeness) = self.maps.likeness(best.from, theirs, prediction.noise, slack) else {
                        continue;
                    };
                    let as_stray = self.stray_share * density(miss, stray_sigma) * likeness * area_per_place;
                    let usual = (1.0 - self.stray_share) * density(miss, prediction.sigma) * likeness * area_per_place;
                    let weight = usual + as_stray;
                    demand = demand.max(weight);
                    if weight > best.weight {
                        *best = Bid { to: theirs, weight, as_stray, ..*best };
                    }
                }
                self.demand[theirs] += demand;
            }
            for (bid, best) in self.bids[first..].iter_mut().zip(&at_place) {
                let rivals = bid.rivals + bid.weight.min(best.weight);
                *bid = Bid { rivals, ..if best.weight > bid.weight { *best } else { *bid } };
            }
        }
        // Where an arm is as short as the noise, the true partner may be the vertex at its other end,
        // which the noise has made into no corner or another kind of corner.
        for bid in self.bids[first..].iter_mut().filter(|bid| bid.weight > 0.0) {
            let shortest = from.shortest_arm(bid.from).min(to.shortest_arm(bid.to));
            bid.rivals += bid.weight * CONFUSION / (1.0 + (shortest / (2.0 * prediction.noise)).powi(4));
        }
    }

    /// The likely links, and the share of strays that the bids suggest.
    fn finish(self) -> (Vec<CornerLink>, f64) {
        let Self { maps, mut bids, demand, .. } = self;
        bids.retain(|bid| bid.weight > 0.0);
        for place in bids.chunk_by_mut(|a, b| maps.from.all[a.from].place == maps.from.all[b.from].place) {
            host::checkpoint();
            for bid in 0..place.len() {
                let to = place[bid].to;
                let own = place.iter().filter(|other| other.to == to).map(|other| other.weight).fold(0.0, f64::max);
                place[bid].rivals += (demand[to] - own).max(0.0);
            }
        }
        let features = |bid: &Bid| (maps.from.all[bid.from].feature, maps.to.all[bid.to].feature);
        sort(&mut bids, |a, b| (features(a), a.from).cmp(&(features(b), b.from)));
        // Whole numbers add up alike in any order of the features.
        let millionths = |share: f64| (share * 1e6) as u64;
        let (mut links, mut partners, mut strays) = (Vec::new(), 1, 0);
        for pair in bids.chunk_by(|a, b| features(a) == features(b)) {
            for (position, bid) in pair.iter().enumerate() {
                host::checkpoint();
                let no_partner = bid.no_partner / (1.0 + companions(maps, pair, position)).powi(2);
                let odds = bid.weight / (bid.rivals + no_partner);
                let probability = odds / (1.0 + odds);
                partners += millionths(probability);
                strays += millionths(probability * bid.as_stray / bid.weight);
                if odds >= STEERING_ODDS {
                    links.push(CornerLink { from: bid.from, to: bid.to, odds });
                }
            }
        }
        (one_to_one(maps, links), strays as f64 / partners as f64)
    }
}

/// How many nearby corners of the same two features pair off by much the same shift.
fn companions(maps: Pairing, pair: &[Bid], position: usize) -> f64 {
    const NEARBY: usize = 6;
    // The other corners of a rectangle.
    const ENOUGH: f64 = 3.0;
    // Two drawings of one feature differ by up to this share of its size.
    const MAX_STRAIN: f64 = 0.25;
    let bid = &pair[position];
    let agrees = |other: &&Bid| {
        let apart = maps.from.all[bid.from].at.distance(maps.from.all[other.from].at);
        maps.shift(bid.from, bid.to).distance(maps.shift(other.from, other.to)) < MAX_STRAIN * apart
    };
    let nearby = pair.iter().take(position + NEARBY + 1).skip(position.saturating_sub(NEARBY));
    nearby.filter(agrees).map(Bid::probability).sum::<f64>().min(ENOUGH)
}

/// Student's density in the plane, with 8 degrees of freedom since `sigma` is itself an estimate.
fn density(miss: f64, sigma: f64) -> f64 {
    1.0 / (2.0 * PI * sigma * sigma * (1.0 + (miss / sigma).powi(2) / 8.0).powi(5))
}
