//! How a plant responds: its course after a step, and the figures that describe it.

mod allowed;
mod figures;
mod line;
mod measurement;
mod trace;

pub use allowed::Allowed;
pub use figures::{BAND, Step};
pub use line::Line;
pub use measurement::{Estimate, MEASUREMENTS, Measurement, Response};
pub use trace::Trace;
