//! One channel of a simulated module, as it is built and as it runs.

use fastrand::Rng;
use tokio::time::Instant;

use super::analog::{CodeFaults, Converter, Lag, Trims, between};
use super::defects::{Defect, DefectSizes};
use super::module_spec::{ModuleSpec, RangeTrims};

/// Returns an error of a random sign, whose size is between these multiples of the accuracy.
fn random_error(random: &mut Rng, accuracy: f64, least: f64, most: f64) -> f64 {
    let size = accuracy * between(random, least, most);
    if random.bool() { size } else { -size }
}

/// Returns the offset error and the gain error of a converter that has not been trimmed.
fn untrimmed_errors(random: &mut Rng, accuracy: f64) -> [f64; 2] {
    [(1.5, 4.0), (2.0, 6.0)].map(|(least, most)| random_error(random, accuracy, least, most))
}

fn accuracy_of(spec: &ModuleSpec, place: usize) -> f64 {
    spec.ranges[place].tolerance / spec.ranges[place].range.high
}

/// Builds the converter for the range at `place`. `has` tells the defects of this channel alone.
fn build_converter(
    spec: &ModuleSpec,
    place: usize,
    defects: &[Defect],
    has: impl Fn(Defect) -> bool,
    random: &mut Rng,
) -> Converter {
    let range = spec.converter_range(place);
    let kind = spec.ranges[place].trims;
    let accuracy = accuracy_of(spec, place);
    let mut small_errors =
        |limits: [f64; 2]| limits.map(|most| random_error(random, accuracy, 0.0, most));
    let [offset, gain] = if kind == RangeTrims::None {
        small_errors([0.1, 0.15])
    } else if defects.contains(&Defect::FactoryCalibrated) || spec.trims_by_channel.is_some() {
        small_errors([0.03, 0.04])
    } else {
        untrimmed_errors(random, accuracy)
    };
    let points = match kind {
        RangeTrims::Nudged { points, .. } => points,
        _ if spec.is_input => [0.0, spec.gain_point * range.high],
        _ if defects.contains(&Defect::ZeroAtLowEnd) => [range.low, range.high],
        _ => [range.zero_point(), range.high],
    };
    let [zero, span] = points;
    let mut converter = Converter {
        range,
        bits: spec.values.bits,
        points,
        has_fine_trims: matches!(kind, RangeTrims::Nudged { .. }),
        stops_at_zero: false,
        offset,
        gain: if has(Defect::Weak) { gain - 0.09 } else { gain },
        bow: if has(Defect::Bow) {
            2.5 * accuracy
        } else {
            random_error(random, accuracy, 0.0, 0.02)
        },
        code_faults: CodeFaults::default(),
        is_dead: false,
        trims: Trims { zero, span },
        stored_trims: Trims { zero, span },
    };
    if !spec.is_input {
        let [zero, span] = points.map(|point| converter.ideal_code(point));
        converter.trims = Trims { zero, span };
        converter.stored_trims = converter.trims;
    }
    converter
}

/// Builds the channels of a unit, with random errors. `affected` has the defects of one channel.
pub(super) fn build_circuits(
    spec: &ModuleSpec,
    defects: &[Defect],
    affected: usize,
    random: &mut Rng,
) -> Vec<Circuit> {
    let mut circuits: Vec<Circuit> = (0..spec.channels)
        .map(|channel| Circuit::new(spec, defects, channel == affected, random))
        .collect();
    // Inputs that share their trims also share the amplifier whose errors those remove.
    if spec.trims_by_channel.is_some() && !defects.contains(&Defect::FactoryCalibrated) {
        for place in (0..spec.ranges.len()).filter(|&place| spec.ranges[place].takes_trims()) {
            let [offset, gain] = untrimmed_errors(random, accuracy_of(spec, place));
            for circuit in &mut circuits {
                circuit.converters[place].offset += offset;
                circuit.converters[place].gain += gain;
            }
        }
    }
    circuits
}

/// One channel of a unit.
pub(super) struct Circuit {
    /// One for each range. [`ModuleSpec::converter_of`] says which of them a range uses.
    pub converters: Vec<Converter>,
    /// An output's signal, or an input's signal behind its filter.
    signal: Lag,
    /// The same signal with the time constant of the creep.
    slow_signal: Lag,
    /// The share of each step that follows `slow_signal`.
    pub creep: f64,
    /// An output's last command since power-up.
    pub command: Option<f64>,
    /// The sum of an output's nudges that are in force, in the range's unit.
    pub nudge: f64,
    /// An input's last conversion.
    pub raw: f64,
}

impl Circuit {
    /// Builds a channel with random errors. The defects of one channel apply if `is_affected`.
    fn new(spec: &ModuleSpec, defects: &[Defect], is_affected: bool, random: &mut Rng) -> Self {
        let has = |defect: Defect| is_affected && defects.contains(&defect);
        let converters = (0..spec.ranges.len())
            .map(|place| build_converter(spec, place, defects, has, random))
            .collect();
        // One slow channel among quick ones is the harder case for the station.
        let time_constant = if spec.is_input {
            spec.habits.input_time_constant
        } else if has(Defect::SlowSettling) {
            0.12
        } else {
            0.008
        };
        Self {
            converters,
            signal: Lag::new(time_constant),
            slow_signal: Lag::new(time_constant),
            creep: 0.0,
            command: None,
            nudge: 0.0,
            raw: 0.0,
        }
    }

    /// Gives the channel those of these defects that it can get after it was built.
    pub fn set_defects(&mut self, defects: &[Defect], sizes: &DefectSizes) {
        let has = |defect: Defect| defects.contains(&defect);
        let bit = |defect: Defect, bit: u8| u16::from(has(defect)) << bit.min(11);
        let size = |defect: Defect, size: f64| if has(defect) { size } else { 0.0 };
        let [one, other] = sizes
            .swapped_bits
            .map(|each| bit(Defect::SwappedBits, each));
        let code_faults = CodeFaults {
            stuck_low: bit(Defect::StuckBit, sizes.stuck_bit),
            stuck_high: bit(Defect::StuckHighBit, sizes.stuck_bit),
            swapped: one ^ other,
            carry_step: size(Defect::CarryStep, sizes.carry_step),
        };
        for converter in &mut self.converters {
            converter.code_faults = code_faults;
            converter.is_dead = has(Defect::Dead);
        }
        self.creep = size(Defect::Creep, sizes.creep);
        self.slow_signal
            .set_time_constant(sizes.creep_time.as_secs_f64());
    }

    /// Changes the time constant of the signal, in seconds.
    pub fn set_time_constant(&mut self, time_constant: f64) {
        self.signal.set_time_constant(time_constant);
    }

    /// Starts a step of the signal to `target`, no faster than `slew_rate` in a second.
    pub fn step_to(&mut self, target: f64, slew_rate: Option<f64>) {
        self.signal.step_to(target, slew_rate);
        self.slow_signal.step_to(target, slew_rate);
    }

    /// Returns the value that the signal settles to.
    pub fn target(&self) -> f64 {
        self.signal.target()
    }

    /// Returns how far the slew rate still holds the signal from its target.
    pub fn held_back(&self) -> f64 {
        self.signal.held_back()
    }

    /// Returns the signal at this moment, before any other channel acts on it.
    pub fn signal_at(&self, moment: Instant) -> f64 {
        (1.0 - self.creep) * self.signal.at(moment) + self.creep * self.slow_signal.at(moment)
    }
}
