//! What several groups of firmware checks use.

use crate::executive::error::StepError;
use crate::executive::outputs::{OutputChannel, Outputs};
use crate::executive::replies::expect;
use crate::executive::site::TestSite;
use crate::executive::unit::Unit;
use crate::messages::{Message, message};
use crate::modules::{
    Channel, DataFormat, Exchange, Family, ModuleError, Target, Template, storing,
};
use crate::record::Check;

/// Does `work`, and records a refusal or a silence in it as one failed check.
///
/// Later checks still run. Silence counts against the firmware only if it comes twice, and the
/// unit can be found again each time.
pub(super) async fn as_one_check(
    unit: &Unit<'_>,
    name: Message,
    work: impl AsyncFn() -> Result<(), StepError>,
) -> Result<(), StepError> {
    let site = unit.site;
    for is_last_try in [false, true] {
        let Err(error) = work().await else { break };
        let Some(fault) = error.of_the_unit().filter(|fault| {
            fault.is_the_units_fault()
                || matches!(
                    fault,
                    ModuleError::Silent { .. } | ModuleError::Ignored { .. }
                )
        }) else {
            return Err(error);
        };
        site.fixture.remove_stimulus().await?;
        site.module.reset_silence_timeout();
        unit.find_again().await?;
        site.module.prove_it_answers().await?;
        if fault.is_the_units_fault() || is_last_try {
            return site.log.check(Check::coded(
                name,
                false,
                message!("expected-manual-replies"),
                fault.message(),
            ));
        }
    }
    Ok(())
}

/// Checks that the unit reports the settings that have been stored.
///
/// The type `TT` may be anything, unless it selects the range.
pub(super) async fn expect_stored_settings(
    unit: &Unit<'_>,
    name: Message,
) -> Result<(), StepError> {
    let site = unit.site;
    let settings = unit.settings().await?;
    if !site.family().has_characters() {
        let fault = match storing::confirm_line_registers(site.module, settings.reach).await {
            Err(error) if error.is_the_units_fault() => Some(error.message()),
            other => other.map(|()| None)?,
        };
        return site.log.check(Check::unless(
            name,
            settings.reach.to_string().into(),
            fault,
        ));
    }
    let selects = site.family().select.is_some();
    let fields = if selects {
        unit.configuration()
    } else {
        site.module.configuration()
    }
    .fields(settings);
    let skipped = if selects { 0 } else { 2 };
    let is_right = |exchange: &Exchange| {
        let rest = exchange
            .reply
            .as_deref()
            .and_then(|reply| site.module.after_address(reply, '!'));
        rest.and_then(|rest| rest.get(skipped..)) == Some(&fields[2 + skipped..])
    };
    let expected = site.addressed('!', &fields[2..]);
    expect(
        site,
        name,
        &site.addressed('$', "2"),
        expected.into(),
        is_right,
    )
    .await
    .map(drop)
}

/// Checks that the unit takes what selects each of its family's ranges, and reports it.
pub(super) async fn check_range_selection(unit: &Unit<'_>) -> Result<(), StepError> {
    let site = unit.site;
    let family = site.family();
    let codes = family.select.iter().flat_map(|select| select.codes.keys());
    for model in codes.filter_map(|code| site.plan.model.with_range(code)) {
        let name = message!("check-range-selection", range = model.range.to_string());
        let select = async || {
            let settings = unit.settings().await?;
            unit.intend(
                unit.final_configuration()
                    .for_a_run(family)
                    .selecting(&model, &site.plan.channels),
            );
            // This fails unless the unit then reports what it was sent.
            unit.apply(settings).await?;
            site.log.check(Check::unless(
                name.clone(),
                message!("expected-manual-replies"),
                None,
            ))
        };
        as_one_check(unit, name.clone(), select).await?;
    }
    unit.select_range().await
}

/// Checks with the meter that the command for all outputs sets each of them.
pub(super) async fn check_all_outputs(
    outputs: &Outputs<'_>,
    format: DataFormat,
) -> Result<(), StepError> {
    let site = outputs.site;
    site.log
        .before_changing(|restoration| restoration.outputs.extend(site.all_channels()))
        .await?;
    outputs
        .set_to_zero(&[site.first_channel()], site.main_format())
        .await?;
    // Each protocol has its own value, so that neither passes on the other's.
    let value = site.encode(
        site.range()
            .at(if format.is_characters() { 0.62 } else { 0.87 }),
        format,
    );
    outputs.set_all(&value).await?;
    let sent = if format.is_characters() {
        site.module.output_command(Target::All, &value).into()
    } else {
        message!("sent-to-all-register", value = &value.text)
    };
    for &channel in &site.plan.channels {
        OutputChannel::new(outputs, channel)
            .check_signal(message!("check-set-all"), value.nominal, sent.clone())
            .await?;
    }
    Ok(())
}

/// Returns a baud rate other than `present` that any adapter can follow.
pub(super) fn other_baud_rate(family: &Family, present: u32) -> Option<u32> {
    family
        .bauds
        .iter()
        .rev()
        .copied()
        .find(|&baud| baud != present && baud <= 38400)
}

/// Returns the command that sets an output to `value`, or that reads an input.
pub(super) fn signal_command(site: TestSite<'_>, channel: Channel, value: &str) -> String {
    signal_template(site)
        .map(|command| command.fill(site.module.address(), channel, value))
        .unwrap_or_default()
}

/// Returns the command that sets an output, or reads an input.
pub(super) fn signal_template<'a>(site: TestSite<'a>) -> Option<&'a Template> {
    let commands = site.family().commands();
    if site.is_input() {
        commands.read.as_deref()
    } else {
        commands.set.as_deref()
    }
}
