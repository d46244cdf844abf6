//! Which SRIDs are longitude and latitude, by PostGIS's table `spatial_ref_sys`.

use crate::geometry::Geographic;
use pgrx::pg_sys;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};

thread_local! {
    /// The answers since the statement that began at that time. A later one may see another table.
    static KNOWN: RefCell<(pg_sys::TimestampTz, BTreeMap<i32, Option<Geographic>>)> =
        const { RefCell::new((0, BTreeMap::new())) };
}

/// `None` for a plane, and for an SRID that the table lacks.
pub fn geographic(srid: i32) -> Option<Geographic> {
    if srid == 0 {
        return None;
    }
    // SAFETY: it reads a global.
    let statement = unsafe { pg_sys::GetCurrentStatementStartTimestamp() };
    if let Some(known) = KNOWN.with_borrow(|known| known.1.get(&srid).copied().filter(|_| known.0 == statement)) {
        return known;
    }
    let system = look_up(srid);
    KNOWN.with_borrow_mut(|known| {
        if known.0 != statement {
            *known = (statement, BTreeMap::new());
        }
        known.1.insert(srid, system);
    });
    system
}

/// PostGIS may be in any schema, and the caller's search path is not to be trusted.
fn look_up(srid: i32) -> Option<Geographic> {
    let [schema] = first_row(
        "SELECT extnamespace::pg_catalog.regnamespace FROM pg_catalog.pg_extension \
         WHERE extname OPERATOR(pg_catalog.=) 'postgis'"
            .as_bytes(),
    )?;
    let condition = format!(".spatial_ref_sys WHERE srid OPERATOR(pg_catalog.=) {srid}");
    let [wkt, proj] = first_row(&[b"SELECT srtext, proj4text FROM ", &schema[..], condition.as_bytes()].concat())?;
    Geographic::from_definition(&String::from_utf8_lossy(&wkt), &String::from_utf8_lossy(&proj))
}

/// As texts in the database's encoding, with NULL as empty. pgrx's own client is read-only only until the
/// transaction writes, and would then fail in a parallel plan.
fn first_row<const COLUMNS: usize>(query: &[u8]) -> Option<[Vec<u8>; COLUMNS]> {
    let query = CString::new(query).ok()?;
    // SAFETY: the query has that many columns, and they are copied before the connection ends. An error
    // ends both it and the snapshot.
    unsafe {
        pg_sys::PushActiveSnapshot(super::server::snapshot());
        pg_sys::SPI_connect();
        let has_row = pg_sys::SPI_execute(query.as_ptr(), true, 1) > 0 && pg_sys::SPI_processed > 0;
        let column = |number: usize| {
            let table = &*pg_sys::SPI_tuptable;
            let text = pg_sys::SPI_getvalue(*table.vals, table.tupdesc, number as i32 + 1);
            if text.is_null() { Vec::new() } else { CStr::from_ptr(text).to_bytes().to_vec() }
        };
        let row = has_row.then(|| std::array::from_fn(column));
        pg_sys::SPI_finish();
        pg_sys::PopActiveSnapshot();
        row
    }
}
