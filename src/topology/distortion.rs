//! Finds where the coming moves would spoil a shape: make a needle, change an area, or widen a sliver.

use super::arms::{MAX_ARMS, unit};
use super::graph::{Label, MapNode, Topology};
use crate::geometry::{Bounds, Point, signed_area};
use crate::host;
use crate::index::distinct;
use std::ops::Range;

/// cos 30°. A line that turns by more than 150° makes a needle.
const NEEDLE: f64 = 0.866;

/// Empirical. A ring that keeps less than this part of its area is crushed.
const LEAST_AREA: f64 = 0.25;

/// The share by which a gap or an overlap between neighbours may grow.
const SLIVER_GROWTH: f64 = 0.01;

/// Edges that cannot all move as planned.
pub type Conflict = Vec<usize>;

#[derive(Clone, Copy)]
pub struct Limits {
    /// The share by which the area of a feature may change.
    pub area_change: f64,
    /// A gap or an overlap that is no wider than this on average is a sliver.
    pub sliver_width: f64,
    /// A ring narrower than this has no area to keep.
    pub noise: f64,
    /// A side no longer than this has no direction.
    pub contact: f64,
    pub rounding: f64,
}

/// If the line through three points makes a needle: its shorter side.
pub fn needle([a, tip, b]: [Point; 3]) -> Option<f64> {
    (unit(a - tip).dot(unit(b - tip)) > NEEDLE).then(|| tip.distance(a).min(tip.distance(b)))
}

/// A closed line, with its signed area in the input, now, and after the move.
struct Ring {
    edges: Vec<usize>,
    areas: [f64; 3],
    extent: f64,
}

impl Ring {
    /// `stops` are nodes that no split has made.
    fn through<L: Label>(map: &Topology<L>, stops: impl Iterator<Item = usize>) -> Self {
        host::checkpoint();
        let mut nodes: Vec<usize> = Vec::new();
        for stop in stops {
            map.nodes_between(nodes.last().copied().unwrap_or(stop), stop, &mut nodes);
            nodes.push(stop);
        }
        let areas = [|node: &MapNode<L>| node.origin, |node: &MapNode<L>| node.at, |node: &MapNode<L>| node.ahead]
            .map(|position| signed_area(&nodes.iter().map(|&node| position(&map.nodes[node])).collect::<Vec<_>>()));
        let edges = nodes.windows(2).filter_map(|pair| map.edge_between(pair[0], pair[1])).collect();
        Self { edges, areas, extent: Bounds::of(nodes.iter().map(|&node| map.nodes[node].at)).extent() }
    }
}

pub(super) struct Shapes {
    limits: Limits,
    slivers: Vec<Vec<usize>>,
    /// Each chain with a sliver that it bounds, in order.
    sliver_chains: Vec<(usize, usize)>,
}

impl Shapes {
    pub fn new(map: &Topology<impl Label>, limits: Limits) -> Self {
        let (mut slivers, mut chains) = (Vec::new(), Vec::new());
        for mut nodes in map.outlines() {
            let points: Vec<Point> = nodes.iter().map(|&node| map.nodes[node].origin).collect();
            let perimeter: f64 = points.windows(2).map(|ends| ends[0].distance(ends[1])).sum();
            let edges = nodes.windows(2).filter_map(|pair| map.edge_between(pair[0], pair[1]));
            if 2.0 * signed_area(&points).abs() > limits.sliver_width * perimeter
                || distinct(edges.clone().flat_map(|edge| map.rings_along(edge))).len() < 2
            {
                continue;
            }
            chains.extend(edges.map(|edge| (map.edges[edge].chain, slivers.len())));
            nodes.retain(|&node| !map.is_new(node));
            nodes.extend(nodes.first().copied());
            slivers.push(nodes);
        }
        Self { limits, slivers, sliver_chains: distinct(chains) }
    }

    /// Two edges that would make a new needle at a node, unless it `is_wanted` between those three nodes.
    pub fn new_needle(
        &self,
        map: &Topology<impl Label>,
        node: usize,
        is_wanted: &impl Fn([usize; 3]) -> bool,
    ) -> Option<Conflict> {
        host::checkpoint();
        let edges = &map.edges_at(node)[..map.edges_at(node).len().min(2 * MAX_ARMS)];
        let mut pairs = edges.iter().enumerate().flat_map(|(first, &a)| edges[..first].iter().map(move |&b| [a, b]));
        let is_new = |&[a, b]: &[usize; 2]| {
            let nodes = [map.other_end(a, node), node, map.other_end(b, node)];
            let Some(side) = needle(nodes.map(|node| map.nodes[node].ahead)) else { return false };
            // A needle of a size that is noise must not be drawn out into one that shows.
            let allowed = needle(nodes.map(|node| map.nodes[node].origin)).map_or(0.0, |side| 2.0 * side);
            let are_lines = map.edges[a].sides.is_line() && map.edges[b].sides.is_line();
            side > allowed.max(self.limits.contact) && (are_lines || map.bound_one_feature(a, b)) && !is_wanted(nodes)
        };
        pairs.find(is_new).map(Vec::from)
    }

    /// A ring of one feature that would be crushed or run the other way round, as a thin triangle can without crossing
    /// anything. Or else the ring that changes most, if the feature's area would change too much.
    pub fn changed_area(&self, map: &Topology<impl Label>, paths: Range<usize>) -> Option<Conflict> {
        let (mut totals, mut given, mut slack, mut worst) = ([0.0; 3], 0.0, 0.0, (0.0, Vec::new()));
        for path in &map.paths[paths] {
            let Some(sign) = path.inside_left.map(|is_left| if is_left { 1.0 } else { -1.0 }) else { continue };
            let Ring { edges, areas: [first, before, after], extent } =
                Ring::through(map, path.stops.iter().map(|stop| stop.node));
            let shrinks = after.abs() < before.abs().min(LEAST_AREA * first.abs());
            if before * after < 0.0 || (shrinks && first.abs() > self.limits.noise * extent) {
                return Some(edges);
            }
            totals.iter_mut().zip([first, before, after]).for_each(|(total, area)| *total += sign * area);
            (given, slack) = (given + sign * path.area, slack + self.limits.rounding * extent);
            if (after - before).abs() > worst.0 {
                worst = ((after - before).abs(), edges);
            }
        }
        // Noding has changed the area a little, and the result keeps only a part of that.
        let [first, _, after] = totals;
        let change = (after - first).abs() + (first - given).abs();
        (change > self.limits.area_change * given.abs() + slack && worst.0 > 0.0).then_some(worst.1)
    }

    /// The slivers along any of these edges that would grow.
    pub fn widened_slivers(&self, map: &Topology<impl Label>, edges: &[usize]) -> impl Iterator<Item = Conflict> {
        let along = |chain: usize| {
            let first = self.sliver_chains.partition_point(|entry| entry.0 < chain);
            self.sliver_chains[first..].iter().take_while(move |entry| entry.0 == chain).map(|entry| entry.1)
        };
        distinct(edges.iter().flat_map(|&edge| along(map.edges[edge].chain))).into_iter().filter_map(move |sliver| {
            let Ring { edges, areas, extent } = Ring::through(map, self.slivers[sliver].iter().copied());
            let [first, before, after] = areas.map(f64::abs);
            (after > before.max((1.0 + SLIVER_GROWTH) * first + self.limits.rounding * extent)).then_some(edges)
        })
    }
}
