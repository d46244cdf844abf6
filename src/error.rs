//! The errors that users see.

use derive_more::{Deref, Display};

/// The result of anything that input can make fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong. Each is a SQLSTATE of class 22 or 54.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    /// 22023: an argument or option is wrong.
    Invalid,
    /// 22004: a NULL where a value is needed.
    Null,
    /// 22000: the data cannot give an answer.
    Data,
    /// 22003: a coordinate is not finite, or too large.
    Range,
    /// 22P03: a stored model or a geometry cannot be read.
    Damaged,
    /// 22P04: a file cannot be read.
    File,
    /// 54000: the work is past a stated limit.
    Limit,
}

/// The parts of an error, as PostgreSQL shows them.
#[derive(Clone, Debug)]
pub struct Diagnosis {
    pub code: Code,
    /// Short, lower case, with the offending values.
    pub message: String,
    /// Full sentences.
    pub hint: Option<String>,
}

/// Boxed, so that a `Result` per vertex stays in registers.
#[derive(Clone, Debug, Deref, Display)]
#[display("{}", _0.message)]
pub struct Error(Box<Diagnosis>);

impl Error {
    #[cold]
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self(Box::new(Diagnosis { code, message: message.into(), hint: None }))
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::Invalid, message)
    }

    pub fn data(message: impl Into<String>) -> Self {
        Self::new(Code::Data, message)
    }

    pub fn limit(message: impl Into<String>) -> Self {
        Self::new(Code::Limit, message)
    }

    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }
}

impl std::error::Error for Error {}

/// `None` for a trial that failed. A limit is passed on: it says nothing of the input, so it must not decide a result.
pub fn tried<T>(outcome: Result<T>) -> Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.code == Code::Limit { Err(error) } else { Ok(None) })
}

/// Users' text as it appears in a message: quoted, escaped and cut short.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let shown: String = text.chars().take(SHOWN).collect();
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("{shown:?}{more}")
}
