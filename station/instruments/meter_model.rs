//! The contents of a meter's data file: its commands, ranges, speeds and accuracy.

use std::time::Duration;

use include_dir::{Dir, include_dir};
use schemars::JsonSchema;
use serde::Deserialize;

use super::device_file::{DeviceModel, Dialect, ErrorReporting, Nameplate};
use super::{Identity, Route};
use crate::input::{At, Document, FileError, Label};
use crate::metrology::{Accuracy, Dimension, Seconds};

/// The factor by which a range must exceed the expected value, to allow for the unit's error.
const HEADROOM: f64 = 1.03;

/// A model of meter, as its data file describes it.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterModel {
    /// A short name, such as `34461a`.
    pub id: Label,
    /// The maker and model, as reports show them.
    pub name: Label,
    /// The second field of its reply to `*IDN?`.
    pub identity: Label,
    /// How far its ranges read, as a multiple of their nominal value.
    pub reads_to: At<f64>,
    /// What in this file has not been checked against the maker's own documents.
    pub unconfirmed: Option<String>,
    /// The commands that it understands.
    pub commands: Commands,
    /// How its settings are read back before a trim and before the verdict.
    #[serde(default)]
    pub confirm: Confirm,
    /// Its integration times, the fastest first.
    #[serde(rename = "speed")]
    pub speeds: At<Vec<Speed>>,
    /// A faster rate for which the maker states no accuracy. A run compares it with the speeds
    /// above before it uses it. The `commands` of each speed must undo those of this rate.
    pub(crate) fast_rate: Option<At<Speed>>,
    /// Its DC voltage ranges.
    #[serde(default)]
    pub volts: Vec<At<MeterRange>>,
    /// Its DC current ranges.
    #[serde(default)]
    pub amperes: Vec<At<MeterRange>>,
}

/// The commands that set up and read a meter.
///
/// In a command, `{function}` stands for `VOLT` or `CURR`, and `{range}` for the range's `setting`.
/// For a meter inside a switch, `{route}` stands for the route that is to be read.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Commands {
    /// A query whose reply must be `SCPI`, for a meter that has other languages too.
    pub language_query: Option<String>,
    /// Sent first, on every link. A refusal is taken to mean that the link does not need it.
    #[serde(default)]
    pub remote: Vec<String>,
    /// Sent first, on a serial port only.
    #[serde(default)]
    pub serial_remote: Vec<String>,
    /// Undoes whatever the last user left.
    pub reset: Vec<String>,
    /// Selects DC volts on a fixed range.
    pub volts: Vec<String>,
    /// Selects DC amperes on a fixed range.
    #[serde(default)]
    pub amperes: Vec<String>,
    /// A pause after the set-up, for a meter that accepts commands before it has carried out the
    /// earlier ones.
    pub wait_after_set_up: Option<Seconds>,
    /// A query whose answer must be the range's nominal value.
    pub range_query: Option<String>,
    /// For a meter inside a switch: makes `{route}` the one that is read.
    #[serde(default)]
    pub select: Vec<String>,
    /// A query that gives one reading.
    pub read: String,
    /// For a free-running meter: how many replies to discard before one is sure to be fresh.
    #[serde(default)]
    pub discard: u8,
    /// For a free-running meter: how old a reply can be.
    pub lag: Option<Seconds>,
    /// Whether to read errors with `*ESR?` instead of `SYST:ERR?`, for a meter with no error queue.
    #[serde(default)]
    pub errors_in_status_register: bool,
    /// Whether it answers neither of those. Stating it saves the time that finding it out takes.
    #[serde(default)]
    pub reports_no_errors: bool,
    /// A query that locks the front panel, and is answered with 1 if that worked.
    pub lock_query: Option<String>,
    /// Sent at the end if `lock_query` has locked the front panel.
    #[serde(default)]
    pub unlock: Vec<String>,
    /// A command that locks the front panel. It is sent after `reset`, on a serial port or if
    /// `remote` was accepted.
    pub serial_lock: Option<String>,
    /// Returns the meter to front-panel control at the end.
    #[serde(default)]
    pub local: Vec<String>,
    /// Sent last, on a serial port or if `remote` was accepted.
    #[serde(default)]
    pub serial_local: Vec<String>,
}

/// The queries that read a meter's settings back.
///
/// A run's record warns of each setting that is left out. An empty list says that the meter has
/// nothing of that kind.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Confirm {
    pub function: Option<Vec<ConfirmQuery>>,
    /// For a meter that has no `range_query`.
    pub range: Option<Vec<ConfirmQuery>>,
    /// Here `expect` is the reply for the front terminals.
    pub terminals: Option<Vec<ConfirmQuery>>,
    /// Null, scaling and whatever else changes a reading. Here `expect` is the reply for off.
    pub maths: Option<Vec<ConfirmQuery>>,
}

/// A query, and the replies that show the setting to be right.
///
/// Quotes, a plus sign and letter case do not matter. `{function}` and `{range}` work in both.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConfirmQuery {
    pub query: String,
    pub expect: Vec<String>,
    /// The replies while the meter reads a current, if they are not those of `expect`.
    pub expect_on_amperes: Option<Vec<String>>,
}

crate::keywords! {
    /// The terminals of an instrument that the leads are connected to.
    Terminals, "a set of terminals" { Front = "front", Rear = "rear" }
}

/// An integration time of at least one mains cycle, and what it adds to the range's accuracy.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Speed {
    pub name: Label,
    /// The commands that select this speed.
    pub commands: Vec<String>,
    /// How long one reading takes.
    pub time: Seconds,
    /// The additional error at this speed, in percent of range.
    #[serde(default)]
    pub adds_percent_of_range: f64,
    /// The additional error on voltage ranges, in volts.
    #[serde(default)]
    pub adds_volts: f64,
    /// The additional error on current ranges, in amperes.
    #[serde(default)]
    pub adds_amperes: f64,
}

/// One range of a meter, with its accuracy.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeterRange {
    /// The nominal full scale, in volts or amperes.
    pub range: f64,
    /// The text that selects it in a command, if that is not the value of `range`.
    pub setting: Option<String>,
    /// The one-year accuracy: percent of reading, and percent of range.
    ///
    /// A range for which it is left out is not used.
    #[serde(default = "unknown_accuracy")]
    #[schemars(with = "Option<[f64; 2]>", !default)]
    pub accuracy: [f64; 2],
    /// The resolution: the value of the last digit.
    pub step: f64,
    /// What each kelvin outside 18–28 °C adds to `accuracy`. If it is left out, a quarter of
    /// `accuracy` is assumed, and the record says so.
    pub per_kelvin: Option<[f64; 2]>,
    /// The input resistance. Leave it out if it is above 1 GΩ.
    pub input_ohms: Option<f64>,
}

fn unknown_accuracy() -> [f64; 2] {
    [f64::NAN; 2]
}

/// A function, a range and a speed of one meter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Setting {
    pub dimension: Dimension,
    range: usize,
    speed: usize,
    /// The meter's fast rate takes the place of `speed`.
    is_fast: bool,
}

impl Setting {
    /// Returns whether it has the rate for which the maker states no accuracy.
    pub(crate) fn is_fast(self) -> bool {
        self.is_fast
    }

    /// Returns the same function and range, at the speed whose accuracy is stated.
    pub(crate) fn at_stated_rate(self) -> Self {
        Self {
            is_fast: false,
            ..self
        }
    }
}

impl MeterModel {
    /// Returns the meters whose files are built into the program.
    pub fn built_in() -> Result<Vec<Self>, FileError> {
        Self::all_built_in()
    }

    /// Parses and validates a meter's file, and sorts its ranges and speeds.
    pub fn from_document(document: &Document) -> Result<Self, FileError> {
        let mut model: Self = document.parse()?;
        if !(0.5..=3.0).contains(&*model.reads_to) {
            return Err(document.error(
                &model.reads_to.place,
                "`reads_to` must be from 0.5 to 3",
                "give the highest reading as a multiple of the range; most meters have 1.2",
            ));
        }
        let negative = |speed: &Speed| {
            speed
                .adds_percent_of_range
                .min(speed.adds_volts)
                .min(speed.adds_amperes)
                < 0.0
        };
        if model.speeds.is_empty() || model.all_speeds().any(negative) {
            let remedy = "give at least one [[speed]], and make each `adds_` value zero or more";
            let cause = "there is no speed, or a speed adds a negative error";
            return Err(document.error(&model.speeds.place, cause, remedy));
        }
        if model
            .all_speeds()
            .any(|speed| speed.time.0 < Duration::from_millis(16))
        {
            let remedy = "remove that speed: its readings would contain mains hum, which the \
                          uncertainty does not cover";
            return Err(document.error(
                &model.speeds.place,
                "a speed integrates for less than one mains cycle",
                remedy,
            ));
        }
        for range in model.volts.iter().chain(&model.amperes) {
            let figures = [
                range.range,
                range.step,
                range.accuracy[0],
                range.accuracy[1],
                range.input_ohms.unwrap_or(1.0),
            ];
            if figures.iter().any(|&figure| figure <= 0.0)
                || range.per_kelvin.iter().flatten().any(|&each| each < 0.0)
            {
                return Err(document.error(
                    &range.place,
                    "every figure of a range must be above zero",
                    "check its figures against the meter's data sheet",
                ));
            }
        }
        if model.volts.is_empty() || model.commands.amperes.is_empty() != model.amperes.is_empty() {
            let remedy = "list the `volts` ranges; for current, give `amperes` both as ranges \
                          and under [commands]";
            return Err(FileError::about(
                &document.name,
                "ranges or their commands are missing",
                remedy,
            ));
        }
        for ranges in [&mut model.volts, &mut model.amperes] {
            ranges.retain(|range| !range.accuracy[0].is_nan());
        }
        model.volts.sort_by(|a, b| a.range.total_cmp(&b.range));
        model.amperes.sort_by(|a, b| a.range.total_cmp(&b.range));
        model.speeds.value.sort_by_key(|speed| speed.time.0);
        Ok(model)
    }

    /// Returns the fast rate, if there is one, and then the speeds.
    pub(crate) fn all_speeds(&self) -> impl Iterator<Item = &Speed> {
        self.fast_rate.as_deref().into_iter().chain(&*self.speeds)
    }

    /// Returns whether an instrument with this identity is of this model.
    pub fn recognises(&self, identity: &Identity) -> bool {
        self.nameplate().fits(identity)
    }

    /// Returns whether its file gives the accuracy of any voltage range.
    pub(crate) fn has_figures(&self) -> bool {
        !self.volts.is_empty()
    }

    /// Returns whether it is inside a switch, and closes its routes itself.
    pub(crate) fn scans(&self) -> bool {
        !self.commands.select.is_empty()
    }

    /// Returns whether each route has a set-up of its own. Such a meter cannot read with no route.
    pub(crate) fn is_set_up_by_route(&self) -> bool {
        self.commands
            .volts
            .iter()
            .any(|command| command.contains("{route}"))
    }

    /// Returns how the meter is spoken to.
    pub(crate) fn dialect(&self) -> Dialect {
        let commands = &self.commands;
        Dialect {
            errors: match (
                commands.reports_no_errors,
                commands.errors_in_status_register,
            ) {
                (true, _) => ErrorReporting::None,
                (false, true) => ErrorReporting::StatusRegister,
                (false, false) => ErrorReporting::Queue,
            },
            language_query: commands.language_query.clone(),
            remote: commands.remote.clone(),
            local: commands.local.clone(),
            serial_local: commands.serial_local.clone(),
            ..Dialect::default()
        }
    }

    fn ranges(&self, dimension: Dimension) -> &[At<MeterRange>] {
        if dimension == Dimension::Current {
            &self.amperes
        } else {
            &self.volts
        }
    }

    /// Returns the lowest range that can read `largest` volts or amperes, at the speed with this
    /// index.
    pub fn setting(&self, dimension: Dimension, largest: f64, speed: usize) -> Option<Setting> {
        let range = self
            .ranges(dimension)
            .iter()
            .position(|range| range.range * *self.reads_to >= largest * HEADROOM)?;
        (speed < self.speeds.len()).then_some(Setting {
            dimension,
            range,
            speed,
            is_fast: false,
        })
    }

    /// Returns the same function and range at the meter's fast rate, if it has one.
    pub(crate) fn at_fast_rate(&self, setting: Setting) -> Option<Setting> {
        self.fast_rate.as_ref().map(|_| Setting {
            is_fast: true,
            ..setting
        })
    }

    /// Returns the same setting on the next higher range, if there is one.
    pub fn next_range_up(&self, setting: Setting) -> Option<Setting> {
        (setting.range + 1 < self.ranges(setting.dimension).len()).then_some(Setting {
            range: setting.range + 1,
            ..setting.at_stated_rate()
        })
    }

    /// Returns the speed that `setting` uses.
    pub fn speed(&self, setting: Setting) -> &Speed {
        let fast = self.fast_rate.as_deref().filter(|_| setting.is_fast);
        fast.unwrap_or(&self.speeds[setting.speed])
    }

    /// Returns the meter's accuracy figures for `setting`.
    pub fn accuracy(&self, setting: Setting) -> Accuracy {
        let range = &self.ranges(setting.dimension)[setting.range];
        let added_by = |speed: &Speed| {
            let fixed = if setting.dimension == Dimension::Current {
                speed.adds_amperes
            } else {
                speed.adds_volts
            };
            speed.adds_percent_of_range / 100.0 * range.range + fixed
        };
        // The fast rate is only known by comparison with the stated one.
        let stated = added_by(self.speed(setting.at_stated_rate()));
        Accuracy {
            range: range.range,
            percent_of_reading: range.accuracy[0],
            percent_of_range: range.accuracy[1],
            step: range.step,
            per_kelvin: range.per_kelvin,
            speed_adder: stated.max(added_by(self.speed(setting))),
            input_ohms: range.input_ohms,
        }
    }

    /// Returns how long a fresh reading takes.
    pub fn reading_time(&self, setting: Setting) -> Duration {
        let replies = self.speed(setting).time.0 * (1 + u32::from(self.commands.discard));
        self.commands.lag.map_or(replies, |lag| lag.0.max(replies))
    }

    /// Describes a setting in words, such as "10 V range, 1 PLC".
    pub fn describe(&self, setting: Setting) -> String {
        let unit = if setting.dimension == Dimension::Current {
            "A"
        } else {
            "V"
        };
        format!(
            "{} {unit} range, {}",
            self.accuracy(setting).range,
            self.speed(setting).name
        )
    }

    /// Returns the commands that select `setting`.
    pub(super) fn set_up_commands(&self, setting: Setting, route: Option<Route>) -> Vec<String> {
        let function = if setting.dimension == Dimension::Current {
            &self.commands.amperes
        } else {
            &self.commands.volts
        };
        function
            .iter()
            .map(|command| self.fill(command, setting, route))
            .chain(self.speed_commands(setting, route))
            .collect()
    }

    /// Returns the commands that select the speed of `setting` alone.
    pub(super) fn speed_commands(&self, setting: Setting, route: Option<Route>) -> Vec<String> {
        let commands = self.speed(setting).commands.iter();
        commands
            .map(|command| self.fill(command, setting, route))
            .collect()
    }

    /// Replaces `{function}`, `{range}` and `{route}` in a command.
    pub(super) fn fill(&self, command: &str, setting: Setting, route: Option<Route>) -> String {
        let range = &self.ranges(setting.dimension)[setting.range];
        let function = if setting.dimension == Dimension::Current {
            "CURR"
        } else {
            "VOLT"
        };
        let route = route.map(|route| route.to_string()).unwrap_or_default();
        command
            .replace("{route}", &route)
            .replace("{function}", function)
            .replace(
                "{range}",
                &range
                    .setting
                    .clone()
                    .unwrap_or_else(|| range.range.to_string()),
            )
    }
}

impl DeviceModel for MeterModel {
    const BUILT_IN: &'static Dir<'static> = &include_dir!("$CARGO_MANIFEST_DIR/fixtures/meters");

    fn parse(document: &Document) -> Result<Self, FileError> {
        Self::from_document(document)
    }

    fn nameplate(&self) -> Nameplate<'_> {
        Nameplate {
            id: &self.id,
            name: &self.name,
            identity: &self.identity,
            unconfirmed: self.unconfirmed.as_deref(),
        }
    }
}
