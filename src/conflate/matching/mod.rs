//! Finds homologous vertices in two maps, by position, the directions that leave them, and class
//! (Brovelli and Zamboni, section 2.1).
//!
//! Each map is reduced to its corners. Small patches of them vote for a common shift (`seeds`, `hough`). The links
//! found so far give a `prediction` of the shift nearby, where the corners are matched again (`rematch`).

mod corner_links;
mod hough;
mod pairing;
mod prediction;
mod rematch;
mod scale;
mod seeds;

use crate::error::{Error, Result};
use crate::geometry::{Ewkb, Point, common_srid, linear};
use crate::host::{self, Budget};
use crate::index::{distinct, sort};
use crate::options::Options;
use crate::topology::Corners;
use corner_links::{CornerLink, one_to_one, without_folds};
use pairing::Pairing;
use scale::Scale;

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
    let layers = [subject.read("subject")?, reference.read("reference")?];
    let srid = srid_of(subject, reference)?;
    let scale = Scale::of(&layers, max_distance, options.positive("tolerance")?)?;
    let names = distinct([subject, reference].into_iter().filter_map(|map| map.classes).flatten().flatten());
    let number = |name: &Option<String>| {
        host::checkpoint();
        names.binary_search(&name.as_ref()?).ok().map(|number| number as u32)
    };
    let mut budget = Budget::new("matching");
    let mut corners = |layer: &[geo::Geometry], map: Map| {
        let classes: Vec<_> = map.classes.unwrap_or_default().iter().map(number).collect();
        Corners::new(layer, &classes, scale.tolerance, &mut budget)
    };
    let (subject, reference) = (corners(&layers[0], subject)?, corners(&layers[1], reference)?);

    // Most corners of the sparser map have a partner, so its patches give the clearer vote.
    let swapped = reference.places.len() < subject.places.len();
    let (from, to) = if swapped { (&reference, &subject) } else { (&subject, &reference) };
    let maps = Pairing { from, to, scale };
    let pair = |link: CornerLink| {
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
    let mut pairs: Vec<Match> = links(maps)?.into_iter().map(pair).collect();
    pairs.retain(|pair| pair.source.distance(pair.target) <= max_distance);
    sort(&mut pairs, |a, b| a.subject_index.cmp(&b.subject_index).then(a.source.order(&b.source)));
    Ok(Matches { srid, pairs })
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
    Ok(without_folds(maps, links))
}
