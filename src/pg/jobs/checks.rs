//! What a job asks about a batch before it writes: whether it is valid, lies on folds, would move protected points, or
//! would spoil a topology.

use crate::apply::Treatment;
use crate::error::Result;
use crate::geometry::{Geometry, Kind, Point, Shape, all_in_range};
use crate::host::{self, Budget};
use crate::jobs::angle::Convention;
use crate::jobs::fold_contact::FoldIndex;
use crate::jobs::planarity::{Primitive, faults};
use crate::jobs::protection::{Displaced, is_displaced};
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;
use crate::pg::varlena::Bytes;
use crate::topology::validity::Validity;
use std::cell::Cell;
use std::collections::BTreeSet;

entry_points! {
    "warp_check_angle" => |call| Convention::new(&call.required(0, "angle")?).and_then(|_| call.give(true)),
    "warp_is_valid_linear" => is_valid_linear,
    "warp_fold_contacts" => fold_contacts,
    "warp_displaced" => displaced,
    "warp_touched_points" => touched_points,
    "warp_planarity_faults" => planarity_faults,
}

fn warp(call: &Call) -> Result<(Cached, Treatment)> {
    Ok((call.required(0, "model")?, Treatment::of(&call.required(1, "settings")?)?))
}

fn points(geometry: StoredGeometry) -> Result<Vec<Point>> {
    Ok(geometry.vertices()?.1.into_iter().filter(|p| p.is_in_range()).collect())
}

fn is_valid_linear(call: &Call) -> Result<Datum> {
    let geometry: StoredGeometry = call.required(0, "geom")?;
    if !all_in_range(&geometry.vertices()?.1) {
        return call.give(false);
    }
    call.give(Validity::default().of(&geometry.read_checked()?.shape)?)
}

/// The positions of the folds that a batch touches, and the number of its rows that touch one.
fn fold_contacts(call: &Call) -> Result<Datum> {
    // Batch after batch comes with the same folds.
    let (last, given) = (call.state::<Cell<Option<(Vec<u8>, FoldIndex)>>>()?, call.required::<Bytes>(1, "parts")?);
    let known = if let Some(known) = last.take().filter(|known| *known.0 == *given) {
        known
    } else {
        let parts = call.required::<Vec<Option<StoredGeometry>>>(1, "parts")?.into_iter().flatten();
        (
            given.to_vec(),
            FoldIndex::new(&parts.map(|part| Ok(part.read_checked()?.shape)).collect::<Result<Vec<_>>>()?)?,
        )
    };
    let (mut folds, mut rows) = (BTreeSet::new(), 0_i64);
    for source in call.required::<Vec<Option<StoredGeometry>>>(0, "sources")?.into_iter().flatten() {
        let mut touched = BTreeSet::new();
        known.1.add_touched(&source.read_checked()?.shape, &mut touched);
        rows += i64::from(!touched.is_empty());
        folds.extend(touched);
    }
    last.set(Some(known));
    call.give_rows([[folds.into_iter().map(|fold| fold as i32 + 1).collect::<Vec<_>>().into(), rows.into()]])
}

/// Those vertices of a geometry that the model does not keep in place; NULL if there are none.
fn displaced(call: &Call) -> Result<Datum> {
    let (model, treatment) = warp(call)?;
    let moved = points(call.required(2, "points")?)?.into_iter().filter(|&p| is_displaced(p, &model, treatment));
    let parts: Vec<Shape> = moved.map(Shape::point).collect();
    let is_wanted = !parts.is_empty();
    call.give(is_wanted.then(|| Geometry::planar(model.source_srid, Shape::collection(Kind::MultiPoint, parts))))
}

/// The position of each geometry of a batch that lies on one of those, and that point.
fn touched_points(call: &Call) -> Result<Datum> {
    let (model, treatment) = warp(call)?;
    let displaced = Displaced::new(&points(call.required(2, "points")?)?, call.required(4, "tolerance")?)?;
    let mut rows: Vec<[Value; 2]> = Vec::new();
    for (position, source) in (1_i32..).zip(call.required::<Vec<Option<StoredGeometry>>>(3, "sources")?) {
        let Some(source) = source else { continue };
        let touched = displaced.touched_by(&source.read_checked()?.shape, |p| is_displaced(p, &model, treatment));
        rows.extend(touched.map(|point| [position.into(), point.to_string().into()]));
    }
    call.give_rows(rows)
}

/// The positions of the nodes or edges in one batch that the warp brings across those of another, or of the same.
fn planarity_faults(call: &Call) -> Result<Datum> {
    // In two paths, two lists of segments and an index.
    const BYTES_PER_VERTEX: usize = 256;
    let (model, treatment) = warp(call)?;
    let mut budget = Budget::new("checking this topology");
    let mut batch = |position: usize| -> Result<Option<Vec<Primitive>>> {
        let Some(sources) = call.optional::<Vec<Option<StoredGeometry>>>(position)? else { return Ok(None) };
        let results: Vec<Option<StoredGeometry>> = call.required(position + 1, "results")?;
        let primitive = |(source, result): (Option<StoredGeometry>, Option<StoredGeometry>)| {
            host::checkpoint();
            let [before, after] = [source, result.or(source)].map(|stored| stored.map_or(Ok(Vec::new()), points));
            let paths = [before?, after?];
            budget.add(paths[1].len(), BYTES_PER_VERTEX)?;
            Primitive::new(paths, |p| treatment.at(&model, p))
        };
        sources.into_iter().zip(results).map(primitive).collect::<Result<_>>().map(Some)
    };
    let (own, others) = (batch(2)?.unwrap_or_default(), batch(4)?);
    let found = faults(&own, others.as_deref(), model.trend().determinant() < 0.0);
    call.give(found.into_iter().map(|index| index as i32 + 1).collect::<Vec<_>>())
}
