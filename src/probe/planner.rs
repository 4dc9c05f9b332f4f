//! Covers points in the fewest reads, and picks where to cut a read that was refused.

use std::collections::BTreeSet;

use crate::profile::{PointId, Presence, Profile, Version};
use crate::wire::Span;

/// Groups the points into reads. Each read runs as far as the limit allows, across anything that is
/// documented to be readable.
pub fn plan_reads(
    profile: &Profile,
    version: Option<Version>,
    wanted: BTreeSet<PointId>,
) -> Vec<Vec<PointId>> {
    let mut reads: Vec<Vec<PointId>> = Vec::new();
    for id in wanted {
        let span = profile[id].span;
        let reaches = |read: &Vec<PointId>| {
            let so_far = profile.span_of(read);
            let model = |id: PointId| profile[id].in_model.map(|fact| fact.place);
            // A sync group is not to be cut, so all of it has to fit.
            let span = profile[id].sync.filter(|sync| sync.address == span.address).unwrap_or(span);
            so_far.table == span.table
                && model(read[0]) == model(id)
                && span.end() - u32::from(so_far.address) <= span.table.max_read().into()
                && is_readable_between(profile, version, so_far, span)
        };
        match reads.last_mut().filter(|read| reaches(read)) {
            Some(read) => read.push(id),
            None => reads.push(vec![id]),
        }
    }
    reads
}

fn is_readable_between(
    profile: &Profile,
    version: Option<Version>,
    before: Span,
    after: Span,
) -> bool {
    let mut next = before.end();
    let gap = Span::new(after.table, next as u16, after.address.saturating_sub(next as u16));
    let is_reserved = |mut addresses: std::ops::Range<u32>| {
        addresses.all(|address| {
            is_readably_reserved(profile, version, Span::new(after.table, address as u16, 1))
        })
    };
    if gap.quantity > 0 {
        for point in profile.ids_in(gap).map(|id| &profile[id]) {
            let is_due =
                Presence::of(point.from, version) != Presence::Unspecified && !point.write_only;
            if !is_due || !is_reserved(next..point.span.address.into()) {
                return false;
            }
            next = point.span.end();
        }
    }
    is_reserved(next..after.address.into())
}

fn is_readably_reserved(profile: &Profile, version: Option<Version>, here: Span) -> bool {
    profile.reserved.iter().any(|reserved| {
        reserved.access.is_readable()
            && Presence::of(reserved.from, version) != Presence::Unspecified
            && reserved.span.contains(here)
    })
}

/// Where to cut a refused read: nearest the middle, where a gap lies or the gate changes, since
/// that is the likeliest cause.
pub fn seam(profile: &Profile, read: &[PointId]) -> Option<usize> {
    let is_seam = |&place: &usize| {
        let before = &profile[read[place - 1]];
        let after = &profile[read[place]];
        before.span.end() != u32::from(after.span.address)
            || (before.from, before.optional_from) != (after.from, after.optional_from)
    };
    (1..read.len()).filter(is_seam).min_by_key(|place| place.abs_diff(read.len() / 2))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case::across_readable_reserved_ranges("34.2.6", &["42-117", "200-269", "300-315", "324-343", "346-363", "5000-5025", "5042-5059", "5062-5077", "5100-5103"])]
    #[case::around_newer_points("12.0.2", &["42-43", "50-67", "90-111", "5000-5005", "5010-5013", "5016-5017", "5020-5023", "5100-5101"])]
    fn power_control_takes_these_reads(#[case] firmware: &str, #[case] expected: &[&str]) {
        let text = include_str!("../../conformance/bluelog-power-control/profile.toml");
        let profile = crate::testing::profile(&text.replace("device-code", "# device-code"));
        let version = firmware.parse().ok();
        let wanted = profile.ids_where(|point| point.from <= version).into_iter().collect();
        let reads = plan_reads(&profile, version, wanted);
        let spans: Vec<_> = reads
            .iter()
            .map(|read| profile.span_of(read).to_string().replace("holding ", ""))
            .collect();
        assert_eq!(spans, expected);
    }
}
