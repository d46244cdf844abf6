//! The stored form of a model. `docs/internals/format.md` gives the layout.

use super::confine::Confined;
use super::correction::Correction;
use super::inverse::Inverse;
use super::{Amended, Body, Fit, MAX_LAYERS, MAX_SRID, Model, checks};
use crate::codec::{Reader, Writer, damaged, ensure};
use crate::error::{Code, Error, Result, quoted};
use crate::host;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const MAGIC: [u8; 4] = *b"RSHT";
/// Raise it when a release writes anything that the one before cannot read, and go on reading the old.
const VERSION: u32 = 2;
pub const HEADER_BYTES: usize = 40;

/// The stored bytes, the parsed lists and the tables that the first warp builds.
const MEMORY_PER_STORED_BYTE: f64 = 5.0;

/// BLAKE3 of the version and the body. It is cryptographic because the cache trusts it.
pub type Digest = [u8; 32];

pub fn to_bytes(model: &Model) -> Vec<u8> {
    let mut out = Writer { bytes: vec![0; HEADER_BYTES] };
    model.write(&mut out);
    seal(&mut out.bytes);
    out.bytes
}

/// Fills in the header for the body that follows it.
pub fn seal(bytes: &mut [u8]) {
    let (header, body) = bytes.split_at_mut(HEADER_BYTES);
    header.copy_from_slice(&[&MAGIC[..], &VERSION.to_le_bytes(), &digest(VERSION, body)].concat());
}

pub fn from_bytes(bytes: &[u8]) -> Result<Model> {
    let (version, claimed) = header(bytes)?;
    host::admit(bytes.len() as f64 * MEMORY_PER_STORED_BYTE, "reading this model")?;
    let body = &bytes[HEADER_BYTES..];
    ensure(digest(version, body) == claimed, "its checksum does not match")?;
    let mut input = Reader::new(body);
    let model = Model::read(&mut input, 0)?;
    input.finish()?;
    Ok(model)
}

/// The digest that the first [`HEADER_BYTES`] claim.
#[inline]
pub fn claimed_digest(bytes: &[u8]) -> Result<Digest> {
    Ok(header(bytes)?.1)
}

#[inline]
fn header(bytes: &[u8]) -> Result<(u32, Digest)> {
    let parts = || {
        let (version, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
        Some((u32::from_le_bytes(*version), *rest.first_chunk()?))
    };
    match parts() {
        None | Some((0, _)) => Err(damaged("it does not begin as a model does")),
        Some((version, _)) if version > VERSION => Err(Error::new(
            Code::Damaged,
            format!("warp.model has format version {version}, but this release reads up to version {VERSION}"),
        )
        .with_hint("It comes from a newer pg_rubbersheet. Install that release here.")),
        Some(header) => Ok(header),
    }
}

fn digest(version: u32, body: &[u8]) -> Digest {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&version.to_le_bytes());
    for chunk in body.chunks(1 << 24) {
        host::checkpoint();
        hasher.update(chunk);
    }
    hasher.finalize().into()
}

pub fn to_text(bytes: &[u8]) -> Result<String> {
    host::admit(bytes.len() as f64 * 3.0, "writing this model")?;
    Ok(STANDARD.encode(bytes))
}

/// Whether a text begins as that of a model does.
pub fn is_text_form(text: &[u8]) -> bool {
    text.trim_ascii().starts_with(&STANDARD.encode(MAGIC).as_bytes()[..5])
}

/// The bytes of a text form, not yet verified.
pub fn from_text(text: &[u8]) -> Result<Vec<u8>> {
    host::admit(text.len() as f64, "reading this model")?;
    // A name has up to 200 characters.
    let text = text.trim_ascii();
    if text.len() <= 200 && !is_text_form(text) {
        return Err(Error::new(
            Code::Damaged,
            format!("{} is not the text form of a warp.model", quoted(&String::from_utf8_lossy(text))),
        )
        .with_hint("If it is the name of a saved model, use warp.load."));
    }
    STANDARD.decode(text).map_err(|_| damaged("its text is not base64"))
}

impl Model {
    fn write(&self, out: &mut Writer) {
        match &self.body {
            Body::Fitted(fit) => {
                out.u8(if fit.is_planar() { 0 } else { 3 });
                out.u32(self.source_srid.cast_unsigned());
                out.u32(self.target_srid.cast_unsigned());
                fit.write(out);
            }
            Body::Inverse(inverse) => {
                out.u8(1);
                inverse.forward.write(out);
                inverse.write(out);
            }
            Body::Confined(confined) => {
                out.u8(2);
                confined.inner.write(out);
                confined.write(out);
            }
            Body::Amended(amended) => {
                out.u8(if amended.record.is_some() { 5 } else { 4 });
                amended.base.write(out);
                amended.correction.write(out);
                amended.record.iter().for_each(|record| record.write(out));
            }
        }
    }

    fn read(input: &mut Reader, depth: usize) -> Result<Self> {
        ensure(depth <= MAX_LAYERS, "it is nested too deep")?;
        match input.u8()? {
            kind @ (0 | 3) => {
                let srids = [input.u32()?.cast_signed(), input.u32()?.cast_signed()];
                ensure(srids.iter().all(|srid| (0..=MAX_SRID).contains(srid)), "an SRID is out of range")?;
                Ok(Self::new(Fit::read(input, kind == 0)?, srids[0], srids[1]))
            }
            1 => Self::read(input, depth + 1).and_then(|forward| Inverse::read(input, forward)).map(Self::from_inverse),
            2 => Self::read(input, depth + 1).and_then(|inner| Confined::read(input, inner)).map(Self::from_confined),
            kind @ (4 | 5) => {
                let (base, correction) = (Self::read(input, depth + 1)?, Correction::read(input)?);
                let record = (kind == 5).then(|| checks::Record::read(input, correction.nodes.len())).transpose()?;
                Ok(Self::from_amended(Amended { base, correction, record }))
            }
            _ => Err(damaged("it is of an unknown kind")),
        }
    }
}
