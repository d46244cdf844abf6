//! What an adjusted model keeps of its adjustment: the rows with their verdicts, and the errors of its nodes.

use super::Model;
use super::correction::Correction;
use crate::adjustment::{Measure, Verdict};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::error::{Code, Result};
use crate::geometry::{Point, all_in_range};
use crate::host;
use crate::index::PointIndex;
use crate::methods::Report;
use std::cell::OnceCell;
use std::ops::Range;

/// The kind of row whose points stay where the base puts them.
pub(super) const FIXED: &str = "fixed";

/// A row of `warp.adjust`, in the user's units.
#[derive(Clone)]
pub struct Check {
    /// `None` for the kind `fixed`.
    pub measure: Option<Measure>,
    /// Where its points are in a list of all.
    pub(super) points: Range<usize>,
    /// Whether they came as a line, or else as a multipoint.
    pub is_line: bool,
    pub value: Option<f64>,
    pub sigma: Option<f64>,
    pub verdict: Verdict,
}

impl Check {
    pub fn kind(&self) -> &'static str {
        self.measure.map_or(FIXED, Measure::name)
    }
}

pub(super) struct Record {
    pub checks: Vec<Check>,
    pub points: Vec<Point>,
    /// A node's variance is x, plus the share y of the base's variance there.
    pub variances: Vec<Point>,
    /// For a base that has no uncertainty: its variance for each unit of distance from the nearest control.
    pub variance_per_length: f64,
    pub report: Report,
    pub controls: OnceCell<PointIndex>,
}

impl Record {
    pub fn uncertainty(&self, base: &Model, correction: &Correction, p: Point) -> Result<f64> {
        let (own, share) = correction.locate(p).map_or((0.0, 1.0), |blend| {
            let corners =
                blend.corners.iter().zip(blend.weights).map(|(&node, weight)| (self.variances[node as usize], weight));
            // Between the nodes, the base has errors that no row has seen.
            corners.fold((0.0, 1.0), |(own, share), (node, weight)| {
                (own + weight * node.x, share - weight * weight * (1.0 - node.y))
            })
        });
        let of_base = match base.uncertainty(p) {
            Ok(error) => error * error,
            Err(error) if error.code == Code::Limit => return Err(error),
            Err(_) => {
                base.at_unwrapped(p)?;
                let sources = base.ends().0;
                let nearest = self.controls.get_or_init(|| PointIndex::new(sources)).nearest(p);
                nearest.map_or(0.0, |control| self.variance_per_length * sources[control].distance(p))
            }
        };
        Ok((own + share * of_base).max(0.0).sqrt())
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.checks.as_slice()) + (self.points.len() + self.variances.len()) * size_of::<Point>()
    }

    pub fn write(&self, out: &mut Writer) {
        out.points(&self.points);
        out.list(&self.checks, |out, Check { measure, points, is_line, value, sigma, verdict }| {
            host::checkpoint();
            out.u8(measure.map_or(u8::MAX, |measure| measure as u8));
            out.u32(points.len() as u32);
            [*is_line, verdict.is_dropped].into_iter().for_each(|flag| out.flag(flag));
            for number in [*value, *sigma, Some(verdict.residual), Some(verdict.redundancy), verdict.standardized] {
                let number = number.filter(|number| number.is_finite());
                out.flag(number.is_some());
                number.into_iter().for_each(|number| out.f64(number));
            }
        });
        out.points(&self.variances);
        out.f64(self.variance_per_length);
        out.json(&self.report.clone().into());
    }

    pub fn read(input: &mut Reader, nodes: usize) -> Result<Self> {
        const MALFORMED: &str = "its adjustment is malformed";
        // A row takes at least this many bytes here, and several times more in memory.
        const LEAST_BYTES: usize = 12;
        let (points, mut end) = (input.points()?, 0);
        host::admit((points.len() * size_of::<Check>()) as f64, "reading this model")?;
        let checks = input.list(LEAST_BYTES, |input| {
            host::checkpoint();
            let (code, count) = (input.u8()?, input.u32()? as usize);
            let measure = Measure::NAMED.get(usize::from(code)).map(|named| named.1);
            let suits = measure.map_or(code == u8::MAX && count > 0, |measure| measure.legs(count).is_some());
            let (is_line, is_dropped) = (input.flag()?, input.flag()?);
            end += count;
            ensure(suits && end <= points.len() && (count > 1 || !is_line), MALFORMED)?;
            let mut number = || if input.flag()? { input.f64().map(Some) } else { Ok(None) };
            let (value, sigma) = (number()?, number()?);
            let (residual, redundancy) = (number()?.unwrap_or(f64::NAN), number()?.unwrap_or(f64::NAN));
            let verdict = Verdict { residual, redundancy, standardized: number()?, is_dropped };
            Ok(Check { measure, points: end - count..end, is_line, value, sigma, verdict })
        })?;
        let (variances, variance_per_length) = (input.points()?, input.f64()?);
        ensure(variances.len() == nodes && all_in_range(&points), MALFORMED)?;
        let serde_json::Value::Object(report) = input.json()? else { return Err(damaged(MALFORMED)) };
        Ok(Self { checks, points, variances, variance_per_length, report, controls: OnceCell::new() })
    }
}

impl Model {
    /// The outermost adjustment, with its base.
    pub(super) fn adjustment(&self) -> Option<(&Self, &Record)> {
        self.amendments().find_map(|amended| Some((&amended.base, amended.record.as_ref()?)))
    }

    /// The rows of the last adjustment, each with its SRID and points.
    pub fn checks(&self) -> impl Iterator<Item = (&Check, i32, &[Point])> {
        let adjustment = self.adjustment();
        if adjustment.is_some_and(|(base, _)| base.layers().count() + 1 < self.layers().count()) {
            host::notice("these are the rows as they were adjusted, before the model was inverted, confined or pinned");
        }
        adjustment.into_iter().flat_map(|(base, record)| {
            record.checks.iter().map(move |check| (check, base.source_srid, &record.points[check.points.clone()]))
        })
    }
}
