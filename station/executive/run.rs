//! One site's run: power-up, the loop over the steps, and teardown.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use tokio::sync::watch;
use tracing::Instrument;

use super::bench_checks::{BenchChecks, BenchCleared, DeadChannels, compare_with_baseline};
use super::context::{Ranges, StepContext};
use super::error::{StepError, internal_error};
use super::inputs::Inputs;
use super::log::Log;
use super::outputs::{Outputs, check_decimal_point};
use super::site::TestSite;
use super::steps;
use super::teardown::tear_down;
use super::trim::warn_of_unfinished_trims;
use super::unit::{StoredValues, Unit, UnitState, start_up};
use crate::bench::{BenchError, Fixture, Metering};
use crate::messages::message;
use crate::metrology::TARGET_TUR;
use crate::procedure::{Action, Plan, Visit};
use crate::record::{Ending, Event, Outcome, Problem, Record, Restoration};

/// A request to stop. It holds the reason once the runs are to stop.
pub type Stop = watch::Receiver<Option<String>>;

/// The run of one plan at one site.
pub struct SiteRun {
    plan: Plan,
    fixture: Fixture,
    /// The fixture for each of the plan's other ranges.
    other_fixtures: Vec<Fixture>,
    log: Log,
    history: History,
}

/// What earlier runs at a site mean for this one.
#[derive(Default)]
pub(crate) struct History {
    pub dead_channels: DeadChannels,
    /// For a golden run, the record that it is compared with.
    pub baseline: Option<Record>,
}

impl SiteRun {
    /// Prepares the run. Nothing is sent yet.
    pub fn new(plan: Plan, fixture: Fixture, log: Log) -> Self {
        Self {
            plan,
            fixture,
            log,
            other_fixtures: Vec::new(),
            history: History::default(),
        }
    }

    /// Tells the run what earlier runs at its site have found.
    pub(crate) fn with_history(self, history: History) -> Self {
        Self { history, ..self }
    }

    /// Says how each of the plan's other ranges is measured.
    pub(crate) fn with_other_ranges(self, meterings: impl Iterator<Item = Metering>) -> Self {
        let ranges = self.plan.ranges().skip(1).zip(meterings);
        let other_fixtures = ranges
            .map(|(plan, metering)| self.fixture.for_range(plan.model.clone(), metering))
            .collect();
        Self {
            other_fixtures,
            ..self
        }
    }

    /// Runs the plan, and then makes the site safe.
    ///
    /// `left_undone` is what an earlier run could not put back. The ending is not added to the
    /// log, because the run may end that way only if its record can be stored.
    pub async fn run(self, left_undone: Restoration, stop: Stop) -> (Log, Ending) {
        // This comes first, so that it is handed on even if this run gets no further.
        let _ = self.log.amend(|restoration| *restoration = left_undone);
        let first = TestSite::new(&self.plan, &self.fixture, &self.log);
        let others = self
            .plan
            .ranges()
            .skip(1)
            .zip(&self.other_fixtures)
            .map(|(plan, fixture)| TestSite::new(plan, fixture, &self.log));
        let span = tracing::info_span!("site", number = self.fixture.index + 1);
        let ending = run_on_ranges(first, others.collect(), &self.history, stop)
            .instrument(span)
            .await;
        (self.log, ending)
    }
}

/// Builds the parts of the run for each range, and runs it.
async fn run_on_ranges(
    first: TestSite<'_>,
    others: Vec<TestSite<'_>>,
    history: &History,
    stop: Stop,
) -> Ending {
    let state = UnitState::new(first);
    let units: Vec<Unit> = [first]
        .into_iter()
        .chain(others)
        .map(|site| Unit::new(site, &state))
        .collect();
    let stored = StoredValues::new(&units[0]);
    let channels: Vec<(Outputs, Inputs)> = units
        .iter()
        .map(|unit| (Outputs::new(unit), Inputs::new(unit, &stored)))
        .collect();
    let has_checked_wiring = Cell::new(false);
    let checks: Vec<BenchChecks> = channels
        .iter()
        .map(|(outputs, inputs)| {
            BenchChecks::new(outputs, inputs, &history.dead_channels, &has_checked_wiring)
        })
        .collect();
    let all: Vec<StepContext> = channels
        .iter()
        .zip(&checks)
        .map(|((outputs, inputs), bench)| StepContext {
            site: outputs.site,
            unit: outputs.unit,
            stored: &stored,
            outputs,
            inputs,
            bench,
        })
        .collect();
    Box::pin(run_and_tear_down(
        Ranges {
            first: all[0],
            all: &all,
        },
        history,
        stop,
    ))
    .await
}

async fn run_and_tear_down(ranges: Ranges<'_>, history: &History, stop: Stop) -> Ending {
    let site = ranges.first.site;
    let running = AssertUnwindSafe(run_and_check_bench(ranges, history)).catch_unwind();
    let (outcome, cause) = tokio::select! {
        biased;
        reason = stop_requested(stop) => {
            (Outcome::Aborted, Some(message!("stopped-by", reason = reason)))
        }
        done = running => match done {
            Ok(Ok((outcome, BenchCleared { .. }))) => (outcome, None),
            Ok(Err(error)) => {
                tracing::info!(error = &error as &dyn std::error::Error, "the run cannot go on");
                (Outcome::Error, Some(error.message()))
            }
            Err(panic) => (Outcome::Error, Some(internal_error(&*panic))),
        },
    };
    tracing::info!(%outcome, "teardown starts");
    let teardown = Box::pin(tear_down(ranges.first)).await;
    let _ = warn_of_unfinished_trims(site);
    let _ = ranges
        .tested()
        .try_for_each(|range| warn_of_low_tur(range.site));
    Ending {
        at: jiff::Timestamp::now(),
        outcome,
        problem: cause.map(Problem::from),
        teardown,
        time: site.module.stopwatch().read(),
    }
}

async fn stop_requested(mut stop: Stop) -> String {
    let reason = stop
        .wait_for(Option::is_some)
        .await
        .ok()
        .and_then(|reason| reason.clone());
    match reason {
        Some(reason) => reason,
        None => std::future::pending().await,
    }
}

/// A run can end with a verdict on its unit only together with the evidence for its bench.
async fn run_and_check_bench(
    ranges: Ranges<'_>,
    history: &History,
) -> Result<(Outcome, BenchCleared), StepError> {
    let context = ranges.first;
    let running = async {
        let outcome = match Box::pin(run_steps(ranges)).await {
            Ok(()) => Outcome::Completed,
            Err(StepError::Stopped) => Outcome::Stopped,
            Err(error) => return Err(error),
        };
        let checks: Vec<&BenchChecks> = ranges.tested().map(|range| range.bench).collect();
        let cleared = Box::pin(context.bench.clear_bench(&checks)).await?;
        if context.site.log.record().header.golden.is_some() {
            let sites: Vec<TestSite> = ranges.tested().map(|range| range.site).collect();
            compare_with_baseline(&sites, history.baseline.as_ref())?;
        }
        Ok((outcome, cleared))
    };
    match running.await {
        Err(error) => Err(context.bench.explain(error).await),
        done => done,
    }
}

async fn run_steps(ranges: Ranges<'_>) -> Result<(), StepError> {
    let context = ranges.first;
    if ranges.all.len() < context.site.plan.ranges().count() {
        return Err(BenchError::Missing("way to measure the plan's other ranges").into());
    }
    let StepContext { site, unit, .. } = context;
    for warning in site.plan.warning_messages() {
        site.log.emit(Event::warning(warning))?;
    }
    let starts_blank =
        site.plan.steps.first().is_some_and(
            |step| matches!(&step.action, Action::Program(program) if program.blank_unit),
        );
    if starts_blank {
        site.fixture.set_supply(None).await?;
        run_visit(
            Visit {
                step: 0,
                channel: None,
                is_last: true,
            },
            ranges,
        )
        .await?;
    }
    let (started, prepared) = tokio::join!(start_up(unit, context.stored), context.bench.prepare());
    prepared?;
    if let Err(error) = started {
        unit.record_as_failure(error)?;
        return Err(StepError::Stopped);
    }
    context.bench.check_reference().await?;
    for round in site
        .plan
        .rounds(site.fixture.has_switch())
        .into_iter()
        .skip(starts_blank.into())
    {
        let mut ended = BTreeSet::new();
        let mut failed = BTreeSet::new();
        for visit in site.plan.visits(
            round,
            site.fixture.has_switch(),
            site.fixture.channel_on_the_leads(),
        ) {
            if ended.contains(&visit.step) {
                continue;
            }
            let earlier_failures = site.log.failures();
            let has_ended = run_visit(visit, ranges).await?;
            failed.extend((site.log.failures() > earlier_failures).then_some(visit.step));
            ended.extend(has_ended.then_some(visit.step));
            if has_ended
                && failed.contains(&visit.step)
                && site.plan.steps[visit.step].stops_on_failure
            {
                return Err(StepError::Stopped);
            }
        }
    }
    Ok(())
}

/// Runs a step, or its share for one channel. Returns whether the step has ended.
async fn run_visit(visit: Visit, ranges: Ranges<'_>) -> Result<bool, StepError> {
    let StepContext {
        site,
        unit,
        outputs,
        ..
    } = ranges.first;
    let index = visit.step;
    let step = &site.plan.steps[index];
    site.log.start_step(index, &step.name)?;
    site.fixture.take_in_hand(visit.channel);
    site.fixture.enter_step(index);
    // Boxed, because the future of every kind of step would otherwise be copied from frame to frame.
    let done = Box::pin(steps::run(index, ranges)).await;
    site.fixture.take_in_hand(None);
    let mut must_stop = false;
    let ending = match done {
        Ok(()) => visit.is_last.then_some(Event::StepEnded { step: index }),
        Err(StepError::Skipped(reason)) => {
            // A good unit with only some of its trims would fail the steps that follow.
            must_stop = matches!(step.action, Action::Calibrate(_)) && !unit.has_refused();
            Some(Event::step_skipped(index, reason))
        }
        Err(error) => {
            check_decimal_point(outputs, &error).await?;
            unit.record_as_failure(error)?;
            Some(Event::StepEnded { step: index })
        }
    };
    site.fixture.remove_stimulus().await?;
    site.confirm_meter().await?;
    let has_ended = ending.is_some();
    ending
        .into_iter()
        .try_for_each(|ending| site.log.emit(ending))?;
    if must_stop {
        return Err(StepError::Stopped);
    }
    Ok(has_ended)
}

fn warn_of_low_tur(site: TestSite<'_>) -> Result<(), StepError> {
    let lowest = site
        .log
        .record()
        .measurements
        .iter()
        .filter(|row| {
            row.judged && row.tur < TARGET_TUR && site.is_about_this_range(row.range.as_ref())
        })
        .min_by(|a, b| a.tur.total_cmp(&b.tur))
        .cloned();
    let Some(row) = lowest else { return Ok(()) };
    site.log.emit(Event::warning(message!(
        "warning-low-tur",
        tur = format!("{:.1}", (row.tur * 10.0).floor() / 10.0),
        point = site.range().show(row.nominal),
        target = TARGET_TUR.to_string(),
        remedy = message!(site.fixture.metering.remedy_code(row.channel)),
    )))
}
