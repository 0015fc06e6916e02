//! Proof that an output module has the range that its model says.

use super::bank::Outputs;
use super::channel::OutputChannel;
use super::settling_model::Settled;
use crate::executive::error::StepError;
use crate::messages::message;
use crate::modules::{Channel, DataFormat, ModuleError, Target};
use crate::record::Check;

/// An output that comes within this share of full scale of a command has taken it.
const TAKEN: f64 = 0.04;
/// The zero points of all standard ranges, as shares of full scale.
const ZERO_POINTS: [f64; 2] = [0.0, 0.2];

/// Fails a unit that obeys a command from a wider range.
///
/// A 0–20 mA unit passes every point of 4–20 mA, and would take 4 mA for its zero. Only a refusal
/// is proof for the whole run, because a channel that does not follow may be dead.
pub(in crate::executive) async fn prove_range(
    outputs: &Outputs<'_>,
    batch: &[Channel],
) -> Result<(), StepError> {
    for &number in batch.iter().take(2) {
        if outputs.range_is_proved.get() {
            break;
        }
        let mut all_refused = true;
        for value in outputs.site.plan.model.values_of_wider_ranges() {
            all_refused &= is_refused(OutputChannel::new(outputs, number), value).await?;
        }
        outputs.range_is_proved.set(all_refused);
    }
    Ok(())
}

/// Sends a value from a wider range. Stops the run if the output goes there.
async fn is_refused(channel: OutputChannel<'_>, value: f64) -> Result<bool, StepError> {
    let site = channel.site;
    let range = site.range();
    let value = site.in_main_format(value);
    let command = site
        .module
        .output_command(Target::One(channel.number), &value);
    let format = channel.outputs.unit.hold_format(value.format).await?;
    if site.module.refuses(&command).await? {
        return Ok(true);
    }
    drop(format);
    let is_taken = |seen: &Settled| (seen.value() - value.nominal).abs() < TAKEN * range.high;
    let seen = match channel.measure(&value).await {
        Ok(Some(seen)) if is_taken(&seen) => channel.confirm(&value, seen).await?,
        Ok(seen) => seen,
        Err(error) if error.is_refused_or_ignored() => {
            channel.forget_value();
            return Ok(true);
        }
        Err(error) => return Err(error),
    };
    let Some(seen) = seen.filter(is_taken) else {
        return Ok(false);
    };
    let expected = message!("expected-range-refusal", range = range.to_string());
    let got = message!("got-wider-range", value = range.show(seen.value()));
    site.log
        .check(Check::coded(message!("check-model"), false, expected, got).sent(command))?;
    Err(StepError::Stopped)
}

/// After a unit has ignored a value, finds out whether it is of another range.
///
/// Such a unit may expect the decimal point elsewhere. Silence alone may be the line's fault, so
/// the unit fails only if its readback shows other digits.
pub(in crate::executive) async fn check_decimal_point(
    outputs: &Outputs<'_>,
    error: &StepError,
) -> Result<(), StepError> {
    let site = outputs.site;
    let Some(ModuleError::Ignored { command, .. }) = error.of_the_unit() else {
        return Ok(());
    };
    let has_percent = site.family().formats().contains(&DataFormat::Percent);
    if site.is_input()
        || !command.starts_with('#')
        || site.family().select.is_some()
        || !has_percent
    {
        return Ok(());
    }
    let own = site.in_main_format(site.range().zero_point()).text;
    let theirs = read_back_zero(outputs, site.first_channel()).await.ok();
    let Some(theirs) = theirs.filter(|theirs| theirs.find('.') != own.find('.')) else {
        return Ok(());
    };
    let expected = message!("expected-digits", digits = own);
    let got = message!("got-other-digits", digits = theirs);
    site.log
        .check(Check::coded(message!("check-model"), false, expected, got).sent(command))?;
    for channel in site.log.to_restore().outputs {
        if zero_in_any_range(outputs, channel).await.is_ok() {
            site.log
                .amend(|restoration| restoration.outputs.retain(|&other| other != channel))?;
        }
    }
    Err(StepError::Stopped)
}

async fn read_back_zero(outputs: &Outputs<'_>, channel: Channel) -> Result<String, StepError> {
    let module = outputs.site.module;
    zero_in_any_range(outputs, channel).await?;
    let _format = outputs.unit.hold_format(DataFormat::Engineering).await?;
    let (text, _) = module.read_back(channel, DataFormat::Engineering).await?;
    let (again, _) = module.read_back(channel, DataFormat::Engineering).await?;
    if text == again {
        Ok(text)
    } else {
        Err(module.silent().into())
    }
}

/// Percent is written alike on every range.
async fn zero_in_any_range(outputs: &Outputs<'_>, channel: Channel) -> Result<(), StepError> {
    let site = outputs.site;
    let [zero, live_zero] =
        ZERO_POINTS.map(|share| site.encode(share * site.range().high, DataFormat::Percent));
    match outputs.set(channel, &zero).await {
        Err(error) if error.is_refusal() => outputs.set(channel, &live_zero).await,
        done => done,
    }
}
