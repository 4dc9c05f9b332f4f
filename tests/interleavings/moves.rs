//! The client's moves. Many states of the world share one client, so a move is worked out once.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use crate::client::{Client, Reply, Request, Setting};

/// A client takes some 10 kB, and a search meets millions. A move that is forgotten is worked out again.
const MOST_MOVES_KEPT: usize = 100_000;

/// A client that is cheap to copy, to compare and to hash.
#[derive(Clone, Debug)]
pub struct SharedClient {
    client: Arc<Client>,
    fingerprint: u64,
}

impl SharedClient {
    pub fn request(&self) -> Request {
        self.client.request()
    }
}

impl From<Client> for SharedClient {
    fn from(client: Client) -> Self {
        Self { fingerprint: client.fingerprint(), client: client.into() }
    }
}

impl PartialEq for SharedClient {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Hash for SharedClient {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.fingerprint.hash(hasher);
    }
}

#[derive(Default)]
pub struct Moves(Mutex<HashMap<(u64, Reply), SharedClient>>);

impl Moves {
    /// The client once it has got this reply.
    pub fn after(&self, before: &SharedClient, reply: Reply, setting: &Setting) -> SharedClient {
        let mut moves = self.0.lock().unwrap();
        if moves.len() >= MOST_MOVES_KEPT {
            moves.clear();
        }
        let work_out = || before.client.after(reply, setting).into();
        moves.entry((before.fingerprint, reply)).or_insert_with(work_out).clone()
    }
}
