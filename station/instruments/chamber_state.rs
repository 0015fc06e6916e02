//! What a temperature chamber reports, whichever protocol it speaks.

use serde::{Deserialize, Serialize};

/// Two set points within so many kelvins are the same one, after a controller's rounding.
const SAME_SET_POINT: f64 = 0.55;

/// What has to be put back for a chamber to be as it was found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChamberSettings {
    /// In °C, whichever unit the controller has.
    pub set_point: f64,
    /// The mode that it was in, if it was not running.
    pub idle_mode: Option<String>,
}

impl ChamberSettings {
    /// Returns whether its set point is `celsius`, as nearly as a controller can hold that.
    pub(crate) fn is_set_to(&self, celsius: f64) -> bool {
        (self.set_point - celsius).abs() <= SAME_SET_POINT
    }
}

/// A chamber's settings, and whether they may be changed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ChamberState {
    pub settings: ChamberSettings,
    /// The least and the greatest set point that it takes, in °C.
    pub limits: [f64; 2],
    /// Why it must be left alone, if it must.
    pub obstacle: Option<String>,
}

/// The limits of a chamber that reports none.
pub(super) const NO_LIMITS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// A reading outside these is a broken sensor's code, or comes from a wrong register.
pub(super) const PLAUSIBLE_CELSIUS: std::ops::RangeInclusive<f64> = -200.0..=600.0;
