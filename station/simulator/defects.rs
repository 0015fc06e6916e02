//! What can be wrong with a simulated unit, or merely unusual.

use std::time::Duration;

crate::keywords! {
    /// Something that is wrong with a simulated unit, or merely unusual.
    ///
    /// A unit with none is as it comes from assembly: good, but not yet trimmed. A defect of one
    /// channel is on the last channel, unless [`DefectSizes`] names another.
    Defect, "a defect" {
        /// The unit is good, and already trimmed.
        FactoryCalibrated = "factory-calibrated",

        // These are good units, which answer the manuals' open questions the other way.
        /// One output settles with a time constant of 120 ms instead of 8 ms.
        SlowSettling = "slow-settling",
        /// The unit needs 40 s after power-up before it answers.
        SlowBoot = "slow-boot",
        /// The unit ignores requests for 0.7 s after each write to its EEPROM.
        EepromPause = "eeprom-pause",
        /// An output's gain trim also moves its zero point.
        GainMovesZero = "gain-moves-zero",
        /// A bipolar output takes hex as two's complement instead of offset binary.
        TwosComplement = "twos-complement",
        /// Replies end in a blank, and the type code reads `0F`.
        PaddedReplies = "padded-replies",
        /// The unit ignores a value whose decimal point is in another place than its range has.
        StrictDigits = "strict-digits",
        /// Every channel has noise of 4 % of the tolerance.
        Noisy = "noisy",

        // These are faults of the analog side.
        /// Outputs refuse any value past their range, so not every end can be trimmed.
        NoOverrange = "no-overrange",
        /// One channel gives or reads 0.
        Dead = "dead",
        /// One channel's gain is 9 % low, which is too much to trim.
        Weak = "weak",
        /// One channel is off by 2.5 times the tolerance in the middle of its range.
        Bow = "bow",
        /// One bit of one channel's converter never sets.
        StuckBit = "stuck-bit",
        /// One channel has noise of 5 times the tolerance.
        Unstable = "unstable",
        /// The terminals of channels 0 and 1 are exchanged.
        Swapped = "swapped",
        /// The last terminal is connected to the channel before it.
        Bridged = "bridged",
        /// The unit draws 40 % more power than its data sheet allows.
        PowerHungry = "power-hungry",

        // These are faults of the firmware.
        /// Values in the hex format are 0.5 % low.
        HexScale = "hex-scale",
        /// Values in Modbus registers are 0.5 % low.
        ModbusScale = "modbus-scale",
        /// An output's set value reads back 3 % low.
        BadReadback = "bad-readback",
        /// Trims are lost when the power is switched off.
        ForgetsTrim = "forgets-trim",
        /// Outputs start at their zero point instead of their power-on values.
        NoPowerOn = "no-power-on",
        /// In host mode, the unit polls but does not copy the readings to its outputs.
        NoMirror = "no-mirror",
        /// Disabled inputs are still converted and read.
        IgnoresMask = "ignores-mask",
        /// The unit accepts a command with a wrong checksum.
        IgnoresChecksum = "ignores-checksum",
        /// The unit answers at every address.
        AnyAddress = "any-address",
        /// Baud rate, checksum and protocol can be changed outside the default state.
        UnguardedConfig = "unguarded-config",
        /// Each reply comes after 160 ms.
        SlowReply = "slow-reply",

        // These are faults of the analog side that show only in some conditions.
        /// All outputs sag when their total load is above 80 %.
        Sag = "sag",
        /// One output is pulled towards another by a share of their difference.
        Coupling = "coupling",
        /// Two inputs each read a share of the other's signal.
        Crosstalk = "crosstalk",
        /// Two data lines of one channel's converter are exchanged.
        SwappedBits = "swapped-bits",
        /// One bit of one channel's converter never clears.
        StuckHighBit = "stuck-high-bit",
        /// One channel has a step at its converter's major carry.
        CarryStep = "carry-step",
        /// On one channel, a share of each step arrives slowly.
        Creep = "creep",

        // These are good units too. First the outputs whose range software selects.
        /// One count of a nudge is 8 times smaller than usual.
        SmallCounts = "small-counts",
        /// One count of a nudge is 3 times larger than usual.
        LargeCounts = "large-counts",
        /// Nudges stay in force after a new value, until a trim is stored.
        NudgesSurviveValue = "nudges-survive-value",
        /// Nudges stay in force after a new value, and count again on top of a stored trim.
        ///
        /// A restart or a change of type ends them.
        NudgesSurviveTrim = "nudges-survive-trim",
        /// A value past the range is answered with `?` and no address.
        BareRefusal = "bare-refusal",
        /// A current output can go below 0 mA.
        NegativeCurrent = "negative-current",
        /// After a change of type, an output is at the same share of the new range's span.
        KeepsCode = "keeps-code",
        /// The host watchdog has tripped, so each new value is ignored and answered with `!`.
        WatchdogTripped = "watchdog-tripped",

        // Inputs that share one pair of trims.
        /// The trims are taken from the lowest enabled input.
        TrimsByLowestEnabled = "trims-by-lowest-enabled",
        /// The trims are taken from the last input.
        TrimsByLastInput = "trims-by-last-input",
        /// The unit is deaf for 7 s after a trim or a change of settings.
        LongDeaf = "long-deaf",
        /// The unit is not deaf after a trim or a change of settings.
        NeverDeaf = "never-deaf",

        // Units that have only Modbus.
        /// The inputs share the sample rate, instead of each having all of it.
        SharedSamples = "shared-samples",
        /// Readings stop at the ends of the selected range.
        ClampsReadings = "clamps-readings",
        /// A new address or baud rate applies only after a restart.
        LineNeedsRestart = "line-needs-restart",

        // Units whose hardware fixes the range.
        /// A value beyond what an output may be commanded to is taken as that limit, not refused.
        ClampsValues = "clamps-values",
        /// The name has no blank, the port no `W`, and the IP address a blank before it.
        OtherSpellings = "other-spellings",
        /// Every `%` command is refused outside the default state.
        ConfigNeedsDefaultState = "config-needs-default-state",
        /// The unit comes with type code `0F`, and stores any type code that it is sent.
        StoresTypeCode = "stores-type-code",
        /// Only guarded changes, disabled inputs and early readback are refused aloud.
        SilentRefusals = "silent-refusals",
        /// The unit takes a `%` command with any type code and unused flags, and ignores those.
        IgnoresUnusedFields = "ignores-unused-fields",
        /// Baud code `0A` is refused in every `%` command, but taken by the baud register.
        RefusesTopBaudCode = "refuses-top-baud-code",
        /// A bipolar output takes its offset trim at negative full scale.
        ZeroAtLowEnd = "zero-at-low-end",

        // These are faults against the rest of the data sheet.
        /// One channel's gain drifts by 60 ppm for each kelvin.
        Drifts = "drifts",
        /// One output loses 3 % under its rated load.
        WeakUnderLoad = "collapses-under-load",
        /// The Ethernet port answers nothing.
        DeadEthernet = "dead-ethernet",
        /// The second serial port answers nothing.
        DeadSecondPort = "dead-second-port",
        /// Every fifth reply comes after 160 ms.
        SometimesLate = "sometimes-late",
        /// Settings that are written over Modbus TCP are acknowledged, but not stored.
        IgnoresTcpSettings = "ignores-tcp-settings",
        /// In host mode, a negative reading gives a positive output.
        MirrorsWithoutSign = "mirrors-without-sign",
    }
}

/// The sizes and the places of a unit's defects. Each matters only if the unit has that defect.
///
/// Bits are those of a 12-bit converter, counted from 0. On an input they are the top 12 bits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DefectSizes {
    /// The channel that a defect of one channel is on. `None` is the last.
    pub channel: Option<usize>,
    /// The other channel of a coupling or a crosstalk. `None` is the one before `channel`.
    pub other_channel: Option<usize>,
    /// The share by which the outputs sag when all are at full scale.
    pub sag: f64,
    /// The share of the difference by which the other output pulls.
    pub coupling: f64,
    /// The share of the other input's signal that is read.
    pub crosstalk: f64,
    /// The two bits that are exchanged.
    pub swapped_bits: [u8; 2],
    /// The bit that never sets, or never clears.
    pub stuck_bit: u8,
    /// The step at the major carry, as a share of full scale. It may be negative.
    pub carry_step: f64,
    /// The share of each step that arrives slowly.
    pub creep: f64,
    /// The time constant with which that share arrives.
    pub creep_time: Duration,
}

impl Default for DefectSizes {
    fn default() -> Self {
        Self {
            channel: None,
            other_channel: None,
            sag: 0.006,
            coupling: 0.003,
            crosstalk: 0.0015,
            swapped_bits: [4, 5],
            stuck_bit: 4,
            carry_step: 0.006,
            creep: 0.004,
            creep_time: Duration::from_secs(4),
        }
    }
}

impl DefectSizes {
    /// Returns the channel that has the defects of one channel, on a unit with so many.
    pub(super) fn affected(&self, channels: usize) -> usize {
        self.channel.unwrap_or(usize::MAX).min(channels - 1)
    }

    /// Returns the other channel of a coupling or a crosstalk, on a unit with so many.
    pub(super) fn other(&self, channels: usize) -> usize {
        let before = self.affected(channels) + channels - 1;
        self.other_channel.unwrap_or(before) % channels
    }
}
