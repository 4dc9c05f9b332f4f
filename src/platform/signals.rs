//! The requests of the user or the system that the process should end.

use std::io;

/// Calls `on_stop` when the user or the system tells the process to end. The process goes on.
#[cfg(unix)]
pub fn catch_stops(on_stop: impl Fn() + Clone + Send + 'static) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    for number in ending_signals() {
        let mut signals = match signal(SignalKind::from_raw(number)) {
            Ok(signals) => signals,
            Err(error) if [libc::SIGINT, libc::SIGTERM].contains(&number) => return Err(error),
            // An emulator or a debugger may keep a rare signal for itself.
            Err(_) => continue,
        };
        let on_stop = on_stop.clone();
        tokio::spawn(async move { signals.recv().await.map(|()| on_stop()) });
    }
    Ok(())
}

/// The signals that end a process by default. Those of a faulty instruction are left out, since the
/// process cannot go on after one. Rust ignores SIGPIPE already.
#[cfg(unix)]
fn ending_signals() -> Vec<libc::c_int> {
    use libc::{
        SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGPROF, SIGQUIT, SIGSYS, SIGTERM, SIGUSR1, SIGUSR2,
        SIGVTALRM, SIGXCPU, SIGXFSZ,
    };
    let mut signals = vec![
        SIGINT, SIGTERM, SIGQUIT, SIGABRT, SIGALRM, SIGVTALRM, SIGPROF, SIGSYS, SIGUSR1, SIGUSR2,
        SIGXCPU, SIGXFSZ,
    ];
    signals.extend((!runs_under_nohup()).then_some(SIGHUP));
    #[cfg(target_os = "linux")]
    signals.extend(
        [libc::SIGIO, libc::SIGPWR, libc::SIGSTKFLT]
            .into_iter()
            .chain(libc::SIGRTMIN()..=libc::SIGRTMAX()),
    );
    signals
}

/// Whether the process ignores hangups. Linux lists the ignored signals as a hex mask, with the
/// hangup in its lowest bit.
#[cfg(unix)]
fn runs_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & 1 == 1)
}

/// Calls `on_stop` when the user or the system tells the process to end. After a closed console
/// or a log-off, Windows ends the process all the same, about five seconds later.
#[cfg(windows)]
pub fn catch_stops(on_stop: impl Fn() + Clone + Send + 'static) -> io::Result<()> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_logoff, ctrl_shutdown};
    let (mut interrupt, mut pause, mut close) = (ctrl_c()?, ctrl_break()?, ctrl_close()?);
    let (mut logoff, mut shutdown) = (ctrl_logoff()?, ctrl_shutdown()?);
    // An event that nobody listens for ends the process, so the listeners stay for good.
    tokio::spawn(async move {
        loop {
            tokio::select! {
                Some(()) = interrupt.recv() => on_stop(),
                Some(()) = pause.recv() => on_stop(),
                Some(()) = close.recv() => on_stop(),
                Some(()) = logoff.recv() => on_stop(),
                Some(()) = shutdown.recv() => on_stop(),
                else => break,
            }
        }
    });
    Ok(())
}
