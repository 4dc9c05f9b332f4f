//! How much of a profile a run left untested, and the option that would test the most of that.

use super::Report;
use crate::platform::quoted;
use crate::profile::{Tier, Tiers};
use crate::run::Verdict;

/// `None` if every check gave a verdict.
pub fn describe_untested<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Option<String> {
    let (mut all, mut untested) = (0, 0);
    let mut is_unreached = false;
    let mut options: Vec<(String, usize)> = Vec::new();
    for report in reports {
        all += report.checks.len();
        is_unreached |= report.capture.is_none()
            && !report.unreachable.is_empty()
            && !report.checks.iter().any(|entry| entry.verdict.is_judged());
        for entry in report.with(Verdict::Skip).chain(report.with(Verdict::Inconclusive)) {
            untested += 1;
            // An audit sends nothing, whatever it is given.
            let reason = entry.reason.as_deref().filter(|_| report.capture.is_none());
            let Some(option) = reason.and_then(|reason| option_for(reason, &report.allowed)) else {
                continue;
            };
            match options.iter_mut().find(|(known, _)| *known == option) {
                Some((_, count)) => *count += 1,
                None => options.push((option, 1)),
            }
        }
    }
    let advice = match options.iter().rev().max_by_key(|(_, count)| count) {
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

fn option_for(reason: &str, allowed: &Tiers) -> Option<String> {
    let (_, option, value) =
        lazy_regex::regex_captures!(r"(?:needs |\()(--[a-z-]+)(?: ([^\s;)]+))?", reason)?;
    Some(match (option, value) {
        ("--allow", tiers) => {
            let needed = tiers
                .split(',')
                .filter_map(|tier| <Tier as clap::ValueEnum>::from_str(tier, false).ok());
            format!(
                "--allow {}",
                quoted(&Tiers::from_iter(allowed.clone().into_iter().chain(needed)).to_string())
            )
        }
        ("--soak", _) => "--soak 10m".into(),
        ("--firmware", "") => "--firmware VERSION".into(),
        _ => format!("{option} {value}").trim_end().into(),
    })
}
