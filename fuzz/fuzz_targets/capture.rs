//! Any capture is refused or audited, and it counts the same however its bytes arrive.
#![no_main]

mod common;

use std::time::Duration;

use arbitrary::Arbitrary;
use regcheck::internals::capture::{Flow, Recorder, Recording, Side};
use regcheck::internals::run::Plan;
use regcheck::internals::wire::frame;

const PROFILES: [(&str, u8); 5] =
    [("bluelog", 10), ("bluelog", 1), ("bluelog", 100), ("sunspec", 1), ("deif-asc", 1)];
/// Where those profiles have points.
const BASES: [u16; 8] = [0, 500, 3900, 4000, 5000, 10_100, 40_000, 40_070];

thread_local! {
    static PLANS: [Plan; 5] = PROFILES.map(|(profile, _)| common::audit_plan(profile));
}

#[derive(Arbitrary, Debug)]
struct Input {
    profile: u8,
    steps: Vec<Step>,
    /// Bytes of the file to overwrite, and to add.
    damage: Vec<(u16, u8)>,
    tail: Vec<u8>,
    chunk: u8,
}

#[derive(Arbitrary, Debug)]
enum Step {
    Read { base: u8, offset: u8, words: Vec<u16> },
    Write { base: u8, offset: u8, words: Vec<u16> },
    Bytes { is_reply: bool, bytes: Vec<u8> },
    Wait(u16),
    Reconnect,
}

fn record(steps: &[Step], unit: u8) -> std::io::Result<Vec<u8>> {
    let recording = Recording { is_of_the_device: true, ports: vec![502], time_scale: 1.0 };
    let mut recorder = Recorder::new(Vec::new(), &recording)?;
    let (client, server) = (([127, 0, 0, 1], 20_000).into(), ([127, 0, 0, 2], 502).into());
    let mut flow = Flow::new(client, server);
    let mut now = Duration::ZERO;
    for (step, id) in steps.iter().zip(0..) {
        match step {
            Step::Read { base, offset, words } | Step::Write { base, offset, words } => {
                let words = &words[..words.len().min(120)];
                let address = BASES[usize::from(*base) % BASES.len()] + u16::from(*offset % 32);
                let span = [address, words.len() as u16].map(u16::to_be_bytes).concat();
                let data = [words.len() as u8 * 2]
                    .into_iter()
                    .chain(words.iter().flat_map(|word| word.to_be_bytes()))
                    .collect::<Vec<_>>();
                let [request, reply] = match step {
                    Step::Read { .. } => [[&[3], &span[..]].concat(), [&[3], &data[..]].concat()],
                    _ => [[&[16], &span[..], &data].concat(), [&[16], &span[..]].concat()],
                };
                recorder.send(&mut flow, Side::Client, &frame(id, unit, &request), now)?;
                recorder.send(&mut flow, Side::Server, &frame(id, unit, &reply), now)?;
            }
            Step::Bytes { is_reply, bytes } => recorder.send(
                &mut flow,
                if *is_reply { Side::Server } else { Side::Client },
                bytes,
                now,
            )?,
            Step::Wait(tenths) => now += Duration::from_millis(100) * u32::from(*tenths),
            Step::Reconnect => flow = recorder.open(client, server, now)?,
        }
    }
    Ok(recorder.into_file())
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let place = usize::from(input.profile) % PROFILES.len();
    let mut file = record(&input.steps, PROFILES[place].1).unwrap();
    if input.steps.is_empty() {
        // The header of a pcap file, so that the tail is read as its records.
        file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_535, input.profile.into()]
            .map(u32::to_le_bytes)
            .concat();
    }
    file.extend(&input.tail);
    for &(at, byte) in &input.damage {
        let at = usize::from(at) % file.len();
        file[at] = byte;
    }
    PLANS.with(|plans| {
        let [whole, split] = [file.len(), usize::from(input.chunk) + 1]
            .map(|chunk| common::audit(&file, chunk, &plans[place]));
        assert_eq!(whole, split);
    });
});
