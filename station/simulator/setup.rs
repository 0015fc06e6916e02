//! The choices from which a simulated bench is built.

use super::defects::{Defect, DefectSizes};
use crate::instruments::MeterModel;
use crate::modules::Model;

crate::keywords! {
    /// A fault of the bench itself. One that needs a place is on the last channel of site 0.
    BenchFault, "a fault of the bench" {
        /// The meter is switched to its rear terminals, if it has any, and reads 0.
        RearTerminals = "rear-terminals",
        /// The meter's current fuse has blown.
        BlownFuse = "blown-fuse",
        /// The meter changes to AC by itself, and reads almost 0 until its function is set again.
        AcFunction = "ac-function",
        /// Someone presses Null, so that readings are low by 0.3 % of the meter's range.
        NullPressed = "null-pressed",
        /// The meter reads 0.4 % high.
        MeterReadsHigh = "meter-reads-high",
        /// One route to the meter never makes contact.
        StuckOpenRoute = "stuck-open-route",
        /// One route to the meter is welded shut.
        WeldedRoute = "welded-route",
        /// After a relay closes, the meter's signal rises with a time constant of 4 ms.
        SlowPath = "slow-path",
        /// The ports of sites 0 and 1 are swapped.
        SwappedPorts = "swapped-ports",
        /// A second unit is on the line, at the same address.
        DuplicateAddress = "duplicate-address",
        /// The supply's overcurrent protection trips.
        SupplyTrip = "supply-trip",
        /// One shunt is 0.4 % above its stated value.
        DriftedShunt = "drifted-shunt",
    }
}

crate::keywords! {
    /// A passing fault of a link, which affects some of its requests or replies.
    LinkFault, "a fault" {
        // On the units' lines.
        /// A two-wire adapter echoes every request.
        Echo = "echo",
        /// A stray byte comes before the reply, and another after it.
        StrayBytes = "stray-bytes",
        /// The reply comes in small pieces, 16 ms apart.
        UsbLatency = "usb-latency",
        /// The request does not reach the unit.
        LostRequest = "lost-request",
        /// The unit acts on the request, but its reply is lost.
        LostReply = "lost-reply",
        /// The unit stores a trim, but its reply is lost.
        LostTrimReply = "lost-trim-reply",
        /// The reply comes 1.5 s late.
        LateReply = "late-reply",
        /// One bit of the reply is inverted.
        DamagedReply = "damaged-reply",
        /// A device server ends its connection.
        LineHangsUp = "line-hangs-up",

        // On the meter's link.
        /// The meter's reply comes 7 s late.
        LateReading = "late-reading",
        /// The meter reports an overload instead of a reading.
        Overload = "overload",
        /// The reading is an outlier: 2 % to 50 % low.
        WildReading = "wild-reading",
        /// The meter's reply comes in several pieces.
        SplitReading = "split-reading",
        /// NUL bytes follow the meter's reply.
        Padding = "padding",
        /// The meter ends its connection.
        MeterHangsUp = "meter-hangs-up",
        /// The switch, the source, the supply, the relay board or a unit's Ethernet loses a reply.
        InstrumentLosesReply = "instrument-loses-reply",

        // On the line of a unit that is trimmed by nudges.
        /// The unit obeys a nudge, but its reply is lost.
        LostNudgeReply = "lost-nudge-reply",
    }
}

crate::keywords! {
    /// The link by which the station reaches the simulated SCPI instruments.
    InstrumentLink, "a link" {
        Socket = "socket",
        Telnet = "telnet",
        Serial = "serial",
        Vxi11 = "vxi11",
        Hislip = "hislip",
        /// The meter is on GPIB, behind a Prologix Ethernet adapter. The others are on sockets.
        Prologix = "prologix",
        /// Each instrument is on RS-232, behind a serial device server in raw mode.
        DeviceServer = "device-server",
    }
}

impl InstrumentLink {
    /// Returns whether the instruments themselves are on RS-232.
    pub(super) fn is_rs232(self) -> bool {
        matches!(self, Self::Serial | Self::DeviceServer)
    }
}

crate::keywords! {
    /// The model of the simulated supply.
    SupplyKind, "a supply" {
        Dp832 = "dp832",
        Spd3303x = "spd3303x",
        E36312a = "e36312a",
        E3631a = "e3631a",
        /// It is on a serial port, whatever link the other instruments have.
        Ka3005p = "ka3005p",
    }
}

crate::keywords! {
    /// The model of the simulated source.
    SourceKind, "a source" {
        K2400 = "k2400",
        K2450 = "k2450",
        Gs200 = "gs200",
        /// A source with no port, which the operator sets.
        ByHand = "by-hand",
    }
}

crate::keywords! {
    /// The controller of the simulated chamber. Each is on a socket.
    ChamberKind, "a chamber" {
        WatlowF4t = "watlow-f4t",
        WatlowF4 = "watlow-f4",
        Espec = "espec",
        /// A chamber with no port, which the operator sets.
        ByHand = "by-hand",
    }
}

crate::keywords! {
    /// The model of the simulated switch.
    SwitchKind, "a switch" {
        Hp34970a = "34970a",
        Daq970a = "daq970a",
        K2700 = "k2700",
        Daq6510 = "daq6510",
        /// A Modbus TCP relay board, whose routes are its coils.
        RelayBoard = "relay-board",
    }
}

crate::keywords! {
    /// The link by which the station reaches the simulated units.
    UnitLink, "a link" {
        Serial = "serial",
        /// A serial device server in raw mode.
        Tcp = "tcp",
        /// A serial device server that speaks telnet.
        Telnet = "telnet",
    }
}

/// A description of the bench to simulate, and of the units on it.
#[derive(Debug, Clone)]
pub struct Setup {
    /// The model of the units.
    ///
    /// The simulator looks its id up in its own table, and takes nothing else from it but a range
    /// that is made to order. For a family or a range that the table lacks, such as a user's own,
    /// it falls back on what the family's file says.
    pub model: Model,
    /// Whether the sockets are wired for current, if `model` stands for every range of its family.
    ///
    /// Otherwise they are wired for voltage, unless the family has no voltage range.
    pub wired_for_current: bool,
    /// The model of the meter.
    ///
    /// The simulator looks its id up in its own table. For an id that the table lacks, it falls
    /// back on the ranges of the meter's file, and takes the usual SCPI commands.
    pub meter: MeterModel,
    /// The model of the supply.
    pub supply: SupplyKind,
    /// The model of the source.
    pub source: SourceKind,
    /// The model of the switch. If the meter is inside a switch, the bench has that one instead.
    pub switch: SwitchKind,
    /// The seed of all random errors, noise and faults.
    pub seed: u64,
    /// The defects of the unit in each site. The bench has one site for each entry.
    pub defects: Vec<Vec<Defect>>,
    /// The sizes and the places of those defects.
    pub defect_sizes: DefectSizes,
    /// The number of channels of each unit, if it is not the most that its family is made with.
    pub channels: Option<u8>,
    /// The faults of the links, each with the share of the replies that it affects.
    pub faults: Vec<(LinkFault, f64)>,
    /// The faults of the bench.
    ///
    /// They are there from the start, except for the three that are events: the change to AC, the
    /// press of Null and the supply's trip come after the meter's eighth reading.
    pub bench_faults: Vec<BenchFault>,
    /// How the SCPI instruments are reached.
    pub instrument_link: InstrumentLink,
    /// How the units are reached.
    pub unit_link: UnitLink,
    /// Whether all sites are on one line, at addresses from 1.
    pub shared_line: bool,
    /// Whether current is read as a voltage across shunts.
    pub has_shunts: bool,
    /// Whether the bench has a switch. Without one, the meter's leads are on one channel.
    pub has_switch: bool,
    /// Whether the bench has a supply and strap relays. Without them, the units are always on.
    pub has_supply: bool,
    /// The chamber that the units are in, if any.
    pub chamber: Option<ChamberKind>,
    /// Whether each site has a relay that puts the rated load on its outputs.
    pub has_load: bool,
    /// Whether each unit's second serial port is connected.
    pub has_second_ports: bool,
    /// Whether the room has a Modbus sensor.
    pub has_room_sensor: bool,
}

impl Setup {
    /// Returns the setup of one untrimmed unit on a bench that has every instrument.
    pub fn new(model: Model, meter: MeterModel, seed: u64) -> Self {
        Self {
            model,
            wired_for_current: false,
            meter,
            supply: SupplyKind::Dp832,
            source: SourceKind::K2400,
            switch: SwitchKind::Hp34970a,
            seed,
            defects: vec![Vec::new()],
            defect_sizes: DefectSizes::default(),
            channels: None,
            faults: Vec::new(),
            bench_faults: Vec::new(),
            instrument_link: InstrumentLink::Socket,
            unit_link: UnitLink::Serial,
            shared_line: false,
            has_shunts: true,
            has_switch: true,
            has_supply: true,
            chamber: None,
            has_load: false,
            has_second_ports: false,
            has_room_sensor: false,
        }
    }

    /// Returns the switch that the meter is inside, if the bench has one such.
    pub(super) fn mainframe(&self) -> Option<SwitchKind> {
        let is_meter = |kind: &SwitchKind| kind.word() == self.meter.id.as_str();
        let found = SwitchKind::ALL.iter().copied().find(is_meter);
        found.filter(|kind| self.has_switch && *kind != SwitchKind::RelayBoard)
    }

    /// Returns whether the switch is a relay board.
    pub(super) fn switches_by_coils(&self) -> bool {
        self.switch == SwitchKind::RelayBoard
    }
}
