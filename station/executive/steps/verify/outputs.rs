//! The `verify` step on outputs.

use futures_util::future::try_join_all;
use tokio::sync::watch;

use super::crosstalk;
use super::row::{MeasuredPoint, needs_stated_rate};
use crate::executive::bench_checks::confirm_output_leads;
use crate::executive::error::StepError;
use crate::executive::outputs::{LARGE_STEP, OutputChannel, Outputs, Settled, prove_range};
use crate::links::FaultKind;
use crate::messages::message;
use crate::metrology::Decision;
use crate::metrology::linearity::Line;
use crate::modules::{Channel, DataFormat, OutputValue, Target};
use crate::procedure::{Action, PlannedStep, Verify};
use crate::record::{Check, Event, Measurement};

const READBACKS_TO_FAIL: usize = 3;
/// With so many points, an outlier shows against the line through the others.
const POINTS_FOR_A_LINE: usize = 5;

/// Verifies every output, and checks that each is the channel that it seems to be.
///
/// `later` has the steps of the plan that follow this one.
pub(super) async fn verify(
    step: &Verify,
    later: &[PlannedStep],
    outputs: &Outputs<'_>,
) -> Result<(), StepError> {
    let site = outputs.site;
    if step.formats.iter().any(|format| format.is_code()) {
        outputs.learn_hex_coding().await?;
    }
    // The format that the unit is in goes first. Modbus may take power cycles, so it goes last.
    let present = outputs.unit.present_format().await?;
    let mut formats = step.formats.clone();
    formats.sort_by_key(|&format| (!format.is_characters(), format != present));
    for batch in site.batches(site.fixture.has_switch()) {
        confirm_output_leads(outputs, batch[0]).await?;
        outputs.start_from_known_values().await?;
        if step.judge {
            prove_range(outputs, batch).await?;
        }
        for formats in formats.chunk_by(|a, b| a.is_characters() == b.is_characters()) {
            outputs.unit.select_format(formats[0]).await?;
            outputs.start_from_known_values().await?;
            let progress = watch::Sender::new(vec![0; batch.len()]);
            let channels = batch.iter().enumerate().map(|(place, &number)| {
                let channel = OutputChannel::new(outputs, number);
                ChannelVerifier {
                    step,
                    outputs,
                    channel,
                    place,
                    progress: &progress,
                }
                .verify(formats)
            });
            let ahead = work_ahead(step, later, outputs, batch, formats, &progress);
            tokio::try_join!(try_join_all(channels), Box::pin(ahead))?;
        }
        if step.crosstalk {
            crosstalk::verify(step, outputs, batch).await?;
        }
        for &number in batch {
            let fault = OutputChannel::new(outputs, number).identity_fault().await?;
            let check = Check::unless(
                message!("check-identity"),
                message!("expected-own-signal"),
                fault,
            );
            site.log.check(check.on(number).judged(step.judge))?;
        }
    }
    Ok(())
}

/// Uses the line, which is idle during the last readings, for what would otherwise come after them.
async fn work_ahead(
    step: &Verify,
    later: &[PlannedStep],
    outputs: &Outputs<'_>,
    batch: &[Channel],
    formats: &[DataFormat],
    progress: &watch::Sender<Vec<usize>>,
) -> Result<(), StepError> {
    let Outputs { site, unit, .. } = outputs;
    let is_plain = site.fixture.has_switch()
        && site.family().select.is_none()
        && site.family().assumed.deaf_after_settings.0.is_zero()
        && step.formats.iter().all(|format| format.is_characters());
    if !is_plain || step.crosstalk {
        return Ok(());
    }
    let all_sent = 2 * formats.len() - 1;
    let is_idle =
        |stages: &Vec<usize>| stages[0] > all_sent && stages.iter().all(|&each| each >= all_sent);
    let _ = progress.subscribe().wait_for(is_idle).await;
    match later.first().map(|next| &next.action) {
        None if !unit.changes_only_in_default_state() => {
            let found = unit.final_settings().format;
            if step.formats.contains(&found) {
                unit.select_format_in_place(found).await?;
            }
        }
        Some(Action::Calibrate(_)) if formats.last() == Some(&site.main_format()) => {
            prove_range(outputs, &batch[..1]).await?;
        }
        _ => {}
    }
    Ok(())
}

/// A point that has been set and read.
struct Taken {
    point: usize,
    value: OutputValue,
    seen: Settled,
}

/// Takes one channel through the step's points, while the other channels do the same.
#[derive(Clone, Copy)]
struct ChannelVerifier<'a> {
    step: &'a Verify,
    outputs: &'a Outputs<'a>,
    channel: OutputChannel<'a>,
    /// The channel's place in `progress`.
    place: usize,
    /// For each channel, how far it is: each format counts once when its last command has been
    /// sent, and once more when that point has been read.
    progress: &'a watch::Sender<Vec<usize>>,
}

impl ChannelVerifier<'_> {
    /// The format is the whole unit's, so a channel starts on the next one only when all have sent
    /// their last command in this one. The meter need not have read them yet, unless the change
    /// takes a restart.
    async fn verify(self, formats: &[DataFormat]) -> Result<(), StepError> {
        for (round, &format) in formats.iter().enumerate() {
            if round > 0 {
                self.wait_for_all(2 * round - 1).await;
                if !self.outputs.unit.select_format_in_place(format).await? {
                    self.wait_for_all(2 * round).await;
                    self.outputs.unit.select_format(format).await?;
                }
            }
            if !Box::pin(self.verify_format(format, round, round + 1 == formats.len())).await? {
                // The remaining points are skipped, so record a failed check: the channel must not
                // pass.
                self.announce(usize::MAX);
                let check = Check::coded(
                    message!("check-stability"),
                    false,
                    message!("expected-settling"),
                    message!("got-unsettled"),
                );
                return self
                    .channel
                    .site
                    .log
                    .check(check.on(self.channel.number).judged(self.step.judge));
            }
            self.announce(2 * round + 2);
        }
        Ok(())
    }

    async fn wait_for_all(self, stage: usize) {
        let all_are_here = |stages: &Vec<usize>| stages.iter().all(|&each| each >= stage);
        let _ = self.progress.subscribe().wait_for(all_are_here).await;
    }

    fn announce(self, stage: usize) {
        self.progress
            .send_modify(|stages| stages[self.place] = stage);
    }

    /// Returns `false` if the channel does not settle.
    async fn verify_format(
        self,
        format: DataFormat,
        round: usize,
        is_last: bool,
    ) -> Result<bool, StepError> {
        let Self { step, channel, .. } = self;
        let mut order = self.order_of_points(round, is_last);
        self.record_trim_proofs(format, &mut order)?;
        // Channels read back at different turns, which evens out the load on the line. None does
        // so at zero, which a broken readback might well give.
        let mut turns = (0..order.len()).map(|turn| (turn + self.place) % order.len());
        let zero = channel.site.range().zero_point();
        let readback_turn = turns
            .find(|&turn| step.points[order[turn]].value != zero)
            .unwrap_or(0);
        let can_read_back =
            !format.is_characters() || channel.site.family().commands().read_back.is_some();
        let mut all_taken = Vec::new();
        for (turn, &point) in order.iter().enumerate() {
            let value = self.value_of(point, format);
            let meanwhile = async {
                if turn == readback_turn && can_read_back {
                    self.check_readback(&value).await?;
                }
                if turn + 1 == order.len() {
                    self.announce(2 * round + 1);
                }
                Ok(())
            };
            let Some(seen) = channel
                .measure_while(&value, step.readings, meanwhile)
                .await?
            else {
                return Ok(false);
            };
            let mut taken = Taken { point, value, seen };
            if needs_stated_rate(&self.row(&taken), &seen, channel.site) {
                taken.seen = channel.at_stated_rate(seen).await?;
            }
            let seen = taken.seen;
            let is_suspect = self.row(&taken).decision != Decision::Pass
                && (step.judge || order.len() < POINTS_FOR_A_LINE);
            if is_suspect || !channel.follows(&taken.value, &seen) {
                let Some(confirmed) = channel.confirm(&taken.value, seen).await? else {
                    return Ok(false);
                };
                taken.seen = confirmed;
            }
            self.record(&taken)?;
            all_taken.push(taken);
        }
        if let Some(last) = all_taken.last().filter(|_| is_last) {
            channel
                .look_for_more_evidence(&last.value, last.seen)
                .await?;
        }
        if step.judge {
            Ok(true)
        } else {
            self.retake_outliers(all_taken).await
        }
    }

    fn value_of(self, point: usize, format: DataFormat) -> OutputValue {
        let site = self.channel.site;
        site.encode(self.step.value_in(point, format, &site.plan.model), format)
    }

    /// Takes out of `order` the points that the step before has just measured to prove its trims,
    /// and records those readings for them. The step's other formats measure these points afresh.
    fn record_trim_proofs(
        self,
        format: DataFormat,
        order: &mut Vec<usize>,
    ) -> Result<(), StepError> {
        let step = self.step;
        let is_alike = step.judge
            && step.readings == 1
            && step.supply_volts.is_none()
            && step.points.iter().all(|point| point.direction.is_none());
        if !is_alike || step.formats.len() < 2 || order.len() < POINTS_FOR_A_LINE {
            return Ok(());
        }
        for point in order.clone() {
            let value = self.value_of(point, format);
            let Some(seen) = self.channel.take_trim_proof(&value) else {
                continue;
            };
            let row = self.row(&Taken { point, value, seen });
            if row.decision == Decision::Pass && !needs_stated_rate(&row, &seen, self.channel.site)
            {
                order.retain(|&other| other != point);
                self.channel.site.log.emit(Event::Measured(row))?;
            }
        }
        Ok(())
    }

    /// A sweep keeps its order. Otherwise each channel has its own order, which starts with a
    /// step that is large enough to show its settling.
    fn order_of_points(self, round: usize, is_last: bool) -> Vec<usize> {
        let points = &self.step.points;
        let mut order: Vec<usize> = (0..points.len()).collect();
        if points.iter().all(|point| point.direction.is_none()) {
            fastrand::Rng::with_seed(u64::from(self.channel.number) << 8 | round as u64)
                .shuffle(&mut order);
            let from = self.channel.last_command().unwrap_or_default();
            let large_step = LARGE_STEP * self.channel.site.range().high;
            let first = order
                .iter()
                .position(|&point| (points[point].value - from).abs() >= large_step);
            order.rotate_left(first.unwrap_or(0));
            // The meter's rates are compared after the step, on an output that is high.
            let metering = &self.channel.site.fixture.metering;
            if is_last && self.place == 0 && metering.fast_rate_in_use().is_some() {
                let value_at = |turn: usize| points[order[turn]].value;
                let turns = 0..order.len();
                let highest = turns.max_by(|&a, &b| value_at(a).total_cmp(&value_at(b)));
                order[highest.unwrap_or(0)..].rotate_left(1);
            }
        }
        order
    }

    /// Points that are not judged may be off, but they should lie on a line. Returns `false` if
    /// the channel does not settle.
    async fn retake_outliers(self, all_taken: Vec<Taken>) -> Result<bool, StepError> {
        let channel = self.channel;
        let pairs: Vec<(f64, f64)> = all_taken
            .iter()
            .map(|taken| (taken.value.nominal, taken.seen.value()))
            .collect();
        let Some(line) = Line::robust(&pairs).filter(|_| pairs.len() >= POINTS_FOR_A_LINE) else {
            return Ok(true);
        };
        let floor = if channel.has_floor() { 0.0 } else { f64::MIN };
        for taken in all_taken {
            let is_far_from = |expected: f64| {
                (taken.seen.value() - expected).abs() > channel.site.tolerance / 2.0
            };
            let on_the_line = line.at(taken.value.nominal);
            if is_far_from(on_the_line)
                && is_far_from(on_the_line.max(floor))
                && channel.follows(&taken.value, &taken.seen)
            {
                let Some(seen) = channel.confirm(&taken.value, taken.seen).await? else {
                    return Ok(false);
                };
                channel.discard(&taken.value, &taken.seen);
                self.record(&Taken { seen, ..taken })?;
            }
        }
        Ok(true)
    }

    fn record(self, taken: &Taken) -> Result<(), StepError> {
        self.channel.note_evidence(&taken.value, &taken.seen);
        self.channel.site.log.emit(Event::Measured(self.row(taken)))
    }

    fn row(self, taken: &Taken) -> Measurement {
        let point =
            MeasuredPoint::of_output(self.channel.number, taken.point, &taken.value, &taken.seen);
        point.judge(self.step, self.channel.site)
    }

    async fn check_readback(self, value: &OutputValue) -> Result<(), StepError> {
        let OutputChannel { site, number, .. } = self.channel;
        let mut attempt = 1;
        loop {
            let _format = self.outputs.unit.hold_format(value.format).await?;
            let (text, stated) = site.module.read_back(number, value.format).await?;
            // A unit may answer with the converter code that it made of the value.
            let coding = site.module.coding();
            let step = coding.code_step().max(coding.output_step(value.format));
            let passed = (stated - value.nominal).abs() <= 1.01 * step;
            if passed {
                (1..attempt).for_each(|_| site.module.note(FaultKind::NotRepeated));
            }
            if passed || attempt == READBACKS_TO_FAIL {
                let name = message!("check-readback", format = value.format.word());
                return site.log.check(
                    Check::coded(name, passed, &value.text, text)
                        .on(number)
                        .judged(self.step.judge),
                );
            }
            // The command may be what was damaged. The reading under way is repeated if that
            // matters.
            site.module.set_output(Target::One(number), value).await?;
            attempt += 1;
        }
    }
}
