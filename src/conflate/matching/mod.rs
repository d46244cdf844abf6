//! Finds homologous vertices in two maps, by position, the directions that leave them, and class
//! (Brovelli and Zamboni, section 2.1).
//!
//! Each map is reduced to its `corners`. Small patches of them vote for a common shift (`seeds`).
//! The links found so far predict the shift nearby (`field`), where the corners are matched again (`rematch`).

mod corners;
mod field;
mod likeness;
mod links;
mod outline;
mod poll;
mod rematch;
mod scale;
mod seeds;

use crate::error::{Error, Result};
use crate::geometry::{Geometry, Point, linear};
use crate::host;
use crate::options::Options;
use corners::Corners;
use links::Link;
use scale::Scale;

/// One of the two maps. NULL and empty features keep their positions, and match nothing.
#[derive(Clone, Copy)]
pub struct Map<'a> {
    pub features: &'a [Option<Geometry>],
    /// One per feature. A feature without a class may match any other.
    pub classes: Option<&'a [Option<String>]>,
}

impl<'a> Map<'a> {
    pub fn unclassed(features: &'a [Option<Geometry>]) -> Self {
        Self { features, classes: None }
    }

    fn check(&self, role: &str) -> Result<()> {
        if let Some(classes) = self.classes.filter(|classes| classes.len() != self.features.len()) {
            let (classes, features) = (classes.len(), self.features.len());
            return Err(Error::invalid(format!("{role}_class has {classes} elements, but {role} has {features}"))
                .with_hint("Aggregate geometries and classes from the same rows, in the same order."));
        }
        self.features.iter().flatten().try_for_each(|feature| {
            host::checkpoint();
            linear::check(feature, role)
        })
    }
}

/// A vertex of the subject and the same vertex in the reference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub source: Point,
    pub target: Point,
    /// From 0 to 1; it rises with the odds that the pair is right.
    pub score: f64,
    /// The position of the feature that holds `source`, from 0.
    pub subject_index: usize,
    pub reference_index: usize,
}

pub struct Matches {
    pub srid: i32,
    /// In the order of the subject's features.
    pub pairs: Vec<Match>,
}

pub fn find(subject: Map, reference: Map, max_distance: f64, options: &Options) -> Result<Matches> {
    options.allow("match", &["tolerance"])?;
    if !(max_distance > 0.0 && max_distance.is_finite()) {
        return Err(Error::invalid(format!("max_distance must be a finite number above 0, not {max_distance:?}")));
    }
    let is_empty = subject.features.is_empty() || reference.features.is_empty();
    if subject.classes.is_some() != reference.classes.is_some() && !is_empty {
        return Err(Error::invalid("only one of subject_class and reference_class is given")
            .with_hint("Give the classes of both maps, or of neither."));
    }
    subject.check("subject")?;
    reference.check("reference")?;
    let srid = common_srid(subject, reference)?;
    let scale = Scale::of([subject, reference], max_distance, options.positive("tolerance")?)?;
    let [subject, reference] = Corners::of([subject, reference], scale.tolerance)?;

    // Most corners of the sparser map have a partner, so its patches give the clearer vote.
    let swapped = reference.places.len() < subject.places.len();
    let (from, to) = if swapped { (&reference, &subject) } else { (&subject, &reference) };
    let maps = Pairing { from, to, scale };
    let pair = |link: Link| {
        let (source, target) = if swapped { (link.to, link.from) } else { (link.from, link.to) };
        let (source, target) = (&subject.all[source], &reference.all[target]);
        Match {
            source: source.at,
            target: target.at,
            score: link.score(),
            subject_index: source.feature as usize,
            reference_index: target.feature as usize,
        }
    };
    let mut pairs: Vec<Match> = maps.links()?.into_iter().map(pair).collect();
    pairs.retain(|pair| pair.source.distance(pair.target) <= max_distance);
    sort_by(&mut pairs, |a, b| a.subject_index.cmp(&b.subject_index).then(a.source.order(&b.source)));
    Ok(Matches { srid, pairs })
}

fn common_srid(subject: Map, reference: Map) -> Result<i32> {
    let mut srids = [("subject", subject), ("reference", reference)].into_iter().flat_map(|(role, map)| {
        (1..).zip(map.features).filter_map(move |(position, feature)| Some((role, position, feature.as_ref()?.srid)))
    });
    let Some((first_role, first_position, first)) = srids.next() else { return Ok(0) };
    match srids.find(|other| other.2 != first) {
        None => Ok(first),
        Some((role, position, srid)) => Err(Error::invalid(format!(
            "mixed SRIDs: {first_role}[{first_position}] has {first}, but {role}[{position}] has {srid}"
        ))
        .with_hint("Bring both maps into one system with ST_Transform or ST_SetSRID.")),
    }
}

/// The two maps in the direction of the search. Links may be longer than `max_distance` until the
/// end: where the shift is past it, the true partner must still keep a nearer corner from matching.
#[derive(Clone, Copy)]
struct Pairing<'a> {
    from: &'a Corners,
    to: &'a Corners,
    scale: Scale,
}

impl Pairing<'_> {
    fn links(self) -> Result<Vec<Link>> {
        // Fewer links cannot check one another.
        const MIN_FIELD: usize = 6;
        let mut links = Vec::new();
        for widening in seeds::WIDENINGS {
            let search = seeds::search(self, &links, widening)?;
            if !search.links.is_empty() {
                links = links::one_to_one(self, [links, search.links].concat());
                if links.len() >= MIN_FIELD {
                    links = rematch::grow(self, links);
                }
            }
            if search.is_complete {
                break;
            }
        }
        if links.is_empty() {
            links = seeds::lone_pairs(self);
        } else if links.len() >= MIN_FIELD {
            links = rematch::settle(self, links);
        }
        Ok(links::without_folds(self, links))
    }

    fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }

    fn shift(self, from: usize, to: usize) -> Point {
        self.to.all[to].at - self.from.all[from].at
    }
}

/// A sort that can be cancelled.
fn sort_by<T>(items: &mut [T], order: impl Fn(&T, &T) -> std::cmp::Ordering) {
    items.sort_unstable_by(|a, b| {
        host::checkpoint();
        order(a, b)
    });
}
