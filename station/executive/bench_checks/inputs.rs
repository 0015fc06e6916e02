//! Checks of the path from the source to a unit's inputs.
//!
//! The meter has watched every stimulus, so only the relays behind it and the port are in doubt.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::dead_channel::{DeadChannel, DeadChannels, judge_dead_channels};
use super::dropout::first_dropout;
use crate::bench::FaultyPart;
use crate::executive::error::StepError;
use crate::executive::inputs::Inputs;
use crate::modules::Channel;

const READINGS_TO_BE_DEAD: usize = 3;

/// Fails if the bench could be the reason why `suspects` have not passed.
pub(super) async fn examine(
    inputs: &Inputs<'_>,
    suspects: &BTreeSet<Channel>,
    history: &DeadChannels,
) -> Result<(), StepError> {
    let site = inputs.site;
    // An input that was only a little off has shown that its stimulus reaches it.
    let doubtful: Vec<Channel> = suspects
        .iter()
        .copied()
        .filter(|&channel| inputs.has_been_far_off(channel))
        .collect();
    if doubtful.is_empty() {
        return Ok(());
    }
    site.fixture.stop_sharing_source();
    let mut dead = Vec::new();
    if site.fixture.has_switch() {
        check_open_routes(inputs).await?;
    }
    for &channel in &doubtful {
        let can_be_tested =
            site.fixture.has_switch() || site.fixture.channel_on_the_leads() == Some(channel);
        let is_dead = if can_be_tested && inputs.has_worked(channel) {
            let mut showing = Vec::new();
            // A very noisy input may miss its level in one reading.
            for _ in 0..READINGS_TO_BE_DEAD {
                if showing.is_empty() {
                    showing = inputs.channels_that_show(channel).await?;
                }
            }
            if showing == [channel] && first_dropout(site, channel).is_some() {
                let route = site.fixture.site.source_route(channel);
                return Err(FaultyPart::Dropout { route, channel }.into());
            }
            showing.is_empty()
        } else {
            !inputs.has_responded(channel)
        };
        if is_dead {
            dead.push(DeadChannel {
                channel,
                route: site.fixture.site.source_route(channel),
                has_worked: inputs.has_worked(channel),
            });
        }
    }
    if dead.len() == site.plan.channels.len() {
        return Err(FaultyPart::NoSignal(
            site.fixture
                .suspects_for_no_signal(site.first_channel())
                .await,
        )
        .into());
    }
    judge_dead_channels(site, &dead, history)
}

/// Fails if an input follows the source while every route is open.
async fn check_open_routes(inputs: &Inputs<'_>) -> Result<(), StepError> {
    let site = inputs.site;
    let wired = site
        .fixture
        .site
        .source_routes
        .len()
        .min(site.all_channels().len());
    let channels = &site.all_channels()[..wired];
    let level = inputs.test_level();
    inputs.stored.enable_only(channels).await?;
    let format = inputs.identity_format();
    inputs.unit.select_format(format).await?;
    let mut follows = vec![true; channels.len()];
    for share in [1.0, 0.0, 1.0] {
        site.fixture
            .apply_stimulus_to_nothing(site.first_channel(), share * level)
            .await?;
        site.settle_until(Instant::now() + 2 * inputs.reader.longest_scan_time())
            .await;

        for (follows, &channel) in follows.iter_mut().zip(channels) {
            let reading = site.module.read_input(channel, format).await?;
            // Some inputs read no lower than their range.
            let expected = [
                share * level,
                (share * level).max(site.range().zero_point()),
            ];
            *follows &= expected
                .iter()
                .any(|expected| (reading - expected).abs() < level / 4.0);
        }
        if !follows.contains(&true) {
            return Ok(());
        }
    }
    let welded = channels.iter().zip(follows).find(|(_, follows)| *follows);
    match welded.and_then(|(&channel, _)| Some((channel, site.fixture.site.source_route(channel)?)))
    {
        Some((channel, route)) => Err(site
            .fixture
            .stop_bench(FaultyPart::WeldedRelay { route, channel })
            .into()),
        None => Ok(()),
    }
}
