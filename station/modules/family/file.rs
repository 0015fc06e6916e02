//! The top level of a family's file, and what follows from its tables.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::assumed::Assumed;
use super::command_set::CommandSet;
use super::data_sheet::DataSheet;
use super::registers::Registers;
use super::selection::Selection;
use super::trimming::Trimming;
use super::values::Values;
use crate::input::{At, BadValue, Label, tidy};
use crate::metrology::{Range, Tolerance, Volts};
use crate::modules::DataFormat;

/// The `default_pin` of a family that has no default state.
const NO_PIN: &str = "none";

crate::keywords! {
    /// The direction of a family's analog channels.
    Kind, "a kind of module" { Output = "output", Input = "input" }
}

crate::keywords! {
    /// The way in which a family supports Modbus RTU.
    ModbusSupport, "a kind of Modbus support" {
        None = "none",
        /// Modbus is selected with `$AAP1` in the default state.
        Switched = "switched",
        /// The unit recognises the protocol of each frame.
        Automatic = "automatic",
        /// The unit has no character protocol.
        Only = "only",
    }
}

crate::keywords! {
    /// An optional command or behaviour that a family has.
    Feature, "a feature" {
        /// It has the commands `#AAM` and `#AASM`. A file with `[commands]` lists them there instead.
        AllChannelCommands = "all-channel-commands",
        /// `$AADN` is refused until the channel has been set.
        ReadbackNeedsAValue = "readback-needs-a-value",
        /// It has a host mode, in which its outputs follow an input module that it polls.
        HostMode = "host-mode",
        /// It has a display and keys.
        Display = "display",
        /// It has Modbus TCP, and the commands `$AAW` and `$AAD`.
        Ethernet = "ethernet",
        /// It has the query `$AAP`.
        ProtocolQuery = "protocol-query",
    }
}

crate::keywords! {
    /// Behaviour that a family's manual promises. `firmware-validation` only observes the rest.
    Promise, "a promise" {
        /// A change of baud rate, checksum or protocol is refused outside the default state.
        GuardedSettings = "guarded-settings",
        /// Address and format can be changed outside the default state.
        SettingsAtAnyTime = "settings-at-any-time",
        /// A type code that the family does not have is refused.
        UnknownType = "unknown-type",
        /// A value past the range is refused.
        ValuePastRange = "value-past-range",
        /// A read of a disabled input is refused, and a read of all inputs shows blanks for it.
        DisabledInput = "disabled-input",
        /// A reply starts within `reply` under `[assumed]`.
        ReplyTime = "reply-time",
    }
}

/// A family of modules, as a file describes it.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Family {
    /// The family's id. A model's id is this, a hyphen and a range's code.
    pub id: At<Label>,
    pub name: Label,
    pub kind: Kind,
    /// The family's names on product labels, without the range's code and the interface.
    #[serde(default)]
    pub labels: Vec<Label>,
    /// The channel counts with which it is made.
    pub channels: At<Vec<u8>>,
    /// The accuracy that its data sheet states.
    pub accuracy: At<Tolerance>,
    /// The baud rates that it supports.
    pub bauds: At<Vec<u32>>,
    /// The lowest and the highest supply voltage.
    pub supply_volts: At<[Volts; 2]>,
    /// The highest power consumption. It is infinite if the file does not state it.
    #[serde(default = "unknown_watts")]
    pub most_watts: At<f64>,
    /// The reply to `$AAM`, if it has that command.
    pub name_reply: Option<String>,
    /// Other spellings of that reply. Blanks and letter case do not matter, and `*` at the end
    /// stands for any further text.
    #[serde(default)]
    pub(crate) other_names: Vec<String>,
    /// The name of the pin that selects the default state, or "none".
    #[serde(default = "no_pin")]
    pub default_pin: Label,
    pub modbus: ModbusSupport,
    #[serde(default)]
    pub features: Vec<Feature>,
    /// What its manual promises.
    pub(super) promises: Option<Vec<Promise>>,
    /// The codes of made-to-order ranges, for which the user states the range.
    #[serde(default)]
    pub made_to_order: Vec<Label>,
    /// The standard ranges, by their codes.
    pub ranges: BTreeMap<String, At<StatedRange>>,
    /// The accuracy of each range that does not have the family's.
    #[serde(default)]
    pub(super) range_accuracy: BTreeMap<String, At<Tolerance>>,
    pub(super) values: Option<Values>,
    pub(super) commands: Option<CommandSet>,
    pub(crate) select: Option<Selection>,
    pub(super) trim: Option<Trimming>,
    #[serde(default)]
    pub registers: Registers,
    #[serde(default)]
    pub assumed: Assumed,
    #[serde(default)]
    pub(crate) data_sheet: DataSheet,
}

fn unknown_watts() -> At<f64> {
    At {
        value: f64::INFINITY,
        place: 0..0,
    }
}

fn no_pin() -> Label {
    Label::built_in(NO_PIN)
}

/// A range that is written as text, such as "4..20 mA" or "±5 V".
#[derive(Debug, Clone, Copy)]
pub struct StatedRange(pub Range);

impl std::str::FromStr for StatedRange {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        text.parse().map(Self)
    }
}

crate::text_value!(StatedRange);

impl Family {
    /// Returns whether the family has this feature.
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
            || feature == Feature::AllChannelCommands
                && self
                    .commands
                    .as_ref()
                    .is_some_and(|own| own.set_all.is_some())
    }

    /// Returns whether the file has none of the tables that came after the first release.
    ///
    /// Such a file describes a family with the commands and the trims of the ISO DA or the SY AD 08.
    pub(super) fn is_first_release_format(&self) -> bool {
        self.has_characters()
            && self.values.is_none()
            && self.commands.is_none()
            && self.select.is_none()
            && self.trim.is_none()
    }

    /// Returns whether the family has the character protocol.
    pub(crate) fn has_characters(&self) -> bool {
        self.modbus != ModbusSupport::Only
    }

    /// Returns whether a pin puts its units in the default state.
    pub(crate) fn has_default_state(&self) -> bool {
        self.has_characters() && !self.default_pin.as_str().eq_ignore_ascii_case(NO_PIN)
    }

    /// Returns whether its inputs can be disabled.
    pub(crate) fn has_mask(&self) -> bool {
        self.commands().set_mask.is_some()
    }

    /// Returns whether its outputs have power-on values that can be stored.
    pub(crate) fn has_power_on_values(&self) -> bool {
        let commands = self.commands();
        let by_register = !self.has_characters() && self.registers.power_on.is_some();
        self.kind == Kind::Output
            && (by_register
                || commands.set_power_on.is_some()
                || commands.keep_as_power_on.is_some())
    }

    /// Returns its character commands.
    pub(crate) fn commands(&self) -> &CommandSet {
        static NONE: LazyLock<CommandSet> = LazyLock::new(CommandSet::default);
        static INPUTS: LazyLock<CommandSet> = LazyLock::new(CommandSet::usual_for_inputs);
        static OUTPUTS: LazyLock<[CommandSet; 2]> =
            LazyLock::new(|| [false, true].map(CommandSet::usual_for_outputs));
        match &self.commands {
            Some(own) => own,
            None if !self.has_characters() => &NONE,
            None if self.kind == Kind::Input => &INPUTS,
            None => &OUTPUTS[usize::from(self.has(Feature::AllChannelCommands))],
        }
    }

    /// Returns how it is trimmed.
    pub(crate) fn trimming(&self) -> &Trimming {
        static FIRST_RELEASE: LazyLock<Trimming> = LazyLock::new(Trimming::of_the_first_release);
        self.trim.as_ref().unwrap_or_else(|| &FIRST_RELEASE)
    }

    /// Returns how it writes values.
    pub(crate) fn values(&self) -> &Values {
        static USUAL: LazyLock<Values> = LazyLock::new(Values::default);
        self.values.as_ref().unwrap_or_else(|| &USUAL)
    }

    /// Returns the bits of its converter.
    pub(crate) fn bits(&self) -> u8 {
        let usual = if self.kind == Kind::Input { 24 } else { 12 };
        self.values().bits.as_deref().copied().unwrap_or(usual)
    }

    /// Returns the formats that a `verify` step uses by default.
    pub(crate) fn formats(&self) -> Vec<DataFormat> {
        if !self.has_characters() {
            return vec![DataFormat::Modbus];
        }
        let listed = self.values().formats.as_deref();
        DataFormat::CHARACTERS
            .into_iter()
            .filter(|format| listed.is_none_or(|listed| listed.contains(format)))
            .collect()
    }

    /// Returns the format that the station uses where the format does not matter.
    pub(crate) fn main_format(&self) -> DataFormat {
        if self.has_characters() {
            DataFormat::Engineering
        } else {
            DataFormat::Modbus
        }
    }

    /// Returns the accuracy of the range with this code.
    pub(crate) fn accuracy_of(&self, code: &str) -> &At<Tolerance> {
        self.range_accuracy.get(code).unwrap_or(&self.accuracy)
    }

    /// Returns the most power that a unit may take, if that is known.
    pub(crate) fn power_limit(&self) -> Option<f64> {
        Some(*self.most_watts).filter(|watts| watts.is_finite())
    }

    /// Returns whether its manual makes this promise.
    pub(crate) fn promises(&self, promise: Promise) -> bool {
        match &self.promises {
            Some(listed) => listed.contains(&promise),
            None if !self.is_first_release_format() => false,
            None if promise == Promise::ReplyTime => true,
            None if self.kind == Kind::Input => {
                matches!(promise, Promise::GuardedSettings | Promise::DisabledInput)
            }
            None => matches!(
                promise,
                Promise::GuardedSettings | Promise::SettingsAtAnyTime
            ),
        }
    }

    /// Returns the type code that `%` must be sent, if the manual demands one.
    pub(crate) fn required_type_code(&self) -> Option<u8> {
        let is_implied = self.is_first_release_format() && self.kind == Kind::Output;
        self.assumed.type_code.or(is_implied.then_some(0))
    }

    /// Returns whether `%` must be taken outside the default state by a unit at this baud rate.
    pub(crate) fn promises_changes_at(&self, baud: u32) -> bool {
        self.promises(Promise::SettingsAtAnyTime) && !self.assumed.bauds_by_register.contains(&baud)
    }

    /// Returns whether a bipolar offset may be trimmed without a way to repair it.
    ///
    /// The first release did so for a family with no overrange, and such a file keeps its meaning.
    pub(crate) fn knows_bipolar_zero(&self) -> bool {
        self.assumed.bipolar_zero_is_known
            || self.is_first_release_format() && self.assumed.overrange.0 == 0.0
    }

    /// Returns the longest time for which a unit may ignore commands.
    pub(crate) fn longest_deafness(&self) -> Duration {
        self.assumed
            .deaf_after_settings
            .0
            .max(self.assumed.deaf_after_trim.0)
    }

    /// Returns whether `reply` is a spelling of its name.
    pub(crate) fn is_named(&self, reply: &str) -> bool {
        let compact = |text: &str| tidy(text).replace(' ', "").to_uppercase();
        let reply = compact(reply);
        self.name_reply
            .iter()
            .chain(&self.other_names)
            .map(|name| compact(name))
            .any(|name| match name.strip_suffix('*') {
                Some(start) => reply.starts_with(start),
                None if self.is_first_release_format() => reply.starts_with(&name),
                None => reply == name,
            })
    }

    /// Returns the largest channel count with which the family is made.
    pub fn most_channels(&self) -> u8 {
        self.channels.iter().copied().max().unwrap_or(1)
    }

    /// Returns the codes of the standard ranges, and then those of the made-to-order ranges.
    pub fn codes(&self) -> impl Iterator<Item = String> {
        self.ranges.keys().cloned().chain(
            self.made_to_order
                .iter()
                .map(|code| code.as_str().to_lowercase()),
        )
    }
}
