//! What the plant would be told if regcheck had never come.
//!
//! A twin gets the operator's writes and none of ours. Where one of those writes is excused, there is
//! a second twin that lacks that one write. So an excuse covers one value and nothing after it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use regcheck::internals::devices;
use regcheck::internals::sim::{Command, Device, Port, Setup};
use regcheck::internals::wire::{Frame, frame};

use crate::plants::Write;

/// Up to so many twins are all kept. A later excuse may part two that are now in the same state.
const MANY: usize = 64;

fn serve(device: &mut Device, unit: u8, pdu: &[u8], now: Duration) -> Vec<u8> {
    let request = frame(1, unit, pdu);
    loop {
        let reply = device.answer(Port::Main, Frame::view(&request).unwrap(), now).unwrap();
        if reply[7..] != [pdu[0] | 0x80, 6] {
            return reply[7..].to_vec();
        }
    }
}

fn head(function: u8, (_, address, words): &Write) -> Vec<u8> {
    [&[function][..], &address.to_be_bytes(), &(words.len() as u16).to_be_bytes()].concat()
}

pub fn write(device: &mut Device, write @ (unit, _, words): &Write, now: Duration) {
    let data = words.iter().flat_map(|word| word.to_be_bytes());
    let pdu =
        Vec::from_iter(head(16, write).into_iter().chain([2 * words.len() as u8]).chain(data));
    serve(device, *unit, &pdu, now);
}

/// What the registers of a write hold, as a write of that. It is empty if they cannot be read.
pub fn read(device: &mut Device, write: &Write, now: Duration) -> Write {
    let reply = serve(device, write.0, &head(3, write), now);
    let words = reply[2..].chunks(2).map(|word| u16::from_be_bytes([word[0], word[1]]));
    (write.0, write.1, words.collect())
}

struct Twin {
    device: Device,
    /// What it has been sent, each with when.
    writes: Vec<(Duration, Write)>,
    /// The excused writes that it lacks. It lacks their renewals too, while those change nothing.
    lacks: Vec<Write>,
    /// Timers that it gets back ahead of the operator's next write. Before that they would revive a
    /// setpoint that has ended, which nobody has asked for.
    owed_timers: Vec<Write>,
}

impl Twin {
    fn take(&mut self, sent: &Write, now: Duration) {
        write(&mut self.device, sent, now);
        self.writes.push((now, sent.clone()));
    }
}

fn device_after(setup: &Setup, writes: &[(Duration, Write)]) -> Device {
    let mut device = Device::new(setup.clone(), devices::simulations);
    writes.iter().for_each(|(at, sent)| write(&mut device, sent, *at));
    device
}

pub struct Twins {
    setup: Setup,
    /// The first one lacks nothing.
    all: Vec<Twin>,
    /// All that the operator has written.
    known: Vec<Write>,
}

impl Twins {
    pub fn new(setup: Setup, start: &[Write]) -> Self {
        let mut twins = Self { setup, all: Vec::new(), known: Vec::new() };
        twins.add(start.iter().map(|write| (Duration::ZERO, write.clone())).collect(), Vec::new());
        twins
    }

    fn add(&mut self, writes: Vec<(Duration, Write)>, lacks: Vec<Write>) {
        let device = device_after(&self.setup, &writes);
        self.all.push(Twin { device, writes, lacks, owed_timers: Vec::new() });
    }

    pub fn has_excuses(&self) -> bool {
        self.all.len() > 1
    }

    pub fn read(&mut self, registers: &Write, now: Duration) -> Write {
        read(&mut self.all[0].device, registers, now)
    }

    /// What each twin is told.
    pub fn commands(&mut self, now: Duration) -> Vec<Vec<Command>> {
        self.all.iter_mut().map(|twin| twin.device.commands(now)).collect()
    }

    /// Gives the twins a write of the operator's. `is_visible` says that it has changed a register of the plant.
    pub fn take(&mut self, sent: &Write, is_visible: bool, now: Duration) {
        let (held, told) = (self.read(sent, now), self.all[0].device.commands(now));
        for twin in &mut self.all {
            twin.lacks.retain(|lacked| !is_visible || (lacked.0, lacked.1) != (sent.0, sent.1));
            if !twin.lacks.contains(sent) {
                std::mem::take(&mut twin.owed_timers)
                    .iter()
                    .for_each(|timer| twin.take(timer, now));
                twin.take(sent, now);
            }
        }
        let is_renewal =
            self.known.contains(sent) && held == *sent && self.all[0].device.commands(now) == told;
        self.known.push(sent.clone());
        if !is_visible && !is_renewal {
            self.excuse(sent, now);
        }
    }

    /// Adds twins that lack the write which was made at that time.
    pub fn excuse(&mut self, sent: &Write, at: Duration) {
        for place in 0..self.all.len() {
            let (mut writes, mut lacks) =
                (self.all[place].writes.clone(), self.all[place].lacks.clone());
            if let Some(found) = writes.iter().rposition(|write| write.0 == at && write.1 == *sent)
            {
                writes.remove(found);
                lacks.push(sent.clone());
                self.add(writes, lacks);
            }
        }
        if self.all.len() > MANY {
            self.drop_doubles(at);
        }
    }

    /// Keeps one of the twins that have come to the same state. Each excuse would double their number.
    fn drop_doubles(&mut self, now: Duration) {
        let mut states = BTreeSet::new();
        self.all.retain(|twin| {
            let last_writes = twin
                .writes
                .iter()
                .map(|(at, (unit, address, words))| ((*unit, *address), (*at, words.clone())));
            let last = twin.writes.last().map_or(now, |(at, _)| now.max(*at));
            let told = format!("{:?}", device_after(&self.setup, &twin.writes).commands(last));
            states.insert((
                BTreeMap::from_iter(last_writes),
                BTreeSet::from_iter(twin.lacks.clone()),
                told,
            ))
        });
    }

    /// Adds twins whose timers are as we had set them, from just before the operator wrote. Our short
    /// timer ends their limit too, if we die before we have put it back.
    pub fn add_our_timers(&mut self, timers: &[Write], since: Duration) {
        for place in 0..self.all.len() {
            let (mut writes, lacks) =
                (self.all[place].writes.clone(), self.all[place].lacks.clone());
            let first = writes.partition_point(|(at, _)| *at < since);
            writes.splice(first..first, timers.iter().map(|timer| (since, timer.clone())));
            self.add(writes, lacks);
        }
    }

    /// Gives every twin the timers of the first again.
    pub fn put_timers_back(&mut self, timers: &[Write], now: Duration) {
        for timer in timers {
            let old = self.read(timer, now);
            for twin in &mut self.all {
                if read(&mut twin.device, timer, now) == old {
                    continue;
                }
                let mut trial = device_after(&self.setup, &twin.writes);
                write(&mut trial, &old, now);
                // A slow controller takes a moment over it.
                let later = now + Duration::from_secs(3);
                if trial.commands(later) == device_after(&self.setup, &twin.writes).commands(later)
                {
                    twin.take(&old, now);
                } else {
                    twin.owed_timers.push(old.clone());
                }
            }
        }
    }
}
