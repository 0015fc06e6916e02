//! Each function of Modbus TCP, apart from the trims, which a `calibrate` step tries.

use std::borrow::Cow;

use tokio_modbus::{Request, Response};

use super::shared::expect_stored_settings;
use crate::executive::context::StepContext;
use crate::executive::error::StepError;
use crate::executive::site::TestSite;
use crate::links::ModbusAnswer;
use crate::messages::{Message, message};
use crate::modules::LineSettings;
use crate::record::Check;

/// The manual's example has the address here as two characters, and then the baud code as one.
const SETTINGS: u16 = 0x40;

/// Checks the reads, and that each kind of write changes a setting.
pub(super) async fn check(context: StepContext<'_>) -> Result<(), StepError> {
    let StepContext { site, unit, .. } = context;
    let count = u16::from(site.family().most_channels());
    let reads = [
        (
            message!("check-input-registers"),
            Request::ReadInputRegisters(0, count),
        ),
        (
            message!("check-zero-coefficients"),
            Request::ReadHoldingRegisters(0, 2 * count),
        ),
        (
            message!("check-slope-coefficients"),
            Request::ReadHoldingRegisters(32, 2 * count),
        ),
    ];
    for (name, request) in reads {
        expect_response(site, name, request).await?;
    }
    let one = |words: [u16; 2]| Request::WriteSingleRegister(SETTINGS, words[0]);
    check_write(context, message!("check-write-one"), one).await?;
    let several =
        |words: [u16; 2]| Request::WriteMultipleRegisters(SETTINGS, Cow::Owned(words.to_vec()));
    check_write(context, message!("check-write-several"), several).await?;
    expect_stored_settings(unit, message!("check-settings-after-tcp")).await
}

fn show(answer: &ModbusAnswer) -> String {
    match answer {
        Ok(response) => format!("{response:04X?}"),
        Err(exception) => exception.to_string(),
    }
}

async fn expect_response(
    site: TestSite<'_>,
    name: Message,
    request: Request<'static>,
) -> Result<(), StepError> {
    let answer = site.module.call_over_ethernet(request.clone()).await?;
    let passed = match (&request, &answer) {
        (Request::ReadInputRegisters(_, count), Ok(Response::ReadInputRegisters(values)))
        | (Request::ReadHoldingRegisters(_, count), Ok(Response::ReadHoldingRegisters(values))) => {
            values.len() == usize::from(*count)
        }
        (_, answer) => answer.is_ok(),
    };
    let check = Check::coded(
        name,
        passed,
        message!("expected-fitting-response"),
        show(&answer),
    );
    site.log.check(check.sent(format!("{request:?}")))
}

/// Returns the two settings registers. The manual does not promise that they can be read.
async fn read_settings(site: TestSite<'_>) -> Result<Option<[u16; 2]>, StepError> {
    let request = Request::ReadHoldingRegisters(SETTINGS, 2);
    Ok(match site.module.call_over_ethernet(request).await? {
        Ok(Response::ReadHoldingRegisters(words)) => words.try_into().ok(),
        _ => None,
    })
}

/// Writes another address with the function that `write` makes, reads it back, and restores it.
async fn check_write(
    StepContext {
        site, unit, stored, ..
    }: StepContext<'_>,
    name: Message,
    write: impl Fn([u16; 2]) -> Request<'static>,
) -> Result<(), StepError> {
    let settings = unit.settings().await?;
    let as_word = |text: &[u8]| u16::from_be_bytes([text[0], text[1]]);
    let Some(found) = read_settings(site).await? else {
        site.log.note_once(message!("note-tcp-settings-unread"))?;
        let fields = settings.fields().into_bytes();
        return expect_response(site, name, write([as_word(&fields), fields[5].into()])).await;
    };
    let mut address = site.plan.spare_address;
    if as_word(address.to_string().as_bytes()) == found[0] {
        address = settings.reach.address;
    }
    let wanted = [as_word(address.to_string().as_bytes()), found[1]];
    // The unit may take the address at once, or at its next start.
    let moved = LineSettings {
        address,
        ..settings.reach
    };
    unit.before_moving_to(moved, false).await?;
    site.log
        .before_changing(|restoration| restoration.tcp_registers = vec![(SETTINGS, found[0])])
        .await?;
    let request = write(wanted);
    let answer = site.module.call_over_ethernet(request.clone()).await?;
    let held = read_settings(site).await?;
    if held != Some(found) {
        // The function that has changed it is the one that is known to work.
        let _ = site.module.call_over_ethernet(write(found)).await?;
    }
    stored.restore_tcp_registers().await?;
    let registers = |words: [u16; 2]| message!("registers-hold", words = format!("{words:04X?}"));
    let got = match held {
        Some(words) if answer.is_ok() => registers(words),
        _ => show(&answer).into(),
    };
    let passed = answer.is_ok() && held == Some(wanted);
    let check = Check::coded(name, passed, registers(wanted), got);
    site.log.check(check.sent(format!("{request:?}")))
}
