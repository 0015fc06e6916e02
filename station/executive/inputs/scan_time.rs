//! How long a unit takes to convert each of its enabled inputs once.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::replies::ReplyReader;
use crate::executive::error::StepError;
use crate::executive::interfaces::confirm_same_unit;
use crate::executive::site::TestSite;
use crate::executive::unit::Unit;
use crate::modules::Channel;

/// Scans are timed for at least so long, because each change is seen up to one reply late.
const SHORTEST_TIMING: Duration = Duration::from_millis(500);
/// A unit whose scans take longer than the manual's by this factor may be uneven too.
const AS_THE_MANUAL: f64 = 1.1;
/// Such a unit gets the longest of so many scans, and the factor above on top.
const SCANS_OF_A_SLOW_UNIT: usize = 3;

const POLLING_PAUSE: Duration = Duration::from_millis(2);

/// The scan times that a run has measured.
pub(super) struct ScanTimes<'a> {
    site: TestSite<'a>,
    unit: &'a Unit<'a>,
    /// By the number of enabled channels.
    measured: RefCell<BTreeMap<usize, Duration>>,
}

impl<'a> ScanTimes<'a> {
    /// Starts with the manual's timing.
    pub fn new(unit: &'a Unit<'a>) -> Self {
        Self {
            site: unit.site,
            unit,
            measured: RefCell::default(),
        }
    }

    /// Returns the manual's time for one conversion.
    pub fn conversion(&self) -> Duration {
        Duration::from_secs_f64(1.0 / self.site.family().assumed.samples_per_second)
    }

    /// Returns the longest scan time that the manual or this run has shown, whatever the mask.
    pub fn longest(&self) -> Duration {
        let by_the_manual = self.conversion() * u32::from(self.site.family().most_channels());
        let measured = self.measured.borrow();
        measured
            .values()
            .copied()
            .fold(by_the_manual, Duration::max)
    }

    /// Returns the scan time while `channels` are enabled, and measures it the first time.
    pub async fn of(
        &self,
        channels: &[Channel],
        replies: &ReplyReader<'_>,
    ) -> Result<Duration, StepError> {
        let fixture = self.site.fixture;
        let family = self.site.family();
        let enabled = if family.has_mask() {
            channels.len()
        } else {
            family.most_channels().into()
        };
        if let Some(&known) = self.measured.borrow().get(&enabled) {
            return Ok(known);
        }
        // A person cannot make a step at a known moment.
        let tries = if fixture.has_manual_source() { 0 } else { 2 };
        let by_the_manual = self.conversion() * enabled as u32;
        let keep = |measured: Duration| {
            self.measured.borrow_mut().insert(enabled, measured);
            // The unit has followed a step that no other site got, so it is this site's.
            fixture.share_source(true);
            Ok(measured)
        };
        fixture.share_source(false);
        if tries > 0
            && fixture.shares_the_bench()
            && fixture.drives_inputs_together()
            && self.shows_a_step(channels, replies).await?
        {
            // A site may miss a scan while it waits for the others, so a long time proves nothing.
            fixture.share_source(true);
            match self.measure(channels, channels[0], by_the_manual).await? {
                Some(time) if time <= by_the_manual.mul_f64(AS_THE_MANUAL) => return keep(time),
                _ => fixture.share_source(false),
            }
        }
        for &channel in channels.iter().take(tries) {
            if let Some(measured) = self.measure(channels, channel, by_the_manual).await? {
                let format = self.unit.present_format().await?;
                Box::pin(confirm_same_unit(self.site, channel, format)).await?;
                return keep(measured);
            }
        }
        Ok(self.longest().mul_f64(AS_THE_MANUAL))
    }

    /// Returns the two levels between which the source steps, and half of their distance.
    fn levels(&self) -> ([f64; 2], f64) {
        let range = self.site.range();
        let levels = [0.25, 0.45]
            .map(|share| range.zero_point() + share * (range.high - range.zero_point()));
        (levels, (levels[1] - levels[0]) / 2.0)
    }

    /// Returns whether any of these channels comes to a level that it did not show before.
    async fn shows_a_step(
        &self,
        driven: &[Channel],
        replies: &ReplyReader<'_>,
    ) -> Result<bool, StepError> {
        let format = self.unit.present_format().await?;
        self.unit.select_format(format).await?;
        let ([_, level], half_step) = self.levels();
        // A neighbour may still show the level of its own step.
        let level = level - half_step * (self.site.fixture.index % 4) as f64 / 4.0;
        let showing_level = async || -> Result<Option<Channel>, StepError> {
            let values = replies.read_round(driven, format).await?;
            let is_near = |(_, at): &&(Channel, f64)| (at - level).abs() <= half_step;
            Ok(values.iter().find(is_near).map(|(channel, _)| *channel))
        };
        if showing_level().await?.is_some() {
            return Ok(false);
        }
        self.site.fixture.apply_stimulus(driven, level).await?;
        let deadline = Instant::now() + 2 * self.longest();
        while Instant::now() < deadline {
            if let Some(channel) = showing_level().await? {
                Box::pin(confirm_same_unit(self.site, channel, format)).await?;
                return Ok(true);
            }
            sleep(POLLING_PAUSE).await;
        }
        Ok(false)
    }

    /// A step that is made just after a reading has changed shows one scan later.
    async fn measure(
        &self,
        driven: &[Channel],
        channel: Channel,
        by_the_manual: Duration,
    ) -> Result<Option<Duration>, StepError> {
        let format = self.unit.present_format().await?;
        self.unit.select_format(format).await?;
        let (levels, half_step) = self.levels();
        let mut changed_at = None;
        let mut scans: Vec<Duration> = Vec::new();
        for level in levels.into_iter().cycle() {
            self.site.fixture.apply_stimulus(driven, level).await?;
            let start = Instant::now();
            let mut has_waited = false;
            while (self.site.module.read_input(channel, format).await? - level).abs() > half_step {
                if start.elapsed() > 5 * self.longest() {
                    return Ok(None);
                }
                has_waited = true;
                sleep(POLLING_PAUSE).await;
            }
            // A first level that is there at once may have been there before.
            if changed_at.is_some() || has_waited || level != levels[0] {
                scans.extend(changed_at.replace(Instant::now()).map(|at| at.elapsed()));
            }
            let total: Duration = scans.iter().sum();
            let mean = total / scans.len().max(1) as u32;
            if mean <= by_the_manual.mul_f64(AS_THE_MANUAL) {
                if total >= SHORTEST_TIMING {
                    return Ok(Some(mean.max(by_the_manual)));
                }
            } else if scans.len() >= SCANS_OF_A_SLOW_UNIT {
                break;
            }
        }
        let longest = scans.into_iter().max();
        Ok(longest.map(|longest| longest.mul_f64(AS_THE_MANUAL)))
    }
}
