//! How long an output takes to settle, and how much of a step may be left when it is read.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::bench::MeterReading;
use crate::metrology::Budget;

/// The time constants between successive readings of one decay agree within this factor.
const SAME_TIME_CONSTANT: f64 = 1.15;
/// The share of its step at which a decay seems to start. It does so before the unit's reply ends.
const STARTS_AT_THE_STEP: RangeInclusive<f64> = 0.7..=1.05;
/// A decay must have been followed until no more than this share of it was left.
const FOLLOWED_TO: f64 = 0.03;
/// The time constant is taken to be so much longer than the longest that was seen.
const TIME_CONSTANT_MARGIN: f64 = 1.03;
/// After so many time constants, an output is within 1 % of its step.
const ARRIVED_AFTER: f64 = 5.0;
/// No step is given more than so many times the time that was learnt.
const LONGEST_FACTOR: f64 = 10.0;

/// A reading of an output that has settled.
#[derive(Debug, Clone, Copy)]
pub(in crate::executive) struct Settled {
    pub reading: MeterReading,
    /// The most that the signal may still move.
    pub settling: f64,
}

impl Settled {
    /// Returns the measured value.
    pub fn value(&self) -> f64 {
        self.reading.sample.mean
    }

    /// Returns the uncertainty budget of the value.
    pub fn budget(&self) -> Budget {
        self.reading
            .method
            .budget(&self.reading.sample, self.settling)
    }

    /// Returns how far two such readings may differ by chance.
    pub fn noise(&self) -> f64 {
        self.reading.method.resolution() / 2.0 + 3.0 * self.reading.sample.standard_error()
    }
}

/// How an output settles: `time` after a step, at most `share` of the step is still to come.
///
/// If it has shown a `decay`, then `share` is what may come besides that.
#[derive(Debug, Clone, Copy)]
pub(super) struct SettlingModel {
    pub time: Duration,
    pub share: f64,
    pub decay: Option<Decay>,
    /// How many readings to average. It is more than one for a noisy channel.
    pub readings: usize,
}

impl SettlingModel {
    /// Returns how much of a step may be left after `elapsed`.
    ///
    /// What is not known to be a decay is taken to fall with the square of the time, which is far
    /// slower.
    pub fn remainder(&self, step: f64, elapsed: Duration) -> f64 {
        let unexplained = self.share * self.time.div_duration_f64(elapsed.max(self.time)).powi(2);
        step * (unexplained + self.decay.map_or(0.0, |decay| decay.share_after(elapsed)))
    }

    /// Returns how long a step takes to come within `band` of its end.
    pub fn time_to_settle(&self, step: f64, band: f64) -> Duration {
        let Some(decay) = self.decay else {
            let factor = (step * self.share / band).sqrt();
            return self.time.mul_f64(factor.clamp(1.0, LONGEST_FACTOR));
        };
        let longest = self.time.mul_f64(LONGEST_FACTOR);
        std::iter::successors(Some(decay.first_seen), |time| Some(time.mul_f64(1.01)))
            .find(|&time| time >= longest || self.remainder(step, time) <= band)
            .unwrap_or(longest)
    }

    /// Returns how long it takes to be clearly at its new value, and not at the one before.
    pub fn arrival(&self) -> Duration {
        self.decay.map_or(self.time, |decay| {
            Duration::from_secs_f64(ARRIVED_AFTER * decay.time_constant).min(self.time)
        })
    }
}

/// An approach to the final value with one time constant.
#[derive(Debug, Clone, Copy)]
pub(super) struct Decay {
    /// In seconds.
    time_constant: f64,
    /// The time of its first reading. Nothing is known of the output before then.
    first_seen: Duration,
    /// The size of the step that it would have started from.
    pub amplitude: f64,
    /// How much larger that is than the step that was sent, as a late start makes it.
    excess: f64,
}

impl Decay {
    /// Returns the decay that `readings` lie on, if they do. Each is a time after the step, with
    /// what was then still to come. Those within `noise` of the end are left out.
    ///
    /// A ramp, a ringing output and one with a second, slower part do not lie on one.
    pub fn through(readings: &[(Duration, f64)], step: f64, noise: f64) -> Option<Self> {
        let clear = readings.iter().take_while(|(_, left)| left.abs() > noise);
        let clear: Vec<(Duration, f64)> = clear.copied().collect();
        let [(first_seen, first), .., (_, last)] = clear[..] else {
            return None;
        };
        let mut shortest = f64::MAX;
        let mut longest: f64 = 0.0;
        for pair in clear.windows(2) {
            let seconds = pair[1].0.saturating_sub(pair[0].0).as_secs_f64();
            let time_constant = Some(seconds / (pair[0].1 / pair[1].1).ln())
                .filter(|each| each.is_finite() && *each > 0.0)?;
            shortest = shortest.min(time_constant);
            longest = longest.max(time_constant);
        }
        let amplitude = first.abs() * (first_seen.as_secs_f64() / longest).exp();
        // Any two readings lie on some decay. The step itself is then the third point.
        let has_shape = clear.len() > 2 || STARTS_AT_THE_STEP.contains(&(amplitude / step));
        let is_decay = has_shape
            && longest <= SAME_TIME_CONSTANT * shortest
            && last.abs() <= FOLLOWED_TO * amplitude
            && !first_seen.is_zero()
            && step > 0.0;
        is_decay.then_some(Self {
            time_constant: TIME_CONSTANT_MARGIN * longest,
            first_seen,
            amplitude,
            excess: (amplitude / step).max(1.0),
        })
    }

    /// Returns the share of a step that may be left after `elapsed`.
    fn share_after(self, elapsed: Duration) -> f64 {
        self.excess * (-elapsed.as_secs_f64() / self.time_constant).exp()
    }

    /// Returns how much of the step that it was learnt from was left after `elapsed`.
    pub fn left_after(self, elapsed: Duration) -> f64 {
        self.amplitude * (-elapsed.as_secs_f64() * TIME_CONSTANT_MARGIN / self.time_constant).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Learns from a step of 10 that leaves `left(seconds)`, read at doubling times.
    fn decay_of(left: impl Fn(f64) -> f64) -> Option<Decay> {
        let reading = |seconds: f64| (Duration::from_secs_f64(seconds), left(seconds));
        Decay::through(&[0.08, 0.16, 0.32, 0.64, 1.28].map(reading), 10.0, 0.005)
    }

    #[test]
    fn the_wait_for_a_decay_is_safe_and_little_longer_than_it_needs() {
        let model = SettlingModel {
            time: Duration::from_millis(1280),
            share: 0.0,
            decay: decay_of(|seconds| 10.0 * (-seconds / 0.12).exp()),
            readings: 1,
        };
        for step in [0.5, 4.0, 16.0] {
            let needed = 0.12 * f64::ln(step / 0.002);
            let wait = model.time_to_settle(step, 0.002).as_secs_f64();
            assert!((needed..1.05 * needed).contains(&wait), "{step}: {wait}");
        }
    }

    #[test]
    fn other_shapes_are_not_taken_for_a_decay() {
        let ramp = |seconds: f64| (10.0 - 15.4 * seconds).max(0.0);
        let ringing = |seconds: f64| 10.0 * (-seconds / 0.12).exp() * (9.0 * seconds).cos();
        let tail = |seconds: f64| 10.0 * (-seconds / 0.05).exp() + 0.1 * (-seconds / 0.4).exp();
        assert!(decay_of(ramp).is_none());
        assert!(decay_of(ringing).is_none());
        assert!(decay_of(tail).is_none());
    }
}
