//! The checks that every fit gets: each says when the warp is probably not what the caller wants.

use super::{Fit, SAME_UNITS};
use crate::controls::{Controls, Links, Strain, dissimilarity};
use crate::error::Result;
use crate::geometry::Point;
use crate::host;
use crate::mesh::corners;
use crate::methods::{self, Amplification, Exactness, Field, Mesh, Method, Space};
use crate::options::Options;
use crate::statistics::figure;
use std::cell::LazyCell;
use std::rc::Rc;

/// Two controls whose shifts differ by this many times their distance tear what lies between them.
const TEAR: f64 = 2.0;
/// A warp through the controls is seldom four times as steep as they are, so it folds only beyond this strain.
/// Empirical, and held to the tests on generated nets with blunders.
const DOUBTFUL: f64 = 0.25;

/// Warns of links that cross, and of neighbours that an exact fit folds or tears apart.
pub fn of_links(links: &Links, field: &dyn Field, exactness: Exactness, is_taken_as_upright: bool) -> Result<()> {
    let (mesh, is_exact) = (field.mesh(), exactness != Exactness::Never);
    // A fit that bends at every control costs far more than triangulating them.
    let own = if mesh.is_some() { Vec::new() } else { links.triangles(is_exact)? };
    let triangles = mesh.map_or(own.as_slice(), |mesh| mesh.triangles());
    let strained = if is_exact { links.strained_sides(triangles, DOUBTFUL) } else { Vec::new() };
    let perspective = LazyCell::new(|| perspective(links.controls));
    let is_tear = |side: &&Strain| {
        host::checkpoint();
        side.ratio > TEAR
            && side.ends.iter().all(|&end| exactness.holds(links.controls.sigmas[end]))
            && !perspective.as_deref().is_some_and(|field| follows(field, links.controls, side))
    };
    let tears: Vec<&Strain> = strained.iter().filter(is_tear).collect();
    // The trend of a few controls takes up all of their strain, so there every side is in doubt.
    let few = triangles.iter().filter(|_| is_exact && triangles.len() < 5);
    let of_few = few.flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]).map(|side| side.map(|end| end as usize));
    let doubtful = strained.iter().map(|side| side.ends).chain(of_few).filter(|_| tears.is_empty());
    if let Some(mesh) = mesh.filter(|mesh| mesh.is_linear() && !mesh.solid().is_empty()) {
        of_flips(mesh, links.controls);
    } else if let Some(crossing) = links.crossing(triangles) {
        host::warning(&format!("{crossing}; see warp.residuals"));
    } else if is_taken_as_upright && links.controls.may_be_mirrored() {
        host::warning(
            "the targets may mirror the sources, but the controls are too few or too nearly in line to tell; if the \
             sources are pixels, see the option \"rows\"",
        );
    } else if let Some(control) = folded_control(links, field, doubtful) {
        host::warning(&format!(
            "the warp folds at the control {}; see warp.folds",
            links.controls.given().sources[control]
        ));
    }
    if let Some(Strain { ends, ratio }) = tears.first() {
        let [a, b] = ends.map(|end| links.controls.given().sources[end]);
        let others = match tears.len() - 1 {
            0 => String::new(),
            1 => ", and so does one more pair".to_owned(),
            more => format!(", and so do {more} more pairs"),
        };
        host::warning(&format!(
            "the controls at {a} and {b} tear what lies between them{others}: their shifts differ by {} times their \
             distance; remove one, or give them a sigma under kriging",
            figure(*ratio)
        ));
    }
    Ok(())
}

/// A projective fit, if the controls are twice as many as it needs. The foreground of a photograph is strained, not torn.
fn perspective(controls: &Controls) -> Option<Box<dyn Field>> {
    let sample = (controls.count() >= 8).then(|| Rc::new(controls.subset(controls.sample(64))))?;
    host::quietly(|| (methods::find("projective")?.fit)(&sample, &Options::default())).ok()
}

/// Whether the field gives the side's image to within half of its length.
fn follows(field: &dyn Field, controls: &Controls, side: &Strain) -> bool {
    let [a, b] = side.ends;
    let (Ok(from), Ok(to)) = (field.at(controls.sources[a]), field.at(controls.sources[b])) else { return false };
    (controls.targets[b] - controls.targets[a]).distance(to - from) < 0.5 * to.distance(from)
}

/// Warns if the controls are in other units than the method takes them to be.
pub fn of_units(links: &Links, method: &Method) {
    // A misfit of this share of the net is no survey's, and this many times less is no chance.
    const MISFIT: (f64, f64) = (0.01, 10.0);
    let controls = links.controls;
    if matches!(method.space, Space::Upright | Space::Metres) && !SAME_UNITS.contains(&links.scale) {
        host::warning(&format!(
            "{} keeps lengths, but the controls change them by a factor of {}; use similarity",
            method.name,
            figure(links.scale)
        ));
    }
    let misfit = |controls: &Controls| dissimilarity(controls.pairs().map(|pair| (pair.source, pair.target)));
    if controls.given.is_some() && misfit(controls) > MISFIT.0.max(MISFIT.1 * misfit(controls.given())) {
        host::warning(&format!(
            "{} works in true proportions, but the controls fit longitude and latitude as a plane far better, as those \
             of a plate carree image do; use affine or tps",
            method.name
        ));
    }
}

/// Warns of every triangle that a linear mesh turns over.
pub fn of_flips(mesh: &dyn Mesh, controls: &Controls) {
    if let flipped @ [first, ..] = &mesh.flipped()[..] {
        let centre = corners(&controls.given().sources, *first).into_iter().sum::<Point>() / 3.0;
        let (count, all) = (flipped.len(), mesh.solid().len());
        host::warning(&format!("{count} of {all} triangles are flipped, one at {centre}; see warp.folds"));
    }
}

/// An end of one of the first `sides`, if the field turns over beside it. Triangles too thin to count
/// as crossed can still make it do that.
fn folded_control(links: &Links, field: &dyn Field, sides: impl Iterator<Item = [usize; 2]>) -> Option<usize> {
    const PLACES: usize = 16;
    let (sources, handedness) = (&links.controls.sources, links.trend.determinant());
    let is_folded = |from: Point, to: Point| {
        // Small triangles around points from the control to half way along the side.
        let step = (to - from) * 0.01;
        let around = [step, step.perpendicular(), -step, -step.perpendicular()];
        [0.0, 0.1, 0.5].map(|share| from.lerp(to, share)).into_iter().any(|centre| {
            let mut images = [around[0], around[1], around[2], around[3], Point::ZERO].map(|offset| centre + offset);
            let turn = |images: &[Point; 5], corner: usize| {
                (images[corner] - images[4]).cross(images[(corner + 1) % 4] - images[4])
            };
            field.at_each(&mut images).is_ok() && (0..4).any(|corner| turn(&images, corner) * handedness < 0.0)
        })
    };
    let mut sides = sides.take(PLACES).flat_map(|[a, b]| [[a, b], [b, a]]);
    sides.find(|&[from, to]| is_folded(sources[from], sources[to])).map(|side| side[0])
}

/// `place` is where the fit is weakest, as the caller has it.
pub fn of_amplification(amplification: &Amplification, place: Point, method: &str, is_mirrored: bool) {
    let safer = match method {
        "rubber_sheet" => "similarity",
        "tin" | "natural_neighbor" if is_mirrored => "rubber_sheet with {\"rows\": \"down\"}",
        _ if is_mirrored => "tin, or rubber_sheet with {\"rows\": \"down\"},",
        _ => "rubber_sheet",
    };
    host::warning(&format!(
        "the controls barely determine {method}: it amplifies their errors {} times near {}; {safer} is safer, or add \
         controls there",
        figure(amplification.worst()),
        place.rounded()
    ));
}

/// Warns of pins that the fit does not hold, and moves.
pub fn of_pins(fit: &Fit) {
    if fit.exactness == Exactness::Always {
        return;
    }
    let extent = fit.controls.bounds().extent();
    let pins =
        fit.controls.pairs().filter(|pair| pair.is_pin() && !fit.exactness.holds(pair.sigma)).map(|pair| pair.source);
    let moves = pins.filter_map(|pin| {
        host::checkpoint();
        let mut image = [pin];
        fit.warp(&mut image).ok()?;
        // The last bits are no movement on the ground.
        Some((image[0].distance(pin), pin)).filter(|moved| moved.0 > 4.0 * f64::EPSILON * pin.norm().max(extent))
    });
    let (count, furthest) = moves
        .fold((0, (0.0, Point::ZERO)), |(count, most), next| (count + 1, if next.0 > most.0 { next } else { most }));
    if count > 0 {
        let remedy = if fit.exactness == Exactness::Never { "use rubber_sheet" } else { "give the pins a sigma of 0" };
        host::warning(&format!(
            "{} moves {count} {} by up to {}, the furthest at {}; set {{\"exact\": true}}, or {remedy}",
            fit.method,
            if count == 1 { "pin" } else { "pins" },
            figure(furthest.0),
            furthest.1
        ));
    }
}
