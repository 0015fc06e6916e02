//! Output channels. Each works by itself, so that one can settle while the meter reads another.
//!
//! This folder may use the executive's `unit`, `site`, `trim`, `log` and `error`, but no step.

mod bank;
mod channel;
mod identity;
mod nudging;
mod power_on;
mod range;
mod search;
mod settling;
mod settling_model;
mod state;

pub(super) use bank::Outputs;
pub(super) use channel::OutputChannel;
pub(super) use nudging::Nudger;
pub(super) use power_on::back_up_power_on_values;
pub(super) use range::{check_decimal_point, prove_range};
pub(super) use search::{TrimError, steady};
pub(super) use settling_model::Settled;
pub(super) use state::LARGE_STEP;
