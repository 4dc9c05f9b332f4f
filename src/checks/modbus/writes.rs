//! The reply to a write, and the exceptions for a malformed one.

use itertools::Itertools;

use super::refusal::expect_refusal;
use super::scratch::{NOWHERE_TO_WRITE, Scratch, planned, scratch};
use super::{APPLICATION, must};
use crate::checks::check::{Check, Stage};
use crate::model::observer::{Observer, Replies};
use crate::model::{Answer, ReplyRule};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span, subject};
use crate::profile::{Profile, Settings, Tier};
use crate::wire::{Exception, Request, Span, Table, counted_write_pdu, function, short_pdu};

const NONE_ACKNOWLEDGED: &str = "no write was acknowledged";
const TABLES: [Table; 2] = [Table::Holding, Table::Coil];
const MULTIPLE: (&str, &str) = (APPLICATION, "6.11 and 6.12");
const BAD_VALUE: &[Exception] = &[Exception::ILLEGAL_VALUE];

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let [registers, coils] = TABLES.map(|table| planned(profile, settings, table));
    let writing = |mut check: Check, first: &Option<(Tier, String)>| {
        check.needs.extend(first.as_ref().map(|(tier, _)| *tier));
        check.writes.extend([first, &coils].into_iter().flatten().cloned());
        check.writes.dedup();
        check.in_stage(Stage::ScratchWrites)
    };
    let malformed =
        |check: Check, first: &Option<_>| writing(check.needing(Tier::Malformed), first);
    let of_echo = "The reply to a write echoes its address, and its value or quantity.";
    let echo = must("write-echo", of_echo, (APPLICATION, "6.5, 6.6, 6.11 and 6.12"), echo);
    let fallback = profile.settable().into_iter().take(1).collect::<Vec<_>>();
    let echo = echo
        .maybe_writing(profile, &fallback)
        .observed(Stop::not_shown(NONE_ACKNOWLEDGED), |_| Box::new(echoes()));
    let of_quantity = "A write of quantity 0, or of one above the limit, gets exception 03.";
    let of_count = "A write whose byte count does not fit its quantity gets exception 03.";
    let of_coil = "FC05 with a value other than 0000 and FF00 gets exception 03.";
    vec![
        writing(echo, &registers),
        malformed(must("write-quantity", of_quantity, MULTIPLE, quantity), &registers),
        malformed(must("write-byte-count", of_count, MULTIPLE, byte_count), &registers),
        malformed(must("coil-value", of_coil, (APPLICATION, "6.5"), coil_value), &coils),
    ]
}

fn echoes() -> Replies {
    Replies::new(&[ReplyRule::WriteEcho])
}

fn has_acknowledged_a_write(probe: &Probe) -> bool {
    let mut observer = echoes();
    let log = probe.log();
    log.numbered(probe.first_exchange..log.next_number()).any(|(number, exchange)| {
        observer.exchange(number, exchange);
        observer.coverage().is_some()
    })
}

/// Makes a write with each function that it can.
async fn echo(probe: &mut Probe) -> Judged {
    let (scratches, unseen) = scratches(probe).await?;
    for Scratch { span, data, .. } in scratches {
        let first = span.with_quantity(1);
        let Some(single) = Request::single_write(first, &data[..first.byte_count()]) else {
            continue;
        };
        if probe.profile.uses_function(single.encode()[0]) {
            probe.call(single).await?;
        }
    }
    let settable = probe.profile.settable().first().copied();
    if let Some(id) = settable
        && !has_acknowledged_a_write(probe)
    {
        let subject = subject(probe, id).await?;
        probe.write(id, subject.test_values[0]).await?;
    }
    Outcome::done().unless_unseen(if has_acknowledged_a_write(probe) { None } else { unseen })
}

async fn quantity(probe: &mut Probe) -> Judged {
    each_scratch(probe, async |probe, Scratch { span, .. }| {
        let mut cases = vec![(counted_write_pdu(span.with_quantity(0), &[]), BAD_VALUE)];
        // One register too many does not fit a frame, so only coils can go past their limit.
        let too_many = span.with_quantity(span.table.max_write() + 1);
        let may_widen =
            span.table == Table::Coil && probe.site.settings.text("write-coil").is_none();
        if may_widen && too_many.fits_address_space() && probe.can_read(too_many).await? {
            let data = journal_span(probe, too_many, Tier::Actuate).await?;
            cases.push((counted_write_pdu(too_many, &data), BAD_VALUE));
        }
        Ok(cases)
    })
    .await
}

async fn byte_count(probe: &mut Probe) -> Judged {
    each_scratch(probe, async |_, Scratch { span, data, .. }| {
        let unit_size = if span.table.holds_bits() { 1 } else { 2 };
        let mut cases =
            vec![(counted_write_pdu(*span, &data[..data.len() - unit_size]), BAD_VALUE)];
        if span.table == Table::Holding && span.quantity > 1 {
            // The shorter quantity may cut a 32-bit point in two, which is an address fault as well.
            let either: &[_] = &[Exception::ILLEGAL_VALUE, Exception::ILLEGAL_ADDRESS];
            cases.push((counted_write_pdu(span.with_quantity(span.quantity - 1), data), either));
        }
        Ok(cases)
    })
    .await
}

async fn coil_value(probe: &mut Probe) -> Judged {
    let Scratch { span: Span { address, .. }, data, .. } = scratch(probe, Table::Coil).await?;
    let on = data[0] & 1 == 1;
    let control = probe.call(Request::WriteCoil { address, on }).await?;
    if control.answer != Answer::Written {
        return Err(Stop::not_shown(format!("a valid FC05 gets {}", control.answer)));
    }
    // Close to the coil's own state, for a device that looks at the high byte alone.
    let pdu = short_pdu(function::WRITE_COIL, address, if on { 0xFF01 } else { 0x0001 });
    let finding = expect_refusal(probe, &pdu, BAD_VALUE)
        .await?
        .map(|finding| finding.shown_by([control.exchange]));
    Ok(probe.report(finding))
}

type Cases = Vec<(Vec<u8>, &'static [Exception])>;

async fn each_scratch(
    probe: &mut Probe,
    cases: impl AsyncFn(&mut Probe, &Scratch) -> Result<Cases, Stop>,
) -> Judged {
    let (scratches, unseen) = scratches(probe).await?;
    for scratch in &scratches {
        for (pdu, allowed) in cases(probe, scratch).await? {
            let finding = expect_refusal(probe, &pdu, allowed).await?;
            probe.report(finding.map(|finding| finding.shown_by([scratch.write])));
        }
    }
    if scratches.is_empty() {
        return Err(unseen.unwrap_or(Stop::not_safe(NOWHERE_TO_WRITE)));
    }
    Ok(Outcome::done().noting(scratches.iter().map(|scratch| scratch.span).join(", ")))
}

/// What can be written in either table, and why the first that cannot be, cannot.
async fn scratches(probe: &mut Probe) -> Result<(Vec<Scratch>, Option<Stop>), Stop> {
    let mut found = Vec::new();
    let mut unseen = None;
    for table in TABLES {
        let tier = planned(&probe.profile, &probe.site.settings, table).map(|(tier, _)| tier);
        if !tier.is_some_and(|tier| probe.allows(tier)) {
            continue;
        }
        match scratch(probe, table).await {
            Ok(scratch) => found.push(scratch),
            Err(stop) => unseen = unseen.or(Some(stop.unless_link_failed()?)),
        }
    }
    Ok((found, unseen))
}
