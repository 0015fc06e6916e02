//! A simulated module's side of Modbus: as a slave over RTU and TCP, and as a master in host mode.

use super::defects::Defect;
use super::modbus::{
    Answer, BAD_ADDRESS, BAD_FUNCTION, BAD_VALUE, append_crc, is_whole_frame, read_block, response,
    words,
};
use super::module_spec::{Selection, baud_code};
use super::trims;
use super::unit::Unit;
use crate::modules::ModbusSupport;

/// The address that a unit with only Modbus obeys besides its own.
const BROADCAST: u8 = 0;
/// Version 1.00.
const FIRMWARE: u16 = 100;
const HIGHEST_PARITY_CODE: u8 = 2;

impl Unit {
    /// Handles one Modbus RTU frame and returns the reply, or `None` for silence.
    pub fn handle_frame(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        if !self.is_listening() || !is_whole_frame(frame) {
            return None;
        }
        let &[address, function, ref data @ .., _, _] = frame else {
            return None;
        };
        if self.is_host {
            self.copy_to_outputs(data);
            return None;
        }
        let speaks_modbus = self.active.modbus || self.spec.modbus == ModbusSupport::Automatic;
        let own_address = if self.in_default_state {
            1
        } else {
            self.active.address
        };
        if address == BROADCAST && self.has_only_modbus() {
            return self.handle_broadcast(function, data);
        }
        if !speaks_modbus || address != own_address && !self.has(Defect::AnyAddress) {
            return None;
        }
        let answer = self.handle_function(function, data);
        Some(append_crc(
            [vec![address], response(function, answer)].concat(),
        ))
    }

    fn has_only_modbus(&self) -> bool {
        self.spec.modbus == ModbusSupport::Only
    }

    /// Obeys a request to all units. Only a read of the address register is answered.
    fn handle_broadcast(&mut self, function: u8, data: &[u8]) -> Option<Vec<u8>> {
        let answer = self.handle_function(function, data);
        let asks_address = function == 3 && words(data) == Ok((self.spec.registers.address?, 1));
        let reply = [vec![self.active.address], response(function, answer)].concat();
        asks_address.then(|| append_crc(reply))
    }

    fn handle_function(&mut self, function: u8, data: &[u8]) -> Answer {
        let map = &self.spec.registers;
        match function {
            3 => read_block(data, |register| self.register(register)),
            4 if map.has_input_registers => {
                read_block(data, |register| self.channel_register(register))
            }
            6 if !map.writes_only_blocks => {
                let (register, value) = words(data)?;
                self.write_register(register, value)?;
                Ok(data.to_vec())
            }
            16 if map.writes_only_blocks || self.has_only_modbus() => self.write_block(data),
            _ => Err(BAD_FUNCTION),
        }
    }

    /// Handles function 16. The registers before one that is refused stay written.
    fn write_block(&mut self, data: &[u8]) -> Answer {
        let (first, count) = words(data)?;
        let (&length, values) = data[4..].split_first().ok_or(BAD_VALUE)?;
        let wanted = 2 * usize::from(count);
        if count == 0 || usize::from(length) != wanted || values.len() != wanted {
            return Err(BAD_VALUE);
        }
        for (offset, value) in (0..count).zip(values.chunks(2)) {
            let register = first.checked_add(offset).ok_or(BAD_ADDRESS)?;
            self.write_register(register, u16::from_be_bytes([value[0], value[1]]))?;
        }
        Ok(data[..4].to_vec())
    }

    /// The earlier name of [`Self::handle_frame`].
    #[deprecated = "renamed to `handle_frame`"]
    pub fn hear_frame(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.handle_frame(frame)
    }

    /// Returns the request that the unit keeps sending, if it is in host mode.
    pub(super) fn poll(&self) -> Option<Vec<u8>> {
        (self.is_host && self.is_listening()).then(|| append_crc(vec![1, 3, 0, 0, 0, 2]))
    }

    /// Copies the two readings in the reply to a poll to the outputs.
    fn copy_to_outputs(&mut self, data: &[u8]) {
        let Some(Ok((first, second))) = data.strip_prefix(&[4]).map(words) else {
            return;
        };
        if self.has(Defect::NoMirror) {
            return;
        }
        for (channel, code) in (0..self.circuits.len()).zip([first, second]) {
            let share = f64::from(code.cast_signed()) / 32767.0;
            let share = if self.has(Defect::MirrorsWithoutSign) {
                share.abs()
            } else {
                share
            };
            self.set(channel, share * self.spec.range.high);
        }
    }

    fn modbus_scale(&self) -> f64 {
        if self.has(Defect::ModbusScale) {
            0.995
        } else {
            1.0
        }
    }

    /// Returns the channel of `register`, in a block that has channel 0 at `first`.
    fn channel_at(&self, register: u16, first: Option<u16>) -> Option<usize> {
        let channel = usize::from(register.checked_sub(first?)?);
        (channel < self.circuits.len()).then_some(channel)
    }

    fn input_register(&self, channel: usize) -> u16 {
        let reading = self.reading(channel) * self.modbus_scale();
        self.coding(channel).input_register(reading)
    }

    /// Returns the value of a channel's own register, if this is one.
    fn channel_register(&self, register: u16) -> Option<u16> {
        let channel = self.channel_at(register, Some(self.spec.registers.first_channel))?;
        if self.spec.is_input {
            return Some(self.input_register(channel));
        }
        let reads_low = self.has(Defect::BadReadback) && self.has_only_modbus();
        let scale = if reads_low { 0.97 } else { 1.0 };
        let value = scale * self.setting(channel) / self.modbus_scale();
        Some(self.coding(channel).output_register(value))
    }

    /// Returns the channels whose mode is in this register.
    fn channels_with_mode_in(&self, register: u16) -> Vec<usize> {
        match self.spec.selection {
            Selection::Modes { first, is_shared } if is_shared => (0..self.circuits.len())
                .filter(|_| register == first)
                .collect(),
            Selection::Modes { first, .. } => {
                self.channel_at(register, Some(first)).into_iter().collect()
            }
            _ => Vec::new(),
        }
    }

    fn baud_register(&self) -> Option<u16> {
        let code = match &self.spec.registers.baud_codes {
            Some(rates) => rates.iter().position(|&rate| rate == self.memory.baud)? as u16,
            None => baud_code(self.memory.baud)?,
        };
        Some(u16::from(self.memory.parity) << 8 | code)
    }

    /// Returns the value of a holding register, if the unit has it.
    fn register(&self, register: u16) -> Option<u16> {
        let map = &self.spec.registers;
        let own = self.channel_register(register);
        if own.is_some() && !map.has_input_registers {
            return own;
        }
        if let Some(channel) = self.channel_at(register, map.power_on) {
            let value = self.power_on_value(channel);
            return Some(self.coding(channel).output_register(value));
        }
        if let Some(&channel) = self.channels_with_mode_in(register).first() {
            return self.memory.modes.get(channel).copied();
        }
        match Some(register) {
            asked if asked == map.address => Some(self.memory.address.into()),
            asked if asked == map.baud => self.baud_register(),
            asked if asked == map.mask => Some(self.memory.mask.into()),
            asked if asked == map.firmware => Some(FIRMWARE),
            _ => map
                .identity
                .and_then(|(at, value)| (at == register).then_some(value)),
        }
    }

    fn write_register(&mut self, register: u16, code: u16) -> Result<(), u8> {
        let map = &self.spec.registers;
        let written = Some(register);
        let with_mode = self.channels_with_mode_in(register);
        if written == map.address {
            let address = u8::try_from(code).map_err(|_| BAD_VALUE)?;
            if address == BROADCAST && self.has_only_modbus() {
                return Err(BAD_VALUE);
            }
            self.memory.address = address;
            self.apply_line_settings();
        } else if written == map.baud {
            self.write_baud(code).ok_or(BAD_VALUE)?;
            self.apply_line_settings();
        } else if written == map.mask {
            self.memory.mask = u8::try_from(code).map_err(|_| BAD_VALUE)?;
        } else if !with_mode.is_empty() {
            self.spec.selected_by(code).ok_or(BAD_VALUE)?;
            self.change_memory(|memory| {
                let modes = memory.modes.iter_mut().enumerate();
                modes
                    .filter(|(channel, _)| with_mode.contains(channel))
                    .for_each(|(_, mode)| *mode = code);
            });
            self.wrote_eeprom();
            self.go_deaf(self.spec.habits.deaf_after_settings);
        } else {
            self.write_outputs(register, code)?;
        }
        Ok(())
    }

    fn write_baud(&mut self, value: u16) -> Option<()> {
        let [parity, code] = value.to_be_bytes();
        let baud = match &self.spec.registers.baud_codes {
            Some(rates) if parity <= HIGHEST_PARITY_CODE => *rates.get(usize::from(code))?,
            Some(_) => return None,
            None => self.spec.baud_of_code(value)?,
        };
        self.spec.bauds.contains(&baud).then(|| {
            self.memory.baud = baud;
            self.memory.parity = parity;
        })
    }

    /// Puts a new address and baud rate in force, on a unit that needs no restart for that.
    fn apply_line_settings(&mut self) {
        if self.has_only_modbus() && !self.has(Defect::LineNeedsRestart) {
            self.active.address = self.memory.address;
            self.active.baud = self.memory.baud;
        }
    }

    /// Writes a register that holds set values or power-on values.
    fn write_outputs(&mut self, register: u16, code: u16) -> Result<(), u8> {
        let map = &self.spec.registers;
        let channels = |first: Option<u16>, all: Option<u16>| -> Vec<usize> {
            if self.spec.is_input {
                Vec::new()
            } else if Some(register) == all {
                (0..self.circuits.len()).collect()
            } else {
                self.channel_at(register, first).into_iter().collect()
            }
        };
        let outputs = channels(Some(map.first_channel), map.all_outputs);
        let power_on = channels(map.power_on, map.all_power_on);
        if outputs.is_empty() && power_on.is_empty() {
            return Err(BAD_ADDRESS);
        }
        let value_for = |unit: &Self, channel: usize| {
            let (value, is_in_range) = unit.coding(channel).register_value(code);
            let is_taken = is_in_range || unit.has(Defect::ClampsValues);
            is_taken.then_some(value).ok_or(BAD_VALUE)
        };
        for channel in outputs {
            self.set(channel, value_for(self, channel)? * self.modbus_scale());
        }
        for channel in power_on {
            self.set_power_on(channel, value_for(self, channel)?);
        }
        Ok(())
    }

    /// Returns one half of a zero coefficient (registers 0 to 15) or a slope (32 to 47).
    fn coefficient_register(&self, register: u16) -> Option<u16> {
        let channel = usize::from(register % 32 / 2);
        self.circuits.get(channel).filter(|_| register < 48)?;
        let trims = self.converter(channel).trims;
        let coefficient = if register < 32 {
            trims.zero
        } else {
            (trims.span - trims.zero) / 2.0
        };
        let counts = self.coding(channel).input_code(coefficient, 24);
        let half = if register.is_multiple_of(2) {
            counts >> 16
        } else {
            counts & 0xFFFF
        };
        Some(half as u16)
    }

    /// Handles a function and its data that came over Modbus TCP.
    pub(super) fn handle_tcp_request(&mut self, function: u8, data: &[u8]) -> Answer {
        match (function, data) {
            (3, _) => read_block(data, |register| {
                let setting = self.tcp_settings.get(&register).copied();
                setting.or_else(|| self.coefficient_register(register))
            }),
            (4, _) => read_block(data, |register| {
                let channel = self.channel_at(register, Some(0));
                (register < 16).then(|| channel.map_or(0, |channel| self.input_register(channel)))
            }),
            // The manual gives only examples of these settings, so they are kept but do nothing.
            (6 | 16, _) if (0x40..0x80).contains(&words(data)?.0) => {
                let values = data.get(if function == 6 { 2.. } else { 5.. });
                let values = values.ok_or(BAD_VALUE)?.as_chunks().0.iter();
                if !self.has(Defect::IgnoresTcpSettings) {
                    let values = values.map(|bytes| u16::from_be_bytes(*bytes));
                    self.tcp_settings.extend((words(data)?.0..).zip(values));
                }
                Ok(data[..4].to_vec())
            }
            (6 | 16, _) => Err(BAD_ADDRESS),
            (0x41, &[end @ (0 | 1), channel]) if usize::from(channel) < self.circuits.len() => {
                trims::store(self, channel.into(), end == 1);
                Ok(data.to_vec())
            }
            (0x41, _) => Err(BAD_VALUE),
            _ => Err(BAD_FUNCTION),
        }
    }
}
