//! Runs a plan on the embedded simulator, or audits a file.
#![allow(dead_code, reason = "no target uses all of it")]

use regcheck::internals::audit::{Auditor, Scope};
use regcheck::internals::capture::{Capture, Frames};
use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::run::{Interrupt, Options, Plan, Run, block_on, execute, plans};

pub fn plan(profile: &str, options: &Options) -> Plan {
    plans(vec![devices::load(profile).unwrap()], options).unwrap().remove(0)
}

pub fn run(plan: &Plan) -> Run {
    block_on(&Target::Sim, execute(plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}))
        .unwrap()
}

pub fn only(globs: &[&str]) -> Options {
    Options { only: globs.iter().map(ToString::to_string).collect(), ..Options::default() }
}

pub fn audit_plan(profile: &str) -> Plan {
    let target = Target::Tcp { host: "127.0.0.1".into(), port: 502 };
    plan(profile, &Options { target, audits: true, ..Options::default() })
}

/// Audits a file that arrives in chunks of this size. `None` if it is refused.
pub fn audit(bytes: &[u8], chunk: usize, plan: &Plan) -> Option<Frames> {
    let scope = Scope::new(plan.clone());
    let mut capture = Capture::new(scope.intake());
    let (mut auditor, mut file) = (Auditor::new(scope), capture.open(None));
    for bytes in bytes.chunks(chunk.max(1)) {
        capture.feed(&mut file, bytes);
        auditor.take(capture.take_events());
    }
    auditor.take_stock();
    capture.close(file, false).ok()?;
    capture.finish();
    auditor.take(capture.take_events());
    let audit = auditor.finish(Vec::new(), capture.counts().clone(), false);
    assert!(audit.counts.frames.exceptions <= audit.counts.frames.replies);
    Some(audit.counts.frames)
}
