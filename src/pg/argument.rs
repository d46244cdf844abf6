//! From SQL values to Rust.

use super::catalog::SqlType;
use super::geometry::StoredGeometry;
use super::varlena::{Bytes, from_server};
use crate::codec::JSON_BYTES_PER_CHARACTER;
use crate::error::{Error, Result};
use crate::geometry::{Ewkb, Geometry};
use crate::host;
use crate::options::Options;
use pgrx::pg_sys::{self, Datum};
use pgrx::{FromDatum, PgMemoryContexts};

pub trait Argument: Sized {
    const TYPE: SqlType;

    /// # Safety
    /// `datum` is not NULL, and is of [`Self::TYPE`].
    unsafe fn read(datum: Datum) -> Result<Self>;
}

macro_rules! arguments {
    ($($rust:ty: $sql:expr, |$datum:ident| $read:expr;)+) => {$(
        impl Argument for $rust {
            const TYPE: SqlType = $sql;

            #[inline]
            unsafe fn read($datum: Datum) -> Result<Self> {
                // SAFETY: each reader is given the type that stands beside it.
                unsafe { $read }
            }
        }
    )+};
}

/// A `jsonb` as text, for a parser that knows what to expect.
pub struct JsonText(pub String);

arguments! {
    bool: SqlType::Builtin(pg_sys::BOOLOID), |datum| Ok(Self::from_datum(datum, false).unwrap_or_default());
    i32: SqlType::Builtin(pg_sys::INT4OID), |datum| Ok(Self::from_datum(datum, false).unwrap_or_default());
    f64: SqlType::FLOAT, |datum| Ok(Self::from_datum(datum, false).unwrap_or_default());
    String: SqlType::TEXT, |datum| from_server(pg_sys::text_to_cstring(datum.cast_mut_ptr()));
    JsonText: SqlType::JSONB, |datum| {
        let jsonb = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::Jsonb>();
        from_server(pg_sys::JsonbToCString(std::ptr::null_mut(), &raw mut (*jsonb).root, 0)).map(Self)
    };
    Options: SqlType::JSONB, |datum| parse_options(&JsonText::read(datum)?.0);
    Bytes: SqlType::Varlena, |datum| Ok(Self::of(datum));
    StoredGeometry: SqlType::Geometry, |datum| Ok(Self::of(datum));
    Ewkb: SqlType::Geometry, |datum| StoredGeometry::of(datum).sent();
    Geometry: SqlType::Geometry, |datum| StoredGeometry::of(datum).read();
    Vec<Option<String>>: SqlType::TEXTS, |datum| array(datum);
    Vec<Option<Ewkb>>: SqlType::Geometries, |datum| array(datum);
    Vec<Option<StoredGeometry>>: SqlType::Geometries, |datum| {
        // A batch is held as it came, and several times more on its way out.
        let datums = elements(datum, 8.0, 64.0, "warping this batch")?;
        Ok(datums.into_iter().map(|datum| Some(StoredGeometry::of(datum?))).collect())
    };
}

fn parse_options(text: &str) -> Result<Options> {
    host::admit(text.len() as f64 * JSON_BYTES_PER_CHARACTER, "reading these options")?;
    Options::new(
        serde_json::from_str(text).map_err(|error| Error::invalid(format!("cannot read the options: {error}")))?,
    )
}

/// The elements of an array in storage order, which last as long as the call.
/// `work` is admitted first, at `growth` times the array's size plus `bytes_per_element`.
unsafe fn elements(datum: Datum, growth: f64, bytes_per_element: f64, work: &str) -> Result<Vec<Option<Datum>>> {
    // SAFETY: the datum is an array.
    let size = unsafe { pg_sys::toast_raw_datum_size(datum) } as f64 * growth;
    host::admit(size, work)?;
    let (mut length, mut by_value, mut align) = (0, false, 0);
    let (mut datums, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: the same.
    unsafe {
        let array = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
        let element = (*array).elemtype;
        pg_sys::get_typlenbyvalalign(element, &raw mut length, &raw mut by_value, &raw mut align);
        let length = length.into();
        pg_sys::deconstruct_array(
            array,
            element,
            length,
            by_value,
            align,
            &raw mut datums,
            &raw mut nulls,
            &raw mut count,
        );
    }
    host::admit(size + f64::from(count) * bytes_per_element, work)?;
    // SAFETY: the server gave `count` datums and as many flags.
    Ok((0..count as usize).map(|index| unsafe { (!*nulls.add(index)).then(|| *datums.add(index)) }).collect())
}

/// `T` must copy what it keeps of an element.
unsafe fn array<T: Argument>(datum: Datum) -> Result<Vec<Option<T>>> {
    // Geometries grow the most as they are read: a point of 32 bytes becomes about 200.
    // SAFETY: the datum is an array.
    let datums = unsafe { elements(datum, 4.0, 200.0, "reading this array") }?;
    let mut scratch = PgMemoryContexts::new("pg_rubbersheet element");
    let read = |datum: Option<Datum>| {
        host::checkpoint();
        // SAFETY: the element is of `T`'s type, and nothing of the last one is in use.
        unsafe {
            scratch.reset();
            scratch.switch_to(|_| datum.map(|datum| T::read(datum)).transpose())
        }
    };
    datums.into_iter().map(read).collect()
}
