//! Checks of the meter's fast rate, for which its maker states no accuracy.
//!
//! The unit's own outputs are the signal. Every fast reading that is recorded lies between two
//! comparisons with the stated rate.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::time::Instant;

use crate::bench::{FastRate, FaultyPart, RateComparison, RateFinding, ReadingRequest};
use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs};
use crate::executive::site::TestSite;
use crate::instruments::Setting;
use crate::messages::message;
use crate::metrology::rounding::Precision;
use crate::procedure::{Action, PlannedStep};
use crate::record::{BenchCheck, BenchCheckKind, Event};

/// With fewer readings in a run, the comparisons would take longer than they save.
const READINGS_WORTH_IT: usize = 12;
const READINGS_OF_A_CALIBRATION: usize = 4;
/// The fast readings before and after the stated one, at each end of the range.
const EACH_SIDE: usize = 2;
/// How often the rates must disagree to be called a fault of the meter.
const DISAGREEMENTS: usize = 3;
/// A gain that differs between the rates shows well above this share of full scale.
const HIGH: f64 = 0.7;

/// Makes the fast rate the usual one, if the run may use it and it proves good enough.
pub(super) async fn start(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let metering = &site.fixture.metering;
    let channel = site.first_channel();
    let Some(setting) = metering.fast_setting(channel) else {
        return Ok(());
    };
    if metering.fast_rate_in_use().is_some() || planned_readings(site) < READINGS_WORTH_IT {
        return Ok(());
    }
    let mut findings = site.fixture.rate_findings().await;
    if findings.recent(site.range(), setting).is_none() {
        let Some(finding) = compare_at_both_ends(outputs, setting).await? else {
            return Ok(());
        };
        findings.keep(finding);
    }
    let Some(&mut RateFinding { fast_rate, .. }) = findings.recent(site.range(), setting) else {
        return Ok(());
    };
    let adds = show(site, fast_rate.adds.max(fast_rate.step));
    if !metering.accepts(fast_rate, channel, site.tolerance) {
        return site
            .log
            .note_once(message!("note-fast-rate-unused", adds = adds));
    }
    metering.use_fast_rate(Some(fast_rate));
    let range = site.range().to_string();
    let result = message!("bench-check-fast-rate", range = range, adds = adds);
    let is_recorded = |check: &BenchCheck| check.coded == result;
    if site.log.record().bench_checks.iter().any(is_recorded) {
        return Ok(());
    }
    let check = BenchCheck::now(BenchCheckKind::MeterRate, result);
    site.log.emit(Event::BenchChecked(check))
}

fn planned_readings(site: TestSite<'_>) -> usize {
    let of_step = |step: &PlannedStep| match &step.action {
        Action::Verify(verify) => verify.points.len() * verify.formats.len() * verify.readings,
        Action::Calibrate(_) => READINGS_OF_A_CALIBRATION,
        _ => 0,
    };
    site.plan.channels.len() * site.plan.steps.iter().map(of_step).sum::<usize>()
}

/// Shows the meter's volts or amperes in the range's unit.
fn show(site: TestSite<'_>, at_the_meter: f64) -> String {
    let value = at_the_meter / site.fixture.metering.scale(site.first_channel());
    let digits = Precision::of(value).uncertainty();
    format!("{digits} {}", site.range().unit)
}

/// Returns `None` if the outputs give no steady signal to compare with.
async fn compare_at_both_ends(
    outputs: &Outputs<'_>,
    setting: Setting,
) -> Result<Option<RateFinding>, StepError> {
    let site = outputs.site;
    let range = site.range();
    let metering = &site.fixture.metering;
    let step = metering.meter.accuracy(setting).step;
    // An output may stop at 0, and the meter's noise would then be all that is compared.
    let ends = [range.high, range.low.max(range.at(0.02))];
    let channels = site.plan.channels.iter().take(ends.len());
    let channels: Vec<OutputChannel> = channels
        .map(|&number| OutputChannel::new(outputs, number))
        .collect();
    outputs.start_from_known_values().await?;
    // At the stated rate, the channels would learn settling times that are far too long.
    metering.use_fast_rate(Some(FastRate {
        setting,
        adds: step,
        step,
    }));
    let mut comparisons = Vec::new();
    let learning = channels.iter().map(|&each| settle_at(each, range.high));
    if !try_join_all(learning).await?.contains(&false) {
        // With two outputs, the second goes to the low end while the first is read.
        for ends in ends.chunks(channels.len().max(1)) {
            let compare =
                async |(&channel, &end): (&OutputChannel<'_>, &f64)| match request_at(channel, end)
                    .await?
                {
                    Some(request) => Ok(site.fixture.compare_rates(request, EACH_SIDE).await?),
                    None => Ok::<_, StepError>(None),
                };
            let compared = try_join_all(channels.iter().zip(ends).map(compare)).await?;
            comparisons.extend(compared.into_iter().flatten());
        }
    }
    metering.use_fast_rate(None);
    let finding = (comparisons.len() == ends.len())
        .then(|| RateFinding::of(range, setting, step, &comparisons));
    let is_good = |found: RateFinding| {
        metering.accepts(found.fast_rate, site.first_channel(), site.tolerance)
    };
    if !finding.is_some_and(is_good) {
        channels.iter().for_each(|each| each.forget_settling());
    }
    Ok(finding)
}

/// Sets an output, and returns whether it has settled near that value.
async fn settle_at(channel: OutputChannel<'_>, value: f64) -> Result<bool, StepError> {
    let value = channel.outputs.encode_now(value).await?;
    let seen = channel.measure(&value).await?;
    Ok(seen.is_some_and(|seen| channel.follows(&value, &seen)))
}

/// Sets an output unless it is at `value`, and returns the request that reads it once it is there.
async fn request_at(
    channel: OutputChannel<'_>,
    value: f64,
) -> Result<Option<ReadingRequest>, StepError> {
    let request = ReadingRequest::of(channel.number, value);
    let encoded = channel.outputs.encode_now(value).await?;
    if channel.last_read_command() == Some(encoded.nominal) {
        return Ok(Some(request));
    }
    Ok(match channel.set_ahead(&encoded).await? {
        None => settle_at(channel, value).await?.then_some(request),
        not_before => Some(ReadingRequest {
            not_before,
            ..request
        }),
    })
}

/// Fails if the fast rate is in use, and no longer agrees with the stated one.
///
/// Another site's comparison counts too, if it is no older than `age`.
pub(super) async fn confirm(outputs: &Outputs<'_>, age: Duration) -> Result<(), StepError> {
    let site = outputs.site;
    let Some(known) = site.fixture.metering.fast_rate_in_use() else {
        return Ok(());
    };
    let asked = Instant::now();
    let mut findings = site.fixture.rate_findings().await;
    let mut shared = findings
        .recent(site.range(), known.setting)
        .filter(|found| found.fast_rate == known);
    if shared
        .as_ref()
        .is_some_and(|found| found.confirmed_at + age >= asked)
    {
        return Ok(());
    }
    let start = Instant::now();
    let mut disagreement = None;
    for channel in best_signals(outputs) {
        match compare_again(channel, known).await? {
            Agreement::Good => {
                shared
                    .iter_mut()
                    .for_each(|found| found.confirmed_at = start);
                return Ok(());
            }
            Agreement::Differs(difference) => disagreement = Some(difference),
            Agreement::NoSteadySignal => {}
        }
    }
    match disagreement {
        Some(difference) => {
            let difference = show(site, difference);
            let fault = FaultyPart::FastRate { difference };
            Err(site.fixture.stop_bench(fault).into())
        }
        // The unit gives no steady signal any more, which its own checks will have found.
        None => Ok(()),
    }
}

/// Returns two outputs that work, those that are at a high value already first.
fn best_signals<'a>(outputs: &'a Outputs<'a>) -> Vec<OutputChannel<'a>> {
    let channels = outputs.site.plan.channels.iter();
    let mut channels: Vec<OutputChannel> = channels
        .map(|&number| OutputChannel::new(outputs, number))
        .filter(|channel| !channel.is_unstable())
        .collect();
    channels.sort_by_key(|&channel| (!channel.has_worked(), !is_high(channel)));
    channels.truncate(2);
    channels
}

fn is_high(channel: OutputChannel<'_>) -> bool {
    let high = HIGH * channel.site.range().high;
    channel.last_read_command().is_some_and(|at| at >= high)
}

enum Agreement {
    Good,
    /// By so many of the meter's volts or amperes.
    Differs(f64),
    NoSteadySignal,
}

async fn compare_again(
    channel: OutputChannel<'_>,
    known: FastRate,
) -> Result<Agreement, StepError> {
    let site = channel.site;
    let present = channel.last_read_command().filter(|_| is_high(channel));
    let Some(request) = request_at(channel, present.unwrap_or(site.range().high)).await? else {
        return Ok(Agreement::NoSteadySignal);
    };
    let mut earlier: Vec<RateComparison> = Vec::new();
    // One fast reading on each side will do, unless they disagree.
    for each_side in std::iter::once(1).chain([EACH_SIDE; DISAGREEMENTS]) {
        let compared = site.fixture.compare_rates(request, each_side).await?;
        let least = HIGH / 2.0 * site.range().high * site.fixture.metering.scale(channel.number);
        match compared.filter(|comparison| comparison.stated >= least) {
            Some(comparison) if comparison.confirms(known) => return Ok(Agreement::Good),
            Some(comparison) => earlier.push(comparison),
            None => return Ok(Agreement::NoSteadySignal),
        }
    }
    // A unit that is noisy or drifts gives differences too, but then the stated readings move.
    let [.., before, last] = &earlier[..] else {
        return Ok(Agreement::NoSteadySignal);
    };
    let difference = last.largest_difference(known.step);
    Ok(if (last.stated - before.stated).abs() <= difference / 4.0 {
        Agreement::Differs(difference)
    } else {
        Agreement::NoSteadySignal
    })
}
