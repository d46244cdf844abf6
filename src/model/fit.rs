//! A field with the controls and options that it was fitted to.

use super::anchors::Anchors;
use super::merge::{Duplicates, merge};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::controls::{Controls, Pair};
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::methods::{self, Exactness, Field, Method, Report};
use crate::options::Options;
use std::cell::OnceCell;
use std::rc::Rc;

/// The pairs as given, sorted and merged, with their sort keys and the stored copy.
const BYTES_PER_PAIR: f64 = 5.0 * Controls::BYTES_PER_PAIR as f64;

/// A method and options that have been checked, before any control is read.
#[derive(Clone)]
pub struct Recipe {
    pub method: &'static Method,
    pub options: Options,
}

impl Recipe {
    const COMMON_OPTIONS: [&str; 3] = ["exact", "snap", "duplicates"];

    pub fn new(method: &str, options: Options) -> Result<Self> {
        let method = methods::find(method)?;
        options.allow(method.name, &[method.options, &Self::COMMON_OPTIONS].concat())?;
        let recipe = Self { method, options };
        recipe.exactness()?;
        recipe.duplicates()?;
        recipe.options.non_negative("snap")?;
        Ok(recipe)
    }

    fn exactness(&self) -> Result<Exactness> {
        let own = (self.method.exactness)(&self.options)?;
        Ok(if self.options.flag("exact")? { Exactness::Always } else { own })
    }

    fn duplicates(&self) -> Result<Duplicates> {
        let choices = [("error", Duplicates::Error), ("mean", Duplicates::Mean)];
        Ok(self.options.choice("duplicates", &choices)?.unwrap_or(Duplicates::Error))
    }

    pub fn fit(&self, pairs: &[Pair]) -> Result<Fit> {
        host::admit(pairs.len() as f64 * BYTES_PER_PAIR, "this fit")?;
        let exactness = self.exactness()?;
        let controls = Rc::new(merge(&Controls::new(pairs)?, exactness, self.duplicates()?)?);
        let mut field = (self.method.fit)(&controls, &self.options)?;
        let own = (self.method.exactness)(&self.options)?;
        if controls.sigmas.iter().any(|&sigma| exactness.holds(sigma) && !own.holds(sigma)) {
            field = methods::corrected(field, &controls)?;
        }
        let mut fit = Fit::new(self.method.name, self.options.clone(), controls, exactness, field)?;
        fit.notes.insert("merged".into(), (pairs.len() - fit.controls.count()).into());
        Ok(fit)
    }
}

pub struct Fit {
    pub method: String,
    pub options: Options,
    pub controls: Rc<Controls>,
    pub exactness: Exactness,
    pub field: Box<dyn Field>,
    /// What `describe` says of the input.
    pub notes: Report,
    pub snap: f64,
    anchors: OnceCell<Anchors>,
}

impl Fit {
    pub fn new(
        method: &str,
        options: Options,
        controls: Rc<Controls>,
        exactness: Exactness,
        field: Box<dyn Field>,
    ) -> Result<Self> {
        let snap = options.non_negative("snap")?.unwrap_or(0.0);
        Ok(Self {
            method: method.to_owned(),
            options,
            controls,
            exactness,
            field,
            notes: Report::new(),
            snap,
            anchors: OnceCell::new(),
        })
    }

    /// Whether the control lands on its target bit for bit.
    pub fn holds(&self, control: usize) -> bool {
        self.exactness.holds(self.controls.sigmas[control])
    }

    fn anchors(&self) -> &Anchors {
        self.anchors.get_or_init(|| {
            let is_wanted = |&control: &usize| self.snap > 0.0 || self.holds(control);
            let mut members: Vec<usize> = (0..self.controls.count()).filter(is_wanted).collect();
            // Of the pairs at one source, the one that holds speaks for all.
            members.dedup_by(|later, kept| {
                let is_repeat = self.controls.sources[*later] == self.controls.sources[*kept];
                if is_repeat && !self.holds(*kept) {
                    *kept = *later;
                }
                is_repeat
            });
            Anchors::new(&self.controls.sources, members, self.snap)
        })
    }

    /// The control that a vertex counts as being on.
    #[inline]
    pub fn control_at(&self, p: Point) -> Option<usize> {
        self.anchors().find(&self.controls.sources, p)
    }

    /// Replaces each point by its image, landing the controls exactly.
    pub fn warp(&self, points: &mut [Point]) -> Result<()> {
        let needs_no_anchors = self.snap == 0.0 && (self.exactness == Exactness::Never || self.field.lands_controls());
        if needs_no_anchors || !self.anchors().may_include_any(points) {
            return self.field.at_each(points);
        }
        let mut landed = Vec::new();
        for (position, p) in points.iter_mut().enumerate() {
            if let Some(control) = self.control_at(*p) {
                let pair = self.controls.pair(control);
                if self.holds(control) {
                    // A pin at −0 stays at −0.
                    landed.push((position, if pair.is_pin() && *p == pair.source { *p } else { pair.target }));
                }
                *p = pair.source;
            }
        }
        self.field.at_each(points)?;
        landed.into_iter().for_each(|(position, target)| points[position] = target);
        Ok(())
    }

    /// For each control in `sample`, its target less what a fit to the others predicts there.
    pub fn leave_one_out(&self, sample: &[usize]) -> Result<Vec<Option<Point>>> {
        // Up to here a refit per control is instant, and the first-order forms are at their worst.
        const FEW: usize = 64;
        let count = self.controls.count();
        if count > FEW || self.field.has_exact_leave_one_out() {
            return self.field.leave_one_out(sample);
        }
        let recipe = Recipe::new(&self.method, self.field.settled_options(self.options.clone()))?;
        let miss = |&left_out: &usize| {
            let others: Vec<Pair> =
                (0..count).filter(|&other| other != left_out).map(|other| self.controls.pair(other)).collect();
            let pair = self.controls.pair(left_out);
            Some(pair.target - host::quietly(|| recipe.fit(&others)).ok()?.field.at(pair.source).ok()?)
        };
        Ok(sample.iter().map(miss).collect())
    }

    pub fn memory(&self) -> usize {
        let anchors = self.anchors.get().map_or(0, Anchors::memory);
        self.controls.count() * Controls::BYTES_PER_PAIR + self.field.memory() + anchors
    }

    pub fn write(&self, out: &mut Writer) {
        out.text(&self.method);
        out.json(&self.options.to_json());
        out.json(&self.notes.clone().into());
        out.u8(self.exactness as u8);
        self.controls.write(out);
        self.field.write(out);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        let method = input.text()?;
        ensure(method.bytes().all(|byte| byte.is_ascii_graphic()), "its method has no name")?;
        let options = Options::new(input.json()?).map_err(|_| damaged("its options are malformed"))?;
        let serde_json::Value::Object(notes) = input.json()? else { return Err(damaged("its notes are malformed")) };
        let levels = [Exactness::Never, Exactness::WhereSigmaIsZero, Exactness::Always];
        let exactness = *levels.get(usize::from(input.u8()?)).ok_or_else(|| damaged("its exactness is unknown"))?;
        let controls = Rc::new(Controls::read(input)?);
        let field = methods::read(input, &controls)?;
        Ok(Self { notes, ..Self::new(method, options, controls, exactness, field)? })
    }
}
