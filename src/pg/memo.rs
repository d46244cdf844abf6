//! Costly results that a call site keeps for the rows that follow.
//!
//! PostgreSQL computes an immutable call once only if its arguments are constants. With `warp.load` or a column
//! among them, it calls again for every row.

use super::cache::{digest_of, statement, toast_pointer};
use super::call::{Call, Datum};
use super::catalog::{SqlType, pointers};
use super::lru::{Lru, Weighed};
use super::value::Value;
use super::varlena::Bytes;
use crate::error::Result;
use pgrx::{PgMemoryContexts, pg_sys};
use std::cell::Cell;
use std::rc::Rc;

/// A value of variable length, in words so that it is aligned as PostgreSQL expects.
#[derive(Clone)]
struct Kept(SqlType, Rc<[u64]>);

impl Weighed for Kept {
    fn bytes(&self) -> usize {
        size_of_val(&*self.1)
    }
}

#[derive(Default)]
struct Results {
    known: Lru<Vec<u8>, Kept>,
    /// What identifies the arguments of the last call, and its result.
    key: Vec<u8>,
    last: Option<Kept>,
}

/// Writes a key over the last one. Most rows repeat it, and then nothing is copied.
struct KeyWriter<'a> {
    key: &'a mut Vec<u8>,
    length: usize,
    is_new: bool,
}

impl KeyWriter<'_> {
    /// `form` and the length keep the key from being read in two ways.
    fn add(&mut self, form: u8, bytes: &[u8]) {
        for piece in [&(bytes.len() << 8 | usize::from(form)).to_ne_bytes(), bytes] {
            if !self.key[self.length..].starts_with(piece) {
                self.key.truncate(self.length);
                self.key.extend_from_slice(piece);
                self.is_new = true;
            }
            self.length += piece.len();
        }
    }
}

/// The result of `work`, which has variable length and depends only on the arguments, whose types are `types`.
pub fn give_once<T: Into<Value>>(call: &Call, types: &[SqlType], work: impl FnOnce() -> Result<T>) -> Result<Datum> {
    // Taken out, since the server is called meanwhile. An error drops them.
    let site = call.state::<Cell<Results>>()?;
    let Results { mut known, mut key, last } = site.take();
    let mut writer = KeyWriter { key: &mut key, length: 0, is_new: false };
    for (position, &sql_type) in types.iter().enumerate().filter(|argument| !is_constant(call, argument.0)) {
        identify(call, position, sql_type, &mut writer)?;
    }
    let kept = if let Some(kept) = last.filter(|_| !writer.is_new).or_else(|| known.get(&key)) {
        kept
    } else {
        let Some((sql_type, datum)) = work()?.into().into_datum()? else { return call.give(Value::Null) };
        // SAFETY: it is a value of variable length.
        let kept = Kept(sql_type, unsafe { words(datum) });
        known.insert(key.clone(), kept.clone());
        kept
    };
    site.set(Results { known, key, last: Some(kept.clone()) });
    // A copy would cost too much. The value lasts as long as one would, even if the map drops it.
    let Kept(sql_type, words) = kept;
    let datum = words.as_ptr().into();
    PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(words);
    call.give(Value::Ready(sql_type, datum))
}

/// A parameter is not, since a PL/pgSQL variable changes under the same call site.
fn is_constant(call: &Call, position: usize) -> bool {
    // SAFETY: a call from SQL has its function's record, and a node begins with its tag.
    unsafe {
        let expression = (*(*call.0).flinfo).fn_expr;
        pgrx::is_a(expression, pg_sys::NodeTag::T_FuncExpr)
            && pointers::<pg_sys::Node>((*expression.cast::<pg_sys::FuncExpr>()).args)
                .nth(position)
                .is_some_and(|argument| pgrx::is_a(argument, pg_sys::NodeTag::T_Const))
    }
}

/// Adds bytes that no other value of this argument would, without reading a large value where that can be avoided.
fn identify(call: &Call, position: usize, sql_type: SqlType, key: &mut KeyWriter) -> Result<()> {
    // SAFETY: the datum has that type. All but numbers have variable length.
    unsafe {
        match (call.datum(position, sql_type)?, sql_type) {
            (None, _) => key.add(0, &[]),
            (Some(datum), SqlType::FLOAT) => key.add(1, &datum.value().to_ne_bytes()),
            (Some(datum), SqlType::Model) => key.add(1, &digest_of(datum)?),
            (Some(datum), _) => match toast_pointer(datum) {
                Some(place) => {
                    key.add(2, &place);
                    key.add(2, statement().map(i64::to_ne_bytes).as_flattened());
                }
                None => key.add(1, &Bytes::of(datum)),
            },
        }
    }
    Ok(())
}

/// # Safety
/// `datum` is a value of variable length.
unsafe fn words(datum: Datum) -> Rc<[u64]> {
    // SAFETY: the value has the length that its first word gives.
    unsafe {
        let value = pg_sys::pg_detoast_datum(datum.cast_mut_ptr());
        let (whole, rest) = std::slice::from_raw_parts(value.cast::<u8>(), pgrx::varsize_any(value)).as_chunks();
        let last = std::array::from_fn(|byte| rest.get(byte).copied().unwrap_or(0));
        whole.iter().copied().chain([last]).map(u64::from_ne_bytes).collect()
    }
}
