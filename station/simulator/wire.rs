//! A simulated device's end of a serial port or a socket.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep, sleep_until};

use super::defects::Defect;
use super::layout::{self, Device};
use super::line::{self, LineRate};
use super::link_faults::{Action, deliver};
use super::modbus::response;
use super::setup::{InstrumentLink, SupplyKind, UnitLink};
use super::switch::{OPERATE_TIME, RELEASE_TIME};
use super::world::{SharedWorld, World};
use super::{chamber, prologix, relays};
use crate::platform::PseudoTerminal;

/// How often a unit in host mode polls, and how soon an unplugged port is noticed.
const TICK: Duration = Duration::from_millis(100);
const LONGEST_REQUEST: usize = 4096;
/// The telnet options "will suppress go-ahead" and "will echo".
const TELNET_OPTIONS: &[u8] = b"\xFF\xFB\x03\xFF\xFB\x01";
const TELNET_BANNER: &[u8] = b"Welcome to the SCPI instrument\r\n";
const TELNET_PROMPT: &[u8] = b"SIM> ";
/// The byte that makes an instrument drop the line that it has received so far.
const DEVICE_CLEAR: u8 = 0x03;

/// A connection in both directions, real or in memory.
pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// The device's end of a connection.
pub(super) enum Wire {
    Terminal(PseudoTerminal),
    /// A serial port in memory, with the baud rate that the station has set.
    Serial(Box<dyn Stream>, Arc<AtomicU32>),
    Socket(Box<dyn Stream>),
}

impl Wire {
    fn rate(&self) -> LineRate {
        let baud = match self {
            Self::Terminal(terminal) => terminal.baud().unwrap_or(0),
            Self::Serial(_, baud) => baud.load(Ordering::Relaxed),
            Self::Socket(_) => return LineRate::Socket,
        };
        if baud == 0 {
            LineRate::Unknown
        } else {
            LineRate::Baud(baud)
        }
    }

    async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Terminal(terminal) => terminal.read(buffer).await,
            Self::Serial(stream, _) | Self::Socket(stream) => stream.read(buffer).await,
        }
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Terminal(terminal) => terminal.write(bytes),
            Self::Serial(stream, _) | Self::Socket(stream) => stream.write_all(bytes).await?,
        }
        Ok(())
    }
}

/// Serves one connection until either side ends it.
pub(super) async fn serve(world: SharedWorld, device: Device, mut wire: Wire) -> io::Result<()> {
    let is_socket = matches!(wire, Wire::Socket(_));
    let link = layout::link_of(&world.lock().setup, device);
    let is_modbus = layout::speaks_modbus_tcp(&world.lock().setup, device);
    let is_telnet = is_socket
        && match device {
            Device::Line(_) => world.lock().setup.unit_link == UnitLink::Telnet,
            _ => link == InstrumentLink::Telnet,
        };
    if is_telnet {
        wire.write(TELNET_OPTIONS).await?;
        if !matches!(device, Device::Line(_)) {
            wire.write(&[TELNET_BANNER, TELNET_PROMPT].concat()).await?;
        }
    }
    let mut pending = Vec::new();
    let mut buffer = [0; 512];
    loop {
        let count = tokio::select! {
            count = wire.read(&mut buffer) => Some(count?),
            () = sleep(TICK) => None,
        };
        let mut moment = Instant::now();
        let actions = {
            let world = &mut *world.lock();
            if count == Some(0) || world.unplugged.contains(&device) {
                return Ok(());
            } else if pending.len() > LONGEST_REQUEST || world.muted.contains(&device) {
                pending.clear();
                continue;
            }
            let bytes = &buffer[..count.unwrap_or(0)];
            let received = if is_telnet {
                strip_telnet(bytes)
            } else {
                bytes.to_vec()
            };
            pending.extend(&received);
            match device {
                Device::Line(line) if received.is_empty() => {
                    line::handle_silence(world, line, &mut pending, wire.rate())
                }
                Device::Line(line) => {
                    line::handle_bytes(world, line, &mut pending, &received, wire.rate())
                }
                Device::SecondPort(site)
                    if received.is_empty() || world.units[site].has(Defect::DeadSecondPort) =>
                {
                    pending.clear();
                    Vec::new()
                }
                Device::SecondPort(site) => {
                    line::handle_bytes(world, site, &mut pending, &received, wire.rate())
                }
                _ if is_modbus => handle_modbus_tcp(world, device, &mut pending),
                Device::Supply if world.supply.kind == SupplyKind::Ka3005p => {
                    handle_unterminated(world, &std::mem::take(&mut pending), wire.rate())
                }
                _ if link == InstrumentLink::Prologix => {
                    prologix::handle_lines(world, &mut pending)
                }
                _ => handle_scpi_lines(world, device, &mut pending, is_telnet, is_socket),
            }
        };
        if is_modbus && device == Device::Switch && count.is_some() {
            tokio::spawn(follow_contacts(world.clone(), moment));
        }
        for action in actions {
            match action {
                Action::Wait(time) if time.is_zero() => {}
                Action::Wait(time) => {
                    moment += time;
                    sleep_until(moment).await;
                }
                Action::Send(bytes) if is_telnet => wire.write(&escape_telnet(&bytes)).await?,
                Action::Send(bytes) => wire.write(&bytes).await?,
                Action::HangUp => return Ok(()),
            }
        }
    }
}

/// Passes on to the units what a relay board's contacts do after its coils were written.
async fn follow_contacts(world: SharedWorld, written: Instant) {
    for delay in [RELEASE_TIME, OPERATE_TIME] {
        // The coils changed a little after the request came.
        sleep_until(written + delay + Duration::from_millis(1)).await;
        let mut world = world.lock();
        world.run_conversions();
        world.propagate();
    }
}

/// Answers the bytes that came together for a KA3005P, which has no terminators.
fn handle_unterminated(world: &mut World, request: &[u8], rate: LineRate) -> Vec<Action> {
    if request.is_empty() || matches!(rate, LineRate::Baud(baud) if baud != 9600) {
        return Vec::new();
    }
    let (reply, _) = world.handle_scpi(Device::Supply, request);
    let reply = reply.unwrap_or_default().into_bytes();
    deliver(world, Device::Supply, request, reply, false)
}

/// Doubles each byte `FF`.
fn escape_telnet(bytes: &[u8]) -> Vec<u8> {
    let escaped = |&byte: &u8| std::iter::repeat_n(byte, 1 + usize::from(byte == 0xFF));
    bytes.iter().flat_map(escaped).collect()
}

/// Removes telnet's negotiation and its doubling of `FF`.
fn strip_telnet(mut bytes: &[u8]) -> Vec<u8> {
    let mut data = Vec::new();
    loop {
        bytes = match bytes {
            [0xFF, 0xFB..=0xFE, _, rest @ ..] => rest,
            [byte @ 0xFF, 0xFF, rest @ ..] | [byte, rest @ ..] => {
                data.push(*byte);
                rest
            }
            [] => return data,
        };
    }
}

/// Removes each whole Modbus TCP request from `pending`, and answers it.
fn handle_modbus_tcp(world: &mut World, device: Device, pending: &mut Vec<u8>) -> Vec<Action> {
    let mut actions = Vec::new();
    while let [_, _, _, _, high, low, ..] = pending[..] {
        let length = 6 + usize::from(u16::from_be_bytes([high, low]));
        if pending.len() < length {
            break;
        }
        let request: Vec<u8> = pending.drain(..length).collect();
        let [_, _, _, _, _, _, unit_id, function, ref data @ ..] = request[..] else {
            return vec![Action::HangUp];
        };
        world.run_conversions();
        let answer = match device {
            Device::Ethernet(site) if !world.units[site].is_listening() => continue,
            Device::Ethernet(site) if world.units[site].has(Defect::DeadEthernet) => continue,
            Device::Chamber => world
                .chamber
                .handle_request(world.setup.chamber, function, data),
            Device::RoomSensor => chamber::handle_sensor_request(function, data),
            Device::Ethernet(site) => world.units[site].handle_tcp_request(function, data),
            Device::Switch => relays::handle_switch_request(world, function, data),
            _ => relays::handle_request(&mut world.coils, &world.condition, function, data),
        };
        let body = response(function, answer);
        let length = (body.len() as u16 + 1).to_be_bytes();
        let reply = [&request[..4], &length, &[unit_id], &body].concat();
        actions.extend(deliver(world, device, &request, reply, true));
    }
    actions
}

/// Removes each whole line from `pending`, and answers it.
fn handle_scpi_lines(
    world: &mut World,
    device: Device,
    pending: &mut Vec<u8>,
    is_telnet: bool,
    is_socket: bool,
) -> Vec<Action> {
    let ends_line = |byte: &u8| matches!(*byte, b'\r' | b'\n' | DEVICE_CLEAR);
    let is_rs232 =
        world.setup.instrument_link == InstrumentLink::DeviceServer || device == Device::Chamber;
    let terminator = if is_socket && !is_rs232 { "\n" } else { "\r\n" };
    let mut actions = Vec::new();
    while let Some(end) = pending.iter().position(ends_line) {
        let mut line: Vec<u8> = pending.drain(..=end).filter(|&byte| byte != 0).collect();
        if line.pop() == Some(DEVICE_CLEAR) || line.is_empty() {
            continue;
        }
        if is_telnet {
            actions.push(Action::Send([&line[..], b"\r\n"].concat()));
        }
        let (reply, busy) = world.handle_scpi(device, &line);
        actions.push(Action::Wait(busy));
        if let Some(reply) = reply {
            let reply = (reply + terminator).into_bytes();
            actions.extend(deliver(world, device, &line, reply, is_socket));
        }
        if is_telnet {
            actions.push(Action::Send(TELNET_PROMPT.to_vec()));
        }
    }
    actions
}
