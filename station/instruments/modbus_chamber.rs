//! The driver for a chamber whose controller speaks Modbus. It never changes the controller's units.

use std::borrow::Cow;

use tokio_modbus::Request;

use super::InstrumentError;
use super::chamber_model::{ChamberRegisters, RegisterValues};
use super::chamber_state::{ChamberSettings, ChamberState, NO_LIMITS, PLAUSIBLE_CELSIUS};
use super::modbus_device::{ModbusDevice, ModbusPlace};
use crate::links::{FaultLog, Links};

const MOST_DECIMALS: u16 = 3;

/// A chamber that has been reached over Modbus.
pub(crate) struct ModbusChamber {
    device: ModbusDevice,
    registers: ChamberRegisters,
    has_high_word_first: bool,
}

/// How the controller writes a temperature at this moment. Its front panel can change that.
#[derive(Clone, Copy)]
struct Scale {
    is_fahrenheit: bool,
    /// The counts of an integer in one degree.
    counts: f64,
}

impl ModbusChamber {
    /// Connects, checks that it is the controller that `registers` describes, and returns its
    /// serial number too.
    pub async fn connect(
        place: ModbusPlace<'_>,
        registers: ChamberRegisters,
        links: &Links,
        faults: &FaultLog,
    ) -> Result<(Self, Option<u32>), InstrumentError> {
        let mut chamber = Self {
            device: ModbusDevice::new("chamber", place, links),
            registers,
            has_high_word_first: false,
        };
        if let Some(identity) = chamber.registers.identity {
            let found = match chamber.registers.values {
                RegisterValues::Float => chamber.words(identity.register, faults).await?,
                RegisterValues::Integer => [chamber.word(identity.register, faults).await?, 0],
            };
            // The order of words is a setting, and a set point in the wrong one is another number.
            chamber.has_high_word_first = found == [0, identity.value];
            if found != [identity.value, 0] && !chamber.has_high_word_first {
                let wanted = identity.value.to_string();
                return Err(chamber.unexpected(identity.register, format!("{found:?}"), wanted));
            }
        }
        let serial = match chamber.registers.serial {
            Some(register) => Some(chamber.long(register, faults).await?),
            None => None,
        };
        Ok((chamber, serial))
    }

    fn unexpected(&self, register: u16, said: String, wanted: String) -> InstrumentError {
        InstrumentError::Unexpected {
            instrument: self.device.name().to_owned(),
            command: format!("read register {register}"),
            said,
            wanted,
        }
    }

    async fn words<const COUNT: usize>(
        &mut self,
        first: u16,
        faults: &FaultLog,
    ) -> Result<[u16; COUNT], InstrumentError> {
        let request = |count| Request::ReadHoldingRegisters(first, count);
        self.device.registers(request, faults).await
    }

    async fn word(&mut self, register: u16, faults: &FaultLog) -> Result<u16, InstrumentError> {
        self.words(register, faults).await.map(|[word]| word)
    }

    /// Converts between the controller's order of two words and the low word first.
    fn reordered(&self, [first, second]: [u16; 2]) -> [u16; 2] {
        if self.has_high_word_first {
            [second, first]
        } else {
            [first, second]
        }
    }

    async fn long(&mut self, first: u16, faults: &FaultLog) -> Result<u32, InstrumentError> {
        let words = self.words(first, faults).await?;
        let [low, high] = self.reordered(words).map(u32::from);
        Ok(high << 16 | low)
    }

    async fn scale(&mut self, faults: &FaultLog) -> Result<Scale, InstrumentError> {
        let mut is_fahrenheit = false;
        if let Some(units) = self.registers.units {
            let code = self.word(units.register, faults).await?;
            is_fahrenheit = code == units.fahrenheit;
            if !is_fahrenheit && code != units.celsius {
                let wanted = format!("{} or {}", units.celsius, units.fahrenheit);
                return Err(self.unexpected(units.register, code.to_string(), wanted));
            }
        }
        let mut decimals = 1;
        if let Some(register) = self.registers.decimals {
            decimals = self.word(register, faults).await?;
            if decimals > MOST_DECIMALS {
                let wanted = format!("0 to {MOST_DECIMALS}");
                return Err(self.unexpected(register, decimals.to_string(), wanted));
            }
        }
        Ok(Scale {
            is_fahrenheit,
            counts: 10f64.powi(decimals.into()),
        })
    }

    async fn celsius_in(
        &mut self,
        register: u16,
        scale: Scale,
        faults: &FaultLog,
    ) -> Result<f64, InstrumentError> {
        let shown = match self.registers.values {
            RegisterValues::Float => f32::from_bits(self.long(register, faults).await?).into(),
            RegisterValues::Integer => {
                f64::from(self.word(register, faults).await?.cast_signed()) / scale.counts
            }
        };
        Ok(if scale.is_fahrenheit {
            (shown - 32.0) / 1.8
        } else {
            shown
        })
    }

    async fn plausible(
        &mut self,
        register: u16,
        faults: &FaultLog,
    ) -> Result<f64, InstrumentError> {
        let scale = self.scale(faults).await?;
        match self.celsius_in(register, scale, faults).await? {
            celsius if PLAUSIBLE_CELSIUS.contains(&celsius) => Ok(celsius),
            other => Err(self.unexpected(register, format!("{other:e}"), "a temperature".into())),
        }
    }

    /// Returns the measured temperature, in °C.
    pub async fn temperature(&mut self, faults: &FaultLog) -> Result<f64, InstrumentError> {
        self.plausible(self.registers.temperature, faults).await
    }

    /// Reads its settings, its limits, and whether anything forbids a change.
    pub async fn state(&mut self, faults: &FaultLog) -> Result<ChamberState, InstrumentError> {
        let mut limits = NO_LIMITS;
        let scale = self.scale(faults).await?;
        let registers = self.registers.limits.into_iter().flatten();
        for (limit, register) in limits.iter_mut().zip(registers) {
            *limit = self.celsius_in(register, scale, faults).await?;
        }
        let mut obstacle = None;
        for state in self.registers.unless.clone() {
            if obstacle.is_none() && state.is.contains(&self.word(state.register, faults).await?) {
                obstacle = Some(state.means.to_string());
            }
        }
        let settings = ChamberSettings {
            set_point: self.plausible(self.registers.set_point, faults).await?,
            idle_mode: None,
        };
        Ok(ChamberState {
            settings,
            limits,
            obstacle,
        })
    }

    /// Writes the set point, and reads it back.
    pub async fn apply(
        &mut self,
        wanted: &ChamberSettings,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        let register = self.registers.set_point;
        let scale = self.scale(faults).await?;
        let shown = if scale.is_fahrenheit {
            wanted.set_point * 1.8 + 32.0
        } else {
            wanted.set_point
        };
        let request = match self.registers.values {
            RegisterValues::Float => {
                let bits = (shown as f32).to_bits();
                let words = self.reordered([bits as u16, (bits >> 16) as u16]);
                Request::WriteMultipleRegisters(register, Cow::Owned(words.to_vec()))
            }
            RegisterValues::Integer => {
                let counts = (shown * scale.counts).round() as i16;
                Request::WriteSingleRegister(register, counts.cast_unsigned())
            }
        };
        self.device.call(request, faults).await?;
        match self.plausible(register, faults).await? {
            taken if wanted.is_set_to(taken) => Ok(()),
            taken => Err(self.unexpected(
                register,
                format!("{taken:.1} °C"),
                format!("{:.1} °C", wanted.set_point),
            )),
        }
    }
}
