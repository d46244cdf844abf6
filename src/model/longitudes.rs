//! Longitudes that run on across 180°.
//!
//! A model works on unwrapped longitudes, within half a turn of its net. Only [`Model::warp`] takes
//! them as they were written, and gives them back in the same manner.

use super::{BATCH, Landing, Model};
use crate::codec::{Reader, Writer, ensure};
use crate::controls::{Controls, Pair, dissimilarity};
use crate::error::Result;
use crate::geometry::{Bounds, Geographic, Point, Systems};
use crate::host;
use crate::options::Options;
use serde_json::Value;
use std::borrow::Cow;
use std::collections::HashMap;

/// The longitudes of the sources or of the targets.
#[derive(Clone, Copy)]
struct Unwrapping {
    system: Geographic,
    /// The middle of the net.
    centre: f64,
    /// If the controls show that results here are brought into one range, the middle of that: 0 or 180°.
    /// Otherwise a vertex stays on its side of the line, which keeps a polygon that touches it whole.
    range: Option<f64>,
}

#[derive(Default)]
pub struct Longitudes {
    sides: [Option<Unwrapping>; 2],
    /// The x of each control's source and target as written. Empty if none was unwrapped.
    written: Vec<Point>,
}

fn end(pair: &Pair, side: usize) -> Point {
    [pair.source, pair.target][side]
}

/// The systems, less any whose coordinates cannot be longitude and latitude.
pub fn plausible(systems: Systems, pairs: impl Iterator<Item = Pair> + Clone) -> Systems {
    [0, 1].map(|side| {
        let system = systems[side]?;
        let Some(p) = pairs.clone().map(|pair| end(&pair, side)).find(|&p| !system.admits(p)) else {
            return Some(system);
        };
        host::warning(&format!(
            "the control {} {p} is no longitude and latitude, as its SRID says, so they are taken as a plane",
            ["source", "target"][side]
        ));
        None
    })
}

impl Longitudes {
    /// And the pairs, unwrapped.
    pub fn unwrap(systems: Systems, pairs: &[Pair]) -> (Self, Cow<'_, [Pair]>) {
        let mut sides = [0, 1].map(|side| {
            let system = systems[side]?;
            Some(Unwrapping { system, centre: centre(system, pairs, side, systems[1 - side].is_some())?, range: None })
        });
        // On one turn, so that a pin stays a pin.
        if let [Some(source), Some(target)] = &mut sides {
            target.centre = target.system.unwrap(target.centre, source.centre);
        }
        let mut longitudes = Self { sides, written: Vec::new() };
        let unwrapped = |pair: &Pair| Pair {
            source: longitudes.unwrapped(pair.source, 0),
            target: longitudes.unwrapped(pair.target, 1),
            ..*pair
        };
        if sides.iter().all(Option::is_none) || pairs.iter().all(|pair| unwrapped(pair) == *pair) {
            return (longitudes, Cow::Borrowed(pairs));
        }
        let moved: Vec<Pair> = pairs.iter().map(unwrapped).collect();
        for (from, to) in [(0, 1), (1, 0)] {
            let Some(side) = sides[to] else { continue };
            let changes_side = |(given, moved): (&Pair, &Pair)| {
                let kept = longitudes.rewrapped(end(moved, to).x, end(given, from).x - end(moved, from).x, to);
                (kept - end(given, to).x).abs() > side.system.turn / 2.0
            };
            let is_signed = pairs.iter().any(|pair| end(pair, to).x < 0.0)
                || pairs.iter().all(|pair| end(pair, to).x <= side.system.turn / 2.0);
            let range = pairs.iter().zip(&moved).any(changes_side).then_some(if is_signed {
                0.0
            } else {
                side.system.turn / 2.0
            });
            longitudes.sides[to] = Some(Unwrapping { range, ..side });
        }
        (longitudes, Cow::Owned(moved))
    }

    /// The options, with the sources that `covariances` names unwrapped too.
    pub fn unwrap_options(&self, options: &Options) -> Options {
        let Some(mut entries) = options.get("covariances").cloned() else { return options.clone() };
        let numbers = entries.as_array_mut().into_iter().flatten().filter_map(Value::as_array_mut);
        for x in numbers.flat_map(|entry| entry.iter_mut().step_by(2).take(2)) {
            *x = x.as_f64().map_or(Value::Null, |x| self.unwrapped(Point::new(x, 0.0), 0).x.into());
        }
        options.clone().with("covariances", entries)
    }

    /// Notes how the `controls` were written among the `pairs` that they were made from.
    pub fn remember(&mut self, pairs: &[Pair], controls: &Controls) {
        let side = |side: usize, points: &[Point]| -> Vec<f64> {
            let mut written = HashMap::new();
            for p in pairs.iter().map(|pair| end(pair, side)) {
                host::checkpoint();
                // Of 180 and −180 the same one is kept, in any order of the rows.
                written.entry(self.unwrapped(p, side).key()).and_modify(|x: &mut f64| *x = x.max(p.x)).or_insert(p.x);
            }
            points.iter().map(|p| written.get(&p.key()).copied().unwrap_or(p.x)).collect()
        };
        let (sources, targets) = (side(0, &controls.sources), side(1, &controls.targets));
        self.written = sources.into_iter().zip(targets).map(|(source, target)| Point::new(source, target)).collect();
    }

    #[inline]
    fn unwrapped(&self, p: Point, side: usize) -> Point {
        self.sides[side].map_or(p, |side| Point::new(side.system.unwrap(p.x, side.centre), p.y))
    }

    /// An image on side `to`, of a vertex that had `shift` taken from its longitude.
    fn rewrapped(&self, x: f64, shift: f64, to: usize) -> f64 {
        match (self.sides[1 - to], self.sides[to]) {
            (_, Some(Unwrapping { system, range: Some(middle), .. })) => system.unwrap(x, middle),
            (Some(from), Some(to)) if shift != 0.0 => x + (shift / from.system.turn).round() * to.system.turn,
            _ => x,
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.written.as_slice())
    }

    pub fn write(&self, out: &mut Writer) {
        for side in self.sides {
            out.flag(side.is_some());
            if let Some(Unwrapping { centre, range, .. }) = side {
                out.f64(centre);
                out.list(range.as_slice(), |out, &middle| out.f64(middle));
            }
        }
        out.points(&self.written);
    }

    pub fn read(input: &mut Reader, systems: Systems, controls: usize) -> Result<Self> {
        const MALFORMED: &str = "its longitudes are malformed";
        let mut sides = [None; 2];
        for (side, system) in sides.iter_mut().zip(systems) {
            if input.flag()? {
                let (centre, range) = (input.f64()?, input.list(8, Reader::f64)?);
                let system = system.ok_or_else(|| crate::codec::damaged(MALFORMED))?;
                ensure(
                    range.len() <= 1 && range.iter().chain([&centre]).all(|x| x.abs() <= 4.0 * system.turn),
                    MALFORMED,
                )?;
                *side = Some(Unwrapping { system, centre, range: range.first().copied() });
            }
        }
        let written = input.points()?;
        ensure([0, controls].contains(&written.len()) && crate::geometry::all_in_range(&written), MALFORMED)?;
        Ok(Self { sides, written })
    }
}

/// The middle of one side's longitudes. `None`, with a warning, if they span more than half a turn.
fn centre(system: Geographic, pairs: &[Pair], side: usize, is_other_geographic: bool) -> Option<f64> {
    let half = system.turn / 2.0;
    let given = Bounds::of(pairs.iter().map(|pair| end(pair, side)));
    if given.size().x <= half {
        return Some(given.centre().x);
    }
    let unwrap = |p: Point| Point::new(system.unwrap(p.x, given.max.x), p.y);
    let unwrapped = Bounds::of(pairs.iter().map(|pair| unwrap(end(pair, side))));
    // The corners of a world map also lie close together the other way round. Its shape tells which is meant.
    let is_likelier = || {
        let [east, north] = system.metres(given.centre().y);
        let mismatch = |read: &dyn Fn(Point) -> Point| {
            let on_ground = |p: Point| Point::new(p.x * east, p.y * north);
            dissimilarity(pairs.iter().map(|pair| (on_ground(read(end(pair, side))), end(pair, 1 - side))))
        };
        // Two controls fit either reading, to rounding.
        if is_other_geographic {
            given.size().y < half / 3.0
        } else {
            mismatch(&unwrap) <= 2.0 * mismatch(&|p| p) + 1e-6
        }
    };
    if unwrapped.size().x <= half && unwrapped.size().x > 0.0 && is_likelier() {
        return Some(unwrapped.centre().x);
    }
    if side == 0 || !is_other_geographic {
        host::warning(
            "the net is too wide to unwrap: its longitudes span more than half a turn, so they are taken as written",
        );
    }
    None
}

impl Model {
    /// Which of the fit's sides the model reads.
    fn input_side(&self) -> usize {
        usize::from(self.is_inverted())
    }

    /// A source as the model works with it.
    pub fn unwrapped(&self, p: Point) -> Point {
        self.fit().longitudes.unwrapped(p, self.input_side())
    }

    /// An unwrapped image, written as that of the vertex `given` would be.
    pub fn rewrapped(&self, image: Point, given: Point) -> Point {
        let (longitudes, source) = (&self.fit().longitudes, self.unwrapped(given));
        let x = longitudes.rewrapped(image.x, given.x - source.x, 1 - self.input_side());
        // Going round and back may cost a bit, which a vertex that stays must keep.
        Point::new(if image == source && (x - given.x).abs() < 1.0 { given.x } else { x }, image.y)
    }

    /// `p`, and if it is a longitude, the same place a turn to either side.
    pub(super) fn spellings(&self, p: Point) -> impl Iterator<Item = Point> {
        let turn = self.fit().longitudes.sides[self.input_side()].map(|side| side.system.turn);
        turn.into_iter().flat_map(move |turn| [-turn, turn].map(|shift| Point::new(p.x + shift, p.y))).chain([p])
    }

    /// [`Self::pairs`], with their longitudes as they were written.
    pub fn written_pairs(&self) -> impl Iterator<Item = Pair> + Clone {
        let (written, from) = (&self.fit().longitudes.written, self.input_side());
        self.pairs().enumerate().map(move |(control, mut pair)| {
            if let Some(x) = written.get(control).map(|x| x.to_array()) {
                (pair.source.x, pair.target.x) = (x[from], x[1 - from]);
            }
            pair
        })
    }

    /// Replaces each point by its image.
    #[inline]
    pub fn warp(&self, points: &mut [Point]) -> Result<()> {
        let longitudes = &self.fit().longitudes;
        let is_plain = longitudes.sides.iter().all(Option::is_none) || {
            let from = self.input_side();
            longitudes.written.is_empty() && points.iter().all(|&p| longitudes.unwrapped(p, from) == p)
        };
        match &self.recent {
            _ if !is_plain => self.warp_across(points),
            Some(recent) => recent.warp(self, points),
            None => self.warp_unwrapped(points),
        }
    }

    fn warp_across(&self, points: &mut [Point]) -> Result<()> {
        let (longitudes, from) = (&self.fit().longitudes, self.input_side());
        let (to, targets) = (1 - from, self.ends().1);
        let is_jump = |side: usize, a: Point, b: Point| {
            longitudes.sides[side].is_some_and(|side| (a.x - b.x).abs() > side.system.turn / 2.0)
        };
        let (mut last, mut torn): (Option<(Point, Point)>, _) = (None, None);
        for batch in points.chunks_mut(BATCH) {
            let unwrap = |p: &Point| Ok(longitudes.unwrapped(p.checked("vertex")?, from));
            let sources: Vec<Point> = batch.iter().map(unwrap).collect::<Result<_>>()?;
            let mut images = sources.clone();
            self.map(&mut images, Landing::Exact)?;
            for ((p, source), image) in batch.iter_mut().zip(sources).zip(images) {
                let given = *p;
                let control = self.held_control(source).filter(|&control| targets[control] == image);
                let written = control.and_then(|control| longitudes.written.get(control)).map(|x| x.to_array());
                p.y = image.y;
                p.x = match written {
                    Some(x) if x[from] == x[to] && image == source => given.x,
                    Some(x) if !is_jump(from, given, Point::new(x[from], 0.0)) => x[to],
                    _ => self.rewrapped(image, given).x,
                };
                if last.is_some_and(|last| is_jump(to, last.1, *p) && !is_jump(from, last.0, given)) {
                    torn.get_or_insert(given);
                }
                last = Some((given, *p));
            }
        }
        if let Some(p) = torn {
            host::warning(&format!(
                "the geometry at {p} lands on both sides of the line where longitudes wrap; see ST_ShiftLongitude and ST_WrapX"
            ));
        }
        Ok(())
    }
}
