//! The examples at the end of each command's `--help`.

use clap::Command;

const EXIT_CODES: &str = "Exit codes: 0 nothing failed, 1 a check failed, 2 wrong usage, 3 no verdict, 4 the device was left changed, 130 interrupted.";

const EXAMPLES: &str = include_str!("examples.txt");

pub fn add(command: Command) -> Command {
    let of = |name: &str| -> Vec<String> {
        let lines = EXAMPLES.lines().filter(|line| line.split(' ').nth(1) == Some(name));
        lines.map(|line| format!("\n  {line}")).collect()
    };
    let overview =
        format!("Examples:{}{}\n\n{EXIT_CODES}", of("run")[..2].concat(), of("detect").concat());
    command.after_help(overview).mut_subcommands(|subcommand| {
        let name = subcommand.get_name();
        let codes = if ["run", "audit"].contains(&name) {
            format!("\n\n{EXIT_CODES}")
        } else {
            String::new()
        };
        let help = format!("Examples:{}{codes}", of(name).concat());
        subcommand.after_help(help)
    })
}
