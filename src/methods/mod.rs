//! The warping methods, each behind [`Method`] and [`Field`].

mod field;
pub mod smooth;
pub mod tin;

pub use field::{Exactness, Field, Fitted, Method, Report, Tag};

use crate::codec::{Reader, damaged};
use crate::controls::Controls;
use crate::error::{Error, Result, quoted};
use crate::options::canonical_name;
use std::rc::Rc;

pub const DEFAULT: &str = "rubber_sheet";

/// In the order that `warp.compare` lists them.
pub const ALL: &[Method] = &[tin::TIN, tin::NATURAL_NEIGHBOR];

pub fn find(name: &str) -> Result<&'static Method> {
    let spelt = canonical_name(name).replace("neighbour", "neighbor");
    let known = match spelt.as_str() {
        "helmert" => "similarity",
        "rubbersheet" => "rubber_sheet",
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
        tag if tag == Tag::Tin as u8 => tin::Tin::read(input, controls),
        _ => Err(damaged("its method is unknown")),
    }
}

pub fn corrected(field: Box<dyn Field>, _controls: &Rc<Controls>) -> Fitted {
    Ok(field)
}
