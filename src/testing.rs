//! Vocabulary shared by the unit tests.

use std::time::Duration;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};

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
