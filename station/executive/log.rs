//! A run's events, on their way to the record, the store and whoever watches.

use std::cell::{Cell, Ref, RefCell};
use std::rc::Rc;

use tokio::time::Instant;

use super::error::StepError;
use crate::links::FaultLog;
use crate::messages::{Message, message};
use crate::metrology::Decision;
use crate::record::{Check, Event, Journal, Record, Restoration};

/// Receives each event with its site, counted from 0. It must not block.
pub type Listener = Rc<dyn Fn(usize, &Event)>;

/// The event log of one run.
pub struct Log {
    record: RefCell<Record>,
    journal: Box<dyn Journal>,
    listener: Listener,
    faults: Rc<FaultLog>,
    start: Instant,
    step: RefCell<String>,
    /// In a run of several ranges, the one that is being worked on.
    range: RefCell<Option<String>>,
    failures: Cell<usize>,
    confirmed: Cell<Mark>,
}

/// A moment of a run, by which its results are divided into earlier and later ones.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Mark {
    seconds: f64,
    checks: usize,
}

impl Log {
    /// Starts the log, and tells the listener that the run has started.
    pub fn new(
        record: Record,
        journal: Box<dyn Journal>,
        listener: Listener,
        faults: Rc<FaultLog>,
    ) -> Self {
        listener(
            record.header.site - 1,
            &Event::Started(Box::new(record.header.clone())),
        );
        Self {
            record: RefCell::new(record),
            journal,
            listener,
            faults,
            start: Instant::now(),
            step: RefCell::new("start".to_owned()),
            range: RefCell::default(),
            failures: Cell::new(0),
            confirmed: Cell::default(),
        }
    }

    /// Adds an event. It is in the record even if it could not be stored.
    pub fn emit(&self, event: Event) -> Result<(), StepError> {
        let mut stored = Ok(());
        for event in self
            .faults
            .take()
            .into_iter()
            .map(Event::FaultPassed)
            .chain([event])
        {
            tracing::debug!(?event);
            let is_failure = match &event {
                Event::Checked(check) => check.judged && !check.passed,
                Event::Measured(row) => row.judged && row.decision != Decision::Pass,
                _ => false,
            };
            self.failures
                .update(|count| count + usize::from(is_failure));
            stored = stored.and(self.journal.append(&event));
            (self.listener)(self.record.borrow().header.site - 1, &event);
            self.record.borrow_mut().apply(event);
        }
        Ok(stored?)
    }

    /// Waits until every event so far is durable.
    pub async fn commit(&self) -> Result<(), StepError> {
        Ok(self.journal.commit().await?)
    }

    /// Records that a step starts. Later checks and points belong to it.
    pub(super) fn start_step(&self, step: usize, name: &str) -> Result<(), StepError> {
        tracing::info!(step = name, "step starts");
        self.step.replace(name.to_owned());
        self.set_range(None);
        self.emit(Event::StepStarted { step })
    }

    /// Says which range the checks that follow are about.
    pub(super) fn set_range(&self, code: Option<String>) {
        self.range.replace(code);
    }

    /// Returns the name of the current step.
    pub(super) fn step(&self) -> String {
        self.step.borrow().clone()
    }

    /// Returns when the run started.
    pub(super) fn start(&self) -> Instant {
        self.start
    }

    /// Returns the seconds since the run started.
    pub(super) fn seconds(&self) -> f64 {
        self.start.elapsed().as_millis() as f64 / 1000.0
    }

    /// Returns how many judged checks and points have not passed so far.
    pub(super) fn failures(&self) -> usize {
        self.failures.get()
    }

    /// Returns the present moment.
    pub(super) fn mark(&self) -> Mark {
        Mark {
            seconds: self.seconds(),
            checks: self.record.borrow().checks.len(),
        }
    }

    /// Notes that the meter was in order for all results up to `mark`.
    pub(super) fn confirm_results(&self, mark: Mark) {
        self.confirmed.set(mark);
    }

    /// Removes the results for which the meter has not been confirmed.
    pub(super) fn drop_unconfirmed_results(&self) -> Result<(), StepError> {
        let Mark { seconds, checks } = self.confirmed.get();
        self.emit(Event::ResultsDropped {
            since_seconds: seconds,
            checks_kept: checks,
        })?;
        self.emit(Event::warning(message!(
            "warning-readings-dropped",
            seconds = format!("{seconds:.1}")
        )))
    }

    /// Records a check of the current step.
    pub(super) fn check(&self, check: Check) -> Result<(), StepError> {
        self.emit(Event::Checked(Check {
            step: self.step(),
            range: self.range.borrow().clone(),
            ..check
        }))
    }

    /// Records a note, which has no bearing on the verdict.
    pub(super) fn note(&self, note: Message) -> Result<(), StepError> {
        self.emit(Event::note(note))
    }

    /// Records a note, unless the record has it already.
    pub(super) fn note_once(&self, note: Message) -> Result<(), StepError> {
        let is_new = !self.record.borrow().coded_notes.contains(&note);
        if is_new { self.note(note) } else { Ok(()) }
    }

    /// Returns all that teardown would have to undo at this moment.
    pub(super) fn to_restore(&self) -> Restoration {
        self.record.borrow().not_restored.clone()
    }

    /// Records how to undo a change that is about to be made, and waits until that is durable.
    pub(super) async fn before_changing(
        &self,
        change: impl FnOnce(&mut Restoration),
    ) -> Result<(), StepError> {
        if self.amend(change)? {
            self.commit().await
        } else {
            Ok(())
        }
    }

    /// Changes what teardown has to undo. Returns whether anything changed.
    pub(super) fn amend(&self, change: impl FnOnce(&mut Restoration)) -> Result<bool, StepError> {
        let mut restoration = self.to_restore();
        change(&mut restoration);
        if restoration == self.record.borrow().not_restored {
            return Ok(false);
        }
        self.emit(Event::ToRestore(restoration)).map(|()| true)
    }

    /// Returns the record as it is so far.
    pub fn record(&self) -> Ref<'_, Record> {
        self.record.borrow()
    }

    /// Ends the log, and returns its record.
    pub fn into_record(self) -> Record {
        self.record.into_inner()
    }
}
