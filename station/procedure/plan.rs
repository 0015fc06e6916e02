//! A procedure made definite for one model at one site.

use std::time::Duration;

use super::steps::{Action, Pace, StepDetails};
use crate::bench::AccuracyRequirement;
use crate::links::wire_time;
use crate::messages::{Message, message};
use crate::metrology::Rule;
use crate::metrology::drift::REFERENCE_CELSIUS;
use crate::modules::{Address, Channel, LineSettings, Model};
use crate::record::{Phase, StepFacts};

/// A signal has settled when it moves by less than this share of the tightest tolerance.
pub const SETTLED_SHARE: f64 = 0.04;
/// The characters of a usual command and its reply.
const EXCHANGE_CHARACTERS: usize = 22;
/// The share of its longest deaf time for which a unit is expected to be deaf.
const USUAL_DEAFNESS: f64 = 0.5;

/// All that one run is to do. Whatever could be refused has been refused.
#[derive(Debug, Clone)]
pub struct Plan {
    pub model: Model,
    pub rule: Rule,
    pub channels: Vec<Channel>,
    /// How many channels the unit has, whether or not they are all tested.
    pub channel_count: u8,
    /// The line settings at which the unit is expected.
    pub reach: LineSettings,
    /// An address that no other site on the line has.
    pub spare_address: Address,
    /// Whether the unit can be put in its default state.
    pub has_default_state: bool,
    pub can_cycle_power: bool,
    /// Whether the station can follow the unit to another baud rate.
    pub sets_baud_rate: bool,
    pub steps: Vec<PlannedStep>,
    pub warnings: Vec<String>,
    /// The warnings as codes with values.
    pub coded_warnings: Vec<Message>,
    /// What the run notes at its start.
    pub(crate) notes: Vec<Message>,
    /// Where an earlier run has provisioned the unit to answer, if that is not at `reach`.
    pub(crate) provisioned_at: Option<LineSettings>,
    /// The plans for the run's other ranges: those that are tested, and then those that only a trim
    /// needs, which have no steps.
    pub(super) other_ranges: Vec<Plan>,
}

/// One step of a plan.
#[derive(Debug, Clone)]
pub struct PlannedStep {
    pub name: String,
    /// The step's `do`.
    pub kind: &'static str,
    pub stops_on_failure: bool,
    pub action: Action,
    pub details: StepDetails,
}

impl Plan {
    /// Returns this plan, and those for the run's other ranges.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.other_ranges)
    }

    /// Returns whether this plan's range is tested, and not only needed for a trim.
    pub(crate) fn is_tested(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Has the run look for its unit at `line` before it tries `reach`. The site must have a line
    /// of its own.
    pub(crate) fn look_first_at(&mut self, mut line: LineSettings) {
        if !self.sets_baud_rate {
            line.baud = self.reach.baud;
        }
        self.provisioned_at = Some(line).filter(|&line| line != self.reach);
        while [line.address, self.reach.address].contains(&self.spare_address) {
            self.spare_address.0 -= 1;
        }
        for range in &mut self.other_ranges {
            range.spare_address = self.spare_address;
        }
    }

    /// Adds a warning, which the run will record.
    pub(crate) fn warn(&mut self, warning: Message) {
        self.warnings.push(warning.to_string());
        self.coded_warnings.push(warning);
    }

    /// Returns each of `warnings`, with its code if it has one.
    pub(crate) fn warning_messages(&self) -> impl Iterator<Item = Message> {
        self.warnings.iter().map(|text| {
            let coded = self
                .coded_warnings
                .iter()
                .find(|coded| coded.to_string() == *text);
            coded.cloned().unwrap_or_else(|| text.into())
        })
    }

    /// Returns each step that will be skipped with its reason, unless it does not apply to the
    /// model.
    pub(crate) fn left_out(&self) -> Vec<Message> {
        let reason = |step: &PlannedStep| match &step.action {
            Action::Skip {
                coded: Some(reason),
                ..
            } if reason.code() != Some("needs-feature") => Some(message!(
                "step-with-reason",
                step = &step.name,
                reason = reason
            )),
            _ => None,
        };
        self.steps.iter().filter_map(reason).collect()
    }

    /// Returns the temperatures that the steps ask of the chamber, in °C.
    pub(crate) fn temperatures(&self) -> impl Iterator<Item = f64> {
        let soaks = self.steps.iter().filter_map(|step| step.action.soak());
        soaks.map(|soak| soak.celsius)
    }

    /// Returns the smallest tolerance that the plan judges by, or the model's if that is smaller.
    pub fn tightest_tolerance(&self) -> f64 {
        let points = self
            .steps
            .iter()
            .flat_map(|step| &step.details.critical_point);
        points
            .map(|point| point.tolerance)
            .fold(self.model.tolerance, f64::min)
    }

    /// Returns the points at which the bench has to be accurate enough to act on a result.
    pub fn demands(&self) -> Vec<AccuracyRequirement> {
        let is_input = self.model.is_input();
        let settling = if is_input {
            0.0
        } else {
            SETTLED_SHARE * self.tightest_tolerance()
        };
        let mut requirements = Vec::new();
        for point in self
            .steps
            .iter()
            .flat_map(|step| &step.details.critical_point)
        {
            let steps = point
                .formats
                .iter()
                .map(|&format| self.model.coding().input_step(format));
            let unit_step = if is_input {
                steps.fold(0.0, f64::max)
            } else {
                0.0
            };
            requirements.extend(self.channels.iter().map(|&channel| AccuracyRequirement {
                channel,
                value: point.value,
                tolerance: point.tolerance,
                unit_step,
                settling,
            }));
        }
        requirements
    }

    /// Returns what the bench has to do on a range that is needed only for this plan's trims.
    pub(crate) fn demands_of_trims_on(&self, trim_range: &Self) -> Vec<AccuracyRequirement> {
        let on_trim_range = |&channel: &Channel| AccuracyRequirement {
            channel,
            value: trim_range.model.range.high,
            // An error of gain there shows in proportion on this range.
            tolerance: trim_range.model.tolerance.max(self.model.tolerance),
            unit_step: 0.0,
            settling: SETTLED_SHARE * trim_range.model.tolerance,
        };
        self.channels.iter().map(on_trim_range).collect()
    }

    /// Describes each step, and estimates its time. `reading` is the meter's time for one reading.
    pub fn describe(&self, reading: Duration) -> Vec<StepFacts> {
        let pace = Pace {
            reading: reading.as_secs_f64(),
            exchange: wire_time(EXCHANGE_CHARACTERS, self.reach.baud).as_secs_f64(),
            conversion: 1.0 / self.model.family.assumed.samples_per_second,
            channels: self.channels.len(),
        };
        let deafness = self
            .model
            .family
            .assumed
            .deaf_after_settings
            .0
            .as_secs_f64();
        let mut phase = Phase::AsFound;
        let mut chamber_at = None;
        let describe = |(index, step): (usize, &PlannedStep)| {
            if matches!(step.action, Action::Calibrate(_)) {
                phase = Phase::AsLeft;
            }
            let takes_every_range = matches!(step.action, Action::Verify(_) | Action::Calibrate(_));
            let on_each_range: Vec<&PlannedStep> = self
                .ranges()
                .filter_map(|plan| plan.steps.get(index))
                .take(if takes_every_range { usize::MAX } else { 1 })
                .collect();
            let seconds = |step: &&PlannedStep| {
                let changes = match &step.action {
                    Action::Verify(verify) => verify.formats.len(),
                    Action::Calibrate(_) => 3,
                    _ => 0,
                };
                (step.details.seconds)(pace) + changes as f64 * USUAL_DEAFNESS * deafness
            };
            let summary = match on_each_range.len() {
                1 => step.details.summary.clone(),
                count => message!(
                    "step-on-each-range",
                    count = count,
                    summary = &step.details.summary,
                    range = self.model.range.to_string()
                ),
            };
            let chamber_seconds =
                step.action
                    .soak()
                    .map(|soak| match chamber_at.replace(soak.celsius) {
                        Some(before) if before == soak.celsius => 0.0,
                        before => soak
                            .seconds_from(before.unwrap_or(REFERENCE_CELSIUS))
                            .round(),
                    });
            let working = (10.0 * on_each_range.iter().map(seconds).sum::<f64>()).round() / 10.0;
            StepFacts {
                name: step.name.clone(),
                action: step.kind.to_owned(),
                phase,
                summary: summary.to_string(),
                coded_summary: Some(summary),
                seconds: working + chamber_seconds.unwrap_or_default(),
                chamber_seconds,
                points: on_each_range
                    .iter()
                    .map(|step| step.action.rows(self.channels.len()))
                    .sum(),
            }
        };
        self.steps.iter().enumerate().map(describe).collect()
    }
}
