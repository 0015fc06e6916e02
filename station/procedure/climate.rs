//! What the order of a procedure's temperatures allows.

use super::plan::PlannedStep;
use super::resources::{PlanError, Resources};
use super::steps::Action;
use crate::input::Place;
use crate::messages::message;
use crate::metrology::drift::{LEAST_KELVINS, ROOM_CELSIUS};
use crate::metrology::rounding::plain;

/// Refuses an action, written at `place`, that cannot follow the `earlier` steps.
pub(super) fn check_order(
    action: &Action,
    place: &Place,
    earlier: &[PlannedStep],
    resources: &Resources,
) -> Result<(), PlanError> {
    let celsius = |step: &PlannedStep| step.action.soak().map(|soak| soak.celsius);
    let last = earlier.iter().rev().find_map(celsius);
    if action.needs_room_temperature() {
        if let Some(last) = last.filter(|last| !ROOM_CELSIUS.contains(last)) {
            let cause = format!("the chamber would still be at {} °C", plain(last));
            let remedy = "put a `verify` step with temperature = \"25 °C\" before this one";
            return Err(resources.document.error(place, cause, remedy).into());
        }
        resources.operator_for_chamber()?;
    }
    let has_pair = |steps: &[PlannedStep]| {
        let all = || steps.iter().filter_map(celsius);
        all().any(|cold| all().any(|hot| hot - cold >= LEAST_KELVINS))
    };
    let mut between_trims = earlier.split(|step| matches!(step.action, Action::Calibrate(_)));
    if matches!(action, Action::CheckDrift { .. }) && !between_trims.any(has_pair) {
        let reason = message!("needs-two-temperatures", kelvins = plain(LEAST_KELVINS));
        return Err(PlanError::Unsupported(reason));
    }
    Ok(())
}
