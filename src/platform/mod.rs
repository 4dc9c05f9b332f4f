//! All that differs between Windows and the other systems.

mod port_settings;
mod signals;

pub use port_settings::PortSettings;
pub use signals::catch_stops;

/// One argument of a command that the user can paste into this system's shells.
pub fn quoted(argument: &str) -> String {
    if cfg!(windows) { quoted_for_windows(argument) } else { quoted_for_unix(argument) }
}

/// The argument that `quoted` has made this text of.
pub fn unquoted(text: &str) -> String {
    let argument = match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if cfg!(windows) => Some(inner.replace("\"\"", "\"")),
        _ if cfg!(windows) => None,
        _ => shlex::split(text).map(|words| words.join(" ")),
    };
    argument.unwrap_or(text.into())
}

/// How many files this process may have open, after it has asked for as many as it can get.
pub fn most_open_files() -> Option<u64> {
    #[cfg(unix)]
    {
        use rustix::process::{Resource::Nofile, Rlimit, getrlimit, setrlimit};
        let limit = getrlimit(Nofile);
        // Some systems refuse their own maximum, and the limit then stays.
        let _ = setrlimit(Nofile, Rlimit { current: limit.maximum, ..limit });
        getrlimit(Nofile).current
    }
    #[cfg(not(unix))]
    None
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

/// A name that this system takes for a file, with any extension.
pub fn file_name(name: String) -> String {
    if cfg!(windows) { file_name_for_windows(name) } else { name }
}

/// Windows takes `COM3.lock` for the port itself, and does the same for its other devices.
fn file_name_for_windows(name: String) -> String {
    let is_device = lazy_regex::regex_is_match!(r"^(?i:con|prn|aux|nul|com\d|lpt\d)(\.|$)", &name);
    if is_device { format!("_{name}") } else { name }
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

    #[rstest]
    #[case("COM3", "_COM3")]
    #[case("aux.plant.example_502", "_aux.plant.example_502")]
    #[case("COM12", "COM12")]
    #[case("controller_502", "controller_502")]
    fn no_file_has_the_name_of_a_device_of_windows(#[case] name: &str, #[case] legal: &str) {
        assert_eq!(file_name_for_windows(name.into()), legal);
    }

    #[test]
    fn a_com_port_has_one_lock_however_it_is_spelt() {
        assert_eq!(serial_device(r"\\.\com12"), serial_device("COM12"));
    }
}
