//! From wire bytes to values, through the plans that a run compiles, beside other crates.
//!
//! Each function leaves every decoded value in memory, which `black_box` then consumes whole.
#![allow(clippy::unwrap_used, reason = "a panic is how a benchmark fails")]

mod support;

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use regcheck::internals::codec::{Block, Field, Format, Kind, Plan, WordOrder};
use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::probe::{Units, plan_reads};
use regcheck::internals::profile::{Point, Profile};
use regcheck::internals::run::{Options, block_on, plans};
use regcheck::internals::wire::{Frame, Reply, Request, Span, Table, frame};
use sunspec::Model;
use sunspec::models::model103::Model103;
use sunspec::models::model701::Model701;
use tokio_modbus::bytes::Bytes;

/// A bare byte swap.
fn floor(data: &[u8], words: &mut [u16]) {
    words
        .iter_mut()
        .zip(data.as_chunks().0)
        .for_each(|(word, bytes)| *word = u16::from_be_bytes(*bytes));
}

fn fc03(criterion: &mut Criterion) {
    let request = Request::Read(Span::new(Table::Holding, 0, 125)).encode();
    let reply = frame(1, 1, &[3, 250].into_iter().chain(0..250).collect::<Vec<u8>>());
    let format = Format::plain(Kind::U16, WordOrder::HighFirst);
    let fields: Vec<Field> =
        (0..125).map(|offset| Field { offset, words: 1, format, blank: format.blank() }).collect();
    let (plan, mut block) = (Plan::compile(125, &fields).unwrap(), Block::default());
    let mut group = criterion.benchmark_group("fc03-125");
    group.bench_function("regcheck", |bencher| {
        bencher.iter(|| {
            let frame = Frame::view(black_box(&reply)).filter(|frame| {
                frame.has_sound_header() && (frame.header.transaction, frame.header.unit) == (1, 1)
            });
            let Ok(Reply::Data(data)) = Reply::parse(black_box(&request), frame.unwrap().pdu)
            else {
                panic!("a valid reply")
            };
            assert!(black_box(&plan).decode(data, &mut block));
            black_box(&block);
        })
    });
    // Its header codec is private, so it is given the PDU alone, and without a copy.
    let pdu = Bytes::from_static(reply[7..].to_vec().leak());
    group.bench_function("tokio-modbus", |bencher| {
        bencher.iter(|| tokio_modbus::Response::try_from(black_box(&pdu).clone()).unwrap())
    });
    let (mut asked, mut words) =
        (rmodbus::client::ModbusRequest::new(1, rmodbus::ModbusProto::TcpUdp), Vec::new());
    asked.generate_get_holdings(0, 125, &mut Vec::new()).unwrap();
    group.bench_function("rmodbus", |bencher| {
        bencher.iter(|| {
            words.clear();
            asked.parse_u16(black_box(&reply), &mut words).unwrap();
            black_box(&words);
        })
    });
    group.bench_function("floor", |bencher| {
        let mut words = [0; 125];
        bencher.iter(|| {
            floor(black_box(&reply[9..]), &mut words);
            black_box(&words);
        });
    });
}

/// The reads that a run makes of the wanted points on the simulator, each with its plan and its data.
fn reads(
    profile: &Profile,
    unit: u8,
    device: Option<&str>,
    wanted: impl Fn(&Point) -> bool,
) -> Vec<(Plan, Vec<u8>)> {
    let plan = plans(
        vec![profile.clone()],
        &Options { units: Some(Units(vec![unit])), ..Options::default() },
    )
    .unwrap()
    .remove(0);
    let work = async {
        let mut probe = plan.probe(Journal::in_memory());
        probe.move_to(
            plan.site.of_map(
                device.map_or(&plan.site.profile, |name| profile.device_named(name).unwrap()),
            ),
            unit,
        );
        let map = probe.survey().await.unwrap().profile;
        let mut reads = Vec::new();
        for points in plan_reads(&map, None, map.ids_where(wanted).into_iter().collect()) {
            let span = map.span_of(&points);
            reads.push((
                map.decode_plan(span).unwrap(),
                probe.read_unit(unit, span).await.unwrap().answer.data().unwrap().to_vec(),
            ));
        }
        reads
    };
    block_on(&Target::Sim, work).unwrap()
}

fn beside<T>(
    criterion: &mut Criterion,
    name: &str,
    reads: &[(Plan, Vec<u8>)],
    peer: &str,
    mut decode: impl FnMut(&[u8]) -> T,
) {
    let (mut group, mut block) = (criterion.benchmark_group(name), Block::default());
    group.bench_function("regcheck", |bencher| {
        bencher.iter(|| {
            for (plan, data) in black_box(reads) {
                assert!(plan.decode(data, &mut block));
                black_box(&block);
            }
        })
    });
    let data: Vec<u8> = reads.iter().flat_map(|(_, data)| data.clone()).collect();
    group.bench_function(peer, |bencher| bencher.iter(|| decode(black_box(&data))));
}

fn sunspec_model<M: Model>(criterion: &mut Criterion) {
    let profile = devices::load("sunspec").unwrap();
    let is_body = |point: &Point| {
        point.in_model.is_some_and(|fact| fact.model == M::ID)
            && !["ID", "L"].contains(&point.name.as_str())
    };
    let (reads, mut words) = (reads(&profile, 1, None, is_body), vec![0; M::LEN.into()]);
    assert_eq!(reads.iter().map(|(_, data)| data.len()).sum::<usize>(), words.len() * 2);
    beside(criterion, &format!("sunspec-{}", M::ID), &reads, "sunspec", |data| {
        floor(data, &mut words);
        M::parse(&words).unwrap()
    });
}

/// Unit 109 of the simulator is an inverter with all 12 MPPTs and 48 strings.
fn scada_inverter(criterion: &mut Criterion) {
    let reads = reads(&devices::load("bluelog-scada").unwrap(), 109, Some("inverter"), |point| {
        point.span.address >= 41_000 && !point.write_only
    });
    let mut words = vec![0; reads.iter().map(|(_, data)| data.len() / 2).sum()];
    beside(criterion, "scada-inverter", &reads, "floor", |data| {
        floor(data, &mut words);
        black_box(&words);
    });
}

criterion_group! { name = decode; config = support::pinned(); targets = fc03, sunspec_model::<Model103>, sunspec_model::<Model701>, scada_inverter }
criterion_main!(decode);
