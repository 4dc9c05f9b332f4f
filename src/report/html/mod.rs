//! Pages that stand alone as evidence. The templates escape every value.

mod chart;
mod comparison;
mod coverage;
mod curtailments;
mod failure;
mod fleet;
mod history;
mod marks;
mod page;
mod power_chart;
mod run;
mod timeline;

pub use comparison::{of_diff, of_fleets};
pub use fleet::of_fleet;
pub use history::of_history;
pub use run::of_run;
