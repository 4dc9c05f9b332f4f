//! What the devices have to go by, and what they leave, when an address is looked at.

use crate::probe::{OnScan, Probe, Site, Unreachable};
use crate::safety::GuardedLink;
use crate::wire::{Exception, Reply, Request, Span};

pub struct Detection<'a> {
    pub probe: Probe,
    pub site: &'a Site,
    pub on_scan: OnScan<'a>,
    /// Where a device with one unit may be.
    pub likely_units: Vec<u8>,
    pub recognised: Vec<Recognised>,
    /// Why nothing answers, if nothing does.
    pub silence: Option<Unreachable>,
}

pub struct Recognised {
    pub profile: String,
    pub units: Vec<u8>,
    pub about: String,
    /// The profile to run, which may take in others that were recognised.
    pub run_as: String,
    /// A run does not find these units by itself.
    pub needs_units: bool,
    /// The `--set` keys that a run needs too, if the user gave them.
    pub keys: &'static [&'static str],
}

impl Recognised {
    pub fn on_unit(profile: &str, unit: u8, about: &str) -> Self {
        Self {
            profile: profile.into(),
            units: vec![unit],
            about: about.into(),
            run_as: profile.into(),
            needs_units: true,
            keys: &[],
        }
    }
}

/// Most of these reads go to nobody, so each waits in full only for a reply that has come late.
pub async fn glance(link: &mut GuardedLink, unit: u8, span: Span) -> Option<Vec<u8>> {
    for _ in 0..3 {
        let is_slow = link.log().all().iter().any(|exchange| exchange.late);
        let frame = link.frame(unit, &Request::Read(span).encode());
        let wait = link.timing.timeout / if is_slow { 1 } else { 5 };
        let Ok(index) = link.send_within(frame, wait).await else { continue };
        match link.log()[index].parsed() {
            Some(Reply::Data(data)) => return Some(data.to_vec()),
            Some(Reply::Refused(Exception::BUSY)) => {}
            _ => break,
        }
    }
    None
}
