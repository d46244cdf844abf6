//! Whether two models do the same, however they were fitted or stored.

use crate::controls::Pair;
use crate::error::{Code, Result};
use crate::geometry::{Bounds, Point};
use crate::model::Model;

/// Steps each way of the grid that is laid over a net or an area.
const GRID_STEPS: u32 = 24;
/// Models whose shifts differ by more than this share of the largest are two, however small the shifts are.
const SHARE_OF_SHIFT: f64 = 0.01;

/// Whether they agree within `tolerance` at and between the controls of both, and over their areas.
/// SRIDs are only labels, and are not compared. Places that one of them refuses to warp are passed over.
pub fn agree(models: [&Model; 2], tolerance: f64) -> Result<bool> {
    if is_refit(models) {
        return Ok(true);
    }
    let (mut largest_gap, mut largest_shift) = (0.0_f64, 0.0_f64);
    for place in models.into_iter().flat_map(probes) {
        match models.map(|model| model.at(place)) {
            [Ok(one), Ok(other)] => {
                largest_gap = largest_gap.max(one.distance(other));
                largest_shift = largest_shift.max(one.distance(place));
            }
            [Err(error), _] | [_, Err(error)] if error.code == Code::Limit => return Err(error),
            _ => {}
        }
        if largest_gap > tolerance {
            return Ok(false);
        }
    }
    Ok(largest_gap < SHARE_OF_SHIFT * largest_shift)
}

/// A later release may answer the same request a little differently, but it is still the same correction.
/// So it is with other pins.
fn is_refit([one, other]: [&Model; 2]) -> bool {
    let request = |model: &Model| (model.fit().method.clone(), model.fit().options.to_json(), model.is_inverted());
    one.confined_to().or(other.confined_to()).is_none() && request(one) == request(other) && links(one).eq(links(other))
}

fn links(model: &Model) -> impl Iterator<Item = Pair> {
    model.written_pairs().filter(|pair| pair.source != pair.target)
}

fn probes(model: &Model) -> impl Iterator<Item = Point> {
    let sources = model.ends().0;
    let net = Bounds::of(sources.iter().copied());
    let between = sources.windows(2).map(|pair| pair[0].lerp(pair[1], 0.5));
    let boxes = model.confined_to().into_iter().chain([net.grown(net.extent() / f64::from(GRID_STEPS))]);
    boxes.flat_map(grid).chain(sources.iter().copied()).chain(between)
}

fn grid(bounds: Bounds) -> impl Iterator<Item = Point> {
    let steps = |length: f64| (0..=GRID_STEPS).map(move |step| length * f64::from(step) / f64::from(GRID_STEPS));
    steps(bounds.size().y).flat_map(move |y| steps(bounds.size().x).map(move |x| bounds.min + Point::new(x, y)))
}
