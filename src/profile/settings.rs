//! The `--set` keys: site facts that no register gives.

use super::{Profile, Sources, Version};
use std::collections::BTreeMap;
use std::time::Duration;

use crate::error::Mistake;

/// The longest duration that is taken. It keeps every sum and product of durations far from
/// overflow.
pub(super) const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

pub fn parse_duration(text: &str) -> Result<Duration, Mistake> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err(format!("`{text}` is longer than a year").into()),
        Err(_) => Err(format!("`{text}` is not a duration such as 0s, 250ms or 10m").into()),
    }
}

/// A duration as one argument of a command.
pub fn format_duration(time: Duration) -> String {
    humantime::format_duration(time).to_string().replace(' ', "")
}

#[derive(Clone, Copy, Debug)]
pub enum Form {
    /// One of these words. The first is the default.
    Choice(&'static [&'static str]),
    Duration,
    Number,
    /// A whole number from 0 on.
    Whole,
    Address,
    Port,
    Version,
    /// A whole number from 1 to this.
    Count(u16),
    /// Pairs of numbers, from 1 to these, with commas between.
    Pairs(u16, u16),
    /// Numbers below this, with commas between.
    List(u16),
}

#[derive(Clone, Debug)]
pub struct Setting {
    pub key: String,
    pub form: Form,
    pub about: String,
}

impl Setting {
    pub fn new(key: &str, form: Form, about: impl Into<String>) -> Self {
        Self { key: key.into(), form, about: about.into() }
    }

    pub fn usage(&self) -> String {
        let value = match self.form {
            Form::Choice(choices) => &choices.join("|"),
            Form::Duration => "DURATION",
            Form::Number => "NUMBER",
            Form::Whole => "N",
            Form::Address => "ADDRESS",
            Form::Port => "PORT",
            Form::List(_) => "N,N...",
            Form::Version => "X.Y.Z",
            Form::Count(most) => &format!("1..{most}"),
            Form::Pairs(first, second) => &format!("1..{first}:1..{second}[,...]"),
        };
        format!("{}={value}", self.key)
    }

    pub fn validate(&self, value: &str) -> Result<(), Mistake> {
        let counts_to =
            |text: &str, most| text.parse().is_ok_and(|count: u16| (1..=most).contains(&count));
        let valid = match self.form {
            Form::Choice(choices) => choices.contains(&value),
            Form::Duration => {
                return parse_duration(value)
                    .map(drop)
                    .map_err(|why| format!("--set {}: {why}", self.key).into());
            }
            Form::Number => value.parse().is_ok_and(f64::is_finite),
            Form::Address | Form::Port => value.parse::<u16>().is_ok(),
            Form::Whole => value.parse::<u32>().is_ok(),
            Form::Version => value.parse::<Version>().is_ok(),
            Form::List(end) => value
                .split(',')
                .all(|text| text.trim().parse().is_ok_and(|number: u16| number < end)),
            Form::Count(most) => counts_to(value, most),
            Form::Pairs(first, second) => value.split(',').all(|pair| {
                pair.trim()
                    .split_once(':')
                    .is_some_and(|(a, b)| counts_to(a, first) && counts_to(b, second))
            }),
        };
        if valid {
            Ok(())
        } else {
            Err(format!("`{value}` does not fit --set {}", self.usage()).into())
        }
    }
}

/// A setting that takes one of some words. The first is the default.
pub fn choice(key: &str, choices: &'static [&'static str], about: &str) -> Setting {
    Setting::new(key, Form::Choice(choices), about)
}

/// The values that the user gave, already validated.
#[derive(Clone, Debug, Default)]
pub struct Settings(pub BTreeMap<String, String>);

impl Settings {
    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub fn is(&self, key: &str, choice: &str) -> bool {
        self.text(key) == Some(choice)
    }

    pub fn parsed<T: std::str::FromStr>(&self, key: &str) -> Option<T> {
        self.text(key)?.parse().ok()
    }

    pub fn pairs(&self, key: &str) -> Vec<(u16, u16)> {
        let pairs = self
            .text(key)
            .unwrap_or_default()
            .split(',')
            .filter_map(|pair| pair.trim().split_once(':'));
        pairs.filter_map(|(first, second)| first.parse().ok().zip(second.parse().ok())).collect()
    }

    pub fn list(&self, key: &str) -> Vec<u16> {
        self.text(key)
            .unwrap_or_default()
            .split(',')
            .filter_map(|text| text.trim().parse::<u16>().ok())
            .collect()
    }

    pub fn duration(&self, key: &str) -> Option<Duration> {
        parse_duration(self.text(key)?).ok()
    }
}

impl Profile {
    /// The `--set` keys of the profile. `of_devices` gives those that devices' own code adds to an
    /// interface.
    pub fn settings(&self, of_devices: fn(&Self) -> Vec<Setting>) -> Vec<Setting> {
        let recovery = Setting::new(
            "recovery",
            Form::Duration,
            "for `fuzz`: how long the device may be away before it counts as hung (default 30s)",
        );
        let max_writes = Setting::new(
            "max-writes",
            Form::Whole,
            "the most writes to one register in a run (default 100; no limit on a bench)",
        );
        once_each(self.own_settings(of_devices).into_iter().chain([max_writes, recovery]))
    }

    fn own_settings(&self, of_devices: fn(&Self) -> Vec<Setting>) -> Vec<Setting> {
        if self.is_whole_site() {
            return once_each(self.parts.iter().flat_map(|part| part.settings(of_devices)));
        }
        if !self.is_mapped() {
            return vec![
                Setting::new(
                    "address",
                    Form::Address,
                    "a readable address, counted from 0 (default: search)",
                ),
                Setting::new(
                    "table",
                    Form::Choice(&["any", "holding", "input", "coil", "discrete"]),
                    "the table of that address",
                ),
                Setting::new(
                    "write-address",
                    Form::Address,
                    "a holding register that is safe to write its own value to, under tier write",
                ),
                Setting::new(
                    "write-coil",
                    Form::Address,
                    "a coil that is safe to write its own value to, under tier actuate",
                ),
            ];
        }
        let tolerance = humantime::format_duration(self.tolerance);
        let about = format!(
            "how early or late a timer may be, and how long a write may take to show (default {tolerance})"
        );
        let mut settings = vec![Setting::new("tolerance", Form::Duration, about)];
        if self.controls.iter().any(|control| control.sources == Some(Sources::Configured)) {
            let choices = Form::Choice(&["auto", "relative", "absolute"]);
            settings.push(Setting::new(
                "setpoint",
                choices,
                "the setpoint that the device is configured for; the other is then never written",
            ));
        }
        let has_effect = self.controls.iter().any(|control| control.effect.is_visible());
        if self.device_code.is_some() || has_effect || self.self_described.is_some() {
            let about = format!(
                "how long the plant may wait before it follows a command (default {})",
                humantime::format_duration(self.settle)
            );
            settings.push(Setting::new("settle", Form::Duration, about));
        }
        if has_effect || self.self_described.is_some() {
            let about = "the nominal power in watts, for a device that does not give it";
            settings.push(Setting::new("nominal-power", Form::Number, about));
        }
        settings.extend(self.gated_by.as_ref().map(|key| {
            Setting::new(
                key,
                Form::Version,
                "the version of the interface; without it, newer points may be absent",
            )
        }));
        settings.extend(of_devices(self));
        settings
    }
}

impl Settings {
    /// The nominal power that the user has given, in watts.
    pub fn nominal_power(&self) -> Option<f64> {
        self.parsed("nominal-power").filter(|&watts: &f64| watts > 0.0 && watts.is_finite())
    }
}

/// The settings with only the first of each key.
pub fn once_each(settings: impl Iterator<Item = Setting>) -> Vec<Setting> {
    let mut keys = std::collections::BTreeSet::new();
    settings.filter(|setting| keys.insert(setting.key.clone())).collect()
}
