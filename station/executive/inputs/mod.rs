//! Input channels. The source gives the stimulus, and the meter is the reference.
//!
//! This folder may use the executive's `unit`, `interfaces`, `site`, `trim`, `log` and `error`, but no step.

mod arrival;
mod bank;
mod identity;
mod level;
mod reader;
mod replies;
mod scan_time;

pub(super) use arrival::no_stimulus;
pub(super) use bank::Inputs;
pub(super) use level::{Level, Reply, Sampling};
