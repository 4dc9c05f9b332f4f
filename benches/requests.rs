//! Whole requests, with client and server on one thread, beside tokio-modbus.
#![allow(clippy::unwrap_used, reason = "a panic is how a benchmark fails")]

mod support;

use std::future::{Ready, ready};
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Bencher, Criterion, criterion_group, criterion_main};
use regcheck::internals::checks::timeout::by_display::Player;
use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::{Clock, Server, Target, accept_forever};
use regcheck::internals::model::Operation;
use regcheck::internals::probe::{Probe, make_contact};
use regcheck::internals::run::{Options, Plan, plans};
use regcheck::internals::sim::Device;
use regcheck::internals::wire::{Span, Table};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio_modbus::client::{Reader, tcp};
use tokio_modbus::server::tcp::Server as PeerServer;
use tokio_modbus::{ExceptionCode, Request, Response};

const REGISTERS: u16 = 12;

struct Store([u16; 200]);

impl tokio_modbus::server::Service for Store {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Request<'static>) -> Self::Future {
        ready(match request {
            Request::ReadHoldingRegisters(address, quantity) => Ok(Response::ReadHoldingRegisters(
                self.0[address.into()..][..quantity.into()].to_vec(),
            )),
            _ => Err(ExceptionCode::IllegalFunction),
        })
    }
}

fn runtime(is_virtual: bool) -> Runtime {
    Builder::new_current_thread().enable_all().start_paused(is_virtual).build().unwrap()
}

fn time(bencher: &mut Bencher<'_>, runtime: &Runtime, mut once: impl AsyncFnMut()) {
    bencher.iter_custom(|count| {
        runtime.block_on(async {
            let start = Instant::now();
            for _ in 0..count {
                once().await;
            }
            start.elapsed()
        })
    });
}

fn plan(profile: &str, options: Options) -> Plan {
    plans(vec![devices::load(profile).unwrap()], &options).unwrap().remove(0)
}

/// A run records every exchange; here the record is dropped now and then, or it would fill the memory.
fn trim(probe: &mut Probe, mark: usize) {
    let log = probe.log();
    if log.since(mark).len() > 1000 {
        probe.forget_exchanges(mark..log.next_number(), &Default::default());
    }
}

/// Its server takes only sockets, so an in-memory stream is handed to it when a dummy one connects.
async fn peer(in_memory: bool) -> tokio_modbus::client::Context {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let (near, far) = tokio::io::duplex(4096);
    let far = std::sync::Mutex::new(Some(far));
    let server = PeerServer::new(listener);
    tokio::spawn(async move {
        match in_memory {
            true => {
                server
                    .serve(
                        &|_, _| {
                            ready(Ok(far.lock().unwrap().take().map(|far| (Store([7; 200]), far))))
                        },
                        drop,
                    )
                    .await
            }
            false => {
                server
                    .serve(
                        &|stream: tokio::net::TcpStream, _| {
                            ready(
                                stream.set_nodelay(true).map(|()| Some((Store([7; 200]), stream))),
                            )
                        },
                        drop,
                    )
                    .await
            }
        }
    });
    let socket = tokio::net::TcpStream::connect(address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    if in_memory { tcp::attach(near) } else { tcp::attach(socket) }
}

fn time_peer(bencher: &mut Bencher<'_>, in_memory: bool) {
    let runtime = runtime(false);
    let mut client = runtime.block_on(peer(in_memory));
    time(bencher, &runtime, async || {
        drop(black_box(client.read_holding_registers(0, REGISTERS).await.unwrap().unwrap()))
    });
}

fn round_trip(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("round-trip");
    group.bench_function("regcheck", |bencher| {
        let runtime = runtime(false);
        let mut probe = runtime.block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let target: Target = listener.local_addr().unwrap().to_string().parse().unwrap();
            let plan = plan(
                "modbus",
                Options { target, delay: Some(Duration::ZERO), ..Options::default() },
            );
            tokio::spawn(accept_forever(
                Server::new(
                    Device::new(plan.simulation(), devices::simulations),
                    Clock::start(1.0),
                    false,
                ),
                listener,
                None,
            ));
            plan.probe(Journal::in_memory())
        });
        time(bencher, &runtime, async || {
            assert!(
                black_box(
                    probe.read_unit(1, Span::new(Table::Holding, 0, REGISTERS)).await.unwrap()
                )
                .answer
                .data()
                .is_some()
            );
            trim(&mut probe, 0);
        });
    });
    group.bench_function("tokio-modbus", |bencher| time_peer(bencher, false));
}

/// The `read` of a generated sequence, with a setpoint in force: two requests, decoded and judged.
fn checked_operation(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("checked-operation");
    group.bench_function("regcheck", |bencher| {
        let runtime = runtime(true);
        let (mut probe, mut player) = runtime.block_on(async {
            let mut probe =
                plan("bluelog-rpc", Options { delay: Some(Duration::ZERO), ..Options::default() })
                    .probe(Journal::in_memory());
            make_contact(&mut probe).await.unwrap();
            let mut player = Player::start(&mut probe).await.unwrap();
            player
                .play(&mut probe, &[Operation::Setpoint { value: player.live.levels[0] }])
                .await
                .unwrap();
            (probe, player)
        });
        let mark = probe.log().next_number();
        time(bencher, &runtime, async || {
            assert!(
                player.play(&mut probe, black_box(&[Operation::Read])).await.unwrap().is_none()
            );
            assert!(player.decisive.pop().is_some());
            player.played.pop();
            trim(&mut probe, mark);
        });
    });
    group.bench_function("tokio-modbus", |bencher| time_peer(bencher, true));
}

criterion_group! { name = requests; config = support::pinned(); targets = round_trip, checked_operation }
criterion_main!(requests);
