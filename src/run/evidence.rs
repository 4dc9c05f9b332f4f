//! Makes a counterexample from the findings of a check and the traffic that shows them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::counterexample::{Counterexample, Evidence};
use super::offence::Offence;
use super::options::given_settings;
use super::own_test::as_own_test;
use super::{Plan, mbpoll};
use crate::checks::{Check, Period, Stage, grid_code};
use crate::files;
use crate::model::{Exchange, Finding, Onset};
use crate::probe::Probe;

/// How much longer a replay polls than it took to see the finding, in device time.
const SOAK_MARGIN: Duration = Duration::from_secs(30);

/// Each check and its unit, by where its traffic starts in the log.
pub(super) type Senders = BTreeMap<usize, (String, u8)>;

/// What tells which check was running when an exchange was made.
pub(super) struct Origin<'a> {
    pub senders: &'a Senders,
    /// The number of the first exchange of the soak.
    pub soak_start: usize,
}

impl Counterexample {
    pub(super) fn new(
        plan: &Plan,
        probe: &Probe,
        check: &Check,
        findings: &[Finding],
        Origin { senders, soak_start }: Origin<'_>,
    ) -> Self {
        let places: BTreeSet<usize> =
            findings.iter().flat_map(|finding| finding.exchanges.clone()).collect();
        let shown: Vec<&Exchange> =
            places.iter().filter_map(|&place| probe.log().get(place)).collect();
        let start = shown.first().map(|exchange| exchange.at.start).unwrap_or_default();
        let evidence = |exchange: &&Exchange| Evidence::of(exchange, start);
        let sender_of = |place: Option<&usize>| {
            let (_, sender) =
                senders.range(..=*place.filter(|&&place| place < soak_start)?).next_back()?;
            Some(sender).filter(|(id, _)| *id != check.id)
        };
        let is_of_a_device =
            probe.roster.iter().any(|(unit, map)| *unit == probe.unit && map.device.is_some());
        let is_foreign_write = is_of_a_device && shown.iter().any(|exchange| exchange.is_write());
        // A value that was sound at first needs what was going on when it went wrong.
        let may_come_late =
            check.observing.as_ref().is_some_and(|observing| observing.period != Period::Run);
        let onset =
            if may_come_late { findings.iter().map(|finding| finding.onset).min() } else { None };
        let is_in_soak =
            places.first().is_some_and(|&place| place >= soak_start) || check.stage == Stage::Soak;
        let after = match onset {
            Some(Onset::AfterWrite) => sender_of(places.last()),
            _ if check.id.starts_with(grid_code::FAMILY) => sender_of(places.first()),
            _ => {
                if is_foreign_write {
                    sender_of(places.first())
                } else {
                    None
                }
            }
        }
        .cloned();
        // A fault between two devices of one kind takes both to show.
        let kind_of =
            |unit| probe.roster.iter().find(|known| known.0 == unit).map(|(_, map)| &map.name);
        let mut units = shown.iter().filter_map(|exchange| exchange.unit());
        let sibling = units.find(|&unit| {
            is_foreign_write && unit != probe.unit && kind_of(unit) == kind_of(probe.unit)
        });
        let after = after.or(sibling.map(|unit| (check.id.clone(), unit)));
        let soak = (is_in_soak || onset > Some(Onset::AtOnce)).then(|| {
            let seen_at = shown
                .last()
                .map(|exchange| probe.clock().to_unscaled(exchange.at.end + SOAK_MARGIN));
            plan.options.soak.or(seen_at).unwrap_or_default()
        });
        let mut needs = check.needs.clone();
        needs.extend(shown.iter().flat_map(|exchange| probe.guard().tiers_of(&exchange.request)));
        let sender = plan
            .checks
            .iter()
            .filter(|other| after.as_ref().is_some_and(|(id, _)| *id == other.id));
        needs.extend(sender.flat_map(|other| {
            other
                .writes
                .iter()
                .map(|&(tier, _)| tier)
                .filter(|&tier| plan.allowed.contains(tier))
                .chain(other.needs.clone())
        }));
        let polled_through = if check.stage == Stage::Soak {
            findings.first().and_then(|finding| finding.unit)
        } else {
            None
        };
        // mbpoll shows neither a reply's header nor its time.
        let is_of_requests = check.stage <= Stage::Own && !check.is_protocol() && !check.is_fuzz();
        let mut settings = given_settings(&plan.site.profile, &plan.options).0;
        settings.extend(check.needs_setting.map(|(key, value)| (key.into(), value.into())));
        Self {
            format: files::FORMAT,
            check: check.id.clone(),
            requirement: check.requirement.clone(),
            profile: plan.site.profile.reference.clone(),
            target: plan.options.target.to_string(),
            test: findings
                .first()
                .filter(|_| is_of_requests)
                .and_then(|finding| as_own_test(probe, check, finding)),
            mbpoll: findings
                .first()
                .filter(|_| is_of_requests)
                .map(|it| mbpoll::commands(probe, it))
                .unwrap_or_default(),
            needs_pics: plan.options.pics.is_some(),
            over_rtu: probe.endpoint().is_rtu(),
            time_scale: plan.options.time_scale,
            unit: polled_through.unwrap_or(probe.unit),
            firmware: probe.firmware,
            settings,
            needs,
            after,
            operations: findings.iter().flat_map(|finding| finding.operations.clone()).collect(),
            findings: findings.iter().map(|found| Offence::new(probe.unit, found)).collect(),
            exchanges: shown.iter().map(evidence).collect(),
            timeline: findings.first().and_then(|finding| super::Timeline::of(probe, finding)),
            soak_seconds: soak.map(|time| time.as_secs_f64().ceil() as u32),
        }
    }
}
