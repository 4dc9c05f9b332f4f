//! A simulated device with its clock, which all its clients share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::clock::Clock;
use crate::sim::{Action, Device, Port};

/// A hook between the device and its client, which may make anything of what the device does.
pub type Tamper = Arc<dyn Fn(Action) -> Action + Send + Sync>;

/// A hook that has the device to itself just before and just after it hears some bytes, with the
/// device time.
pub type Onlooker = Arc<dyn Fn(&mut Device, Moment<'_>, Duration) + Send + Sync>;

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "only tests look on"))]
pub enum Moment<'a> {
    Before(&'a [u8]),
    After(&'a [u8]),
}

#[derive(Clone)]
pub struct Server {
    device: Arc<Mutex<Device>>,
    pub(super) clock: Clock,
    pub(super) port: Port,
    pub is_rtu: bool,
    pub tamper: Option<Tamper>,
    pub onlooker: Option<Onlooker>,
}

impl Server {
    pub fn new(device: Device, clock: Clock, is_rtu: bool) -> Self {
        Self {
            device: Arc::new(Mutex::new(device)),
            clock,
            port: Port::Main,
            is_rtu,
            tamper: None,
            onlooker: None,
        }
    }

    /// The same device, as seen on another of its ports.
    pub fn on(&self, port: Port) -> Self {
        Self { port, ..self.clone() }
    }

    /// Restarts the device, as an engineer would one that hangs.
    pub fn power_cycle(&self) {
        self.device().restart(self.clock.now());
    }

    pub(super) fn tampered(&self, action: Action) -> Action {
        match &self.tamper {
            Some(tamper) => tamper(action),
            None => action,
        }
    }

    pub fn device(&self) -> MutexGuard<'_, Device> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
