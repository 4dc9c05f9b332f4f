//! All that differs between Windows and the other systems.

use std::io;

/// Calls `on_stop` when the user or the system tells the process to end. The process goes on.
#[cfg(unix)]
pub fn catch_stops(on_stop: impl Fn() + Clone + Send + 'static) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let hangup = (!runs_under_nohup()).then(SignalKind::hangup);
    let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::quit()];
    for kind in kinds.into_iter().chain(hangup) {
        let (mut signals, on_stop) = (signal(kind)?, on_stop.clone());
        tokio::spawn(async move { signals.recv().await.map(|()| on_stop()) });
    }
    Ok(())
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

/// One argument of a command that the user can paste into this system's shells.
pub fn quoted(argument: &str) -> String {
    if cfg!(windows) { quoted_for_windows(argument) } else { quoted_for_unix(argument) }
}

fn is_plain(argument: &str, marks: &str) -> bool {
    !argument.is_empty() && argument.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
}

fn quoted_for_unix(argument: &str) -> String {
    if is_plain(argument, "-_./:,=") {
        argument.into()
    } else {
        shlex::try_quote(argument).map_or(argument.into(), Into::into)
    }
}

/// An argument as cmd and PowerShell take it. Double quotes are the only ones that cmd and
/// PowerShell share. PowerShell makes a list of `a,b`.
fn quoted_for_windows(argument: &str) -> String {
    if is_plain(argument, r"-_./:=\") {
        return argument.into();
    }
    // A backslash would take the closing mark for text, and a folder is the same without it.
    let text = argument.strip_suffix('\\').map_or(argument.into(), |folder| format!(r"{folder}\."));
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// Whether the text names a serial port of any system, such as `COM3` or `/dev/ttyUSB0`.
pub fn is_serial_port(text: &str) -> bool {
    com_port(text).is_some() || text.starts_with("/dev/")
}

/// The one name of a port that has several.
pub fn serial_device(name: &str) -> std::path::PathBuf {
    match com_port(name) {
        Some(number) => format!("COM{number}").into(),
        None => std::fs::canonicalize(name).unwrap_or(name.into()),
    }
}

fn com_port(text: &str) -> Option<u16> {
    let (prefix, number) = text.trim_start_matches(r"\\.\").split_at_checked(3)?;
    if prefix.eq_ignore_ascii_case("com") { number.parse().ok() } else { None }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case(r"out\counterexamples\a.json", r"out\counterexamples\a.json")]
    #[case(r"C:\Plant 2\out", r#""C:\Plant 2\out""#)]
    #[case(r"C:\Plant 2\", r#""C:\Plant 2\.""#)]
    #[case("write,actuate", r#""write,actuate""#)]
    #[case("rtu://COM3?baud=9600&stop=1", r#""rtu://COM3?baud=9600&stop=1""#)]
    fn an_argument_pastes_into_cmd_and_powershell(#[case] argument: &str, #[case] pasted: &str) {
        assert_eq!(quoted_for_windows(argument), pasted);
    }

    #[test]
    fn a_com_port_has_one_lock_however_it_is_spelt() {
        assert_eq!(serial_device(r"\\.\com12"), serial_device("COM12"));
    }
}
