//! Register images: saved, judged and served.

use rstest::rstest;

use crate::harness::{Simulator, folder, regcheck};

#[rstest]
fn a_saved_image_reads_as_the_device_did(
    #[values("sunspec", "deif-asc", "bluelog-rpc", "bluelog-scada")] profile: &str,
) {
    let live =
        regcheck(&format!("read --profile {profile} --set sim.plant=night --save image.json"))
            .exits(0);
    let steady = |table: &str| {
        table
            .lines()
            .filter(|line| !line.to_lowercase().contains("time") && !line.contains("watch_dog"))
            .map(String::from)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        steady(
            &live
                .then(&format!("read --profile {profile} --target image:image.json"))
                .exits(0)
                .stdout
        ),
        steady(&live.stdout)
    );
}

#[test]
fn an_image_keeps_a_fault_and_skips_what_needs_a_device() {
    let saved =
        regcheck("read --profile sunspec --fault mandatory-missing --save image.json").exits(0);
    let run = saved.then("run --profile sunspec --target image:image.json --out out").exits(1);
    assert_eq!(run.accused(), ["sunspec.MOD-1"]);
    assert_eq!(run.check("sunspec.REV-1")["reason"], "the check needs a live device");
    let served = Simulator::start(&format!("--image {}", saved.path("image.json").display()));
    let over_tcp =
        regcheck(&format!("run --profile sunspec --target {} --out out", served.address)).exits(1);
    assert_eq!(over_tcp.addresses("sunspec.MOD-1"), run.addresses("sunspec.MOD-1"));
}

#[rstest]
#[case(r#"{"holding": {"65535": [1, 2]}}"#, "past address 65535")]
#[case(r#"{"holding": {"0": [70000]}}"#, "70000")]
#[case(r#"{"holding": {"0": [1, 2], "1": [3]}}"#, "different values")]
#[case(r#"{"unit": 1}"#, "no `holding` or `input`")]
#[case(r#"{"format": 99, "holding": {"0": [1]}}"#, "upgrade regcheck")]
fn a_bad_image_is_refused(#[case] text: &str, #[case] message: &str) {
    folder()
        .with_file("image.json", text)
        .then("run --profile sunspec --target image:image.json")
        .exits(2)
        .says(message);
}
