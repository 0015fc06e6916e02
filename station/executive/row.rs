//! From a pair of values and a budget to a judged row.

use super::SiteRun;
use crate::instruments::Setting;
use crate::metrology::Budget;
use crate::modules::{Channel, DataFormat};
use crate::procedure::Verify;
use crate::record::Measurement;

impl SiteRun {
    pub(super) fn measurement(
        &self,
        step: &Verify,
        (channel, format, point): (Channel, DataFormat, usize),
        (nominal, measured): (f64, f64),
        budget: Budget,
        setting: Setting,
    ) -> Measurement {
        let (error, uncertainty) = (measured - nominal, budget.expanded());
        Measurement {
            step: self.log.step(),
            channel,
            format,
            point,
            direction: step.points[point].direction,
            sent: None,
            nominal,
            measured,
            error,
            tolerance: step.tolerance,
            uncertainty,
            tur: step.tolerance / uncertainty,
            decision: self.plan.rule.decide(error, step.tolerance, uncertainty),
            judged: step.judge,
            budget,
            meter: self.socket.metering.meter.describe(setting),
            seconds: self.log.seconds(),
        }
    }
}
