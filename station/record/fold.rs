//! A run's record, which is built by applying its events in order.

use std::collections::{BTreeSet, HashMap};

use schemars::JsonSchema;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{
    BenchCheck, ChamberWait, Check, Drift, Ending, Event, Header, Measurement, Outcome, Phase,
    Problem, ProgramRun, Restoration, Sweep, Trim, Verdict, Void,
};
use crate::links::FaultKind;
use crate::messages::Message;
use crate::modules::{Channel, Coefficients, DataFormat, Settings};

crate::keywords! {
    /// How far a step has come.
    StepState, "a step's state" {
        NotRun = "not-run",
        Started = "started",
        Done = "done",
        Skipped = "skipped",
    }
}

/// What became of one step.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct StepRecord {
    pub name: String,
    pub state: StepState,
    /// Why it was skipped.
    pub reason: Option<String>,
    /// The reason as a code with values.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coded_reason: Option<Message>,
}

/// How often one kind of fault was retried on one link.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct FaultCount {
    pub link: String,
    pub kind: FaultKind,
    pub count: usize,
}

/// The whole of one run.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Record {
    pub verdict: Verdict,
    /// Why it is not a pass, in one sentence.
    pub reason: Option<String>,
    /// The reason as a code with values.
    pub coded_reason: Option<Message>,
    /// Set if the run no longer counts.
    pub void: Option<Void>,
    /// The SHA-256 of the procedure's text, in hexadecimal.
    pub procedure_digest: String,
    #[serde(flatten)]
    pub header: Header,
    pub settings_found: Option<Settings>,
    /// The settings that a `provision` step has left in the unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settings_provisioned: Option<Settings>,
    pub steps: Vec<StepRecord>,
    /// What the programs of `program` steps did.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<ProgramRun>,
    /// Once the run has ended: by step, range, channel, format and point.
    pub measurements: Vec<Measurement>,
    pub checks: Vec<Check>,
    pub trims: Vec<Trim>,
    pub coefficients_before: Vec<Coefficients>,
    pub coefficients_after: Vec<Coefficients>,
    pub sweeps: Vec<Sweep>,
    /// Once the run has ended: the drift of each point that was measured at several temperatures.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drifts: Vec<Drift>,
    /// How the chamber came to each temperature.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub chamber_log: Vec<ChamberWait>,
    pub warnings: Vec<String>,
    /// Each warning as a code with values, or as its sentence if an earlier release stored it.
    pub coded_warnings: Vec<Message>,
    pub notes: Vec<String>,
    /// Each note in the same way.
    pub coded_notes: Vec<Message>,
    /// The link faults that were retried, and changed no result.
    pub faults: Vec<FaultCount>,
    /// When and how the bench was checked.
    pub bench_checks: Vec<BenchCheck>,
    /// The channels that gave no signal at all.
    pub no_signal: BTreeSet<Channel>,
    /// What the run changed and could not put back.
    pub not_restored: Restoration,
    pub ending: Option<Ending>,
    #[serde(skip)]
    places: HashMap<RowKey, usize>,
}

/// What tells one row from another: its step, range, channel, format and point.
type RowKey = (String, Option<String>, Channel, DataFormat, usize);

impl Record {
    /// Starts the record of a run that has no events yet.
    pub fn new(mut header: Header) -> Self {
        for step in &mut header.procedure.plan {
            step.coded_summary
                .iter()
                .for_each(|coded| coded.reword(&mut step.summary));
        }
        let not_run = |name: &String| StepRecord {
            name: name.clone(),
            state: StepState::NotRun,
            reason: None,
            coded_reason: None,
        };
        Self {
            verdict: Verdict::Running,
            void: None,
            procedure_digest: digest(&header.procedure.text),
            reason: None,
            coded_reason: None,
            steps: header
                .procedure
                .plan
                .iter()
                .map(|step| not_run(&step.name))
                .collect(),
            header,
            settings_found: None,
            settings_provisioned: None,
            programs: Vec::new(),
            measurements: Vec::new(),
            checks: Vec::new(),
            trims: Vec::new(),
            coefficients_before: Vec::new(),
            coefficients_after: Vec::new(),
            sweeps: Vec::new(),
            drifts: Vec::new(),
            chamber_log: Vec::new(),
            warnings: Vec::new(),
            coded_warnings: Vec::new(),
            notes: Vec::new(),
            coded_notes: Vec::new(),
            faults: Vec::new(),
            bench_checks: Vec::new(),
            no_signal: BTreeSet::new(),
            not_restored: Restoration::default(),
            ending: None,
            places: HashMap::new(),
        }
    }

    /// Builds a record from all of a run's events. Returns `None` if the first is missing.
    pub(crate) fn from_events(events: impl IntoIterator<Item = Event>) -> Option<Self> {
        let mut events = events.into_iter();
        let Event::Started(header) = events.next()? else {
            return None;
        };
        let mut record = Self::new(*header);
        events.for_each(|event| record.apply(event));
        Some(record)
    }

    /// Adds one event. The last one gives the record its verdict.
    pub fn apply(&mut self, event: Event) {
        match event {
            Event::Started(_) => {}
            Event::Found { settings } => self.settings_found = Some(settings),
            Event::Provisioned { settings } => self.settings_provisioned = Some(settings),
            Event::ProgramRan(program) => self.programs.push(program),
            Event::StepStarted { step } => self.mark(step, StepState::Started, None),
            Event::StepSkipped {
                step,
                reason,
                coded,
            } => self.mark(
                step,
                StepState::Skipped,
                Some(Message::coded_or(coded.as_ref(), &reason)),
            ),
            Event::StepEnded { step } => self.mark(step, StepState::Done, None),
            Event::Measured(row) => self.add_row(row),
            Event::Checked(check) => self.checks.push(check.reworded()),
            Event::Trimming(trim) => self.trims.push(trim),
            Event::TrimAnswered {
                channel,
                acknowledged,
            } => {
                if let Some(trim) = self.trims.iter_mut().rfind(|trim| trim.channel == channel) {
                    trim.acknowledged = Some(acknowledged);
                }
            }
            Event::CoefficientsRead {
                after_trims: true,
                coefficients,
            } => {
                self.coefficients_after
                    .retain(|earlier| earlier.channel != coefficients.channel);
                self.coefficients_after.push(coefficients);
            }
            Event::CoefficientsRead { coefficients, .. } => {
                if self
                    .coefficients_before
                    .iter()
                    .all(|earlier| earlier.channel != coefficients.channel)
                {
                    self.coefficients_before.push(coefficients);
                }
            }
            Event::Warned { text, coded } => {
                let warning = Message::coded_or(coded.as_ref(), &text);
                self.warnings.push(warning.to_string());
                self.coded_warnings.push(warning);
            }
            Event::Noted { text, coded } => {
                let note = Message::coded_or(coded.as_ref(), &text);
                self.notes.push(note.to_string());
                self.coded_notes.push(note);
            }
            Event::FaultPassed(fault) => {
                match self
                    .faults
                    .iter_mut()
                    .find(|seen| (&seen.link, seen.kind) == (&fault.link, fault.kind))
                {
                    Some(seen) => seen.count += 1,
                    None => self.faults.push(FaultCount {
                        link: fault.link,
                        kind: fault.kind,
                        count: 1,
                    }),
                }
            }
            Event::WaitingForChamber(wait) => self.chamber_log.push(wait),
            Event::BenchChecked(mut check) => {
                check.coded.reword(&mut check.text);
                self.bench_checks.push(check);
            }
            Event::NoSignal { channel } => self.no_signal.extend([channel]),
            Event::ResultsDropped {
                since_seconds,
                checks_kept,
            } => {
                self.checks.truncate(checks_kept);
                self.places.clear();
                let mut rows = std::mem::take(&mut self.measurements);
                rows.retain(|row| row.seconds <= since_seconds);
                rows.into_iter().for_each(|row| self.add_row(row));
            }
            Event::JudgementWithdrawn => {
                self.measurements
                    .iter_mut()
                    .for_each(|row| row.judged = false);
                self.checks
                    .iter_mut()
                    .for_each(|check| check.judged = false);
            }
            Event::ToRestore(restoration) => self.not_restored = restoration,
            Event::Ended(ending) => self.end(ending),
            Event::Voided(void) => self.void = Some(void),
        }
    }

    fn mark(&mut self, step: usize, state: StepState, reason: Option<Message>) {
        if let Some(step) = self.steps.get_mut(step) {
            step.state = state;
            step.reason = reason.as_ref().map(Message::to_string);
            step.coded_reason = reason;
        }
    }

    fn add_row(&mut self, row: Measurement) {
        let place = *self
            .places
            .entry((
                row.step.clone(),
                row.range.clone(),
                row.channel,
                row.format,
                row.point,
            ))
            .or_insert(self.measurements.len());
        match self.measurements.get_mut(place) {
            Some(earlier) => *earlier = row,
            None => self.measurements.push(row),
        }
    }

    fn end(&mut self, mut ending: Ending) {
        ending
            .problem
            .iter_mut()
            .chain(&mut ending.teardown)
            .for_each(Problem::reword);
        let order: HashMap<&str, usize> = self
            .steps
            .iter()
            .enumerate()
            .map(|(index, step)| (step.name.as_str(), index))
            .collect();
        self.measurements.sort_by_key(|row| {
            (
                order.get(row.step.as_str()).copied(),
                self.header.unit.place_of(row.range.as_deref()),
                row.channel,
                row.format,
                row.point,
            )
        });
        self.places = HashMap::new();
        self.sweeps = Sweep::all_in(&self.measurements, &self.header.unit);
        self.drifts = Drift::all_in(&self.measurements, &self.header);
        self.ending = Some(ending);
        let (verdict, finding) = self.judge();
        self.verdict = verdict;
        self.coded_reason = finding.map(|finding| finding.coded);
        self.reason = self.coded_reason.as_ref().map(Message::to_string);
    }

    /// Returns the points that were measured before, or after, the procedure's trims.
    pub fn rows(&self, phase: Phase) -> impl Iterator<Item = &Measurement> {
        let steps = self
            .header
            .procedure
            .plan
            .iter()
            .filter(|step| step.phase == phase);
        let names: std::collections::HashSet<&str> = steps.map(|step| step.name.as_str()).collect();
        self.measurements
            .iter()
            .filter(move |row| names.contains(row.step.as_str()))
    }

    /// Returns the point that is nearest to its limit or furthest past it. Judged points come
    /// first.
    pub fn worst_row(&self) -> Option<&Measurement> {
        let rank = |row: &Measurement| {
            (
                row.judged,
                (row.error.abs() + row.uncertainty) / row.tolerance,
            )
        };
        self.measurements.iter().max_by(|a, b| {
            rank(a)
                .partial_cmp(&rank(b))
                .unwrap_or(std::cmp::Ordering::Equal)
        })
    }

    /// Returns the name of each skipped step, with the reason.
    pub fn skipped_steps(&self) -> impl Iterator<Item = (&str, &str)> {
        self.steps
            .iter()
            .filter_map(|step| Some((step.name.as_str(), step.reason.as_deref()?)))
    }

    /// Returns whether the run came to the end of its last step.
    pub fn is_complete(&self) -> bool {
        self.ending
            .as_ref()
            .is_some_and(|ending| ending.outcome == Outcome::Completed)
    }

    /// Returns the length of the run, or 0 while it is running.
    pub fn seconds(&self) -> f64 {
        self.ending
            .as_ref()
            .map_or(0.0, |ending| ending.time.total())
    }
}

/// Line ends are left out of account, since Git and editors change them from system to system.
fn digest(text: &str) -> String {
    let digest = Sha256::digest(text.replace("\r\n", "\n"));
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}
