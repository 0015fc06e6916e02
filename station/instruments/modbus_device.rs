//! An instrument that speaks Modbus, over TCP or RTU.

use std::time::Duration;

use tokio_modbus::{Request, Response};

use super::InstrumentError;
use crate::links::{
    FaultKind, FaultLog, Framing, Line, LinkError, Links, ModbusAnswer, ModbusTcp, RelayAddress,
    rtu_exchange,
};

const RTU_TIMEOUT: Duration = Duration::from_millis(400);
const ATTEMPTS: u32 = 4;

enum Protocol {
    Tcp(ModbusTcp),
    Rtu { line: Line, unit: u8, baud: u32 },
}

/// Where a Modbus instrument is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ModbusPlace<'a> {
    pub address: &'a RelayAddress,
    pub unit: u8,
    /// This and `framing` apply to Modbus RTU on a serial port.
    pub baud: u32,
    pub framing: Framing,
}

/// The link to one Modbus instrument. It connects when it is first used.
pub(super) struct ModbusDevice {
    name: String,
    protocol: Protocol,
}

impl ModbusDevice {
    /// Creates the link. `role` is what messages call the instrument.
    pub fn new(role: &str, place: ModbusPlace<'_>, links: &Links) -> Self {
        let ModbusPlace { unit, baud, .. } = place;
        let protocol = match place.address {
            RelayAddress::Tcp(host) => {
                Protocol::Tcp(ModbusTcp::new(host.clone(), unit, links.clone()))
            }
            RelayAddress::Rtu(endpoint) => Protocol::Rtu {
                line: Line::new(endpoint.clone(), links.clone()).with_framing(place.framing),
                unit,
                baud,
            },
        };
        Self {
            name: format!("the {role} at {}", place.address),
            protocol,
        }
    }

    /// Returns its role and address, as messages show them.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Sends a request that is safe to repeat. An exception is an error.
    pub async fn call(
        &mut self,
        request: Request<'static>,
        faults: &FaultLog,
    ) -> Result<Response, InstrumentError> {
        let answer = self.answer(request.clone(), faults).await?;
        answer.map_err(|exception| self.refusal(&format!("{request:?}"), &exception.to_string()))
    }

    /// Like [`Self::call`], but returns an exception as an answer.
    pub async fn answer(
        &mut self,
        request: Request<'static>,
        faults: &FaultLog,
    ) -> Result<ModbusAnswer, LinkError> {
        let (line, unit, baud) = match &mut self.protocol {
            Protocol::Tcp(board) => return board.call(request, faults).await,
            Protocol::Rtu { line, unit, baud } => (line, *unit, *baud),
        };
        let mut line = line.lock(baud, faults).await?;
        for _ in 0..ATTEMPTS {
            if let Some(answer) = rtu_exchange(&mut line, unit, request.clone(), RTU_TIMEOUT)
                .await?
                .answer
            {
                return Ok(answer);
            }
            faults.note(&self.name, FaultKind::NoReply);
            line.drain(RTU_TIMEOUT).await?;
        }
        Err(LinkError::Silent {
            link: self.name.clone(),
        })
    }

    /// Reads so many registers with `request`.
    pub async fn registers<const COUNT: usize>(
        &mut self,
        request: impl Fn(u16) -> Request<'static>,
        faults: &FaultLog,
    ) -> Result<[u16; COUNT], InstrumentError> {
        let request = request(COUNT as u16);
        let words = match self.call(request.clone(), faults).await? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => words,
            _ => Vec::new(),
        };
        let wrong = |_| self.refusal(&format!("{request:?}"), "its reply has another length");
        words.try_into().map_err(wrong)
    }

    /// Makes the error for a request that the instrument has not carried out.
    pub fn refusal(&self, command: &str, reply: &str) -> InstrumentError {
        InstrumentError::Refused {
            instrument: self.name.clone(),
            command: command.to_owned(),
            said: reply.to_owned(),
        }
    }
}
