//! What a site asks of the meter, and what it gets.

use tokio::time::Instant;

use super::metering::Rate;
use crate::instruments::Setting;
use crate::metrology::{Method, Sample};
use crate::modules::Channel;

/// A place in the queue for the meter. The lowest goes first.
pub type Priority = usize;

/// What to read with the meter, and when.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ReadingRequest {
    pub channel: Channel,
    /// The value that chooses the meter's range.
    pub expected: f64,
    pub readings: usize,
    pub priority: Priority,
    /// When the signal will have settled. The relays may move before then.
    pub not_before: Option<Instant>,
    pub rate: Rate,
}

impl ReadingRequest {
    /// Asks for one reading at the usual rate, as soon as the meter is free.
    pub fn of(channel: Channel, expected: f64) -> Self {
        Self {
            channel,
            expected,
            readings: 1,
            priority: 0,
            not_before: None,
            rate: Rate::Usual,
        }
    }
}

/// One or more readings in a row, in the range's unit.
#[derive(Debug, Clone, Copy)]
pub struct MeterReading {
    pub sample: Sample,
    /// The signal was seen between these two moments.
    pub from: Instant,
    pub until: Instant,
    pub setting: Setting,
    pub method: Method,
}
