//! Aligns two maps line to line, by least squares.
//!
//! After Dalyot, Dahinden, Schulze, Boljen and Sester (2012), whose sections and equations the comments cite.
//! Each iteration assigns vertices to the other map's corners and lines, adjusts both maps to close the gaps, moves
//! the rest along, and drops the assignments that would break something. The next starts from there.

mod adjustment;
mod anchors;
mod arms;
mod budget;
mod candidates;
mod conflicts;
mod corners;
mod crossings;
mod drift;
mod extensions;
mod features;
mod field;
mod guard;
mod network;
mod noding;
mod pins;
mod relation;
mod settings;
mod stretches;
mod zip;

use crate::error::{Error, Result};
use crate::geometry::{Geometry, Vertex, linear};
use crate::host;
use crate::index::PointIndex;
use crate::options::Options;
use budget::Budget;
use conflicts::Entangled;
use network::{Maps, Network, REFERENCE, SUBJECT, State};
use relation::Relation;
use settings::{Settings, Tolerances};

/// Both maps after the alignment, element for element.
pub struct Alignment {
    pub subject: Vec<Option<Geometry>>,
    pub reference: Vec<Option<Geometry>>,
}

/// What every step of an iteration needs to know.
struct Context<'a> {
    settings: &'a Settings,
    tolerances: Tolerances,
    relation: Relation,
    /// Ambiguous candidates wait for a later iteration, when their neighbours have moved them.
    cautious: bool,
}

/// `options` are those of `warp.align`.
pub fn align(
    subject: &[Option<Geometry>],
    reference: &[Option<Geometry>],
    max_distance: f64,
    options: &Options,
) -> Result<Alignment> {
    let settings = Settings::new(max_distance, options)?;
    let layers = [subject, reference];
    let mut budget = check_input(layers)?;
    let maps = [features::read(subject, &mut budget)?, features::read(reference, &mut budget)?];
    let tolerances = Tolerances::new(&maps, &settings);
    let mut maps = prepare(maps, &settings, tolerances, &mut budget)?;
    iterate(&mut maps, &settings, tolerances, &mut budget)?;

    let mut write = |side: usize| {
        // The input's share of the budget covers one copy of a new vertex, but many features may have its edge.
        let mut admit = |gained: usize| budget.add_bytes((2 * size_of::<Vertex>() * gained) as f64);
        features::write(layers[side], &maps[side], tolerances.rounding, &mut admit)
    };
    Ok(Alignment { subject: write(SUBJECT)?, reference: write(REFERENCE)? })
}

fn check_input(layers: [&[Option<Geometry>]; 2]) -> Result<Budget> {
    let (mut vertices, mut paths) = (0, 0);
    let mut srid = None;
    for (layer, role) in layers.into_iter().zip(["subject", "reference"]) {
        for (position, geometry) in layer.iter().enumerate() {
            host::checkpoint();
            paths += 1;
            let Some(geometry) = geometry else { continue };
            linear::check(geometry, role)?;
            let known = vertices;
            geometry.shape.for_each_path(&mut |_, path| (vertices, paths) = (vertices + path.len(), paths + 1));
            // An empty geometry is in no place, and often has no SRID.
            if vertices > known && *srid.get_or_insert(geometry.srid) != geometry.srid {
                let (ordinal, first) = (position + 1, srid.unwrap_or_default());
                let message = format!("mixed SRIDs: {first}, and {} in element {ordinal} of {role}", geometry.srid);
                return Err(Error::invalid(message).with_hint("Bring both maps into one system with ST_Transform."));
            }
        }
    }
    Budget::for_input(vertices, paths)
}

fn prepare(maps: Maps, settings: &Settings, tolerances: Tolerances, budget: &mut Budget) -> Result<Maps> {
    let [subject, reference] = maps;
    let maps = [noding::join(subject, tolerances, budget)?, noding::join(reference, tolerances, budget)?];
    let crossings = [SUBJECT, REFERENCE].map(|side| crossings::find_crossings(&maps, side, settings, tolerances));
    let [subject, reference] = maps;
    let mut maps = [
        crossings::with_crossings(subject, &crossings[SUBJECT], budget)?,
        crossings::with_crossings(reference, &crossings[REFERENCE], budget)?,
    ];
    pins::mark_pins(&mut maps, settings, tolerances);
    Ok(maps)
}

fn iterate(maps: &mut Maps, settings: &Settings, tolerances: Tolerances, budget: &mut Budget) -> Result<()> {
    let mut entangled = [None, None];
    for side in [SUBJECT, REFERENCE].into_iter().filter(|&side| settings.moves(side)) {
        entangled[side] = Some(Entangled::new(&maps[side], tolerances, budget)?);
    }
    let mut context =
        Context { settings, tolerances, relation: Relation::of(maps, settings, tolerances), cautious: true };
    if context.relation == Relation::Abutting {
        relation::mark_enclosed(maps, settings);
    }
    maps.iter_mut().for_each(Network::keep_nodes);
    drift::predict(maps, &context);
    let mut dropped = Vec::new();
    for iteration in 1..=settings.iterations {
        context.cautious = iteration == 1 && settings.iterations > 1;
        corners::pair_twins(maps, &context);
        corners::pair_corners(maps, &context);
        stretches::match_single_edges(maps, &context);
        anchors::anchor_on_lines(maps, &context);
        stretches::match_stretches(maps, &context, budget)?;
        let extensions = extensions::assign_extensions(maps, &context);
        adjustment::adjust(maps, &extensions, &context)?;
        dropped.extend(guard::make_safe(maps, &entangled, &context));
        choose_next_search(maps, &context);
        let (assignments, [subject, reference]) = settle(maps);
        host::notice(&format!(
            "iteration {iteration}: {assignments} assignments, sum of squares {subject:.6e} in subject and {reference:.6e} in reference"
        ));
        if assignments == 0 && !context.cautious {
            break;
        }
    }
    report_dropped(maps, dropped);
    Ok(())
}

/// Once the doubtful candidates have had their turn, only the surroundings of new assignments can yield more.
fn choose_next_search(maps: &mut Maps, context: &Context) {
    let assigned = maps[SUBJECT].nodes.iter().filter(|node| node.state == State::Assigned && !context.cautious);
    let news = PointIndex::new(&assigned.map(|node| node.ahead).collect::<Vec<_>>());
    for node in maps.iter_mut().flat_map(|map| &mut map.nodes) {
        host::checkpoint();
        node.waits = !context.cautious && news.nearest_within(node.ahead, context.settings.fade).is_none();
    }
}

/// Makes the planned moves. Returns the number of assignments met, and each map's sum of their squared corrections.
fn settle(maps: &mut Maps) -> (usize, [f64; 2]) {
    let (mut assignments, mut squares) = (0, [0.0; 2]);
    for (side, map) in maps.iter_mut().enumerate() {
        for node in &mut map.nodes {
            if node.state == State::Assigned {
                node.state = State::Settled;
                assignments += usize::from(side == SUBJECT || node.mate.is_none());
                squares[side] += node.step().norm_squared();
            }
            node.at = node.ahead;
        }
        map.keep_nodes();
    }
    (assignments, squares)
}

/// A later iteration may have met a dropped assignment after all, unless one of its vertices is still free.
fn report_dropped(maps: &Maps, dropped: Vec<guard::Dropped>) {
    let is_left = |&(side, node): &(usize, usize)| maps[side].has_node(node) && maps[side].nodes[node].is_free();
    let mut dropped: Vec<_> = dropped.into_iter().filter_map(|ends| ends.into_iter().find(is_left)).collect();
    dropped.sort_unstable();
    dropped.dedup();
    if let Some(&(side, node)) = dropped.first() {
        let (count, first) = (dropped.len(), maps[side].nodes[node].origin);
        host::notice(&format!(
            "dropped {count} assignments that would make a feature invalid or lines cross, such as at {first}"
        ));
    }
}
