//! The mathematics of measurement: quantities, ranges, uncertainty, decisions and statistics.
//!
//! Nothing here does I/O. This folder may use `input`, `messages` and `platform`.

pub mod capability;
mod decision;
pub(crate) mod drift;
pub mod gauge;
pub mod linearity;
mod quantity;
mod range;
pub mod rounding;
mod sample;
pub mod sampling;
mod uncertainty;

pub(crate) use decision::is_wider;
pub use decision::{Decision, Rule, global_risk, other_acceptance_limits, specific_risk};
pub use quantity::{Celsius, Dimension, Ohms, Percent, Quantity, Seconds, Unit, Volts};
pub use range::{Range, SetPoint, Tolerance};
pub use sample::{Sample, median, without_outliers};
pub use uncertainty::{Accuracy, Budget, Method, Shunt, TARGET_TUR, Term};

/// The earlier name of [`without_outliers`].
#[deprecated = "renamed to `without_outliers`"]
pub fn without_wild(values: &[f64], resolution: f64) -> Vec<f64> {
    without_outliers(values, resolution)
}
