//! Watching the source with the meter, until a level has arrived at an input's converter.

use std::cell::Cell;
use std::f64::consts::TAU;
use std::time::Duration;

use tokio::time::Instant;

use crate::bench::{BenchError, MeterReading, Rate, ReadingRequest};
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::modules::Channel;

/// The first guess at how long the source takes to settle, for a meter too slow to watch that.
const SHORTEST_SOURCE_WAIT: Duration = Duration::from_millis(100);
const LONGEST_SOURCE_WAIT: Duration = Duration::from_millis(1600);
/// Readings that still differ after this time are left to the check that follows the unit's.
const LONGEST_WATCH: Duration = Duration::from_millis(500);
const TRIES: u32 = 6;
/// A stimulus has arrived when it is within this share of full scale of its setting.
const ARRIVED: f64 = 0.02;

/// A level that has arrived.
#[derive(Debug, Clone, Copy)]
pub(in crate::executive) struct Arrival {
    /// The meter's last reading, at its quickest rate.
    pub reading: MeterReading,
    /// From this moment, the level has also passed the input's filter.
    pub steady_from: Instant,
}

/// Applies levels, and learns how long the source takes.
pub(super) struct SourceWatch<'a> {
    site: TestSite<'a>,
    source_wait: Cell<Duration>,
}

impl<'a> SourceWatch<'a> {
    /// Starts with a source that is taken to be quick.
    pub fn new(site: TestSite<'a>) -> Self {
        Self {
            site,
            source_wait: Cell::default(),
        }
    }

    /// Notes that the source was still moving after a level seemed to have arrived.
    pub fn wait_longer(&self) {
        self.source_wait
            .update(|wait| (2 * wait.max(SHORTEST_SOURCE_WAIT)).min(LONGEST_SOURCE_WAIT));
    }

    /// Returns how long the input's filter takes to bring a `distance` within `band`.
    pub fn filter_time(&self, distance: f64, band: f64) -> Duration {
        let time_constant = 1.0 / (TAU * self.site.family().assumed.bandwidth_hertz);
        let seconds = time_constant * (distance / band).ln().max(0.0);
        Duration::try_from_secs_f64(seconds).unwrap_or_default()
    }

    /// Returns the furthest that an input can be from a new level.
    pub fn largest_step(&self) -> f64 {
        let range = self.site.range();
        self.site.family().assumed.gain_point.0.max(1.0) * range.high - range.low.min(0.0)
    }

    /// Applies `level` to these channels, and waits until the meter shows it steady within `band`.
    pub async fn apply(
        &self,
        driven: &[Channel],
        level: f64,
        band: f64,
    ) -> Result<Arrival, StepError> {
        let fixture = self.site.fixture;
        fixture.apply_stimulus(driven, level).await?;
        let mut wait = self.source_wait.get();
        let mut attempt = 0;
        loop {
            let arrival = self.watch(driven[0], level, band, wait).await?;
            let shown = arrival.reading.sample.mean;
            attempt += 1;
            if (shown - level).abs() <= ARRIVED * self.site.range().high {
                return Ok(arrival);
            } else if attempt >= TRIES {
                return Err(no_stimulus(self.site, driven[0], level, shown));
            }
            // Another site's unit may be pulling the source down.
            if attempt > 1 && fixture.stop_sharing_source() {
                fixture.apply_stimulus(driven, level).await?;
            }
            wait = wait.max(SHORTEST_SOURCE_WAIT * (1 << attempt));
        }
    }

    /// Reads the source from `wait` on, until two readings in a row agree.
    async fn watch(
        &self,
        channel: Channel,
        level: f64,
        band: f64,
        wait: Duration,
    ) -> Result<Arrival, StepError> {
        let fixture = self.site.fixture;
        let is_slow = fixture.metering.reading_time(channel) >= SHORTEST_SOURCE_WAIT;
        let least_wait = SHORTEST_SOURCE_WAIT * u32::from(is_slow);
        let start = Instant::now() + wait.max(least_wait);
        let request = ReadingRequest {
            not_before: Some(start),
            rate: Rate::Quickest,
            ..ReadingRequest::of(channel, level)
        };
        let mut last = fixture.read_stimulus(request, start).await?;
        let mut earlier: Vec<MeterReading> = Vec::new();
        while !is_slow && last.until < start + LONGEST_WATCH {
            let next = fixture.read_stimulus(request, last.until).await?;
            let moved = (next.sample.mean - last.sample.mean).abs();
            earlier.push(std::mem::replace(&mut last, next));
            // A source that has not begun to move is steady too.
            let is_there = (last.sample.mean - level).abs() <= ARRIVED * self.site.range().high;
            if is_there && moved <= band + last.method.resolution() {
                break;
            }
        }
        // Until a reading has ended, the source was no further off than the reading before it.
        let distances = earlier
            .iter()
            .map(|each| (each.sample.mean - last.sample.mean).abs() - each.method.resolution());
        let distances = std::iter::once(self.largest_step()).chain(distances);
        let passed_filter = distances
            .zip(earlier.iter().chain([&last]))
            .map(|(distance, next)| next.until + self.filter_time(distance, band));
        Ok(Arrival {
            reading: last,
            steady_from: passed_filter.max().unwrap_or(last.until),
        })
    }
}

/// Makes the error for a source that does not reach its setting.
pub(in crate::executive) fn no_stimulus(
    site: TestSite<'_>,
    channel: Channel,
    set: f64,
    shown: f64,
) -> StepError {
    let range = site.range();
    BenchError::NoStimulus {
        channel,
        set: range.show(set),
        shown: range.show(shown),
    }
    .into()
}
