//! The driver for a chamber whose controller takes lines of text, and answers each with one line.

use std::time::Duration;

use super::InstrumentError;
use super::chamber_model::{ChamberCommands, ChamberField};
use super::chamber_state::{ChamberSettings, ChamberState, NO_LIMITS, PLAUSIBLE_CELSIUS};
use super::device_file::fill;
use crate::input::excerpt;
use crate::links::{FaultKind, FaultLog, Line, LinkError};

const TIMEOUT: Duration = Duration::from_secs(3);
const ATTEMPTS: u32 = 3;

/// A chamber that takes text commands. It connects when it is first used.
pub(crate) struct TextChamber {
    name: String,
    line: Line,
    baud: u32,
    prefix: String,
    commands: ChamberCommands,
}

impl TextChamber {
    /// Creates the driver. `address` is the controller's on RS-485.
    pub fn new(line: Line, baud: u32, address: Option<u8>, commands: ChamberCommands) -> Self {
        let prefix = commands.prefix.as_ref().zip(address);
        let filled =
            |(prefix, address): (&str, u8)| fill(prefix, &[("address", &address.to_string())]);
        Self {
            name: format!("the chamber at {}", line.name()),
            line,
            baud,
            prefix: prefix
                .map(|(prefix, address)| filled((prefix, address)))
                .unwrap_or_default(),
            commands,
        }
    }

    /// Sends a command until `parse` accepts its reply. Every command is safe to repeat.
    async fn ask<T>(
        &self,
        command: &str,
        faults: &FaultLog,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<T, InstrumentError> {
        let request = format!("{}{command}", self.prefix);
        // A two-wire adapter sends the request back first.
        let reply_in = |received: &[u8]| {
            let text = String::from_utf8_lossy(received);
            let lines = text
                .split_inclusive('\n')
                .filter(|line| line.ends_with('\n'));
            let mut lines = lines.map(str::trim);
            lines
                .find(|line| !line.is_empty() && *line != request)
                .map(str::to_owned)
        };
        let mut line = self.line.lock(self.baud, faults).await?;
        let mut error = LinkError::Silent {
            link: self.name.clone(),
        }
        .into();
        for _ in 0..ATTEMPTS {
            let sent = format!("{request}\r\n");
            match line
                .exchange(sent.as_bytes(), TIMEOUT, reply_in)
                .await?
                .answer
            {
                Some(reply) if reply.starts_with(self.commands.refusal.as_str()) => {
                    error = InstrumentError::Refused {
                        instrument: self.name.clone(),
                        command: command.to_owned(),
                        said: excerpt(&reply),
                    };
                }
                Some(reply) => match parse(&reply) {
                    Some(value) => return Ok(value),
                    None => error = self.unexpected(command, &reply, "the reply of its manual"),
                },
                None => faults.note(&self.name, FaultKind::NoReply),
            }
            line.drain(Duration::from_millis(500)).await?;
        }
        Err(error)
    }

    fn unexpected(&self, command: &str, said: &str, wanted: &str) -> InstrumentError {
        InstrumentError::Unexpected {
            instrument: self.name.clone(),
            command: command.to_owned(),
            said: excerpt(said),
            wanted: wanted.to_owned(),
        }
    }

    /// Returns the temperature, the set point and the limits.
    async fn read(&self, faults: &FaultLog) -> Result<(f64, f64, [f64; 2]), InstrumentError> {
        let parse = |reply: &str| {
            let field = |wanted: ChamberField| {
                let place = self.commands.fields.iter().position(|&is| is == wanted)?;
                let celsius = reply.split(',').nth(place)?.trim().parse().ok();
                celsius.filter(|celsius| PLAUSIBLE_CELSIUS.contains(celsius))
            };
            let limits = [
                field(ChamberField::Least).unwrap_or(NO_LIMITS[0]),
                field(ChamberField::Greatest).unwrap_or(NO_LIMITS[1]),
            ];
            let temperature = field(ChamberField::Temperature)?;
            Some((temperature, field(ChamberField::SetPoint)?, limits))
        };
        self.ask(&self.commands.read, faults, parse).await
    }

    /// Returns the measured temperature, in °C.
    pub async fn temperature(&mut self, faults: &FaultLog) -> Result<f64, InstrumentError> {
        Ok(self.read(faults).await?.0)
    }

    /// Reads its settings, its limits, and whether anything forbids a change.
    pub async fn state(&mut self, faults: &FaultLog) -> Result<ChamberState, InstrumentError> {
        let (_, set_point, limits) = self.read(faults).await?;
        let mut idle_mode = None;
        let mut obstacle = None;
        if let Some(mode) = &self.commands.mode {
            let found = self
                .ask(&mode.read, faults, |reply| Some(excerpt(reply)))
                .await?;
            if mode.idle.iter().any(|idle| idle.as_str() == found) {
                idle_mode = Some(found);
            } else if found != mode.running.as_str() {
                obstacle = Some(format!("it is in the mode {found}"));
            }
        }
        Ok(ChamberState {
            settings: ChamberSettings {
                set_point,
                idle_mode,
            },
            limits,
            obstacle,
        })
    }

    /// Writes the set point and the mode, and reads them back.
    pub async fn apply(
        &mut self,
        wanted: &ChamberSettings,
        faults: &FaultLog,
    ) -> Result<(), InstrumentError> {
        let celsius = format!("{:.1}", wanted.set_point);
        let set = fill(&self.commands.set, &[("celsius", &celsius)]);
        self.ask(&set, faults, |_| Some(())).await?;
        // A controller may refuse the mode that it is in already.
        let is_in_mode = self.state(faults).await?.settings.idle_mode == wanted.idle_mode;
        if let Some(mode) = self.commands.mode.as_ref().filter(|_| !is_in_mode) {
            // Only a mode of the file is sent, wherever `wanted` has been kept.
            let mut idle = mode.idle.iter();
            let idle = idle.find(|idle| Some(idle.as_str()) == wanted.idle_mode.as_deref());
            let command = fill(
                &mode.set,
                &[("mode", idle.unwrap_or(&mode.running).as_str())],
            );
            self.ask(&command, faults, |_| Some(())).await?;
        }
        let taken = self.state(faults).await?.settings;
        if taken.is_set_to(wanted.set_point) && taken.idle_mode == wanted.idle_mode {
            return Ok(());
        }
        let said = format!(
            "{:.1} {}",
            taken.set_point,
            taken.idle_mode.unwrap_or_default()
        );
        Err(self.unexpected(&set, said.trim_end(), &celsius))
    }
}
