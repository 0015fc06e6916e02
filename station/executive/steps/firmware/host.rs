//! Host mode. The station plays the input module that the unit polls.

use std::cell::Cell;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::bench::Strap;
use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs};
use crate::links::{wire_time, with_crc};
use crate::messages::message;
use crate::metrology::Range;
use crate::modules::{Module, ModuleError};
use crate::record::Check;

const FULL_SCALE: f64 = 0x7FFF as f64;
/// The manual does not say how often a unit polls.
const POLL_TIMEOUT: Duration = Duration::from_secs(15);

/// Starts the unit in host mode, and checks that its outputs copy the registers that it polls.
pub(super) async fn check(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    outputs.unit.restart(Some(Strap::Host)).await?;
    let polled = PolledModule {
        registers: Cell::new(registers_for(site.range(), [0.0, 0.0])),
        answered: watch::Sender::new(0),
    };
    tokio::select! {
        lost = polled.answer_polls(site.module) => lost?,
        done = check_copying(outputs, &polled) => done?,
    }
    outputs.unit.restart(None).await
}

/// `shares` are of the way from the zero point to full scale. A register is in two's complement.
fn registers_for(range: Range, shares: [f64; 2]) -> [u16; 2] {
    let zero = range.zero_point();
    shares.map(|share| {
        let value = zero + share * (range.high - zero);
        ((value / range.high * FULL_SCALE).round() as i16).cast_unsigned()
    })
}

async fn check_copying(outputs: &Outputs<'_>, polled: &PolledModule) -> Result<(), StepError> {
    let site = outputs.site;
    let has_polled = polled
        .wait_for_polls(1, site.family().assumed.boot.0 + POLL_TIMEOUT)
        .await;
    let fault = (!has_polled).then(|| message!("got-no-poll"));
    site.log.check(
        Check::unless(
            message!("check-host-polls"),
            message!("expected-poll"),
            fault,
        )
        .sent(message!("sent-host-power")),
    )?;
    if !has_polled {
        return Ok(());
    }
    let negative = site.range().is_bipolar().then_some([-0.6, -0.2]);
    for shares in [[0.3, 0.8], [0.9, 0.4]].into_iter().chain(negative) {
        let registers = registers_for(site.range(), shares);
        polled.registers.set(registers);
        polled.wait_for_polls(3, 3 * POLL_TIMEOUT).await;
        for &channel in &site.plan.channels {
            let Some(&register) = registers.get(usize::from(channel)) else {
                continue;
            };
            let expected = f64::from(register.cast_signed()) / FULL_SCALE * site.range().high;
            let sent = message!("sent-poll-reply", value = format!("0x{register:04X}"));
            OutputChannel::new(outputs, channel)
                .check_signal(message!("check-host-copies"), expected, sent)
                .await?;
        }
    }
    Ok(())
}

/// The input module that the station pretends to be.
struct PolledModule {
    registers: Cell<[u16; 2]>,
    /// How many polls have been answered.
    answered: watch::Sender<u32>,
}

impl PolledModule {
    /// Returns whether `count` more polls came within `limit`.
    async fn wait_for_polls(&self, count: u32, limit: Duration) -> bool {
        let wanted = *self.answered.borrow() + count;
        let mut answered = self.answered.subscribe();
        timeout(limit, answered.wait_for(|&count| count >= wanted))
            .await
            .is_ok()
    }

    /// Returns only if the port is lost.
    async fn answer_polls(&self, module: &Module) -> Result<(), ModuleError> {
        let is_poll = |frame: &&[u8]| {
            frame[1] == 3
                && frame[4] == 0
                && (1..=8).contains(&frame[5])
                && with_crc(&frame[..6]) == *frame
        };
        let last_poll = |received: &[u8]| {
            received
                .windows(8)
                .rfind(is_poll)
                .map(|frame| (frame[0], frame[5]))
        };
        let mut line = module.line().await?;
        loop {
            let Some((address, count)) = line.listen(POLL_TIMEOUT, last_poll).await?.answer else {
                continue;
            };
            let values = self.registers.get().into_iter().chain(std::iter::repeat(0));
            let mut reply = vec![address, 3, 2 * count];
            reply.extend(values.take(count.into()).flat_map(u16::to_be_bytes));
            sleep(wire_time(4, line.baud())).await;
            line.send(&with_crc(&reply)).await?;
            self.answered.send_modify(|count| *count += 1);
        }
    }
}
