//! Users' own profiles, and their files as Windows saves them.

use std::path::Path;
use std::process::Command;

use rstest::rstest;

use crate::harness::{Ended, Simulator, folder, mock, utf16};

const EVERY_RULE: &str = include_str!("../../fixtures/every-rule.toml");

fn with_profile(text: impl AsRef<[u8]>) -> Ended {
    folder().with_file("own.toml", text)
}

/// A block's commands exit as their comments say, and a `text` block is in the output before it.
#[cfg(unix)]
#[test]
fn the_tutorial_works_as_written() {
    let files = folder().with_file("acme.csv", include_str!("../../docs/examples/acme.csv"));
    let binaries = Path::new(env!("CARGO_BIN_EXE_regcheck")).parent().unwrap();
    let (mut output, mut blocks) = (String::new(), 0);
    for block in include_str!("../../docs/guides/tutorial.md").split("```").skip(1).step_by(2) {
        blocks += 1;
        if let Some(shown) = block.strip_prefix("text\n") {
            assert!(output.contains(shown), "{output}");
            continue;
        }
        let script = block["sh\n".len()..].replace("# exits 1", "&& exit 9 || test $? = 1");
        let ran = Command::new("sh")
            .args(["-ec", &script])
            .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
            .current_dir(files.path(""))
            .output()
            .unwrap();
        output = String::from_utf8(ran.stdout).unwrap();
        assert!(ran.status.success(), "{script}{output}{}", String::from_utf8_lossy(&ran.stderr));
    }
    assert_eq!(blocks, 6);
}

#[test]
fn every_kind_of_rule_is_checked_simulated_and_proven() {
    let files = with_profile(EVERY_RULE);
    let run = files.then("run --profile own.toml --seed 1 --out out").exits(0);
    assert!(
        run.verdicts().iter().all(|(id, verdict)| !id.starts_with("every.") || verdict == "pass"),
        "{}",
        run.stdout
    );
    files.then("selftest --profile own.toml").exits(0);
    files.then("fuzz --profile own.toml --seed 1 --cases 300").exits(0);
    let sim = Simulator::start(&format!("--profile {}", files.path("own.toml").display()));
    let read = files.then(&format!("read --profile own.toml --target {} --json", sim.address));
    assert_eq!(read.exits(0).reading(17)["value"], -4.5);
}

#[test]
fn an_extension_adds_and_overrides_points_and_keeps_the_rules() {
    let files = with_profile(
        "format = 1\nname = 'mine'\nextends = 'bluelog-rpc'\n[[block]]\nsection = 'Site'\ntype = 'f32'\npoints = [\n\
         { address = 42, name = 'GRID_HZ', range = [59, 61], sim = { value = 60 } },\n\
         { address = 7000, name = 'EXTRA', sim = { value = 5 } }]",
    );
    let read = files.then("read --profile own.toml --json").exits(0);
    assert_eq!(
        [42, 7000, 4].map(|at| read.reading(at)["name"].clone()),
        ["GRID_HZ", "EXTRA", "PPC_P_SET_REL"]
    );
    files.then("run --profile own.toml --cases 3").exits(0);
    files.then("run --profile own.toml --fault watchdog-revival --only 'rpc.watchdog-*'").exits(1);
    let sim = Simulator::rpc("");
    let run = files.then(&format!(
        "run --profile own.toml --target {} --only 'rpc.*read*' --out out",
        sim.address
    ));
    assert_eq!(
        [run.addresses("rpc.read-ranges"), run.addresses("rpc.points-readable")],
        [[42], [7000]]
    );
}

#[rstest]
#[case("address = 9,", "address = 8,", "overlaps ENERGY")]
#[case("shows = 10", "shows = 77", "no numeric point starts at register 77")]
#[case("[0.8, 1]", "[1, 0.8]", "empty")]
#[case("watchdog = 102", "wachdog = 102", "unknown field `wachdog`")]
#[case("unit = 7", "extends = 'acme'", "no built-in profile")]
fn profile_check_points_at_the_line(
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] message: &str,
) {
    let line = EVERY_RULE.lines().position(|line| line.contains(right)).unwrap() + 1;
    let checked = with_profile(EVERY_RULE.replace(right, wrong)).then("profile check own.toml");
    checked.exits(2).says(&format!("line {line}")).says(wrong).says(message);
}

#[rstest]
#[case(EVERY_RULE, "list points --profile in")]
#[case(include_str!("../../fixtures/format-1/image.json"), "read --profile sunspec --target image:in")]
#[case(include_str!("../../fixtures/format-1/waivers.toml"), "run --profile bluelog-rpc --only modbus.unit-id --seed 1 --waivers in --out out")]
#[case("[[endpoint]]\nname = 'a'\nprofile = 'modbus'\ntarget = 'sim'\n", "fleet in --out out")]
fn a_file_saved_on_windows_reads_as_the_clean_one(#[case] clean: &str, #[case] command: &str) {
    let output = |bytes: Vec<u8>| folder().with_file("in", bytes).then(command).exits(0).stdout;
    let (expected, crlf) = (output(clean.into()), clean.replace('\n', "\r\n"));
    for saved in [format!("\u{FEFF}{crlf}").into_bytes(), utf16(&crlf)] {
        assert_eq!(output(saved), expected);
    }
}

#[rstest]
fn the_examples_of_the_profile_format_pass_their_selftest(#[values(1, 2, 3)] example: usize) {
    let block = include_str!("../../docs/profiles.md").split("```toml\n").nth(example).unwrap();
    with_profile(block.split("```").next().unwrap()).then("selftest --profile own.toml").exits(0);
}

#[rstest]
#[case::coils_alone("table = 'coil'\ntier = 'write'", "type = 'bool'")]
#[case::inputs_alone("table = 'discrete'", "type = 'bool'")]
#[case::no_range("tier = 'actuate'", "type = 'i32', scale = -1")]
#[case::three_values("tier = 'write'", "type = 'i16', range = [-1, 1]")]
fn a_profile_of_one_point_passes_its_selftest(#[case] block: &str, #[case] point: &str) {
    let head = "format = 1\nname = 'one'\nsource = 'One 1'\nunit = 1\nword-order = 'low-first'";
    let points = format!("points = [{{ address = 2, name = 'P', {point} }}]");
    let files = with_profile(format!("{head}\n[[block]]\nsection = '1'\n{block}\n{points}"));
    files.then("selftest --profile own.toml").exits(0);
}

const SCALED: &str = include_str!("../../fixtures/scaled.toml");

#[test]
fn points_of_any_factor_and_offset_are_read_and_tested() {
    let files = with_profile(SCALED);
    let registers = [615, (-125i16).cast_unsigned(), 4, 0, 1234, (-1i16).cast_unsigned(), 0, 0];
    let device = mock(registers.into(), |_, _| ());
    let read = files.then(&format!("read --profile own.toml --target {device} --json"));
    assert_eq!(
        [0, 1, 2, 4].map(|at| read.reading(at)["value"].as_f64().unwrap()),
        [21.5, 12.5, 10.0, 123.4]
    );
    assert_eq!([&read.reading(0)["factor"], &read.reading(0)["offset"]], [0.1, -40.0]);
    files.then("selftest --profile own.toml").exits(0);
    for seed in 1..=20 {
        let run = files.then(&format!("run --profile own.toml --seed {seed} --out out")).exits(0);
        assert_eq!(run.verdicts()["scaled.write-sequences"], "pass");
    }
}

#[test]
fn a_list_of_many_points_with_no_values_is_tested_on_its_simulator() {
    let rows: String = (0..210)
        .map(|at| format!("{at},P{at},U16,{}\n", if at % 50 == 0 { "RW" } else { "R" }))
        .collect();
    let files = folder().with_file("own.csv", format!("Address,Name,Type,Access\n{rows}"));
    with_profile(files.then("profile import own.csv").stdout)
        .then("selftest --profile own.toml")
        .exits(0);
}

#[test]
fn the_largest_profile_opens() {
    let keys = "type = 'u16', unit = 'V', scale = -1, range = [0.5, 99.5], default = 1, from = '1.0.0', sim = { value = 5 }";
    let points: String = (0..20_000)
        .map(|at| format!("  {{ address = {at}, name = 'P{at}', {keys} }},\n"))
        .collect();
    let text = format!(
        "format = 1\nname = 'own'\nsource = 'Own 1'\nunit = 1\n[[block]]\nsection = '1'\npoints = [\n{points}]"
    );
    with_profile(text).then("profile check own.toml").exits(0).says("20000 points");
}

#[rstest]
#[case::a_mass_of_numbers("1,", "more values than regcheck reads")]
#[case::a_mass_of_tables("{a.b=1},", "more values than regcheck reads")]
#[case::one_long_word("x", "line 2")]
fn a_huge_file_is_refused_in_a_few_lines(#[case] item: &str, #[case] message: &str) {
    let text = format!("format = 1\nblock = [{}]", item.repeat(4_000_000 / item.len()));
    let refusal = with_profile(text).then("profile check own.toml").exits(2).says(message);
    assert!(refusal.stderr.len() < 1500);
}

#[test]
fn a_display_that_is_coarser_than_its_setpoint_is_not_accused() {
    let finer = EVERY_RULE
        .replace(r#""LIMIT", unit"#, r#""LIMIT", scale = -2, unit"#)
        .replace(r#""COS_PHI_SHOWN", scale = -3"#, r#""COS_PHI_SHOWN", scale = -1"#);
    let files = with_profile(finer);
    let run = files.then("run --profile own.toml --seed 1 --cases 5 --out out").exits(0);
    for id in ["every.limit-read-back", "every.cos-phi-read-back", "every.valid-time-expiry"] {
        assert_eq!(run.verdicts()[id], "pass", "{id}");
    }
    // Whole numbers leave no test level between these that is not the idle one.
    let bound = files.then("run --profile own.toml --cases 5 --bound LIMIT=97..100 --out bound");
    bound.exits(0).says("no room for test setpoints");
}

#[test]
fn a_lone_float_that_looks_swapped_is_not_written() {
    let files = with_profile(
        "format = 1\nname = 'one'\nsource = 'One 1'\nunit = 1\n[[block]]\nsection = '1'\n\
         tier = 'write'\npoints = [{ address = 2, name = 'P', type = 'f32', range = [0, 100] }]",
    );
    let run = files.then("run --profile own.toml --fault swapped-words --out out").exits(1);
    assert!(!run.says("look word-swapped").stdout.contains("RESTORE"));
}

#[test]
fn a_gated_point_is_judged_where_no_register_gives_the_firmware() {
    let gated = EVERY_RULE.replace(r#""AMBIENT", type"#, r#""AMBIENT", from = "2.0.0", type"#);
    with_profile(gated).then("selftest --profile own.toml --fault lost-gated-point").exits(0);
}
