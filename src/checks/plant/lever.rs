//! Anything by which a check can ask the plant for a level.

use async_trait::async_trait;

use crate::model::Snapshot;
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

#[async_trait(?Send)]
pub trait Lever {
    /// The point that findings name.
    fn point(&self) -> PointId;
    /// Whether the documents say which way a positive level moves the measurement.
    fn has_stated_sign(&self) -> bool;
    /// The nearest level that may be asked for.
    fn nearest(&self, probe: &Probe, level: f64) -> Option<f64>;
    /// What is written for a level, in words.
    fn show(&self, probe: &Probe, level: f64) -> String;
    /// Asks for a level, and returns the number of the exchange that put it in force.
    async fn set(&self, probe: &mut Probe, level: f64) -> Result<usize, Stop>;
    /// The points that `keep` looks at.
    fn watched(&self) -> Vec<PointId> {
        Vec::new()
    }
    /// Renews a level that would lapse. It is called after each sample.
    async fn keep(&self, _: &mut Probe, _: &Snapshot) -> Result<(), Stop> {
        Ok(())
    }
}
