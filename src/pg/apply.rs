//! `warp.apply` and `warp.rectangle`.

use super::argument::Bytes;
use super::cache::Cached;
use super::call::{Call, Datum};
use super::value::{Value, varlena};
use crate::error::{Code, Error, Result};
use crate::geometry::serialized::Layout;
use crate::geometry::{Geometry, Point};
use crate::host;
use crate::model::Model;
use crate::warping::{Treatment, warp_geometry};
use std::cell::Cell;

entry_points! {
    "warp_apply" => apply,
    "warp_rectangle" => rectangle,
}

/// Past this size a geometry is worth a check of the memory limit, and its buffers are not kept.
const LARGE_BYTES: usize = 1 << 16;

/// Buffers that serve row after row.
#[derive(Default)]
struct Workspace {
    layout: Layout,
    points: Vec<Point>,
    /// The last options, as given and as read.
    options: Option<(Vec<u8>, Treatment)>,
}

thread_local! {
    static WORKSPACE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
}

fn apply(call: &Call) -> Result<Datum> {
    if call.datum(0).is_none() {
        return call.give(Value::Null);
    }
    let model = call.optional::<Cached>(1)?.ok_or_else(|| {
        Error::new(Code::Null, "cannot warp a geometry with a NULL model")
            .with_hint("Check the query that gives the model. Nothing has been changed.")
    })?;
    apply_model(call, &model)
}

fn rectangle(call: &Call) -> Result<Datum> {
    let geometry: Geometry = call.required(0, "geom")?;
    let system = super::systems::geographic(geometry.srid);
    call.give(crate::geometry::rectangle::rectangle(geometry, system)?)
}

/// Warps the geometry at position 0, with the options at position 2.
pub fn apply_model(call: &Call, model: &Model) -> Result<Datum> {
    let bytes = call.required::<Bytes>(0, "geom")?;
    if bytes.len() > LARGE_BYTES {
        host::admit(5.0 * bytes.len() as f64, "warping this geometry")?;
        return Workspace::default().warp(call, &bytes, model);
    }
    let mut workspace = WORKSPACE.take().unwrap_or_default();
    let result = workspace.warp(call, &bytes, model);
    WORKSPACE.set(Some(workspace));
    result
}

impl Workspace {
    fn warp(&mut self, call: &Call, bytes: &[u8], model: &Model) -> Result<Datum> {
        let treatment = self.treatment(call)?;
        if self.layout.scan(bytes).is_some() {
            model.check_srid(self.layout.srid)?;
            self.layout.read(bytes, &mut self.points);
            if treatment.is_plain() && !self.layout.has_arcs {
                model.warp(&mut self.points)?;
                let (datum, copy) = varlena(bytes)?;
                self.layout.write(copy, &self.points, model.target_srid);
                return Ok(datum);
            }
            // EWKB would pass a point at NaN as an empty one.
            self.points.iter().try_for_each(|p| p.checked("vertex").map(drop))?;
        }
        let before: Geometry = call.required(0, "geom")?;
        let after = warp_geometry(&before, model, treatment)?;
        if after == before { Ok(varlena(bytes)?.0) } else { call.give(after) }
    }

    fn treatment(&mut self, call: &Call) -> Result<Treatment> {
        let Some(given) = call.optional::<Bytes>(2)? else { return Ok(Treatment::default()) };
        if let Some((_, treatment)) = self.options.as_ref().filter(|(last, _)| **last == *given) {
            return Ok(*treatment);
        }
        let treatment = Treatment::new(&call.required(2, "options")?)?;
        self.options = Some((given.to_vec(), treatment));
        Ok(treatment)
    }
}
