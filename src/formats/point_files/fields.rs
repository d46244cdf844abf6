//! Splits text into records and fields.
//!
//! A general CSV reader lets an unclosed quote swallow the rows after it, and cannot split at runs of blanks.

use super::at_line;
use crate::error::{Error, Result};
use crate::host;
use std::borrow::Cow;

/// Far more than the longest WKT of a coordinate system. It bounds the work and the fields of one record.
const MAX_RECORD_BYTES: usize = 1 << 20;

/// The delimiter that stands for any run of blanks.
pub const BLANKS: char = ' ';

/// In the order that they are tried: a comma may also be a decimal mark.
pub const DELIMITERS: [char; 5] = ['\t', ';', '|', ',', BLANKS];

/// Trimmed and unquoted.
pub type Fields<'a> = Vec<Cow<'a, str>>;

#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    rest: &'a str,
    /// The number of the line that comes next.
    pub line: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }

    /// Moves to the next line that is not blank, and returns it trimmed without passing it.
    pub fn peek(&mut self) -> Result<Option<&'a str>> {
        while !self.rest.is_empty() {
            host::checkpoint();
            let line = self.first_line();
            if line.len() > MAX_RECORD_BYTES {
                return Err(Error::limit(format!("line {} is longer than {MAX_RECORD_BYTES} bytes", self.line)));
            }
            if !line.trim().is_empty() {
                return Ok(Some(line.trim()));
            }
            self.skip_line();
        }
        Ok(None)
    }

    fn first_line(&self) -> &'a str {
        self.rest.split_once('\n').map_or(self.rest, |split| split.0)
    }

    pub fn skip_line(&mut self) {
        self.rest = self.rest.split_once('\n').map_or("", |split| split.1);
        self.line += 1;
    }

    /// Reads one record, which a quoted field may carry over several lines. Empty fields at its end are dropped.
    pub fn record(&mut self, delimiter: char) -> Result<Fields<'a>> {
        // Between tabs, a space is part of an id or of a number.
        let by_tabs = |line: &str| {
            let words = |field: &str| field.split_whitespace().count();
            line.trim().split('\t').filter(|field| words(field) > 0).count() >= 4
        };
        let at_tabs = delimiter == BLANKS && by_tabs(self.first_line());
        let is_delimiter = |c: char| match delimiter {
            BLANKS => c == '\t' || (c == ' ' && !at_tabs),
            _ => c == delimiter,
        };
        let is_padding = |c: char| c != '\n' && c.is_whitespace() && (delimiter == BLANKS || c != delimiter);
        let ends_field = |c: char| c == '\n' || is_delimiter(c);
        let (length, mut fields) = (self.rest.len(), Fields::new());
        loop {
            host::checkpoint();
            self.rest = self.rest.trim_start_matches(is_padding);
            if self.rest.starts_with('"') {
                fields.push(self.quoted_field(length - self.rest.len())?);
                self.rest = self.rest.trim_start_matches(|c| is_padding(c) && !is_delimiter(c));
            } else {
                let (field, rest) = self.rest.split_at(self.rest.find(ends_field).unwrap_or(self.rest.len()));
                fields.push(field.trim().into());
                self.rest = rest;
            }
            if length - self.rest.len() > MAX_RECORD_BYTES {
                return Err(Error::limit(format!("line {} is longer than {MAX_RECORD_BYTES} bytes", self.line)));
            }
            match self.rest.strip_prefix(is_delimiter) {
                Some(rest) => self.rest = rest,
                None if self.rest.is_empty() || self.rest.starts_with('\n') => break,
                None => return Err(at_line(self.line, "text follows a closing quote").with_hint(QUOTE_HINT)),
            }
        }
        self.skip_line();
        fields.truncate(fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1));
        Ok(fields)
    }

    /// `used` is the length of the record so far.
    fn quoted_field(&mut self, used: usize) -> Result<Cow<'a, str>> {
        let body = &self.rest[1..];
        let window = &body[..body.floor_char_boundary(MAX_RECORD_BYTES.saturating_sub(used))];
        let mut end = 0;
        loop {
            let unclosed = || at_line(self.line, "a quote is never closed").with_hint(QUOTE_HINT);
            end += window[end..].find('"').ok_or_else(unclosed)?;
            if !window[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        self.line += body[..end].matches('\n').count();
        self.rest = &body[end + 1..];
        let field = body[..end].trim();
        Ok(if field.contains('"') { field.replace("\"\"", "\"").into() } else { field.into() })
    }
}

const QUOTE_HINT: &str = "Put a field that holds a quote in quotes, and double the quotes within it.";

/// As databases and data frames write an empty cell.
const MISSING: [&str; 6] = ["", "null", "\\n", "na", "n/a", "#n/a"];

pub fn is_missing(text: &str) -> bool {
    is_one_of(&MISSING, text)
}

pub fn is_one_of(words: &[&str], text: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}
