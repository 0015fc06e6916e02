//! The `check-interfaces` step.

use super::kind::{BRIEF_SECONDS, StepKind, StepPlan, step_keys};
use crate::messages::message;
use crate::procedure::resources::{PlanError, Resources};

step_keys! {
    /// Asks the unit on each other interface that its site names: Ethernet, and `second_port`.
    pub struct CheckInterfacesStep {}
}

impl StepKind for CheckInterfacesStep {
    type Planned = ();

    fn judges(&self) -> bool {
        true
    }

    fn plan(&self, resources: &Resources) -> Result<StepPlan<()>, PlanError> {
        if resources.ethernet().is_err() && resources.site().second_port.is_none() {
            return Err(PlanError::Unsupported(message!("needs-other-interface")));
        }
        let summary = message!("step-check-interfaces");
        Ok(StepPlan::new((), summary, BRIEF_SECONDS))
    }
}
