//! Tells a header from a title, and splits it into names whatever separates them.

use super::fields::{BLANKS, Cursor, DELIMITERS, Fields};
use super::names::{self, IDS, SideName};
use super::number::is_number;
use crate::error::quoted;

/// A longer line is only split at delimiters. This bounds the work on files that are no tables.
pub const MAX_HEADER_BYTES: usize = 1 << 12;

/// One way to read a line as a header.
#[derive(Clone)]
pub struct Header<'a> {
    pub line: usize,
    pub delimiter: char,
    pub names: Fields<'a>,
    /// At the line that follows.
    pub after: Cursor<'a>,
}

/// The line at `cursor`, which is `text`, split in every way that a header may be.
pub fn readings<'a>(cursor: Cursor<'a>, text: &'a str) -> Vec<Header<'a>> {
    let mut readings = Vec::from(DELIMITERS.map(|delimiter| {
        let mut after = cursor;
        let names = after.record(delimiter).unwrap_or_default();
        Header { line: cursor.line, delimiter, names, after }
    }));
    let Some(by_blanks) = readings.pop() else { return readings };
    if let Some(commented) = readings.iter().find(|header| header.delimiter == ';' && text.starts_with(';')) {
        readings.push(Header { names: commented.names.iter().skip(1).cloned().collect(), ..commented.clone() });
    }
    let body = text.trim_start_matches(['#', ';', '/', '%', '!', '*']).trim_start();
    let mut words = by_blanks.names.clone();
    // A mark in front opens a comment.
    if words.first().is_some_and(|first| !first.contains(char::is_alphanumeric)) {
        words.remove(0);
    }
    let mut splits = Vec::new();
    if text.len() <= MAX_HEADER_BYTES {
        let at_gaps = body.split("  ").map(str::trim).filter(|name| !name.is_empty()).map(Into::into).collect();
        splits.extend([bracketed(body), at_gaps, regrouped(&words)]);
    }
    splits.push(words);
    splits.dedup();
    readings.extend(splits.into_iter().map(|names| Header { names, ..by_blanks.clone() }));
    readings.retain(|header| header.names.len() >= 2);
    readings
}

/// ENVI's `Map (x,y,elev), Image (x,y)` as five names.
fn bracketed(text: &str) -> Fields<'_> {
    let mut names = Fields::new();
    for group in text.split_inclusive(')').filter(|_| text.contains(',')) {
        let (head, axes) = group.split_once('(').unwrap_or((group, ""));
        names.extend(head.split(',').map(str::trim).filter(|name| !name.is_empty()).map(Into::into));
        if axes.contains(',')
            && let Some(side) = names.pop()
        {
            names.extend(axes.trim_end_matches(')').split(',').map(|axis| format!("{side} {}", axis.trim()).into()));
        }
    }
    if text.contains('(') { names } else { Fields::new() }
}

/// Joins the words of names such as `Point No`, `Map X`, `X (m)` and `source x y`.
fn regrouped<'a>(words: &Fields<'a>) -> Fields<'a> {
    let axis = |word: &str| names::axis(word).filter(|axis| axis.side == SideName::Unmarked).map(|axis| axis.is_y);
    // As in `X Source Y Source`, where no axis follows the last side.
    let last_side = words.iter().rposition(|word| names::is_side(word));
    let sides_trail = last_side.is_some_and(|last| words.get(last + 1).is_none_or(|word| axis(word).is_none()))
        || matches!(&words[..], [x, a, y, b, ..] if a == b && axis(x).is_some() && axis(y).is_some());
    let (mut names, mut rest) = (Fields::new(), &words[..]);
    loop {
        let join = |a: &str, b: &str| format!("{a} {b}");
        rest = match rest {
            [] => return names,
            [unit, rest @ ..] if unit.starts_with(['(', '[']) && !names.is_empty() => {
                names.last_mut().into_iter().for_each(|name| *name = join(name, unit).into());
                rest
            }
            [side, x, y, rest @ ..] if names::is_side(side) && (axis(x), axis(y)) == (Some(false), Some(true)) => {
                names.extend([join(side, x).into(), join(side, y).into()]);
                rest
            }
            [a, b, rest @ ..]
                if (!sides_trail && names::is_side(a) && axis(b).is_some())
                    || (sides_trail && axis(a).is_some() && names::is_side(b))
                    || (names::rank(&IDS, a).is_some() && names::rank(&IDS, &join(a, b)).is_some()) =>
            {
                names.push(join(a, b).into());
                rest
            }
            [word, rest @ ..] => {
                names.push(word.clone());
                rest
            }
        };
    }
}

impl Header<'_> {
    /// As it appears in a message.
    pub fn quoted(&self) -> String {
        quoted(&self.names.join(", "))
    }

    /// Whether the names are mostly those of coordinates and what goes with them, rather than a sentence about them.
    pub fn has_known_names(&self) -> bool {
        let words = || self.names.iter().flat_map(|name| name.split_whitespace());
        let axes = words().filter(|word| names::axis(word).is_some()).count();
        let (known, count) = (words().filter(|word| names::is_known(word)).count(), words().count());
        // The ids may be headed "Points" or "Nr du point".
        let has_prose =
            words().skip_while(|word| 4 * known >= 3 * count && names::axis(word).is_none()).any(names::is_prose);
        axes >= 4 || (axes >= 2 && 2 * known >= count && !has_prose)
    }

    /// Whether a line that is no comment heads rows of `width` fields, in a language that need not be known.
    pub fn stands_over(&self, delimiter: char, width: usize) -> bool {
        let names = &self.names;
        if self.delimiter == '\t' || (self.delimiter == delimiter && delimiter != BLANKS) {
            return names.len() >= width.min(4);
        }
        // Between blanks, a name of several words is one that wide gaps or quotes have set apart.
        let is_word =
            |name: &str| (self.delimiter == BLANKS || !name.contains(' ')) && !name.split(' ').any(names::is_prose);
        // A sentence has a capital at its start, and then words without one.
        let is_sentence = names[0].starts_with(char::is_uppercase)
            && names[1..].iter().any(|name| name.chars().all(char::is_lowercase))
            && !names.iter().any(|name| names::axis(name).is_some());
        (names.len() == width && !is_sentence && names.iter().all(|name| is_word(name))) || self.has_two_pairs()
    }

    /// Names such as `mapE mapN locE locN` come in pairs that differ in one letter. The words of a title do not.
    fn has_two_pairs(&self) -> bool {
        let is_pair = |a: &str, b: &str| {
            a.len() == b.len() && !is_number(a) && a.bytes().zip(b.bytes()).filter(|(a, b)| a != b).count() == 1
        };
        self.names.len() >= 4 && self.names.windows(2).filter(|pair| is_pair(&pair[0], &pair[1])).count() >= 2
    }
}
