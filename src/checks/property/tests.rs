use std::iter::{once, repeat_n};
use std::time::Duration;

use super::*;
use crate::link::{Clock, Endpoint, Link, Server, Timing};
use crate::probe::{Generation, Judged, Site, SkipCause};
use crate::safety::{Guard, Ledger, Policy};
use crate::sim::Device;
use crate::testing::{rpc_setup, seconds};

const READ: Operation = Operation::Read;
const WATCHDOG: Operation = Operation::Watchdog;
const SETPOINT: Operation = Operation::Setpoint { value: 50.0 };

/// A probe with a budget of an hour. The property below sends nothing through it.
fn probe(waits_are_free: bool) -> Probe {
    let (setup, clock) = (rpc_setup("", None), Clock::start(1.0));
    let site = Site {
        profile: setup.profile.clone(),
        firmware: None,
        settings: Default::default(),
        bounds: Default::default(),
        named_bounds: Vec::new(),
        generation: Generation { seed: 1, cases: None, budget: seconds(3600), waits_are_free },
        delay: None,
        units: setup.units.clone(),
        units_are_named: false,
        is_image: false,
        takes_its_time: false,
        mappers: |_| Vec::new(),
        foreign_signatures: Vec::new(),
    };
    let endpoint =
        Endpoint::Embedded(Server::new(Device::new(setup, |_| Vec::new()), clock, false));
    let guard = Guard::new(Default::default(), Policy::default(), Ledger::default());
    let timing = Timing { timeout: seconds(1), delay: Duration::ZERO };
    Probe::new(Link::new(endpoint, clock, timing, guard), site)
}

/// A device that fails a read after a setpoint and a later watchdog write.
#[derive(Default)]
struct Faulty {
    plays: usize,
    /// The plays, counted from 1, in which the fault does not show.
    lucky: Vec<usize>,
    /// The plays that decide nothing.
    undecided: Vec<usize>,
    /// The play in which the link is lost.
    last: Option<usize>,
}

#[async_trait(?Send)]
impl Property for Faulty {
    type Symptom = ();

    async fn play(&mut self, _: &mut Probe, operations: &[Operation]) -> Result<Played<()>, Stop> {
        self.plays += 1;
        if self.last == Some(self.plays) {
            return Err(Stop::inconclusive("lost"));
        }
        if self.undecided.contains(&self.plays) {
            return Ok(Played::Undecided(Stop::missed_window()));
        }
        let mut rest = operations.iter();
        let fails = [SETPOINT, WATCHDOG, READ].iter().all(|step| rest.any(|next| next == step));
        if !fails || self.lucky.contains(&self.plays) {
            return Ok(Played::Held);
        }
        let played = &operations[..operations.len() - rest.len()];
        Ok(Played::Broken(Failure::new((), played, Finding::new("right", "wrong"))))
    }
}

fn failing() -> Sequence {
    let wait = Operation::wait(seconds(5));
    vec![READ, WATCHDOG, SETPOINT, wait.clone(), READ, SETPOINT, WATCHDOG, wait, READ, READ]
}

/// The outcome of a generated check, and the sequences of its findings.
async fn check(
    mut probe: Probe,
    mut property: Faulty,
    sequences: Vec<Sequence>,
    ruled_out: usize,
) -> (Judged, Vec<Sequence>) {
    let mut runner = Runner::start(&probe).unwrap();
    let played = runner.run(&mut probe, &mut property, &mut sequences.into_iter()).await;
    let coverage = Coverage { ruled_out, note: "held".into(), if_none: Stop::not_shown("blind") };
    let findings = probe.take_findings("").into_iter().map(|finding| finding.operations);
    (played.and_then(|_| runner.outcome(coverage)), findings.collect())
}

#[tokio::test]
async fn a_failure_is_reported_once_with_the_shortest_sequence() {
    let sequences = vec![vec![READ], failing(), failing()];
    let (outcome, found) = check(probe(true), Faulty::default(), sequences, 0).await;
    assert_eq!(found, [[SETPOINT, WATCHDOG, READ]]);
    assert_eq!(outcome.unwrap().note.unwrap(), "sequence 2, shrunk from 9 operations");
}

#[tokio::test]
async fn a_failure_that_does_not_come_again_accuses_nobody() {
    let property = Faulty { lucky: vec![2], ..Faulty::default() };
    let (outcome, found) = check(probe(true), property, vec![failing()], 1).await;
    assert!(found.is_empty());
    assert!(matches!(outcome, Err(Stop::Inconclusive(why)) if why.contains("not again")));
}

#[tokio::test]
async fn a_repeat_that_decides_nothing_is_played_again() {
    let property = Faulty { undecided: vec![2, 3], ..Faulty::default() };
    assert_eq!(check(probe(true), property, vec![failing()], 1).await.1.len(), 1);
}

#[tokio::test]
async fn a_confirmed_failure_outlasts_a_link_that_is_lost_while_it_is_shrunk() {
    let property = Faulty { last: Some(3), ..Faulty::default() };
    let (outcome, found) = check(probe(true), property, vec![failing()], 1).await;
    assert_eq!(found, [&failing()[..9]]);
    assert!(outcome.unwrap().note.unwrap().contains("partly shrunk"));
}

#[tokio::test]
async fn a_property_that_has_ruled_nothing_out_does_not_pass() {
    let held = async |ruled_out| {
        check(probe(true), Faulty::default(), vec![vec![READ]], ruled_out).await.0
    };
    assert_eq!(held(1).await.unwrap().note.unwrap(), "held");
    assert_eq!(held(0).await.unwrap_err().skip_cause(), Some(&SkipCause::NotShown));
}

#[tokio::test]
async fn real_waits_have_to_fit_the_budget() {
    let slow = vec![SETPOINT, WATCHDOG, Operation::wait(seconds(7200)), READ];
    let (outcome, found) = check(probe(false), Faulty::default(), vec![slow.clone()], 0).await;
    assert_eq!((outcome.unwrap_err().skip_cause(), found.len()), (Some(&SkipCause::OverBudget), 0));
    assert_eq!(check(probe(true), Faulty::default(), vec![slow], 0).await.1.len(), 1);
}

#[tokio::test]
async fn a_script_that_never_decides_does_not_pass() {
    let mut property = Faulty { undecided: vec![1, 2, 3], ..Faulty::default() };
    let mut attempts = repeat_n(vec![READ], ATTEMPTS);
    let played = confirmed_failure(&mut probe(true), &mut property, &mut attempts).await;
    assert!(matches!(played, Err(Stop::Inconclusive(_))));
}

#[tokio::test]
async fn a_counterexample_is_played_once() {
    let (mut probe, mut property) = (probe(true), Faulty::default());
    replay(&mut probe, &mut property, &mut once(failing())).await.unwrap();
    assert_eq!((property.plays, probe.take_findings("").len()), (1, 1));
}

#[test]
fn waits_in_a_row_become_one_and_a_first_wait_goes() {
    let wait = |count| Operation::wait(seconds(count));
    assert_eq!(merge_waits([wait(1), READ, wait(2), wait(3), READ]), [READ, wait(5), READ]);
}
