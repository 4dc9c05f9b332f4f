//! Compares a device's models and points with its PICS, in both directions.

use itertools::Itertools;

use super::setting::write_own_value;
use super::test_values::may_be_swept;
use super::{Layout, is_legacy};
use crate::devices::sunspec::models::{Class, Classed, END, declared, is_rating};
use crate::devices::sunspec::pics::{Claim, ClaimedPoint, ClaimedValue};
use crate::model::{Answer, Finding};
use crate::probe::{Probe, Stop};
use crate::profile::{InModel, PointId, Range};

/// The models that only the device has, or only the claim.
pub fn model_findings(device: &Layout, claim: &Claim) -> Vec<Finding> {
    let chain = &device.chain;
    let unclaimed = chain
        .models
        .iter()
        .enumerate()
        .filter(|&(index, _)| claim.model_at(chain, index).is_none());
    let unclaimed = unclaimed.filter_map(|(_, model)| {
        let finding = device.survey.finding(
            device.profile.holding(model.address)?,
            "only the models that the PICS claims",
        );
        Some(finding.got(format!("model {}", model.id)))
    });
    let mut missing = Vec::new();
    // What lies behind a break in the chain is not known.
    for id in claim.models.iter().map(|model| model.id).unique().filter(|_| chain.end.is_some()) {
        let claimed = claim.models.iter().filter(|model| model.id == id).count();
        let found = chain.models.iter().filter(|model| model.id == id).count();
        let actual = if found == 0 {
            "no such model".into()
        } else {
            format!("{found} of the {claimed} that it claims")
        };
        missing.extend(
            (found < claimed).then(|| {
                Finding::new(format!("model {id} in the chain, as the PICS claims"), actual)
            }),
        );
    }
    unclaimed.chain(missing).collect()
}

/// How a point that has been read differs from its claim, if it does.
pub fn point_finding(device: &Layout, id: PointId, fact: InModel) -> Option<Finding> {
    let point = &device.profile[id];
    let model = device.claim.as_ref()?.model_of(&device.chain, point)?;
    let length = device.chain.models.get(fact.place - 1)?;
    let has_other_length = model.length.is_some_and(|claimed| claimed != length.length);
    let finding = |expected: String| Some(device.survey.finding(id, expected));
    device.survey.bytes(id)?;
    match (point.name.as_str(), device.claimed(id)) {
        // A length that the model rules out is reported as that.
        ("L", _) if has_other_length && !fact.is_length_wrong => finding(format!(
            "length {}, as the PICS claims for model {}",
            model.length?, fact.model
        )),
        ("ID" | "L", _) => None,
        (name, _) if has_other_length && counts_a_group(device, fact, name) => None,
        (_, Some(claimed)) => presence(device, id, fact, claimed)
            .or_else(|| value(device, id, fact, claimed))
            .or_else(|| stated_access(device, id, fact, claimed)),
        (name, None) => {
            let may_lack_a_row = fact.mandatory
                || fact.class() == Class::Pad
                || name.contains('[')
                || fact.model == END;
            let expected = "a row with a value in the PICS, since the device implements it";
            (!may_lack_a_row && device.is_implemented(id))
                .then(|| device.survey.finding(id, expected).only_warning(true))
        }
    }
}

fn counts_a_group(device: &Layout, fact: InModel, name: &str) -> bool {
    let definition =
        declared(&device.profile).and_then(|declared| declared.models.0.get(&fact.model));
    definition.is_some_and(|model| {
        model.counter_of_fill(fact.model) == Some(name)
            || model.counters().iter().any(|(counter, _)| *counter == name)
    })
}

fn presence(
    device: &Layout,
    id: PointId,
    fact: InModel,
    claimed: &ClaimedPoint,
) -> Option<Finding> {
    match (claimed.is_implemented(), device.is_implemented(id)) {
        (false, true) => {
            Some(device.survey.finding(id, "no value, since the PICS claims it as unimplemented"))
        }
        // The rule on mandatory points reports those.
        (true, false) if !fact.mandatory => {
            // A new device has counted nothing, and a curve need not use all its points.
            let may_be_unset = fact.class() == Class::Accumulator
                || fact.writable && device.profile[id].name.contains('[');
            Some(
                device
                    .survey
                    .finding(id, "a value, since the PICS claims it")
                    .only_warning(may_be_unset),
            )
        }
        _ => None,
    }
}

fn value(device: &Layout, id: PointId, fact: InModel, claimed: &ClaimedPoint) -> Option<Finding> {
    let point = &device.profile[id];
    let number = device.survey.scaled(id).filter(|_| device.is_implemented(id))?;
    let is_of_a_curve = fact.writable && point.name.contains('[');
    let expected = match &claimed.value {
        ClaimedValue::Constant(constant) if device.breaks_constant(id) => {
            let count = point.format.count_of(device.survey.number(id)?);
            let finding = device
                .survey
                .finding(id, format!("{constant} in the register, as the PICS claims"));
            let hint =
                if is_rating(point) { "; it may be another size of the product" } else { "" };
            return Some(finding.got(format!("{count}{hint}")).only_warning(is_rating(point)));
        }
        _ if is_of_a_curve => return None,
        // A value that is scaled wrongly has its cause in the scale factor.
        _ if point
            .scale_at
            .and_then(|at| device.profile.holding(at))
            .is_some_and(|it| device.breaks_constant(it)) =>
        {
            return None;
        }
        _ if claimed.excludes(number) => {
            format!("what the PICS claims: {}", claimed.describe(point))
        }
        _ if let Some(end) = unreachable_end(device, id, claimed.range?) => {
            let expected =
                format!("a scale factor that lets it hold {}, as the PICS claims", point.show(end));
            return Some(
                device
                    .survey
                    .finding(id, expected)
                    .got("a register that is too small for it")
                    .only_warning(true),
            );
        }
        _ => return None,
    };
    Some(device.survey.finding(id, expected).only_warning(device.is_of_another_size(id)))
}

/// An end of the claimed range that a setting's register cannot hold. One that is the sentinel only
/// says that there is no limit.
fn unreachable_end(device: &Layout, id: PointId, range: Range) -> Option<f64> {
    let point = &device.profile[id];
    let step = point.format.resolution();
    let is_beyond = |&end: &f64| {
        end.is_finite() && ![end, end - step, end + step].iter().any(|&it| point.can_hold(it))
    };
    [range.min, range.max].into_iter().find(is_beyond).filter(|_| point.tier.is_some())
}

fn stated_access(
    device: &Layout,
    id: PointId,
    fact: InModel,
    claimed: &ClaimedPoint,
) -> Option<Finding> {
    let is_impossible =
        claimed.is_writable == Some(true) && claimed.is_implemented() && !fact.writable;
    is_impossible.then(|| {
        let finding = device.survey.finding(id, "a writable point, since the PICS claims RW");
        finding.got(format!("a point that model {} makes read-only", fact.model))
    })
}

/// The settings that the PICS claims as read-only. Only a write shows whether they are.
pub fn locked_settings(device: &Layout) -> Vec<PointId> {
    let is_locked = |&id: &PointId| {
        let point = &device.profile[id];
        device.claimed(id).is_some_and(|it| it.is_implemented() && it.is_writable == Some(false))
            && may_be_swept(point)
            && point.sync.is_none()
            && device.is_implemented(id)
            && !device.is_in_fixed_curve(id)
    };
    device.profile.ids().filter(is_locked).collect()
}

/// Writes each locked setting its own value, and reports those that take it. Returns how many could
/// not be tried.
pub async fn try_locked_settings(probe: &mut Probe, device: &Layout) -> Result<usize, Stop> {
    let locked = locked_settings(device);
    // An older edition acknowledges a write that it ignores.
    if is_legacy(probe) {
        return Ok(locked.len());
    }
    let mut untried = 0;
    for id in locked {
        match write_own_value(probe, &[id]).await? {
            Some(call) if call.answer == Answer::Written => {
                let expected = "an exception for a write, since the PICS claims it as read-only";
                probe.report([Finding::new(expected, call.answer.to_string())
                    .at(&device.profile[id])
                    .shown_by([call.exchange])]);
            }
            call => untried += usize::from(call.is_none()),
        }
    }
    Ok(untried)
}

/// The texts that differ from the claimed ones. A PICS may have placeholders, so that is no finding.
pub fn other_texts(device: &Layout) -> Option<String> {
    let differing = device.points().filter_map(|(id, _)| {
        let ClaimedValue::Text(claimed) = &device.claimed(id)?.value else { return None };
        let (name, text) = (&device.profile[id].name, device.survey.text(id)?);
        (text != *claimed && name != "SN")
            .then(|| format!("{name} is `{text}`, and the PICS has `{claimed}`"))
    });
    Some(differing.take(8).join("; ")).filter(|text| !text.is_empty())
}
