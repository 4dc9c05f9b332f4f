//! A run's results, for programs and for people.

mod audit;
mod changes;
mod console;
mod curtailments;
mod diff;
mod earlier;
mod explanation;
mod fleet;
mod history;
mod html;
mod junit;
mod lists;
mod markdown;
mod outputs;
mod overview;
mod pcapng;
mod plan;
mod procedures;
mod progress;
mod readings;
mod reopening;
mod replay_command;
mod responses;
mod spreadsheet;
mod stored;
mod terminal;
mod untested;
mod wording;

pub use audit::{AuditSummary, describe_notice};
pub use changes::Diff;
pub use console::{
    BAD, DIM, GOOD, STRONG, complain, harmless, quoted, say, style_of_status, table,
};
pub use earlier::{new_folder, set_aside};
pub use fleet::{Fleet, Member};
pub use history::History;
pub use html::{of_diff as diff_page, of_fleets as fleets_page, of_history as history_page};
pub use outputs::{relink_fleet, save, save_fleet};
pub use overview::{OVERVIEW_HEADING, overview_ending, overview_line};
pub use plan::{announce_run, countdown, describe_plan, describe_writes};
pub use progress::Progress;
pub use readings::{Cell, ReadingsTable};
pub use stored::Report;
pub use terminal::{describe_restorations, describe_run};

pub use explanation::explain;
