//! The command coils. None can be read, so one is sent only where its opposite is known to undo it.

use super::must;
use super::sunspec::{MPPT, STANDBY, STARTING, STATE, THROTTLED, documented_map};
use crate::checks::{Check, points};
use crate::devices::deif_asc::profile::MODES;
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::require_fit;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Point;
use crate::profile::{PointId, Profile, Tier};
use crate::safety::{Change, ReadBack};
use crate::wire::{Exception, Table};

pub const ACKNOWLEDGE: u16 = 9;
const AUTO_START: u16 = 26;
const AUTO_STOP: u16 = 27;
const CONN: u16 = 50232;
/// Each `--set` key, with the command that leads to each state that it may name.
const STATES: [(&str, &[(&str, u16)]); 3] = [
    ("mode", &MODES),
    ("pv-breaker", &[("closed", 1), ("open", 2)]),
    ("semi", &[("started", 0), ("stopped", 3)]),
];

pub fn checks(profile: &Profile) -> Vec<Check> {
    let conn = "Conn starts and stops the plant as the auto start and auto stop commands do, and St follows.";
    vec![
        must(profile, "commands", "commands", "Each command is accepted with FC05.", each_command)
            .changing(Tier::Actuate, "the mode, PV breaker and semi commands whose present state --set gives, each and back; they cannot be read back").picking(is_command, "1"),
        must(profile, "conn-is-auto-start", "immediate control model", conn, conn_starts)
            .changing(Tier::Actuate, "Conn, auto start and auto stop: the PV plant stops and starts").picking(is_command, "1").picking(|point| point.span.address == CONN, None)
            .taking(profile.settle * 4),
    ]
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
    let writable = probe.writable(probe.profile[id].span)?;
    probe.link.guard.declare(writable.momentary());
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
        .then(|| Stop::skip("no register gives the state that undoes a command; give it with --set mode, pv-breaker or semi"));
    Outcome::done()
        .noting(format!("{accepted} commands accepted; their effect is not judged"))
        .unless_unseen(unseen)
}

fn is_running(seen: &Snapshot, state: PointId) -> bool {
    seen.number(state).is_some_and(|state| [STARTING, MPPT, THROTTLED].contains(&state))
}

/// The command is the control run: where it moves nothing either, something else decides.
async fn conn_starts(probe: &mut Probe) -> Judged {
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
        return Err(Stop::skip(format!(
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
    let write = probe.write(conn, (!was_running).into()).await?;
    let (conn_moves, after_conn) = comes_to(probe, !was_running).await?;
    let write_back = probe.write(conn, was_running.into()).await?;
    let (conn_returns, after_return) = comes_to(probe, was_running).await?;
    undo_with(probe, back).await?;
    let mut commands = Vec::new();
    let mut commands_work = true;
    for (coil, running) in [(away, !was_running), (back, was_running)] {
        commands.push(send(probe, coil).await?.exchange);
        commands_work &= comes_to(probe, running).await?.0;
    }
    probe.observe(
        "auto-start-commands",
        if commands_work { "move the plant" } else { "do not move the plant" },
    );
    let wanted = |running| {
        if running {
            "3, 4 or 5 after Conn 1, as after auto start"
        } else {
            "6 or 8 after Conn 0, as after auto stop"
        }
    };
    match (conn_moves, conn_returns) {
        (true, true) => Ok(Outcome::done()),
        _ if !commands_work => Err(Stop::skip(
            "neither Conn nor the commands move the plant; it may not be in auto, or an input may hold it",
        )),
        (false, _) => Ok(probe.report([after_conn
            .finding(state, wanted(!was_running))
            .shown_by([write.exchange])
            .shown_by(commands)])),
        (_, false) => Ok(probe.report([after_return
            .finding(state, wanted(was_running))
            .shown_by([write_back.exchange])
            .shown_by(commands)])),
    }
}
