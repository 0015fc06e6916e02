//! Which defects leave a unit good, and which models can have each.

use super::defects::Defect::{self, *};
use super::module_spec::{ModuleSpec, Operation, RangeSpec, RangeTrims, Selection, is_current};
use super::module_table;
use crate::modules::{Feature, ModbusSupport, Model};

/// The widest tolerance, as a share of full scale, that the small faults exceed at their default
/// sizes.
const TIGHT_TOLERANCE: f64 = 0.002;

impl Defect {
    /// Returns whether a unit with this is a good one that merely behaves in an unusual way.
    pub fn is_unusual(self) -> bool {
        matches!(
            self,
            SlowSettling
                | SlowBoot
                | EepromPause
                | GainMovesZero
                | TwosComplement
                | PaddedReplies
                | StrictDigits
                | Noisy
                | SmallCounts
                | LargeCounts
                | NudgesSurviveValue
                | NudgesSurviveTrim
                | BareRefusal
                | NegativeCurrent
                | KeepsCode
                | WatchdogTripped
                | TrimsByLowestEnabled
                | TrimsByLastInput
                | LongDeaf
                | NeverDeaf
                | SharedSamples
                | ClampsReadings
                | LineNeedsRestart
                | ClampsValues
                | OtherSpellings
                | ConfigNeedsDefaultState
                | StoresTypeCode
                | SilentRefusals
                | IgnoresUnusedFields
                | RefusesTopBaudCode
                | ZeroAtLowEnd
        )
    }

    /// Returns whether this makes a difference to a unit of this model that its manual allows for
    /// or, if it is a fault, that takes the unit out of its specification.
    ///
    /// A model that stands for every range is taken as wired for voltage, if it can be.
    pub fn applies_to(self, model: &Model) -> bool {
        applies(self, &module_table::spec_of(model, false))
    }
}

fn applies(defect: Defect, spec: &ModuleSpec) -> bool {
    let any_range =
        |holds: fn(&RangeSpec) -> bool| spec.wired.iter().any(|&place| holds(&spec.ranges[place]));
    let is_output = !spec.is_input;
    let has_several = spec.channels > 1;
    let has_characters = spec.modbus != ModbusSupport::Only;
    let has_hex = spec.values.formats[2];
    let has_trims = any_range(|each| each.trims != RangeTrims::None);
    let is_nudged = any_range(|each| matches!(each.trims, RangeTrims::Nudged { .. }));
    let is_trimmed_by_value = is_output && has_trims && !is_nudged;
    let is_bipolar = any_range(|each| each.range.is_bipolar());
    let is_tight = any_range(|each| each.tolerance < 1.01 * TIGHT_TOLERANCE * each.range.high);
    let is_fixed = matches!(spec.selection, Selection::Fixed(_));
    match defect {
        FactoryCalibrated | SlowBoot | Noisy | Dead | Weak | Bow | Unstable | AnyAddress
        | SlowReply => true,
        SlowSettling => is_output,
        EepromPause => has_characters || !is_fixed,
        GainMovesZero => is_output && has_trims,
        TwosComplement => is_output && is_bipolar && has_hex,
        PaddedReplies | IgnoresChecksum | UnguardedConfig => has_characters,
        StrictDigits => is_output && has_characters,
        NoOverrange => is_trimmed_by_value,
        StuckBit | SwappedBits | StuckHighBit | CarryStep | Creep => is_tight,
        Swapped | Bridged => has_several,
        PowerHungry => spec.most_watts.is_some(),
        HexScale => has_hex && is_tight,
        ModbusScale => spec.modbus != ModbusSupport::None && is_tight,
        BadReadback => is_output && (spec.can(Operation::ReadBack) || !has_characters),
        ForgetsTrim => has_trims,
        NoPowerOn => {
            spec.can(Operation::SetPowerOn)
                || spec.can(Operation::KeepAsPowerOn)
                || spec.registers.power_on.is_some()
        }
        NoMirror => spec.has(Feature::HostMode),
        IgnoresMask => spec.can(Operation::SetMask),
        Sag => is_output && is_tight,
        Coupling => is_output && has_several && is_tight,
        Crosstalk => spec.is_input && has_several && is_tight,
        SmallCounts | LargeCounts | NudgesSurviveValue | NudgesSurviveTrim => is_nudged,
        BareRefusal => spec.habits.goes_to_nearest_end,
        NegativeCurrent => is_output && is_current(&spec.range) && !is_bipolar,
        KeepsCode => is_output && !is_fixed,
        WatchdogTripped => spec.watchdog_reply.is_some(),
        TrimsByLowestEnabled | TrimsByLastInput => spec.trims_by_channel.is_some(),
        LongDeaf | NeverDeaf => !spec.habits.deaf_after_trim.is_zero(),
        SharedSamples => spec.habits.converts_in_parallel,
        ClampsReadings => spec.is_input && !has_characters,
        LineNeedsRestart => !has_characters && spec.registers.address.is_some(),
        ClampsValues => is_output && is_fixed,
        OtherSpellings => spec.has(Feature::Ethernet),
        ConfigNeedsDefaultState => spec.has_default_pin && is_fixed,
        StoresTypeCode | SilentRefusals | IgnoresUnusedFields => has_characters && is_fixed,
        RefusesTopBaudCode => {
            has_characters && spec.registers.baud.is_some() && spec.bauds.contains(&115200)
        }
        ZeroAtLowEnd => is_trimmed_by_value && is_bipolar,
        Drifts | DeadSecondPort | SometimesLate => true,
        WeakUnderLoad => is_output,
        DeadEthernet | IgnoresTcpSettings => spec.has(Feature::Ethernet),
        MirrorsWithoutSign => spec.has(Feature::HostMode) && is_bipolar,
    }
}
