//! A Modbus TCP device that shares no code with regcheck's simulator.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;

/// A reply before it is encoded.
pub struct Reply {
    pub transaction: u16,
    /// The first address that was read.
    pub address: u16,
    pub words: Vec<u16>,
    /// The device stops listening, for good.
    pub is_gone: bool,
}

impl Reply {
    /// Has no effect on words that were not read.
    pub fn set(&mut self, address: u16, words: &[u16]) {
        for (address, &word) in (address..).zip(words) {
            let place = address.checked_sub(self.address).map(usize::from);
            place
                .and_then(|place| self.words.get_mut(place))
                .into_iter()
                .for_each(|old| *old = word);
        }
    }
}

/// Serves holding registers from 0 on, to one client at a time. `spoil` gets each reply with its number.
pub fn mock(
    registers: Vec<u16>,
    mut spoil: impl FnMut(u32, &mut Reply) + Send + 'static,
) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let mut replies = 0;
    let mut converse = move |mut stream: TcpStream| -> io::Result<()> {
        stream.set_nodelay(true)?;
        loop {
            let mut request = [0; 12];
            stream.read_exact(&mut request)?;
            let [transaction, address, quantity] =
                [0, 8, 10].map(|at| u16::from_be_bytes([request[at], request[at + 1]]));
            let read = registers.get(address.into()..).and_then(|rest| rest.get(..quantity.into()));
            let mut reply = Reply {
                transaction,
                address,
                words: read.unwrap_or_default().to_vec(),
                is_gone: false,
            };
            replies += 1;
            spoil(replies, &mut reply);
            if reply.is_gone {
                return Ok(());
            }
            let data = reply.words.iter().flat_map(|word| word.to_be_bytes());
            let pdu: Vec<u8> = match read.filter(|_| request[7] == 3) {
                Some(_) => [3, quantity as u8 * 2].into_iter().chain(data).collect(),
                None => vec![request[7] | 0x80, 2],
            };
            stream.write_all(
                &[
                    &reply.transaction.to_be_bytes()[..],
                    &[0, 0, 0, pdu.len() as u8 + 1, request[6]],
                    &pdu,
                ]
                .concat(),
            )?;
        }
    };
    thread::spawn(move || {
        listener.incoming().flatten().take(100).any(|stream| converse(stream).is_ok())
    });
    address
}
