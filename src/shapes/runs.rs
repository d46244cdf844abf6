//! Straight runs, and how they differ from curves that were cut into short chords.
//!
//! Each vertex of such a curve is as near to the line through its neighbours as a stone on a straight boundary is. Only
//! a stretch of them shows it: the turns are alike, or the offsets follow a parabola.

use super::sketch::{Sketch, turn};
use crate::host;
use std::ops::Range;

/// cos 25°. Edges that meet more sharply are not one line, straight or curved.
const ONWARD: f64 = 0.906;
/// The turns along a cut curve, and its chords, differ by less than these factors. Empirical.
const ALIKE: [f64; 2] = [2.0, 1.5];
/// A run is bowed if a parabola's height is this many times what it leaves of the offsets. Empirical.
const BOWED: f64 = 4.0;

/// Edges that follow on each other. It has one node more than edges.
struct Strand {
    nodes: Vec<usize>,
    edges: Vec<usize>,
}

/// Each vertex of a straight run, between its two neighbours. It also marks the chords of curves.
pub fn find(sketch: &mut Sketch) -> Vec<[usize; 3]> {
    let (mut straight, mut is_bend) = (Vec::new(), vec![false; sketch.places.len()]);
    let mut is_taken = vec![false; sketch.map.edges.len()];
    for edge in 0..is_taken.len() {
        if is_taken[edge] || !sketch.map.edges[edge].label.is_straight {
            continue;
        }
        let strand = Strand::through(sketch, edge, &mut is_taken);
        strand.mark_even_turns(sketch);
        let Strand { nodes, edges } = &strand;
        let is_flat = |at: usize| {
            sketch.is_side(edges[at - 1])
                && sketch.is_side(edges[at])
                && is_between(sketch, [nodes[at - 1], nodes[at], nodes[at + 1]])
        };
        let flat: Vec<usize> = (1..edges.len()).filter(|&at| is_flat(at)).collect();
        let mut pieces = Vec::new();
        for run in flat.chunk_by(|a, b| a + 1 == *b) {
            run.iter().for_each(|&at| is_bend[nodes[at]] = true);
            pieces.extend(strand.straight_pieces(sketch, run[0] - 1..run[run.len() - 1] + 1));
        }
        strand.extend_marks(sketch);
        let inner = pieces.into_iter().flat_map(|piece| piece.start + 1..piece.end);
        for at in inner.filter(|&at| sketch.is_side(edges[at - 1]) && sketch.is_side(edges[at])) {
            is_bend[nodes[at]] = false;
            straight.push([nodes[at - 1], nodes[at], nodes[at + 1]]);
        }
    }
    // Where the edges of two features overlap, only one of them is in the strand.
    for node in (0..is_bend.len()).filter(|&node| !is_bend[node] && sketch.map.edges_at(node).len() > 2) {
        let mut ends = sketch.side_ends(node);
        while let Some(back) = ends.next() {
            straight.extend(ends.clone().map(|to| [back, node, to]).filter(|&nodes| is_between(sketch, nodes)));
        }
    }
    straight
}

fn is_between(sketch: &Sketch, [a, p, b]: [usize; 3]) -> bool {
    let (before, after) = (sketch.vector(a, p), sketch.vector(p, b));
    before.dot(after) > 0.0 && before.cross(after).abs() <= sketch.tolerances.offset * (before + after).norm()
}

/// The edge that goes on straightest from `edge` at a node.
fn straightest(sketch: &Sketch, node: usize, edge: usize) -> Option<usize> {
    const MOST_EDGES: usize = 32;
    let away = |edge: usize| sketch.vector(node, sketch.map.other_end(edge, node)) / sketch.length(edge);
    let (others, ahead) = (sketch.map.edges_at(node), -away(edge));
    let others =
        others.iter().filter(|&&other| others.len() <= MOST_EDGES && sketch.map.edges[other].label.is_straight);
    let onward = others.map(|&other| (away(other).dot(ahead), other)).filter(|other| other.0 > ONWARD);
    onward.max_by(|a, b| a.0.total_cmp(&b.0)).map(|other| other.1)
}

impl Strand {
    fn through(sketch: &Sketch, first: usize, is_taken: &mut [bool]) -> Self {
        is_taken[first] = true;
        let [mut back, ahead] = sketch.map.edges[first].ends.map(|mut node| {
            let (mut half, mut edge) = (Self { nodes: vec![node], edges: Vec::new() }, first);
            while let Some(next) =
                straightest(sketch, node, edge).filter(|&next| straightest(sketch, node, next) == Some(edge))
            {
                host::checkpoint();
                // A ring ends with its first edge again, so that each of its nodes has two neighbours.
                let is_round = std::mem::replace(&mut is_taken[next], true);
                if is_round && half.edges.is_empty() {
                    break;
                }
                (node, edge) = (sketch.map.other_end(next, node), next);
                half.nodes.push(node);
                half.edges.push(edge);
                if is_round {
                    break;
                }
            }
            half
        });
        back.nodes.reverse();
        back.edges.reverse();
        Self { nodes: [back.nodes, ahead.nodes].concat(), edges: [back.edges, vec![first], ahead.edges].concat() }
    }

    fn mark(&self, sketch: &mut Sketch, edges: Range<usize>) {
        self.edges[edges].iter().for_each(|&edge| sketch.map.edges[edge].label.is_chord = true);
    }

    /// A curve goes on as far as its chords have one length, even where rounding hides their turns.
    fn extend_marks(&self, sketch: &mut Sketch) {
        const SAME_CHORD: f64 = 0.05;
        let steps = self.edges.windows(2).map(|pair| [pair[0], pair[1]]);
        for [from, to] in steps.clone().chain(steps.rev().map(|[to, from]| [from, to])) {
            if sketch.map.edges[from].label.is_chord
                && (sketch.length(to) / sketch.length(from) - 1.0).abs() < SAME_CHORD
            {
                sketch.map.edges[to].label.is_chord = true;
            }
        }
    }

    /// Marks the stretches in which three vertices and more turn alike, if they add up to a turn that counts.
    fn mark_even_turns(&self, sketch: &mut Sketch) {
        if self.edges.len() < 4 {
            return;
        }
        let lengths: Vec<f64> = self.edges.iter().map(|&edge| sketch.length(edge)).collect();
        let side = |edge: usize| sketch.vector(self.nodes[edge], self.nodes[edge + 1]);
        // Turn i is between the edges i and i + 1.
        let turns: Vec<f64> = (1..self.edges.len()).map(|edge| turn(side(edge - 1), side(edge))).collect();
        let are_alike = |a: f64, b: f64, factor: f64| (1.0 / factor..=factor).contains(&(a / b));
        let is_even = |&at: &usize| {
            host::checkpoint();
            [at - 1, at + 1].iter().all(|&other| are_alike(turns[other], turns[at], ALIKE[0]))
                && are_alike(lengths[at], lengths[at + 1], ALIKE[1])
        };
        let even: Vec<usize> = (1..turns.len() - 1).filter(is_even).collect();
        for stretch in even.chunk_by(|a, b| a + 1 == *b) {
            let (first, last) = (stretch[0], stretch[stretch.len() - 1] + 1);
            let total = turns[first - 1..=last].iter().sum::<f64>().abs();
            let height = total * lengths[first..=last].iter().sum::<f64>() / 8.0;
            if total > sketch.tolerances.angle || height > sketch.tolerances.offset {
                // The edges at its ends are chords too, unless they are the longer lines that it joins.
                let is_chord = |outer: usize, inner: usize| usize::from(lengths[outer] <= ALIKE[1] * lengths[inner]);
                self.mark(sketch, first - is_chord(first - 1, first)..last + 1 + is_chord(last + 1, last));
            }
        }
    }

    /// Douglas and Peucker's pieces of a run of edges. Those that are bowed are marked as curves, and left out.
    fn straight_pieces(&self, sketch: &mut Sketch, run: Range<usize>) -> Vec<Range<usize>> {
        let (mut open, mut pieces) = (vec![run.clone()], Vec::new());
        while let Some(piece) = open.pop() {
            host::checkpoint();
            let (start, inner) = (self.nodes[piece.start], piece.start + 1..piece.end);
            let chord = sketch.vector(start, self.nodes[piece.end]);
            // A vertex's offset, and that of a parabola of height 1 there.
            let offsets = |at: usize| {
                let reach = sketch.vector(start, self.nodes[at]);
                let along = reach.dot(chord) / chord.norm_squared();
                (chord.cross(reach) / chord.norm(), 4.0 * along * (1.0 - along))
            };
            let Some((most, at)) = inner.clone().map(|at| (offsets(at).0.abs(), at)).max_by(|a, b| a.0.total_cmp(&b.0))
            else {
                continue;
            };
            if most > sketch.tolerances.offset || most.is_nan() {
                open.extend([piece.start..at, at..piece.end]);
                continue;
            }
            let sum = |term: &dyn Fn((f64, f64)) -> f64| inner.clone().map(offsets).map(term).sum::<f64>();
            let height = sum(&|(offset, unit)| offset * unit) / sum(&|(_, unit)| unit * unit);
            let rest = (sum(&|(offset, unit)| (offset - height * unit).powi(2)) / (inner.len() - 1) as f64).sqrt();
            // A bow that is within both tolerances, and no piece of a larger one, is a straight line that was bent.
            let counts = 8.0 * height.abs() > sketch.tolerances.angle * chord.norm()
                || (piece != run && 8.0 * height.abs() > sketch.tolerances.offset);
            if inner.len() > 2 && counts && height.abs() > BOWED * rest {
                self.mark(sketch, piece);
            } else {
                pieces.push(piece);
            }
        }
        pieces
    }
}
