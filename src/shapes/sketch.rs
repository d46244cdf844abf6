//! A map as the search for its shapes sees it, and what the search finds.

use crate::adjustment::Measure;
use crate::error::Result;
use crate::geometry::{Bounds, Ewkb, Geographic, Ground, Kind, Point, orientation};
use crate::host::{self, Budget};
use crate::index::distinct;
use crate::options::Options;
use crate::topology::{FeaturePath, Label, Topology};

/// In degrees. A corner of sides of 5 m that were digitised to 5 cm is usually this near to square.
pub const ANGLE_TOLERANCE: f64 = 1.0;

/// In the units of the plane, and in radians.
#[derive(Clone, Copy)]
pub struct ShapeTolerances {
    pub angle: f64,
    pub offset: f64,
    /// A side needs this length to have a direction.
    pub side: f64,
}

impl ShapeTolerances {
    pub fn new(options: &Options, metre: f64) -> Result<Self> {
        // A side of this many offset tolerances has its direction to 6°, and by default takes in a pilaster.
        const SIDE: f64 = 10.0;
        // Beyond this, a corner could count as both square and straight.
        let is_angle = |degrees: f64| (0.0..45.0).contains(&degrees);
        let angle = options.number("angle_tolerance", "a number of degrees, from 0 and below 45", is_angle)?;
        let offset = options.non_negative("offset_tolerance")?.unwrap_or(0.02 * metre);
        Ok(Self {
            angle: angle.unwrap_or(ANGLE_TOLERANCE).to_radians(),
            offset,
            side: (SIDE * offset).max(0.01 * metre),
        })
    }
}

#[derive(Clone, Copy, Default)]
pub struct Unlabelled;

#[derive(Clone, Copy, Default)]
pub struct EdgeUse {
    /// False for an edge that only joins two points of an arc.
    pub is_straight: bool,
    /// Whether it is one of the short chords that stand for a curve.
    pub is_chord: bool,
}

impl Label for Unlabelled {
    type OfEdge = EdgeUse;
    const BYTES: usize = 520;
}

pub struct Sketch {
    /// An arc is in it as the line through its three points.
    pub map: Topology<Unlabelled>,
    pub plane: Ground,
    /// Of the nodes, in that plane.
    pub places: Vec<Point>,
    /// Each once, from its lower end.
    pub arcs: Vec<[usize; 3]>,
    pub tolerances: ShapeTolerances,
}

impl Sketch {
    pub fn new(
        features: &[Option<Ewkb>],
        system: Option<Geographic>,
        tolerances: ShapeTolerances,
        budget: &mut Budget,
    ) -> Result<Self> {
        let (mut lines, mut are_round) = (Vec::new(), Vec::new());
        for feature in features.iter().flatten() {
            host::checkpoint();
            budget.add(feature.bytes.len(), 3)?;
            let mut own = Vec::new();
            feature.whole()?.shape.for_each_path(&mut |kind, path| {
                if !path.is_empty() {
                    own.push(path.iter().map(|vertex| geo::Coord::from(vertex.at)).collect::<geo::LineString>());
                    are_round.push(kind == Kind::CircularString);
                }
            });
            own.iter().flatten().try_for_each(|&coord| Point::from(coord).checked("vertex").map(drop))?;
            lines.push(geo::Geometry::MultiLineString(geo::MultiLineString(own)));
        }
        let mut map = Topology::<Unlabelled>::new(&[&lines], budget)?;
        drop(lines);
        let given = map.nodes.iter().map(|node| node.at);
        // Across 180° the middle of the box is on the far side of the globe, and any node is nearer.
        let bounds = Bounds::of(given.clone());
        let middle = system.filter(|system| bounds.size().x < system.turn / 2.0).map(|_| bounds.centre());
        let plane = Ground::new(system, middle.into_iter().chain(given.clone()));
        let places = given.inspect(|_| host::checkpoint()).map(|p| plane.forward(p)).collect::<Result<_>>()?;
        let (mut arcs, mut straight) = (Vec::new(), Vec::new());
        for (path, is_round) in map.paths.iter().zip(are_round) {
            host::checkpoint();
            if is_round {
                let own = path.stops.windows(3).step_by(2).map(|stops| [0, 1, 2].map(|at| stops[at].node));
                let open = own.filter(|[a, m, b]| a != m && m != b && a != b);
                arcs.extend(open.map(|[a, m, b]| [a.min(b), m, a.max(b)]));
            } else {
                straight.extend(path.steps().filter_map(|[a, b]| map.edge_between(a, b)));
            }
        }
        straight.into_iter().for_each(|edge| map.edges[edge].label.is_straight = true);
        Ok(Self { map, plane, places, arcs: distinct(arcs), tolerances })
    }

    pub fn vector(&self, from: usize, to: usize) -> Point {
        self.places[to] - self.places[from]
    }

    pub fn length(&self, edge: usize) -> f64 {
        let [a, b] = self.map.edges[edge].ends;
        self.vector(a, b).norm()
    }

    /// Whether an edge is straight, and long enough to have a direction.
    pub fn has_direction(&self, edge: usize) -> bool {
        self.map.edges[edge].label.is_straight && self.length(edge) >= self.tolerances.side
    }

    /// Whether it is also no piece of a curve.
    pub fn is_side(&self, edge: usize) -> bool {
        self.has_direction(edge) && !self.map.edges[edge].label.is_chord
    }

    /// The far ends of the sides at a node. A node with very many is the hub of a fan, and counts as having none.
    pub fn side_ends(&self, node: usize) -> impl Iterator<Item = usize> + Clone {
        const MOST_EDGES: usize = 32;
        host::checkpoint();
        let edges = Some(self.map.edges_at(node)).filter(|edges| edges.len() <= MOST_EDGES).unwrap_or_default();
        edges.iter().filter(|&&edge| self.is_side(edge)).map(move |&edge| self.map.other_end(edge, node))
    }

    /// Of an offset's nodes: above 0 if the third is right of the line, or is on it and its edges leave to the right.
    pub fn side_of(&self, nodes: &[usize]) -> f64 {
        let [a, b] = [0, 1].map(|end| self.map.nodes[nodes[end]].at);
        let around = self.map.edges_at(nodes[2]).iter().map(|&edge| self.map.other_end(edge, nodes[2]));
        let mut turns = [nodes[2]].into_iter().chain(around).map(|node| -orientation(a, b, self.map.nodes[node].at));
        turns.find(|&turn| turn != 0.0).unwrap_or(1.0)
    }

    /// The paths of each feature.
    pub fn features(&self) -> impl Iterator<Item = &[FeaturePath]> {
        self.map.paths.chunk_by(|a, b| a.feature == b.feature).inspect(|_| host::checkpoint())
    }
}

/// The angle from one vector to another, anticlockwise and within half a turn.
pub fn turn(from: Point, to: Point) -> f64 {
    libm::atan2(from.cross(to), from.dot(to))
}

/// What a row's value is to be. Of two findings on the same nodes, the first in this order counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aim {
    /// As the map has it, but clear of 0: a gap within one feature, which must not close.
    Apart,
    /// Square or 0 under `restore`.
    Ideal,
    /// As the map has it.
    Kept,
}

pub struct Finding {
    pub measure: Measure,
    nodes: [usize; 5],
    count: u8,
    pub aim: Aim,
}

impl Finding {
    pub fn nodes(&self) -> &[usize] {
        &self.nodes[..usize::from(self.count)]
    }
}

pub struct Findings {
    pub rows: Vec<Finding>,
    pub budget: Budget,
}

impl Findings {
    pub fn new(budget: Budget) -> Self {
        Self { rows: Vec::new(), budget }
    }

    pub fn add(&mut self, measure: Measure, given: &[usize], aim: Aim) -> Result<()> {
        // In a list that doubles, and with its value.
        self.budget.add(3, size_of::<Finding>())?;
        let nodes = std::array::from_fn(|place| given.get(place).copied().unwrap_or(0));
        self.rows.push(Finding { measure, nodes, count: given.len() as u8, aim });
        Ok(())
    }

    /// From the line's lower end, whichever way it was met.
    pub fn offset(&mut self, [a, b]: [usize; 2], p: usize, aim: Aim) -> Result<()> {
        self.add(Measure::Offset, &[a.min(b), a.max(b), p], aim)
    }

    /// The way round that is at most 180°.
    pub fn angle(&mut self, sketch: &Sketch, [a, at, b]: [usize; 3], aim: Aim) -> Result<()> {
        let (a, b) = (a.min(b), a.max(b));
        let is_clockwise = sketch.vector(at, a).cross(sketch.vector(at, b)) <= 0.0;
        self.add(Measure::Angle, &if is_clockwise { [a, at, b] } else { [b, at, a] }, aim)
    }
}
