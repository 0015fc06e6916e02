//! The `measure-resistance` step.

use super::kind::{StepKind, StepPlan, step_keys};
use crate::messages::message;
use crate::procedure::resources::{PlanError, Resources};

const SECONDS_FOR_AN_INPUT: f64 = 0.5;

step_keys! {
    /// Measures the resistance of each input. Data sheets give no tolerance, so it judges nothing.
    pub struct MeasureResistanceStep {}
}

impl StepKind for MeasureResistanceStep {
    type Planned = ();

    fn plan(&self, resources: &Resources) -> Result<StepPlan<()>, PlanError> {
        resources.driven_inputs()?;
        let seconds = SECONDS_FOR_AN_INPUT * resources.channels.len() as f64;
        let summary = message!("step-measure-resistance");
        Ok(StepPlan::new((), summary, seconds))
    }
}
