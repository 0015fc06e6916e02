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
        let verifying = async {
            if range.site.is_input() {
                inputs::verify(step, range.inputs).await
            } else {
                outputs::verify(step, &range.site.plan.steps[index + 1..], range.outputs).await?;
                range.bench.after_measuring().await
            }
        };
        range
            .unit
            .at_supply(step.supply_volts, Box::pin(verifying))
            .await?;
        // The next range may need another range of the meter, which would hide a change to this one.
        if ranges.all.len() > 1 {
            range.site.confirm_meter().await?;
        }
    }
    Ok(())
}
