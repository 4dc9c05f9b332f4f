//! A file of own tests.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;

use crate::error::Mistake;
use crate::files;
use crate::model::{DueAnswer, DueReading, Given, MISSING, Operation};
use crate::profile::parse_duration;

#[derive(Clone, Debug)]
pub struct OwnTest {
    pub id: String,
    pub requirement: String,
    pub source: String,
    /// The one unit that it is for.
    pub unit: Option<u8>,
    pub steps: Vec<Operation>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: Option<u32>,
    #[serde(default)]
    test: Vec<Test>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Test {
    id: Spanned<String>,
    requirement: String,
    source: Option<String>,
    unit: Option<u8>,
    steps: Spanned<Vec<Spanned<Step>>>,
}

/// A name or an address.
#[derive(Deserialize)]
#[serde(untagged, expecting = "the name of a point in quotes, or its address")]
enum Named {
    Address(u16),
    Name(String),
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a step such as { wait = \"5s\" }"
)]
struct Step {
    write: Option<Named>,
    value: Option<Given>,
    refused: Option<bool>,
    may_refuse: Option<bool>,
    expect: Option<Named>,
    is: Option<Given>,
    is_not: Option<Given>,
    min: Option<f64>,
    max: Option<f64>,
    missing: Option<bool>,
    readable: Option<bool>,
    within: Option<String>,
    #[serde(rename = "for")]
    lasts: Option<String>,
    wait: Option<String>,
}

/// A test, with the places of its steps in the text.
pub type Located = (OwnTest, Vec<Range<usize>>);

pub fn load(text: &str, file_name: &str) -> Result<Vec<Located>, Mistake> {
    let File { test: tests, .. } = files::parse_toml(text)?;
    if tests.is_empty() {
        return Err("it has no [[test]]".into());
    }
    let mut ids = BTreeSet::new();
    let read = |Test { id, requirement, source, unit, steps }| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let name = id.get_ref();
        if !(1..=100).contains(&name.len()) || !name.chars().all(is_plain) {
            return Err(files::at_line(
                text,
                id.span(),
                "an id has only letters, digits, `-`, `_` and `.`",
            ));
        }
        // Each id becomes a file's name, and some systems ignore the case of those.
        if !ids.insert(name.to_lowercase()) {
            return Err(files::at_line(text, id.span(), "an earlier test has this id too"));
        }
        let (whole, steps) = (steps.span(), steps.into_inner());
        let places = Vec::from_iter(steps.iter().map(Spanned::span));
        let operation = |step: Spanned<Step>| {
            let place = step.span();
            step.into_inner().operation().map_err(|why| files::at_line(text, place, why))
        };
        let steps = steps.into_iter().map(operation).collect::<Result<Vec<_>, _>>()?;
        let can_fail = |step: &Operation| {
            !matches!(
                step,
                Operation::Wait { .. } | Operation::Set { answer: DueAnswer::Either, .. }
            )
        };
        if !steps.iter().any(can_fail) {
            return Err(files::at_line(text, whole, "no step could fail; add an `expect`"));
        }
        let source = source.unwrap_or(format!("Own tests, {file_name}"));
        Ok((OwnTest { id: id.into_inner(), requirement, source, unit, steps }, places))
    };
    tests.into_iter().map(read).collect()
}

fn seconds(text: &str) -> Result<f64, Mistake> {
    Ok(parse_duration(text)?.as_secs_f64())
}

impl Named {
    fn text(self) -> String {
        match self {
            Self::Address(address) => address.to_string(),
            Self::Name(name) => name,
        }
    }
}

impl Step {
    fn operation(mut self) -> Result<Operation, Mistake> {
        let operation = match (self.write.take(), self.expect.take(), self.wait.take()) {
            (Some(point), None, None) => self.write_to(point.text())?,
            (None, Some(point), None) => self.expect_at(point.text())?,
            (None, None, Some(time)) => Operation::Wait { seconds: seconds(&time)? },
            _ => return Err("a step has one of `write`, `expect` and `wait`".into()),
        };
        if let Some(key) = self.key_left() {
            return Err(format!("`{key}` has no place in this step").into());
        }
        if operation.longest_seconds() > Operation::LONGEST_SECONDS {
            return Err("a step may take six hours at most".into());
        }
        Ok(operation)
    }

    fn write_to(&mut self, point: String) -> Result<Operation, Mistake> {
        let value = match self.value.take().ok_or("a `write` needs a `value`")? {
            Given::Number(number) if number.is_nan() => Given::Text(MISSING.into()),
            Given::Number(number) if number.is_infinite() => {
                return Err("the value has to be finite".into());
            }
            value => value,
        };
        let answer = match (self.refused.take(), self.may_refuse.take()) {
            (Some(_), Some(_)) => return Err("give `refused` or `may-refuse`, and not both".into()),
            (Some(true), _) => DueAnswer::Refused,
            (_, Some(true)) => DueAnswer::Either,
            _ => DueAnswer::Accepted,
        };
        Ok(Operation::Set { point, value, answer })
    }

    fn expect_at(&mut self, point: String) -> Result<Operation, Mistake> {
        let (min, max) = (self.min.take(), self.max.take());
        let given = self
            .is
            .iter()
            .chain(&self.is_not)
            .filter_map(|it| if let Given::Number(number) = it { Some(*number) } else { None });
        if !given.chain(min).chain(max).all(f64::is_finite) {
            return Err("the value has to be finite; for no value, write `missing = true`".into());
        }
        if min.zip(max).is_some_and(|(min, max)| min > max) {
            return Err("`min` is more than `max`".into());
        }
        let conditions = [
            self.is.take().map(DueReading::Is),
            self.is_not.take().map(DueReading::IsNot),
            min.or(max).map(|_| DueReading::Between { min, max }),
            self.missing.take().map(DueReading::Missing),
            self.readable.take_if(|is_readable| *is_readable).map(|_| DueReading::Readable),
        ];
        let reading = itertools::Itertools::exactly_one(conditions.into_iter().flatten())
            .map_err(|_| "an `expect` takes one of `is`, `is-not`, `min` and `max`, `missing` or `readable = true`")?;
        Ok(Operation::Expect {
            point,
            reading,
            within_seconds: self.within.take().as_deref().map(seconds).transpose()?,
            for_seconds: self.lasts.take().as_deref().map_or(Ok(0.0), seconds)?,
        })
    }

    /// A key that the step's kind has not taken.
    fn key_left(&self) -> Option<&'static str> {
        let keys = [
            ("value", self.value.is_some()),
            ("refused", self.refused.is_some()),
            ("may-refuse", self.may_refuse.is_some()),
            ("is", self.is.is_some()),
            ("is-not", self.is_not.is_some()),
            ("min", self.min.is_some()),
            ("max", self.max.is_some()),
            ("missing", self.missing.is_some()),
            ("readable", self.readable.is_some()),
            ("within", self.within.is_some()),
            ("for", self.lasts.is_some()),
        ];
        keys.into_iter().find(|(_, is_given)| *is_given).map(|(key, _)| key)
    }
}
