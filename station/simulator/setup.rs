//! What a simulated bench is to have.

use super::LinkFault;
use crate::instruments::MeterModel;
use crate::modules::Model;

crate::keywords! {
    /// What is wrong with a simulated unit, or merely unusual. With none, it is as from assembly: good but untrimmed.
    Defect, "a defect" {
        FactoryCalibrated = "factory-calibrated",
        // These are good units, which answer the manuals' open questions the other way.
        SlowSettling = "slow-settling",
        SlowBoot = "slow-boot",
        EepromPause = "eeprom-pause",
        GainMovesZero = "gain-moves-zero",
        TwosComplement = "twos-complement",
        PaddedReplies = "padded-replies",
        StrictDigits = "strict-digits",
        Noisy = "noisy",
        // The last channel, for those that concern one.
        NoOverrange = "no-overrange",
        Dead = "dead",
        Weak = "weak",
        Bow = "bow",
        StuckBit = "stuck-bit",
        Unstable = "unstable",
        Swapped = "swapped",
        Bridged = "bridged",
        PowerHungry = "power-hungry",
        HexScale = "hex-scale",
        ModbusScale = "modbus-scale",
        BadReadback = "bad-readback",
        ForgetsTrim = "forgets-trim",
        NoPowerOn = "no-power-on",
        NoMirror = "no-mirror",
        IgnoresMask = "ignores-mask",
        IgnoresChecksum = "ignores-checksum",
        AnyAddress = "any-address",
        UnguardedConfig = "unguarded-config",
        SlowReply = "slow-reply",
    }
}

crate::keywords! {
    InstrumentLink, "a link" { Socket = "socket", Telnet = "telnet", Serial = "serial", Vxi11 = "vxi11", Hislip = "hislip" }
}

crate::keywords! {
    UnitLink, "a link" { Serial = "serial", Tcp = "tcp", Telnet = "telnet" }
}

#[derive(Debug, Clone)]
pub struct Setup {
    pub model: Model,
    pub meter: MeterModel,
    pub seed: u64,
    /// One entry for each site.
    pub defects: Vec<Vec<Defect>>,
    /// Each with the share of replies that it strikes.
    pub faults: Vec<(LinkFault, f64)>,
    pub instrument_link: InstrumentLink,
    pub unit_link: UnitLink,
    /// All sites are on one line.
    pub shared_line: bool,
    pub has_shunts: bool,
    pub has_switch: bool,
    /// A supply and strap relays.
    pub has_supply: bool,
}

impl Setup {
    /// One untrimmed unit on a bench that has everything.
    pub fn new(model: Model, meter: MeterModel, seed: u64) -> Self {
        Self {
            model,
            meter,
            seed,
            defects: vec![Vec::new()],
            faults: Vec::new(),
            instrument_link: InstrumentLink::Socket,
            unit_link: UnitLink::Serial,
            shared_line: false,
            has_shunts: true,
            has_switch: true,
            has_supply: true,
        }
    }
}
