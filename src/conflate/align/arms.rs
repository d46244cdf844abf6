//! The lines that leave a vertex, and how far two vertices agree in them.

use super::network::{Network, Sides};
use super::relation::Relation;
use super::settings::{Tolerances, unit};
use crate::geometry::Point;

/// cos 25°. Two surveys of one line differ by less, and a corner turns by more.
const PARALLEL: f64 = 0.906;

/// cos 10°. An arm ends where its line has left its direction by more.
const STRAIGHT: f64 = 0.985;

/// These bound the work at one vertex. More arms, or more vertices along one, would add no certainty.
const MAX_ARMS: usize = 8;
const MAX_STEPS: usize = 32;

#[derive(Clone, Copy)]
pub struct Arm {
    pub edge: usize,
    /// A unit vector away from the vertex.
    pub direction: Point,
    /// How far the line runs straight.
    pub run: f64,
    /// As seen when leaving the vertex.
    pub sides: Sides,
}

impl Arm {
    pub fn runs_along(&self, direction: Point) -> bool {
        self.direction.dot(direction) >= PARALLEL
    }

    /// Equation 9: two conditions with these directions would not fix a point.
    pub fn are_parallel(first: Point, second: Point) -> bool {
        first.dot(second).abs() >= PARALLEL
    }
}

/// The arms along a node's unmatched edges. They look past vertices that are only noise.
pub fn arms(map: &Network, node: usize, tolerances: Tolerances) -> Vec<Arm> {
    let from = map.nodes[node].at;
    let arm = |&edge: &usize| {
        let (mut tip, mut along) = (map.edges[edge].other_end(node), edge);
        let mut reached = map.nodes[tip].at - from;
        let mut direction = None;
        for _ in 0..MAX_STEPS {
            let Some(next) = map.onward(tip, along) else { break };
            (tip, along) = (map.edges[next].other_end(tip), next);
            let further = map.nodes[tip].at - from;
            if reached.norm() > tolerances.noise() {
                let direction: &Point = direction.get_or_insert_with(|| unit(reached));
                if unit(further).dot(*direction) < STRAIGHT || reached.norm() > 8.0 * tolerances.grain {
                    break;
                }
            }
            reached = further;
        }
        let sides = map.edges[edge].sides.reversed_if(map.edges[edge].ends[0] != node);
        Arm { edge, direction: direction.unwrap_or_else(|| unit(reached)), run: reached.norm(), sides }
    };
    map.edges_at(node).iter().filter(|&&edge| !map.edges[edge].matched).take(MAX_ARMS).map(arm).collect()
}

/// Whether the arms fix a position along the line as well as across it.
pub fn make_corner(arms: &[Arm]) -> bool {
    match arms {
        [first, second] => !first.runs_along(-second.direction),
        _ => arms.len() > 2,
    }
}

pub struct Agreement {
    /// The share of all arms that have a counterpart.
    pub share: f64,
    /// The second longest run that both vertices have. Further apart than that, their lines no longer overlap.
    pub run: f64,
}

/// `None` unless the common arms fix a point: two that are not parallel, or any three.
pub fn agreement(own: &[Arm], others: &[Arm], relation: Relation) -> Option<Agreement> {
    let mut taken = [false; MAX_ARMS];
    let (mut common, mut first, mut crosswise) = (0, None, false);
    let mut runs = [0.0; 2];
    for arm in own {
        let fits = |&other: &usize| {
            !taken[other] && arm.runs_along(others[other].direction) && relation.allows(arm.sides, others[other].sides)
        };
        let closeness = |other: usize| arm.direction.dot(others[other].direction);
        let Some(other) = (0..others.len()).filter(fits).max_by(|&a, &b| closeness(a).total_cmp(&closeness(b))) else {
            continue;
        };
        taken[other] = true;
        common += 1;
        crosswise |= !Arm::are_parallel(*first.get_or_insert(arm.direction), arm.direction);
        let run = arm.run.min(others[other].run);
        runs = [run.max(runs[0]), run.min(runs[0]).max(runs[1])];
    }
    let share = f64::from(2 * common) / (own.len() + others.len()) as f64;
    (crosswise || common > 2).then_some(Agreement { share, run: runs[1] })
}
