//! The settings that a serial port had before we opened it.

/// Puts a port's settings back when it is dropped. Unix lets another program have the port open
/// too, and that program would otherwise go on at our speed.
#[cfg(unix)]
pub struct PortSettings {
    port: std::fs::File,
    found: rustix::termios::Termios,
}

#[cfg(unix)]
impl PortSettings {
    /// `None` if the port cannot be opened. Opening it for use then says why.
    pub fn keep(path: &str) -> Option<Self> {
        use std::os::unix::fs::OpenOptionsExt;
        let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
        let port = std::fs::File::options().read(true).custom_flags(flags).open(path).ok()?;
        Some(Self { found: rustix::termios::tcgetattr(&port).ok()?, port })
    }
}

#[cfg(unix)]
impl Drop for PortSettings {
    fn drop(&mut self) {
        use rustix::termios::{OptionalActions, tcsetattr};
        // This fails only for a port that is gone.
        let _ = tcsetattr(&self.port, OptionalActions::Now, &self.found);
    }
}

/// Windows gives a port to one program at a time, so there is nothing to keep.
#[cfg(windows)]
pub struct PortSettings;

#[cfg(windows)]
impl PortSettings {
    pub fn keep(_path: &str) -> Option<Self> {
        None
    }
}
