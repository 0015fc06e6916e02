//! The `check-conversions` step.

use super::kind::{StepKind, StepPlan, step_keys};
use crate::messages::message;
use crate::metrology::rounding::plain;
use crate::procedure::resources::{PlanError, Resources};

const USUAL_SECONDS: f64 = 4.0;

step_keys! {
    /// Measures how many conversions an input makes in a second, while no other is enabled.
    pub struct CheckConversionsStep {}
}

impl StepKind for CheckConversionsStep {
    type Planned = f64;

    fn judges(&self) -> bool {
        true
    }

    fn plan(&self, resources: &Resources) -> Result<StepPlan<f64>, PlanError> {
        resources.driven_inputs()?;
        let family = &resources.model.family;
        resources.feature(family.has_mask(), message!("feature-mask"))?;
        let stated = family.data_sheet.conversions_per_second.as_deref().copied();
        let rate = resources.figure(stated, "conversions_per_second")?;
        let summary = message!("step-check-conversions", rate = plain(rate));
        Ok(StepPlan::new(rate, summary, USUAL_SECONDS))
    }
}
