//! Turns what has been seen of one server into a run, as if we had tested it ourselves.

use std::time::UNIX_EPOCH;

use super::scope::{Scope, needs_times};
use super::server::Server;
use crate::capture::{Counts, Station};
use crate::checks::audit::is_of_audits;
use crate::checks::{Check, client};
use crate::files;
use crate::link::{MODBUS_PORT, Target};
use crate::model::passive::Account;
use crate::model::response::{Allowed, Measurement};
use crate::probe::{Outcome, Stop, Units};
use crate::run::{Counterexample, Evidence, Plan, Record, Run, require_essentials};

const UNSEEN: &str = "the traffic does not show it";
/// How long a replay polls for what only shows in time.
const SOAK_SECONDS: u32 = 600;

pub fn plan_for(station: &Station, server: &Server, scope: &Scope) -> Plan {
    let mut plan = scope.plan.clone();
    let (host, port) = match station {
        Station::Socket(address) => (address.ip().to_string(), address.port()),
        // The user has to fill it in for a replay.
        Station::Named(_) => ("HOST".into(), MODBUS_PORT),
    };
    plan.options.target =
        if server.is_rtu { Target::RtuOverTcp { host, port } } else { Target::Tcp { host, port } };
    plan.site.units = server.units.keys().copied().collect();
    plan
}

/// What the files cannot show of the server.
pub fn notes_on(server: &Server, scope: &Scope) -> Vec<String> {
    #[rustfmt::skip]
    let notes = [
        (scope.is_log, "This is a client's log. It shows no other client, and a packet's number is its line."),
        (scope.tick.is_none(), "The log has no times. So timers, rates and the plant's response were not judged."),
        (scope.is_log && server.frames.replies == 0, "The log has no replies. So only the client was judged."),
    ];
    notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note.into()).collect()
}

/// Why the capture is too little to call the device correct.
pub fn gaps_in_the_evidence(server: &Server, plan: &Plan, counts: &Counts) -> Option<String> {
    let judges_the_device = plan.checks.iter().any(|check| !check.id.starts_with(client::FAMILY));
    if server.frames.replies == 0 && judges_the_device {
        return Some(
            "the capture has no reply of this server, so the device was not judged".into(),
        );
    }
    counts.is_much_lost().then(|| "more than a quarter of the capture could not be judged".into())
}

pub fn why_unmapped(server: &Server, plan: &Plan) -> String {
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

pub fn run_of(server: &Server, plan: &Plan, unmapped: Option<&str>, scope: &Scope) -> Run {
    let mut run = Run::starting_now();
    let units = || server.units.iter().filter_map(|(&id, unit)| Some((id, unit.as_ref()?)));
    let map_name = |unit: &Option<super::unit::Unit>| {
        unit.as_ref().and_then(|unit| unit.map.as_ref()).unwrap_or(&plan.site.profile).name.clone()
    };
    run.units = server.units.iter().map(|(&id, unit)| (id, map_name(unit))).collect();
    let accounts = server.accounts();
    run.curtailments = units().map(|(_, unit)| unit.curtailments()).collect();
    run.measurements = run.curtailments.slowest.clone();
    for check in &plan.checks {
        if let Some(allowed) = &check.allows {
            run.records.push(record_of_limit(check, allowed, &run.measurements, server, plan));
            continue;
        }
        if scope.tick.is_none() && needs_times(check) {
            run.records.push(Record::new(
                check,
                0,
                &Err(Stop::not_shown("the log has no times")),
                &[],
            ));
            continue;
        }
        let unseen = match unmapped {
            Some(why) if !check.is_protocol() && check.observing.is_some() => why,
            _ if check.observing.is_some() || is_of_audits(&check.id) => UNSEEN,
            _ => "it needs the requests of `regcheck run`",
        };
        let of_check = accounts.iter().filter_map(|(unit, all)| Some((*unit, all.get(&check.id)?)));
        let mut merged = Record::new(check, 0, &Err(Stop::not_shown(unseen)), &[]);
        for (unit, account) in of_check {
            merged.merge(run.naming(unit, record(check, unit, account, server, plan)));
        }
        run.records.push(merged);
    }
    require_essentials(&plan.checks, &mut run.records);
    let judges = || units().filter_map(|(_, unit)| unit.judge.as_ref());
    run.firmware = server.firmware.or(judges().find_map(|judge| judge.known.firmware));
    let observations = judges().flat_map(|judge| judge.observations());
    run.observations = observations.map(|(name, seen)| (name.into(), seen)).collect();
    run.controls = units().flat_map(|(_, unit)| unit.histories(scope)).collect();
    run.latency = server.latency.percentiles();
    if let Some((first, last)) = server.period {
        run.started = first.date.map_or(run.started, |date| UNIX_EPOCH + date);
        run.took = scope.device_time(last.time.saturating_sub(first.time));
    }
    run
}

/// Holds the slowest step of the capture against a limit of the grid code. It says nothing of the fastest.
fn record_of_limit(
    check: &Check,
    allowed: &Allowed,
    slowest: &[Measurement],
    server: &Server,
    plan: &Plan,
) -> Record {
    let unjudged = |why| Record::new(check, 0, &Err(Stop::not_shown(why)), &[]);
    let Some(measured) = slowest.iter().find(|measured| measured.name == allowed.name) else {
        return unjudged("no curtailment in the capture shows it");
    };
    let account = match allowed.judge(measured) {
        Ok(_) if allowed.min.is_some() => {
            return unjudged("an audit cannot show that a `min` holds");
        }
        Ok(note) => Account { coverage: Some(note), ..Account::default() },
        Err(finding) => Account { findings: vec![*finding], ..Account::default() },
    };
    record(check, measured.unit_id, &account, server, plan)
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
        offence.span = finding.watched.as_ref().map(|gauge| gauge.span).or(offence.span);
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
        needs_pics: false,
        test: None,
        mbpoll: Vec::new(),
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
