//! How each kind of step is run: one module for each, and one line in [`run`].
//!
//! A step may use every shared part of the executive, but no other step.

mod ask;
mod calibrate;
mod check_conversions;
mod check_drift;
mod check_interfaces;
mod check_power;
mod firmware;
mod measure_resistance;
mod program;
mod provision;
mod send;
mod verify;

use super::climate;
use super::context::{Ranges, StepContext};
use super::error::StepError;
use crate::bench::BenchError;
use crate::messages::Message;
use crate::procedure::Action;

/// Runs the step at this place in the plan.
pub(super) async fn run(index: usize, ranges: Ranges<'_>) -> Result<(), StepError> {
    let context = ranges.first;
    let action = &context.site.plan.steps[index].action;
    let StepContext {
        site,
        unit,
        outputs,
        ..
    } = context;
    if !matches!(action, Action::Skip { .. }) {
        unit.use_character_protocol().await?;
    }
    if !matches!(action, Action::Verify(_)) {
        outputs.forget_trim_proofs();
    }
    let in_a_room = match action.needs_room_temperature() {
        true => Box::pin(climate::require_room(unit)).await,
        false => Ok(()),
    };
    let done = match action {
        _ if in_a_room.is_err() => in_a_room,
        Action::Skip { reason, coded } => Err(StepError::Skipped(
            coded.clone().unwrap_or_else(|| Message::from(reason)),
        )),
        Action::Verify(step) => {
            let verifying = Box::pin(verify::run(index, ranges));
            Box::pin(climate::after_soak(unit, step.soak, verifying)).await
        }
        Action::Calibrate(step) => Box::pin(calibrate::run(*step, index, ranges)).await,
        Action::Ask(step) => ask::run(step, site).await,
        Action::Wait(time) => wait(*time).await,
        Action::Supply { volts } => Box::pin(unit.set_supply(*volts)).await,
        Action::CyclePower => Box::pin(unit.restart(None)).await,
        Action::CheckPower { most_watts } => Box::pin(check_power::run(*most_watts, outputs)).await,
        Action::Send(step) => Box::pin(send::run(step, context)).await,
        Action::Provision { settings, power_on } => {
            return Box::pin(provision::run(settings, power_on, context)).await;
        }
        Action::Program(step) => Box::pin(program::run(step, ranges)).await,
        Action::CheckFirmware(aspect) => Box::pin(firmware::run(*aspect, context)).await,
        Action::CheckDrift { most_ppm } => check_drift::run(*most_ppm, ranges),
        Action::CheckInterfaces => Box::pin(check_interfaces::run(outputs)).await,
        Action::CheckConversions { per_second } => {
            Box::pin(check_conversions::run(*per_second, context.inputs)).await
        }
        Action::MeasureResistance => Box::pin(measure_resistance::run(ranges)).await,
    };
    if !matches!(action, Action::Calibrate(_)) {
        outputs.forget_trim_proofs();
    }
    for range in ranges.all {
        range.site.fixture.metering.use_fast_rate(None);
    }
    match done {
        Err(StepError::Bench(declined @ BenchError::Declined(_))) => {
            site.fixture.tie_by_hand(None).await?;
            unit.find_again().await?;
            Err(StepError::Skipped(declined.message()))
        }
        other => other,
    }
}

async fn wait(time: std::time::Duration) -> Result<(), StepError> {
    tokio::time::sleep(time).await;
    Ok(())
}
