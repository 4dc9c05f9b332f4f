use rstest::rstest;

use super::*;
use crate::model::Interval;
use crate::profile::{Edition, Library};
use crate::testing::bytes;
use crate::wire::{Request, Span, Table, frame};

const PROFILE: &str = r#"
format = 1
name = "made-up"
source = "Made Up 1.0"
unit = 1

[[block]]
section = "1"
type = "u16"
points = [
  { address = 0, name = "POWER", type = "i32", unit = "W" },
  { address = 2, name = "VOLTAGE", type = "f32", unit = "V" },
  { address = 4, name = "SHOWN", range = [0, 100] },
  { address = 5, name = "NOMINAL" },
  { address = 6, name = "LIMITED" },
  { address = 7, name = "ENERGY", counter = true },
  { address = 14, name = "SHOWN_AGAIN" },
  { address = 20, name = "LIMIT", range = [0, 100], tier = "write" },
]

[[product]]
check = "product"
result = 6
base = 5
percent = 4

[[mirror]]
check = "mirror"
first = 4
last = 4
offset = 10
"#;

type Start = fn(&crate::profile::Profile) -> Box<dyn Observer>;

/// Plays one word a second: `4:0064` reads these bytes at 4, `20=0064` writes them, and `*9` repeats it all.
fn is_accused(start: Start, traffic: &str) -> bool {
    let profile = Library::default().parse(PROFILE, "test").unwrap();
    let (words, times) = traffic.split_once('*').unwrap_or((traffic, "1"));
    let exchange = |(second, word): (usize, &str)| {
        let (address, data) = word.split_once([':', '=']).unwrap();
        let data = bytes(data);
        let span = Span::new(Table::Holding, address.parse().unwrap(), data.len() as u16 / 2);
        let request = if word.contains('=') {
            Request::WriteMany { span, data: &data }
        } else {
            Request::Read(span)
        }
        .encode();
        let reply = if word.contains('=') {
            request[..5].to_vec()
        } else {
            [&[3, data.len() as u8], &data[..]].concat()
        };
        let now = std::time::Duration::from_secs(second as u64);
        Exchange {
            at: Interval { start: now, end: now },
            request: frame(1, 1, &request),
            reply: Some(frame(1, 1, &reply)),
            ..Exchange::default()
        }
    };
    let exchanges: Vec<Exchange> =
        words.repeat(times.parse().unwrap()).split_whitespace().enumerate().map(exchange).collect();
    let mut observer = start(&profile);
    let mut tracker =
        Tracker::new(1, profile.into(), Edition::default(), std::time::Duration::from_secs(5));
    replay_to(&mut *observer, Some(&mut tracker), exchanges.iter().enumerate());
    assert!(observer.coverage().is_some(), "nothing was judged");
    !observer.findings().is_empty()
}

#[rstest]
#[case::lost_sign("0:FFFFFFE6 0:0000FFE6 0:FFFFFFE6", true)]
#[case::stray_sign("0:00000010 0:FFFF0012 0:00000011", true)]
#[case::at_a_higher_multiple("0:00020005 0:00010007 0:00010007 0:00020009", true)]
#[case::through_zero("0:FFFFFFE6 0:00000000 0:0000001A 0:FFFFFFE6", false)]
#[case::a_step_that_stays(
    "0:FFFFFFE6 0:0000FFE6 0:0000FFE6 0:0000FFE6 0:0000FFE6 0:FFFFFFE6",
    false
)]
#[case::a_spike_of_another_size("0:FFFFFFE6 0:0000C000 0:FFFFFFE6", false)]
#[case::a_drop_to_nothing("0:00010000 0:00000000 0:00010000", false)]
fn a_torn_number_is_told_from_one_that_moves(#[case] traffic: &str, #[case] accused: bool) {
    assert_eq!(is_accused(|_| torn_values(), traffic), accused);
}

#[rstest]
#[case::from_the_start("2:00004366", true)]
#[case::once("2:43660000 2:00004366 2:43660000", true)]
#[case::for_a_while("2:43660000 2:00004120 2:00004120", true)]
#[case::decaying("2:43660000 2:30001234 2:00004120 2:00004120 2:00000000", false)]
fn swapped_words_are_told_from_a_decaying_value(#[case] traffic: &str, #[case] accused: bool) {
    assert_eq!(is_accused(|_| word_order(), traffic), accused);
}

#[rstest]
#[case::by_itself("4:0032 4:00C8 4:0032", true)]
#[case::after_an_ordinary_write("4:0032 20=0028 4:00C8", true)]
#[case::after_our_illegal_write("4:0032 20=00C8 4:00C8", false)]
#[case::while_that_is_put_back("4:0032 20=00C8 20=0028 4:00C8", false)]
#[case::long_after_that("4:0032 20=00C8 20=0028 4:0028 4:0028 4:0028 4:0028 4:0028 4:00C8", true)]
fn a_value_out_of_range_is_the_devices_fault_unless_we_wrote_it(
    #[case] traffic: &str,
    #[case] accused: bool,
) {
    assert_eq!(is_accused(|_| in_range(), traffic), accused);
}

#[rstest]
#[case::right("4:003203E801F4 *20", false)]
#[case::wrong("4:003203E80190 *20", true)]
#[case::wrong_for_a_moment(
    "4:003203E801F4 4:001403E801F4 4:001403E801F4 4:001403E800C8 *20",
    false
)]
#[case::in_separate_replies("4:003203E8 6:0190 *20", true)]
fn a_product_may_lag_but_not_stay_wrong(#[case] traffic: &str, #[case] accused: bool) {
    assert_eq!(
        is_accused(|profile| Box::new(Relations::product(&profile.products[0], None)), traffic),
        accused
    );
}

#[rstest]
#[case::wrong("4:0032 14:0028 *20", true)]
#[case::moving_between_requests("4:000A 14:0014 4:001E 14:0014 *20", false)]
#[case::stuck_while_the_original_moves("4:0032 14:0005 4:0034 14:0005 *20", true)]
fn a_twin_is_compared_with_the_readings_around_it(#[case] traffic: &str, #[case] accused: bool) {
    assert_eq!(
        is_accused(|profile| Box::new(Relations::mirror(&profile.mirrors[0])), traffic),
        accused
    );
}

#[rstest]
#[case::back("7:0064 7:0063", true)]
#[case::rolling_over("7:FFF0 7:0005", false)]
#[case::asleep("7:0064 7:0000 7:0065", false)]
fn a_counter_may_roll_over_but_not_step_back(#[case] traffic: &str, #[case] accused: bool) {
    assert_eq!(is_accused(|_| counters_rise(), traffic), accused);
}
