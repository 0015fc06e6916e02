//! A simulated multimeter, whose errors lie inside its specification.

use std::collections::BTreeMap;

use fastrand::Rng;
use tokio::time::Instant;

use super::analog::{between, noise};
use super::condition::BenchCondition;
use super::meter_table::{Dialect, MeterSpec, RangeSpec};
use super::scpi::{OUT_OF_RANGE, Outcome};

/// The number with which a SCPI meter reports an overload.
pub(super) const OVERLOAD: f64 = 9.9e37;

/// The most by which a rate with no stated accuracy differs from the stated one, in gain and in
/// digits of offset. Both are assumed.
const FAST_RATE_GAIN: f64 = 20e-6;
const FAST_RATE_DIGITS: f64 = 1.0;

/// The true error of one range, as shares from -1 to 1 of the two terms of its accuracy.
#[derive(Debug, Clone, Copy)]
struct RangeError {
    of_reading: f64,
    of_range: f64,
}

/// The settings that a scanning meter keeps for one channel.
#[derive(Debug, Clone, Copy)]
pub(super) struct ChannelSetup {
    pub is_current: bool,
    pub range: usize,
    pub cycles: f64,
    pub autozero: bool,
}

impl Default for ChannelSetup {
    fn default() -> Self {
        Self {
            is_current: false,
            range: 0,
            cycles: 1.0,
            autozero: true,
        }
    }
}

/// The state of the simulated meter.
pub(super) struct Meter {
    pub spec: MeterSpec,
    pub is_current: bool,
    /// On AC, it reads nothing of a steady signal.
    pub is_ac: bool,
    /// The offset that it subtracts from each reading, if Null is on.
    pub null: Option<f64>,
    /// How many locks its front panel is under. Only a Truevolt counts beyond 1.
    pub locks: u32,
    /// Whether it has been put into remote, which a 34401A needs on RS-232.
    pub is_remote: bool,
    /// The settings of each channel, if it reads by scanning.
    pub channels: BTreeMap<u16, ChannelSetup>,
    /// How many connections have been made to it over the network.
    connections: usize,
    /// An index into the ranges of the present function.
    pub range: usize,
    /// The integration time, in mains cycles.
    pub cycles: f64,
    pub autozero: bool,
    /// Those of the voltage ranges, and those of the current ranges.
    errors: [[RangeError; 8]; 2],
    /// The last conversion of a meter that runs freely.
    pub last_value: f64,
    pub last_converted: Instant,
    random: Rng,
    /// How many readings it has taken.
    pub readings: usize,
}

impl Meter {
    /// Builds a meter as a careless last user left it: on amperes, and at its fastest.
    pub fn new(spec: MeterSpec, mut random: Rng) -> Self {
        let mut error = |_| RangeError {
            of_reading: between(&mut random, -1.0, 1.0),
            of_range: between(&mut random, -1.0, 1.0),
        };
        let errors = [(); 2].map(|()| std::array::from_fn(&mut error));
        Self {
            is_current: !spec.amperes.is_empty() && spec.dialect != Dialect::Scanning,
            spec,
            is_ac: false,
            null: None,
            locks: 0,
            is_remote: false,
            channels: BTreeMap::new(),
            connections: 0,
            range: 0,
            cycles: 0.02,
            autozero: false,
            errors,
            last_value: 0.0,
            last_converted: Instant::now(),
            random,
            readings: 0,
        }
    }

    /// Notes a new connection over the network, which ends the last one. Returns its number.
    pub fn connect(&mut self) -> usize {
        self.disconnect(self.connections);
        self.connections += 1;
        self.connections
    }

    /// Notes that a connection has ended. A Truevolt then releases the locks that it held.
    pub fn disconnect(&mut self, connection: usize) {
        if connection == self.connections && self.spec.dialect == Dialect::Truevolt {
            self.locks = 0;
        }
    }

    fn ranges(&self) -> &[RangeSpec] {
        self.spec.ranges(self.is_current)
    }

    /// Takes on the settings of a channel.
    pub fn select_channel(&mut self, route: u16) {
        let setup = self.channels.get(&route).copied().unwrap_or_default();
        self.is_current = setup.is_current;
        self.range = setup.range;
        self.cycles = setup.cycles;
        self.autozero = setup.autozero;
    }

    /// Returns the present range, in volts or amperes.
    pub fn nominal_range(&self) -> f64 {
        self.ranges()
            .get(self.range)
            .map_or(0.0, |range| range.nominal)
    }

    /// Returns the value of the last digit on the present range.
    pub fn resolution(&self) -> f64 {
        self.ranges()
            .get(self.range)
            .map_or(0.0, |range| range.resolution)
    }

    /// Selects DC volts or DC amperes, with the default settings and no null.
    pub fn configure(&mut self, is_current: bool) {
        self.is_current = is_current;
        self.is_ac = false;
        self.null = None;
        self.range = 0;
        self.cycles = 10.0;
        self.autozero = true;
    }

    /// Selects the lowest range that holds `largest` volts or amperes.
    pub fn select_range(&mut self, largest: f64) -> Outcome {
        self.range = self.spec.range_for(self.is_current, largest)?;
        Ok(None)
    }

    /// Selects a range by its index, counted from 0.
    pub fn select_range_index(&mut self, index: f64) -> Outcome {
        if index < 0.0 || index as usize >= self.ranges().len() {
            return Err(OUT_OF_RANGE);
        }
        self.range = index as usize;
        Ok(None)
    }

    /// Returns whether it integrates for a time that its maker states no accuracy for.
    pub fn is_at_unstated_rate(&self) -> bool {
        self.spec.dialect == Dialect::Siglent && self.cycles < 10.0
    }

    /// Adds to a reading what such a rate adds: a little on every meter, and the bench's faults.
    pub fn spoil_fast_reading(&mut self, reading: f64, condition: &BenchCondition) -> f64 {
        // No meter has so many ranges, so this error is free to serve here.
        let own = self.errors[0][7];
        let gain = FAST_RATE_GAIN * own.of_reading + condition.fast_rate_gain_error;
        let value = reading * (1.0 + gain)
            + FAST_RATE_DIGITS * own.of_range * self.resolution()
            + condition.fast_rate_noise * self.nominal_range() * noise(&mut self.random);
        let digits = if condition.fast_rate_is_coarse {
            10.0
        } else {
            1.0
        };
        let step = digits * self.resolution();
        (value / step).round() * step
    }

    /// Returns the meter's reading of this true number of volts or amperes.
    pub fn measure(&mut self, signal: f64) -> f64 {
        let Some(&range) = self.ranges().get(self.range) else {
            return OVERLOAD;
        };
        let error = self.errors[usize::from(self.is_current)][self.range % 8];
        let signal = if self.is_ac { 0.0 } else { signal };
        let hum = if self.cycles < 1.0 {
            1e-3 * range.nominal
        } else {
            0.0
        };
        let deviation = hum + range.resolution * if self.cycles < 10.0 { 1.0 } else { 0.3 };
        let value = signal * (1.0 + error.of_reading * range.percent_of_reading / 100.0)
            + error.of_range * range.percent_of_range / 100.0 * range.nominal
            + deviation * noise(&mut self.random);
        let value = (value / range.resolution).round() * range.resolution;
        self.readings += 1;
        if value.abs() <= range.nominal * self.spec.reads_to {
            value - self.null.unwrap_or(0.0)
        } else if self.spec.dialect == Dialect::Fluke8808 {
            1e9
        } else {
            OVERLOAD
        }
    }
}
