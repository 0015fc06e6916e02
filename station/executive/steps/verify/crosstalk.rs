//! The crosstalk points of a `verify` step on outputs.
//!
//! Each channel is judged at both ends of its range: with the other channels at the opposite end,
//! and with all at the same end.

use std::time::Duration;

use futures_util::future::try_join_all;

use super::row::{MeasuredPoint, needs_stated_rate};
use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs, Settled};
use crate::messages::message;
use crate::metrology::Decision;
use crate::modules::{Channel, OutputValue};
use crate::procedure::Verify;
use crate::record::{Check, Event, Others};

/// With all outputs at full scale, they are read after this time and after twice this time. An
/// output that still moves as the unit warms up is then followed until it has settled.
const WARM_UP: Duration = Duration::from_millis(400);

/// Takes the four crosstalk points of each channel in `batch`.
pub(super) async fn verify(
    step: &Verify,
    outputs: &Outputs<'_>,
    batch: &[Channel],
) -> Result<(), StepError> {
    let site = outputs.site;
    let range = site.range();
    let all = &site.plan.channels;
    let sound: Vec<OutputChannel> = batch
        .iter()
        .map(|&number| OutputChannel::new(outputs, number))
        .filter(|channel| !channel.is_unstable())
        .collect();
    // The low end goes first, so that the unit has cooled when its warming is watched.
    for (place, (end, far_end)) in [(range.low, range.high), (range.high, range.low)]
        .into_iter()
        .enumerate()
    {
        let point = step.points.len() + 2 * place;
        outputs.set_each(all, end).await?;
        let wait = if end == range.high {
            WARM_UP
        } else {
            Duration::ZERO
        };
        let same = CrosstalkPoint {
            step,
            point,
            others: Others::Same,
            value: outputs.encode_now(end).await?,
        };
        try_join_all(sound.iter().map(|&channel| same.take(channel, wait))).await?;
        if all.len() == 1 {
            continue;
        }
        let opposite = CrosstalkPoint {
            step,
            point: point + 1,
            others: Others::Opposite,
            value: outputs.encode_now(far_end).await?,
        };
        for &channel in &sound {
            outputs.set(channel.number, &opposite.value).await?;
            opposite.take(channel, Duration::ZERO).await?;
            outputs.set(channel.number, &same.value).await?;
        }
    }
    Ok(())
}

/// One of the four points, which every channel takes.
struct CrosstalkPoint<'a> {
    step: &'a Verify,
    point: usize,
    others: Others,
    value: OutputValue,
}

impl CrosstalkPoint<'_> {
    /// Reads a channel that has been set, and records the result.
    async fn take(&self, channel: OutputChannel<'_>, wait: Duration) -> Result<(), StepError> {
        let site = channel.site;
        let row = |seen: &Settled| {
            let point = MeasuredPoint::of_output(channel.number, self.point, &self.value, seen);
            MeasuredPoint {
                others: Some(self.others),
                ..point
            }
            .judge(self.step, site)
        };
        let mut seen = channel.read_after(wait, self.step.readings).await?;
        if let Some(fast) = seen.filter(|seen| needs_stated_rate(&row(seen), seen, site)) {
            seen = Some(channel.at_stated_rate(fast).await?);
        }
        if let Some(first) = seen.filter(|seen| row(seen).decision != Decision::Pass) {
            seen = channel.confirm(&self.value, first).await?;
        }
        match seen {
            Some(seen) => site.log.emit(Event::Measured(row(&seen))),
            None => {
                let check = Check::coded(
                    message!("check-stability"),
                    false,
                    message!("expected-settling"),
                    message!("got-unsettled"),
                );
                site.log
                    .check(check.on(channel.number).judged(self.step.judge))
            }
        }
    }
}
