//! junit.xml: red exactly where the exit code is.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::{Itertools, chain};
use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use super::Report;
use super::stored::Entry;
use crate::error::Error;
use crate::profile::Level;
use crate::run::Verdict;

pub const FILE_NAME: &str = "junit.xml";

pub fn xml(suites: impl IntoIterator<Item = TestSuite>) -> Result<String, Error> {
    let mut report = quick_junit::Report::new("regcheck");
    report.add_test_suites(suites);
    report.to_string().map_err(Error::bug)
}

pub fn suite(name: &str, report: &Report) -> TestSuite {
    let mut suite = TestSuite::new(name);
    suite.add_properties([
        ("profile", report.profile.as_str()),
        ("target", &report.target),
        ("firmware", &plain(report.firmware.as_deref().unwrap_or("unknown"))),
        ("seed", &report.seed.to_string()),
    ]);
    let mut cases = Vec::from_iter(report.checks.iter().map(|entry| of_check(name, report, entry)));
    for item in report.baseline.iter().flat_map(|diff| diff.failing(report.strict)) {
        cases.extend(
            item.own_id().map(|id| problem(name, &id, NonSuccessKind::Failure, &item.line())),
        );
    }
    cases.extend(report.left_changed().map(|left| {
        problem(name, "restore", NonSuccessKind::Error, &format!("{} {}", left.point, left.detail))
    }));
    cases.extend(
        report.unreachable.iter().map(|why| problem(name, "reachable", NonSuccessKind::Error, why)),
    );
    // GitLab drops a case that has the name of another.
    let mut counts = BTreeMap::new();
    for case in &mut cases {
        let count =
            *counts.entry(case.name.to_string()).and_modify(|count| *count += 1).or_insert(1);
        if count > 1 {
            case.name = format!("{} ({count})", case.name.as_str()).into();
        }
    }
    suite.add_test_cases(cases);
    suite
}

/// The test suite of an endpoint that has no report.
pub fn unreported(name: &str, why: &str) -> TestSuite {
    let mut suite = TestSuite::new(name);
    suite.add_test_case(problem(name, "reported", NonSuccessKind::Error, why));
    suite
}

fn problem(class: &str, name: &str, kind: NonSuccessKind, message: &str) -> TestCase {
    let mut case = TestCase::new(name, TestCaseStatus::non_success(kind));
    case.set_classname(class).status.set_message(plain(message));
    case
}

fn of_check(class: &str, report: &Report, entry: &Entry) -> TestCase {
    let lines = entry.open_findings().map(|finding| {
        format!(
            "{}: expected {}, got {}{}",
            report.place(finding).unwrap_or(entry.id.clone()),
            finding.expected,
            finding.actual,
            finding.sighting().map(|sighting| format!(" ({sighting})")).unwrap_or_default()
        )
    });
    let details = plain(&chain!(lines, [entry.source.clone()], entry.replay.clone()).join("\n"));
    let reason =
        format!("{}: {}", entry.verdict.name(), entry.reason.as_deref().unwrap_or_default());
    let is_news = report.baseline.as_ref().is_none_or(|diff| !diff.unfinished.is_empty());
    let is_open = entry.verdict == Verdict::Inconclusive && entry.level == Level::Must && is_news
        || report.required_but_unjudged.contains(&entry.id);
    let (status, message) = match entry.verdict {
        Verdict::Pass => (TestCaseStatus::success(), String::new()),
        Verdict::Warn if !report.strict => (TestCaseStatus::success(), String::new()),
        Verdict::Fail | Verdict::Warn if report.is_known(entry) => {
            (TestCaseStatus::skipped(), "known: it fails in the baseline too".into())
        }
        Verdict::Fail | Verdict::Warn => {
            (TestCaseStatus::non_success(NonSuccessKind::Failure), entry.requirement.clone())
        }
        _ if is_open => (TestCaseStatus::non_success(NonSuccessKind::Error), reason),
        Verdict::Inconclusive | Verdict::Skip | Verdict::Waived => {
            (TestCaseStatus::skipped(), reason)
        }
    };
    let mut case = TestCase::new(&entry.id, status);
    case.set_classname(class)
        .set_time(Duration::try_from_secs_f64(entry.device_seconds).unwrap_or_default());
    case.status.set_message(plain(&message));
    if entry.verdict == Verdict::Warn && !report.strict {
        case.set_system_out(format!("warning: {}\n{details}", entry.requirement));
    } else if entry.verdict.is_broken() {
        case.status.set_description(details);
    }
    case
}

/// The text without the two characters that valid UTF-8 can hold and XML forbids.
fn plain(text: &str) -> String {
    text.replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use rstest::rstest;
    use serde_json::json;

    use crate::testing::report;

    #[test]
    fn no_two_cases_have_one_name() {
        let suite = suite("s", &report(json!({ "unreachable": ["unit 1", "unit 2"] })));
        let names = Vec::from_iter(suite.test_cases.iter().map(|case| case.name.as_str()));
        assert_eq!(names, ["reachable", "reachable (2)"]);
    }

    #[rstest]
    #[case("pass", "must", false, None)]
    #[case("fail", "must", false, Some("<failure"))]
    #[case("warn", "should", false, None)]
    #[case("warn", "should", true, Some("<failure"))]
    #[case("inconclusive", "must", false, Some("<error"))]
    #[case("inconclusive", "should", false, Some("<skipped"))]
    #[case("waived", "must", false, Some("<skipped"))]
    fn a_case_fails_only_where_the_run_does(
        #[case] verdict: &str,
        #[case] level: &str,
        #[case] strict: bool,
        #[case] element: Option<&str>,
    ) {
        let check = json!({ "id": "a", "verdict": verdict, "level": level });
        let text =
            xml([suite("s", &report(json!({ "strict": strict, "checks": [check] })))]).unwrap();
        assert_eq!(
            ["<failure", "<error", "<skipped"].into_iter().find(|tag| text.contains(tag)),
            element
        );
    }
}
