//! Against a device that answers anything, a run ends with a verdict on each check and keeps to its tiers.
#![no_main]

mod common;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use arbitrary::Arbitrary;
use regcheck::internals::profile::Tiers;
use regcheck::internals::report::{Diff, Report};
use regcheck::internals::run::Options;
use regcheck::internals::sim::Action;
use regcheck::internals::wire::{Frame, Request};

const PROFILES: [&str; 7] = [
    "modbus",
    "bluelog-rpc",
    "bluelog-hybrid",
    "bluelog-power-control",
    "bluelog-scada",
    "sunspec",
    "deif-asc",
];

#[derive(Arbitrary, Debug)]
enum Mischief {
    Byte(u8, u8),
    Fill(u8, [u8; 2]),
    Cut(u8),
    Instead(Vec<u8>),
    Twice,
    LateTenths(u8),
    HangUp,
}

#[derive(Arbitrary, Debug)]
struct Input {
    profile: u8,
    may_write: bool,
    fuzzes: bool,
    is_rtu: bool,
    /// From which reply on, and for every how-manieth after that if not 0.
    mischiefs: Vec<(u8, u8, Mischief)>,
}

fn spoil(action: Action, mischief: &Mischief) -> Action {
    let Action::Send { mut at, mut bytes } = action else { return action };
    match mischief {
        Mischief::Byte(place, byte) => {
            bytes.get_mut(usize::from(*place)).into_iter().for_each(|old| *old = *byte)
        }
        Mischief::Fill(place, word) => bytes
            .iter_mut()
            .skip(9 + usize::from(*place))
            .zip(word.iter().cycle())
            .for_each(|(old, new)| *old = *new),
        Mischief::Cut(size) => bytes.truncate((*size).into()),
        Mischief::Instead(other) => bytes.clone_from(other),
        Mischief::Twice => bytes.extend_from_within(..bytes.len().min(300)),
        Mischief::LateTenths(tenths) => at += Duration::from_millis(100) * (*tenths).into(),
        Mischief::HangUp => return Action::Close,
    }
    Action::Send { at, bytes }
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let Input { profile, may_write, fuzzes, is_rtu, mischiefs } = input;
    let profile = PROFILES[usize::from(profile) % PROFILES.len()];
    let mut options = Options {
        allow: (!may_write).then(Tiers::default),
        fuzzes,
        cases: Some(if fuzzes { 30 } else { 1 }),
        ..Options::default()
    };
    options.settings.extend(match profile {
        "bluelog-scada" => Some(("sim.devices".into(), "2".into())),
        _ => is_rtu.then(|| ("sim.line".into(), "rtu".into())),
    });
    let (mut plan, replies) = (common::plan(profile, &options), AtomicUsize::new(0));
    plan.tamper = Some(Arc::new(move |action| {
        let number = replies.fetch_add(1, Ordering::Relaxed);
        assert!(number < 2_000_000, "the run does not end");
        let is_due = |(first, every, _): &&(u8, u8, _)| {
            number
                .checked_sub((*first).into())
                .is_some_and(|since| since.is_multiple_of((*every).into()))
        };
        mischiefs
            .iter()
            .take(16)
            .filter(is_due)
            .fold(action, |action, (.., mischief)| spoil(action, mischief))
    }));
    let run = common::run(&plan);
    assert_eq!(run.records.len(), plan.checks.len());
    let is_plain_read = |request: &[u8]| {
        Frame::view(request).is_some_and(|frame| {
            frame.has_sound_header() && matches!(Request::parse(frame.pdu), Ok(Request::Read(_)))
        })
    };
    assert!(may_write || run.traffic.iter().all(|exchange| is_plain_read(&exchange.request)));
    let report = Report::new(&plan, &run, Path::new(""));
    assert!(Diff::between(&report, &report).failing(true).next().is_none());
});
