//! Every rule sees all the traffic, and a finding outlasts the link.

use rstest::rstest;

use crate::harness::{Ended, Reply, folder, mock};

const PROFILE: &str = r#"
format = 1
name = "battery"
source = "Battery 1.0"
sentinels = "Battery 1.0, 2"
unit = 1
timeout = "1s"

[values.mode]
1 = "idle"
2 = "charging"
3 = "discharging"

[[block]]
section = "1"
type = "u16"
points = [
  { address = 0, name = "MODE", values = "mode" },
  { address = 1, name = "BATTERY_POWER", unit = "W", range = [0, 12000] },
  { address = 2, name = "GRID_POWER", type = "i32", unit = "W" },
  { address = 4, name = "VOLTAGE", type = "f32", unit = "V" },
  { address = 6, name = "NOMINAL", unit = "W" },
  { address = 7, name = "LIMIT", unit = "%" },
  { address = 8, name = "LIMIT_WATTS", unit = "W" },
  { address = 9, name = "ENERGY", unit = "kWh", counter = true },
  { address = 10, name = "NOMINAL_AGAIN", unit = "W" },
]

[[reserved]]
first = 11
last = 12
access = "filler"

[[reserved]]
first = 14
last = 15
access = "filler"

[[product]]
check = "limit-product"
result = 8
base = 6
percent = 7

[[mirror]]
check = "nominal-mirror"
first = 6
last = 6
offset = 4
"#;
const REGISTERS: [u16; 16] = [
    1, 3400, 0xFFFF, 0xFFE6, 0x4366, 0, 5000, 50, 2500, 700, 5000, 0xFFFF, 0xFFFF, 0, 0xFFFF,
    0xFFFF,
];

fn run(options: &str, spoil: impl FnMut(u32, &mut Reply) + Send + 'static) -> Ended {
    let target = mock(REGISTERS.into(), spoil);
    folder()
        .with_file("battery.toml", PROFILE)
        .then(&format!("run --profile battery.toml --target {target} {options} --out out"))
}

fn soak(spoil: impl FnMut(u32, &mut Reply) + Send + 'static) -> Ended {
    run("--soak 6s --time-scale 60 --seed 1", spoil)
}

/// The number of a request early in the soak, which follows the checks.
fn early_in_the_soak() -> u32 {
    let (last_request, numbers) = std::sync::mpsc::channel();
    run("--time-scale 60 --seed 1", move |number, _| last_request.send(number).unwrap()).exits(0);
    numbers.try_iter().max().unwrap() + 10
}

#[test]
fn a_steady_device_passes_its_soak() {
    assert_eq!(soak(|_, _| {}).exits(0).accused(), [""; 0]);
}

#[rstest]
#[case::a_mode_that_is_not_listed(0, &[0], 40, "battery.listed-values")]
#[case::a_negative_power_without_a_sign(1, &[62136], u32::MAX, "battery.read-ranges")]
#[case::a_torn_number(2, &[0, 0xFFE6], 1, "soak.torn-values")]
#[case::swapped_words(4, &[0, 0x4366], 1, "battery.word-order")]
#[case::filler_for_a_missing_value(4, &[0xFFFF, 0xFFFF], u32::MAX, "battery.missing-values")]
#[case::a_product_that_goes_stale(8, &[4000], 40, "battery.limit-product")]
#[case::a_counter_that_steps_back(9, &[690], 40, "soak.counters-rise")]
#[case::a_twin_that_goes_astray(10, &[17], 40, "battery.nominal-mirror")]
fn what_goes_wrong_in_a_soak_is_one_finding_that_shows_its_reply(
    #[case] address: u16,
    #[case] words: &'static [u16],
    #[case] replies: u32,
    #[case] id: &str,
) {
    let first = early_in_the_soak();
    let run = soak(move |number, reply| {
        if (first..first.saturating_add(replies)).contains(&number) {
            reply.set(address, words);
        }
    });
    assert_eq!((run.accused(), run.addresses(id)), (vec![id.to_owned()], vec![address.into()]));
    let saved = run.file(&format!("out/counterexamples/{id}.json"));
    let wrong: Vec<String> = words
        .iter()
        .flat_map(|word| word.to_be_bytes())
        .map(|byte| format!("{byte:02X}"))
        .collect();
    assert!(saved["exchanges"].to_string().contains(&wrong.join(" ")), "{saved}");
    assert_eq!(saved["soak_seconds"], 6);
}

#[test]
fn every_hundredth_reply_with_another_transaction_id_fails() {
    let run = soak(|number, reply| reply.transaction ^= if number % 100 == 0 { 0x4000 } else { 0 });
    assert_eq!(run.exits(1).accused(), ["modbus.transaction-id"]);
}

#[test]
fn a_soak_polls_for_a_check_that_is_selected_alone() {
    let spoil = |number, reply: &mut Reply| reply.set(0, &[if number > 20 { 0 } else { 1 }]);
    run("--only '*.listed-values'", spoil).exits(0);
    run("--only '*.listed-values' --soak 3s --time-scale 60", spoil).exits(1).says("wrong in");
}

#[test]
fn a_value_that_goes_wrong_later_in_a_run_fails_and_replays() {
    let spoil = |number, reply: &mut Reply| reply.set(0, &[if number > 20 { 0 } else { 1 }]);
    let run = run("--time-scale 60", spoil).exits(1);
    assert_eq!(run.accused(), ["battery.listed-values"]);
    let replay = |target| {
        run.then(&format!("replay out/counterexamples/battery.listed-values.json --target {target} --time-scale 60"))
    };
    replay(mock(REGISTERS.into(), spoil)).exits(1);
    replay(mock(REGISTERS.into(), |_, _| {})).exits(0);
}

#[test]
fn a_finding_survives_a_link_that_is_lost_later_in_the_same_check() {
    let run = run("--only battery.filler", |_, reply| {
        reply.set(11, &[0]);
        reply.is_gone = reply.address == 14;
    });
    let check = run.check("battery.filler");
    assert_eq!((&check["verdict"], run.addresses("battery.filler")), (&"warn".into(), vec![11]));
    assert!(check["note"].as_str().unwrap().contains("the link was lost"), "{check}");
}

#[test]
fn a_finding_survives_in_a_check_that_reads_each_point_alone() {
    let image: Vec<u16> =
        [0x5375, 0x6E53, 1, 66].into_iter().chain([0; 66]).chain([0xFFFF, 0]).collect();
    // The mandatory strings are missing, which the survey shows. Then the device goes away.
    let target =
        mock(image, |_, reply| reply.is_gone = (reply.address, reply.words.len()) == (20, 16));
    let run = folder().then(&format!(
        "run --profile sunspec --target {target} --set base=0 --only sunspec.MOD-1 --out out"
    ));
    assert_eq!(run.exits(1).addresses("sunspec.MOD-1"), [4, 20, 52]);
}
