//! The `verify` step: measures points, and judges each against a tolerance.
//!
//! Outputs and inputs have a file each, `crosstalk` has the outputs' crosstalk points, and `row` is
//! what they all share.

mod crosstalk;
mod inputs;
mod outputs;
mod row;

use crate::executive::context::Ranges;
use crate::executive::error::StepError;
use crate::procedure::Action;

/// Measures every point of every channel, in every format and on every range.
///
/// Each range has its own plan for the step, at the place `index`.
pub(super) async fn run(index: usize, ranges: Ranges<'_>) -> Result<(), StepError> {
    for range in ranges.tested() {
        let Action::Verify(step) = &range.site.plan.steps[index].action else {
            continue;
        };
        ranges.enter(range).await?;
        range.bench.before_measuring().await?;
        let has_conditions = step.load || step.soak.is_some();
        if has_conditions {
            range.outputs.forget_trim_proofs();
        }
        if step.soak.is_some() {
            // Drift is a small difference, and the soak takes far longer than the readings.
            range.site.fixture.metering.use_fast_rate(None);
        }
        let conditions = &range.site.fixture.conditions;
        let verifying = async {
            if range.site.is_input() {
                inputs::verify(step, range.inputs).await
            } else {
                conditions.set_load(step.load).await?;
                let later = &range.site.plan.steps[index + 1..];
                let done = outputs::verify(step, later, range.outputs).await;
                done.and(conditions.set_load(false).await.map_err(StepError::from))?;
                range.bench.after_measuring().await
            }
        };
        let done = range
            .unit
            .at_supply(step.supply_volts, Box::pin(verifying))
            .await;
        if has_conditions {
            // No trim may be worked out from these readings.
            range.outputs.forget_samples();
            range.inputs.forget_samples();
        }
        done?;
        // The next range may need another range of the meter, which would hide a change to this one.
        if ranges.all.len() > 1 {
            range.site.confirm_meter().await?;
        }
    }
    Ok(())
}
