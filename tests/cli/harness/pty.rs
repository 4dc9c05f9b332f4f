//! A null-modem cable made of two ptys.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::{io, thread};

use nix::pty::openpty;
use nix::unistd::ttyname;

pub struct Cable {
    /// As `--target` and `--listen` take them.
    pub ends: [String; 2],
    /// The ends as another program holds them. Closing them ends the threads that carry the bytes.
    pub slaves: [OwnedFd; 2],
}

impl Cable {
    pub fn new() -> Self {
        let [a, b] = [(); 2].map(|()| openpty(None, None).unwrap());
        let masters = [File::from(a.master), File::from(b.master)];
        for (from, to) in [(0, 1), (1, 0)] {
            let [mut from, mut to] = [from, to].map(|end: usize| masters[end].try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
        }
        let slaves = [a.slave, b.slave];
        let ends = slaves
            .each_ref()
            .map(|slave| format!("rtu://{}?baud=115200", ttyname(slave).unwrap().display()));
        Self { ends, slaves }
    }
}
