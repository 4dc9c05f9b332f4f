//! How much of a profile a run left untested, and the option that would test the most of that.

use itertools::Itertools;

use super::Report;
use crate::platform::quoted;
use crate::probe::SkipCause;
use crate::profile::Tiers;

/// The "Not tested" line of these reports. `None` if every check gave a verdict.
pub fn describe_untested<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Option<String> {
    let (mut all, mut untested) = (0, 0);
    let mut is_unreached = false;
    let mut options = Vec::new();
    for report in reports {
        all += report.checks.len();
        untested += report.checks.iter().filter(|entry| !entry.verdict.is_judged()).count();
        // An audit sends nothing, whatever it is given.
        if report.capture.is_some() {
            continue;
        }
        is_unreached |= !report.unreachable.is_empty() && !report.has_judged();
        let causes = report.checks.iter().filter_map(|entry| entry.skip_cause.as_ref());
        options.extend(causes.filter_map(|cause| option_for(cause, &report.allowed)));
    }
    let counts = options.iter().counts();
    let counted = options.iter().rev().map(|option| (option, counts[option]));
    let advice = match counted.max_by_key(|&(_, count)| count) {
        _ if is_unreached => {
            "The device was not reached. The report gives the likely causes.".into()
        }
        Some((option, count)) if option.starts_with("--allow") => {
            format!(
                "With {option}, regcheck would try {count} of them. See --dry-run and --site first."
            )
        }
        Some((option, count)) => format!("With {option}, regcheck would try {count} of them."),
        None => "The report gives the reasons.".into(),
    };
    (untested > 0).then(|| format!("Not tested: {untested} of {all} checks. {advice}"))
}

/// The option that would lift a skip. It keeps the tiers that the run has already.
fn option_for(cause: &SkipCause, allowed: &Tiers) -> Option<String> {
    match cause {
        SkipCause::NeedsTiers(needed) => {
            let tiers = Tiers::from_iter(allowed.clone().into_iter().chain(needed.clone()));
            Some(format!("--allow {}", quoted(&tiers.to_string())))
        }
        SkipCause::NeedsOption(option) => Some(option.clone()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{Value, json};

    use crate::testing::report;

    /// The line for a run with `--allow write` that passed one check, and skipped one for each cause.
    fn line(causes: &[Value]) -> Option<String> {
        let skip = |cause| json!({ "id": "a", "verdict": "skip", "reason": "needs --any", "skip_cause": cause });
        let checks = causes.iter().map(skip).chain([json!({ "id": "b", "verdict": "pass" })]);
        describe_untested([&report(
            json!({ "allowed": ["write"], "checks": checks.collect_vec() }),
        )])
    }

    #[test]
    fn the_option_that_lifts_the_most_skips_is_named() {
        let tiers = json!({ "kind": "needs-tiers", "value": ["actuate"] });
        let option = json!({ "kind": "needs-option", "value": "--soak 10m" });
        let advice = line(&[tiers.clone(), option.clone(), option]).unwrap();
        assert_eq!(
            advice,
            "Not tested: 3 of 4 checks. With --soak 10m, regcheck would try 2 of them."
        );
        assert!(line(&[tiers]).unwrap().contains("write,actuate"));
    }

    #[test]
    fn the_words_of_a_reason_give_no_advice() {
        for cause in [json!({ "kind": "not-shown" }), Value::Null] {
            assert!(line(&[cause]).unwrap().ends_with("The report gives the reasons."));
        }
        assert_eq!(line(&[]), None);
    }
}
