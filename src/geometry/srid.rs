//! The rule that geometries which are used together have one SRID.

use crate::error::{Error, Result};

/// The SRID that all have, or `None` if there are none. Each comes with a label, such as its position, and
/// `describe` words the error from the first and the first that differs.
pub fn common_srid<L>(
    srids: impl IntoIterator<Item = (i32, L)>,
    describe: impl FnOnce([(i32, L); 2]) -> String,
) -> Result<Option<i32>> {
    let mut srids = srids.into_iter();
    let Some(first) = srids.next() else { return Ok(None) };
    let Some(other) = srids.find(|other| other.0 != first.0) else { return Ok(Some(first.0)) };
    Err(Error::invalid(describe([first, other])).with_hint("Bring them into one system with ST_Transform."))
}
