//! The first links, found without knowing the shift. Every constant here is empirical.

use super::corner_links::{CornerLink, SURE_ODDS, Taken};
use super::hough::{Hough, PATCH, Seed};
use super::pairing::Pairing;
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::index::PointIndex;
use crate::topology::Corners;

/// A search first covers the [`NEAR_PLACES`] nearest places. Where that finds nothing, its radius
/// grows by these factors and fewer patches vote, so a generous `max_distance` costs little.
pub const WIDENINGS: [usize; 3] = [1, 4, 16];
const NEAR_PLACES: usize = 128;

/// Lets the patches vote that have few `links` yet. Also tells whether a wider search would see nothing more.
pub fn search(maps: Pairing, links: &[CornerLink], widening: usize) -> Result<(Vec<CornerLink>, bool)> {
    // Small maps can afford every patch at any radius.
    const SPARE_PATCHES: usize = 500;
    let taken = Taken::by(maps, links);
    let mut patches = patches(maps.from);
    let affordable = (patches.len() + SPARE_PATCHES).div_ceil(widening * widening);
    let is_linked = |&&corner: &&usize| taken.from[maps.from.all[corner].place];
    patches.retain(|patch| patch.iter().filter(is_linked).count() * 4 < patch.len());
    // Twice the limit, to notice where the true shift is past it.
    let full_radius = 2.0 * maps.scale.max_distance;
    let (mut seeds, mut is_complete) = (Vec::new(), true);
    for patch in patches.iter().step_by(patches.len().div_ceil(affordable).max(1)) {
        let reach = maps.to.reach(maps.from.all[patch[0]].at, NEAR_PLACES);
        let radius = reach.map_or(full_radius, |reach| full_radius.min(reach * widening as f64));
        is_complete &= radius == full_radius;
        let hough = Hough { maps, radius, max_places: 8 * NEAR_PLACES * widening * widening };
        seeds.extend(hough.seed(patch)?);
    }
    Ok((agreeing(&seeds).flat_map(|seed| &seed.links).copied().collect(), is_complete))
}

/// Overlapping patches of sharp corners, each from its middle outwards.
fn patches(map: &Corners) -> Vec<Vec<usize>> {
    // Long arms have the surest directions.
    let landmark = |corners: std::ops::Range<usize>| {
        host::checkpoint();
        corners
            .filter(|&corner| map.all[corner].is_sharp)
            .max_by(|&a, &b| map.shortest_arm(a).total_cmp(&map.shortest_arm(b)))
    };
    let mut landmarks: Vec<usize> = map.places.iter().filter_map(|place| landmark(place.corners.clone())).collect();
    if landmarks.len() < PATCH {
        landmarks =
            map.places.iter().map(|place| landmark(place.corners.clone()).unwrap_or(place.corners.start)).collect();
    }
    let positions: Vec<Point> = landmarks.iter().map(|&corner| map.all[corner].at).collect();
    let index = PointIndex::new(&positions);
    let mut is_covered = vec![false; landmarks.len()];
    let mut patches = Vec::new();
    for (middle, &at) in positions.iter().enumerate() {
        if !is_covered[middle] {
            host::checkpoint();
            let members = index.neighbours(at, PATCH);
            members.iter().take(members.len().div_ceil(2)).for_each(|&member| is_covered[member] = true);
            patches.push(members.into_iter().map(|member| landmarks[member]).collect());
        }
    }
    patches
}

/// The seeds that most of their neighbours do not contradict.
fn agreeing(seeds: &[Seed]) -> impl Iterator<Item = &Seed> {
    const NEIGHBOURS: usize = 9;
    // Shifts that differ by more than this share of the distance between them are not of one field.
    const MAX_GRADIENT: f64 = 0.1;
    let index = PointIndex::of(seeds.iter().map(|seed| seed.at));
    seeds.iter().filter(move |seed| {
        host::checkpoint();
        let agrees = |other: &Seed| {
            seed.shift.distance(other.shift) <= seed.window + other.window + MAX_GRADIENT * seed.at.distance(other.at)
        };
        let near = index.neighbours(seed.at, NEIGHBOURS);
        2 * near.iter().filter(|&&other| agrees(&seeds[other])).count() > near.len()
    })
}

/// For maps too small or too different to vote: the corners that are each other's only candidate,
/// provided that they far outnumber the candidates found when the maps are put out of register.
pub fn lone_pairs(maps: Pairing) -> Vec<CornerLink> {
    const MIN_RATIO: f64 = 4.0;
    // Ratios of counts settle long before this many corners.
    const SAMPLE: usize = 1000;
    const DECOYS: [(f64, f64); 5] = [(2.9, 0.8), (0.1, 3.0), (-2.8, 1.0), (-1.8, -2.4), (1.7, -2.5)];
    let radius = maps.scale.max_distance;
    let forward = Hough { maps, radius, max_places: NEAR_PLACES };
    let backward = Hough { maps: maps.reversed(), ..forward };
    // Where places are this crowded, none is alone, and listing them all would take quadratic time.
    let is_crowded = |map: &Corners, at: Point| map.reach(at, NEAR_PLACES).is_some_and(|reach| reach <= radius);
    let lone = |from: usize| {
        host::checkpoint();
        let at = maps.from.all[from].at;
        maps.to.index.nearest_within(at, radius).filter(|_| !is_crowded(maps.to, at))?;
        let [to] = forward.candidates(from, at)[..] else { return None };
        let at = maps.to.all[to].at;
        let is_mutual = !is_crowded(maps.from, at) && backward.candidates(to, at).len() == 1;
        (is_mutual && !maps.from.all[from].is_on_curve && !maps.to.all[to].is_on_curve).then_some(CornerLink {
            from,
            to,
            odds: SURE_ODDS,
        })
    };
    let sample = (0..maps.from.all.len()).step_by(maps.from.all.len() / SAMPLE + 1);
    let by_chance = |from: usize| {
        host::checkpoint();
        let decoys = DECOYS.iter().map(|&(x, y)| maps.from.all[from].at + Point::new(x, y) * radius);
        decoys.filter(|&at| is_crowded(maps.to, at) || !forward.candidates(from, at).is_empty()).count()
    };
    let chance = sample.clone().map(by_chance).sum::<usize>() as f64 / DECOYS.len() as f64;
    if (sample.filter_map(lone).count() as f64) < MIN_RATIO * chance {
        return Vec::new();
    }
    (0..maps.from.all.len()).filter_map(lone).collect()
}
