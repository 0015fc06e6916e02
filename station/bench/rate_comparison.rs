//! What the meter's fast rate adds to its error, found by comparing it with the stated rate.

use std::time::Duration;

use tokio::time::Instant;

use super::metering::FastRate;
use crate::instruments::Setting;
use crate::metrology::{Range, Sample, without_outliers};

/// After this time, the rates are compared afresh at both ends of the range.
const LIFETIME: Duration = Duration::from_secs(300);
/// The scatter comes from eight readings, so it may be twice as large as it seems.
const DEVIATIONS: f64 = 4.0;

/// Readings of one steady signal, in the meter's volts or amperes.
#[derive(Debug, Clone)]
pub(crate) struct RateComparison {
    pub stated: f64,
    pub fast: Vec<f64>,
}

impl RateComparison {
    /// Returns how far the furthest fast reading is from the stated one. `step` is the last digit.
    pub fn largest_difference(&self, step: f64) -> f64 {
        let differences = without_outliers(&self.fast, step).into_iter();
        differences.fold(0.0, |most, fast| (fast - self.stated).abs().max(most))
    }

    /// Returns whether this bears out what was found earlier.
    pub fn confirms(&self, known: FastRate) -> bool {
        self.largest_difference(known.step) <= known.adds + known.step
    }
}

/// What is known of the fast rate for one range of the units, on one range of the meter.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RateFinding {
    pub range: Range,
    pub fast_rate: FastRate,
    pub made_at: Instant,
    /// When the latest comparison that bore it out began.
    pub confirmed_at: Instant,
}

impl RateFinding {
    /// Evaluates comparisons at both ends of `range`. `step` is the stated rate's last digit.
    ///
    /// An offset and a gain that differ between the rates then show in full at one of the ends.
    pub fn of(range: Range, setting: Setting, step: f64, ends: &[RateComparison]) -> Self {
        let mut difference: f64 = 0.0;
        let mut variance = 0.0;
        for end in ends {
            let fast = Sample::of(&without_outliers(&end.fast, step));
            difference = difference.max((fast.mean - end.stated).abs());
            variance += fast.deviation.powi(2) / ends.len() as f64;
        }
        // Some meters show a digit less at their fast rate.
        let is_coarse = |coarse: &f64| {
            let mut readings = ends.iter().flat_map(|end| &end.fast);
            readings.all(|value| (value - (value / coarse).round() * coarse).abs() < step / 10.0)
        };
        let coarse = [100.0 * step, 10.0 * step].into_iter().find(is_coarse);
        Self {
            range,
            fast_rate: FastRate {
                setting,
                adds: difference + DEVIATIONS * variance.sqrt() + step,
                step: coarse.unwrap_or(step),
            },
            made_at: Instant::now(),
            confirmed_at: Instant::now(),
        }
    }
}

/// The findings of all sites. They share the meter, so one site's serves the others.
#[derive(Default)]
pub(crate) struct RateFindings(Vec<RateFinding>);

impl RateFindings {
    /// Returns the finding for these ranges, unless it is too old.
    pub fn recent(&mut self, range: Range, setting: Setting) -> Option<&mut RateFinding> {
        self.0.retain(|found| found.made_at.elapsed() < LIFETIME);
        self.0
            .iter_mut()
            .find(|found| (found.range, found.fast_rate.setting) == (range, setting))
    }

    /// Keeps a new finding.
    pub fn keep(&mut self, finding: RateFinding) {
        self.0.push(finding);
    }
}
