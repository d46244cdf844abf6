//! T-junctions: nodes that lie on an edge or an arc without being one of its points.

use super::sketch::{Aim, Findings, Sketch};
use crate::adjustment::Measure;
use crate::error::Result;
use crate::geometry::Curve;
use crate::index::{BoxIndex, distinct};

/// With `is_rigid`, a node also keeps its place along the edge.
pub fn find(sketch: &Sketch, is_rigid: bool, found: &mut Findings) -> Result<()> {
    let (map, places, tolerance) = (&sketch.map, &sketch.places, sketch.tolerances.offset);
    // The arcs are numbered on after the edges.
    let arc = |item: usize| item.checked_sub(map.edges.len()).map(|arc| sketch.arcs[arc]);
    let ends = |item: usize| arc(item).map_or_else(|| map.edges[item].ends, |[a, _, b]| [a, b]);
    let curve =
        |item: usize| Curve::new(places[ends(item)[0]], arc(item).map(|arc| places[arc[1]]), places[ends(item)[1]]);
    let items =
        (0..map.edges.len() + sketch.arcs.len()).filter(|&item| arc(item).is_some() || sketch.has_direction(item));
    let index = BoxIndex::new(items, |item| curve(item).bounds().grown(tolerance));
    let mut contacts = Vec::new();
    for (node, &p) in places.iter().enumerate() {
        for item in index.walk(|_, _, cell| cell.contains(p)) {
            let is_own = ends(item).contains(&node) || arc(item).is_some_and(|arc| arc[1] == node);
            let gap = if is_own { f64::INFINITY } else { curve(item).distance(p) };
            // Beside an end it is a second copy of that corner, and on neither of the edges there.
            if gap <= tolerance && ends(item).iter().all(|&end| places[end].distance(p) > 2.0 * gap) {
                found.budget.add(2, size_of::<(usize, usize)>())?;
                contacts.push((node, item));
            }
        }
    }

    // To close a gap within one feature would make it touch itself, so that gap is only kept.
    let mut is_involved = vec![false; places.len()];
    contacts
        .iter()
        .flat_map(|&(node, item)| [node, ends(item)[0], ends(item)[1]])
        .for_each(|node| is_involved[node] = true);
    let stops = map.paths.iter().flat_map(|path| path.stops.iter().map(|stop| (stop.node, path.feature)));
    let members = distinct(stops.filter(|member| is_involved[member.0]));
    for (node, item) in contacts {
        crate::host::checkpoint();
        let [a, b] = ends(item);
        let mut own =
            members[members.partition_point(|member| member.0 < node)..].iter().take_while(|member| member.0 == node);
        let is_across =
            !own.any(|&(_, feature)| [a, b].iter().all(|&end| members.binary_search(&(end, feature)).is_ok()));
        match arc(item) {
            Some([_, middle, _]) => {
                found.add(Measure::Arc, &[a, middle, b, node], if is_across { Aim::Ideal } else { Aim::Kept })?;
            }
            None if !is_across => found.offset([a, b], node, Aim::Apart)?,
            // A point of the true curve lies beside its chord.
            None => found.offset([a, b], node, if sketch.is_side(item) { Aim::Ideal } else { Aim::Kept })?,
        }
        if is_rigid && arc(item).is_none() {
            found.add(Measure::Chainage, &[a, b, node], Aim::Kept)?;
        }
    }
    Ok(())
}
