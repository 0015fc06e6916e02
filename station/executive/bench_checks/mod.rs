//! Checking the bench, so that its faults are never taken for the unit's.
//!
//! A run is judged only after [`BenchChecks::clear_bench`], and a trim is stored only after
//! [`BenchChecks::before_trimming`]. This folder may use the executive's `unit`, `outputs` and
//! `inputs`, but no step.

mod checks;
mod dead_channel;
mod dropout;
mod fast_rate;
mod golden;
mod inputs;
mod leads;
mod outputs;
mod swing;

pub(super) use checks::{BenchChecks, BenchCleared};
pub(crate) use dead_channel::DeadChannels;
pub(super) use golden::compare_with_baseline;
pub(super) use leads::{confirm_input_leads, confirm_output_leads};
