//! What to read of one stimulus level, and what came of it.

use std::time::Duration;

use crate::bench::MeterReading;
use crate::metrology::{Budget, Sample, Term};
use crate::modules::{Channel, Coding, DataFormat};

/// The inputs and formats in which to read a level.
#[derive(Debug, Clone, Copy)]
pub(in crate::executive) struct Sampling<'a> {
    pub channels: &'a [Channel],
    pub formats: &'a [DataFormat],
    /// How many conversions to average.
    pub readings: usize,
    /// How long the unit takes to convert all enabled channels once.
    pub scan_time: Duration,
    /// The readings only have to show whether the level is there, so it need not settle fully.
    pub is_rough: bool,
}

impl<'a> Sampling<'a> {
    /// Reads each channel once in each format.
    pub fn once(channels: &'a [Channel], formats: &'a [DataFormat], scan_time: Duration) -> Self {
        Self {
            channels,
            formats,
            readings: 1,
            scan_time,
            is_rough: false,
        }
    }

    /// Like [`Self::once`], for a test of the wiring.
    pub fn rough(channels: &'a [Channel], formats: &'a [DataFormat], scan_time: Duration) -> Self {
        Self {
            is_rough: true,
            ..Self::once(channels, formats, scan_time)
        }
    }
}

/// What one input read in one format.
#[derive(Debug, Clone, Copy)]
pub(in crate::executive) struct Reply {
    pub channel: Channel,
    pub format: DataFormat,
    pub sample: Sample,
}

/// A steady stimulus, as the meter and the unit read it.
pub(in crate::executive) struct Level {
    /// The meter's reading of the level.
    pub meter: MeterReading,
    /// How far the level moved between a reading before the unit's conversions and one after them.
    pub drift: f64,
    pub replies: Vec<Reply>,
}

impl Level {
    /// Returns the true level, as the meter measured it.
    pub fn reference(&self) -> f64 {
        self.meter.sample.mean
    }

    /// Returns the uncertainty budget of the difference between a reply and the reference.
    pub fn budget(&self, reply: &Reply, coding: Coding) -> Budget {
        self.meter
            .method
            .budget(&self.meter.sample, self.drift)
            .rectangular(Term::UnitResolution, coding.input_step(reply.format) / 2.0)
            .repeated(Term::UnitRepeatability, &reply.sample)
    }
}
