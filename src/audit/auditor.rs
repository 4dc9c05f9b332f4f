//! Follows every server of a capture, and makes a run of each at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{SystemTime, UNIX_EPOCH};

use super::scope::Scope;
use super::server::{Notice, Server};
use crate::capture::{Counts, Event, Frames, Happening, Recording};
use crate::checks::{Check, client};
use crate::files;
use crate::link::Target;
use crate::model::passive::Account;
use crate::probe::{Outcome, Stop, Units};
use crate::run::{Counterexample, Evidence, Plan, Record, Run, apply_waivers};

const MOST_SERVERS: usize = 500;
const MOST_UNITS: usize = 2000;
/// How many recent exchanges are kept as evidence, shared among the servers.
const RECENT_EXCHANGES: usize = 8192;
const UNSEEN: &str = "the traffic does not show it";
/// How long a replay polls for what only shows in time.
const SOAK_SECONDS: u32 = 600;

pub struct Auditor {
    scope: Scope,
    servers: BTreeMap<SocketAddr, Server>,
    room_for_units: usize,
    unjudged_requests: u64,
    /// The servers that have had events since the last stocktaking, and how many.
    touched: BTreeSet<SocketAddr>,
    events: usize,
}

pub struct Audit {
    pub servers: Vec<ServerAudit>,
    pub counts: Counts,
    /// How many requests went to servers beyond the most that an audit follows.
    pub unjudged_requests: u64,
    pub interrupted: bool,
}

pub struct ServerAudit {
    pub address: SocketAddr,
    pub frames: Frames,
    pub connections: u64,
    pub clients: Vec<IpAddr>,
    /// The plan of a run that would have had this server as its target.
    pub plan: Plan,
    pub run: Run,
}

impl Auditor {
    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            servers: BTreeMap::new(),
            room_for_units: MOST_UNITS,
            unjudged_requests: 0,
            touched: BTreeSet::new(),
            events: 0,
        }
    }

    /// Takes on what a recording of ours says about itself. It comes before the first event.
    pub fn adopt(&mut self, recording: &Recording) {
        self.scope.adopt(recording);
    }

    /// Follows the events. Returns the new findings, whenever enough has come to take stock.
    pub fn take(&mut self, events: Vec<Event>) -> Vec<Notice> {
        let mut notices = Vec::new();
        for event in events {
            self.follow(event);
            if self.events >= RECENT_EXCHANGES {
                notices.extend(self.take_stock());
            }
        }
        notices
    }

    fn follow(&mut self, Event { client, server: address, what }: Event) {
        let Self { scope, servers, room_for_units: room, .. } = self;
        if matches!(what, Happening::Break) {
            return servers
                .values_mut()
                .for_each(|server| server.take(client, Happening::Break, room, scope));
        }
        if !scope.hosts.is_empty() && !scope.hosts.contains(&address.ip()) {
            return;
        }
        if matches!(what, Happening::Opened { .. }) && servers.len() < MOST_SERVERS {
            servers.entry(address).or_insert_with(|| Server::new(scope));
        }
        match servers.get_mut(&address) {
            Some(server) => server.take(client, what, room, scope),
            None => {
                return self.unjudged_requests += u64::from(matches!(what, Happening::Exchange(_)));
            }
        }
        self.touched.insert(address);
        self.events += 1;
    }

    /// Frees the exchanges that nothing needs, and returns the findings that are new.
    pub fn take_stock(&mut self) -> Vec<Notice> {
        self.events = 0;
        let latest = RECENT_EXCHANGES / self.servers.len().max(1);
        let touched = std::mem::take(&mut self.touched);
        let servers = self.servers.iter_mut().filter(|(address, _)| touched.contains(address));
        let mut notices = Vec::from_iter(
            servers.flat_map(|(&address, server)| server.take_stock(address, latest, &self.scope)),
        );
        for waiver in &self.scope.plan.waivers {
            notices.retain(|notice| {
                waiver.check != notice.check || !waiver.covers(&notice.finding, None)
            });
        }
        notices
    }

    /// Ends the audit, and gives a run for each server. `name` is that of the capture.
    pub fn finish(self, name: &str, counts: Counts, interrupted: bool) -> Audit {
        let Self { scope, mut servers, unjudged_requests, .. } = self;
        servers.retain(|_, server| {
            !server.units.is_empty()
                || server.frames.requests > 0 && !scope.plan.site.units_are_named
        });
        let has_map =
            |server: &Server| server.units.values().flatten().any(|unit| unit.judge.is_some());
        let misses_the_map = scope.plan.site.profile.is_mapped() && !servers.values().any(has_map);
        let conclude = |(address, mut server): (SocketAddr, Server)| {
            server.finish();
            let plan = plan_for(address, &server, &scope);
            let unmapped = (!has_map(&server) && plan.site.profile.is_mapped())
                .then(|| why_unmapped(&server, &plan));
            let mut run = Run {
                capture: Some(name.into()),
                interrupted,
                ..run_of(&server, &plan, unmapped.as_deref(), &scope)
            };
            run.unreachable.extend(if misses_the_map { unmapped } else { None });
            apply_waivers(&plan.waivers, &mut run, SystemTime::now());
            let clients = server.manners.clients().collect();
            let Server { frames, connections, .. } = server;
            ServerAudit { address, frames, connections, clients, plan, run }
        };
        let servers = servers.into_iter().map(conclude).collect();
        Audit { servers, counts, unjudged_requests, interrupted }
    }
}

fn plan_for(address: SocketAddr, server: &Server, scope: &Scope) -> Plan {
    let mut plan = scope.plan.clone();
    let (host, port) = (address.ip().to_string(), address.port());
    plan.options.target =
        if server.is_rtu { Target::RtuOverTcp { host, port } } else { Target::Tcp { host, port } };
    plan.site.units = server.units.keys().copied().collect();
    plan
}

fn why_unmapped(server: &Server, plan: &Plan) -> String {
    let asked = Units(server.units.keys().copied().collect());
    if server.units.values().any(Option::is_some) {
        "the traffic does not show which points the device has; give an image from `regcheck read --save` with --image".into()
    } else {
        format!(
            "{} is on unit {}, and the requests go to unit {asked}; see --unit",
            plan.site.profile.name, plan.site.profile.unit
        )
    }
}

fn run_of(server: &Server, plan: &Plan, unmapped: Option<&str>, scope: &Scope) -> Run {
    let mut run = Run::starting_now();
    let units = || server.units.iter().filter_map(|(&id, unit)| Some((id, unit.as_ref()?)));
    let map_name = |unit: &Option<super::unit::Unit>| {
        unit.as_ref().and_then(|unit| unit.map.as_ref()).unwrap_or(&plan.site.profile).name.clone()
    };
    run.units = server.units.iter().map(|(&id, unit)| (id, map_name(unit))).collect();
    let accounts = server.accounts();
    for check in &plan.checks {
        let unseen = match unmapped {
            Some(why) if !check.is_protocol() && check.observing.is_some() => why,
            _ if check.observing.is_some() || check.id.starts_with(client::FAMILY) => UNSEEN,
            _ => "it needs the requests of `regcheck run`",
        };
        let of_check = accounts.iter().filter_map(|(unit, all)| Some((*unit, all.get(&check.id)?)));
        let mut merged = Record::new(check, 0, &Err(Stop::not_shown(unseen)), &[]);
        for (unit, account) in of_check {
            merged.merge(run.naming(unit, record(check, unit, account, server, plan)));
        }
        run.records.push(merged);
    }
    let judges = || units().filter_map(|(_, unit)| unit.judge.as_ref());
    run.firmware = server.firmware.or(judges().find_map(|judge| judge.known.firmware));
    let observations = judges().flat_map(|judge| judge.observations());
    run.observations = observations.map(|(name, seen)| (name.into(), seen)).collect();
    run.controls = units().flat_map(|(_, unit)| unit.histories()).collect();
    run.latency = server.latency.percentiles();
    if let Some((first, last)) = server.period {
        run.started = UNIX_EPOCH + first.date;
        run.took = scope.device_time(last.time.saturating_sub(first.time));
    }
    run
}

fn record(check: &Check, unit: u8, account: &Account, server: &Server, plan: &Plan) -> Record {
    let Account { findings, coverage, doubt } = account;
    let judged = match (doubt, coverage) {
        (Some(why), _) => Err(Stop::inconclusive(why)),
        (None, Some(coverage)) => Ok(Outcome::done().noting(coverage)),
        (None, None) => Err(Stop::not_shown(UNSEEN)),
    };
    let mut record = Record::new(check, unit, &judged, findings);
    for (finding, offence) in findings.iter().zip(&mut record.findings) {
        server.archive.locate(finding, offence);
    }
    let shown = server.archive.showing(findings);
    let frames =
        || shown.iter().map(|seen| &seen.exchange).filter(|exchange| !exchange.request.is_empty());
    let start = frames().next().map(|exchange| exchange.at.start).unwrap_or_default();
    // A replay never repeats another client's write.
    let writes =
        frames().any(|exchange| crate::wire::write_reach(exchange.request_pdu()).is_some());
    let operations = if writes { &[] } else { &findings[..] }.iter();
    record.counterexample = record.verdict.is_broken().then(|| Counterexample {
        format: files::FORMAT,
        check: check.id.clone(),
        requirement: check.requirement.clone(),
        profile: plan.site.profile.reference.clone(),
        target: plan.options.target.to_string(),
        over_rtu: server.is_rtu,
        time_scale: plan.options.time_scale,
        unit: record.findings.first().map_or(unit, |first| first.unit),
        firmware: server.firmware,
        settings: plan.site.settings.0.clone(),
        needs: check.needs.clone(),
        after: None,
        operations: operations.flat_map(|finding| finding.operations.clone()).collect(),
        findings: record.findings.clone(),
        exchanges: frames().map(|exchange| Evidence::of(exchange, start)).collect(),
        timeline: None,
        soak_seconds: (check.stage == crate::checks::Stage::Soak).then_some(SOAK_SECONDS),
    });
    record
}
