//! A SunSpec inverter with writable controls, which shares no code with regcheck's simulator.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

// From the marker on.
pub const SERIAL: usize = 52;
const POWER: usize = 84;
const RATING: usize = 124;
const MODEL_123: usize = 154;
pub const CONN: usize = MODEL_123 + 4;
pub const LIMIT: usize = MODEL_123 + 5;
pub const RAMP_TIME: usize = MODEL_123 + 8;
pub const ENABLE: usize = MODEL_123 + 9;
pub const LIMIT_SCALE: usize = MODEL_123 + 23;
const MODEL_704: usize = 180;
pub const WATTS_ENABLE: usize = MODEL_704 + 22;
const WATTS_MODE: usize = MODEL_704 + 23;
pub const WATTS: usize = MODEL_704 + 25;
const END: usize = 247;
const WRITABLE: [usize; 8] =
    [CONN, LIMIT, RAMP_TIME, ENABLE, WATTS_ENABLE, WATTS_MODE, WATTS - 1, WATTS];

const RATED: f64 = 10_000.0;

type Hook = Box<dyn FnMut(&mut State, usize) + Send>;

pub struct State {
    pub registers: Vec<u16>,
    /// In percent of the rating, after each request.
    pub outputs: Vec<f64>,
    /// The offset of each write request.
    pub writes: Vec<usize>,
    /// The limit takes writes, and reads 0 all the same.
    pub hides_its_limit: bool,
    /// The limit holds a tenth of what is written.
    pub garbles_its_limit: bool,
    /// The limit keeps whole percentages only.
    pub rounds_its_limit: bool,
    /// FC16 gets exception 02.
    pub takes_only_fc06: bool,
    /// Called after each write that is taken, with its offset.
    pub after_write: Option<Hook>,
    base: usize,
}

impl State {
    pub fn output(&self) -> f64 {
        let word = |offset: usize| f64::from(self.registers[offset] as i16);
        let limit = word(LIMIT) * 10f64.powf(word(LIMIT_SCALE));
        let by_watts = word(WATTS_ENABLE) == 1.0 && word(WATTS_MODE) == 1.0;
        let limits = [
            (word(CONN) == 0.0).then_some(0.0),
            (word(ENABLE) == 1.0).then_some(limit),
            by_watts.then_some(word(WATTS) / RATED * 100.0),
        ];
        limits.into_iter().flatten().fold(100.0, f64::min)
    }

    /// As a grid operator does it.
    pub fn curtail(&mut self, percent: u16) {
        self.registers[LIMIT] = percent * 10;
        self.registers[ENABLE] = 1;
    }

    fn serve(&mut self, pdu: &[u8]) -> Option<Vec<u8>> {
        let word = |at: usize| Some(u16::from_be_bytes([*pdu.get(at)?, *pdu.get(at + 1)?]));
        let first = usize::from(word(1)?).checked_sub(self.base)?;
        let new: Vec<u16> = match pdu[0] {
            3 => {
                let mut seen = self.registers.clone();
                seen[POWER] = (self.output() / 100.0 * RATED) as u16;
                seen[LIMIT] *= u16::from(!self.hides_its_limit);
                let words = seen.get(first..first + usize::from(word(3)?))?;
                let data = words.iter().flat_map(|word| word.to_be_bytes());
                return Some([3, words.len() as u8 * 2].into_iter().chain(data).collect());
            }
            6 => vec![word(3)?],
            16 if !self.takes_only_fc06 => (0..word(3)?)
                .map(|place| word(6 + 2 * usize::from(place)))
                .collect::<Option<_>>()?,
            _ => return None,
        };
        self.writes.push(first);
        let is_legal = |(offset, &value): (usize, &u16)| {
            WRITABLE.contains(&offset)
                && (value <= 1 || [LIMIT, RAMP_TIME, WATTS - 1, WATTS].contains(&offset))
        };
        (first..).zip(&new).all(is_legal).then_some(())?;
        for (offset, value) in (first..).zip(new) {
            self.registers[offset] =
                value / if offset == LIMIT && self.garbles_its_limit { 10 } else { 1 };
        }
        if self.rounds_its_limit {
            self.registers[LIMIT] -= self.registers[LIMIT] % 10;
        }
        self.outputs.push(self.output());
        if let Some(mut hook) = self.after_write.take() {
            hook(self, first);
            self.after_write = Some(hook);
        }
        Some(pdu[..5].to_vec())
    }
}

pub struct Inverter {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Inverter {
    pub fn at_base(base: usize) -> Self {
        let state = Arc::new(Mutex::new(State {
            registers: registers(),
            outputs: Vec::new(),
            writes: Vec::new(),
            hides_its_limit: false,
            garbles_its_limit: false,
            rounds_its_limit: false,
            takes_only_fc06: false,
            after_write: None,
            base,
        }));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let inverter = Self { address: listener.local_addr().unwrap(), state: state.clone() };
        thread::spawn(move || {
            for stream in listener.incoming().flatten().take(100) {
                let state = state.clone();
                thread::spawn(move || converse(stream, &state));
            }
        });
        inverter
    }

    pub fn start() -> Self {
        Self::at_base(40_000)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The lowest and the highest output so far.
    pub fn extremes(&self) -> (f64, f64) {
        let outputs = &self.state().outputs;
        (
            outputs.iter().copied().fold(f64::MAX, f64::min),
            outputs.iter().copied().fold(0.0, f64::max),
        )
    }
}

fn converse(mut stream: TcpStream, state: &Mutex<State>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    loop {
        let mut header = [0; 7];
        stream.read_exact(&mut header)?;
        let mut pdu = vec![0; usize::from(header[5]).max(2) - 1];
        stream.read_exact(&mut pdu)?;
        let served = if header[6] == 1 { state.lock().unwrap().serve(&pdu) } else { None };
        let reply = served.unwrap_or(vec![pdu[0] | 0x80, 2]);
        header[5] = reply.len() as u8 + 1;
        stream.write_all(&[&header[..], &reply].concat())?;
    }
}

/// Models 1, 103, 121, 123 and 704. What no test needs reads FFFF, or 8000 where it is signed.
fn registers() -> Vec<u16> {
    let mut registers = vec![0xFFFF; END + 2];
    registers[4..68].fill(0);
    registers[72..122].fill(0);
    let signed = [10, 15, 16, 17, 24, 25].map(|offset| MODEL_123 + offset).into_iter();
    let of_704 = [26, 28, 29, 38, 40, 42, 43, 53, 54, 56, 57, 58].map(|offset| MODEL_704 + offset);
    signed
        .chain(of_704)
        .chain(RATING + 20..MODEL_123)
        .for_each(|offset| registers[offset] = 0x8000);
    [27, 39, 41].into_iter().for_each(|offset| registers[MODEL_704 + offset] = 0);
    #[rustfmt::skip]
    let values = [
        (0, 0x5375), (1, 0x6E53), (2, 1), (3, 66), (4, 0x4D00), (20, 0x4900), (SERIAL, 0x3031), (68, 1),
        (70, 103), (71, 50), (108, 4), (122, 121), (123, 30), (RATING, RATED as u16), (RATING + 20, 0),
        (MODEL_123, 123), (MODEL_123 + 1, 24), (CONN, 1), (LIMIT, 1000), (ENABLE, 0),
        (MODEL_704, 704), (MODEL_704 + 1, 65), (WATTS_ENABLE, 0), (WATTS_MODE, 1), (WATTS - 1, 0), (WATTS, 0),
        (MODEL_704 + 55, 0), (END + 1, 0),
    ];
    values.into_iter().for_each(|(offset, value)| registers[offset] = value);
    registers
}
