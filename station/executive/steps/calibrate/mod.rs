//! The `calibrate` step: trims offset and gain.
//!
//! `inputs`, `outputs` (trimmed at a point) and `nudged` (trimmed by nudges) have a file each, and
//! all store their trims through the executive's `trim`. `survey`, `input_survey` and `curve`
//! decide whether a channel is to be trimmed, and `bipolar` finds out where an output takes its offset.

mod bipolar;
mod curve;
mod input_survey;
mod inputs;
mod nudged;
mod outputs;
mod survey;

use crate::executive::context::Ranges;
use crate::executive::error::StepError;
use crate::messages::message;
use crate::modules::TrimMethod;
use crate::procedure::{Action, Calibrate};

/// Trims the channels that need it, or all if the step says so. `index` is its place in the plan.
pub(super) async fn run(
    step: Calibrate,
    index: usize,
    ranges: Ranges<'_>,
) -> Result<(), StepError> {
    let site = ranges.first.site;
    let next = site.plan.steps.get(index + 1);
    let is_verified_next = next.is_some_and(|next| matches!(next.action, Action::Verify(_)));
    let trimming = site.family().trimming();
    if ranges.first.unit.has_refused() {
        return Err(StepError::Skipped(message!("skip-unit-refuses")));
    }
    ranges.enter(ranges.first).await?;
    ranges.first.bench.before_trimming().await?;
    for range in ranges.tested() {
        let model = &range.site.plan.model;
        if !trimming.covers(model.code()) {
            site.log.note_once(message!(
                "note-no-trims-on-range",
                range = model.range.to_string()
            ))?;
        } else if *trimming.method == TrimMethod::Point {
            ranges.enter(range).await?;
            if site.is_input() {
                inputs::calibrate(step, range.inputs).await?;
            } else {
                range.bench.before_trimming_on_this_range().await?;
                outputs::calibrate(step, range.outputs).await?;
                // A `verify` step ends with the same check, unless a failure stops the run here.
                if !is_verified_next || site.log.failures() > 0 {
                    range.bench.after_measuring().await?;
                }
            }
        }
    }
    // A nudge is too small for the meter's fast rate.
    site.fixture.metering.use_fast_rate(None);
    for group in &trimming.groups {
        nudged::calibrate(step, group, ranges).await?;
    }
    if !site.is_input() {
        // A path that has begun to lag would get into the trims, and then hide in the verification.
        site.fixture.test_path_again();
    }
    Ok(())
}
