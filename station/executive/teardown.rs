//! Undoing a run's changes, however it ended.
//!
//! Each action has its own time limit, and one that fails does not keep the others from running.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::timeout;

use super::context::StepContext;
use super::error::{StepError, internal_error};
use crate::bench::{BenchError, LiveOutputs};
use crate::messages::{Message, message};
use crate::modules::{Channel, DataFormat, Module, ModuleError, Settings, Target, storing};
use crate::record::{Event, Problem, Restoration};

const INSTRUMENT_TIMEOUT: Duration = Duration::from_secs(30);
/// A unit may need several power cycles. Each can take a minute, and may wait for a person or
/// for another site.
const UNIT_TIMEOUT: Duration = Duration::from_secs(600);

/// Leaves the unit as it was found and the site safe. Returns what could not be done.
pub(super) async fn tear_down(context: StepContext<'_>) -> Vec<Problem> {
    let StepContext { site, unit, .. } = context;
    let fixture = site.fixture;
    let mut teardown = Teardown::default();
    // A unit that is storing a trim still needs its stimulus.
    let _ = site.module.wait_for_trim().await;
    teardown
        .instrument(message!("teardown-source"), fixture.remove_stimulus())
        .await;
    teardown
        .instrument(
            message!("teardown-load"),
            fixture.conditions.set_load(false),
        )
        .await;
    if unit.has_answered() {
        site.module.reset_silence_timeout();
        let _ = teardown
            .unit(message!("teardown-find-unit"), unit.find_again())
            .await
            && teardown
                .unit(message!("teardown-stored-values"), context.stored.restore())
                .await
            && teardown
                .unit(message!("teardown-outputs"), zero_before_restoring(context))
                .await
            && teardown
                .unit(message!("teardown-settings"), unit.restore_settings())
                .await
            && teardown
                .unit(message!("teardown-outputs"), zero_outputs(context))
                .await;
        if site.log.to_restore().has_nudges && fixture.site.supply().is_none() {
            let _ = site
                .log
                .emit(Event::warning(message!("warning-nudges-left")));
        }
        if teardown.problems.is_empty() {
            let _ = unit.warn_of_changed_type();
            let _ = site
                .log
                .amend(|restoration| *restoration = Restoration::default());
        }
    }
    site.module.leave_ethernet().await;
    teardown
        .instrument(message!("teardown-routes"), fixture.open_routes())
        .await;
    fixture.release_source();
    teardown
        .instrument(message!("teardown-supply"), fixture.leave_supply())
        .await;
    teardown
        .instrument(message!("teardown-strap-relays"), fixture.release_straps())
        .await;
    let untie = async { Ok(fixture.tie_by_hand(None).await?) };
    teardown.unit(message!("teardown-strap"), untie).await;
    let leave = async { Ok(fixture.conditions.leave_chamber().await?) };
    teardown.unit(message!("teardown-chamber"), leave).await;
    for fault in site.module.faults.take() {
        let _ = site.log.emit(Event::FaultPassed(fault));
    }
    teardown.problems
}

#[derive(Default)]
struct Teardown {
    problems: Vec<Problem>,
}

impl Teardown {
    async fn instrument(
        &mut self,
        action: Message,
        work: impl Future<Output = Result<(), BenchError>>,
    ) {
        self.attempt(action, INSTRUMENT_TIMEOUT, async { Ok(work.await?) })
            .await;
    }

    /// Returns `false` if the unit cannot be reached, so that asking it more would waste time.
    async fn unit(
        &mut self,
        action: Message,
        work: impl Future<Output = Result<(), StepError>>,
    ) -> bool {
        self.attempt(action, UNIT_TIMEOUT, work).await
    }

    async fn attempt(
        &mut self,
        action: Message,
        limit: Duration,
        work: impl Future<Output = Result<(), StepError>>,
    ) -> bool {
        let mut is_unit_gone = false;
        let cause = match timeout(limit, AssertUnwindSafe(work).catch_unwind()).await {
            Ok(Ok(Ok(()))) => return true,
            Ok(Ok(Err(error))) => {
                is_unit_gone = matches!(error, StepError::Bench(BenchError::LeftOff { .. }))
                    || matches!(
                        error.of_the_unit(),
                        Some(ModuleError::Silent { .. } | ModuleError::Link(_))
                    );
                error.message()
            }
            Ok(Err(panic)) => internal_error(&*panic),
            Err(_) => message!("teardown-timeout", seconds = limit.as_secs()),
        };
        self.problems
            .push(message!("teardown-failed", action = action, cause = cause).into());
        !is_unit_gone
    }
}

/// A slew rate that has been put back would keep the outputs live for minutes.
async fn zero_before_restoring(context: StepContext<'_>) -> Result<(), StepError> {
    let unit = context.unit;
    let found = unit.final_configuration();
    let without_slew = found.for_a_run(context.site.family());
    if unit.configuration() != found {
        zero_outputs(context).await?;
    }
    if without_slew != found && !context.site.log.to_restore().outputs.is_empty() {
        // A change of type moves the outputs again, so the type goes back before the slew rate.
        unit.intend(without_slew);
        unit.apply(unit.final_settings()).await?;
        zero_outputs(context).await?;
    }
    Ok(())
}

async fn zero_outputs(context: StepContext<'_>) -> Result<(), StepError> {
    let StepContext {
        site,
        unit,
        outputs,
        ..
    } = context;
    let channels: Vec<Channel> = site.log.to_restore().outputs.into_iter().collect();
    if channels.is_empty() {
        return Ok(());
    }
    if site.family().select.is_some() {
        unit.settings().await?;
        return Ok(zero_on_selected_range(site.module, &channels).await?);
    }
    let format = unit.present_format().await?;
    if format.is_code() && site.range().is_bipolar() && !outputs.knows_hex_coding() {
        // In the wrong coding, the code for zero is the one for full scale.
        outputs
            .set_to_zero(&channels, DataFormat::Engineering)
            .await?;
        return unit.restore_settings().await;
    }
    let is_driven = |channel: &Channel| !outputs.is_at(*channel, site.range().zero_point());
    let (own, inherited): (Vec<Channel>, Vec<Channel>) = channels
        .into_iter()
        .filter(is_driven)
        .partition(|channel| site.plan.channels.contains(channel));
    outputs.set_to_zero(&own, format).await?;
    for channel in inherited.into_iter().filter(is_driven) {
        match outputs.set_to_zero(&[channel], format).await {
            // The earlier run may have been wrong about the unit, or may have had another one.
            Err(error) if error.is_refused_or_ignored() => {}
            other => other?,
        }
    }
    Ok(())
}

/// Sets outputs to their zero point, on whichever range the unit is on.
///
/// That is the zero point of the module's own range, if the present range has it too.
async fn zero_on_selected_range(module: &Module, channels: &[Channel]) -> Result<(), ModuleError> {
    let (found, configuration) = storing::read_stored(module).await?;
    let own = module.model.range;
    for &channel in channels {
        // On a range that the family's file lacks, no value is known to be harmless.
        let Some(model) = configuration.selected_model(&module.model, channel) else {
            continue;
        };
        let range = model.range;
        let zero = if range.unit == own.unit {
            own.zero_point().clamp(range.low, range.high)
        } else {
            range.zero_point()
        };
        let module = module.for_range(model);
        // In the wrong coding of bipolar hex, the code for zero is the one for full scale.
        let is_unsafe = found.format.is_code() && !module.coding().has_one_coding_of_zero();
        let format = if is_unsafe {
            DataFormat::Engineering
        } else {
            found.format
        };
        if is_unsafe {
            module.write_settings(Settings { format, ..found }).await?;
        }
        let zeroed = module
            .set_output(Target::One(channel), &module.coding().encode(zero, format))
            .await;
        if is_unsafe {
            module.write_settings(found).await?;
        }
        zeroed?;
    }
    Ok(())
}

/// Sets to zero the outputs that a killed run left live at a site that is not in this run.
///
/// Returns `None` if no unit answers there.
pub async fn zero_idle_unit(
    module: &Module,
    live: &LiveOutputs,
) -> Option<Result<(), ModuleError>> {
    module.answers().await.ok().filter(|&answers| answers)?;
    let zeroing = async {
        let family = &module.model.family;
        if family.select.is_some() || !family.formats().contains(&DataFormat::Percent) {
            // The list may be that of a run with another family, whose ranges this one does not know.
            if family.name_reply.is_some() {
                let said = module.read_name().await?;
                if !family.is_named(&said) {
                    return Err(ModuleError::Unexpected {
                        command: format!("${}M", module.address()),
                        said,
                    });
                }
            }
            let channels: Vec<Channel> = live.channels.iter().copied().collect();
            return zero_on_selected_range(module, &channels).await;
        }
        let found = module.read_settings().await?;
        // The unit may be of another model than this run's. Percent is written alike on all.
        module
            .write_settings(Settings {
                format: DataFormat::Percent,
                ..found
            })
            .await?;
        let zero = module
            .coding()
            .encode(live.rest * module.model.range.high, DataFormat::Percent);
        let mut result = Ok(());
        for &channel in &live.channels {
            result = result.and(module.set_output(Target::One(channel), &zero).await);
        }
        module.write_settings(found).await.and(result)
    };
    Some(zeroing.await)
}
