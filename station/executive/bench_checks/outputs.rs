//! Checks of the path from a unit's outputs to the meter.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::dead_channel::{DeadChannel, DeadChannels, judge_dead_channels};
use super::dropout::first_dropout;
use super::swing::{LONG_WAIT, SHORT_WAIT, Swing, shows_on, swing};
use crate::bench::FaultyPart;
use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs};
use crate::executive::trim::MOST_TRIMMABLE;
use crate::executive::unit::SUPPLY_SETTLING;
use crate::instruments::Route;
use crate::metrology::Dimension;
use crate::modules::Channel;

/// Even a slow output is well clear of 0 this long after a step.
const CLEAR_OF_ZERO: Duration = Duration::from_millis(30);
/// An output at this share of full scale is easy to tell from no signal.
const VISIBLE: f64 = 0.15;
/// The share of full scale to which an output is raised to be visible.
const LIVE_ZERO: f64 = 0.2;
/// Another site's reading with all routes open serves this one too, if it is no older than this.
const RECENT: Duration = Duration::from_millis(500);
/// The share of full scale that proves a port. No unit is likely to be at this level by itself.
const PORT_LEVEL: f64 = 0.87;
/// As a share of full scale: how near to that level an output must be, trimmed or not.
const NEAR_PORT_LEVEL: f64 = 0.06;
/// A converter may take its loop power from a higher voltage, but hardly from five times as high.
const LEAST_SUPPLY_SHARE: f64 = 0.2;

/// What the meter showed with every route open.
pub(super) enum OpenRoutes {
    Quiet,
    /// Some value that does not follow the outputs of this run.
    Floating,
    /// This meter cannot be read like that.
    NotRead,
}

/// Fails if an output reaches the meter while every route is open.
///
/// An open input may float to any value, so a signal counts only if it follows the outputs.
pub(super) async fn check_open_routes(outputs: &Outputs<'_>) -> Result<OpenRoutes, StepError> {
    let site = outputs.site;
    let range = site.range();
    let all = &site.plan.channels;
    if !site.fixture.can_read_open_routes() {
        return Ok(OpenRoutes::NotRead);
    }
    outputs.start_from_known_values().await?;
    let is_hidden = |&channel: &Channel| {
        OutputChannel::new(outputs, channel)
            .last_command()
            .is_none_or(|value| value.abs() < VISIBLE * range.high)
    };
    let hidden: Vec<Channel> = all.iter().copied().filter(is_hidden).collect();
    outputs
        .set_each(&hidden, range.zero_point().max(LIVE_ZERO * range.high))
        .await?;
    let visible_from = outputs.last_change() + CLEAR_OF_ZERO;
    // The outputs of a range with a live zero have been visible ever since they were first set.
    let is_always_visible = range.low >= VISIBLE * range.high && outputs.have_been_read();
    let since = if is_always_visible {
        Instant::now() - RECENT
    } else {
        site.settle_until(visible_from).await;
        visible_from
    };
    if site
        .fixture
        .open_routes_show_nothing(site.first_channel(), since)
        .await?
    {
        return Ok(OpenRoutes::Quiet);
    }
    let _turn = site.fixture.port_test_turn().await;
    if !shows_on(outputs, all, None, SHORT_WAIT).await? {
        return Ok(OpenRoutes::Floating);
    }
    outputs.set_each(all, range.zero_point()).await?;
    for &channel in all {
        if let Some(route) = site.fixture.site.meter_route(channel)
            && shows_on(outputs, &[channel], None, SHORT_WAIT).await?
        {
            return Err(site
                .fixture
                .stop_bench(FaultyPart::WeldedRelay { route, channel })
                .into());
        }
    }
    Ok(OpenRoutes::Floating)
}

/// Fails unless what is sent to this site's port shows on one of this site's routes.
///
/// Sites that run the same steps in step would otherwise follow each other's commands.
pub(super) async fn prove_port(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let all = &site.plan.channels;
    let first = site.first_channel();
    // Until its port is proved, a site raises its outputs only while it has this turn.
    let _turn = site.fixture.port_test_turn().await;
    let level = PORT_LEVEL * site.range().high;
    outputs.set_each(&[first], level).await?;
    site.settle_until(outputs.last_change() + CLEAR_OF_ZERO)
        .await;
    let shown = site
        .fixture
        .read_route(site.fixture.site.meter_route(first), first)
        .await?;
    if shown.is_some_and(|shown| (shown - level).abs() <= NEAR_PORT_LEVEL * site.range().high) {
        return Ok(());
    }
    let routes: Vec<Option<Route>> = all
        .iter()
        .map(|&channel| site.fixture.site.meter_route(channel))
        .collect();
    for wait in [SHORT_WAIT, LONG_WAIT] {
        if swing(outputs, all, &routes, wait)
            .await?
            .iter()
            .any(|each| each.share(site) >= 0.35)
        {
            return Ok(());
        }
    }
    let fault = no_signal(outputs).await?;
    // The site whose routes these outputs reach must not take them for its own.
    outputs.set_each(all, site.range().zero_point()).await?;
    Err(fault.into())
}

/// Finds the likely cause when none of the site's routes shows its outputs.
async fn no_signal(outputs: &Outputs<'_>) -> Result<FaultyPart, StepError> {
    let site = outputs.site;
    let first = site.first_channel();
    let others = site.fixture.routes_of_other_sites(first);
    let routes: Vec<Option<Route>> = others.iter().map(|(_, route)| Some(*route)).collect();
    let swings = if others.is_empty() {
        Vec::new()
    } else {
        swing(outputs, &[first], &routes, SHORT_WAIT).await?
    };
    for (&(other_site, route), seen) in others.iter().zip(swings) {
        if seen.share(site) >= 0.5 && shows_on(outputs, &[first], Some(route), SHORT_WAIT).await? {
            let swapped = FaultyPart::SwappedPorts {
                port: site.module.port().to_owned(),
                site: site.fixture.index + 1,
                other_site,
            };
            // This site's teardown switches off the unit that the other site is talking to.
            site.fixture.stop_bench(swapped.clone());
            return Ok(swapped);
        }
    }
    Ok(FaultyPart::NoSignal(
        site.fixture.suspects_for_no_signal(first).await,
    ))
}

/// Fails if the bench could be the reason why `suspects` have not passed.
pub(super) async fn examine(
    outputs: &Outputs<'_>,
    suspects: &BTreeSet<Channel>,
    history: &DeadChannels,
) -> Result<(), StepError> {
    let site = outputs.site;
    if site.fixture.has_switch() {
        check_open_routes(outputs).await?;
    }
    let swings = swing_together(outputs, suspects).await?;
    // With no switch, the other channels can only be known from earlier in the run.
    let earlier = |channel: &Channel| {
        !swings.contains_key(channel) && OutputChannel::new(outputs, *channel).has_worked()
    };
    let another_has_worked = site.plan.channels.iter().any(earlier);
    if !another_has_worked && !swings.values().any(|each| each.responds(site)) {
        return Err(no_signal(outputs).await?.into());
    }
    if !site.fixture.has_switch() && !swings.values().any(|each| each.responds(site)) {
        check_leads_on_a_good_channel(outputs).await?;
    }
    let is_vouched_for =
        site.fixture.has_reference() && site.range().unit.dimension() == Dimension::Voltage;
    if !another_has_worked && !is_vouched_for && !swings.values().any(|each| each.follows(site)) {
        let reading = swings
            .values()
            .map(|each| each.high)
            .fold(f64::MIN, f64::max);
        check_paths(outputs, suspects, &swings).await?;
        return Err(FaultyPart::WrongSignal {
            command: site.range().show(site.range().high),
            reading: site.range().show(reading),
        }
        .into());
    }
    check_paths(outputs, suspects, &swings).await?;
    let mut dead = Vec::new();
    for (&channel, _) in swings
        .iter()
        .filter(|(channel, each)| suspects.contains(channel) && !each.responds(site))
    {
        let route = site.fixture.site.meter_route(channel);
        if let Some(route) = route
            && draws_loop_current(outputs, channel).await?
        {
            return Err(FaultyPart::OpenRelay { route, channel }.into());
        }
        dead.push(DeadChannel {
            channel,
            route,
            has_worked: OutputChannel::new(outputs, channel).has_worked(),
        });
    }
    judge_dead_channels(site, &dead, history)?;
    for (&channel, _) in swings
        .iter()
        .filter(|(channel, each)| suspects.contains(channel) && each.follows(site))
    {
        check_dropout(outputs, channel).await?;
    }
    Ok(())
}

/// Fails unless the meter still shows a channel that it showed earlier. Its fuse may have blown
/// since.
async fn check_leads_on_a_good_channel(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let on_the_leads = site.fixture.channel_on_the_leads();
    let has_worked = |channel: &Channel| {
        Some(*channel) != on_the_leads && OutputChannel::new(outputs, *channel).has_worked()
    };
    let Some(good) = site.plan.channels.iter().copied().find(has_worked) else {
        return Ok(());
    };
    site.fixture.connect_leads(good).await?;
    for wait in [SHORT_WAIT, LONG_WAIT] {
        if swing(outputs, &[good], &[None], wait).await?[0].responds(site) {
            return Ok(());
        }
    }
    Err(no_signal(outputs).await?.into())
}

/// Fails if a point at which the channel gave no signal is right when it is tried again.
async fn check_dropout(outputs: &Outputs<'_>, channel: Channel) -> Result<(), StepError> {
    let site = outputs.site;
    let Some(row) = first_dropout(site, channel) else {
        return Ok(());
    };
    // Another channel that is exchanged or bridged with this one must not lend it a signal.
    let far_end = if row.nominal > site.range().at(0.5) {
        site.range().low
    } else {
        site.range().high
    };
    outputs.set_each(&site.plan.channels, far_end).await?;
    outputs
        .set(channel, &site.encode(row.nominal, row.format))
        .await?;
    let conditions = &site.fixture.conditions;
    conditions.set_load(row.loaded).await?;
    site.settle_until(outputs.last_change() + LONG_WAIT).await;
    let route = site.fixture.site.meter_route(channel);
    let shown = site.fixture.read_route(route, channel).await?;
    conditions.set_load(false).await?;
    match shown {
        Some(shown) if (shown - row.nominal).abs() <= MOST_TRIMMABLE * site.range().high => {
            Err(FaultyPart::Dropout { route, channel }.into())
        }
        _ => Ok(()),
    }
}

/// Swings all outputs at once, so that swapped and bridged ones show a signal too.
///
/// The suspects are read first after each step. An open route then shows the charge that the
/// meter's input kept from before the step, and not from the channel before it.
async fn swing_together(
    outputs: &Outputs<'_>,
    suspects: &BTreeSet<Channel>,
) -> Result<BTreeMap<Channel, Swing>, StepError> {
    let site = outputs.site;
    let all = &site.plan.channels;
    let read: Vec<Channel> = if site.fixture.has_switch() {
        suspects
            .iter()
            .chain(all.iter().find(|channel| !suspects.contains(channel)))
            .copied()
            .collect()
    } else {
        site.fixture.channel_on_the_leads().into_iter().collect()
    };
    let routes: Vec<Option<Route>> = read
        .iter()
        .map(|&channel| site.fixture.site.meter_route(channel))
        .collect();
    let mut swings = swing(outputs, all, &routes, SHORT_WAIT).await?;
    if !swings.iter().all(|each| each.follows(site)) {
        // One outlier must not make a channel look dead, so the better result counts.
        for (first, second) in swings
            .iter_mut()
            .zip(swing(outputs, all, &routes, LONG_WAIT).await?)
        {
            if !first.follows(site) {
                *first = second;
            }
        }
    }
    Ok(read.into_iter().zip(swings).collect())
}

/// Tests that the path of the first suspect with a signal settles as fast as it is read.
async fn check_paths(
    outputs: &Outputs<'_>,
    suspects: &BTreeSet<Channel>,
    swings: &BTreeMap<Channel, Swing>,
) -> Result<(), StepError> {
    let site = outputs.site;
    let responds = |channel: &&Channel| swings.get(channel).is_some_and(|each| each.responds(site));
    let Some(&channel) = suspects
        .iter()
        .find(responds)
        .filter(|_| site.fixture.has_switch())
    else {
        return Ok(());
    };
    check_path(outputs, channel).await
}

/// Tests that the path of a channel settles as fast as it is read.
pub(super) async fn check_path(outputs: &Outputs<'_>, channel: Channel) -> Result<(), StepError> {
    let site = outputs.site;
    outputs.set_each(&[channel], site.range().high).await?;
    let other = site
        .plan
        .channels
        .iter()
        .copied()
        .find(|&other| other != channel);
    outputs
        .set_each(other.as_slice(), site.range().zero_point())
        .await?;
    site.settle_until(
        Instant::now() + SHORT_WAIT.max(2 * OutputChannel::new(outputs, channel).settling_time()),
    )
    .await;
    Ok(site
        .fixture
        .check_path(channel, other, site.path_band(channel))
        .await?)
}

/// Returns whether the supply's current rises and falls with this channel's commands.
async fn draws_loop_current(outputs: &Outputs<'_>, channel: Channel) -> Result<bool, StepError> {
    let site = outputs.site;
    let range = site.range();
    if range.unit.dimension() != Dimension::Current || site.fixture.site.supply().is_none() {
        return Ok(false);
    }
    let amperes_at = async |value: f64| -> Result<f64, StepError> {
        outputs.set_each(&[channel], value).await?;
        sleep(SUPPLY_SETTLING).await;
        Ok(site.fixture.draw().await?.map_or(0.0, |draw| draw.amperes))
    };
    let least = LEAST_SUPPLY_SHARE * (range.high - range.zero_point()) * range.unit.si();
    let mut low = amperes_at(range.zero_point()).await?;
    for _ in 0..2 {
        let high = amperes_at(range.high).await?;
        let low_again = amperes_at(range.zero_point()).await?;
        if high - low.max(low_again) < least {
            return Ok(false);
        }
        low = low_again;
    }
    Ok(true)
}
