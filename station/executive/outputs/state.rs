//! What a run knows of one output.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::settling_model::{Settled, SettlingModel};
use crate::messages::Message;
use crate::modules::{Channel, OutputValue};

/// A step of this share of full scale shows how a channel settles, and that it follows commands.
pub(in crate::executive) const LARGE_STEP: f64 = 0.18;

/// The lowest and the highest of some values.
#[derive(Debug, Clone, Copy)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// Makes the interval of one value.
    pub fn of(value: f64) -> Self {
        Self {
            low: value,
            high: value,
        }
    }

    /// Widens the interval to hold `value`.
    pub fn including(self, value: f64) -> Self {
        Self {
            low: self.low.min(value),
            high: self.high.max(value),
        }
    }
}

/// The commands, the settling and the evidence of one output.
#[derive(Default)]
pub(super) struct OutputState {
    /// What it was last set to.
    pub value: Option<f64>,
    /// When the unit took that value. It is `None` while the command is on its way.
    pub since: Option<Instant>,
    /// The values that it may still be leaving. It is `None` if it could be anywhere.
    pub earlier: Option<Interval>,
    /// How far it has been sent since it was last read.
    pub travel: f64,
    /// The size of the last step.
    pub last_step: f64,
    /// Whether the meter had seen the value from which the last step started.
    pub last_start_was_read: bool,
    pub settling: Option<SettlingModel>,
    /// It has been given time to start moving, and did not.
    pub has_had_dead_time: bool,
    /// Its readings in this step. The channel with the fewest gets the meter first.
    pub readings_taken: usize,
    /// Command and reading, in the engineering format, since its last trim.
    pub samples: Vec<(f64, f64)>,
    /// The readings that have just shown its trims to hold.
    pub trim_proofs: Vec<(OutputValue, Settled)>,
    /// The commands that the meter has seen it follow.
    pub followed: Option<Interval>,
    /// The channels that it has been shown not to be.
    pub distinct_from: BTreeSet<Channel>,
    /// What it did instead of following a command.
    pub deviation: Option<Message>,
    pub is_unstable: bool,
    /// It has been nudged away from `value`.
    pub is_nudged: bool,
}

impl OutputState {
    /// Notes that the output is about to go to `value`. `span` bounds a step of unknown size.
    pub fn expect(&mut self, value: f64, span: f64) {
        let has_arrived = self
            .settling
            .zip(self.since)
            .is_some_and(|(settling, since)| since.elapsed() >= settling.arrival());
        self.earlier = match (self.value, self.earlier) {
            (Some(last), _) if has_arrived || self.travel == 0.0 => Some(Interval::of(last)),
            (Some(last), Some(earlier)) => Some(earlier.including(last)),
            _ => None,
        };
        let step = self.value.map(|last| (value - last).abs());
        self.last_step = step.unwrap_or(0.0);
        self.last_start_was_read = self.travel == 0.0;
        self.travel = (self.travel + step.unwrap_or(f64::INFINITY)).min(span);
        self.value = Some(value);
        self.since = None;
        self.is_nudged = false;
    }
}
