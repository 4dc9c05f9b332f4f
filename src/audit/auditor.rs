//! Follows every server of a capture, and makes a run of each at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::SystemTime;

use super::conclusion::{gaps_in_the_evidence, notes_on, plan_for, run_of, why_unmapped};
use super::scope::Scope;
use super::server::{Notice, Server};
use crate::capture::{Counts, Ends, Event, Frames, Happening, Station};
use crate::model::{Provenance, SourceFile};
use crate::run::{Plan, Run, apply_waivers};

const MOST_SERVERS: usize = 500;
const MOST_UNITS: usize = 2000;
/// How many recent exchanges are kept as evidence, shared among the servers.
const RECENT_EXCHANGES: usize = 8192;

pub struct Auditor {
    scope: Scope,
    servers: BTreeMap<Station, Server>,
    room_for_units: usize,
    unjudged_requests: u64,
    /// The servers that have had events since the last stocktaking, and how many.
    touched: BTreeSet<Station>,
    events: usize,
}

pub struct Audit {
    /// The files' names in a few words.
    pub name: String,
    pub files: Vec<SourceFile>,
    pub servers: Vec<ServerAudit>,
    pub counts: Counts,
    /// How many requests went to servers beyond the most that an audit follows.
    pub unjudged_requests: u64,
    pub interrupted: bool,
}

pub struct ServerAudit {
    pub address: Station,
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

    /// Follows the events. Returns the new findings, whenever enough has come to take stock.
    pub fn take(&mut self, events: Vec<Event>) -> Vec<Notice> {
        let mut notices = Vec::new();
        for event in events {
            match event {
                Event::Start(origin) => self.scope.adopt(origin),
                Event::Break => self.servers.values_mut().for_each(Server::gap),
                Event::Pause => self.servers.values_mut().for_each(Server::pause),
                Event::Of(ends, what) => self.follow(ends, what),
            }
            if self.events >= RECENT_EXCHANGES {
                notices.extend(self.take_stock());
            }
        }
        notices
    }

    fn follow(&mut self, Ends { client, server: address }: Ends, what: Happening) {
        let Self { scope, servers, room_for_units: room, .. } = self;
        if !scope.hosts.is_empty() && !scope.hosts.iter().any(|&host| address.is_at(host)) {
            return;
        }
        if matches!(what, Happening::Opened { .. }) && servers.len() < MOST_SERVERS {
            servers.entry(address.clone()).or_insert_with(|| Server::new(scope));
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
            servers.flat_map(|(address, server)| server.take_stock(address, latest, &self.scope)),
        );
        for waiver in &self.scope.plan.waivers {
            notices.retain(|notice| {
                waiver.check != notice.check || !waiver.covers(&notice.finding, None)
            });
        }
        notices
    }

    /// Ends the audit, and gives a run for each server.
    pub fn finish(self, files: Vec<SourceFile>, counts: Counts, interrupted: bool) -> Audit {
        let Self { scope, mut servers, unjudged_requests, .. } = self;
        servers.retain(|_, server| {
            !server.units.is_empty()
                || server.frames.requests > 0 && !scope.plan.site.units_are_named
        });
        let has_map =
            |server: &Server| server.units.values().flatten().any(|unit| unit.judge.is_some());
        let misses_the_map = scope.plan.site.profile.is_mapped() && !servers.values().any(has_map);
        let name = match &files[..] {
            [only] => only.name.clone(),
            [first, ..] => format!("{} files from {} on", files.len(), first.name),
            [] => String::new(),
        };
        let conclude = |(address, mut server): (Station, Server)| {
            server.finish();
            let plan = plan_for(&address, &server, &scope);
            let unmapped = (!has_map(&server) && plan.site.profile.is_mapped())
                .then(|| why_unmapped(&server, &plan));
            let mut run = Run {
                capture: Some(name.clone()),
                provenance: Provenance {
                    files: files.clone(),
                    time_zone: Some(scope.calendar.zone_name().into()),
                    notes: notes_on(&server, &scope),
                },
                server_name: matches!(address, Station::Named(_)).then(|| address.to_string()),
                interrupted,
                ..run_of(&server, &plan, unmapped.as_deref(), &scope)
            };
            run.unreachable.extend(if misses_the_map { unmapped } else { None });
            run.unreachable.extend(gaps_in_the_evidence(&server, &plan, &counts));
            apply_waivers(&plan.waivers, &mut run, SystemTime::now());
            let clients = server.manners.clients().filter_map(|host| host.0).collect();
            let Server { frames, connections, .. } = server;
            ServerAudit { address, frames, connections, clients, plan, run }
        };
        let servers = servers.into_iter().map(conclude).collect();
        Audit { name, files, servers, counts, unjudged_requests, interrupted }
    }
}
