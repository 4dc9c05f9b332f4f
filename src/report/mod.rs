//! A run's results, for programs and for people.

mod audit;
mod changes;
mod console;
mod diff;
mod fleet;
mod html;
mod junit;
mod markdown;
mod outputs;
mod pcapng;
mod plan;
mod progress;
mod replay_command;
mod responses;
mod stored;
mod terminal;

pub use audit::{AuditSummary, describe_notice};
pub use changes::Diff;
pub use console::{
    BAD, DIM, GOOD, STRONG, complain, harmless, quoted, say, style_of_status, table,
};
pub use fleet::{Fleet, Member};
pub use html::of_diff as diff_page;
pub use outputs::save;
pub use plan::{announce_run, countdown, describe_plan, describe_writes};
pub use progress::Progress;
pub use stored::Report;
pub use terminal::{describe_restorations, describe_run};
