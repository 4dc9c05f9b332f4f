//! Changing the device's bus address, and changing it back.

use super::{Layout, must};
use crate::checks::{Check, Medium, Stage, modbus};
use crate::devices::sunspec::models::{COMMON, model_point};
use crate::model::{Answer, Exchange, Finding};
use crate::probe::{Judged, Probe, Stop, require_fit};
use crate::profile::Tier;
use crate::safety::{Change, Departure, ReadBack, Writable};
use crate::wire::{Request, Span};

/// Addresses to move to, of which the first silent one is taken.
const SPARE: [u8; 3] = [231, 197, 173];

pub fn checks() -> Vec<Check> {
    let mut check = must(
        "RTU-5",
        "After a write to DA, the device answers at the new address only. It refuses the address 0.",
        "",
        moves,
    )
    .needing(Tier::Actuate)
    .picking(|point| point.name == "DA", "a free address, its own, and 0");
    check
        .writes
        .push((Tier::Actuate, "the bus address DA: to a free one and back, and to 0".into()));
    vec![check.in_stage(Stage::ScratchWrites).on(Medium::Rtu)]
}

async fn moves(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let home = probe.unit;
    let id = model_point(&device.profile, COMMON, "DA").filter(|&id| {
        device.profile[id].tier.is_some() && device.survey.number(id) == Some(home.into())
    });
    let point = &device.profile[id.ok_or(Stop::not_applicable(
        "DA is not writable, or is not the address that the device answers on",
    ))?];
    let mut free = None;
    for unit in SPARE.into_iter().filter(|&unit| unit != home) {
        if free.is_none() && !answers(probe, unit, point.span).await? {
            free = Some(unit);
        }
    }
    let away = free.ok_or(Stop::inconclusive("no free address was found"))?;
    probe.prove_alive().await?;
    if probe.quirks().outages > 0 {
        return Err(Stop::not_safe(
            "an unanswered request blocks this link for a while, so regcheck might not be able to restore the old address",
        ));
    }
    let writable = probe.writable(point.span)?;
    require_fit(probe).await?;
    id.into_iter().try_for_each(|id| probe.may_write(id, away.into()))?;
    let old = point.format.encode(home.into());
    let new = point.format.encode(away.into());
    // Journalled under the new address, which is where it would have to be written back.
    let there = Writable { unit: away, ..writable };
    let undo = Change {
        read_back: ReadBack::Moved { home },
        written: vec![new[..].into()],
        ..Change::new(&there, Some((point.format, "")), &old)
    };
    probe.record(undo)?;
    probe.begin_departure(Departure::Trigger(point.span))?;
    let write =
        probe.ask(home, &Request::WriteMany { span: point.span, data: &new }.encode()).await?;
    let outcome = probe.log()[write].describe_outcome();
    // While it is away, its silence at home must not count as a lost link.
    let known_read = probe.known_read();
    probe.set_known_read(None);
    let has_moved = comes_to(probe, away, point.span).await?;
    let mut stays_too = has_moved && answers(probe, home, point.span).await?;
    if stays_too {
        probe.clock().sleep(probe.tolerance).await;
        stays_too = answers(probe, home, point.span).await?;
    }
    let at_home = probe.log().next_number() - 1;
    probe.report(stays_too.then(|| {
        Finding::new(
            format!("no answer at the old address {home}"),
            format!("answers at both {home} and {away}"),
        )
        .at(point)
        .shown_by([write, at_home])
    }));
    // One that stayed may have stored the address for its next start.
    probe
        .ask(
            if has_moved { away } else { home },
            &Request::WriteMany { span: point.span, data: &old }.encode(),
        )
        .await?;
    let is_home = comes_to(probe, home, point.span).await?;
    probe.set_known_read(if is_home { known_read } else { None });
    if !has_moved || !is_home {
        let wanted = if has_moved { home } else { away };
        return Ok(probe.report([Finding::new(
            format!("an answer at address {wanted}"),
            format!("none; the write was {outcome}"),
        )
        .at(point)
        .shown_by([write])]));
    }
    let zero = probe.write_span(point.span, &point.format.encode(0.0)).await?;
    let stayed = probe.read(point.span).await?.answer == Answer::Data(old);
    let is_fine = stayed && (matches!(zero.answer, Answer::Refused(_)) || super::is_legacy(probe));
    Ok(probe.report((!is_fine).then(|| {
        Finding::new("an exception for address 0, and no change", zero.answer.to_string())
            .at(point)
            .shown_by([zero.exchange])
    })))
}

async fn comes_to(probe: &mut Probe, unit: u8, span: Span) -> Result<bool, Stop> {
    let deadline = probe.now() + probe.tolerance;
    for attempt in 1.. {
        if answers(probe, unit, span).await? {
            return Ok(true);
        }
        if attempt > 2 && probe.now() > deadline {
            break;
        }
    }
    Ok(false)
}

async fn answers(probe: &mut Probe, unit: u8, span: Span) -> Result<bool, Stop> {
    let frame = probe.frame(unit, &Request::Read(span).encode());
    let first = probe.log().next_number();
    let index = probe.send_within(frame, modbus::silence(probe)).await?;
    probe.excuse_exchange(index);
    let is_own = |exchange: &Exchange| exchange.reply.is_some() && !exchange.is_transient();
    Ok(probe.log().since(first).iter().any(is_own))
}
