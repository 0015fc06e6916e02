//! The command sets of the simulated meters.

use std::time::Duration;

use tokio::time::Instant;

use super::link_faults::disturb_reading;
use super::meter::OVERLOAD;
use super::meter_status;
use super::meter_table::Dialect;
use super::scpi::{Command, NOT_IN_LOCAL, OUT_OF_RANGE, Outcome, UNDEFINED_HEADER, reply};
use super::setup::InstrumentLink;
use super::world::World;

const MAINS_CYCLE: Duration = Duration::from_millis(20);
const READING_OVERHEAD: Duration = Duration::from_millis(2);
/// The time of one conversion at the slow rate, on the meters that run freely.
const SLOW_PERIOD: Duration = Duration::from_millis(400);

/// Handles a command for the meter, and adds the time that it takes to `busy`.
pub(super) fn handle(world: &mut World, command: &Command, busy: &mut Duration) -> Outcome {
    if command.is("*RST") {
        world.meter.configure(false);
        return Ok(None);
    }
    let is_serial = world.setup.instrument_link.is_rs232();
    if command.has_channels() && world.meter.spec.identity != "MODEL DAQ6510" {
        return Err(UNDEFINED_HEADER);
    }
    if let Some(outcome) = meter_status::control(&mut world.meter, command, is_serial) {
        return outcome;
    }
    if let Some(text) = meter_status::query(&world.meter, command, world.condition.rear_selected) {
        return reply(text);
    }
    match world.meter.spec.dialect {
        Dialect::Fluke8808 => handle_fluke(world, command, busy),
        Dialect::Rigol => handle_rigol(world, command),
        Dialect::Dmm6500 => handle_dmm6500(world, command, busy),
        _ => handle_scpi(world, command, busy),
    }
}

fn number(value: f64) -> Outcome {
    reply(format!("{value:+.8E}"))
}

/// Returns the reply that gives a reading.
fn send_reading(world: &World, value: f64) -> Outcome {
    if !world.condition.meter_sends_block_header {
        return number(value);
    }
    let text = format!("{:.8e}", value.abs());
    let (mantissa, exponent) = text.split_once('e').unwrap_or_default();
    let sign = if value < 0.0 { '-' } else { ' ' };
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let data = format!("{sign}{mantissa}e{exponent:+03}");
    reply(format!("#9{:09}{data}", data.len()))
}

/// Takes a reading whose integration begins at `start`, and adds its time to `busy`.
pub(super) fn integrate(world: &mut World, start: Instant, busy: &mut Duration) -> f64 {
    let meter = &world.meter;
    let integration = MAINS_CYCLE.mul_f64(meter.cycles);
    let zeroes = meter.autozero && meter.spec.dialect != Dialect::Siglent;
    *busy += integration * (1 + u32::from(zeroes)) + READING_OVERHEAD;
    take_reading(world, start + integration / 2)
}

/// Answers `READ?`.
fn read(world: &mut World, busy: &mut Duration) -> Outcome {
    let meter = &world.meter;
    let link = world.setup.instrument_link;
    let is_socket = matches!(link, InstrumentLink::Socket | InstrumentLink::Telnet);
    let needs_remote = meter.spec.dialect == Dialect::Hp34401
        && (link.is_rs232() || is_socket && meter.spec.has_remote_on_socket());
    if needs_remote && !meter.is_remote {
        return Err(NOT_IN_LOCAL);
    }
    let reading = integrate(world, Instant::now(), busy);
    send_reading(world, reading)
}

/// Returns the meter's reading of the signal at this moment.
fn take_reading(world: &mut World, moment: Instant) -> f64 {
    let signal = world.signal_at_meter(moment);
    let condition = &world.condition;
    let mut reading = world
        .meter
        .measure(signal * (1.0 + condition.meter_gain_error));
    if world.meter.is_at_unstated_rate() && reading != OVERLOAD {
        reading = world.meter.spoil_fast_reading(reading, condition);
    }
    disturb_reading(world, reading)
}

fn handle_fluke(world: &mut World, command: &Command, busy: &mut Duration) -> Outcome {
    let meter = &mut world.meter;
    if command.is_any(&["VDC", "ADC"]) {
        meter.configure(command.is("ADC"));
    } else if command.is("RANGE") {
        return meter.select_range_index(command.number()? - 1.0);
    } else if command.is("MEAS1?") {
        // Unless this query follows another at once, its conversion began before it came.
        if meter.last_converted + READING_OVERHEAD * 20 < Instant::now() {
            *busy += SLOW_PERIOD / 2;
        } else {
            *busy += SLOW_PERIOD;
            world.meter.last_value = take_reading(world, Instant::now() + SLOW_PERIOD / 2);
        }
        world.meter.last_converted = Instant::now() + *busy;
        return send_reading(world, world.meter.last_value);
    } else if !command.is_any(&["RATE", "FORMAT", "TRIGGER"]) {
        return Err(UNDEFINED_HEADER);
    }
    Ok(None)
}

fn handle_rigol(world: &mut World, command: &Command) -> Outcome {
    let meter = &mut world.meter;
    if let Some(is_current) = command.function_in("FUNCtion:{}:DC") {
        meter.configure(is_current);
    } else if command.is_for_either("MEASure:{}:DC") {
        return meter.select_range_index(command.number()?);
    } else if command.is_for_either("MEASure:{}:DC?") {
        // It answers at once, with a conversion that may be two periods old.
        let now = Instant::now();
        if meter.last_converted.max(world.steady_since) + 2 * SLOW_PERIOD <= now {
            world.meter.last_value = take_reading(world, now - SLOW_PERIOD);
            world.meter.last_converted = now - 2 * SLOW_PERIOD;
        }
        return send_reading(world, world.meter.last_value);
    } else if !command.is("CMDSET") && !command.is_for_either("RATE:{}:DC") {
        return Err(UNDEFINED_HEADER);
    }
    Ok(None)
}

fn handle_dmm6500(world: &mut World, command: &Command, busy: &mut Duration) -> Outcome {
    let meter = &mut world.meter;
    let function_in = |node: &str| command.function_in(&format!("[SENSe]:{{}}:[DC]:{node}"));
    // Each function has its own settings, and only those of the present one are simulated.
    let present = Some(meter.is_current);
    let settings = ["RANGe:[UPPer]", "NPLCycles", "AZERo:[STATe]"];
    if command.is("[SENSe]:FUNCtion:[ON]") {
        match command.word(0).trim_end_matches(":DC") {
            "VOLT" | "VOLTAGE" => meter.configure(false),
            "CURR" | "CURRENT" => meter.configure(true),
            _ => return Err(OUT_OF_RANGE),
        }
    } else if function_in("RANGe:[UPPer]") == present {
        return meter.select_range(command.number()?);
    } else if function_in("RANGe:[UPPer]?") == present {
        return number(meter.nominal_range());
    } else if function_in("NPLCycles") == present {
        meter.cycles = command.number_in(0.0005..=12.0)?;
    } else if function_in("NPLCycles?") == present {
        return number(meter.cycles);
    } else if function_in("AZERo:[STATe]") == present {
        meter.autozero = command.says_on();
    } else if command.is("READ?") {
        return read(world, busy);
    } else if function_in("INPutimpedance") != Some(false)
        && settings.iter().all(|node| function_in(node).is_none())
    {
        return Err(UNDEFINED_HEADER);
    }
    Ok(None)
}

fn handle_scpi(world: &mut World, command: &Command, busy: &mut Duration) -> Outcome {
    use Dialect::*;
    let meter = &mut world.meter;
    let dialect = meter.spec.dialect;
    // Whether this is that command, and the meter is one of those that have it.
    let is = |pattern: &str, meters: &[Dialect]| {
        command.is_for_either(pattern) && dialect.is_one_of(meters)
    };
    if let Some(is_current) = command.function_in("CONFigure:{}:DC") {
        meter.configure(is_current);
        if let Ok(range) = command.number() {
            return meter.select_range(range);
        }
    } else if command.is_for_either("[SENSe]:{}:[DC]:RANGe") {
        return meter.select_range(command.number()?);
    } else if command.is_for_either("[SENSe]:{}:[DC]:RANGe?") {
        return number(meter.nominal_range());
    } else if command.is_for_either("[SENSe]:{}:[DC]:NPLCycles") {
        meter.cycles = command.number_in(0.01..=100.0)?;
    } else if is("{}:DC:ZERO:AUTO", &[Truevolt])
        || is("ZERO:AUTO", &[Hp34401, Truevolt])
        || is("SYSTem:AZERo:STATe", &[Keithley2000])
    {
        meter.autozero = command.says_on();
    } else if command.is("READ?") {
        return read(world, busy);
    } else if !(is("VOLTage:DC:IMPedance:AUTO", &[Truevolt])
        || is("INPut:IMPedance:AUTO", &[Hp34401, Truevolt])
        || is("INITiate:CONTinuous", &[Keithley2000])
        || is("FORMat:ELEMents", &[Keithley2000]))
    {
        return Err(UNDEFINED_HEADER);
    }
    Ok(None)
}
