//! Finds homologous vertices in two maps, by position, the directions that leave them, and class
//! (Brovelli and Zamboni, section 2.1).
//!
//! Each map is reduced to its corners. Small patches of them vote for a common shift (`seeds`, `hough`). The links
//! found so far give a `prediction` of the shift nearby, where the corners are matched again (`rematch`).
//! Where few match, the outlines of the dissolved maps are tried. Last come the `vertices` that are no corners.

mod corner_links;
mod hough;
mod pairing;
mod prediction;
mod rematch;
mod scale;
mod seeds;
mod vertices;

use crate::error::{Error, Result};
use crate::geometry::{Ewkb, common_srid, linear};
use crate::host::{self, Budget};
use crate::index::{distinct, sort};
use crate::options::Options;
use crate::statistics::{figure, median};
use crate::topology::{Corners, Form, Place};
pub use corner_links::Match;
use corner_links::{CornerLink, one_to_one, without_folds};
use pairing::Pairing;
use prediction::Predictor;
use scale::Scale;
use vertices::VertexSet;

/// One of the two maps. NULL and empty features keep their positions, and match nothing.
#[derive(Clone, Copy)]
pub struct Map<'a> {
    pub features: &'a [Option<Ewkb>],
    /// One per feature. A feature without a class may match any other.
    pub classes: Option<&'a [Option<String>]>,
}

impl Map<'_> {
    fn read(&self, role: &str) -> Result<Vec<geo::Geometry>> {
        if let Some(classes) = self.classes.filter(|classes| classes.len() != self.features.len()) {
            let (classes, features) = (classes.len(), self.features.len());
            return Err(Error::invalid(format!("{role}_class has {classes} elements, but {role} has {features}"))
                .with_hint("Aggregate geometries and classes from the same rows, in the same order."));
        }
        linear::read_layer(self.features, role)
    }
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
    let layers = [subject.read("subject")?, reference.read("reference")?];
    let srid = srid_of(subject, reference)?;
    let scale = Scale::of(&layers, max_distance, options.positive("tolerance")?)?;
    let names = distinct([subject, reference].into_iter().filter_map(|map| map.classes).flatten().flatten());
    let number = |name: &Option<String>| {
        host::checkpoint();
        names.binary_search(&name.as_ref()?).ok().map(|number| number as u32)
    };
    let mut budget = Budget::new("matching");
    let classes =
        [subject, reference].map(|map| map.classes.unwrap_or_default().iter().map(number).collect::<Vec<_>>());
    let [from, to] = [0, 1].map(|side| Corners::new(&layers[side], &classes[side], scale.tolerance, &mut budget));
    let maps = Pairing { from: &from?, to: &to?, scale };
    let found = links(maps)?;
    let pair = |link: &CornerLink| {
        let (source, target) = (&maps.from.all[link.from], &maps.to.all[link.to]);
        Match::new((source.at, source.feature), (target.at, target.feature), link.odds)
    };
    let mut pairs: Vec<Match> = found.iter().map(pair).collect();
    let [ours, theirs] = [0, 1].map(|side| VertexSet::new(&layers[side], &classes[side], &mut budget));
    let (mut ours, mut theirs) = (ours?, theirs?);
    if let Some([from, to]) = &outlines(&layers, maps, found.len(), &mut budget)? {
        let pair = |link: CornerLink| ours.link(&theirs, [from.all[link.from].at, to.all[link.to].at], link.odds);
        pairs.extend(links(Pairing { from, to, scale })?.into_iter().filter_map(pair));
    }
    pairs.iter().for_each(|pair| ours.note(&mut theirs, [pair.source, pair.target]));
    let field = (found.len() > 1).then(|| Predictor::through(maps, &found));
    pairs.extend(ours.copies(&theirs, field.as_ref(), scale));
    pairs.extend(field.map_or(Vec::new(), |field| ours.along_runs(&mut theirs, &field, scale)));
    let mut pairs = without_folds(pairs);
    let length = |pair: &Match| pair.source.distance(pair.target);
    let usual = median(pairs.iter().map(length));
    pairs.retain(|pair| length(pair) <= max_distance);
    if pairs.is_empty() {
        host::notice(&format!("no pairs found: {}", likely_cause(maps, usual)));
    }
    sort(&mut pairs, |a, b| a.subject_index.cmp(&b.subject_index).then(a.source.order(&b.source)));
    Ok(Matches { srid, pairs })
}

/// `shift` is the usual length of the links that were too long, or 0.
fn likely_cause(Pairing { from, to, scale }: Pairing, shift: f64) -> String {
    let is_near = |place: &Place| to.index.nearest_within(place.at, scale.max_distance).is_some();
    if let Some(role) =
        [("subject", from), ("reference", to)].iter().find(|map| map.1.all.iter().all(|corner| corner.is_on_curve))
    {
        format!(
            "the {} is empty, or has only smooth curves and no corners; for lines without corners see warp.align",
            role.0
        )
    } else if shift > 0.0 {
        format!("the maps are about {} apart, which is more than max_distance", figure(shift))
    } else if !from.places.iter().inspect(|_| host::checkpoint()).any(is_near) {
        "no two corners are within max_distance of each other; check it, and the maps' coordinate systems".to_owned()
    } else {
        "no shift fits clearly better than others do; the maps may share too few corners, be a regular pattern, or be \
         further apart than max_distance"
            .to_owned()
    }
}

/// The corners of both maps with their polygons dissolved, if those are worth a search after `found` links. Where the
/// land was divided anew only the outlines of its blocks survive, among far more corners that do not.
fn outlines(
    layers: &[Vec<geo::Geometry>; 2],
    maps: Pairing,
    found: usize,
    budget: &mut Budget,
) -> Result<Option<[Corners; 2]>> {
    let is_open =
        |map: &Corners| 2 * found < map.places.len() && map.all.iter().any(|corner| corner.form == Form::Wedge);
    if !(is_open(maps.from) && is_open(maps.to)) {
        return Ok(None);
    }
    let [from, to] = layers.each_ref().map(|layer| Corners::of_outlines(layer, maps.scale.tolerance, budget));
    let (from, to) = (from?, to?);
    // Unless most corners are gone, the search would only be repeated. A mere few show where a map was cut off.
    let left = from.places.len() + to.places.len();
    Ok((2 * left <= maps.from.places.len() + maps.to.places.len() && left >= hough::PATCH).then_some([from, to]))
}

fn srid_of(subject: Map, reference: Map) -> Result<i32> {
    let srids = [("subject", subject), ("reference", reference)].into_iter().flat_map(|(role, map)| {
        (1..).zip(map.features).filter_map(move |(position, given)| Some((given.as_ref()?.srid(), (role, position))))
    });
    let srid = common_srid(srids, |both| {
        let [first, other] = both.map(|(srid, (role, position))| format!("{role}[{position}] has {srid}"));
        format!("mixed SRIDs: {first}, but {other}")
    });
    let hint = "Bring both maps into one system with ST_Transform or ST_SetSRID.";
    Ok(srid.map_err(|error| error.with_hint(hint))?.unwrap_or(0))
}

fn links(maps: Pairing) -> Result<Vec<CornerLink>> {
    // Empirical. Fewer links cannot check one another.
    const MIN_FIELD: usize = 6;
    // Most corners of the sparser map have a partner, so its patches give the clearer vote.
    if maps.to.places.len() < maps.from.places.len() {
        return Ok(links(maps.reversed())?
            .into_iter()
            .map(|link| CornerLink { from: link.to, to: link.from, ..link })
            .collect());
    }
    let mut links = Vec::new();
    for widening in seeds::WIDENINGS {
        let (found, is_complete) = seeds::search(maps, &links, widening)?;
        if !found.is_empty() {
            links = one_to_one(maps, [links, found].concat());
            if links.len() >= MIN_FIELD {
                links = rematch::grow(maps, links);
            }
        }
        if is_complete {
            break;
        }
    }
    if links.is_empty() {
        links = seeds::lone_pairs(maps);
    } else if links.len() >= MIN_FIELD {
        links = rematch::settle(maps, links);
    }
    Ok(links)
}
