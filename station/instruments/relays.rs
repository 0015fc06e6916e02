//! The driver for a Modbus relay board, whose relays tie strap pins or serve as routes.

use tokio_modbus::{Request, Response};

use super::InstrumentError;
use super::modbus_device::{ModbusDevice, ModbusPlace};
use crate::links::{FaultLog, Framing, Links, RelayAddress};

const ATTEMPTS: u32 = 4;

/// A relay board on which each Modbus coil drives one relay.
pub struct RelayBoard {
    device: ModbusDevice,
}

impl RelayBoard {
    /// Creates the driver, without connecting. `baud` applies to Modbus RTU only.
    pub fn new(address: &RelayAddress, unit: u8, baud: u32, links: &Links) -> Self {
        Self::with_framing(address, unit, baud, Framing::default(), links)
    }

    /// Like [`Self::new`], for a board on a serial port that is not set to 8N1.
    pub(crate) fn with_framing(
        address: &RelayAddress,
        unit: u8,
        baud: u32,
        framing: Framing,
        links: &Links,
    ) -> Self {
        let place = ModbusPlace {
            address,
            unit,
            baud,
            framing,
        };
        Self {
            device: ModbusDevice::new("relay board", place, links),
        }
    }

    /// Switches a relay, and repeats the write until the coil reads back as wanted.
    pub async fn set(
        &mut self,
        coil: u16,
        on: bool,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        for _ in 0..ATTEMPTS {
            // It is written whatever it reads, because some boards misreport their coils.
            tracing::debug!(coil, on, "switching a relay");
            self.device
                .call(Request::WriteSingleCoil(coil, on), faults)
                .await?;
            if self.is_on(coil, faults).await? == on {
                return Ok(());
            }
        }
        Err(self.device.refusal(
            &format!("set coil {coil}"),
            "the coil still reads back in its old state",
        ))
    }

    /// Returns whether a relay is on.
    pub async fn is_on(&mut self, coil: u16, faults: &FaultLog) -> Result<bool, InstrumentError> {
        // Some boards read only whole bytes, and some reverse the bytes of a longer reply.
        let bit = coil % 8;
        let response = match self
            .device
            .answer(Request::ReadCoils(coil - bit, 8), faults)
            .await?
        {
            Ok(response) => response,
            // The board has fewer coils than that.
            Err(_) => {
                self.device
                    .call(Request::ReadCoils(coil - bit, bit + 1), faults)
                    .await?
            }
        };
        match response {
            Response::ReadCoils(states) if states.len() > bit.into() => {
                Ok(states[usize::from(bit)])
            }
            _ => Err(self.device.refusal(
                &format!("read coil {coil}"),
                "its reply does not contain the coil's state",
            )),
        }
    }
}
