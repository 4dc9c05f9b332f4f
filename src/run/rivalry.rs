//! A device is not blamed for what another controller did during a check.

use super::Interrupt;
use crate::model::Finding;
use crate::probe::{Judged, Probe, settle_rivals};

pub async fn without_a_rivals_doing(
    probe: &mut Probe,
    interrupt: &Interrupt,
    judged: Judged,
    mut findings: Vec<Finding>,
) -> (Judged, Vec<Finding>) {
    let ledger = probe.ledger();
    let is_in_doubt = ledger.has_rival();
    let is_holding = !ledger.changes().is_empty();
    if is_holding && (!findings.is_empty() || judged.is_err() || is_in_doubt) && !probe.is_lost() {
        // What it has found out is with the guard.
        let _ = interrupt.unless(settle_rivals(probe)).await;
    }
    let Some(given_up) = probe.ledger().yields().get(probe.known_yields) else {
        return (judged, findings);
    };
    let log = probe.log();
    let is_earlier =
        |&index: &usize| log.get(index).is_some_and(|exchange| exchange.at.end <= given_up.since);
    findings.retain(|finding| {
        !finding.exchanges.is_empty() && finding.exchanges.iter().all(is_earlier)
    });
    (Err(given_up.reason.clone().into()), findings)
}
