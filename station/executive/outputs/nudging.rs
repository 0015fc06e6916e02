//! Bringing an output to a trim point by nudges.
//!
//! A nudge is relative, so one that is sent twice counts twice. Each is sent once, and the meter
//! alone decides the next.

use super::channel::OutputChannel;
use super::search::{TrimError, steady};
use super::settling_model::Settled;
use crate::executive::error::StepError;
use crate::executive::trim::{AtTrimPoint, MOST_TRIMMABLE};
use crate::messages::message;
use crate::modules::{End, ModuleError, TrimReply};

/// Enough for the largest trimmable error, with counts a tenth of the size that was expected.
const MOST_NUDGES: usize = 80;
const REFUSALS_TO_FAIL: usize = 3;
/// After so many of the largest nudges without a movement, the output is at its limit.
const STALLS_TO_FAIL: usize = 4;
/// In steps: half of one, and a little for a converter that covers more than the range.
const NEAREST: f64 = 0.6;
/// After crossing the point so often, a whole step is near enough.
const CROSSINGS_TO_RELAX: usize = 3;
/// However coarse the steps are, a trim point must be within this share of the tolerance.
const MOST_OF_THE_TOLERANCE: f64 = 0.5;
/// In converter steps: a movement that is large enough to show the size of a count.
const TELLING: f64 = 4.0;
/// In steps: a level that is clearly above the floor.
const CLEAR_OF_THE_FLOOR: f64 = 3.0;
/// In steps: the way down from this level shows the size of a count.
const WELL_ABOVE_THE_FLOOR: f64 = 20.0;

/// Nudges one output, and learns how far a count moves it.
pub(in crate::executive) struct Nudger<'a> {
    channel: OutputChannel<'a>,
    /// The movement for one count, with its sign.
    count: f64,
    tolerance: f64,
    /// A reading, and the counts that the unit has confirmed since.
    anchor: Option<(f64, f64)>,
    refusals: usize,
}

impl<'a> Nudger<'a> {
    /// Starts with the size of a count that the family's file gives.
    pub fn new(channel: OutputChannel<'a>, count: f64, tolerance: f64) -> Self {
        Self {
            channel,
            count,
            tolerance,
            anchor: None,
            refusals: 0,
        }
    }

    /// Returns the least by which a nudge can move the output.
    pub fn step(&self) -> f64 {
        self.count.abs().max(self.code_step())
    }

    fn code_step(&self) -> f64 {
        self.channel.site.module.coding().code_step()
    }

    /// Sets the output to `point`, nudges it until the meter shows that, and returns the evidence
    /// that a trim needs.
    pub async fn bring_to(&mut self, end: End, point: f64) -> Result<AtTrimPoint, TrimError> {
        let channel = self.channel;
        let range = channel.site.range();
        let value = channel.site.in_main_format(point);
        steady(channel.measure(&value).await?)?;
        let mut seen = steady(channel.read_again().await?)?;
        if (seen.value() - point).abs() > MOST_TRIMMABLE * range.high {
            return Err(TrimError::Untrimmable(message!(
                "got-too-far-off",
                reading = range.show(seen.value()),
                command = range.show(point)
            )));
        }
        self.anchor = None;
        seen = if point == 0.0 && channel.has_floor() {
            self.come_down_to_zero(seen).await?
        } else {
            self.approach(point, seen).await?
        };
        Ok(AtTrimPoint {
            channel: channel.number,
            end,
            nominal: point,
            measured: seen.value(),
            sent: Some(value.text),
        })
    }

    async fn approach(&mut self, target: f64, mut seen: Settled) -> Result<Settled, TrimError> {
        let mut crossings = 0;
        let mut stalls = 0;
        // It doubles while the output does not move: a count may be smaller, or the floor deep.
        let mut boost = 1.0;
        for _ in 0..MOST_NUDGES {
            let miss = seen.value() - target;
            let steps = if crossings < CROSSINGS_TO_RELAX {
                NEAREST
            } else {
                1.0
            };
            if miss.abs()
                <= (steps * self.step()).min(MOST_OF_THE_TOLERANCE * self.tolerance) + seen.noise()
            {
                return Ok(seen);
            }
            let counts = self.counts_for(-miss * boost);
            let (reply, next) = self.nudge(counts, seen).await?;
            let has_moved =
                (next.value() - seen.value()).abs() > self.code_step() / 2.0 + seen.noise();
            crossings += usize::from((next.value() - target) * miss < 0.0);
            if has_moved {
                boost = 1.0;
                stalls = 0;
            } else if reply == TrimReply::Taken {
                boost *= 2.0;
                stalls +=
                    usize::from(counts.abs() == self.most_counts() && !self.is_at_floor(&next));
            }
            seen = next;
            if stalls >= STALLS_TO_FAIL {
                break;
            }
        }
        let range = self.channel.site.range();
        Err(TrimError::Untrimmable(message!(
            "got-cannot-reach",
            target = range.show(target),
            nearest = range.show(seen.value())
        )))
    }

    /// A reading of 0 proves nothing at the floor, so this stops just above it, and then takes the
    /// last few counts by their measured size.
    async fn come_down_to_zero(&mut self, seen: Settled) -> Result<Settled, TrimError> {
        let clear = (CLEAR_OF_THE_FLOOR * self.step()).max(2.0 * uncertainty(&seen));
        let seen = self
            .approach(clear + WELL_ABOVE_THE_FLOOR * self.step(), seen)
            .await?;
        let clear = (CLEAR_OF_THE_FLOOR * self.step()).max(2.0 * uncertainty(&seen));
        let mut seen = self.approach(clear, seen).await?;
        for _ in 0..MOST_NUDGES {
            seen = self.nudge(self.counts_for(-seen.value()), seen).await?.1;
            if seen.value().abs() <= NEAREST * self.step() + uncertainty(&seen) {
                return Ok(seen);
            }
        }
        Err(TrimError::Untrimmable(message!("got-no-zero")))
    }

    fn most_counts(&self) -> i8 {
        let most = self.channel.site.family().trimming().most_counts.as_deref();
        most.map_or(1, |&most| most as i8)
    }

    /// Returns the nudge that comes nearest to this movement. It is never 0.
    fn counts_for(&self, movement: f64) -> i8 {
        let counts = movement / self.count;
        (counts.abs().round().clamp(1.0, self.most_counts().into()) * counts.signum()) as i8
    }

    fn is_at_floor(&self, seen: &Settled) -> bool {
        self.channel.has_floor() && seen.value() <= self.code_step() + uncertainty(seen)
    }

    /// Sends one nudge, reads the output, and learns from its movement.
    async fn nudge(
        &mut self,
        counts: i8,
        before: Settled,
    ) -> Result<(TrimReply, Settled), TrimError> {
        let channel = self.channel;
        let (reply, after) = channel
            .nudge(counts, f64::from(counts) * self.count)
            .await?;
        let after = steady(after)?;
        self.refusals += usize::from(reply == TrimReply::Refused);
        if self.refusals >= REFUSALS_TO_FAIL {
            let command = channel
                .site
                .module
                .nudge_command(channel.number, counts)
                .map_err(StepError::from)?;
            return Err(StepError::from(ModuleError::Refused { command }).into());
        }
        let (from, earlier) = self.anchor.take().unwrap_or((before.value(), 0.0));
        if reply == TrimReply::Taken {
            let total = earlier + f64::from(counts);
            let moved = after.value() - from;
            let is_telling =
                total != 0.0 && moved.abs() >= TELLING * (self.code_step() + after.noise());
            // The floor hides part of a movement, so a count can then only prove to be larger.
            let is_clipped = self.is_at_floor(&before) || self.is_at_floor(&after);
            if is_telling && (!is_clipped || (moved / total).abs() > self.count.abs()) {
                self.count = moved / total;
            } else if !is_clipped {
                self.anchor = Some((from, total));
            }
        }
        Ok((reply, after))
    }
}

/// Returns the expanded uncertainty of the meter alone, which shows its own offset at the floor.
fn uncertainty(seen: &Settled) -> f64 {
    seen.reading
        .method
        .budget(&seen.reading.sample, 0.0)
        .expanded()
}
