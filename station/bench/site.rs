//! One site of the fixture, as the bench file describes it.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::{At, Day, Label};
use crate::instruments::Route;
use crate::links::{Endpoint, HostPort};
use crate::metrology::{Celsius, Ohms, Percent, Shunt, Volts};
use crate::modules::{Address, Channel};

crate::keywords! {
    /// A pin that the unit reads at power-up.
    Strap, "a strap" { Config = "config", Host = "host" }
}

/// A place for one unit, with its port, routes, shunts and supply.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Site {
    /// `/dev/ttyUSB0`, `COM3`, or `tcp://host:port` for a serial device server.
    pub port: At<Endpoint>,
    /// The unit's address, if not 1. Sites on one line each need their own.
    pub address: Option<Address>,
    /// The unit's baud rate, if not 9600.
    pub baud: Option<u32>,
    /// Whether the unit has its checksum on.
    pub checksum: Option<bool>,
    /// How many channels the units have, if their family is made with more than are wired here.
    pub channels: Option<At<u8>>,
    /// The route that puts each channel on the meter.
    #[serde(default)]
    pub meter_routes: Vec<At<Route>>,
    /// For inputs, the route that feeds each channel.
    #[serde(default)]
    pub source_routes: Vec<At<Route>>,
    /// Current is read as volts across these: one for each channel, or one for all.
    #[serde(default)]
    pub shunt_ohms: Vec<At<Ohms>>,
    /// How well `shunt_ohms` are known.
    pub shunt_tolerance: Option<Percent>,
    pub shunt_ppm_per_kelvin: Option<f64>,
    /// The temperature at which `shunt_ohms` hold, if not 23 °C.
    pub shunt_stated_at: Option<Celsius>,
    #[serde(default)]
    pub shunt_serials: Vec<Label>,
    /// Once past, runs through the shunts are refused.
    pub shunt_calibration_due: Option<Day>,
    pub supply_output: Option<At<u8>>,
    pub supply_volts: Option<At<Volts>>,
    /// The coil that ties CONFIG or INIT to ground, counted from 0.
    pub config_relay: Option<At<u16>>,
    /// The coil that ties HOST to ground.
    pub host_relay: Option<At<u16>>,
    /// The coil that puts the rated load on all of the unit's outputs.
    pub load_relay: Option<At<u16>>,
    /// The unit's other serial interface, written like `port`.
    pub second_port: Option<At<Endpoint>>,
    /// For inputs, the unit's Modbus TCP address.
    pub ethernet: Option<HostPort>,
}

/// A list of one serves every channel.
fn for_channel<T>(list: &[T], channel: Channel) -> Option<&T> {
    if let [only] = list {
        Some(only)
    } else {
        list.get(usize::from(channel))
    }
}

impl Site {
    /// Returns the route that puts a channel on the meter.
    pub fn meter_route(&self, channel: Channel) -> Option<Route> {
        for_channel(&self.meter_routes, channel).map(|route| route.value)
    }

    /// Returns the route that connects the source to an input.
    pub fn source_route(&self, channel: Channel) -> Option<Route> {
        self.source_routes
            .get(usize::from(channel))
            .map(|route| route.value)
    }

    /// Returns every route of this site.
    pub fn routes(&self) -> impl Iterator<Item = &At<Route>> {
        self.meter_routes.iter().chain(&self.source_routes)
    }

    /// Returns a channel's shunt, if the site has shunts.
    pub fn shunt(&self, channel: Channel) -> Option<Shunt> {
        Some(Shunt {
            ohms: for_channel(&self.shunt_ohms, channel)?.0,
            tolerance_percent: self.shunt_tolerance?.0,
            ppm_per_kelvin: self.shunt_ppm_per_kelvin.unwrap_or(0.0),
            stated_at_celsius: self.shunt_stated_at.map_or(23.0, |celsius| celsius.0),
        })
    }

    /// Returns the serial number of a channel's shunt.
    pub fn shunt_serial(&self, channel: Channel) -> Option<String> {
        for_channel(&self.shunt_serials, channel).map(Label::to_string)
    }

    /// Returns the supply output and its usual voltage.
    pub fn supply(&self) -> Option<(u8, f64)> {
        Some((
            self.supply_output.as_ref()?.value,
            self.supply_volts.as_ref()?.0,
        ))
    }

    /// Returns the coil that ties a strap to ground.
    pub fn relay(&self, strap: Strap) -> Option<u16> {
        let coil = if strap == Strap::Config {
            &self.config_relay
        } else {
            &self.host_relay
        };
        coil.as_ref().map(|coil| coil.value)
    }

    /// Returns the coils of this site's straps and of its load.
    pub(crate) fn all_coils(&self) -> impl Iterator<Item = u16> {
        self.relays().chain(self.load_relay.as_deref().copied())
    }

    /// Returns the coils of this site's straps.
    pub fn relays(&self) -> impl Iterator<Item = u16> {
        Strap::ALL.iter().filter_map(|&strap| self.relay(strap))
    }
}
