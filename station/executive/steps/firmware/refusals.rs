//! What a unit must refuse, and what it must not answer.

use super::shared::{other_baud_rate, signal_command, signal_template};
use crate::executive::error::StepError;
use crate::executive::outputs::Outputs;
use crate::executive::replies::{expect_refusal, expect_silence, observation, outcome};
use crate::executive::unit::Unit;
use crate::messages::{Message, message};
use crate::modules::{
    Configuration, DataFormat, Field, LineSettings, ModbusSupport, Promise, Protocol, Settings,
    frame, storing,
};
use crate::record::Check;

const UNKNOWN_FORMAT: u8 = 0x03;
const RESERVED_FLAG: u8 = 0x10;

/// Sends illegal channels, values and settings. The unit must refuse those that its manual says.
pub(super) async fn check_refusals(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let unit = outputs.unit;
    let family = site.family();
    unit.select_format(DataFormat::Engineering).await?;
    outputs.forget_values();
    let zero = site.in_main_format(site.range().zero_point()).text;
    if family.most_channels() < 16
        && signal_template(site).is_some_and(|command| command.has(Field::Channel))
    {
        let command = signal_command(site, family.most_channels(), &zero);
        expect_refusal(site, message!("check-missing-channel"), &command, None).await?;
    }
    if !site.is_input() && family.assumed.refuses_beyond_overrange {
        let too_high =
            site.in_main_format(site.range().high * (1.25 + family.assumed.overrange.0 / 100.0));
        let command = signal_command(site, site.first_channel(), &too_high.text);
        expect_refusal(
            site,
            message!("check-value-past-range"),
            &command,
            Some(Promise::ValuePastRange),
        )
        .await?;
        outputs
            .set_to_zero(&[site.first_channel()], DataFormat::Engineering)
            .await?;
    }
    let stored = unit.settings().await?;
    check_illegal_settings(unit, stored).await?;
    check_guarded_settings(unit, stored).await
}

async fn check_illegal_settings(unit: &Unit<'_>, stored: Settings) -> Result<(), StepError> {
    let site = unit.site;
    let select = site.family().select.as_ref();
    let own = unit.configuration();
    let other_type = match select {
        Some(select) => (0..=0xEE)
            .rev()
            .find(|&code| select.range_for(code.into()).is_none()),
        None => Some(own.type_code ^ 1),
    };
    let with_flags = |flags: u8| Configuration {
        options: own.options | flags,
        ..own.clone()
    };
    let mut illegal = vec![
        (
            message!("check-other-type"),
            Configuration {
                type_code: other_type.unwrap_or_default(),
                ..own.clone()
            },
            Some(Promise::UnknownType),
        ),
        (
            message!("check-unknown-format"),
            with_flags(UNKNOWN_FORMAT),
            None,
        ),
    ];
    let in_use = select
        .and_then(|select| select.clear_flags.as_deref())
        .unwrap_or(&0);
    if in_use & RESERVED_FLAG == 0 {
        illegal.push((
            message!("check-reserved-flag"),
            with_flags(RESERVED_FLAG),
            None,
        ));
    }
    for (name, configuration, promise) in illegal {
        unit.assume_stored(None);
        let command = site.addressed('%', &configuration.fields(stored));
        if !expect_refusal(site, name, &command, promise).await? {
            unit.note_disturbance();
            // A unit that has taken a format that does not exist cannot be asked for its settings.
            let is_unchanged = storing::read_stored(site.module)
                .await
                .is_ok_and(|now| now == (stored, own.clone()));
            if !is_unchanged {
                storing::write_stored(site.module, stored, &own).await?;
            }
        }
        unit.assume_stored(Some(stored));
    }
    Ok(())
}

/// Baud rate, checksum and protocol may change only in the default state. Each is tried only if a
/// unit that takes the change can be brought back.
async fn check_guarded_settings(unit: &Unit<'_>, stored: Settings) -> Result<(), StepError> {
    let plan = unit.site.plan;
    let line = stored.reach;
    check_guard(
        unit,
        message!("check-checksum-guard"),
        stored,
        LineSettings {
            checksum: !line.checksum,
            ..line
        },
    )
    .await?;
    if let Some(baud) = other_baud_rate(&plan.model.family, line.baud)
        .filter(|_| plan.has_default_state || plan.sets_baud_rate)
    {
        check_guard(
            unit,
            message!("check-baud-guard"),
            stored,
            LineSettings { baud, ..line },
        )
        .await?;
    }
    if plan.has_default_state && plan.model.family.modbus == ModbusSupport::Switched {
        check_guard(
            unit,
            message!("check-protocol-guard"),
            stored,
            LineSettings {
                protocol: Protocol::Modbus,
                ..line
            },
        )
        .await?;
    }
    Ok(())
}

async fn check_guard(
    unit: &Unit<'_>,
    name: Message,
    stored: Settings,
    moved: LineSettings,
) -> Result<(), StepError> {
    let site = unit.site;
    let module = site.module;
    let command = if moved.protocol == stored.reach.protocol {
        site.addressed(
            '%',
            &module.settings_fields(Settings {
                reach: moved,
                ..stored
            }),
        )
    } else {
        site.addressed('$', "P1")
    };
    unit.before_moving_to(moved, site.plan.has_default_state)
        .await?;
    let mut exchange = module.try_once(&command).await?;
    for _ in 0..5 {
        let is_unclear = exchange
            .reply
            .as_deref()
            .is_none_or(|reply| reply.len() != 3);
        if is_unclear && module.find_at(&[stored.reach]).await?.is_some() {
            exchange = module.try_once(&command).await?;
        }
    }
    // A reply may be damaged, so the settings that the unit has stored decide.
    let is_unchanged =
        module.find_at(&[stored.reach]).await?.is_some() && module.read_settings().await? == stored;
    let passed = is_unchanged && (exchange.is_refused() || module.refuses(&command).await?);
    let check = if site.family().promises(Promise::GuardedSettings) {
        Check::coded(name, passed, site.addressed('?', ""), outcome(&exchange))
    } else {
        observation(name, outcome(&exchange))
    };
    site.log.check(check.sent(exchange.sent))?;
    if is_unchanged && (passed || moved.protocol == stored.reach.protocol) {
        unit.clear_search_list();
        Ok(())
    } else {
        unit.find_again().await
    }
}

/// Checks that the unit ignores commands that are malformed, or meant for another address.
pub(super) async fn check_silence(outputs: &Outputs<'_>) -> Result<(), StepError> {
    let site = outputs.site;
    let channel = site.first_channel();
    let read_back = site
        .family()
        .commands()
        .read_back
        .as_ref()
        .map(|command| command.fill(site.module.address(), channel, ""));
    let lower_case = read_back
        .filter(|command| command[3..].contains(|c: char| c.is_ascii_uppercase()))
        .map_or_else(
            || site.addressed('$', "m"),
            |command| format!("{}{}", &command[..3], command[3..].to_lowercase()),
        );
    let malformed = if site.is_input() {
        site.addressed('#', "G")
    } else {
        signal_command(site, channel, "+4")
    };
    let commands = [
        (
            message!("check-other-address"),
            format!("${}2", site.plan.spare_address),
        ),
        (message!("check-lower-case"), lower_case),
        (message!("check-malformed"), malformed),
        (
            message!("check-unknown-first-character"),
            site.addressed('X', "2"),
        ),
    ];
    outputs.forget_values();
    for (name, command) in commands {
        expect_silence(
            site,
            name,
            &frame(&command, site.module.line_settings().checksum),
        )
        .await?;
    }
    Ok(())
}
