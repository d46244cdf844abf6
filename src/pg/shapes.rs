//! Shapes and measurements: finding them, adjusting a model to them, and what became of them.

use super::aggregate::{Aggregate, Gathered};
use super::cache::Cached;
use super::call::{Call, Datum};
use super::catalog::{Function, SqlType};
use super::geometry::StoredGeometry;
use super::systems::geographic;
use super::varlena::Bytes;
use crate::error::{Code, Error, Result};
use crate::geometry::{Ewkb, Geometry, Kind, Shape};
use crate::host;
use crate::model::adjust::{AdjustOptions, ConditionRows, no_rows};
use crate::model::format;
use crate::shapes;
use pgrx::{FromDatum, pg_sys};

entry_points! {
    "warp_conditions" => conditions,
    "warp_adjust_step" => adjust_step,
    "warp_adjust_named_step" => adjust_named_step,
    "warp_adjust_final" => adjust_final,
    "warp_checks" => checks,
}

/// A metre in the units of an SRID.
fn metre(srid: i32) -> f64 {
    // SAFETY: the function takes an integer, and gives a float that is never NULL.
    let millimetre =
        unsafe { f64::from_datum(Function::named(c"_millimetre", pg_sys::INT4OID).call(srid.into()), false) };
    // A unit that is not between a nanometre and a megametre is a misreading of its definition.
    millimetre.map(|millimetre| 1000.0 * millimetre).filter(|metre| (1e-6..=1e9).contains(metre)).unwrap_or(1.0)
}

fn conditions(call: &Call) -> Result<Datum> {
    // An aggregate of no rows is NULL, and stands for an empty map.
    let features: Vec<Option<Ewkb>> = call.optional(0)?.unwrap_or_default();
    let options = call.optional(1)?.unwrap_or_default();
    let (srid, rows) = shapes::conditions(&features, &options, |srid| (geographic(srid), metre(srid)))?;
    call.give_rows(rows.map(|row| {
        [
            row.measure.name().into(),
            Geometry::planar(srid, Shape::line(row.points)).into(),
            row.value.into(),
            row.sigma.into(),
        ]
    }))
}

/// The rows so far, and the stored form of the model that the first one gave.
#[derive(Default)]
struct AdjustState {
    rows: ConditionRows,
    model: Vec<u8>,
}

impl Gathered for AdjustState {
    const WORK: &str = "collecting these rows";
    const UNEVEN: &str = "the model and options must be the same in every row";

    fn bytes(&self) -> usize {
        self.rows.bytes() + self.model.len()
    }

    fn none() -> Error {
        no_rows()
    }
}

/// `same` are the positions whose bytes every row must repeat. `take_model` is called for each row.
fn step(call: &Call, same: &[usize], take_model: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<Datum> {
    let settle = || AdjustOptions::new(&call.optional(6)?.unwrap_or_default());
    Aggregate::step(call, same, settle, |state: &mut AdjustState| {
        take_model(&mut state.model)?;
        let points = call.optional::<StoredGeometry>(3)?.map(|points| points.read_checked()).transpose()?;
        let (kind, set) = (call.optional::<String>(2)?, call.optional::<String>(7)?);
        state.rows.add(kind.as_deref(), points.as_ref(), [call.optional(4)?, call.optional(5)?], set.as_deref())
    })
}

fn copy(bytes: &[u8]) -> Result<Vec<u8>> {
    host::admit(bytes.len() as f64, "reading this model").map(|()| bytes.to_vec())
}

fn adjust_step(call: &Call) -> Result<Datum> {
    step(call, &[6], |model| {
        if model.is_empty() {
            *model = copy(&call.required::<Bytes>(1, "model")?)?;
        } else if *call.required::<Cached>(1, "model")?.digest() != format::claimed_digest(model)? {
            return Err(Error::invalid(AdjustState::UNEVEN).with_hint("Pass constants, or GROUP BY them."));
        }
        Ok(())
    })
}

fn adjust_named_step(call: &Call) -> Result<Datum> {
    step(call, &[1, 6], |model| {
        if model.is_empty() {
            let name = call.datum(1, SqlType::TEXT)?.ok_or_else(|| Error::new(Code::Null, "model must not be NULL"))?;
            // SAFETY: the function takes a text, and for any but NULL gives a model.
            *model = copy(&unsafe { Bytes::of(Function::named(c"_model", pg_sys::TEXTOID).call(name)) })?;
        }
        Ok(())
    })
}

fn adjust_final(call: &Call) -> Result<Datum> {
    let state = Aggregate::<AdjustOptions, AdjustState>::finished(call)?;
    let base = format::from_bytes(&state.collector.model)?;
    let metre = metre(base.target_srid);
    call.give(base.adjust(&state.collector.rows, &state.settings, metre)?)
}

fn checks(call: &Call) -> Result<Datum> {
    let model: Cached = call.required(0, "model")?;
    call.give_rows(model.checks().map(|(check, srid, points)| {
        let each = || Shape::collection(Kind::MultiPoint, points.iter().copied().map(Shape::point).collect());
        let shape = if check.is_line { Shape::line(points.iter().copied()) } else { each() };
        let finite = |number: f64| Some(number).filter(|number| number.is_finite()).into();
        [
            check.kind().into(),
            Geometry::planar(srid, shape).into(),
            check.value.into(),
            check.sigma.into(),
            finite(check.verdict.residual),
            finite(check.verdict.redundancy),
            check.verdict.standardized.into(),
            check.verdict.is_dropped.into(),
        ]
    }))
}
