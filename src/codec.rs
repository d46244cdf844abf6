//! The little-endian primitives of the stored format.
//!
//! Anyone can forge a checksum, so a reader trusts nothing: lengths are checked against the bytes
//! that remain, and numbers are finite.

use crate::error::{Code, Error, Result};
use serde_json::Value;

/// The error for a model whose `part` makes no sense.
pub fn damaged(part: &str) -> Error {
    Error::new(Code::Damaged, format!("damaged warp.model: {part}"))
        .with_hint("Restore the model from a backup, or fit it again.")
}

/// `Ok` if `sound`, or else the error for a damaged `part`.
pub fn ensure(sound: bool, part: &str) -> Result<()> {
    if sound { Ok(()) } else { Err(damaged(part)) }
}

#[derive(Default)]
pub struct Writer {
    pub bytes: Vec<u8>,
}

impl Writer {
    pub fn u8(&mut self, value: u8) {
        self.bytes.push(value);
    }

    pub fn flag(&mut self, value: bool) {
        self.u8(value.into());
    }

    pub fn u32(&mut self, value: u32) {
        self.bytes.extend(value.to_le_bytes());
    }

    pub fn f64(&mut self, value: f64) {
        self.bytes.extend(value.to_le_bytes());
    }

    pub fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.u32(items.len() as u32);
        for item in items {
            write(self, item);
        }
    }

    pub fn text(&mut self, text: &str) {
        self.u32(text.len() as u32);
        self.bytes.extend(text.as_bytes());
    }

    pub fn json(&mut self, value: &Value) {
        self.text(&value.to_string());
    }
}

pub struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    pub fn finish(self) -> Result<()> {
        ensure(self.rest.is_empty(), "bytes follow its end")
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (head, rest) = self.rest.split_first_chunk().ok_or_else(|| damaged("it ends early"))?;
        self.rest = rest;
        Ok(*head)
    }

    pub fn u8(&mut self) -> Result<u8> {
        Ok(self.array::<1>()?[0])
    }

    pub fn flag(&mut self) -> Result<bool> {
        let byte = self.u8()?;
        ensure(byte <= 1, "a flag is neither 0 nor 1")?;
        Ok(byte == 1)
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(u32::from_le_bytes(self.array()?))
    }

    /// A finite number.
    pub fn f64(&mut self) -> Result<f64> {
        let value = f64::from_le_bytes(self.array()?);
        ensure(value.is_finite(), "a number is not finite")?;
        Ok(value)
    }

    /// A list whose items each take at least `item_bytes`, which bounds what a forged count can allocate.
    pub fn list<T>(&mut self, item_bytes: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.u32()? as usize;
        ensure(count <= self.rest.len() / item_bytes, "a list is longer than the model")?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(read(self)?);
        }
        Ok(items)
    }

    /// A list of items of one size, as they lie. Long lists are read this way, since it vectorises.
    pub fn records<const SIZE: usize>(&mut self) -> Result<&'a [[u8; SIZE]]> {
        let length = self.u32()? as usize * SIZE;
        let (head, rest) = self.rest.split_at_checked(length).ok_or_else(|| damaged("it ends early"))?;
        self.rest = rest;
        Ok(head.as_chunks().0)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(self.records::<1>()?.as_flattened()).map_err(|_| damaged("a text is not UTF-8"))
    }

    pub fn json(&mut self) -> Result<Value> {
        let text = self.text()?;
        // jsonb cannot hold a NUL, and `describe` passes these on.
        ensure(!text.contains("\\u0000"), "a text holds a NUL")?;
        crate::host::admit(text.len() as f64 * JSON_BYTES_PER_CHARACTER, "reading this model")?;
        serde_json::from_str(text).map_err(|_| damaged("a report is not JSON"))
    }
}

/// The worst case of parsed JSON is `[0,0,…]`: a 32-byte value for two characters, in a vector that doubles.
pub const JSON_BYTES_PER_CHARACTER: f64 = 32.0;
