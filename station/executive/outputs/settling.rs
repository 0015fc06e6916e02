//! Watching an output until it has settled.

use std::cell::RefCell;
use std::time::Duration;

use tokio::sync::SemaphorePermit;
use tokio::time::Instant;

use super::settling_model::{Decay, Settled};
use super::state::OutputState;
use crate::bench::{MeterReading, Rate, ReadingRequest};
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::modules::Channel;

/// The wait from a step to its first reading, while the settling time is not known.
pub(super) const FIRST_WAIT: Duration = Duration::from_millis(80);
/// An output that is far from its command may not have started to move before this time.
const DEAD_TIME: Duration = Duration::from_millis(1200);
/// An output that still moves between this time and its double is unstable.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Enough readings for k = 2 to hold for their mean.
const BURST: usize = 11;
/// More noise than this share of the tolerance is instability.
const MOST_NOISE: f64 = 0.25;
/// A reading shows the shape of a decay while it is so many settling bands from the end.
const CLEAR_OF_THE_END: f64 = 3.0;
/// However badly it is trimmed, a channel comes within this share of full scale of its command.
const FOLLOWING: f64 = 0.12;

/// What was learnt by watching an output settle.
pub(super) struct Observation {
    pub settled: Settled,
    /// The time from the step to the first of the two readings that agreed. It is `None` if a
    /// link fault made that reading late.
    pub settling_time: Option<Duration>,
    /// How many readings this channel needs for each point.
    pub readings: usize,
    /// The first two readings did not agree.
    pub is_slow: bool,
    /// The decay that explains why they did not.
    pub decay: Option<Decay>,
}

/// Returns whether a reading is near enough to its command to be a response to it.
pub(super) fn follows(site: TestSite<'_>, command: f64, reading: f64) -> bool {
    (reading - command).abs() <= FOLLOWING * site.range().high
}

/// Reads an output at doubling times after its step, until two readings agree.
///
/// What is left to settle at the earlier one is then about as small as their difference. Returns
/// `None` if they never agree.
pub(super) async fn observe(
    site: TestSite<'_>,
    channel: Channel,
    state: &RefCell<OutputState>,
    first_wait: Duration,
    rate: Rate,
    permit: Option<SemaphorePermit<'_>>,
) -> Result<Option<Observation>, StepError> {
    let since = state.borrow().since.unwrap_or_else(Instant::now);
    let command = state.borrow().value.unwrap_or_default();
    let read_after = async |wait: Duration, readings: usize, priority: usize| {
        let request = ReadingRequest {
            readings,
            priority,
            not_before: Some(since + wait),
            rate,
            ..ReadingRequest::of(channel, command)
        };
        site.fixture.read(request).await
    };
    let duration_of = |reading: &MeterReading| {
        site.fixture.metering.meter.reading_time(reading.setting) * reading.sample.count as u32
    };
    // A reading that took far too long was repeated, so it saw the signal later than it began.
    let time_of = |reading: &MeterReading| {
        let allowed = 3 * duration_of(reading);
        (reading.from - since).max((reading.until - since).saturating_sub(allowed))
    };
    let mut readings = state.borrow().settling.map_or(1, |known| known.readings);
    let mut last = read_after(first_wait, readings, 0).await?;
    drop(permit);
    let mut planned = first_wait;
    let mut movements: Vec<f64> = Vec::new();
    let mut course: Vec<(Duration, f64)> = Vec::new();
    loop {
        let elapsed = time_of(&last);
        course.push((elapsed, last.sample.mean));
        let next_wait = elapsed + elapsed.min(LONGEST_WAIT);
        let priority = state.borrow().readings_taken;
        let next = read_after(next_wait, readings, priority).await?;
        let moved = next.sample.mean - last.sample.mean;
        let band = site.settling_band() + next.method.resolution();
        let noise = 4.0
            * last
                .sample
                .standard_error()
                .hypot(next.sample.standard_error());
        let agree =
            moved.abs() <= band + noise && next.sample.deviation <= MOST_NOISE * site.tolerance;
        let may_yet_start = !follows(site, command, next.sample.mean)
            && elapsed < DEAD_TIME
            && !state.borrow().has_had_dead_time;
        if agree && !may_yet_start {
            let is_slow = !movements.is_empty();
            let to_come = |&(time, value): &(Duration, f64)| (time, next.sample.mean - value);
            let to_come: Vec<(Duration, f64)> = course.iter().map(to_come).collect();
            let decay = Decay::through(&to_come, state.borrow().last_step, CLEAR_OF_THE_END * band)
                .filter(|_| readings == 1);
            // After a disagreement that nothing explains, two single readings may agree by chance.
            let burst = if is_slow && readings == 1 && decay.is_none() {
                read_after(Duration::ZERO, BURST, priority).await?
            } else {
                next
            };
            let is_quiet = burst.sample.deviation <= band / 2.0;
            if is_quiet || readings > 1 {
                state.borrow_mut().has_had_dead_time |= elapsed >= DEAD_TIME;
                let on_time = 2 * planned + 6 * duration_of(&last);
                return Ok(Some(Observation {
                    settled: Settled {
                        reading: next,
                        settling: (moved.abs() - noise).max(0.0) + next.method.resolution(),
                    },
                    settling_time: (elapsed <= on_time).then_some(elapsed),
                    readings: if is_quiet { 1 } else { BURST },
                    is_slow,
                    decay,
                }));
            }
            readings = BURST;
        } else if !agree {
            // A settling signal moves one way. One that turns round is noisy, or rings.
            if movements
                .last()
                .is_some_and(|earlier| earlier * moved < 0.0)
            {
                readings = BURST;
            }
            movements.push(moved);
            if elapsed >= LONGEST_WAIT && movements.len() >= 5 {
                return Ok(None);
            }
        }
        last = next;
        planned = next_wait;
    }
}
