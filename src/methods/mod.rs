//! The warping methods, each behind [`Method`] and [`Field`].

mod amplification;
pub mod auto;
mod corrected;
mod field;
pub mod global;
mod projected;
pub mod smooth;
mod spline;
pub mod tin;
mod triangulated;

pub use amplification::{Amplification, Proportions};
pub use field::{Exactness, Field, Fitted, Method, Report, Space, Tag, checked_uncertainty, has_rows_down, no_inverse};
pub use projected::Plane;
pub use triangulated::{Mesh, Outside, Side};

use crate::codec::{Reader, damaged};
use crate::controls::Controls;
use crate::error::{Error, Result, quoted};
use crate::options::canonical_name;
use global::Formula;
use std::rc::Rc;

pub const DEFAULT: &str = "rubber_sheet";

/// In the order that `warp.compare` lists them.
pub const ALL: &[Method] = &[
    global::method::<{ Formula::Translation as usize }>(),
    global::method::<{ Formula::Rigid as usize }>(),
    global::method::<{ Formula::Similarity as usize }>(),
    global::method::<{ Formula::Affine as usize }>(),
    global::method::<{ Formula::Bilinear as usize }>(),
    global::method::<{ Formula::Polynomial2 as usize }>(),
    global::method::<{ Formula::Polynomial3 as usize }>(),
    global::method::<{ Formula::Projective as usize }>(),
    spline::SPLINE,
    tin::TIN,
    tin::NATURAL_NEIGHBOR,
    smooth::RUBBER_SHEET,
    smooth::KRIGING,
    smooth::TPS,
    auto::AUTO,
];

pub fn find(name: &str) -> Result<&'static Method> {
    let spelt = canonical_name(name).replace("neighbour", "neighbor");
    let known = match spelt.as_str() {
        "helmert" => "similarity",
        "homography" | "perspective" => "projective",
        "thin_plate_spline" => "tps",
        "rubbersheet" => "rubber_sheet",
        "polynomial_2" => "polynomial2",
        "polynomial_3" => "polynomial3",
        other => other,
    };
    ALL.iter().find(|method| method.name == known).ok_or_else(|| {
        let names: Vec<&str> = ALL.iter().map(|method| method.name).collect();
        Error::invalid(format!("unknown method {}", quoted(name)))
            .with_hint(format!("Valid methods are: {}.", names.join(", ")))
    })
}

/// Reads what [`Field::write`] wrote.
pub fn read(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    match input.u8()? {
        tag if tag == Tag::Projected as u8 => projected::read(input, controls),
        tag => read_planar(tag, input, controls),
    }
}

fn read_planar(tag: u8, input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    match tag {
        _ if tag == Tag::Corrected as u8 => corrected::read(input, controls),
        _ if tag == Tag::Chosen as u8 => auto::read(input, controls),
        _ => read_tagged(tag, input, controls),
    }
}

/// Reads a field that wraps no other, so that forged bytes cannot nest without end.
fn read_simple(input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    read_tagged(input.u8()?, input, controls)
}

fn read_tagged(tag: u8, input: &mut Reader, controls: &Rc<Controls>) -> Fitted {
    match tag {
        _ if tag == Tag::Global as u8 => global::Global::read(input, controls),
        _ if tag == Tag::Tin as u8 => tin::Tin::read(input, controls, false),
        _ if tag == Tag::TinWithPockets as u8 => tin::Tin::read(input, controls, true),
        _ if tag == Tag::Radial as u8 => smooth::read(input, controls),
        _ if tag == Tag::Baselines as u8 => smooth::read_baselines(input, controls),
        _ if tag == Tag::Spline as u8 => spline::read(input, controls),
        _ => Err(damaged("its method is unknown")),
    }
}
