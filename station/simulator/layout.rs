//! How a simulated bench is wired, and the bench file that describes it.

use std::collections::BTreeMap;

use super::chamber::KELVINS_PER_MINUTE;
use super::gpib::METER_ADDRESS;
use super::module_spec::ModuleSpec;
use super::setup::{ChamberKind, InstrumentLink, Setup, SourceKind, SupplyKind};
use crate::links::Endpoint;
use crate::modules::Feature;

/// The route on which the meter watches the source, on a bench for inputs.
const INPUT_METER_ROUTE: u16 = 120;
/// The route of the 5 V reference, unless a channel needs it.
const REFERENCE_ROUTE: u16 = 119;
const ROUTES_ON_A_CARD: usize = 20;

/// A part of the simulated bench that has a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Device {
    Meter,
    Switch,
    Source,
    Supply,
    Relays,
    /// The serial line of this site, counted from 0. A shared line is that of site 0.
    Line(usize),
    /// The Ethernet port of the unit in this site.
    Ethernet(usize),
    /// The second serial port of the unit in this site.
    SecondPort(usize),
    Chamber,
    RoomSensor,
}

/// A resistor across which the meter reads a current.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shunt {
    /// The value in the bench file.
    pub stated_ohms: f64,
    pub true_ohms: f64,
}

/// Returns the route from an output to the meter, or from the source to an input.
pub(super) fn route(setup: &Setup, spec: &ModuleSpec, site: usize, channel: usize) -> u16 {
    let index = site * spec.channels + channel;
    if setup.switches_by_coils() {
        return index as u16;
    }
    let first_slot = if spec.is_input { 2 } else { 1 };
    (100 * (first_slot + index / ROUTES_ON_A_CARD) + index % ROUTES_ON_A_CARD + 1) as u16
}

/// Returns the route on which the meter watches the source, on a bench for inputs.
pub(super) fn input_meter_route(setup: &Setup, spec: &ModuleSpec) -> u16 {
    if setup.switches_by_coils() {
        route(setup, spec, setup.defects.len(), 0)
    } else {
        INPUT_METER_ROUTE
    }
}

/// Returns the spare route that the 5 V reference is on.
pub(super) fn reference_route(setup: &Setup, spec: &ModuleSpec) -> u16 {
    let first_free = route(setup, spec, setup.defects.len(), 0);
    if setup.switches_by_coils() {
        first_free + u16::from(spec.is_input)
    } else if spec.is_input {
        REFERENCE_ROUTE
    } else {
        first_free.max(REFERENCE_ROUTE)
    }
}

/// Returns the supply output of a site, counted from 1.
///
/// No supply has more than two outputs that reach 24 V, so further sites share them.
pub(super) fn supply_output(setup: &Setup, site: usize) -> usize {
    match setup.supply {
        SupplyKind::Dp832 | SupplyKind::Spd3303x => site % 2 + 1,
        SupplyKind::E36312a => site % 2 + 2,
        SupplyKind::E3631a => 2,
        SupplyKind::Ka3005p => 1,
    }
}

/// Returns whether a device speaks Modbus TCP.
pub(super) fn speaks_modbus_tcp(setup: &Setup, device: Device) -> bool {
    matches!(
        device,
        Device::Relays | Device::Ethernet(_) | Device::RoomSensor
    ) || device == Device::Chamber && setup.chamber != Some(ChamberKind::Espec)
        || device == Device::Switch && setup.switches_by_coils()
}

/// Returns the link of an instrument, which is not always the one that the setup names.
pub(super) fn link_of(setup: &Setup, device: Device) -> InstrumentLink {
    match (device, setup.instrument_link) {
        _ if speaks_modbus_tcp(setup, device) => InstrumentLink::Socket,
        (Device::Supply, _) if setup.supply == SupplyKind::Ka3005p => InstrumentLink::Serial,
        (Device::Meter, link) => link,
        (Device::Line(_) | Device::SecondPort(_) | Device::Chamber, _)
        | (_, InstrumentLink::Prologix) => InstrumentLink::Socket,
        (_, link) => link,
    }
}

/// Returns the nominal value of the shunts for this model.
pub(super) fn shunt_ohms(spec: &ModuleSpec) -> f64 {
    if spec.is_input {
        1000.0 / spec.range.high
    } else {
        250.0
    }
}

/// Returns how well the values of the shunts are known, in percent.
pub(super) fn shunt_tolerance(spec: &ModuleSpec) -> f64 {
    if spec.is_input { 0.005 } else { 0.01 }
}

/// Returns every device of the bench.
pub(super) fn devices(setup: &Setup, spec: &ModuleSpec) -> Vec<Device> {
    let sites = setup.defects.len();
    let lines = if setup.shared_line {
        sites.min(1)
    } else {
        sites
    };
    let mut devices = vec![Device::Meter];
    if setup.has_switch && setup.mainframe().is_none() {
        devices.push(Device::Switch);
    }
    if spec.is_input && setup.source != SourceKind::ByHand {
        devices.push(Device::Source);
    }
    if setup.has_supply {
        devices.push(Device::Supply);
    }
    if setup.has_supply && (spec.has_default_pin || spec.has(Feature::HostMode)) || setup.has_load {
        devices.push(Device::Relays);
    }
    devices.extend((0..lines).map(Device::Line));
    if spec.has(Feature::Ethernet) {
        devices.extend((0..sites).map(Device::Ethernet));
    }
    if setup.has_second_ports {
        devices.extend((0..sites).map(Device::SecondPort));
    }
    if setup
        .chamber
        .is_some_and(|kind| kind != ChamberKind::ByHand)
    {
        devices.push(Device::Chamber);
    }
    devices.extend(setup.has_room_sensor.then_some(Device::RoomSensor));
    devices
}

/// Returns the coil of a site's load. The coils of the straps come before those.
pub(super) fn load_coil(setup: &Setup, site: usize) -> usize {
    2 * setup.defects.len() + site
}

/// Returns the text of the bench file. `shunts` has those of each site.
pub(super) fn bench_file(
    setup: &Setup,
    spec: &ModuleSpec,
    shunts: &[Vec<Shunt>],
    endpoints: &BTreeMap<Device, Endpoint>,
) -> String {
    let host_and_port = |device: Device| {
        let endpoint = endpoints.get(&device)?;
        Some(endpoint.to_string().replace("tcp://", ""))
    };
    let mut lines = vec!["name = \"simulator\"\nsimulated = true".to_owned()];
    for (device, table) in [
        (Device::Meter, "meter"),
        (Device::Switch, "switch"),
        (Device::Source, "source"),
        (Device::Supply, "supply"),
    ] {
        if let Some(keys) = instrument_keys(setup, spec, device, endpoints) {
            lines.push(format!("\n[{table}]\n{keys}"));
        }
        if device == Device::Meter {
            lines.push("calibration_due = 2099-12-31".to_owned());
        }
    }
    if let Some(board) = host_and_port(Device::Relays) {
        lines.push(format!("\n[relays]\nresource = \"modbus-tcp://{board}\""));
    }
    if let Some(kind) = setup.chamber {
        let keys = instrument_keys(setup, spec, Device::Chamber, endpoints);
        let model = |keys: String| format!("{keys}\nmodel = \"{kind}\"");
        let keys = keys.map_or_else(|| "resource = \"operator\"".to_owned(), model);
        lines.push(format!("\n[chamber]\n{keys}\nsoak = \"2 s\""));
        lines.push(format!("kelvins_per_minute = {KELVINS_PER_MINUTE}"));
    }
    if let Some(keys) = instrument_keys(setup, spec, Device::RoomSensor, endpoints) {
        lines.push(format!("\n[ambient]\n{keys}"));
    }
    for (site, shunts) in shunts.iter().enumerate() {
        let line = Device::Line(if setup.shared_line { 0 } else { site });
        let port = endpoints.get(&line).map(ToString::to_string);
        lines.push(format!(
            "\n[[site]]\nport = \"{}\"",
            port.unwrap_or_default()
        ));
        lines.extend(site_keys(setup, spec, site, shunts));
        if let Some(ethernet) = host_and_port(Device::Ethernet(site)) {
            lines.push(format!("ethernet = \"{ethernet}\""));
        }
        if let Some(port) = endpoints.get(&Device::SecondPort(site)) {
            lines.push(format!("second_port = \"{port}\""));
        }
    }
    lines.join("\n") + "\n"
}

/// Returns the lines that say how an instrument is reached, if the bench has it.
fn instrument_keys(
    setup: &Setup,
    spec: &ModuleSpec,
    device: Device,
    endpoints: &BTreeMap<Device, Endpoint>,
) -> Option<String> {
    let device = match device {
        Device::Source if spec.is_input && setup.source == SourceKind::ByHand => {
            return Some("resource = \"operator\"".to_owned());
        }
        Device::Switch if setup.mainframe().is_some() => Device::Meter,
        _ => device,
    };
    let endpoint = endpoints.get(&device)?;
    let link = link_of(setup, device);
    let resource = resource(endpoint, link);
    Some(if speaks_modbus_tcp(setup, device) {
        format!("resource = \"modbus-{endpoint}\"")
    } else if link == InstrumentLink::Prologix {
        format!("resource = \"{resource}\"\ngpib_address = {METER_ADDRESS}")
    } else {
        format!("resource = \"{resource}\"")
    })
}

/// Returns the VISA resource string of an instrument.
fn resource(endpoint: &Endpoint, link: InstrumentLink) -> String {
    match (endpoint, link) {
        (Endpoint::Serial(path), _) => format!("ASRL{path}::INSTR"),
        (Endpoint::Tcp(at), InstrumentLink::Vxi11) => {
            format!("TCPIP::{},{}::inst0::INSTR", at.host, at.port)
        }
        (Endpoint::Tcp(at), InstrumentLink::Hislip) => {
            format!("TCPIP::{}::hislip0,{}::INSTR", at.host, at.port)
        }
        (Endpoint::Tcp(at), InstrumentLink::Prologix) => {
            format!("PRLGX-TCPIP::{}::{}::INTFC", at.host, at.port)
        }
        (Endpoint::Tcp(at), _) => format!("TCPIP::{}::{}::SOCKET", at.host, at.port),
    }
}

/// Returns the lines of a `[[site]]` table that describe its wiring.
fn site_keys(setup: &Setup, spec: &ModuleSpec, site: usize, shunts: &[Shunt]) -> Vec<String> {
    let routes: Vec<u16> = (0..spec.channels)
        .map(|channel| route(setup, spec, site, channel))
        .collect();
    let mut keys = Vec::new();
    if setup.shared_line {
        keys.push(format!("address = {}", site + 1));
    }
    if spec.factory_baud() != 9600 {
        keys.push(format!("baud = {}", spec.factory_baud()));
    }
    if setup.has_switch && spec.is_input {
        keys.push(format!(
            "meter_routes = [{}]",
            input_meter_route(setup, spec)
        ));
        keys.push(format!("source_routes = {routes:?}"));
    } else if setup.has_switch {
        keys.push(format!("meter_routes = {routes:?}"));
    }
    if setup.has_shunts && spec.is_current() {
        let stated: Vec<f64> = shunts.iter().map(|shunt| shunt.stated_ohms).collect();
        keys.push(format!("shunt_ohms = {stated:?}"));
        keys.push(format!("shunt_tolerance = \"{}%\"", shunt_tolerance(spec)));
    }
    if setup.has_supply {
        keys.push(format!("supply_output = {}", supply_output(setup, site)));
        let [least, most] = spec.supply_volts;
        keys.push(format!("supply_volts = {}", 24f64.min(most).max(least)));
    }
    if setup.has_supply && spec.has_default_pin {
        keys.push(format!("config_relay = {}", 2 * site));
    }
    if setup.has_supply && spec.has(Feature::HostMode) {
        keys.push(format!("host_relay = {}", 2 * site + 1));
    }
    if setup.has_load && !spec.is_input {
        keys.push(format!("load_relay = {}", load_coil(setup, site)));
    }
    keys
}
