//! Any log is refused or audited, and it counts the same however its bytes arrive.
#![no_main]

mod common;

use regcheck::internals::run::Plan;

thread_local! {
    static PLAN: Plan = common::audit_plan("bluelog-rpc");
}

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    PLAN.with(|plan| {
        let [whole, split] = [text.len(), 7].map(|chunk| common::audit(text, chunk, plan));
        assert_eq!(whole, split);
    });
});
