//! Reserved registers: what is documented of them is judged, and the rest observed.

use itertools::Itertools;

use crate::checks::check::{Check, Medium, Stage};
use crate::checks::modbus;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Skip, Stop, journal_span, require_fit, subject};
use crate::profile::{Access, Presence, Profile, Reserved, Tier};
use crate::safety::Departure;
use crate::wire::{Bytes, Span};

/// The width of the values that a closed range is tried with.
const FLOAT: u16 = 2;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let mut checks = Vec::new();
    let mut add = |name, verb: &str, wanted: &[Access], action: Action| {
        let mut ranges = profile.reserved.clone();
        ranges.retain(|reserved| wanted.contains(&reserved.access));
        let Some(first) = ranges.first() else { return };
        let spans = ranges.iter().map(|reserved| reserved.span).join(", ").replace("holding ", "");
        let requirement = match action {
            Action::ReadFiller => format!("Reserved registers {verb}."),
            _ => format!("The reserved registers {spans} {verb}."),
        };
        let source = profile.cite(&first.section);
        let labels = ranges.iter().map(modbus::reserved_label).collect::<Vec<_>>();
        let check = Check::must(profile.check_id(name), requirement, source, async move |probe| {
            each(probe, &ranges, action).await
        })
        .on(Medium::Live);
        let mut check = match action {
            Action::Read | Action::RefuseRead => return checks.push(check),
            Action::ReadFiller => return checks.push(check.only_should()),
            Action::Write => check.in_stage(Stage::ScratchWrites),
            Action::RefuseWrite => {
                check.writing(profile, &profile.settable().into_iter().take(1).collect::<Vec<_>>())
            }
        };
        check.writes.extend(labels.into_iter().map(|label| (Tier::Write, label)));
        checks.push(check.needing(Tier::Write));
    };
    add("reserved-readable", "can be read", &[Access::Read, Access::ReadWrite], Action::Read);
    add("reserved-writable", "can be written", &[Access::ReadWrite], Action::Write);
    add("filler", "read FFFF", &[Access::Filler], Action::ReadFiller);
    add("reserved-refuses-reads", "cannot be read", &[Access::None], Action::RefuseRead);
    add("reserved-refuses-writes", "cannot be written", &[Access::None], Action::RefuseWrite);
    checks
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Read,
    Write,
    ReadFiller,
    RefuseRead,
    RefuseWrite,
}

/// Judges each reserved range. Ranges that the device is too old for are left out, unless they are
/// all there is.
async fn each(probe: &mut Probe, ranges: &[Reserved], action: Action) -> Judged {
    if action == Action::Read {
        observe_unspecified(probe).await?;
    }
    let mut judged = 0;
    let mut unseen = None;
    for reserved in ranges {
        let result = async {
            probe.require_version(reserved.from, &reserved.span.to_string())?;
            match action {
                Action::Read => readable(probe, reserved).await,
                Action::Write => writable(probe, reserved).await,
                Action::ReadFiller => filler(probe, reserved).await,
                Action::RefuseRead | Action::RefuseWrite => closed(probe, reserved, action).await,
            }
        };
        match result.await {
            Ok(finding) => {
                probe.report(finding);
                judged += 1;
            }
            Err(stop @ Stop::Skip(_)) => unseen = Some(stop),
            Err(stop) => return Err(stop),
        }
    }
    Outcome::done()
        .noting(format!("{judged} of {} ranges", ranges.len()))
        .unless_unseen(if judged == 0 { unseen } else { None })
}

async fn observe_unspecified(probe: &mut Probe) -> Result<(), Stop> {
    for other in probe.profile.clone().reserved_with(Access::Unspecified) {
        let span = other.span.with_quantity(other.span.quantity.min(FLOAT));
        let what = match probe.read(span).await?.answer {
            Answer::Data(data) => Bytes::from(data).to_string(),
            other => other.to_string(),
        };
        probe.observe(&format!("reserved-{}", span.address), what);
    }
    Ok(())
}

async fn readable(probe: &mut Probe, reserved: &Reserved) -> Result<Option<Finding>, Stop> {
    let whole =
        reserved.span.with_quantity(reserved.span.quantity.min(reserved.span.table.max_read()));
    // A document may name the last float by its first register alone.
    let short =
        whole.with_quantity((whole.quantity - u16::from(reserved.access == Access::Read)).max(1));
    let mut call = probe.read_within_limit(whole).await?;
    if call.answer.data().is_none() {
        call = probe.read_within_limit(short).await?;
    }
    accepted(probe, reserved, &call, "data")
}

async fn writable(probe: &mut Probe, reserved: &Reserved) -> Result<Option<Finding>, Stop> {
    let read = probe.read(reserved.span).await?;
    if read.answer.data().is_none()
        && Presence::of(reserved.from, probe.version) == Presence::Unknown
    {
        return accepted(probe, reserved, &read, "data");
    }
    let (_, call) = modbus::rewrite_reserved(probe, reserved).await?;
    accepted(probe, reserved, &call, "the write to be accepted")
}

async fn filler(probe: &mut Probe, reserved: &Reserved) -> Result<Option<Finding>, Stop> {
    for span in reserved.span.chunks(reserved.span.table.max_read()) {
        let call = probe.read_within_limit(span).await?;
        let Answer::Data(data) = &call.answer else {
            return accepted(probe, reserved, &call, "FFFF");
        };
        if let Some((address, word)) =
            span.addresses().zip(data.chunks(2)).find(|(_, word)| *word != [0xFF; 2])
        {
            if word == [0; 2] && Presence::of(reserved.from, probe.version) == Presence::Unknown {
                return Err(Skip::version_unknown(&probe.profile, format!("{span} reads 0")).into());
            }
            let actual = format!("{}; a newer logger may have a point here", Bytes::from(word));
            return Ok(Some(call.finding("FF FF").got(actual).at_address(address)));
        }
    }
    Ok(None)
}

/// Judges a range that has to refuse reads or writes. A valid write comes first, so that a device
/// which refuses everything cannot pass.
async fn closed(
    probe: &mut Probe,
    reserved: &Reserved,
    action: Action,
) -> Result<Option<Finding>, Stop> {
    let control = match (action, probe.profile.settable().first()) {
        (Action::RefuseWrite, Some(&id)) => {
            let subject = subject(probe, id).await?;
            Some(probe.establish(&subject, subject.test_values[0]).await?.exchange)
        }
        _ => None,
    };
    for span in reserved.span.chunks(FLOAT) {
        let mut call = probe.read(span).await?;
        if action == Action::RefuseWrite {
            call = write_closed(probe, span, call.answer.data().is_some()).await?;
        }
        if matches!(call.answer, Answer::Data(_) | Answer::Written) {
            let finding =
                Finding::new("an exception", call.answer.to_string()).at_address(span.address);
            return Ok(Some(finding.shown_by(control).shown_by([call.exchange])));
        }
    }
    Ok(None)
}

/// Writes to a range that has to refuse that. What cannot be read holds nothing that could be put
/// back.
async fn write_closed(probe: &mut Probe, span: Span, is_readable: bool) -> Result<Call, Stop> {
    let data = if is_readable {
        journal_span(probe, span, Tier::Write).await?
    } else {
        require_fit(probe).await?;
        probe.begin_departure(Departure::refused(span, Tier::Write))?;
        vec![0; span.byte_count()]
    };
    Ok(probe.write_span(span, &data).await?)
}

fn accepted(
    probe: &Probe,
    reserved: &Reserved,
    call: &Call,
    expected: &str,
) -> Result<Option<Finding>, Stop> {
    match (&call.answer, Presence::of(reserved.from, probe.version)) {
        (Answer::Data(_) | Answer::Written, _) => Ok(None),
        (Answer::Garbled, _) => Err(Stop::inconclusive("only malformed replies came")),
        (answer, Presence::Unknown) => Err(Skip::version_unknown(&probe.profile, answer).into()),
        _ => Ok(Some(call.finding(expected).at_address(reserved.span.address))),
    }
}
