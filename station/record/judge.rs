//! The one place where a verdict is derived.

use super::{Check, Ending, Measurement, Outcome, Record, StepState, Verdict};
use crate::messages::{Message, message};
use crate::metrology::Decision;

/// Why a run did not pass.
#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    /// A word or two, by which failures are counted.
    pub cause: String,
    pub channel: Option<u8>,
    pub sentence: String,
    /// The sentence as a code with values.
    pub coded: Message,
}

impl Finding {
    fn new(cause: &str, channel: Option<u8>, coded: Message) -> Self {
        Self {
            cause: cause.to_owned(),
            channel,
            sentence: coded.to_string(),
            coded,
        }
    }

    fn station_error(coded: Message) -> Self {
        Self::new("station error", None, coded)
    }
}

impl Record {
    /// Derives the verdict from the record, and the reason unless it is a pass.
    pub fn judge(&self) -> (Verdict, Option<Finding>) {
        let Some(ending) = &self.ending else {
            return (Verdict::Running, None);
        };
        match self.first_finding(ending) {
            Some((verdict, finding)) => (verdict, Some(finding)),
            None => (Verdict::Pass, None),
        }
    }

    fn first_finding(&self, ending: &Ending) -> Option<(Verdict, Finding)> {
        let problem = || {
            ending
                .problem
                .as_ref()
                .map_or_else(|| ending.outcome.word().into(), |problem| problem.message())
        };
        Some(if ending.outcome == Outcome::Aborted {
            (Verdict::Aborted, Finding::new("aborted", None, problem()))
        } else if ending.outcome == Outcome::Error {
            (Verdict::Error, Finding::station_error(problem()))
        } else if let Some(failure) = self.failure() {
            (Verdict::Fail, failure)
        } else if let Some(problem) = ending.teardown.first() {
            (Verdict::Error, Finding::station_error(problem.message()))
        } else if let Some(near_limit) = self.near_limit() {
            (Verdict::Inconclusive, near_limit)
        } else if let Some(skipped) = self.skipped_by_operator() {
            (Verdict::Inconclusive, skipped)
        } else {
            (
                Verdict::Error,
                Finding::station_error(self.missing_evidence()?),
            )
        })
    }

    fn failure(&self) -> Option<Finding> {
        if let Some(check) = self.first_check(Decision::Fail) {
            return Some(Finding::new(&check.name, check.channel, check.finding()));
        }
        let row = self.worst_with(Decision::Fail)?;
        let reason = message!(
            "reason-out-of-tolerance",
            error = self.describe(row),
            limit = self.limit_of(row)
        );
        Some(Finding::new("out of tolerance", Some(row.channel), reason))
    }

    fn near_limit(&self) -> Option<Finding> {
        let (channel, reason) = if let Some(row) = self.worst_with(Decision::Inconclusive) {
            let limit = self.limit_of(row);
            (
                Some(row.channel),
                message!(
                    "reason-near-limit",
                    error = self.describe(row),
                    limit = limit
                ),
            )
        } else {
            let check = self.first_check(Decision::Inconclusive)?;
            (
                check.channel,
                message!(
                    "reason-check-near-limit",
                    title = check.title_message(),
                    details = check.details_message()
                ),
            )
        };
        Some(Finding::new("too near the limit", channel, reason))
    }

    /// Runs of earlier releases have no codes, so their verdicts stay as they were stored.
    fn skipped_by_operator(&self) -> Option<Finding> {
        let is_by_operator = |reason: &Message| {
            matches!(
                reason.code(),
                Some("skip-by-operator" | "operator-declined")
            )
        };
        let step = self
            .steps
            .iter()
            .find(|step| step.coded_reason.as_ref().is_some_and(is_by_operator))?;
        Some(Finding::new(
            "skipped",
            None,
            message!("reason-operator-skipped", step = &step.name),
        ))
    }

    fn missing_evidence(&self) -> Option<Message> {
        let is_unfinished = |state| !matches!(state, StepState::Done | StepState::Skipped);
        if let Some(step) = self.steps.iter().find(|step| is_unfinished(step.state)) {
            return Some(message!("reason-step-unfinished", step = &step.name));
        }
        let has_judged = self.measurements.iter().any(|row| row.judged)
            || self.checks.iter().any(|check| check.judged);
        (!has_judged).then(|| message!("reason-nothing-judged"))
    }

    fn first_check(&self, decision: Decision) -> Option<&Check> {
        self.checks
            .iter()
            .find(|check| check.judged && check.decision() == decision)
    }

    fn worst_with(&self, decision: Decision) -> Option<&Measurement> {
        let share = |row: &&Measurement| row.error.abs() / row.tolerance;
        let rows = self
            .measurements
            .iter()
            .filter(|row| row.judged && row.decision == decision);
        rows.max_by(|a, b| share(a).total_cmp(&share(b)))
    }

    fn limit_of(&self, row: &Measurement) -> String {
        let range = self.header.unit.range_of(row.range.as_deref());
        range.show(row.tolerance)
    }

    fn describe(&self, row: &Measurement) -> Message {
        let unit = &self.header.unit;
        let range = unit.range_of(row.range.as_deref());
        let error = message!(
            "point-error",
            channel = row.channel,
            error = range.show(row.error),
            nominal = range.show(row.nominal),
            format = row.format.word()
        );
        let error = match row.chamber {
            Some(chamber) => {
                let celsius = format!("{:.0}", chamber.set_celsius);
                message!("point-at-temperature", error = error, celsius = celsius)
            }
            None => error,
        };
        let error = if row.loaded {
            message!("point-under-load", error = error)
        } else {
            error
        };
        match unit.among_several(row.range.as_deref()) {
            Some(facts) => message!("point-on-range", range = facts.to_string(), error = error),
            None => error,
        }
    }
}
