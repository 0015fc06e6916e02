//! A simulated module: its power, its ranges, and the signals of its channels.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tokio::time::Instant;

use super::analog::{Converter, noise};
use super::circuit::{Circuit, build_circuits};
use super::coding::Coding;
use super::defects::{Defect, DefectSizes};
use super::interaction::interaction;
use super::memory::Memory;
use super::module_spec::{ModuleSpec, RangeSpec, Selection, is_current};
use super::surroundings::Surroundings;
use crate::modules::Feature;

/// The power by which a unit is sized if its maker states none.
const UNSTATED_WATTS: f64 = 3.0;
/// The longest that any manual lets a unit be deaf.
const LONGEST_DEAF_TIME: Duration = Duration::from_secs(7);
/// The voltage from which a unit drives its current loops, behind its own DC/DC converter.
const LOOP_VOLTS: f64 = 12.0;

/// An input's trim that is being sampled while the unit is deaf.
pub(super) struct PendingTrim {
    pub channel: usize,
    pub is_zero: bool,
    /// The moments that are still to be sampled, the last one first.
    pub moments: Vec<Instant>,
    pub samples: Vec<f64>,
}

/// A simulated module.
pub struct Unit {
    pub(super) spec: Arc<ModuleSpec>,
    defects: Vec<Defect>,
    sizes: DefectSizes,
    /// The stored settings. Those of the line apply from the next power-up.
    pub memory: Memory,
    /// The settings of the line that are in force.
    pub(super) active: Memory,
    pub(super) circuits: Vec<Circuit>,
    pub(super) surroundings: Surroundings,
    /// The settings that have been written over Modbus TCP, by register.
    pub tcp_settings: BTreeMap<u16, u16>,
    /// How many replies it has sent on a serial line.
    pub(super) replies: usize,
    pub(super) is_powered: bool,
    pub(super) in_default_state: bool,
    pub(super) is_host: bool,
    /// Whether it has been restarted since it was last asked.
    pub(super) was_restarted: bool,
    pub(super) pending_trim: Option<PendingTrim>,
    /// The unit ignores requests until then.
    busy_until: Instant,
    next_conversion: Instant,
    last_converted: usize,
    random: Rng,
    /// How many times as long as its manual says an input's conversion takes.
    pub conversion_time_factor: f64,
    /// How many trims the unit has been told to store.
    pub trims_stored: usize,
    /// How many times the unit has written to its EEPROM.
    pub eeprom_writes: usize,
    /// How many nudges the unit has obeyed.
    pub nudges_obeyed: usize,
    /// A description of each trim that was stored away from its point, on a dead or miswired
    /// channel, or on a range that takes no trims.
    pub wrong_trims: Vec<String>,
}

impl Unit {
    /// Builds a unit with the factory settings and random errors. It has no power yet.
    pub(super) fn new(
        spec: Arc<ModuleSpec>,
        defects: &[Defect],
        sizes: DefectSizes,
        address: u8,
        mut random: Rng,
    ) -> Self {
        let affected = sizes.affected(spec.channels);
        let circuits = build_circuits(&spec, defects, affected, &mut random);
        let mut memory = Memory::from_factory(&spec, address);
        if defects.contains(&Defect::StoresTypeCode) && spec.selection != Selection::TypeCode {
            memory.type_code = 0x0F;
        }
        let mut unit = Self {
            spec,
            defects: Vec::new(),
            sizes,
            active: memory.clone(),
            memory,
            circuits,
            surroundings: Surroundings::default(),
            tcp_settings: BTreeMap::from([(0x40, 0x3031), (0x41, 0x36)]),
            replies: 0,
            is_powered: false,
            in_default_state: false,
            is_host: false,
            was_restarted: false,
            pending_trim: None,
            busy_until: Instant::now(),
            next_conversion: Instant::now(),
            last_converted: 0,
            random,
            conversion_time_factor: 1.0,
            trims_stored: 0,
            eeprom_writes: 0,
            nudges_obeyed: 0,
            wrong_trims: Vec::new(),
        };
        unit.set_defects(defects, sizes);
        unit
    }

    /// Replaces the unit's defects and their sizes, at any moment.
    ///
    /// `FactoryCalibrated`, `SlowSettling`, `Weak`, `Bow` and `ZeroAtLowEnd` stay as the unit was
    /// built.
    pub fn set_defects(&mut self, defects: &[Defect], sizes: DefectSizes) {
        self.defects = defects.to_vec();
        self.sizes = sizes;
        let affected = sizes.affected(self.circuits.len());
        for channel in 0..self.circuits.len() {
            let own = if channel == affected { defects } else { &[] };
            self.circuits[channel].set_defects(own, &sizes);
            for converter in &mut self.circuits[channel].converters {
                let goes_negative =
                    is_current(&converter.range) && defects.contains(&Defect::NegativeCurrent);
                converter.stops_at_zero = !converter.range.is_bipolar() && !goes_negative;
            }
            self.drive(channel);
        }
    }

    /// Gives every channel this time constant.
    pub fn set_time_constant(&mut self, time_constant: Duration) {
        for circuit in &mut self.circuits {
            circuit.set_time_constant(time_constant.as_secs_f64());
        }
    }

    /// Returns whether the unit has this defect.
    pub(super) fn has(&self, defect: Defect) -> bool {
        self.defects.contains(&defect)
    }

    /// Switches the power on with these CONFIG and HOST straps, or off if `straps` is `None`.
    pub fn power(&mut self, straps: Option<(bool, bool)>) {
        if self.is_powered == straps.is_some() {
            return;
        }
        let (config, host) = straps.unwrap_or_default();
        let config = config && self.spec.has_default_pin;
        self.is_powered = straps.is_some();
        self.was_restarted = true;
        self.pending_trim = None;
        self.in_default_state = config;
        self.is_host = host && !config && self.spec.has(Feature::HostMode);
        self.active = self.memory.clone();
        if config {
            self.active.address = 0;
            self.active.baud = 9600;
            self.active.checksum = false;
            self.active.modbus = false;
        }
        let boot_millis = if self.has(Defect::SlowBoot) {
            40_000
        } else {
            200
        };
        self.busy_until = Instant::now() + Duration::from_millis(boot_millis);
        for channel in 0..self.circuits.len() {
            let circuit = &mut self.circuits[channel];
            for converter in &mut circuit.converters {
                converter.trims = converter.stored_trims;
            }
            circuit.command = None;
            circuit.nudge = 0.0;
            self.jump(channel);
        }
    }

    /// Returns whether the unit takes requests now.
    pub(super) fn is_listening(&self) -> bool {
        self.is_powered && Instant::now() >= self.busy_until
    }

    /// Starts the pause that some units make after a write to their EEPROM.
    pub(super) fn wrote_eeprom(&mut self) {
        self.eeprom_writes += 1;
        if self.has(Defect::EepromPause) {
            self.busy_until = Instant::now() + Duration::from_millis(700);
        }
    }

    /// Makes the unit deaf for its `usual` time, or as its defects say. Returns that time.
    pub(super) fn go_deaf(&mut self, usual: Duration) -> Duration {
        let time = if usual.is_zero() || self.has(Defect::NeverDeaf) {
            Duration::ZERO
        } else if self.has(Defect::LongDeaf) {
            LONGEST_DEAF_TIME
        } else {
            usual
        };
        self.busy_until = self.busy_until.max(Instant::now() + time);
        time
    }

    /// Returns the place in the spec's ranges of the range that a channel is on.
    pub(super) fn selected(&self, channel: usize) -> usize {
        self.memory.selected(&self.spec, channel)
    }

    /// Returns the range that a channel is on.
    pub(super) fn range_of(&self, channel: usize) -> &RangeSpec {
        &self.spec.ranges[self.selected(channel)]
    }

    /// Returns the converter of the range that a channel is on.
    pub(super) fn converter(&self, channel: usize) -> &Converter {
        &self.circuits[channel].converters[self.spec.converter_of(self.selected(channel))]
    }

    /// Returns the signal on a channel's terminal that stands for one unit of its range.
    pub(super) fn terminal_scale(&self, channel: usize) -> f64 {
        self.spec.terminal_scale(&self.range_of(channel).range)
    }

    /// Returns how a channel's values are written now.
    pub(super) fn coding(&self, channel: usize) -> Coding {
        let RangeSpec { range, counts, .. } = *self.range_of(channel);
        Coding {
            range,
            counts,
            style: self.spec.values,
            format: self.memory.format,
            is_twos_complement: self.has(Defect::TwosComplement),
            is_strict: self.has(Defect::StrictDigits),
        }
    }

    /// Changes the stored settings, and lets the outputs follow a new range or slew rate.
    pub(super) fn change_memory(&mut self, change: impl FnOnce(&mut Memory)) {
        let before: Vec<(usize, f64)> = (0..self.circuits.len())
            .map(|channel| (self.selected(channel), self.setting(channel)))
            .collect();
        change(&mut self.memory);
        for (channel, (place, setting)) in before.into_iter().enumerate() {
            if place == self.selected(channel) {
                self.drive(channel);
                continue;
            }
            let old = self.spec.ranges[place].range;
            let kept = self
                .range_of(channel)
                .range
                .at((setting - old.low) / old.span());
            let keeps_code = self.has(Defect::KeepsCode) && !self.spec.is_input;
            self.circuits[channel].command = keeps_code.then_some(kept);
            self.circuits[channel].nudge = 0.0;
            self.jump(channel);
        }
    }

    /// Puts every channel on the range with this code, as an earlier owner may have left it.
    ///
    /// Returns `false` if the unit cannot be on that range.
    pub fn select_range(&mut self, code: &str) -> bool {
        let spec = self.spec.clone();
        let Some(place) = spec.place_of(code) else {
            return false;
        };
        self.change_memory(|memory| memory.select(&spec, spec.ranges[place].selector));
        for channel in 0..self.circuits.len() {
            self.circuits[channel].command = None;
            self.jump(channel);
        }
        true
    }

    /// Returns an output's power-on value, within the range that software has selected.
    pub(super) fn power_on_value(&self, channel: usize) -> f64 {
        let stored = self.memory.power_on[channel];
        let range = self.range_of(channel).range;
        match self.spec.selection {
            Selection::Fixed(_) => stored,
            _ => stored.clamp(range.low, range.high),
        }
    }

    /// Returns an output's last command, or its power-on value if it has had none.
    pub(super) fn setting(&self, channel: usize) -> f64 {
        let power_on = if self.has(Defect::NoPowerOn) {
            self.range_of(channel).range.zero_point()
        } else {
            self.power_on_value(channel)
        };
        self.circuits[channel].command.unwrap_or(power_on)
    }

    /// Returns how far the slew rate still holds an output from its setting, in the range's unit.
    pub(super) fn held_back(&self, channel: usize) -> f64 {
        let held_back = self.circuits[channel].held_back() / self.terminal_scale(channel);
        if held_back.is_finite() {
            held_back
        } else {
            0.0
        }
    }

    /// Returns what is left of an output's nudges after a new value.
    fn lasting_nudge(&self, channel: usize) -> f64 {
        if self.has(Defect::NudgesSurviveValue) || self.has(Defect::NudgesSurviveTrim) {
            self.circuits[channel].nudge
        } else {
            0.0
        }
    }

    /// Commands an output to this value.
    pub(super) fn set(&mut self, channel: usize, value: f64) {
        self.circuits[channel].command = Some(value);
        self.circuits[channel].nudge = self.lasting_nudge(channel);
        self.drive(channel);
    }

    /// Stores the value that an output starts with.
    pub(super) fn set_power_on(&mut self, channel: usize, value: f64) {
        self.memory.power_on[channel] = value;
        self.wrote_eeprom();
    }

    /// Starts an output's step to the level that its setting, its trims and its nudges now give.
    pub(super) fn drive(&mut self, channel: usize) {
        let rate = self.memory.slew_rate(&self.range_of(channel).range);
        let rate = rate.map(|rate| rate * self.terminal_scale(channel));
        self.drive_at(channel, rate.filter(|&rate| rate > 0.0 && self.is_powered));
    }

    /// Like [`Self::drive`], but whatever the slew rate.
    fn jump(&mut self, channel: usize) {
        self.drive_at(channel, None);
    }

    fn drive_at(&mut self, channel: usize, slew_rate: Option<f64>) {
        if !self.spec.is_input {
            let nudge = self.circuits[channel].nudge;
            let level = self.converter(channel).output(self.setting(channel), nudge);
            let level = if self.is_powered { level } else { 0.0 };
            let level = level * self.terminal_scale(channel);
            self.circuits[channel].step_to(level, slew_rate);
        }
    }

    /// Returns the channel that this terminal is connected to inside the unit.
    pub(super) fn channel_behind(&self, terminal: usize) -> usize {
        match terminal {
            0 | 1 if self.has(Defect::Swapped) && self.circuits.len() > 1 => 1 - terminal,
            1.. if self.has(Defect::Bridged) && terminal + 1 == self.circuits.len() => terminal - 1,
            _ => terminal,
        }
    }

    /// Returns a sample of a channel's noise, in the unit of its range.
    fn noise(&mut self, channel: usize) -> f64 {
        let is_affected = channel == self.sizes.affected(self.circuits.len());
        let tolerances = if self.has(Defect::Unstable) && is_affected {
            5.0
        } else if self.has(Defect::Noisy) {
            0.04
        } else {
            0.002
        };
        self.range_of(channel).tolerance * noise(&mut self.random) * tolerances
    }

    /// Returns what the other channels add to the signal on this one's terminal.
    pub(super) fn interaction(&self, channel: usize, signal_of: impl Fn(usize) -> f64) -> f64 {
        interaction(&self.spec, &self.defects, &self.sizes, channel, signal_of)
    }

    /// Returns a channel's signal at this moment, with what the other channels add to it.
    fn signal_at(&self, channel: usize, moment: Instant) -> f64 {
        let signal_of = |each: usize| self.circuits[each].signal_at(moment);
        let signal = signal_of(channel) + self.interaction(channel, signal_of);
        let is_affected = channel == self.sizes.affected(self.circuits.len());
        let has = |defect| is_affected && self.has(defect);
        self.surroundings
            .act_on(signal, self.spec.range.high, channel, has)
    }

    /// Returns the signal on an output terminal at this moment, in the wired range's unit.
    pub(super) fn output_at(&mut self, terminal: usize, moment: Instant) -> f64 {
        let channel = self.channel_behind(terminal);
        self.signal_at(channel, moment) + self.noise(channel) * self.terminal_scale(channel)
    }

    /// Returns the raw value that an input's converter gives at this moment.
    pub(super) fn sample(&mut self, channel: usize, moment: Instant) -> f64 {
        let signal = self.signal_at(channel, moment) / self.terminal_scale(channel);
        self.converter(channel).convert(signal) + self.noise(channel)
    }

    /// Does an input module's conversions that are due, one enabled channel after the other.
    pub(super) fn convert(&mut self) {
        if !self.spec.is_input {
            return;
        }
        let count = self.circuits.len();
        let is_parallel = self.spec.habits.converts_in_parallel && !self.has(Defect::SharedSamples);
        let converters = if is_parallel { count as f64 } else { 1.0 };
        let period = Duration::from_secs_f64(1.0 / (converters * self.spec.samples_per_second))
            .mul_f64(self.conversion_time_factor);
        let now = Instant::now();
        // After a long idle time, only the last few rounds matter.
        if now - self.next_conversion > period * 64 {
            self.next_conversion = now - period * 32;
        }
        while self.next_conversion <= now {
            let channel = (1..=count)
                .map(|step| (self.last_converted + step) % count)
                .find(|&channel| self.is_enabled(channel))
                .unwrap_or(self.last_converted);
            self.circuits[channel].raw = self.sample(channel, self.next_conversion);
            self.next_conversion += period;
            self.last_converted = channel;
        }
    }

    /// Describes the first input whose stimulus is far beyond the range that it is on.
    pub(super) fn overdrive(&self) -> Option<String> {
        let mut inputs = (0..self.circuits.len()).filter(|_| self.spec.is_input);
        inputs.find_map(|channel| {
            let range = self.range_of(channel).range;
            let level = self.circuits[channel].target() / self.terminal_scale(channel);
            (level.abs() > 1.3 * range.high)
                .then(|| format!("an input was driven with {}", range.show(level)))
        })
    }

    /// Returns whether an input is converted and can be read.
    pub(super) fn is_enabled(&self, channel: usize) -> bool {
        channel >= 8 || self.memory.mask >> channel & 1 == 1 || self.has(Defect::IgnoresMask)
    }

    /// Returns an input's last reading, in the range's unit.
    pub(super) fn reading(&self, channel: usize) -> f64 {
        self.reading_on(channel, self.selected(channel), self.circuits[channel].raw)
    }

    /// Returns what an input reads for a raw value, on the range at `place`.
    fn reading_on(&self, channel: usize, place: usize, raw: f64) -> f64 {
        let reading = self.circuits[channel].converters[place].reading(raw);
        let range = self.spec.ranges[place].range;
        let limit = self.spec.habits.reading_limit * range.high;
        if self.has(Defect::ClampsReadings) {
            reading.clamp(range.low, range.high)
        } else {
            reading.clamp(-limit, limit)
        }
    }

    /// Returns the channel's true error at this commanded or applied value of the wired range.
    ///
    /// That is its settled error, without noise and with no other channel acting on it.
    pub fn true_error(&self, channel: usize, value: f64) -> f64 {
        self.error_with(channel, self.spec.wired[0], value, 0.0)
    }

    /// Like [`Self::true_error`], on the range with this code if the unit has it.
    pub fn true_error_on(&self, channel: usize, code: &str, value: f64) -> Option<f64> {
        Some(self.error_with(channel, self.spec.place_of(code)?, value, 0.0))
    }

    /// Returns the true error on the range at `place`, if `added` is added to the channel's signal.
    fn error_with(&self, channel: usize, place: usize, value: f64, added: f64) -> f64 {
        let converter = &self.circuits[channel].converters[self.spec.converter_of(place)];
        let result = if self.spec.is_input {
            self.reading_on(channel, place, converter.convert(value + added))
        } else if place == self.selected(channel) {
            converter.output(value, self.lasting_nudge(channel)) + added
        } else {
            converter.output(value, 0.0) + added
        };
        result - value
    }

    /// Returns the size of the channel's largest true error over its range, in the range's unit.
    ///
    /// It covers the other channels at either end, and the creep just after a step from either end.
    /// The range is the model's, whichever is selected. Of every range, it is the widest wired one.
    pub fn worst_error(&self, channel: usize) -> f64 {
        self.worst_error_at(channel, self.spec.wired[0])
    }

    /// Like [`Self::worst_error`], on the range with this code if the unit has it.
    pub fn worst_error_on(&self, channel: usize, code: &str) -> Option<f64> {
        Some(self.worst_error_at(channel, self.spec.place_of(code)?))
    }

    /// Returns the channel's worst error in tolerances, over all ranges that the model stands for.
    pub fn worst_error_in_tolerances(&self, channel: usize) -> f64 {
        let share = |&place: &usize| {
            self.worst_error_at(channel, place) / self.spec.ranges[place].tolerance
        };
        self.spec.wired.iter().map(share).fold(0.0, f64::max)
    }

    fn worst_error_at(&self, channel: usize, place: usize) -> f64 {
        let range = self.spec.ranges[place].range;
        let scale = range.unit.si() / self.spec.range.unit.si();
        let mut worst: f64 = 0.0;
        for value in (0..=200).map(|step| range.at(f64::from(step) / 200.0)) {
            let by_others = [range.low, range.high].map(|end| {
                let signal_of = |each| scale * if each == channel { value } else { end };
                self.interaction(channel, signal_of) / scale
            });
            let by_creep =
                [range.low, range.high].map(|end| self.circuits[channel].creep * (end - value));
            for added in by_others
                .into_iter()
                .flat_map(|one| by_creep.map(|other| one + other))
            {
                worst = worst.max(self.error_with(channel, place, value, added).abs());
            }
        }
        worst
    }

    /// Ages a channel: adds these shares of full scale to its offset error and its gain error.
    pub fn drift(&mut self, channel: usize, offset: f64, gain: f64) {
        for converter in &mut self.circuits[channel].converters {
            converter.offset += offset;
            converter.gain += gain;
        }
        self.drive(channel);
    }

    /// Like [`Self::drift`], for every channel, but only on the range with this code and on those
    /// that share its trims. Returns `false` if the unit has no such range.
    pub fn drift_range(&mut self, code: &str, offset: f64, gain: f64) -> bool {
        let Some(place) = self.spec.place_of(code) else {
            return false;
        };
        for channel in 0..self.circuits.len() {
            let converter = &mut self.circuits[channel].converters[self.spec.converter_of(place)];
            converter.offset += offset;
            converter.gain += gain;
            self.drive(channel);
        }
        true
    }

    /// Returns what an output gives at this moment, which may lag behind its command.
    pub fn output(&self, channel: usize) -> f64 {
        self.signal_at(channel, Instant::now())
    }

    /// Returns the outputs that are commanded away from their zero point.
    pub fn driven_outputs(&self) -> Vec<usize> {
        let is_driven = |&channel: &usize| {
            let range = self.range_of(channel).range;
            let is_away = |value: f64| (value - range.zero_point()).abs() > 1e-3 * range.high;
            self.circuits[channel].command.is_some_and(is_away)
        };
        (0..self.circuits.len()).filter(is_driven).collect()
    }

    /// Returns the power that the unit draws now, if it is on.
    ///
    /// That of a unit with current outputs follows its loop currents.
    pub(super) fn watts(&self) -> f64 {
        let spec = &self.spec;
        let most_watts = spec.most_watts.unwrap_or(UNSTATED_WATTS);
        let has_loops = !spec.is_input && spec.is_current();
        let idle_share = match has_loops {
            _ if self.has(Defect::PowerHungry) => 1.4,
            true => 0.3,
            false => 0.6,
        };
        let idle_watts = idle_share * most_watts;
        if !has_loops {
            return idle_watts;
        }
        let signals = (0..spec.channels).map(|each| self.signal_at(each, Instant::now()).abs());
        let amperes = signals.sum::<f64>() * spec.range.unit.si();
        // A user's own family may be rated for less than such loops would take.
        let most_amperes = spec.channels as f64 * spec.range.high * spec.range.unit.si();
        idle_watts + amperes * LOOP_VOLTS.min(0.6 * most_watts / most_amperes)
    }
}
