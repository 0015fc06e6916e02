//! Readings of an input that are sure to have been converted after the stimulus arrived.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::time::Instant;

use super::arrival::{Arrival, SourceWatch};
use super::level::{Level, Reply, Sampling};
use super::replies::{Earlier, ReplyReader};
use super::scan_time::ScanTimes;
use crate::bench::{BenchError, MeterReading, Rate, ReadingRequest};
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::executive::unit::{StoredValues, Unit};
use crate::links::FaultKind;
use crate::metrology::Sample;
use crate::modules::{Channel, DataFormat};

const TRIES: usize = 6;
/// For the unit's clock, and for the error in the measured scan time.
const SCAN_MARGIN: f64 = 1.02;
/// A rough level has settled to this share of full scale.
const ROUGH_BAND: f64 = 0.005;
/// A reading further than this share of full scale from a level is still that of the one before.
const CLEARLY_OLD: f64 = 0.3;
/// A conversion is followed by the channel's next one after at least this share of a scan.
const SHORTEST_SCAN: f64 = 0.75;
/// About the time from one fresh reading until the source is on again, with other routes.
const CHANGE_OVER: Duration = Duration::from_millis(180);

/// Applies levels and reads them. It learns how long the source and the unit's converter take.
pub(in crate::executive) struct InputReader<'a> {
    site: TestSite<'a>,
    unit: &'a Unit<'a>,
    stored: &'a StoredValues<'a>,
    source: SourceWatch<'a>,
    scan_times: ScanTimes<'a>,
    replies: ReplyReader<'a>,
    /// When the one channel that is read was last seen to be far from the level on its way.
    was_old_at: Cell<Option<Instant>>,
}

impl<'a> InputReader<'a> {
    /// Starts with the manual's timing.
    pub(super) fn new(unit: &'a Unit<'a>, stored: &'a StoredValues<'a>) -> Self {
        Self {
            site: unit.site,
            unit,
            stored,
            source: SourceWatch::new(unit.site),
            scan_times: ScanTimes::new(unit),
            replies: ReplyReader::new(unit.site),
            was_old_at: Cell::new(None),
        }
    }

    /// Returns the longest scan time that the manual or this run has shown, whatever the mask.
    pub fn longest_scan_time(&self) -> Duration {
        self.scan_times.longest()
    }

    /// Enables these channels alone, and returns the time in which the unit converts them all.
    pub async fn enable(&self, channels: &[Channel]) -> Result<Duration, StepError> {
        self.unit.select_range().await?;
        self.stored.enable_only(channels).await?;
        Box::pin(self.scan_times.of(channels, &self.replies)).await
    }

    /// Returns the order in which to drive these enabled channels one at a time.
    ///
    /// Each is then the first that a unit which scans upward converts after its level has arrived.
    pub fn order_of_single_levels(&self, channels: &[Channel]) -> Vec<Channel> {
        let count = channels.len();
        let filter = self
            .source
            .filter_time(self.source.largest_step(), self.site.settling_band());
        let missed = (CHANGE_OVER + filter).div_duration_f64(self.scan_times.conversion());
        let visits_all =
            |stride: &usize| (1..count).all(|turn| !(turn * stride).is_multiple_of(count));
        let stride = (missed.ceil() as usize + 1..count).find(visits_all);
        (0..count)
            .map(|turn| channels[turn * stride.unwrap_or(1) % count])
            .collect()
    }

    fn band_for(&self, sampling: Sampling<'_>) -> f64 {
        let rough = f64::from(sampling.is_rough) * ROUGH_BAND * self.site.range().high;
        self.site.settling_band().max(rough)
    }

    /// Applies `level` to these channels, and waits until the meter shows it.
    pub async fn stimulate(&self, driven: &[Channel], level: f64) -> Result<Arrival, StepError> {
        self.unit.select_range().await?;
        let band = self.site.settling_band();
        Box::pin(self.source.apply(driven, level, band)).await
    }

    /// Applies `level` to the `driven` channels, and reads it with the meter and the unit.
    pub async fn take_level(
        &self,
        driven: &[Channel],
        level: f64,
        sampling: Sampling<'_>,
    ) -> Result<Level, StepError> {
        if let &[only] = sampling.formats {
            // The change may take a restart, which would remove the stimulus.
            self.unit.select_format(only).await?;
        }
        self.unit.select_range().await?;
        loop {
            let band = self.band_for(sampling);
            let applying = Box::pin(self.source.apply(driven, level, band));
            let looking = Box::pin(self.look_before_the_level(level, sampling));
            let (arrival, ()) = tokio::try_join!(applying, looking)?;
            match self.read_level(driven[0], arrival, sampling).await {
                // Another site's unit may be what disturbs the source.
                Err(StepError::Bench(BenchError::UnsteadyStimulus { .. }))
                    if self.site.fixture.stop_sharing_source() => {}
                read => return read,
            }
        }
    }

    /// Reads the unit between two meter readings. If those agree, the level was steady throughout.
    pub async fn read_level(
        &self,
        watched: Channel,
        mut arrival: Arrival,
        sampling: Sampling<'_>,
    ) -> Result<Level, StepError> {
        let fixture = self.site.fixture;
        let band = self.band_for(sampling);
        let mut request = ReadingRequest {
            rate: Rate::Quickest,
            ..ReadingRequest::of(watched, arrival.reading.sample.mean)
        };
        for attempt in 0..TRIES {
            let before = arrival.reading;
            let (level, after) = Box::pin(self.read_once(request, arrival, sampling)).await?;
            let noise = 3.0
                * after
                    .sample
                    .standard_error()
                    .hypot(before.sample.standard_error());
            if level.drift <= 2.0 * band + 2.0 * after.method.resolution() + noise {
                return Ok(level);
            }
            let reading = if attempt == 0 {
                // Most likely the source was still settling.
                self.source.wait_longer();
                after
            } else {
                let faults = &self.site.module.faults;
                faults.note("the stimulus", FaultKind::NotRepeated);
                // A noisy bench gets more readings, enough for an outlier to stand out.
                request.readings = (4 * request.readings + 1).min(11);
                fixture.read_stimulus(request, Instant::now()).await?
            };
            let filter = self.source.filter_time(self.source.largest_step(), band);
            arrival = Arrival {
                reading,
                steady_from: reading.until + filter,
            };
        }
        let level = self.site.range().show(arrival.reading.sample.mean);
        Err(BenchError::UnsteadyStimulus {
            channel: watched,
            level,
        }
        .into())
    }

    /// Returns the level, and the quick reading that followed the unit's conversions.
    async fn read_once(
        &self,
        request: ReadingRequest,
        arrival: Arrival,
        sampling: Sampling<'_>,
    ) -> Result<(Level, MeterReading), StepError> {
        let fixture = self.site.fixture;
        let before = arrival.reading;
        // A level that is worth a slower reading gets it while the unit converts.
        let usual = ReadingRequest {
            rate: Rate::Usual,
            ..request
        };
        let is_slower =
            fixture.metering.setting(usual.channel, usual.expected).ok() != Some(before.setting);
        let slower =
            OptionFuture::from(is_slower.then(|| fixture.read_stimulus(usual, before.until)));
        let slower = async { Ok::<_, StepError>(slower.await.transpose()?) };
        let (slower, earlier) = tokio::try_join!(slower, self.wait_until_fresh(arrival, sampling))?;
        let after = async { Ok(fixture.read_stimulus(request, Instant::now()).await?) };
        let replies = self.read_unit(earlier, sampling);
        // One round of replies holds only conversions that have ended by now.
        let (replies, after) = if sampling.readings * sampling.formats.len() == 1 {
            tokio::try_join!(replies, after)?
        } else {
            (replies.await?, after.await?)
        };
        let meter = slower.unwrap_or(after);
        let from_before = |reading: MeterReading| (reading.sample.mean - before.sample.mean).abs();
        // The quick readings vouch for the slower one, as far as their resolution goes.
        let outlying = from_before(meter) - 2.0 * before.method.resolution();
        let level = Level {
            meter,
            drift: from_before(after).max(outlying),
            replies,
        };
        Ok((level, after))
    }

    /// Returns the formats in the order of reading. The one that the unit is in goes first, which
    /// saves a write to its EEPROM.
    async fn in_order(&self, formats: &[DataFormat]) -> Result<Vec<DataFormat>, StepError> {
        let present = self.unit.present_format().await?;
        let mut formats = formats.to_vec();
        formats.sort_by_key(|&format| format != present);
        Ok(formats)
    }

    /// Waits until each channel has a conversion that began after the level was steady.
    ///
    /// That takes a conversion that had already begun and one scan, unless it is seen to happen.
    async fn wait_until_fresh(
        &self,
        arrival: Arrival,
        sampling: Sampling<'_>,
    ) -> Result<Earlier, StepError> {
        let conversion = self.scan_times.conversion();
        let earliest = arrival.steady_from + conversion;
        let scan_time = sampling.scan_time.mul_f64(SCAN_MARGIN);
        let mut latest = earliest + scan_time;
        let Some(&format) = self.in_order(sampling.formats).await?.first() else {
            return Ok(Earlier::new());
        };
        let _format = self.unit.hold_format(format).await?;
        if let Some(channel) = self.channel_to_watch(sampling) {
            let level = arrival.reading.sample.mean;
            let value = self
                .watch_change(channel, format, level, earliest..latest)
                .await?;
            match value.zip(self.was_old_at.take()) {
                Some((value, old_at)) if old_at >= earliest => {
                    return Ok(Earlier::from([(channel, (format, value))]));
                }
                // That conversion came too soon to count, but it shows when the next one is due.
                Some((_, old_at)) if old_at + scan_time.mul_f64(SHORTEST_SCAN) >= earliest => {
                    latest = latest.min(Instant::now() + scan_time);
                }
                _ => {}
            }
        }
        let channels = sampling.channels;
        self.replies.read_ahead(channels, format, latest).await
    }

    /// Returns the one channel that is read, if a scan is so long that watching it saves time.
    fn channel_to_watch(&self, sampling: Sampling<'_>) -> Option<Channel> {
        let is_long = sampling.scan_time > 2 * self.scan_times.conversion();
        match sampling.channels {
            &[channel] if is_long => Some(channel),
            _ => None,
        }
    }

    /// Reads a channel, and returns its value if that is near `level`. Otherwise it notes the time.
    async fn look(
        &self,
        channel: Channel,
        format: DataFormat,
        level: f64,
    ) -> Result<Option<f64>, StepError> {
        let asked_at = Instant::now();
        let value = self.site.module.read_input(channel, format).await?;
        let is_old = (value - level).abs() > CLEARLY_OLD * self.site.range().high;
        if is_old {
            self.was_old_at.set(Some(asked_at));
        }
        Ok((!is_old).then_some(value))
    }

    /// Looks at the channel to watch while the source is still changing over.
    async fn look_before_the_level(
        &self,
        level: f64,
        sampling: Sampling<'_>,
    ) -> Result<(), StepError> {
        self.was_old_at.set(None);
        if let (Some(channel), &[format]) = (self.channel_to_watch(sampling), sampling.formats) {
            let _format = self.unit.hold_format(format).await?;
            self.look(channel, format, level).await?;
        }
        Ok(())
    }

    /// Returns the first reading of a channel that is near `level`, if one comes before `time` ends.
    ///
    /// One reading is asked for just at the start of `time`.
    async fn watch_change(
        &self,
        channel: Channel,
        format: DataFormat,
        level: f64,
        time: Range<Instant>,
    ) -> Result<Option<f64>, StepError> {
        while Instant::now() < time.end {
            let asked_at = Instant::now();
            if let Some(value) = self.look(channel, format, level).await? {
                return Ok(Some(value));
            }
            let next = Instant::now() + Duration::from_millis(2);
            let would_straddle = next + asked_at.elapsed() > time.start;
            self.site
                .settle_until(if would_straddle {
                    next.max(time.start)
                } else {
                    next
                })
                .await;
        }
        Ok(None)
    }

    /// The replies come in the order of `sampling`: by format, and then by channel.
    async fn read_unit(
        &self,
        mut earlier: Earlier,
        sampling: Sampling<'_>,
    ) -> Result<Vec<Reply>, StepError> {
        let mut values: BTreeMap<(DataFormat, Channel), Vec<f64>> = BTreeMap::new();
        let mut asked_at = Instant::now();
        for round in 0..sampling.readings {
            if round > 0 {
                self.site.settle_until(asked_at + sampling.scan_time).await;
            }
            for format in self.in_order(sampling.formats).await? {
                let _format = self.unit.hold_format(format).await?;
                asked_at = Instant::now();
                let read = self.replies.read(sampling.channels, format, &mut earlier);
                for (channel, value) in read.await? {
                    values.entry((format, channel)).or_default().push(value);
                }
            }
        }
        let mut replies = Vec::new();
        for &format in sampling.formats {
            for &channel in sampling.channels {
                let sample = Sample::of(values.entry((format, channel)).or_default());
                replies.push(Reply {
                    channel,
                    format,
                    sample,
                });
            }
        }
        Ok(replies)
    }
}
