//! `warp.to_tinshift`.

use super::approximate::approximate;
use super::{FILE_TYPE, MAX_FILE_BYTES, TRIANGLE_COLUMNS, VERTEX_COLUMNS};
use crate::controls::Pair;
use crate::error::{Error, Result};
use crate::geometry::{Bounds, Point};
use crate::host;
use crate::mesh::{Face, NONE, Triangle, faces};
use crate::methods::Outside;
use crate::model::Model;
use crate::options::Options;
use serde_json::json;

/// The text, and what PostgreSQL builds to parse it.
const BYTES_PER_VERTEX: usize = 2000;
/// PROJ refused larger files before 9.2.1.
const OLD_PROJ_BYTES: usize = 10 << 20;
/// By default an approximation covers the controls' box and this share of its extent around it.
const MARGIN: f64 = 0.05;

/// The file's JSON.
pub fn to_tinshift(model: &Model, options: &Options) -> Result<String> {
    options.allow("warp.to_tinshift", &["tolerance", "extent", "fallback_strategy"])?;
    let strategies = [("none", Outside::Error), Outside::CHOICES[2], Outside::CHOICES[3]];
    let (fallback, tolerance, extent) =
        (options.choice("fallback_strategy", &strategies)?, options.positive("tolerance")?, extent(options)?);
    let is_whole = model.confined_to().is_none() && !model.is_corrected() && extent.is_none();
    let own_mesh = model.fit().field.mesh().filter(|mesh| mesh.is_linear() && is_whole);
    let (mut pairs, triangles) = match own_mesh {
        Some(mesh) => {
            let (pairs, triangles) = mesh.plain();
            let directed = |pair: Pair| if model.is_inverted() { Pair::exact(pair.target, pair.source) } else { pair };
            (pairs.into_iter().map(directed).collect(), triangles)
        }
        None => approximate(model, extent.map_or_else(|| default_region(model), |given| Ok(Some(given)))?, tolerance)?,
    };
    if model.fit().snap > 0.0 {
        host::notice("a tinshift file has no snap: only a vertex exactly on a control lands on its target");
    }
    if model.written_pairs().zip(model.pairs()).any(|(written, unwrapped)| written.source != unwrapped.source) {
        host::notice("PROJ does not unwrap longitudes, so give it those of this file, which run on across the line");
    }
    host::admit((pairs.len() * BYTES_PER_VERTEX) as f64, "this export")?;
    let triangles = turned_for_proj(&mut pairs, &triangles);
    let mut head = json!({
        "file_type": FILE_TYPE,
        "format_version": "1.0",
        "description": format!("A {} warp from pg_rubbersheet", model.fit().method),
        "transformed_components": ["horizontal"],
        "vertices_columns": VERTEX_COLUMNS,
        "triangles_columns": TRIANGLE_COLUMNS,
    });
    if let Some(outside @ (Outside::NearestSide | Outside::NearestCentroid)) =
        fallback.or(own_mesh.map(|mesh| mesh.outside()))
    {
        head["format_version"] = "1.1".into();
        head["fallback_strategy"] = Outside::CHOICES[outside as usize].0.into();
    }
    // PostGIS numbers other authorities' and users' systems above EPSG's range.
    for (key, srid) in [("input_crs", model.source_srid), ("output_crs", model.target_srid)] {
        if (1024..=32767).contains(&srid) {
            head[key] = format!("EPSG:{srid}").into();
        }
    }
    let vertices = rows(&pairs, |Pair { source, target, .. }| json!([source.x, source.y, target.x, target.y]));
    let text = format!(
        "{{\"vertices\": [{vertices}], \"triangles\": [{}], {}",
        rows(&triangles, |triangle| json!(triangle)),
        &head.to_string()[1..]
    );
    if text.len() > MAX_FILE_BYTES {
        return Err(Error::limit(format!(
            "the tinshift file would have {} MB, but PROJ reads at most {}",
            text.len() >> 20,
            MAX_FILE_BYTES >> 20
        ))
        .with_hint("Export a smaller extent, with a tolerance."));
    }
    if text.len() > OLD_PROJ_BYTES {
        let size = text.len() as f64 / f64::from(1 << 20);
        host::notice(&format!(
            "the tinshift file has {size:.1} MB, so it needs PROJ 9.2.1 or later; earlier versions read at most 10 MB"
        ));
    }
    Ok(text)
}

/// `None` for a model that refuses all that lies outside its hull.
fn default_region(model: &Model) -> Result<Option<Bounds>> {
    let net = Bounds::of(model.ends().0.iter().copied().chain(model.confined_to().iter().flat_map(Bounds::corners)));
    if net.extent() == 0.0 {
        return Err(Error::invalid("one control point does not say what area to export")
            .with_hint("Give it as {\"extent\": [xmin, ymin, xmax, ymax]}."));
    }
    let is_bounded = !model.is_inverted()
        && model.confined_to().is_none()
        && model.fit().field.mesh().is_some_and(|mesh| mesh.outside() == Outside::Error);
    Ok((!is_bounded).then(|| net.grown(MARGIN * net.extent())))
}

/// Spaced as PostgreSQL prints them, so that the size is the file's.
fn rows<T: Copy>(items: &[T], row: impl Fn(T) -> serde_json::Value) -> String {
    let texts = items.iter().inspect(|_| host::checkpoint()).map(|&item| row(item).to_string().replace(',', ", "));
    texts.collect::<Vec<_>>().join(", ")
}

fn extent(options: &Options) -> Result<Option<Bounds>> {
    options.read("extent", "[xmin, ymin, xmax, ymax]", |value| {
        let [left, bottom, right, top] = <[f64; 4] as serde::Deserialize>::deserialize(value).ok()?;
        let bounds = Bounds { min: Point::new(left, bottom), max: Point::new(right, top) };
        (left < right && bottom < top && bounds.min.is_in_range() && bounds.max.is_in_range()).then_some(bounds)
    })
}

/// PROJ allows for rounding on two sides of a triangle, but not on the one from its first vertex to
/// its second. So each triangle is turned until that side is shared with a neighbour that does allow for it.
fn turned_for_proj(pairs: &mut Vec<Pair>, triangles: &[Triangle]) -> Vec<Triangle> {
    let faces = faces(triangles, pairs.len());
    // The neighbour across each triangle's strict side. No two may lean on each other.
    let mut leans_on = vec![NONE; faces.len()];
    let mut is_seen = vec![false; faces.len()];
    let mut turned = Vec::with_capacity(faces.len());
    for root in 0..faces.len() {
        if !is_seen[root] && !lean_component(&faces, root, &mut leans_on, &mut is_seen) {
            // Without a ring of triangles, one is made: the root is split at its centre, which changes no value.
            let [a, b, c] = triangles[root];
            let mean = |end: fn(&Pair) -> Point| {
                [a, b, c].iter().map(|&corner| end(&pairs[corner as usize])).sum::<Point>() / 3.0
            };
            let (centre, pair) = (pairs.len() as u32, Pair::exact(mean(|pair| pair.source), mean(|pair| pair.target)));
            pairs.push(pair);
            turned.extend([[centre, a, b], [centre, b, c], [centre, c, a]]);
        } else if let Some(corner) = faces[root].neighbours.iter().position(|&other| other == leans_on[root]) {
            let [from, to] = faces[root].side(corner);
            turned.push([from, to, faces[root].corners[corner]]);
        }
    }
    turned
}

/// Leans the triangles joined to `root` along a spanning tree, towards a ring. False if there is no ring.
fn lean_component(faces: &[Face], root: usize, leans_on: &mut [u32], is_seen: &mut [bool]) -> bool {
    let (mut open, mut closing) = (vec![root as u32], None);
    is_seen[root] = true;
    while let Some(face) = open.pop() {
        host::checkpoint();
        for other in faces[face as usize].neighbours.into_iter().filter(|&other| other != NONE) {
            if !std::mem::replace(&mut is_seen[other as usize], true) {
                leans_on[other as usize] = face;
                open.push(other);
            } else if leans_on[face as usize] != other && leans_on[other as usize] != face {
                closing.get_or_insert((face, other));
            }
        }
    }
    let Some((mut face, mut support)) = closing else { return false };
    while face != NONE {
        (support, face) = (face, std::mem::replace(&mut leans_on[face as usize], support));
    }
    true
}
