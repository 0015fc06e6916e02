//! Proof that each input is the channel, and of the range, that it seems to be.

use super::bank::Inputs;
use super::level::{Reply, Sampling};
use crate::executive::error::StepError;
use crate::executive::trim::MOST_TRIMMABLE;
use crate::messages::{Message, message};
use crate::modules::{Channel, DataFormat};
use crate::record::Check;

/// So small a share of full scale that the family's most sensitive input can take it.
const HARMLESS: f64 = 0.006;

impl Inputs<'_> {
    /// Returns the format for tests of identity.
    ///
    /// A unit of another range has another full scale, which shows in the percent format. A range
    /// that software has selected is not in doubt.
    pub fn identity_format(&self) -> DataFormat {
        let family = self.site.family();
        if family.select.is_none() && family.formats().contains(&DataFormat::Percent) {
            DataFormat::Percent
        } else {
            family.main_format()
        }
    }

    /// Returns whether a reading is what an input without a stimulus shows. That is 0, or the low
    /// end of the range if the unit reads no lower.
    fn is_idle(&self, reading: f64, margin: f64) -> bool {
        let zero_point = self.site.range().zero_point();
        let stops_at_low_end =
            !self.site.family().has_characters() || self.site.family().select.is_some();
        reading.abs() <= margin
            || stops_at_low_end
                && (reading - zero_point).abs() <= MOST_TRIMMABLE * self.site.range().high
    }

    /// Applies a small stimulus first, to show that this is not a far more sensitive unit.
    async fn check_sensitivity(&self, group: &[Channel]) -> Result<(), StepError> {
        let range = self.site.range();
        self.stored.enable_only(group).await?;
        for is_last_try in [false, true] {
            // No unit has shown that it is this site's, but all may have so small a level at once.
            self.site.fixture.share_source(!is_last_try);
            let formats = [self.identity_format()];
            let sampling = Sampling::rough(group, &formats, self.reader.longest_scan_time());
            let level = self
                .reader
                .take_level(group, HARMLESS * range.high, sampling)
                .await?;
            let is_too_high =
                |reply: &&Reply| !self.is_idle(reply.sample.mean, MOST_TRIMMABLE * range.high);
            let Some(reply) = level.replies.iter().find(is_too_high) else {
                break;
            };
            if is_last_try {
                let expected = message!("expected-share", percent = (100.0 * HARMLESS).to_string());
                let percent = format!("{:.1}", range.percent_of_full_scale(reply.sample.mean));
                let check = Check::coded(
                    message!("check-model"),
                    false,
                    expected,
                    message!("got-smaller-range", percent = percent),
                );
                self.site
                    .log
                    .check(check.on(reply.channel).sent(range.show(level.reference())))?;
                return Err(StepError::Stopped);
            }
        }
        self.site.fixture.share_source(false);
        self.is_safe_to_drive.set(true);
        Ok(())
    }

    /// Tests, once in a run, that each channel of the group reads its own terminals.
    ///
    /// It drives the group in patterns in which any two channels differ at least once. A channel
    /// that is driven must show the level, and one that is not must not.
    pub async fn identify(&self, group: &[Channel]) -> Result<(), StepError> {
        if group
            .iter()
            .all(|channel| self.faults.borrow().contains_key(channel))
        {
            return Ok(());
        }
        if !self.is_safe_to_drive.get() {
            self.check_sensitivity(group).await?;
        }
        let scan_time = self.reader.enable(group).await?;
        let level = self.test_level();
        let formats = [self.identity_format()];
        let mut faults: Vec<Option<Message>> = vec![None; group.len()];
        for bit in (0..usize::BITS).take_while(|bit| group.len() >> bit > 0) {
            let numbered = group.iter().zip(1usize..);
            let driven: Vec<Channel> = numbered
                .filter(|(_, number)| number >> bit & 1 == 1)
                .map(|(&channel, _)| channel)
                .collect();
            let mut found = Vec::new();
            for scan_time in [scan_time, 2 * self.reader.longest_scan_time()] {
                let seen = self
                    .reader
                    .take_level(&driven, level, Sampling::rough(group, &formats, scan_time))
                    .await?;
                let fault = |reply: &Reply| {
                    self.pattern_fault(reply, driven.contains(&reply.channel), seen.reference())
                };
                found = seen.replies.iter().map(fault).collect();
                let responding = seen
                    .replies
                    .iter()
                    .filter(|reply| !self.is_idle(reply.sample.mean, level / 10.0));
                self.responded
                    .borrow_mut()
                    .extend(responding.map(|reply| reply.channel));
                if found.iter().all(Option::is_none) {
                    break;
                }
            }
            for (first, fault) in faults.iter_mut().zip(found) {
                *first = first.take().or(fault);
            }
        }
        self.faults
            .borrow_mut()
            .extend(group.iter().copied().zip(faults));
        self.worked.borrow_mut().extend(
            group
                .iter()
                .filter(|&&channel| self.fault(channel).is_none()),
        );
        Ok(())
    }

    /// Returns a level that is clear of zero, and that does no harm to a unit of a nearby range.
    pub fn test_level(&self) -> f64 {
        let range = self.site.range();
        range.zero_point() + 0.25 * (range.high - range.zero_point())
    }

    /// Drives one channel, and returns those of the plan's channels that show the stimulus.
    pub async fn channels_that_show(&self, driven: Channel) -> Result<Vec<Channel>, StepError> {
        let all = &self.site.plan.channels;
        if !self.is_safe_to_drive.get() {
            self.check_sensitivity(&[driven]).await?;
        }
        self.stored.enable_only(all).await?;
        let formats = [self.unit.present_format().await?];
        let sampling = Sampling::once(all, &formats, self.reader.longest_scan_time());
        let level = self
            .reader
            .take_level(&[driven], self.test_level(), sampling)
            .await?;
        let showing = level.replies.iter().filter(|reply| {
            reply.sample.mean > 0.0 && !self.is_idle(reply.sample.mean, level.reference() / 2.0)
        });
        Ok(showing.map(|reply| reply.channel).collect())
    }

    fn pattern_fault(&self, reply: &Reply, is_driven: bool, level: f64) -> Option<Message> {
        let range = self.site.range();
        let reading = reply.sample.mean;
        if is_driven {
            ((reading - level).abs() > MOST_TRIMMABLE * range.high).then(|| {
                message!(
                    "got-wrong-reading",
                    reading = range.show(reading),
                    level = range.show(level)
                )
            })
        } else {
            (!self.is_idle(reading, level / 2.0))
                .then(|| message!("got-other-inputs-level", reading = range.show(reading)))
        }
    }

    /// Drives one channel until every input has a fresh reading, and returns the meter's.
    ///
    /// If the channel fails its identity test, it records that and returns `None`.
    pub async fn drive_with_all_enabled(
        &self,
        channel: Channel,
        format: DataFormat,
    ) -> Result<Option<f64>, StepError> {
        let driven = [channel];
        self.identify(&driven).await?;
        if self.fault(channel).is_some() {
            return self
                .site
                .log
                .check(self.identity_check(channel))
                .map(|()| None);
        }
        self.stored.enable_only(&self.site.all_channels()).await?;
        let formats = [format];
        let sampling = Sampling::once(&driven, &formats, self.reader.longest_scan_time());
        let level = self
            .reader
            .take_level(&driven, 0.7 * self.site.range().high, sampling)
            .await?;
        Ok(Some(level.reference()))
    }

    /// Returns the result of a channel's identity test as a check.
    pub fn identity_check(&self, channel: Channel) -> Check {
        Check::unless(
            message!("check-identity"),
            message!("expected-own-input"),
            self.fault(channel),
        )
        .on(channel)
    }

    /// Returns whether no channel of the group shows its stimulus. Full scale might then do harm.
    pub fn may_be_of_another_range(&self, group: &[Channel]) -> bool {
        group.iter().all(|&channel| self.fault(channel).is_some())
    }
}
