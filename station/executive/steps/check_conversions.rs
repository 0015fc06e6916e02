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
/// With fewer readings for each conversion, some conversions may not be seen.
const LEAST_READINGS: f64 = 2.0;
/// The source climbs and falls by so many steps, through the middle half of the range.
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
    let time = Duration::from_secs_f64(CONVERSIONS_TO_TIME / per_second);
    let mut best = None;
    for _ in 0..TIMINGS_TO_FAIL {
        let (changes, readings) = count_changes(inputs, channel, time).await?;
        if changes >= least || readings >= LEAST_READINGS * per_second {
            best = Some(changes.max(best.unwrap_or_default()));
        }
        if changes >= least {
            break;
        }
    }
    let rate = best.ok_or_else(|| StepError::Skipped(message!("skip-slow-line")))?;
    let expected = message!("expected-conversions", rate = format!("{least:.1}"));
    let got = message!("got-conversions", rate = format!("{rate:.1}"));
    let check = Check::coded(message!("check-conversions"), rate >= least, expected, got);
    site.log.check(check)
}

/// Returns how often in a second the reading changed, and how often it was asked for.
///
/// The source moves before each question, so that no two conversions give the same reading.
async fn count_changes(
    inputs: &Inputs<'_>,
    channel: Channel,
    time: Duration,
) -> Result<(f64, f64), StepError> {
    let site = inputs.site;
    let level = |turn: usize| {
        let stair = (turn % (2 * STAIRS)).abs_diff(STAIRS);
        site.range().at(0.25 + 0.5 * stair as f64 / STAIRS as f64)
    };
    inputs.reader.stimulate(&[channel], level(0)).await?;
    let start = Instant::now();
    let mut changed_at = Vec::new();
    let mut last = None;
    let mut turns = 0;
    while start.elapsed() < time {
        turns += 1;
        site.fixture
            .apply_stimulus(&[channel], level(turns))
            .await?;
        let value = site.module.read_input(channel, site.main_format()).await?;
        if last.replace(value).is_some_and(|last| last != value) {
            changed_at.push(Instant::now());
        }
        sleep(POLLING_PAUSE).await;
    }
    let seconds = start.elapsed().as_secs_f64();
    let changes = match changed_at[..] {
        // A unit that stops converting must not be timed only while it did.
        [first, .., last] => {
            (changed_at.len() - 1) as f64 / (last - first).as_secs_f64().max(0.9 * seconds)
        }
        _ => changed_at.len() as f64 / seconds,
    };
    Ok((changes, turns as f64 / seconds))
}
