//! What all simulated SCPI instruments do alike: identity, error queue and framing.

use std::time::Duration;

use super::bench_faults::inject_due;
use super::layout::Device;
use super::meter_table::Dialect;
use super::scpi::{Command, NOT_IN_LOCAL, ONLY_ON_RS232, Outcome, UNDEFINED_HEADER, parse, reply};
use super::setup::{SourceKind, SupplyKind, SwitchKind};
use super::world::World;
use super::{meter_commands, scanner, supply_commands};

const TSP_SYNTAX_ERROR: &str = "-285,\"TSP Syntax error\"";
const ERROR_QUEUE_LENGTH: usize = 20;

impl World {
    /// Handles one line for an instrument. Returns its reply, if any, and the time that it takes.
    pub fn handle_scpi(&mut self, device: Device, line: &[u8]) -> (Option<String>, Duration) {
        let mut replies = Vec::new();
        let mut busy = Duration::ZERO;
        self.run_conversions();
        let device = match device {
            Device::Switch if self.setup.mainframe().is_some() => Device::Meter,
            Device::Chamber => {
                let reply = self.chamber.handle_line(&String::from_utf8_lossy(line));
                return (Some(reply), busy);
            }
            Device::Supply if self.supply.kind == SupplyKind::Ka3005p => {
                let serial = serial_number(self);
                let reply = supply_commands::handle_korad(self, line, &serial);
                self.propagate();
                return (reply, busy);
            }
            _ => device,
        };
        let outcome = parse(line).and_then(|commands| {
            commands.iter().try_for_each(|command| {
                replies.extend(handle_command(self, device, command, &mut busy)?);
                Ok(())
            })
        });
        if matches!(device, Device::Meter | Device::Switch) {
            self.measuring_time += busy;
        }
        inject_due(self);
        self.propagate();
        if let Err(error) = outcome {
            self.queue_error(device, error);
        }
        let mut reply = (!replies.is_empty()).then(|| replies.join(";"));
        if device == Device::Meter && self.meter.spec.dialect == Dialect::Fluke8808 {
            let prompt = if outcome.is_ok() { "=>" } else { "?>" };
            reply = Some(reply.map_or_else(String::new, |data| data + "\r\n") + prompt);
        }
        (reply, busy)
    }

    /// Adds an entry to an instrument's error queue, unless that is full.
    pub(super) fn queue_error(&mut self, device: Device, error: &'static str) {
        let errors = self.errors.entry(device).or_default();
        if errors.len() < ERROR_QUEUE_LENGTH {
            errors.push_back(error);
        }
    }

    /// The earlier name of [`Self::handle_scpi`].
    #[deprecated = "renamed to `handle_scpi`"]
    pub fn hear_scpi(&mut self, device: Device, line: &[u8]) -> (Option<String>, Duration) {
        self.handle_scpi(device, line)
    }
}

fn handle_command(
    world: &mut World,
    device: Device,
    command: &Command,
    busy: &mut Duration,
) -> Outcome {
    if let Some(outcome) = handle_status(world, device, command) {
        return outcome;
    }
    let is_in_mainframe = world.setup.mainframe().is_some();
    let is_for_routes = command.is_under("ROUTe") && !command.is("ROUTe:TERMinals?");
    if device == Device::Meter && is_in_mainframe && command.is("*RST") {
        handle_switch(world, command, busy)?;
    }
    match device {
        Device::Meter if is_in_mainframe && is_for_routes => handle_switch(world, command, busy),
        Device::Meter if world.meter.spec.dialect == Dialect::Scanning => {
            scanner::handle(world, command, busy)
        }
        Device::Meter => meter_commands::handle(world, command, busy),
        _ if command.is_any(&["SYSTem:LOCal", "SYSTem:REMote"]) => {
            set_remote(world, device, command.is("SYSTem:REMote"))
        }
        Device::Switch => handle_switch(world, command, busy),
        Device::Source => world.source.handle(command, world.ohms_at_source()),
        Device::Supply if waits_for_remote(world) => Err(NOT_IN_LOCAL),
        Device::Supply => supply_commands::handle(world, command),
        _ => Err(UNDEFINED_HEADER),
    }
}

/// Handles the commands for identity, language and errors. Returns `None` for any other.
fn handle_status(world: &mut World, device: Device, command: &Command) -> Option<Outcome> {
    let model = model(world, device);
    let has_languages = has_languages(model);
    let is_tsp = has_languages && world.condition.language_is_tsp;
    let is_siglent_supply = model == "SPD3303X";
    let lacks_queue = device == Device::Meter && world.condition.meter_has_no_error_queue;
    let no_error = match model {
        _ if has_languages => "0,\"No error;0;0 0\"",
        _ if is_siglent_supply => "+0, No error",
        _ => "+0,\"No error\"",
    };
    let errors = world.errors.entry(device).or_default();
    Some(if command.is("*IDN?") {
        reply(identity(world, device))
    } else if is_tsp && !command.is_common() {
        Err(TSP_SYNTAX_ERROR)
    } else if is_siglent_supply && command.is_common()
        || lacks_queue && command.is_any(&["*ESR?", "SYSTem:ERRor:[NEXT]?"])
    {
        Err(UNDEFINED_HEADER)
    } else if has_languages && command.is("*LANG?") {
        reply(if is_tsp { "TSP" } else { "SCPI" })
    } else if has_languages && command.is("*LANG") {
        // The new language would apply only after a restart.
        Ok(None)
    } else if command.is("*CLS") {
        errors.clear();
        Ok(None)
    } else if command.is("*OPC?") {
        reply("1")
    } else if command.is("*ESR?") {
        let had_errors = !std::mem::take(errors).is_empty();
        reply(if had_errors { "32" } else { "0" })
    } else if command.is("SYSTem:ERRor:[NEXT]?") {
        reply(errors.pop_front().unwrap_or(no_error))
    } else {
        return None;
    })
}

fn handle_switch(world: &mut World, command: &Command, busy: &mut Duration) -> Outcome {
    let reply = world.switch.handle(world.setup.switch, command, busy)?;
    if command.is("ROUTe:[MULTiple]:CLOSe:[EXCLusive]") {
        world.check_routes();
    }
    Ok(reply)
}

/// Handles `SYST:REM` or `SYST:LOC` for an instrument other than the meter.
fn set_remote(world: &mut World, device: Device, is_remote: bool) -> Outcome {
    match model(world, device) {
        model if has_languages(model) || model == "SPD3303X" => return Err(UNDEFINED_HEADER),
        "E3631A" | "MODEL 2700" if !world.setup.instrument_link.is_rs232() => {
            return Err(ONLY_ON_RS232);
        }
        "E3631A" => world.supply.is_remote = is_remote,
        _ => {}
    }
    Ok(None)
}

fn waits_for_remote(world: &World) -> bool {
    world.supply.kind == SupplyKind::E3631a
        && world.setup.instrument_link.is_rs232()
        && !world.supply.is_remote
}

/// Returns whether this model can be set to TSP instead of SCPI.
fn has_languages(model: &str) -> bool {
    matches!(model, "MODEL DMM6500" | "MODEL DAQ6510" | "MODEL 2450")
}

/// Returns the model field of an instrument's identity.
fn model(world: &World, device: Device) -> &str {
    match device {
        Device::Switch => match world.setup.switch {
            SwitchKind::Hp34970a => "34970A",
            SwitchKind::Daq970a => "DAQ970A",
            SwitchKind::K2700 => "MODEL 2700",
            SwitchKind::Daq6510 => "MODEL DAQ6510",
            SwitchKind::RelayBoard => "",
        },
        Device::Source => match world.setup.source {
            SourceKind::K2400 => "MODEL 2400",
            SourceKind::K2450 => "MODEL 2450",
            SourceKind::Gs200 if world.condition.source_wired_to_rear => "GS211",
            SourceKind::Gs200 => "GS210",
            SourceKind::ByHand => "",
        },
        Device::Supply => match world.supply.kind {
            SupplyKind::Dp832 => "DP832",
            SupplyKind::Spd3303x => "SPD3303X",
            SupplyKind::E36312a => "E36312A",
            SupplyKind::E3631a => "E3631A",
            SupplyKind::Ka3005p => "KA3005P",
        },
        _ => &world.meter.spec.identity,
    }
}

fn serial_number(world: &World) -> String {
    format!("SIM{:04}", world.setup.seed % 10_000)
}

fn identity(world: &World, device: Device) -> String {
    let serial = serial_number(world);
    match model(world, device) {
        model if device == Device::Meter && world.condition.meter_identity_has_three_fields => {
            format!("Zerospan,{model},simulated")
        }
        // These do not report their serial numbers.
        model @ ("34401A" | "E3631A") => format!("Zerospan,{model},0,simulated"),
        model @ "SPD3303X" => format!("Zerospan,{model},{serial},simulated,V3.0"),
        model => format!("Zerospan,{model},{serial},simulated"),
    }
}
