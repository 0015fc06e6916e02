//! From a measured point to a judged row of the record.

use crate::executive::outputs::Settled;
use crate::executive::site::TestSite;
use crate::instruments::Setting;
use crate::metrology::{Budget, Decision};
use crate::modules::{Channel, DataFormat, OutputValue};
use crate::procedure::Verify;
use crate::record::{Measurement, Others};

/// A point is close to its limit within so many times its expanded uncertainty.
const CLOSE_TO_THE_LIMIT: f64 = 2.0;

/// One point as it was measured, before it is judged.
pub(super) struct MeasuredPoint {
    pub channel: Channel,
    pub format: DataFormat,
    /// Its place among the step's points.
    pub point: usize,
    /// For a crosstalk point, where the other channels were.
    pub others: Option<Others>,
    /// The text that an output was set with.
    pub sent: Option<String>,
    pub nominal: f64,
    pub measured: f64,
    pub budget: Budget,
    pub setting: Setting,
}

impl MeasuredPoint {
    /// Describes an output that was set to `value`.
    pub fn of_output(channel: Channel, point: usize, value: &OutputValue, seen: &Settled) -> Self {
        Self {
            channel,
            format: value.format,
            point,
            others: None,
            sent: Some(value.text.clone()),
            nominal: value.nominal,
            measured: seen.value(),
            budget: seen.budget(),
            setting: seen.reading.setting,
        }
    }

    /// Applies the step's tolerance and the plan's decision rule.
    pub fn judge(self, step: &Verify, site: TestSite<'_>) -> Measurement {
        let error = self.measured - self.nominal;
        let uncertainty = self.budget.expanded();
        Measurement {
            step: site.log.step(),
            range: Some(site.plan.model.code().to_owned()),
            channel: self.channel,
            format: self.format,
            point: self.point,
            direction: step
                .points
                .get(self.point)
                .and_then(|point| point.direction),
            others: self.others,
            chamber: site.fixture.conditions.in_chamber.get(),
            loaded: step.load,
            supply_volts: step.supply_volts,
            sent: self.sent,
            nominal: self.nominal,
            measured: self.measured,
            error,
            tolerance: step.tolerance,
            uncertainty,
            tur: step.tolerance / uncertainty,
            decision: site.plan.rule.decide(error, step.tolerance, uncertainty),
            judged: step.judge,
            budget: self.budget,
            meter: site.fixture.metering.meter.describe(self.setting),
            seconds: site.log.seconds(),
        }
    }
}

/// Returns whether a row comes from the meter's fast rate, and is too close to its limit for that.
///
/// A row that is not judged only says how the unit came, which one clear failure has settled.
pub(super) fn needs_stated_rate(row: &Measurement, seen: &Settled, site: TestSite<'_>) -> bool {
    let from_the_limit = (row.error.abs() - row.tolerance).abs();
    let has_failed =
        |other: &Measurement| other.step == row.step && other.decision == Decision::Fail;
    seen.reading.setting.is_fast()
        && from_the_limit <= CLOSE_TO_THE_LIMIT * row.uncertainty
        && (row.judged || !site.log.record().measurements.iter().any(has_failed))
}
