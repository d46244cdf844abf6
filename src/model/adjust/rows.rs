//! Gathers and checks the rows of `warp.adjust`.

use crate::adjustment::{Measure, Verdict};
use crate::error::{Code, Error, Result, quoted};
use crate::geometry::{Geometry, Kind, MAX_COORDINATE, Point, common_srid};
use crate::host;
use crate::index::sort;
use crate::model::checks::{Check, FIXED};
use crate::options::canonical_name;

#[derive(Default)]
pub struct ConditionRows {
    /// Each with the set of a direction.
    rows: Vec<(Check, Option<Box<str>>)>,
    points: Vec<Point>,
    pub(super) srid: Option<i32>,
    pub(super) skipped: usize,
    set_bytes: usize,
}

impl ConditionRows {
    /// A row whose points are NULL or empty is skipped.
    pub fn add(
        &mut self,
        kind: Option<&str>,
        geometry: Option<&Geometry>,
        [value, sigma]: [Option<f64>; 2],
        set: Option<&str>,
    ) -> Result<()> {
        let points = geometry.map(|geometry| geometry.shape.points()).unwrap_or_default();
        let (Some(geometry), Some(&first)) = (geometry, points.first()) else {
            self.skipped += 1;
            return Ok(());
        };
        points.iter().try_for_each(|p| p.checked("point").map(drop))?;
        let kind = kind.ok_or_else(|| Error::new(Code::Null, format!("the kind of the row at {first} is NULL")))?;
        let name = canonical_name(kind);
        let named = Measure::NAMED.iter().find(|named| named.0 == name);
        if named.is_none() && name != FIXED {
            let names = Measure::NAMED.map(|named| named.0).join(", ");
            return Err(Error::invalid(format!("unknown kind {} in the row at {first}", quoted(kind)))
                .with_hint(format!("Valid kinds are: {names}, {FIXED}.")));
        }
        let row = || format!("the {name} at {first}");
        common_srid(
            [*self.srid.get_or_insert(geometry.srid), geometry.srid].map(|srid| (srid, ())),
            |[known, own]| format!("{} has SRID {}, but other rows have SRID {}", row(), own.0, known.0),
        )?;
        if let Some(sigma) =
            sigma.filter(|sigma| !(0.0..=if named.is_some() { MAX_COORDINATE } else { 0.0 }).contains(sigma))
        {
            return Err(Error::invalid(format!("sigma {sigma:?} of {} is out of range", row()))
                .with_hint("Sigma is a finite standard deviation, 0 or more. A fixed row has none."));
        }
        if let Some(&(_, measure, wanted)) = named {
            let count = points.len();
            let legs = measure
                .legs(count)
                .ok_or_else(|| Error::invalid(format!("{} needs {wanted}, but has {count}", row())))?;
            if let Some(leg) = legs.iter().find(|leg| points[leg.0] == points[leg.1]) {
                return Err(Error::data(format!("{} has {} twice, which gives no direction", row(), points[leg.0])));
            }
            let value = value.ok_or_else(|| Error::new(Code::Null, format!("the value of {} is NULL", row())))?;
            if !(-MAX_COORDINATE..=MAX_COORDINATE).contains(&value) || (measure == Measure::Distance && value <= 0.0) {
                return Err(Error::invalid(format!("value {value:?} of {} is out of range", row())));
            }
        }
        if self.rows.len() == self.rows.capacity() || self.points.len() + points.len() > self.points.capacity() {
            host::admit(2.0 * (self.bytes() + size_of_val(points.as_slice())) as f64, "collecting these rows")?;
        }
        let measure = named.map(|named| named.1);
        let set = set.filter(|_| measure == Some(Measure::Direction));
        let (range, is_line) =
            (self.points.len()..self.points.len() + points.len(), geometry.shape.kind == Kind::LineString);
        let (value, is_line) = (value.filter(|_| measure.is_some()), is_line && points.len() > 1);
        self.set_bytes += set.map_or(0, str::len);
        self.rows.push((
            Check { measure, points: range, is_line, value, sigma, verdict: Verdict::default() },
            set.map(Box::from),
        ));
        self.points.extend(points);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.rows.capacity() * size_of::<(Check, Option<Box<str>>)>()
            + self.points.capacity() * size_of::<Point>()
            + self.set_bytes
    }

    pub(super) fn counts(&self) -> [usize; 2] {
        [self.rows.len(), self.points.len()]
    }

    /// The rows, their sets and their points, in an order that forgets the one in which they came.
    pub(super) fn sorted(&self) -> (Vec<Check>, Vec<Option<&str>>, Vec<Point>) {
        let bits = |row: &Check| self.points[row.points.clone()].iter().map(|p| p.to_array().map(f64::to_bits));
        let rest = |row: &Check| ([row.value, row.sigma].map(|number| number.map(f64::to_bits)), row.is_line);
        let mut order: Vec<_> = self.rows.iter().collect();
        sort(&mut order, |(a, a_set), (b, b_set)| {
            a.measure
                .cmp(&b.measure)
                .then_with(|| bits(a).cmp(bits(b)))
                .then_with(|| (a_set, rest(a)).cmp(&(b_set, rest(b))))
        });
        let mut points = Vec::with_capacity(self.points.len());
        let moved = order.into_iter().map(|(row, set)| {
            points.extend_from_slice(&self.points[row.points.clone()]);
            (Check { points: points.len() - row.points.len()..points.len(), ..row.clone() }, set.as_deref())
        });
        let (checks, sets) = moved.unzip();
        (checks, sets, points)
    }
}
