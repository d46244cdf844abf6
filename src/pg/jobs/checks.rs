//! What a job asks about a batch before it writes: whether it would move protected points, or spoil a topology.

use crate::apply::Treatment;
use crate::error::Result;
use crate::geometry::{Geometry, Kind, Point, Shape};
use crate::host::{self, Budget};
use crate::jobs::angle::Convention;
use crate::jobs::planarity::{Primitive, faults};
use crate::jobs::protection::{Displaced, is_displaced};
use crate::pg::cache::Cached;
use crate::pg::call::{Call, Datum};
use crate::pg::geometry::StoredGeometry;
use crate::pg::value::Value;

entry_points! {
    "warp_check_angle" => |call| Convention::new(&call.required(0, "angle")?).and_then(|_| call.give(true)),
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
