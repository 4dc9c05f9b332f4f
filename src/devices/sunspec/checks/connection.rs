//! The command that disconnects the inverter.

use std::time::Duration;

use super::{Layout, must};
use crate::checks::Check;
use crate::checks::plant::Running;
use crate::devices::sunspec::models::model_point;
use crate::probe::{Judged, Probe, Stop, Subject};
use crate::profile::{Action, Tier};

const TAKES: Duration = Duration::from_secs(15);

pub fn check() -> Check {
    must(
        "disconnect-acts",
        "The inverter gives no power while Conn is 0.",
        "model 123",
        disconnects,
    )
    .changing(Tier::Actuate, "Conn: the inverter stops and starts")
    .picking(|point| point.name == "Conn", None)
    .harsh()
    .taking(TAKES)
}

async fn disconnects(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let point =
        |name| model_point(&device.profile, 123, name).filter(|&id| device.is_implemented(id));
    let conn = point("Conn").filter(|&id| device.profile[id].tier.is_some());
    let conn = conn.ok_or(Stop::not_applicable("the device does not implement Conn"))?;
    probe.may_write(conn, 0.0)?;
    if point("Conn_RvrtTms").and_then(|id| device.survey.number(id)).is_some_and(|time| time > 0.0)
    {
        return Err(Stop::not_shown("Conn has a reversion time, which may end the test early"));
    }
    let plant = Running::now(probe).await?;
    let subject = Subject::stored(conn, [0.0, 1.0]);
    let first = probe.log().next_number();
    probe.establish_or_report(&subject, 0.0).await?;
    let write = (first..probe.log().next_number()).rfind(|&number| probe.log()[number].is_write());
    let delay = Action { window: point("Conn_WinTms"), ..Action::default() }
        .delay(|id| device.survey.number(id));
    let finding = plant.goes_on(probe, conn, delay).await?;
    let outcome = probe.report(finding.map(|finding| finding.shown_by(write)));
    probe.write(conn, 1.0).await?;
    plant.wait_for_power(probe).await.map(|()| outcome)
}
