//! The `check-conversions` step.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::executive::bench_checks::confirm_input_leads;
use crate::executive::error::StepError;
use crate::executive::inputs::Inputs;
use crate::messages::message;
use crate::modules::Channel;
use crate::record::Check;

/// Each change is seen up to one reply late, which is about 1 % of so many conversions.
const CONVERSIONS_TO_TIME: f64 = 30.0;
/// Data sheets give the rate no tolerance. This allows for the unit's clock and for the timing.
const LEAST_SHARE: f64 = 0.9;
/// After a longer pause between two readings, in conversions, one may have been missed.
const LONGEST_PAUSE: f64 = 0.6;
/// A timing counts only if this share of it had no such pause.
const LEAST_WATCHED: f64 = 0.4;
/// The source climbs and falls by so many steps, from a quarter to three quarters of full scale.
const STAIRS: usize = 200;
const TIMINGS_TO_FAIL: usize = 3;
const POLLING_PAUSE: Duration = Duration::from_millis(5);

/// Checks that one input, with no other enabled, converts about `per_second` times in a second.
pub(super) async fn run(per_second: f64, inputs: &Inputs<'_>) -> Result<(), StepError> {
    let site = inputs.site;
    let group = site.batches(false)[0];
    let channel = group[0];
    confirm_input_leads(inputs, channel).await?;
    inputs.identify(group).await?;
    if inputs.fault(channel).is_some() {
        return site.log.check(inputs.identity_check(channel));
    }
    inputs.stored.enable_only(group).await?;
    inputs.unit.select_format(site.main_format()).await?;
    site.fixture.share_source(false);
    let least = LEAST_SHARE * per_second;
    let mut best: Option<f64> = None;
    for _ in 0..TIMINGS_TO_FAIL {
        let readings = read_staircase(inputs, channel, per_second).await?;
        best = best
            .into_iter()
            .chain(rate_of(&readings, per_second))
            .reduce(f64::max);
        if best.is_some_and(|rate| rate >= least) {
            break;
        }
    }
    let rate = best.ok_or_else(|| StepError::Skipped(message!("skip-slow-line")))?;
    let expected = message!("expected-conversions", rate = format!("{least:.1}"));
    let got = message!("got-conversions", rate = format!("{rate:.1}"));
    let check = Check::coded(message!("check-conversions"), rate >= least, expected, got);
    site.log.check(check)
}

/// Returns each reading with its time in seconds.
///
/// The source moves before each, so that no two conversions give the same value.
async fn read_staircase(
    inputs: &Inputs<'_>,
    channel: Channel,
    per_second: f64,
) -> Result<Vec<(f64, f64)>, StepError> {
    let site = inputs.site;
    let level = |turn: usize| {
        let stair = (turn % (2 * STAIRS)).abs_diff(STAIRS);
        site.range().high * (0.25 + 0.5 * stair as f64 / STAIRS as f64)
    };
    inputs.reader.stimulate(&[channel], level(0)).await?;
    let start = Instant::now();
    let mut readings = Vec::new();
    while start.elapsed().as_secs_f64() < CONVERSIONS_TO_TIME / per_second {
        site.fixture
            .apply_stimulus(&[channel], level(readings.len() + 1))
            .await?;
        let value = site.module.read_input(channel, site.main_format()).await?;
        readings.push((start.elapsed().as_secs_f64(), value));
        sleep(POLLING_PAUSE).await;
    }
    Ok(readings)
}

/// Returns the changes in a second, leaving out the pauses of the line and the source.
fn rate_of(readings: &[(f64, f64)], per_second: f64) -> Option<f64> {
    let (mut changes, mut seconds, mut watched) = (0, 0.0, 0.0);
    for stretch in readings.chunk_by(|a, b| (b.0 - a.0) * per_second <= LONGEST_PAUSE) {
        let pairs = stretch.windows(2).filter(|pair| pair[0].1 != pair[1].1);
        let changed_at: Vec<f64> = pairs.map(|pair| pair[1].0).collect();
        let length = stretch.last()?.0 - stretch.first()?.0;
        watched += length;
        // Whole periods are timed from change to change, unless the unit has stopped converting.
        let periods = changed_at.last().zip(changed_at.first());
        let timed = periods.map_or(0.0, |(last, first)| last - first);
        changes += changed_at.len().saturating_sub(1);
        seconds += timed.max(length - 2.0 / (LEAST_SHARE * per_second));
    }
    let is_enough = watched * per_second >= LEAST_WATCHED * CONVERSIONS_TO_TIME && seconds > 0.0;
    is_enough.then(|| changes as f64 / seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads, every 20 ms for 3 s, a unit that has made `conversions` by each time.
    fn rate(conversions: fn(f64) -> f64, is_read: fn(f64) -> bool) -> Option<f64> {
        let times = (0..150).map(|turn| 0.001 + 0.02 * f64::from(turn));
        let read = |time: f64| (time, conversions(time).floor());
        let readings: Vec<(f64, f64)> = times.filter(|&time| is_read(time)).map(read).collect();
        rate_of(&readings, 10.0).map(|rate| (10.0 * rate).round() / 10.0)
    }

    #[test]
    fn a_pause_of_the_line_does_not_lower_the_rate() {
        let is_read = |time: f64| !(1.0..1.7).contains(&time);
        assert_eq!(rate(|time| 10.0 * time, is_read), Some(10.0));
        assert_eq!(rate(|time| 10.0 * time, |time| time < 0.5), None);
    }

    #[test]
    fn a_unit_that_stops_converting_is_slow() {
        assert_eq!(rate(|time| 10.0 * time.min(1.5), |_| true), Some(5.1));
        assert_eq!(rate(|_| 0.0, |_| true), Some(0.0));
    }
}
