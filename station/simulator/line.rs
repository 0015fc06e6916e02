//! The serial line of the simulated units: finding requests in its bytes, and answering them.

use std::time::Duration;

use super::defects::Defect;
use super::layout::Device;
use super::link_faults::{Action, deliver, occurs};
use super::modbus::is_whole_frame;
use super::setup::LinkFault;
use super::unit::Unit;
use super::world::World;

/// The baud rate at which the station's end of a line runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LineRate {
    /// A serial port at this rate.
    Baud(u32),
    /// A pseudo-terminal whose rate cannot be read. It suits every unit.
    Unknown,
    /// A socket. The serial side of a device server runs at 9600 baud.
    Socket,
}

impl LineRate {
    fn suits(self, unit: &Unit) -> bool {
        match self {
            Self::Baud(baud) => unit.active.baud == baud,
            Self::Unknown => true,
            Self::Socket => unit.active.baud == 9600,
        }
    }
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\r'))
}

/// Handles a time in which nothing came: drops a broken frame, and lets units in host mode poll.
pub(super) fn handle_silence(
    world: &mut World,
    line: usize,
    pending: &mut Vec<u8>,
    rate: LineRate,
) -> Vec<Action> {
    if !is_text(pending) {
        pending.clear();
    }
    let units = world.units_on_line(line).into_iter();
    units
        .filter(|unit| rate.suits(unit))
        .filter_map(|unit| unit.poll())
        .map(Action::Send)
        .collect()
}

/// Handles the bytes that were just `received`, which are already at the end of `pending`.
pub(super) fn handle_bytes(
    world: &mut World,
    line: usize,
    pending: &mut Vec<u8>,
    received: &[u8],
    rate: LineRate,
) -> Vec<Action> {
    let mut actions = Vec::new();
    if occurs(world, LinkFault::Echo) {
        actions.push(Action::Send(received.to_vec()));
    }
    world.run_conversions();
    for request in take_requests(pending, received) {
        for place in 0..world.units_on_line(line).len() {
            actions.extend(answer(world, line, place, &request, rate));
        }
    }
    actions
}

/// Removes one whole Modbus frame, or all whole lines of text, from `pending`.
fn take_requests(pending: &mut Vec<u8>, received: &[u8]) -> Vec<Vec<u8>> {
    let is_frame = |bytes: &[u8]| !is_text(bytes) && is_whole_frame(bytes);
    if is_frame(received) {
        pending.clear();
        return vec![received.to_vec()];
    } else if is_frame(pending) {
        return vec![std::mem::take(pending)];
    }
    let last_cr = pending.iter().rposition(|&byte| byte == b'\r');
    let text: Vec<u8> = pending
        .drain(..last_cr.map_or(0, |last| last + 1))
        .collect();
    let lines = text.split_inclusive(|&byte| byte == b'\r');
    lines.map(<[u8]>::to_vec).collect()
}

/// Passes a request to the unit at this place on the line, and returns how its reply is sent.
fn answer(
    world: &mut World,
    line: usize,
    place: usize,
    request: &[u8],
    rate: LineRate,
) -> Vec<Action> {
    if !rate.suits(world.units_on_line(line)[place]) || occurs(world, LinkFault::LostRequest) {
        return Vec::new();
    }
    let unit = world.units_on_line(line).swap_remove(place);
    let baud = unit.active.baud;
    let trims_before = unit.trims_stored;
    let nudges_before = unit.nudges_obeyed;
    let was_overdriven = unit.overdrive().is_some();
    let reply = match str::from_utf8(request) {
        Ok(text) if is_text(request) => unit
            .handle_line(text.trim_end_matches('\r'))
            .map(|reply| (reply + "\r").into_bytes()),
        _ => unit.handle_frame(request),
    };
    unit.replies += usize::from(reply.is_some());
    let is_late = unit.has(Defect::SlowReply)
        || unit.has(Defect::SometimesLate) && unit.replies.is_multiple_of(5);
    let latency = Duration::from_millis(if is_late { 160 } else { 2 });
    let was_trimmed = unit.trims_stored > trims_before;
    let was_nudged = unit.nudges_obeyed > nudges_before;
    // The request may have selected a range that is too narrow for the present stimulus.
    let overdrive = unit.overdrive().filter(|_| !was_overdriven);
    world.abuse.extend(overdrive);
    let Some(reply) = reply else {
        return Vec::new();
    };
    if was_trimmed && occurs(world, LinkFault::LostTrimReply)
        || was_nudged && occurs(world, LinkFault::LostNudgeReply)
    {
        return Vec::new();
    }
    // Each byte takes ten bits on the line.
    let transmission = Duration::from_secs(10) * (request.len() + reply.len()) as u32 / baud;
    let mut actions = vec![Action::Wait(latency + transmission)];
    let may_hang_up = rate == LineRate::Socket;
    actions.extend(deliver(
        world,
        Device::Line(line),
        request,
        reply,
        may_hang_up,
    ));
    actions
}
