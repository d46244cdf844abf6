//! From a file's bytes to text whose lines end in `\n`.

use super::at_line;
use crate::error::{Code, Error, Result, quoted};
use crate::host;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub const ENCODING_HINT: &str = r#"Set the option "encoding", for example {"encoding": "windows-1252"}."#;

/// Decoded between checkpoints.
const CHUNK: usize = 1 << 16;

pub struct Text {
    pub content: String,
    /// The file is in some code page, so only its ASCII characters are certain.
    pub is_guessed: bool,
}

pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Text> {
    let named = label.map(by_name).transpose()?;
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(Error::new(Code::File, "the file is in UTF-32").with_hint("Save it as UTF-8."));
    }
    // What the file itself shows outranks the option, so that one call can read a mixed folder.
    let marked = Encoding::for_bom(bytes).or_else(|| Some((unmarked_utf16(bytes)?, 0)));
    let (encoding, is_guessed) = match marked.map(|marked| marked.0).or(named) {
        Some(encoding) => (encoding, false),
        None if Encoding::utf8_valid_up_to(bytes) == bytes.len() => (UTF_8, false),
        None => (WINDOWS_1252, true),
    };
    let content = decode_as(&bytes[marked.map_or(0, |marked| marked.1)..], encoding)?;
    if let Some(position) = content.find('\0') {
        return Err(at_line(last_line(&content[..position]), "the file has a NUL character, so it is not text"));
    }
    Ok(Text { content, is_guessed })
}

/// The web's names for an encoding, and PostgreSQL's.
fn by_name(name: &str) -> Result<&'static Encoding> {
    let lower = name.trim().to_lowercase();
    let plain = lower.replace(['-', '_'], "");
    let page = ["windows", "win", "cp", ""].iter().find_map(|prefix| plain.strip_prefix(prefix)?.parse::<u16>().ok());
    let label = match (page, plain.as_str()) {
        (Some(932), _) => "shift_jis".into(),
        (Some(936), _) => "gbk".into(),
        (Some(949), _) => "euc-kr".into(),
        (Some(950), _) => "big5".into(),
        (Some(866), _) => "ibm866".into(),
        (Some(page), _) => format!("windows-{page}"),
        (_, "utf8sig") => "utf-8".into(),
        (_, "utf16" | "utf16le") => "utf-16le".into(),
        (_, "utf16be") => "utf-16be".into(),
        (_, "latin9") => "iso-8859-15".into(),
        _ => lower.replace('_', "-"),
    };
    [label, plain].iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes())).ok_or_else(|| {
        Error::invalid(format!("unknown encoding {}", quoted(name))).with_hint(
            "Valid encodings include utf-8, utf-16le, utf-16be, windows-1250 to windows-1258, iso-8859-1 to \
             iso-8859-16, macintosh, koi8-r, shift_jis, gbk, big5 and euc-kr.",
        )
    })
}

/// Digits fill a point file, and in UTF-16 each has a zero byte on the same side.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let units = bytes.chunks_exact(2).take(CHUNK);
    let is_zero_at = |side: usize| 2 * units.clone().filter(|u| u[side] == 0 && u[1 - side] != 0).count() > units.len();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find_map(|(side, encoding)| is_zero_at(side).then_some(encoding))
}

fn decode_as(mut bytes: &[u8], encoding: &'static Encoding) -> Result<String> {
    // A byte becomes at most three, beside the file itself.
    host::admit(4.0 * bytes.len() as f64, "reading this file")?;
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (mut content, mut chunk) = (String::with_capacity(bytes.len()), String::with_capacity(CHUNK));
    let mut previous = '\n';
    loop {
        host::checkpoint();
        chunk.clear();
        let (outcome, used) = decoder.decode_to_string_without_replacement(bytes, &mut chunk, true);
        bytes = &bytes[used..];
        for character in chunk.chars() {
            match (previous, character) {
                // Files that were joined have a byte-order mark at each joint.
                ('\r', '\n') | (_, '\u{FEFF}') => {}
                (_, '\r') => content.push('\n'),
                _ => content.push(character),
            }
            previous = character;
        }
        match outcome {
            DecoderResult::OutputFull => {}
            DecoderResult::InputEmpty => break,
            DecoderResult::Malformed(..) => {
                let message = format!("the text is not valid {}", encoding.name());
                return Err(at_line(last_line(&content), message).with_hint(ENCODING_HINT));
            }
        }
    }
    // DOS ends a file with Ctrl-Z, and some instruments pad it with NULs.
    content.truncate(content.trim_end_matches(['\x1A', '\0', '\n']).len());
    Ok(content)
}

fn last_line(text: &str) -> usize {
    text.bytes().filter(|&byte| byte == b'\n').count() + 1
}
