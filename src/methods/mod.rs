//! The warping methods, each behind [`Method`] and [`Field`].

mod field;
pub mod smooth;

pub use field::{Exactness, Field, Fitted, Method, Report, Tag};
