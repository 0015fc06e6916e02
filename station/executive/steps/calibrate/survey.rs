//! Whether an output needs trims, and whether it is fit for them.

use futures_util::future::try_join_all;

use super::curve::{ErrorAt, allows_trims};
use crate::executive::bench_checks::confirm_output_leads;
use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs, TrimError, prove_range, steady};
use crate::executive::trim::{MOST_TRIMMABLE, record_survey, record_untrimmable};
use crate::messages::message;
use crate::modules::Channel;

/// On a range that starts at 0, the offset is read at this share of full scale.
const ABOVE_THE_FLOOR: f64 = 0.02;
/// A channel is trimmed if it is off by more than this share of the tolerance.
const WORTH_TRIMMING: f64 = 0.4;
/// The same for a bipolar range, whose codes are twice as coarse.
const WORTH_TRIMMING_BIPOLAR: f64 = 0.5;

/// A channel's errors where its offset is read, and at full scale.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ends {
    pub zero: f64,
    pub top: f64,
    pub noise: f64,
}

/// Returns the point at which the offset can be read, if it is stored at `zero_point`.
pub(super) fn offset_point(channel: OutputChannel<'_>, zero_point: f64) -> f64 {
    if channel.has_floor() && zero_point == 0.0 {
        ABOVE_THE_FLOOR * channel.site.range().high
    } else {
        zero_point
    }
}

/// Returns the values at which a channel's need of trims is judged.
fn end_points(channel: OutputChannel<'_>) -> Vec<f64> {
    let range = channel.site.range();
    let negative_full_scale = range.is_bipolar().then_some(range.low);
    [range.high, offset_point(channel, range.zero_point())]
        .into_iter()
        .chain(negative_full_scale)
        .collect()
}

/// Measures the ends of each output, and returns those that are alive and rightly wired. The others
/// fail.
pub(super) async fn sound_channels(
    outputs: &Outputs<'_>,
    batch: &[Channel],
) -> Result<Vec<Channel>, StepError> {
    confirm_output_leads(outputs, batch[0]).await?;
    outputs.start_from_known_values().await?;
    try_join_all(
        batch
            .iter()
            .map(|&number| measure_ends(OutputChannel::new(outputs, number))),
    )
    .await?;
    let mut sound = Vec::new();
    for &number in batch {
        match OutputChannel::new(outputs, number).identity_fault().await? {
            Some(fault) => record_untrimmable(outputs.site, number, fault)?,
            None => sound.push(number),
        }
    }
    prove_range(outputs, &sound).await?;
    Ok(sound)
}

/// Measures the ends that no earlier step has measured.
async fn measure_ends(channel: OutputChannel<'_>) -> Result<(), StepError> {
    let mut taken = Vec::new();
    for value in end_points(channel) {
        if channel.known_error(value).is_none() && !channel.is_unstable() {
            taken.extend(
                channel
                    .probe(value)
                    .await?
                    .map(|seen| (value, seen.value())),
            );
        }
    }
    if taken.is_empty() {
        Ok(())
    } else {
        record_survey(channel.site, channel.number, &taken)
    }
}

/// Returns the largest error at the ends of a channel that has been surveyed.
pub(super) fn worst_end_error(channel: OutputChannel<'_>) -> f64 {
    end_points(channel)
        .into_iter()
        .map(|value| error_at(channel, value).abs())
        .fold(0.0, f64::max)
}

fn error_at(channel: OutputChannel<'_>, value: f64) -> f64 {
    channel.known_error(value).unwrap_or(f64::INFINITY)
}

/// Returns the errors of a sound channel whose offset is stored at `zero_point`, or `None` if it is
/// to be left as it is.
pub(super) async fn ends_to_trim(
    channel: OutputChannel<'_>,
    zero_point: f64,
    always: bool,
) -> Result<Option<Ends>, TrimError> {
    let site = channel.site;
    let range = site.range();
    let points_over = |limit: f64| -> Vec<f64> {
        let mut points = end_points(channel);
        points.retain(|&value| error_at(channel, value).abs() > limit);
        points
    };
    let untrimmable = MOST_TRIMMABLE * range.high;
    let worth_trimming = site.tolerance
        * if range.is_bipolar() {
            WORTH_TRIMMING_BIPOLAR
        } else {
            WORTH_TRIMMING
        };
    // No single reading fails a channel, or has a good one trimmed.
    let mut to_confirm = points_over(untrimmable);
    if to_confirm.is_empty() && !always && points_over(worth_trimming).len() == 1 {
        to_confirm = points_over(worth_trimming);
    }
    for value in to_confirm {
        let (value, seen) = channel.try_command(value).await?;
        channel.note_evidence(&value, &steady(channel.confirm(&value, seen).await?)?);
    }
    if let Some(&value) = points_over(untrimmable).last() {
        let reading = range.show(value + error_at(channel, value));
        return Err(TrimError::Untrimmable(message!(
            "got-too-far-off",
            reading = reading,
            command = range.show(value)
        )));
    }
    let ends = [offset_point(channel, zero_point), range.high].map(|value| ErrorAt {
        value,
        error: error_at(channel, value),
    });
    let needs_trim = (always || !points_over(worth_trimming).is_empty())
        && allows_trims(site, channel.number, ends, &channel.samples())?;
    Ok(needs_trim.then_some(Ends {
        zero: ends[0].error,
        top: ends[1].error,
        noise: 0.0,
    }))
}

/// Returns the error at a point after a trim, and the noise of its reading.
pub(super) async fn error_after_trim(
    channel: OutputChannel<'_>,
    point: f64,
) -> Result<(f64, f64), TrimError> {
    let site = channel.site;
    let range = site.range();
    let value = site.in_main_format(point);
    let mut seen = steady(channel.measure(&value).await?)?;
    if (seen.value() - value.nominal).abs() > 2.0 * site.module.coding().code_step() + seen.noise()
    {
        seen = steady(channel.confirm(&value, seen).await?)?;
    }
    if (seen.value() - value.nominal).abs() > MOST_TRIMMABLE * range.high {
        return Err(TrimError::Untrimmable(message!(
            "got-off-after-trim",
            reading = range.show(seen.value()),
            command = range.show(value.nominal)
        )));
    }
    channel.note_evidence(&value, &seen);
    let error = seen.value() - value.nominal;
    channel.keep_trim_proof(value, seen);
    Ok((error, seen.noise()))
}
