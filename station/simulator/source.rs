//! The simulated sources: the Keithley 2400 and 2450, the Yokogawa GS200, and one set by hand.

use super::scpi::{Command, OUT_OF_RANGE, Outcome, UNDEFINED_HEADER, flag, reply};
use super::setup::SourceKind::{self, *};

/// The nominal value, the largest level and the step of each range.
type RangeTable = [[f64; 3]];

const KEITHLEY_VOLTS: &RangeTable = &[
    [0.2, 0.21, 5e-6],
    [2.0, 2.1, 5e-5],
    [20.0, 21.0, 5e-4],
    [200.0, 210.0, 5e-3],
];
const KEITHLEY_AMPERES: &RangeTable = &[
    [1e-6, 1.05e-6, 5e-11],
    [1e-5, 1.05e-5, 5e-10],
    [1e-4, 1.05e-4, 5e-9],
    [1e-3, 1.05e-3, 5e-8],
    [0.01, 0.0105, 5e-7],
    [0.1, 0.105, 5e-6],
    [1.0, 1.05, 5e-5],
];
const GS200_VOLTS: &RangeTable = &[
    [0.01, 0.012, 1e-7],
    [0.1, 0.12, 1e-6],
    [1.0, 1.2, 1e-5],
    [10.0, 12.0, 1e-4],
    [30.0, 32.0, 1e-3],
];
const GS200_AMPERES: &RangeTable = &[
    [1e-3, 1.2e-3, 1e-8],
    [0.01, 0.012, 1e-7],
    [0.1, 0.12, 1e-6],
    [0.2, 0.2, 1e-6],
];

/// One range of a source, in volts or amperes.
#[derive(Debug, Clone, Copy, Default)]
struct Range {
    nominal: f64,
    largest: f64,
    step: f64,
}

impl Range {
    fn holds(&self, level: f64) -> bool {
        level.abs() <= self.largest * (1.0 + 1e-9)
    }
}

/// A source of voltage or current.
#[derive(Debug, Clone, Copy)]
pub(super) struct Source {
    kind: SourceKind,
    pub is_on: bool,
    pub is_current: bool,
    level: f64,
    /// The fixed voltage range and the fixed current range. Without one, it ranges by itself.
    ranges: [Option<Range>; 2],
    rear_selected: bool,
}

impl Source {
    /// Builds a source as it is after a reset.
    pub fn new(kind: SourceKind) -> Self {
        Self {
            kind,
            is_on: false,
            is_current: false,
            level: 0.0,
            ranges: [None; 2],
            rear_selected: false,
        }
    }

    /// Sets the level at the front panel. `None` switches the output off.
    pub fn set_by_hand(&mut self, level: Option<f64>, is_current: bool) {
        self.is_on = level.is_some();
        self.is_current = is_current;
        self.level = level.unwrap_or(0.0);
    }

    fn lowest_range(&self, is_current: bool, level: f64) -> Result<Range, &'static str> {
        let table = match (self.kind, is_current) {
            (Gs200, false) => GS200_VOLTS,
            (Gs200, true) => GS200_AMPERES,
            (_, false) => KEITHLEY_VOLTS,
            (_, true) => KEITHLEY_AMPERES,
        };
        let mut ranges = table.iter().map(|&[nominal, largest, step]| Range {
            nominal,
            largest,
            step,
        });
        ranges.find(|range| range.holds(level)).ok_or(OUT_OF_RANGE)
    }

    /// Returns the range on which it would give this level.
    fn range_for(&self, level: f64) -> Result<Range, &'static str> {
        match self.ranges[usize::from(self.is_current)] {
            Some(range) if range.holds(level) => Ok(range),
            Some(_) => Err(OUT_OF_RANGE),
            None => self.lowest_range(self.is_current, level),
        }
    }

    /// Returns the volts or amperes that it truly gives at the terminals that are wired.
    ///
    /// Like a real source, it is less accurate than the inputs that it drives.
    pub fn true_level(&self, wired_to_rear: bool) -> f64 {
        let is_cut_off = matches!(self.kind, K2400 | K2450) && self.rear_selected != wired_to_rear;
        match self.range_for(self.level) {
            _ if !self.is_on || is_cut_off => 0.0,
            Ok(range) if self.kind != ByHand => {
                (self.level / range.step).round() * range.step * 1.0004 + 2e-4 * range.nominal
            }
            _ => self.level,
        }
    }

    /// Handles the commands with which a Keithley measures what its level causes in so many ohms.
    fn handle_sensing(&self, command: &Command, ohms: f64) -> Option<Outcome> {
        let level = self.true_level(self.rear_selected);
        let sensed = if self.is_current {
            level * ohms
        } else {
            level / ohms
        };
        let set_up = [
            "SENSe:FUNCtion:CONCurrent",
            "SENSe:FUNCtion",
            "FORMat:ELEMents",
        ];
        let measure = if self.is_current {
            "MEASure:VOLTage?"
        } else {
            "MEASure:CURRent?"
        };
        match self.kind {
            K2400 if command.is_any(&set_up) => Some(Ok(None)),
            K2400 if command.is("READ?") => Some(reply(format!("{sensed:+.6E}"))),
            K2450 if command.is(measure) => Some(reply(format!("{sensed:+.6E}"))),
            _ => None,
        }
    }

    /// Handles a command. `ohms` is what its terminals are connected to.
    pub fn handle(&mut self, command: &Command, ohms: f64) -> Outcome {
        if let Some(outcome) = self.handle_sensing(command, ohms) {
            return outcome;
        } else if command.is("*RST") {
            *self = Self::new(self.kind);
        } else if command.is("OUTPut:[STATe]") {
            self.is_on = command.says_on();
        } else if command.is("OUTPut:[STATe]?") {
            return reply(flag(self.is_on));
        } else if command.is("SOURce:FUNCtion") {
            self.is_current = command.word(0).starts_with("CURR");
            self.level = 0.0;
        } else if command.is("SOURce:FUNCtion?") {
            return reply(if self.is_current { "CURR" } else { "VOLT" });
        } else if self.kind == Gs200 {
            return self.handle_yokogawa(command);
        } else {
            return self.handle_keithley(command);
        }
        Ok(None)
    }

    fn select_range(&mut self, is_current: bool, command: &Command) -> Outcome {
        let range = self.lowest_range(is_current, command.number()?)?;
        self.ranges[usize::from(is_current)] = Some(range);
        if is_current == self.is_current {
            self.level = self.level.clamp(-range.largest, range.largest);
        }
        Ok(None)
    }

    fn set_level(&mut self, command: &Command) -> Outcome {
        let level = command.number()?;
        self.range_for(level)?;
        self.level = level;
        Ok(None)
    }

    fn handle_yokogawa(&mut self, command: &Command) -> Outcome {
        if command.is("SOURce:RANGe") {
            self.select_range(self.is_current, command)
        } else if command.is("SOURce:RANGe?") {
            reply(format!("{:E}", self.range_for(self.level)?.nominal))
        } else if command.is("SOURce:LEVel:[FIX]") {
            self.set_level(command)
        } else if command.is("SOURce:LEVel:[FIX]?") {
            reply(format!("{:+.5E}", self.level))
        } else if command.is("SOURce:PROTection:VOLTage") {
            command.number_in(1.0..=30.0).map(|_| None)
        } else if command.is("SOURce:PROTection:CURRent") {
            command.number_in(0.001..=0.2).map(|_| None)
        } else {
            Err(UNDEFINED_HEADER)
        }
    }

    fn handle_keithley(&mut self, command: &Command) -> Outcome {
        let is_for_present = |pattern: &str| command.function_in(pattern) == Some(self.is_current);
        let is_limit = |end: &str| match self.kind {
            K2450 => {
                command.is(&format!("SOURce:CURRent:VLIMit{end}"))
                    || command.is(&format!("SOURce:VOLTage:ILIMit{end}"))
            }
            _ => command.is_for_either(&format!("SENSe:{{}}:PROTection{end}")),
        };
        if let Some(is_current) = command.function_in("SOURce:{}:RANGe") {
            self.select_range(is_current, command)
        } else if is_for_present("SOURce:{}:RANGe?") {
            reply(format!("{:E}", self.range_for(self.level)?.nominal))
        } else if is_for_present("SOURce:{}:[LEVel]") {
            self.set_level(command)
        } else if is_for_present("SOURce:{}:[LEVel]?") {
            reply(format!("{:+.6E}", self.level))
        } else if is_limit("") {
            command.number().map(|_| None)
        } else if is_limit(":TRIPped?") {
            reply(flag(false))
        } else if command.is("ROUTe:TERMinals") {
            self.rear_selected = match command.word(0).as_str() {
                "REAR" => true,
                "FRON" | "FRONT" => false,
                _ => return Err(OUT_OF_RANGE),
            };
            self.is_on = false;
            Ok(None)
        } else if command.is("ROUTe:TERMinals?") {
            reply(if self.rear_selected { "REAR" } else { "FRON" })
        } else if self.kind == K2400 && command.is_for_either("SOURce:{}:MODE") {
            Ok(None)
        } else {
            Err(UNDEFINED_HEADER)
        }
    }
}
