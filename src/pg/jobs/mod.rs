//! The entry points of table jobs.

mod array;
mod batching;
mod checks;
mod measures;
mod temporary_file;
mod transform;

use crate::error::Error;

/// The error, with the key of the row that caused it.
#[cold]
fn in_row(error: &Error, key: &[Option<String>]) -> Error {
    let key = key.iter().flatten().map(String::as_str).collect::<Vec<_>>().join(", ");
    let located = Error::new(error.code, format!("{}, in the row with key ({key})", error.message));
    error.hint.iter().fold(located, Error::with_hint)
}
