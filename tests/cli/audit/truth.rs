//! Each curtailment gets the verdict that the simulator's own truth has, or `unknown`.
//!
//! The truth follows from the seeded fault, from what the client did, and from the power of a twin
//! under the same sky that no one curtails.

use std::ops::Range;

use fastrand::Rng;
use serde_json::Value;

use super::played::{Site, TIMER, Way};
use crate::harness::capture::*;
use crate::harness::{Ended, seeds};

/// The checks that may name a plant which does not follow.
const OF_THE_PLANT: [&str; 2] = ["plant.within-limits", "activation-sequences"];

/// How far above its limit a plant may be, and what the site uses before its meter, in percent.
const BAND: f64 = 5.0;
const OWN_USE: f64 = 3.0;

#[derive(Debug)]
struct Truth {
    /// Its seconds in the capture.
    time: Range<u64>,
    limit: f64,
    verdict: &'static str,
    /// Whether the sun has let the plant show it all the time.
    is_plain: bool,
    /// Whether the sun alone has kept the plant at the limit or below. That is no less true.
    is_dim: bool,
}

struct Case {
    site: Site,
    twin: Site,
    /// The place of the seeded fault among the way's faults.
    fault: Option<usize>,
    cycle: u64,
    random: Rng,
    about: String,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let way = Way::ALL[seed as usize % Way::ALL.len()];
        #[rustfmt::skip]
        let choices: [&[&str]; 5] = [
            &["", "", "sim.clouds=yes"], &["", "", "", "sim.sun=60", "sim.sun=15"],
            &["", "sim.ramp=0.33", "sim.ramp=2"], &["", "sim.delay=5s", "sim.lag=8s"],
            &["", "sim.plant=noisy"],
        ];
        let settings = choices.map(|choices| *random.choice(choices).unwrap());
        let fault =
            Some(random.usize(..4)).filter(|&at| way.faults().get(at).is_some_and(Option::is_some));
        let name = fault.and_then(|at| way.faults()[at]);
        let cycle = random.choice([2, 5, 10, 30]).unwrap();
        let about = format!("seed {seed}: {way:?} {settings:?} {name:?}, each {cycle} s");
        let [site, twin] = [name, None].map(|fault| Site::new(way, &settings, fault, seed));
        Self { site, twin, fault, cycle, random, about }
    }

    /// Polls for so long, and gives the powers of the twin.
    fn poll_for(&mut self, seconds: u64) -> Vec<f64> {
        let powers = (0..seconds / self.cycle).map(|_| {
            self.site.wait(self.cycle);
            self.twin.wait(self.cycle);
            self.site.poll();
            self.twin.poll()
        });
        powers.collect()
    }

    fn curtail(&mut self) -> Truth {
        let (way, start) = (self.site.way, self.site.now);
        let limit = self.random.choice([0.0, 25.0, 30.0, 50.0]).unwrap();
        if self.random.u8(..8) == 0 {
            // The device fails, and so the simulator never sees the write.
            let mut writes = way.limit(limit);
            let (address, words) = writes.pop().unwrap();
            self.site.write(release(way).into_iter().chain(writes));
            self.site.talk.exchange(&write_request(address, &words), &[0x90, 4]);
            return Truth {
                time: start..start + 1,
                limit,
                verdict: "refused",
                is_plain: true,
                is_dim: false,
            };
        }
        let forgets = way.timer().is_some() && self.fault.is_none() && self.random.u8(..3) == 0;
        let mut free = Vec::new();
        for _ in 0..self.random.u8(7..12) {
            self.site.write(way.limit(limit));
            free.extend(self.poll_for(90));
        }
        if forgets {
            self.poll_for(TIMER + 240);
        }
        let time = start..self.site.now;
        self.site.write(release(way));
        let verdict = match self.fault {
            _ if forgets => "lapsed",
            Some(0) => "not-followed",
            Some(_) if limit > 0.0 => "partly",
            _ => "followed",
        };
        let is_plain = free.iter().all(|&power| power > limit * 1.4 + 10.0);
        let is_dim = !forgets && free.iter().all(|&power| power <= limit + BAND + OWN_USE);
        Truth { time, limit, verdict, is_plain, is_dim }
    }
}

fn release(way: Way) -> Vec<(u16, Vec<u16>)> {
    let mut writes = way.limit(100.0);
    if matches!(way, Way::Model123 | Way::Model704 | Way::Asc) {
        writes[1].1 = vec![0];
    }
    writes
}

fn side_of(verdict: &str) -> Option<&str> {
    match verdict {
        "partly" | "not-followed" | "refused" => Some("device"),
        "lapsed" => Some("client"),
        _ => None,
    }
}

/// What is wrong with an audit. Only a whole capture has to have each row.
fn mistakes(audit: &Ended, truths: &[Truth], is_whole: bool) -> Vec<String> {
    let report = audit.report();
    let rows = report["curtailments"].as_array().unwrap();
    let is_of = |row: &Value, truth: &Truth| {
        // Each packet takes a millisecond, which the seconds of the truth leave out.
        let start = row["seconds"].as_f64().unwrap();
        (truth.time.start as f64 - 60.0..truth.time.end as f64 + 60.0).contains(&start)
    };
    let mut mistakes = Vec::new();
    for row in rows {
        let verdict = row["verdict"].as_str().unwrap();
        let is_right = truths.iter().filter(|truth| is_of(row, truth)).any(|truth| {
            let is_sure = is_whole && truth.is_plain;
            // Under clouds, a plant that stays too high may look as if it had moved, or as if it had not.
            let is_alike =
                side_of(verdict) == Some("device") && side_of(truth.verdict) == Some("device");
            let has_the_limit =
                row["limit"].as_f64().is_none_or(|limit| (limit - truth.limit).abs() < 0.5);
            has_the_limit
                && row["fault"].as_str() == side_of(verdict)
                && (verdict == truth.verdict
                    || !is_sure && (verdict == "unknown" || is_alike)
                    || truth.is_dim && verdict == "followed")
        });
        mistakes.extend((!is_right).then(|| format!("a wrong row: {row}")));
    }
    if is_whole && rows.len() != truths.len() {
        mistakes.push(format!("{} rows", rows.len()));
    }
    let has = |verdicts: &[&str]| truths.iter().any(|truth| verdicts.contains(&truth.verdict));
    for id in audit.accused() {
        let is_due = id == "client.lapsed-curtailment" && has(&["lapsed"])
            || OF_THE_PLANT.iter().any(|name| id.ends_with(name))
                && has(&["partly", "not-followed"]);
        mistakes.extend((!is_due).then(|| format!("{id}: {}", audit.check(&id)["findings"])));
    }
    let is_failed = rows.iter().any(|row| row["verdict"] == "not-followed");
    mistakes.extend((is_failed && audit.code != Some(1)).then(|| "no failure".into()));
    mistakes
}

pub fn assert_each_verdict_is_true(usual_seeds: Range<u64>) {
    let (mut failures, mut plain) = (Vec::new(), 0);
    for seed in seeds(usual_seeds) {
        let mut case = Case::new(seed);
        let way = case.site.way;
        case.site.write(way.timer());
        let mut truths = Vec::new();
        for _ in 0..3 {
            case.poll_for(420);
            truths.push(case.curtail());
        }
        case.poll_for(120);
        plain += truths.iter().filter(|truth| truth.is_plain).count();
        let Case { site, mut random, about, .. } = case;
        let whole = site.talk.packets;
        let hole = random.usize(..whole.len());
        let hole = hole..hole + random.usize(..whole.len() / 4);
        let lost_of_100 = random.choice([1, 5, 15]).unwrap();
        let kept = whole
            .iter()
            .enumerate()
            .filter(|(at, _)| !hole.contains(at) && random.u8(..100) >= lost_of_100);
        let thinned = Vec::from_iter(kept.map(|(_, packet)| packet.clone()));
        for (packets, is_whole) in [(&whole, true), (&thinned, false)] {
            let options = format!("--profile {} --all-clients --delay 0s", way.profile());
            let audit = audit_of(pcap(ETHERNET, 65_535, packets), &options);
            let mistakes = mistakes(&audit, &truths, is_whole).join("\n  ");
            let kind = if is_whole { "whole" } else { "thinned" };
            failures.extend(
                (!mistakes.is_empty())
                    .then(|| format!("{about}, {kind}\n  {truths:?}\n  {mistakes}")),
            );
        }
    }
    assert!(failures.is_empty(), "{} fail:\n{}", failures.len(), failures.join("\n"));
    assert!(plain > 0, "no curtailment had to have a verdict");
}

#[test]
fn each_curtailment_gets_its_true_verdict_or_unknown() {
    assert_each_verdict_is_true(0..7);
}
