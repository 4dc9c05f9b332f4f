//! Vocabulary shared by the unit tests.

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::profile::{Library, Profile};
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
