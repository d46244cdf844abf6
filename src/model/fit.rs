//! A field with the controls and options that it was fitted to.

use super::landing::ControlLookup;
use super::longitudes::{self, Longitudes};
use super::merge::{Duplicates, gather, merge};
use super::uncertainty::Roughness;
use super::warnings;
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::controls::{Controls, Links, Pair};
use crate::error::{Result, tried};
use crate::geometry::{Geographic, Point, Systems};
use crate::host;
use crate::methods::{self, Amplification, Exactness, Field, Method, Plane, Proportions, Report, Space, has_rows_down};
use crate::options::Options;
use std::borrow::Cow;
use std::cell::OnceCell;
use std::rc::Rc;

/// The pairs as given, sorted and merged, with their sort keys and the stored copy.
const BYTES_PER_PAIR: f64 = 5.0 * Controls::BYTES_PER_PAIR as f64;

/// A method and options that have been checked, before any control is read.
#[derive(Clone)]
pub struct Recipe {
    pub method: &'static Method,
    pub options: Options,
    pub systems: Systems,
}

impl Recipe {
    const COMMON_OPTIONS: [&str; 4] = ["exact", "snap", "duplicates", "rows"];

    pub fn new(method: &str, options: Options) -> Result<Self> {
        let method = methods::find(method)?;
        options.allow(method.name, &[method.options, &Self::COMMON_OPTIONS].concat())?;
        let recipe = Self { method, options, systems: [None; 2] };
        has_rows_down(&recipe.options)?;
        recipe.exactness()?;
        recipe.duplicates()?;
        recipe.options.non_negative("snap")?;
        Ok(recipe)
    }

    fn exactness(&self) -> Result<Exactness> {
        let own = (self.method.exactness)(&self.options)?;
        Ok(if self.options.flag("exact")? { Exactness::Always } else { own })
    }

    pub(super) fn duplicates(&self) -> Result<Duplicates> {
        let choices = [("error", Duplicates::Error), ("mean", Duplicates::Mean)];
        Ok(self.options.choice("duplicates", &choices)?.unwrap_or(Duplicates::Error))
    }

    /// Fits the pairs, and warns of whatever makes the result doubtful.
    pub fn fit(&self, pairs: &[Pair]) -> Result<Fit> {
        Ok(self.fit_and_measure(pairs)?.0)
    }

    pub fn fit_and_measure(&self, pairs: &[Pair]) -> Result<(Fit, Option<Amplification>)> {
        let mut measured = None;
        let mut fit = self.fit_with(pairs, |plane, field, systems| {
            let (links, exactness) = (Links::new(&plane.controls), self.exactness()?);
            let is_mirrored =
                (self.method.space == Space::Any && has_rows_down(&self.options)?) || plane.controls.is_mirrored();
            warnings::of_links(&links, field, exactness, !is_mirrored && self.method.space != Space::Any)?;
            warnings::of_units(&links, self.method);
            let proportions = Proportions { stretch: plane.stretch(systems), is_mirrored };
            measured = Amplification::measure(&links, field, (self.method, &self.options, exactness), proportions)?;
            if let Some(large) = measured.filter(Amplification::is_large) {
                warnings::of_amplification(&large, plane.source(large.place), self.method.name, is_mirrored);
            }
            Ok(())
        })?;
        fit.notes.insert("amplification".into(), measured.map(|measured| measured.noise).into());
        fit.notes.insert("overshoot".into(), measured.map(|measured| measured.overshoot).into());
        warnings::of_pins(&fit);
        Ok((fit, measured))
    }

    /// `check` sees the field in the plane where it was fitted.
    fn fit_with(&self, given: &[Pair], check: impl FnOnce(&Plane, &dyn Field, Systems) -> Result<()>) -> Result<Fit> {
        host::admit(given.len() as f64 * BYTES_PER_PAIR, "this fit")?;
        let (exactness, duplicates) = (self.exactness()?, self.duplicates()?);
        let systems = longitudes::plausible(self.systems, given.iter().copied());
        let (mut longitudes, pairs) = Longitudes::unwrap(systems, given);
        let mut controls = merge(&Controls::new(&pairs)?, exactness, duplicates)?;
        if let Some(gathered) =
            gather(&controls, self.options.non_negative("snap")?.unwrap_or(0.0), exactness, duplicates)?
        {
            controls = merge(&gathered, exactness, duplicates)?;
        }
        let controls = Rc::new(controls);
        if matches!(pairs, Cow::Owned(_)) {
            longitudes.remember(given, &controls);
        }
        drop(pairs);
        controls.require_uncollapsed()?;
        let plane = Plane::new(&controls, self.method.space, systems, has_rows_down(&self.options)?)?;
        let field = self.method.fit_holding(&plane.controls, &longitudes.unwrap_options(&self.options), exactness)?;
        check(&plane, &*field, systems)?;
        let mut fit = Fit::new(self.method.name, self.options.clone(), controls, exactness, plane.wrap(field))?;
        fit.notes.insert("merged".into(), (given.len() - fit.controls.count()).into());
        Ok(Fit { systems, longitudes, ..fit })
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
    pub systems: Systems,
    pub(super) longitudes: Longitudes,
    lookup: OnceCell<ControlLookup>,
    pub(super) roughness: OnceCell<Roughness>,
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
            systems: [None; 2],
            longitudes: Longitudes::default(),
            lookup: OnceCell::new(),
            roughness: OnceCell::new(),
        })
    }

    pub fn is_planar(&self) -> bool {
        self.systems == [None; 2]
    }

    /// The controls in true proportions, whatever the method.
    pub fn ground_controls(&self) -> Result<Rc<Controls>> {
        Ok(host::quietly(|| Plane::new(&self.controls, Space::Conformal, self.systems, false))?.controls)
    }

    /// Whether the control lands on its target bit for bit.
    pub fn holds(&self, control: usize) -> bool {
        self.exactness.holds(self.controls.sigmas[control])
    }

    fn lookup(&self) -> &ControlLookup {
        self.lookup.get_or_init(|| {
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
            ControlLookup::new(&self.controls.sources, members, self.snap)
        })
    }

    /// The control that a vertex counts as being on.
    #[inline]
    pub fn control_at(&self, p: Point) -> Option<usize> {
        self.lookup().find(&self.controls.sources, p)
    }

    /// Replaces each point by its image, landing the controls exactly.
    pub fn warp(&self, points: &mut [Point]) -> Result<()> {
        let needs_no_lookup = self.snap == 0.0 && (self.exactness == Exactness::Never || self.field.lands_controls());
        if needs_no_lookup || !self.lookup().may_include_any(points) {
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
        let recipe = Recipe {
            systems: self.systems,
            ..Recipe::new(&self.method, self.field.settled_options(self.options.clone()))?
        };
        let miss = |&left_out: &usize| {
            let others: Vec<Pair> =
                (0..count).filter(|&other| other != left_out).map(|other| self.controls.pair(other)).collect();
            let pair = self.controls.pair(left_out);
            let image = host::quietly(|| recipe.fit_with(&others, |_, _, _| Ok(()))?.field.at(pair.source));
            Ok(tried(image)?.map(|image| pair.target - image))
        };
        sample.iter().map(miss).collect()
    }

    pub fn memory(&self) -> usize {
        let lookup = self.lookup.get().map_or(0, ControlLookup::memory);
        let per_control = Controls::BYTES_PER_PAIR + self.roughness.get().map_or(0, |_| Roughness::BYTES_PER_CONTROL);
        self.controls.count() * per_control + self.field.memory() + lookup + self.longitudes.memory()
    }

    pub fn write(&self, out: &mut Writer) {
        out.text(&self.method);
        out.json(&self.options.to_json());
        out.json(&self.notes.clone().into());
        out.u8(self.exactness as u8);
        self.controls.write(out);
        self.field.write(out);
        if !self.is_planar() {
            self.systems.iter().for_each(|&system| Geographic::write(system, out));
            self.longitudes.write(out);
        }
    }

    pub fn read(input: &mut Reader, is_planar: bool) -> Result<Self> {
        let method = input.text()?;
        ensure(method.bytes().all(|byte| byte.is_ascii_graphic()), "its method has no name")?;
        let options = Options::new(input.json()?).map_err(|_| damaged("its options are malformed"))?;
        let serde_json::Value::Object(notes) = input.json()? else { return Err(damaged("its notes are malformed")) };
        let levels = [Exactness::Never, Exactness::WhereSigmaIsZero, Exactness::Always];
        let exactness = *levels.get(usize::from(input.u8()?)).ok_or_else(|| damaged("its exactness is unknown"))?;
        let controls = Rc::new(Controls::read(input)?);
        let field = methods::read(input, &controls)?;
        let systems = if is_planar { [None; 2] } else { [Geographic::read(input)?, Geographic::read(input)?] };
        let longitudes =
            if is_planar { Longitudes::default() } else { Longitudes::read(input, systems, controls.count())? };
        Ok(Self { notes, systems, longitudes, ..Self::new(method, options, controls, exactness, field)? })
    }
}
