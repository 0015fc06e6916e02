//! How far a run has come, from its events and its plan's estimates.

use std::time::Instant;

use crate::record::{ChamberWait, Event, Header, StepFacts};

/// An estimate of how far one run has come.
#[derive(Debug, Clone)]
pub struct Progress {
    steps: Vec<StepFacts>,
    current: Option<usize>,
    /// For each step, the rows that it has measured. A step may be left and taken up again.
    rows: Vec<usize>,
    has_ended: Vec<bool>,
    start: Instant,
    step_start: Instant,
    /// The latest news of the chamber while it is waited for, and when that came.
    wait: Option<(ChamberWait, Instant)>,
    /// The last step whose wait for the chamber has ended.
    soaked: Option<usize>,
    /// The seconds that the ended waits have taken.
    waited: f64,
}

impl Progress {
    /// Starts at the beginning of the run's plan.
    pub fn new(header: &Header) -> Self {
        Self {
            steps: header.procedure.plan.clone(),
            current: None,
            rows: vec![0; header.procedure.plan.len()],
            has_ended: vec![false; header.procedure.plan.len()],
            start: Instant::now(),
            step_start: Instant::now(),
            wait: None,
            soaked: None,
            waited: 0.0,
        }
    }

    /// The earlier name of [`Self::update`].
    #[deprecated = "renamed to `update`"]
    pub fn hear(&mut self, event: &Event) {
        self.update(event);
    }

    /// Takes one event into account.
    pub fn update(&mut self, event: &Event) {
        match event {
            Event::StepStarted { step } => {
                self.current = Some(*step);
                self.wait = None;
                self.step_start = Instant::now();
            }
            Event::WaitingForChamber(wait) if wait.seconds_left > 0.0 => {
                self.wait = Some((*wait, Instant::now()));
            }
            Event::WaitingForChamber(_) => {
                self.wait = None;
                self.soaked = self.current;
                self.waited += self.step_start.elapsed().as_secs_f64();
                self.step_start = Instant::now();
            }
            Event::Measured(_) => self
                .current
                .and_then(|step| self.rows.get_mut(step))
                .into_iter()
                .for_each(|rows| *rows += 1),
            Event::StepEnded { step } | Event::StepSkipped { step, .. } => self
                .has_ended
                .get_mut(*step)
                .into_iter()
                .for_each(|has_ended| *has_ended = true),
            _ => {}
        }
    }

    /// Returns the step that is running.
    pub fn step(&self) -> Option<&StepFacts> {
        self.steps.get(self.current?)
    }

    /// Returns the latest news of the chamber, while the run is waiting for it.
    pub(crate) fn chamber(&self) -> Option<ChamberWait> {
        self.wait.map(|(wait, _)| wait)
    }

    /// Estimated seconds: of the work that is done, and of all. Waits for the chamber are no work.
    fn estimates(&self) -> (f64, f64) {
        let work = |step: &StepFacts| step.seconds - step.chamber_seconds.unwrap_or_default();
        let done = |(index, step): (usize, &StepFacts)| match step.points {
            _ if self.has_ended[index] => work(step),
            0 if self.current == Some(index) => self
                .step_start
                .elapsed()
                .as_secs_f64()
                .min(0.95 * work(step)),
            0 => 0.0,
            points => work(step) * (self.rows[index] as f64 / points as f64).min(1.0),
        };
        let all: f64 = self.steps.iter().map(work).sum();
        (self.steps.iter().enumerate().map(done).sum(), all.max(0.1))
    }

    /// Seconds of waiting for the chamber: those that have passed, and an estimate of the rest.
    fn chamber_times(&self) -> (f64, f64) {
        let (passed, left, last_known) = match self.wait {
            Some((wait, at)) => (
                self.step_start.elapsed().as_secs_f64(),
                (wait.seconds_left - at.elapsed().as_secs_f64()).max(0.0),
                self.current,
            ),
            None => (0.0, 0.0, self.soaked),
        };
        let steps = self.steps.iter().enumerate();
        let later = steps.filter(|(index, _)| Some(*index) > last_known && !self.has_ended[*index]);
        let later: f64 = later.filter_map(|(_, step)| step.chamber_seconds).sum();
        (self.waited + passed, left + later)
    }

    /// Returns the share of the work that is done, from 0 to 1.
    pub fn share(&self) -> f64 {
        let (done, all) = self.estimates();
        let (waited, to_wait) = self.chamber_times();
        (done + waited) / (all + waited + to_wait)
    }

    /// Returns the estimated time left, corrected by how the estimates have held so far.
    pub fn seconds_left(&self) -> f64 {
        let (done, all) = self.estimates();
        let (waited, to_wait) = self.chamber_times();
        let worked = self.start.elapsed().as_secs_f64() - waited;
        let slowness = ((worked + 0.2 * all) / (done + 0.2 * all)).clamp(0.3, 3.0);
        (all - done).max(0.0) * slowness + to_wait
    }
}
