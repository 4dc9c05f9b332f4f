//! Devices and clients that mean harm, and files that are too large.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use rstest::rstest;
use serde_json::json;

use crate::harness::{Simulator, folder, regcheck};

type Behaviour = fn(&mut TcpStream, &[u8]) -> io::Result<()>;

fn serve(behaviour: Behaviour) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let converse = move |mut stream: TcpStream| {
        let mut request = [0; 12];
        while stream
            .read_exact(&mut request)
            .and_then(|()| behaviour(&mut stream, &request))
            .is_ok()
        {}
    };
    thread::spawn(move || {
        listener
            .incoming()
            .flatten()
            .take(500)
            .for_each(|stream| drop(thread::spawn(move || converse(stream))))
    });
    address
}

fn header(request: &[u8], length: u16) -> Vec<u8> {
    [&request[..4], &length.to_be_bytes(), &request[6..8]].concat()
}

fn endless(stream: &mut TcpStream, request: &[u8]) -> io::Result<()> {
    stream.write_all(&header(request, 253))?;
    (0..100_000).try_for_each(|_| stream.write_all(&[0xAA; 4096]))
}

fn dripping(stream: &mut TcpStream, request: &[u8]) -> io::Result<()> {
    [header(request, 253), vec![250; 251]].concat().iter().try_for_each(|byte| {
        thread::sleep(Duration::from_millis(30));
        stream.write_all(&[*byte])
    })
}

fn huge_length(stream: &mut TcpStream, request: &[u8]) -> io::Result<()> {
    stream.write_all(&[header(request, u16::MAX), vec![2, 0, 0]].concat())
}

/// Closing with the next request unread resets the connection.
fn reset_in_mid_frame(stream: &mut TcpStream, request: &[u8]) -> io::Result<()> {
    stream.write_all(&header(request, 5))?;
    Err(io::ErrorKind::ConnectionReset.into())
}

#[rstest]
fn a_hostile_device_ends_in_a_verdict(
    #[values(endless, dripping, huge_length, reset_in_mid_frame)] behaviour: Behaviour,
) {
    let options = "--only modbus.length-field --only modbus.reply-format --only modbus.interop --set address=0 --set table=holding";
    let run = regcheck(&format!(
        "run --profile modbus --target {} --timeout 100ms {options} --out out",
        serve(behaviour)
    ));
    assert!(matches!(run.code, Some(1 | 3)), "{}", run.stdout);
    assert_eq!(run.with("pass"), [""; 0]);
}

#[rstest]
#[case::off_the_address_space(vec![64_000, 65_535], "sunspec.DEV-1")]
#[case::huge_repeat_counts([vec![705, 13], vec![0, 0, 0, 65_534, 65_534], vec![0; 8], vec![65_535, 0]].concat(), "sunspec.MOD-1")]
#[case::endless_chain([64_000, 0].repeat(12_000), "sunspec.DEV-1")]
#[case::one_huge_model([vec![304, 24_000], vec![1; 24_000], vec![65_535, 0]].concat(), "sunspec.DEV-2")]
fn a_hostile_chain_ends_in_a_verdict(#[case] chain: Vec<u16>, #[case] id: &str) {
    let image = json!({"holding": {"40000": ([vec![0x5375, 0x6E53], chain].concat())}});
    let run = folder()
        .with_file("image.json", image.to_string())
        .then("run --profile sunspec --target image:image.json --out out")
        .exits(1);
    assert_eq!(run.check(id)["verdict"], "fail");
}

#[test]
fn a_length_that_leads_nowhere_is_not_read_point_by_point() {
    let image = json!({"holding": {"0": [0x5375, 0x6E53, 3, 49_151, 65_535, 0]}});
    let run = folder()
        .with_file("image.json", image.to_string())
        .then("run --profile sunspec --target image:image.json --out out")
        .exits(1);
    assert!((1..=500).contains(&run.addresses("sunspec.MOD-1").len()));
}

#[test]
fn bad_clients_neither_crash_nor_stall_the_simulator() {
    let sim = Simulator::rpc("");
    let connect = || TcpStream::connect(sim.address).unwrap();
    let _idle: Vec<TcpStream> = (0..100).map(|_| connect()).collect();
    let mut deaf = connect();
    deaf.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
    let _ = (0..2000)
        .try_for_each(|_| deaf.write_all(&[0, 1, 0, 0, 0, 6, 10, 3, 0, 0, 0, 44].repeat(100)));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let pdu: Vec<u8> = [random.u8(..18)]
            .into_iter()
            .chain((0..random.usize(..260)).map(|_| random.u8(..)))
            .collect();
        let length = if random.bool() { pdu.len() as u16 + 1 } else { random.u16(..) };
        let _ =
            connect().write_all(&[&[0, 1, 0, 0][..], &length.to_be_bytes(), &[10], &pdu].concat());
    }
    assert_eq!(sim.float(10), 1_000_000.0);
}

#[test]
fn a_file_past_the_limits_is_refused() {
    let rows = "{ address = 0, name = 'a', repeat = 65535 },".repeat(1000);
    let profile = format!(
        "format = 1\nname = 'a'\ntitle = ''\nfamily = 'a'\nsource = ''\nunit = 1\n[[block]]\nsection = ''\ntype = 'u16'\npoints = [{rows}]"
    );
    let files =
        folder().with_file("big.json", vec![b' '; 17 << 20]).with_file("many.toml", profile);
    files.then("run --profile modbus --target image:big.json").exits(2).says("larger than 16 MiB");
    std::fs::File::create(files.path("big.json")).unwrap().set_len(513 << 20).unwrap();
    files.then("diff big.json big.json").exits(2).says("larger than 512 MiB");
    files.then("run --profile many.toml").exits(2).says("at most 20000 points");
}
