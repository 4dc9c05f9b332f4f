//! A model checker runs the real guard, ledger, ownership and plans against a small plant, through
//! every interleaving with another controller, a timer and a mishap. docs/verification.md gives the bounds.
#![allow(clippy::unwrap_used, clippy::print_stderr)]

mod client;
mod model;
mod moves;
mod plant;
mod shapes;
mod world;

use rstest::rstest;
use rstest_reuse::{apply, template};
use shapes::Shape;

#[template]
#[rstest]
#[case::limit(Shape::Limit)]
#[case::enable(Shape::Enable)]
#[case::commit(Shape::Commit)]
#[case::reversion(Shape::Reversion)]
#[case::valid_time(Shape::ValidTime)]
#[case::hidden_timeout(Shape::HiddenTimeout)]
#[case::last_write_governs(Shape::LastWriteGoverns)]
#[case::two_enables(Shape::TwoEnables)]
#[case::direction(Shape::Direction)]
fn each_shape(#[case] shape: Shape) {}

#[apply(each_shape)]
fn no_harm_with_one_disturbance(shape: Shape) {
    model::check(shape, 1);
}

mod sweeps {
    use super::*;

    /// Three disturbances take a quarter of an hour, so `DISTURBANCES` has to ask for them.
    #[apply(each_shape)]
    #[ignore = "slow tier"]
    fn no_harm_with_more_disturbances(shape: Shape) {
        let disturbances = std::env::var("DISTURBANCES").map_or(2, |count| count.parse().unwrap());
        model::check(shape, disturbances);
    }
}
