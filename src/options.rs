//! The `options` argument: a JSON object whose keys and values are checked.

use crate::error::{Error, Result, quoted};
use serde_json::{Map, Value};
use std::ops::RangeInclusive;

/// An option set to JSON null counts as absent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options(Map<String, Value>);

impl Options {
    pub fn new(value: Value) -> Result<Self> {
        match value {
            Value::Null => Ok(Self::default()),
            Value::Object(map) => Ok(Self(map)),
            other => Err(Error::invalid(format!("options must be a JSON object, not {}", shown(&other)))),
        }
    }

    /// Refuses any key that is not in `known`. `owner` names the function or method.
    pub fn allow(&self, owner: &str, known: &[&str]) -> Result<()> {
        match self.0.keys().find(|key| !known.contains(&key.as_str())) {
            None => Ok(()),
            Some(key) => Err(Error::invalid(format!("unknown option {} for {owner}", quoted(key)))
                .with_hint(format!("Valid options are: {}.", known.join(", ")))),
        }
    }

    /// For a function that is written in SQL: the options without their nulls, if each is as `types` says.
    /// Its values are `boolean`, `string`, `object`, `array`, `names`, `positive`, `count` and `number`.
    pub fn checked(&self, owner: &str, types: &Self) -> Result<Value> {
        const LARGEST: f64 = 1e15;
        self.allow(owner, &types.0.keys().map(String::as_str).collect::<Vec<_>>())?;
        for (key, kind) in &types.0 {
            match kind.as_str() {
                Some("boolean") => self.flag(key).map(drop),
                Some("string") => self.text(key).map(drop),
                Some("object") => self.read(key, "an object", Value::as_object).map(drop),
                Some("array") => self.read(key, "an array", Value::as_array).map(drop),
                Some("positive") => self.positive(key).map(drop),
                Some("count") => self.integer(key, 1..=LARGEST as usize).map(drop),
                Some("names") => {
                    let is_list = |names: &Vec<Value>| !names.is_empty() && names.iter().all(Value::is_string);
                    let is_names = |value: &Value| value.is_string() || value.as_array().is_some_and(is_list);
                    self.read(key, "a name or an array of names", |value| is_names(value).then_some(())).map(drop)
                }
                _ => self.number(key, "a number from 0 to 1e15", |number| (0.0..=LARGEST).contains(&number)).map(drop),
            }?;
        }
        Ok(self.0.iter().filter(|entry| !entry.1.is_null()).map(|(key, value)| (key, value.clone())).collect())
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key).filter(|value| !value.is_null())
    }

    #[must_use]
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }

    pub fn to_json(&self) -> Value {
        Value::Object(self.0.clone())
    }

    /// The option as `parse` reads it; if it cannot, an error saying that it must be `expected`.
    pub fn read<'a, T>(
        &'a self,
        key: &str,
        expected: &str,
        parse: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let refuse = || Error::invalid(format!("option \"{key}\" must be {expected}, not {}", shown(value)));
        parse(value).map(Some).ok_or_else(refuse)
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        Ok(self.read(key, "true or false", Value::as_bool)?.unwrap_or(false))
    }

    pub fn number(&self, key: &str, expected: &str, valid: impl FnOnce(f64) -> bool) -> Result<Option<f64>> {
        self.read(key, expected, |value| value.as_f64().filter(|&number| number.is_finite() && valid(number)))
    }

    pub fn positive(&self, key: &str) -> Result<Option<f64>> {
        self.number(key, "a number above 0", |number| number > 0.0)
    }

    pub fn non_negative(&self, key: &str) -> Result<Option<f64>> {
        self.number(key, "a number, 0 or more", |number| number >= 0.0)
    }

    pub fn integer(&self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        let valid = |number: f64| number.fract() == 0.0 && number >= 0.0 && range.contains(&(number as usize));
        Ok(self.number(key, &expected, valid)?.map(|number| number as usize))
    }

    pub fn text(&self, key: &str) -> Result<Option<&str>> {
        self.read(key, "a string", Value::as_str)
    }

    /// The value that goes with the named choice, however the name is spelt.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        self.read(key, &format!("one of {}", names.join(", ")), |value| {
            let name = canonical_name(value.as_str()?);
            choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1)
        })
    }
}

/// A name in lower case, with underscores for hyphens and spaces.
pub fn canonical_name(name: &str) -> String {
    name.trim().to_lowercase().replace(['-', ' '], "_")
}

fn shown(value: &Value) -> String {
    match value {
        Value::String(text) => quoted(text),
        Value::Array(_) => "this array".to_owned(),
        Value::Object(_) => "an object".to_owned(),
        scalar => scalar.to_string(),
    }
}
