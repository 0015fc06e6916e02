//! The `check-drift` step.

use super::kind::{Placement, StepKind, StepPlan, step_keys};
use crate::input::{At, FileError};
use crate::messages::message;
use crate::metrology::rounding::plain;
use crate::procedure::resources::{PlanError, Resources};

step_keys! {
    /// Judges each channel's drift between the temperatures of the earlier steps.
    pub struct CheckDriftStep {
        /// In ppm of full scale for each kelvin. The default is the family's greatest drift.
        pub most_ppm: Option<At<f64>>,
    }
}

impl StepKind for CheckDriftStep {
    type Planned = f64;

    fn judges(&self) -> bool {
        true
    }

    fn validate(&self, at: &Placement) -> Result<(), FileError> {
        self.most_ppm.iter().try_for_each(|ppm| {
            let fits = (0.01..=1000.0).contains(&ppm.value);
            at.require_at(
                &ppm.place,
                fits,
                "this is out of bounds",
                "give 0.01 to 1000",
            )
        })
    }

    fn plan(&self, resources: &Resources) -> Result<StepPlan<f64>, PlanError> {
        let of_family = resources.model.family.data_sheet.most_drift_ppm.as_ref();
        let limit = self.most_ppm.as_ref().or(of_family).map(|ppm| ppm.value);
        let ppm = resources.figure(limit, "most_drift_ppm")?;
        let summary = message!("step-check-drift", ppm = plain(ppm));
        Ok(StepPlan::new(ppm, summary, 0.0))
    }
}
