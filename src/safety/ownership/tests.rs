use rstest::rstest;

use super::*;
use crate::codec::{Format, Kind, WordOrder};
use crate::profile::{Range, Tier};
use crate::safety::Writable;
use crate::wire::{Span, Table};

const LIMIT: u16 = 0;
const ENABLE: u16 = 1;
const TIMER: u16 = 2;
const SETTING: u16 = 3;
const PATIENCE: Duration = Duration::from_secs(5);

fn span(address: u16) -> Span {
    Span::new(Table::Holding, address, 1)
}

fn format() -> Format {
    Format { exponent: -1, ..Format::plain(Kind::I16, WordOrder::LowFirst) }
}

fn bytes(value: f64) -> Bytes {
    Bytes::from(format().encode(value))
}

/// A journal of a limit with its enable and its timer, and of a plain setting.
struct Scene {
    ledger: Ledger,
    now: Duration,
    expects_rivals: bool,
}

impl Scene {
    fn found(limit: f64, enable: f64) -> Self {
        let entry = |address, old| {
            let writable = Writable::unnamed(1, span(address), Tier::Write);
            Change::new(&writable, Some((format(), "")), &bytes(old).0)
        };
        let switch =
            SwitchAt { span: span(ENABLE), on: vec![1.0], is_method: false, is_direction: false };
        let top = if enable == 1.0 { limit } else { f64::INFINITY };
        let role = Role {
            control: LIMIT,
            is_limit: true,
            per_level: Some(1.0),
            room: Range { min: 20.0, max: top }.into(),
            switches: vec![switch],
            timer: Some(span(TIMER)),
            is_fallback: false,
            has_hidden_timeout: false,
            watchdog: None,
            lowest_governs: false,
            effect: None,
        };
        let setpoint = Change { role: Some(role), ..entry(LIMIT, limit) };
        let entries = [setpoint, entry(ENABLE, enable), entry(TIMER, 0.0), entry(SETTING, 5.0)];
        let mut ledger = Ledger::default();
        ledger.changes.extend(entries);
        let mut scene = Self { ledger, now: Duration::ZERO, expects_rivals: true };
        scene.watch(LIMIT).after_a_lapse = vec![bytes(100.0)];
        scene.watch(SETTING).is_plain_setting = true;
        scene
    }

    fn entry(&mut self, address: u16) -> &mut Change {
        self.ledger.entry_mut(1, span(address)).unwrap()
    }

    fn watch(&mut self, address: u16) -> &mut Watch {
        self.entry(address).watch.as_mut().unwrap()
    }

    fn send(&mut self, address: u16, value: f64) {
        let sent_at = self.now;
        for other in [LIMIT, ENABLE, TIMER].into_iter().filter(|&other| other != address) {
            self.watch(other).recent.neighbour_written = Some(span(address));
        }
        self.entry(address).written.push(bytes(value));
        self.watch(address).expected.push(bytes(value));
        self.watch(address).recent.sent_at = Some(sent_at);
    }

    fn read(&mut self, address: u16, value: f64) -> Owner {
        let Self { ref ledger, now, expects_rivals } = *self;
        let (entry, reading) = (ledger.entry(1, span(address)).unwrap(), &bytes(value));
        let watch = entry.watch.as_ref().unwrap();
        let is_sent = watch.expected.last() == Some(reading);
        let sighting =
            Sighting { ledger, entry, watch, reading, now, patience: PATIENCE, expects_rivals };
        let owner = sighting.owner();
        self.watch(address).note(bytes(value), &owner, is_sent, now, PATIENCE);
        owner
    }

    /// Writes a value, which the device takes.
    fn set(&mut self, address: u16, value: f64) {
        self.send(address, value);
        self.read(address, value);
    }
}

#[rstest]
#[case::what_we_wrote(87.5, Owner::Ours)]
#[case::a_whole_percentage(87.0, Owner::Rounded)]
#[case::the_old_value(100.0, Owner::Unchanged)]
#[case::a_strange_value(30.0, Owner::InDoubt)]
fn the_first_read_after_our_write(#[case] reading: f64, #[case] owner: Owner) {
    let mut scene = Scene::found(100.0, 0.0);
    scene.send(LIMIT, 87.5);
    assert_eq!(scene.read(LIMIT, reading), owner);
}

#[rstest]
fn a_later_change_is_theirs_except_on_a_bench(#[values(30.0, 87.0)] reading: f64) {
    let owner = |expects_rivals| {
        let mut scene = Scene { expects_rivals, ..Scene::found(100.0, 0.0) };
        scene.set(LIMIT, 87.5);
        scene.read(LIMIT, reading)
    };
    assert_eq!([owner(true), owner(false)], [Owner::Theirs(bytes(reading)), Owner::Ours]);
}

#[test]
fn only_a_timer_that_is_set_explains_the_end_of_a_limit() {
    let mut scene = Scene::found(60.0, 1.0);
    assert_eq!(scene.read(LIMIT, 100.0), Owner::Theirs(bytes(100.0)));
    let mut scene = Scene::found(60.0, 1.0);
    scene.set(TIMER, 90.0);
    assert_eq!(scene.read(LIMIT, 100.0), Owner::Ours);
}

#[test]
fn a_timer_that_has_ended_explains_no_later_change() {
    let mut scene = Scene::found(10.0, 0.0);
    scene.set(TIMER, 90.0);
    scene.set(LIMIT, 60.0);
    scene.set(ENABLE, 1.0);
    scene.watch(ENABLE).recent.last_sent = Some(bytes(1.0));
    scene.watch(ENABLE).after_a_lapse = vec![bytes(0.0)];
    assert_eq!(scene.read(ENABLE, 0.0), Owner::Ours);
    assert_eq!(scene.read(LIMIT, 60.0), Owner::Unchanged);
    assert_eq!(scene.read(LIMIT, 100.0), Owner::Theirs(bytes(100.0)));
}

#[rstest]
#[case::in_the_first_read(LIMIT, false, 0, Owner::SideEffect)]
#[case::in_the_second_read(LIMIT, true, 0, Owner::Theirs(bytes(1.0)))]
#[case::in_a_first_read_that_is_late(LIMIT, false, 20, Owner::SideEffect)]
#[case::after_a_write_to_the_timer(TIMER, false, 0, Owner::Theirs(bytes(1.0)))]
fn an_enable_comes_on(
    #[case] written: u16,
    #[case] was_read: bool,
    #[case] seconds: u64,
    #[case] owner: Owner,
) {
    let mut scene = Scene::found(40.0, 0.0);
    scene.set(written, 75.0);
    if was_read {
        scene.read(ENABLE, 0.0);
    }
    scene.now += Duration::from_secs(seconds);
    assert_eq!(scene.read(ENABLE, 1.0), owner);
}

#[rstest]
#[case::freed(100.0, Owner::SideEffect)]
#[case::curtailed(30.0, Owner::Theirs(bytes(30.0)))]
fn a_limit_moves_when_we_switch_it_off(#[case] reading: f64, #[case] owner: Owner) {
    let mut scene = Scene::found(60.0, 1.0);
    scene.set(ENABLE, 0.0);
    assert_eq!(scene.read(LIMIT, reading), owner);
}

#[rstest]
#[case::when_we_switch_it_off(true, Owner::SideEffect)]
#[case::at_rest(false, Owner::Theirs(bytes(0.0)))]
fn a_setpoint_goes_back_to_its_old_value(#[case] is_switched_off: bool, #[case] owner: Owner) {
    let mut scene = Scene::found(0.0, 0.0);
    scene.entry(LIMIT).role.as_mut().unwrap().is_limit = false;
    scene.set(ENABLE, 1.0);
    scene.set(LIMIT, 20.0);
    if is_switched_off {
        scene.set(ENABLE, 0.0);
    }
    assert_eq!(scene.read(LIMIT, 0.0), owner);
}

#[rstest]
#[case::the_same_write_is_taken(10.0, 10.0, true)]
#[case::another_write_gives_the_same(20.0, 1.0, true)]
#[case::the_same_write_gives_the_same(10.0, 1.0, false)]
#[case::another_write_gives_another(20.0, 2.0, false)]
fn a_setting_holds_a_strange_value(#[case] sent: f64, #[case] reading: f64, #[case] theirs: bool) {
    let mut scene = Scene::found(100.0, 0.0);
    scene.send(SETTING, 10.0);
    assert!(matches!(scene.read(SETTING, 1.0), Owner::Mismatch(_)));
    scene.send(SETTING, sent);
    assert_eq!(scene.read(SETTING, reading) == Owner::Theirs(bytes(1.0)), theirs);
}

#[rstest]
#[case::on_a_free_plant(0.0, 80.0, true)]
#[case::below_the_limit_found(1.0, 10.0, true)]
#[case::above_the_limit_found(1.0, 80.0, false)]
#[case::above_the_nominal_power(0.0, 125.0, false)]
fn the_stricter_limit_stands(#[case] enable: f64, #[case] value: f64, #[case] stands: bool) {
    let mut scene = Scene::found(60.0, enable);
    assert_eq!(stands_in_doubt(scene.entry(LIMIT), &bytes(value)), stands);
}
