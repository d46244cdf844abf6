//! Finds the stretches of line that run between the same two assigned vertices in both maps, by Dijkstra's search.
//!
//! This is how sure assignments settle the doubtful vertices between them. An assignment that begins no stretch is
//! out of order with its neighbours, or a chance meeting, and is taken back. So is a stretch that is short for its shift.

use super::chainage::{Station, Traverse, pair_stations};
use super::context::Context;
use super::maps::{Linework, Maps, REFERENCE, SUBJECT, pair, unassign};
use crate::error::Result;
use crate::host::{self, Budget};
use crate::index::sort;

/// A search passes this many unassigned junctions and dead ends at most.
const MAX_LEGS: usize = 24;

/// Empirical. One version of a stretch may be this many times as long as the other. A seam closes over any spike.
const MAX_DETOUR: f64 = 4.0;

/// A junction that a stretch has placed can begin others. After this many rounds, the next iteration goes on.
const MAX_ROUNDS: usize = 4;

/// Empirical. Where two lines part again, they must have run together for this many times the gap between them.
const LEAST_LENGTH: f64 = 4.0;

struct Stretch {
    routes: [Traverse; 2],
    stations: Vec<[Station; 2]>,
    mean_gap: f64,
}

impl Stretch {
    /// With the room that the vectors keep spare.
    fn bytes(&self) -> usize {
        let steps: usize = self.routes.iter().map(|route| route.nodes.len()).sum();
        2 * (size_of::<Self>() + 3 * size_of::<usize>() * steps + size_of_val(&self.stations[..]))
    }
}

pub fn match_stretches(maps: &mut Maps, context: &Context, budget: &mut Budget) -> Result<()> {
    for _ in 0..MAX_ROUNDS {
        let mut stretches = find(maps, context, budget)?;
        sort(&mut stretches, |a, b| {
            let edges = |stretch: &Stretch| stretch.routes.each_ref().map(|route| route.edges[0]);
            let end = |stretch: &Stretch| stretch.routes[SUBJECT].end();
            a.mean_gap.total_cmp(&b.mean_gap).then_with(|| (edges(a), end(a)).cmp(&(edges(b), end(b))))
        });
        let mut changed = false;
        for stretch in stretches {
            host::checkpoint();
            if stretch.routes.iter().zip(&*maps).all(|(route, map)| is_open(map, route)) {
                changed |= !stretch.stations.is_empty();
                close(maps, stretch);
            }
        }
        if !(drop_weak(maps, 0.0) || changed) {
            break;
        }
    }
    drop_weak(maps, LEAST_LENGTH);
    Ok(())
}

fn find(maps: &mut Maps, context: &Context, budget: &mut Budget) -> Result<Vec<Stretch>> {
    match_single_edges(maps);
    let mut stretches = Vec::new();
    let mut bytes = 0;
    let is_start = |node: usize| !maps[SUBJECT].nodes[node].label.waits;
    for start in maps[SUBJECT].live_nodes().filter(|&node| is_start(node)) {
        let Some(mate) = maps[SUBJECT].nodes[start].label.mate else { continue };
        // Each stretch is found from its lower end.
        let own = routes(&maps[SUBJECT], start, context, |end| end >= start || !is_start(end));
        let is_shared = |end: usize| own.iter().any(|route| maps[REFERENCE].nodes[end].label.mate == Some(route.end()));
        let others = if own.is_empty() { Vec::new() } else { routes(&maps[REFERENCE], mate, context, is_shared) };
        for route in &own {
            let partners =
                others.iter().filter(|other| maps[SUBJECT].nodes[route.end()].label.mate == Some(other.end()));
            for found in partners.filter_map(|other| stretch(maps, [route, other], context)) {
                bytes += found.bytes();
                budget.check(bytes, 1)?;
                stretches.push(found);
            }
        }
    }
    Ok(stretches)
}

/// The common case, which needs no search: an edge whose ends are assigned to the ends of an edge.
pub fn match_single_edges(maps: &mut Maps) {
    let [subject, reference] = maps;
    for edge in 0..subject.edges.len() {
        host::checkpoint();
        let [Some(a), Some(b)] = subject.ends(edge).map(|end| end.label.mate) else { continue };
        let Some(other) = reference.edge_between(a, b) else { continue };
        let [from, to] = subject.segment(edge);
        let same_way = (to - from).dot(reference.nodes[b].ahead - reference.nodes[a].ahead) > 0.0;
        let (own, theirs) = (subject.leaving(subject.edges[edge].ends[0], edge), reference.leaving(a, other));
        if subject.has_edge(edge) && same_way && subject.may_be(own, reference, theirs) {
            subject.set_matched(edge, true);
            reference.set_matched(other, true);
        }
    }
}

/// By each edge at `start`, the shortest way along unmatched edges to each paired node that is `wanted`.
fn routes(map: &Linework, start: usize, context: &Context, wanted: impl Fn(usize) -> bool) -> Vec<Traverse> {
    let usable = |edge: usize| map.is_wanted(edge);
    let can_pass = |node: usize| map.nodes[node].is_free() && !(context.cautious && map.nodes[node].label.waits);
    // Goes on to the next junction, end or assigned node.
    let extend = |mut route: Traverse, first: usize| {
        let mut next = Some(first);
        while let Some(edge) = next.filter(|&edge| usable(edge)) {
            host::checkpoint();
            route.push(map, edge, context.rounding);
            next = map.onward(route.end(), edge).filter(|_| can_pass(route.end()));
        }
        route
    };
    let mut found = Vec::new();
    for &first in map.edges_at(start).iter().filter(|&&edge| usable(edge)).take(MAX_LEGS) {
        let mut open = vec![extend(Traverse::at(start), first)];
        let mut reached = Vec::new();
        while let Some(shortest) = (0..open.len()).min_by(|&a, &b| open[a].length().total_cmp(&open[b].length())) {
            let route = open.swap_remove(shortest);
            let end = route.end();
            if reached.contains(&end) {
                continue;
            }
            reached.push(end);
            if can_pass(end) && reached.len() < MAX_LEGS {
                let branches =
                    map.edges_at(end).iter().filter(|&edge| usable(*edge) && route.edges.last() != Some(edge));
                let branches = branches.filter(|&&edge| edge != first).take(MAX_LEGS);
                open.extend(branches.map(|&edge| extend(route.clone(), edge)));
            } else if map.nodes[end].label.mate.is_some() && wanted(end) {
                found.push(route);
            }
        }
    }
    found
}

fn stretch(maps: &Maps, routes: [&Traverse; 2], context: &Context) -> Option<Stretch> {
    let [own, other] = [SUBJECT, REFERENCE].map(|side| {
        let (map, route) = (&maps[side], routes[side]);
        let chord = map.nodes[route.end()].ahead - map.nodes[route.nodes[0]].ahead;
        (chord, route.length(), map.leaving(route.nodes[0], route.edges[0]))
    });
    let is_detour = own.1.max(other.1) > MAX_DETOUR * own.1.min(other.1) + context.noise();
    let refused = own.0.dot(other.0) < 0.0 || (is_detour && !maps[SUBJECT].is_in_seam(own.2.index));
    if refused || !maps[SUBJECT].may_be(own.2, &maps[REFERENCE], other.2) {
        return None;
    }
    let (stations, mean_gap) = pair_stations(maps, routes, context)?;
    Some(Stretch { routes: routes.map(Traverse::clone), stations, mean_gap })
}

/// Whether no better stretch has taken a part of the route.
fn is_open(map: &Linework, route: &Traverse) -> bool {
    route.edges.iter().all(|&edge| !map.is_matched(edge))
        && route.nodes[1..route.nodes.len() - 1].iter().all(|&node| map.nodes[node].is_free())
}

/// Gives both routes a node at every station, and pairs them.
fn close(maps: &mut Maps, stretch: Stretch) {
    let [own, other] = [SUBJECT, REFERENCE].map(|side| {
        let (map, route) = (&mut maps[side], &stretch.routes[side]);
        // The pieces of a split edge inherit this.
        route.edges.iter().for_each(|&edge| map.set_matched(edge, true));
        let mut cuts = Vec::new();
        for station in stretch.stations.iter().map(|stations| stations[side]) {
            if let Station::Between(step, t) = station {
                let edge = route.edges[step];
                cuts.push((edge, if map.edges[edge].ends[0] == route.nodes[step] { t } else { 1.0 - t }));
            }
        }
        let mut made = map.split_all(&cuts).into_iter();
        let node = |stations: &[Station; 2]| match stations[side] {
            Station::Vertex(step) => Some(route.nodes[step]),
            Station::Between(..) => made.next(),
        };
        stretch.stations.iter().filter_map(node).collect::<Vec<_>>()
    });
    // Two cuts that round to one place share a node, which goes to the first.
    own.into_iter().zip(other).for_each(|(node, mate)| pair(maps, [node, mate]));
}

/// Takes back each run of matched edges that has a loose end and is no longer than `ratio` times its widest gap. The gap
/// is what the shift of its neighbours has left. Returns whether there were any.
fn drop_weak(maps: &mut Maps, ratio: f64) -> bool {
    let mut dropped = false;
    for start in 0..maps[SUBJECT].nodes.len() {
        host::checkpoint();
        for node in weak_run(maps, start, ratio).unwrap_or_default() {
            unassign(maps, SUBJECT, node);
            dropped = true;
        }
    }
    dropped
}

fn weak_run([map, other]: &Maps, start: usize, ratio: f64) -> Option<Vec<usize>> {
    let mate = map.nodes[start].label.mate.filter(|_| map.nodes[start].is_assigned())?;
    let matched = |node: usize| map.edges_at(node).iter().copied().filter(|&edge| map.is_matched(edge));
    // A point has no line, and a line that ends cannot part from the other.
    map.open_edges(start).next().and(other.open_edges(mate).next())?;
    let (mut run, mut length, mut gap) = (Vec::new(), 0.0, 0.0_f64);
    let (mut node, mut last) = (start, None);
    while matched(node).count() <= 1 + usize::from(last.is_some()) {
        if let Some(mate) = map.nodes[node].label.mate.filter(|_| map.nodes[node].is_assigned()) {
            run.push(node);
            gap = gap.max(map.nodes[node].ahead.distance(other.nodes[mate].ahead));
        } else if length > ratio * gap {
            return None;
        }
        let Some(edge) = matched(node).find(|&edge| Some(edge) != last) else { break };
        let [a, b] = map.segment(edge);
        // A seam has just one line to find.
        if ratio == 0.0 || map.is_in_seam(edge) {
            return None;
        }
        (node, last, length) = (map.other_end(edge, node), Some(edge), length + a.distance(b));
    }
    (length <= ratio * gap).then_some(run)
}
