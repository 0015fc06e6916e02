//! Which checks of the bench are made, and when.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;

use super::dead_channel::DeadChannels;
use super::outputs::OpenRoutes;
use super::{fast_rate, inputs, outputs};
use crate::bench::{BenchError, FaultyPart};
use crate::executive::error::StepError;
use crate::executive::inputs::Inputs;
use crate::executive::outputs::Outputs;
use crate::executive::site::TestSite;
use crate::instruments::InstrumentError;
use crate::messages::{Message, message};
use crate::metrology::Decision;
use crate::modules::{Channel, ModuleError};
use crate::platform;
use crate::procedure::{Action, PlannedStep};
use crate::record::{BenchCheck, BenchCheckKind, Check, Event, Measurement};

/// A comparison of the meter's rates that is no older than this serves for the trims.
const JUST_NOW: Duration = Duration::from_secs(2);

/// Evidence that the bench could have seen a good unit. A run needs it to pass or to fail.
#[must_use]
pub(in crate::executive) struct BenchCleared(());

/// The checks that one run makes of its bench.
pub(in crate::executive) struct BenchChecks<'a> {
    site: TestSite<'a>,
    outputs: &'a Outputs<'a>,
    inputs: &'a Inputs<'a>,
    history: &'a DeadChannels,
    /// The wiring is the same on every range, so the ranges share this.
    has_checked_wiring: &'a Cell<bool>,
}

impl<'a> BenchChecks<'a> {
    /// Starts with nothing checked. `history` says which channels were dead on earlier units.
    pub fn new(
        outputs: &'a Outputs<'a>,
        inputs: &'a Inputs<'a>,
        history: &'a DeadChannels,
        has_checked_wiring: &'a Cell<bool>,
    ) -> Self {
        Self {
            site: outputs.site,
            outputs,
            inputs,
            history,
            has_checked_wiring,
        }
    }

    fn record(&self, kind: BenchCheckKind, result: Message) -> Result<(), StepError> {
        self.site
            .log
            .emit(Event::BenchChecked(BenchCheck::now(kind, result)))
    }

    /// Sets the meter up while the unit starts, if the plan will need it.
    pub async fn prepare(&self) -> Result<(), StepError> {
        let measures =
            |step: &PlannedStep| matches!(step.action, Action::Verify(_) | Action::Calibrate(_));
        if self.site.plan.steps.iter().any(measures) && !self.site.is_input() {
            self.site
                .fixture
                .prepare_meter(self.site.first_channel())
                .await?;
        }
        Ok(())
    }

    /// Reads the reference, if the bench has one.
    pub async fn check_reference(&self) -> Result<(), StepError> {
        match self.site.fixture.check_reference().await? {
            Some(result) => self.record(BenchCheckKind::Reference, result),
            None => Ok(()),
        }
    }

    /// Makes the checks that a step's measurements need, and chooses the meter's rate for them.
    pub async fn before_measuring(&self) -> Result<(), StepError> {
        self.check_wiring().await?;
        Box::pin(fast_rate::start(self.outputs)).await
    }

    /// Confirms the rate that the meter has had since [`Self::before_measuring`].
    pub async fn after_measuring(&self) -> Result<(), StepError> {
        Box::pin(fast_rate::confirm(self.outputs, Duration::ZERO)).await
    }

    /// Chooses the meter's rate for trims. It must have been confirmed just now.
    pub async fn before_trimming_on_this_range(&self) -> Result<(), StepError> {
        Box::pin(fast_rate::start(self.outputs)).await?;
        Box::pin(fast_rate::confirm(self.outputs, JUST_NOW)).await
    }

    /// Checks the relays and the port before the run's first measurement.
    async fn check_wiring(&self) -> Result<(), StepError> {
        let site = self.site;
        if site.is_input() || !site.fixture.has_switch() || self.has_checked_wiring.replace(true) {
            return Ok(());
        }
        match outputs::check_open_routes(self.outputs).await? {
            OpenRoutes::Quiet => {
                self.record(BenchCheckKind::Relays, message!("bench-check-relays"))?
            }
            OpenRoutes::Floating => self.record(
                BenchCheckKind::Relays,
                message!("bench-check-relays-floating"),
            )?,
            OpenRoutes::NotRead => site
                .log
                .emit(Event::warning(message!("warning-no-open-route")))?,
        }
        if site.fixture.shares_the_bench() {
            outputs::prove_port(self.outputs).await?;
            self.record(
                BenchCheckKind::Port,
                message!("bench-check-port", port = site.module.port()),
            )?;
        }
        Ok(())
    }

    /// Checks, again if need be, the parts that could make a trim wrong.
    pub async fn before_trimming(&self) -> Result<(), StepError> {
        let site = self.site;
        let is_second_check = self.has_checked_wiring.get();
        self.before_measuring().await?;
        if is_second_check {
            outputs::check_open_routes(self.outputs).await?;
        }
        // Most runs have tested it in passing by now, but that depends on the order of their points.
        if self.has_checked_wiring.get() && !site.fixture.has_tested_path() {
            outputs::check_path(self.outputs, site.first_channel()).await?;
        }
        if site.fixture.has_reference() {
            self.check_reference().await?;
        }
        Ok(())
    }

    /// Makes the last checks. If the unit has not passed, they rule the bench out as the cause.
    ///
    /// `tested` has the checks of every range that the run has tested.
    pub async fn clear_bench(&self, tested: &[&Self]) -> Result<BenchCleared, StepError> {
        let site = self.site;
        site.confirm_meter().await?;
        if site.log.failures() > 0 {
            site.fixture.check_supply().await?;
            if self.outputs.unit.has_answered() {
                site.confirm_address().await?;
            }
        }
        let good_range = tested.iter().find(|range| range.has_passed_points());
        for range in tested {
            let suspects = range.channels_failed_by_the_meter();
            if suspects.is_empty() {
                continue;
            }
            let examined = match (range.examine(&suspects).await, good_range) {
                // One range may be broken as a whole. Another then shows that the bench is not.
                (
                    Err(StepError::Bench(BenchError::Faulty(
                        FaultyPart::NoSignal(_) | FaultyPart::WrongSignal { .. },
                    ))),
                    Some(good),
                ) => good.examine(&suspects).await,
                (examined, _) => examined,
            };
            match examined {
                // A unit that has begun to refuse commands has given its own evidence.
                Err(error) if error.is_the_units_fault() => {
                    self.outputs.unit.record_as_failure(error)?
                }
                other => other?,
            }
        }
        self.check_reference().await?;
        site.confirm_meter().await?;
        self.record_meter_confirmations().await?;
        Ok(BenchCleared(()))
    }

    /// Returns whether this range has judged points, and nothing that failed.
    fn has_passed_points(&self) -> bool {
        let is_own =
            |row: &Measurement| row.judged && self.site.is_about_this_range(row.range.as_ref());
        self.site.log.record().measurements.iter().any(is_own)
            && self.channels_failed_by_the_meter().is_empty()
    }

    async fn examine(&self, suspects: &BTreeSet<Channel>) -> Result<(), StepError> {
        self.outputs.unit.use_character_protocol().await?;
        self.outputs.unit.select_range().await?;
        if self.site.is_input() {
            inputs::examine(self.inputs, suspects, self.history).await?;
            Ok(self.site.fixture.remove_stimulus().await?)
        } else {
            outputs::examine(self.outputs, suspects, self.history).await
        }
    }

    /// Returns the channels that have not passed, unless the unit has failed whatever the meter
    /// said.
    fn channels_failed_by_the_meter(&self) -> BTreeSet<Channel> {
        let record = self.site.log.record();
        let failed_checks = || {
            record
                .checks
                .iter()
                .filter(|check| check.judged && !check.passed)
        };
        let needs_no_meter = |check: &Check| {
            check.channel.is_none()
                || matches!(
                    check.code(),
                    Some(
                        "check-model"
                            | "check-readback"
                            | "check-power-on-readback"
                            | "check-display"
                    )
                )
        };
        if failed_checks().any(needs_no_meter) {
            return BTreeSet::new();
        }
        let rows = record.measurements.iter().filter(|row| {
            row.judged
                && row.decision != Decision::Pass
                && self.site.is_about_this_range(row.range.as_ref())
        });
        let checks =
            failed_checks().filter(|check| self.site.is_about_this_range(check.range.as_ref()));
        rows.map(|row| row.channel)
            .chain(checks.filter_map(|check| check.channel))
            .collect()
    }

    async fn record_meter_confirmations(&self) -> Result<(), StepError> {
        let Some(meter) = self.site.fixture.meter_confirmations().await else {
            return Ok(());
        };
        if let Some(settings) = Message::list(meter.confirmed) {
            let lock = if meter.is_locked {
                message!("panel-locked")
            } else {
                message!("panel-not-locked")
            };
            self.record(
                BenchCheckKind::Meter,
                message!("bench-check-meter", settings = settings, lock = lock),
            )?;
        }
        let assumed = self
            .site
            .fixture
            .metering
            .assumes_coefficient_at(self.site.first_channel());
        if let Some(celsius) = assumed {
            self.site.log.emit(Event::warning(message!(
                "warning-assumed-coefficient",
                celsius = celsius.to_string()
            )))?;
        }
        if !meter.reports_errors {
            self.site
                .log
                .emit(Event::warning(message!("warning-no-error-queue")))?;
        }
        if meter.is_unexpectedly_at_rear {
            self.site
                .log
                .emit(Event::warning(message!("warning-rear-terminals")))?;
        }
        match Message::list(meter.unconfirmed) {
            Some(settings) => self.site.log.emit(Event::warning(message!(
                "warning-meter-unconfirmed",
                settings = settings
            ))),
            None => Ok(()),
        }
    }

    /// Looks for the part of the bench behind an error, and withdraws the results that it spoils.
    pub async fn explain(&self, error: StepError) -> StepError {
        let site = self.site;
        let error = self.find_cause(&error).await.unwrap_or(error);
        // The run is an error already, whether or not the store takes these events.
        let _ = match &error {
            StepError::Bench(BenchError::Instrument(InstrumentError::SettingChanged {
                ..
            })) => site.log.drop_unconfirmed_results(),
            StepError::Bench(BenchError::Faulty(_)) => site.log.emit(Event::JudgementWithdrawn),
            _ => Ok(()),
        };
        error
    }

    async fn find_cause(&self, error: &StepError) -> Option<StepError> {
        let site = self.site;
        let StepError::Bench(error) = error else {
            return None;
        };
        let is_silent = matches!(
            error,
            BenchError::Module(ModuleError::Silent { .. } | ModuleError::Ignored { .. })
        );
        if is_silent
            && let Some(swapped @ FaultyPart::SwappedPorts { .. }) = site.fixture.bench_fault()
        {
            return Some(swapped.clone().into());
        }
        let may_lack_power = is_silent
            || matches!(
                error,
                BenchError::NothingDrawn { .. }
                    | BenchError::StillPowered { .. }
                    | BenchError::Faulty(_)
            );
        if may_lack_power
            && let Err(tripped @ BenchError::Faulty(_)) = site.fixture.check_supply().await
        {
            return Some(tripped.into());
        }
        if is_silent && let Some(program) = platform::other_user_of(site.module.port()) {
            return Some(
                FaultyPart::PortShared {
                    port: site.module.port().to_owned(),
                    program,
                }
                .into(),
            );
        }
        let may_be_the_meter = matches!(
            error,
            BenchError::Faulty(_)
                | BenchError::NoStimulus { .. }
                | BenchError::UnsteadyStimulus { .. }
                | BenchError::Overload { .. }
        );
        if may_be_the_meter
            && let Err(changed @ BenchError::Instrument(InstrumentError::SettingChanged { .. })) =
                site.fixture.check_meter().await
        {
            return Some(changed.into());
        }
        if matches!(error, BenchError::NoStimulus { .. })
            && site.fixture.is_unexpectedly_at_rear().await
        {
            return Some(FaultyPart::NoSignal(message!("suspects-rear-terminals")).into());
        }
        None
    }
}
