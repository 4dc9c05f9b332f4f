//! Pages that stand alone as evidence. The templates escape every value.

mod chart;
mod comparison;
mod coverage;
mod curtailments;
mod failure;
mod fleet;
mod marks;
mod page;
mod power_chart;
mod run;
mod timeline;

pub use comparison::of_diff;
pub use fleet::of_fleet;
pub use run::of_run;
