//! Aligns two maps line to line, by least squares.
//!
//! After Dalyot, Dahinden, Schulze, Boljen and Sester (2012), whose sections and equations the comments cite.
//! Each iteration assigns vertices to the other map's corners and lines, adjusts both maps to close the gaps, moves
//! the rest along, and drops the assignments that would break something. The next starts from there.
//! Last, what only moved along gets its right angles back.

mod candidates;
mod chainage;
mod conditions;
mod context;
mod crossroads;
mod drift;
mod extensions;
mod guard;
mod maps;
mod output;
mod perpendiculars;
mod pins;
mod relation;
mod settings;
mod shepard;
mod stretches;
mod vertex_pairs;

use crate::error::Result;
use crate::geometry::{Ewkb, Geometry, common_srid, linear};
use crate::host::{self, Budget};
use crate::index::{PointIndex, distinct};
use crate::options::Options;
use crate::shapes;
use crate::topology::Entangled;
use context::Context;
use geo::CoordsIter;
use maps::{Linework, Maps, REFERENCE, SUBJECT, Status};
use settings::Settings;
use std::cell::LazyCell;

const ROLES: [&str; 2] = ["subject", "reference"];

/// Both maps after the alignment, element for element.
pub struct Alignment {
    pub subject: Vec<Option<Geometry>>,
    pub reference: Vec<Option<Geometry>>,
}

/// `options` are those of `warp.align`.
pub fn align(
    subject: &[Option<Ewkb>],
    reference: &[Option<Ewkb>],
    max_distance: f64,
    options: &Options,
) -> Result<Alignment> {
    let settings = Settings::new(max_distance, options)?;
    let (maps, mut budget) = read([subject, reference])?;
    let mut context = Context::new(&maps, settings);
    let mut maps = prepare(maps, &mut context, &mut budget)?;
    iterate(&mut maps, &mut context, &mut budget)?;
    let mut write = |features, side: usize| output::write(features, &maps[side], context.rounding, &mut budget);
    Ok(Alignment { subject: write(subject, SUBJECT)?, reference: write(reference, REFERENCE)? })
}

fn read(given: [&[Option<Ewkb>]; 2]) -> Result<(Maps, Budget)> {
    let layers = [linear::read_layer(given[0], ROLES[0])?, linear::read_layer(given[1], ROLES[1])?];
    let elements = (0..2).flat_map(|side| (0..given[side].len()).map(move |position| (side, position)));
    // An empty geometry is in no place, and often has no SRID.
    let placed = elements.filter(|&(side, position)| layers[side][position].coords_count() > 0);
    let srids = placed.filter_map(|(side, position)| Some((given[side][position].as_ref()?.srid(), (side, position))));
    common_srid(srids, |[(first, _), (other, (side, position))]| {
        format!("mixed SRIDs: {first}, and {other} in element {} of {}", position + 1, ROLES[side])
    })
    .map_err(|error| error.with_hint("Bring both maps into one system with ST_Transform."))?;
    let vertices: usize = layers.iter().flatten().map(CoordsIter::coords_count).sum();
    let mut budget = Budget::new(format!("aligning {vertices} vertices"));
    Ok(([Linework::new(&[&layers[SUBJECT]], &mut budget)?, Linework::new(&[&layers[REFERENCE]], &mut budget)?], budget))
}

fn prepare(maps: Maps, context: &mut Context, budget: &mut Budget) -> Result<Maps> {
    let [subject, reference] = maps;
    let subject = subject.noded(context.contact(), budget)?;
    let mut maps = [subject, reference.noded(context.contact(), budget)?];
    let count = maps[SUBJECT].nodes.len() + maps[REFERENCE].nodes.len();
    for side in [SUBJECT, REFERENCE] {
        // Each map is first in its turn.
        let [own, other] = maps;
        let own = if context.settings.moves(side) { close_hairlines(own, &other, context, budget)? } else { own };
        maps = [other, own];
    }
    if maps[SUBJECT].nodes.len() + maps[REFERENCE].nodes.len() < count {
        // A vertex that was joined to another has used that much of its move.
        context.settings.max_distance -= context.tolerance().min(context.settings.max_distance / 2.0);
    }
    let [own, others] = [SUBJECT, REFERENCE].map(|side| crossroads::find(&maps, side, context));
    let [subject, reference] = maps;
    let mut maps = [subject.with_intersections(&own, budget)?, reference.with_intersections(&others, budget)?];
    pins::mark_pins(&mut maps, context);
    Ok(maps)
}

/// Joins the edges and vertices that nearly coincide, so that they move together, unless the other map has them apart too.
fn close_hairlines(map: Linework, other: &Linework, context: &Context, budget: &mut Budget) -> Result<Linework> {
    // Enough to reach past a cluster of vertices.
    const CANDIDATES: usize = 64;
    let index = LazyCell::new(|| PointIndex::of(other.nodes.iter().map(|node| node.at)));
    let has_twin = |map: &Linework, node: usize| {
        let near = index.neighbours_within(map.nodes[node].at, context.settings.reach(), CANDIDATES);
        near.into_iter().any(|twin| vertex_pairs::are_twins([map, other], [node, twin], context))
    };
    map.noded_except(context.tolerance(), has_twin, budget)
}

fn iterate(maps: &mut Maps, context: &mut Context, budget: &mut Budget) -> Result<()> {
    let mut entangled = [None, None];
    for side in [SUBJECT, REFERENCE].into_iter().filter(|&side| context.settings.moves(side)) {
        entangled[side] = Some(Entangled::new(&maps[side], context.contact(), budget)?);
    }
    relation::classify(maps, context);
    maps.iter_mut().for_each(Linework::keep_nodes);
    drift::predict(maps, context);
    let mut dropped = Vec::new();
    for iteration in 1..=context.settings.iterations {
        context.cautious = iteration == 1 && context.settings.iterations > 1;
        vertex_pairs::pair_twins(maps, context);
        vertex_pairs::pair_corners(maps, context);
        stretches::match_single_edges(maps);
        perpendiculars::assign_to_lines(maps, context);
        stretches::match_stretches(maps, context, budget)?;
        let extensions = extensions::assign_extensions(maps, context);
        conditions::adjust(maps, &extensions, context)?;
        dropped.extend(guard::make_safe(maps, &entangled, context));
        choose_next_search(maps, context);
        let (assignments, [subject, reference]) = settle(maps);
        host::notice(&format!(
            "iteration {iteration}: {assignments} assignments, sum of squares {subject:.6e} in subject and {reference:.6e} in reference"
        ));
        if assignments == 0 && !context.cautious {
            break;
        }
    }
    for (map, entangled) in maps.iter_mut().zip(&entangled) {
        let Some(entangled) = entangled else { continue };
        let may_move: Vec<bool> = map.nodes.iter().map(|node| !node.is_held() && node.at != node.origin).collect();
        shapes::square(map, &may_move, context.settings.reach(), entangled, context.limits())?;
    }
    settle(maps);
    report_dropped(maps, dropped);
    Ok(())
}

/// Once the doubtful candidates have had their turn, only the surroundings of new assignments can yield more.
fn choose_next_search(maps: &mut Maps, context: &Context) {
    let assigned = maps[SUBJECT].nodes.iter().filter(|node| node.is_assigned() && !context.cautious);
    let news = PointIndex::of(assigned.map(|node| node.ahead));
    for node in maps.iter_mut().flat_map(|map| &mut map.nodes) {
        host::checkpoint();
        node.label.waits = !context.cautious && news.nearest_within(node.ahead, context.settings.fade).is_none();
    }
}

/// Makes the planned moves. Returns the number of assignments met, and each map's sum of their squared corrections.
fn settle(maps: &mut Maps) -> (usize, [f64; 2]) {
    let (mut assignments, mut squares) = (0, [0.0; 2]);
    for (side, map) in maps.iter_mut().enumerate() {
        for node in &mut map.nodes {
            if node.is_assigned() {
                node.label.status = Status::Settled;
                assignments += usize::from(side == SUBJECT || node.label.mate.is_none());
                squares[side] += node.step().norm_squared();
            }
            node.at = node.ahead;
        }
        map.keep_nodes();
    }
    (assignments, squares)
}

/// A later iteration may have met a dropped assignment after all, unless one of its vertices is still free.
fn report_dropped(maps: &Maps, mut dropped: Vec<guard::Dropped>) {
    const MAX_NAMED: usize = 200;
    let is_left = |&(side, node): &(usize, usize)| maps[side].has_node(node) && maps[side].nodes[node].is_free();
    dropped.retain(|each| each.ends.iter().any(is_left));
    let nodes = distinct(dropped.iter().filter_map(|each| each.ends.into_iter().find(is_left)));
    let Some(&(side, node)) = nodes.first() else { return };
    let (count, first) = (nodes.len(), maps[side].nodes[node].origin);
    host::notice(&format!(
        "dropped {count} assignments that would make lines cross, or spoil a feature's shape or area, such as at {first}"
    ));
    for (side, map) in maps.iter().enumerate() {
        let chains = dropped.iter().filter(|each| each.ends[0].0 == side).flat_map(|each| each.chains.iter().copied());
        let features = map.features_along(&distinct(chains));
        let named: Vec<String> = features.iter().take(MAX_NAMED).map(|feature| (feature + 1).to_string()).collect();
        let more = if features.len() > MAX_NAMED {
            format!(" and {} more", features.len() - MAX_NAMED)
        } else {
            String::new()
        };
        if !named.is_empty() {
            host::notice(&format!("held back in {}: elements {}{more}", ROLES[side], named.join(", ")));
        }
    }
}
