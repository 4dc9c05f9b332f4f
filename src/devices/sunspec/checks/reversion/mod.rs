//! The reversion timers, under the same model as any timeout.

mod procedures;
mod sequences;
mod timer;

use crate::checks::Check;

pub fn checks() -> Vec<Check> {
    let mut checks = procedures::checks();
    checks.push(sequences::check());
    checks
}
