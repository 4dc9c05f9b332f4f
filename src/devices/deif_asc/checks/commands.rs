//! The command coils. None can be read, so one is sent only where its opposite is known to undo it.

use std::time::Duration;

use super::must;
use super::sunspec::{MPPT, STANDBY, STARTING, STATE, THROTTLED, documented_map};
use crate::checks::plant::Running;
use crate::checks::{Check, points};
use crate::devices::deif_asc::profile::MODES;
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, require_fit};
use crate::profile::{Point, PointId, Profile, Tier};
use crate::safety::{Change, Departure, ReadBack};
use crate::wire::{Exception, Table};

pub const ACKNOWLEDGE: u16 = 9;
const BREAKER_CLOSE: u16 = 1;
const BREAKER_OPEN: u16 = 2;
const AUTO_START: u16 = 26;
const AUTO_STOP: u16 = 27;
const CONN: u16 = 50232;
/// Each `--set` key, with the command that leads to each state that it may name.
const STATES: [(&str, &[(&str, u16)]); 3] = [
    ("mode", &MODES),
    ("pv-breaker", &[("closed", BREAKER_CLOSE), ("open", BREAKER_OPEN)]),
    ("semi", &[("started", 0), ("stopped", 3)]),
];

pub fn checks(profile: &Profile) -> Vec<Check> {
    let conn = "Conn starts and stops the plant as the auto start and auto stop commands do, and St follows.";
    vec![
        must(profile, "commands", "commands", "Each command is accepted with FC05.", each_command)
            .changing(Tier::Actuate, "the mode, PV breaker and semi commands whose present state --set gives, each and back; they cannot be read back").picking(is_command, "1"),
        must(profile, "breaker-opens", "commands", "The plant gives no power after the command to open the PV breaker.", breaker_opens)
            .changing(Tier::Actuate, "the PV breaker, open and closed again").picking(is_command, "1").only_should(),
        must(profile, "conn-is-auto-start", "immediate control model", conn, conn_starts)
            .changing(Tier::Actuate, "Conn, auto start and auto stop: the PV plant stops and starts").picking(is_command, "1").picking(|point| point.span.address == CONN, None)
            .taking(profile.settle),
must(profile, "auto-start-stop", "commands", "Auto stop stops the plant and auto start starts it, as Conn does.", commands_start)
.changing(Tier::Actuate, "Conn, auto start and auto stop: the PV plant stops and starts").picking(is_command, "1").picking(|point| point.span.address == CONN, None), ]
}

pub fn is_command(point: &Point) -> bool {
    point.write_only
}

/// Journals the command that undoes what is about to be sent.
pub async fn undo_with(probe: &mut Probe, coil: u16) -> Result<(), Stop> {
    let [id] = points(&probe.profile, Table::Coil, [coil])?;
    require_fit(probe).await?;
    probe.may_write(id, 1.0)?;
    let writable = probe.writable(probe.profile[id].span)?;
    probe.record(Change {
        read_back: ReadBack::Never,
        rewrite: true,
        ..Change::new(&writable, None, &[1])
    })
}

pub async fn send(probe: &mut Probe, coil: u16) -> Result<Call, Stop> {
    let [id] = points(&probe.profile, Table::Coil, [coil])?;
    probe.begin_departure(Departure::Trigger(probe.profile[id].span))?;
    probe.write(id, 1.0).await
}

/// The command that leads to the state that `--set` gives.
pub fn present_state(probe: &Probe, key: &str) -> Option<u16> {
    let (_, states) = STATES.iter().find(|(known, _)| *known == key)?;
    states.iter().find(|(name, _)| probe.site.settings.is(key, name)).map(|&(_, coil)| coil)
}

async fn each_command(probe: &mut Probe) -> Judged {
    let mut accepted = 0;
    for (key, states) in STATES {
        let Some(present) = present_state(probe, key) else { continue };
        undo_with(probe, present).await?;
        for coil in
            states.iter().map(|&(_, coil)| coil).filter(|&coil| coil != present).chain([present])
        {
            let [id] = points(&probe.profile, Table::Coil, [coil])?;
            let call = send(probe, coil).await?;
            match call.answer {
                Answer::Written => accepted += 1,
                // The state that it is in may forbid a command, but not make it unknown.
                Answer::Refused(exception)
                    if ![Exception::ILLEGAL_FUNCTION, Exception::ILLEGAL_ADDRESS]
                        .contains(&exception) =>
                {
                    probe.observe(&format!("command-{coil}"), exception.to_string())
                }
                other => {
                    probe.report([Finding::new("the command to be accepted", other.to_string())
                        .at(&probe.profile[id])
                        .shown_by([call.exchange])]);
                }
            }
        }
    }
    let unseen = (accepted == 0)
        .then(|| Stop::not_safe("no register gives the state that undoes a command; give it with --set mode, pv-breaker or semi"));
    Outcome::done().noting(format!("{accepted} commands accepted")).unless_unseen(unseen)
}

async fn breaker_opens(probe: &mut Probe) -> Judged {
    let settings = &probe.site.settings;
    if !(settings.is("pv-breaker", "closed") && settings.text("semi").is_some()) {
        return Err(Stop::not_safe(
            "the breaker may obey only in semi mode; give the state with --set pv-breaker=closed and --set semi",
        ));
    }
    let [open] = points(&probe.profile, Table::Coil, [BREAKER_OPEN])?;
    probe.may_write(open, 1.0)?;
    let plant = Running::now(probe).await?;
    undo_with(probe, BREAKER_CLOSE).await?;
    let command = send(probe, BREAKER_OPEN).await?;
    if command.answer != Answer::Written {
        return Err(Stop::refused_step(&probe.profile[open], 1.0, &command.answer));
    }
    let finding = plant.goes_on(probe, open, Duration::ZERO).await?;
    let outcome = probe.report(finding.map(|finding| finding.shown_by([command.exchange])));
    send(probe, BREAKER_CLOSE).await?;
    plant.wait_for_power(probe).await.map(|()| outcome)
}

fn is_running(seen: &Snapshot, state: PointId) -> bool {
    seen.number(state).is_some_and(|state| [STARTING, MPPT, THROTTLED].contains(&state))
}

/// What went wrong with each way to stop and start. Each is the other's control run.
#[derive(Clone)]
struct Starts {
    by_conn: Option<Finding>,
    by_command: Option<Finding>,
    refusal: Option<String>,
}

/// What starts and stops the plant. It is tried once, so that the plant is stopped no more often
/// than it takes.
async fn starts(probe: &mut Probe) -> Result<Starts, Stop> {
    if probe.memory::<Option<Starts>>().is_none() {
        *probe.memory() = Some(try_starts(probe).await?);
    }
    let starts = probe
        .memory::<Option<Starts>>()
        .clone()
        .filter(|starts| starts.by_conn.is_none() || starts.by_command.is_none());
    starts.ok_or(Stop::not_shown("neither Conn nor the commands move the plant; it may not be in auto, or an input may hold it"))
}

async fn conn_starts(probe: &mut Probe) -> Judged {
    starts(probe).await.map(|starts| probe.report(starts.by_conn))
}

async fn commands_start(probe: &mut Probe) -> Judged {
    let Starts { by_command, refusal, .. } = starts(probe).await?;
    probe
        .report(by_command)
        .unless_unseen(refusal.map(|answer| Stop::not_shown(format!("a command gets {answer}"))))
}

async fn try_starts(probe: &mut Probe) -> Result<Starts, Stop> {
    documented_map(probe).await?;
    let [conn, state] = points(&probe.profile, Table::Holding, [CONN, STATE])?;
    let settle = probe.settle();
    let before = probe
        .watch_for(settle, &[conn, state], |seen| {
            is_running(seen, state) == (seen.number(conn) == Some(1.0))
        })
        .await?;
    let was_running = is_running(&before, state);
    if before.number(conn) != Some(was_running.into())
        || !was_running && before.number(state) != Some(STANDBY)
    {
        return Err(Stop::not_shown(format!(
            "St is {} with Conn at {}: something else starts and stops the plant",
            before.show(state),
            before.show(conn)
        )));
    }
    let (away, back) = if was_running { (AUTO_STOP, AUTO_START) } else { (AUTO_START, AUTO_STOP) };
    let comes_to = async |probe: &mut Probe, running: bool| {
        let last = probe
            .watch_for(settle * 2, &[state], |seen| {
                if running { is_running(seen, state) } else { seen.number(state) == Some(STANDBY) }
            })
            .await?;
        Ok::<_, Stop>((is_running(&last, state) == running, last))
    };
    let wanted = |running: bool, cause: &str| {
        if running { format!("3, 4 or 5 after {cause}") } else { format!("6 or 8 after {cause}") }
    };
    let mut starts = Starts { by_conn: None, by_command: None, refusal: None };
    for running in [!was_running, was_running] {
        let write = probe.write(conn, running.into()).await?;
        let (has_come, last) = comes_to(probe, running).await?;
        let cause =
            if running { "Conn 1, as after auto start" } else { "Conn 0, as after auto stop" };
        let finding = (!has_come)
            .then(|| last.finding(state, wanted(running, cause)).shown_by([write.exchange]));
        starts.by_conn = starts.by_conn.or(finding);
    }
    undo_with(probe, back).await?;
    for (coil, running) in [(away, !was_running), (back, was_running)] {
        let command = send(probe, coil).await?;
        let (has_come, last) = comes_to(probe, running).await?;
        // The state that it is in may forbid a command, and a refusal has its own check.
        let is_ignored = !has_come && command.answer == Answer::Written;
        let cause =
            if running { "auto start, as after Conn 1" } else { "auto stop, as after Conn 0" };
        if !has_come && !is_ignored && starts.by_conn.is_some() {
            return Err(Stop::not_shown(format!(
                "Conn moves nothing, and the command gets {}",
                command.answer
            )));
        }
        starts.refusal = starts
            .refusal
            .or((command.answer != Answer::Written).then(|| command.answer.to_string()));
        starts.by_command = starts.by_command.or(is_ignored
            .then(|| last.finding(state, wanted(running, cause)).shown_by([command.exchange])));
    }
    probe.observe(
        "auto-start-commands",
        if starts.by_command.is_none() && starts.refusal.is_none() {
            "move the plant"
        } else {
            "do not move the plant"
        },
    );
    Ok(starts)
}
