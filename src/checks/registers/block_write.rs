//! Neighbouring points, and the reserved registers between them, can be written in one request.

use crate::checks::check::Check;
use crate::checks::modbus;
use crate::codec::shows;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{
    Judged, Outcome, Probe, Stop, Subject, if_possible, journal_point, journal_span,
    subject_as_found,
};
use crate::profile::{Access, PointId, Presence, Profile, Tier};
use crate::wire::Span;

struct Member {
    span: Span,
    /// The point with its test values. `None` for a reserved range.
    subject: Option<Subject>,
}

pub fn checks(profile: &Profile) -> Vec<Check> {
    let Some(section) = &profile.block_writes else { return Vec::new() };
    let requirement =
        "Neighbouring points, and reserved registers between them, can be written in one request.";
    let (id, points) = (profile.check_id("block-writes"), candidates(profile));
    let check = Check::must(id, requirement, profile.cite(section), all_blocks);
    let mut check = check.writing(profile, &points).sending(40 + 4 * points.len() as u32);
    let reserved = profile.reserved_with(Access::ReadWrite);
    check.writes.extend(reserved.map(|reserved| (Tier::Write, modbus::reserved_label(reserved))));
    vec![check]
}

/// The points that may go into a block: quantities only, and of two forms of a setpoint only one,
/// so that the plant hardly moves.
fn candidates(profile: &Profile) -> Vec<PointId> {
    profile.ids_where(|point| {
        point.tier == Some(Tier::Write)
            && point.values.is_empty()
            && point.on_write.form_of.is_none()
    })
}

async fn all_blocks(probe: &mut Probe) -> Judged {
    let profile = probe.profile.clone();
    let points = candidates(&profile);
    let mut members = probe
        .with_one_look(&points, async |probe| {
            let mut members = Vec::new();
            for &id in &points {
                if let Some((subject, found)) = if_possible(subject_as_found(probe, id).await)?
                    && found.specified(id).is_some()
                {
                    if_possible(journal_point(probe, id).await)?;
                    members.push(Member { span: profile[id].span, subject: Some(subject) })
                }
            }
            Ok(members)
        })
        .await?;

    let reserved = profile.reserved_with(Access::ReadWrite);
    let due = reserved
        .filter(|reserved| Presence::of(reserved.from, probe.version) != Presence::Unspecified);
    members.extend(due.map(|reserved| Member { span: reserved.span, subject: None }));
    members.sort_by_key(|member| member.span);
    let mut judged = Vec::new();
    let blocks = members.chunk_by(|a, b| a.span.end() == u32::from(b.span.address));
    for block in blocks.filter(|block| block.len() > 1) {
        if let Some((span, found)) = if_possible(one_block(probe, block).await)? {
            probe.report(found);
            judged.push(span.to_string());
        }
    }
    let unseen =
        judged.is_empty().then(|| Stop::not_shown("no block has points that each take a write"));
    Outcome::done().noting(judged.join(", ")).unless_unseen(unseen)
}

/// Writes one block, and gives its findings. The block is to blame only for what works when it is
/// written alone.
async fn one_block(probe: &mut Probe, block: &[Member]) -> Result<(Span, Vec<Finding>), Stop> {
    let subjects: Vec<&Subject> =
        block.iter().filter_map(|member| member.subject.as_ref()).collect();
    let writes =
        Vec::from_iter(subjects.iter().map(|subject| (subject.write, subject.test_values[0])));
    probe.prepare_writes(&writes).await?;
    let mut data = Vec::new();
    for Member { span, subject } in block {
        let bytes = match subject {
            Some(subject) => probe.profile[subject.write].format.encode(subject.test_values[0]),
            None => vec![0; journal_span(probe, *span, Tier::Write).await?.len()],
        };
        data.extend(bytes);
    }
    let span = block[0].span.with_quantity(data.len() as u16 / 2);
    let write = probe.write_span(span, &data).await?;
    let is_stored = |snapshot: &Snapshot, subject: &Subject| {
        shows(snapshot.number(subject.write), subject.test_values[0])
    };
    let (points, accepted): (Vec<_>, _) =
        (subjects.iter().map(|subject| subject.write).collect(), write.answer == Answer::Written);
    let is_over = |seen: &Snapshot| !accepted || subjects.iter().all(|one| is_stored(seen, one));
    let last = probe.watch(&points, is_over).await?;
    let mut suspects = Vec::new();
    let mut excused = 0;
    for Member { span, subject } in block {
        match subject {
            Some(subject) if !accepted || !is_stored(&last, subject) => {
                let alone = Subject { shows: subject.write, ..subject.clone() };
                let value = probe.profile[subject.write].show(subject.test_values[0]);
                let expected = format!("{value}, as written in a block");
                if probe.try_value(&alone, subject.test_values[1]).await?.worked() {
                    suspects.push(last.finding(subject.write, expected).shown_by([write.exchange]))
                } else {
                    excused += 1
                }
            }
            None if !accepted => {
                let alone = probe.write_span(*span, &vec![0; span.byte_count()]).await?;
                excused += usize::from(alone.answer != Answer::Written)
            }
            _ => {}
        }
    }
    if !accepted && excused == 0 {
        let refusal =
            write.finding(format!("a write of {span} to be accepted, as each part of it is"));
        return Ok((span, vec![refusal.at_address(span.address)]));
    }
    if !accepted || block.len() - excused < 2 || excused == subjects.len() {
        return Err(Stop::failed_elsewhere(
            "the points do not take a write one by one, so a write of several shows nothing",
        ));
    }
    Ok((span, suspects))
}
