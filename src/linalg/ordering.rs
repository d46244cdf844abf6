//! Orders of elimination that keep a sparse factor sparse: approximate minimum degree, and nested dissection.

use crate::error::{Error, Result};
use crate::geometry::Point;
use crate::host::{self, Budget};

/// Each vertex's neighbours, in rising order.
pub struct Graph {
    starts: Vec<usize>,
    neighbours: Vec<u32>,
}

impl Graph {
    /// `links` is called twice. A link may come again, either way round, and may join a vertex to itself.
    pub fn new<I: Iterator<Item = [u32; 2]>>(size: usize, links: impl Fn() -> I, budget: &mut Budget) -> Result<Self> {
        let links =
            || links().inspect(|_| host::checkpoint()).filter(|[a, b]| a != b).flat_map(|[a, b]| [[a, b], [b, a]]);
        budget.check(size, size_of::<usize>())?;
        let mut starts = vec![0; size + 1];
        links().for_each(|[from, _]| starts[from as usize] += 1);
        (1..=size).for_each(|vertex| starts[vertex] += starts[vertex - 1]);
        budget.check(starts[size] + 2 * size, size_of::<u32>())?;
        // Each list is filled from its end, which leaves its start.
        let mut neighbours = vec![0; starts[size]];
        links().for_each(|[from, to]| {
            starts[from as usize] -= 1;
            neighbours[starts[from as usize]] = to;
        });
        let mut kept = 0;
        for vertex in 0..size {
            host::checkpoint();
            let given = std::mem::replace(&mut starts[vertex], kept)..starts[vertex + 1];
            neighbours[given.clone()].sort_unstable();
            for position in given {
                if kept == starts[vertex] || neighbours[kept - 1] != neighbours[position] {
                    neighbours[kept] = neighbours[position];
                    kept += 1;
                }
            }
        }
        starts[size] = kept;
        neighbours.truncate(kept);
        neighbours.shrink_to_fit();
        Ok(Self { starts, neighbours })
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn neighbours(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }
}

/// The vertex to eliminate at each step. It cannot be cancelled, and takes a second for a million.
pub fn minimum_degree(graph: &Graph, budget: &mut Budget) -> Result<Vec<u32>> {
    // The ordering's words: about three for a neighbour and twelve for a vertex.
    budget.check(3 * graph.neighbours.len() + 16 * graph.size(), size_of::<usize>())?;
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for vertex in 0..graph.size() {
        // The ordering wants every diagonal entry, even of an empty row.
        rows.extend(graph.neighbours(vertex).iter().map(|&other| other as usize).take_while(|&other| other < vertex));
        rows.push(vertex);
        starts.push(rows.len());
    }
    host::checkpoint();
    let (order, ..) = amd::order(graph.size(), &starts, &rows, &amd::Control::default())
        .map_err(|status| Error::limit(format!("cannot order {} equations: {status:?}", graph.size())))?;
    Ok(order.into_iter().map(|row| row as u32).collect())
}

/// For a graph whose vertices have places. Each piece is cut by the straight line that the fewest links cross, and the
/// vertices along the cut come after both halves.
pub fn nested_dissection(graph: &Graph, places: &[Point]) -> Vec<u32> {
    let mut order: Vec<u32> = (0..graph.size() as u32).collect();
    let (mut is_cut, mut pieces) = (vec![false; order.len()], vec![(0, order.len())]);
    let mut spans: [Vec<(f64, f64)>; 4] = Default::default();
    while let Some((from, to)) = pieces.pop() {
        let piece = &mut order[from..to];
        if piece.len() <= 3 {
            continue;
        }
        // In each of four directions: where a vertex lies, and the furthest that it is linked to.
        let keys = |vertex: u32| {
            let Point { x, y } = places[vertex as usize];
            [x, y, x + y, x - y]
        };
        spans.iter_mut().for_each(Vec::clear);
        for &vertex in &*piece {
            host::checkpoint();
            let (own, linked) = (keys(vertex), graph.neighbours(vertex as usize).iter());
            let far = linked.filter(|&&other| !is_cut[other as usize]).fold(own, |far, &other| {
                let other = keys(other);
                std::array::from_fn(|way| if other[way] > far[way] { other[way] } else { far[way] })
            });
            (0..spans.len()).for_each(|way| spans[way].push((own[way], far[way])));
        }
        let cuts = spans.iter().filter_map(|spans| sparsest_cut(spans).map(|(cost, at)| (cost, at, spans)));
        let Some((_, at, spans)) = cuts.min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
        let mut groups: [Vec<u32>; 3] = Default::default();
        for (&vertex, &(own, far)) in piece.iter().zip(spans) {
            groups[if own >= at { 1 } else { 2 * usize::from(far >= at) }].push(vertex);
        }
        groups[2].iter().for_each(|&vertex| is_cut[vertex as usize] = true);
        piece.copy_from_slice(&groups.concat());
        let middle = from + groups[0].len();
        let halves = [(from, middle), (middle, middle + groups[1].len())];
        pieces.extend(halves.into_iter().filter(|&half| half != (from, to)));
    }
    order
}

/// The cost and the place of the best cut through the middle half of the spans.
fn sparsest_cut(spans: &[(f64, f64)]) -> Option<(f64, f64)> {
    const CUTS: usize = 32;
    let mut keys: Vec<f64> = spans.iter().step_by(1 + spans.len() / 256).map(|span| span.0).collect();
    keys.sort_unstable_by(f64::total_cmp);
    let (low, high) = (keys[keys.len() / 4], keys[keys.len() * 3 / 4]);
    if high <= low {
        return None;
    }
    let step = (high - low) / (CUTS - 1) as f64;
    // How many spans begin, and how many end, just before each cut.
    let mut counts = [[0.0; 2]; CUTS + 1];
    for &(own, far) in spans {
        for (end, key) in [own, far].into_iter().enumerate() {
            counts[(((key - low) / step + 1.0) as usize).min(CUTS)][end] += 1.0;
        }
    }
    let (mut begun, mut ended, all) = (0.0, 0.0, spans.len() as f64);
    let costs = counts[..CUTS].iter().zip(0..).map(|(count, cut)| {
        (begun, ended) = (begun + count[0], ended + count[1]);
        ((begun - ended + 0.5) / ((ended + 0.5) * (all - begun)), low + step * f64::from(cut), begun)
    });
    costs.filter(|cut| cut.2 > 0.0 && cut.2 < all).map(|cut| (cut.0, cut.1)).min_by(|a, b| a.0.total_cmp(&b.0))
}
