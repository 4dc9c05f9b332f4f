//! Finds the marker and follows the chain of models, past a broken one where it can.

use super::models::{BASES, Chain, END, Instance, MARKER, Models, documented_chain};
use crate::link::Call;
use crate::model::{Answer, Exchange, Finding};
use crate::probe::{Probe, Stop};
use crate::wire::{Bytes, Request, Span, Table, word_at};

/// How many models are laid out of a chain that has no end.
const MOST_WITHOUT_END: usize = 250;
/// How many wrong lengths in a row are followed to see where they lead.
const MOST_HOPS: usize = 16;
/// A length that leads to no header may be anything, and each absent point costs two requests.
const MOST_UNCONFIRMED: u16 = 500;
/// How far from a wrong length the next header is looked for, and how many timeouts that may cost.
const SEARCH: [i32; 8] = [-1, -2, -3, -4, 1, 2, 3, 4];
const MOST_SILENCES: usize = 3;

#[derive(Clone, Default)]
pub struct Walk {
    /// The chain of models. `None` without a marker.
    pub chain: Option<Chain>,
    /// The findings on the marker and the end model.
    pub framing: Vec<Finding>,
    pub lengths: Vec<Finding>,
    /// The other bases that have a marker too.
    pub other_bases: Vec<u16>,
}

/// The chain of a unit that has been surveyed.
pub fn found_chain(probe: &mut Probe) -> Result<Chain, Stop> {
    let chain = probe.memory::<Walk>().chain.clone();
    chain.ok_or(Stop::inconclusive("no SunSpec marker was found; if it is elsewhere, --set base=N"))
}

pub async fn walk(probe: &mut Probe, models: &Models) -> Result<Walk, Stop> {
    let mut walk = Walk::default();
    let Some(base) = find_marker(probe, &mut walk).await? else { return Ok(walk) };
    let mut chain = Chain { base, ..Chain::default() };
    let mut next = base.checked_add(2);
    while let Some(address) = next.take().filter(|&address| address < u16::MAX) {
        let call = read(probe, address, 2).await?;
        let broken = |actual: String| {
            Finding::new("a model's header, or the end model FFFF 0000", actual)
                .at_address(address)
                .shown_by([call.exchange])
        };
        match header(&call.answer) {
            Some((END, 0)) => chain.end = Some(address),
            Some((0 | END, _)) => walk
                .framing
                .push(broken(Bytes::from(call.answer.data().unwrap_or_default()).to_string())),
            None if call.answer == Answer::Garbled => {
                return Err(Stop::inconclusive("the chain gets only malformed replies"));
            }
            None => walk.framing.push(broken(call.answer.to_string())),
            Some((id, length)) => {
                let mut model =
                    Instance { id, address, length, room: length, counts: Default::default() };
                next = address.checked_add(2).and_then(|body| body.checked_add(length));
                if let Some(expected) = wrong_length(probe, models, &mut model).await? {
                    let finding = Finding::new(
                        format!("length {expected} for model {id}"),
                        format!("length {length}"),
                    );
                    walk.lengths.push(Finding {
                        point: Some("L".into()),
                        ..finding.at_address(address + 1).shown_by([call.exchange])
                    });
                    next = recover(probe, models, &mut model, expected).await?;
                }
                chain.models.push(model);
            }
        }
    }
    if chain.end.is_none() && walk.framing.is_empty() {
        let last = chain.models.last().map_or(base, |model| model.address);
        walk.framing.push(
            Finding::new("the end model FFFF 0000", "the chain breaks off after this model")
                .at_address(last),
        );
    }
    chain.models.truncate(if chain.end.is_none() { MOST_WITHOUT_END } else { usize::MAX });
    if let (None, Some(last)) = (chain.end, chain.models.last_mut()) {
        last.room = last.room.min(MOST_UNCONFIRMED);
    }
    Ok(Walk { chain: Some(chain), ..walk })
}

/// Looks for the marker at the bases that the walk has not tried. An update may add a second one, and
/// the models have then not moved for a client of the first.
pub async fn find_other_bases(probe: &mut Probe) -> Result<(), Stop> {
    let is_fixed =
        documented_chain(&probe.profile).is_some() || probe.site.settings.text("base").is_some();
    let base = probe.memory::<Walk>().chain.as_ref().map(|chain| chain.base).filter(|_| !is_fixed);
    for other in BASES.into_iter().skip_while(|&other| Some(other) != base).skip(1) {
        match probe.read(Span::new(Table::Holding, other, 2)).await?.answer {
            // Each further one would cost as many timeouts.
            Answer::Silent => break,
            answer if answer.data() == Some(&MARKER) => {
                probe.memory::<Walk>().other_bases.push(other)
            }
            _ => {}
        }
    }
    Ok(())
}

async fn find_marker(probe: &mut Probe, walk: &mut Walk) -> Result<Option<u16>, Stop> {
    let documented = documented_chain(&probe.profile).map(|chain| chain.base);
    let mut bases =
        documented.or(probe.site.settings.parsed("base")).map_or(BASES.into(), |base| vec![base]);
    // The one that has answered goes first, since the others may cost a timeout.
    bases.sort_by_key(|&base| probe.known_read().is_none_or(|(_, span)| span.address != base));
    let mut missed = Vec::new();
    for base in bases {
        let call = read(probe, base, 2).await?;
        let finding = |actual: String| {
            Finding::new("the marker 5375 6E53 at 0, 40000 or 50000", actual)
                .at_address(base)
                .shown_by([call.exchange])
        };
        if call.answer.data() == Some(&MARKER) {
            walk.framing
                .extend((!BASES.contains(&base)).then(|| finding(format!("the marker at {base}"))));
            probe.set_known_read(Some((probe.unit, Span::new(Table::Holding, base, 2))));
            return Ok(Some(base));
        }
        missed.push(finding(
            call.answer
                .data()
                .map_or(call.answer.to_string(), |data| Bytes::from(data).to_string()),
        ));
    }
    walk.framing = missed;
    Ok(None)
}

/// Reads the model's counts, and returns the length that it should have if it declares another.
async fn wrong_length(
    probe: &mut Probe,
    models: &Models,
    model: &mut Instance,
) -> Result<Option<u32>, Stop> {
    let Some(definition) = models.0.get(&model.id) else { return Ok(None) };
    for (name, offset) in
        definition.counters().into_iter().filter(|&(_, offset)| offset < model.length)
    {
        let call = read(probe, model.address.saturating_add(2).saturating_add(offset), 1).await?;
        // Without its count nothing can be said of the length; the point answers for itself.
        let Some(count) = call.answer.data().and_then(|data| word_at(data, 0)) else {
            return Ok(None);
        };
        model.counts.insert(name.into(), if count == u16::MAX { 0 } else { count });
    }
    Ok(Some(definition.nearest_length(model))
        .filter(|&expected| expected != u32::from(model.length)))
}

/// Looks for the next header where the model says, where its definition says, and close by.
async fn recover(
    probe: &mut Probe,
    models: &Models,
    model: &mut Instance,
    expected: u32,
) -> Result<Option<u16>, Stop> {
    let declared = i32::from(model.length);
    let expected = i32::try_from(expected).unwrap_or(i32::MAX);
    let mut rooms: Vec<i32> =
        [declared, expected].into_iter().chain(SEARCH.map(|step| declared + step)).collect();
    let mut silences = 0;
    while !rooms.is_empty() && silences < MOST_SILENCES {
        let room = rooms.remove(0);
        let Some(address) = u16::try_from(room)
            .ok()
            .and_then(|room| model.address.checked_add(2)?.checked_add(room))
            .filter(|&address| address < u16::MAX)
        else {
            continue;
        };
        let index = probe
            .ask(probe.unit, &Request::Read(Span::new(Table::Holding, address, 2)).encode())
            .await?;
        let exchange = &probe.log()[index];
        silences += usize::from(exchange.reply.is_none());
        let found = header_in(exchange);
        let is_declared = if room == declared { found } else { None };
        if found.is_some_and(|(id, length)| is_header(models, id, length))
            || leads_on(probe, models, address, is_declared).await?
        {
            model.room = room as u16;
            return Ok(Some(address));
        }
        if found.is_none() {
            rooms.retain(|&other| other < room);
        }
    }
    model.room = 0;
    Ok(None)
}

/// Whether the lengths from this header on lead to one that is beyond doubt. The next model may be
/// a vendor's own, or have a wrong length too.
async fn leads_on(
    probe: &mut Probe,
    models: &Models,
    mut address: u16,
    mut found: Option<(u16, u16)>,
) -> Result<bool, Stop> {
    for _ in 0..MOST_HOPS {
        let next = found
            .filter(|&(id, _)| id != 0 && id != END)
            .and_then(|(_, length)| address.checked_add(2)?.checked_add(length));
        let Some(next) = next.filter(|&next| next < u16::MAX) else { break };
        let index = probe
            .ask(probe.unit, &Request::Read(Span::new(Table::Holding, next, 2)).encode())
            .await?;
        (address, found) = (next, header_in(&probe.log()[index]));
        if found.is_some_and(|(id, length)| is_header(models, id, length)) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn header_in(exchange: &Exchange) -> Option<(u16, u16)> {
    exchange.reply_frame().and_then(|reply| word_at(reply.pdu, 2).zip(word_at(reply.pdu, 4)))
}

fn is_header(models: &Models, id: u16, length: u16) -> bool {
    let candidate = Instance { id, address: 0, length, room: length, counts: Default::default() };
    match models.0.get(&id) {
        Some(definition) if definition.counters().is_empty() => {
            definition.nearest_length(&candidate) == u32::from(length)
        }
        Some(definition) => {
            (definition.length(&candidate.counts, 0)..0x4000).contains(&length.into())
        }
        None => (id, length) == (END, 0),
    }
}

async fn read(probe: &mut Probe, address: u16, quantity: u16) -> Result<Call, Stop> {
    let span = Span::new(Table::Holding, address.min(u16::MAX - (quantity - 1)), quantity);
    let call = probe.read(span).await?;
    match call.answer {
        Answer::Refused(_) => Ok(probe.read(span).await?),
        _ => Ok(call),
    }
}

fn header(answer: &Answer) -> Option<(u16, u16)> {
    word_at(answer.data()?, 0).zip(word_at(answer.data()?, 2))
}
