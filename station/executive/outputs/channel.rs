//! Setting one output, and reading it once it has settled.

use std::cell::RefCell;
use std::time::Duration;

use tokio::sync::SemaphorePermit;
use tokio::time::Instant;

use super::bank::Outputs;
use super::settling::{FIRST_WAIT, Observation, follows, observe};
use super::settling_model::{Settled, SettlingModel};
use super::state::{LARGE_STEP, OutputState};
use crate::bench::{Rate, ReadingRequest};
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::executive::trim::MOST_TRIMMABLE;
use crate::links::FaultKind;
use crate::messages::{Message, message};
use crate::metrology::Decision;
use crate::modules::{Channel, OutputValue, TrimReply};
use crate::record::Check;

const RETAKES: usize = 4;

/// One output. It learns how it settles, and reads it no sooner than that.
#[derive(Clone, Copy)]
pub(in crate::executive) struct OutputChannel<'a> {
    pub site: TestSite<'a>,
    pub number: Channel,
    pub outputs: &'a Outputs<'a>,
}

impl<'a> OutputChannel<'a> {
    /// Picks one of the unit's outputs.
    pub fn new(outputs: &'a Outputs<'a>, number: Channel) -> Self {
        Self {
            site: outputs.site,
            number,
            outputs,
        }
    }

    /// Returns what the run knows of this output.
    pub(super) fn state(self) -> &'a RefCell<OutputState> {
        self.outputs.state(self.number)
    }

    /// Returns the value that it was last set to, if that is known.
    pub fn last_command(self) -> Option<f64> {
        self.state().borrow().value
    }

    /// Returns the value that it was last set to, if the meter has seen it settled there.
    pub fn last_read_command(self) -> Option<f64> {
        let state = self.state().borrow();
        state.value.filter(|_| state.travel == 0.0)
    }

    /// Forgets its value, after a command that the unit did not take.
    pub(super) fn forget_value(self) {
        self.state().borrow_mut().value = None;
    }

    /// Returns whether it has failed to settle.
    pub fn is_unstable(self) -> bool {
        self.state().borrow().is_unstable
    }

    /// Returns whether the meter has seen it follow a large step in this run.
    pub fn has_worked(self) -> bool {
        let followed = self.state().borrow().followed;
        followed.is_some_and(|span| span.high - span.low >= LARGE_STEP * self.site.range().high)
    }

    /// Reads the output once every output has settled, since they may affect each other.
    ///
    /// With a `warm_up` time, it makes the full settling check from that time on.
    pub async fn read_after(
        self,
        warm_up: Duration,
        readings: usize,
    ) -> Result<Option<Settled>, StepError> {
        self.site.fixture.connect_leads(self.number).await?;
        let last_change = self.outputs.last_change();
        self.state().borrow_mut().since = Some(last_change);
        let known = self.state().borrow().settling;
        if let Some(settling) = known.filter(|_| warm_up.is_zero()) {
            self.state().borrow_mut().travel = self.site.range().span();
            return self.read(settling, readings).await.map(Some);
        }
        let observation = self
            .observe(warm_up.max(self.settling_time()), None)
            .await?;
        self.state().borrow_mut().travel = 0.0;
        Ok(observation.map(|seen| seen.settled))
    }

    /// Returns whether `seen` is near enough to `value` to be a response to it.
    pub fn follows(self, value: &OutputValue, seen: &Settled) -> bool {
        follows(self.site, value.nominal, seen.value())
    }

    /// Returns the error that was last measured near `value`, since the last trim.
    pub fn known_error(self, value: f64) -> Option<f64> {
        let state = self.state().borrow();
        let is_near =
            |(nominal, _): &&(f64, f64)| (nominal - value).abs() < 0.002 * self.site.range().high;
        state
            .samples
            .iter()
            .rfind(is_near)
            .map(|(nominal, reading)| reading - nominal)
    }

    /// Returns each command with its reading, since the last trim.
    pub fn samples(self) -> Vec<(f64, f64)> {
        self.state().borrow().samples.clone()
    }

    /// Withdraws a reading that was not confirmed.
    pub fn discard(self, value: &OutputValue, seen: &Settled) {
        self.state()
            .borrow_mut()
            .samples
            .retain(|sample| *sample != (value.nominal, seen.value()));
    }

    /// Notes a trim, which moves the output by as much as it corrects.
    pub fn note_trim(self) {
        let mut state = self.state().borrow_mut();
        state.travel += MOST_TRIMMABLE * self.site.range().high;
        state.samples.clear();
        state.trim_proofs.clear();
    }

    /// Keeps a reading that shows a trim to hold, for a `verify` step that comes straight after.
    pub fn keep_trim_proof(self, value: OutputValue, seen: Settled) {
        self.state().borrow_mut().trim_proofs.push((value, seen));
    }

    /// Hands over the reading of `value` that has just shown a trim to hold, if there is one.
    pub fn take_trim_proof(self, value: &OutputValue) -> Option<Settled> {
        let proofs = &mut self.state().borrow_mut().trim_proofs;
        let place = proofs.iter().rposition(|(proved, _)| proved == value)?;
        Some(proofs.remove(place).1)
    }

    /// Forgets how it settles, because the readings that showed it are in doubt.
    pub fn forget_settling(self) {
        let mut state = self.state().borrow_mut();
        state.settling = None;
        state.is_unstable = false;
    }

    /// Sends one nudge, and reads the output whatever the reply. `size` is the expected movement.
    pub async fn nudge(
        self,
        counts: i8,
        size: f64,
    ) -> Result<(TrimReply, Option<Settled>), StepError> {
        let format = self
            .outputs
            .unit
            .hold_format(self.site.main_format())
            .await?;
        self.state().borrow_mut().is_nudged = true;
        let reply = self.site.module.nudge(self.number, counts).await?;
        drop(format);
        self.state().borrow_mut().since = Some(Instant::now());
        // The next set value may have to undo this too.
        self.state().borrow_mut().travel += size.abs();
        Ok((reply, self.read_again().await?))
    }

    /// Reads the output with the full settling check, and sends it nothing.
    pub async fn read_again(self) -> Result<Option<Settled>, StepError> {
        let observation = self.observe(self.settling_time(), None).await?;
        Ok(observation.map(|seen| seen.settled))
    }

    /// Sets the output and measures it. Returns `None` if it does not settle.
    pub async fn measure(self, value: &OutputValue) -> Result<Option<Settled>, StepError> {
        self.measure_while(value, 1, async { Ok(()) }).await
    }

    /// Like [`Self::measure`], but averages `readings`, and does `meanwhile` during the settling.
    pub async fn measure_while(
        self,
        value: &OutputValue,
        readings: usize,
        meanwhile: impl Future<Output = Result<(), StepError>>,
    ) -> Result<Option<Settled>, StepError> {
        let fixture = self.site.fixture;
        let range = self.site.range();
        fixture.connect_leads(self.number).await?;
        let is_small_step = self
            .last_command()
            .is_none_or(|from| (value.nominal - from).abs() < LARGE_STEP * range.high);
        if self.state().borrow().settling.is_none() && is_small_step {
            let far_end = if value.nominal < range.at(0.5) {
                range.high
            } else {
                range.low
            };
            let permit = fixture.first_reading_permit().await;
            self.outputs
                .set(self.number, &self.site.encode(far_end, value.format))
                .await?;
            if self.learn_settling(permit).await?.is_none() {
                return Ok(None);
            }
        }
        let known = self.state().borrow().settling;
        let permit = if known.is_none() {
            fixture.first_reading_permit().await
        } else {
            None
        };
        self.outputs.set(self.number, value).await?;
        let reading = async {
            if let Some(settling) = known {
                return self.read(settling, readings).await.map(Some);
            }
            match self.learn_settling(permit).await? {
                Some(seen) if readings > seen.reading.sample.count => {
                    let reading = fixture
                        .read_meter(self.number, value.nominal, readings, 0)
                        .await?;
                    Ok(Some(Settled { reading, ..seen }))
                }
                seen => Ok(seen),
            }
        };
        Ok(tokio::try_join!(meanwhile, reading)?.1)
    }

    async fn observe(
        self,
        first_wait: Duration,
        permit: Option<SemaphorePermit<'_>>,
    ) -> Result<Option<Observation>, StepError> {
        let state = self.state();
        observe(
            self.site,
            self.number,
            state,
            first_wait,
            Rate::Usual,
            permit,
        )
        .await
    }

    /// Returns how long the output is known to take for a step.
    pub fn settling_time(self) -> Duration {
        self.state()
            .borrow()
            .settling
            .map_or(FIRST_WAIT, |settling| settling.time)
    }

    /// Returns how long the output takes to be clearly at a new value.
    pub(super) fn arrival_time(self) -> Duration {
        let settling = self.state().borrow().settling;
        settling.map_or(FIRST_WAIT, |settling| settling.arrival())
    }

    async fn learn_settling(
        self,
        permit: Option<SemaphorePermit<'_>>,
    ) -> Result<Option<Settled>, StepError> {
        let observation = self.observe(FIRST_WAIT, permit).await?;
        let mut state = self.state().borrow_mut();
        state.travel = 0.0;
        state.is_unstable = observation.is_none();
        state.readings_taken += 1;
        let Some(seen) = observation else {
            return Ok(None);
        };
        // A slow channel may not have reached the value that its step is thought to start from.
        // A decay shows how large the step really was.
        let step = seen.decay.map_or(state.last_step, |decay| {
            decay.amplitude.min(state.last_step)
        });
        let large_step = LARGE_STEP * self.site.range().high;
        let shows_settling = match seen.decay {
            Some(_) => state.last_step >= large_step && step >= large_step / 2.0,
            None => step >= large_step && (state.last_start_was_read || !seen.is_slow),
        };
        if let Some(time) = seen.settling_time.filter(|_| shows_settling) {
            let has_followed = follows(
                self.site,
                state.value.unwrap_or_default(),
                seen.settled.value(),
            );
            let decay = seen.decay.filter(|_| has_followed);
            let explained = decay.map_or(0.0, |decay| decay.left_after(time));
            let least = seen.settled.reading.method.resolution();
            state.settling = Some(SettlingModel {
                time: if has_followed { time } else { FIRST_WAIT },
                share: (seen.settled.settling - explained).max(least) / step,
                decay,
                readings: seen.readings,
            });
        }
        Ok(Some(seen.settled))
    }

    async fn read(self, settling: SettlingModel, readings: usize) -> Result<Settled, StepError> {
        let fixture = self.site.fixture;
        let value = self.last_command().unwrap_or_default();
        let since = self.state().borrow().since.unwrap_or_else(Instant::now);
        let travel = self.state().borrow().travel;
        let priority = self.state().borrow().readings_taken;
        let setting = fixture.metering.setting(self.number, value);
        let resolution = setting.map_or(0.0, |setting| {
            fixture.metering.method(self.number, setting).resolution()
        });
        let wait = settling.time_to_settle(travel, self.site.settling_band() + resolution);
        let request = ReadingRequest {
            readings: readings.max(settling.readings),
            priority,
            not_before: Some(since + wait),
            ..ReadingRequest::of(self.number, value)
        };
        let band = self.site.path_band(self.number);
        let reading = fixture.read_settled(request, band).await?;
        let mut state = self.state().borrow_mut();
        state.travel = 0.0;
        state.readings_taken += 1;
        Ok(Settled {
            reading,
            settling: settling.remainder(travel, reading.from - since),
        })
    }

    /// Repeats the readings of a settled output at the rate whose accuracy the meter's maker states.
    pub async fn at_stated_rate(self, seen: Settled) -> Result<Settled, StepError> {
        let request = ReadingRequest {
            readings: seen.reading.sample.count,
            rate: Rate::Stated,
            ..ReadingRequest::of(self.number, self.last_command().unwrap_or_default())
        };
        let reading = self.site.fixture.read(request).await?;
        Ok(Settled { reading, ..seen })
    }

    /// Sets the output with no reading, and returns when it will have settled, if that is known.
    pub async fn set_ahead(self, value: &OutputValue) -> Result<Option<Instant>, StepError> {
        self.outputs.set(self.number, value).await?;
        let state = self.state().borrow();
        let band = self.site.settling_band();
        let wait = |model: SettlingModel| model.time_to_settle(state.travel, band);
        Ok(state
            .since
            .zip(state.settling.map(wait))
            .map(|(since, wait)| since + wait))
    }

    /// Measures a point again with the full settling check, until two results agree.
    ///
    /// It never uses the meter's fast rate. Returns `None` if the results never agree.
    pub async fn confirm(
        self,
        value: &OutputValue,
        first: Settled,
    ) -> Result<Option<Settled>, StepError> {
        let mut earlier = vec![first];
        for _ in 0..RETAKES {
            self.outputs.set(self.number, value).await?;
            let wait = self.settling_time();
            let again = observe(
                self.site,
                self.number,
                self.state(),
                wait,
                Rate::Stated,
                None,
            );
            let Some(mut again) = again.await? else {
                break;
            };
            let readings = first.reading.sample.count;
            if first.reading.setting.is_fast() && readings > again.settled.reading.sample.count {
                again.settled.reading = self.at_stated_rate(first).await?.reading;
            }
            let agrees = |other: &Settled| {
                let band = self.site.settling_band() + other.noise() + again.settled.noise();
                (other.value() - again.settled.value()).abs() <= 2.0 * band
            };
            let mut state = self.state().borrow_mut();
            if let Some(settling) = state.settling.as_mut().filter(|_| again.readings > 1) {
                settling.readings = again.readings;
            }
            if agrees(&first) {
                let first_has_more = readings > again.settled.reading.sample.count
                    && !first.reading.setting.is_fast();
                let reading = if first_has_more {
                    first.reading
                } else {
                    again.settled.reading
                };
                return Ok(Some(Settled {
                    reading,
                    ..again.settled
                }));
            }
            if earlier.iter().any(agrees) {
                self.site
                    .module
                    .faults
                    .note(&format!("channel {}", self.number), FaultKind::NotRepeated);
                // The first reading may have been too early.
                state.settling = None;
                return Ok(Some(again.settled));
            }
            earlier.push(again.settled);
        }
        self.state().borrow_mut().is_unstable = true;
        Ok(None)
    }

    /// Reads the output when something other than a set command should have moved it to `expected`.
    pub async fn watch(self, expected: f64) -> Result<Option<Settled>, StepError> {
        self.site.fixture.connect_leads(self.number).await?;
        self.state()
            .borrow_mut()
            .expect(expected, self.site.range().span());
        self.state().borrow_mut().since = Some(Instant::now());
        let observation = self
            .observe(self.settling_time().max(FIRST_WAIT), None)
            .await?;
        self.forget_value();
        Ok(observation.map(|seen| seen.settled))
    }

    /// Checks with the meter that `sent` has moved the output to `expected`.
    pub async fn check_signal(
        self,
        name: Message,
        expected: f64,
        sent: Message,
    ) -> Result<(), StepError> {
        let range = self.site.range();
        let tolerance = self.site.plan.model.tolerance;
        let decide = |seen: &Option<Settled>| match seen {
            Some(seen) => self.site.plan.rule.decide(
                seen.value() - expected,
                tolerance,
                seen.budget().expanded(),
            ),
            None => Decision::Fail,
        };
        let mut seen = self.watch(expected).await?;
        if decide(&seen) != Decision::Pass {
            self.site.fixture.check_leads(self.number).await?;
            seen = self.watch(expected).await?;
        }
        let got = match seen {
            Some(seen) => message!("got-on-meter", value = range.show(seen.value())),
            None => message!("got-unsettled"),
        };
        let limits = format!("{} ± {}", range.show(expected), range.show(tolerance));
        let check = Check::coded(name, decide(&seen) == Decision::Pass, limits, got)
            .on(self.number)
            .sent(sent);
        self.site.log.check(Check {
            inconclusive: decide(&seen) == Decision::Inconclusive,
            ..check
        })
    }
}
