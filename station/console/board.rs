//! The station's present state, as every viewer sees it.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::bench::Prompt;
use crate::input::excerpt;
use crate::job::Progress;
use crate::metrology::Range;
use crate::modules::Channel;
use crate::record::{
    ChamberWait, Event, Header, Measurement, Phase, Problem, RangeFacts, Record, UnitFacts, Verdict,
};

/// The most points in a live chart. The report has all of them.
const MAX_POINTS: usize = 1500;

/// The state of the station, as `GET /state` and `GET /events` give it.
#[derive(Debug, Clone, Serialize)]
pub struct Board {
    pub bench: String,
    pub simulated: bool,
    /// Whether runs or a check of the bench are in progress.
    pub busy: bool,
    /// What the last runs were started with.
    pub choice: Option<Choice>,
    pub sites: Vec<SiteView>,
    pub shift: Shift,
    pub failed_hooks: Vec<FailedHook>,
}

impl Board {
    /// Changes the view of a run, if a site still shows it.
    pub fn update_run(&mut self, id: Uuid, change: impl FnMut(&mut RunView)) {
        let runs = self.sites.iter_mut().filter_map(|site| site.run.as_mut());
        runs.filter(|run| run.id == id).for_each(change);
    }
}

/// What the operator chose for a run, apart from the serial numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Choice {
    pub procedure: String,
    pub model: String,
    pub range: Option<String>,
    pub channels: Option<Vec<Channel>>,
    pub lot: Option<String>,
    pub operator: Option<String>,
    pub release: Option<String>,
}

/// A run whose `after` hook has failed.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct FailedHook {
    /// The run's id.
    pub id: Uuid,
    pub serial: String,
    pub cause: String,
}

/// The count of this shift's units. Each unit counts once, by its latest verdict.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Shift {
    pub units: usize,
    pub passed: usize,
}

/// The current or last run of one site, and its open prompt.
#[derive(Debug, Clone, Default, Serialize)]
pub struct SiteView {
    /// Whether the site is taken, from a request to start until all its work has ended.
    pub busy: bool,
    /// The serial number of a unit whose run has been requested and has not started yet.
    pub starting: Option<String>,
    pub run: Option<RunView>,
    pub prompt: Option<OpenPrompt>,
    /// Set if the last request to start was refused. There is then no `run`.
    pub refusal: Option<RefusedStart>,
}

impl SiteView {
    /// Marks the site as free. If its unit has no verdict, it shows `failure`.
    pub fn free(&mut self, serial: &str, failure: Option<&Problem>) {
        self.busy = false;
        self.starting = None;
        self.run.take_if(|run| run.verdict == Verdict::Running);
        if let Some(problem) = failure.filter(|_| self.run.is_none()) {
            self.refuse(serial, problem);
        }
    }

    /// Shows a refusal in place of the last result, which is not about the unit now in the site.
    ///
    /// A run that is in progress or about to start stays.
    pub fn refuse(&mut self, serial: &str, problem: &Problem) {
        let is_running = |run: &RunView| run.verdict == Verdict::Running;
        if self.starting.is_none() && !self.run.as_ref().is_some_and(is_running) {
            self.run = None;
            self.refusal = Some(RefusedStart {
                id: Uuid::now_v7(),
                serial: excerpt(serial.trim()),
                problem: problem.clone(),
            });
        }
    }
}

/// A request to start that was refused.
#[derive(Debug, Clone, Serialize)]
pub struct RefusedStart {
    /// Tells one refusal from the next.
    id: Uuid,
    serial: String,
    #[serde(flatten)]
    problem: Problem,
}

/// A prompt that waits for an answer.
#[derive(Debug, Clone, Serialize)]
pub struct OpenPrompt {
    pub id: u64,
    #[serde(flatten)]
    pub prompt: Prompt,
}

/// One point of the live chart.
#[derive(Debug, Clone, Serialize)]
pub struct PointView {
    channel: Channel,
    nominal: f64,
    error: f64,
}

/// The progress or the result of one run.
#[derive(Debug, Clone, Serialize)]
pub struct RunView {
    pub id: Uuid,
    serial: String,
    pub verdict: Verdict,
    procedure: String,
    model: String,
    lot: Option<String>,
    /// Whether the run checks the bench with a kept unit.
    golden: bool,
    pub void: bool,
    /// How many runs this serial number had before.
    earlier_runs: u32,
    step: Option<String>,
    action: Option<String>,
    /// The share of the run that is done, from 0 to 1.
    progress: f64,
    seconds_left: f64,
    /// The chamber, while the run is waiting for it.
    chamber: Option<ChamberWait>,
    cause: Option<String>,
    /// The channel that `reason` is about.
    channel: Option<Channel>,
    reason: Option<String>,
    remedy: Option<String>,
    cautions: Vec<String>,
    /// The ranges that the run tests, in its order.
    ranges: Vec<RangeFacts>,
    /// The range of `points`.
    range: Range,
    range_code: String,
    /// The tolerance of `points`, which come from the latest step that measured anything.
    tolerance: f64,
    phase: Phase,
    points: Vec<PointView>,
    #[serde(skip)]
    tracker: Progress,
    #[serde(skip)]
    charted_step: String,
    #[serde(skip)]
    unit: UnitFacts,
}

impl RunView {
    /// Makes the view of a run that has just started.
    pub fn new(header: &Header, earlier_runs: u32) -> Self {
        let tracker = Progress::new(header);
        Self {
            id: header.id,
            serial: header.serial.clone(),
            verdict: Verdict::Running,
            procedure: header.procedure.name.clone(),
            model: header.model.clone(),
            lot: header.lot.clone(),
            golden: header.golden.is_some(),
            void: false,
            earlier_runs,
            step: None,
            action: None,
            progress: 0.0,
            seconds_left: tracker.seconds_left(),
            chamber: None,
            cause: None,
            channel: None,
            reason: None,
            remedy: None,
            cautions: Vec::new(),
            ranges: header.ranges(),
            range: header.unit.range,
            range_code: header.range_code(None).to_owned(),
            tolerance: header.unit.tolerance,
            phase: Phase::AsFound,
            points: Vec::new(),
            tracker,
            charted_step: String::new(),
            unit: header.unit.clone(),
        }
    }

    /// Updates the progress and the chart with an event of the run.
    pub fn update(&mut self, event: &Event) {
        self.tracker.update(event);
        let step = self.tracker.step();
        self.step = step.map(|step| step.name.clone());
        self.action = step.map(|step| step.action.clone());
        self.progress = self.tracker.share();
        self.seconds_left = self.tracker.seconds_left();
        self.chamber = self.tracker.chamber();
        if let Event::Measured(row) = event {
            self.chart(row, step.map_or(self.phase, |step| step.phase));
        }
    }

    /// Adds a point to the chart, which starts afresh with each step and each range.
    fn chart(&mut self, row: &Measurement, phase: Phase) {
        let code = row.range.as_deref().unwrap_or(&self.range_code);
        if self.charted_step != row.step || self.range_code != code {
            self.charted_step = row.step.clone();
            self.range = self.unit.range_of(Some(code));
            self.range_code = code.to_owned();
            self.tolerance = row.tolerance;
            self.points.clear();
            self.phase = phase;
        }
        if self.points.len() < MAX_POINTS {
            self.points.push(PointView {
                channel: row.channel,
                nominal: row.nominal,
                error: row.error,
            });
        }
    }

    /// Charts the step and range of the worst point. The last range might hide a failure.
    fn chart_worst_range(&mut self, record: &Record) {
        let Some(worst) = record.worst_row() else {
            return;
        };
        self.charted_step.clear();
        for &phase in Phase::ALL {
            record
                .rows(phase)
                .filter(|row| (&row.step, &row.range) == (&worst.step, &worst.range))
                .for_each(|row| self.chart(row, phase));
        }
    }

    /// Shows the verdict of the finished run.
    pub fn end(&mut self, record: &Record) {
        let finding = record.judge().1;
        self.verdict = record.verdict;
        self.reason = record.reason.clone();
        self.progress = 1.0;
        self.seconds_left = 0.0;
        self.chamber = None;
        self.channel = finding.as_ref().and_then(|finding| finding.channel);
        self.cause = finding.map(|finding| finding.cause);
        self.remedy = record
            .ending
            .as_ref()
            .and_then(|ending| ending.problem.as_ref()?.remedy.clone());
        self.cautions = crate::report::facts::cautions(record);
        if self.unit.has_several_ranges() {
            self.chart_worst_range(record);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{Value, from_value};

    #[test]
    fn the_chart_follows_the_range_and_ends_on_the_worst() {
        let stored: Value =
            serde_json::from_str(include_str!("../../tests/program/record-v1.json")).unwrap();
        let row: Measurement = from_value(stored["measurements"][0].clone()).unwrap();
        let mut header: Header = from_value(stored).unwrap();
        let range = |code: &str, text: &str, tolerance: f64| RangeFacts {
            code: code.to_owned(),
            range: text.parse().unwrap(),
            tolerance,
        };
        header.unit.ranges = vec![range("u6", "±10 V", 0.01), range("u11", "±500 mV", 0.5)];
        let mut view = RunView::new(&header, 0);
        let mut record = Record::new(header.clone());
        for (facts, error) in header.unit.ranges.iter().zip([0.02, 0.1]) {
            let event = Event::Measured(Measurement {
                range: Some(facts.code.clone()),
                tolerance: facts.tolerance,
                error,
                ..row.clone()
            });
            view.update(&event);
            record.apply(event);
            assert_eq!(view.range, facts.range);
            assert_eq!((view.tolerance, view.points.len()), (facts.tolerance, 1));
        }
        view.end(&record);
        assert_eq!(view.range_code, "u6");
        assert_eq!((view.tolerance, view.points[0].error), (0.01, 0.02));
    }
}
