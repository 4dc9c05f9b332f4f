//! One server in a capture, with its units and its clients.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::repeat;
use std::net::SocketAddr;
use std::time::Duration;

use super::archive::Archive;
use super::judge::Judge;
use super::observers::{Accounts, Observers};
use super::scope::Scope;
use super::unit::Unit;
use crate::capture::{Frames, Happening, Seen, Side, Stamp, Station};
use crate::codec::Text;
use crate::link::Latency;
use crate::model::passive::{Act, Host, Ledger, Manners};
use crate::model::{Exchange, Interval};
use crate::probe::Outcome;
use crate::profile::Version;
use crate::run::{Offence, Record, Verdict};
use crate::wire::function::EXCEPTION_FLAG;
use crate::wire::rtu::BROADCAST;
use crate::wire::{value_in, write_reach};

/// The longest pause within one moment. Observers take exchanges whose numbers are near for one
/// moment, so the numbers leap over a longer pause or a gap.
const ONE_MOMENT: Duration = Duration::from_secs(2);
const LEAP: usize = 4;
const MOST_WRITERS: usize = 64;
/// The coarsest clock that reply times are taken from.
const FINE_TICK: Duration = Duration::from_millis(1);

/// A finding as it comes. A later packet may still clear it.
pub struct Notice {
    pub server: Station,
    pub check: String,
    pub verdict: Verdict,
    pub finding: Offence,
}

#[derive(Default)]
pub struct Server {
    pub frames: Frames,
    pub connections: u64,
    pub is_rtu: bool,
    pub firmware: Option<Version>,
    /// The first and the last packet.
    pub period: Option<(Stamp, Stamp)>,
    /// Every unit that was asked, with `None` for one that has no map.
    pub units: BTreeMap<u8, Option<Unit>>,
    pub archive: Archive,
    pub manners: Manners,
    pub latency: Latency,
    ledger: Ledger,
    protocol: Observers,
    number: usize,
    now: Duration,
    has_gap: bool,
    /// The open connections that have written. The end of one may be missing from the capture.
    writers: BTreeSet<SocketAddr>,
    told: BTreeSet<(String, u8, Option<u16>)>,
}

impl Server {
    pub fn new(scope: &Scope) -> Self {
        let checks = scope.plan.checks.iter().filter(|check| check.is_protocol());
        let protocol = Observers::of(checks, scope.plan.timing().timeout);
        let archive = Archive::new(scope.calendar.clone());
        Self { firmware: scope.plan.site.firmware, protocol, archive, ..Self::default() }
    }

    /// Follows one event of a client. `room` is how many more units the audit may follow.
    pub fn take(
        &mut self,
        socket: Option<SocketAddr>,
        what: Happening,
        room: &mut usize,
        scope: &Scope,
    ) {
        let client = Host(socket.map(|socket| socket.ip()));
        match what {
            Happening::Knock(stamp) => {
                let act = self.mark(client, stamp, scope);
                self.manners.knock(act, &mut self.ledger);
            }
            Happening::Opened { is_from_its_start } => {
                self.connections += 1;
                if socket.is_some() {
                    self.manners.opened(&mut self.ledger);
                }
                let unclosed =
                    self.writers.extract_if(.., |writer| Some(writer.ip()) == client.0).count();
                if unclosed > 0 && !scope.is_numbered || !is_from_its_start {
                    self.gap();
                }
                self.judges().for_each(|judge| judge.reconnection());
            }
            Happening::Closed { by, at, requests } => {
                self.writers.retain(|&writer| Some(writer) != socket);
                let act = self.mark(client, at, scope);
                self.manners.closed(act, by == Side::Client, requests, &mut self.ledger);
            }
            Happening::Gap => self.gap(),
            Happening::Request(seen) => self.request(socket, seen, scope),
            Happening::Exchange(seen) => self.exchange(client, seen, room, scope),
            Happening::Stray(mut seen) => {
                let act = self.act(client, &mut seen, scope);
                self.protocol.exchange(act.exchange, &seen.exchange);
                self.archive.add(act.exchange, seen);
            }
        }
    }

    fn judges(&mut self) -> impl Iterator<Item = &mut Judge> {
        self.units.values_mut().flatten().filter_map(|unit| unit.judge.as_mut())
    }

    pub fn pause(&mut self) {
        self.judges().for_each(Judge::pause);
    }

    pub fn gap(&mut self) {
        self.has_gap = true;
        self.number += LEAP;
        self.units.values_mut().flatten().for_each(Unit::gap);
    }

    /// Gives the exchange its number, and turns its times into the device's.
    fn act(&mut self, client: Host, seen: &mut Seen, scope: &Scope) -> Act {
        let at = &mut seen.exchange.at;
        *at = Interval { start: scope.device_time(at.start), end: scope.device_time(at.end) };
        let is_later = at.start > self.now + ONE_MOMENT || scope.tick.is_none();
        self.number += if is_later { LEAP } else { 1 };
        self.now = self.now.max(at.end);
        Act {
            client,
            exchange: self.number,
            at: *at,
            packet: seen.request.packet,
            date: seen.request.date,
        }
    }

    /// Files a packet that holds no frame, since a finding may name it.
    fn mark(&mut self, client: Host, stamp: Stamp, scope: &Scope) -> Act {
        let at = Interval { start: stamp.time, end: stamp.time };
        let exchange = Exchange { at, unusual: true, ..Exchange::default() };
        let mut seen = Box::new(Seen { exchange, request: stamp, reply: None });
        let act = self.act(client, &mut seen, scope);
        self.archive.add(act.exchange, seen);
        act
    }

    fn request(&mut self, socket: Option<SocketAddr>, mut seen: Box<Seen>, scope: &Scope) {
        let client = Host(socket.map(|socket| socket.ip()));
        let unit = seen.exchange.unit();
        let act = self.act(client, &mut seen, scope);
        let exchange = &seen.exchange;
        if unit.is_none_or(|unit| scope.has_unit(unit)) {
            self.manners.request(act, exchange, &mut self.ledger);
        }
        if write_reach(exchange.request_pdu()).is_some() && self.writers.len() < MOST_WRITERS {
            self.writers.extend(socket);
        }
        // Functions 22 and 23 write too, as a maker's own may. A broadcast reaches every unit.
        let is_opaque = matches!(exchange.request_pdu(), [21..=23 | 65..=127, ..]);
        if is_opaque || unit == Some(BROADCAST) && exchange.is_write() && !self.has_map(BROADCAST) {
            self.gap();
        } else if exchange.is_write()
            && let Some(Some(Unit { judge: Some(judge), .. })) =
                unit.and_then(|unit| self.units.get_mut(&unit))
        {
            judge.expect_reply_to(exchange);
        }
        seen.exchange.unusual = true;
        self.archive.add(act.exchange, seen);
    }

    fn has_map(&self, unit: u8) -> bool {
        matches!(self.units.get(&unit), Some(Some(Unit { judge: Some(_), .. })))
    }

    fn exchange(&mut self, client: Host, mut seen: Box<Seen>, room: &mut usize, scope: &Scope) {
        self.count(&seen);
        let Some(id) = seen.exchange.unit().filter(|&unit| scope.has_unit(unit)) else { return };
        let took = seen.exchange.at.end.saturating_sub(seen.exchange.at.start);
        let is_timed = scope.tick.is_some_and(|tick| tick <= FINE_TICK);
        if seen.exchange.reply.is_some() && !seen.exchange.unusual && is_timed {
            self.latency.record(took);
        }
        let act = self.act(client, &mut seen, scope);
        self.learn_firmware(id, &seen.exchange, scope);
        let unit = self.units.entry(id).or_insert_with(|| {
            let maps = Some(scope.maps_for(id)).filter(|maps| !maps.is_empty() && *room > 0)?;
            *room -= 1;
            Some(Unit::new(id, maps, self.has_gap, scope))
        });
        let mut is_blamed = false;
        if let Some(unit) = unit {
            unit.overhear(act.exchange, &seen.exchange, self.firmware, scope);
            is_blamed = unit.judge.as_mut().is_some_and(|judge| judge.exchange(act, &seen));
        }
        self.manners.exchange(act, &seen.exchange, is_blamed, &mut self.ledger);
        let gap = scope.gap(unit.as_ref().and_then(|unit| unit.map.as_deref()));
        let is_hasty = gap.is_some_and(|gap| self.manners.pace(act, id, gap, &mut self.ledger));
        // The device need not answer a request that comes too soon.
        seen.exchange.unusual |= is_hasty && seen.exchange.reply.is_none();
        if scope
            .plan
            .options
            .timeout
            .is_some_and(|limit| took > limit + scope.tick.unwrap_or_default())
            && seen.exchange.reply.is_some()
        {
            let unanswered = Exchange { reply: None, late: true, ..seen.exchange.clone() };
            self.protocol.exchange(act.exchange, &unanswered);
        } else {
            self.protocol.exchange(act.exchange, &seen.exchange);
        }
        self.archive.add(act.exchange, seen);
    }

    fn count(&mut self, seen: &Seen) {
        let function = seen.exchange.reply_frame().and_then(|frame| frame.pdu.first());
        self.frames.requests += 1;
        self.frames.replies += u64::from(seen.reply.is_some());
        self.frames.exceptions +=
            u64::from(function.is_some_and(|code| code & EXCEPTION_FLAG != 0));
        self.is_rtu = seen.exchange.line.is_some();
        let last = seen.reply.unwrap_or(seen.request);
        self.period.get_or_insert((seen.request, last)).1 = last;
    }

    fn learn_firmware(&mut self, unit: u8, exchange: &Exchange, scope: &Scope) {
        let field = scope.plan.site.profile.firmware_field.filter(|&(field_unit, _)| {
            field_unit == unit && self.firmware.is_none() && !exchange.unusual
        });
        let Some((_, field)) = field else { return };
        let Some((span, data)) = exchange.read_data() else { return };
        self.firmware = value_in(field, span, data).and_then(|bytes| {
            Version::find_in(&Text::view(&bytes).to_string(), scope.plan.site.profile.sim_firmware)
        });
        if self.firmware.is_some() {
            for unit in self.units.values_mut().flatten() {
                unit.learn(None, self.firmware, scope);
            }
        }
    }

    pub fn finish(&mut self) {
        self.judges().for_each(Judge::finish);
    }

    /// What has been seen of each check, unit by unit. The checks of the whole server come first,
    /// under its first unit.
    pub fn accounts(&self) -> Vec<(u8, Accounts)> {
        let mut of_server = self.protocol.accounts();
        of_server.extend(self.ledger.accounts().map(|(rule, account)| (rule.into(), account)));
        let first = self.units.keys().next().copied().unwrap_or_default();
        let of_units =
            self.units.iter().filter_map(|(&id, unit)| Some((id, unit.as_ref()?.accounts())));
        [(first, of_server)].into_iter().chain(of_units).collect()
    }

    /// Drops the exchanges that nothing needs but for the `latest`, and returns the findings that are new.
    pub fn take_stock(&mut self, address: &Station, latest: usize, scope: &Scope) -> Vec<Notice> {
        let mut needed =
            BTreeSet::from_iter(self.units.values().flatten().flat_map(Unit::remembers));
        let mut notices = Vec::new();
        for (unit, accounts) in self.accounts() {
            let all = accounts.iter().flat_map(|(id, account)| repeat(id).zip(&account.findings));
            for (id, finding) in all {
                needed.extend(&finding.exchanges);
                let is_new =
                    self.told.insert((id.clone(), finding.unit.unwrap_or(unit), finding.address));
                let Some(check) = scope.plan.checks.iter().find(|check| is_new && check.id == *id)
                else {
                    continue;
                };
                let mut record =
                    Record::new(check, unit, &Ok(Outcome::done()), std::slice::from_ref(finding));
                for mut offence in record.findings.drain(..) {
                    self.archive.locate(finding, &mut offence);
                    let (check, verdict) = (id.clone(), record.verdict);
                    notices.push(Notice {
                        server: address.clone(),
                        check,
                        verdict,
                        finding: offence,
                    });
                }
            }
        }
        self.archive.thin(&needed, latest);
        notices
    }
}
