//! `warp.conditions`: the regular shapes that a map has, as rows for an adjustment.
//!
//! They are found in the map's topology, so each comes once whichever features share it, and in any order of those.

mod bodies;
mod corners;
mod junctions;
mod runs;
mod sketch;
mod squaring;

pub use squaring::square;

use crate::adjustment::{Estimates, Measure, Observation, Unknown};
use crate::error::Result;
use crate::geometry::{Ewkb, Geographic, Point, common_srid};
use crate::host::{self, Budget};
use crate::index::sort;
use crate::options::{Options, canonical_name};
use sketch::{Aim, Findings, ShapeTolerances, Sketch};

/// The first four are the default.
const KEEP: [&str; 6] = ["right_angles", "straight_lines", "junctions", "tangents", "parallels", "lengths"];

/// In metres. Where a feature touches its own edge, rounding could put the vertex on either side. This gap is far more than
/// rounding, and far less than any survey can see.
const HAIR: f64 = 5e-7;

/// A row of the result. Angles are in degrees.
pub struct Regularity {
    pub measure: Measure,
    pub points: Vec<Point>,
    pub value: f64,
    pub sigma: f64,
}

/// The SRID and the rows. `system_of` says whether an SRID is geographic, and else how long a metre is in it.
pub fn conditions(
    features: &[Option<Ewkb>],
    options: &Options,
    system_of: impl Fn(i32) -> (Option<Geographic>, f64),
) -> Result<(i32, impl Iterator<Item = Regularity>)> {
    options.allow("warp.conditions", &["keep", "angle_tolerance", "offset_tolerance", "restore"])?;
    let keep = options.read("keep", &format!("an array of {}", KEEP.join(", ")), |value| {
        let names = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter();
        names
            .map(|name| KEEP.into_iter().find(|&own| Some(own) == name.as_str().map(canonical_name).as_deref()))
            .collect()
    })?;
    let keep: Vec<&str> = keep.unwrap_or(KEEP[..4].to_vec());
    let [right_angles, straight_lines, junctions, tangents, parallels, lengths] = KEEP.map(|name| keep.contains(&name));
    let restores = options.flag("restore")?;
    let srids = (1..).zip(features).filter_map(|(position, feature)| Some((feature.as_ref()?.srid(), position)));
    let describe =
        |[a, b]: [(i32, usize); 2]| format!("geoms[{}] has SRID {}, but geoms[{}] has SRID {}", a.1, a.0, b.1, b.0);
    let srid = common_srid(srids, describe)?.unwrap_or(0);
    let (system, metre) = system_of(srid);
    let metre = if system.is_some() { 1.0 } else { metre };
    let (tolerances, hair) = (ShapeTolerances::new(options, metre)?, HAIR * metre);

    let mut budget = Budget::new("finding these conditions");
    let mut sketch = Sketch::new(features, system, tolerances, &mut budget)?;
    let mut found = Findings::new(budget);
    // Also if they are not kept, since it tells curves from sides.
    let straight = runs::find(&mut sketch);
    if straight_lines {
        straight.into_iter().try_for_each(|[a, p, b]| found.offset([a, b], p, Aim::Ideal))?;
    }
    if right_angles {
        corners::right_angles(&sketch, &mut found)?;
    }
    if tangents {
        corners::tangents(&sketch, &mut found)?;
    }
    if junctions {
        junctions::find(&sketch, lengths, &mut found)?;
    }
    if parallels {
        bodies::parallels(&sketch, &mut found)?;
    }
    if lengths {
        bodies::lengths(&sketch, &mut found)?;
    }

    let mut rows = found.rows;
    sort(&mut rows, |a, b| (a.measure, a.nodes(), a.aim).cmp(&(b.measure, b.nodes(), b.aim)));
    rows.dedup_by(|later, kept| (later.measure, later.nodes()) == (kept.measure, kept.nodes()));
    let fixed = |&value: &Point| Unknown { value, variance: 0.0, is_free: false };
    let places: Vec<Unknown> = sketch.places.iter().map(fixed).collect();
    let at = Estimates::new(&places);
    let measured = |row: &sketch::Finding| {
        host::checkpoint();
        let own = Observation::new(row.measure, row.nodes(), 0.0, 0.0).misclosure(&at, |_, _, _| ());
        let middle = places[row.nodes()[0]].value.lerp(places[row.nodes()[1]].value, 0.5);
        let (own, tolerance) = match row.measure {
            Measure::Angle => (own.to_degrees().rem_euclid(360.0), tolerances.angle.to_degrees()),
            measure if measure.is_angular() => (own.to_degrees(), 0.0),
            Measure::Offset | Measure::Arc => (own / sketch.plane.scale(middle), 0.0),
            _ => (own / sketch.plane.scale(middle), tolerances.offset),
        };
        // A figure that is made square cannot keep all its other measures exactly.
        match row.aim {
            Aim::Ideal if restores => [if row.measure == Measure::Angle { 90.0 } else { 0.0 }, 0.0],
            Aim::Apart => [own.abs().max(hair).copysign(sketch.side_of(row.nodes())), 0.0],
            _ => [own + 0.0, if restores { tolerance } else { 0.0 }],
        }
    };
    let values: Vec<[f64; 2]> = rows.iter().map(measured).collect();
    let origins: Vec<Point> = sketch.map.nodes.iter().map(|node| node.at).collect();
    let regularity = move |(row, [value, sigma]): (sketch::Finding, [f64; 2])| Regularity {
        measure: row.measure,
        points: row.nodes().iter().map(|&node| origins[node]).collect(),
        value,
        sigma,
    };
    Ok((srid, rows.into_iter().zip(values).filter(|row| row.1[0].is_finite()).map(regularity)))
}
