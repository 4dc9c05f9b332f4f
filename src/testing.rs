//! Vocabulary shared by the unit tests.

use std::time::Duration;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::error::Mistake;
use crate::profile::{Library, Profile, Settings};
use crate::report::Report;
use crate::sim::{Fault, Setup};
use crate::wire::Bytes;

pub fn bytes(hex: &str) -> Vec<u8> {
    Bytes::try_from(hex.to_owned()).unwrap().0.to_vec()
}

/// A profile from TOML. No device's own code is used, since it would double the build of these tests.
pub fn profile(text: &str) -> Profile {
    Library::default().parse(text, "test").unwrap()
}

/// The points of a made-up device, with one for each part that a control can have.
pub const CONTROL_POINTS: &str = r#"format = 1
name = "test"
source = "Test"
unit = 1
[[block]]
section = "1"
type = "i16"
points = [
  { address = 0, name = "NOMINAL", unit = "W" },
  { address = 1, name = "POWER", unit = "W" },
  { address = 2, name = "SHOWN", unit = "%" },
  { address = 3, name = "OTHER_LIMIT", unit = "%" },
  { address = 4, name = "STATE" },
  { address = 10, name = "LIMIT", tier = "write", unit = "%", range = [0, 100] },
  { address = 11, name = "LIMIT_KW", tier = "write", unit = "kW" },
  { address = 12, name = "ENABLE", tier = "write", range = [0, 1] },
  { address = 13, name = "TIME", tier = "write", range = [1, 3600] },
  { address = 14, name = "FALLBACK", tier = "write", unit = "%", range = [0, 100] },
  { address = 15, name = "TAG", tier = "write" },
  { address = 16, name = "COMMIT", tier = "write" },
  { address = 17, name = "DIRECTION", tier = "write", range = [0, 2] },
  { address = 18, name = "CHOICE", tier = "write" },
  { address = 19, name = "BLIND", tier = "write", write-only = true },
]
"#;

/// That device with one control, which is a limit at 10 unless its keys say otherwise.
pub fn control_profile(keys: &str) -> Result<Profile, Mistake> {
    let usual = [("quantity", "'power-limit'"), ("setpoints", "[{ write = 10 }]")].into_iter();
    let missing = usual.filter(|(key, _)| !keys.contains(&format!("{key} =")));
    let missing = String::from_iter(missing.map(|(key, value)| format!("{key} = {value}\n")));
    Library::default().parse(&format!("{CONTROL_POINTS}[[control]]\n{keys}\n{missing}"), "test")
}

pub fn rpc_profile() -> Profile {
    profile(include_str!("../conformance/bluelog-rpc/profile.toml"))
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Settings from words such as `sim.lag=2s sim.ramp=10`.
pub fn settings(words: &str) -> Settings {
    let pairs = words.split_whitespace().map(|word| word.split_once('=').unwrap());
    Settings(pairs.map(|(key, value)| (key.into(), value.into())).collect())
}

/// A simulated remote power control, without the blue'Log's own code.
pub fn rpc_setup(readings: &str, fault: Option<Fault>) -> Setup {
    let profile = rpc_profile().into_shared();
    Setup {
        units: vec![profile.unit],
        profile,
        firmware: None,
        readings: settings(readings).into(),
        fault,
        faulty_map: None,
        mutant: None,
        seed: 1,
        image: None,
    }
}

/// A report with these fields, and with no check unless they have some.
pub fn report(mut fields: serde_json::Value) -> Report {
    let object = fields.as_object_mut().unwrap();
    object.extend([("format".into(), 1.into()), ("profile".into(), "test".into())]);
    object.entry("checks").or_insert(serde_json::json!([]));
    serde_json::from_value(fields).unwrap()
}

/// A seeded property, which fails by panicking.
pub fn for_all<S: Strategy>(strategy: S, property: impl Fn(S::Value)) {
    let config = Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        property(value);
        Ok(())
    });
    outcome.unwrap();
}
