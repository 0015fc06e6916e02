//! Bringing an output to a trim point: to the converter code that the meter shows nearest to it.

use super::channel::OutputChannel;
use super::settling_model::Settled;
use crate::executive::error::StepError;
use crate::executive::trim::AtTrimPoint;
use crate::messages::{Message, message};
use crate::modules::{End, OutputValue};

const TRIES: usize = 14;
/// In converter steps: half of one, and a little for a converter that covers more than the range.
const NEAREST: f64 = 0.55;
/// In converter steps: a reading further than this from its prediction has to be confirmed.
const UNEXPECTED: f64 = 3.0;
/// In converter steps: far enough above zero to be clear of an output's floor.
const CLEAR_OF_THE_FLOOR: f64 = 4.0;

/// The reason why a channel was not trimmed.
pub(in crate::executive) enum TrimError {
    /// The channel cannot be trimmed, and fails.
    Untrimmable(Message),
    /// The whole step has to end.
    Step(StepError),
}

impl From<StepError> for TrimError {
    fn from(error: StepError) -> Self {
        Self::Step(error)
    }
}

/// Makes a channel that does not settle untrimmable.
pub(in crate::executive) fn steady(seen: Option<Settled>) -> Result<Settled, TrimError> {
    seen.ok_or_else(|| TrimError::Untrimmable(message!("got-unsettled")))
}

/// A command that was tried, and how far from the target it left the output.
#[derive(Clone, Copy)]
struct Attempt {
    command: f64,
    miss: f64,
}

impl OutputChannel<'_> {
    /// Returns whether the range starts at 0. An output then shows 0 for every lower command too.
    pub fn has_floor(self) -> bool {
        self.site.range().low == 0.0
    }

    /// Brings the output to `target`, and returns the evidence that a trim needs.
    ///
    /// `error` is the channel's expected error at the target, and `slope` is its gain.
    pub async fn bring_to(
        self,
        end: End,
        target: f64,
        error: f64,
        slope: f64,
    ) -> Result<AtTrimPoint, TrimError> {
        let (value, seen) = if end == End::Zero && self.has_floor() {
            self.come_down_to_zero(error, slope).await?
        } else {
            self.search(target, error, slope).await?
        };
        Ok(AtTrimPoint {
            channel: self.number,
            end,
            nominal: target,
            measured: seen.value(),
            sent: Some(value.text),
        })
    }

    /// Moves the output as near to the offset's point as `command` takes it.
    ///
    /// Only the repair of an offset that is far off may store this as a trim. The record shows how
    /// far from the point it was.
    pub async fn step_towards(self, point: f64, command: f64) -> Result<AtTrimPoint, TrimError> {
        let (value, seen) = self.try_command(command).await?;
        let seen = steady(self.confirm(&value, seen).await?)?;
        Ok(AtTrimPoint {
            channel: self.number,
            end: End::Zero,
            nominal: point,
            measured: seen.value(),
            sent: Some(value.text),
        })
    }

    /// Each command is predicted from an earlier reading, so the accepted one confirms that
    /// reading.
    async fn search(
        self,
        target: f64,
        error: f64,
        slope: f64,
    ) -> Result<(OutputValue, Settled), TrimError> {
        let step = self.site.module.coding().code_step();
        let mut command = target - error / slope;
        let mut attempts: Vec<Attempt> = Vec::new();
        for _ in 0..TRIES {
            let (value, mut seen) = self.try_command(command).await?;
            if (seen.value() - target).abs() > UNEXPECTED * step + seen.noise() {
                seen = steady(self.confirm(&value, seen).await?)?;
            }
            let miss = seen.value() - target;
            // An earlier reading at this command may have been an outlier.
            attempts.retain(|earlier| earlier.command != value.nominal);
            let across = attempts
                .iter()
                .rfind(|earlier| earlier.miss * miss < 0.0)
                .copied();
            // Two commands within one step give neighbouring codes, even if noise widens the gap.
            let neighbour = across.filter(|other| {
                let is_next_command = (other.command - value.nominal).abs() < step;
                (other.miss - miss).abs() < step * if is_next_command { 2.0 } else { 1.5 }
            });
            if miss.abs() <= NEAREST * step + seen.noise()
                || neighbour.is_some_and(|other| miss.abs() <= other.miss.abs() + seen.noise())
            {
                return Ok((value, seen));
            }
            attempts.push(Attempt {
                command: value.nominal,
                miss,
            });
            command = match (neighbour, across) {
                (Some(other), _) => other.command,
                // Commands are rounded too, so corrections alone could always jump over the best
                // code.
                (None, Some(other))
                    if (other.command - value.nominal).abs() < UNEXPECTED * step =>
                {
                    let middle = other.command.midpoint(value.nominal);
                    // With no command between them, the other's reading may have been an outlier.
                    if self.site.in_main_format(middle).text == value.text {
                        other.command
                    } else {
                        middle
                    }
                }
                _ => value.nominal - miss / slope,
            };
        }
        let misses = attempts.iter().map(|attempt| attempt.miss);
        let nearest = misses
            .min_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or(error);
        let range = self.site.range();
        Err(TrimError::Untrimmable(message!(
            "got-cannot-reach",
            target = range.show(target),
            nearest = range.show(target + nearest)
        )))
    }

    /// A reading of 0 proves nothing at the floor, so this finds the line just above and follows
    /// it.
    async fn come_down_to_zero(
        self,
        error: f64,
        slope: f64,
    ) -> Result<(OutputValue, Settled), TrimError> {
        let step = self.site.module.coding().code_step();
        let (above, seen_above) = self.search(CLEAR_OF_THE_FLOOR * step, error, slope).await?;
        let mut command = above.nominal - seen_above.value() / slope;
        // At the floor, the meter shows its own offset.
        let is_at_zero = |seen: &Settled| {
            let uncertainty = seen
                .reading
                .method
                .budget(&seen.reading.sample, 0.0)
                .expanded();
            seen.value().abs() <= NEAREST * step + uncertainty
        };
        for _ in 0..TRIES {
            let (value, mut seen) = self.try_command(command).await?;
            if !is_at_zero(&seen) {
                seen = steady(self.confirm(&value, seen).await?)?;
            }
            if is_at_zero(&seen) {
                return Ok((value, seen));
            }
            command = value.nominal - seen.value().signum() * step / 2.0;
        }
        Err(TrimError::Untrimmable(message!("got-no-zero")))
    }

    /// Measures at a command that may lie a little past the range.
    pub async fn try_command(self, command: f64) -> Result<(OutputValue, Settled), TrimError> {
        let range = self.site.range();
        let value = self.site.in_main_format(command);
        let past_the_range = (value.nominal - value.nominal.clamp(range.low, range.high)).abs();
        let command = range.show(value.nominal);
        if past_the_range > range.high * self.site.family().assumed.overrange.0 / 100.0 {
            return Err(TrimError::Untrimmable(message!(
                "got-needs-overrange",
                command = command
            )));
        }
        match self.measure(&value).await {
            Ok(seen) => Ok((value, steady(seen)?)),
            Err(error) if past_the_range > 0.0 && error.is_refused_or_ignored() => {
                self.forget_value();
                Err(TrimError::Untrimmable(message!(
                    "got-needs-refused-command",
                    command = command
                )))
            }
            Err(error) => Err(error.into()),
        }
    }
}
