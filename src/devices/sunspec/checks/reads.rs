//! A model reads whole, and its points one by one.

use super::{Layout, must};
use crate::checks::{Check, Medium};
use crate::devices::sunspec::procedures::note_judged;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::PointId;
use crate::wire::{Span, Table};

/// How many unanswered reads make the point. Each costs timeouts.
const MOST_SILENCES: usize = 3;

pub fn checks() -> Vec<Check> {
    vec![
        must(
            "MOD-2",
            "A whole model can be read in one request. A model of more than 125 registers can be read in several.",
            "",
            whole_models,
        )
        .on(Medium::Live),
        must(
            "MB-2",
            "A single register reads as it does in a block. A part of a wider point may be refused.",
            "",
            single_registers,
        )
        .on(Medium::Live),
    ]
}

/// Reads each point alone. A sync group counts as one point. Points that no read gives are reported
/// elsewhere.
pub async fn each_alone(probe: &mut Probe, device: &Layout) -> Result<(), Stop> {
    let mut silences = 0;
    let mut last = None;
    for (id, _) in device.points().filter(|(id, _)| device.survey.bytes(*id).is_some()) {
        let span = device.profile[id].sync.unwrap_or(device.profile[id].span);
        if last.replace(span) == Some(span) || silences == MOST_SILENCES {
            continue;
        }
        if let Some(call) = refusal(probe, span).await? {
            silences += usize::from(call.answer == Answer::Silent);
            probe.report([Finding::new("a value when it is read alone", call.answer.to_string())
                .at(&device.profile[id])
                .shown_by([call.exchange])]);
        }
    }
    Ok(())
}

async fn whole_models(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let points: Vec<_> = device.points().collect();
    let mut judged = 0;
    for model in points.chunk_by(|a, b| a.1.place == b.1.place).filter(|model| model.len() > 2) {
        let ids: Vec<PointId> = model.iter().map(|(id, _)| *id).collect();
        let unread = Vec::from_iter(ids.iter().filter(|&&id| device.survey.bytes(id).is_none()));
        if unread.iter().any(|&&id| device.survey.answer(id) == Some(&Answer::Garbled)) {
            continue;
        }
        judged += 1;
        if let Some(&&first) = unread.first() {
            let finding =
                device.survey.finding(first, format!("all of model {}", model[0].1.model));
            probe.report([finding.unless_told_at(unread.iter().map(|&&id| &device.profile[id]))]);
            continue;
        }
        note_judged(probe, "MOD-2", ids[0]);
        // With its header, as the reference client reads it.
        if let Some((span, call)) = first_refusal(probe, &device, &ids).await? {
            let finding = Finding::new(
                format!("model {} in a read of {span}", model[0].1.model),
                call.answer.to_string(),
            );
            probe.report([finding
                .at(&device.profile[ids[0]])
                .shown_by([call.exchange])
                .caused_by(call.answer.to_string())]);
        }
    }
    Outcome::done()
        .noting(format!("{judged} models"))
        .unless_unseen((judged == 0).then(|| Stop::inconclusive("no model can be read")))
}

/// Reads the points in blocks, and gives the first that is refused. No block cuts a point or a sync
/// group.
async fn first_refusal(
    probe: &mut Probe,
    device: &Layout,
    ids: &[PointId],
) -> Result<Option<(Span, Call)>, Stop> {
    let mut reads: Vec<Span> = Vec::new();
    for &id in ids {
        let unit = device.profile[id].sync.unwrap_or(device.profile[id].span);
        match reads
            .last_mut()
            .filter(|read| unit.end() - u32::from(read.address) <= Table::Holding.max_read().into())
        {
            Some(read) => read.quantity = (unit.end() - u32::from(read.address)) as u16,
            None => reads.push(unit),
        }
    }
    for span in reads {
        if let Some(call) = refusal(probe, span).await? {
            return Ok(Some((span, call)));
        }
    }
    Ok(None)
}

/// Reads single registers of the marker and the headers, which cannot move.
async fn single_registers(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    for (id, _) in device
        .points()
        .filter(|(id, _)| ["SunS", "ID", "L"].contains(&device.profile[*id].name.as_str()))
        .take(12)
    {
        let (point, Some(bytes)) = (&device.profile[id], device.survey.bytes(id)) else { continue };
        let call = probe.read(point.span.with_quantity(1)).await?;
        let is_fine = match &call.answer {
            Answer::Data(word) => bytes.starts_with(word),
            Answer::Refused(_) if point.span.quantity > 1 => true,
            _ => refusal(probe, point.span.with_quantity(1)).await?.is_none(),
        };
        let actual = call
            .answer
            .data()
            .map_or(call.answer.to_string(), |word| crate::wire::Bytes::from(word).to_string());
        probe.report((!is_fine).then(|| {
            Finding::new(crate::wire::Bytes::from(&bytes[..2]).to_string(), actual)
                .at(point)
                .shown_by([call.exchange])
        }));
    }
    Ok(Outcome::done())
}

/// Reads a span, and gives the call if it gets silence or is refused twice.
async fn refusal(probe: &mut Probe, span: Span) -> Result<Option<Call>, Stop> {
    let mut call = probe.read(span).await?;
    if matches!(call.answer, Answer::Refused(_)) {
        call = probe.read(span).await?;
    }
    Ok(matches!(call.answer, Answer::Refused(_) | Answer::Silent).then_some(call))
}
