//! Parameters: each setting of one is at a base address plus its offset.

use super::must;
use crate::checks::{Check, Pick};
use crate::link::{Call, Denied};
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span};
use crate::profile::{Point, PointId, Profile, Range, Tier};
use crate::wire::Table::{Coil, Discrete, Holding, Input};
use crate::wire::{Exception, Request, Span, Table, word_at};

/// A table and a base address.
type Base = (Table, u16);

const SECTION: &str = "parameters";
const VALUE: Base = (Holding, 4000);
/// A setting, its minimum and its maximum.
const LIMITED: [[Base; 3]; 5] = [
    [VALUE, (Holding, 6000), (Holding, 8000)],
    [(Holding, 2000), (Input, 2000), (Input, 4000)],
    [(Holding, 10000), (Input, 6000), (Input, 8000)],
    [(Holding, 12000), (Input, 10000), (Input, 12000)],
    [(Holding, 14000), (Input, 14000), (Input, 16000)],
];
const ENABLE: Base = (Coil, 2000);
const ACKNOWLEDGE: Base = (Coil, 6000);
/// Flags that two functions give.
const TWICE: [[Base; 2]; 2] = [[ENABLE, (Holding, 16000)], [ACKNOWLEDGE, (Discrete, 6000)]];
/// The listed parameters that are quantities, for which one step is harmless. The rest select modes or inputs.
const QUANTITIES: [u16; 6] = [1370, 590, 1881, 1884, 612, 542];

pub fn checks(profile: &Profile) -> Vec<Check> {
    let moved =
        "the value of parameters 7021, 7023, 7026, 7032, 7041, 7043 and of --set parameters";
    vec![
        must(profile, "parameter-limits", SECTION, "A parameter's value, timer, outputs and fail class lie between their own minimum and maximum.", limits).only_should(),
        must(profile, "parameter-flags", SECTION, "Enable and acknowledge read the same through each function that gives them.", flags).only_should(),
        must(profile, "parameter-writes", SECTION, "A parameter's value can be written with FC06 and FC16, and reads back.", writes).changing(Tier::Write, &format!("{moved}, by one step")).picking(is_moved, None),
        must(profile, "parameter-out-of-range", SECTION, "A value just past a parameter's own limit is not taken.", beyond).only_should().changing( Tier::Write, &format!("{moved}, one step past a limit")).picking(is_moved, "one step past its own limit").harsh(),
        must(profile, "parameter-flag-writes", SECTION, "A parameter's Enable can be written with FC05 and FC15.", flag_writes).changing(Tier::Actuate, "the Enable flag of one listed parameter, with its own value").picking(|point| point.span.table == Coil && point.name.ends_with("Enable"), Pick::OWN_VALUE),
    ]
}

/// The values that a setting of a listed parameter may be given, by its own limits. A limit is only ever widened.
pub fn room(survey: &Snapshot, id: PointId) -> Option<Range> {
    let Span { table, address, .. } = survey.profile[id].span;
    let base = (table, address - address % 2000);
    let number = |(table, base): Base| {
        survey.number(survey.profile.starting_at(table, base + address % 2000)?)
    };
    let here = number(base)?;
    match LIMITED.iter().find(|range| range.contains(&base)) {
        Some(&[_, min, _]) if base == min => Some(Range { min: here - 100.0, max: here }),
        Some(&[_, _, max]) if base == max => Some(Range { min: here, max: here + 100.0 }),
        Some(&[_, min, max]) => {
            Range::new(number(min)?, number(max)?).ok().filter(|range| range.contains(here))
        }
        None => (base != ACKNOWLEDGE).then_some(Range { min: 0.0, max: 1.0 }),
    }
}

fn offsets(probe: &Probe) -> Vec<u16> {
    let listed =
        probe.profile.points.iter().filter(|point| point.span.table == VALUE.0).filter_map(
            |point| point.span.address.checked_sub(VALUE.1).filter(|&offset| offset < 2000),
        );
    let offsets: std::collections::BTreeSet<u16> =
        listed.chain(probe.site.settings.list("parameters")).collect();
    offsets.into_iter().collect()
}

fn span((table, base): Base, offset: u16) -> Span {
    Span::new(table, base + offset, 1)
}

#[derive(Clone, Copy)]
struct Cell {
    span: Span,
    word: u16,
    exchange: usize,
}

impl Cell {
    fn finding(self, probe: &Probe, expected: String) -> Finding {
        let finding = Finding::new(expected, (self.word as i16).to_string())
            .at_address(self.span.address)
            .shown_by([self.exchange]);
        let point = probe
            .profile
            .starting_at(self.span.table, self.span.address)
            .map(|id| probe.profile[id].name.clone());
        Finding { point, ..finding }
    }

    /// Whether the value lies between its limits. The manual gives no sign, so either reading will
    /// do.
    fn is_within(self, min: Self, max: Self) -> bool {
        (min.word..=max.word).contains(&self.word)
            || (min.word as i16..=max.word as i16).contains(&(self.word as i16))
    }
}

fn cell_of(span: Span, data: &[u8], exchange: usize) -> Option<Cell> {
    Some(Cell {
        span,
        word: word_at(data, 0).or(data.first().map(|&bit| u16::from(bit & 1)))?,
        exchange,
    })
}

async fn read_now(probe: &mut Probe, span: Span) -> Result<Option<Cell>, Stop> {
    let call = probe.read(span).await?;
    Ok(call.answer.data().and_then(|data| cell_of(span, data, call.exchange)))
}

/// Some cells of a parameter, as the survey found them. `None` unless it has them all.
async fn cells<const N: usize>(
    probe: &mut Probe,
    bases: [Base; N],
    offset: u16,
) -> Result<Option<[Cell; N]>, Stop> {
    let survey = probe.survey().await?;
    let mut cells = Vec::new();
    for span in bases.map(|base| span(base, offset)) {
        cells.extend(match probe.profile.starting_at(span.table, span.address) {
            Some(id) => survey
                .bytes(id)
                .zip(survey.exchange(id))
                .and_then(|(data, exchange)| cell_of(span, data, exchange)),
            None => read_now(probe, span).await?,
        });
    }
    Ok(cells.try_into().ok())
}

async fn limits(probe: &mut Probe) -> Judged {
    let mut judged = 0;
    for offset in offsets(probe) {
        for bases in LIMITED {
            // A setting that is not used may have equal limits and hold anything.
            let Some([value, min, max]) =
                cells(probe, bases, offset).await?.filter(|[_, min, max]| min.word != max.word)
            else {
                continue;
            };
            judged += 1;
            probe.report((!value.is_within(min, max)).then(|| {
                value
                    .finding(probe, format!("{}..{}", min.word as i16, max.word as i16))
                    .shown_by([min.exchange, max.exchange])
            }));
        }
    }
    Outcome::done()
        .noting(format!("{judged} settings"))
        .unless_unseen((judged == 0).then(|| Stop::not_applicable("no parameter gives its limits")))
}

async fn flags(probe: &mut Probe) -> Judged {
    let mut judged = 0;
    for offset in offsets(probe) {
        for bases in TWICE {
            let Some([coil, other]) =
                cells(probe, bases, offset).await?.filter(|[_, other]| other.word <= 1)
            else {
                continue;
            };
            judged += 1;
            probe.report((coil.word != other.word).then(|| {
                other
                    .finding(probe, format!("{}, as in {}", coil.word, coil.span))
                    .shown_by([coil.exchange])
            }));
        }
    }
    Outcome::done().noting(format!("{judged} flags")).unless_unseen(
        (judged == 0).then(|| Stop::not_applicable("no flag can be read through two functions")),
    )
}

/// A parameter that may be moved, and one step from its value inside its limits.
struct Movable {
    value: Cell,
    step: u16,
    limits: [i16; 2],
}

async fn movables(probe: &mut Probe) -> Result<Vec<Movable>, Stop> {
    if probe.site.bounds.is_empty() {
        probe.protection()?.allow_unknown_effect("a parameter")?;
    }
    let mut found = Vec::new();
    for offset in probe.site.settings.list("parameters").into_iter().chain(QUANTITIES) {
        let Some([value, min, max]) = cells(probe, LIMITED[0], offset).await? else { continue };
        let steps = [value.word.wrapping_sub(1), value.word.wrapping_add(1)];
        let step = steps.into_iter().find(|&word| {
            Cell { word, ..value }.is_within(min, max) && may_write(probe, value.span, word)
        });
        if let Some(step) = step
            && value.is_within(min, max)
        {
            found.push(Movable { value, step, limits: [min.word as i16, max.word as i16] });
        }
    }
    if found.is_empty() {
        Err(Stop::not_applicable("no parameter gives limits that leave room for a step"))
    } else {
        Ok(found)
    }
}

fn may_write(probe: &Probe, span: Span, word: u16) -> bool {
    probe
        .profile
        .holding(span.address)
        .is_none_or(|id| probe.may_write(id, (word as i16).into()).is_ok())
}

/// Writes a word. Returns the write, and the value once it reads back or the tolerance is over.
async fn put(
    probe: &mut Probe,
    span: Span,
    word: u16,
    is_single: bool,
) -> Result<(Call, Cell), Stop> {
    let data = word.to_be_bytes();
    match probe.profile.holding(span.address) {
        Some(id) => drop(probe.prepare_write(id, (word as i16).into()).await?),
        None => {
            journal_span(probe, span, Tier::Write).await?;
        }
    }
    let request = if is_single {
        Request::WriteRegister { address: span.address, value: word }
    } else {
        Request::WriteMany { span, data: &data }
    };
    let call = probe.call(request).await?;
    loop {
        let cell = read_now(probe, span)
            .await?
            .ok_or(Stop::inconclusive(format!("{span} can no longer be read")))?;
        if cell.word == word
            || call.answer != Answer::Written
            || probe.now() > call.at.end + probe.tolerance
        {
            return Ok((call, cell));
        }
        probe.pause_between_polls().await;
    }
}

pub fn is_moved(point: &Point) -> bool {
    point.span.table == VALUE.0
        && QUANTITIES.iter().any(|offset| point.span.address == VALUE.1 + offset)
}

async fn writes(probe: &mut Probe) -> Judged {
    let movables = movables(probe).await?;
    for Movable { value, step, .. } in &movables {
        // One function steps away and the other back, so that each is a change.
        for (function, word) in [("FC16", *step), ("FC06", value.word)] {
            let (mut call, mut cell) = put(probe, value.span, word, function == "FC06").await?;
            if cell.word != word {
                (call, cell) = put(probe, value.span, word, function == "FC06").await?;
            }
            if cell.word != word || call.answer != Answer::Written {
                let finding =
                    cell.finding(probe, format!("{}, as written with {function}", word as i16));
                probe.report([Finding {
                    actual: format!("{}; the write was {}", finding.actual, call.answer),
                    ..finding.shown_by([call.exchange])
                }]);
                break;
            }
        }
    }
    Ok(Outcome::done().noting(format!("{} parameters", movables.len())))
}

/// Writes a value past a parameter's limit. It takes the parameter that is nearest to one, in case
/// the value is taken.
async fn beyond(probe: &mut Probe) -> Judged {
    if probe.policy().is_live() {
        return Err(Denied::Envelope.into());
    }
    let mut candidates = Vec::new();
    for Movable { value, step, limits: [min, max] } in movables(probe).await? {
        let past = [min.checked_sub(1), max.checked_add(1)]
            .into_iter()
            .flatten()
            .filter(|&word| min < max && may_write(probe, value.span, word as u16));
        candidates.extend(past.map(|word| (value, step, word)));
    }
    // Above rather than below, since -1 is a large number to a device without signs.
    let nearest = candidates
        .into_iter()
        .min_by_key(|(value, _, word)| (*word < 0, word.abs_diff(value.word as i16)));
    let (value, step, illegal) =
        nearest.ok_or(Stop::not_safe("each value outside the range is outside --bound too"))?;
    let (control, cell) = put(probe, value.span, step, false).await?;
    if cell.word != step {
        return Err(Stop::inconclusive(format!(
            "a valid write to {} does not read back",
            value.span
        )));
    }
    let (call, cell) = put(probe, value.span, illegal as u16, false).await?;
    let is_taken = cell.word == illegal as u16;
    let reaction = match call.answer {
        Answer::Written if is_taken => "accepted".into(),
        Answer::Written => if cell.word == step { "ignored" } else { "clamped" }.into(),
        ref other => other.to_string(),
    };
    probe.observe("out-of-range-write", reaction);
    Ok(probe.report(is_taken.then(|| {
        cell.finding(probe, format!("a value within its limits after {illegal} was written"))
            .shown_by([control.exchange, call.exchange])
    })))
}

async fn flag_writes(probe: &mut Probe) -> Judged {
    for offset in offsets(probe) {
        let Some([flag]) = cells(probe, [ENABLE], offset).await? else { continue };
        let data = journal_span(probe, flag.span, Tier::Actuate).await?;
        let mut calls = Vec::new();
        for (function, request) in [
            ("FC05", Request::WriteCoil { address: flag.span.address, on: data == [1] }),
            ("FC15", Request::WriteMany { span: flag.span, data: &data }),
        ] {
            calls.push((function, probe.call(request).await?));
        }
        // A parameter that has no Enable may refuse it, but not the function.
        let is_unknown = |call: &Call| call.answer == Answer::Refused(Exception::ILLEGAL_FUNCTION);
        let any_works = calls.iter().any(|(_, call)| call.answer == Answer::Written);
        let refused = calls
            .iter()
            .filter(|(_, call)| is_unknown(call) || any_works && call.answer != Answer::Written);
        let outcome = probe.report(refused.map(|(function, call)| {
            Finding::new(format!("{function} to be accepted"), call.answer.to_string())
                .at_address(flag.span.address)
                .shown_by([call.exchange])
        }));
        return outcome.unless_unseen((!any_works).then(|| {
            Stop::not_applicable(format!(
                "{} takes no write; the parameter may have no Enable",
                flag.span
            ))
        }));
    }
    Err(Stop::not_applicable("no parameter's Enable can be read"))
}
