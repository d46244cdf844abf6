//! Control-point files.

use super::cache::Cached;
use super::call::{Call, Datum};
use super::varlena::Bytes;
use crate::error::Result;
use crate::formats::point_files;
use crate::geometry::Geometry;

entry_points! {
    "warp_read_points" => read,
    "warp_read_coordinates" => read_coordinates,
    "warp_to_points" => write,
}

fn read(call: &Call) -> Result<Datum> {
    let file = point_files::read(&call.required::<Bytes>(0, "file")?, &call.optional(1)?.unwrap_or_default())?;
    call.give_rows(file.rows.into_iter().map(|row| {
        [
            row.id.into(),
            Geometry::point(file.source_srid, row.source).into(),
            Geometry::point(file.target_srid, row.target).into(),
            row.enabled.into(),
            row.sigma.into(),
        ]
    }))
}

fn read_coordinates(call: &Call) -> Result<Datum> {
    let list = point_files::read_list(&call.required::<Bytes>(0, "file")?, &call.optional(1)?.unwrap_or_default())?;
    call.give_rows(list.rows.into_iter().map(|row| {
        let mut geometry = Geometry { has_z: row.z.is_some(), ..Geometry::point(list.srid, row.at) };
        geometry.shape.paths[0][0].z = row.z.unwrap_or(0.0);
        [row.id.into(), geometry.into(), row.code.into()]
    }))
}

fn write(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    let format: String = call.required(1, "format")?;
    call.give(point_files::write(model.written_pairs(), model.target_srid, &format)?)
}
