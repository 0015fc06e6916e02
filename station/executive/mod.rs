//! Runs a plan at its site, and leaves the bench safe however the run ends.
//!
//! `run` has the loop over the steps, and `steps` has one module for each kind of step. What the
//! steps share has a type of its own: `unit` (settings and power), `outputs`, `inputs` and
//! `bench_checks`.
//!
//! This folder may use `procedure`, `bench`, `record`, the drivers and all that is below them.

mod bench_checks;
mod climate;
mod context;
mod error;
mod inputs;
mod interfaces;
mod log;
mod outputs;
mod replies;
mod run;
mod site;
mod steps;
mod teardown;
mod trim;
mod unit;

pub(crate) use bench_checks::DeadChannels;
pub use log::{Listener, Log};
pub(crate) use run::History;
pub use run::{SiteRun, Stop};
pub use teardown::zero_idle_unit;

/// The earlier name of [`zero_idle_unit`].
#[deprecated = "renamed to `zero_idle_unit`"]
pub use self::zero_idle_unit as rest_idle_unit;
