//! Writes an own test as its file has it.

use std::time::Duration;

use itertools::Itertools;

use super::file::OwnTest;
use crate::files::FORMAT;
use crate::model::{DueAnswer, DueReading, Given, Operation};
use crate::profile::format_duration;

pub fn as_file(test: &OwnTest) -> String {
    let OwnTest { id, requirement, source, unit, steps } = test;
    let unit = unit.map(|unit| format!("unit = {unit}\n")).unwrap_or_default();
    let steps = steps.iter().map(|step| format!("  {{ {} }},\n", keys(step).join(", "))).join("");
    let [id, requirement, source] = [id, requirement, source].map(|text| quoted(text));
    format!(
        "format = {FORMAT}\n\n[[test]]\nid = {id}\nrequirement = {requirement}\nsource = {source}\n{unit}steps = [\n{steps}]\n"
    )
}

fn quoted(text: &str) -> String {
    toml::Value::from(text.replace(crate::codec::is_steering, " ")).to_string()
}

/// An address needs no quotes.
fn named(point: &str) -> String {
    point.parse::<u16>().map_or_else(|_| quoted(point), |address| address.to_string())
}

fn number(key: &str, number: f64) -> String {
    if number.abs() < 1e15 { format!("{key} = {number}") } else { format!("{key} = {number:e}") }
}

fn given(key: &str, value: &Given) -> String {
    match value {
        Given::Number(value) => number(key, *value),
        Given::Text(text) => format!("{key} = {}", quoted(text)),
    }
}

fn time(key: &str, seconds: f64) -> String {
    format!(
        "{key} = \"{}\"",
        format_duration(Duration::from_millis((seconds * 1000.0).round() as u64))
    )
}

fn keys(step: &Operation) -> Vec<String> {
    match step {
        Operation::Set { point, value, answer } => {
            let answer = match answer {
                DueAnswer::Accepted => None,
                DueAnswer::Refused => Some("refused = true".into()),
                DueAnswer::Either => Some("may-refuse = true".into()),
            };
            [format!("write = {}", named(point)), given("value", value)]
                .into_iter()
                .chain(answer)
                .collect()
        }
        Operation::Expect { point, reading, within_seconds, for_seconds } => {
            let mut keys = vec![format!("expect = {}", named(point))];
            match reading {
                DueReading::Is(value) => keys.push(given("is", value)),
                DueReading::IsNot(value) => keys.push(given("is-not", value)),
                DueReading::Between { min, max } => {
                    keys.extend(
                        min.map(|min| number("min", min))
                            .into_iter()
                            .chain(max.map(|max| number("max", max))),
                    );
                }
                DueReading::Missing(is_missing) => keys.push(format!("missing = {is_missing}")),
                DueReading::Readable => keys.push("readable = true".into()),
            }
            keys.extend(within_seconds.map(|seconds| time("within", seconds)));
            keys.extend((*for_seconds > 0.0).then(|| time("for", *for_seconds)));
            keys
        }
        other => vec![time("wait", other.longest_seconds())],
    }
}

#[cfg(test)]
mod tests {
    use super::super::file::load;
    use super::*;

    #[test]
    fn a_written_test_reads_back_as_it_was() {
        let text = r#"[[test]]
            id = "a"
            requirement = 'It says "no".'
            unit = 3
            steps = [
              { write = 5000, value = nan, may-refuse = true },
              { write = "B", value = -0.5, refused = true },
              { wait = "1m 5s 500ms" },
              { expect = "C", min = 1, max = 2e20, within = "0s", for = "2s" },
              { expect = "D", is-not = "ON" },
              { expect = "E", readable = true },
            ]"#;
        let (test, _) = load(text, "t.toml").unwrap().remove(0);
        let (again, _) = load(&as_file(&test), "other.toml").unwrap().remove(0);
        assert_eq!(format!("{again:?}"), format!("{test:?}"));
    }
}
