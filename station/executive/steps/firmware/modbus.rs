//! Modbus RTU, apart from the channels' own registers, which a `verify` step compares with the meter.

use super::power_on::check_power_on_values;
use super::shared::{
    check_all_outputs, check_range_selection, expect_stored_settings, other_baud_rate,
};
use crate::executive::context::StepContext;
use crate::executive::error::StepError;
use crate::executive::outputs::{Outputs, back_up_power_on_values};
use crate::executive::replies::{
    expect_registers, expect_silence, observation, record_silence, unwanted_reply,
};
use crate::executive::site::TestSite;
use crate::executive::unit::Unit;
use crate::links::{find_rtu_frame, show_bytes};
use crate::messages::{Message, message};
use crate::modules::{
    Address, DataFormat, LineSettings, ModbusSupport, ModuleError, Settings, frame,
};
use crate::record::Check;

/// Checks each register that the family has, over Modbus RTU.
pub(super) async fn check_rtu(context: StepContext<'_>) -> Result<(), StepError> {
    let StepContext {
        site,
        unit,
        stored,
        outputs,
        ..
    } = context;
    let registers = &site.family().registers;
    let has_power_on =
        !site.is_input() && registers.power_on.is_some() && site.plan.can_cycle_power;
    outputs.learn_hex_coding().await?;
    if has_power_on {
        back_up_power_on_values(outputs).await?;
    }
    if site.is_input() {
        stored.back_up_mask().await?;
    }
    unit.select_format(DataFormat::Modbus).await?;
    let line = site.module.line_settings();
    if let Some(identity) = registers.identity {
        expect_register(
            site,
            message!("check-identity-register"),
            identity.register,
            identity.value,
        )
        .await?;
    }
    if let Some(register) = registers.address {
        expect_register(
            site,
            message!("check-address-register"),
            register,
            line.address.0.into(),
        )
        .await?;
    }
    if let Some((register, code)) = registers.baud.zip(registers.baud_code(line.baud)) {
        expect_baud_register(site, message!("check-baud-register"), register, code).await?;
    }
    let count = site
        .plan
        .channels
        .last()
        .map_or(1, |&last| u16::from(last) + 1);
    expect_registers(site, message!("check-several-registers"), count).await?;
    check_silence(unit, line).await?;
    if let Some(register) = registers.mask {
        stored.forget_mask();
        site.module.write_register(register, 0x55).await?;
        expect_register(site, message!("check-mask-register"), register, 0x55).await?;
    }
    if registers.all_outputs.is_some() {
        check_all_outputs(outputs, DataFormat::Modbus).await?;
    }
    if has_power_on {
        check_power_on_values(outputs, DataFormat::Modbus).await?;
    }
    if !site.family().has_characters() {
        check_range_selection(unit).await?;
        observe_value_past_range(outputs).await?;
        check_address_change(unit).await?;
    } else if site.plan.has_default_state && site.plan.sets_baud_rate {
        check_line_registers(unit).await?;
    }
    Ok(())
}

async fn expect_register(
    site: TestSite<'_>,
    name: Message,
    register: u16,
    expected: u16,
) -> Result<(), StepError> {
    let show = |value: u16| Message::from(format!("0x{value:04X}"));
    let got = match site.module.read_register(register).await {
        Ok(value) => show(value),
        Err(error) if error.is_the_units_fault() => error.message(),
        Err(error) => return Err(error.into()),
    };
    let check = Check::coded(name, got == show(expected), show(expected), got);
    site.log
        .check(check.sent(message!("sent-register-read", register = register)))
}

/// The high byte of the baud register may hold other settings.
async fn expect_baud_register(
    site: TestSite<'_>,
    name: Message,
    register: u16,
    code: u16,
) -> Result<(), StepError> {
    let others = site
        .module
        .read_register(register)
        .await
        .map_or(0, |value| value & 0xFF00);
    expect_register(site, name, register, others | code).await
}

/// Writes one count more than full scale, for which no manual promises anything.
async fn observe_value_past_range(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let channel = site.first_channel();
    let full_scale = site.in_main_format(site.range().high).code();
    // One more than these would be taken for the low end.
    let Some(code) = full_scale.filter(|code| !site.is_input() && code & 0x7FFF != 0x7FFF) else {
        return Ok(());
    };
    outputs.forget_values();
    let register = site.family().registers.of_channel(channel);
    let got = match site.module.write_register(register, code + 1).await {
        Ok(()) => message!("got-accepted"),
        Err(ModuleError::Refused { .. }) => message!("got-refused"),
        Err(ModuleError::Ignored { .. }) => message!("no-reply"),
        Err(error) => return Err(error.into()),
    };
    let sent = message!("sent-register-write", value = code + 1, register = register);
    site.log
        .check(observation(message!("check-value-past-range"), got).sent(sent))?;
    outputs.set_to_zero(&[channel], DataFormat::Modbus).await
}

/// Moves a unit that has only Modbus to a spare address, and back.
async fn check_address_change(unit: &Unit<'_>) -> Result<(), StepError> {
    let site = unit.site;
    if site.family().registers.address.is_none() {
        return Ok(());
    }
    let before = unit.settings().await?;
    let moved = LineSettings {
        address: site.plan.spare_address,
        ..before.reach
    };
    unit.apply(Settings {
        reach: moved,
        ..before
    })
    .await?;
    expect_stored_settings(unit, message!("check-new-address")).await?;
    unit.apply(before).await
}

async fn check_silence(unit: &Unit<'_>, line: LineSettings) -> Result<(), StepError> {
    let site = unit.site;
    let read = |address: Address| site.module.channel_frame(address);
    let mut damaged = read(line.address);
    damaged[7] ^= 0x55;
    let requests = [
        (message!("check-wrong-crc"), damaged),
        (
            message!("check-other-modbus-address"),
            read(site.plan.spare_address),
        ),
    ];
    for (name, request) in requests {
        let send = async || {
            let received = site.module.try_frame(&request).await?;
            let reply = [&request, &read(line.address)]
                .into_iter()
                .find_map(|asked| find_rtu_frame(asked, &received, false));
            Ok(reply.map(show_bytes))
        };
        record_silence(
            site,
            name,
            &show_bytes(&request),
            unwanted_reply(site, send).await?,
        )?;
    }
    if site.family().modbus == ModbusSupport::Switched {
        let command = frame(&site.addressed('$', "2"), line.checksum);
        expect_silence(site, message!("check-characters-under-modbus"), &command).await
    } else if site.family().has_characters() {
        expect_stored_settings(unit, message!("check-characters-after-modbus")).await
    } else {
        Ok(())
    }
}

/// An address and a baud rate that are written as registers apply at the next start.
async fn check_line_registers(unit: &Unit<'_>) -> Result<(), StepError> {
    let site = unit.site;
    let registers = &site.family().registers;
    let stored = unit.settings().await?;
    let Some((address_register, baud_register)) = registers.address.zip(registers.baud) else {
        return Ok(());
    };
    let baud = other_baud_rate(site.family(), stored.reach.baud).unwrap_or(stored.reach.baud);
    let moved = LineSettings {
        address: site.plan.spare_address,
        baud,
        ..stored.reach
    };
    let baud_code = registers.baud_code(baud).unwrap_or_default();
    unit.before_moving_to(moved, true).await?;
    site.module
        .write_register(address_register, moved.address.0.into())
        .await?;
    site.module.write_register(baud_register, baud_code).await?;
    unit.assume_stored(Some(Settings {
        reach: moved,
        ..stored
    }));
    unit.restart(None).await?;
    expect_register(
        site,
        message!("check-address-register-kept"),
        address_register,
        moved.address.0.into(),
    )
    .await?;
    expect_register(
        site,
        message!("check-baud-register-kept"),
        baud_register,
        baud_code,
    )
    .await
}
