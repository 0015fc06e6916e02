//! The language of procedures: from text to a procedure, and from that to a plan for one unit.
//!
//! `steps` has one file for the syntax and the plan of each kind of step. Nothing here touches an
//! instrument. This folder may use `bench`, `record`, the drivers and all that is below them.

mod climate;
mod file;
mod placeholders;
mod plan;
mod points;
mod prompts;
mod ranges;
mod request;
mod resources;
mod schedule;
mod steps;
mod values;
mod wiring;

pub use file::{Procedure, ProcedureFile};
pub use plan::{Plan, PlannedStep, SETTLED_SHARE};
pub use points::Point;
pub(crate) use prompts::{ExpectedPrompt, expected_prompts};
pub use request::PlanRequest;
pub(crate) use schedule::Visit;
pub use steps::{
    Action, AskStep, Aspect, Calibrate, Program, ProvisionStep, SendStep, StepDetails, Verify,
};
pub(crate) use values::Soak;

/// The words that a step's `do` can be.
pub const STEP_KINDS: &[&str] = steps::Step::WORDS;

/// The earlier name of [`PlanRequest`].
#[deprecated = "renamed to `PlanRequest`"]
pub type Order<'a> = PlanRequest<'a>;
