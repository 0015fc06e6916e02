//! The bench file's tables for the chamber and for the room's sensor.

use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::{At, Day, Document, FileError, Label};
use crate::instruments::{ChamberModel, ModbusPlace, RelayAddress};
use crate::links::{Framing, Resource};
use crate::metrology::{Celsius, Percent, Seconds};

/// A unit needs 15 to 30 minutes to take the temperature of the air around it.
const USUAL_SOAK: Duration = Duration::from_secs(20 * 60);
/// Chambers move by 1 to 5 kelvins in a minute.
const USUAL_KELVINS_PER_MINUTE: f64 = 2.0;
const USUAL_BAUD: u32 = 9600;

/// The temperature chamber that the units are in.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChamberTable {
    /// `modbus-tcp://host:502`, `modbus-rtu://` and a port, a VISA socket or serial port, or
    /// `operator`.
    pub resource: At<Resource>,
    /// The id of a built-in chamber.
    pub model: Option<At<Label>>,
    /// A data file of your own that describes it.
    pub definition: Option<At<PathBuf>>,
    /// Its address on the bus. For Modbus, the default is 1.
    pub address: Option<u8>,
    /// The baud rate on a serial port. The default is 9600.
    baud: Option<At<u32>>,
    #[serde(default)]
    pub framing: Framing,
    /// The soak of a step that states none. The default is 20 min.
    soak: Option<Seconds>,
    /// How fast it moves. This only serves to estimate the time left. The default is 2.
    kelvins_per_minute: Option<At<f64>>,
    /// Its serial number, for a controller that does not report one.
    pub serial: Option<Label>,
    /// The date on which its calibration is due.
    pub calibration_due: Option<Day>,
    /// The number of its calibration certificate.
    pub certificate: Option<Label>,
}

impl ChamberTable {
    /// Returns whether the operator sets it.
    pub fn is_set_by_hand(&self) -> bool {
        *self.resource == Resource::Operator
    }

    /// Returns the baud rate of its serial port.
    pub fn baud(&self) -> u32 {
        self.baud.as_deref().copied().unwrap_or(USUAL_BAUD)
    }

    /// Returns the soak of a step that states none.
    pub fn soak(&self) -> Duration {
        self.soak.map_or(USUAL_SOAK, |soak| soak.0)
    }

    /// Returns how many seconds it is likely to take for one kelvin.
    pub fn seconds_per_kelvin(&self) -> f64 {
        let stated = self.kelvins_per_minute.as_deref().copied();
        60.0 / stated.unwrap_or(USUAL_KELVINS_PER_MINUTE)
    }

    /// Refuses a table whose resource does not suit `model`, the chamber that it names.
    pub(super) fn validate(
        &self,
        document: &Document,
        model: Option<&ChamberModel>,
    ) -> Result<(), FileError> {
        check_baud(document, &self.baud)?;
        if let Some(rate) = &self.kelvins_per_minute
            && !(0.01..=10_000.0).contains(&rate.value)
        {
            let remedy = "give 0.01 to 10000; most chambers have 1 to 5";
            return Err(document.error(&rate.place, "this is out of bounds", remedy));
        }
        let speaks_modbus = model.map(|model| model.registers.is_some());
        let (cause, remedy) = match (&*self.resource, speaks_modbus) {
            (Resource::Operator, None)
            | (Resource::RelayBoard(_), Some(true))
            | (Resource::Stream(_), Some(false)) => return Ok(()),
            (Resource::Operator, _) => (
                "a chamber that the operator sets needs no `model` or `definition`",
                "remove that key",
            ),
            (_, None) => (
                "it is not said which chamber this is",
                "add `model`, like \"watlow-f4t\"; `zerospan list` has the ids",
            ),
            (_, Some(true)) => (
                "this chamber speaks Modbus",
                "write it like modbus-tcp://host:502 or modbus-rtu:///dev/ttyUSB2",
            ),
            (_, Some(false)) => (
                "this chamber takes text commands on a socket or a serial port",
                "write it like TCPIP::host::10001::SOCKET or ASRL/dev/ttyUSB2::INSTR",
            ),
        };
        Err(document.error(&self.resource.place, cause, remedy))
    }
}

/// The room's temperature and humidity: as they are stated, or from a Modbus sensor.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct AmbientTable {
    pub temperature: Option<Celsius>,
    pub humidity: Option<Percent>,
    /// The sensor: `modbus-rtu://` and a serial port or `host:port`, or `modbus-tcp://host:port`.
    pub resource: Option<At<RelayAddress>>,
    /// The sensor's Modbus address, if not 1.
    address: Option<u8>,
    /// The baud rate on a serial port. The default is 9600.
    baud: Option<At<u32>>,
    #[serde(default)]
    framing: Framing,
    /// The input register of the temperature. The humidity is in the next. The default is 1.
    first_register: Option<u16>,
}

impl AmbientTable {
    /// Returns where the sensor is and its first register, if the bench has one.
    pub fn sensor(&self) -> Option<(ModbusPlace<'_>, u16)> {
        let place = ModbusPlace {
            address: self.resource.as_ref()?,
            unit: self.address.unwrap_or(1),
            baud: self.baud.as_deref().copied().unwrap_or(USUAL_BAUD),
            framing: self.framing,
        };
        Some((place, self.first_register.unwrap_or(1)))
    }

    /// Refuses a table that states what its sensor measures.
    pub(super) fn validate(&self, document: &Document) -> Result<(), FileError> {
        check_baud(document, &self.baud)?;
        match &self.resource {
            Some(sensor) if self.temperature.is_some() || self.humidity.is_some() => {
                let cause = "the room is both stated and measured";
                let remedy = "remove `temperature` and `humidity`, or remove the sensor";
                Err(document.error(&sensor.place, cause, remedy))
            }
            _ => Ok(()),
        }
    }
}

/// Refuses a number that no serial port can run at.
pub(super) fn check_baud(document: &Document, baud: &Option<At<u32>>) -> Result<(), FileError> {
    match baud {
        Some(baud) if !(50..=4_000_000).contains(&baud.value) => {
            Err(document.error(&baud.place, "this is not a baud rate", "most have 9600"))
        }
        _ => Ok(()),
    }
}
