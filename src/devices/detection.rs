//! What the devices have to go by, and what they leave, when an address is looked at.

use std::collections::BTreeSet;

use crate::model::Answer;
use crate::probe::{OnScan, Probe, Site, Unreachable};
use crate::wire::{Exception, Reply, Request, Span};

/// The most units that are no sweep. A sweep has no time for a second look at a silent one.
const FEW_UNITS: usize = 12;
/// A unit id that no maker uses.
const UNLIKELY_UNIT: u8 = 213;
/// How many silences may block the link before the other units are left out.
const MOST_OUTAGES: u32 = 3;

pub struct Detection<'a> {
    pub probe: Probe,
    pub site: &'a Site,
    pub on_scan: OnScan<'a>,
    /// The ids at which a device with one unit may be.
    pub likely_units: Vec<u8>,
    pub recognised: Vec<Recognised>,
    /// Why nothing answers, if nothing does.
    pub silence: Option<Unreachable>,
    pub not_scanned: BTreeSet<u8>,
    /// The units that have answered anything.
    pub alive: BTreeSet<u8>,
    /// Whether no connection has lasted so far. Each further try would then wait longer.
    pub is_turned_away: bool,
}

pub struct Recognised {
    pub profile: String,
    pub units: Vec<u8>,
    /// The other ids that the same device answers on.
    pub other_ids: Vec<u8>,
    pub about: String,
    /// The profile to run, which may take in others that were recognised.
    pub run_as: String,
    /// Whether a run does not find these units by itself.
    pub needs_units: bool,
    /// The `--set` keys that a run needs too, if the user gave them.
    pub keys: &'static [&'static str],
}

impl Recognised {
    pub fn on_unit(profile: &str, unit: u8, about: &str) -> Self {
        Self {
            profile: profile.into(),
            units: vec![unit],
            other_ids: Vec::new(),
            about: about.into(),
            run_as: profile.into(),
            needs_units: true,
            keys: &[],
        }
    }
}

impl Detection<'_> {
    /// Reads a unit, and gives `None` if it is silent. Most of these reads go to nobody, so they
    /// wait only briefly.
    pub async fn glance(&mut self, unit: u8, span: Span) -> Option<Answer> {
        if let (Some(&first), Some(&last), true) =
            (self.likely_units.first(), self.likely_units.last(), self.is_sweep())
        {
            (self.on_scan)(unit, first..=last);
        }
        if self.is_turned_away {
            return None;
        }
        let probe = &mut self.probe;
        if probe.is_lost() || probe.quirks().outages >= MOST_OUTAGES && !self.alive.contains(&unit)
        {
            self.not_scanned.insert(unit);
            return None;
        }
        let mut answer = None;
        for _ in 0..3 {
            let is_slow = probe.log().all().iter().any(|exchange| exchange.late);
            let wait = match probe.known_read() {
                _ if is_slow => probe.timing().timeout,
                Some(_) => probe.brief_wait(),
                None => probe.timing().timeout / 5,
            };
            let frame = probe.frame(unit, &Request::Read(span).encode());
            let sent = probe.send_within(frame, wait).await;
            self.is_turned_away = self.alive.is_empty()
                && sent.as_ref().map_or(true, |&index| probe.log()[index].closed);
            let Ok(index) = sent else { break };
            answer = match probe.log()[index].parsed() {
                Some(Reply::Data(data)) => Some(Answer::Data(data.to_vec())),
                Some(Reply::Refused(Exception::BUSY)) => continue,
                Some(Reply::Refused(exception)) if !exception.is_from_gateway() => {
                    Some(Answer::Refused(exception))
                }
                _ => None,
            };
            break;
        }
        // A failure here leaves the link lost, which the next glance finds.
        if answer.is_some() {
            self.alive.insert(unit);
            probe.set_known_read(probe.known_read().or(Some((unit, span))));
            let _ = probe.learn_link().await;
        } else if probe.log().all().iter().filter(|exchange| exchange.reply.is_none()).count()
            <= FEW_UNITS
        {
            let _ = probe.prove_alive().await;
        }
        answer
    }

    fn is_sweep(&self) -> bool {
        self.likely_units.len() > FEW_UNITS
    }

    /// Whether to try another address on a unit that has just been silent.
    pub fn is_worth_more_silence(&self, unit: u8) -> bool {
        let is_first_choice =
            self.likely_units.iter().take(3).any(|&likely| likely == unit) && self.alive.is_empty();
        self.alive.contains(&unit) || is_first_choice && !self.is_sweep()
    }

    pub async fn answers_any_id(&mut self, span: Span) -> bool {
        self.glance(UNLIKELY_UNIT, span).await.is_some_and(|answer| answer.data().is_some())
    }
}
